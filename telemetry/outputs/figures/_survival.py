"""Survival curves."""

from math import ceil

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from telemetry.analysis.catalogue import make
from telemetry.analysis.cohort import ALL, UNKNOWN, Cohort
from telemetry.outputs.figures._paper import INK, Plot, axis_days, date_axis, key, label, line_style, sheet
from telemetry.outputs.figures._survival_to_sea import survival_to_sea

_MOST_GROUPINGS, _MOST_GROUPS = 3, 8


def survival(cohort: Cohort) -> Plot | None:
    if cohort.course.to_sea and (plot := survival_to_sea(cohort)):
        return plot
    by_date = bool(make("at_risk_since_entry", cohort).missing)
    daily = make("at_risk" if by_date else "at_risk_since_entry", cohort)
    if daily.missing:
        return None
    totals = make("survival" if by_date else "survival_to_spawning", cohort)
    rows = daily.rows.merge(totals.rows[["by", "group", "n"]])
    rows = rows.assign(day=axis_days(rows["date"])) if by_date else rows
    rows = rows[rows["group"] != UNKNOWN]
    sizes = rows.groupby("by", sort=False)["group"].nunique()
    groupings = [ALL, *sizes.index[sizes.between(2, _MOST_GROUPS)][:_MOST_GROUPINGS]]
    first, last, deaths = rows["day"].min(), rows["day"].max() + 1, rows["day"][rows["deaths"] > 0]
    has_interval = rows["lower"].notna().any()
    if deaths.empty:
        groupings = [ALL]
    if has_interval and not by_date:
        # Spawners count as alive to the end, so the curves run level long after the last death.
        falls = rows.groupby(["by", "group"])["if_vanished_died"].diff() < 0
        last = min(last, 2 * rows["day"].where(falls, 0).max() + 7)

    across = min(len(groupings), 2)
    down = ceil(len(groupings) / across)
    figure = sheet(0.6 + 2.7 * down)
    for number, by in enumerate(groupings):
        axes = figure.add_subplot(down, across, number + 1)
        _panel(axes, by, rows[rows["by"] == by], first, last)
        if deaths.empty:
            axes.set_title("All fish: no death was seen" + ("" if has_interval else ", so there is no interval"))
        axes.set_ylabel("" if number % across else "Survival")
        if by_date:
            date_axis(axes, *axes.get_xlim(), most=8 // across + 1)
        else:
            axes.set_xlabel("Days since a fish was first at risk")
    intervals = "The band is the 95% interval" + (", as is the bar for each group's last day." if across > 1 else ".")
    return Plot(figure, " ".join([f"{totals.title}.", *([intervals] if has_interval else []), *totals.notes]))


def _panel(axes: Axes, by: str, rows: pd.DataFrame, first: float, last: float) -> None:
    step = (last - first) / 60
    names = []
    for number, (group, curve) in enumerate(rows.groupby("group", sort=False)):
        # A day's deaths show at its end.
        days = np.r_[curve["day"].iloc[0], curve["day"] + 1]
        value, lower, upper = (np.r_[1, curve[name]] for name in ("survival", "lower", "upper"))
        style = {"color": INK} if by == ALL else line_style(number)
        days = days.clip(max=last)
        axes.plot(days, value, drawstyle="steps-post", linewidth=1.4, **style)
        names.append(f"{label('All fish' if by == ALL else group, 28)} (n = {curve['n'].iloc[0]:,})")
        if by == ALL:
            lower, upper = (np.where(np.isnan(limit), value, limit) for limit in (lower, upper))
            axes.fill_between(days, lower, upper, step="post", color=INK, alpha=0.14, linewidth=0)
            at_worst = np.r_[1, curve.get("if_vanished_died", curve["survival"])]
            if not np.allclose(at_worst, value, equal_nan=True):
                axes.plot(days, at_worst, drawstyle="steps-post", linewidth=1, linestyle=":", color=INK)
                names.append("If the fish that vanished died")
        else:
            x = last + step * (number + 1.5)
            axes.vlines(x, np.nan_to_num(lower[-1]), np.nan_to_num(upper[-1]), linewidth=1, color=style["color"])
            axes.scatter(x, value[-1], s=8, color=style["color"])
    axes.set(xlim=(first, last + step * (1 if by == ALL else len(names) + 2)), ylim=(0, 1.03))
    axes.set_title("All fish" if by == ALL else f"By {label(by.replace('_', ' '))}")
    axes.grid(axis="y")
    key(axes, list(axes.lines), names, loc="lower left", fontsize=7, labelspacing=0.3, frameon=True, edgecolor="none")
