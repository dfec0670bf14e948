"""Migration rate by section."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from telemetry.analysis.catalogue import make
from telemetry.analysis.cohort import Cohort
from telemetry.analysis.migration import RELEASE
from telemetry.outputs.figures._paper import GREY, INK, ROW_IN, Plot, key, label, name_rows, sheet
from telemetry.outputs.figures._tracks import gate_names

_MOST_SECTIONS, _FEWEST_FOR_A_BOX = 30, 5
_BOX: dict[str, Any] = {"facecolor": "#b9dcf2", "edgecolor": INK, "linewidth": 0.8}


def migration_rates(cohort: Cohort) -> Plot | None:
    table = make("travel_times", cohort)
    if table.missing or not (sections := _sections(cohort, table.rows)):
        return None
    busiest = np.argsort([-len(rates) for _, rates in sections], kind="stable")[:_MOST_SECTIONS]
    shown = [sections[number] for number in sorted(busiest)]
    figure = sheet(1.3 + 1.3 * ROW_IN * len(shown))
    axes = figure.add_subplot()
    alone = []
    for row, (_, rates) in enumerate(shown):
        if len(rates) >= _FEWEST_FOR_A_BOX:
            q1, median, q3 = np.quantile(rates, [0.25, 0.5, 0.75])
            usual = (rates >= q1 - 1.5 * (q3 - q1)) & (rates <= q3 + 1.5 * (q3 - q1))
            axes.plot([rates[usual].min(), rates[usual].max()], [row, row], color=INK, linewidth=0.8, zorder=1)
            axes.barh(row, q3 - q1, 0.55, q1, zorder=2, **_BOX)
            axes.plot([median, median], [row - 0.27, row + 0.27], color=INK, linewidth=2, solid_capstyle="butt")
            rates = rates[~usual]
        alone += [(rate, row) for rate in rates]
    x, y = np.reshape(alone, (-1, 2)).T
    dots = axes.scatter(x, y, s=10, facecolor="none", edgecolor=GREY, linewidth=0.7)
    name_rows(axes, [f"{name} (n = {len(rates):,})" for name, rates in shown])
    axes.set(xlim=(0, 1.05 * max(rates.max() for _, rates in shown) or 1), xlabel="Migration rate (km/day)")
    key(axes, [Line2D([], [], color=INK, linewidth=2), Patch(**_BOX), dots], ["Median", "Central 50%", "One fish"])
    caption = (
        "Migration rate of tagged fish from each station to the next. Whiskers reach the last fish within 1.5 box "
        f"lengths. A section with fewer than {_FEWEST_FOR_A_BOX} fish has no box."
    )
    cut = [f"Only {len(shown)} of {len(sections)} sections are drawn."] if len(shown) < len(sections) else []
    return Plot(figure, " ".join([caption, *cut, *table.notes]))


def _sections(cohort: Cohort, legs: pd.DataFrame) -> list[tuple[str, np.ndarray]]:
    """Each one's name and rates, along the run and then the other ways. As in the tables, all its legs count."""
    names, course = gate_names(cohort.season), cohort.course
    rkms = course.sign * cohort.season.work.gates.groupby("gate")["rkm"].min()
    legs = legs.assign(way=legs["direction"].replace(course.direction, ""), rkm=legs["station"].map(rkms))
    sections = []
    for (way, _, station, origin), rows in legs.groupby(["way", "rkm", "station", "origin"]):
        if rows["successive"].any() and rows["km_day"].notna().any():
            start = "Release" if origin == RELEASE else label(names[origin], 22)
            name = f"{start} to {label(names[station], 22)}" + (f", {way}" if way else "")
            sections.append((name, rows["km_day"].dropna().to_numpy()))
    return sections
