"""Lines on the globe: the nearest place to a point, and the coordinates of a place."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike, NDArray

from telemetry.arrays import Floats, Integers, Mask
from telemetry.river.arrays import last_at_or_before, ranges, sort_keys

KM_PER_DEGREE = 111.2  # of latitude, on a sphere: good enough for drawing, and never used for a reported distance
Shapes = NDArray[Any]

# How far past the end of a stream an rkm may lie, since typed and drawn distances never quite agree.
BEYOND_END_KM = 2.0

# Lines this near are touching.
TOUCH_M = 0.5

_DECIMALS = 9
_BETWEEN_LINES_M = 10.0
_OVERSHOOT_M = 300.0
_STRIP_M = 10_000.0
# Lines are indexed in short pieces, so that a search costs the same however long a line is.
_PIECE_SEGMENTS = 16


def distance_m(a: Floats, b: Floats) -> Floats:
    """Geodesic distances between two arrays of (longitude, latitude) rows."""
    from pyproj import Geod

    return np.asarray(Geod(ellps="WGS84").inv(*_columns(a), *_columns(b))[2], dtype=float)


def _columns(rows: Floats) -> tuple[Any, Any]:
    """Lists keep pyproj from mistaking an array of one row for a scalar."""
    x, y = rows.T.tolist() if len(rows) == 1 else rows.T
    return x, y


def on_globe(points: Floats) -> Mask:
    """Which (longitude, latitude) rows are possible."""
    possible: Mask = (np.abs(points[:, 0]) <= 360) & (np.abs(points[:, 1]) <= 90)
    return possible


def neighbours_together(xy: Floats) -> Integers:
    """An order for points of the plane that keeps a large index in the processor's cache."""
    return np.lexsort([xy[:, 0], xy[:, 1] // _STRIP_M])


class LineAxis:
    """Lines laid end to end on one axis, so that a single number, `at`, names any place on any of them.

    They are searched on a conformal plane centred on them, where the nearest place is truly the nearest.
    The plane's metres are not quite true far from its centre: use `distance_m` for what is reported.
    """

    def __init__(self, points: Floats, line: Integers) -> None:
        """Lay out lines from `points`, a (longitude, latitude) row for each vertex, and each one's `line`, from 0."""
        from pyproj import Proj

        # Averaging directions keeps the centre right for a river that crosses the 180th meridian.
        longitude = np.angle(np.exp(1j * np.radians(points[:, 0])).mean(), deg=True)
        self._plane = Proj(proj="sterea", lon_0=longitude, lat_0=points[:, 1].mean(), ellps="WGS84")
        self._xy = np.asfortranarray(self.to_plane(points))  # or np.interp would copy a column at every call
        step_m = np.hypot(*np.diff(self._xy, axis=0).T)
        step_m[np.diff(line) > 0] = _BETWEEN_LINES_M
        self.vertex_at: Floats = np.r_[0, np.cumsum(step_m)]
        self.first: Integers = np.flatnonzero(np.diff(line, prepend=-1))
        self.last: Integers = np.r_[self.first[1:], len(line)] - 1
        self._line = line
        self._starts_at = self.vertex_at[self.first]

    @property
    def ends(self) -> Floats:
        """The first place on every line, and then the last."""
        return np.concatenate([self._starts_at, self.vertex_at[self.last]])

    def to_plane(self, points: Floats) -> Floats:
        return np.column_stack(self._plane(*_columns(points)))

    def xy(self, at: Floats) -> Floats:
        return np.column_stack([np.interp(at, self.vertex_at, axis) for axis in self._xy.T])

    def points(self, at: Floats) -> Floats:
        """The (longitude, latitude) of places."""
        return self.from_plane(self.xy(at))

    def from_plane(self, xy: Floats) -> Floats:
        return np.column_stack(self._plane(*_columns(xy), inverse=True)).round(_DECIMALS)

    def line(self, at: Floats) -> Integers:
        return last_at_or_before(self._starts_at, at)

    def heading(self, at: Floats, over_m: float = 1.0) -> Floats:
        """The direction of the line at places, as unit vectors of the plane."""
        line = self.line(at)
        behind, ahead = (
            np.maximum(at - over_m, self._starts_at[line]),
            np.minimum(at + over_m, self.vertex_at[self.last[line]]),
        )
        step = self.xy(ahead) - self.xy(behind)
        return np.asarray(step / np.hypot(*step.T).clip(1e-9)[:, None])

    def nearest(self, xy: Floats) -> Floats:
        """The nearest place to each point of the plane."""
        order = neighbours_together(xy)
        spots = shapely.points(xy[order])
        spot, piece = self.index.query_nearest(spots, all_matches=False)
        at = np.empty(len(xy))
        at[order[spot]] = self._at(piece, spots[spot])
        return at

    def within(self, xy: Floats, radius_m: float) -> tuple[Integers, Floats]:
        """Pairs of a point of the plane and the nearest place on each stretch of line near it."""
        order = neighbours_together(xy)
        spots = shapely.points(xy[order])
        spot, piece = self.index.query(spots, predicate="dwithin", distance=radius_m)
        as_given = np.argsort(order[spot], kind="stable")
        return order[spot][as_given], self._at(piece, spots[spot])[as_given]

    def beside(self, at: Floats, radius_m: float) -> tuple[Integers, Floats]:
        """Pairs of one of these places and the nearest place on each stretch of another line near it."""
        xy = self.xy(at)
        order = neighbours_together(xy)
        # Boxes rule out nearly every place, in half the time that measuring would take.
        which, piece = self.index.query(shapely.box(*(xy[order] - radius_m).T, *(xy[order] + radius_m).T))
        elsewhere = self.line(at)[order[which]] != self._line[self._pieces[0][piece]]
        which, piece = order[which[elsewhere]], piece[elsewhere]
        spots = shapely.points(xy[which])
        near = shapely.dwithin(self.index.geometries[piece], spots, radius_m)
        return which[near], self._at(piece[near], spots[near])

    def crossings(self, group: Integers, loose_ends: Floats) -> Floats:
        """Rows of two places, where lines of different groups cross, or a line crosses another just before it ends."""
        pieces, line = self.index.geometries, self._line[self._pieces[0]]
        piece_group = group[line]
        outside = np.flatnonzero(piece_group != np.bincount(piece_group).argmax())
        outside = outside[neighbours_together(self._xy[self._pieces[0][outside]])]
        a, b = self.index.query(pieces[outside])
        apart = np.array([outside[a], b])[:, piece_group[outside[a]] != piece_group[b]]

        starts_at, ends_at = (self.vertex_at[vertex] for vertex in self._pieces)
        near_end = np.searchsorted(loose_ends, starts_at - _OVERSHOOT_M) < np.searchsorted(
            loose_ends, ends_at + _OVERSHOOT_M
        )
        last = np.flatnonzero(near_end & np.isin(line, self.line(loose_ends)))
        a, b = self.index.query(pieces[last])
        a, b = np.array([last[a], b])[:, line[last[a]] != line[b]]
        overshooting = np.array([a, b])[:, shapely.crosses(pieces[a], pieces[b])]
        a, b = np.unique(np.sort(np.hstack([apart, overshooting]), axis=0), axis=1)
        xy, pair = shapely.get_coordinates(shapely.intersection(pieces[a], pieces[b]), return_index=True)
        spots = shapely.points(xy)
        at = np.column_stack([self._at(a[pair], spots), self._at(b[pair], spots)])
        # A line that ends on another may be a hair's breadth past it.
        start_at, end_at = self.ends.reshape(2, -1)[:, self.line(at)]
        return np.asarray(at[(np.minimum(at - start_at, end_at - at) >= TOUCH_M).all(axis=1)])

    def closest_approaches(self, group: Integers, is_target: Mask) -> Floats:
        """Rows of two places, where each group of other lines comes nearest to a target line."""
        pieces, line = self.index.geometries, self._line[self._pieces[0]]
        outside, inside = np.flatnonzero(~is_target[line]), np.flatnonzero(is_target[line])
        if not (len(outside) and len(inside)):
            return np.empty((0, 2))
        (a, b), apart = shapely.STRtree(pieces[inside]).query_nearest(
            pieces[outside], return_distance=True, all_matches=False
        )
        best = pd.Series(apart).groupby(group[line[outside[a]]]).idxmin().to_numpy()
        a, b = outside[a[best]], inside[b[best]]
        across = shapely.shortest_line(pieces[a], pieces[b])
        return np.column_stack([self._at(a, shapely.get_point(across, 0)), self._at(b, shapely.get_point(across, 1))])

    @cached_property
    def _pieces(self) -> tuple[Integers, Integers]:
        """The first and last vertex of each piece."""
        piece, line = ranges(np.zeros_like(self.first), (self.last - self.first - 1) // _PIECE_SEGMENTS)
        starts = self.first[line] + piece * _PIECE_SEGMENTS
        return starts, np.minimum(starts + _PIECE_SEGMENTS, self.last[line])

    @cached_property
    def index(self) -> Any:
        """An STRtree of the lines, in short pieces."""
        first, last = self._pieces
        order = neighbours_together(self._xy[first])
        vertex, piece = ranges(first[order], last[order])
        pieces = np.empty(len(order), dtype=object)
        pieces[order] = shapely.linestrings(self._xy[vertex], indices=piece)
        return shapely.STRtree(pieces)

    def _at(self, piece: Integers, spots: Shapes) -> Floats:
        start, end = (self.vertex_at[vertex[piece]] for vertex in self._pieces)
        at = start + shapely.line_locate_point(self.index.geometries[piece], spots)
        return np.where(at > end - 1e-4, end, at)


def line_table(channel: ArrayLike, side_channel: ArrayLike, vertices: Floats, line: Integers) -> pd.DataFrame:
    """One row a channel, from (longitude, latitude, rkm) vertices that run upstream. The rkm is kept as z."""
    geometry = shapely.linestrings(vertices, indices=line) if len(line) else np.array([], dtype=object)
    table = pd.DataFrame({"channel": channel, "side_channel": side_channel, "geometry": geometry})
    return table.astype({"channel": "int64", "side_channel": bool})


class ChannelLines:
    """Converts between coordinates and places on the lines of a `line_table`, which must have at least one."""

    def __init__(self, table: pd.DataFrame) -> None:
        self.channel: Integers = table["channel"].to_numpy()
        vertices, self._line = shapely.get_coordinates(table["geometry"].to_numpy(), include_z=True, return_index=True)
        self._points, self._rkm = vertices[:, :2], vertices[:, 2].copy()
        self._lines = LineAxis(self._points, self._line)
        self.from_rkm: Floats = self._rkm[self._lines.first]
        self.to_rkm: Floats = self._rkm[self._lines.last]

    def locate(self, points: Floats) -> tuple[Integers, Floats, Floats]:
        """The channel, rkm and offset in metres of the nearest place to each (longitude, latitude) row."""
        channel, (rkm, offset_m) = np.full(len(points), -1), np.full((2, len(points)), np.nan)
        xy = self._lines.to_plane(points)
        usable = on_globe(points) & np.isfinite(xy).all(axis=1)
        at = self._lines.nearest(xy[usable])
        channel[usable] = self.channel[self._lines.line(at)]
        rkm[usable] = np.interp(at, self._lines.vertex_at, self._rkm).round(6)
        offset_m[usable] = distance_m(points[usable], self._lines.points(at)).round(2)
        return channel, rkm, offset_m

    def points(self, channel: Integers, rkm: Floats) -> Floats:
        """The (longitude, latitude) of places; NaN where the channel is not drawn."""
        line = self._line_of_channel[np.clip(channel, -1, len(self._line_of_channel) - 1)]
        drawn = (rkm >= self.from_rkm[line] - BEYOND_END_KM) & (rkm <= self.to_rkm[line] + BEYOND_END_KM)
        drawn &= line >= 0
        points = np.full((len(channel), 2), np.nan)
        points[drawn] = self._lines.points(self._at(line[drawn], rkm[drawn])[0])
        return points

    def cut(self, line: Integers, from_rkm: Floats, to_rkm: Floats) -> Shapes:
        """The part of each line between two rkm."""
        (start_at, start), (end_at, end) = self._at(line, from_rkm), self._at(line, to_rkm)
        whole = self.from_rkm[line] == self.to_rkm[line]
        start[whole], start_at[whole] = self._lines.first[line[whole]], np.nan
        end[whole], end_at[whole] = self._lines.last[line[whole]] - 1, np.nan
        vertex, part = ranges(start, end + 1)
        at = np.fmin(np.fmax(self._lines.vertex_at[vertex], start_at[part]), end_at[part])
        return np.asarray(shapely.linestrings(self._lines.points(at), indices=part))

    @cached_property
    def _line_of_channel(self) -> Integers:
        """Each channel's line, or -1. The spare last item answers for unknown channels."""
        line = np.full(self.channel.max() + 2, -1)
        line[self.channel] = np.arange(len(self.channel))
        return line

    def _at(self, line: Integers, rkm: Floats) -> tuple[Floats, Integers]:
        """The place on each line that is nearest to an rkm, and the vertex that starts its segment."""
        vertex = np.searchsorted(self._keys, sort_keys(line, rkm)) - 1
        vertex = np.clip(vertex, self._lines.first[line], self._lines.last[line] - 1)
        rise = np.maximum(self._rkm[vertex + 1] - self._rkm[vertex], 1e-12)
        share = np.clip((rkm - self._rkm[vertex]) / rise, 0, 1)
        start, end = self._lines.vertex_at[vertex], self._lines.vertex_at[vertex + 1]
        return start + share * (end - start), vertex

    @cached_property
    def _keys(self) -> np.ndarray:
        return sort_keys(self._line, self._rkm)
