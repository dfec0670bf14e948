"""Survival from each survey to the next, allowing for the fish that a survey missed."""

import numpy as np
import pandas as pd

from telemetry.analysis.cohort import OUTCOME_GROUPINGS, Cohort
from telemetry.analysis.residents.occasions import NO_SURVEYS, RELEASE, skipped_notes, surveys
from telemetry.analysis.residents.sightings import Sighting, sightings
from telemetry.analysis.table import Table
from telemetry.arrays import Floats, Integers
from telemetry.estimators.resighting import Seen, resighting_survival
from telemetry.fates.journeys import death_times
from telemetry.once import once
from telemetry.parsing.times import DAY_S

# Each survey adds three probabilities to fit, and so many surveys are days of tracking and not searches of the river.
_MOST_SURVEYS = 120
_SEEN = {Sighting.ALIVE: Seen.ALIVE, Sighting.DEAD: Seen.DEAD, Sighting.NOT_FOUND: Seen.MISSED}
_NOTES = (
    "Maximum likelihood, from the fish found alive, found dead, returned dead and not found. Survival assumes that a "
    "survey finds a dead tag as readily as a live one, and that fish whose tags vanished fared as the rest did.",
    "Apparent survival counts as lost every tag that vanished for good. Detection is the chance that the survey found "
    "a tag that was there. The last survey cannot tell a vanished tag from a missed one, and so has neither.",
    "The first interval starts with the first release. A fish released within an interval is at risk for the rest of "
    "it. A survey that found none of a group's fish ends no interval. A fish whose last fix is a mortality "
    "signal too weak to believe counts as not found.",
)
_STYLES = {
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
    return Table(title, pd.DataFrame(rows), [*_NOTES, *skipped_notes(cohort)], _STYLES)


def _intervals(cohort: Cohort, who: Integers) -> list[dict[str, object]]:
    sighted = _sure_sightings(cohort)[who]
    sighted = np.where(_dead_already(sighted), Sighting.DEAD_BEFORE, sighted)
    useful = np.isin(sighted, [Sighting.ALIVE, Sighting.DEAD]).any(axis=0)
    if not useful.any():
        return []
    flown, sighted = surveys(cohort)[useful], sighted[:, useful]
    released = cohort.season.fish["released"].to_numpy()[who]
    times = np.append(min(released.min(), flown["time"].iloc[0] - 1), flown["time"])
    seen = np.select([sighted == kind for kind in _SEEN], list(_SEEN.values()), Seen.NOTHING)
    exposed = _exposed(released, times, sighted != Sighting.UNTAGGED)
    seen = _with_other_deaths(seen, sighted, exposed, death_times(cohort.season)[who], times)
    # Nothing more is learned of a fish once its tag is out.
    exposed = np.where((sighted == Sighting.REMOVED) & (seen != Seen.RETURNED), 0, exposed)
    counts = {
        "alive": (seen == Seen.ALIVE).sum(axis=0),
        "deaths": np.isin(seen, [Seen.DEAD, Seen.RETURNED]).sum(axis=0),
        "not_found": (seen == Seen.MISSED).sum(axis=0),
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
    """A last mortality signal that is too weak to show a death does not show life either, so it counts as a miss."""
    evidence, sighted = cohort.season.case.workings.evidence, sightings(cohort).copy()
    last_sure = evidence.spread(evidence.runs.last_row(evidence.is_sound | evidence.column("live")))
    doubtful = evidence.track[evidence.is_fix & (evidence.rows > last_sure)]
    who, survey = doubtful["who"].to_numpy(), surveys(cohort).index.get_indexer(doubtful["source"])
    cells = who[survey >= 0], survey[survey >= 0]
    sighted[cells] = np.where(sighted[cells] == Sighting.ALIVE, Sighting.NOT_FOUND, sighted[cells])
    return sighted


def _dead_already(sighted: Integers) -> np.ndarray:
    dead = np.isin(sighted, [Sighting.DEAD, Sighting.DEAD_BEFORE])
    return np.asarray(dead.cumsum(axis=1) - dead > 0)


def _exposed(released: Floats, times: Floats, tagged: np.ndarray) -> Floats:
    """The part of each interval for which each fish was at large, in whole days so that histories can be pooled."""
    days = np.maximum(np.diff(times) / DAY_S, 1)
    at_large = np.maximum(np.round((times[1:] - released[:, None]) / DAY_S), 1)
    return np.where(tagged, np.where(released[:, None] <= times[:-1], 1, np.minimum(at_large / np.round(days), 1)), 0)


def _with_other_deaths(seen: Integers, sighted: Integers, exposed: Floats, died: Floats, times: Floats) -> Integers:
    """Adds the deaths that were first known from a return, a station or a skipped survey."""
    known = sighted == Sighting.DEAD_BEFORE
    who = np.flatnonzero(known.any(axis=1) & ~(seen == Seen.DEAD).any(axis=1))
    turn = np.minimum(np.searchsorted(times[1:], died[who]), known[who].argmax(axis=1))
    turn = np.maximum(turn, (exposed[who] > 0).argmax(axis=1))
    # A fish caught in the course of a survey may already have been found alive on it.
    turn += seen[who, turn] == Seen.ALIVE
    seen = seen.copy()
    seen[who] = np.where(np.arange(seen.shape[1]) == turn[:, None], Seen.RETURNED, seen[who])
    seen[who] = np.where(np.arange(seen.shape[1]) > turn[:, None], Seen.NOTHING, seen[who])
    return seen


TABLES = (survival_by_interval,)
