"""Where a tag was, and what it sent, for as long as it could be heard."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from telemetry.river import River
from telemetry.simulate.calendar import FLIGHT_DAYS, HOUR, SEASON_DAYS
from telemetry.simulate.spots import Spot

_STILL_BEFORE_MORTALITY = 8 * HOUR
_BETWEEN_PAUSES_KM = 15.0


class Leg(NamedTuple):
    """A time of steady movement, or of none, on the way between the mouth and the top of `channel`.

    A tag that lies at a spot has its latitude and longitude, as the spot may be in a side channel.
    """

    start: float
    end: float
    channel: int
    from_rkm: float
    to_rkm: float
    mortality: bool
    latitude: float = np.nan
    longitude: float = np.nan


class Track:
    """One tag's legs, added one after another. The tag is silent from the end of the last."""

    def __init__(self, river: River, rng: np.random.Generator, spot: Spot, released: float) -> None:
        self._river = river
        self._rng = rng
        self._speed_km_day = rng.uniform(45, 60) if rng.random() < 0.1 else rng.uniform(15, 35)
        self.spot = spot
        self.now = released
        self.legs: list[Leg] = []

    def swim_to(self, spot: Spot) -> None:
        """Down to the fork, then up, with a pause of some hours every so often."""
        down_km, _ = self._river.route(self.spot.channel, self.spot.rkm, spot.channel, spot.rkm)
        rkm = self.spot.rkm - float(down_km)
        self._move(self.spot.channel, self.spot.rkm, rkm, self._speed_km_day)
        while (pause_rkm := rkm + self._rng.exponential(_BETWEEN_PAUSES_KM)) < spot.rkm:
            self._move(spot.channel, rkm, pause_rkm, self._speed_km_day)
            rkm = pause_rkm
            self._add(self._rng.uniform(2 * HOUR, 16 * HOUR), spot.channel, rkm, rkm)
        self._move(spot.channel, rkm, spot.rkm, self._speed_km_day)
        self.spot = spot

    def drift_to(self, spot: Spot) -> None:
        self._move(self.spot.channel, self.spot.rkm, spot.rkm, self._rng.uniform(3, 10), mortality=True)
        self.spot = spot

    def hold(self, days: float, *, mortality: bool = False) -> None:
        spot = self.spot
        at = (spot.channel, spot.rkm, spot.rkm)
        self.legs.append(Leg(self.now, self.now + days, *at, mortality, spot.latitude, spot.longitude))
        self.now += days

    def hold_for_two_flights(self) -> None:
        second_flight_day = FLIGHT_DAYS[np.searchsorted(FLIGHT_DAYS, self.now) + 1]
        self.hold(second_flight_day + self._rng.uniform(1, 3) - self.now)

    def lie_still(self, days: float) -> None:
        """Long enough for the tag to go into mortality mode, and then for `days`."""
        self.hold(_STILL_BEFORE_MORTALITY)
        self.hold(days, mortality=True)

    def lie_for_good(self) -> None:
        self.hold(max(SEASON_DAYS - self.now, 0), mortality=True)

    def _move(self, channel: int, from_rkm: float, to_rkm: float, km_day: float, mortality: bool = False) -> None:
        if not np.isclose(from_rkm, to_rkm):
            self._add(abs(to_rkm - from_rkm) / km_day, channel, from_rkm, to_rkm, mortality)

    def _add(self, days: float, channel: int, from_rkm: float, to_rkm: float, mortality: bool = False) -> None:
        self.legs.append(Leg(self.now, self.now + days, channel, from_rkm, to_rkm, mortality))
        self.now += days


def leg_table(tracks: list[Track]) -> pd.DataFrame:
    """Every leg in order of fish and time, with the fish's row number and its speed upstream."""
    legs = pd.DataFrame([leg for track in tracks for leg in track.legs], columns=list(Leg._fields))
    legs["fish"] = np.repeat(np.arange(len(tracks)), [len(track.legs) for track in tracks])
    legs = legs[legs["end"] > legs["start"]].reset_index(drop=True)
    return legs.assign(speed_km_day=(legs["to_rkm"] - legs["from_rkm"]) / (legs["end"] - legs["start"]))
