"""Cox's proportional hazards regression, on the lifetimes of lifetimes.py."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from telemetry.estimators.estimate import Z_95
from telemetry.estimators.lifetimes import FEWEST_DEATHS

_WHOLE_MODEL = "all covariates"
_COLUMNS = ["term", "n", "deaths", "hazard_ratio", "lower", "upper", "statistic", "df", "p", "note"]
# In log hazard for one standard deviation of a covariate. Only a coefficient on its way to infinity exceeds it.
_MOST_SE = 10.0


def cox(lifetimes: pd.DataFrame, covariates: pd.DataFrame) -> pd.DataFrame:
    """A hazard ratio and Wald test for each term, then the likelihood ratio test of them all. Ties follow Efron.

    A covariate is a number, or a category whose levels are set against its commonest. Fish with a blank are left out.
    """
    covariates = covariates.loc[lifetimes.index].dropna()
    covariates, blanks = _without_deathless_levels(covariates, lifetimes["died"][covariates.index])
    lifetimes = lifetimes.loc[covariates.index]
    terms = _terms(covariates)
    varies = terms.nunique() > 1
    blanks |= dict.fromkeys(terms.columns[~varies], "the same for every fish")
    terms = terms.loc[:, varies]
    rows = [{"term": term, "note": why} for term, why in blanks.items()]
    fitted = _fit(lifetimes, terms)
    if isinstance(fitted, str):
        fitted = [{"term": term, "note": fitted} for term in [*terms, _WHOLE_MODEL]]
    table = pd.DataFrame([*fitted[:-1], *rows, fitted[-1]], columns=_COLUMNS)
    table = table.assign(n=len(lifetimes), deaths=int(lifetimes["died"].sum()))
    return table.astype({"df": "Int64"})


def _without_deathless_levels(covariates: pd.DataFrame, died: pd.Series) -> tuple[pd.DataFrame, dict[str, str]]:
    """Such a level's ratio tends to zero, at which its fish have no bearing on the other terms."""
    kept = pd.Series(True, covariates.index)
    blanks: dict[str, str] = {}
    for name, levels in covariates.select_dtypes("category").items() if died.any() else []:
        deathless = ~levels.isin(levels[died])
        kept &= ~deathless
        why = "none of these fish died, so they have no ratio and are left out"
        blanks |= {f"{name}: {level}": why for level in levels[deathless].unique()}
    return covariates[kept], blanks


def _terms(covariates: pd.DataFrame) -> pd.DataFrame:
    terms = {}
    for name, values in covariates.items():
        if not isinstance(values.dtype, pd.CategoricalDtype):
            terms[name] = values
        elif values.nunique() < 2:
            terms[name] = values.cat.codes
        else:
            counts = values.value_counts(sort=False)
            usual = counts.idxmax()
            others = counts.index[(counts > 0) & (counts.index != usual)]
            terms |= {f"{name}: {level} against {usual}": values == level for level in others}
    return pd.DataFrame(terms, covariates.index).astype(float)


def _fit(lifetimes: pd.DataFrame, terms: pd.DataFrame) -> list[dict[str, Any]] | str:
    """The rows of the model, or why there are none."""
    count = terms.shape[1]
    if lifetimes["died"].sum() < FEWEST_DEATHS * max(count, 1):
        return f"too few deaths: each term needs {FEWEST_DEATHS}"
    if not count:
        return "no covariate varies"
    scale = terms.std().to_numpy()
    scaled = (terms - terms.mean()).to_numpy() / scale
    if np.linalg.matrix_rank(scaled, rtol=1e-8) < count:
        return "one covariate follows from the others; leave one out"
    slopes, errors, likelihood_ratio = _maximise(lifetimes, scaled)
    if not (errors < _MOST_SE).all():
        return "the fit did not converge: a covariate may wholly separate the dead from the living"
    with np.errstate(over="ignore"):
        ratios = np.exp([slopes, slopes - Z_95 * errors, slopes + Z_95 * errors] / scale).T
    rows = [
        {"term": term, "hazard_ratio": ratio, "lower": lower, "upper": upper, **_chi_square(z**2, 1)}
        for term, (ratio, lower, upper), z in zip(terms, ratios, slopes / errors, strict=True)
    ]
    return [*rows, {"term": _WHOLE_MODEL, **_chi_square(likelihood_ratio, count)}]


def _maximise(lifetimes: pd.DataFrame, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """The coefficients, their errors and the likelihood ratio statistic; all NaN if there is no maximum."""
    from statsmodels.duration.hazard_regression import PHReg

    entries, exits = (lifetimes[day].to_numpy(float) - lifetimes["entry"].min() for day in ("entry", "exit"))
    model = PHReg(exits, terms, status=lifetimes["died"].to_numpy(int), entry=entries, ties="efron")
    none = np.zeros(terms.shape[1])
    # A full Newton step can overshoot where one fish's value is far from the rest.
    for method in ("newton", "bfgs"):
        with warnings.catch_warnings(action="ignore"):
            try:
                fit = model.fit(method=method, maxiter=30 if method == "newton" else 200)
                if np.abs(fit.cov_params() @ model.score(fit.params)).max() < 1e-3:
                    return fit.params, fit.bse, max(2 * (model.loglike(fit.params) - model.loglike(none)), 0)
            except ValueError:  # The information matrix is singular.
                continue
    return none * np.nan, none * np.nan, np.nan


def _chi_square(statistic: float, df: int) -> dict[str, Any]:
    return {"statistic": statistic, "df": df, "p": chdtrc(df, statistic), "note": ""}
