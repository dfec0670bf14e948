"""Lines on the globe: true distances, and the nearest place on a line."""

from functools import cached_property
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from telemetry.arrays import Floats, Integers, Mask
from telemetry.river._arrays import last_at_or_before, ranges

Shapes = NDArray[Any]

_DECIMALS = 9
_BETWEEN_LINES_M = 10.0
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


class Lines:
    """Lines laid end to end on one axis, so that a single number, `at`, names any place on any of them.

    They are searched on a conformal plane centred on them, where the nearest place is truly the nearest.
    The plane's metres are not quite true far from its centre: use `distance_m` for what is reported.
    """

    def __init__(self, points: Floats, line: Integers) -> None:
        """`points` has a (longitude, latitude) row a vertex; `line` numbers their lines 0, 1, 2..."""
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
        return np.column_stack(self._plane(*_columns(self.xy(at)), inverse=True)).round(_DECIMALS)

    def line(self, at: Floats) -> Integers:
        return last_at_or_before(self._starts_at, at)

    def nearest(self, xy: Floats) -> Floats:
        """The nearest place to each point of the plane."""
        order = neighbours_together(xy)
        spots = shapely.points(xy[order])
        spot, piece = self._index.query_nearest(spots, all_matches=False)
        at = np.empty(len(xy))
        at[order[spot]] = self._at(piece, spots[spot])
        return at

    def within(self, xy: Floats, radius_m: float) -> tuple[Integers, Floats]:
        """Pairs of a point of the plane and the nearest place on each stretch of line near it."""
        order = neighbours_together(xy)
        spots = shapely.points(xy[order])
        spot, piece = self._index.query(spots, predicate="dwithin", distance=radius_m)
        as_given = np.argsort(order[spot], kind="stable")
        return order[spot][as_given], self._at(piece, spots[spot])[as_given]

    def crossings(self, group: Integers) -> Floats:
        """Rows of two places, where lines of different groups cross."""
        pieces = self._index.geometries
        piece_group = group[self._line[self._pieces[0]]]
        outside = np.flatnonzero(piece_group != np.bincount(piece_group).argmax())
        outside = outside[neighbours_together(self._xy[self._pieces[0][outside]])]
        a, b = self._index.query(pieces[outside])
        a = outside[a]
        apart = piece_group[a] != piece_group[b]
        a, b = np.unique(np.sort([a[apart], b[apart]], axis=0), axis=1)
        xy, pair = shapely.get_coordinates(shapely.intersection(pieces[a], pieces[b]), return_index=True)
        spots = shapely.points(xy)
        return np.column_stack([self._at(a[pair], spots), self._at(b[pair], spots)])

    @cached_property
    def _pieces(self) -> tuple[Integers, Integers]:
        """The first and last vertex of each piece."""
        piece, line = ranges(np.zeros_like(self.first), (self.last - self.first - 1) // _PIECE_SEGMENTS)
        starts = self.first[line] + piece * _PIECE_SEGMENTS
        return starts, np.minimum(starts + _PIECE_SEGMENTS, self.last[line])

    @cached_property
    def _index(self) -> Any:
        first, last = self._pieces
        order = neighbours_together(self._xy[first])
        vertex, piece = ranges(first[order], last[order])
        pieces = np.empty(len(order), dtype=object)
        pieces[order] = shapely.linestrings(self._xy[vertex], indices=piece)
        return shapely.STRtree(pieces)

    def _at(self, piece: Integers, spots: Shapes) -> Floats:
        start, end = (self.vertex_at[vertex[piece]] for vertex in self._pieces)
        at = start + shapely.line_locate_point(self._index.geometries[piece], spots)
        return np.where(at > end - 1e-4, end, at)
