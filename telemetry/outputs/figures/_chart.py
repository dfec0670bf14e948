"""The river drawn to scale in a part of a figure, with counted fish."""

from typing import Any

import numpy as np
import pandas as pd
import shapely
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from telemetry.arrays import Floats
from telemetry.outputs.figures._paper import FAINT, GREY, INK
from telemetry.outputs.plan import Plan

_KM_PER_DEGREE = 111.2
_MARGIN_PT, _LEAST_KM = 20, 5.0
# A river this many times wider than the part that fish used is cropped.
_CROPPED = 2.0


class Chart:
    """Places are in points from the lower left of `box`, which is left, bottom, width and height in points."""

    def __init__(self, figure: Figure, box: tuple[float, float, float, float], plan: Plan, focus: Floats) -> None:
        self.plan, self.size = plan, np.array(box[2:])
        self.axes = figure.add_axes(tuple(np.array(box) / np.tile(figure.get_size_inches() * 72, 2)))
        self.axes.set(xlim=(0, box[2]), ylim=(0, box[3]), xticks=[], yticks=[])
        self.axes.spines[:].set(visible=True, color=FAINT)
        view = _view(plan, focus)
        self._centre = view.mean(axis=0)
        km_per_degree = _KM_PER_DEGREE * np.array([np.cos(np.radians(self._centre[1])), 1])
        fits = (self.size - 2 * _MARGIN_PT) / np.maximum(np.ptp(view, axis=0) * km_per_degree, _LEAST_KM)
        self._points_per_km = fits.min()
        self._scale = km_per_degree * (fits if plan.schematic else fits.min())
        lines = shapely.transform(plan.lines["geometry"].to_numpy(), self.placed)
        self.lines = plan.lines.assign(geometry=shapely.simplify(shapely.clip_by_rect(lines, 0, 0, *self.size), 0.3))
        self.lines = self.lines[~shapely.is_empty(self.lines["geometry"].to_numpy())]
        self.draw(self.lines, color="#9db7c9", linewidth=0.7)

    def placed(self, degrees: Floats) -> Floats:
        return np.asarray((degrees - self._centre) * self._scale + self.size / 2)

    def draw(self, lines: pd.DataFrame, **style: Any) -> None:
        shapes = lines["geometry"].to_numpy(copy=True)  # Shapely 2.1 cannot take the parts of a read-only array
        parts = [shapely.get_coordinates(part) for part in shapely.get_parts(shapes)]
        self.axes.add_collection(LineCollection(parts, capstyle="round", zorder=1, **style), autolim=False)

    def count(self, degrees: Floats, colour: str) -> None:
        """A circle for each knot of fish, with their number."""
        spots, counts = _knots(self.placed(degrees), apart_pt=19)
        sizes = np.where(counts > 1, 7.5 + 2.5 * np.floor(np.log10(counts) + 1), 5)
        faces = ["white" if count > 1 else colour for count in counts]
        edges = [colour if count > 1 else INK for count in counts]
        widths = [1.2 if count > 1 else 0.4 for count in counts]
        self.axes.scatter(spots[:, 0], spots[:, 1], sizes**2, faces, edgecolors=edges, linewidths=widths, zorder=4)
        for (x, y), count in zip(spots[counts > 1], counts[counts > 1], strict=True):
            self.axes.text(x, y - 2.2, str(count), size=6, ha="center", zorder=5)

    def orient(self) -> None:
        """A scale bar and a north arrow, which a schematic cannot have."""
        if self.plan.schematic:
            self.axes.text(6, 5, "Schematic, not to scale. Upstream is to the right.", size=6.5, color=GREY)
            return
        width, height = self.size
        most_km = width / 4 / self._points_per_km
        power = 10 ** np.floor(np.log10(most_km))
        km = max(step * power for step in (1, 2, 5) if step * power <= most_km)
        left, right = width - 8 - km * self._points_per_km, width - 8
        self.axes.plot([left, left, right, right], [9, 6, 6, 9], color=INK, linewidth=0.9, gid="scale-bar")
        self.axes.text((left + right) / 2, 9, f"{km:g} km", size=7, ha="center")
        self.axes.plot([11, 11], [height - 32, height - 18], color=INK, linewidth=0.9, marker="^", markevery=[1])
        self.axes.text(11, height - 12, "N", size=8, ha="center")


def _view(plan: Plan, focus: Floats) -> Floats:
    """Two opposite corners."""
    whole = np.vstack([shapely.total_bounds(plan.lines["geometry"].to_numpy()).reshape(2, 2), focus])
    cropped = len(focus) > 1 and 0 < _CROPPED * np.ptp(focus, axis=0).max() < np.ptp(whole, axis=0).max()
    shown = focus if cropped and not plan.schematic else whole
    return np.array([shown.min(axis=0), shown.max(axis=0)])


def _knots(points: Floats, apart_pt: float) -> tuple[Floats, np.ndarray]:
    """Spots no nearer than this, the most crowded first, and how many of the points are nearest to each."""
    if not len(points):
        return points, np.zeros(0, dtype=int)
    _, firsts, crowds = np.unique(points // (apart_pt / 3), axis=0, return_index=True, return_counts=True)
    left, spots = points[firsts[np.argsort(-crowds, kind="stable")]], []
    while len(left):
        spots.append(left[0])
        left = left[np.hypot(*(left - left[0]).T) >= apart_pt]
    nearest = np.linalg.norm(points[:, None] - np.array(spots), axis=2).argmin(axis=1)
    return np.array(spots), np.bincount(nearest)
