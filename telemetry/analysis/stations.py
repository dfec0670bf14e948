"""How well the receivers did: their efficiency, their false detections, and the capture histories that they give."""

from typing import Any

import numpy as np
import pandas as pd

from telemetry.analysis.cohort import Cohort
from telemetry.analysis.runs import FINISHED, TAKEN_OUT, run_notes
from telemetry.analysis.survival.by_reach import (
    Encounters,
    encounters,
)
from telemetry.analysis.table import WHOLE_FISH, Table
from telemetry.arrays import Mask
from telemetry.estimators.estimate import proportion
from telemetry.fates.journeys import gate_places, gates_in_line, judged_passages, listening_seconds
from telemetry.fates.season import Season
from telemetry.history.decoys import by_receiver
from telemetry.history.outages import last_listened

_LOSSES = (
    "A frequency of -1 is a loss on capture: after its last 1 the fish was caught, left out or still migrating, "
    "or it [spawned or turned off below|left by another channel above] the last station."
)
_LATE_ENTRY = (
    "A fish released [above the first station|below the first station, or in another tributary,] enters at the first "
    "station that heard it."
)
_ASLEEP_IN_HISTORIES = "A dot is a station that the fish may have passed while its tag slept, which is no miss."

_EFFICIENCY_STYLES = {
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
_EFFICIENCY_NOTES = (
    "Got past counts every tag that passages.csv shows getting past, alive or dead. Efficiency counts only those "
    "found beyond the station by other evidence, at their first crossing. Exact 95% intervals.",
    "A fish passed while the station was working if no outage fell between its other observations on either "
    "side. That test is the same for fish heard and missed.",
    "Uptime is the share of the station's dates, from the first release to the latest record, with no known outage.",
)
_ASLEEP_IN_EFFICIENCY = (
    "Fish whose tags slept between their other observations on either side are left out, heard and missed alike."
)
_MOVED = (
    "A station that was moved has a row for each site. Fish that went by while it stood elsewhere lower its "
    "efficiency, but not its efficiency while working."
)

_FALSE_DETECTIONS_STYLES = {
    "strays": ("Strays", WHOLE_FISH),
    "in_bursts": ("Of those, in bursts", WHOLE_FISH),
    "decoys": ("Decoys", WHOLE_FISH),
    "decoys_logged": ("Decoys logged", WHOLE_FISH),
    "decoys_believed": ("Decoys believed", WHOLE_FISH),
    "share": ("Share believed", "0.0%"),
    "believed": ("Fish observations believed", WHOLE_FISH),
    "rejected_as_noise": ("Rejected as noise", WHOLE_FISH),
}
_FALSE_DETECTIONS_NOTES = (
    "A stray is a brief decode with no pulse train of its tag near it. A decoy is a frequency and code that no fish "
    "has, and that shows no pulse train. Decoys are screened as fish are, so each one believed is a false detection.",
    "The share believed, with its exact 95% interval, is the chance that a fish never there is taken as heard.",
)


def capture_histories(cohort: Cohort) -> Table:
    """Each fish's capture history: its release, each station of the main route, and anywhere beyond the last."""
    title, say = "Capture histories along the main route", cohort.course.say
    met = encounters(cohort)
    if isinstance(met, str):
        return Table(title, missing=met)
    met = met.only(np.ones(len(met.runs), dtype=bool), _main_route(cohort, met))
    runs, stations = met.runs, met.stations.index
    marks = np.column_stack([met.ahead[:, 0], met.heard, met.later[:, -1]])
    left_route = ~marks[:, -2:].any(axis=1) & ((runs["outcome"] == FINISHED) | met.aside[:, -1])
    so_far = marks.cumsum(axis=1)
    after_last = ~marks & (so_far == so_far[:, -1:]) & runs["slept"].to_numpy()[:, None]
    asleep = (np.pad(met.asleep, [(0, 0), (1, 1)]) | after_last) & (so_far > 0)
    taken_out = left_route | (runs["outcome"].isin(TAKEN_OUT) & ~marks[:, -1])
    rows = pd.DataFrame(
        {
            "fish": runs["fish"],
            # The spaces keep a spreadsheet from taking it for a number, and dropping its leading zeros.
            "history": [" ".join(row) for row in np.select([marks, asleep], ["1", "."], "0")],
            "frequency": np.where(taken_out, -1, 1),
            "fate": cohort.fish["fate"][runs.index],
        }
    )
    names = ["release", *stations, f"anywhere beyond {stations[-1]}"]
    notes = ["Occasions: " + "; ".join(f"{n} = {name}" for n, name in enumerate(names, 1)) + ".", say(_LOSSES)]
    notes += [_ASLEEP_IN_HISTORIES] if asleep.any() else []
    entered = marks[:, :-1].any(axis=1)
    if not marks[:, 0].all():
        notes.append(f"{say(_LATE_ENTRY)} Those that none heard ({(~entered).sum()}) have no history.")
    return Table(title, rows[entered].reset_index(drop=True), notes + run_notes(cohort))


def mark_file(table: Table) -> str:
    """The table of capture histories as the text of a MARK .inp file, with one group; empty if there are none."""
    if table.missing:
        return ""
    rows = table.rows
    lines = _comments(rows["fish"]) + " " + rows["history"].str.replace(" ", "") + " " + rows["frequency"].astype("str")
    return "\n".join([*_comments(pd.Series([table.title, *table.notes])), *(lines + ";"), ""])


def _main_route(cohort: Cohort, met: Encounters) -> Mask:
    """Which stations are on the main route: those in one line with the last on the way from the main releases.

    The main releases are those in the stream that has most. Upstream, the last station is the highest on that stream
    or, if it has none, the busiest. Toward the sea it is the lowest, and where tributaries merge the line is that of
    most releases, or else the busiest.
    """
    stations, busy = met.stations, met.heard.sum(axis=0)
    stream = met.runs["release_channel"].mode().iloc[0]
    ahead = met.ahead[(met.runs["release_channel"] == stream).to_numpy()].any(axis=0)
    columns = gate_places(cohort.season).index.get_indexer(stations.index)
    in_line = gates_in_line(cohort.season)[columns][:, columns]
    route = np.zeros(len(stations), dtype=bool)
    if cohort.course.to_sea:
        candidates = np.lexsort([-busy, ~ahead])
    else:
        on_stream = np.flatnonzero(stations["channel"] == stream)
        candidates = np.arange(on_stream[-1] if len(on_stream) else busy.argmax(), -1, -1)
    for station in candidates:
        route[station] = in_line[station, route].all()
    return route


def _comments(texts: pd.Series) -> pd.Series:
    """The texts as MARK comments, in plain ASCII and with nothing that could end a comment, a record or a line."""
    unaccented = texts.str.normalize("NFKD").str.replace("[\u0300-\u036f]", "", regex=True)
    return "/* " + unaccented.str.replace(";", ",").str.replace(r"[^ -~]|\*", "_", regex=True) + " */"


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
    passages = passages[passages["got_past"] & cohort.fish["tracked"].to_numpy()[passages["fish_row"]]]
    rows = [
        {"station": station, **place[["stream", "rkm"]], "uptime": _uptime(season, station, first, last)}
        | _efficiency(passages[passages["gate"] == station], spans=place["spans"])
        for station, place in places.iterrows()
    ]
    table, notes = pd.DataFrame(rows), [*_EFFICIENCY_NOTES, *_site_notes(season, passages)]
    if table["asleep"].any():
        return Table(title, table, [*notes, _ASLEEP_IN_EFFICIENCY], _EFFICIENCY_STYLES)
    return Table(title, table.drop(columns="asleep"), notes, _EFFICIENCY_STYLES)


def _site_notes(season: Season, passages: pd.DataFrame) -> list[str]:
    """Footnotes on stations that stand on parallel channels, and on those that were moved."""
    sites, heard = season.fieldwork.gates.drop_duplicates("site"), passages["site"][passages["passed"].notna()]
    notes = [
        f"{gate} stand on parallel channels, and count as one. Fish heard passing: "
        + ", ".join(f"{(heard == site).sum()} at {site}" for site in members)
        + "."
        for gate, members in sites.groupby("gate", sort=False)["site"]
        if len(members) > 1
    ]
    return [*notes, _MOVED] if sites["station"].duplicated().any() else notes


def _efficiency(passages: pd.DataFrame, *, spans: bool) -> dict[str, Any]:
    """One station's counts and efficiencies. `spans` is false if fish can go round it."""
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
    """The start and end, in seconds, of the time over which outages were looked for."""
    return season.fish["released"].min(), last_listened(season.loaded.half_hours, season.as_of.until)


def _uptime(season: Season, station: str, first: float, last: float) -> float:
    if not last > first:
        return np.nan
    (stood_s,), (listened_s,) = listening_seconds(season, station, np.array([first]), np.array([last]))
    return float(listened_s / stood_s) if stood_s else np.nan


def false_detections(cohort: Cohort) -> Table:
    """For each receiver and in all: its noise, and how many decoys screening let through."""
    title, season = "Noise and false detections at each receiver", cohort.season
    if season.observed.noise.empty:
        return Table(title, missing="No receiver has logged anything, so there is no noise to measure.")
    rows = by_receiver(season.decoys, season.observed.noise, season.screened)
    shares = [proportion(believed, season.decoys.count) for believed in rows["decoys_believed"]]
    after = list(rows.columns).index("decoys_believed") + 1
    for name, part in (("upper", "upper"), ("lower", "lower"), ("share", "value")):
        rows.insert(after, name, [getattr(share, part) for share in shares])
    note = "" if season.decoys.count else "no code that was never deployed was logged"
    return Table(title, rows.assign(note=note), _FALSE_DETECTIONS_NOTES, _FALSE_DETECTIONS_STYLES)
