"""An unsampled bank or range stratum, filled from those sampled in the same hour (Kenai 2010, equations 7 and 8)."""

import numpy as np
import pandas as pd

_DAYS_POOLED = 2
FEWEST_HOURS = 3


def fill_from_ratio(rates: pd.DataFrame, hours: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """`rates` with its blanks filled where a ratio can be had, and the error that the ratio gives each filled one.

    `rates` is fish an hour, with a row for each hour and a column for each bank and stratum. `hours` has the
    `date` and `tide` of the same rows.
    """
    observed = rates.to_numpy(float)
    filled, errors = observed.copy(), np.zeros_like(observed)
    day = (hours["date"] - hours["date"].min()).dt.days.to_numpy()
    tide = pd.factorize(hours["tide"])[0]
    sampled = ~np.isnan(observed)
    for working in np.unique(sampled[sampled.any(axis=1)], axis=0):
        alike = (sampled == working).all(axis=1)
        basis = observed[:, working].sum(axis=1)
        for missing in np.flatnonzero(~working):
            ratio, se = _ratios(observed[:, missing], basis, day, tide)
            filled[alike, missing], errors[alike, missing] = (ratio * basis)[alike], (se * basis)[alike]
    return pd.DataFrame(filled, rates.index, rates.columns), pd.DataFrame(errors, rates.index, rates.columns)


def _ratios(wanted: np.ndarray, basis: np.ndarray, day: np.ndarray, tide: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each hour, from the first pool that will do: the days before at its tide, at any tide, the season."""
    paired = ~np.isnan(wanted + basis)
    terms = np.column_stack([paired, wanted, basis, wanted**2, wanted * basis, basis**2])
    by_day = np.zeros((day.max() + 1 + _DAYS_POOLED, tide.max() + 1, terms.shape[1]))
    for lag in range(1, _DAYS_POOLED + 1):
        np.add.at(by_day, (day[paired] + lag, tide[paired]), terms[paired])
    sums = np.tile(terms[paired].sum(axis=0), (len(day), 1))
    for pool in (by_day.sum(axis=1)[day], by_day[day, tide]):
        enough = (pool[:, 0] >= FEWEST_HOURS) & (pool[:, 2] > 0)
        sums[enough] = pool[enough]
    n, y, x, yy, xy, xx = sums.T
    n = np.where(n >= FEWEST_HOURS, n, np.nan)
    # A place where no fish was seen all season is filled with none, even if none was seen elsewhere.
    x = np.where(np.isnan(n) | ((x == 0) & (y > 0)), np.nan, np.where(x > 0, x, 1))
    ratio = y / x
    residual = np.maximum(yy - 2 * ratio * xy + ratio**2 * xx, 0)
    return ratio, np.sqrt(residual * n / (n - 1)) / x
