"""Where to divide a mark-recapture experiment into strata: at the greatest chi-square (Kenai sockeye report).

The greatest of many chi-squares is large by chance alone, so its p comes from repeating the whole search on
shuffled fish.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from telemetry.estimators.consistency import ALPHA

# With fewer, a stratum's estimate is biased low.
LEAST_RECAPTURES = 7
_SHUFFLES_AT_ONCE = 500

_Floats = NDArray[np.float64]
_Counts = NDArray[np.int64]


@dataclass(frozen=True)
class Cut:
    """`at` is the least length, or the first day, of the upper stratum. `p` allows for the search."""

    at: float
    statistic: float
    p: float


def length_cuts(recaptured: pd.Series, unmarked: pd.Series, replicates: int = 2000, seed: int = 1) -> list[Cut]:
    """From examined fish counted by length, the best cut; if it is significant, the best on each side, and so on."""
    fish = pd.concat([recaptured, unmarked], axis=1).fillna(0).sort_index()
    # Effective counts have fractions, and only whole fish can be shuffled.
    counts = np.diff(fish.cumsum().round().to_numpy(np.int64), axis=0, prepend=0)
    occupied = counts.any(axis=1)
    return _divide(fish.index.to_numpy(float)[occupied], counts[occupied], replicates, np.random.default_rng(seed))


def time_cut(
    marks: ArrayLike, mark_days: ArrayLike, recapture_days: ArrayLike, replicates: int = 2000, seed: int = 1
) -> Cut | None:
    """The day that best divides marks by whether they were recaptured early, late or never. None if no day can.

    `marks` are those put out on days 0, 1, 2 and so on. The others give the days of each recaptured fish.
    """
    daily, marked_on, seen_on = (np.asarray(values, dtype=np.int64) for values in (marks, mark_days, recapture_days))
    if len(daily) < 2 or not 2 * LEAST_RECAPTURES <= len(marked_on) <= daily.sum():
        return None
    seen_on = np.clip(seen_on - travel_days(marked_on, seen_on), 0, len(daily) - 1)
    found = _time_statistics(daily, marked_on[np.newaxis], seen_on)[0]
    if not found.any():
        return None
    rng, day_of_mark = np.random.default_rng(seed), np.repeat(np.arange(len(daily)), daily)
    shuffled = (
        np.array([rng.choice(day_of_mark, len(seen_on), replace=False) for _ in range(size)])
        for size in _batches(replicates)
    )
    chance = [_time_statistics(daily, days, seen_on).max(axis=1) for days in shuffled]
    return _best(np.arange(1, len(daily)), found, chance)


def travel_days(mark_days: ArrayLike, recapture_days: ArrayLike) -> int:
    """The mean, by which the strata of recapture follow those of marking."""
    return round(float(np.mean(np.subtract(recapture_days, mark_days))))


def _divide(lengths: _Floats, counts: _Counts, replicates: int, rng: np.random.Generator) -> list[Cut]:
    recaptured, fish = counts[:, 0], counts.sum(axis=1)
    found = _length_statistics(fish, recaptured[np.newaxis])[0]
    if not found.any():
        return []
    shuffled = (rng.multivariate_hypergeometric(fish, recaptured.sum(), size) for size in _batches(replicates))
    cut = _best(lengths[1:], found, [_length_statistics(fish, drawn).max(axis=1) for drawn in shuffled])
    if cut.p >= ALPHA:
        return [cut]
    sides = lengths < cut.at, lengths >= cut.at
    return [cut, *(more for side in sides for more in _divide(lengths[side], counts[side], replicates, rng))]


def _length_statistics(fish: _Counts, recaptured: _Counts) -> _Floats:
    """A row for each row of `recaptured`, and a column for each cut."""
    small, total = recaptured.cumsum(axis=1)[:, :-1], recaptured[0].sum()
    below = fish.cumsum()[:-1]
    statistics = _chi_square([(small, total), (below - small, fish.sum() - total)], below / max(fish.sum(), 1))
    return np.where(np.minimum(small, total - small) >= LEAST_RECAPTURES, statistics, 0)


def _time_statistics(daily: _Counts, marked_on: _Counts, seen_on: _Counts) -> _Floats:
    """A row for each row of `marked_on`, and a column for each cut."""

    def before(days: _Counts) -> _Counts:
        rows = np.arange(len(days))[:, np.newaxis]
        counts = np.bincount((days + rows * len(daily)).ravel(), minlength=len(days) * len(daily))
        return counts.reshape(len(days), -1).cumsum(axis=1)[:, :-1]

    total, early_marks = len(seen_on), daily.cumsum()[:-1]
    marked_early, seen_early, both = map(before, (marked_on, seen_on[np.newaxis], np.maximum(marked_on, seen_on)))
    outcomes = [
        (both, seen_early),
        (marked_early - both, total - seen_early),
        (early_marks - marked_early, daily.sum() - total),
    ]
    fewest = np.minimum(np.minimum(marked_early, total - marked_early), np.minimum(seen_early, total - seen_early))
    return np.where(fewest >= LEAST_RECAPTURES, _chi_square(outcomes, early_marks / daily.sum()), 0)


def _chi_square(outcomes: list[tuple[_Counts, _Counts | np.int64]], share: _Floats) -> _Floats:
    """Pearson's, of two rows. Each outcome is its fish in the first row, and in both. `share` is the first row's."""
    squares = sum((first - share * both) ** 2 / np.maximum(both, 1) for first, both in outcomes)
    return np.asarray(squares / np.maximum(share * (1 - share), 1e-12))


def _batches(replicates: int) -> list[int]:
    return [min(_SHUFFLES_AT_ONCE, replicates - done) for done in range(0, replicates, _SHUFFLES_AT_ONCE)]


def _best(places: ArrayLike, found: _Floats, chance: list[_Floats]) -> Cut:
    greatest = np.concatenate(chance)
    p = ((greatest >= found.max() * (1 - 1e-9)).sum() + 1) / (len(greatest) + 1)
    return Cut(float(np.asarray(places)[found.argmax()]), float(found.max()), float(p))
