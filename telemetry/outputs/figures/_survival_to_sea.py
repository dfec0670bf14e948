"""Survival from release, station by station, on a run to the sea."""

import numpy as np

from telemetry.analysis.catalogue import make
from telemetry.analysis.cohort import ALL, Cohort
from telemetry.fates.journeys import gate_places
from telemetry.outputs.figures._paper import Plot, key, label, line_style, sheet
from telemetry.outputs.figures._tracks import gate_names

_MOST_RELEASES = 6
_APART = 0.08


def survival_to_sea(cohort: Cohort) -> Plot | None:
    table = make("survival_from_release", cohort)
    if table.missing:
        return None
    rows = table.rows[table.rows["by"] == ALL].dropna(subset="survival")
    if rows.empty:
        return None
    places, names = gate_places(cohort.season), gate_names(cohort.season)
    stations = places.index[places.index.isin(rows["to"])]
    releases = rows.groupby("from", sort=False)["n"].max()
    shown = releases[releases.index.isin(releases.nlargest(_MOST_RELEASES).index)]
    figure = sheet(3.8)
    axes = figure.add_subplot()
    for number, release in enumerate(shown.index):
        own, style = rows[rows["from"] == release], line_style(number)
        x = stations.get_indexer(own["to"]) + _APART * (number - (len(shown) - 1) / 2)
        axes.plot(x, own["survival"], linewidth=1.4, marker="o", markersize=4, **style)
        axes.vlines(x, own["lower"], own["upper"], linewidth=1, color=style["color"])
    ticks = [f"{label(names[station], 16)}\nrkm {places['rkm'][station]:,.1f}" for station in stations]
    axes.set_xticks(np.arange(len(stations)), ticks, rotation=90 if len(stations) > 6 else 0)
    axes.set(xlim=(-0.5, len(stations) - 0.5), ylim=(0, 1.03), ylabel="Survival from release")
    axes.grid(axis="y")
    key(axes, list(axes.lines), [f"{label(release, 44)} (n = {n:,})" for release, n in shown.items()])
    cut = ["Only the largest releases are drawn."] if len(shown) < len(releases) else []
    bars = "The bars are 95% intervals. A station has no point where a loss cannot be told from a miss."
    return Plot(figure, " ".join([f"{table.title}.", bars, *cut, *table.notes]))
