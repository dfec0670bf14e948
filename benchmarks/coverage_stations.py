"""Coverage of the intervals for tagging survival, fallback, station efficiency and reach survival.

The seasons are simulated. Run: python benchmarks/coverage_stations.py
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from telemetry.estimators import cjs
from telemetry.estimators.estimate import Estimate, proportion

# Start 0 is the release. Stations 1, 2 and 4 are on the main river; 3 is in a tributary above 2.
_NEXT = {0: {1: 1.0}, 1: {2: 0.9}, 2: {3: 0.25, 4: 0.55}, 3: {}, 4: {}}
_CAUGHT, _FOUND_ON_SURVEY, _REPLICATES = 0.04, 0.6, 1000
# Fish, survival of each reach, and detection at each station.
_CASES = [(200, 0.9, 0.9), (120, 0.85, 0.6), (150, 0.99, 0.95), (150, 1.0, 0.8), (25, 0.85, 0.85)]

_Trials = Iterator[tuple[str, Estimate, float]]


def measure(seasons: int, seed: int) -> list[dict[str, object]]:
    random, covered = np.random.default_rng(seed), defaultdict(list)
    for fish, survival, detection in _CASES:
        case = f"{fish} fish, survival {survival:g}, detection {detection:g}"
        for _ in range(seasons):
            for interval, estimate, truth in _season(random, fish, survival, detection):
                if not np.isnan(estimate.value):
                    covered[interval, case].append(estimate.lower <= truth <= estimate.upper)
    return [
        {"interval": interval, "case": case, "nominal": 0.95, "coverage": float(np.mean(hits)), "trials": len(hits)}
        for (interval, case), hits in sorted(covered.items())
    ]


def _season(random: np.random.Generator, fish: int, survival: float, detection: float) -> _Trials:
    reached, ending, last = _swim(random, fish, survival)
    heard = reached & (random.random(reached.shape) < detection)
    heard[:, 0] = True
    # Catches are reported with their place. Surveys find some spawners, and some of the dead.
    found = (ending == cjs.REMOVED) | (random.random(fish) < np.where(ending == cjs.SAFE, _FOUND_ON_SURVEY, 0.3))
    heard_higher = heard[:, ::-1].cumsum(axis=1)[:, ::-1] > heard
    later = reached & (heard_higher | found[:, None])
    # Below station 2 every spawner is found; above it, a fish last heard at a station is taken for one.
    found |= (ending == cjs.SAFE) & (last < 2)
    later |= reached & found[:, None]
    last_heard = (heard * np.arange(len(_NEXT))).max(axis=1)
    ending = np.where(found, ending, np.where(last_heard > 2, cjs.SAFE, cjs.VANISHED))
    legs, seed = cjs.legs_of(heard, later, ending), int(random.integers(2**31))
    for start in (0, 1):
        yield "reach survival", cjs.survival(legs, start, _REPLICATES, seed), survival
    yield "CJS detection", cjs.detection(legs, 1, _REPLICATES, seed), detection
    yield "station efficiency", proportion((heard & later)[:, 2].sum(), later[:, 2].sum()), detection
    at_risk = ~((last == 0) & (ending == cjs.REMOVED))
    yield "tagging survival", proportion(reached[:, 1].sum(), at_risk.sum()), survival
    # Against the method's assumption, a fish may pass the checkpoint unheard and never be found.
    yield "tagging survival, with misses", proportion((heard | later)[:, 1].sum(), at_risk.sum()), survival
    yield "fallback share", proportion(random.binomial(fish, 0.1), fish), 0.1
    # At the fork, a spawner that no survey found cannot be told from a loss.
    kept = 1 - (1 - sum(_NEXT[2].values())) * (1 - _FOUND_ON_SURVEY)
    yield "reach survival at a fork", cjs.survival(legs, 2, _REPLICATES, seed), survival * kept


def _swim(random: np.random.Generator, fish: int, survival: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Which starts each fish reached, how it truly ended, and the last of them."""
    reached = np.zeros((fish, len(_NEXT)), dtype=bool)
    ending, last = np.full(fish, cjs.SAFE), np.zeros(fish, dtype=int)
    for start, onward in _NEXT.items():
        here = reached[:, start] = last == start
        ending[here & (random.random(fish) > survival)] = cjs.DEAD
        ending[here & (random.random(fish) < _CAUGHT)] = cjs.REMOVED
        choice = random.choice([*onward, start], fish, p=[*onward.values(), 1 - sum(onward.values())])
        last = np.where(here & (ending == cjs.SAFE), choice, last)
    return reached, ending, last
