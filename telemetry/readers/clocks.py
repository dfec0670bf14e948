"""Dates and times of day to clock times."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from telemetry.arrays import Integers
from telemetry.parsing.times import DAY_S
from telemetry.readers.dates import DATE, read_dates
from telemetry.readers.lines import bytes_of, distinct, extract, matches
from telemetry.readers.rows import Rows, numbers_in
from telemetry.readers.source import Source

Clocks = NDArray[np.datetime64]

# A time of day, or the fraction of a day as which a spreadsheet stores it.
TIME = r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]\.? ?m\.?)?|0?[.,]\d+|\d[.,]\d+e-\d+|0"
NO_CLOCK = "needs a real date and time"
# Receivers that lose their clock fall back to 1970 or 1980.
_FIRST_YEAR, _LAST_YEAR = 1970, 2069


def read_clocks(dates: pa.Array, times: pa.Array, source: Source, native: str | None) -> Clocks:
    """Clock times, with NaT for what is not one. `native` is as for `read_dates`."""
    spellings, which = distinct(dates)
    lines = np.bincount(which, minlength=len(spellings)).tolist()
    days = np.array(read_dates(spellings.to_pylist(), lines, source, native), dtype="datetime64[s]")
    seconds = _seconds_if_regular(times)
    if seconds is None:
        seconds = _seconds_in_any_spelling(times)
    clocks: Clocks = days[which] + seconds.view("timedelta64[s]")
    clocks[seconds < 0] = np.datetime64("NaT")
    return clocks


def split_stamps(stamps: pa.Array) -> tuple[pa.Array, pa.Array]:
    """The dates and the times of a column that holds both."""
    if matches(stamps, r"^\d[\d/-]+ \d[\d:]+$").all():
        halves = pc.split_pattern(stamps, " ")
        return pc.list_element(halves, 0), pc.list_element(halves, 1)
    if matches(stamps, r"[:.,]\d+\s*$|m$").any():  # Among times, a workbook gives midnight as a bare date.
        stamps = pc.replace_substring_regex(stamps, r"^\s*(\d{5}|\d{4}-\d\d-\d\d)\s*$", r"\1 0:00")
    parts = extract(stamps, rf"^\s*(?P<date>{DATE})(?:(?:,? +|T)(?P<time>{TIME})|(?P<part>[.,]\d+))\s*$")
    return parts["date"], pc.binary_join_element_wise(parts["time"], parts["part"], "")


def warn_if_seconds_were_lost(rows: Rows) -> None:
    """For receivers that log seconds, which a spreadsheet may hide and then not save."""
    if len(rows) and matches(rows.cells["time"][:1000], r"^\d+:\d+(?:[^:\d]|$)").all():
        message = (
            "The times have lost their seconds, probably in a spreadsheet, so these records cannot be matched "
            "with copies of them in other downloads. Use the receiver's own download if you have it."
        )
        rows.source.report("warning", "no_seconds", message)


def clocks_from_day_of_year(rows: Rows) -> Clocks:
    year = rows.whole("year", 0, _LAST_YEAR)
    day = rows.whole("day", 1, 366)
    rows.refuse((year > 99) & (year < _FIRST_YEAR), NO_CLOCK)
    new_years = np.arange(101).astype("datetime64[Y]").astype("datetime64[D]").astype(np.int64)
    since_1970 = ((np.arange(_LAST_YEAR + 1) - _FIRST_YEAR) % 100)[year]
    rows.refuse(day > np.diff(new_years)[since_1970], "has day 366 in a year of 365 days")
    hours = (new_years[since_1970] + day - 1) * 24 + rows.whole("hour", 0, 23)
    seconds = (hours * 60 + rows.whole("minute", 0, 59)) * 60
    if "second" in rows:
        seconds += rows.whole("second", 0, 59)
    clocks: Clocks = seconds.view("datetime64[s]")
    return clocks


def _seconds_if_regular(times: pa.Array) -> Integers | None:
    """Seconds since midnight, quickly, if every time is spelled like 9:05:00 or every time like 9:05."""
    lengths = np.diff(bytes_of(times)[1])
    width = 8 if lengths.max(initial=0) > 5 else 5
    if not len(times) or lengths.min() < width - 1 or lengths.max() > width:
        return None
    codes, _ = bytes_of(times if lengths.min() == width else pc.ascii_lpad(times, width, "0"))
    digits = [codes[place::width] - np.uint8(ord(lowest)) for place, lowest in enumerate("00:00:00"[:width])]
    if any(digit.max() > most for digit, most in zip(digits, (2, 9, 0, 5, 9, 0, 5, 9), strict=False)):
        return None
    hour, minute, *second = (digits[place] * 10 + digits[place + 1] for place in range(0, width, 3))
    seconds: Integers = (hour.astype(np.int64) * 60 + minute) * 60 + sum(second)
    seconds[hour > 23] = -1
    return seconds


def _seconds_in_any_spelling(times: pa.Array) -> Integers:
    """Seconds since midnight; -1 for what is not a time."""
    spellings, which = distinct(times)
    parts = extract(
        spellings, r"^(?P<hour>\d\d?):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d)(?:[.,]\d+)?)? ?(?P<half>.*)$"
    )
    hour, minute, second = (
        pc.ascii_lpad(parts[name], 1, "0").cast(pa.int64()).to_numpy() for name in ("hour", "minute", "second")
    )
    is_time = matches(spellings, f"^(?:{TIME})$")
    on_dial = matches(parts["half"], "^[ap]")
    right = is_time & matches(parts["hour"], ".") & (hour <= np.where(on_dial, 12, 23))
    hour = np.where(on_dial, hour % 12 + 12 * matches(parts["half"], "^p"), hour)
    seconds = np.where(right, (hour * 60 + minute) * 60 + second, -1)
    is_fraction = is_time & ~matches(spellings, ":")
    if is_fraction.any():
        fraction = numbers_in(pc.replace_substring_regex(spellings.filter(pa.array(is_fraction)), "^[.,]", "0."))
        seconds[is_fraction] = np.where(fraction < 1, np.rint(fraction.clip(0, 1) * DAY_S), -1)
    return np.asarray(seconds[which], dtype=np.int64)
