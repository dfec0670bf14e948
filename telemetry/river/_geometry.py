"""Lines on the globe: true distances, and the nearest place on a line."""

from functools import cached_property
from typing import Any

import numpy as np
import pyproj
import shapely
from numpy.typing import ArrayLike, NDArray

from telemetry.river._arrays import Floats, Ints, ranges

Shapes = NDArray[Any]

_WGS84 = pyproj.Geod(ellps="WGS84")
_DECIMALS = 9
_BETWEEN_LINES_M = 10.0
_BAND_M = 2000.0
# Lines are indexed in short pieces, so that a search costs the same however long a line is.
_PIECE_SEGMENTS = 16


def distance_m(a: Floats, b: Floats) -> Floats:
    """Geodesic distances between two arrays of (longitude, latitude) rows."""
    # Lists keep pyproj from mistaking an array of one row for a scalar.
    columns = [column.tolist() if len(column) == 1 else column for column in (*a.T, *b.T)]
    return np.asarray(_WGS84.inv(*columns)[2], dtype=float)


def on_globe(points: Floats) -> NDArray[np.bool_]:
    """Which (longitude, latitude) rows are possible."""
    possible: NDArray[np.bool_] = (np.abs(points[:, 0]) <= 360) & (np.abs(points[:, 1]) <= 90)
    return possible


class Lines:
    """Lines laid end to end on one axis, so that a single number, `at`, names any place on any of them.

    They are searched on a conformal plane centred on them, where the nearest place is truly the nearest.
    The plane's metres are not quite true far from its centre: use `distance_m` for what is reported.
    """

    def __init__(self, points: Floats, line: Ints) -> None:
        """`points` has a (longitude, latitude) row a vertex; `line` numbers their lines 0, 1, 2..."""
        # Averaging directions keeps the centre right for a river that crosses the 180th meridian.
        longitude = np.angle(np.exp(1j * np.radians(points[:, 0])).mean(), deg=True)
        self._plane = pyproj.Proj(proj="sterea", lon_0=longitude, lat_0=points[:, 1].mean(), ellps="WGS84")
        self._xy = self.to_plane(points)
        step_m = np.hypot(*np.diff(self._xy, axis=0).T)
        step_m[np.diff(line) > 0] = _BETWEEN_LINES_M
        self.vertex_at: Floats = np.r_[0, np.cumsum(step_m)]
        self.first: Ints = np.flatnonzero(np.diff(line, prepend=-1))
        self.last: Ints = np.r_[self.first[1:], len(line)] - 1
        self._line = line

    def to_plane(self, points: Floats) -> Floats:
        return self._project(points, inverse=False)

    def xy(self, at: Floats) -> Floats:
        return np.column_stack([np.interp(at, self.vertex_at, axis) for axis in self._xy.T])

    def points(self, at: Floats) -> Floats:
        """The (longitude, latitude) of places."""
        return self._project(self.xy(at), inverse=True).round(_DECIMALS)

    def line(self, at: Floats) -> Ints:
        return self._line[np.searchsorted(self.vertex_at, at, side="right") - 1]

    def nearest(self, xy: Floats) -> Floats:
        """The nearest place to each point of the plane."""
        # Searching for neighbours one after another keeps a large index in the processor's cache.
        order = np.lexsort([xy[:, 0], xy[:, 1] // _BAND_M])
        spots = shapely.points(xy[order])
        spot, piece = self._index.query_nearest(spots, all_matches=False)
        at = np.empty(len(xy))
        at[order[spot]] = self._at(piece, spots[spot])
        return at

    def within(self, xy: Floats, radius_m: float) -> tuple[Ints, Floats]:
        """Pairs of a point of the plane and the nearest place on each stretch of line near it."""
        spots = shapely.points(xy)
        spot, piece = self._index.query(spots, predicate="dwithin", distance=radius_m)
        return spot, self._at(piece, spots[spot])

    def crossings(self, group: Ints) -> Floats:
        """Rows of two places, where lines of different groups cross."""
        pieces = self._index.geometries
        piece_group = group[self._line[self._pieces[0]]]
        outside = np.flatnonzero(piece_group != np.bincount(piece_group).argmax())
        a, b = self._index.query(pieces[outside])
        a = outside[a]
        apart = piece_group[a] != piece_group[b]
        a, b = np.unique(np.sort([a[apart], b[apart]], axis=0), axis=1)
        xy, pair = shapely.get_coordinates(shapely.intersection(pieces[a], pieces[b]), return_index=True)
        spots = shapely.points(xy)
        return np.column_stack([self._at(a[pair], spots), self._at(b[pair], spots)])

    @cached_property
    def _pieces(self) -> tuple[Ints, Ints]:
        """The first and last vertex of each piece."""
        vertex = np.arange(len(self._line))
        first, last = self.first[self._line], self.last[self._line]
        starts = np.flatnonzero(((vertex - first) % _PIECE_SEGMENTS == 0) & (vertex < last))
        return starts, np.minimum(starts + _PIECE_SEGMENTS, last[starts])

    @cached_property
    def _index(self) -> Any:
        vertex, piece = ranges(*self._pieces)
        return shapely.STRtree(shapely.linestrings(self._xy[vertex], indices=piece))

    def _at(self, piece: Ints, spots: Shapes) -> Floats:
        start, end = (self.vertex_at[vertex[piece]] for vertex in self._pieces)
        at = start + shapely.line_locate_point(self._index.geometries[piece], spots)
        return np.where(at > end - 1e-4, end, at)

    def _project(self, rows: Floats, inverse: bool) -> Floats:
        columns: list[ArrayLike] = [column.tolist() if len(column) == 1 else column for column in rows.T]
        return np.column_stack(self._plane(columns[0], columns[1], inverse=inverse))
