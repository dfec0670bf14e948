"""Survival, its comparison between groups, and the exploitation and run size that follow from it.

Lifetimes have one row a fish, with whole day numbers `entry` and `exit`, and `died`. A fish is at risk on both days and
all between. They may have `vanished` too: the fish was censored, but may well have died.
"""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from math import exp, hypot, sqrt
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import chdtrc

from telemetry.arrays import Floats, Integers
from telemetry.estimators.estimate import NO_SPREAD, Z_95, Estimate, exact_limits, proportion

_MOST_RELATIVE_SE = 2.0

FEWEST_DEATHS = 5
_FEW_AT_RISK = 10

_WHOLE_MODEL = "all covariates"
_COLUMNS = ["term", "n", "deaths", "hazard_ratio", "lower", "upper", "statistic", "df", "p", "note"]
# In log hazard for one standard deviation of a covariate. Only a coefficient on its way to infinity exceeds it.
_MOST_SE = 10.0


def _survival_curve(at_risk: ArrayLike, deaths: ArrayLike) -> dict[str, Floats]:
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
    survival, se, lower, upper = (float(days[-1]) for days in _survival_curve(at_risk, deaths).values())
    if survival == 0:
        return Estimate(0.0, note="every fish at risk on one day died, so there is no error")
    return Estimate(survival, se, lower, upper, "no fish died, so there is no interval" if survival == 1 else "")


def kenai_1997_se(survival: float, last_at_risk: float) -> float:
    """The error of exploitation as the 1997 Kenai report printed it, E * sqrt((1 - E) / n).

    It is too small: exploitation E has the variance of survival S.
    """
    return (1 - survival) * sqrt(survival / last_at_risk) if last_at_risk else np.nan


def exploitation(survivals: Sequence[Estimate], weights: ArrayLike) -> Estimate:
    """The exploitation rate: 1 - survival, averaged over independent groups. The weights are taken as known.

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
    """The run size as harvest / exploitation `rate`, with the delta method's error and a log-normal interval."""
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


def daily_survival(lifetimes: pd.DataFrame) -> pd.DataFrame:
    """The at-risk table and the Kaplan-Meier curve, indexed by day. Fish alive on the last day are not `censored`."""
    first, last = lifetimes["entry"].min(), lifetimes["exit"].max()
    at_risk, deaths, left = _daily_counts(lifetimes, first, last)
    curve = pd.DataFrame(_survival_curve(at_risk, deaths), pd.RangeIndex(first, last + 1))
    if not lifetimes["died"].all():
        curve["survival"] = curve["survival"].where(curve["survival"] > 0)
    if "vanished" in lifetimes:
        curve = _allowing_for_vanished(curve, lifetimes, at_risk, deaths)
    censored = np.append((left - deaths)[:-1], 0)
    return pd.DataFrame({"at_risk": at_risk, "deaths": deaths, "censored": censored}, curve.index).join(curve)


def final_survival(lifetimes: pd.DataFrame) -> Estimate:
    """Kaplan-Meier survival from the first entry to the last exit, with a note of what weakens it."""
    at_risk, deaths, _ = _daily_counts(lifetimes, lifetimes["entry"].min(), lifetimes["exit"].max())
    survival = kaplan_meier(at_risk, deaths)
    fewest = at_risk[deaths > 0].min(initial=_FEW_AT_RISK)
    # The product stays at zero however many other fish lived.
    if survival.value == 0 and not lifetimes["died"].all():
        return Estimate(note=f"too few fish: on one day all that were at risk ({fewest}) died")
    notes = [survival.note] if survival.note else []
    if vanished := int(np.sum(lifetimes.get("vanished", 0))):
        survival = Estimate(*daily_survival(lifetimes)[["survival", "se", "lower", "upper"]].iloc[-1])
        if vanished > deaths.sum():
            notes = [f"more fish vanished ({vanished}) than were seen to die ({deaths.sum()}); use the interval"]
    elif not deaths.any() and lifetimes["entry"].nunique() == 1:
        # Any risk was run by at least the fish that were followed to the end.
        survival = surviving_share(at_risk[-1], at_risk[-1])
        notes = [survival.note]
    if fewest < _FEW_AT_RISK and not notes:
        notes.append(f"only {fewest} fish at risk on a day with a death")
    if gap_days := int((at_risk == 0).sum()):
        notes.append(f"days with no fish at risk ({gap_days}) count as safe")
    return replace(survival, note="; ".join(notes))


def stratified_exploitation(strata: Sequence[pd.DataFrame], weights: Sequence[float]) -> Estimate:
    """The weighted mean of 1 - survival over strata of lifetimes, in which the deaths are harvests."""
    survivals = [final_survival(stratum) for stratum in strata]
    if blank := next((survival for survival in survivals if np.isnan(survival.value)), None):
        return blank
    rate = exploitation(survivals, weights)
    return replace(rate, note=survivals[0].note) if len(strata) == 1 and not rate.note else rate


def log_rank(groups: Sequence[pd.DataFrame]) -> dict[str, float | str]:
    """The test that groups share one daily risk: `statistic`, `df`, `p` and `note`."""
    blank = dict.fromkeys(["statistic", "df", "p"], np.nan)
    if len(groups) < 2:
        return {**blank, "note": "fewer than two groups"}
    first, last = min(group["entry"].min() for group in groups), max(group["exit"].max() for group in groups)
    at_risk, deaths, _ = np.stack([_daily_counts(group, first, last) for group in groups], axis=1)
    telling = deaths.any(axis=0) & ((at_risk > 0).sum(axis=0) > 1)
    at_risk, deaths = at_risk[:, telling], deaths[:, telling]
    fish, died = at_risk.sum(axis=0), deaths.sum(axis=0)
    shares, spread = at_risk / fish, died * (fish - died) / (fish - 1)
    if died.sum() < FEWEST_DEATHS or not spread.any():
        return {**blank, "note": f"too few fish or deaths ({died.sum()}) while two groups were at risk"}
    expected = shares @ died
    excess = deaths.sum(axis=1) - expected
    variance = np.diag(shares @ spread) - (shares * spread) @ shares.T
    # Groups that were never at risk together cannot be compared, and cost a degree of freedom.
    df = int(np.linalg.matrix_rank(variance, rtol=1e-10, hermitian=True))
    statistic = float(excess @ np.linalg.pinv(variance, rtol=1e-10, hermitian=True) @ excess)
    note = "a group expects less than one death, so p is rough" if expected.min() < 1 else ""
    return {"statistic": statistic, "df": df, "p": float(chdtrc(df, statistic)), "note": note}


def _allowing_for_vanished(
    curve: pd.DataFrame, lifetimes: pd.DataFrame, at_risk: Integers, deaths: Integers
) -> pd.DataFrame:
    """The curve with `if_vanished_died`: the survival had each vanished fish died when it was last known.

    The lower limit becomes that curve's. The error is blank while more fish have vanished than died, and so is the
    survival itself if no death was ever seen: it would be 1 only because nothing showed the deaths.
    """
    exits = lifetimes["exit"][lifetimes["vanished"]].to_numpy() - curve.index[0]
    vanished = np.bincount(exits, minlength=len(curve))
    at_worst, some = _survival_curve(at_risk, deaths + vanished), vanished.cumsum() > 0
    lower = np.fmin(curve["lower"], np.nan_to_num(at_worst["lower"]))
    return curve.assign(
        survival=curve["survival"].mask(some & ~deaths.any()),
        se=curve["se"].mask(vanished.cumsum() > deaths.cumsum()),
        lower=curve["lower"].mask(some, lower),
        upper=curve["upper"].mask(some & (deaths.cumsum() == 0), 1.0),
        if_vanished_died=at_worst["survival"],
    )


def _daily_counts(lifetimes: pd.DataFrame, first: int, last: int) -> Integers:
    """Three rows, with a column a day: the fish at risk, those that died, and all that left."""
    entries, exits = lifetimes["entry"].to_numpy() - first, lifetimes["exit"].to_numpy() - first
    entered, deaths, left = (
        np.bincount(days, minlength=last - first + 1) for days in (entries, exits[lifetimes["died"].to_numpy()], exits)
    )
    return np.array([np.cumsum(entered - left) + left, deaths, left])


def cox(lifetimes: pd.DataFrame, covariates: pd.DataFrame) -> pd.DataFrame:
    """Cox regression: a hazard ratio and Wald test for each term, then the likelihood ratio test of them all.

    Ties follow Efron.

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
    """The covariates without the fish of any category in which none died, and a note for each such category.

    Its hazard ratio tends to zero, at which its fish have no bearing on the other terms.
    """
    kept = pd.Series(True, covariates.index)
    blanks: dict[str, str] = {}
    for name, levels in covariates.select_dtypes("category").items() if died.any() else []:
        deathless = ~levels.isin(levels[died])
        kept &= ~deathless
        why = "none of these fish died, so they have no ratio and are left out"
        blanks |= {f"{name}: {level}": why for level in levels[deathless].unique()}
    return covariates[kept], blanks


def _terms(covariates: pd.DataFrame) -> pd.DataFrame:
    """The model's columns: each number as it is, and an indicator for each level of a category but its commonest."""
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
    """Fit the Cox model. Returns a row for each term and one for them all, or a text that says why it cannot."""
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
