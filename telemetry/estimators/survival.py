"""Survival, and the exploitation and run size that follow from it."""

from collections.abc import Sequence
from dataclasses import replace
from math import exp, hypot, sqrt

import numpy as np
from numpy.typing import ArrayLike

from telemetry.arrays import Floats
from telemetry.estimators.estimate import NO_SPREAD, Z_95, Estimate
from telemetry.estimators.proportion import exact_limits, proportion

_MOST_RELATIVE_SE = 2.0


def survival_curve(at_risk: ArrayLike, deaths: ArrayLike) -> dict[str, Floats]:
    """Kaplan-Meier `survival` to the end of each day, with Greenwood's `se` and a log-log `lower` and `upper`."""
    fish, died = np.maximum(np.asarray(at_risk, float), 1), np.asarray(deaths, float)
    survival = np.cumprod(1 - died / fish)
    # At a survival of 0 or 1 the formulas give an error of 0 or none, which would pass for certainty.
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        relative_se = np.sqrt(np.cumsum(died / (fish * (fish - died))))
        spread = np.exp(Z_95 * relative_se / -np.log(survival))
        inside = np.where(survival < 1, survival, np.nan)
        lower, upper = inside**spread, inside ** (1 / spread)
        return {"survival": survival, "se": inside * relative_se, "lower": lower, "upper": upper}


def kaplan_meier(at_risk: ArrayLike, deaths: ArrayLike) -> Estimate:
    """Survival to the end of a daily table, with Greenwood's error and a log-log interval. Fish may join late."""
    if not np.any(at_risk):
        return Estimate(note="no fish were at risk")
    survival, se, lower, upper = (float(days[-1]) for days in survival_curve(at_risk, deaths).values())
    if survival == 0:
        return Estimate(0.0, note="every fish at risk on one day died, so there is no error")
    return Estimate(survival, se, lower, upper, "no fish died, so there is no interval" if survival == 1 else "")


def kenai_1997_se(survival: float, last_at_risk: float) -> float:
    """The error as that report printed it, E * sqrt((1 - E) / n). It is too small: E has the variance of S."""
    return (1 - survival) * sqrt(survival / last_at_risk) if last_at_risk else np.nan


def exploitation(survivals: Sequence[Estimate], weights: ArrayLike) -> Estimate:
    """One less survival, averaged over independent groups. The weights are taken as known.

    The interval is the exact binomial one for the number of fish that would give the same error.
    """
    shares = np.asarray(weights, float)
    if not shares.sum() > 0 or any(np.isnan(group.value) for group in survivals):
        return Estimate(note="every group needs a survival and a weight")
    shares = shares / shares.sum()
    rate = float(shares @ [1 - group.value for group in survivals])
    # A group in which every fish died adds no variance, like one in which none did.
    se = sqrt(shares**2 @ [group.se**2 if 0 < group.value < 1 else 0.0 for group in survivals])
    if not rate:
        return Estimate(0.0, note="no fish were harvested, so there is no interval")
    if not se > 0:
        return Estimate(rate, note="too few fish for an error")
    fish = rate * (1 - rate) / se**2
    lower, upper = exact_limits(rate * fish, (1 - rate) * fish)
    return Estimate(rate, se, float(lower), float(upper))


def run_size(harvest: Estimate, rate: Estimate) -> Estimate:
    """Harvest over exploitation, with the delta method's error and a log-normal interval."""
    if not (rate.value > 0 and harvest.value > 0):
        return Estimate(note="harvest and exploitation must both be above zero")
    size = harvest.value / rate.value
    relative_se = hypot(harvest.se / harvest.value, rate.se / rate.value)
    if not relative_se < _MOST_RELATIVE_SE:
        return Estimate(size, size * relative_se, note="too uncertain for an interval")
    spread = exp(Z_95 * relative_se)
    return Estimate(size, size * relative_se, size / spread, size * spread)


def surviving_share(survivors: int, fish: int) -> Estimate:
    """A binomial share with its exact interval. Where all or none survived it has no standard error."""
    share = proportion(survivors, fish)
    return replace(share, se=np.nan, note=NO_SPREAD) if share.se == 0 else share


def tagging_survival(tagged: int, caught: int, stopped: int) -> Estimate:
    """The share that got past a checkpoint, of the fish not caught below it, with an exact binomial interval."""
    fish = tagged - caught
    return surviving_share(fish - stopped, fish) if fish > 0 else Estimate(note="every tagged fish was caught")
