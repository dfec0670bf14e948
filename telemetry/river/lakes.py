"""Lakes: the lines that cross them, and the place of a point that is inside one."""

from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import shapely

from telemetry.arrays import Floats, Integers
from telemetry.river.locating import ChannelLines, LineAxis, Shapes, distance_m
from telemetry.river.names import name_key

_SHORE_M = 1.0
# An area in which several streams have their sources, far from its edge, is land: a watershed or a study area.
_INLAND_M, _MOST_SOURCES = 250.0, 2
_MOST_CORNERS = 120
_MOST_SHORT_CUTS = 20  # ends of lines in one lake
_INSIDE_KM = 2e-6

ShortCut = tuple[Floats, Floats, float]  # the (longitude, latitude) of two ends of lines, and the km between


class Crossings:
    """The lines to add so that each lake is part of the river, and the lines that stop at it are joined.

    `is_lake` says which areas are lakes on the river. `added` has each new line's (longitude, latitude) rows, and
    the drawn line whose name it takes, or -1. `short_cuts` go straight between the lines that stop at one lake.
    """

    def __init__(self, areas: Shapes, lines: LineAxis, name: Integers, loose_ends: Floats, within_m: float) -> None:
        self.added: list[tuple[Floats, int]] = []
        self.short_cuts: list[ShortCut] = []
        self._lines, self._name, self._within_m = lines, name, within_m
        areas = shapely.make_valid(shapely.transform(areas, lines.to_plane), method="structure")
        tips = shapely.STRtree(shapely.points(lines.xy(loose_ends)))
        area, _ = tips.query(shapely.buffer(areas, -_INLAND_M), predicate="contains")
        self.is_lake = np.bincount(area, minlength=len(areas)) <= _MOST_SOURCES
        # A lake may be drawn in parts, or twice.
        waters = shapely.get_parts(shapely.disjoint_subset_union_all(shapely.buffer(areas[self.is_lake], _SHORE_M)))
        water, piece = lines.index.query(waters, predicate="dwithin", distance=within_m)
        for number, near in pd.Series(piece).groupby(water):
            ends = loose_ends[np.sort(tips.query(waters[number], predicate="dwithin", distance=within_m))]
            self._cross(_Water(waters[number]), lines.index.geometries[near.to_numpy()], ends)
        on_river = shapely.STRtree(waters[np.unique(water)]).query(areas, predicate="intersects")[0]
        self.is_lake &= np.isin(np.arange(len(areas)), on_river)

    def _cross(self, water: "_Water", near: Shapes, ends: Floats) -> None:
        """Add the lines and short cuts of one lake. `near` are the pieces of line at it, and `ends` the loose ends."""
        lines = self._lines
        xy, line = lines.xy(ends), lines.line(ends)
        spots = shapely.points(xy)
        parts = shapely.get_parts(shapely.intersection(near, water.shape))
        parts = shapely.get_parts(shapely.line_merge(shapely.multilinestrings(parts[shapely.length(parts) > 0])))
        # A line that pokes a little way into the lake and stops is no way across it.
        pokes = shapely.dwithin(parts[:, None], spots, _SHORE_M).any(axis=1) & (
            shapely.length(parts) < water.span_m / 4
        )
        drawn = list(parts[~pokes])
        waiting = [end for end in range(len(ends)) if not shapely.dwithin(parts[~pokes], spots[end], _SHORE_M).any()]

        if 1 < len(ends) <= _MOST_SHORT_CUTS:
            for a, b in combinations(waiting, 2):
                way = lines.from_plane(water.way(xy[a], xy[b]))
                self.short_cuts.append((way[0], way[-1], float(distance_m(way[:-1], way[1:]).sum() / 1000)))

        def draw(start: Floats, end: Floats, named_for: int) -> None:
            way = water.way(start, end)
            if (shape := shapely.LineString(way)).length > _SHORE_M:
                drawn.append(shape)
                self.added.append((lines.from_plane(way), named_for))

        def nearest_drawn(spot: Any) -> Floats:
            return np.asarray(shapely.get_coordinates(shapely.shortest_line(shapely.multilinestrings(drawn), spot))[0])

        if not drawn and len(waiting) > 1:
            # The river's own line is between two ends of one stream, or else the two that are farthest apart.
            name = self._name[line]
            pairs = combinations(waiting, 2)
            a, b = max(pairs, key=lambda ab: (name[ab[0]] == name[ab[1]] > 0, spots[ab[0]].distance(spots[ab[1]])))
            draw(xy[a], xy[b], line[a] if name[a] == name[b] else -1)
            waiting = [end for end in waiting if end not in (a, b)]
        if not drawn:
            beside = shapely.get_coordinates(shapely.shortest_line(shapely.multilinestrings(near), water.shape))[0]
            start = xy[waiting[0]] if waiting else beside
            draw(start, water.farthest_from(shapely.Point(start)), line[waiting[0]] if waiting else -1)
            return
        for end in waiting:
            draw(xy[end], nearest_drawn(spots[end]), line[end])
        # Where the lines only cut a corner, the rest of the lake needs one too.
        far = shapely.Point(water.farthest_from(shapely.multilinestrings(drawn)))
        if shapely.distance(drawn, far).min() > max(water.span_m / 2, _INLAND_M):
            draw(nearest_drawn(far), shapely.get_coordinates(far)[0], -1)


class _Water:
    """One lake, on the plane."""

    def __init__(self, shape: Any) -> None:
        self.shape = shape
        self.span_m: float = 2 * shapely.minimum_bounding_radius(shape)

    def farthest_from(self, shape: Any) -> Floats:
        shore = shapely.get_coordinates(self.shape.exterior)
        return np.asarray(shore[shapely.distance(shapely.points(shore), shape).argmax()])

    def way(self, start: Floats, end: Floats) -> Floats:
        """The vertices of the shortest way between two places that keeps to the water, round points and islands."""
        import networkx as nx

        corners, open_water = self._outline
        # An end may be a little short of the shore.
        wet = shapely.get_coordinates(shapely.shortest_line(open_water, shapely.points([start, end])))[::2]
        open_water = self._with_margin
        if open_water.covers(shapely.LineString(wet)):
            return np.array([start, end])
        points, graph = np.vstack([corners, wet]), self._sight_lines.copy()
        source, target = len(corners), len(corners) + 1
        graph.add_nodes_from([source, target])
        for own in source, target:
            graph.add_weighted_edges_from(self._in_sight(points, np.full(source, own), np.arange(source)))
        if not nx.has_path(graph, source, target):
            return np.array([start, end])
        return np.vstack([start, points[nx.shortest_path(graph, source, target, weight="weight")[1:-1]], end])

    @cached_property
    def _outline(self) -> tuple[Floats, Any]:
        """The corners of the lake, simplified until they are few, and the water within them."""
        shape, tolerance_m = self.shape.simplify(_SHORE_M), _SHORE_M
        while shapely.get_num_coordinates(shape) > _MOST_CORNERS and tolerance_m < self.span_m:
            tolerance_m *= 2
            islands = [ring for ring in self.shape.interiors if ring.length > 10 * tolerance_m]
            shape = shapely.Polygon(self.shape.exterior, islands).simplify(tolerance_m)
        return shapely.get_coordinates(shape), shape

    @cached_property
    def _with_margin(self) -> Any:
        shape = self._outline[1].buffer(_SHORE_M, join_style="mitre")
        shapely.prepare(shape)
        return shape

    @cached_property
    def _sight_lines(self) -> Any:
        import networkx as nx

        corners, graph = self._outline[0], nx.Graph()
        graph.add_weighted_edges_from(self._in_sight(corners, *np.triu_indices(len(corners), 1)))
        return graph

    def _in_sight(self, points: Floats, a: Integers, b: Integers) -> list[tuple[int, int, float]]:
        lines = shapely.linestrings(np.stack([points[a], points[b]], axis=1))
        clear = shapely.covers(self._with_margin, lines)
        return list(zip(a[clear].tolist(), b[clear].tolist(), shapely.length(lines[clear]).tolist(), strict=True))


class Lakes:
    """A river's lakes. `table` has lake ("" if it has no name) and a WGS84 geometry; `lines` is a `line_table`.

    `spans` has the stretches of channel in them: number (the row of the table), lake, channel, from_rkm, to_rkm
    and geometry.
    """

    def __init__(self, table: pd.DataFrame, lines: pd.DataFrame) -> None:
        self.table, self._lines = table, lines

    @cached_property
    def spans(self) -> pd.DataFrame:
        # A line that is drawn over an island is still in the lake.
        shores = shapely.polygons(shapely.get_exterior_ring(self.table["geometry"].to_numpy(dtype=object)))
        shores = shapely.make_valid(shores, method="structure")
        courses = self._lines["geometry"].to_numpy(dtype=object)
        line, lake = shapely.STRtree(shores).query(courses, predicate="intersects") if len(shores) else ([], [])
        line, lake = np.asarray(line, dtype=np.int64), np.asarray(lake, dtype=np.int64)
        parts, pair = shapely.get_parts(shapely.intersection(courses[line], shores[lake]), return_index=True)
        parts, pair = parts[shapely.length(parts) > 0], pair[shapely.length(parts) > 0]
        # An intersection keeps z, which is the rkm.
        ends = np.sort([shapely.get_z(shapely.get_point(parts, end)) for end in (0, -1)], axis=0).round(6)
        columns = {"number": lake[pair], "lake": self.table["lake"].array[lake[pair]]}
        columns |= {"channel": self._lines["channel"].to_numpy()[line[pair]], "from_rkm": ends[0], "to_rkm": ends[1]}
        return pd.DataFrame(columns | {"geometry": parts}).query("from_rkm < to_rkm")

    def named(self, name: str) -> pd.DataFrame:
        """The spans of the lakes of this name."""
        if self.table.empty or not name.strip():
            return pd.DataFrame()
        return self.spans[self.spans["lake"].map(name_key) == name_key(name)]

    def locate(self, points: Floats, among: Integers | None) -> pd.DataFrame:
        """The channel and rkm of each point that is in a lake, by its row: the nearest place on the lake's lines."""
        found = [pd.DataFrame({"channel": np.array([], dtype=np.int64), "rkm": np.array([])})]
        if len(points):
            spans = self.spans if among is None else self.spans[self.spans["channel"].isin(among)]
            lake, row = shapely.STRtree(shapely.points(points)).query(self.table["geometry"], predicate="intersects")
            for number, rows in pd.Series(row).groupby(lake):
                if len(own := spans[spans["number"] == number]):
                    channel, rkm, _ = ChannelLines(own).locate(points[rows])
                    # The upper shore itself belongs to the reach above.
                    at_shore = np.isclose(rkm[:, None], own["to_rkm"], rtol=0, atol=_INSIDE_KM).any(axis=1)
                    found.append(pd.DataFrame({"channel": channel, "rkm": rkm - 2 * _INSIDE_KM * at_shore}, rows))
        return pd.concat(found)
