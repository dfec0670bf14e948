"""A river's lines for maps: simplified, or schematic where coordinates are lacking."""

from collections import defaultdict

import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike

from telemetry.arrays import Floats, Integers
from telemetry.river.arrays import as_channels, as_floats
from telemetry.river.locating import KM_PER_DEGREE, ChannelLines, line_table
from telemetry.river.reaches import Reaches
from telemetry.river.river import River

_LEAST_KM = 0.001
_HEIGHT = 0.55  # of the width
_FEWEST_LANES = 6
_BEND = 0.06  # of the width
_FINEST_KM = 0.003
_DETAIL = 1 / 20_000  # of the river's extent


class RiverDrawing:
    """A river's lines for a map.

    They are a schematic unless every stream has coordinates from end to end, so that no place is left off.

    `lines` has channel, side_channel, and a line that runs upstream with the rkm as z.
    """

    def __init__(self, river: River) -> None:
        channels = river.channels
        ends = [river.coordinates(channels.index, channels[end])[0] for end in ("mouth_rkm", "top_rkm")]
        self.schematic: bool = not river.has_coordinates or bool(np.isnan(ends).any())
        self.lines = schematic_lines(channels) if self.schematic else _simplified(river._lines)
        self._courses = ChannelLines(self.lines)
        self._exact = self._courses if self.schematic else river._all_courses

    def points(self, channel: ArrayLike, rkm: ArrayLike) -> Floats:
        """An (x, y) row for each place; NaN if it is not placed."""
        return self._exact.points(as_channels(channel), as_floats(rkm))

    def cut(self, channel: Integers, from_rkm: Floats, to_rkm: Floats) -> np.ndarray:
        """The line of each channel between two rkm."""
        return self._courses.cut(np.searchsorted(self._courses.channel, channel), from_rkm, to_rkm)

    def stretches(self, reaches: Reaches) -> pd.DataFrame:
        """All the lines, cut where reaches meet: channel, reach ("" outside any) and geometry."""
        return reaches.cut(self._courses)


def _simplified(lines: pd.DataFrame) -> pd.DataFrame:
    """The lines with fewer vertices.

    It keeps the bends, and the vertices at which typed rkm change pace, so that an rkm still finds its place.
    """
    vertices, line = shapely.get_coordinates(lines["geometry"].to_numpy(), include_z=True, return_index=True)
    east, north, rkm = vertices.T
    km = np.column_stack([np.unwrap(east, period=360) * np.cos(np.radians(north.mean())), north]) * KM_PER_DEGREE
    along_km = np.r_[0, np.hypot(*np.diff(km, axis=0).T).cumsum()]
    tolerance_km = max(_FINEST_KM, _DETAIL * np.ptp(km, axis=0).max())
    kept = np.union1d(*(_corners(xy, line, tolerance_km) for xy in (km, np.column_stack([along_km, rkm]))))
    return line_table(lines["channel"], lines["side_channel"], vertices[kept], line[kept])


def _corners(xy: Floats, line: Integers, tolerance: float) -> Integers:
    numbered = shapely.linestrings(np.column_stack([xy, np.arange(len(xy))]), indices=line)
    simple = shapely.simplify(numbered, tolerance, preserve_topology=False)
    ends = np.flatnonzero((np.diff(line, prepend=-1) != 0) | (np.diff(line, append=-1) != 0))
    return np.union1d(ends, np.asarray(shapely.get_coordinates(simple, include_z=True)[:, 2], dtype=np.int64))


def schematic_lines(channels: pd.DataFrame) -> pd.DataFrame:
    """A `line_table` in which no two streams cross, and longitude is rkm / KM_PER_DEGREE."""
    parent, mouth_rkm = channels["parent"].to_numpy(), channels["mouth_rkm"].to_numpy()
    top_rkm = np.maximum(channels["top_rkm"].to_numpy(), mouth_rkm + 3 * _LEAST_KM)
    tributaries: defaultdict[int, list[int]] = defaultdict(list)
    for channel in np.argsort(mouth_rkm, kind="stable").tolist():
        tributaries[parent[channel]].append(channel)

    width_km = top_rkm.max() - mouth_rkm.min()
    lane = np.argsort([member for river in tributaries[-1] for member in _lane_order(river, tributaries)])
    y_km = (lane[0] - lane) * width_km * _HEIGHT / max(len(channels), _FEWEST_LANES)
    # A stream must reach its lane before its first tributary joins it, and before its neighbour sets out.
    bend_rkm = mouth_rkm + np.minimum(_BEND * width_km, (top_rkm - mouth_rkm) / 2)
    for channel in range(len(channels)):
        own = tributaries[channel]
        for lower, upper in [*zip([channel], own, strict=False), *zip(own, own[2:], strict=False)]:
            bend_rkm[lower] = min(bend_rkm[lower], max(mouth_rkm[upper], mouth_rkm[lower] + _LEAST_KM))

    rkm = np.column_stack([mouth_rkm, bend_rkm, top_rkm]).ravel()
    y = np.column_stack([y_km[np.where(parent < 0, channels.index, parent)], y_km, y_km]).ravel()
    vertices = np.column_stack([rkm / KM_PER_DEGREE, y / KM_PER_DEGREE, rkm])
    return line_table(
        channels.index.to_numpy(), channels["side_channel"].to_numpy(), vertices, np.repeat(np.arange(len(channels)), 3)
    )


def _lane_order(channel: int, tributaries: defaultdict[int, list[int]]) -> list[int]:
    """A channel and all its tributaries, in order across the schematic.

    Tributaries take alternate sides, with the lowest outermost.
    """
    own = [_lane_order(tributary, tributaries) for tributary in tributaries[channel]]
    return [member for group in (*own[::2], [channel], *own[1::2][::-1]) for member in group]
