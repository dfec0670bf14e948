"""The tables of fates, and of the fish that were tagged."""

import pandas as pd

from telemetry.analysis.methods.base import By, Day, TableSource, made_in


class FateTables(TableSource):
    """Counts of the fates, and the list of fish."""

    @made_in("tagged_fish")
    def fate_summary(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """How many fish met each fate of the rulebook.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : None
            This table has no groups.

        Returns
        -------
        pandas.DataFrame
            One row a fate: `fate`, its `meaning`, and the number (`n`) and `share` of the tagged fish that met it.

        Examples
        --------
        >>> rows = study.fate_summary()
        """
        return study.table("fate_summary", as_of, by=by)

    @made_in("tagged_fish")
    def fates_by_group(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """The number and share of each group that met each fate.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : str or list of str, optional
            Groupings to use in place of the usual ones.

        Returns
        -------
        pandas.DataFrame
            One row a group and fate: `by`, `group`, `fate`, and the number (`n`) and `share` of the group that met it.

        Examples
        --------
        >>> rows = study.fates_by_group(by="sex")
        """
        return study.table("fates_by_group", as_of, by=by)

    @made_in("tagged_fish")
    def fates_by_stratum(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """The number and share of each tagging stratum that met each fate.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : str or list of str, optional
            Groupings to use in place of the usual ones.

        Returns
        -------
        pandas.DataFrame
            One row a stratum and fate: `by`, `group`, `fate`, and the number (`n`) and `share` of the stratum that met
            it.

        Examples
        --------
        >>> rows = study.fates_by_stratum(by="sex")
        """
        return study.table("fates_by_stratum", as_of, by=by)

    @made_in("tagged_fish")
    def fish_appendix(study, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """Every fish, with its tagging and its fate.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day.
        by : None
            This table has no groups.

        Returns
        -------
        pandas.DataFrame
            One row a fish: `fish`, `frequency` (MHz), `code`, `stratum`, the date `tagged`, `fate`, `reach`, `rkm`,
            `decided_by`, `fate_date` and its number of `observations`. `species`, `sex`, `age` and `length` (mm) are
            given if the tag sheet has them.

        Examples
        --------
        >>> rows = study.fish_appendix()
        """
        return study.table("fish_appendix", as_of, by=by)
