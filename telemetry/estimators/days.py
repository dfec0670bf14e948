"""Whole days of the calendar, as midnights with no zone or as numbers."""

from datetime import date

import numpy as np
import pandas as pd

DAY = pd.Timedelta(days=1)


def local_days(times: pd.Series) -> pd.Series:
    """Midnight of each time's own day, with no zone."""
    return times.dt.tz_localize(None).dt.normalize()


def day_numbers(times: pd.Series) -> pd.Series:
    """Each time's own day, counted from 1970."""
    return (local_days(times) - pd.Timestamp("1970-01-01")) // DAY


def dates(numbers: pd.Index | list[int]) -> list[date]:
    """The dates of day numbers, which count from 1970."""
    return list(np.asarray(numbers, "datetime64[D]").astype(object))
