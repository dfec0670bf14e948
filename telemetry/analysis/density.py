"""Where along the river the fish were: the density of the spawners, and of the fish of each survey or season."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from telemetry.analysis.cohort import Cohort
from telemetry.analysis.distribution import spawners
from telemetry.analysis.residents.positions import in_seasons, live_positions, on_surveys, seasons, surveys
from telemetry.arrays import Floats, Integers
from telemetry.history.groups import at
from telemetry.once import once
from telemetry.river import River, river_density

# By default the bandwidth is about this share of the way between the fish that are farthest apart.
_SHARE_OF_EXTENT = 0.01
_BANDWIDTHS_KM = np.array([0.5, 1, 2, 5, 10, 20])


@dataclass(frozen=True)
class FishDensity:
    """Fish to the kilometre along the river, for one or more sets of fish.

    `cells` and `fish_km` are those of `river_density`. `fish` counts the fish of each column, by its name.

    `channel` holds the channel of every position that went into the density, before it was spread along the river.
    """

    cells: pd.DataFrame
    fish_km: Floats
    fish: pd.Series
    channel: Integers
    bandwidth_km: float

    @property
    def note(self) -> str:
        return (
            f"Density spreads each tagged fish along the water, with a standard deviation of {self.bandwidth_km:g} km, "
            "and divides it at forks. It leaves out fish that have only a reach, or no position."
        )


@once
def spawner_density(cohort: Cohort) -> FishDensity | None:
    """The density of spawners, each at the place where it spawned. None if none has a position."""
    evidence = cohort.season.evidence
    vague = at(evidence.column("vague"), evidence.destination_row, False)
    places = cohort.season.verdicts[["channel", "rkm"]].assign(vague=vague).loc[spawners(cohort).index]
    places = places[(places["channel"] >= 0) & ~places["vague"]]
    return _density(cohort, places.assign(occasion="spawners"), pd.Index(["spawners"]))


@once
def survey_density(cohort: Cohort) -> FishDensity | None:
    """The density of live fish on each survey. On a run to spawn the dead count too, as late surveys find few else."""
    places, flown = live_positions(cohort), surveys(cohort).index
    if cohort.expects_spawners:
        track = cohort.season.evidence.track
        places = track.assign(exact=(track["channel"] >= 0) & ~track["vague"])
    fixes = places[places["exact"] & (places["kind"] == "fix") & places["source"].isin(flown)]
    return _density(cohort, on_surveys(cohort, fixes), flown)


def season_density(cohort: Cohort) -> FishDensity | None:
    """The density of live fish in each season. None if no season holds a position."""
    places = live_positions(cohort)
    return _density(cohort, in_seasons(cohort, places[places["exact"]]), seasons(cohort).index)


def _density(cohort: Cohort, places: pd.DataFrame, order: pd.Index) -> FishDensity | None:
    """The density of `places`, with a column for each `occasion` in `order` that has any. None if there are none."""
    if places.empty:
        return None
    river, names = cohort.river, order[order.isin(places["occasion"])]
    channel, rkm = places["channel"].to_numpy(int), places["rkm"].to_numpy(float)
    sets = names.get_indexer(places["occasion"])
    bandwidth_km = cohort.settings.density_km or _usual_bandwidth_km(river, channel, rkm)
    cells, fish_km = river_density(river, channel, rkm, sets, bandwidth_km)
    return (
        None if cells.empty else FishDensity(cells, fish_km, pd.Series(np.bincount(sets), names), channel, bandwidth_km)
    )


def _usual_bandwidth_km(river: River, channel: Integers, rkm: Floats) -> float:
    """The default bandwidth, which follows how far apart the fish are.

    It is a round number, so that it seldom changes from week to week, and no finer than about a fix's error.
    """
    far = np.argmax(river.distance(channel[0], rkm[0], channel, rkm))
    extent_km = river.distance(channel[far], rkm[far], channel, rkm).max()
    wanted_km = max(_SHARE_OF_EXTENT * extent_km, _BANDWIDTHS_KM[0])
    return float(_BANDWIDTHS_KM[np.abs(np.log(_BANDWIDTHS_KM / wanted_km)).argmin()])
