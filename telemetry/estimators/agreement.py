"""Whether two ways of measuring a run agree: one pair of estimates, or a pair for each of several years."""

from math import hypot, nan

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from telemetry.arrays import Floats
from telemetry.estimators.estimate import Estimate, z_test


def agreement(estimate: Estimate, sonar: Estimate) -> dict[str, float]:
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
