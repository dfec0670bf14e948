"""Run timing by stock, and by station."""

from itertools import count

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from telemetry.analysis.catalogue import make
from telemetry.analysis.cohort import ALL, UNKNOWN, Cohort
from telemetry.fates.journeys import gate_places
from telemetry.outputs.colours import SERIES
from telemetry.outputs.figures._paper import (
    GREY,
    INK,
    ROW_IN,
    Plot,
    axis_days,
    date_axis,
    key,
    label,
    line_style,
    name_rows,
    sheet,
)
from telemetry.outputs.figures._tracks import gate_names

_MOST_CURVES, _MOST_STOCKS = 6, 30
_CURVES_IN = 2.6


def run_timing(cohort: Cohort) -> Plot | None:
    daily = make("run_timing_daily", cohort)
    if daily.missing:
        return None
    weighted = "weighted_cumulative" in daily.rows
    table = make("run_timing_weighted" if weighted else "run_timing", cohort)
    groups = table.rows[table.rows["group"] != UNKNOWN].dropna(subset="first")
    everyone, areas, stocks = (groups[groups["by"] == by] for by in (ALL, "area", "destination"))
    curved = stocks if len(stocks) <= _MOST_CURVES or areas.empty else areas
    bars = pd.concat([everyone, _largest(stocks, _MOST_STOCKS)])
    days = daily.rows.assign(day=axis_days(daily.rows["day"]))

    bars_in = 0.6 + ROW_IN * len(bars)
    figure = sheet(_CURVES_IN + bars_in + 0.6)
    above, below = figure.subplots(2, sharex=True, height_ratios=[_CURVES_IN, bars_in])
    share = "weighted_cumulative" if weighted else "cumulative"
    _curves(above, pd.concat([everyone, _largest(curved, _MOST_CURVES)]), days.assign(share=days[share]))
    above.set_title("Cumulative share of spawners" + (", weighted by passage" if weighted else ""))
    _bars(below, bars)
    date_axis(below, days["day"].min() - 2, days["day"].max() + 2)
    below.set_xlabel("Date of tagging")
    cut = len(curved) > _MOST_CURVES or len(stocks) > _MOST_STOCKS
    notes = ["Only the largest stocks are drawn apart."] if cut else []
    return Plot(figure, " ".join([f"{table.title}.", *notes, *table.notes]))


def station_timing(cohort: Cohort) -> Plot | None:
    """For a run to the sea, whose timing at the tag site is only the crew's schedule."""
    if not cohort.course.to_sea or (table := make("station_timing", cohort)).missing:
        return None
    names, order = gate_names(cohort.season), gate_places(cohort.season).index

    def by_station(rows: pd.DataFrame) -> pd.DataFrame:
        rows = rows[rows["by"] == ALL].sort_values("station", key=order.get_indexer, kind="stable", ignore_index=True)
        return rows.assign(by="station", group=rows["station"].map(names))

    stations = by_station(table.rows).dropna(subset="first")
    days = by_station(make("station_timing_daily", cohort).rows)
    days = days.assign(day=axis_days(days["day"]), share=days["cumulative"])
    bars = _largest(stations, _MOST_STOCKS)
    bars_in = 0.6 + ROW_IN * len(bars)
    figure = sheet(_CURVES_IN + bars_in + 0.6)
    above, below = figure.subplots(2, sharex=True, height_ratios=[_CURVES_IN, bars_in])
    _curves(above, _largest(stations, _MOST_CURVES), days)
    above.set_title("Cumulative share of the fish heard passing each station")
    _bars(below, bars)
    date_axis(below, days["day"].min() - 2, days["day"].max() + 2)
    below.set_xlabel("Date of passage")
    notes = ["Only the busiest stations have a curve."] if len(stations) > _MOST_CURVES else []
    return Plot(figure, " ".join([f"{table.title}.", *notes, *table.notes]))


def _largest(groups: pd.DataFrame, most: int) -> pd.DataFrame:
    return groups.nlargest(most, "n").sort_index()


def _names(groups: pd.DataFrame) -> list[str]:
    names = groups["group"].mask(groups["by"] == ALL, "All spawners")
    return [f"{label(name, 26)} (n = {n:,})" for name, n in zip(names, groups["n"], strict=True)]


def _curves(axes: Axes, groups: pd.DataFrame, days: pd.DataFrame) -> None:
    first, last = days["day"].min() - 1, days["day"].max() + 1
    numbers = count()
    for by, group in groups[["by", "group"]].to_numpy():
        curve = days[(days["by"] == by) & (days["group"] == group)]
        style = {"color": "#b0b0b0", "linewidth": 3} if by == ALL else line_style(next(numbers)) | {"linewidth": 1.4}
        axes.step(np.r_[first, curve["day"], last], np.r_[0, curve["share"], 1], where="post", **style)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.grid()
    key(axes, list(axes.lines), _names(groups), loc="best", fontsize=7.5)


def _bars(axes: Axes, groups: pd.DataFrame) -> None:
    row = np.arange(len(groups))
    day = {name: axis_days(groups[name]) for name in ("first", "p10", "q1", "median", "q3", "p90", "last")}
    parts = {
        "First to last": axes.hlines(row, day["first"], day["last"], color=GREY, linewidth=0.8),
        "Central 80%": axes.hlines(row, day["p10"], day["p90"], color=SERIES[5], linewidth=3.5),
        "Central 50%": axes.hlines(row, day["q1"], day["q3"], color=SERIES[0], linewidth=8),
        "Median": axes.scatter(day["median"], row, s=22, facecolor="white", edgecolor=INK, zorder=3),
    }
    name_rows(axes, _names(groups))
    key(axes, list(parts.values()), list(parts))
