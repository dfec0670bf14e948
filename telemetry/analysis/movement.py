"""How far live fish moved between surveys."""

import numpy as np
import pandas as pd

from telemetry.analysis.alive import DATE_ONLY, TOO_SHORT, live_track, too_short_for_a_rate
from telemetry.analysis.cohort import Cohort
from telemetry.analysis.summaries import summaries
from telemetry.analysis.table import Table
from telemetry.parsing.times import DAY_S

NO_REPEATS = "No fish has been found alive on two surveys. Add the files of more surveys."
_NOTE = (
    "Km upstream is the net change in rkm, negative downstream. Distance is the shortest way along the river, down one "
    "branch and up another if need be. Both fixes are of a live fish; their position error counts as movement."
)
_STYLES = {
    "days": ("Days", "0.0"),
    "upstream_km": ("Km upstream", "0.0"),
    "upstream_km_day": ("Km/day upstream", "0.00"),
    "distance_km": ("Distance (km)", "0.0"),
    "distance_km_day": ("Distance (km/day)", "0.00"),
}


def movements(cohort: Cohort) -> Table:
    """Each live fish's movement along the river from one fix to its next, in km and km a day."""
    title = "Movement of each radio-tagged fish between surveys"
    rows = _moves(cohort, live_fixes(live_track(cohort)))
    if rows.empty:
        return Table(title, missing=NO_REPEATS)
    return Table(title, cohort.fish[["fish"]].join(rows, how="right").reset_index(drop=True), [_NOTE], _STYLES)


def movement_by_group(cohort: Cohort) -> Table:
    """Km moved upstream between surveys, by survey interval and group, with the mean distance and rates."""
    title = "Net movement upstream (km) of live radio-tagged fish between surveys"
    fixes = live_fixes(live_track(cohort))
    moves = _moves(cohort, fixes)
    if moves.empty:
        return Table(title, missing=NO_REPEATS)
    rows = _in_intervals(moves, fixes.groupby("source")["time"].median().rank(method="first"))
    means = ["days", "distance_km", "distance_km_day", "upstream_km_day"]
    table = summaries(cohort, rows, "upstream_km", own=(), within=["interval"], means=means)
    notes = [_NOTE, "Days, distances and rates are means. The columns from n on describe km upstream."]
    if skipping := len(moves) - len(rows):
        notes.append(f"Movements over other intervals ({skipping} of {len(moves)}) are only in the table of each fish.")
    return Table(title, table.drop(columns=["q1", "q3"]), notes, _STYLES)


def live_fixes(track: pd.DataFrame) -> pd.DataFrame:
    """One for each fish and survey, in time order."""
    fixes = track[(track["kind"] == "fix") & (track["channel"] >= 0)]
    best = fixes.sort_values("signal", ascending=False, kind="stable").drop_duplicates(["who", "source"])
    return best.sort_values(["who", "time"], kind="stable")


def _moves(cohort: Cohort, fixes: pd.DataFrame) -> pd.DataFrame:
    """Indexed by `who`."""
    start = fixes[fixes.duplicated("who", keep="last")].reset_index(drop=True)
    end = fixes[fixes.duplicated("who")].reset_index(drop=True)
    down, up = cohort.season.work.river.route(start["channel"], start["rkm"], end["channel"], end["rkm"])
    days, date_only = (end["time"] - start["time"]) / DAY_S, start["date_only"] | end["date_only"]
    too_short = too_short_for_a_rate(days, start["date_only"], end["date_only"])
    untimed = (days == 0) | too_short
    note = np.select(
        [days == 0, too_short, date_only], ["no rate: no time is known to have passed", TOO_SHORT, DATE_ONLY], ""
    )
    moves = pd.DataFrame(
        {
            "from_survey": start["source"],
            "to_survey": end["source"],
            "start": cohort.season.times(start["time"]),
            "days": days,
            "upstream_km": up - down,
            "upstream_km_day": (up - down) / days.mask(untimed),
            "distance_km": up + down,
            "distance_km_day": (up + down) / days.mask(untimed),
            "note": note,
        }
    )
    return moves.set_axis(end["who"])


def _in_intervals(moves: pd.DataFrame, turn: pd.Series) -> pd.DataFrame:
    """The moves to each survey from the one before it, and from the one on which most of its fish were last found.

    Those differ where surveys take turns over different parts of the river.
    """
    moves = moves.assign(
        interval=moves["from_survey"] + " to " + moves["to_survey"],
        first=moves["from_survey"].map(turn),
        last=moves["to_survey"].map(turn),
    )
    intervals = moves.groupby(["last", "first", "interval"]).size().reset_index(name="n")
    commonest = intervals.sort_values(["n", "first"]).drop_duplicates("last", keep="last").index
    kept = intervals["interval"][intervals.index.isin(commonest) | (intervals["last"] - intervals["first"] == 1)]
    return moves[moves["interval"].isin(kept)].astype({"interval": pd.CategoricalDtype(kept.unique(), ordered=True)})


TABLES = (movement_by_group, movements)
