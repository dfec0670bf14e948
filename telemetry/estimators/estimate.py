"""An estimate with its error, and the comparison of two."""

from dataclasses import dataclass
from math import hypot, nan
from statistics import NormalDist

Z_95 = NormalDist().inv_cdf(0.975)
# A standard error of 0 would pass for certainty, so it is left blank with this note.
NO_SPREAD = "an estimate of 0 or 1 has no standard error; use the interval"


@dataclass(frozen=True)
class Estimate:
    """With a 95% interval. Whatever could not be estimated is NaN, and `note` says why."""

    value: float = nan
    se: float = nan
    lower: float = nan
    upper: float = nan
    note: str = ""


def z_test(one: Estimate, other: Estimate) -> tuple[float, float]:
    """z and the two-sided p for the difference of two independent estimates."""
    spread = hypot(one.se, other.se)
    z = (one.value - other.value) / spread if spread else nan
    return z, 2 * NormalDist().cdf(-abs(z))
