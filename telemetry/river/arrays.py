"""Array routines for the trees, groups and ranges that the river's code works with."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from telemetry.arrays import Floats, Integers, Mask


def as_floats(values: ArrayLike) -> Floats:
    """Numbers from a scalar, list, array or Series, with NaN for whatever is missing."""
    if hasattr(values, "to_numpy"):
        values = values.to_numpy(dtype=float, na_value=np.nan)
    return np.asarray(values, dtype=float)


def as_channels(values: ArrayLike) -> Integers:
    """Channel numbers, with -1 for whatever is missing."""
    numbers = np.asarray(values)
    if numbers.dtype.kind != "i":
        numbers = np.nan_to_num(as_floats(values), nan=-1)
    return numbers.astype(np.int64, copy=False)


def sort_keys(channel: ArrayLike, rkm: ArrayLike) -> NDArray[np.complex128]:
    """Places as complex numbers, which sort by channel and then by rkm."""
    keys = np.array(channel, dtype=complex)
    keys.imag = rkm
    return keys


def last_at_or_before(rising: Floats, values: Floats) -> Integers:
    """For each value, the index of the last item of a sorted array that does not exceed it."""
    # Searching in order keeps a large array in the processor's cache, which more than pays for the sort.
    order = np.argsort(values, axis=None)
    found = np.empty(values.size, dtype=np.int64)
    found[order] = np.searchsorted(rising, values.ravel()[order], side="right") - 1
    return found.reshape(values.shape)


def ranges(first: Integers, last: Integers) -> tuple[Integers, Integers]:
    """Every number from each `first` to its `last`, up or down, and the range that each is in."""
    count = np.abs(last - first) + 1
    owner = np.repeat(np.arange(len(first)), count)
    step = np.arange(count.sum()) - (np.cumsum(count) - count)[owner]
    return first[owner] + step * np.sign(last - first)[owner], owner


def groups(count: int, a: Integers, b: Integers) -> Integers:
    """For each of `count` items, the lowest item that a chain of (a, b) pairs links it to."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    _, group = connected_components(coo_array((np.ones(len(a), dtype=bool), (a, b)), (count, count)), directed=False)
    return np.asarray(np.unique(group, return_index=True)[1][group], dtype=np.int64)


def needed_links(a: Integers, b: Integers) -> Mask:
    """Which (a, b) pairs link two items that no chain of earlier pairs links."""
    from scipy.sparse.csgraph import minimum_spanning_tree

    needed = np.zeros(len(a), dtype=bool)
    if len(a):
        turns = lightest_links(int(max(a.max(), b.max())) + 1, a, b, np.arange(1, len(a) + 1, dtype=np.float64))
        needed[minimum_spanning_tree(turns).data.astype(int) - 1] = True
    return needed


def lightest_links(count: int, a: Integers, b: Integers, weight: Floats) -> Any:
    """A sparse matrix for scipy's undirected graph routines, with the lightest of the links between each pair."""
    from scipy.sparse import csr_array

    low, high = np.minimum(a, b), np.maximum(a, b)
    order = np.argsort(weight, kind="stable")
    kept = order[np.unique((low.astype(np.int64) * count + high)[order], return_index=True)[1]]
    kept = kept[low[kept] != high[kept]]
    # To scipy, a weight of zero is no link.
    return csr_array(
        (weight[kept].clip(1e-12), (low[kept].astype(np.intc), high[kept].astype(np.intc))), (count, count)
    )


def walk_order(parent: Sequence[int], members: Sequence[int]) -> Integers:
    """Each member's turn, or position from 0, in a depth-first walk of a tree that takes the last child first.

    `members` starts with the root and lists parents before their children.
    """
    size = [1] * len(parent)
    for member in reversed(members[1:]):
        size[parent[member]] += size[member]
    turn, end = [0] * len(parent), size[:]
    for member in members[1:]:
        end[member] = end[parent[member]]
        turn[member] = end[parent[member]] = end[member] - size[member]
    return np.array(turn, dtype=np.int64)


class RangeMinimum:
    """The least value in any stretch of an array, in constant time (a sparse table).

    Over a tree in `walk_order`, it finds where the ways from two members to the root meet.
    """

    def __init__(self, values: NDArray[Any]) -> None:
        count = len(values)
        # Row 0 answers for empty stretches; row k holds the least of the 2**(k-1) values after each turn.
        table = np.full((count.bit_length() + 1, count), np.inf)
        table[1, :-1] = values[1:]
        for row in range(2, len(table)):
            half = 2 ** (row - 2)
            table[row, :-half] = np.minimum(table[row - 1, :-half], table[row - 1, half:])
        row_by_length = np.frexp(np.arange(count))[1].astype(np.int64)
        self._table = table.ravel()
        self._from_start = row_by_length * count
        self._from_end = self._from_start - 2**row_by_length // 2

    def between(self, a: Integers, b: Integers) -> Floats:
        """The least value after the lower index, up to and including the higher; infinite if they are equal."""
        start, end = np.minimum(a, b), np.maximum(a, b)
        length = end - start
        least: Floats = np.minimum(
            self._table[self._from_start[length] + start], self._table[self._from_end[length] + end]
        )
        return least
