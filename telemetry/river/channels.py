"""From a joined network to channels, side channels and river kilometres."""

import networkx as nx
import numpy as np
import pandas as pd
from pyproj import Geod
from scipy.sparse import coo_array
from scipy.sparse.linalg import spsolve

from telemetry.problems import Problem
from telemetry.river.drawing import Floats, Integers
from telemetry.river.joining import Joined
from telemetry.river.network import River
from telemetry.study.settings import RiverSettings

# Where there is a choice of ways, an unnamed line counts as this many times its length.
_UNNAMED_COST = 20.0


class _Tree:
    """The way from every node to the root. Each list is by node, and speaks of the edge below that node."""

    def __init__(self, graph: nx.Graph, root: int, names: list[str], km: Floats) -> None:
        before, cost = nx.dijkstra_predecessor_and_distance(graph, root, weight="cost")
        count = len(graph)
        self.root, self.upward = root, list(cost)[1:]
        self.parent, self.edge, self.depth = [-1] * count, [-1] * count, [0] * count
        self.name, self.name_below = [""] * count, [""] * count
        for node in self.upward:
            parent = self.parent[node] = before[node][0]
            edge = self.edge[node] = graph[node][parent]["edge"]
            self.depth[node], self.name[node] = self.depth[parent] + 1, names[edge]
            self.name_below[node] = names[edge] or self.name_below[parent]
        # An unnamed edge takes the name of the stream that it carries; `heir` continues a node's own edge.
        self.stream, self.heir, self.km_above = list(self.name), [-1] * count, [0.0] * count
        for node in reversed(self.upward):
            parent = self.parent[node]
            self.km_above[node] += km[self.edge[node]]
            self.km_above[parent] += self.km_above[node]
            if self.heir[parent] < 0 or self._claim(node) > self._claim(self.heir[parent]):
                self.heir[parent], self.stream[parent] = node, self.name[parent] or self.stream[node]

    def _claim(self, node: int) -> tuple[bool, bool, float]:
        named = self.stream[node] != ""
        return named and self.stream[node] == self.name_below[self.parent[node]], named, self.km_above[node]

    def in_loops(self, closing: list[tuple[int, int]]) -> list[bool]:
        """Whether each edge is in a loop, given the ends of the edges that are not in the tree."""
        looped = [False] * len(self.parent)
        for one, other in closing:
            while one != other:
                one, other = (one, other) if self.depth[one] >= self.depth[other] else (other, one)
                looped[one], one = True, self.parent[one]
        return looped


def trace_channels(
    joined: Joined, longitude: Floats, latitude: Floats, settings: RiverSettings, problems: list[Problem]
) -> River:
    edges, owner = joined.edges, joined.edge
    steps = Geod(ellps="WGS84").line_lengths(longitude, latitude) * (np.diff(owner) == 0) / 1000
    km = np.bincount(owner[1:], steps, len(edges)).clip(min=1e-9)
    one, other = edges["one"].to_numpy(), edges["other"].to_numpy()
    tree = _rooted(_graph(edges, km), joined, km)

    above = np.array(tree.upward, dtype=np.int64)
    tree_edge = np.array(tree.edge)[above]
    closing = np.setdiff1d(np.arange(len(edges)), tree_edge)
    looped = tree.in_loops(list(zip(one[closing].tolist(), other[closing].tolist(), strict=True)))
    channel_of, on_side, channels = _channels(tree, looped)
    side = np.ones(len(edges), dtype=bool)
    side[tree_edge] = on_side[above]
    rkm = _kilometres(tree, on_side, one[side], other[side], km, side)
    rkm += settings.mouth_rkm - rkm[joined.mouth]
    channels = _described(channels, rkm, channel_of[~on_side], rkm[~on_side])

    channel = np.minimum(channel_of[one], channel_of[other])
    channel[tree_edge] = channel_of[above]
    backwards = rkm[one] > rkm[other]
    lower, upper = np.where(backwards, other, one), np.where(backwards, one, other)
    low, high = (
        rkm[end].clip(channels["mouth_rkm"].to_numpy()[channel], channels["top_rkm"].to_numpy()[channel])
        for end in (lower, upper)
    )
    stretches = pd.DataFrame(
        {
            "channel": channel,
            "lower": lower,
            "upper": upper,
            "from_rkm": low,
            "to_rkm": high,
            "length_km": km,
            "side_channel": side,
        }
    )

    along = np.append(0, np.cumsum(steps))
    share = ((along - along[np.searchsorted(owner, owner)]) / km[owner]).clip(0, 1)
    share = np.where(backwards[owner], 1 - share, share)
    vertices = pd.DataFrame(
        {
            "line": owner,
            "longitude": longitude,
            "latitude": latitude,
            "rkm": low[owner] + share * (high - low)[owner],
        }
    )
    vertices = vertices.iloc[np.lexsort((share, owner))].reset_index(drop=True)
    if loops := int((one[closing] != other[closing]).sum()):
        message = f"{loops:,} braids: {km[side].sum():,.1f} km of side channels take the main channel's rkm."
        problems.append(Problem("note", "river_repaired", message, settings.file))
    if tree.root != joined.mouth:
        message = f"the lines go on below the mouth, down to rkm {rkm[tree.root]:,.1f}."
        problems.append(Problem("note", "river_repaired", message, settings.file))
    return River(channels, stretches, vertices, problems)


def _graph(edges: pd.DataFrame, km: Floats) -> nx.Graph:
    """The way upstream keeps to the greater stream, even where a slough or a side channel is shorter."""
    stream_km = pd.Series(km).groupby(edges["name"]).transform("sum").where(edges["name"] != "")
    factor = np.sqrt(stream_km.max() / stream_km).clip(upper=_UNNAMED_COST / 2).fillna(_UNNAMED_COST)
    # Of two edges between the same nodes the last is kept, so the cheapest goes last.
    ways = edges.assign(edge=edges.index, cost=km * factor).sort_values("cost", ascending=False, kind="stable")
    return nx.from_pandas_edgelist(ways, "one", "other", ["edge", "cost"])


def _rooted(graph: nx.Graph, joined: Joined, km: Floats) -> _Tree:
    """If the river runs on past the mouth, the root is at the end of that lesser part."""
    names = joined.edges["name"].tolist()
    tree = _Tree(graph, joined.mouth, names, km)
    branches = sorted(
        (node for node in graph[tree.root] if tree.parent[node] == tree.root), key=tree.km_above.__getitem__
    )
    below = [
        node for node in branches[:-1] if joined.mouth_is_mid_line or tree.name[node] == tree.name[branches[-1]] != ""
    ]
    if not below:
        return tree
    end = below[-1]
    while tree.heir[end] >= 0:
        end = tree.heir[end]
    # A branch that ends in a loop is a braid leaving the mouth, not the river below it.
    return tree if graph.degree[end] > 1 else _Tree(graph, end, names, km)


def _channels(tree: _Tree, looped: list[bool]) -> tuple[Integers, np.ndarray, pd.DataFrame]:
    """Each node's channel, whether its edge is a side channel, and each channel's stream, parent and mouth."""
    leaves_loop = [False] * len(looped)
    for node in reversed(tree.upward):
        heir = tree.heir[node]
        onward = heir >= 0 and tree.stream[heir] == tree.stream[node] and leaves_loop[heir]
        leaves_loop[node] = onward or (tree.name[node] != "" and not looped[node])
    channel, on_side = [0] * len(looped), [False] * len(looped)
    channels = [(tree.stream[tree.root], -1, tree.root)]
    for node in tree.upward:
        parent = tree.parent[node]
        channel[node] = channel[parent]
        own_stream = channels[channel[parent]][0]
        if tree.heir[parent] == node and not on_side[parent] and tree.stream[node] in (own_stream, ""):
            continue
        # A named stream is itself even where it forms a loop, provided that it goes on beyond the loop.
        if looped[node] and not (tree.name[node] not in ("", own_stream) and leaves_loop[node]):
            on_side[node] = True
        else:
            channel[node] = len(channels)
            channels.append((tree.stream[node], channel[parent], parent))
    return np.array(channel), np.array(on_side), pd.DataFrame(channels, columns=["stream", "parent", "mouth"])


def _kilometres(
    tree: _Tree, on_side: np.ndarray, one: Integers, other: Integers, km: Floats, side: np.ndarray
) -> Floats:
    """Each node's distance from the root. On a side channel it lies in proportion between its neighbours'."""
    count = len(on_side)
    main = np.flatnonzero(~on_side & (np.arange(count) != tree.root))
    node, neighbour, pull = (
        np.append(one, other),
        np.append(other, one),
        np.tile(1 / km[side].clip(min=1e-4), 2),
    )
    node, neighbour, pull = (values[on_side[node]] for values in (node, neighbour, pull))
    pull /= np.bincount(node, pull, count)[node]
    rows = np.concatenate([np.arange(count), main, node])
    columns = np.concatenate([np.arange(count), np.array(tree.parent)[main], neighbour])
    rise = np.zeros(count)
    rise[main] = km[np.array(tree.edge)[main]]
    equations = coo_array((np.concatenate([np.ones(count), -np.ones(len(main)), -pull]), (rows, columns)))
    return np.asarray(spsolve(equations.tocsc(), rise))


def _described(channels: pd.DataFrame, rkm: Floats, channel_of: Integers, node_rkm: Floats) -> pd.DataFrame:
    channels = channels.assign(
        named=(channels["stream"] != "") | (channels.index == 0),
        mouth_rkm=rkm[channels["mouth"]],
        top_rkm=pd.Series(node_rkm).groupby(channel_of).max(),
    )
    streams = []
    nearest_named: list[str] = []
    for row in channels.itertuples():
        nearest_named.append((row.stream or "Main river") if row.named else nearest_named[row.parent])
        streams.append(
            nearest_named[-1] if row.named else f"Unnamed creek off {nearest_named[-1]} at rkm {row.mouth_rkm:.1f}"
        )
    names = pd.Series(streams, dtype="str")
    turn = names.groupby(names).cumcount() + 1
    return channels.assign(
        stream=names.where(channels["named"] | (turn == 1), names + " (" + turn.astype("str") + ")")
    ).drop(columns="mouth")
