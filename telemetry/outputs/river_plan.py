"""The river as every map draws it: where it runs, or a schematic if the river file does not say."""

import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike

from telemetry.arrays import Floats
from telemetry.history.fieldwork import Fieldwork
from telemetry.once import once
from telemetry.river import Reaches, River
from telemetry.river.drawing import RiverDrawing

# Lines that are farther off than this are other waters, and not the far side of a gap.
_WIDEST_GAP_M = 5000
_MOST_GAPS = 200


class RiverPlan:
    """The river's lines, lakes and gaps in the coordinates of a map.

    x is longitude and y latitude. In a schematic they are small made-up degrees, with x in step with rkm.

    `lines` is the whole river, simplified: reach ("" outside any), stream and geometry.
    `courses` is indexed by channel, with its line, which runs upstream and has the rkm as z.
    `lakes` has lake and geometry, and `gaps` the columns of `River.gaps`.
    """

    def __init__(self, river: River, reaches: Reaches) -> None:
        self._river, self._drawing = river, RiverDrawing(river)
        self.schematic = self._drawing.schematic
        drawn, stretches = self._drawing.lines, self._drawing.stretches(reaches)
        self._mouth_x = shapely.get_coordinates(drawn["geometry"].iloc[0])[0, 0]
        self.lines = stretches[["reach"]].assign(
            stream=river.channels["stream"].array[stretches["channel"].to_numpy()],
            geometry=self._in_one_piece(stretches["geometry"]),
        )
        self.courses = pd.Series(self._in_one_piece(drawn["geometry"]), drawn["channel"])
        lakes = river.lakes.table
        self.lakes = lakes.assign(geometry=self._in_one_piece(lakes["geometry"]))
        gaps = river.gaps[river.gaps["width_m"] <= _WIDEST_GAP_M].head(_MOST_GAPS)
        self.gaps = gaps.assign(**{x: self._near_mouth(gaps[x].to_numpy()) for x in ("longitude", "to_longitude")})

    def points(self, rows: pd.DataFrame) -> tuple[Floats, Floats]:
        """The x and y of rows with stream or channel, rkm, latitude and longitude; NaN where unplaced."""
        own = rows[["longitude", "latitude"]].to_numpy(float)
        xy = np.where(self.schematic | np.isnan(own).any(axis=1, keepdims=True), np.nan, own)
        if (lacking := np.isnan(xy[:, 0])).any():
            places = rows[lacking] if "channel" in rows else self._river.position(rows[lacking])
            xy[lacking] = self._drawing.points(places["channel"], places["rkm"])
        return self._near_mouth(xy[:, 0]), xy[:, 1]

    def cut(self, stretches: pd.DataFrame) -> pd.Series:
        """The lines of rows with channel, from_rkm and to_rkm."""
        lines = self._drawing.cut(*(stretches[name].to_numpy() for name in ("channel", "from_rkm", "to_rkm")))
        return pd.Series(self._in_one_piece(pd.Series(lines)))

    def _near_mouth(self, x: Floats) -> Floats:
        """Longitudes within 180 degrees of the mouth's, so that a river across that meridian stays in one piece."""
        return np.asarray(x - 360 * np.round((x - self._mouth_x) / 360))

    def _in_one_piece(self, lines: pd.Series) -> ArrayLike:
        def moved(vertices: Floats) -> Floats:
            return np.column_stack([self._near_mouth(vertices[:, 0]), vertices[:, 1:]])

        return np.asarray(shapely.transform(lines.to_numpy(), moved, include_z=None))


def river_plan(fieldwork: Fieldwork) -> RiverPlan:
    """The plan of a study's river and reaches, which is made once however many maps ask for it."""
    return _plan(fieldwork.reaches, fieldwork.river)


@once
def _plan(reaches: Reaches, river: River) -> RiverPlan:
    return RiverPlan(river, reaches)
