"""Tagging mortality: survival from release to the checkpoints that a fish must pass to have survived tagging."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from telemetry.analysis.cohort import Cohort
from telemetry.analysis.runs import (
    CAUGHT,
    FINISHED,
    MIGRATING,
    REMOVED,
    STOPPED,
    UNHEARD,
    fish_runs,
    live_passages,
    run_notes,
    silent_asleep,
    silent_in_outage,
    sites_of,
    turned_off,
    why_no_run,
)
from telemetry.analysis.table import Table
from telemetry.arrays import Mask
from telemetry.errors import choices
from telemetry.estimators.estimate import Estimate, proportion
from telemetry.estimators.survival import surviving_share
from telemetry.fates.journeys import gate_places, gates_ahead, gates_named, reached_alive, run_ends
from telemetry.fates.season import Season
from telemetry.problems import Problem
from telemetry.study.settings import SETTINGS_FILE, Spot

_PASSED = "passed"
_TAGGING_KM = 5.0
_STYLES = {
    "caught": ("Caught [below|above]", "0"),
    "never_heard": ("Of those, never heard", "0"),
    "passed": ("Got past alive", "0"),
    "turned_off": ("[Spawned below|Migrated] or turned off", "0"),
    "dead": ("Of those, known dead", "0"),
    "perhaps_passed": ("Of those stopped, silent in an outage", "0"),
    "survival": ("Survival", "0.00"),
}
_NOTES = (
    "Survival = 1 - stopped / n, where n is the fish tagged [below|above] the checkpoint less those caught, "
    "left out or still migrating [below|above] it. Exact 95% intervals.",
    "Unreported harvest, failed tags and fish that passed unheard and were never found count as stopped; "
    "reach_survival allows for the last.",
)


@dataclass(frozen=True)
class Checkpoint:
    """A place that a fish must pass to have survived tagging: a `station` or gate, or a spot.

    With channel -1, `rkm` counts from each fish's release.
    """

    name: str
    channel: int
    rkm: float
    station: str = ""

    def lies_ahead_of(self, season: Season, runs: pd.DataFrame) -> Mask:
        """Whether the checkpoint lies ahead of each fish's release."""
        if self.channel < 0:
            return np.ones(len(runs), dtype=bool)
        release = runs["release_channel"], runs["release_rkm"]
        if self.station:
            return gates_ahead(season, *release)[:, gate_places(season).index.get_loc(self.station)]
        return season.course.beyond(self.channel, self.rkm, *release)

    def places(self, season: Season) -> pd.DataFrame:
        """The `channel` and `rkm` of the spot, or of each of the station's sites."""
        spot = pd.DataFrame({"channel": [self.channel], "rkm": [self.rkm]})
        return sites_of(season, self.station) if self.station else spot

    def passed_by(self, cohort: Cohort, runs: pd.DataFrame) -> Mask:
        """Whether each fish got past it alive."""
        season = cohort.season
        rows = live_passages(cohort)
        passed = np.asarray(runs.index.isin(rows["fish_row"][rows["gate"] == self.station]))
        if self.station and gate_places(season)["spans"][self.station]:
            return passed
        if self.channel < 0:
            return np.asarray(season.value("km_onward")[runs.index] >= self.rkm)
        reached = season.evidence.track[reached_alive(season)]
        spawning_places = run_ends(season)[cohort.fish["role"] == "spawner"].reset_index(names="fish_row")
        places = pd.concat([reached[spawning_places.columns], spawning_places])
        beyond = season.course.at_or_beyond(places["channel"], places["rkm"], self.channel, self.rkm)
        return np.asarray(passed | runs.index.isin(places["fish_row"][beyond]))

    def listener(self, season: Season) -> str:
        """The station that would show that a fish got past: its own, or else the next that it would meet."""
        places, course = gate_places(season), season.course
        on_way = (places["channel"] == self.channel) | course.to_sea
        beyond = course.at_or_beyond(places["channel"], places["rkm"], self.channel, self.rkm)
        return self.station or next(iter(places.index[on_way & beyond]), "")


def tagging_mortality(cohort: Cohort) -> Table:
    """Survival from release to each checkpoint, net of the harvest reported on the way."""
    title, season = "Radio-tagged fish that survived tagging and migrated past each checkpoint", cohort.season
    (given, faults), say = _given_checkpoints(cohort), cohort.course.say
    if missing := " ".join(faults) or why_no_run(cohort):
        return Table(title, missing=missing)
    runs, rows, notes = fish_runs(cohort), [], [say(note) for note in _NOTES]
    for checkpoint in given or _usual_checkpoints(season, runs):
        fish = at_checkpoint(cohort, checkpoint, runs[checkpoint.lies_ahead_of(season, runs)])
        rows += [
            group | {"checkpoint": checkpoint.name} | _survival(part) for group, part in cohort.groups(fish, "stratum")
        ]
        notes += _notes(cohort, checkpoint, fish)
    if not rows:
        missing = "No fish was released [below|above] any of [tables] checkpoints. Name one [upstream|downstream]."
        return Table(title, missing=say(missing))
    table = pd.DataFrame(rows)
    by, group = (pd.factorize(keys)[0] for keys in (table["by"], pd.MultiIndex.from_frame(table[["by", "group"]])))
    styles = {name: (say(heading), style) for name, (heading, style) in _STYLES.items()}
    return Table(title, table.iloc[np.lexsort([group, by])].reset_index(drop=True), notes + run_notes(cohort), styles)


def problems(cohort: Cohort) -> list[Problem]:
    return [Problem("error", "unknown_checkpoint", fault, SETTINGS_FILE) for fault in _given_checkpoints(cohort)[1]]


def at_checkpoint(cohort: Cohort, checkpoint: Checkpoint, runs: pd.DataFrame) -> pd.DataFrame:
    """For each of `runs`, whether it adds to each count of the table."""
    season, outcome = cohort.season, runs["outcome"]
    if checkpoint.channel >= 0:
        outcome = outcome.mask(turned_off(season, runs, checkpoint.places(season)), FINISHED)
    outcome = outcome.mask(checkpoint.passed_by(cohort, runs), _PASSED)
    stopped, listener = outcome == STOPPED, checkpoint.listener(season)
    unhearable = silent_asleep(cohort, runs) | (silent_in_outage(cohort, runs, listener) if listener else False)
    return pd.DataFrame(
        {
            "tagged": True,
            "caught": outcome == CAUGHT,
            "left_out": outcome.isin([REMOVED, UNHEARD]),
            "never_heard": outcome == UNHEARD,
            "migrating": outcome == MIGRATING,
            "n": outcome.isin([_PASSED, FINISHED, STOPPED]),
            "passed": outcome == _PASSED,
            "turned_off": outcome == FINISHED,
            "stopped": stopped,
            "dead": stopped & runs["dead"],
            "perhaps_passed": stopped & unhearable,
        }
    )


def outage_hides_survival(fish: pd.DataFrame) -> bool:
    """Whether most of the fish that seem to have stopped short of a checkpoint may have passed it in an outage."""
    return bool(2 * fish["perhaps_passed"].sum() > fish["stopped"].sum())


def _given_checkpoints(cohort: Cohort) -> tuple[list[Checkpoint], list[str]]:
    """The checkpoints of the settings, and what is wrong with any."""
    found = [named_checkpoint(cohort.season, entry) for entry in cohort.settings.checkpoints]
    faults = [f"[tables] checkpoints: {entry}" for entry in found if isinstance(entry, str)]
    return list(dict.fromkeys(entry for entry in found if isinstance(entry, Checkpoint))), faults


def _usual_checkpoints(season: Season, runs: pd.DataFrame) -> list[Checkpoint]:
    """The default checkpoints: the rulebook's, or the stations beyond a release on its stream, or a distance."""
    parameters, places, course = season.rulebook.parameters, gate_places(season), season.course
    rkms = [rkm for name, rkm in parameters.items() if name.endswith("checkpoint_rkm") and isinstance(rkm, int | float)]
    on_way = places.index[places["spans"] & (places["channel"].isin(runs["release_channel"]) | course.to_sea)]
    for entries in ([Spot(rkm=rkm) for rkm in sorted(set(rkms), reverse=course.to_sea)], on_way):
        found = (named_checkpoint(season, entry) for entry in entries)
        if ahead := [c for c in found if isinstance(c, Checkpoint) and c.lies_ahead_of(season, runs).any()]:
            return ahead
    km = parameters.get("tagging_km", _TAGGING_KM)
    return [Checkpoint(course.say(f"{km:g} km [above|below] release"), -1, km)]


def named_checkpoint(season: Season, entry: str | Spot) -> Checkpoint | str:
    """The checkpoint that an entry of the settings means, or why there is none."""
    if isinstance(entry, str):
        places, sites = gate_places(season), season.fieldwork.gates
        for name in sorted(
            pd.unique(sites[["station", "site", "gate"]].to_numpy().ravel()), key=lambda name: name != entry
        ):
            # A station that was moved is taken at the first of its sites that the run meets.
            if name.casefold() == entry.strip().casefold() and (gates := gates_named(season, name)):
                channel, rkm = places["channel"][gates[0]], places["rkm"][gates[0]]
                where = f"rkm {rkm:.1f})"
                return Checkpoint(
                    gates[0] if gates[0].endswith(where) else f"{gates[0]} ({where}", channel, rkm, gates[0]
                )
        return f'"{entry}" is not a station with a place on the river.{choices(entry, places.index)}'
    river = season.river
    place = river.place(entry.stream or river.channels["stream"].iloc[0], entry.rkm).iloc[0]
    if place["fault"]:
        return str(place["fault"])
    where = f"{entry.stream} rkm {entry.rkm:g}".strip()
    return Checkpoint(f"{entry.name} ({where})" if entry.name else where, place["channel"], entry.rkm)


def _survival(fish: pd.DataFrame) -> dict[str, object]:
    """One row of the table: the counts that `at_checkpoint` gives, added up, and the survival that follows."""
    counts = dict(zip(fish.columns, fish.to_numpy().sum(axis=0), strict=True))
    survived, n = counts["n"] - counts["stopped"], counts["n"]
    share = (
        surviving_share(survived, n) if n else Estimate(note="every fish was caught, left out or is still migrating")
    )
    if counts["perhaps_passed"]:
        at_best = proportion(survived + counts["perhaps_passed"], n)
        note = f"from {share.value:.2f} to {at_best.value:.2f}, as the fish silent in an outage stopped or passed"
        share = replace(share, upper=at_best.upper, note=note)
    if outage_hides_survival(fish):
        share = replace(share, value=np.nan, se=np.nan)
    errors = {"se": share.se, "lower": share.lower, "upper": share.upper}
    return counts | {"survival": share.value, **errors, "mortality": 1 - share.value, "note": share.note}


def _notes(cohort: Cohort, checkpoint: Checkpoint, fish: pd.DataFrame) -> list[str]:
    """Footnotes on one checkpoint: the fish never heard, and those that may have passed it unheard."""
    total, notes = fish.sum(), []
    if fish.empty:
        return [cohort.course.say("No fish was released [below|above] ") + f"{checkpoint.name}."]
    if total["never_heard"]:
        survival = (total["n"] - total["stopped"]) / (total["n"] + total["never_heard"])
        notes.append(
            f"The rulebook leaves out fish never heard ({total['never_heard']}). Counted as stopped, as they are in "
            f"reach_survival, they would make survival to {checkpoint.name} {survival:.2f}."
        )
    if total["perhaps_passed"]:
        asleep = ", or as their tags slept" if cohort.season.fish["asleep_from"].notna().any() else ""
        notes.append(
            f"Fish that fell silent in an outage{asleep} ({total['perhaps_passed']}) may have passed {checkpoint.name} "
            "unheard. The upper limit counts them as passed. Where they are most of the stopped, survival is blank."
        )
    return notes
