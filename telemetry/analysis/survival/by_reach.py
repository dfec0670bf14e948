"""Survival from each release site and station to the next stations of the run."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from telemetry.analysis.cohort import ALL, OUTCOME_GROUPINGS, Cohort
from telemetry.analysis.runs import (
    CAUGHT,
    FINISHED,
    MIGRATING,
    REMOVED,
    TAKEN_OUT,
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
from telemetry.arrays import Integers, Mask
from telemetry.estimators import cjs
from telemetry.estimators.estimate import Estimate
from telemetry.fates.journeys import gate_places, gates_ahead, gates_in_line, gates_reached

_MOST_RELEASE_SITES = 6
_STYLES = {
    "off_route": ("Got past, but ended elsewhere", "0"),
    "n": ("Known to have entered", "0"),
    "turned_off": ("[Spawned|Migrated] or turned off", "0"),
    "never_heard": ("Of those, never heard", "0"),
    "perhaps_passed": ("Of those lost, silent in an outage", "0"),
    "known_share": ("Known to have survived", "0.000"),
    "survival": ("Survival", "0.000"),
}
_METHOD = (
    "Cormack-Jolly-Seber estimates with 95% intervals. A fish survived a reach if it got past any next station, "
    "[spawned in the reach or turned into a tributary|or left by a channel that has none]. The estimate allows for "
    "fish that passed unheard."
)
_TAKEN_OUT = (
    "Fish caught, left out or still migrating in a reach are taken out of it, so survival is net of reported "
    "harvest. Fish never heard, [|fish that stayed in the reach, ]unreported harvest and failed tags count as lost."
)
_OFF_ROUTE = (
    "A fish that got past a station, but came back to spawn below it or to go up another branch, did not enter the "
    "reach above. With those that did, these are all the live fish that passages.csv shows getting past it upstream."
)
_OUTAGE = (
    "Fish silent in an outage may have passed a next station unheard. The estimate allows for them only as far as "
    "such fish were found later, so it is too low if nobody was listening [upstream|downstream] either."
)
_ASLEEP = (
    "A tag that may have passed a station asleep is no miss. One that fell silent as it slept counts as lost and as "
    "silent in an outage, and the upper limit leaves it out. Where such fish are most of the lost, survival is blank."
)
_FROM_RELEASE = (
    "Each row takes one release site's own fish, and the whole way to the station as one reach. A station on one of "
    "several branches has no row."
)


@dataclass(frozen=True)
class Encounters:
    """Each fish at each station on its route, from its release to the end of its run.

    `runs` also has each fish's release `site`, and whether it fell silent as its tag `slept`. The masks have a row
    for each of `runs`, and a column for each of `stations`, which are gates in the order of the run. `ahead`: the run
    goes straight there from the release. `heard`: the station heard the fish get past. `later`: other evidence puts
    the fish beyond it. `asleep`: it got past unheard, perhaps asleep. `aside`: the fish ended in a stream that does
    not lead there. `silent`: it fell silent when it could have passed in an outage. `notes` name the stations that
    are not among `stations`.
    """

    runs: pd.DataFrame
    stations: pd.DataFrame
    ahead: Mask
    heard: Mask
    later: Mask
    asleep: Mask
    aside: Mask
    silent: Mask
    notes: list[str]

    def only(self, fish: Mask, stations: Mask) -> Self:
        """The encounters of these fish at these stations."""
        names = ("ahead", "heard", "later", "asleep", "aside", "silent")
        masks = {name: getattr(self, name)[fish][:, stations] for name in names}
        return replace(self, runs=self.runs[fish], stations=self.stations[stations], **masks)

    def of_fish(self, fish: Mask) -> Self:
        """The encounters of these fish, at the stations that heard any of them."""
        return self.only(fish, np.asarray(self.heard[fish].any(axis=0)))


def encounters(cohort: Cohort) -> Encounters | str:
    """The capture histories made from the passages that are `on_route`, or a text that says why there are none."""
    season, stations, say = cohort.season, gate_places(cohort.season), cohort.course.say
    if missing := why_no_run(cohort):
        return missing
    runs, passages = fish_runs(cohort), live_passages(cohort).query("on_route")
    ahead, spans = gates_ahead(season, runs["release_channel"], runs["release_rkm"]), stations["spans"].to_numpy(bool)
    heard, later, asleep, aside, silent = np.zeros((5, *ahead.shape), dtype=bool)
    cells = runs.index.get_indexer(passages["fish_row"]), stations.index.get_indexer(passages["gate"])
    heard[cells], later[cells] = passages["passed"].notna(), passages["confirmed"] | passages["decided"]
    asleep[cells] = passages["asleep"] & passages["passed"].isna()
    hears = heard.any(axis=0)
    used = hears & spans
    unused = {
        say("Stations that heard no fish on its way [up|down] bound no reach"): ahead.any(axis=0) & ~hears,
        "Stations that fish can go round, by a channel that has none, bound no reach": hears & ~spans,
    }
    notes = [f"{words}: {', '.join(stations.index[which])}." for words, which in unused.items() if which.any()]
    if not used.any():
        return notes[-1] if hears.any() else say("No station [above|below] a release has heard a fish.")
    for column in np.flatnonzero(used):
        aside[:, column] = turned_off(season, runs, sites_of(season, stations.index[column]))
        silent[:, column] = silent_in_outage(cohort, runs, stations.index[column])
    runs = runs.assign(site=_release_sites(cohort, runs, ahead[:, used]), slept=silent_asleep(cohort, runs))
    met = Encounters(runs, stations, ahead, heard, later, asleep, aside, silent, notes)
    return met.only(np.ones(len(runs), dtype=bool), used)


def reach_survival(cohort: Cohort) -> Table:
    """Cormack-Jolly-Seber survival between stations, in which turning into a tributary is no death."""
    if cohort.by is not None:
        return reach_survival_by_group(cohort)
    title, met = "Survival of radio-tagged fish from station to station", encounters(cohort)
    if isinstance(met, str):
        return Table(title, missing=met)
    return _table(title, cohort, met, _reaches(cohort, met, _off_route(cohort, cohort.fish.index)))


def reach_survival_by_group(cohort: Cohort) -> Table:
    """Survival between stations for each group that is named under `[tables] groups`, from its own fish alone."""
    title, met = "Survival of radio-tagged fish from station to station, by group", encounters(cohort)
    if isinstance(met, str):
        return Table(title, missing=met)
    if cohort.by is None and not cohort.named_groupings():
        return Table(title, missing="Name a grouping, such as a column of the tag sheet, under [tables] groups.")
    rows = [
        labels | row
        for labels, fish_rows in _groups(cohort, met)
        for row in _reaches(cohort, met.of_fish(met.runs.index.isin(fish_rows)), _off_route(cohort, fish_rows))
    ]
    return _table(title, cohort, met, rows)


def survival_from_release(cohort: Cohort) -> Table:
    """Cormack-Jolly-Seber survival from each release site to each station on its way, in all and by named group."""
    title, met = "Survival of radio-tagged fish from their release to each station", encounters(cohort)
    if isinstance(met, str):
        return Table(title, missing=met)
    columns = gate_places(cohort.season).index.get_indexer(met.stations.index)
    apart = ~gates_in_line(cohort.season)[columns][:, columns]
    rows = []
    for labels, fish_rows in _groups(cohort, met):
        members = met.runs.index.isin(fish_rows)
        for site in np.unique(met.runs["site"][members]):
            fish = members & (met.runs["site"] == site).to_numpy()
            ahead = met.ahead[fish][0]
            for station in np.flatnonzero(ahead & ~(ahead @ apart)):
                row = _reaches(cohort, met.only(fish, np.arange(len(columns)) == station), {}, most=1)[0]
                rows.append(labels | {name: value for name, value in row.items() if name != "off_route"})
    if not rows:
        return Table(title, missing="Every station is on one of several branches. See reach_survival.")
    return _table(title, cohort, met, rows, _FROM_RELEASE)


def _groups(cohort: Cohort, met: Encounters) -> list[tuple[dict[str, str], pd.Index]]:
    """The labels and fish of ALL and of each named group.

    A grouping by fate, destination or area is left out, since it would sort the fish by whether they survived.
    """
    groupings = {ALL: cohort.grouping(ALL)} | cohort.named_groupings()
    return [
        ({"by": by, "group": group}, groups.index[groups == group])
        for by, groups in groupings.items()
        for group in (groups.cat.categories if by not in OUTCOME_GROUPINGS else ())
        if (groups[met.runs.index] == group).any()
    ]


def _table(title: str, cohort: Cohort, met: Encounters, rows: list[dict[str, Any]], *more: str) -> Table:
    """The rows as a table, with the footnotes that apply to them."""
    table, say = pd.DataFrame(rows), cohort.course.say
    notes = {
        _METHOD: True,
        _TAKEN_OUT: True,
        _OFF_ROUTE: "off_route" in table and not cohort.course.to_sea,
        _OUTAGE: table["perhaps_passed"].any() and met.silent.any(),
        _ASLEEP: met.asleep.any() or met.runs["slept"].any(),
    }
    said = [say(note) for note, applies in notes.items() if applies]
    styles = {name: (say(heading), style) for name, (heading, style) in _STYLES.items()}
    return Table(title, table, [*said, *more, *met.notes, *run_notes(cohort)], styles)


def _off_route(cohort: Cohort, fish_rows: pd.Index) -> dict[str, int]:
    """For each gate, how many of these fish got past it with the run, but not on their route."""
    rows = live_passages(cohort)
    rows = rows[rows["fish_row"].isin(fish_rows) & (rows["crossing"] == cohort.course.direction) & ~rows["on_route"]]
    return dict(rows["gate"].value_counts())


def _reaches(
    cohort: Cohort, met: Encounters, off_route: dict[str, int], most: int | None = None
) -> list[dict[str, Any]]:
    """A row for the reach that starts at each release site and then each station, or for the first `most` of them."""
    runs, course = met.runs, cohort.course
    _, first_fish, site_of_fish = np.unique(runs["site"], return_index=True, return_inverse=True)
    released = site_of_fish[:, None] == np.arange(len(first_fish))
    heard = np.hstack([released, met.heard])
    later = np.hstack([released & runs["observed"].to_numpy()[:, None], met.later])
    leads_to = _next_stations(cohort, met.stations, met.ahead[first_fish])
    last_start = (np.arange(heard.shape[1]) * (heard | later)).max(axis=1)
    channels = np.r_[runs["release_channel"].to_numpy()[first_fish], met.stations["channel"]]
    outcome = _outcomes(cohort, met, channels[last_start], leads_to[last_start])
    endings = _endings(outcome, runs["dead"].to_numpy())
    known = cjs.legs_of(heard, later, endings)
    legs = cjs.legs_of(heard, later, endings, excused=np.hstack([np.zeros_like(released), met.asleep]))
    slept = runs["slept"].to_numpy()
    perhaps_passed = ((met.silent | slept[:, None]) & leads_to[last_start]).any(axis=1)
    no_station = course.say("there is no station [above|below], so a loss cannot be told from a fish not found")
    rows = []
    for start, name in enumerate([*_release_names(cohort, runs), *met.stations.index][:most]):
        estimate = _survival(cohort, legs, start, slept) if leads_to[start].any() else Estimate(note=no_station)
        rows.append(
            {"from": name, "to": ", ".join(met.stations.index[leads_to[start]])}
            | {"off_route": off_route.get(name, 0)}
            | _counts(known[known["start"] == start], outcome, perhaps_passed)
            | {"survival": estimate.value, "se": estimate.se, "lower": estimate.lower, "upper": estimate.upper}
            | {"note": estimate.note}
        )
    return rows


def _survival(cohort: Cohort, legs: pd.DataFrame, start: int, slept: Mask) -> Estimate:
    """Survival through the reach that begins at `start`.

    Nothing says whether a fish that fell silent as its tag slept was lost, so the limits allow for either. The estimate
    is blank if such fish are most of the lost.
    """
    replicates, seed = cohort.settings.replicates, cohort.settings.seed
    estimate = cjs.survival(legs, start, replicates, seed)
    lost = (legs["start"] == start) & legs["ending"].isin([cjs.DEAD, cjs.VANISHED])
    unknown = lost & slept[legs["fish_row"]]
    if not unknown.any() or np.isnan(estimate.value):
        return estimate
    without = cjs.survival(legs.assign(ending=legs["ending"].mask(unknown, cjs.REMOVED)), start, replicates, seed)
    note = f"{estimate.value:.2f} if the {unknown.sum()} fish silent as their tags slept were lost"
    note += "" if np.isnan(without.value) else f", and {without.value:.2f} without them"
    estimate = replace(estimate, upper=float(np.nan_to_num(without.upper, nan=1)), note=note)
    return replace(estimate, value=np.nan, se=np.nan) if 2 * unknown.sum() > lost.sum() else estimate


def _release_sites(cohort: Cohort, runs: pd.DataFrame, ahead: Mask) -> Integers:
    """A number for each fish's release site, in the order of the run.

    If there are many sites, those on one channel with the same stations ahead count as one.
    """
    keys = np.column_stack([cohort.course.sign * runs["release_rkm"].round(1), runs["release_channel"], ahead])
    if len(np.unique(keys, axis=0)) > _MOST_RELEASE_SITES:
        keys = keys[:, 1:]
    return np.asarray(np.unique(keys, axis=0, return_inverse=True)[1].ravel())


def _release_names(cohort: Cohort, runs: pd.DataFrame) -> pd.Series:
    sites = runs.groupby("site")
    low, high = (sites["release_rkm"].agg(end).map("{:.1f}".format) for end in ("min", "max"))
    stream = sites["release_channel"].first().map(cohort.river.channels["stream"])
    return "Release, " + stream + " rkm " + low.where(low == high, low + " to " + high)


def _next_stations(cohort: Cohort, stations: pd.DataFrame, ahead_of_releases: Mask) -> Mask:
    """For each release site and then each station, the stations beyond it with no other on the way."""
    columns = gate_places(cohort.season).index.get_indexer(stations.index)
    follows = np.triu(gates_reached(cohort.season, stations["channel"], stations["rkm"])[:, columns].T, 1)
    beyond = np.vstack([ahead_of_releases, follows])
    return np.asarray(beyond & ~(beyond @ follows))


def _outcomes(cohort: Cohort, met: Encounters, from_channel: Integers, next_stations: Mask) -> np.ndarray:
    """How each fish's run ended. One that ran on into a stream with no next station counts as FINISHED."""
    runs, course = met.runs, cohort.course
    ran = course.route(runs["release_channel"], runs["release_rkm"], runs["channel"], runs["rkm"])[1] > 0
    turned = ran & (runs["channel"] != from_channel) & (met.aside | ~next_stations).all(axis=1)
    if course.to_sea:
        # A fish that goes up a creek has stopped short of the sea. One that takes another arm of a delta has not.
        turned &= course.beyond(runs["channel"], runs["rkm"], runs["release_channel"], runs["release_rkm"])
    # Beyond the last station there is no place to turn off from, so the fate alone says who was lost.
    kept = ~next_stations.any(axis=1) & (runs["role"].isin(["harvest", "tagging_loss"]) | course.to_sea)
    return np.where(turned & ~kept, FINISHED, runs["outcome"])


def _endings(outcome: np.ndarray, dead: Mask) -> np.ndarray:
    """Each outcome as one of the endings that `cjs` knows."""
    taken_out = np.isin(outcome, TAKEN_OUT)
    return np.select([outcome == FINISHED, taken_out, dead], [cjs.SAFE, cjs.REMOVED, cjs.DEAD], cjs.VANISHED)


def _counts(legs: pd.DataFrame, outcome: np.ndarray, perhaps_passed: Mask) -> dict[str, object]:
    """The fish known to have entered one reach, counted by what became of them."""
    ended, ending = outcome[legs["fish_row"][legs["to"] < 0]], legs["ending"]
    return {
        "n": len(legs),
        "went_on": len(legs) - len(ended),
        "turned_off": (ended == FINISHED).sum(),
        "caught": (ended == CAUGHT).sum(),
        "left_out": (ended == REMOVED).sum(),
        "migrating": (ended == MIGRATING).sum(),
        "lost": ending.isin([cjs.DEAD, cjs.VANISHED]).sum(),
        "never_heard": (ended == UNHEARD).sum(),
        "perhaps_passed": perhaps_passed[legs["fish_row"][ending == cjs.VANISHED]].sum(),
        "known_share": (ending[ending != cjs.REMOVED] == cjs.SAFE).mean(),
    }
