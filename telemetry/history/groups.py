"""Sums and extremes over runs of neighbouring rows, for tables that are already sorted.

A run of the demo takes some 2,400 of these. Each costs pandas' groupby at least 0.8 ms more, so this saves a fifth of a
rerun of `telemetry fates`.
"""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from telemetry.arrays import Floats, Integers, Mask

Columns = dict[str, NDArray[Any]]

_BATCH_ROWS = 500_000
_LARGEST_KEY = 2**62
_WIDER_THAN_ANY_TIME_S = 1e11


def changes(*keys: ArrayLike) -> Mask:
    """True on each row where any key differs from the row before, and on the first row."""
    arrays = [np.asarray(key) for key in keys]
    changed = np.ones(len(arrays[0]), dtype=bool)
    changed[1:] = np.logical_or.reduce([array[1:] != array[:-1] for array in arrays])
    return changed


class Runs:
    """Groups of neighbouring rows, such as each fish's observations in a table that is sorted by fish.

    `begins` is true on the first row of each run. `first` and `last` are each run's rows, and `of_row` is each row's
    run. A method gives one value a run, unless it says "for each row".
    """

    def __init__(self, begins: Mask) -> None:
        self.first = np.flatnonzero(begins)
        self.last = np.append(self.first[1:], len(begins))[: len(self.first)] - 1
        self.of_row = np.cumsum(begins) - 1

    def sum(self, values: ArrayLike) -> NDArray[Any]:
        array = np.asarray(values)
        return np.add.reduceat(array.astype(np.int64) if array.dtype == bool else array, self.first)

    def min(self, values: ArrayLike, where: ArrayLike = True) -> Floats:
        """The least of each run's values `where` a row qualifies; NaN if none does."""
        return np.fmin.reduceat(_or_nan(values, where), self.first)

    def max(self, values: ArrayLike, where: ArrayLike = True) -> Floats:
        return np.fmax.reduceat(_or_nan(values, where), self.first)

    def first_row(self, where: ArrayLike) -> Integers:
        """The first row of each run that qualifies, or -1."""
        return _rows(self.min(np.arange(len(self.of_row)), where))

    def last_row(self, where: ArrayLike) -> Integers:
        return _rows(self.max(np.arange(len(self.of_row)), where))

    def strongest(self, signal: ArrayLike) -> Mask:
        """For each row, whether no other in its run has a stronger signal."""
        strength = np.nan_to_num(np.asarray(signal), nan=-np.inf)
        return np.asarray(strength == self.max(strength)[self.of_row])

    def peak_row(self, signal: ArrayLike, time: ArrayLike) -> Integers:
        """The row with the strongest signal, and the earliest of equals."""
        strongest = self.strongest(signal)
        return self.first_row(strongest & (np.asarray(time) == self.min(time, strongest)[self.of_row]))

    def previous_row(self, where: ArrayLike) -> Integers:
        """For each row, the nearest earlier row of its run that qualifies, or -1."""
        rows = np.arange(len(self.of_row))
        nearest = np.append(-1, np.maximum.accumulate(np.where(where, rows, -1)))[:-1]
        return np.where(nearest >= self.first[self.of_row], nearest, -1)

    def next_row(self, where: ArrayLike) -> Integers:
        rows = np.arange(len(self.of_row))
        nearest = np.append(np.minimum.accumulate(np.where(where, rows, len(rows))[::-1])[::-1], len(rows))[1:]
        return np.where(nearest <= self.last[self.of_row], nearest, -1)


def at(values: ArrayLike, rows: Integers, blank: object = np.nan) -> NDArray[Any]:
    """The values on these rows, and `blank` for a row of -1."""
    array = np.asarray(values)
    return np.append(array, np.array([blank], dtype=object if array.dtype == object else None))[rows]


def spans(first: Integers, counts: Integers) -> tuple[Integers, Integers]:
    """Every row of every span, beside the number of its span."""
    which = np.repeat(np.arange(len(counts)), counts)
    return which, first[which] + np.arange(len(which)) - (np.cumsum(counts) - counts)[which]


def group_numbers(*keys: ArrayLike) -> Integers:
    """A number for each row, shared by the rows that agree in every key. Groups are numbered as they first appear."""
    combined, size = np.zeros(len(np.asarray(keys[0])), dtype=np.int64), 1
    for key in map(np.asarray, keys):
        low, high = int(key.min(initial=0)), int(key.max(initial=0))
        if size * (high - low + 1) > _LARGEST_KEY:
            (combined, seen), (key, distinct) = pd.factorize(combined), pd.factorize(key)
            size, low, high = len(seen), 0, len(distinct)
        if high > low:
            combined, size = combined * (high - low + 1) + (key.astype(np.int64) - low), size * (high - low + 1)
    return np.asarray(pd.factorize(combined)[0], dtype=np.int64)


def group_time_key(group: ArrayLike, seconds: ArrayLike) -> Floats:
    """One number that sorts by group and then by time, so that one binary search serves every group at once."""
    return np.asarray(np.asarray(group) * _WIDER_THAN_ANY_TIME_S + np.asarray(seconds), dtype=float)


def sum_of_others(values: ArrayLike, among: ArrayLike, own: ArrayLike) -> Floats:
    """For each row, the sum of the values of the rows that share its `among`, less those that also share its `own`."""
    whole, part, weights = group_numbers(among), group_numbers(among, own), np.asarray(values, float)
    return np.asarray(np.bincount(whole, weights)[whole] - np.bincount(part, weights)[part], float)


def in_group_order(group: Integers) -> tuple[Integers, Runs]:
    """The order that brings each group's rows together, and the runs that they then make."""
    # Small keys are sorted by counting, which is several times quicker.
    order = np.argsort(group.astype(np.min_scalar_type(group.max(initial=0))), kind="stable")
    return order, Runs(changes(group[order]))


def in_batches(group: Integers, weight: Integers) -> list[Integers]:
    """Rows in batches that divide no group, and weigh about half a million each. There is always one batch."""
    which = np.unique(group, return_inverse=True)[1]
    batch = (np.cumsum(np.bincount(which, weight)) // _BATCH_ROWS)[which]
    return [np.flatnonzero(batch == number) for number in np.unique(batch)] or [which]


def _or_nan(values: ArrayLike, where: ArrayLike) -> Floats:
    return np.asarray(values, dtype=float) if where is True else np.where(where, values, np.nan)


def _rows(positions: Floats) -> Integers:
    return np.nan_to_num(positions, nan=-1).astype(np.int64)
