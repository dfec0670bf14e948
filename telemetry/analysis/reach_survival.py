"""Survival from each release site and station to the next stations upstream."""

import numpy as np
import pandas as pd

from telemetry.analysis.cohort import Cohort
from telemetry.analysis.encounters import Encounters, encounters
from telemetry.analysis.places import at_or_above
from telemetry.analysis.table import Table
from telemetry.analysis.upstream import CAUGHT, MIGRATING, REMOVED, SPAWNED, TAKEN_OUT, run_notes
from telemetry.arrays import Integers, Mask
from telemetry.estimators import cjs
from telemetry.estimators.estimate import Estimate
from telemetry.fates.season import Season

_MOST_RELEASE_SITES = 6
_STYLES = {
    "n": ("Known to have entered", "0"),
    "turned_off": ("Spawned or turned off", "0"),
    "known_share": ("Known to have survived", "0.000"),
    "survival": ("Survival", "0.000"),
}
_NOTES = (
    "Cormack-Jolly-Seber estimates with 95% intervals. A fish survived a reach if it reached any next station, "
    "spawned in the reach or turned into a tributary. The estimate allows for fish that passed unheard.",
    "Fish caught, left out or still migrating in a reach are taken out of it, so survival is net of reported "
    "harvest. Fish never heard, unreported harvest and failed tags count as lost.",
)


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
    rows = []
    for start, name in enumerate(starts["name"]):
        estimate = Estimate(note="there is no station above, so a loss cannot be told from a fish not found")
        if leads_to[start].any():
            estimate = cjs.survival(legs, start, settings.replicates, settings.seed)
        rows.append(
            {"from": name, "to": ", ".join(met.stations.index[leads_to[start]])}
            | _counts(legs[legs["start"] == start], outcome)
            | {"survival": estimate.value, "se": estimate.se, "lower": estimate.lower, "upper": estimate.upper}
            | {"note": estimate.note}
        )
    deaf = [f"Stations that heard no fish on its way up bound no reach: {', '.join(met.deaf)}."] if met.deaf else []
    return Table(title, pd.DataFrame(rows), [*_NOTES, *deaf, *run_notes(cohort)], _STYLES)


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
    """A fish that left for a stream with no next station counts with the spawners, unless it was a tagging loss."""
    runs, stations = met.runs, met.stations
    channel, rkm = (runs[name].to_numpy()[:, None] for name in ("channel", "rkm"))
    on_the_way = next_stations & at_or_above(season, stations["channel"], stations["rkm"], channel, rkm)
    climbed = season.work.river.route(runs["release_channel"], runs["release_rkm"], runs["channel"], runs["rkm"])[1] > 0
    turned = (runs["channel"] != from_channel) & climbed & ~on_the_way.any(axis=1)
    return np.where(turned & ~runs["role"].isin(["harvest", "tagging_loss"]), SPAWNED, runs["outcome"])


def _endings(outcome: np.ndarray, dead: Mask) -> np.ndarray:
    taken_out = np.isin(outcome, TAKEN_OUT)
    return np.select([outcome == SPAWNED, taken_out, dead], [cjs.SAFE, cjs.REMOVED, cjs.DEAD], cjs.VANISHED)


def _counts(legs: pd.DataFrame, outcome: np.ndarray) -> dict[str, object]:
    ended, ending = outcome[legs["who"][legs["to"] < 0]], legs["ending"]
    return {
        "n": len(legs),
        "went_on": len(legs) - len(ended),
        "turned_off": (ended == SPAWNED).sum(),
        "caught": (ended == CAUGHT).sum(),
        "left_out": (ended == REMOVED).sum(),
        "migrating": (ended == MIGRATING).sum(),
        "lost": ending.isin([cjs.DEAD, cjs.VANISHED]).sum(),
        "known_share": (ending[ending != cjs.REMOVED] == cjs.SAFE).mean(),
    }
