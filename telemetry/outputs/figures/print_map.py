"""The map for print, which draws the river to scale with counted fish."""

from math import ceil
from typing import Any

import numpy as np
import pandas as pd
import shapely
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from telemetry.analysis.catalogue import make
from telemetry.analysis.cohort import Cohort
from telemetry.analysis.distribution import spawners
from telemetry.arrays import Floats
from telemetry.outputs.colours import RAMP, SHARE_CLASSES, fate_colours, share_class
from telemetry.outputs.figures.paper import FAINT, GREY, INK, WIDTH_IN, Plot, label, sheet, spread
from telemetry.outputs.figures.words import Font, width_of
from telemetry.outputs.river_plan import RiverPlan, river_plan
from telemetry.river.locating import KM_PER_DEGREE

_MARGIN_PT, _LEAST_KM = 20, 5.0
# A river this many times wider than the part that fish used is cropped.
_CROP_RATIO = 2.0

_WIDTH_PT, _FOOT_PT = WIDTH_IN * 72, 40
_MOST_REACHES, _MOST_STREAMS = 30, 10
_CLASS_WIDTHS_PT = (2.5, 3.5, 4.5, 5.5, 7)
_SPAWNER = "#56b4e9"
_STATION: dict[str, Any] = {"marker": "s", "linestyle": "", "markersize": 3.5, "color": INK}


def season_map(cohort: Cohort) -> Plot | None:
    """The map of where fish spawned or, if none did, of where the fish of each fate ended. None with no fish."""
    plan = river_plan(cohort.season.fieldwork)
    if cohort.fish.empty or plan.lines.empty:
        return None
    return _fate_map(cohort, plan) if make("spawner_distribution", cohort).missing else _spawner_map(cohort, plan)


class _RiverPanel:
    """The river drawn in a part of a figure, in a view that holds the points of `focus`.

    Places are in points from the lower left of `box`, which is left, bottom, width and height in points.
    """

    def __init__(self, figure: Figure, box: tuple[float, float, float, float], plan: RiverPlan, focus: Floats) -> None:
        self.plan, self.size = plan, np.array(box[2:])
        self.axes = figure.add_axes(tuple(np.array(box) / np.tile(figure.get_size_inches() * 72, 2)))
        self.axes.set(xlim=(0, box[2]), ylim=(0, box[3]), xticks=[], yticks=[])
        self.axes.spines[:].set(visible=True, color=FAINT)
        view = _view(plan, focus)
        self._centre = view.mean(axis=0)
        km_per_degree = KM_PER_DEGREE * np.array([np.cos(np.radians(self._centre[1])), 1])
        fits = (self.size - 2 * _MARGIN_PT) / np.maximum(np.ptp(view, axis=0) * km_per_degree, _LEAST_KM)
        self._points_per_km = fits.min()
        self._scale = km_per_degree * (fits if plan.schematic else fits.min())
        lines = shapely.transform(plan.lines["geometry"].to_numpy(), self.placed)
        self.lines = plan.lines.assign(geometry=shapely.simplify(shapely.clip_by_rect(lines, 0, 0, *self.size), 0.3))
        self.lines = self.lines[~shapely.is_empty(self.lines["geometry"].to_numpy())]
        self.draw(self.lines, color="#9db7c9", linewidth=0.7)

    def placed(self, degrees: Floats) -> Floats:
        """Rows of the plan's x and y as points in the panel."""
        return np.asarray((degrees - self._centre) * self._scale + self.size / 2)

    def draw(self, lines: pd.DataFrame, **style: Any) -> None:
        shapes = lines["geometry"].to_numpy(copy=True)  # Shapely 2.1 cannot take the parts of a read-only array
        parts = [shapely.get_coordinates(part) for part in shapely.get_parts(shapes)]
        self.axes.add_collection(LineCollection(parts, capstyle="round", zorder=1, **style), autolim=False)

    def draw_fish(self, degrees: Floats, colour: str) -> None:
        """Draw a circle for each cluster of fish, with their number."""
        spots, counts = _clusters(self.placed(degrees), apart_pt=19)
        sizes = np.where(counts > 1, 7.5 + 2.5 * np.floor(np.log10(counts) + 1), 5)
        faces = ["white" if count > 1 else colour for count in counts]
        edges = [colour if count > 1 else INK for count in counts]
        widths = [1.2 if count > 1 else 0.4 for count in counts]
        self.axes.scatter(spots[:, 0], spots[:, 1], sizes**2, faces, edgecolors=edges, linewidths=widths, zorder=4)
        for (x, y), count in zip(spots[counts > 1], counts[counts > 1], strict=True):
            self.axes.text(x, y - 2.2, str(count), size=6, ha="center", zorder=5)

    def draw_scale(self) -> None:
        """Draw a scale bar and a north arrow, or on a schematic a note in their place."""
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


def _view(plan: RiverPlan, focus: Floats) -> Floats:
    """Two opposite corners of what a panel shows."""
    whole = np.vstack([shapely.total_bounds(plan.lines["geometry"].to_numpy()).reshape(2, 2), focus])
    cropped = len(focus) > 1 and 0 < _CROP_RATIO * np.ptp(focus, axis=0).max() < np.ptp(whole, axis=0).max()
    shown = focus if cropped and not plan.schematic else whole
    return np.array([shown.min(axis=0), shown.max(axis=0)])


def _clusters(points: Floats, apart_pt: float) -> tuple[Floats, np.ndarray]:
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


def _spawner_map(cohort: Cohort, plan: RiverPlan) -> Plot:
    table, fish = make("spawner_distribution", cohort), spawners(cohort)
    reaches, places = table.rows.set_index("reach").query("n > 0"), _places(plan, fish)
    height = 260 if plan.schematic else 400
    figure = sheet((height + _FOOT_PT + 22) / 72, laid_out=False)
    shaded = _with_spawners(cohort, plan.lines, fish)
    focus = np.vstack([places, shapely.get_coordinates(plan.lines["geometry"][shaded].to_numpy())])
    panel = _RiverPanel(figure, (6, _FOOT_PT, _WIDTH_PT - 172, height), plan, focus)
    panel.axes.set_title(f"Spawners by reach (n = {len(fish):,})")
    lines = panel.lines[shaded[panel.lines.index]]
    classes, samples = share_class(lines["reach"].map(reaches["share"])), {}
    for number, (name, colour, width) in enumerate(zip(SHARE_CLASSES, RAMP, _CLASS_WIDTHS_PT, strict=True)):
        panel.draw(lines[classes == number], color=colour, linewidth=width)
        samples[name] = Line2D([], [], color=colour, linewidth=width)
    panel.draw_fish(places, _SPAWNER)
    _name_reaches(panel, _middles(lines, "reach").join(reaches, how="inner").nlargest(_MOST_REACHES, "n"))
    _finish(panel, cohort, samples | {"One spawner": _dot(_SPAWNER)})
    caption = "Distribution of spawners. Each reach is shaded by its share of the tagged spawners, unweighted."
    return Plot(figure, " ".join([caption, *_unplaced_note(len(fish) - len(places)), *table.notes[1:]]))


def _with_spawners(cohort: Cohort, lines: pd.DataFrame, fish: pd.DataFrame) -> pd.Series:
    """Which lines to shade. A creek that only joins a reach is not shaded with it, unless a fish spawned there."""
    fieldwork = cohort.season.fieldwork
    spans = fieldwork.reaches.spans.query("listed")
    known = {*zip(spans["reach"], spans["channel"].map(fieldwork.river.channels["stream"]), strict=True)}
    known |= {*zip(fish["reach"], fish["stream"], strict=True)}
    return lines["reach"].isin(fish["reach"]) & pd.MultiIndex.from_frame(lines[["reach", "stream"]]).isin(known)


def _middles(lines: pd.DataFrame, by: str) -> pd.DataFrame:
    """An x and y on each reach or stream, the longest first."""
    order = np.argsort(-shapely.length(lines["geometry"].to_numpy()), kind="stable")
    longest = lines.iloc[order].drop_duplicates(by)
    middle = shapely.line_interpolate_point(longest["geometry"].to_numpy(), 0.6, normalized=True)
    return pd.DataFrame({"x": shapely.get_x(middle), "y": shapely.get_y(middle)}, longest[by])


def _name_reaches(panel: _RiverPanel, reaches: pd.DataFrame) -> None:
    (width, height), reaches = panel.size, reaches.sort_values("y")
    heights = spread(reaches["y"].tolist(), 5, height - 5, min(12, height / (len(reaches) + 1)))
    for reach, y in zip(reaches.itertuples(), heights, strict=True):
        leader = [reach.x, width - 14, width + 3], [reach.y, reach.y, y]
        panel.axes.plot(*leader, color=GREY, linewidth=0.4, clip_on=False, marker="|", markersize=6, markevery=[0])
        words = f"{label(reach.Index, 21)}: {reach.n:,} ({reach.share:.1%})"
        panel.axes.text(width + 5, y, words, size=7.5, va="center")


def _fate_map(cohort: Cohort, plan: RiverPlan) -> Plot:
    """The map with a panel for each fate, after one that names the streams."""
    fish, colours = cohort.fish, fate_colours(cohort.season)
    fates = [fate for fate in colours if (fish["fate"] == fate).any()]
    across = 2 if len(fates) < 6 else 3
    down, width = ceil((len(fates) + 1) / across), (_WIDTH_PT - 6) / across
    height = 165
    figure = sheet((down * height + _FOOT_PT + 4) / 72, laid_out=False)
    places = _places(plan, fish)
    stations = _places(plan, cohort.season.sites)
    focus = np.vstack([places, stations])
    overview, *panels = (
        _RiverPanel(
            figure, (6 + column * width, _FOOT_PT + (down - 1 - row) * height, width - 6, height - 22), plan, focus
        )
        for row, column in (divmod(number, across) for number in range(len(fates) + 1))
    )
    overview.axes.set_title("The river")
    _name_streams(overview, fish["stream"].value_counts(), stations)
    for fate, panel in zip(fates, panels, strict=True):
        own = fish[fish["fate"] == fate]
        panel.draw_fish(_places(plan, own), colours[fate])
        panel.axes.set_title(f"{label(fate.replace('_', ' '), 20)} (n = {len(own):,})")
    _finish(overview, cohort, {"One fish": _dot(GREY)})
    caption = "Where the fish of each fate ended, or were last known to be."
    return Plot(figure, " ".join([caption, *_unplaced_note(len(fish) - len(places))]))


def _name_streams(panel: _RiverPanel, fish_in: pd.Series, stations: Floats) -> None:
    """Name the streams, those with most fish first, as far as there is room."""
    streams = _middles(panel.lines, "stream").drop("", errors="ignore")
    streams = streams.assign(fish=fish_in).sort_values("fish", ascending=False, kind="stable")
    taken = [(x, y - 2, 0.0) for x, y in panel.placed(stations)]
    for stream in streams.head(_MOST_STREAMS).itertuples():
        half = width_of(name := label(stream.Index, 22), Font(6.5)) / 2 + 3
        x, y = np.clip(stream.x, half, panel.size[0] - half), np.clip(stream.y + 2, 22, panel.size[1] - 9)
        if all(abs(x - other_x) > half + other or abs(y - other_y) > 9 for other_x, other_y, other in taken):
            taken.append((x, y, half))
            panel.axes.text(x, y, name, size=6.5, style="italic", ha="center")


def _finish(panel: _RiverPanel, cohort: Cohort, samples: dict[str, Line2D]) -> None:
    """Draw the stations, the scale and the key."""
    panel.draw_scale()
    samples["Several, counted"] = _dot("white", size=9)
    if len(stations := panel.placed(_places(panel.plan, cohort.season.sites))):
        samples["Station"] = panel.axes.plot(*stations.T, **_STATION)[0]
    figure = panel.axes.figure
    figure.legend(
        list(samples.values()),
        list(samples),
        loc="center left",
        bbox_to_anchor=(0, 0.65 * _FOOT_PT / 72),
        bbox_transform=figure.dpi_scale_trans,
        ncols=len(samples),
        fontsize=7,
        handlelength=1.3,
        columnspacing=1.2,
    )


def _dot(colour: str, size: float = 5) -> Line2D:
    return Line2D([], [], marker="o", linestyle="", markersize=size, color=INK, markerfacecolor=colour)


def _places(plan: RiverPlan, rows: pd.DataFrame) -> Floats:
    places = np.column_stack(plan.points(rows))
    return np.asarray(places[np.isfinite(places).all(axis=1)])


def _unplaced_note(count: int) -> list[str]:
    return [f"Fish with no position ({count:,}) are in the totals, but are not drawn."] if count else []
