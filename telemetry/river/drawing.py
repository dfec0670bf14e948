"""A river's lines, made light enough to draw."""

import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike

from telemetry.arrays import Floats, Integers
from telemetry.river._arrays import as_channels, as_floats
from telemetry.river._course import Courses, line_table
from telemetry.river._schematic import KM_PER_DEGREE, schematic_lines
from telemetry.river.reaches import Reaches
from telemetry.river.river import River

_FINEST_KM = 0.003
_DETAIL = 1 / 20_000  # of the river's extent


class Drawing:
    """A schematic unless every stream has coordinates from end to end, so that no place is left off.

    `lines` has channel, side_channel, and a line that runs upstream with the rkm as z.
    """

    def __init__(self, river: River) -> None:
        channels = river.channels
        ends = [river.coordinates(channels.index, channels[end])[0] for end in ("mouth_rkm", "top_rkm")]
        self.schematic: bool = not river.has_coordinates or bool(np.isnan(ends).any())
        self.lines = schematic_lines(channels) if self.schematic else _simplified(river._lines)
        self._courses = Courses(self.lines)
        self._exact = self._courses if self.schematic else river._all_courses

    def points(self, channel: ArrayLike, rkm: ArrayLike) -> Floats:
        """An (x, y) row for each place; NaN if it is not placed."""
        return self._exact.points(as_channels(channel), as_floats(rkm))

    def stretches(self, reaches: Reaches) -> pd.DataFrame:
        """All the lines, cut where reaches meet: channel, reach ("" outside any) and geometry."""
        courses = self._courses
        lines = pd.DataFrame({"channel": courses.channel, "low": courses.from_rkm, "high": courses.to_rkm})
        lines = lines.rename_axis("line").reset_index()
        bounds = reaches.spans.melt("channel", ["from_rkm", "to_rkm"], value_name="rkm")[["channel", "rkm"]]
        inner = lines.merge(bounds.drop_duplicates()).query("low < rkm < high")
        parts = pd.concat([lines.assign(rkm=lines["low"]), inner]).sort_values(["line", "rkm"], ignore_index=True)
        low, high = parts["rkm"].to_numpy(), parts.groupby("line")["rkm"].shift(-1).fillna(parts["high"]).to_numpy()
        return parts[["channel"]].assign(
            reach=pd.array(reaches.at(parts["channel"], (low + high) / 2), dtype="str"),
            geometry=courses.cut(parts["line"].to_numpy(), low, high),
        )


def _simplified(lines: pd.DataFrame) -> pd.DataFrame:
    """Keeps the bends, and the vertices at which typed rkm change pace, so that an rkm still finds its place."""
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
