"""A study's tables, by name."""

from abc import abstractmethod
from typing import TYPE_CHECKING

import pandas as pd

from telemetry.analysis.methods import TableMethods
from telemetry.analysis.methods.base import By, Day
from telemetry.errors import UsageError

if TYPE_CHECKING:
    from telemetry.analysis.cohort import Cohort
    from telemetry.analysis.table import Table


class Tables(TableMethods):
    """The methods of `Study` that give the season's tables. The analysis is imported only when one is asked for."""

    def table(self, name: str, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """One of the season's tables. Each is also a method of the same name, which describes its columns.

        Parameters
        ----------
        name : str
            The table's name, such as "spawner_distribution".
        as_of : date or str, optional
            Ignore what came after this day, such as "2024-08-15". By default it is today or the study's end.
        by : str or list of str, optional
            Groupings to use in place of the usual ones, such as "sex", "tagging_week" or a column of the tag sheet.

        Returns
        -------
        pandas.DataFrame
            Unrounded rows, with the table's `title` and `notes` in `attrs`. A blank statistic has its reason under
            `note`. A table that the data do not allow is empty, and `attrs["missing"]` says why.

        Examples
        --------
        >>> by_sex = study.table("fates_by_group", by="sex")
        """
        from telemetry.analysis.catalogue import make

        table = make(name, self._cohort(as_of).grouped_by([by] if isinstance(by, str) else by))
        if by and not table.missing and "by" not in table.rows:
            raise UsageError(f"The table {name} has no groups. Leave out `by`.")
        return _frame(table)

    def tables(self, as_of: Day = None) -> dict[str, pd.DataFrame]:
        """Every table that the data allow.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day, such as "2024-08-15". By default it is today or the study's end.

        Returns
        -------
        dict of str to pandas.DataFrame
            Each as `table` gives it, by name, in the order of a report.

        Examples
        --------
        >>> titles = [rows.attrs["title"] for rows in study.tables().values()]
        """
        from telemetry.analysis.catalogue import make_all

        return {name: _frame(table) for name, table in make_all(self._cohort(as_of)).items() if not table.missing}

    @abstractmethod
    def _cohort(self, as_of: Day) -> "Cohort":
        """The tagged fish as the tables see them on a day."""


def _frame(table: "Table") -> pd.DataFrame:
    rows = table.rows.copy()
    rows.attrs = {"title": table.title, "notes": list(table.notes), "missing": table.missing}
    return rows
