"""What an estimator for a sheet of counts is made of."""

from collections.abc import Callable
from dataclasses import asdict, dataclass

import pandas as pd

from telemetry.analysis.row_checks import Faults
from telemetry.estimators.estimate import Estimate


@dataclass(frozen=True)
class Method:
    """An estimator for a sheet of counts. `sheet` names a description in schemas/sheets/.

    `work_out` gives the result from that sheet's rows, and `impossible` the rows that cannot be right.
    """

    sheet: str
    work_out: Callable[[pd.DataFrame], pd.DataFrame]
    impossible: Callable[[pd.DataFrame], Faults] = lambda rows: []

    def __getitem__(self, index: int) -> object:
        """Scripts may use a method as the pair `sheet, work_out`."""
        return (self.sheet, self.work_out)[index]


def estimate_table(estimates: dict[str, Estimate], name: str, label: str = "group") -> pd.DataFrame:
    """A table with a row for each estimate: its key under `label`, its value under `name`, and its other fields."""
    table = pd.DataFrame(map(asdict, estimates.values()), pd.Index(estimates, name=label))
    return table.rename(columns={"value": name}).reset_index()
