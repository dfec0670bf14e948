"""Coverage of the sonar mixture's intervals: a day's share, its age shares, and a week's total.

The fish are simulated. A fit takes about a second, so each case gets one day for every 150 seasons asked for.
Run: python benchmarks/intervals.py 10000 mixture
"""

from collections import defaultdict

import numpy as np
import pandas as pd

from telemetry.estimators.estimate import Z_95
from telemetry.estimators.sonar.mixture import fit_day
from telemetry.estimators.sonar.mixture_model import priors_from

_AGES = np.array(["1.2", "1.3", "1.4", "1.1", "1.2", "1.3"])
_MEANS, _MEAN_SDS = np.array([621, 825, 1020, 380, 500, 580]), np.array([11, 22, 15, 15, 15, 15])
_SPREADS = np.array([78, 70, 74, 25, 25, 25])
_WEEK = 7
# The kind of size, fish on the sonar in a day, the Chinook share, and tethered fish.
_CASES = [("length", 1000, 0.08, 0), ("length", 1000, 0.08, 5), ("length", 3000, 0.015, 5), ("length", 60, 0.2, 5)]
_CASES += [("elsd", 500, 0.2, 140)]


def measure(seasons: int, seed: int) -> list[dict[str, object]]:
    random, covered = np.random.default_rng(seed), defaultdict(list)
    for size, fish, share, tethered in _CASES:
        case = f"{size}, {fish} fish a day, share {share:g}, {tethered} tethered"
        for _ in range(max(1, round(seasons / 150 / _WEEK))):
            fits, ages = _week(random, size, fish, share, tethered)
            for fit in fits:
                covered["mixture share", case].append(fit.share.lower <= share <= fit.share.upper)
                for age, truth in zip(fit.ages.values(), ages, strict=True):
                    covered["mixture age share", case].append(age.lower <= truth <= age.upper)
            value, se, shared = np.array([(fit.share.value, fit.share.se, fit.shared_se) for fit in fits]).T
            miss, apart = abs(value.sum() - _WEEK * share), (se**2).sum()
            together = apart - (shared**2).sum() + shared.sum() ** 2
            covered["mixture total, days independent", "a week"].append(miss <= Z_95 * apart**0.5)
            covered["mixture total, with shared error", "a week"].append(miss <= Z_95 * together**0.5)
    return [
        {"interval": interval, "case": case, "nominal": 0.95, "coverage": float(np.mean(hits)), "trials": len(hits)}
        for (interval, case), hits in sorted(covered.items())
    ]


def _week(random: np.random.Generator, size: str, fish: int, share: float, tethered: int) -> tuple[list, np.ndarray]:
    """Seven days with the same netted fish and the same sonar. The true lengths and slope are not the priors' means."""
    means, slope = random.normal(_MEANS, _MEAN_SDS), random.normal(0.85, 0.08)
    chinook, sockeye = random.dirichlet([6, 8, 4]), random.dirichlet([0.5, 5, 20])

    def swim(count: int, chinook_share: float) -> pd.DataFrame:
        kind = random.choice(6, count, p=np.r_[chinook_share * chinook, (1 - chinook_share) * sockeye])
        length = random.normal(means[kind], _SPREADS[kind])
        if size == "length":
            seen = random.normal(740 + slope * (1.1 * length + 2 - 750), 55)
        else:
            seen = random.normal(2.9 + slope * 0.004 * (length - 750) - 0.35 * (kind > 2), 0.43)
        species = np.where(kind > 2, "sockeye", "Chinook")
        return pd.DataFrame({"species": species, "age": _AGES[kind], "length": length, "size": seen.clip(0.01)})

    netted = swim(200, 0.3)
    netted.loc[netted["species"] == "sockeye", "age"] = ""
    priors = priors_from({"tethered": swim(tethered, 0.6).drop(columns="age").to_dict("records")}, size)
    days = [swim(fish, share)["size"] for _ in range(_WEEK)]
    return [fit_day(sizes, netted, "Chinook", priors, int(random.integers(2**31))) for sizes in days], chinook
