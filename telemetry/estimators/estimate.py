"""An estimate with its error, a share of fish, and whether two ways of measuring a run agree."""

from dataclasses import dataclass
from math import hypot, nan, sqrt
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from telemetry.arrays import Floats

Z_95 = NormalDist().inv_cdf(0.975)
# A standard error of 0 would pass for certainty, so it is left blank with this note.
NO_SPREAD = "an estimate of 0 or 1 has no standard error; use the interval"


@dataclass(frozen=True)
class Estimate:
    """A value with its standard error and 95% interval. What could not be estimated is NaN, and `note` says why."""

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


def exact_limits(successes: Any, failures: Any, tails: tuple[float, float] = (0.025, 0.975)) -> tuple[Any, Any]:
    """Clopper-Pearson limits of a share, for numbers or columns, which need not be whole.

    The lower is not defined with no successes, nor the upper with no failures.
    """
    from scipy.special import betaincinv

    return betaincinv(successes, failures + 1, tails[0]), betaincinv(successes + 1, failures, tails[1])


def proportion(successes: int, trials: int) -> Estimate:
    """A share, with the exact (Clopper-Pearson) interval, which holds in small groups and at a share of 0 or 1."""
    if trials <= 0:
        return Estimate(note="no fish")
    share, failures = successes / trials, trials - successes
    lower, upper = exact_limits(successes, failures)
    lower, upper = lower if successes else 0.0, upper if failures else 1.0
    return Estimate(float(share), sqrt(share * (1 - share) / trials), float(lower), float(upper))


def agreement(estimate: Estimate, sonar: Estimate) -> dict[str, float]:
    """An estimate beside an independent one, such as a sonar's, with their ratio and a z-test."""
    z, p = z_test(estimate, sonar)
    pair = {"estimate": estimate.value, "se": estimate.se, "sonar": sonar.value, "sonar_se": sonar.se}
    return pair | {"ratio": estimate.value / sonar.value if sonar.value else nan, "z": z, "p": p}


def independent_sum(values: pd.Series, errors: pd.Series) -> Estimate:
    return Estimate(float(values.sum()), hypot(*errors))


def regression(estimates: ArrayLike, sonar: ArrayLike) -> pd.DataFrame:
    """Least squares of the estimates on sonar. Each term is tested against its value if the two agree."""
    y, x = np.asarray(estimates, float), np.asarray(sonar, float)
    free = _fit(y, np.column_stack([x, np.ones_like(x)]), {"slope": 1, "intercept": 0})
    through_origin = _fit(y, x[:, None], {"slope": 1})
    fits = pd.concat({"with intercept": free, "through origin": through_origin}, names=["model", "term"])
    return fits.reset_index().astype({"df": "Int64"})


def _fit(y: Floats, design: Floats, expected: dict[str, int]) -> pd.DataFrame:
    """One least-squares fit, with a t-test of each term against its `expected` value."""
    terms = pd.DataFrame({"n": len(y), "expected": expected})
    terms[["value", "se", "lower", "upper", "t", "df", "p"]] = nan
    if len(y) <= len(expected):
        return terms.assign(note=f"needs {len(expected) + 1} years or more")
    if np.linalg.matrix_rank(design) < len(expected):
        return terms.assign(note="sonar is the same in every year")

    from statsmodels.regression.linear_model import OLS

    fit = OLS(y, design).fit()
    terms = terms.assign(value=fit.params)
    if np.allclose(fit.fittedvalues, y, rtol=1e-9):
        return terms.assign(note="the years lie exactly on a line, so there is no error to test by")
    lower, upper = fit.conf_int().T
    test = fit.t_test((np.eye(len(expected)), list(expected.values())))
    return terms.assign(
        se=fit.bse, lower=lower, upper=upper, t=np.ravel(test.tvalue), df=fit.df_resid, p=np.ravel(test.pvalue), note=""
    )
