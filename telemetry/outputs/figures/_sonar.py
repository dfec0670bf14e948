"""Daily passage by sonar."""

from typing import Any

from matplotlib.artist import Artist
from matplotlib.ticker import StrMethodFormatter

from telemetry.analysis.cohort import Cohort
from telemetry.outputs.colours import SERIES
from telemetry.outputs.figures._paper import GREY, INK, Plot, axis_days, date_axis, key, label, sheet

# Filled days are hollow and hatched, for a grey printer.
_BARS: dict[str, dict[str, Any]] = {
    "Measured": {"color": SERIES[5], "linewidth": 0},
    "Filled from indices": {"color": "white", "edgecolor": SERIES[1], "hatch": "/////", "linewidth": 0.6},
}


def sonar_passage(cohort: Cohort) -> Plot | None:
    sonar = cohort.sonar
    if sonar is None or sonar.missing or sonar.days["passage"].isna().all():
        return None
    days = sonar.days.assign(day=axis_days(sonar.days.index))
    known, blank = days.dropna(subset="passage"), days[days["passage"].isna()]

    figure = sheet(3.4)
    axes = figure.subplots()
    marks: dict[str, Artist] = {}
    for filled, (name, style) in enumerate(_BARS.items()):
        if len(part := known[known["filled"] == bool(filled)]):
            marks[name] = axes.bar(part["day"], part["passage"], 0.8, **style)[0]
    marks["95% interval"] = axes.vlines(known["day"], known["lower"], known["upper"], color=INK, linewidth=0.7)
    if len(blank):
        crosses = axes.plot(blank["day"], [0] * len(blank), "x", color=GREY, markersize=4, clip_on=False)
        marks["No estimate"] = crosses[0]
    axes.set_ylim(0, max(axes.get_ylim()[1], 5))
    axes.locator_params(axis="y", integer=True)
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.set(xlabel="Date at the sonar", ylabel=f"Fish a day, upstream\n{label(sonar.subject, 45)}")
    axes.grid(axis="y")
    date_axis(axes, days["day"].min() - 1, days["day"].max() + 1)
    key(axes, list(marks.values()), list(marks))
    return Plot(figure, f"Daily upstream passage at the sonar, of {sonar.subject}, with 95% intervals.")
