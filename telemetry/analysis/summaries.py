"""Summaries of a measurement of each fish, by group."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from telemetry.analysis.cohort import Cohort
from telemetry.arrays import Integers
from telemetry.estimators.samples import Comparison, summarise

QUARTILES = "The central half of the fish lie between the quartiles."


def summaries(
    cohort: Cohort,
    rows: pd.DataFrame,
    measure: str,
    *,
    own: Sequence[str],
    within: Sequence[str] = (),
    means: Sequence[str] = (),
) -> pd.DataFrame:
    """A row for each group and each value of the columns `within`. `rows` are indexed by `who`.

    The columns that `means` names are averaged too, and come before the summary of `measure`.
    """
    values, others = rows[measure].to_numpy(float), {name: rows[name].to_numpy(float) for name in means}
    return pd.DataFrame(
        labels | {name: _mean(column[part]) for name, column in others.items()} | vars(summarise(values[part]))
        for labels, part in _parts(cohort, rows, own, within)
    )


def comparison_table(tests: Sequence[tuple[dict[str, str], Comparison]], labels: Sequence[str]) -> pd.DataFrame:
    """Each test beside what it is a test of."""
    columns = [*labels, *vars(Comparison("", 0))]
    table = pd.DataFrame([named | vars(test) for named, test in tests], columns=columns)
    return table.astype({"df": "Int64", "df_within": "Int64"})


def _parts(
    cohort: Cohort, rows: pd.DataFrame, own: Sequence[str], within: Sequence[str]
) -> Iterator[tuple[dict[str, str], Integers]]:
    cell = rows.groupby(list(within), observed=True).ngroup().to_numpy() if within else np.zeros(len(rows), int)
    names = rows[list(within)].to_numpy()
    for group, members in cohort.groups(pd.DataFrame({"row": np.arange(len(rows))}, rows.index), *own):
        positions = members["row"].to_numpy()
        positions = positions[np.argsort(cell[positions], kind="stable")]
        for part in np.split(positions, np.flatnonzero(np.diff(cell[positions])) + 1):
            yield group | dict(zip(within, names[part[0]], strict=True)), part


def _mean(values: np.ndarray) -> float:
    known = values[~np.isnan(values)]
    return float(known.mean()) if known.size else np.nan
