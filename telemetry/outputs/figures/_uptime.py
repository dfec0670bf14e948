"""When each station was listening."""

from typing import Any

import pandas as pd
from matplotlib.patches import Patch

from telemetry.analysis.catalogue import make
from telemetry.analysis.cohort import Cohort
from telemetry.analysis.stations import season_span
from telemetry.history.gates import all_standing_periods
from telemetry.outputs.colours import SERIES
from telemetry.outputs.figures._paper import ROW_IN, Plot, date_axis, key, label, name_rows, sheet
from telemetry.outputs.figures._tracks import axis_days_at, gate_names

_WORKING = "No known outage"
_HATCHES = ("//////", "xxxxx", ".....")


def station_uptime(cohort: Cohort) -> Plot | None:
    season, table = cohort.season, make("station_efficiency", cohort)
    if table.missing or table.rows["uptime"].isna().all():
        return None
    stations = table.rows.iloc[:: -cohort.course.sign].reset_index(drop=True)
    names = gate_names(season)
    first, last = axis_days_at(season, season_span(season))
    standing = all_standing_periods(season.work.gates)
    out = season.moment.outages.merge(standing, on="station", suffixes=("", "_standing"))
    out = out.assign(**{end: out[end].clip(out["start_standing"], out["end_standing"]) for end in ("start", "end")})
    periods = pd.concat([standing.assign(state=_WORKING), out], ignore_index=True)
    periods = periods.assign(
        state=periods["state"].fillna("Out: " + periods["evidence"].astype("str")),
        row=periods["gate"].map(pd.Series(stations.index, stations["station"])),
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
    # The name of a moved station's site gives its rkm already.
    places = stations["rkm"].map(", rkm {:,.1f}".format).mask(stations["station"].str.contains(" rkm "), "")
    name_rows(axes, [label(names[gate]) + place for gate, place in zip(stations["station"], places, strict=True)])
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
