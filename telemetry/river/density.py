"""The density of fish along a river, by a kernel that follows the water.

Each fish spreads from its place as heat does along a wire. On an unbranched channel that gives a normal curve. At a
fork it divides equally among the branches, and at a source or a mouth it turns back, so that every fish adds up to
one. The work grows with the water near the fish, and not with the number of fish or the size of the river.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from telemetry.arrays import Floats, Integers
from telemetry.river.arrays import as_channels, as_floats, lightest_links
from telemetry.river.distances import EdgeIndex
from telemetry.river.river import River

_CELLS_PER_BANDWIDTH = 4
_MOST_CELLS = 100_000
_REACH = 5  # bandwidths, beyond which a fish adds nothing that shows
# With this many implicit steps, a lone fish's peak is within 3% of the normal curve's.
_STEPS = 20
_LEAST_KM = 1e-6


class Density(NamedTuple):
    """`cells` are short stretches of the water near the fish: channel, from_rkm, to_rkm and length_km.

    They are in order of channel and rkm. `fish_km` has a row for each, and a column for each set of fish.
    """

    cells: pd.DataFrame
    fish_km: Floats


def river_density(river: River, channel: ArrayLike, rkm: ArrayLike, sets: Integers, bandwidth_km: float) -> Density:
    """`sets` numbers each place's set from 0. All are placed. The bandwidth is the kernel's standard deviation."""
    from scipy.sparse import coo_array, diags_array
    from scipy.sparse.linalg import splu

    edges = river._edges[river._edges["kind"] != "sea"]
    edge, km = EdgeIndex(edges).find(as_channels(channel), as_floats(rkm))
    near = _near(edges, edge, _REACH * bandwidth_km)
    edges, edge = edges.iloc[near], np.searchsorted(near, edge)
    length_km = edges["length_km"].to_numpy()
    cell_km = max(bandwidth_km / _CELLS_PER_BANDWIDTH, length_km.sum() / _MOST_CELLS)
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
