"""The river's drawn lines: from coordinates to river kilometres, and back."""

from functools import cached_property

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

_EQUATOR_M, _ECCENTRICITY_SQUARED = 6_378_137.0, 0.00669438
_SEGMENTS_PER_PIECE = 16
# Longer than any river, so that a channel and an rkm sort as one number.
CHANNEL_SPAN_KM = 100_000.0


class Drawing:
    """`vertices` has line, longitude, latitude and rkm, with each line's rows together and going upstream."""

    def __init__(self, lines: pd.DataFrame, vertices: pd.DataFrame) -> None:
        self._line = vertices["line"].to_numpy()
        self._rkm, self._latitude = vertices["rkm"].to_numpy(), vertices["latitude"].to_numpy()
        self._meridian = float(vertices["longitude"].iloc[0]) if len(vertices) else 0.0
        self._longitude = self._unwrapped(vertices["longitude"].to_numpy())
        self._channel = lines["channel"].to_numpy()[self._line]
        self._on_main = np.flatnonzero(~lines["side_channel"].to_numpy(bool)[self._line])

    def nearest(self, latitude: Floats, longitude: Floats, among: Integers | None = None) -> pd.DataFrame:
        """The channel, rkm and offset_m of the nearest point on any line, or on the channels `among`."""
        channel, (rkm, offset_m) = np.full(len(latitude), -1), np.full((2, len(latitude)), np.nan)
        rows = np.flatnonzero(np.isfinite(longitude) & (np.abs(latitude) <= 90))
        if rows.size and self._line.size:
            starts, along, tree = self._pieces
            if among is not None:
                kept = np.isin(self._channel[starts], among)
                starts, tree = starts[kept], shapely.STRtree(tree.geometries[kept])
            points = shapely.points(_mercator(latitude[rows], self._unwrapped(longitude[rows])))
            point, piece = tree.query_nearest(points, all_matches=False)
            rows = rows[point]
            measure = along[starts[piece]] + shapely.line_locate_point(tree.geometries[piece], points[point])
            channel[rows], rkm[rows] = self._channel[starts[piece]], np.interp(measure, along, self._rkm)
            on_line = (np.interp(measure, along, values) for values in (self._latitude, self._longitude))
            offset_m[rows] = _metres(latitude[rows], self._unwrapped(longitude[rows]), *on_line)
        return pd.DataFrame({"channel": channel, "rkm": rkm, "offset_m": offset_m})

    def coordinates(self, channel: Integers, rkm: Floats) -> tuple[Floats, Floats]:
        """Latitude and longitude on the main channel; a place beyond a drawn end is put at that end."""
        keys, order = self._main_order
        if not keys.size:
            return np.full(len(channel), np.nan), np.full(len(channel), np.nan)
        first, past = (np.searchsorted(self._channel[order], channel, side) for side in ("left", "right"))
        key = np.clip(channel * CHANNEL_SPAN_KM + rkm, keys[first.clip(max=len(keys) - 1)], keys[past - 1])
        key = np.where(past > first, key, np.nan)
        longitude = np.interp(key, keys, self._longitude[order])
        return np.interp(key, keys, self._latitude[order]), (longitude + 180) % 360 - 180

    def shapes(self, count: int) -> NDArray[np.object_]:
        """A LineString for each of `count` lines, or None for one that is not drawn."""
        shapes = np.full(count, None, dtype=object)
        if self._line.size:
            shapely.linestrings(self._longitude, self._latitude, indices=self._line, out=shapes)
        return shapes

    def _unwrapped(self, longitude: Floats) -> Floats:
        return np.asarray(longitude - 360 * np.round((longitude - self._meridian) / 360))

    @cached_property
    def _main_order(self) -> tuple[Floats, Integers]:
        keys = self._channel[self._on_main] * CHANNEL_SPAN_KM + self._rkm[self._on_main]
        order = np.argsort(keys, kind="stable")
        return keys[order], self._on_main[order]

    @cached_property
    def _pieces(self) -> tuple[Integers, Floats, shapely.STRtree]:
        """Short pieces, which index far better than long lines: their first vertices, and a running measure."""
        xy, line = _mercator(self._latitude, self._longitude), self._line
        along = np.append(0, np.cumsum(np.where(np.diff(line) == 0, np.hypot(*np.diff(xy, axis=0).T), 1e-3)))
        rows = np.arange(len(line))
        first, last = np.searchsorted(line, line, "left"), np.searchsorted(line, line, "right") - 1
        starts = np.flatnonzero(((rows - first) % _SEGMENTS_PER_PIECE == 0) & (rows < last))
        counts = np.minimum(_SEGMENTS_PER_PIECE, last[starts] - starts) + 1
        piece = np.repeat(np.arange(len(starts)), counts)
        members = starts[piece] + np.arange(len(piece)) - (np.cumsum(counts) - counts)[piece]
        return starts, along, shapely.STRtree(shapely.linestrings(xy[members], indices=piece))


def _mercator(latitude: Floats, longitude: Floats) -> Floats:
    """Mercator keeps angles, so the nearest point on it is the nearest on the ground, in a basin of any size."""
    sine, eccentricity = np.sin(np.radians(latitude.clip(-89, 89))), _ECCENTRICITY_SQUARED**0.5
    return np.column_stack([np.radians(longitude), np.arctanh(sine) - eccentricity * np.arctanh(eccentricity * sine)])


def _metres(latitude: Floats, longitude: Floats, to_latitude: Floats, to_longitude: Floats) -> Floats:
    middle = np.radians(latitude + to_latitude) / 2
    flattening = 1 - _ECCENTRICITY_SQUARED * np.sin(middle) ** 2
    north = np.radians(to_latitude - latitude) * (1 - _ECCENTRICITY_SQUARED) / flattening**1.5
    east = np.radians(to_longitude - longitude) * np.cos(middle) / flattening**0.5
    return np.asarray(_EQUATOR_M * np.hypot(north, east))
