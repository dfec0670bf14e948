"""Summaries of samples, and tests of whether groups differ: in their values, or in a table of counts."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import log, nan, sqrt

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from telemetry.arrays import Floats, Integers

_TOO_SMALL = "a test needs fish in at least two rows and two columns"
# The effort spent on an exact p grows with that allowed for a random one.
_LISTED_PER_REPLICATE = 100
# Merging like partial tables seldom saves more than this factor.
_MOST_SAVING = 10_000
_DRAWS_AT_ONCE = 2000
# Tables whose log probabilities differ by less are equally likely.
_TIE = 1e-7

# Below this, a statistic's reference distribution is only a rough guide.
_SMALL_GROUP = 5
_ONE_GROUP = "fewer than two groups have values"


@dataclass(frozen=True)
class Independence:
    """The result of one test on a table of counts.

    What it does not give is NaN, and `note` says why, or what to beware of.
    """

    test: str
    statistic: float = nan
    df: float = nan
    p: float = nan
    note: str = ""


def chi_square(counts: ArrayLike) -> Independence:
    """Pearson's test, with no continuity correction. Empty rows and columns are left out."""
    from scipy.stats import chi2_contingency

    table = _occupied(counts)
    if min(table.shape) < 2:
        return Independence("chi-square", note=_TOO_SMALL)
    statistic, p, df, expected = chi2_contingency(table.astype(float), correction=False)
    # Cochran's rule.
    small, note = int((expected < 5).sum()), ""
    if small > expected.size / 5 or expected.min() < 1:
        note = f"{small} of {expected.size} expected counts are under 5: use Fisher's test"
    return Independence("chi-square", float(statistic), df, float(p), note)


def fisher(counts: ArrayLike, replicates: int = 20_000, seed: int = 1) -> Independence:
    """Fisher's test: the chance of a table with these margins that is no likelier than this one.

    It is exact if the tables are few enough to list, and otherwise from `replicates` random ones. `test` says which.
    """
    table = _occupied(counts)
    if min(table.shape) < 2:
        return Independence("Fisher", note=_TOO_SMALL)
    if (p := _exact_p(table, replicates * _LISTED_PER_REPLICATE)) is not None:
        return Independence("Fisher, exact", p=p)
    rarer = _rarer_draws(table, replicates, np.random.default_rng(seed))
    note = f"from {replicates:,} random tables" + ("" if rarer else "; p may be far smaller")
    return Independence("Fisher, Monte Carlo", p=(rarer + 1) / (replicates + 1), note=note)


def both_tests(counts: ArrayLike, replicates: int = 20_000, seed: int = 1) -> pd.DataFrame:
    """The chi-square test and Fisher's, with a row for each: test, statistic, df, p, note."""
    return pd.DataFrame([chi_square(counts), fisher(counts, replicates, seed)]).astype({"df": "Int64"})


def _occupied(counts: ArrayLike) -> Integers:
    table = np.asarray(counts, dtype=np.int64)
    return table[np.ix_(table.any(axis=1), table.any(axis=0))]


def _log_factorial(counts: ArrayLike) -> Floats:
    from scipy.special import gammaln

    return np.asarray(gammaln(np.asarray(counts) + 1))


def _exact_p(table: Integers, most: int) -> float | None:
    """Fisher's exact p, by listing tables column by column. None if that takes over `most` partial tables at once.

    A partial table is what is `left` of each row's total, its `rarity` (the sum of the log factorials of its cells),
    and the number of `ways` to reach it.
    """
    if _log_table_count(table) > log(most * _MOST_SAVING):
        return None
    table = table.T if table.shape[0] > table.shape[1] else table
    rows, columns = table.sum(axis=1), np.sort(table.sum(axis=0))
    left, rarity, ways = rows[np.newaxis], np.zeros(1), np.ones(1)
    for number, total in enumerate(columns[:-1]):
        if number:
            left, rarity, ways = _merged(left, rarity, ways)
        if (filled := _fill_column(left, total, most)) is None:
            return None
        parent, cells = filled
        left, rarity, ways = left[parent] - cells, rarity[parent] + _log_factorial(cells).sum(axis=1), ways[parent]
    rarity = rarity + _log_factorial(left).sum(axis=1)
    chance = ways * np.exp(rarity.min() - rarity)
    return min(float(chance[rarity >= _log_factorial(table).sum() - _TIE].sum() / chance.sum()), 1.0)


def _log_table_count(table: Integers) -> float:
    """Good's approximation to the number of tables with these margins."""

    def shared_out(fish: ArrayLike, cells: int) -> float:
        return float(np.sum(_log_factorial(np.add(fish, cells - 1)) - _log_factorial(fish) - _log_factorial(cells - 1)))

    rows, columns = table.shape
    margins = shared_out(table.sum(axis=1), columns) + shared_out(table.sum(axis=0), rows)
    return margins - shared_out(table.sum(), table.size)


def _fill_column(left: Integers, total: int, most: int) -> tuple[Integers, Integers] | None:
    """Every way to take `total` fish from each partial table: which table, and the cells."""
    parent, wanted = np.arange(len(left)), np.full(len(left), total)
    cells: list[Integers] = []
    for row in range(left.shape[1]):
        least = np.maximum(wanted - left[:, row + 1 :].sum(axis=1)[parent], 0)
        choices = np.minimum(wanted, left[parent, row]) - least + 1
        if choices.sum() > most:
            return None
        each = np.repeat(np.arange(len(parent)), choices)
        taken = np.arange(len(each)) - (choices.cumsum() - choices - least)[each]
        parent, wanted, cells = parent[each], wanted[each] - taken, [*(cell[each] for cell in cells), taken]
    return parent, np.column_stack(cells)


def _merged(left: Integers, rarity: Floats, ways: Floats) -> tuple[Integers, Floats, Floats]:
    """Merge the partial tables that differ only in the order of their rows, since they are completed alike."""
    left = np.sort(left, axis=1)
    keys = np.column_stack([left, np.round(rarity * 1e10)])
    order = np.lexsort(keys.T)
    starts = np.flatnonzero(np.r_[True, np.diff(keys[order], axis=0).any(axis=1)])
    # Only the ratios matter, and the counts themselves could overflow.
    return left[order[starts]], rarity[order[starts]], np.add.reduceat(ways[order], starts) / ways.max()


def _rarer_draws(table: Integers, replicates: int, rng: np.random.Generator) -> int:
    """How many of `replicates` random tables with these margins are no likelier than this one."""
    from scipy.stats import random_table

    tables, observed, rarer = random_table(table.sum(axis=1), table.sum(axis=0)), _log_factorial(table).sum(), 0
    for done in range(0, replicates, _DRAWS_AT_ONCE):
        drawn = tables.rvs(min(_DRAWS_AT_ONCE, replicates - done), random_state=rng)
        rarer += int((_log_factorial(drawn).sum(axis=(1, 2)) >= observed - _TIE).sum())
    return rarer


@dataclass(frozen=True)
class Summary:
    """A sample's size, mean and quartiles. Whatever it is too small for is NaN, and `note` says why."""

    n: int
    mean: float = nan
    se: float = nan
    min: float = nan
    q1: float = nan
    median: float = nan
    q3: float = nan
    max: float = nan
    note: str = ""


@dataclass(frozen=True)
class Comparison:
    """A test between groups. Only F has a `df_within`."""

    test: str
    n: int
    statistic: float = nan
    df: int | None = None
    df_within: int | None = None
    p: float = nan
    note: str = ""


def summarise(values: ArrayLike) -> Summary:
    """Summarise values, leaving out blanks. Quartiles are interpolated, as by Excel's QUARTILE and R's quantile."""
    sample = _known(values)
    if not sample.size:
        return Summary(0, note="no values")
    low, q1, median, q3, high = np.quantile(sample, [0, 0.25, 0.5, 0.75, 1]).tolist()
    if sample.size == 1:
        return Summary(1, median, min=low, median=median, max=high, note="one value has no spread")
    se = float(sample.std(ddof=1)) / sqrt(sample.size)
    return Summary(sample.size, float(sample.mean()), se, low, q1, median, q3, high)


def compare(samples: Sequence[ArrayLike]) -> list[Comparison]:
    """One-way ANOVA, and the Kruskal-Wallis test. Blanks and empty groups are left out."""
    groups = [sample for sample in map(_known, samples) if sample.size]
    means, sds = [group.mean() for group in groups], [group.std(ddof=min(group.size - 1, 1)) for group in groups]
    return [anova([group.size for group in groups], means, sds), _kruskal_wallis(groups)]


def anova(sizes: ArrayLike, means: ArrayLike, sds: ArrayLike) -> Comparison:
    """One-way ANOVA from each group's size, mean and standard deviation. A group of one needs no deviation."""
    n, mean, sd = (np.asarray(column, dtype=float) for column in (sizes, means, sds))
    total, df = int(n.sum()), n.size - 1
    if why := _too_few(n):
        return Comparison("ANOVA", total, note=why)
    df_within = total - n.size
    within = float(((n - 1) * sd**2)[n > 1].sum()) / df_within
    # Equal values can differ by rounding, which would make F enormous.
    if sqrt(within) <= 1e-12 * np.abs(mean).max():
        return Comparison("ANOVA", total, note="the values do not vary within groups")
    from scipy.special import fdtrc

    f = float((n * (mean - np.average(mean, weights=n)) ** 2).sum()) / df / within
    return Comparison("ANOVA", total, f, df, df_within, float(fdtrc(df, df_within, f)), _caution(n))


def _kruskal_wallis(groups: list[Floats]) -> Comparison:
    n = np.array([group.size for group in groups], dtype=float)
    if why := _too_few(n) or ("" if np.ptp(np.concatenate(groups)) else "the values are all equal"):
        return Comparison("Kruskal-Wallis", int(n.sum()), note=why)
    from scipy.stats import kruskal

    h, p = kruskal(*groups)
    # Rounding can put H just below zero, where it has no p.
    h, p = (float(h), float(p)) if h > 0 else (0.0, 1.0)
    return Comparison("Kruskal-Wallis", int(n.sum()), h, n.size - 1, p=p, note=_caution(n))


def _too_few(sizes: Floats) -> str:
    return _ONE_GROUP if sizes.size < 2 else "no group has two values" if sizes.max() < 2 else ""


def _caution(sizes: Floats) -> str:
    return f"p is rough: a group has under {_SMALL_GROUP} values" if sizes.min() < _SMALL_GROUP else ""


def _known(values: ArrayLike) -> Floats:
    sample = np.asarray(values, dtype=float)
    return np.asarray(sample[~np.isnan(sample)])
