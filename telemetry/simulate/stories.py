"""What happens to each fish. Its fate is drawn first, and the story is then acted out on the river."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from telemetry.arrays import Floats
from telemetry.simulate.basin import MAINSTEM, TOWER_RANGE_KM, Basin
from telemetry.simulate.calendar import (
    FIRST_TAGGING_DAY,
    HOUR,
    LAST_TAGGING_DAY,
    MINUTE,
    SEASON_DAYS,
    STORM_END,
    STORM_START,
)
from telemetry.simulate.tracks import RiverPoint, RiverPoints, Setting, TagPath, crossings, leg_table

T = TypeVar("T")

_FALLBACK_SHARE = 0.12
_RESTING_SHARE = 0.10
_WRONG_TURN_SHARE = {"mainstem": 0.04, "tributary": 0.25}
_DRIFTING_SHARE = 0.45
_PEAK_OF_RUN = {"mainstem": 0.6, "tributary": 0.3}  # as a share of the tagging period
_BOAT_KM_DAY = 500.0
_SHORTEST_DRIVE_KM = 10.0
_TRIES_A_STORY = 20  # fish to try before concluding that the basin has no room for a story


class _Return(NamedTuple):
    """A row of the returns sheet. It gives the place if there is one, and otherwise the spot."""

    kind: str
    time: float
    spot: RiverPoint
    place: str = ""
    date_known: bool = True


@dataclass
class _Fish:
    """One fish while its story is acted out: its tag's track, the events to list in truth.csv, and any return."""

    track: TagPath
    redd: RiverPoint  # where it is bound, whether or not it gets there
    events: list[str] = field(default_factory=list)
    returned: _Return | None = None

    def report(self, kind: str, place: str = "", *, date_known: bool = True) -> None:
        """Puts the fish on the returns sheet, here and now."""
        self.returned = _Return(kind, self.track.now, self.track.spot, place, date_known)


class _UsualStories:
    """Acts out the usual stories. The method for each fate returns the spot at which that fate was met."""

    def __init__(self, spots: RiverPoints, rng: np.random.Generator, by_tower_share: float) -> None:
        self._spots = spots
        self._rng = rng
        self._by_tower_share = by_tower_share

    def spawner(self, fish: _Fish) -> RiverPoint:
        self._set_out(fish)
        wrong_turn = self._chance(_WRONG_TURN_SHARE[_run_of(fish.redd)])
        if wrong_turn and (turns := self._spots.wrong_turns(fish.redd)):
            fish.track.swim_to(self._any(turns))
            fish.track.hold(self._rng.uniform(0.5, 3))
            fish.events.append(f"nosed into {fish.track.spot.stream}")
        return self._spawn_and_drift(fish)

    def harvested(self, fish: _Fish) -> RiverPoint:
        self._set_out(fish)
        if self._chance(0.5):
            kind, place = "sport", ""
            fish.track.swim_to(self._any(self._spots.fishing))
        else:
            kind, place = "subsistence", self._swim_to_a_place(fish)
        fish.track.hold(self._rng.uniform(0.1, 2))
        fish.report(kind, place)
        return fish.track.spot

    def recaptured(self, fish: _Fish) -> RiverPoint:
        self._fall_back(fish)
        fish.track.swim_to(self._spots.release)
        fish.report("recapture")
        return fish.track.spot

    def suspected_harvest(self, fish: _Fish) -> RiverPoint:
        self._set_out(fish)
        self._swim_to_a_place(fish)
        return self._stop_for_good(fish)

    def tagging_mortality(self, fish: _Fish) -> RiverPoint:
        fish.track.swim_to(self._any(self._spots.near_release))
        fish.track.hold(self._rng.uniform(0.2, 3))
        return self._stop_for_good(fish)

    def died_en_route(self, fish: _Fish) -> RiverPoint:
        self._set_out(fish)
        self._falter(fish)
        return self._stop_for_good(fish)

    def dropout(self, fish: _Fish) -> RiverPoint:
        if self._chance(0.4):
            fish.track.swim_to(self._any(self._spots.above_release))
            fish.events.append("started upriver")
        return self._leave(fish)

    def lost(self, fish: _Fish) -> RiverPoint:
        self._set_out(fish)
        fish.track.swim_to(self._any(self._spots.above_release))
        fish.track.hold_for_flights(2)
        return fish.track.spot

    def never_detected(self, fish: _Fish) -> RiverPoint:
        return fish.track.spot

    def _set_out(self, fish: _Fish) -> None:
        """Begin a story: the fish falls back or holds after its release, and may then rest in mortality mode."""
        if self._chance(_FALLBACK_SHARE):
            self._fall_back(fish)
        else:
            fish.track.hold(self._rng.uniform(2 * HOUR, 2))
        if self._chance(_RESTING_SHARE):
            fish.track.swim_to(self._any(self._spots.above_release))
            fish.track.lie_still(self._rng.uniform(0.5, 3))
            fish.events.append("rested in mortality mode")

    def _fall_back(self, fish: _Fish) -> None:
        fish.track.swim_to(self._any(self._spots.below_release))
        fish.track.hold(self._rng.uniform(1, 5))
        fish.events.append("fell back")

    def _swim_to_a_place(self, fish: _Fish) -> str:
        place: str = self._any(list(self._spots.places))
        fish.track.swim_to(self._spots.places[place])
        fish.events.append(f"caught at {place}")
        return place

    def _falter(self, fish: _Fish) -> None:
        fish.track.swim_to(self._any(self._spots.en_route))
        fish.track.hold(self._rng.uniform(1, 6))

    def _leave(self, fish: _Fish) -> RiverPoint:
        fish.track.swim_to(self._any(self._spots.below_release))
        fish.track.hold_for_flights(2)
        return fish.track.spot

    def _spawn(self, fish: _Fish, flights: int = 2) -> None:
        """Holds on its redd for that many flights or one more, and dies."""
        fish.track.swim_to(fish.redd)
        fish.track.hold_for_flights(flights)
        fish.track.hold(self._rng.uniform(0, 6))
        fish.track.lie_still(self._rng.uniform(0.2, 3))

    def _spawn_and_drift(self, fish: _Fish, flights: int = 2) -> RiverPoint:
        self._spawn(fish, flights)
        self._drift(fish)
        fish.track.lie_for_good()
        return fish.redd

    def _stop_for_good(self, fish: _Fish) -> RiverPoint:
        fish.track.lie_still(0)
        fish.track.lie_for_good()
        return fish.track.spot

    def _drift(self, fish: _Fish) -> None:
        if self._chance(self._by_tower_share) and (spots := self._spots.by_next_tower_below(fish.redd)):
            fish.track.drift_to(self._any(spots))
            fish.events.append(f"drifted to a tower in {fish.track.spot.reach}")
        elif self._chance(_DRIFTING_SHARE):
            fish.track.drift_to(self._any(self._spots.downstream_of(fish.redd)))
            fish.events.append(f"drifted to {fish.track.spot.reach}")

    def _chance(self, share: float) -> bool:
        return self._rng.random() < share

    def _any(self, choices: Sequence[T]) -> T:
        return choices[int(self._rng.integers(len(choices)))]


class _RareStories(_UsualStories):
    """Acts out the rare stories, whose records point at first sight to another fate, reach or date.

    A method returns the spot at which the true fate was met, or None if the story cannot happen to this fish.
    """

    def carcass_passes_tributary_tower(self, fish: _Fish) -> RiverPoint | None:
        station = self._drift_into_view(fish)
        if not station or not (below := self._spots.downstream_of(fish.track.spot)):
            return None
        fish.track.drift_to(self._any(below))
        fish.track.lie_for_good()
        fish.events.append(f"carcass drifted past the {station} tower")
        return fish.redd

    def carcass_lodges_by_tributary_tower(self, fish: _Fish) -> RiverPoint | None:
        if not (station := self._drift_into_view(fish)):
            return None
        fish.track.lie_for_good()
        fish.events.append(f"carcass lodged by the {station} tower")
        return fish.redd

    def overshoots_into_tributary(self, fish: _Fish) -> RiverPoint | None:
        return self._overshoot(fish, self._spots.tributaries_above(fish.redd))

    def overshoots_its_reach(self, fish: _Fish) -> RiverPoint | None:
        above = self._spots.upstream_of(fish.redd, 3, 12)
        beyond = [spot for spot in above if spot.channel == fish.redd.channel and spot.reach != fish.redd.reach]
        return self._overshoot(fish, beyond)

    def spawns_beside_a_place(self, fish: _Fish) -> RiverPoint | None:
        if not self._spots.redds_by_places:
            return None
        fish.redd = self._any(self._spots.redds_by_places)
        self._set_out(fish)
        fish.events.append("spawned beside a camp or village")
        return self._spawn_and_drift(fish, flights=4)

    def moved_by_scavenger(self, fish: _Fish) -> RiverPoint | None:
        if not (spots := self._spots.upstream_of(fish.redd, 1.5, 4)) or self._lie_dead_on_redd(fish) is None:
            return None
        fish.track.reappear_at(self._any(spots), HOUR)
        fish.track.lie_for_good()
        fish.events.append(f"dead tag carried by a scavenger to {fish.track.spot.reach}")
        return fish.redd

    def has_stray_fix(self, fish: _Fish) -> RiverPoint | None:
        if not (spots := self._spots.upstream_of(fish.redd, 10, 40)) or (day := self._lie_dead_on_redd(fish)) is None:
            return None
        track = fish.track
        track.hold_until(day + 8 * HOUR, mortality=True)
        track.spot, track.setting = self._any(spots), Setting.MISPLACED
        fish.events.append(f"dead tag had a stray fix in {track.spot.reach}")
        track.hold_until(day + 1, mortality=True)
        track.spot, track.setting = fish.redd, Setting.RIVER
        track.lie_for_good()
        return fish.redd

    def trucked(self, fish: _Fish) -> RiverPoint | None:
        """The fish is caught just above the lowest tower, trucked to just below the highest on its way, and spawns."""
        towers = [self._spots.towers[station] for station in self._spots.mainstem_towers]
        if not towers:
            return None
        catches = [spot for spot in self._spots.above_release if 0.5 < spot.rkm - towers[0].rkm < 2]
        landings = [
            spot
            for tower in [tower for tower in towers[1:] if self._spots.leads_to(tower, fish.redd)][-1:]
            for spot in self._spots.fishing
            if 0.5 < tower.rkm - spot.rkm < 4
        ]
        if not catches or not landings:
            return None
        fish.track.hold(self._rng.uniform(2 * HOUR, 2))
        fish.track.swim_to(self._any(catches))
        fish.track.reappear_at(self._any(landings), self._rng.uniform(0.5, 1.5) * HOUR)
        fish.report("released")
        fish.events.append(f"trucked to {fish.track.spot.reach}")
        return self._spawn_and_drift(fish)

    def reported_late(self, fish: _Fish) -> RiverPoint | None:
        if not self._spots.places:
            return None
        self._set_out(fish)
        place = self._swim_to_a_place(fish)
        fish.track.lie_still(0)
        fish.track.hold_until(min(fish.track.now + self._rng.uniform(20, 40), SEASON_DAYS - 1), mortality=True)
        fish.report("subsistence", place, date_known=False)
        fish.events.append("reported late")
        return fish.track.spot

    def noses_tower_and_dies(self, fish: _Fish) -> RiverPoint | None:
        if not self._nose_a_tower(fish):
            return None
        self._falter(fish)
        return self._stop_for_good(fish)

    def moved_by_boat(self, fish: _Fish) -> RiverPoint | None:
        self._set_out(fish)
        self._falter(fish)
        died_at = fish.track.spot
        if not (spots := self._spots.mainstem_redds_above(died_at, 5, 30)):
            return None
        self._lie_dead(fish)
        fish.track.carry_to(self._any(spots), _BOAT_KM_DAY)
        fish.track.lie_for_good()
        fish.events.append(f"dead tag carried by a boat to {fish.track.spot.reach}")
        return died_at

    def noses_tower_and_leaves(self, fish: _Fish) -> RiverPoint | None:
        return self._leave(fish) if self._nose_a_tower(fish) else None

    def turns_round(self, fish: _Fish) -> RiverPoint | None:
        """The fish passes a tower in a spawning reach, turns round, and drops out.

        It keeps to the main stem. A dropout counted at a weir would be a recapture that is not among the marks.
        """
        towers = [self._spots.towers[station] for station in self._spots.mainstem_towers]
        spawning = [tower for tower in towers if tower.reach in self._spots.redds]
        if not spawning or not (turns := self._spots.mainstem_redds_above(spawning[0], 2 * TOWER_RANGE_KM, 6)):
            return None
        self._set_out(fish)
        fish.track.swim_to(self._any(turns))
        fish.track.hold(self._rng.uniform(0.5, 6) * HOUR)
        fish.events.append(f"turned round in {fish.track.spot.reach}")
        return self._leave(fish)

    def regurgitates_under_tower(self, fish: _Fish) -> RiverPoint | None:
        """The fish regurgitates its tag where one antenna of a tower hears it for the rest of the season.

        The current rocks the tag, so it never goes into mortality mode.
        """
        if not (spots := self._spots.under_one_antenna()):
            return None
        fish.track.hold(self._rng.uniform(2 * HOUR, 2))
        fish.track.swim_to(self._any(spots))
        fish.track.hold_until(SEASON_DAYS)
        fish.events.append("regurgitated its tag under a tower")
        return fish.track.spot

    def found_tag_is_driven(self, fish: _Fish) -> RiverPoint | None:
        """The fish dies near its release, and the crew finds its tag and drives it past a tower.

        They pick it up in the morning, and stop at the tower on the way home. Handling wakes the tag.
        """
        track = fish.track
        track.swim_to(died_at := self._any(self._spots.near_release))
        far = [station for station, tower in self._spots.towers.items() if tower.rkm > died_at.rkm + _SHORTEST_DRIVE_KM]
        if not far:
            return None
        self._lie_dead(fish)
        track.hold_until(np.ceil(track.now) + self._rng.uniform(9, 12) * HOUR, mortality=True)
        fish.report("found_tag")
        station = self._any(far)
        track.reappear_at(self._spots.towers[station], self._rng.uniform(1, 2) * HOUR)
        track.setting = Setting.CARRIED
        track.hold(self._rng.uniform(10, 120) * MINUTE)
        fish.events.append(f"found tag driven past the {station} tower")
        return died_at

    def vanishes_in_storm(self, fish: _Fish) -> RiverPoint | None:
        """The fish waits by its release for two or three flights, and passes the lowest tower in the storm.

        Its tag fails once it is past.
        """
        if not self._spots.mainstem_towers or not 7 < STORM_START - fish.track.now < 19:
            return None
        tower = self._spots.towers[self._spots.mainstem_towers[0]]
        if not (beyond := [spot for spot in self._spots.above_release if 0.5 < spot.rkm - tower.rkm < 4]):
            return None
        fish.track.hold_until(STORM_START + self._rng.uniform(0.2, 0.8))
        fish.track.swim_to(self._any(beyond))
        fish.events.append("waited by its release, and was not heard after the storm")
        return fish.track.spot

    def tag_left_in_aircraft(self, fish: _Fish) -> RiverPoint:
        """The tag on the sheet never went into the fish. It is in a kit bag, which goes along on one flight."""
        fish.track.now = fish.track.next_flight_day() or fish.track.now
        fish.track.setting = Setting.ABOARD
        fish.track.hold(1)
        fish.events.append("tag carried in the aircraft")
        return fish.track.spot

    def _overshoot(self, fish: _Fish, turns: list[RiverPoint]) -> RiverPoint | None:
        if not turns:
            return None
        self._set_out(fish)
        fish.track.swim_to(self._any(turns))
        fish.track.hold(self._rng.uniform(0.5, 3))
        fish.events.append(f"overshot into {fish.track.spot.reach}")
        return self._spawn_and_drift(fish, flights=3)

    def _nose_a_tower(self, fish: _Fish) -> bool:
        """Comes just within range of a tributary's tower, if there is one near enough."""
        if not self._spots.edges_of_range:
            return False
        station, edge = self._any(self._spots.edges_of_range)
        self._set_out(fish)
        fish.track.swim_to(edge)
        fish.track.hold(self._rng.uniform(2, 15) * MINUTE)
        fish.events.append(f"nosed the {station} tower for minutes")
        return True

    def _drift_into_view(self, fish: _Fish) -> str | None:
        """Spawns, and drifts to a tributary's mouth. Returns the tower that hears it there, if there is one."""
        if not (views := self._spots.in_view_below(fish.redd)):
            return None
        station, spot = self._any(views)
        self._set_out(fish)
        self._spawn(fish)
        fish.track.setting = Setting.IN_VIEW
        fish.track.drift_to(spot)
        return station

    def _lie_dead(self, fish: _Fish) -> None:
        fish.track.lie_still(0)
        fish.track.hold_for_flights(2, mortality=True)

    def _lie_dead_on_redd(self, fish: _Fish) -> float | None:
        """Spawns, and lies dead for two flights. Returns the day of the next flight, if there is one."""
        self._set_out(fish)
        self._spawn(fish)
        fish.track.hold_for_flights(2, mortality=True)
        return fish.track.next_flight_day()


# Each fate of the standard rulebook that a closed season can have: its share of the fish, and its story.
_FATES: dict[str, tuple[float, Callable[[_UsualStories, _Fish], RiverPoint]]] = {
    "spawner": (0.70, _UsualStories.spawner),
    "harvested": (0.09, _UsualStories.harvested),
    "suspected_harvest": (0.04, _UsualStories.suspected_harvest),
    "lost": (0.04, _UsualStories.lost),
    "tagging_mortality": (0.03, _UsualStories.tagging_mortality),
    "died_en_route": (0.03, _UsualStories.died_en_route),
    "dropout": (0.03, _UsualStories.dropout),
    "never_detected": (0.02, _UsualStories.never_detected),
    "recaptured": (0.02, _UsualStories.recaptured),
}

# Each rare story: the fate within whose share it falls, and its own share of all the fish.
_RARE_STORIES: list[tuple[str, float, Callable[[_RareStories, _Fish], RiverPoint | None]]] = [
    ("spawner", 0.015, _RareStories.carcass_passes_tributary_tower),
    ("spawner", 0.01, _RareStories.carcass_lodges_by_tributary_tower),
    ("spawner", 0.015, _RareStories.overshoots_into_tributary),
    ("spawner", 0.015, _RareStories.overshoots_its_reach),
    ("spawner", 0.015, _RareStories.spawns_beside_a_place),
    ("spawner", 0.01, _RareStories.moved_by_scavenger),
    ("spawner", 0.01, _RareStories.has_stray_fix),
    ("spawner", 0.01, _RareStories.trucked),
    ("harvested", 0.015, _RareStories.reported_late),
    ("died_en_route", 0.007, _RareStories.noses_tower_and_dies),
    ("died_en_route", 0.007, _RareStories.moved_by_boat),
    ("dropout", 0.007, _RareStories.noses_tower_and_leaves),
    ("dropout", 0.007, _RareStories.turns_round),
    ("tagging_mortality", 0.007, _RareStories.regurgitates_under_tower),
    ("tagging_mortality", 0.007, _RareStories.found_tag_is_driven),
    ("lost", 0.007, _RareStories.vanishes_in_storm),
    ("never_detected", 0.005, _RareStories.tag_left_in_aircraft),
]


def tell_stories(
    basin: Basin, count: int, by_tower_share: float, rng: np.random.Generator
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """Act out `count` stories, and return the fish in order of release, the legs of their tags, and their returns.

    A fish has: fish, released, fate, the fields of the `RiverPoint` where it met that fate, story, and silent (the time
    from which its tag cannot be heard). A return has its fish's index, and: kind, time, the fields of its `RiverPoint`,
    place and date_known. `by_tower_share` is the chance that a spawner's carcass drifts to a tower.
    """
    spots = RiverPoints(basin)
    redds = _redds(basin, spots, count, rng)
    released = _release_times(redds, rng)
    order = released.argsort(kind="stable")
    fates = _fates(count, rng)

    def release(number: int, rng: np.random.Generator) -> _Fish:
        return _Fish(TagPath(basin.river, rng, spots.release, released[order[number]]), redds[order[number]])

    teller = _UsualStories(spots, rng, by_tower_share)
    told = []
    for number, fate in enumerate(fates):
        _, story = _FATES[fate]
        fish = release(number, rng)
        told.append((fish, story(teller, fish)))

    # A rare story replaces a usual one, with its own random numbers, so that adding one leaves other fish alone.
    (rare_rng,) = rng.spawn(1)
    rare_teller = _RareStories(spots, rare_rng, by_tower_share)
    usual = np.ones(count, dtype=bool)
    for fate, share, rare_story in _RARE_STORIES:
        wanted = int(share * count + rare_rng.random())
        for number in rare_rng.permutation(np.flatnonzero(usual & (fates == fate)))[: wanted * _TRIES_A_STORY]:
            fish = release(number, rare_rng)
            if wanted and (spot := rare_story(rare_teller, fish)):
                told[number], usual[number] = (fish, spot), False
                wanted -= 1

    acted = [fish for fish, _ in told]
    legs = leg_table([fish.track for fish in acted])
    for number, station in _storm_passages(basin, legs):
        acted[number].events.append(f"passed {station} in the storm")
    table = pd.DataFrame([spot for _, spot in told]).assign(
        fish=[f"K{number + 1:0{len(str(count))}d}" for number in range(count)],
        released=released[order],
        fate=fates,
        story=["; ".join(fish.events) for fish in acted],
        silent=[fish.track.now for fish in acted],
    )
    return table, legs, _return_table(acted)


def _storm_passages(basin: Basin, legs: pd.DataFrame) -> list[tuple[int, str]]:
    """The row of each fish that passed the lowest tower during the storm, with that tower's name."""
    passages = crossings(basin, legs).merge(basin.mainstem_stations.head(1))
    in_storm = passages[passages["passed"].between(STORM_START + HOUR, STORM_END - HOUR)]
    return list(zip(in_storm["fish"], in_storm["station"], strict=True))


def _return_table(acted: list[_Fish]) -> pd.DataFrame:
    returns = {number: fish.returned for number, fish in enumerate(acted) if fish.returned}
    table = pd.DataFrame(returns.values(), index=list(returns), columns=list(_Return._fields))
    spots = pd.DataFrame(table.pop("spot").tolist(), index=table.index, columns=list(RiverPoint._fields))
    return table.join(spots)


def _fates(count: int, rng: np.random.Generator) -> NDArray[np.str_]:
    """Deal each fish a fate. They are dealt by quota, so that a small season has its rare fates too."""
    upper = np.cumsum([share for share, _ in _FATES.values()])
    chosen = np.searchsorted(upper, (np.arange(count) + 0.5) / count)
    return rng.permutation(np.array(list(_FATES))[chosen])


def _redds(basin: Basin, spots: RiverPoints, count: int, rng: np.random.Generator) -> list[RiverPoint]:
    spawners = basin.reaches.set_index("reach")["spawners"][list(spots.redds)]
    reaches = rng.choice(spawners.index.to_numpy(), count, p=(spawners / spawners.sum()).to_numpy())
    return [spots.redds[reach][rng.integers(len(spots.redds[reach]))] for reach in reaches]


def _run_of(redd: RiverPoint) -> str:
    return "mainstem" if redd.channel == MAINSTEM else "tributary"


def _release_times(redds: list[RiverPoint], rng: np.random.Generator) -> Floats:
    """Draw each fish's time of release: to the minute, in the working day, from the first tagging day to the last."""
    share = rng.triangular(0, [_PEAK_OF_RUN[_run_of(redd)] for redd in redds], 1)
    share = np.interp(share, [share.min(), share.max()], [0, 1])
    day = np.round(FIRST_TAGGING_DAY + share * (LAST_TAGGING_DAY - FIRST_TAGGING_DAY))
    return np.asarray(day + rng.integers(9 * 60, 19 * 60, len(redds)) * MINUTE)
