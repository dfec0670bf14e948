"""The spots at which a story can pause or end, and the track that a tag makes between them."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely

from telemetry.arrays import Floats, Mask
from telemetry.errors import StudyError
from telemetry.river import Reaches, River
from telemetry.simulate.basin import MAINSTEM, RUN_KM, Basin, channel_below, projection_of, tower_views, with_position
from telemetry.simulate.calendar import FLIGHT_DAYS, HOUR, SEASON_DAYS

_SPACING_KM = 0.1
_CLEAR_OF_OTHER_REACHES_KM = 1.0
_CLEAR_OF_PLACES_KM = 1.7
_BESIDE_TOWER_KM = 0.15
_LONGEST_DRIFT_KM = 25.0
_LONGEST_DETOUR_KM = 15.0
_BESIDE_PLACE_KM = 0.7
_FARTHEST_NOSING_KM = 30.0  # above the release
_ONE_ANTENNA_KM = (0.18, 0.32)  # below a tower, where only its downstream antenna hears
_EDGE_OF_RANGE_KM = (0.25, 0.36)  # below a tower, where a fish that turns round is heard for minutes
# The standard rulebook draws its lines 0.5 km below the release and 5 km above it.
_WELL_BELOW_KM = -1.3
_WELL_ABOVE_KM = 1.3
_SHORT_OF_5_KM = 3.5
_PAST_5_KM = 6.5

_STILL_BEFORE_MORTALITY = 8 * HOUR
_BETWEEN_PAUSES_KM = 15.0


class RiverPoint(NamedTuple):
    """A point on the river."""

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
    streams = channels[channels["stream"].isin(basin.reaches["stream"]) & ~channels["side_channel"]]
    top_rkm = basin.mouth_rkm + RUN_KM
    lines = []
    for channel, low, high in streams[["mouth_rkm", "top_rkm"]].itertuples():
        rkm = np.arange(low + _SPACING_KM / 2, min(high, top_rkm), _SPACING_KM)
        lines.append(with_position(basin.river, pd.DataFrame({"channel": channel, "rkm": rkm})))
    sides = basin.river.lines().join(channels["main"], on="channel")
    sides = sides.query("side_channel and main in @streams.index and to_rkm < @top_rkm")
    for side in sides.itertuples():
        share = np.linspace(0, 1, int(abs(side.to_rkm - side.from_rkm) / _SPACING_KM) + 3)[1:-1]
        points = shapely.line_interpolate_point(side.geometry, share, normalized=True)
        longitude, latitude = shapely.get_coordinates(points).T
        located = basin.river.locate(latitude, longitude)[["channel", "rkm"]]
        # Simulated fish keep their place by the main channel's rkm, whichever side of an island they are on.
        main = channels.loc[channels["main"][located["channel"]]]
        located = located.assign(channel=main.index, stream=main["stream"].to_numpy())
        lines.append(located.assign(latitude=latitude, longitude=longitude))
    numbered = [line.assign(line=number) for number, line in enumerate(lines) if len(line)]
    return pd.concat(numbered, ignore_index=True)


class RiverPoints:
    """A basin's spots, listed by what can happen at them.

    A story ends only at a clear spot: one that lies, as the crow flies, well away from every other reach and from
    every place. A list is empty where the basin has no such spot.
    """

    def __init__(self, basin: Basin) -> None:
        self._river = basin.river
        rows = basin.reaches.assign(line=basin.reaches.index + 2)
        self._reaches = Reaches(basin.river, rows, "reaches.csv")
        (self.release,) = self._at(pd.DataFrame({"channel": [MAINSTEM], "rkm": [basin.release_rkm]}))
        self.places = dict(zip(basin.places["place"], self._at(basin.places), strict=True))

        unmistakable = self._clear_of_other_reaches(basin)
        clear = unmistakable[unmistakable["place_km"] >= _CLEAR_OF_PLACES_KM]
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

        beside_place = unmistakable[unmistakable["place_km"] <= _BESIDE_PLACE_KM]
        self.redds_by_places = _listed(beside_place[beside_place["reach"].isin(self.redds)])
        self._mainstem_redds = clear.index.isin(redds.index) & (self._channel == MAINSTEM)
        self.towers = dict(zip(basin.stations["station"], self._at(basin.stations), strict=True))
        self.mainstem_towers: list[str] = basin.mainstem_stations["station"].tolist()
        up_tributaries = basin.stations[basin.stations["channel"] != MAINSTEM]
        nearby = up_tributaries[up_tributaries["rkm"] <= basin.release_rkm + _FARTHEST_NOSING_KM]
        self.edges_of_range = self._along(nearby, -np.linspace(*_EDGE_OF_RANGE_KM, 5))
        views = tower_views(basin)
        views = views[views["station"].isin(up_tributaries["station"]) & ~views["upstream"]]
        self._in_view = self._along(views, np.linspace(-0.2, 0.2, 5))

    def downstream_of(self, spot: RiverPoint) -> list[RiverPoint]:
        """The spots to which a carcass can drift from this one."""
        down_km, up_km = self._route_from(spot)
        return self._where((up_km == 0) & (down_km <= _LONGEST_DRIFT_KM))

    def by_next_tower_below(self, spot: RiverPoint) -> list[RiverPoint]:
        down_km, up_km = self._route_from(spot)
        below = self._by_tower & (up_km == 0)
        return self._where(below & (down_km <= down_km[below].min(initial=np.inf) + 2 * _BESIDE_TOWER_KM))

    def wrong_turns(self, redd: RiverPoint) -> list[RiverPoint]:
        """Spots low in another tributary, from which a fish must turn back and then climb to its redd."""
        down_km, up_km = self._route_from(redd)
        elsewhere = self._low_in_tributary & (self._channel != redd.channel)
        return self._where(elsewhere & (down_km > 2) & (up_km < _LONGEST_DETOUR_KM))

    def upstream_of(self, spot: RiverPoint, least_km: float, most_km: float) -> list[RiverPoint]:
        """The spots from `least_km` to `most_km` straight upstream of this one, in tributaries too."""
        down_km, up_km = self._route_from(spot)
        return self._where((down_km == 0) & (up_km >= least_km) & (up_km <= most_km))

    def tributaries_above(self, redd: RiverPoint) -> list[RiverPoint]:
        """Spots low in a tributary that joins above a redd, from which a fish drops straight back to it."""
        down_km, up_km = self._route_from(redd)
        elsewhere = self._low_in_tributary & (self._channel != redd.channel)
        return self._where(elsewhere & (down_km == 0) & (up_km < _LONGEST_DETOUR_KM))

    def mainstem_redds_above(self, spot: RiverPoint, least_km: float, most_km: float) -> list[RiverPoint]:
        above_km = self._rkm - spot.rkm
        return self._where(self._mainstem_redds & (above_km >= least_km) & (above_km <= most_km))

    def leads_to(self, spot: RiverPoint, goal: RiverPoint) -> bool:
        """Whether a fish swims only upstream from one to the other."""
        down_km, _ = self._river.rkm_route(spot.channel, spot.rkm, goal.channel, goal.rkm)
        return bool(down_km == 0)

    def under_one_antenna(self) -> list[RiverPoint]:
        """Spots near the release at which a tower hears a tag, on its downstream antenna only."""
        nearest_km, farthest_km = _ONE_ANTENNA_KM
        towers = [self.towers[station] for station in self.mainstem_towers]
        return [
            spot for tower in towers for spot in self.near_release if nearest_km <= tower.rkm - spot.rkm <= farthest_km
        ]

    def in_view_below(self, redd: RiverPoint) -> list[tuple[str, RiverPoint]]:
        """Tributaries' towers, each with a spot outside its tributary at which it can hear a carcass from a redd."""
        channel, rkm = [spot.channel for _, spot in self._in_view], [spot.rkm for _, spot in self._in_view]
        down_km, up_km = self._river.rkm_route(redd.channel, redd.rkm, channel, rkm)
        return [self._in_view[row] for row in np.flatnonzero((up_km == 0) & (down_km <= _LONGEST_DRIFT_KM))]

    def _along(self, middles: pd.DataFrame, offsets_km: Floats) -> list[tuple[str, RiverPoint]]:
        """Each station of a table of station, channel and rkm, with a spot at each offset from that rkm."""
        table = middles.merge(pd.DataFrame({"offset_km": offsets_km}), how="cross")
        table["rkm"] += table["offset_km"]
        table = table[table["rkm"] > table["channel"].map(self._river.channels["mouth_rkm"])]
        return list(zip(table["station"], self._at(table), strict=True))

    def _route_from(self, spot: RiverPoint) -> tuple[Floats, Floats]:
        return self._river.rkm_route(spot.channel, spot.rkm, self._channel, self._rkm)

    def _where(self, chosen: Mask) -> list[RiverPoint]:
        return [self._clear[row] for row in np.flatnonzero(chosen)]

    def _at(self, table: pd.DataFrame) -> list[RiverPoint]:
        return _listed(self._with_reach(with_position(self._river, table)))

    def _with_reach(self, table: pd.DataFrame) -> pd.DataFrame:
        reach = self._reaches.at(table["channel"].to_numpy(), table["rkm"].to_numpy())
        return table.assign(reach=np.asarray(reach))

    def _clear_of_other_reaches(self, basin: Basin) -> pd.DataFrame:
        """The spots well away from every other reach, with `place_km`, the distance to the nearest place."""
        spots = self._with_reach(survey_lines(basin))
        chart = projection_of(basin)
        points = chart.points(spots["latitude"], spots["longitude"])
        shapes = shapely.points(points.real, points.imag)
        spot, neighbour = shapely.STRtree(shapes).query(shapes, "dwithin", _CLEAR_OF_OTHER_REACHES_KM)
        reach, _ = spots["reach"].factorize()
        clear = np.ones(len(spots), dtype=bool)
        clear[spot[reach[spot] != reach[neighbour]]] = False
        places = np.array([chart.points(place.latitude, place.longitude) for place in self.places.values()])
        return spots.assign(place_km=np.abs(points[:, None] - places).min(axis=1, initial=np.inf))[clear]


def _listed(table: pd.DataFrame) -> list[RiverPoint]:
    return [RiverPoint(*row) for row in table[list(RiverPoint._fields)].itertuples(index=False)]


def _needed(table: pd.DataFrame, where: str) -> list[RiverPoint]:
    if table.empty:
        raise StudyError(
            f"This river has no spot {where} that is clear of places and of other reaches, "
            "so a season cannot be simulated on it. Start from another river.mouth, or use another river."
        )
    return _listed(table)


class Setting(IntEnum):
    """Where a tag is during a leg, which decides what can hear it."""

    RIVER = 0
    IN_VIEW = 1  # in the river, and sure to be heard by a tower that has a view of it from another stream
    CARRIED = 2  # heard as in the river, but passing a station is no passage
    MISPLACED = 3  # only where a flight's log puts it; no tower hears it
    ABOARD = 4  # in the aircraft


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
    setting: int = Setting.RIVER


class TagPath:
    """One tag's legs, added one after another. The tag is silent from the end of the last."""

    def __init__(self, river: River, rng: np.random.Generator, spot: RiverPoint, released: float) -> None:
        self._river = river
        self._rng = rng
        self._speed_km_day = rng.uniform(45, 60) if rng.random() < 0.1 else rng.uniform(15, 35)
        self.spot = spot
        self.now = released
        self.setting = Setting.RIVER  # of the legs that are added next
        self.legs: list[Leg] = []

    def swim_to(self, spot: RiverPoint) -> None:
        """Swim to a spot: down to the fork, and then up, with a pause of some hours every so often."""
        down_km, _ = self._river.rkm_route(self.spot.channel, self.spot.rkm, spot.channel, spot.rkm)
        rkm = self.spot.rkm - float(down_km)
        self._move(self.spot.channel, self.spot.rkm, rkm, self._speed_km_day)
        while (pause_rkm := rkm + self._rng.exponential(_BETWEEN_PAUSES_KM)) < spot.rkm:
            self._move(spot.channel, rkm, pause_rkm, self._speed_km_day)
            rkm = pause_rkm
            self._add(self._rng.uniform(2 * HOUR, 16 * HOUR), spot.channel, rkm, rkm)
        self._move(spot.channel, rkm, spot.rkm, self._speed_km_day)
        self.spot = spot

    def drift_to(self, spot: RiverPoint) -> None:
        self._move(self.spot.channel, self.spot.rkm, spot.rkm, self._rng.uniform(3, 10), mortality=True)
        self.spot = spot

    def carry_to(self, spot: RiverPoint, km_day: float) -> None:
        """Carry a dead tag straight up the river, out of the water, and drop it at a spot."""
        self.setting = Setting.CARRIED
        self._move(spot.channel, self.spot.rkm, spot.rkm, km_day, mortality=True)
        self.setting = Setting.RIVER
        self.spot = spot

    def reappear_at(self, spot: RiverPoint, days: float) -> None:
        """Move the tag to a spot in `days`, by road or through the air. It is not heard on the way."""
        self.spot = spot
        self.now += days

    def hold(self, days: float, *, mortality: bool = False) -> None:
        spot = self.spot
        at = (spot.channel, spot.rkm, spot.rkm)
        self.legs.append(Leg(self.now, self.now + days, *at, mortality, spot.latitude, spot.longitude, self.setting))
        self.now += days

    def hold_until(self, time: float, *, mortality: bool = False) -> None:
        self.hold(max(time - self.now, 0), mortality=mortality)

    def hold_for_flights(self, flights: int, *, mortality: bool = False) -> None:
        """Stay put until one to three days after that many flights, or after the season's last."""
        last = min(int(np.searchsorted(FLIGHT_DAYS, self.now)) + flights, len(FLIGHT_DAYS)) - 1
        self.hold_until(FLIGHT_DAYS[last] + self._rng.uniform(1, 3), mortality=mortality)

    def next_flight_day(self) -> float | None:
        later = FLIGHT_DAYS[np.searchsorted(FLIGHT_DAYS, self.now) :]
        return float(later[0]) if len(later) else None

    def lie_still(self, days: float) -> None:
        """Lie still until the tag goes into mortality mode, and then for `days` more."""
        self.hold(_STILL_BEFORE_MORTALITY)
        self.hold(days, mortality=True)

    def lie_for_good(self) -> None:
        self.hold_until(SEASON_DAYS, mortality=True)

    def _move(self, channel: int, from_rkm: float, to_rkm: float, km_day: float, mortality: bool = False) -> None:
        if not np.isclose(from_rkm, to_rkm):
            self._add(abs(to_rkm - from_rkm) / km_day, channel, from_rkm, to_rkm, mortality)

    def _add(self, days: float, channel: int, from_rkm: float, to_rkm: float, mortality: bool = False) -> None:
        self.legs.append(Leg(self.now, self.now + days, channel, from_rkm, to_rkm, mortality, setting=self.setting))
        self.now += days


def leg_table(tracks: list[TagPath]) -> pd.DataFrame:
    """Every leg in order of fish and time, with the fish's row number and its speed upstream."""
    legs = pd.DataFrame([leg for track in tracks for leg in track.legs], columns=list(Leg._fields))
    legs["fish"] = np.repeat(np.arange(len(tracks)), [len(track.legs) for track in tracks])
    legs = legs[legs["end"] > legs["start"]].reset_index(drop=True)
    return legs.assign(speed_km_day=(legs["to_rkm"] - legs["from_rkm"]) / (legs["end"] - legs["start"]))


def crossings(basin: Basin, legs: pd.DataFrame) -> pd.DataFrame:
    """When each fish first swam up past each station: fish, station, passed."""
    found = []
    legs = legs[legs["setting"] == Setting.RIVER]
    for _, station in basin.stations.iterrows():
        towards = legs_towards(station, basin, legs)
        past = towards[(towards["from_rkm"] < station["rkm"]) & (towards["to_rkm"] >= station["rkm"])]
        passed = past["start"] + (station["rkm"] - past["from_rkm"]) / past["speed_km_day"]
        found.append(past[["fish"]].assign(station=station["station"], passed=passed))
    return pd.concat(found).drop_duplicates(["fish", "station"]).sort_values(["fish", "passed"])


def legs_towards(station: pd.Series, basin: Basin, legs: pd.DataFrame) -> pd.DataFrame:
    """The legs on a way up from the mouth that leads past a station, or past any other channel and rkm."""
    return legs[channel_below(basin.river, legs["channel"], station["rkm"]) == station["channel"]]
