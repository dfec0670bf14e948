"""Survival, and its comparison between groups, from one row a fish.

Lifetimes have whole day numbers `entry` and `exit`, and `died`. A fish is at risk on both days and all between.
They may have `vanished` too: the fish was censored, but may well have died.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from telemetry.arrays import Integers
from telemetry.estimators.estimate import Estimate
from telemetry.estimators.survival import exploitation, kaplan_meier, survival_curve, surviving_share

FEWEST_DEATHS = 5
_FEW_AT_RISK = 10


def daily_survival(lifetimes: pd.DataFrame) -> pd.DataFrame:
    """The at-risk table and the Kaplan-Meier curve, indexed by day. Fish that outlast it are not `censored`."""
    first, last = lifetimes["entry"].min(), lifetimes["exit"].max()
    at_risk, deaths, left = _daily_counts(lifetimes, first, last)
    curve = pd.DataFrame(survival_curve(at_risk, deaths), pd.RangeIndex(first, last + 1))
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
    """The weighted mean of one less each stratum's survival, where the deaths are harvests."""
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
    """Adds `if_vanished_died`, the survival had each vanished fish died when it was last known.

    The lower limit becomes that curve's. The error is blank while more fish have vanished than died, and so is the
    survival itself if no death was ever seen: it would be 1 only because nothing showed the deaths.
    """
    exits = lifetimes["exit"][lifetimes["vanished"]].to_numpy() - curve.index[0]
    vanished = np.bincount(exits, minlength=len(curve))
    at_worst, some = survival_curve(at_risk, deaths + vanished), vanished.cumsum() > 0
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
