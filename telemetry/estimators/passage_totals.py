"""Intervals for a number of fish that passed, and the total of a season's days."""

import numpy as np
import pandas as pd
from scipy.special import gammaincinv

from telemetry.estimators.estimate import Estimate


def gamma_limit(value: pd.Series, variance: pd.Series, tail: float) -> pd.Series:
    """A quantile of the gamma with this mean and variance, which is skewed as counts are and never below zero."""
    scale = (variance / value).where((variance > 0) & (value > 0))
    limit: pd.Series = gammaincinv(value / scale, tail) * scale
    return limit.fillna(value).where(variance.notna())


def season_total(daily: pd.DataFrame) -> Estimate:
    """Independent days' `passage` and variances, added (Kenai 2010, equations 10 and 11).

    The note counts the days left out: blank ones, and those absent between the first date of the index and the last.
    """
    known = daily[daily["passage"].notna()]
    if known.empty:
        return Estimate(note="no day has an estimate")
    days = (daily.index.max() - daily.index.min()).days + 1
    notes = [f"too low: no estimate on {days - len(known)} of {days} days"] if days > len(known) else []
    total, variance = float(known["passage"].sum()), float((known["se"] ** 2).sum(skipna=False))
    if np.isnan(variance):
        return Estimate(total, note="; ".join([*notes, f"no SE on {known['se'].isna().sum()} of the days"]))
    lower, upper = (gamma_limit(pd.Series([total]), pd.Series([variance]), tail)[0] for tail in (0.025, 0.975))
    # A day with no fish seen has no variance, but it has an upper limit, which the season's must allow for.
    upper = max(upper, total + (known["upper"] - known["passage"]).max())
    return Estimate(total, variance**0.5, float(lower), float(upper), "; ".join(notes))
