"""Survival, and the exploitation and run size that follow from it."""

from collections.abc import Sequence
from math import exp, hypot, log, sqrt

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import binomtest

from telemetry.estimators.estimate import Z_95, Estimate


def kaplan_meier(at_risk: ArrayLike, deaths: ArrayLike) -> Estimate:
    """Survival to the end of a daily table, with Greenwood's error and a log-log interval. Fish may join late."""
    fish, died = np.asarray(at_risk, float), np.asarray(deaths, float)
    fish, died = fish[fish > 0], died[fish > 0]
    if not fish.size:
        return Estimate(note="no fish were at risk")
    survival = float(np.prod(1 - died / fish))
    if survival == 0:
        return Estimate(0.0, note="every fish at risk on one day died, so there is no error")
    if survival == 1:
        return Estimate(1.0, 0.0, note="no fish died, so there is no interval")
    relative_se = sqrt(np.sum(died / (fish * (fish - died))))
    spread = exp(Z_95 * relative_se / -log(survival))
    return Estimate(survival, survival * relative_se, survival**spread, survival ** (1 / spread))


def kenai_1997_se(survival: float, last_at_risk: float) -> float:
    """The error as that report printed it, E * sqrt((1 - E) / n). It is too small: E has the variance of S."""
    return (1 - survival) * sqrt(survival / last_at_risk) if last_at_risk else np.nan


def exploitation(survivals: Sequence[Estimate], weights: ArrayLike) -> Estimate:
    """One less survival, averaged over independent groups. The weights are taken as known."""
    shares = np.asarray(weights, float)
    if not shares.sum() > 0 or any(np.isnan(group.value) for group in survivals):
        return Estimate(note="every group needs a survival and a weight")
    shares = shares / shares.sum()
    rate = float(shares @ [1 - group.value for group in survivals])
    se = sqrt(shares**2 @ [group.se**2 for group in survivals])
    return Estimate(rate, se, *np.clip([rate - Z_95 * se, rate + Z_95 * se], 0, 1))


def run_size(harvest: Estimate, rate: Estimate) -> Estimate:
    """Harvest over exploitation, with the delta method's error."""
    if not (rate.value > 0 and harvest.value > 0):
        return Estimate(note="harvest and exploitation must both be above zero")
    size = harvest.value / rate.value
    se = size * hypot(harvest.se / harvest.value, rate.se / rate.value)
    return Estimate(size, se, max(size - Z_95 * se, 0), size + Z_95 * se)


def tagging_survival(tagged: int, caught: int, stopped: int) -> Estimate:
    """The share that got past a checkpoint, of the fish not caught below it, with an exact binomial interval."""
    fish = tagged - caught
    if fish <= 0:
        return Estimate(note="every tagged fish was caught")
    survival = 1 - stopped / fish
    return Estimate(survival, sqrt(survival * (1 - survival) / fish), *binomtest(fish - stopped, fish).proportion_ci())
