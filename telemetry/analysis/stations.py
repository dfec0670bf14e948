"""How well stations heard the fish that got past them."""

from typing import Any

import numpy as np
import pandas as pd

from telemetry.analysis.capture_histories import capture_histories
from telemetry.analysis.cohort import Cohort
from telemetry.analysis.reach_survival import reach_survival, reach_survival_by_group, survival_from_release
from telemetry.analysis.table import Table
from telemetry.estimators.proportion import proportion
from telemetry.fates.journeys import gate_places, judged_passages, listening_seconds
from telemetry.fates.season import Season
from telemetry.history.uptime import last_listened

_STYLES = {
    "rkm": ("rkm", "0.0"),
    "uptime": ("Uptime", "0.0%"),
    "got_past": ("Got past, either way", "0"),
    "asleep": ("Perhaps asleep", "0"),
    "n": ("Of those, found beyond it", "0"),
    "heard": ("Of those, heard passing", "0"),
    "efficiency": ("Efficiency", "0.0%"),
    "missed_out": ("Missed, perhaps while out", "0"),
    "n_working": ("Passed while working", "0"),
    "efficiency_working": ("Efficiency while working", "0.0%"),
    "lower_working": ("Lower", "0.0%"),
    "upper_working": ("Upper", "0.0%"),
}
_NOTES = (
    "Got past counts every tag that passages.csv shows getting past, alive or dead. Efficiency counts only those "
    "found beyond the station by other evidence, at their first crossing. Exact 95% intervals.",
    "A fish passed while the station was working if no outage fell between its other observations on either "
    "side. That test is the same for fish heard and missed.",
    "Uptime is the share of the station's dates, from the first release to the latest record, with no known outage.",
)
_ASLEEP = "Fish whose tags slept between their other observations on either side are left out, heard and missed alike."
_MOVED = (
    "A station that was moved has a row for each site. Fish that went by while it stood elsewhere lower its "
    "efficiency, but not its efficiency while working."
)


def station_efficiency(cohort: Cohort) -> Table:
    """The share of passing fish that each station heard, overall and while it was working, and its uptime."""
    title, season = "Detection efficiency of each station", cohort.season
    places = gate_places(season)
    if places.empty:
        return Table(title, missing="The study has no stations on the river. List them in stations.csv.")
    if not cohort.fish["tracked"].any():
        return Table(title, missing="No fish that can be tracked has been released.")
    first, last = season_span(season)
    passages = judged_passages(season)
    passages = passages[passages["got_past"] & cohort.fish["tracked"].to_numpy()[passages["who"]]]
    rows = [
        {"station": station, **place[["stream", "rkm"]], "uptime": _uptime(season, station, first, last)}
        | _efficiency(passages[passages["gate"] == station], spans=place["spans"])
        for station, place in places.iterrows()
    ]
    table, notes = pd.DataFrame(rows), [*_NOTES, *_site_notes(season, passages)]
    if table["asleep"].any():
        return Table(title, table, [*notes, _ASLEEP], _STYLES)
    return Table(title, table.drop(columns="asleep"), notes, _STYLES)


def _site_notes(season: Season, passages: pd.DataFrame) -> list[str]:
    sites, heard = season.work.gates.drop_duplicates("site"), passages["site"][passages["passed"].notna()]
    notes = [
        f"{gate} stand on parallel channels, and count as one. Fish heard passing: "
        + ", ".join(f"{(heard == site).sum()} at {site}" for site in members)
        + "."
        for gate, members in sites.groupby("gate", sort=False)["site"]
        if len(members) > 1
    ]
    return [*notes, _MOVED] if sites["station"].duplicated().any() else notes


def _efficiency(passages: pd.DataFrame, *, spans: bool) -> dict[str, Any]:
    confirmed = passages[passages["confirmed"] & ~passages["asleep"]]
    asleep = int((passages["confirmed"] & passages["asleep"]).sum())
    heard, working = confirmed["passed"].notna(), confirmed["station_working"]
    overall = proportion(heard.sum(), len(heard))
    while_working = proportion((heard & working).sum(), working.sum())
    missed_out, note = int(confirmed["station_out"].sum()), ""
    if not spans:
        note = "fish can go round it by a channel with no station, so a miss cannot be told from a detour"
    elif heard.empty:
        note = "any of these fish may have passed asleep" if asleep else "no fish was found beyond it by other evidence"
    elif not working.any():
        note = "any of these fish may have passed while it was out"
    if missed_out and heard.any() and working.sum() < len(working) / 2:
        best = heard.sum() / (len(heard) - missed_out)
        note = f"{note or 'few fish surely passed while it worked'}; {best:.0%} if outages explain every miss they can"
    return {
        "got_past": len(passages),
        "asleep": asleep,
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


def season_span(season: Season) -> tuple[float, float]:
    """The time over which outages were looked for."""
    return season.fish["released"].min(), last_listened(season.loaded.half_hours, season.moment.until)


def _uptime(season: Season, station: str, first: float, last: float) -> float:
    if not last > first:
        return np.nan
    (stood_s,), (listened_s,) = listening_seconds(season, station, np.array([first]), np.array([last]))
    return float(listened_s / stood_s) if stood_s else np.nan


TABLES = (station_efficiency, reach_survival, reach_survival_by_group, survival_from_release, capture_histories)
