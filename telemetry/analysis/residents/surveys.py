"""What surveys found: the fish alive, dead and missed, survival between surveys, and the share in each reach."""

from enum import IntEnum

import numpy as np
import pandas as pd

from telemetry.analysis.cohort import OUTCOME_GROUPINGS, Cohort
from telemetry.analysis.residents.positions import (
    IN_SEASON,
    NO_SEASONS,
    NO_SURVEYS,
    RELEASE,
    in_seasons,
    live_positions,
    on_surveys,
    seasons,
    skipped_notes,
    surveys,
)
from telemetry.analysis.table import Table
from telemetry.arrays import Floats, Integers, Mask
from telemetry.estimators.estimate import exact_limits
from telemetry.estimators.resighting import SurveyResult, resighting_survival
from telemetry.fates.journeys import death_times, observed_alive
from telemetry.once import once
from telemetry.parsing.times import DAY_S

_SIGHTINGS_NOTES = (
    "A fish counts as alive unless its whole history says that it was dead by then. Newly dead fish are among the "
    "dead, and were first found dead on that survey. Share found is of the fish that were alive, newly dead or not "
    "found.",
    "Fish that a survey did not find are not counted as not found if they were already known to be dead, if their tag "
    "had been removed or had ended, if it was asleep, or if the survey left out the reach where they were last known.",
)
_SIGHTINGS_STYLES = {"dead_before": ("Known dead, not found", ""), "share_found": ("Share found", "0.0%")}

# Each survey adds three probabilities to fit, and so many surveys are days of tracking and not searches of the river.
_MOST_SURVEYS = 120

_INTERVAL_SURVIVAL_NOTES = (
    "Maximum likelihood, from the fish found alive, found dead, returned dead and not found. Survival assumes that a "
    "survey finds a dead tag as readily as a live one, and that fish whose tags vanished fared as the rest did.",
    "Apparent survival counts as lost every tag that vanished for good. Detection is the chance that the survey found "
    "a tag that was there. The last survey cannot tell a vanished tag from a missed one, and so has neither.",
    "The first interval starts with the first release. A fish released within an interval is at risk for the rest of "
    "it. A survey that found none of a group's fish ends no interval. A fish whose last fix is a mortality "
    "signal too weak to believe counts as not found.",
)
_INTERVAL_SURVIVAL_STYLES = {
    "days": ("Days", "0"),
    "alive": ("Found alive", ""),
    "deaths": ("Newly dead", ""),
    "survival": ("Survival", "0.000"),
    "cumulative": ("Survival so far", "0.000"),
    "cumulative_se": ("SE", "0.000"),
    "cumulative_lower": ("Lower 95%", "0.000"),
    "cumulative_upper": ("Upper 95%", "0.000"),
    "apparent": ("Apparent survival", "0.000"),
    "apparent_se": ("SE", "0.000"),
    "detection": ("Detection", "0.000"),
    "detection_se": ("SE", "0.000"),
}

_NO_REACH = "outside any reach"
_NOTE = (
    "Shares are of the live fish that were found, so they assume that fish are as easily found in one reach as in "
    "another. Errors are binomial. The CSV file has the counts, and exact 95% limits."
)


class Sighting(IntEnum):
    """What one survey learned of one fish."""

    UNTAGGED = 0  # not yet released, or it cannot be tracked
    ALIVE = 1
    DEAD = 2
    NOT_FOUND = 3
    DEAD_BEFORE = 4
    REMOVED = 5
    ASLEEP = 6
    NOT_SEARCHED = 7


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
    return Table(title, rows.reset_index(drop=True), [*_SIGHTINGS_NOTES, *skipped_notes(cohort)], _SIGHTINGS_STYLES)


@once
def sightings(cohort: Cohort) -> Integers:
    """A `Sighting` for each fish, in rows by `fish_row`, and each survey, in columns by turn."""
    season, flown = cohort.season, surveys(cohort)
    evidence, fish = season.evidence, season.fish
    track = evidence.track
    survey = np.where(track["kind"] == "fix", flown.index.get_indexer(track["source"]), -1)
    is_dead = evidence.is_radio & ~observed_alive(season)
    alive, dead = np.zeros((2, len(fish), len(flown)), dtype=bool)
    for found, rows in (alive, (survey >= 0) & ~is_dead), (dead, (survey >= 0) & is_dead):
        found[track["fish_row"].to_numpy()[rows], survey[rows]] = True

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
    """For each fish and survey, whether the survey lists its reaches and left out the fish's last known one."""
    left_out, placed = np.zeros((fish_count, len(flown)), dtype=bool), track.loc[track["channel"] >= 0]
    for column, survey in enumerate(flown.itertuples()):
        if survey.reaches:
            last = placed[placed["start"] < survey.start].drop_duplicates("fish_row", keep="last")
            searched = last["reach"].str.casefold().isin([name.casefold() for name in survey.reaches])
            left_out[last["fish_row"][~searched], column] = True
    return left_out


_SEEN = {Sighting.ALIVE: SurveyResult.ALIVE, Sighting.DEAD: SurveyResult.DEAD, Sighting.NOT_FOUND: SurveyResult.MISSED}


def survival_by_interval(cohort: Cohort) -> Table:
    """Survival from each survey to the next, and each survey's chance of finding a tag, by maximum likelihood."""
    title, flown = "Survival of radio-tagged fish between surveys, allowing for fish not found", surveys(cohort)
    if cohort.expects_spawners:
        return Table(title, missing="Fish that run to spawn leave the river or die. See survival_to_spawning.")
    if len(flown) > _MOST_SURVEYS:
        cure = "Give the dates of each search of the river in surveys.csv, or see survival."
        return Table(title, missing=f"There are over {_MOST_SURVEYS} surveys. {cure}")
    # A fish that was never heard is in the likelihood, since leaving it out would make detection look too high.
    fish = cohort.fish[cohort.fish["tracked"] & (cohort.fish["role"] != "tagging_loss")]
    rows = [
        group | row
        for group, part in cohort.groups(fish[[]])
        if group["by"] not in OUTCOME_GROUPINGS
        for row in _intervals(cohort, part.index.to_numpy())
    ]
    if not rows:
        return Table(title, missing=NO_SURVEYS)
    return Table(
        title, pd.DataFrame(rows), [*_INTERVAL_SURVIVAL_NOTES, *skipped_notes(cohort)], _INTERVAL_SURVIVAL_STYLES
    )


def _intervals(cohort: Cohort, fish_row: Integers) -> list[dict[str, object]]:
    """The table's rows for these fish: one for the interval before each survey that found any of them."""
    sighted = _sure_sightings(cohort)[fish_row]
    sighted = np.where(_dead_already(sighted), Sighting.DEAD_BEFORE, sighted)
    useful = np.isin(sighted, [Sighting.ALIVE, Sighting.DEAD]).any(axis=0)
    if not useful.any():
        return []
    flown, sighted = surveys(cohort)[useful], sighted[:, useful]
    released = cohort.season.fish["released"].to_numpy()[fish_row]
    times = np.append(min(released.min(), flown["time"].iloc[0] - 1), flown["time"])
    seen = np.select([sighted == kind for kind in _SEEN], list(_SEEN.values()), SurveyResult.NOTHING)
    exposed = _exposed(released, times, sighted != Sighting.UNTAGGED)
    seen = _with_other_deaths(seen, sighted, exposed, death_times(cohort.season)[fish_row], times)
    # Nothing more is learned of a fish once its tag is out.
    exposed = np.where((sighted == Sighting.REMOVED) & (seen != SurveyResult.RETURNED), 0, exposed)
    counts = {
        "alive": (seen == SurveyResult.ALIVE).sum(axis=0),
        "deaths": np.isin(seen, [SurveyResult.DEAD, SurveyResult.RETURNED]).sum(axis=0),
        "not_found": (seen == SurveyResult.MISSED).sum(axis=0),
    }
    names = [RELEASE, *flown.index]
    return [
        {
            "interval": f"{names[turn]} to {names[turn + 1]}",
            "days": (times[turn + 1] - times[turn]) / DAY_S,
            **{name: count[turn] for name, count in counts.items()},
            "survival": each.survival.value,
            **{name: getattr(each.survival, name) for name in ("se", "lower", "upper")},
            "cumulative": each.cumulative.value,
            **{f"cumulative_{name}": getattr(each.cumulative, name) for name in ("se", "lower", "upper")},
            "apparent": each.apparent.value,
            "apparent_se": each.apparent.se,
            "detection": each.detection.value,
            "detection_se": each.detection.se,
            "note": each.survival.note,
        }
        for turn, each in enumerate(resighting_survival(seen, exposed))
    ]


@once
def _sure_sightings(cohort: Cohort) -> Integers:
    """The sightings, with a last mortality signal that is too weak to believe counted as a miss.

    Such a signal does not show a death, but it does not show life either.
    """
    evidence, sighted = cohort.season.evidence, sightings(cohort).copy()
    last_sure = evidence.spread(evidence.runs.last_row(evidence.is_sound | evidence.column("live")))
    doubtful = evidence.track[evidence.is_fix & (evidence.rows > last_sure)]
    fish_row, survey = doubtful["fish_row"].to_numpy(), surveys(cohort).index.get_indexer(doubtful["source"])
    cells = fish_row[survey >= 0], survey[survey >= 0]
    sighted[cells] = np.where(sighted[cells] == Sighting.ALIVE, Sighting.NOT_FOUND, sighted[cells])
    return sighted


def _dead_already(sighted: Integers) -> np.ndarray:
    """For each fish and survey, whether the fish was known to be dead on an earlier survey."""
    dead = np.isin(sighted, [Sighting.DEAD, Sighting.DEAD_BEFORE])
    return np.asarray(dead.cumsum(axis=1) - dead > 0)


def _exposed(released: Floats, times: Floats, tagged: np.ndarray) -> Floats:
    """The part of each interval for which each fish was at large, in whole days so that histories can be pooled."""
    days = np.maximum(np.diff(times) / DAY_S, 1)
    at_large = np.maximum(np.round((times[1:] - released[:, None]) / DAY_S), 1)
    return np.where(tagged, np.where(released[:, None] <= times[:-1], 1, np.minimum(at_large / np.round(days), 1)), 0)


def _with_other_deaths(seen: Integers, sighted: Integers, exposed: Floats, died: Floats, times: Floats) -> Integers:
    """`seen`, with the deaths first known from a return, a station or a skipped survey added as RETURNED."""
    known = sighted == Sighting.DEAD_BEFORE
    fish_row = np.flatnonzero(known.any(axis=1) & ~(seen == SurveyResult.DEAD).any(axis=1))
    turn = np.minimum(np.searchsorted(times[1:], died[fish_row]), known[fish_row].argmax(axis=1))
    turn = np.maximum(turn, (exposed[fish_row] > 0).argmax(axis=1))
    # A fish caught in the course of a survey may already have been found alive on it.
    turn += seen[fish_row, turn] == SurveyResult.ALIVE
    seen = seen.copy()
    seen[fish_row] = np.where(np.arange(seen.shape[1]) == turn[:, None], SurveyResult.RETURNED, seen[fish_row])
    seen[fish_row] = np.where(np.arange(seen.shape[1]) > turn[:, None], SurveyResult.NOTHING, seen[fish_row])
    return seen


def reach_by_survey(cohort: Cohort) -> Table:
    """The number and share of live fish in each reach, at release and on each survey."""
    title, rows = "Percent (SE) of live fish in each reach, by survey", on_surveys(cohort, live_positions(cohort))
    if not ((rows["kind"] == "fix") & (rows["channel"] >= 0)).any():
        return Table(title, missing=NO_SURVEYS)
    unplaced = (rows["channel"] < 0).sum()
    notes = [f"Releases and fixes with no position are left out ({unplaced:,})."] if unplaced else []
    return _shares(title, cohort, rows[rows["channel"] >= 0], "survey", [RELEASE, *surveys(cohort).index], notes)


def reach_by_season(cohort: Cohort) -> Table:
    """The number and share of live fish in each reach, in each season."""
    title, positions = "Percent (SE) of live fish in each reach, by season", live_positions(cohort)
    if seasons(cohort).empty:
        return Table(title, missing=NO_SEASONS)
    rows = in_seasons(cohort, positions[positions["channel"] >= 0])
    if rows.empty:
        return Table(title, missing="No live fish has been found within the dates of a season.")
    return _shares(title, cohort, rows, "season", list(seasons(cohort).index), [IN_SEASON])


def _shares(title: str, cohort: Cohort, rows: pd.DataFrame, unit: str, order: list[str], notes: list[str]) -> Table:
    """The table of the share of fish in each reach on each survey or season, whichever `unit` names.

    Each one that found some of a group has a row for every reach that ever held a fish.
    """
    reach = rows["reach"].replace("", _NO_REACH)
    reaches = pd.Index([*cohort.reaches.table.index, _NO_REACH]).unique()
    reaches, occasions = reaches[reaches.isin(reach)], pd.Index(order).unique()
    cells = pd.DataFrame({"cell": occasions.get_indexer(rows["occasion"]) * len(reaches) + reaches.get_indexer(reach)})
    parts = []
    for group, part in cohort.groups(cells.set_axis(rows["fish_row"])):
        counts = np.bincount(part["cell"], minlength=len(occasions) * len(reaches))
        found = counts.reshape(len(occasions), -1).sum(axis=1).repeat(len(reaches))
        labels = {unit: occasions.repeat(len(reaches)), "found": found, "reach": np.tile(reaches, len(occasions))}
        parts.append(pd.DataFrame(group | labels | {"n": counts}))
    table = pd.concat(parts).query("found > 0").reset_index(drop=True)
    n, others = table["n"], table["found"] - table["n"]
    share, (lower, upper) = n / table["found"], exact_limits(n, others)
    se = np.sqrt(share * (1 - share) / table["found"])
    table = table.assign(
        share=share,
        se=se,
        lower=np.where(n > 0, lower, 0.0),
        upper=np.where(others > 0, upper, 1.0),
        printed=[f"{100 * value:.1f} ({100 * error:.1f})" for value, error in zip(share, se, strict=True)],
    )
    return Table(title, table, [_NOTE, *notes, *skipped_notes(cohort)], across=("reach", "printed"))
