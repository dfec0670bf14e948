"""How fish use a river: the length that their ways cover, and their density along it.

The length counts each stretch once. It needs the edges of each way, so it searches the graph itself, after cutting it
down to the part that the ways could use.

For density, each fish spreads from its place as heat does along a wire. On an unbranched channel that gives a normal
curve. At a fork it divides equally among the branches, and at a source or a mouth it turns back, so that every fish
adds up to one. The work grows with the water near the fish, and not with the number of fish or the size of the river.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from telemetry.arrays import Floats, Integers, Mask
from telemetry.river.arrays import as_channels, as_floats, lightest_links
from telemetry.river.distances import EdgeIndex
from telemetry.river.river import River

_MOST_SEARCH_CELLS = 4_000_000  # of the distances from one batch of searches
# Edges are laid end to end on one axis, with this room between them for places just past a channel's end.
_ROOM_KM = 20.0

_CELLS_PER_BANDWIDTH = 4
_MOST_DENSITY_CELLS = 100_000
_REACH = 5  # bandwidths, beyond which a fish adds nothing that shows
# With this many implicit steps, a lone fish's peak is within 3% of the normal curve's.
_STEPS = 20
_LEAST_KM = 1e-6


def covered_km(river: River, series: ArrayLike, channel: ArrayLike, rkm: ArrayLike) -> Floats:
    """Measure the length of river that each series of places covers, counting each stretch once.

    A series, such as one fish's fixes, covers the shortest way by water from each of its places to the next.

    Parameters
    ----------
    river : River
        The river that the places are on.
    series : array-like of int
        The number of each place's series, from 0. A series's places must be together and in order.
    channel, rkm : array-like
        The places: channel numbers, and km from the river's mouth. All must be placed.

    Returns
    -------
    numpy.ndarray
        The km covered, for each series number from 0 to the highest.
    """
    numbers, channels, rkms = np.asarray(series, dtype=np.int64), as_channels(channel), as_floats(rkm)
    count = numbers.max(initial=-1) + 1
    steps = np.flatnonzero((np.diff(numbers) == 0) & ((np.diff(channels) != 0) | (np.diff(rkms) != 0)))
    if not len(steps):
        return np.zeros(count)
    edge, km = EdgeIndex(river._edges).find(channels, rkms)
    graph = _Graph(river._edges, edge)
    edge, km = graph.edge_of[edge], graph.km_before[edge] + km
    moves = pd.DataFrame({"series": numbers[steps], "a": edge[steps], "b": edge[steps + 1]})
    way_km = river.distance(channels[steps], rkms[steps], channels[steps + 1], rkms[steps + 1])
    moves = moves.assign(a_km=km[steps], b_km=km[steps + 1], way_km=way_km).drop_duplicates()
    parts = pd.concat(graph.stretches(moves)).sort_values(["series", "low"], ignore_index=True)
    reached = parts.groupby("series")["high"].cummax().groupby(parts["series"]).shift()
    fresh_km = (parts["high"] - np.fmax(parts["low"], reached)).clip(lower=0)
    return np.asarray(np.bincount(parts["series"], fresh_km, count).round(9))


class _Graph:
    """The river without its unused dead ends, and with each unbranched run of a channel's edges as one edge.

    `edge_of` gives each of the river's edges its new number, and `km_before` its place along that new edge.
    """

    def __init__(self, edges: pd.DataFrame, used: Integers) -> None:
        ends = pd.factorize(edges[["from_node", "to_node"]].to_numpy().ravel())[0].reshape(-1, 2)
        kept = np.flatnonzero(_between(ends, used))
        ends, channel, length_km = ends[kept], edges["channel"].to_numpy()[kept], edges["length_km"].to_numpy()[kept]
        unbranched = np.bincount(ends.ravel())[ends[1:, 0]] == 2
        goes_on = np.append(False, unbranched & (ends[1:, 0] == ends[:-1, 1]) & (np.diff(channel) == 0))
        first, number = np.flatnonzero(~goes_on), np.cumsum(~goes_on) - 1
        self.edge_of, self.km_before = np.full(len(edges), -1), np.zeros(len(edges))
        before_km = length_km.cumsum() - length_km
        self.edge_of[kept], self.km_before[kept] = number, before_km - before_km[first][number]

        last = np.append(first[1:], len(kept)) - 1
        nodes, distinct = pd.factorize(np.column_stack([ends[first, 0], ends[last, 1]]).ravel())
        self._ends, self._count = nodes.reshape(-1, 2), len(distinct)
        self._length_km = np.add.reduceat(length_km, first)
        self._origin = (self._length_km + _ROOM_KM).cumsum() - self._length_km
        # Of two ways that are equally long, a fish must take the same one both up and down.
        weight = self._length_km + 1e-8 * (1 + np.random.default_rng(0).random(len(first)))
        links = lightest_links(self._count, self._ends[:, 0], self._ends[:, 1], weight)
        self._links, self._by_weight = (links + links.T).tocsr(), np.argsort(weight)
        self._pairs, self._lightest = np.unique(self._pair(*self._ends[self._by_weight].T), return_index=True)

    def stretches(self, moves: pd.DataFrame) -> Iterator[pd.DataFrame]:
        """The `series`, and the `low` and `high` on the axis, of each stretch of each move's shortest way."""
        direct = (moves["a"] == moves["b"]) & ((moves["a_km"] - moves["b_km"]).abs() <= moves["way_km"] + 1e-6)
        yield self._stretch(*(moves[name][direct].to_numpy() for name in ("series", "a", "a_km", "b_km")))
        moves = moves[~direct]
        # A search stops at the longest way of its batch, so short ways go together.
        order = moves.groupby("a")["way_km"].max().rank(method="first") - 1
        for _, batch in moves.groupby(moves["a"].map(order) // max(_MOST_SEARCH_CELLS // (2 * self._count), 1)):
            yield from self._searched(batch)

    def _searched(self, moves: pd.DataFrame) -> Iterator[pd.DataFrame]:
        """Yield the stretches of a batch of moves, by a search of the graph from the ends of their first edges."""
        from scipy.sparse.csgraph import dijkstra

        series, a, b, a_km, b_km = (moves[name].to_numpy() for name in ("series", "a", "b", "a_km", "b_km"))
        row, sources = pd.factorize(self._ends[a].ravel())
        row, limit = row.reshape(-1, 2), moves["way_km"].max() + _ROOM_KM
        km, before = dijkstra(self._links, indices=sources, return_predecessors=True, limit=limit)
        # A way leaves its first edge by one end, and enters its last edge by one end.
        a_ends, b_ends = (self._length_km[edge, None] * [0, 1] for edge in (a, b))
        totals = km[row[:, :, None], self._ends[b][:, None]]
        totals += np.abs(a_ends - a_km[:, None])[:, :, None] + np.abs(b_ends - b_km[:, None])[:, None]
        (a_end, b_end), each = np.divmod(totals.reshape(-1, 4).argmin(axis=1), 2), np.arange(len(moves))
        yield self._stretch(series, a, a_km, a_ends[each, a_end])
        yield self._stretch(series, b, b_km, b_ends[each, b_end])

        series, row, node = np.unique([series, row[each, a_end], self._ends[b, b_end]], axis=1)
        crossed = [np.zeros(0, dtype=np.int64)]
        while (going := before[row, node] >= 0).any():
            series, row, node = series[going], row[going], node[going]
            pair = self._pair(node, node := before[row, node])
            edge = self._by_weight[self._lightest[np.searchsorted(self._pairs, pair)]]
            crossed.append(series * len(self._ends) + edge)
        series, edge = np.divmod(pd.unique(np.concatenate(crossed)), len(self._ends))
        yield self._stretch(series, edge, np.zeros(len(edge)), self._length_km[edge])

    def _pair(self, a: Integers, b: Integers) -> Integers:
        return np.minimum(a, b).astype(np.int64) * self._count + np.maximum(a, b)

    def _stretch(self, series: Integers, edge: Integers, one_km: Floats, other_km: Floats) -> pd.DataFrame:
        low, high = self._origin[edge] + np.sort([one_km, other_km], axis=0)
        return pd.DataFrame({"series": series, "low": low, "high": high})


def _between(ends: Integers, used: Integers) -> Mask:
    """The edges that a way between used ones could take: all but the branches that hold no used edge and no loop."""
    from scipy.sparse.csgraph import breadth_first_order

    count = int(ends.max()) + 1
    links = lightest_links(count, ends[:, 0], ends[:, 1], np.ones(len(ends)))
    parent = breadth_first_order(links, ends[used[0], 0], directed=False)[1]
    in_tree = (parent[ends[:, 0]] == ends[:, 1]) | (parent[ends[:, 1]] == ends[:, 0])
    needed, nodes = np.zeros(count, dtype=bool), np.union1d(ends[used], ends[~in_tree])
    while len(nodes):
        needed[nodes] = True
        nodes = np.unique(parent[nodes])
        nodes = nodes[(nodes >= 0) & ~needed[nodes.clip(0)]]
    return np.asarray(needed[ends].all(axis=1))


class Density(NamedTuple):
    """Fish to the kilometre along a river.

    `cells` are short stretches of the water near the fish: channel, from_rkm, to_rkm and length_km.

    They are in order of channel and rkm. `fish_km` has a row for each, and a column for each set of fish.
    """

    cells: pd.DataFrame
    fish_km: Floats


def river_density(river: River, channel: ArrayLike, rkm: ArrayLike, sets: Integers, bandwidth_km: float) -> Density:
    """Estimate the density of fish along the river, with a kernel that follows the water.

    Parameters
    ----------
    river : River
        The river that the fish are in.
    channel, rkm : array-like
        The place of each fish: its channel number, and km from the river's mouth. All must be placed.
    sets : numpy.ndarray of int
        The number of each fish's set, from 0. Each set gets its own density.
    bandwidth_km : float
        The kernel's standard deviation, in km.

    Returns
    -------
    Density
        `cells`, short stretches of the water near the fish, and `fish_km`, the fish per km with a row for each cell and
        a column for each set.
    """
    from scipy.sparse import coo_array, diags_array
    from scipy.sparse.linalg import splu

    edges = river._edges[river._edges["kind"] != "sea"]
    edge, km = EdgeIndex(edges).find(as_channels(channel), as_floats(rkm))
    near = _near(edges, edge, _REACH * bandwidth_km)
    edges, edge = edges.iloc[near], np.searchsorted(near, edge)
    length_km = edges["length_km"].to_numpy()
    cell_km = max(bandwidth_km / _CELLS_PER_BANDWIDTH, length_km.sum() / _MOST_DENSITY_CELLS)
    parts = np.maximum(np.ceil(length_km / cell_km), 1).astype(np.int64)
    cells, ends = _cells(edges, parts)

    # Each end of a cell holds half of its water. A link that is not drawn passes fish on, and holds none.
    is_drawn, nodes = (cells["channel"] >= 0).to_numpy(), int(ends.max()) + 1
    water_km = np.bincount(ends.ravel(), (cells["length_km"].to_numpy() * is_drawn).repeat(2) / 2, nodes) + 1e-12
    flow = bandwidth_km**2 / (2 * _STEPS) / cells["length_km"].to_numpy().clip(_LEAST_KM)
    exchange = coo_array((flow.repeat(2), (ends.ravel(), ends[:, ::-1].ravel())), (nodes, nodes))
    step = splu((diags_array(water_km + exchange.sum(axis=1)) - exchange).tocsc())

    along = np.clip(km / length_km[edge].clip(_LEAST_KM), 0, 1 - 1e-12) * parts[edge]
    cell, fish = (parts.cumsum() - parts)[edge] + along.astype(np.int64), np.zeros((nodes, sets.max() + 1))
    np.add.at(fish, (ends[cell], sets[:, None]), np.column_stack([1 - along % 1, along % 1]))
    for _ in range(_STEPS):
        fish = step.solve(fish) * water_km[:, None]
    shown = is_drawn & (cells["length_km"] > 0).to_numpy()
    return Density(cells[shown].reset_index(drop=True), (fish / water_km[:, None])[ends[shown]].mean(axis=1))


def _near(edges: pd.DataFrame, used: Integers, km: float) -> Integers:
    """The edges that come within this distance of the used ones."""
    from scipy.sparse.csgraph import dijkstra

    ends = _ends(edges)
    links = lightest_links(int(ends.max()) + 1, ends[:, 0], ends[:, 1], edges["length_km"].to_numpy())
    away_km = dijkstra(links, directed=False, indices=np.unique(ends[used]), min_only=True, limit=km)
    return np.flatnonzero(np.isfinite(away_km[ends]).any(axis=1))


def _cells(edges: pd.DataFrame, parts: Integers) -> tuple[pd.DataFrame, Integers]:
    """Each edge cut into equal parts, and the nodes at the two ends of each part."""
    edge = np.repeat(np.arange(len(edges)), parts)
    turn, of = np.arange(len(edge)) - (parts.cumsum() - parts)[edge], parts[edge]
    low, high, length_km = (edges[name].to_numpy()[edge] for name in ("from_rkm", "to_rkm", "length_km"))
    cells = pd.DataFrame(
        {
            "channel": edges["channel"].to_numpy()[edge],
            "from_rkm": low + (high - low) * turn / of,
            "to_rkm": low + (high - low) * (turn + 1) / of,
            "length_km": length_km / of,
        }
    )
    ends = _ends(edges)[edge]
    upper = ends.max() + np.cumsum(turn < of - 1)
    lower = np.where(turn == 0, ends[:, 0], np.roll(upper, 1))
    return cells, np.column_stack([lower, np.where(turn == of - 1, ends[:, 1], upper)])


def _ends(edges: pd.DataFrame) -> Integers:
    return np.asarray(pd.factorize(edges[["from_node", "to_node"]].to_numpy().ravel())[0].reshape(-1, 2))
