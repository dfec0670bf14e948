"""Capture histories along the main route, as a table and for Program MARK."""

import numpy as np
import pandas as pd

from telemetry.analysis.cohort import Cohort
from telemetry.analysis.reach_survival import Encounters, encounters
from telemetry.analysis.runs import FINISHED, TAKEN_OUT, run_notes
from telemetry.analysis.table import Table
from telemetry.arrays import Mask
from telemetry.fates.journeys import gate_places, gates_in_line

_LOSSES = (
    "A frequency of -1 is a loss on capture: after its last 1 the fish was caught, left out or still migrating, "
    "or it [spawned or turned off below|left by another channel above] the last station."
)
_LATE_ENTRY = (
    "A fish released [above the first station|below the first station, or in another tributary,] enters at the first "
    "station that heard it."
)
_ASLEEP = "A dot is a station that the fish may have passed while its tag slept, which is no miss."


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
    notes += [_ASLEEP] if asleep.any() else []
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
    """The stations in one line with the last on the way from the stream of most releases.

    Upstream that is the highest on that stream or, if it has none, the busiest. Toward the sea it is the lowest, and
    where tributaries merge the line is that of most releases, or else the busiest.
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
    """In plain ASCII, and with nothing that could end a comment, a record or a line."""
    unaccented = texts.str.normalize("NFKD").str.replace("[\u0300-\u036f]", "", regex=True)
    return "/* " + unaccented.str.replace(";", ",").str.replace(r"[^ -~]|\*", "_", regex=True) + " */"
