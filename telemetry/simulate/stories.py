"""What happens to each fish. Its fate is drawn first, and the story is then acted out on the river."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np
import pandas as pd

from telemetry.arrays import Floats
from telemetry.simulate.basin import MAINSTEM, Basin
from telemetry.simulate.calendar import FIRST_TAGGING_DAY, HOUR, LAST_TAGGING_DAY, MINUTE
from telemetry.simulate.tracks import Spot, Spots, Track, leg_table

T = TypeVar("T")

_FALLBACK_SHARE = 0.12
_RESTING_SHARE = 0.10
_WRONG_TURN_SHARE = {"mainstem": 0.04, "tributary": 0.25}
_DRIFTING_SHARE = 0.45
_PEAK_OF_RUN = {"mainstem": 0.6, "tributary": 0.3}  # as a share of the tagging period


@dataclass
class _Fish:
    track: Track
    redd: Spot  # where it is bound, whether or not it gets there
    events: list[str] = field(default_factory=list)
    returned_as: str = ""
    place: str = ""


class _Teller:
    """Acts out stories. The method for each fate returns the spot at which that fate was met."""

    def __init__(self, spots: Spots, rng: np.random.Generator, by_tower_share: float) -> None:
        self._spots = spots
        self._rng = rng
        self._by_tower_share = by_tower_share

    def spawner(self, fish: _Fish) -> Spot:
        self._set_out(fish)
        wrong_turn = self._chance(_WRONG_TURN_SHARE[_run_of(fish.redd)])
        if wrong_turn and (turns := self._spots.wrong_turns(fish.redd)):
            fish.track.swim_to(self._any(turns))
            fish.track.hold(self._rng.uniform(0.5, 3))
            fish.events.append(f"nosed into {fish.track.spot.stream}")
        fish.track.swim_to(fish.redd)
        fish.track.hold_for_two_flights()
        fish.track.hold(self._rng.uniform(0, 6))
        fish.track.lie_still(self._rng.uniform(0.2, 3))
        self._drift(fish)
        fish.track.lie_for_good()
        return fish.redd

    def harvested(self, fish: _Fish) -> Spot:
        self._set_out(fish)
        if self._chance(0.5):
            fish.returned_as = "sport"
            fish.track.swim_to(self._any(self._spots.fishing))
        else:
            fish.returned_as = "subsistence"
            self._swim_to_a_place(fish)
        fish.track.hold(self._rng.uniform(0.1, 2))
        return fish.track.spot

    def recaptured(self, fish: _Fish) -> Spot:
        self._fall_back(fish)
        fish.track.swim_to(self._spots.release)
        fish.returned_as = "recapture"
        return fish.track.spot

    def suspected_harvest(self, fish: _Fish) -> Spot:
        self._set_out(fish)
        self._swim_to_a_place(fish)
        return self._stop_for_good(fish)

    def tagging_mortality(self, fish: _Fish) -> Spot:
        fish.track.swim_to(self._any(self._spots.near_release))
        fish.track.hold(self._rng.uniform(0.2, 3))
        return self._stop_for_good(fish)

    def died_en_route(self, fish: _Fish) -> Spot:
        self._set_out(fish)
        fish.track.swim_to(self._any(self._spots.en_route))
        fish.track.hold(self._rng.uniform(1, 6))
        return self._stop_for_good(fish)

    def dropout(self, fish: _Fish) -> Spot:
        if self._chance(0.4):
            fish.track.swim_to(self._any(self._spots.above_release))
            fish.events.append("started upriver")
        fish.track.swim_to(self._any(self._spots.below_release))
        fish.track.hold_for_two_flights()
        return fish.track.spot

    def lost(self, fish: _Fish) -> Spot:
        self._set_out(fish)
        fish.track.swim_to(self._any(self._spots.above_release))
        fish.track.hold_for_two_flights()
        return fish.track.spot

    def never_detected(self, fish: _Fish) -> Spot:
        return fish.track.spot

    def _set_out(self, fish: _Fish) -> None:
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

    def _swim_to_a_place(self, fish: _Fish) -> None:
        fish.place = self._any(list(self._spots.places))
        fish.track.swim_to(self._spots.places[fish.place])
        fish.events.append(f"caught at {fish.place}")

    def _stop_for_good(self, fish: _Fish) -> Spot:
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


# Each fate of the standard rulebook that a closed season can have: its share of the fish, and its story.
_FATES: dict[str, tuple[float, Callable[[_Teller, _Fish], Spot]]] = {
    "spawner": (0.70, _Teller.spawner),
    "harvested": (0.09, _Teller.harvested),
    "suspected_harvest": (0.04, _Teller.suspected_harvest),
    "lost": (0.04, _Teller.lost),
    "tagging_mortality": (0.03, _Teller.tagging_mortality),
    "died_en_route": (0.03, _Teller.died_en_route),
    "dropout": (0.03, _Teller.dropout),
    "never_detected": (0.02, _Teller.never_detected),
    "recaptured": (0.02, _Teller.recaptured),
}


def tell_stories(
    basin: Basin, count: int, by_tower_share: float, rng: np.random.Generator
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The fish in order of release, and the legs of their tags.

    A fish has: fish, released, fate, the fields of the Spot where it met that fate, story, silent (the
    time from which its tag cannot be heard), and for a tag that came back, returned_as and place.
    """
    spots = Spots(basin)
    teller = _Teller(spots, rng, by_tower_share)
    redds = _redds(basin, spots, count, rng)
    released = _release_times(redds, rng)
    rows, tracks = [], []
    for number, (row, fate) in enumerate(zip(released.argsort(kind="stable"), _fates(count, rng), strict=True)):
        fish = _Fish(Track(basin.river, rng, spots.release, released[row]), redds[row])
        _, story = _FATES[fate]
        spot = story(teller, fish)
        tracks.append(fish.track)
        rows.append(
            {
                "fish": f"K{number + 1:0{len(str(count))}d}",
                "released": released[row],
                "fate": fate,
                **spot._asdict(),
                "story": "; ".join(fish.events),
                "silent": fish.track.now,
                "returned_as": fish.returned_as,
                "place": fish.place,
            }
        )
    return pd.DataFrame(rows), leg_table(tracks)


def _fates(count: int, rng: np.random.Generator) -> list[str]:
    """By quota, so that a small season has its rare fates too."""
    upper = np.cumsum([share for share, _ in _FATES.values()])
    chosen = np.searchsorted(upper, (np.arange(count) + 0.5) / count)
    return [str(fate) for fate in rng.permutation(np.array(list(_FATES))[chosen])]


def _redds(basin: Basin, spots: Spots, count: int, rng: np.random.Generator) -> list[Spot]:
    spawners = basin.reaches.set_index("reach")["spawners"][list(spots.redds)]
    reaches = rng.choice(spawners.index.to_numpy(), count, p=(spawners / spawners.sum()).to_numpy())
    return [spots.redds[reach][rng.integers(len(spots.redds[reach]))] for reach in reaches]


def _run_of(redd: Spot) -> str:
    return "mainstem" if redd.channel == MAINSTEM else "tributary"


def _release_times(redds: list[Spot], rng: np.random.Generator) -> Floats:
    """To the minute, in the working day, from the first day of tagging to the last."""
    share = rng.triangular(0, [_PEAK_OF_RUN[_run_of(redd)] for redd in redds], 1)
    share = np.interp(share, [share.min(), share.max()], [0, 1])
    day = np.round(FIRST_TAGGING_DAY + share * (LAST_TAGGING_DAY - FIRST_TAGGING_DAY))
    return np.asarray(day + rng.integers(9 * 60, 19 * 60, len(redds)) * MINUTE)
