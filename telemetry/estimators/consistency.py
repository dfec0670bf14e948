"""Whether one Petersen estimate can stand for all of a stratified experiment (Seber 1982)."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from math import isnan

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from telemetry.estimators.contingency import Independence, chi_square, fisher

ALPHA = 0.05
FEW_RECAPTURES = 30
MIXING, EQUAL_PROPORTIONS, COMPLETE_MIXING = "I. mixing", "II. equal proportions", "III. complete mixing"
_CONDITIONS = {
    MIXING: "marked fish mixed between the events",
    EQUAL_PROPORTIONS: "every fish had the same chance of being marked",
    COMPLETE_MIXING: "every marked fish had the same chance of recapture",
}


def consistency_test(totals: ArrayLike, recaptured: ArrayLike, replicates: int = 2000, seed: int = 1) -> Independence:
    """Whether strata, of `totals` fish each, have like shares of recaptures. Counts must be as observed.

    For test I, `recaptured` has a column for each stratum of recapture. A sparse table gets Fisher's p.
    """
    found = np.asarray(recaptured, dtype=np.int64).reshape(np.size(totals), -1)
    table = np.column_stack([found, np.asarray(totals, dtype=np.int64) - found.sum(axis=1)])
    if (table < 0).any():
        return Independence("", note="a stratum has more recaptures than fish")
    result = chi_square(table)
    if isnan(result.p):
        return Independence("", note="needs two strata, with recaptures and with other fish")
    if not result.note:
        return result
    exact = fisher(table, replicates, seed)
    return replace(result, test=exact.test, p=exact.p, note="expected counts are too small for chi-square's p")


def consistency_report(results: Mapping[tuple[str, str], Independence], recaptures: int) -> tuple[pd.DataFrame, str]:
    """A row for each test, keyed by its name and the strata that it is across, and the conclusion."""
    rows = [{"test": test, "across": across, **_reported(result)} for (test, across), result in results.items()]
    table = pd.DataFrame(rows).astype({"df": "Int64"})
    # A condition that was tested in two ways must pass both.
    return table, _conclusion(table.groupby("test", sort=False)["p"].min().dropna(), recaptures)


def _reported(result: Independence) -> dict[str, object]:
    verdict = "not tested" if isnan(result.p) else "rejected" if result.p < ALPHA else "not rejected"
    note = f"{result.test}: {result.note}" if result.test.startswith("Fisher") else result.note
    return {name: asdict(result)[name] for name in ("statistic", "df", "p")} | {"result": verdict, "note": note}


def _conclusion(p: pd.Series, recaptures: int) -> str:
    if held := [_CONDITIONS[test] for test in p.index[p >= ALPHA]]:
        weak = f" But with so few recaptures ({recaptures}) the tests could miss a large difference."
        said = f"The pooled estimate may be used: the data do not contradict that {', or that '.join(held)}."
        return said + (weak if recaptures < FEW_RECAPTURES else "")
    if p.empty:
        return "No test could be made, so nothing shows whether the pooled estimate may be used."
    which = "All three tests reject" if len(p) == len(_CONDITIONS) else "Every test that could be made rejects"
    return f"{which}, so the pooled estimate may be biased. Stratify, and use Darroch's estimator."
