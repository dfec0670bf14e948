"""The places that a fish must pass to have survived tagging."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from telemetry.analysis.cohort import Cohort
from telemetry.analysis.places import SAME_KM, at_or_above, released_below, station_places
from telemetry.arrays import Mask
from telemetry.errors import choices
from telemetry.fates.season import Season
from telemetry.study.settings import Spot

_TAGGING_KM = 5.0


@dataclass(frozen=True)
class Checkpoint:
    """A station, or a spot with none. With channel -1, `rkm` counts from each fish's own release."""

    name: str
    channel: int
    rkm: float
    station: str = ""

    def lies_ahead_of(self, season: Season, runs: pd.DataFrame) -> Mask:
        return released_below(season, runs, self.channel, self.rkm) if self.channel >= 0 else np.ones(len(runs), bool)

    def passed_by(self, season: Season, runs: pd.DataFrame) -> Mask:
        if self.channel < 0:
            return np.asarray(season.case.value("km_above_release")[runs.index] >= self.rkm)
        if self.station:
            rows = season.case.workings.evidence.passages
            who = rows["who"][rows["got_past"] & (rows["station"] == self.station)]
        else:
            rows = season.case.workings.evidence.track
            who = rows["who"][at_or_above(season, rows["channel"], rows["rkm"], self.channel, self.rkm)]
        placed_above = runs["placed"] & at_or_above(season, runs["channel"], runs["rkm"], self.channel, self.rkm)
        return np.asarray(runs.index.isin(who) | placed_above)

    def turned_off(self, season: Season, runs: pd.DataFrame) -> Mask:
        """Whether each run ended in a stream that does not lead here. A tagging loss lower down stays one."""
        if self.channel < 0:
            return np.zeros(len(runs), bool)
        aside = season.work.river.route(runs["channel"], runs["rkm"], self.channel, self.rkm)[0] > SAME_KM
        return np.asarray(aside & ~((runs["role"] == "tagging_loss") & (runs["rkm"] < self.rkm)))


def given_checkpoints(cohort: Cohort) -> tuple[list[Checkpoint], list[str]]:
    """Those of the settings, and what is wrong with any."""
    found = [named_checkpoint(cohort.season, entry) for entry in cohort.settings.checkpoints]
    faults = [f"[tables] checkpoints: {entry}" for entry in found if isinstance(entry, str)]
    return list(dict.fromkeys(entry for entry in found if isinstance(entry, Checkpoint))), faults


def usual_checkpoints(season: Season, runs: pd.DataFrame) -> list[Checkpoint]:
    """The rulebook's, or else the stations above a release on its own stream, or else a distance."""
    parameters, places = season.rulebook.parameters, station_places(season)
    rkms = [rkm for name, rkm in parameters.items() if name.endswith("checkpoint_rkm") and isinstance(rkm, int | float)]
    on_release_streams = places.index[places["channel"].isin(runs["release_channel"])]
    for entries in ([Spot(rkm=rkm) for rkm in sorted(set(rkms))], on_release_streams):
        found = (named_checkpoint(season, entry) for entry in entries)
        if ahead := [c for c in found if isinstance(c, Checkpoint) and c.lies_ahead_of(season, runs).any()]:
            return ahead
    km = parameters.get("tagging_km", _TAGGING_KM)
    return [Checkpoint(f"{km:g} km above release", -1, km)]


def named_checkpoint(season: Season, entry: str | Spot) -> Checkpoint | str:
    """Or why there is none."""
    if isinstance(entry, str):
        places = station_places(season)
        for station in sorted(places.index, key=lambda name: name != entry):
            if station.casefold() == entry.strip().casefold():
                channel, rkm = places["channel"][station], places["rkm"][station]
                return Checkpoint(f"{station} (rkm {rkm:.1f})", channel, rkm, station)
        return f'"{entry}" is not a station with a place on the river.{choices(entry, places.index)}'
    river = season.work.river
    place = river.place(entry.stream or river.channels["stream"].iloc[0], entry.rkm).iloc[0]
    if place["fault"]:
        return str(place["fault"])
    where = f"{entry.stream} rkm {entry.rkm:g}".strip()
    return Checkpoint(f"{entry.name} ({where})" if entry.name else where, place["channel"], entry.rkm)
