"""Coverage of the stratified estimates of run size, and how often the searches for strata cut where they should not.

The seasons are simulated. Run: python benchmarks/coverage_strata.py
"""

from collections import defaultdict

import numpy as np
import pandas as pd

from telemetry.analysis.mark_recapture import stratification
from telemetry.estimators.mark_recapture.assumptions import selectivity
from telemetry.estimators.mark_recapture.chapman import Marks, Weir, chapman
from telemetry.estimators.mark_recapture.stratified import (
    Events,
    chapman_in_strata,
    cv_of_corrections,
    darroch,
    stratified_composition,
)
from telemetry.study.settings import TableSettings

_RUN, _SEARCH = 20_000, TableSettings(replicates=200)
# Each stratum's fish and chance of being marked; its fish's movements; and the chances of being examined.
_DARROCH = {
    "2 x 2, 110 recaptures": ([12000, 8000], [0.02, 0.05], [[0.8, 0.2], [0.1, 0.9]], [0.25, 0.12]),
    "2 x 2, 40 recaptures": ([6000, 4000], [0.015, 0.04], [[0.8, 0.2], [0.1, 0.9]], [0.25, 0.12]),
    "2 x 3": ([12000, 8000], [0.02, 0.05], [[0.6, 0.3, 0.1], [0, 0.3, 0.7]], [0.25, 0.15, 0.1]),
    "3 x 2": ([8000, 6000, 6000], [0.02, 0.05, 0.03], [[0.9, 0.1], [0.5, 0.5], [0, 1]], [0.25, 0.12]),
}
# Whole seasons of fish are slow to make, so there are fewer of them.
_SLOWER = 4


def measure(seasons, seed):
    random, held = np.random.default_rng(seed), defaultdict(list)
    for case, design in _DARROCH.items():
        for _ in range(seasons):
            size = _darroch(random, *map(np.array, design))
            if not np.isnan(size.value):
                held["Darroch", case].append(size.lower <= sum(design[0]) <= size.upper)
    for _ in range(seasons):
        for key, hit in _composition(random):
            held[key].append(hit)
    for _ in range(max(seasons // _SLOWER, 1)):
        changing = _by_time(random, "chances change", (0.015, 0.05), (0.3, 0.15))
        steady = _by_time(random, "chances steady", (0.03, 0.03), (0.2, 0.2))
        for key, hit in (*_selective(random), *_unselective(random), *changing, *steady):
            held[key].append(hit)
    return [
        {"interval": interval, "case": case, "nominal": 0.95, "coverage": float(np.mean(hits)), "trials": len(hits)}
        for (interval, case), hits in held.items()
    ]


def _darroch(random, fish, marking, movement, examining):
    marked = random.binomial(fish, marking)
    recaptured, unmarked = (
        random.binomial(random.multinomial(n, movement), examining) for n in (marked, fish - marked)
    )
    return darroch(pd.Series(marked), pd.Series((recaptured + unmarked).sum(axis=0)), pd.DataFrame(recaptured)).total


def _composition(random):
    fish, shares = np.array([12000, 8000]), np.array([[0.7, 0.28, 0.02], [0.2, 0.7, 0.1]])
    marked = random.binomial(fish, [0.015, 0.04])
    recaptured, unmarked = (random.binomial(n, [0.25, 0.12]) for n in (marked, fish - marked))
    sizes = pd.DataFrame(map(chapman, marked, recaptured + unmarked, recaptured))
    found = stratified_composition(pd.DataFrame(random.multinomial(marked, shares)), sizes["value"], sizes["se"])
    for row, truth in zip(found.itertuples(), fish @ shares / fish.sum(), strict=True):
        yield ("composition over strata", f"a share of {truth:.2f}"), row.lower <= truth <= row.upper


def _season(random, marking, examining, by_time=False):
    """Marks drop out, the crew misses some, and 500 of the fish examined are measured.

    Each pair of chances is for small and large fish, or for early and late ones.
    """
    length, day = random.normal(700, 90, _RUN).round(-1), random.integers(0, 30, _RUN)
    second, start = day >= 15 if by_time else length >= 700, pd.Timestamp("2020-07-01")
    marked = random.random(_RUN) < np.where(second, marking[1], marking[0])
    examined = random.random(_RUN) < np.where(second, examining[1], examining[0])
    radio, seen = random.random(_RUN) < 0.3, random.random(_RUN) < 0.8
    # Dropouts are marked fish beyond the run.
    dropped = random.poisson(marked.sum() * 0.15 * np.array([0.3, 0.7]))
    tally = Marks(marked.sum() + dropped.sum(), (marked & radio).sum() + dropped[0], dropped[0])
    passed = marked & examined
    weir = Weir(examined.sum(), (passed & ~radio & seen).sum(), (passed & radio).sum(), (passed & radio & seen).sum())
    fish = pd.DataFrame({"length": length, "count": 1, "mark_day": start + pd.to_timedelta(day, "D")})
    fish["day"] = fish["mark_day"] + pd.to_timedelta(random.poisson(6, _RUN), "D")
    events = Events(
        fish[marked].assign(day=fish["mark_day"], weight=tally.valid / marked.sum()),
        fish[examined].head(500).assign(weight=examined.sum() / 500),
        fish.assign(weight=np.where(radio, 1, weir.radio_passed / weir.radio_seen))[passed & (radio | seen)],
    )
    return events, cv_of_corrections(tally, [weir]), fish[examined].assign(weight=1.0)


def _selective(random):
    events, cv, _ = _season(random, (0.015, 0.05), (0.3, 0.15))
    for case, breaks_mm in (("given", [700]), ("searched for", stratification.find_length_breaks(events, _SEARCH)[0])):
        total = chapman_in_strata(stratification.by_length(events, breaks_mm), cv).iloc[-1]
        yield ("length strata, corrected", f"breaks {case}"), total["lower"] <= _RUN <= total["upper"]


def _unselective(random):
    events, _, _ = _season(random, (0.03, 0.03), (0.2, 0.2))
    no_cut = not stratification.find_length_breaks(events, _SEARCH)[0]
    yield ("no false alarm", "search for length strata"), no_cut
    seen = events.observed()
    tests = selectivity(seen.marked, seen.examined, seen.recaptured, "length").tests
    yield ("no false alarm", "Kolmogorov-Smirnov, C vs R"), tests["C vs R"].p >= 0.05


def _by_time(random, case, marking, examining):
    events, cv, examined = _season(random, marking, examining, by_time=True)
    daily = Events(events.marked, examined, events.recaptured)
    first_days, _ = stratification.find_first_days(daily, _SEARCH)
    total = stratification.by_time(daily, first_days, cv)[0].iloc[-1]
    if not np.isnan(total["estimate"]):
        yield ("Darroch, corrected", f"cut searched for, {case}"), total["lower"] <= _RUN <= total["upper"]


if __name__ == "__main__":
    print(pd.DataFrame(measure(1000, 1)).round(3).to_string(index=False))
