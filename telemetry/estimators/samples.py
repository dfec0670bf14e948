"""The summary of a sample of values, and tests of whether several samples differ."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import nan, sqrt

import numpy as np
from numpy.typing import ArrayLike

from telemetry.arrays import Floats

# Below this, a statistic's reference distribution is only a rough guide.
_SMALL_GROUP = 5
_ONE_GROUP = "fewer than two groups have values"


@dataclass(frozen=True)
class Summary:
    """Whatever the sample is too small for is NaN, and `note` says why."""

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
    """Blanks are left out. Quartiles are interpolated, as by Excel's QUARTILE and R's quantile."""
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
