"""A share of fish, with its binomial error."""

from math import sqrt
from typing import Any

from telemetry.estimators.estimate import Estimate


def exact_limits(successes: Any, failures: Any, tails: tuple[float, float] = (0.025, 0.975)) -> tuple[Any, Any]:
    """Clopper-Pearson limits of a share, for numbers or columns, which need not be whole.

    The lower is not defined with no successes, nor the upper with no failures.
    """
    from scipy.special import betaincinv

    return betaincinv(successes, failures + 1, tails[0]), betaincinv(successes + 1, failures, tails[1])


def proportion(successes: int, trials: int) -> Estimate:
    """With the exact (Clopper-Pearson) interval, which holds in small groups and at a share of 0 or 1."""
    if trials <= 0:
        return Estimate(note="no fish")
    share, failures = successes / trials, trials - successes
    lower, upper = exact_limits(successes, failures)
    lower, upper = lower if successes else 0.0, upper if failures else 1.0
    return Estimate(float(share), sqrt(share * (1 - share) / trials), float(lower), float(upper))
