"""How well stations heard, and survival between them."""

from typing import Any

import numpy as np
import pandas as pd

from telemetry.analysis.capture_histories import capture_histories
from telemetry.analysis.cohort import Cohort
from telemetry.analysis.places import SAME_KM, station_places
from telemetry.analysis.reach_survival import reach_survival
from telemetry.analysis.table import Table
from telemetry.arrays import Floats, Mask
from telemetry.estimators.proportion import proportion
from telemetry.fates.season import Season
from telemetry.history.uptime import last_listened, was_out

_STYLES = {
    "rkm": ("rkm", "0.0"),
    "uptime": ("Uptime", "0.0%"),
    "n": ("Known to have passed", "0"),
    "efficiency": ("Efficiency", "0.0%"),
    "missed_out": ("Missed, perhaps while out", "0"),
    "n_working": ("Passed while working", "0"),
    "efficiency_working": ("Efficiency while working", "0.0%"),
    "lower_working": ("Lower", "0.0%"),
    "upper_working": ("Upper", "0.0%"),
}
_NOTES = (
    "Only a fish found beyond a station by other evidence counts, at its first crossing. Exact 95% intervals.",
    "A fish passed while the station was working if no outage fell between its other observations on either "
    "side. That test is the same for fish heard and missed.",
    "Uptime is the share of the station's dates, from the first release to the latest record, with no known outage.",
)


def station_efficiency(cohort: Cohort) -> Table:
    """The share of passing fish that each station heard, overall and while it was working, and its uptime."""
    title, season = "Detection efficiency of each station", cohort.season
    places = station_places(season)
    if places.empty:
        return Table(title, missing="The study has no stations on the river. List them in stations.csv.")
    if not cohort.fish["tracked"].any():
        return Table(title, missing="No fish that can be tracked has been released.")
    first, last = season_span(season)
    rows = [
        {"station": station, **place[["stream", "rkm"]], "uptime": _uptime(season, station, first, last)}
        | _efficiency(_crossings(cohort, station, place))
        for station, place in places.iterrows()
    ]
    return Table(title, pd.DataFrame(rows), _NOTES, _STYLES)


def _crossings(cohort: Cohort, station: str, place: pd.Series) -> pd.DataFrame:
    """Each fish found beyond the station: whether it was `heard`, and whether the station was surely `working`."""
    season, fish = cohort.season, cohort.fish
    evidence = season.case.workings.evidence
    # A fish released at the station, or nobody knows where, need not have crossed it.
    away_km = np.add(
        *season.work.river.route(fish["release_channel"], fish["release_rkm"], place["channel"], place["rkm"])
    )
    rows = evidence.passages
    rows = rows[(rows["station"] == station) & rows["crossed_before"].notna()]
    rows = rows[rows["who"].isin(fish.index[fish["tracked"] & (away_km > SAME_KM)])].set_index("who")
    # The station's own records must not narrow the time of crossing, or only misses would be excused.
    before = evidence.column("start") < evidence.spread(rows["crossed_before"].reindex(fish.index).to_numpy())
    elsewhere = evidence.is_placed & ~(evidence.is_visit & (evidence.column("source") == station))
    after = np.fmax(evidence.runs.max(evidence.column("end"), before & elsewhere), evidence.fish["released"].to_numpy())
    until = rows["crossed_before"].to_numpy()
    working = _surely_working(season, station, np.minimum(after[rows.index], until), until)
    return pd.DataFrame({"heard": rows["passed"].notna(), "working": working})


def _efficiency(crossings: pd.DataFrame) -> dict[str, Any]:
    heard, working = crossings["heard"], crossings["working"]
    overall = proportion(heard.sum(), len(heard))
    while_working = proportion((heard & working).sum(), working.sum())
    missed_out, note = int((~heard & ~working).sum()), ""
    if heard.empty:
        note = "no fish was found beyond it by other evidence"
    elif not working.any():
        note = "any of these fish may have passed while it was out"
    if missed_out and heard.any() and working.sum() < len(working) / 2:
        best = heard.sum() / (len(heard) - missed_out)
        note = f"{note or 'few fish surely passed while it worked'}; {best:.0%} if outages explain every miss they can"
    return {
        "n": len(heard),
        "heard": int(heard.sum()),
        "efficiency": overall.value,
        "lower": overall.lower,
        "upper": overall.upper,
        "missed_out": missed_out,
        "n_working": int(working.sum()),
        "efficiency_working": while_working.value,
        "lower_working": while_working.lower,
        "upper_working": while_working.upper,
        "note": note,
    }


def _surely_working(season: Season, station: str, start: Floats, end: Floats) -> Mask:
    out_s = was_out(season.moment.outages, np.full(len(start), station), start, end)
    periods = _periods(season, station)
    in_place = ((periods[:, 0] <= start[:, None]) & (end[:, None] <= periods[:, 1])).any(axis=1)
    return np.asarray(in_place & (out_s == 0))


def _periods(season: Season, station: str) -> Floats:
    """When the station stood anywhere: the start and end of each unbroken period."""
    sites = season.work.sites
    sites = sites[(sites["station"] == station) & (sites["end"] >= sites["start"])].sort_values("start")
    # A day ends a second before the next begins.
    period = (sites["start"] > sites["end"].cummax().shift() + 1).cumsum()
    return np.asarray(sites.groupby(period).agg({"start": "min", "end": "max"}).to_numpy(float))


def season_span(season: Season) -> tuple[float, float]:
    """The time over which outages were looked for."""
    return season.fish["released"].min(), last_listened(season.loaded.half_hours, season.moment.until)


def _uptime(season: Season, station: str, first: float, last: float) -> float:
    if not last > first:
        return np.nan
    start, end = _periods(season, station).clip(first, last).T
    out_s = was_out(season.moment.outages, np.full(len(start), station), start, end).sum()
    return float(1 - out_s / total_s) if (total_s := (end - start).sum()) else np.nan


TABLES = (station_efficiency, reach_survival, capture_histories)
