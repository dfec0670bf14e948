"""The season's tables, as methods of a study."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from datetime import date

import pandas as pd

from telemetry.analysis.catalogue import MAKERS, make
from telemetry.analysis.cohort import Cohort
from telemetry.errors import UsageError

Day = date | str | None
By = str | Sequence[str] | None


class Tables(ABC):
    @abstractmethod
    def _cohort(self, as_of: Day) -> Cohort: ...

    def table(self, name: str, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """One of the season's tables, with its `title` and `notes` in `attrs`.

        `by` names the groupings to use in place of the usual ones. A table that the data do not allow is
        empty, and `attrs["missing"]` says why.
        """
        table = make(name, self._cohort(as_of).grouped_by([by] if isinstance(by, str) else by))
        if by and not table.missing and "by" not in table.rows:
            raise UsageError(f"The table {name} has no groups. Leave out `by`.")
        rows = table.rows.copy()
        rows.attrs = {"title": table.title, "notes": list(table.notes), "missing": table.missing}
        return rows

    def tables(self, as_of: Day = None) -> dict[str, pd.DataFrame]:
        """Every table that the data allow, by name."""
        return {name: rows for name in MAKERS if not (rows := self.table(name, as_of)).attrs["missing"]}
