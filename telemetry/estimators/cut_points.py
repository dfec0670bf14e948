"""Where to divide a mark-recapture experiment into strata: at the greatest chi-square (Kenai sockeye report).

The greatest of many chi-squares is large by chance alone, so its p comes from repeating the whole search on
shuffled fish.
"""

from dataclasses import dataclass
from typing import SupportsFloat

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from telemetry.arrays import Floats, Integers
from telemetry.estimators.consistency import ALPHA

# With fewer, a stratum's estimate is biased low.
LEAST_RECAPTURES = 7
_SHUFFLES_AT_ONCE = 500

_Floats = Floats
_Counts = Integers
_Outcome = tuple[_Counts, _Counts | np.int64 | int]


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
    """The mean, by which the strata of recapture follow those of marking."""
    return round(float(np.mean(np.subtract(recapture_days, mark_days))))


def _divide(lengths: _Floats, counts: _Counts, replicates: int, rng: np.random.Generator) -> list[Cut]:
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


def _marked_shares(fish: _Counts, recaptured: _Counts) -> _Floats:
    """Chi-square for the marked share on either side of each cut (columns), for each row of `recaptured`."""
    small, total = recaptured.cumsum(axis=1)[:, :-1], recaptured[0].sum()
    below = fish.cumsum()[:-1]
    statistics = _chi_square([(small, total), (below - small, fish.sum() - total)], below / max(fish.sum(), 1))
    return np.where(np.minimum(small, total - small) >= LEAST_RECAPTURES, statistics, 0)


def _time_statistics(daily: _Counts, marked_on: _Counts, seen_on: _Counts, as_kenai: bool) -> _Floats:
    """A row for each row of `marked_on`, and a column for each cut."""

    def before(days: _Counts) -> _Counts:
        rows = np.arange(len(days))[:, np.newaxis]
        counts = np.bincount((days + rows * len(daily)).ravel(), minlength=len(days) * len(daily))
        return counts.reshape(len(days), -1).cumsum(axis=1)[:, :-1]

    total, early_marks = len(seen_on), daily.cumsum()[:-1]
    marked_early, seen_early, both = map(before, (marked_on, seen_on[np.newaxis], np.maximum(marked_on, seen_on)))
    outcomes: list[_Outcome] = [(early_marks - marked_early, daily.sum() - total)]
    outcomes += [(both, seen_early), (marked_early - both, total - seen_early)] if as_kenai else [(marked_early, total)]
    fewest = np.minimum(np.minimum(marked_early, total - marked_early), np.minimum(seen_early, total - seen_early))
    return np.where(fewest >= LEAST_RECAPTURES, _chi_square(outcomes, early_marks / daily.sum()), 0)


def _chi_square(outcomes: list[_Outcome], share: _Floats) -> _Floats:
    """Pearson's, of two rows. Each outcome is its fish in the first row, and in both. `share` is the first row's."""
    squares = sum((first - share * both) ** 2 / np.maximum(both, 1) for first, both in outcomes)
    return np.asarray(squares / np.maximum(share * (1 - share), 1e-12))


def _batches(replicates: int) -> list[int]:
    return [min(_SHUFFLES_AT_ONCE, replicates - done) for done in range(0, replicates, _SHUFFLES_AT_ONCE)]


def _tested(at: SupportsFloat, statistic: float, chance: list[_Floats]) -> Cut:
    greatest = np.concatenate(chance)
    p = ((greatest >= statistic * (1 - 1e-9)).sum() + 1) / (len(greatest) + 1)
    return Cut(float(at), float(statistic), float(p))
