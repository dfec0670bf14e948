"""Coverage of the intervals for sonar passage, of all fish and of one species by net catch.

The seasons are simulated. Run: python benchmarks/intervals.py 100 sonar
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd

from telemetry.estimators.sonar.expansion import apportion, expand, net_share, season_total

_DAYS, _PERIODS_IN_HOUR, _DRIFTS = 30, 6, 12
# Each season is 30 trials of a daily interval, and is slow.
_MOST_SEASONS = 100
# Fish a day at the peak, and the chance that a bank is down for a block of six hours.
_CASES = {"5,000 fish a day": (5000, 0.0), "40 fish a day": (40, 0.0), "5,000 a day, banks down 15%": (5000, 0.15)}


def measure(seasons: int, seed: int) -> list[dict[str, object]]:
    random, covered = np.random.default_rng(seed), defaultdict(list)
    for case, (peak, down) in _CASES.items():
        for _ in range(min(seasons, _MOST_SEASONS)):
            for name, daily, truth in _season(random, peak, down):
                known = daily["upper"].notna()
                total = season_total(daily[known])
                covered[f"daily {name}", case].extend(truth.between(daily["lower"], daily["upper"])[known])
                covered[f"season's {name}", case].append(total.lower <= truth[known].sum() <= total.upper)
    return [
        {"interval": interval, "case": case, "nominal": 0.95, "coverage": float(np.mean(hits)), "trials": len(hits)}
        for (interval, case), hits in sorted(covered.items())
    ]


def _season(random: np.random.Generator, peak: float, down: float) -> Iterator[tuple[str, pd.DataFrame, pd.Series]]:
    """Fish come in schools and with the tide, which also moves them between the banks. 10 minutes an hour are seen."""
    hours = np.arange(_DAYS * 24)
    tide = np.sin(2 * np.pi * (hours / 12.42 + random.random()))
    run = peak / 24 * np.exp(-(((hours / 24 - _DAYS / 2) / 12) ** 2)) * random.gamma(8, 1 / 8, _DAYS).repeat(24)
    rates = run * (1 + 0.6 * tide) * np.array([0.6 - 0.15 * tide, 0.4 + 0.15 * tide]) / _PERIODS_IN_HOUR
    fish = random.poisson(rates[..., None] * random.gamma(3, 1 / 3, (*rates.shape, _PERIODS_IN_HOUR)))
    samples = pd.DataFrame(
        {
            "time": np.tile(pd.date_range("2010-07-01", periods=len(hours), freq="h"), 2),
            "bank": np.repeat(["left", "right"], len(hours)),
            "tide": np.tile(np.array(["low", "falling", "rising"])[np.digitize(tide, [-0.5, 0.5])], 2),
            "minutes": 60 / _PERIODS_IN_HOUR * (random.random(rates.size // 6) >= down).repeat(6),
        }
    )
    daily = expand(samples, pd.Series(fish[..., 0].ravel())).daily
    truth = pd.Series(fish.reshape(2, _DAYS, -1).sum(axis=(0, 2)), daily.index)
    yield "sonar passage", daily, truth
    shares = np.linspace(0.4, 0.08, _DAYS)
    yield (
        "net-apportioned passage",
        apportion(daily, net_share(_netting(random, daily.index, shares), "a")),
        truth * shares,
    )


def _netting(random: np.random.Generator, days: pd.Index, shares: np.ndarray) -> pd.DataFrame:
    """Three fish a drift, more alike than chance would have them."""
    caught = random.poisson(3, _DAYS * _DRIFTS)
    hits = random.binomial(caught, random.beta(6 * shares, 6 * (1 - shares), (_DRIFTS, _DAYS)).T.ravel())
    drifts = pd.DataFrame(
        {"date": days.repeat(_DRIFTS), "drift": np.arange(len(caught)), "a": hits, "b": caught - hits}
    )
    return drifts.melt(["date", "drift"], var_name="species", value_name="count")
