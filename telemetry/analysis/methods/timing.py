"""The tables of run timing, distribution and composition."""

import pandas as pd

from telemetry.analysis.methods.base import By, Day, TableSource, made_in


class TimingTables(TableSource):
    """Run timing, distribution and composition."""

    @made_in("timing")
    def run_timing(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """The days on which each stock's spawners were tagged: first, median, last, and the central 50% and 80%.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : str or list of str, optional
            Groupings to use in place of the usual ones.

        Returns
        -------
        pandas.DataFrame
            One row a group: `by`, `group`, `n` spawners, the dates `first`, `p10`, `q1`, `median`, `q3`, `p90` and
            `last`, and `note`.

        Examples
        --------
        >>> rows = study.run_timing(by="sex")
        """
        return study.table("run_timing", as_of, by=by)

    @made_in("timing")
    def run_timing_weighted(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """Run timing at the tag site, with spawners weighted by the passage in their tagging stratum.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : str or list of str, optional
            Groupings to use in place of the usual ones.

        Returns
        -------
        pandas.DataFrame
            One row a group: `by`, `group`, `n` spawners, the dates `first`, `p10`, `q1`, `median`, `q3`, `p90` and
            `last`, and `note`.

        Examples
        --------
        >>> rows = study.run_timing_weighted(by="sex")
        """
        return study.table("run_timing_weighted", as_of, by=by)

    @made_in("timing")
    def weekly_composition(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """Each stock's share of the spawners tagged in each week, and each week's share of the stock.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : str or list of str, optional
            Groupings to use in place of the usual ones.

        Returns
        -------
        pandas.DataFrame
            One row a group and week: `by`, `group`, `week`, `n` spawners, their `share_of_period` and `share_of_group`,
            and `note`. With the run's passage, `weighted_share_of_period` and `weighted_share_of_group` are given too.

        Examples
        --------
        >>> rows = study.weekly_composition(by="sex")
        """
        return study.table("weekly_composition", as_of, by=by)

    @made_in("timing")
    def stratum_composition(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """Each stock's share of the spawners tagged in each stratum, and each stratum's share of the stock.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : str or list of str, optional
            Groupings to use in place of the usual ones.

        Returns
        -------
        pandas.DataFrame
            One row a group and stratum: `by`, `group`, `stratum`, `n` spawners, their `share_of_period` and
            `share_of_group`, and `note`. With the run's passage, `weighted_share_of_period` and
            `weighted_share_of_group` are given too.

        Examples
        --------
        >>> rows = study.stratum_composition(by="sex")
        """
        return study.table("stratum_composition", as_of, by=by)

    @made_in("timing")
    def run_timing_tests(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """Chi-square and Fisher's tests of whether stocks were tagged in the same strata.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : str or list of str, optional
            Groupings to use in place of the usual ones.

        Returns
        -------
        pandas.DataFrame
            One row a test: the grouping `by`, the spawners `among` which it is made, the numbers of `groups`, `periods`
            and spawners (`n`), `test`, `statistic`, `df`, `p` and `note`.

        Examples
        --------
        >>> rows = study.run_timing_tests(by="sex")
        """
        return study.table("run_timing_tests", as_of, by=by)

    @made_in("timing")
    def run_timing_daily(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """The cumulative share of each stock's spawners by day of tagging.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : str or list of str, optional
            Groupings to use in place of the usual ones.

        Returns
        -------
        pandas.DataFrame
            One row a group and day: `by`, `group`, `day`, `n` fish, and the `cumulative` share. With the run's passage,
            `weighted_cumulative` and `note` are given too.

        Examples
        --------
        >>> rows = study.run_timing_daily(by="sex")
        """
        return study.table("run_timing_daily", as_of, by=by)

    @made_in("timing")
    def station_timing(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """The days on which each stock passed each station: first, median, last, and the central 50% and 80%.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : str or list of str, optional
            Groupings to use in place of the usual ones.

        Returns
        -------
        pandas.DataFrame
            One row a group and station: `by`, `group`, `station`, `n` fish heard passing, those that passed `unheard`,
            the dates `first`, `p10`, `q1`, `median`, `q3`, `p90` and `last`, and `note`.

        Examples
        --------
        >>> rows = study.station_timing(by="sex")
        """
        return study.table("station_timing", as_of, by=by)

    @made_in("timing")
    def station_timing_weighted(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """Run timing at each station, with spawners weighted by the passage in their tagging stratum.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : str or list of str, optional
            Groupings to use in place of the usual ones.

        Returns
        -------
        pandas.DataFrame
            One row a group and station: `by`, `group`, `station`, `n` spawners heard passing, those that passed
            `unheard`, the dates `first`, `p10`, `q1`, `median`, `q3`, `p90` and `last`, and `note`.

        Examples
        --------
        >>> rows = study.station_timing_weighted(by="sex")
        """
        return study.table("station_timing_weighted", as_of, by=by)

    @made_in("timing")
    def station_weekly_composition(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """Each stock's share of the spawners that passed a station in each week, and each week's share of it.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : str or list of str, optional
            Groupings to use in place of the usual ones.

        Returns
        -------
        pandas.DataFrame
            One row a group, station and week: `by`, `group`, `station`, `week`, `n` spawners, their `share_of_period`
            and `share_of_group`, and `note`. With the run's passage, `weighted_share_of_period` and
            `weighted_share_of_group` are given too.

        Examples
        --------
        >>> rows = study.station_weekly_composition(by="sex")
        """
        return study.table("station_weekly_composition", as_of, by=by)

    @made_in("timing")
    def station_timing_tests(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """Chi-square and Fisher's tests of whether stocks passed each station in the same weeks.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : str or list of str, optional
            Groupings to use in place of the usual ones.

        Returns
        -------
        pandas.DataFrame
            One row a test: the grouping `by`, `station`, the numbers of `groups`, `periods` and spawners (`n`), `test`,
            `statistic`, `df`, `p` and `note`.

        Examples
        --------
        >>> rows = study.station_timing_tests(by="sex")
        """
        return study.table("station_timing_tests", as_of, by=by)

    @made_in("timing")
    def station_timing_daily(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """The cumulative share of each stock by day of passing each station.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : str or list of str, optional
            Groupings to use in place of the usual ones.

        Returns
        -------
        pandas.DataFrame
            One row a group, station and day: `by`, `group`, `station`, `day`, `n` fish, and the `cumulative` share.
            With the run's passage, `weighted_cumulative` and `note` are given too.

        Examples
        --------
        >>> rows = study.station_timing_daily(by="sex")
        """
        return study.table("station_timing_daily", as_of, by=by)

    @made_in("distribution")
    def spawner_distribution(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """The number and share of spawners in each reach.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : None
            This table has no groups.

        Returns
        -------
        pandas.DataFrame
            One row a reach: `reach`, its `area`, `n` spawners, and their `share` with `se`, `lower` and `upper`.
            `bootstrap_lower` and `bootstrap_upper` are for comparing with reports that used them.

        Examples
        --------
        >>> rows = study.spawner_distribution()
        """
        return study.table("spawner_distribution", as_of, by=by)

    @made_in("distribution")
    def spawner_distribution_weighted(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """The share of spawners in each reach, weighted by the passage in their tagging stratum.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : None
            This table has no groups.

        Returns
        -------
        pandas.DataFrame
            One row a reach: `reach`, its `area`, `n` spawners, and their weighted `share` with `se`, `lower` and
            `upper`.

        Examples
        --------
        >>> rows = study.spawner_distribution_weighted()
        """
        return study.table("spawner_distribution_weighted", as_of, by=by)

    @made_in("distribution")
    def area_distribution(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """The number and share of spawners in each area.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : None
            This table has no groups.

        Returns
        -------
        pandas.DataFrame
            One row an area: `area`, `n` spawners, and their `share` with `se`, `lower` and `upper`. `bootstrap_lower`
            and `bootstrap_upper` are for comparing with reports that used them.

        Examples
        --------
        >>> rows = study.area_distribution()
        """
        return study.table("area_distribution", as_of, by=by)

    @made_in("distribution")
    def area_distribution_weighted(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """The share of spawners in each area, weighted by the passage in their tagging stratum.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : None
            This table has no groups.

        Returns
        -------
        pandas.DataFrame
            One row an area: `area`, `n` spawners, and their weighted `share` with `se`, `lower` and `upper`.

        Examples
        --------
        >>> rows = study.area_distribution_weighted()
        """
        return study.table("area_distribution_weighted", as_of, by=by)

    @made_in("distribution")
    def distribution_by_group(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """The number and share of each group's spawners in each reach.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : str or list of str, optional
            Groupings to use in place of the usual ones.

        Returns
        -------
        pandas.DataFrame
            One row a group and reach: `by`, `group`, `reach`, `n` spawners, and their `share` of the group with `se`,
            `lower` and `upper`.

        Examples
        --------
        >>> rows = study.distribution_by_group(by="sex")
        """
        return study.table("distribution_by_group", as_of, by=by)

    @made_in("distribution")
    def final_destinations(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """The reach in which each tagged fish ended, spawner or not, with harvested and unheard fish apart.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : None
            This table has no groups.

        Returns
        -------
        pandas.DataFrame
            One row a destination: `destination`, `n` fish, and their `share` with `se`, `lower` and `upper`.

        Examples
        --------
        >>> rows = study.final_destinations()
        """
        return study.table("final_destinations", as_of, by=by)

    @made_in("tagged_fish")
    def age_sex_composition(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """The share of the tagged fish of each sex, each age, and each sex and age.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : str or list of str, optional
            Groupings to use in place of the usual ones.

        Returns
        -------
        pandas.DataFrame
            One row a group, sex and age: `by`, `group`, `sex`, `age`, `n` fish of those `sampled`, their `share` with
            `se`, `lower` and `upper`, and `note`.

        Examples
        --------
        >>> rows = study.age_sex_composition(by="sex")
        """
        return study.table("age_sex_composition", as_of, by=by)

    @made_in("tagged_fish")
    def length_composition(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """The mean length of the tagged fish, with its error and range, by sex and age.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : str or list of str, optional
            Groupings to use in place of the usual ones.

        Returns
        -------
        pandas.DataFrame
            One row a group, sex and age: `by`, `group`, `sex`, `age`, `n` fish, their lengths' `mean`, `se`, `min` and
            `max` in mm, and `note`.

        Examples
        --------
        >>> rows = study.length_composition(by="sex")
        """
        return study.table("length_composition", as_of, by=by)
