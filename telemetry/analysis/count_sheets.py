"""What an estimator for a sheet of counts is made of."""

from collections.abc import Callable
from dataclasses import asdict, dataclass

import pandas as pd

from telemetry.estimators.estimate import Estimate

# Rows that cannot be right, each kind with its cure.
Faults = list[tuple[pd.Series, str]]


@dataclass(frozen=True)
class Method:
    """`sheet` names a description in schemas/sheets/. Both functions take that sheet's rows."""

    sheet: str
    work_out: Callable[[pd.DataFrame], pd.DataFrame]
    impossible: Callable[[pd.DataFrame], Faults] = lambda rows: []


def twice(rows: pd.DataFrame, *key: str) -> tuple[pd.Series, str]:
    return rows.duplicated(list(key)), f"an earlier row has the same {' and '.join(key)}. Keep one."


def estimate_table(estimates: dict[str, Estimate], name: str, label: str = "group") -> pd.DataFrame:
    table = pd.DataFrame(map(asdict, estimates.values()), pd.Index(estimates, name=label))
    return table.rename(columns={"value": name}).reset_index()
