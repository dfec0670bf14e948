"""The dates of a simulated season. A time is a number of days since START, on the study's clock."""

from datetime import date

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from telemetry.parsing.times import DAY_S

START = date(2010, 6, 19)
END = date(2010, 9, 30)

HOUR = 1 / 24
MINUTE = HOUR / 60
SECOND = MINUTE / 60

SEASON_DAYS = (END - START).days
FIRST_TAGGING_DAY = (date(2010, 6, 22) - START).days
LAST_TAGGING_DAY = (date(2010, 8, 5) - START).days

# Three flights six days apart span under two weeks, so a live fish that holds for them does not look dead.
FLIGHT_DAYS = np.arange(FIRST_TAGGING_DAY + 5, SEASON_DAYS, 6)
TAKE_OFF = 9 * HOUR

# Two days late in the run, for which the lowest tower is out unless the season is flawless.
STORM_START = (date(2010, 8, 3) - START).days
STORM_END = STORM_START + 2


def clock(days: ArrayLike) -> NDArray[np.datetime64]:
    """Convert days since START to clock times, to the second."""
    seconds = np.round(np.asarray(days, dtype=float) * DAY_S)
    return np.asarray(np.datetime64(START, "s") + seconds.astype("timedelta64[s]"))


def typed(times: pd.Series, spelling: str = "%Y-%m-%d") -> pd.Series:
    """Format days since START as the text that a crew would type."""
    return pd.Series(clock(times), index=times.index).dt.strftime(spelling)
