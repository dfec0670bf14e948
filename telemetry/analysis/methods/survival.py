"""The tables of tagging effects, survival and exploitation."""

import pandas as pd

from telemetry.analysis.methods.base import By, Day, TableSource, made_in


class SurvivalTables(TableSource):
    """Tagging effects, survival, exploitation and stations."""

    @made_in("survival.tagging")
    def tagging_mortality(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """Survival from release to each checkpoint, net of the harvest reported on the way.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : str or list of str, optional
            Groupings to use in place of the usual ones.

        Returns
        -------
        pandas.DataFrame
            One row a group and checkpoint: `by`, `group` and `checkpoint`. The fish `tagged`, less those `caught`,
            `left_out` (of which `never_heard`) and `migrating`, are `n`. Those `passed`, `turned_off` or `stopped` (of
            which `dead` and `perhaps_passed`). Then `survival` with `se`, `lower` and `upper`, `mortality` and `note`.

        Examples
        --------
        >>> rows = study.tagging_mortality(by="sex")
        """
        return study.table("tagging_mortality", as_of, by=by)

    @made_in("survival.fallback")
    def delay_and_fallback(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """By group, the share of fish that fell back after tagging, and how long they took to move on.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : str or list of str, optional
            Groupings to use in place of the usual ones.

        Returns
        -------
        pandas.DataFrame
            One row a group: `by`, `group`, `n` fish, those that `fell_back` or `perhaps_fell_back`, the `share` that
            did with its limits `lower` and `upper`, those that `came_back`, and `median_fallback_km`. Then
            `median_upstream_days` of `n_upstream` fish, `median_delay_days` of `n_delay` fish with its quartiles `q1`
            and `q3`, and `note`.

        Examples
        --------
        >>> rows = study.delay_and_fallback(by="sex")
        """
        return study.table("delay_and_fallback", as_of, by=by)

    @made_in("survival.fallback")
    def delay_and_fallback_by_fish(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """How far each fish fell back after tagging, and when it was first heard farther on.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : None
            This table has no groups.

        Returns
        -------
        pandas.DataFrame
            One row a fish: `fish`, `released`, `fate`, `fell_back`, `perhaps_fell_back`, `fallback_km` and `came_back`.
            Its first observation farther on has the time `first_upstream`, the source `heard_by`, and `upstream_km` and
            `upstream_days` from the release. `delay_days` is that time less the swim.

        Examples
        --------
        >>> rows = study.delay_and_fallback_by_fish()
        """
        return study.table("delay_and_fallback_by_fish", as_of, by=by)

    @made_in("survival.curves")
    def survival_to_spawning(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """Kaplan-Meier survival to the spawning grounds, with each fish's days counted from its own entry.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : str or list of str, optional
            Groupings to use in place of the usual ones.

        Returns
        -------
        pandas.DataFrame
            One row a group: `by`, `group`, `n` fish, of which `deaths`, `spawned`, `vanished` and `withdrawn`. Then
            `survival` with `se`, `lower` and `upper`, survival `if_vanished_died`, and `note`.

        Examples
        --------
        >>> rows = study.survival_to_spawning(by="sex")
        """
        return study.table("survival_to_spawning", as_of, by=by)

    @made_in("survival.curves")
    def survival(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """Staggered-entry Kaplan-Meier survival from each group's first day at risk to its last.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : str or list of str, optional
            Groupings to use in place of the usual ones.

        Returns
        -------
        pandas.DataFrame
            One row a group: `by`, `group`, the `first` and `last` dates at risk, `n` fish, `deaths`, `survival` with
            `se`, `lower` and `upper`, and `note`. A rulebook with spawners adds the counts `spawned`, `vanished` and
            `withdrawn`, and survival `if_vanished_died`.

        Examples
        --------
        >>> rows = study.survival(by="sex")
        """
        return study.table("survival", as_of, by=by)

    @made_in("survival.curves")
    def at_risk(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """For each group and date: fish at risk, deaths, fish censored, and survival so far.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : str or list of str, optional
            Groupings to use in place of the usual ones.

        Returns
        -------
        pandas.DataFrame
            One row a group and date: `by`, `group`, `date`, the counts `at_risk`, `deaths` and `censored`, and
            `survival` with `se`, `lower` and `upper`. A rulebook with spawners adds survival `if_vanished_died`.

        Examples
        --------
        >>> rows = study.at_risk(by="sex")
        """
        return study.table("at_risk", as_of, by=by)

    @made_in("survival.curves")
    def at_risk_since_entry(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """The daily table behind survival_to_spawning. A fish enters on its day 0.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : str or list of str, optional
            Groupings to use in place of the usual ones.

        Returns
        -------
        pandas.DataFrame
            One row a group and day since entry: `by`, `group`, `day`, the counts `at_risk`, `deaths` and `censored`,
            `survival` with `se`, `lower` and `upper`, and survival `if_vanished_died`.

        Examples
        --------
        >>> rows = study.at_risk_since_entry(by="sex")
        """
        return study.table("at_risk_since_entry", as_of, by=by)

    @made_in("survival.curves")
    def survival_tests(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """Log-rank tests between groups, of death from any cause and of harvest.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : str or list of str, optional
            Groupings to use in place of the usual ones.

        Returns
        -------
        pandas.DataFrame
            One row a test: the grouping `by`, the `event`, `n` fish, `deaths`, the chi-square `statistic`, `df`, `p`
            and `note`.

        Examples
        --------
        >>> rows = study.survival_tests(by="sex")
        """
        return study.table("survival_tests", as_of, by=by)

    @made_in("survival.curves")
    def survival_tests_since_entry(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """Log-rank tests by days since entry, for a study whose survival_tests follow the calendar.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : str or list of str, optional
            Groupings to use in place of the usual ones.

        Returns
        -------
        pandas.DataFrame
            One row a test: the grouping `by`, the `event`, `n` fish, `deaths`, the chi-square `statistic`, `df`, `p`
            and `note`.

        Examples
        --------
        >>> rows = study.survival_tests_since_entry(by="sex")
        """
        return study.table("survival_tests_since_entry", as_of, by=by)

    @made_in("survival.curves")
    def hazard_ratios(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """Cox regression of death from any cause, and of harvest, on the covariates.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : None
            This table has no groups.

        Returns
        -------
        pandas.DataFrame
            One row an event and term: `event`, `term`, `n` fish, `deaths`, `hazard_ratio` with its limits `lower` and
            `upper`, the Wald `statistic`, `df`, `p` and `note`.

        Examples
        --------
        >>> rows = study.hazard_ratios()
        """
        return study.table("hazard_ratios", as_of, by=by)

    @made_in("survival.curves")
    def hazard_ratios_since_entry(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """Cox regression by days since entry, for a study whose hazard_ratios follow the calendar.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : None
            This table has no groups.

        Returns
        -------
        pandas.DataFrame
            One row an event and term: `event`, `term`, `n` fish, `deaths`, `hazard_ratio` with its limits `lower` and
            `upper`, the Wald `statistic`, `df`, `p` and `note`.

        Examples
        --------
        >>> rows = study.hazard_ratios_since_entry()
        """
        return study.table("hazard_ratios_since_entry", as_of, by=by)

    @made_in("survival.exploitation")
    def exploitation(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """The share harvested, by stratum and group, with the strata counting equally.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : str or list of str, optional
            Groupings to use in place of the usual ones.

        Returns
        -------
        pandas.DataFrame
            One row a group: `by`, `group`, `n` fish, those `harvested`, `exploitation` with `se`, `lower` and `upper`,
            and `note`.

        Examples
        --------
        >>> rows = study.exploitation(by="sex")
        """
        return study.table("exploitation", as_of, by=by)

    @made_in("survival.exploitation")
    def weighted_exploitation(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """The share harvested, by stratum and group, with the strata weighted by passage or catch rate.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : str or list of str, optional
            Groupings to use in place of the usual ones.

        Returns
        -------
        pandas.DataFrame
            One row a group: `by`, `group`, `n` fish, those `harvested`, the group's `weight`, `exploitation` with `se`,
            `lower` and `upper`, and `note`.

        Examples
        --------
        >>> rows = study.weighted_exploitation(by="sex")
        """
        return study.table("weighted_exploitation", as_of, by=by)

    @made_in("survival.exploitation")
    def harvest_at_risk(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """For each stratum and day: fish at risk, fish harvested (`deaths`), fish censored, and exploitation so far.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : None
            This table has no groups.

        Returns
        -------
        pandas.DataFrame
            One row a stratum and date: `stratum`, `date`, the counts `at_risk`, `deaths` and `censored`, and
            `exploitation` with its standard error `se`.

        Examples
        --------
        >>> rows = study.harvest_at_risk()
        """
        return study.table("harvest_at_risk", as_of, by=by)

    @made_in("survival.exploitation")
    def run_size(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """The run as harvest over exploitation, with a z-test against an independent estimate.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : None
            This table has no groups.

        Returns
        -------
        pandas.DataFrame
            One row for each kind of `weights`: `exploitation` and `exploitation_se`, `run_size` in fish with `se`,
            `lower` and `upper`, and `note`. With an independent estimate, `z` and `p` test the difference.

        Examples
        --------
        >>> rows = study.run_size()
        """
        return study.table("run_size", as_of, by=by)

    @made_in("stations")
    def station_efficiency(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """The share of passing fish that each station heard, overall and while it was working, and its uptime.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : None
            This table has no groups.

        Returns
        -------
        pandas.DataFrame
            One row a station: `station`, `stream`, `rkm`, `uptime` as a share, and the fish that `got_past`. Of `n`
            fish found beyond it, `heard` gives `efficiency`, with its limits `lower` and `upper`. `missed_out` may have
            passed in an outage, and `asleep` with their tags asleep. `n_working`, `efficiency_working`, `lower_working`
            and `upper_working` count only the times when it listened. Then `note`.

        Examples
        --------
        >>> rows = study.station_efficiency()
        """
        return study.table("station_efficiency", as_of, by=by)

    @made_in("survival.by_reach")
    def reach_survival(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """Cormack-Jolly-Seber survival between stations, in which turning into a tributary is no death.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : str or list of str, optional
            Groupings, each estimated from its own fish.

        Returns
        -------
        pandas.DataFrame
            One row a reach: `from`, `to`, the fish `off_route`, and `n` fish. Those `went_on`, `turned_off`, or were
            `caught`, `left_out`, `migrating` or `lost` (of which `never_heard` and `perhaps_passed`). Then
            `known_share`, which is survival by the counts alone, `survival` with `se`, `lower` and `upper`, and `note`.
            With groupings, `by` and `group` come first.

        Examples
        --------
        >>> rows = study.reach_survival(by="sex")
        """
        return study.table("reach_survival", as_of, by=by)

    @made_in("survival.by_reach")
    def reach_survival_by_group(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """Survival between stations for each group that is named under `[tables] groups`, from its own fish alone.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : str or list of str, optional
            Groupings to use in place of the usual ones.

        Returns
        -------
        pandas.DataFrame
            One row a group and reach: `by`, `group`, `from`, `to`, the fish `off_route`, and `n` fish. Those `went_on`,
            `turned_off`, or were `caught`, `left_out`, `migrating` or `lost` (of which `never_heard` and
            `perhaps_passed`). Then `known_share`, which is survival by the counts alone, `survival` with `se`, `lower`
            and `upper`, and `note`.

        Examples
        --------
        >>> rows = study.reach_survival_by_group(by="sex")
        """
        return study.table("reach_survival_by_group", as_of, by=by)

    @made_in("survival.by_reach")
    def survival_from_release(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """Cormack-Jolly-Seber survival from each release site to each station on its way, in all and by named group.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : str or list of str, optional
            Groupings to use in place of the usual ones.

        Returns
        -------
        pandas.DataFrame
            One row a group, release site and station: `by`, `group`, `from`, `to`, and `n` fish. Those `went_on`,
            `turned_off`, or were `caught`, `left_out`, `migrating` or `lost` (of which `never_heard` and
            `perhaps_passed`). Then `known_share`, which is survival by the counts alone, `survival` with `se`, `lower`
            and `upper`, and `note`.

        Examples
        --------
        >>> rows = study.survival_from_release(by="sex")
        """
        return study.table("survival_from_release", as_of, by=by)

    @made_in("stations")
    def capture_histories(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """Each fish's capture history: its release, each station of the main route, and anywhere beyond the last.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : None
            This table has no groups.

        Returns
        -------
        pandas.DataFrame
            One row a fish: `fish`, its `history` of 1 (heard) and 0 (missed), its `frequency` as Program MARK has it
            (-1 for a loss on capture), and `fate`.

        Examples
        --------
        >>> rows = study.capture_histories()
        """
        return study.table("capture_histories", as_of, by=by)
