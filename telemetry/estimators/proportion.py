"""A share of fish, with its binomial error."""

from math import sqrt

from scipy.special import betaincinv

from telemetry.estimators.estimate import Estimate


def proportion(successes: int, trials: int) -> Estimate:
    """With the exact (Clopper-Pearson) interval, which holds in small groups and at a share of 0 or 1."""
    if trials <= 0:
        return Estimate(note="no fish")
    share, failures = successes / trials, trials - successes
    lower = betaincinv(successes, failures + 1, 0.025) if successes else 0.0
    upper = betaincinv(successes + 1, failures, 0.975) if failures else 1.0
    return Estimate(float(share), sqrt(share * (1 - share) / trials), float(lower), float(upper))
