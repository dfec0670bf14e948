"""Tests of a mark-recapture experiment's assumptions, and where to divide it if they fail.

Consistency is whether one Petersen estimate can stand for all of a stratified experiment (Seber 1982).

Selectivity is whether either event chose fish by size or sex. The cases are those of Appendix A2 of the Kuskokwim
report. M is the fish marked, C those examined, and R those recaptured. A sample is a frame with each row's `count` of
fish, and the `weight` of each of them.

Strata are cut at the greatest chi-square, as in the Kenai sockeye report. The greatest of many is large by chance
alone, so its p comes from repeating the whole search on shuffled fish.
"""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from math import isnan, nan, sqrt
from typing import SupportsFloat

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from telemetry.arrays import Floats, Integers
from telemetry.estimators.comparisons import Independence, chi_square, fisher
from telemetry.estimators.mark_recapture.chapman import LEAST_RECAPTURES

ALPHA = 0.05
FEW_RECAPTURES = 30
MIXING, EQUAL_PROPORTIONS, COMPLETE_MIXING = "I. mixing", "II. equal proportions", "III. complete mixing"
_CONDITIONS = {
    MIXING: "marked fish mixed between the events",
    EQUAL_PROPORTIONS: "every fish had the same chance of being marked",
    COMPLETE_MIXING: "every marked fish had the same chance of recapture",
}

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

_SHUFFLES_AT_ONCE = 500

_Outcome = tuple[Integers, Integers | np.int64 | int]


def consistency_test(totals: ArrayLike, recaptured: ArrayLike, replicates: int = 2000, seed: int = 1) -> Independence:
    """Test whether strata, of `totals` fish each, have like shares of recaptures. Counts must be as observed.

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
    """Whether the pooled estimate may be used, in words, from each test's least p."""
    if held := [_CONDITIONS[test] for test in p.index[p >= ALPHA]]:
        weak = f" But with so few recaptures ({recaptures}) the tests could miss a large difference."
        said = f"The pooled estimate may be used: the data do not contradict that {', or that '.join(held)}."
        return said + (weak if recaptures < FEW_RECAPTURES else "")
    if p.empty:
        return "No test could be made, so nothing shows whether the pooled estimate may be used."
    which = "All three tests reject" if len(p) == len(_CONDITIONS) else "Every test that could be made rejects"
    return f"{which}, so the pooled estimate may be biased. Stratify, and use Darroch's estimator."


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
    """The tests of selectivity for one trait, and what they imply. `case` is I to IV, or UNDECIDED."""

    tests: dict[str, Difference]
    case: str
    conclusion: str


def effective_size(sample: pd.DataFrame) -> float:
    """Kish's effective size: that of a simple random sample which is as precise as this weighted one."""
    squares = (sample["count"] * sample["weight"] ** 2).sum()
    return float((sample["count"] * sample["weight"]).sum() ** 2 / squares) if squares else 0.0


def with_trait(sample: pd.DataFrame, trait: str) -> pd.DataFrame:
    """The rows of a sample that stand for some fish, and whose `trait` is known."""
    return sample[sample[trait].notna() & (sample[trait] != "") & (sample["count"] * sample["weight"] > 0)]


def weighted_counts(sample: pd.DataFrame, trait: str) -> pd.Series:
    """The weighted number of fish with each value of `trait`."""
    return (sample["count"] * sample["weight"]).groupby(sample[trait], observed=True).sum().astype(float)


def selectivity(marked: pd.DataFrame, examined: pd.DataFrame, recaptured: pd.DataFrame, trait: str) -> Selectivity:
    """The three tests of "length" (Kolmogorov-Smirnov) or "sex" (chi-square), and their case."""
    m, c, r = (with_trait(sample, trait) for sample in (marked, examined, recaptured))
    test = _kolmogorov_smirnov if trait == "length" else _difference_in_shares
    pairs = {"M vs R": (m, r), "C vs R": (c, r), "M vs C": (m, c)}
    tests = {name: _difference(*pair, trait, test) for name, pair in pairs.items()}
    case, why = selectivity_case(*tests.values())
    name = "Undecided" if case == UNDECIDED else f"Case {case}"
    return Selectivity(tests, case, " ".join(filter(None, [f"{name}.", why, _CASES[case].format(trait)])))


def selectivity_case(m_r: Difference, c_r: Difference, m_c: Difference) -> tuple[str, str]:
    """The case of selectivity that the three tests imply, and the reasoning where that is not plain."""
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
    """The case and its reasoning where only M vs C rejects, by the appendix's branches A to D."""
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
    """Whether a test against the recaptures has too few fish, in either sample, to be relied on."""
    return round(against_recaptures.n_first) < _FEW_SAMPLED or round(against_recaptures.n_second) < FEW_RECAPTURES


def _difference(
    one: pd.DataFrame, other: pd.DataFrame, trait: str, test: Callable[[pd.DataFrame, float, float], Difference]
) -> Difference:
    """Apply `test` to two samples' shares of each value of `trait`, at their effective sizes."""
    sizes = effective_size(one), effective_size(other)
    if not all(sizes):
        return Difference(*sizes, note=f"a sample has no fish of known {trait}")
    counts = pd.concat([weighted_counts(one, trait), weighted_counts(other, trait)], axis=1).fillna(0).sort_index()
    return test(counts / counts.sum(), *sizes)


def _kolmogorov_smirnov(shares: pd.DataFrame, n_first: float, n_second: float) -> Difference:
    from scipy.special import kolmogorov

    d = float(np.abs(np.diff(shares.cumsum().to_numpy())).max())
    return Difference(n_first, n_second, d, float(kolmogorov(d / sqrt(1 / n_first + 1 / n_second))))


def _difference_in_shares(shares: pd.DataFrame, n_first: float, n_second: float) -> Difference:
    from scipy.stats import chi2_contingency

    if len(shares) < 2:
        return Difference(n_first, n_second, note="the fish are all of one sex")
    statistic, p, _, expected = chi2_contingency(shares.to_numpy() * [n_first, n_second], correction=False)
    note = "p is rough: an expected count is under 5" if expected.min() < 5 else ""
    return Difference(n_first, n_second, float(statistic), float(p), note)


@dataclass(frozen=True)
class Cut:
    """A division into two strata. `at` is the least length, or first day, of the upper. `p` allows for the search."""

    at: float
    statistic: float
    p: float


def length_cuts(recaptured: pd.Series, unmarked: pd.Series, replicates: int = 2000, seed: int = 1) -> list[Cut]:
    """Search for cuts between strata of length: the best, then if it is significant the best on each side, and so on.

    `recaptured` and `unmarked` count the examined fish by length. Cuts that are not significant are returned too.
    """
    fish = pd.concat([recaptured, unmarked], axis=1).fillna(0).sort_index()
    # Effective counts have fractions, and only whole fish can be shuffled.
    counts = np.diff(fish.cumsum().round().to_numpy(np.int64), axis=0, prepend=0)
    occupied = counts.any(axis=1)
    return _divide(fish.index.to_numpy(float)[occupied], counts[occupied], replicates, np.random.default_rng(seed))


def time_cut(
    marks: ArrayLike,
    examined: ArrayLike,
    trips: tuple[ArrayLike, ArrayLike],
    replicates: int = 2000,
    seed: int = 1,
    as_kenai: bool = False,
) -> Cut | None:
    """The day on which the chances of recapture and of marking change most. None if no day can be a cut.

    `marks` and `examined` are the fish of days 0, 1, 2 and so on. `trips` are each recaptured fish's days of
    marking and of recapture. The statistic and p are for the chance of recapture.

    `as_kenai` looks only at the marks, and tells their early recaptures from late ones. Since early marks come back
    early wherever the cut is, that can drown the change in the chances, which is what biases the estimate.
    """
    daily, marked_on, seen_on = (np.asarray(values, dtype=np.int64) for values in (marks, *trips))
    if len(daily) < 2 or not 2 * LEAST_RECAPTURES <= len(marked_on) <= daily.sum():
        return None
    lag = travel_days(marked_on, seen_on)
    seen_on, looked_on = (np.clip(days - lag, 0, len(daily) - 1) for days in (seen_on, np.arange(np.size(examined))))
    found = merit = _time_statistics(daily, marked_on[np.newaxis], seen_on, as_kenai)[0]
    if not found.any():
        return None
    if not as_kenai:
        looked = np.bincount(looked_on, np.asarray(examined, dtype=float), len(daily)).round().astype(np.int64)
        merit = (found > 0) * (
            found + _marked_shares(looked, np.bincount(seen_on, minlength=len(daily))[np.newaxis])[0]
        )
    rng, day_of_mark = np.random.default_rng(seed), np.repeat(np.arange(len(daily)), daily)
    shuffled = (
        np.array([rng.choice(day_of_mark, len(seen_on), replace=False) for _ in range(size)])
        for size in _batches(replicates)
    )
    chance = [_time_statistics(daily, days, seen_on, as_kenai).max(axis=1) for days in shuffled]
    return _tested(merit.argmax() + 1, found[merit.argmax()], chance)


def travel_days(mark_days: ArrayLike, recapture_days: ArrayLike) -> int:
    """The mean days from marking to recapture, by which the strata of recapture follow those of marking."""
    return round(float(np.mean(np.subtract(recapture_days, mark_days))))


def _divide(lengths: Floats, counts: Integers, replicates: int, rng: np.random.Generator) -> list[Cut]:
    """The best cut of these lengths and, if it is significant, those within each side.

    `counts` has a row for each length, with its recaptured and its unmarked fish.
    """
    recaptured, fish = counts[:, 0], counts.sum(axis=1)
    found = _marked_shares(fish, recaptured[np.newaxis])[0]
    if not found.any():
        return []
    shuffled = (rng.multivariate_hypergeometric(fish, recaptured.sum(), size) for size in _batches(replicates))
    cut = _tested(
        lengths[found.argmax() + 1], found.max(), [_marked_shares(fish, drawn).max(axis=1) for drawn in shuffled]
    )
    if cut.p >= ALPHA:
        return [cut]
    sides = lengths < cut.at, lengths >= cut.at
    return [cut, *(more for side in sides for more in _divide(lengths[side], counts[side], replicates, rng))]


def _marked_shares(fish: Integers, recaptured: Integers) -> Floats:
    """Chi-square for the marked share on either side of each cut (columns), for each row of `recaptured`."""
    small, total = recaptured.cumsum(axis=1)[:, :-1], recaptured[0].sum()
    below = fish.cumsum()[:-1]
    statistics = _chi_square_of_cut([(small, total), (below - small, fish.sum() - total)], below / max(fish.sum(), 1))
    return np.where(np.minimum(small, total - small) >= LEAST_RECAPTURES, statistics, 0)


def _time_statistics(daily: Integers, marked_on: Integers, seen_on: Integers, as_kenai: bool) -> Floats:
    """Chi-square for the chance of recapture on either side of each cut (columns), for each row of `marked_on`.

    It is 0 for a cut that leaves too few recaptures on one side.
    """

    def before(days: Integers) -> Integers:
        rows = np.arange(len(days))[:, np.newaxis]
        counts = np.bincount((days + rows * len(daily)).ravel(), minlength=len(days) * len(daily))
        return counts.reshape(len(days), -1).cumsum(axis=1)[:, :-1]

    total, early_marks = len(seen_on), daily.cumsum()[:-1]
    marked_early, seen_early, both = map(before, (marked_on, seen_on[np.newaxis], np.maximum(marked_on, seen_on)))
    outcomes: list[_Outcome] = [(early_marks - marked_early, daily.sum() - total)]
    outcomes += [(both, seen_early), (marked_early - both, total - seen_early)] if as_kenai else [(marked_early, total)]
    fewest = np.minimum(np.minimum(marked_early, total - marked_early), np.minimum(seen_early, total - seen_early))
    return np.where(fewest >= LEAST_RECAPTURES, _chi_square_of_cut(outcomes, early_marks / daily.sum()), 0)


def _chi_square_of_cut(outcomes: list[_Outcome], share: Floats) -> Floats:
    """Pearson's chi-square for a table of two rows, the sides of a cut, with a column for each outcome.

    An outcome is given as its fish in the first row, and in both. `share` is the first row's share of all fish.
    """
    squares = sum((first - share * both) ** 2 / np.maximum(both, 1) for first, both in outcomes)
    return np.asarray(squares / np.maximum(share * (1 - share), 1e-12))


def _batches(replicates: int) -> list[int]:
    return [min(_SHUFFLES_AT_ONCE, replicates - done) for done in range(0, replicates, _SHUFFLES_AT_ONCE)]


def _tested(at: SupportsFloat, statistic: float, chance: list[Floats]) -> Cut:
    """The cut with its p, from the greatest statistic of each shuffle in `chance`."""
    greatest = np.concatenate(chance)
    p = ((greatest >= statistic * (1 - 1e-9)).sum() + 1) / (len(greatest) + 1)
    return Cut(float(at), float(statistic), float(p))
