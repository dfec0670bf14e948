"""When each station was listening."""

from typing import Any

import pandas as pd
from matplotlib.patches import Patch

from telemetry.analysis.catalogue import make
from telemetry.analysis.cohort import Cohort
from telemetry.analysis.stations import season_span
from telemetry.outputs.colours import SERIES
from telemetry.outputs.figures._paper import ROW_IN, Plot, date_axis, key, label, name_rows, sheet
from telemetry.outputs.figures._tracks import axis_days_at, station_names

_WORKING = "No known outage"
_HATCHES = ("//////", "xxxxx", ".....")


def station_uptime(cohort: Cohort) -> Plot | None:
    season, table = cohort.season, make("station_efficiency", cohort)
    if table.missing or table.rows["uptime"].isna().all():
        return None
    stations, names = table.rows[::-1].reset_index(drop=True), station_names(season)
    first, last = axis_days_at(season, season_span(season))
    periods = pd.concat([season.work.sites.assign(state=_WORKING), season.moment.outages], ignore_index=True)
    periods = periods.assign(
        state=periods["state"].fillna("Out: " + periods["evidence"].astype("str")),
        row=periods["station"].map(pd.Series(stations.index, stations["station"])),
        **{end: axis_days_at(season, periods[end]).clip(first, last) for end in ("start", "end")},
    )
    periods = periods[periods["row"].notna() & (periods["end"] > periods["start"])]

    figure = sheet(1.3 + 1.2 * ROW_IN * len(stations))
    axes, samples = figure.add_subplot(), {}
    for number, (state, bars) in enumerate(periods.groupby("state")):
        style: dict[str, Any] = {"facecolor": SERIES[0], "linewidth": 0}
        if state != _WORKING:
            style = {"facecolor": "white", "edgecolor": SERIES[1], "linewidth": 0.6, "hatch": _HATCHES[number % 3 - 1]}
        for row, own in bars.groupby("row"):
            spans = list(zip(own["start"], own["end"] - own["start"], strict=True))
            axes.broken_barh(spans, (row - 0.3, 0.6), **style)
        samples[state] = Patch(**style)
    name_rows(axes, [f"{label(names[each.station])}, rkm {each.rkm:,.1f}" for each in stations.itertuples()])
    for row, uptime in stations["uptime"].dropna().items():
        axes.text(1.11, row, f"{uptime:.1%}", ha="right", va="center", transform=axes.get_yaxis_transform())
    axes.text(1.11, 1, "Uptime", ha="right", va="bottom", transform=axes.transAxes)
    date_axis(axes, first, last)
    key(axes, list(samples.values()), list(samples))
    caption = (
        "When each station was listening, from the first release to the latest record. A station has no bar outside "
        "its dates. Without a reference tag, an outage may go unnoticed."
    )
    return Plot(figure, caption)
