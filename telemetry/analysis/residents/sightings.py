"""What each survey learned of each fish: that it was alive, that it was dead, or nothing."""

from enum import IntEnum

import numpy as np
import pandas as pd

from telemetry.analysis.cohort import Cohort
from telemetry.analysis.residents.occasions import NO_SURVEYS, skipped_notes, surveys
from telemetry.analysis.table import Table
from telemetry.arrays import Integers, Mask
from telemetry.fates.journeys import observed_alive
from telemetry.once import once


class Sighting(IntEnum):
    UNTAGGED = 0  # not yet released, or it cannot be tracked
    ALIVE = 1
    DEAD = 2
    NOT_FOUND = 3
    DEAD_BEFORE = 4
    REMOVED = 5
    ASLEEP = 6
    NOT_SEARCHED = 7


_NOTES = (
    "A fish counts as alive unless its whole history says that it was dead by then. Newly dead fish are among the "
    "dead, and were first found dead on that survey. Share found is of the fish that were alive, newly dead or not "
    "found.",
    "Fish that a survey did not find are not counted as not found if they were already known to be dead, if their tag "
    "had been removed or had ended, if it was asleep, or if the survey left out the reach where they were last known.",
)
_STYLES = {"dead_before": ("Known dead, not found", ""), "share_found": ("Share found", "0.0%")}


def survey_counts(cohort: Cohort) -> Table:
    """The fish found alive, found dead and not found on each survey."""
    title, flown, seen = (
        "Radio-tagged fish alive, dead and not found on each survey",
        surveys(cohort),
        sightings(cohort),
    )
    if not np.isin(seen, [Sighting.ALIVE, Sighting.DEAD]).any():
        return Table(title, missing=NO_SURVEYS)
    known_dead = np.isin(seen, [Sighting.DEAD, Sighting.DEAD_BEFORE])
    cells = {"tagged": seen != Sighting.UNTAGGED} | {kind.name.lower(): seen == kind for kind in list(Sighting)[1:]}
    cells["newly_dead"] = (seen == Sighting.DEAD) & (known_dead.cumsum(axis=1) == 1)
    labels = {"survey": flown.index, "date": cohort.season.times(flown["time"]).date}
    rows = pd.concat(
        pd.DataFrame(group | labels | {name: cell[fish.index].sum(axis=0) for name, cell in cells.items()})
        for group, fish in cohort.groups(cohort.fish.loc[cohort.fish["tracked"], []])
    )
    rows.insert(rows.columns.get_loc("dead") + 1, "newly_dead", rows.pop("newly_dead"))
    found = rows["alive"] + rows["newly_dead"]
    rows = rows.assign(share_found=found / (found + rows["not_found"]))
    return Table(title, rows.reset_index(drop=True), [*_NOTES, *skipped_notes(cohort)], _STYLES)


@once
def sightings(cohort: Cohort) -> Integers:
    """A `Sighting` for each fish, in rows by `who`, and each survey, in columns by turn."""
    season, flown = cohort.season, surveys(cohort)
    evidence, fish = season.case.workings.evidence, season.fish
    track = evidence.track
    survey = np.where(track["kind"] == "fix", flown.index.get_indexer(track["source"]), -1)
    is_dead = evidence.is_radio & ~observed_alive(season)
    alive, dead = np.zeros((2, len(fish), len(flown)), dtype=bool)
    for found, rows in (alive, (survey >= 0) & ~is_dead), (dead, (survey >= 0) & is_dead):
        found[track["who"].to_numpy()[rows], survey[rows]] = True

    start, time = flown["start"].to_numpy(), flown["time"].to_numpy()
    known_dead = evidence.runs.min(evidence.column("time"), is_dead)
    returned = np.where(
        cohort.fish["dead"] & fish["taken_out"].notna(), evidence.on(evidence.return_row, "time"), np.nan
    )
    known_dead = np.fmin(known_dead, returned)
    reasons = {
        Sighting.UNTAGGED: ~cohort.fish[["tracked"]].to_numpy(),
        Sighting.DEAD: dead,
        Sighting.ALIVE: alive,
        Sighting.DEAD_BEFORE: known_dead[:, None] <= time,
        Sighting.REMOVED: fish[["ends"]].to_numpy() < time,
        Sighting.ASLEEP: (fish[["asleep_from"]].to_numpy() <= time) & (time <= fish[["asleep_until"]].to_numpy()),
        Sighting.NOT_SEARCHED: _not_searched(track, flown, len(fish)),
    }
    seen = np.select(list(reasons.values()), list(reasons), Sighting.NOT_FOUND)
    return np.where(~alive & ~dead & (fish[["released"]].to_numpy() >= start), Sighting.UNTAGGED, seen)


def _not_searched(track: pd.DataFrame, flown: pd.DataFrame, fish_count: int) -> Mask:
    """Where a survey lists its reaches, and the one in which a fish was last known is not among them."""
    left_out, placed = np.zeros((fish_count, len(flown)), dtype=bool), track.loc[track["channel"] >= 0]
    for column, survey in enumerate(flown.itertuples()):
        if survey.reaches:
            last = placed[placed["start"] < survey.start].drop_duplicates("who", keep="last")
            searched = last["reach"].str.casefold().isin([name.casefold() for name in survey.reaches])
            left_out[last["who"][~searched], column] = True
    return left_out


TABLES = (survey_counts,)
