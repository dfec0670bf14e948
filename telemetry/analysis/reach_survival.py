"""Survival from each release site and station to the next stations upstream."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from telemetry.analysis.alive import live_passages
from telemetry.analysis.cohort import Cohort
from telemetry.analysis.table import Table
from telemetry.analysis.upstream import (
    CAUGHT,
    MIGRATING,
    REMOVED,
    SPAWNED,
    TAKEN_OUT,
    UNHEARD,
    released_below,
    run_notes,
    runs_upstream,
    silent_in_outage,
    turned_off,
    why_no_run,
)
from telemetry.arrays import Integers, Mask
from telemetry.estimators import cjs
from telemetry.estimators.estimate import Estimate
from telemetry.fates.journeys import at_or_above, station_places
from telemetry.fates.season import Season
from telemetry.history.passages import UPSTREAM

_MOST_RELEASE_SITES = 6
_STYLES = {
    "off_route": ("Got past, but ended elsewhere", "0"),
    "n": ("Known to have entered", "0"),
    "turned_off": ("Spawned or turned off", "0"),
    "never_heard": ("Of those, never heard", "0"),
    "perhaps_passed": ("Of those lost, silent in an outage", "0"),
    "known_share": ("Known to have survived", "0.000"),
    "survival": ("Survival", "0.000"),
}
_NOTES = (
    "Cormack-Jolly-Seber estimates with 95% intervals. A fish survived a reach if it got past any next station, "
    "spawned in the reach or turned into a tributary. The estimate allows for fish that passed unheard.",
    "Fish caught, left out or still migrating in a reach are taken out of it, so survival is net of reported "
    "harvest. Fish never heard, unreported harvest and failed tags count as lost.",
    "A fish that got past a station, but came back to spawn below it or to go up another branch, did not enter the "
    "reach above. With those that did, these are all the live fish that passages.csv shows getting past it upstream.",
)
_OUTAGE = (
    "Fish silent in an outage may have passed a next station unheard. The estimate allows for them only as far as "
    "such fish were found later, so it is too low if nobody was listening upstream either."
)


@dataclass(frozen=True)
class Encounters:
    """Each fish at each station on its route, from its release to the top of its run.

    The masks have a row for each of `runs`, and a column for each of `stations`, the lowest first. `ahead`: the
    station is straight upstream of the release. `heard`: it heard the fish get past. `later`: other evidence puts
    the fish beyond it. `deaf` stations heard no fish get past on its route, and are not among `stations`.
    """

    runs: pd.DataFrame
    stations: pd.DataFrame
    ahead: Mask
    heard: Mask
    later: Mask
    deaf: list[str]


def encounters(cohort: Cohort) -> Encounters | str:
    """The passages that are `on_route`, as capture histories, or why there are none."""
    season, stations = cohort.season, station_places(cohort.season)
    if missing := why_no_run(cohort):
        return missing
    runs, passages = runs_upstream(cohort), live_passages(cohort).query("on_route")
    ahead, heard, later = np.zeros((3, len(runs), len(stations)), dtype=bool)
    for column, place in enumerate(stations.itertuples()):
        ahead[:, column] = released_below(season, runs, place.channel, place.rkm)
    cells = runs.index.get_indexer(passages["who"]), stations.index.get_indexer(passages["station"])
    heard[cells], later[cells] = passages["passed"].notna(), passages["confirmed"] | passages["decided"]
    hears = heard.any(axis=0)
    if not hears.any():
        return "No station above a release has heard a fish."
    deaf = list(stations.index[ahead.any(axis=0) & ~hears])
    return Encounters(runs, stations[hears], ahead[:, hears], heard[:, hears], later[:, hears], deaf)


def reach_survival(cohort: Cohort) -> Table:
    """Cormack-Jolly-Seber survival between stations, in which turning into a tributary is no death."""
    title, season, settings = "Survival of radio-tagged fish from station to station", cohort.season, cohort.settings
    met = encounters(cohort)
    if isinstance(met, str):
        return Table(title, missing=met)
    site_of_fish, sites = _release_sites(season, met)
    starts = pd.concat([sites, met.stations.assign(name=met.stations.index)], ignore_index=True)
    released = site_of_fish[:, None] == np.arange(len(sites))
    heard = np.hstack([released, met.heard])
    later = np.hstack([released & met.runs["observed"].to_numpy()[:, None], met.later])
    leads_to = _next_stations(season, starts, len(sites))
    last_start = (np.arange(len(starts)) * (heard | later)).max(axis=1)
    outcome = _outcomes(season, met, starts["channel"].to_numpy()[last_start], leads_to[last_start])
    legs = cjs.legs_of(heard, later, _endings(outcome, met.runs["dead"].to_numpy()))
    silent = np.column_stack([silent_in_outage(cohort, met.runs, station) for station in met.stations.index])
    perhaps_passed = (silent & leads_to[last_start]).any(axis=1)
    passages = live_passages(cohort)
    off_route = passages["station"][(passages["crossing"] == UPSTREAM) & ~passages["on_route"]].value_counts()
    rows = []
    for start, name in enumerate(starts["name"]):
        estimate = Estimate(note="there is no station above, so a loss cannot be told from a fish not found")
        if leads_to[start].any():
            estimate = cjs.survival(legs, start, settings.replicates, settings.seed)
        rows.append(
            {"from": name, "to": ", ".join(met.stations.index[leads_to[start]])}
            | {"off_route": off_route.get(name, 0)}
            | _counts(legs[legs["start"] == start], outcome, perhaps_passed)
            | {"survival": estimate.value, "se": estimate.se, "lower": estimate.lower, "upper": estimate.upper}
            | {"note": estimate.note}
        )
    deaf = [f"Stations that heard no fish on its way up bound no reach: {', '.join(met.deaf)}."] if met.deaf else []
    table = pd.DataFrame(rows)
    outage = [_OUTAGE] if table["perhaps_passed"].any() else []
    return Table(title, table, [*_NOTES, *outage, *deaf, *run_notes(cohort)], _STYLES)


def _release_sites(season: Season, met: Encounters) -> tuple[Integers, pd.DataFrame]:
    """Each fish's site, and the sites. Where there are many, those below the same stations are one."""
    releases = met.runs[["release_channel", "release_rkm"]].set_axis(["channel", "rkm"], axis=1)
    keys = np.column_stack([releases["rkm"].round(1), releases["channel"], met.ahead])
    if len(np.unique(keys, axis=0)) > _MOST_RELEASE_SITES:
        keys = keys[:, 1:]
    site = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    sites = releases.groupby(site).agg(channel=("channel", "first"), low=("rkm", "min"), rkm=("rkm", "max"))
    low, high = (sites[end].map("{:.1f}".format) for end in ("low", "rkm"))
    stream = sites["channel"].map(season.work.river.channels["stream"])
    return site, sites.assign(name="Release, " + stream + " rkm " + low.where(low == high, low + " to " + high))


def _next_stations(season: Season, starts: pd.DataFrame, sites: int) -> Mask:
    """For each start, the stations upstream with no other on the way. The first `sites` starts are releases."""
    channel, rkm = starts["channel"].to_numpy(), starts["rkm"].to_numpy()
    above = at_or_above(season, channel[sites:], rkm[sites:], channel[:, None], rkm[:, None])
    above[:sites] &= rkm[sites:] > rkm[:sites, None]
    above[sites:] = np.triu(above[sites:], 1)
    return np.asarray(above & ~(above @ above[sites:]))


def _outcomes(season: Season, met: Encounters, from_channel: Integers, next_stations: Mask) -> np.ndarray:
    """A fish that climbed a stream with no next station counts with the spawners."""
    runs, stations = met.runs, met.stations
    aside = turned_off(season, runs, stations["channel"].to_numpy(), stations["rkm"].to_numpy())
    climbed = season.work.river.route(runs["release_channel"], runs["release_rkm"], runs["channel"], runs["rkm"])[1] > 0
    turned = climbed & (runs["channel"] != from_channel) & (aside | ~next_stations).all(axis=1)
    # Above the last station there is no place to turn off from, so the fate alone says who was lost.
    kept = ~next_stations.any(axis=1) & runs["role"].isin(["harvest", "tagging_loss"])
    return np.where(turned & ~kept, SPAWNED, runs["outcome"])


def _endings(outcome: np.ndarray, dead: Mask) -> np.ndarray:
    taken_out = np.isin(outcome, TAKEN_OUT)
    return np.select([outcome == SPAWNED, taken_out, dead], [cjs.SAFE, cjs.REMOVED, cjs.DEAD], cjs.VANISHED)


def _counts(legs: pd.DataFrame, outcome: np.ndarray, perhaps_passed: Mask) -> dict[str, object]:
    ended, ending = outcome[legs["who"][legs["to"] < 0]], legs["ending"]
    return {
        "n": len(legs),
        "went_on": len(legs) - len(ended),
        "turned_off": (ended == SPAWNED).sum(),
        "caught": (ended == CAUGHT).sum(),
        "left_out": (ended == REMOVED).sum(),
        "migrating": (ended == MIGRATING).sum(),
        "lost": ending.isin([cjs.DEAD, cjs.VANISHED]).sum(),
        "never_heard": (ended == UNHEARD).sum(),
        "perhaps_passed": perhaps_passed[legs["who"][ending == cjs.VANISHED]].sum(),
        "known_share": (ending[ending != cjs.REMOVED] == cjs.SAFE).mean(),
    }
