"""Whether either event of a mark-recapture experiment chose fish by size or sex.

The cases are those of Appendix A2 of the Kuskokwim report. M is the fish marked, C those examined, and R those
recaptured. A sample is a frame with each row's `count` of fish, and the `weight` of each of them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import isnan, nan, sqrt

import numpy as np
import pandas as pd

from telemetry.estimators.consistency import ALPHA, FEW_RECAPTURES

UNDECIDED = "undecided"
_FEW_SAMPLED = 100
_NOT_LARGE_P, _LARGE_P = 0.2, 0.3
_CASES = {
    "I": "No selectivity by {0} was found. The run size needs no strata of {0}. Take composition from both events.",
    "II": "The second event was selective by {0}, but not the first. The run size needs no strata of {0}. "
    "Take composition from the marked fish.",
    "III": "The first event was selective by {0}, but not the second. The run size needs no strata of {0}. "
    "Take composition from the examined fish.",
    "IV": "Both events were selective by {0}, so the pooled estimate may be biased. Estimate the run size and "
    "its composition within strata of {0}, and add them up.",
    UNDECIDED: "Compare the pooled estimate with one in strata of {0}, and prefer the second if they differ.",
}


@dataclass(frozen=True)
class Difference:
    """A test of two samples, with the effective size of each."""

    n_first: float
    n_second: float
    statistic: float = nan
    p: float = nan
    note: str = ""


@dataclass(frozen=True)
class Selectivity:
    """`case` is I to IV, or UNDECIDED."""

    tests: dict[str, Difference]
    case: str
    conclusion: str


def effective_size(sample: pd.DataFrame) -> float:
    """Kish's: the size of a simple random sample that is as precise as this weighted one."""
    squares = (sample["count"] * sample["weight"] ** 2).sum()
    return float((sample["count"] * sample["weight"]).sum() ** 2 / squares) if squares else 0.0


def with_trait(sample: pd.DataFrame, trait: str) -> pd.DataFrame:
    return sample[sample[trait].notna() & (sample[trait] != "") & (sample["count"] * sample["weight"] > 0)]


def weighted_counts(sample: pd.DataFrame, trait: str) -> pd.Series:
    return (sample["count"] * sample["weight"]).groupby(sample[trait], observed=True).sum().astype(float)


def selectivity(marked: pd.DataFrame, examined: pd.DataFrame, recaptured: pd.DataFrame, trait: str) -> Selectivity:
    """The three tests of "length" (Kolmogorov-Smirnov) or "sex" (chi-square), and their case."""
    m, c, r = (with_trait(sample, trait) for sample in (marked, examined, recaptured))
    test = _kolmogorov_smirnov if trait == "length" else _chi_square
    pairs = {"M vs R": (m, r), "C vs R": (c, r), "M vs C": (m, c)}
    tests = {name: _difference(*pair, trait, test) for name, pair in pairs.items()}
    case, why = selectivity_case(*tests.values())
    name = "Undecided" if case == UNDECIDED else f"Case {case}"
    return Selectivity(tests, case, " ".join(filter(None, [f"{name}.", why, _CASES[case].format(trait)])))


def selectivity_case(m_r: Difference, c_r: Difference, m_c: Difference) -> tuple[str, str]:
    """The case, and the reasoning where it is not plain from which tests reject."""
    if isnan(m_r.p) or isnan(c_r.p):
        return UNDECIDED, "Not every test could be made."
    second, first, differ = (test.p < ALPHA for test in (m_r, c_r, m_c))
    if first and second:
        return "IV", ""
    if first or second:
        why = "" if differ else "M vs C does not reject, so this rests on one test, and is the cautious reading."
        return ("III" if first else "II"), why
    if differ:
        return _evaluated(m_r, c_r)
    return "I", "The samples are small, so the tests could miss selectivity." if _small(m_r) or _small(c_r) else ""


def _evaluated(m_r: Difference, c_r: Difference) -> tuple[str, str]:
    """Only M vs C rejects. These are the appendix's branches A to D."""
    if not _small(m_r) and not _small(c_r):
        return "I", "Only M vs C rejects, and the samples are large: the difference is too small to matter (A)."
    hinted_m, hinted_c = (_small(test) and test.p <= _NOT_LARGE_P for test in (m_r, c_r))
    clear_m, clear_c = (not _small(test) or test.p >= _LARGE_P for test in (m_r, c_r))
    why = "Only M vs C rejects, but {} had too few fish to show it, and this is the cautious reading ({})."
    if hinted_m and hinted_c:
        return "IV", why.format("M vs R and C vs R", "D")
    if hinted_m and clear_c:
        return "II", why.format("M vs R", "B")
    if hinted_c and clear_m:
        return "III", why.format("C vs R", "C")
    return UNDECIDED, "M and C differ, but the samples are too small to tell which event was selective."


def _small(against_recaptures: Difference) -> bool:
    return round(against_recaptures.n_first) < _FEW_SAMPLED or round(against_recaptures.n_second) < FEW_RECAPTURES


def _difference(
    one: pd.DataFrame, other: pd.DataFrame, trait: str, test: Callable[[pd.DataFrame, float, float], Difference]
) -> Difference:
    sizes = effective_size(one), effective_size(other)
    if not all(sizes):
        return Difference(*sizes, note=f"a sample has no fish of known {trait}")
    counts = pd.concat([weighted_counts(one, trait), weighted_counts(other, trait)], axis=1).fillna(0).sort_index()
    return test(counts / counts.sum(), *sizes)


def _kolmogorov_smirnov(shares: pd.DataFrame, n_first: float, n_second: float) -> Difference:
    from scipy.special import kolmogorov

    d = float(np.abs(np.diff(shares.cumsum().to_numpy())).max())
    return Difference(n_first, n_second, d, float(kolmogorov(d / sqrt(1 / n_first + 1 / n_second))))


def _chi_square(shares: pd.DataFrame, n_first: float, n_second: float) -> Difference:
    from scipy.stats import chi2_contingency

    if len(shares) < 2:
        return Difference(n_first, n_second, note="the fish are all of one sex")
    statistic, p, _, expected = chi2_contingency(shares.to_numpy() * [n_first, n_second], correction=False)
    note = "p is rough: an expected count is under 5" if expected.min() < 5 else ""
    return Difference(n_first, n_second, float(statistic), float(p), note)
