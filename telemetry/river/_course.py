"""Where the channels run: from rkm to coordinates, and back."""

from functools import cached_property

import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike

from telemetry.arrays import Floats, Integers
from telemetry.river._arrays import ranges, sort_keys
from telemetry.river._geometry import Lines, Shapes, distance_m, on_globe

# How far past the end of a stream an rkm may lie, since typed and drawn distances never quite agree.
BEYOND_END_KM = 2.0


def line_table(channel: ArrayLike, side_channel: ArrayLike, vertices: Floats, line: Integers) -> pd.DataFrame:
    """One row a line, from (longitude, latitude, rkm) vertices that run upstream. The rkm is kept as z."""
    geometry = shapely.linestrings(vertices, indices=line) if len(line) else np.array([], dtype=object)
    table = pd.DataFrame({"channel": channel, "side_channel": side_channel, "geometry": geometry})
    return table.astype({"channel": "int64", "side_channel": bool})


class Courses:
    """The lines of a `line_table`, which must have at least one."""

    def __init__(self, table: pd.DataFrame) -> None:
        self.channel: Integers = table["channel"].to_numpy()
        self._is_side = table["side_channel"].to_numpy()
        vertices, self._line = shapely.get_coordinates(table["geometry"].to_numpy(), include_z=True, return_index=True)
        self._points, self._rkm = vertices[:, :2], vertices[:, 2].copy()
        self._lines = Lines(self._points, self._line)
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
        """The (longitude, latitude) of places on main channels; NaN where the channel is not drawn."""
        line = self._main_line[np.clip(channel, -1, len(self._main_line) - 1)]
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

    def lengths_km(self) -> Floats:
        step_km = distance_m(self._points[:-1], self._points[1:]) / 1000
        return np.bincount(self._line[1:], weights=step_km * (np.diff(self._line) == 0)).astype(float)

    @cached_property
    def _main_line(self) -> Integers:
        """Each channel's main line, or -1. The spare last item answers for unknown channels."""
        line = np.full(self.channel.max() + 2, -1)
        line[self.channel[~self._is_side]] = np.flatnonzero(~self._is_side)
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
