"""The tables of run size, by mark-recapture and by sonar, and the table of noise that ends a report."""

import pandas as pd

from telemetry.analysis.methods.base import By, Day, TableSource, made_in


class AbundanceTables(TableSource):
    """Mark-recapture and sonar."""

    @made_in("mark_recapture.tables")
    def abundance(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """The run past the tag site by Chapman's estimator, with and without the corrections from radio tags.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : None
            This table has no groups.

        Returns
        -------
        pandas.DataFrame
            One row a `method`, corrected or not: the fish `marked`, `examined` and `recaptured`, the `estimate` in fish
            with `se`, `lower` and `upper`, the kind of `interval`, and `note`.

        Examples
        --------
        >>> rows = study.abundance()
        """
        return study.table("abundance", as_of, by=by)

    @made_in("mark_recapture.tables")
    def valid_marks(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """The marks, discounted by the share of radio-tagged fish that dropped out.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : None
            This table has no groups.

        Returns
        -------
        pandas.DataFrame
            One row: the fish `radio_tagged`, of which `entered`, `dropped` and `not_known`; the `share` that went
            upriver; all the fish `marked`; and the `valid` marks.

        Examples
        --------
        >>> rows = study.valid_marks()
        """
        return study.table("valid_marks", as_of, by=by)

    @made_in("mark_recapture.tables")
    def recaptures_by_site(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """Fish examined and recaptured at each site, corrected for the tags that were lost or that crews missed.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : None
            This table has no groups.

        Returns
        -------
        pandas.DataFrame
            One row a site: `site`, `crew_group`, `days_out`, the fish `examined`, the radio tags that passed and were
            seen (`radio_passed`, `radio_seen`), the crew group's `detection` as a share, the other marks seen
            (`others_seen`), and the corrected number `recaptured`.

        Examples
        --------
        >>> rows = study.recaptures_by_site()
        """
        return study.table("recaptures_by_site", as_of, by=by)

    @made_in("mark_recapture.strata_tables")
    def abundance_by_length(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """The run by Chapman's estimator within strata of length, which the data choose unless the settings do.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : None
            This table has no groups.

        Returns
        -------
        pandas.DataFrame
            One row a `stratum` of length, and one for the total: the fish `marked`, `examined` and `recaptured`, the
            `estimate` in fish with `se`, `lower` and `upper`, and `note`.

        Examples
        --------
        >>> rows = study.abundance_by_length()
        """
        return study.table("abundance_by_length", as_of, by=by)

    @made_in("mark_recapture.strata_tables")
    def abundance_by_sex(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """The run by Chapman's estimator for each sex.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : None
            This table has no groups.

        Returns
        -------
        pandas.DataFrame
            One row a sex (`stratum`), and one for the total: the fish `marked`, `examined` and `recaptured`, the
            `estimate` in fish with `se`, `lower` and `upper`, and `note`.

        Examples
        --------
        >>> rows = study.abundance_by_sex()
        """
        return study.table("abundance_by_sex", as_of, by=by)

    @made_in("mark_recapture.strata_tables")
    def abundance_by_time(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """The run by Darroch's estimator over strata of time, which the data choose unless the settings do.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : None
            This table has no groups.

        Returns
        -------
        pandas.DataFrame
            One row a `stratum` of time, and one for the total: the fish `marked`, `examined` and `recaptured`, the
            `estimate` in fish with `se`, `lower` and `upper`, and `note`.

        Examples
        --------
        >>> rows = study.abundance_by_time()
        """
        return study.table("abundance_by_time", as_of, by=by)

    @made_in("mark_recapture.strata_tables")
    def run_composition(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """The run by sex, age and length, from whichever event or strata the tests of selectivity allow.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : None
            This table has no groups.

        Returns
        -------
        pandas.DataFrame
            One row a class of sex, age or length: `trait`, `class`, its `share` of the run with `se`, `lower` and
            `upper`, the number of `fish`, and `note`.

        Examples
        --------
        >>> rows = study.run_composition()
        """
        return study.table("run_composition", as_of, by=by)

    @made_in("mark_recapture.strata_tables")
    def consistency_tests(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """Tests of whether one pooled mark-recapture estimate will do.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : None
            This table has no groups.

        Returns
        -------
        pandas.DataFrame
            One row a test: `test`, whether `across` sites or periods, `statistic`, `df`, `p`, `result` and `note`.

        Examples
        --------
        >>> rows = study.consistency_tests()
        """
        return study.table("consistency_tests", as_of, by=by)

    @made_in("mark_recapture.strata_tables")
    def selectivity_tests(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """Tests of whether marking or recapture favoured fish of some size or sex.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : None
            This table has no groups.

        Returns
        -------
        pandas.DataFrame
            One row a test: `trait`, `test`, the sizes of its two samples (`n_first`, `n_second`), `statistic`, `p`, the
            `case` from I to IV that the tests imply, and `note`.

        Examples
        --------
        >>> rows = study.selectivity_tests()
        """
        return study.table("selectivity_tests", as_of, by=by)

    @made_in("sonar.tables")
    def sonar_total(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """The season's passage at the sonar, upstream and downstream, with its measured and filled parts.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : None
            This table has no groups.

        Returns
        -------
        pandas.DataFrame
            One row a direction and part: `direction`, `part`, its `days`, `passage` in fish with `se`, `lower` and
            `upper`, and `note`.

        Examples
        --------
        >>> rows = study.sonar_total()
        """
        return study.table("sonar_total", as_of, by=by)

    @made_in("sonar.tables")
    def sonar_by_tide(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """Passage at the sonar by stage of the tide.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : None
            This table has no groups.

        Returns
        -------
        pandas.DataFrame
            One row a stage: `tide`, the fish that went `upstream` and `downstream`, and their `upstream_share` and
            `downstream_share` of all.

        Examples
        --------
        >>> rows = study.sonar_by_tide()
        """
        return study.table("sonar_by_tide", as_of, by=by)

    @made_in("sonar.tables")
    def sonar_by_bank(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """Passage at the sonar by bank and range stratum.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : None
            This table has no groups.

        Returns
        -------
        pandas.DataFrame
            One row a bank and range stratum: `bank`, `stratum`, the fish that went `upstream` and `downstream`, and
            their `upstream_share` and `downstream_share` of all.

        Examples
        --------
        >>> rows = study.sonar_by_bank()
        """
        return study.table("sonar_by_bank", as_of, by=by)

    @made_in("sonar.tables")
    def sonar_by_range(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """Passage at the sonar by bank and distance from the transducer.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : None
            This table has no groups.

        Returns
        -------
        pandas.DataFrame
            One row a bank and class of range: `bank`, `range_m`, the fish that went `upstream` and `downstream`, and
            their `upstream_share` and `downstream_share` of all.

        Examples
        --------
        >>> rows = study.sonar_by_range()
        """
        return study.table("sonar_by_range", as_of, by=by)

    @made_in("sonar.tables")
    def sonar_indices(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """How each index of abundance follows the sonar, where days were filled from them.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : None
            This table has no groups.

        Returns
        -------
        pandas.DataFrame
            One row an index: `index`, the `days` that it shares with the sonar, its ratio `q` to passage, its errors'
            autocorrelation `phi` and spread `sigma` (with `phi_se` and `sigma_se`), and `note`.

        Examples
        --------
        >>> rows = study.sonar_indices()
        """
        return study.table("sonar_indices", as_of, by=by)

    @made_in("sonar.tables")
    def sonar_daily(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """Each day's passage at the sonar, with its interval, and whether it was measured or filled.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : None
            This table has no groups.

        Returns
        -------
        pandas.DataFrame
            One row a day: `date`, `upstream` passage in fish with `se`, `lower` and `upper`, its `source`, the passage
            of `all_species`, the species' `share` and `share_se`, `downstream` passage and `downstream_se`, and `note`.

        Examples
        --------
        >>> rows = study.sonar_daily()
        """
        return study.table("sonar_daily", as_of, by=by)

    @made_in("sonar.tables")
    def sonar_mixture(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """The mixture's share of the species on each day, with its convergence diagnostics.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : None
            This table has no groups.

        Returns
        -------
        pandas.DataFrame
            One row a day: `date`, the species' `share` with `se`, `lower` and `upper`, `r_hat`, `effective_draws`,
            whether the fit is `doubtful`, and `note`.

        Examples
        --------
        >>> rows = study.sonar_mixture()
        """
        return study.table("sonar_mixture", as_of, by=by)

    @made_in("sonar.tables")
    def sonar_ages(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """The mixture's share of each age class within the species, on each day.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : None
            This table has no groups.

        Returns
        -------
        pandas.DataFrame
            One row a day and age class: `date`, `age`, and its `share` of the species with `se`, `lower` and `upper`.

        Examples
        --------
        >>> rows = study.sonar_ages()
        """
        return study.table("sonar_ages", as_of, by=by)

    @made_in("mark_recapture.comparison")
    def sonar_comparison(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """The mark-recapture estimate against sonar or another independent count, with z-tests by stratum of time.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : None
            This table has no groups.

        Returns
        -------
        pandas.DataFrame
            One row a period: `period`, its `first` and `last` dates, the mark-recapture `estimate` and `se` in fish,
            `sonar` and `sonar_se`, their `ratio`, `z`, `p` and `note`.

        Examples
        --------
        >>> rows = study.sonar_comparison()
        """
        return study.table("sonar_comparison", as_of, by=by)


class NoiseTables(TableSource):
    """False detections."""

    @made_in("stations")
    def false_detections(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """For each receiver and in all: its noise, and how many decoys screening let through.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : None
            This table has no groups.

        Returns
        -------
        pandas.DataFrame
            One row a receiver, and one for all: `receiver`, `kind`, its `strays` (of which `in_bursts`), and the
            `decoys` (of which `decoys_logged` and `decoys_believed`). The `share` believed has the limits `lower` and
            `upper`. Then the fish's observations `believed` and `rejected_as_noise`, and `note`.

        Examples
        --------
        >>> rows = study.false_detections()
        """
        return study.table("false_detections", as_of, by=by)
