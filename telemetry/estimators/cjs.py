"""Cormack-Jolly-Seber survival from station to station, in closed form, on a river that may branch."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from telemetry.arrays import Floats, Integers, Mask
from telemetry.estimators.estimate import NO_SPREAD, Estimate

# How a leg ends. Only a fish that vanished may in truth have slipped past the next station.
SAFE, VANISHED, DEAD, REMOVED = range(4)

_KIND = ["start", "heard", "later", "to", "heard_to", "ending"]
_STEP = 1e-6

_Kinds = dict[str, NDArray[Any]]


def legs_of(
    heard: Mask, later: Mask, ending: ArrayLike, fish: ArrayLike = 1, excused: Mask | None = None
) -> pd.DataFrame:
    """Divide capture histories into legs: a row for each start that one reached, with the next (`to`, or -1).

    `heard` and `later` have a row for each history, and a column for each start (a release site or a station), in the
    order of the run. `heard` includes release; `later` is other evidence of being beyond. `ending` is how each history
    ends, and `fish` is how many share it. Where `excused`, a station could not have heard the fish. That is no miss,
    and starts no leg, since only a fish that was found again could be known to have made it.
    """
    fish_row, start = np.nonzero(heard | later)
    goes_on = np.roll(fish_row, -1) == fish_row
    goes_on[-1:] = False
    unhearable = (~heard & excused)[fish_row, start] if excused is not None else np.zeros(len(fish_row), dtype=bool)
    legs = pd.DataFrame(
        {
            "fish_row": fish_row,
            "start": start,
            "heard": heard[fish_row, start],
            "later": later[fish_row, start] | goes_on,
            "to": np.where(goes_on, np.roll(start, -1), -1),
            "heard_to": goes_on & np.roll(heard[fish_row, start] | unhearable, -1),
            "excused_to": goes_on & np.roll(unhearable, -1),
            "ending": np.where(goes_on, SAFE, np.asarray(ending)[fish_row]),
            "fish": np.broadcast_to(fish, len(heard))[fish_row],
        }
    )
    return legs[~unhearable]


def survival(legs: pd.DataFrame, start: int, replicates: int, seed: int) -> Estimate:
    """The share of the fish leaving `start`, less those removed, that were not lost before a next station."""
    own = legs[legs["start"] == start]
    onward = np.unique(own["to"][own["to"] >= 0])
    if fault := _inestimable(legs, own, onward):
        return Estimate(note=fault)
    # One more fish on the unfavourable side makes a bound exact where detection is perfect. Half a fish
    # missed allows for a station that only seemed perfect.
    worse = {(start, True, True, -1, False, DEAD): 1.0}
    if (legs["to"] == start).any():
        worse[start, False, True, -1, False, SAFE] = 0.5
    better = {(start, True, True, -1, False, SAFE): 1.0}
    better |= {(start, True, True, station, False, SAFE): 0.5 for station in onward}
    used = legs[legs["start"].isin([start, *onward])]
    return _with_errors(partial(_survival, start, onward), used, worse, better, replicates, seed)


def detection(legs: pd.DataFrame, station: int, replicates: int, seed: int) -> Estimate:
    """The share of the fish reaching a station that it heard."""
    own, arriving = legs[legs["start"] == station], legs[(legs["to"] == station) & ~legs["excused_to"]]
    if arriving.empty or not (own["heard"] & own["later"]).any():
        return Estimate(note="no fish heard here was found again")
    worse, better = ({(-1, True, True, station, heard, SAFE): 1.0} for heard in (False, True))
    return _with_errors(partial(_detection, station), pd.concat([own, arriving]), worse, better, replicates, seed)


def _inestimable(legs: pd.DataFrame, own: pd.DataFrame, onward: Integers) -> str:
    """Why survival cannot be estimated from a start's `own` legs; empty if it can."""
    confirmed = legs["start"][legs["heard"] & legs["later"]]
    if (own["ending"] == REMOVED).all():
        return "no fish"
    if not own["heard"].all() and not own["start"].isin(confirmed).any():
        return "no fish heard at the start of the reach was found again, so the number entering it is unknown"
    if (own["ending"] == VANISHED).any() and not (len(onward) and np.isin(onward, confirmed).all()):
        return "no fish heard at the next station was found beyond it, so a loss cannot be told from a miss"
    return ""


def _survival(start: int, onward: Integers, kinds: _Kinds, fish: Floats) -> Floats:
    """Survival from `start`, for each row of `fish`, which counts the fish of each of the `kinds` of leg."""
    own, ending = kinds["start"] == start, kinds["ending"]
    silent = _silent(kinds, start)
    unseen_in = (fish @ (own & ~kinds["heard"])) * _unseen_per_miss(kinds, fish, start)
    unseen_out = sum(fish @ (own & _missed(kinds, to)) * _unseen_per_miss(kinds, fish, to) for to in onward)
    # Unseen fish fared as those last heard at the same station did.
    vanished_share = _ratio(fish @ (silent & (ending == VANISHED)), fish @ (silent & (ending != DEAD)), 1)
    vanished = fish @ (own & (ending == VANISHED)) + vanished_share * (unseen_in - unseen_out)
    lost = fish @ (own & (ending == DEAD)) + np.maximum(vanished, 0)
    return 1 - _ratio(lost, fish @ (own & (ending != REMOVED)) + unseen_in, 0)


def _detection(station: int, kinds: _Kinds, fish: Floats) -> Floats:
    """Detection at a station, for each row of `fish`, which counts the fish of each of the `kinds` of leg."""
    heard = fish @ ((kinds["to"] == station) & kinds["heard_to"])
    missed = (fish @ _missed(kinds, station)) * (1 + _unseen_per_miss(kinds, fish, station))
    return _ratio(heard, heard + missed, 0)


def _missed(kinds: _Kinds, station: int) -> Mask:
    """Which kinds of leg end at this station without its hearing the fish."""
    return np.asarray((kinds["to"] == station) & ~kinds["heard_to"])


def _silent(kinds: _Kinds, station: int) -> Mask:
    """Which kinds of leg start at this station, and are of fish that were neither found beyond it nor removed."""
    return np.asarray((kinds["start"] == station) & ~kinds["later"] & (kinds["ending"] != REMOVED))


def _unseen_per_miss(kinds: _Kinds, fish: Floats, station: int) -> Floats:
    """For each fish missed here and found later, how many were missed and never found: (R - r) / r."""
    found_again = (kinds["start"] == station) & kinds["heard"] & kinds["later"]
    return _ratio(fish @ _silent(kinds, station), fish @ found_again, 0)


def _ratio(above: Floats, below: Floats, blank: float) -> Floats:
    return np.asarray(np.divide(above, below, out=np.full(len(below), float(blank)), where=below > 0))


def _with_errors(
    statistic: Callable[[_Kinds, Floats], Floats],
    legs: pd.DataFrame,
    worse: dict[Any, float],
    better: dict[Any, float],
    replicates: int,
    seed: int,
) -> Estimate:
    """A statistic of the legs, with its error by the delta method and limits from a Bayesian bootstrap.

    The fish in `worse` are added for the lower limit, and those in `better` for the upper. Their keys are values of
    `_KIND`.
    """
    counted = legs.groupby(_KIND)["fish"].sum().to_dict()
    every = list(counted | worse | better)
    kinds = dict(zip(_KIND, map(np.array, zip(*every, strict=True)), strict=True))
    fish, low, high = (np.array([part.get(kind, 0.0) for kind in every], float) for part in (counted, worse, better))
    value = float(statistic(kinds, fish[None])[0])
    slopes = (statistic(kinds, fish * (1 + _STEP * np.eye(len(fish)))) - value) / _STEP
    se = float(np.sqrt(_ratio(slopes**2, fish, 0).sum()))
    random = np.random.default_rng(seed)
    lower, upper = (
        float(np.quantile(statistic(kinds, random.gamma(fish + added, size=(replicates, len(fish)))), tail))
        for added, tail in ((low, 0.025), (high, 0.975))
    )
    se, note = (se, "") if 0 < value < 1 else (np.nan, NO_SPREAD)
    return Estimate(value, se, min(lower, value), max(upper, value), note)
