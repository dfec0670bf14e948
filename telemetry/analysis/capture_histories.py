"""Capture histories along the main route, as a table and for Program MARK."""

import numpy as np
import pandas as pd

from telemetry.analysis.cohort import Cohort
from telemetry.analysis.reach_survival import Encounters, encounters
from telemetry.analysis.table import Table
from telemetry.analysis.upstream import SPAWNED, TAKEN_OUT, run_notes, turned_off
from telemetry.arrays import Mask
from telemetry.fates.journeys import at_or_above
from telemetry.fates.season import Season

_LOSSES = (
    "A frequency of -1 is a loss on capture: after its last 1 the fish was caught, left out or still migrating, "
    "or it spawned or turned off below the last station."
)
_LATE_ENTRY = "A fish released above the first station enters at the first station that heard it."


def capture_histories(cohort: Cohort) -> Table:
    """Each fish's capture history: its release, each station of the main route, and anywhere beyond the last."""
    title, season = "Capture histories along the main route", cohort.season
    met = encounters(cohort)
    if isinstance(met, str):
        return Table(title, missing=met)
    route = _main_route(season, met)
    runs, stations, top = met.runs, met.stations.index[route], met.stations[route].iloc[-1]
    marks = np.column_stack([met.ahead[:, route][:, 0], met.heard[:, route], met.later[:, route][:, -1]])
    got_past_top = marks[:, -2:].any(axis=1)
    aside = turned_off(season, runs, top["channel"], top["rkm"])[:, 0]
    left_route = ~got_past_top & ((runs["outcome"] == SPAWNED) | aside)
    taken_out = left_route | (runs["outcome"].isin(TAKEN_OUT) & ~marks[:, -1])
    rows = pd.DataFrame(
        {
            "fish": runs["fish"],
            # The spaces keep a spreadsheet from taking it for a number, and dropping its leading zeros.
            "history": [" ".join(row) for row in np.where(marks, "1", "0")],
            "frequency": np.where(taken_out, -1, 1),
            "fate": cohort.fish["fate"][runs.index],
        }
    )
    names = ["release", *stations, f"anywhere beyond {stations[-1]}"]
    notes = ["Occasions: " + "; ".join(f"{n} = {name}" for n, name in enumerate(names, 1)) + ".", _LOSSES]
    entered = marks[:, :-1].any(axis=1)
    if not marks[:, 0].all():
        notes.append(f"{_LATE_ENTRY} Those that none heard ({(~entered).sum()}) have no history.")
    return Table(title, rows[entered].reset_index(drop=True), notes + run_notes(cohort))


def mark_file(table: Table) -> str:
    """The table of capture histories as the text of a MARK .inp file, with one group; empty if there are none."""
    if table.missing:
        return ""
    rows = table.rows
    lines = _comments(rows["fish"]) + " " + rows["history"].str.replace(" ", "") + " " + rows["frequency"].astype("str")
    return "\n".join([*_comments(pd.Series([table.title, *table.notes])), *(lines + ";"), ""])


def _main_route(season: Season, met: Encounters) -> Mask:
    """The stations up to the highest on the stream of most releases or, if it has none, up to the busiest."""
    stations = met.stations
    on_stream = np.flatnonzero(stations["channel"] == met.runs["release_channel"].mode().iloc[0])
    top = stations.iloc[on_stream[-1] if len(on_stream) else met.heard.sum(axis=0).argmax()]
    return at_or_above(season, top["channel"], top["rkm"], stations["channel"], stations["rkm"])


def _comments(texts: pd.Series) -> pd.Series:
    """In plain ASCII, and with nothing that could end a comment, a record or a line."""
    unaccented = texts.str.normalize("NFKD").str.replace("[\u0300-\u036f]", "", regex=True)
    return "/* " + unaccented.str.replace(";", ",").str.replace(r"[^ -~]|\*", "_", regex=True) + " */"
