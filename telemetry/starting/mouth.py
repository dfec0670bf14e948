"""Which end of a river's lines is downstream, and how wide a gap must be joined for the fish to get there.

Every place but the mouth drains along exactly one line. So each sign gives weight to "this node drains along that
line", and the mouth is the node whose choice makes the total greatest. The weights are rough log odds.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import networkx as nx
import numpy as np
import pandas as pd
import shapely
from pyproj import Proj

from telemetry.arrays import Floats

# The widths of gap that are tried. The first is the default of river.join_gaps_m.
GAP_STEPS_M = (50, 100, 200, 500, 1000, 2000)
NEAR_M = 2000.0

# A gap this narrow is taken for a fault of the drawing, so the mouth is looked for beyond it.
_SLIP_M = 500
_STRANDED_M = 500.0
_BEARING_KM, _STUB_M = 3.0, 500.0
_NAME_WEIGHT, _ELEVATION_WEIGHT, _RKM_WEIGHT, _NOT_AN_END_WEIGHT = 3.0, 10.0, 10.0, -3.0
_SURE = 3.0

# For a node and its neighbour, the weight for water leaving the first toward the second.
_Drainage = dict[tuple[int, int], float]


@dataclass(frozen=True)
class MouthGuess:
    """Where the mouth seems to be. `signs` favour it, and `rival` is the next best end, if that is nearly as likely."""

    latitude: float
    longitude: float
    signs: list[str]
    rival: tuple[float, float] | None
    join_gaps_m: int
    stranded: int  # the positions that the default join_gaps_m would cut off from the mouth


class JoinedLines:
    """A river's lines with the study's positions beside them, from which the mouth is guessed.

    `graph` is from `graph_of_lines`, with gaps joined up to the widest step.

    `positions` has latitude, longitude and, where a sheet gives one as well, rkm.
    """

    def __init__(self, graph: nx.MultiGraph, positions: pd.DataFrame) -> None:
        self._graph = graph
        longitude, latitude = next(iter(graph.nodes.values()))["point"]
        self._plane = Proj(proj="sterea", lon_0=longitude, lat_0=latitude, ellps="WGS84")
        self._edges = [edge for edge in graph.edges(data=True) if not edge[2]["is_gap"]]
        self._shapes = np.array([shapely.LineString(self._xy(edge["points"])) for *_, edge in self._edges])
        points = positions[["longitude", "latitude"]].to_numpy(float, copy=True)
        # A western longitude is often typed with no minus sign.
        points[np.abs(points[:, 0] + longitude) < np.abs(points[:, 0] - longitude) - 40, 0] *= -1
        spots = shapely.points(np.nan_to_num(self._xy(points), posinf=1e9, neginf=-1e9))
        (near, edge), offset_m = shapely.STRtree(self._shapes).query_nearest(
            spots, max_distance=NEAR_M, return_distance=True, all_matches=False
        )
        self._spots, self._offset_m, self._spot_edge = spots[near], offset_m, edge
        self._spot_rkm = positions["rkm"].to_numpy(float)[near]
        self.share_near = len(near) / max(len(spots), 1)
        self.km = sum(edge["length_km"] for *_, edge in self._edges)
        self.has_names = any(edge["stream"] for *_, edge in self._edges)

    def points(self) -> Floats:
        """A (longitude, latitude) row for each end and confluence."""
        return np.array([point for _, point in self._graph.nodes(data="point")])

    def mouth(self, lowest: Floats | None) -> MouthGuess:
        """Guess the mouth. `lowest` is the (longitude, latitude) of the lowest end, if the lines have elevations."""
        needed_m, stranded = self._gap_for_fish()
        tree = self._forest.subgraph(self._main_piece(max(needed_m, _SLIP_M))).copy()
        signs = {
            "the direction in which the lines are drawn": _totals(tree, _by_direction(tree, self._graph)),
            "the streams' names": _totals(tree, _by_names(tree)),
            "the angles at which streams join": _totals(tree, self._by_angles(tree)),
            "the lines' elevations": self._by_elevation(tree, lowest),
            "the river kilometres on the sheets": self._by_rkm(tree),
        }
        scores = pd.DataFrame(signs, index=list(tree)).fillna(0.0)
        total = scores.sum(axis=1) + [self._as_an_end(tree, node) for node in tree]
        best = total.idxmax()
        # Which of two neighbouring ends is the mouth hardly matters.
        away_km = pd.Series(nx.single_source_dijkstra_path_length(tree, best, weight="length_km"))
        rival = total[away_km.index[away_km > away_km.max() / 10]].idxmax() if away_km.max() else best
        lead = scores.loc[best] - scores.loc[rival]
        main = self._main_piece(GAP_STEPS_M[0]) & set(tree)
        way = nx.shortest_path(tree, best, min(main)) if main and best not in main else []
        widths_m = [_gap_m(tree.edges[pair]) for pair in nx.utils.pairwise(way)]
        return MouthGuess(
            *self._position(best),
            signs=lead[lead > 0.25].sort_values(ascending=False).index.tolist(),
            rival=self._position(rival) if total[best] - total[rival] < _SURE else None,
            join_gaps_m=next(step for step in GAP_STEPS_M if step >= max([needed_m, *widths_m])),
            stranded=stranded,
        )

    def _as_an_end(self, tree: nx.Graph, node: int) -> float:
        """The weight against a node as the mouth, which is seldom a confluence or the tip of a stub."""
        if self._graph.degree(node) != 1:
            return _NOT_AN_END_WEIGHT
        km = self._branch(tree, node, next(iter(tree[node]))).length / 1000
        return _NOT_AN_END_WEIGHT * max(1 - km / _BEARING_KM, 0)

    def _position(self, node: int) -> tuple[float, float]:
        longitude, latitude = self._graph.nodes[node]["point"]
        return round(float(latitude), 5), round((float(longitude) + 180) % 360 - 180, 5)

    def _xy(self, points: Floats) -> Floats:
        return np.column_stack(self._plane(points[:, 0].tolist(), points[:, 1].tolist()))

    @cached_property
    def _forest(self) -> nx.Graph:
        """The lines without their loops, and joined by the narrowest gaps that will do."""
        for *_, edge in self._graph.edges(data=True):
            edge["cost"] = edge["length_km"] + 1e6 * edge["is_gap"]
        return nx.Graph(nx.minimum_spanning_tree(self._graph, weight="cost"))

    def _main_piece(self, gap_m: float) -> set[int]:
        """The nodes of the piece with the most positions, or else the most km, once gaps up to `gap_m` are joined."""
        joined = nx.subgraph_view(self._forest, filter_edge=lambda a, b: _gap_m(self._forest.edges[a, b]) <= gap_m)
        spots = Counter(self._edges[edge][0] for edge in self._spot_edge)
        km = dict(self._graph.degree(weight="length_km"))
        pieces: list[set[int]] = list(nx.connected_components(joined))
        return max(pieces, key=lambda nodes: (sum(spots[node] for node in nodes), sum(km[node] for node in nodes)))

    def _gap_for_fish(self) -> tuple[int, int]:
        """The narrowest step that strands the fewest positions, and how many more the default strands."""
        stranded = {}
        for step in GAP_STEPS_M:
            piece = self._main_piece(step)
            inside = np.array([start in piece for start, *_ in self._edges])
            off = ~inside[self._spot_edge]
            _, offset_m = shapely.STRtree(self._shapes[inside]).query_nearest(
                self._spots[off], return_distance=True, all_matches=False
            )
            stranded[step] = int((offset_m > self._offset_m[off] + _STRANDED_M).sum())
            if not stranded[step]:
                break
        step = min(stranded, key=stranded.__getitem__)
        return step, stranded[GAP_STEPS_M[0]] - stranded[step]

    def _by_angles(self, tree: nx.Graph) -> _Drainage:
        """Drainage weights from the angles at confluences.

        Streams meet in a Y, whose foot points downstream. Braids do not, and are left out.
        """
        weights = {}
        for node in tree:
            if tree.degree(node) == 3 == self._graph.degree(node) and node not in self._in_loops:
                branches = [self._branch(tree, node, other) for other in tree[node]]
                bearings = np.array([_bearing(branch) for branch in branches])
                trust = min(1.0, *(branch.length / _STUB_M for branch in branches))
                for other, bearing in zip(tree[node], bearings, strict=True):
                    weights[node, other] = trust * (1 - float((bearings @ bearing).sum()))
        return weights

    @cached_property
    def _in_loops(self) -> set[int]:
        bridges = Counter(node for pair in nx.bridges(self._graph) for node in pair)
        return {node for node, degree in self._graph.degree if bridges[node] < degree}

    def _branch(self, tree: nx.Graph, node: int, toward: int) -> shapely.LineString:
        """The way from a node to the next confluence or end, or at least far enough along it to take a bearing."""
        parts, km = [], 0.0
        while True:
            edge = tree.edges[node, toward]
            parts.append(edge["points"] if edge["start"] == node else edge["points"][::-1])
            km += edge["length_km"]
            if km >= _BEARING_KM or tree.degree(toward) != 2:
                break
            node, toward = toward, next(other for other in tree[toward] if other != node)
        return shapely.LineString(self._xy(np.vstack(parts)))

    def _by_elevation(self, tree: nx.Graph, lowest: Floats | None) -> dict[int, float]:
        if lowest is None:
            return {}
        nodes = list(tree)
        xy = self._xy(np.array([tree.nodes[node]["point"] for node in nodes]))
        away_m = np.hypot(*(xy - self._xy(lowest[None])).T)
        return {nodes[away_m.argmin()]: _ELEVATION_WEIGHT} if away_m.min() < NEAR_M else {}

    def _by_rkm(self, tree: nx.Graph) -> dict[int, float]:
        """Each node's weight as the mouth, from the rkm typed on the sheets.

        The way from the highest typed rkm to the lowest leads downstream, at least near its end.
        """
        typed = [spot for spot in np.flatnonzero(np.isfinite(self._spot_rkm)).tolist() if self._ends(spot)[0] in tree]
        if len(set(self._spot_rkm[typed])) < 2:
            return {}
        low, high = (pick(typed, key=lambda spot: self._spot_rkm[spot]) for pick in (min, max))
        from_low, from_high = self._km_from(low), self._km_from(high)
        rise = self._spot_rkm[high] - self._spot_rkm[low]
        # Seen from the mouth, the two differ by as much as their rkm do.
        return {
            node: _RKM_WEIGHT / 2 * float(np.clip((from_high[node] - from_low[node]) / rise, -1, 1)) for node in tree
        }

    def _ends(self, spot: int) -> tuple[int, int]:
        """The first and last node, as drawn, of the edge beside a position."""
        one, other, edge = self._edges[self._spot_edge[spot]]
        return edge["start"], one + other - edge["start"]

    def _km_from(self, spot: int) -> pd.Series:
        edge = self._spot_edge[spot]
        share, km = self._shapes[edge].project(self._spots[spot], normalized=True), self._edges[edge][2]["length_km"]
        first, last = (
            pd.Series(nx.single_source_dijkstra_path_length(self._graph, end, weight="length_km"))
            for end in self._ends(spot)
        )
        return (first + share * km).combine(last + (1 - share) * km, min)


def _bearing(branch: shapely.LineString) -> Floats:
    """A branch's direction as a unit vector, taken far enough along it that a meander does not decide."""
    start, end = shapely.get_coordinates(shapely.line_interpolate_point(branch, [0, _BEARING_KM * 1000]))
    return np.asarray((end - start) / max(math.dist(start, end), 1.0))


def _gap_m(edge: dict[str, float]) -> float:
    return edge["length_km"] * 1000 * edge["is_gap"]


def _drawn(tree: nx.Graph) -> Iterator[tuple[int, int, dict[str, float]]]:
    """Each edge that is not a gap, from its first node to its last."""
    for one, other, edge in tree.edges(data=True):
        if not edge["is_gap"]:
            yield edge["start"], one + other - edge["start"], edge


def _by_direction(tree: nx.Graph, graph: nx.MultiGraph) -> _Drainage:
    """Drainage weights from the direction in which the lines were drawn.

    Most loose ends are headwaters, so they show whether this file's lines run down, or up, or either way.
    """
    edges = list(_drawn(tree))
    heads = sum(graph.degree(start) == 1 for start, _, _ in edges)
    tails = sum(graph.degree(end) == 1 for _, end, _ in edges)
    # One loose end is the mouth. With no other sign, lines are more often drawn downstream.
    most, fewest = max(heads, tails, 1), min(heads, tails)
    weight = math.log(most / max(fewest - 1, 0.5)) * (1 if heads >= tails else -1)
    line_km: defaultdict[float, float] = defaultdict(float)
    for *_, edge in edges:
        line_km[edge["line"]] += edge["length_km"]
    # A line was drawn once, however many streams join it.
    return {(start, end): weight * edge["length_km"] / max(line_km[edge["line"]], 1e-9) for start, end, edge in edges}


def _by_names(tree: nx.Graph) -> _Drainage:
    """Drainage weights from the streams' names.

    A stream that runs on through a confluence does not drain into the one that ends there.
    """
    weights = {}
    for node in tree:
        streams = Counter(edge["stream"] for edge in tree[node].values() if edge["stream"])
        if through := {stream for stream, count in streams.items() if count > 1}:
            for other, edge in tree[node].items():
                weights[node, other] = 0.0 if edge["stream"] in through else -_NAME_WEIGHT
    return weights


def _totals(tree: nx.Graph, drainage: _Drainage) -> dict[int, float]:
    """The sum of the weights with each node as the mouth, less a constant.

    Moving the mouth to a neighbouring node turns just one edge round.
    """
    weights, first = defaultdict(float, drainage), next(iter(tree))
    totals = {first: 0.0}
    for known, node in nx.bfs_edges(tree, first):
        totals[node] = totals[known] - weights[node, known] + weights[known, node]
    return totals
