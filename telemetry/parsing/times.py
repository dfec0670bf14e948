"""Clock times, zones, and the seconds since 1970 (UTC) in which histories are worked out."""

import re
from datetime import date, datetime, time, timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import ArrayLike, NDArray

from telemetry.arrays import Floats
from telemetry.errors import suggestion

HOUR_S = 3600.0
DAY_S = 86400.0

_OFFSET = re.compile(r"(?:UTC|GMT|Z)?\s*(?:([+-])\s*(\d{1,2})(?::?([0-5]\d))?)?", re.IGNORECASE)


@cache
def zone_named(name: str) -> tzinfo:
    """A place's zone ("America/Anchorage") or a fixed one ("UTC", "UTC-8"). Raises ValueError otherwise."""
    if name and (fixed := _OFFSET.fullmatch(name)) and int(fixed[2] or 0) <= 14:
        offset = timedelta(hours=int(fixed[2] or 0), minutes=int(fixed[3] or 0))
        return timezone(-offset if fixed[1] == "-" else offset)
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(
            f'"{name}" is not a time zone. Write a place such as "America/Anchorage", or "UTC-8" for a clock '
            f"that ignores daylight saving.{suggestion(name, available_timezones())}"
        ) from None


def localize(naive: pd.Series, zone: str) -> pd.Series:
    """Wall-clock times, in the order they were written, as instants in a zone.

    A time in the hour that spring skips comes from a clock that was not yet put forward. A time in the
    hour that autumn repeats is the first of the two, until the clock is seen to step back.
    """
    naive = naive.astype("datetime64[s]")
    tz = zone_named(zone)
    placed = naive.dt.tz_localize(tz, ambiguous="NaT", nonexistent="NaT")
    if (odd := (placed.isna() & naive.notna()).to_numpy()).any():
        summer = np.ones(len(naive), dtype=bool)
        skipped = odd & naive.dt.tz_localize(tz, ambiguous=summer, nonexistent="NaT").isna().to_numpy()
        stamps = naive[odd & ~skipped]
        stepped_back = (stamps.diff() < -pd.Timedelta(minutes=15)).groupby(stamps.dt.year.to_numpy())
        # Several steps back mean that the rows are simply not in time order.
        summer[odd & ~skipped] = ~(stepped_back.cummax() & (stepped_back.transform("sum") == 1)).to_numpy(bool)
        naive = naive.mask(skipped, naive + pd.Timedelta(hours=1))
        placed = naive.dt.tz_localize(tz, ambiguous=summer, nonexistent="shift_forward")
    return placed.dt.as_unit("s")


def to_seconds(times: pd.Series) -> Floats:
    """Seconds since 1970, with NaN for a missing time."""
    instants = np.asarray(times.to_numpy(dtype="datetime64[s]"))
    return np.where(np.isnat(instants), np.nan, instants.astype(np.int64))


def from_seconds(seconds: ArrayLike, zone: str) -> pd.DatetimeIndex:
    values = np.asarray(seconds, dtype=float)
    known = np.isfinite(values) & (np.abs(values) < 2e11)
    instants = np.where(known, values, 0).round().astype(np.int64).astype("datetime64[s]")
    instants[~known] = np.datetime64("NaT", "s")
    return pd.DatetimeIndex(instants).tz_localize("UTC").tz_convert(zone_named(zone))


def start_of(day: date, zone: str) -> float:
    """The first second of a local day, in seconds since 1970."""
    return datetime.combine(day, time.min, zone_named(zone)).timestamp()


def end_of(day: date, zone: str) -> float:
    """The last second of a local day, in seconds since 1970."""
    return datetime.combine(day, time(23, 59, 59), zone_named(zone)).timestamp()


def latest_meant(rows: pd.DataFrame, column: str) -> Floats:
    """A sheet's times in seconds, where a date with no time means the end of that day."""
    times = rows[column]
    next_midnight = (times.dt.tz_localize(None) + pd.Timedelta(days=1)).dt.tz_localize(
        times.dt.tz, ambiguous=True, nonexistent="shift_forward"
    )
    return np.where(rows[f"{column}_has_time"], to_seconds(times), to_seconds(next_midnight) - 1)


def day_names(seconds: ArrayLike, zone: str) -> NDArray[np.object_]:
    """Local dates such as "2024-07-25"; empty for a missing time."""
    days = from_seconds(seconds, zone).tz_localize(None).to_numpy().astype("datetime64[D]")
    days, which = np.unique(days, return_inverse=True)
    return np.where(np.isnat(days), "", days.astype(str)).astype(object)[which]


def iso_times(times: pd.Series) -> pd.Series:
    """Times as ISO 8601 text, such as "2024-07-25T14:03:00-07:00"; empty for a missing time."""
    wall = times.dt.tz_localize(None)
    minutes, which = np.unique(np.nan_to_num(to_seconds(wall) - to_seconds(times)) // 60, return_inverse=True)
    offsets = np.array([f"{'-' if m < 0 else '+'}{abs(m) // 60:02.0f}:{abs(m) % 60:02.0f}" for m in minutes], str)
    clock = pc.replace_substring(pa.array(wall.to_numpy(dtype="datetime64[s]")).cast(pa.string()), " ", "T")
    text = pc.binary_join_element_wise(clock, pa.array(offsets, pa.string()).take(which), "").fill_null("")
    return pd.Series(pd.array(text, dtype="str"), index=times.index)
