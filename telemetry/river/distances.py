"""The river as a graph, and the shortest ways through it.

A search of the graph for each pair of places would take hours on a season's millions of pairs. So networkx divides the
graph into blocks, each a single edge or a tangle of loops, and the blocks form a tree that arrays can climb.
"""

from collections.abc import Hashable, Iterator, Sequence
from itertools import combinations, count, pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from telemetry.arrays import Floats, Integers, Mask
from telemetry.river.arrays import RangeMinimum, lightest_links, sort_keys, walk_order
from telemetry.river.locating import distance_m

if TYPE_CHECKING:
    import networkx as nx

# A table of edges lists each channel's going upstream, in order of channel, and then the links, whose channel is -1.
EDGE_COLUMNS = ["channel", "from_rkm", "to_rkm", "from_node", "to_node", "length_km", "kind"]
SAME_KM = 1e-6

Link = tuple[int, int, float, str]  # two nodes, the km between them, and the kind of edge
Places = tuple[Integers, Floats]

_MOST_KEPT = 20_000_000  # distances within blocks, of 8 bytes each
_SMALL_BLOCK = 64  # nodes
_PRUNINGS = 30


def link_table(links: list[Link]) -> pd.DataFrame:
    types = {"from_node": "int64", "to_node": "int64", "length_km": float, "kind": "str"}
    table = pd.DataFrame(links, columns=list(types)).astype(types)
    return table.assign(channel=-1, from_rkm=np.nan, to_rkm=np.nan)[EDGE_COLUMNS]


def tree_edges(channels: pd.DataFrame) -> pd.DataFrame:
    """The edges of channels that form a tree, each cut where its tributaries join. Parents must come first."""
    stops = {row.Index: {row.mouth_rkm, row.top_rkm} for row in channels.itertuples()}
    for row in channels[channels["parent"] >= 0].itertuples():
        stops[row.parent].add(row.mouth_rkm)
    nodes: dict[tuple[int, float], int] = {}
    new, rows = count(), []
    for row in channels.itertuples():
        own = sorted(stops[row.Index])
        for rkm in own:
            is_confluence = row.parent >= 0 and rkm == row.mouth_rkm
            nodes[row.Index, rkm] = nodes[row.parent, rkm] if is_confluence else next(new)
        for low, high in list(pairwise(own)) or [(own[0], own[0])]:
            rows.append((row.Index, low, high, nodes[row.Index, low], nodes[row.Index, high], high - low, "channel"))
    return pd.DataFrame(rows, columns=EDGE_COLUMNS)


def sea_links(mouths: list[int], points: Floats) -> Iterator[Link]:
    """Yield a link by sea between each two mouths: the straight line, or 0 km if one has no coordinates."""
    for a, b in combinations(range(len(mouths)), 2):
        if mouths[a] != mouths[b]:
            is_drawn = np.isfinite(points[[a, b]]).all()
            yield mouths[a], mouths[b], distance_m(points[[a]], points[[b]])[0] / 1000 if is_drawn else 0.0, "sea"


def as_graph(
    from_node: Sequence[Hashable], to_node: Sequence[Hashable], edges: pd.DataFrame, nodes: pd.DataFrame
) -> "nx.MultiGraph":
    """A graph whose edges and nodes have the columns of these tables as attributes."""
    import networkx as nx

    graph = nx.MultiGraph()
    graph.add_nodes_from(zip(nodes.index.tolist(), nodes.to_dict("records"), strict=True))
    graph.add_edges_from(zip(from_node, to_node, edges.to_dict("records"), strict=True))
    return graph


class MainChannels:
    """The tree of main channels, along which rkm are counted. A side channel stands for the channel beside it."""

    def __init__(self, channels: pd.DataFrame) -> None:
        self._main, self._is_side = channels["main"].to_numpy(), channels["side_channel"].to_numpy()
        self._mouth_rkm, self._top_rkm = channels["mouth_rkm"].to_numpy(), channels["top_rkm"].to_numpy()
        parent = channels["parent"].to_numpy()
        self._river = np.where(parent < 0, channels.index, parent)
        while (self._river[self._river] != self._river).any():
            self._river = self._river[self._river]
        # Other rivers count as tributaries at the foot of the first, and no channel starts below its parent.
        joins_rkm = np.where(parent < 0, self._mouth_rkm[parent < 0].min(), self._mouth_rkm)
        parent = parent.clip(0)
        while (joins_rkm < joins_rkm[parent]).any():
            joins_rkm = np.maximum(joins_rkm, joins_rkm[parent])
        # Walking the tree with upper tributaries first, the lowest mouth between two channels joins them.
        turn = walk_order(parent.tolist(), np.argsort(joins_rkm, kind="stable").tolist())
        self._turn, self._mouths = turn[self._main], RangeMinimum(joins_rkm[np.argsort(turn)])

    def route(self, start: Integers, start_rkm: Floats, end: Integers, end_rkm: Floats) -> tuple[Floats, Floats]:
        """The km by which the rkm falls, and then rises, on the way from each start to its end."""
        turn = self._turn
        if len(turn) ** 2 < start.size:
            # With more journeys than pairs of channels, it is quicker to work out every pair.
            joins_rkm = self._mouths.between(turn[:, None], turn)[start, end]
        else:
            joins_rkm = self._mouths.between(turn[start], turn[end])
        lowest_rkm = np.minimum(joins_rkm, np.minimum(start_rkm, end_rkm))
        return start_rkm - lowest_rkm, end_rkm - lowest_rkm

    def apart(self, start: Integers, start_rkm: Floats, end: Integers, end_rkm: Floats) -> Mask:
        """Whether two places are on different rivers, or face each other across an island."""
        abreast = (start != end) & (self._main[start] == self._main[end])
        for channel, rkm in (start, end_rkm), (end, start_rkm):
            abreast = abreast & (self._mouth_rkm[channel] < rkm) & (rkm < self._top_rkm[channel])
        return np.asarray(abreast | (self._river[start] != self._river[end]))


class _OnEdge(NamedTuple):
    edge: Integers
    km: Floats  # above the edge's lower end


class EdgeIndex:
    """Finds places on a table of edges."""

    def __init__(self, edges: pd.DataFrame) -> None:
        own = edges[edges["channel"] >= 0]
        self._from_rkm, self._to_rkm = own["from_rkm"].to_numpy(), own["to_rkm"].to_numpy()
        self._keys = sort_keys(own["channel"], self._from_rkm)
        self._first_edge = np.flatnonzero(~own["channel"].duplicated())
        self._km_per_rkm = own["length_km"].to_numpy() / np.maximum(self._to_rkm - self._from_rkm, 1e-12)

    def find(self, channel: Integers, rkm: Floats) -> _OnEdge:
        """The edge that each place is on, and its km above that edge's lower end.

        A place past the end of its channel is that much past the end of the last edge.
        """
        channel, rkm = np.broadcast_arrays(channel.clip(0), rkm)
        edge = np.searchsorted(self._keys, sort_keys(channel, np.nan_to_num(rkm)), side="right") - 1
        edge = np.maximum(edge, self._first_edge[channel])
        within = np.clip(rkm, self._from_rkm[edge], self._to_rkm[edge])
        return _OnEdge(edge, (within - self._from_rkm[edge]) * self._km_per_rkm[edge] + (rkm - within))


class Ways:
    """Shortest ways between places, on a connected table of edges.

    Each node but the first hangs from the node by which its block is entered from the first. All ways out of
    the block toward the first node go by that entrance.
    """

    def __init__(self, edges: pd.DataFrame) -> None:
        from scipy.sparse.csgraph import dijkstra

        ends, nodes = pd.factorize(edges[["from_node", "to_node"]].to_numpy().ravel())
        self._ends, self._count = ends.reshape(-1, 2), len(nodes)
        self._length_km = edges["length_km"].to_numpy()
        self._on_edge, self._channel_edges = EdgeIndex(edges).find, int((edges["channel"] >= 0).sum())

        links = lightest_links(self._count, self._ends[:, 0], self._ends[:, 1], self._length_km)
        self._links = (links + links.T).tocsr()
        self._depth_km, before = dijkstra(self._links, indices=0, return_predecessors=True)
        self._entrance = before.clip(0).astype(np.int64)
        # A block is known by one of its nodes other than the entrance.
        self._block, self._rank = np.arange(self._count), np.zeros(self._count, dtype=np.int64)
        self._size = np.full(self._count, 2)
        self._members: dict[int, Integers] = {}
        steps = dijkstra(self._links, indices=0, unweighted=True)
        for members in self._tangles():
            members = members[np.argsort(steps[members])]
            inner = members[1:]
            self._entrance[inner], self._block[inner], self._size[inner] = members[0], inner[0], len(members)
            self._rank[inner], self._members[int(inner[0])] = np.arange(1, len(members)), members
        # The end of each edge that is not its block's entrance.
        self._inner_end = self._ends[np.arange(len(edges)), steps[self._ends].argmax(axis=1)]
        is_doubled = pd.DataFrame(np.sort(self._ends)).duplicated(keep=False).to_numpy()
        self._in_loop = (self._size[self._inner_end] > 2) | is_doubled | (self._ends[:, 0] == self._ends[:, 1])

        self._turn = walk_order(self._entrance.tolist(), np.argsort(steps).tolist())
        self._by_turn = np.argsort(self._turn)
        self._entrance_turns = RangeMinimum(self._turn[self._entrance[self._by_turn]])
        self._branches = np.sort((self._entrance * self._count + self._turn)[1:])
        self._kept = self._nothing_kept()

    def km(self, start: Integers, start_rkm: Floats, end: Integers, end_rkm: Floats) -> Floats:
        """The length in km of the shortest way between places."""
        a, b = self._on_edge(start, start_rkm), self._on_edge(end, end_rkm)
        pairs = np.asarray(a.edge * len(self._ends) + b.edge)
        pair, distinct = pd.factorize(pairs.ravel())
        a_ends, b_ends = (self._ends[edge].T for edge in np.divmod(distinct, len(self._ends)))
        between_km = self._between(a_ends[[0, 0, 1, 1]].ravel(), b_ends[[0, 1, 0, 1]].ravel()).reshape(2, 2, -1)
        pair = pair.reshape(pairs.shape)
        km = np.where(a.edge == b.edge, np.abs(a.km - b.km), np.inf)
        b_km = self._to_ends(b)
        for a_end, a_km in enumerate(self._to_ends(a)):
            for b_end in (0, 1):
                km = np.minimum(km, a_km + between_km[a_end, b_end][pair] + b_km[b_end])
        return np.asarray(km.round(9))

    def has_no_way_round(self, start: Places, end: Places, at: Places) -> Mask:
        """Whether every way from `start` to `end` goes by `at`, given that a shortest way does."""
        place = self._on_edge(*at)
        below_km, above_km = self._to_ends(place)
        node = self._ends[place.edge, (above_km < below_km).astype(int)]
        sides = [self._side(node, self._inner_end[self._on_edge(*each).edge]) for each in (start, end)]
        at_node = np.minimum(below_km, above_km) <= SAME_KM
        return np.asarray(np.where(at_node, sides[0] != sides[1], ~self._in_loop[place.edge]))

    def gates(self, channel: Integers, rkm: Floats, stream: Integers) -> Integers:
        """Group distinct places into gates, and return for each the index of one place of its gate.

        A gate is a set of places on parallel channels that between them span the river. Its places have the same
        `stream`, where -1 goes with any.
        """
        import networkx as nx

        edge, gate = self._on_edge(channel, rkm).edge, np.arange(len(channel))
        edge_block = np.where(self._in_loop, self._block[self._inner_end], -1)
        for block in np.unique(edge_block[edge][edge_block[edge] >= 0]):
            waiting = np.flatnonzero(edge_block[edge] == block).tolist()
            water, upstream = nx.MultiGraph(), nx.DiGraph()
            for each in np.flatnonzero(edge_block == block).tolist():
                water.add_edge(*self._ends[each].tolist(), key=each)
                if each < self._channel_edges:
                    upstream.add_edge(*self._ends[each].tolist())
            above = {place: nx.descendants(upstream, top := self._ends[edge[place], 1]) | {top} for place in waiting}
            # The places most nearly abreast are tried first, in case a channel has several.
            pairs = sorted(combinations(waiting, 2), key=lambda pair: abs(rkm[pair[0]] - rkm[pair[1]]))
            for first in dict.fromkeys(place for pair in pairs for place in pair):
                parallel: list[int] = []
                for place in sorted(waiting, key=lambda place: (place != first, abs(rkm[place] - rkm[first]))):
                    if first in waiting and all(
                        edge[place] != edge[other]
                        and self._ends[edge[place], 0] not in above[other]
                        and self._ends[edge[other], 0] not in above[place]
                        and (stream[place] == stream[other] or min(stream[place], stream[other]) < 0)
                        for other in parallel
                    ):
                        parallel.append(place)
                if spanning := self._spanning(water, {place: int(edge[place]) for place in parallel}):
                    gate[spanning] = spanning[0]
                    waiting = [place for place in waiting if place not in spanning]
        return gate

    def _spanning(self, water: "nx.MultiGraph", edges: dict[int, int]) -> list[int]:
        """Of places on these edges, those that together cut off the water above the first from that below it."""
        import networkx as nx

        ends = {place: self._ends[edge].tolist() for place, edge in edges.items()}
        if len(ends) < 2:
            return []
        cut = nx.restricted_view(water, [], [(*ends[place], edge) for place, edge in edges.items()])
        above = nx.node_connected_component(cut, next(iter(ends.values()))[1])
        spanning = [place for place, (low, high) in ends.items() if high in above and low not in above]
        return spanning if next(iter(ends)) in spanning else []

    def _tangles(self) -> Iterator[Integers]:
        """The nodes of each block that has more than two."""
        import networkx as nx

        # Most of a large river is dead ends, which arrays prune many times faster than networkx can load them.
        ends = self._ends
        for _ in range(_PRUNINGS):
            ends = ends[(np.bincount(ends.ravel(), minlength=self._count)[ends] > 1).all(axis=1)]
        graph = nx.Graph()
        graph.add_edges_from(ends[ends[:, 0] != ends[:, 1]].tolist())
        return (np.array(list(nodes)) for nodes in nx.biconnected_components(graph) if len(nodes) > 2)

    def _to_ends(self, place: _OnEdge) -> tuple[Floats, Floats]:
        return np.abs(place.km), np.abs(self._length_km[place.edge] - place.km)

    def _fork(self, a: Integers, b: Integers) -> Integers:
        """The last node that every way from the first node to `a`, and to `b`, goes by."""
        turn = np.minimum(self._entrance_turns.between(self._turn[a], self._turn[b]), self._turn[a])
        return np.asarray(self._by_turn[turn.astype(np.int64)])

    def _branch(self, fork: Integers, node: Integers) -> Integers:
        """Of the nodes that hang from a fork, the one that leads to a node beyond it."""
        found = np.searchsorted(self._branches, fork * self._count + self._turn[node], side="right") - 1
        return np.asarray(self._by_turn[self._branches[found] % self._count])

    def _side(self, node: Integers, other: Integers) -> Integers:
        """The block by which a node is left for another, or -1 for the node's own."""
        is_beyond = (self._fork(node, other) == node) & (other != node)
        return np.where(is_beyond, self._block[self._branch(node, other)], -1)

    def _between(self, a: Integers, b: Integers) -> Floats:
        """The km between nodes. The way turns at their fork, unless it can cut across the block above the fork."""
        depth_km, fork = self._depth_km, self._fork(a, b)
        km = depth_km[a] + depth_km[b] - 2 * depth_km[fork]
        pairs = np.flatnonzero((a != fork) & (b != fork))
        a_in, b_in = self._branch(fork[pairs], a[pairs]), self._branch(fork[pairs], b[pairs])
        across = self._block[a_in] == self._block[b_in]
        pairs, a_in, b_in = pairs[across], a_in[across], b_in[across]
        outside_km = depth_km[a[pairs]] - depth_km[a_in] + depth_km[b[pairs]] - depth_km[b_in]
        km[pairs] = outside_km + self._across(a_in, b_in)
        return np.asarray(km)

    def _nothing_kept(self) -> tuple[Integers, Floats]:
        """An empty cache for `_across`.

        The cache is a list of km and, for each node, where its km to all the nodes of its block start in that list, or
        -1.
        """
        return np.full(self._count, -1), np.empty(0)

    def _across(self, a: Integers, b: Integers) -> Floats:
        """The km between nodes of one block. A block is searched from a node when that is first asked for."""
        from scipy.sparse.csgraph import dijkstra

        starts, kept = self._kept
        sources = np.unique(a[starts[a] < 0])
        if len(sources) > 1 and self._size[sources].sum() > _MOST_KEPT:
            km, first = np.empty(len(a)), a < sources[len(sources) // 2]
            km[first], km[~first] = self._across(a[first], b[first]), self._across(a[~first], b[~first])
            return km
        if len(sources) and len(kept) > _MOST_KEPT:
            self._kept = self._nothing_kept()
            return self._across(a, b)
        if len(sources):
            starts, rows, length = starts.copy(), [kept], len(kept)
            for block, among in pd.Series(sources).groupby(self._block[sources]).indices.items():
                members = self._members[block]
                own = members[1:] if len(members) <= _SMALL_BLOCK else sources[among]
                rows.append(dijkstra(self._links[members][:, members], indices=self._rank[own]).ravel())
                starts[own] = length + len(members) * np.arange(len(own))
                length += len(rows[-1])
            starts, kept = self._kept = starts, np.concatenate(rows)
        return np.asarray(kept[starts[a] + self._rank[b]])
