"""The spots at which a story can pause or end, and the track that a tag makes between them."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely

from telemetry.arrays import Floats, Mask
from telemetry.errors import StudyError
from telemetry.river import Reaches, River
from telemetry.simulate.basin import MAINSTEM, RUN_KM, Basin, channel_below, chart_of, with_position
from telemetry.simulate.calendar import FLIGHT_DAYS, HOUR, SEASON_DAYS

_SPACING_KM = 0.1
_CLEAR_OF_OTHER_REACHES_KM = 1.0
_CLEAR_OF_PLACES_KM = 1.7
_BESIDE_TOWER_KM = 0.15
_LONGEST_DRIFT_KM = 25.0
_LONGEST_DETOUR_KM = 15.0
# The standard rulebook draws its lines 0.5 km below the release and 5 km above it.
_WELL_BELOW_KM = -1.3
_WELL_ABOVE_KM = 1.3
_SHORT_OF_5_KM = 3.5
_PAST_5_KM = 6.5

_STILL_BEFORE_MORTALITY = 8 * HOUR
_BETWEEN_PAUSES_KM = 15.0


class Spot(NamedTuple):
    channel: int
    rkm: float
    stream: str
    reach: str
    latitude: float
    longitude: float


def survey_lines(basin: Basin) -> pd.DataFrame:
    """Points 100 m apart on the streams that the reaches name, and on their side channels.

    Columns: line (one number for each stream or side channel), channel, rkm, stream, latitude, longitude.
    """
    channels = basin.river.channels
    streams = channels[channels["stream"].isin(basin.reaches["stream"])]
    top_rkm = basin.mouth_rkm + RUN_KM
    lines = []
    for channel, low, high in streams[["mouth_rkm", "top_rkm"]].itertuples():
        rkm = np.arange(low + _SPACING_KM / 2, min(high, top_rkm), _SPACING_KM)
        lines.append(with_position(basin.river, pd.DataFrame({"channel": channel, "rkm": rkm})))
    sides = basin.river.lines().query("side_channel and channel in @streams.index and to_rkm < @top_rkm")
    for side in sides.itertuples():
        share = np.linspace(0, 1, int(abs(side.to_rkm - side.from_rkm) / _SPACING_KM) + 3)[1:-1]
        points = shapely.line_interpolate_point(side.geometry, share, normalized=True)
        longitude, latitude = shapely.get_coordinates(points).T
        located = basin.river.locate(latitude, longitude)[["channel", "rkm", "stream"]]
        lines.append(located.assign(latitude=latitude, longitude=longitude))
    numbered = [line.assign(line=number) for number, line in enumerate(lines) if len(line)]
    return pd.concat(numbered, ignore_index=True)


class Spots:
    """A basin's spots, listed by what can happen at them."""

    def __init__(self, basin: Basin) -> None:
        self._river = basin.river
        rows = basin.reaches.assign(line=basin.reaches.index + 2)
        self._reaches = Reaches(basin.river, rows, "reaches.csv")
        (self.release,) = self._at(pd.DataFrame({"channel": [MAINSTEM], "rkm": [basin.release_rkm]}))
        self.places = dict(zip(basin.places["place"], self._at(basin.places), strict=True))

        clear = self._clear_spots(basin)
        self._clear = _listed(clear)
        self._channel, self._rkm = clear["channel"].to_numpy(), clear["rkm"].to_numpy()
        self._by_tower = np.zeros(len(clear), dtype=bool)
        for station in basin.stations.itertuples():
            near = np.abs(self._rkm - station.rkm) <= _BESIDE_TOWER_KM
            self._by_tower |= near & (self._channel == station.channel)

        above_km = clear["rkm"] - basin.release_rkm
        on_mainstem = clear["channel"] == MAINSTEM
        spawning = clear["reach"].isin(basin.reaches.loc[basin.reaches["spawning"], "reach"])
        lower = on_mainstem & ~spawning
        self.below_release = _needed(clear[lower & (above_km <= _WELL_BELOW_KM)], "below the release")
        self.near_release = _needed(clear[lower & (above_km <= _SHORT_OF_5_KM)], "near the release")
        self.above_release = _needed(clear[lower & (above_km >= _WELL_ABOVE_KM)], "above the release")
        self.en_route = _needed(clear[lower & (above_km >= _PAST_5_KM)], "high in the lower river")
        self.fishing = _listed(clear[on_mainstem & (above_km > 0)])
        redds = clear[spawning & (above_km >= _PAST_5_KM)]
        _needed(redds, "in the spawning reaches")
        self.redds = {reach: _listed(spots) for reach, spots in redds.groupby("reach")}
        into_stream_km = self._rkm - basin.river.channels["mouth_rkm"].loc[self._channel].to_numpy()
        self._low_in_tributary = (self._channel != MAINSTEM) & (into_stream_km > 2.4) & (into_stream_km < 4)

    def downstream_of(self, spot: Spot) -> list[Spot]:
        """Where a carcass can drift to."""
        down_km, up_km = self._route_from(spot)
        return self._where((up_km == 0) & (down_km <= _LONGEST_DRIFT_KM))

    def by_next_tower_below(self, spot: Spot) -> list[Spot]:
        down_km, up_km = self._route_from(spot)
        below = self._by_tower & (up_km == 0)
        return self._where(below & (down_km <= down_km[below].min(initial=np.inf) + 2 * _BESIDE_TOWER_KM))

    def wrong_turns(self, redd: Spot) -> list[Spot]:
        """Spots low in another tributary, from which a fish must turn back and then climb to its redd."""
        down_km, up_km = self._route_from(redd)
        elsewhere = self._low_in_tributary & (self._channel != redd.channel)
        return self._where(elsewhere & (down_km > 2) & (up_km < _LONGEST_DETOUR_KM))

    def _route_from(self, spot: Spot) -> tuple[Floats, Floats]:
        return self._river.route(spot.channel, spot.rkm, self._channel, self._rkm)

    def _where(self, chosen: Mask) -> list[Spot]:
        return [self._clear[row] for row in np.flatnonzero(chosen)]

    def _at(self, table: pd.DataFrame) -> list[Spot]:
        return _listed(self._with_reach(with_position(self._river, table)))

    def _with_reach(self, table: pd.DataFrame) -> pd.DataFrame:
        reach = self._reaches.at(table["channel"].to_numpy(), table["rkm"].to_numpy())
        return table.assign(reach=np.asarray(reach))

    def _clear_spots(self, basin: Basin) -> pd.DataFrame:
        """Those that lie, as the crow flies, well away from every other reach and from every place."""
        spots = self._with_reach(survey_lines(basin))
        chart = chart_of(basin)
        points = chart.points(spots["latitude"], spots["longitude"])
        shapes = shapely.points(points.real, points.imag)
        spot, neighbour = shapely.STRtree(shapes).query(shapes, "dwithin", _CLEAR_OF_OTHER_REACHES_KM)
        reach, _ = spots["reach"].factorize()
        clear = np.ones(len(spots), dtype=bool)
        clear[spot[reach[spot] != reach[neighbour]]] = False
        for place in self.places.values():
            clear &= np.abs(points - chart.points(place.latitude, place.longitude)) >= _CLEAR_OF_PLACES_KM
        return spots[clear]


def _listed(table: pd.DataFrame) -> list[Spot]:
    return [Spot(*row) for row in table[list(Spot._fields)].itertuples(index=False)]


def _needed(table: pd.DataFrame, where: str) -> list[Spot]:
    if table.empty:
        raise StudyError(
            f"This river has no spot {where} that is clear of places and of other reaches, "
            "so a season cannot be simulated on it. Start from another river.mouth, or use another river."
        )
    return _listed(table)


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


def crossings(basin: Basin, legs: pd.DataFrame) -> pd.DataFrame:
    """When each fish first swam up past each station: fish, station, passed."""
    found = []
    for _, station in basin.stations.iterrows():
        towards = legs_towards(station, basin, legs)
        past = towards[(towards["from_rkm"] < station["rkm"]) & (towards["to_rkm"] >= station["rkm"])]
        passed = past["start"] + (station["rkm"] - past["from_rkm"]) / past["speed_km_day"]
        found.append(past[["fish"]].assign(station=station["station"], passed=passed))
    return pd.concat(found).drop_duplicates(["fish", "station"]).sort_values(["fish", "passed"])


def legs_towards(station: pd.Series, basin: Basin, legs: pd.DataFrame) -> pd.DataFrame:
    """Those on a way up from the mouth that leads past the station."""
    return legs[channel_below(basin.river, legs["channel"], station["rkm"]) == station["channel"]]
