"""A map for print: where fish spawned or, if none did, where the fish of each fate ended."""

from math import ceil
from typing import Any

import numpy as np
import pandas as pd
import shapely
from matplotlib.lines import Line2D

from telemetry.analysis.catalogue import make
from telemetry.analysis.cohort import Cohort
from telemetry.analysis.stocks import spawners
from telemetry.arrays import Floats
from telemetry.outputs.colours import RAMP, fate_colours
from telemetry.outputs.figures._chart import Chart
from telemetry.outputs.figures._paper import GREY, INK, WIDTH_IN, Plot, label, sheet, spread
from telemetry.outputs.figures._words import Font, width_of
from telemetry.outputs.plan import Plan, river_plan
from telemetry.outputs.shading import SHARE_CLASSES, share_class

_WIDTH_PT, _FOOT_PT = WIDTH_IN * 72, 40
_MOST_REACHES, _MOST_STREAMS = 30, 10
_CLASS_WIDTHS_PT = (2.5, 3.5, 4.5, 5.5, 7)
_SPAWNER = "#56b4e9"
_STATION: dict[str, Any] = {"marker": "s", "linestyle": "", "markersize": 3.5, "color": INK}


def season_map(cohort: Cohort) -> Plot | None:
    plan = river_plan(cohort.season.work)
    if cohort.fish.empty or plan.lines.empty:
        return None
    return _fates(cohort, plan) if make("spawner_distribution", cohort).missing else _spawners(cohort, plan)


def _spawners(cohort: Cohort, plan: Plan) -> Plot:
    table, fish = make("spawner_distribution", cohort), spawners(cohort)
    reaches, places = table.rows.set_index("reach").query("n > 0"), _places(plan, fish)
    height = 260 if plan.schematic else 400
    figure = sheet((height + _FOOT_PT + 22) / 72, laid_out=False)
    shaded = _with_spawners(cohort, plan.lines, fish)
    focus = np.vstack([places, shapely.get_coordinates(plan.lines["geometry"][shaded].to_numpy())])
    chart = Chart(figure, (6, _FOOT_PT, _WIDTH_PT - 172, height), plan, focus)
    chart.axes.set_title(f"Spawners by reach (n = {len(fish):,})")
    lines = chart.lines[shaded[chart.lines.index]]
    classes, samples = share_class(lines["reach"].map(reaches["share"])), {}
    for number, (name, colour, width) in enumerate(zip(SHARE_CLASSES, RAMP, _CLASS_WIDTHS_PT, strict=True)):
        chart.draw(lines[classes == number], color=colour, linewidth=width)
        samples[name] = Line2D([], [], color=colour, linewidth=width)
    chart.count(places, _SPAWNER)
    _name_reaches(chart, _middles(lines, "reach").join(reaches, how="inner").nlargest(_MOST_REACHES, "n"))
    _finish(chart, cohort, samples | {"One spawner": _dot(_SPAWNER)})
    caption = "Distribution of spawners. Each reach is shaded by its share of the tagged spawners, unweighted."
    return Plot(figure, " ".join([caption, *_unplaced(len(fish) - len(places)), *table.notes[1:]]))


def _with_spawners(cohort: Cohort, lines: pd.DataFrame, fish: pd.DataFrame) -> pd.Series:
    """Which lines to shade. A creek that only joins a reach is not shaded with it, unless a fish spawned there."""
    work = cohort.season.work
    spans = work.reaches.spans.query("listed")
    known = {*zip(spans["reach"], spans["channel"].map(work.river.channels["stream"]), strict=True)}
    known |= {*zip(fish["reach"], fish["stream"], strict=True)}
    return lines["reach"].isin(fish["reach"]) & pd.MultiIndex.from_frame(lines[["reach", "stream"]]).isin(known)


def _middles(lines: pd.DataFrame, by: str) -> pd.DataFrame:
    """An x and y on each reach or stream, the longest first."""
    order = np.argsort(-shapely.length(lines["geometry"].to_numpy()), kind="stable")
    longest = lines.iloc[order].drop_duplicates(by)
    middle = shapely.line_interpolate_point(longest["geometry"].to_numpy(), 0.6, normalized=True)
    return pd.DataFrame({"x": shapely.get_x(middle), "y": shapely.get_y(middle)}, longest[by])


def _name_reaches(chart: Chart, reaches: pd.DataFrame) -> None:
    (width, height), reaches = chart.size, reaches.sort_values("y")
    heights = spread(reaches["y"].tolist(), 5, height - 5, min(12, height / (len(reaches) + 1)))
    for reach, y in zip(reaches.itertuples(), heights, strict=True):
        leader = [reach.x, width - 14, width + 3], [reach.y, reach.y, y]
        chart.axes.plot(*leader, color=GREY, linewidth=0.4, clip_on=False, marker="|", markersize=6, markevery=[0])
        words = f"{label(reach.Index, 21)}: {reach.n:,} ({reach.share:.1%})"
        chart.axes.text(width + 5, y, words, size=7.5, va="center")


def _fates(cohort: Cohort, plan: Plan) -> Plot:
    """A panel for each fate, after one that names the streams."""
    fish, colours = cohort.fish, fate_colours(cohort.season)
    fates = [fate for fate in colours if (fish["fate"] == fate).any()]
    across = 2 if len(fates) < 6 else 3
    down, width = ceil((len(fates) + 1) / across), (_WIDTH_PT - 6) / across
    height = 165
    figure = sheet((down * height + _FOOT_PT + 4) / 72, laid_out=False)
    places = _places(plan, fish)
    stations = _places(plan, cohort.season.work.sites)
    focus = np.vstack([places, stations])
    overview, *charts = (
        Chart(figure, (6 + column * width, _FOOT_PT + (down - 1 - row) * height, width - 6, height - 22), plan, focus)
        for row, column in (divmod(number, across) for number in range(len(fates) + 1))
    )
    overview.axes.set_title("The river")
    _name_streams(overview, fish["stream"].value_counts(), stations)
    for fate, chart in zip(fates, charts, strict=True):
        own = fish[fish["fate"] == fate]
        chart.count(_places(plan, own), colours[fate])
        chart.axes.set_title(f"{label(fate.replace('_', ' '), 20)} (n = {len(own):,})")
    _finish(overview, cohort, {"One fish": _dot(GREY)})
    caption = "Where the fish of each fate ended, or were last known to be."
    return Plot(figure, " ".join([caption, *_unplaced(len(fish) - len(places))]))


def _name_streams(chart: Chart, fish_in: pd.Series, stations: Floats) -> None:
    """Those with most fish first, as far as there is room."""
    streams = _middles(chart.lines, "stream").drop("", errors="ignore")
    streams = streams.assign(fish=fish_in).sort_values("fish", ascending=False, kind="stable")
    taken = [(x, y - 2, 0.0) for x, y in chart.placed(stations)]
    for stream in streams.head(_MOST_STREAMS).itertuples():
        half = width_of(name := label(stream.Index, 22), Font(6.5)) / 2 + 3
        x, y = np.clip(stream.x, half, chart.size[0] - half), np.clip(stream.y + 2, 22, chart.size[1] - 9)
        if all(abs(x - other_x) > half + other or abs(y - other_y) > 9 for other_x, other_y, other in taken):
            taken.append((x, y, half))
            chart.axes.text(x, y, name, size=6.5, style="italic", ha="center")


def _finish(chart: Chart, cohort: Cohort, samples: dict[str, Line2D]) -> None:
    """Stations, the scale, and the key."""
    chart.orient()
    samples["Several, counted"] = _dot("white", size=9)
    if len(stations := chart.placed(_places(chart.plan, cohort.season.work.sites))):
        samples["Station"] = chart.axes.plot(*stations.T, **_STATION)[0]
    figure = chart.axes.figure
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


def _places(plan: Plan, rows: pd.DataFrame) -> Floats:
    places = np.column_stack(plan.points(rows))
    return np.asarray(places[np.isfinite(places).all(axis=1)])


def _unplaced(count: int) -> list[str]:
    return [f"Fish with no position ({count:,}) are in the totals, but are not drawn."] if count else []
