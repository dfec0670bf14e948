"""The tables of migration and residence, and of the fish that surveys find again and again."""

import pandas as pd

from telemetry.analysis.methods.base import By, Day, TableSource, made_in


class MovementTables(TableSource):
    """Migration, residence and resident fish."""

    @made_in("migration")
    def migration_days(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """Travel time through each section by group: mean and SE, and minimum, quartiles and maximum.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : str or list of str, optional
            Groupings to use in place of the usual ones.

        Returns
        -------
        pandas.DataFrame
            One row a group and section: `by`, `group`, `section`, its length `km`, and `n` fish, their `mean`, `se`,
            `min`, `q1`, `median`, `q3` and `max` in days, and `note`.

        Examples
        --------
        >>> rows = study.migration_days(by="sex")
        """
        return study.table("migration_days", as_of, by=by)

    @made_in("migration")
    def migration_rates(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """Km a day through each section by group: mean and SE, and minimum, quartiles and maximum.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : str or list of str, optional
            Groupings to use in place of the usual ones.

        Returns
        -------
        pandas.DataFrame
            One row a group and section: `by`, `group`, `section`, its length `km`, and `n` fish, their `mean`, `se`,
            `min`, `q1`, `median`, `q3` and `max` in km a day, and `note`.

        Examples
        --------
        >>> rows = study.migration_rates(by="sex")
        """
        return study.table("migration_rates", as_of, by=by)

    @made_in("migration")
    def migration_tests(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """ANOVA and Kruskal-Wallis tests between groups, of travel time and of km a day in each section.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : str or list of str, optional
            Groupings to use in place of the usual ones.

        Returns
        -------
        pandas.DataFrame
            One row a test: the grouping `by`, `section`, `measure`, `test`, `n` fish, `statistic`, `df`, `df_within`,
            `p` and `note`.

        Examples
        --------
        >>> rows = study.migration_tests(by="sex")
        """
        return study.table("migration_tests", as_of, by=by)

    @made_in("migration")
    def travel_times(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """Each fish's days and km a day between successive stations, and from its release to each station.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : None
            This table has no groups.

        Returns
        -------
        pandas.DataFrame
            One row a fish and leg: `fish`, `origin`, `station`, `direction`, whether the two are `successive`, the
            times `start` and `end`, `km`, `days`, the rate `km_day`, and `note`.

        Examples
        --------
        >>> rows = study.travel_times()
        """
        return study.table("travel_times", as_of, by=by)

    @made_in("migration")
    def residence_by_group(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """Days in each reach by group, with stays that stations timed kept apart from minimums.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : str or list of str, optional
            Groupings to use in place of the usual ones.

        Returns
        -------
        pandas.DataFrame
            One row a group, reach and basis: `by`, `group`, `reach`, `basis`, and `n` fish, their `mean`, `se`, `min`,
            `q1`, `median`, `q3` and `max` in days, and `note`.

        Examples
        --------
        >>> rows = study.residence_by_group(by="sex")
        """
        return study.table("residence_by_group", as_of, by=by)

    @made_in("migration")
    def residence_times(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """Each fish's days alive in each reach: timed by stations where they bound it, and otherwise a minimum.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : None
            This table has no groups.

        Returns
        -------
        pandas.DataFrame
            One row a fish and reach: `fish`, `reach`, the times `first` and `last`, its number of `stays`, the `basis`
            on which they were timed, `days`, `days_at_most` and `note`.

        Examples
        --------
        >>> rows = study.residence_times()
        """
        return study.table("residence_times", as_of, by=by)

    @made_in("residents.surveys")
    def survey_counts(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """The fish found alive, found dead and not found on each survey.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : str or list of str, optional
            Groupings to use in place of the usual ones.

        Returns
        -------
        pandas.DataFrame
            One row a group and survey: `by`, `group`, `survey` and `date`. The fish `tagged` by then were `alive`,
            `dead` (of which `newly_dead`), `not_found`, `dead_before`, `removed`, `asleep` or `not_searched`.
            `share_found` is of those that could have been found.

        Examples
        --------
        >>> rows = study.survey_counts(by="sex")
        """
        return study.table("survey_counts", as_of, by=by)

    @made_in("residents.surveys")
    def survival_by_interval(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """Survival from each survey to the next, and each survey's chance of finding a tag, by maximum likelihood.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : str or list of str, optional
            Groupings to use in place of the usual ones.

        Returns
        -------
        pandas.DataFrame
            One row a group and interval: `by`, `group`, `interval`, its `days`, the counts `alive`, `deaths` and
            `not_found`, and `survival` with `se`, `lower` and `upper`. Then survival since the first release
            (`cumulative`, `cumulative_se`, `cumulative_lower`, `cumulative_upper`), `apparent` survival and
            `apparent_se`, `detection` and `detection_se`, and `note`.

        Examples
        --------
        >>> rows = study.survival_by_interval(by="sex")
        """
        return study.table("survival_by_interval", as_of, by=by)

    @made_in("residents.surveys")
    def reach_by_survey(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """The number and share of live fish in each reach, at release and on each survey.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : str or list of str, optional
            Groupings to use in place of the usual ones.

        Returns
        -------
        pandas.DataFrame
            One row a group, survey and reach: `by`, `group`, `survey`, the live fish `found`, `reach`, the `n` found
            there, their `share` with `se`, `lower` and `upper`, and the percent and its error as `printed`.

        Examples
        --------
        >>> rows = study.reach_by_survey(by="sex")
        """
        return study.table("reach_by_survey", as_of, by=by)

    @made_in("residents.surveys")
    def reach_by_season(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """The number and share of live fish in each reach, in each season.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : str or list of str, optional
            Groupings to use in place of the usual ones.

        Returns
        -------
        pandas.DataFrame
            One row a group, season and reach: `by`, `group`, `season`, the live fish `found`, `reach`, the `n` found
            there, their `share` with `se`, `lower` and `upper`, and the percent and its error as `printed`.

        Examples
        --------
        >>> rows = study.reach_by_season(by="sex")
        """
        return study.table("reach_by_season", as_of, by=by)

    @made_in("residents.movement")
    def movement_by_group(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """Km moved upstream by survey interval and group, with the mean distance and the counts up and down.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : str or list of str, optional
            Groupings to use in place of the usual ones.

        Returns
        -------
        pandas.DataFrame
            One row a group and interval: `by`, `group`, `interval`, and `n` moves. `mean`, `se`, `min`, `median` and
            `max` are of km upstream. `days`, `distance_km`, `signed_km`, `distance_km_day` and `upstream_km_day` are
            means. `n_up` and `n_down` count the moves each way. Then `note`.

        Examples
        --------
        >>> rows = study.movement_by_group(by="sex")
        """
        return study.table("movement_by_group", as_of, by=by)

    @made_in("residents.movement")
    def movements(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """Each live fish's movement from its release to its first fix, and from each fix to its next.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : None
            This table has no groups.

        Returns
        -------
        pandas.DataFrame
            One row a move: `fish`, `from_survey`, `to_survey`, the time `start`, `days`, `distance_km` by water,
            `upstream_km` net of km downstream, `signed_km`, the rates `distance_km_day` and `upstream_km_day`, and
            `note`.

        Examples
        --------
        >>> rows = study.movements()
        """
        return study.table("movements", as_of, by=by)

    @made_in("residents.movement")
    def movement_by_season(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """Km moved upstream from each season to the next, with the mean distance and the counts up and down.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : str or list of str, optional
            Groupings to use in place of the usual ones.

        Returns
        -------
        pandas.DataFrame
            One row a group and interval: `by`, `group`, `interval`, and `n` moves. `mean`, `se`, `min`, `median` and
            `max` are of km upstream. `days`, `distance_km`, `signed_km`, `distance_km_day` and `upstream_km_day` are
            means. `n_up` and `n_down` count the moves each way. Then `note`.

        Examples
        --------
        >>> rows = study.movement_by_season(by="sex")
        """
        return study.table("movement_by_season", as_of, by=by)

    @made_in("residents.movement")
    def seasonal_movements(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """Each live fish's movement from its release to its first season, and from each season to its next.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : None
            This table has no groups.

        Returns
        -------
        pandas.DataFrame
            One row a move: `fish`, `from_season`, `to_season`, the time `start`, `days`, `distance_km` by water,
            `upstream_km` net of km downstream, `signed_km`, the rates `distance_km_day` and `upstream_km_day`, and
            `note`.

        Examples
        --------
        >>> rows = study.seasonal_movements()
        """
        return study.table("seasonal_movements", as_of, by=by)

    @made_in("residents.movement")
    def cumulative_distance_by_group(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """Cumulative distance by group: mean and SE, and minimum, quartiles and maximum.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : str or list of str, optional
            Groupings to use in place of the usual ones.

        Returns
        -------
        pandas.DataFrame
            One row a group: `by`, `group`, the mean `positions` and `days` of a fish, `n` fish, their `mean`, `se`,
            `min`, `q1`, `median`, `q3` and `max` in km, and `note`.

        Examples
        --------
        >>> rows = study.cumulative_distance_by_group(by="sex")
        """
        return study.table("cumulative_distance_by_group", as_of, by=by)

    @made_in("residents.movement")
    def cumulative_distances(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """The km that each fish swam at the least, from its release through all its live positions.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : None
            This table has no groups.

        Returns
        -------
        pandas.DataFrame
            One row a fish: `fish`, its number of `positions`, the `days` that they span, and `cumulative_km`.

        Examples
        --------
        >>> rows = study.cumulative_distances()
        """
        return study.table("cumulative_distances", as_of, by=by)

    @made_in("residents.movement")
    def home_range_by_group(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """Linear home range by group: mean and SE, and minimum, quartiles and maximum.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : str or list of str, optional
            Groupings to use in place of the usual ones.

        Returns
        -------
        pandas.DataFrame
            One row a group: `by`, `group`, the mean `positions` and `days` of a fish, `n` fish, their `mean`, `se`,
            `min`, `q1`, `median`, `q3` and `max` in km, and `note`.

        Examples
        --------
        >>> rows = study.home_range_by_group(by="sex")
        """
        return study.table("home_range_by_group", as_of, by=by)

    @made_in("residents.movement")
    def home_ranges(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """Each fish's linear home range: the km of river that connect its live positions.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : None
            This table has no groups.

        Returns
        -------
        pandas.DataFrame
            One row a fish: `fish`, its number of `positions`, the `days` that they span, `lowest_rkm`, `highest_rkm`,
            `range_km` and `note`.

        Examples
        --------
        >>> rows = study.home_ranges()
        """
        return study.table("home_ranges", as_of, by=by)

    @made_in("residents.movement")
    def home_range_by_season(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """Linear home range by group and season: mean and SE, and minimum, quartiles and maximum.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : str or list of str, optional
            Groupings to use in place of the usual ones.

        Returns
        -------
        pandas.DataFrame
            One row a group and season: `by`, `group`, `season`, the mean `positions` and `days` of a fish, `n` fish,
            their `mean`, `se`, `min`, `q1`, `median`, `q3` and `max` in km, and `note`.

        Examples
        --------
        >>> rows = study.home_range_by_season(by="sex")
        """
        return study.table("home_range_by_season", as_of, by=by)

    @made_in("residents.movement")
    def seasonal_home_ranges(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """Each fish's linear home range in each season.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : None
            This table has no groups.

        Returns
        -------
        pandas.DataFrame
            One row a fish and season: `fish`, `season`, its number of `positions`, the `days` that they span,
            `lowest_rkm`, `highest_rkm`, `range_km` and `note`.

        Examples
        --------
        >>> rows = study.seasonal_home_ranges()
        """
        return study.table("seasonal_home_ranges", as_of, by=by)

    @made_in("residents.movement")
    def site_fidelity(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """For each season of two years, how near the fish came to where they had been before.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : str or list of str, optional
            Groupings to use in place of the usual ones.

        Returns
        -------
        pandas.DataFrame
            One row a group and pair of seasons: `by`, `group`, `seasons`, `n` fish, `median_km`, and `median_of_range`,
            the median share of a fish's home range. Each distance in the setting `fidelity_km` has a share and its
            standard error, such as `within_5_km` and `within_5_km_se`.

        Examples
        --------
        >>> rows = study.site_fidelity(by="sex")
        """
        return study.table("site_fidelity", as_of, by=by)

    @made_in("residents.movement")
    def site_fidelity_by_fish(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """The distance between each fish's places in the same season of two years.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : None
            This table has no groups.

        Returns
        -------
        pandas.DataFrame
            One row a fish and pair of seasons: `fish`, `from_season`, `to_season`, `from_reach`, `to_reach`,
            `distance_km`, and that distance as a `share_of_range`.

        Examples
        --------
        >>> rows = study.site_fidelity_by_fish()
        """
        return study.table("site_fidelity_by_fish", as_of, by=by)
