"""Conversion of a download's dates and times of day to clock times.

`telemetry.parsing` reads the spellings and tells the day from the month. This module adds what is known of receivers:
the order in which they write dates, and what a spreadsheet does to those.
"""

import re
from collections import Counter
from dataclasses import dataclass
from datetime import date
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from telemetry.errors import AmbiguousDateError, FormatError
from telemetry.parsing.cells import UnreadableError, distinct, plain
from telemetry.parsing.dates import (
    ANY_ORDER,
    DAY_FIRST,
    MONTH_FIRST,
    Readings,
    date_readings,
    decide_order,
    in_doubt,
    only_order,
    read_times_of_day,
    season_of,
    split_stamps,
    zone_offsets,
)
from telemetry.parsing.text import matches
from telemetry.parsing.times import from_seconds
from telemetry.readers.download import DateHints
from telemetry.readers.text import DownloadText, Rows

Clocks = NDArray[np.datetime64]

NO_CLOCK = "needs a real date and time"
# Receivers that lose their clock fall back to 1970 or 1980.
_FIRST_YEAR, _LAST_YEAR = 1970, 2069


def read_clocks(
    dates: pa.Array, times: pa.Array, source: DownloadText, native: str | None, heading: str = ""
) -> Clocks:
    """Combine columns of dates and times of day into clock times, with NaT where either cannot be read.

    `native` is the pattern in which the receiver writes month-first dates, or None if it writes none. A `heading` is
    given by formats that state their zone, there or in each time. Their times are converted to the study's zone.
    """
    texts, which = distinct(dates)
    spellings = [
        _Spelling(text.strip(), lines, _readings(text))
        for text, lines in zip(texts, np.bincount(which, minlength=len(texts)).tolist(), strict=True)
    ]
    days = np.array(_days(spellings, source, native), dtype="datetime64[s]")
    seconds, offsets = read_times_of_day(times, heading, zone_offsets(source.season.zone)).values.T
    clocks: Clocks = days[which] + np.nan_to_num(seconds).astype(np.int64).view("timedelta64[s]")
    clocks[np.isnan(seconds) | (np.isnan(offsets) == bool(heading))] = np.datetime64("NaT", "s")
    if not heading:
        return clocks
    instants = np.where(np.isnat(clocks), np.nan, clocks.astype(np.int64) - offsets)
    source.zone = source.season.zone
    return np.asarray(from_seconds(instants, source.zone).tz_localize(None), dtype="datetime64[s]")


def clocks_of(rows: Rows, native: str | None = None, heading: str = "") -> Clocks:
    """The clock times of a date column, with or without a time column beside it. A line without one is refused."""
    dates = rows.cells["date"]
    if "time" in rows:
        times = rows.cells["time"]
    else:
        dates, times = split_stamps(dates)
        bare = ~matches(times, ".")
        if bare.any() and not bare.all():  # Among times, a workbook gives midnight as a bare date.
            times = pc.if_else(pa.array(bare & matches(dates, r"^(?:\d{5}|\d{4}-\d\d-\d\d)$")), "0:00", times)
        rows.cells["time"] = times
    clocks = read_clocks(dates, times, rows.source, native, heading)
    rows.refuse(
        np.isnat(clocks),
        f"{NO_CLOCK}, in a zone such as UTC-05:00 that it or its heading names" if heading else NO_CLOCK,
    )
    return clocks


def warn_if_seconds_were_lost(rows: Rows) -> None:
    """Warn if a receiver that logs seconds has none, since a spreadsheet may hide them and then not save them."""
    if len(rows) and matches(rows.cells["time"][:1000], r"^\d+:\d+(?:[^:\d]|$)").all():
        message = (
            "The times have lost their seconds, probably in a spreadsheet, so these records cannot be matched "
            "with copies of them in other downloads. Use the receiver's own download if you have it."
        )
        rows.source.report("warning", "no_seconds", message)


def clocks_from_day_of_year(rows: Rows) -> Clocks:
    """The clock times of columns for year, day of the year, hour, minute and perhaps second."""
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


@dataclass(frozen=True)
class _Spelling:
    """One way that a date is written in a file, how many lines have it, and what it may mean."""

    text: str
    lines: int
    readings: Readings

    @property
    def is_open(self) -> bool:
        """Whether the date leaves the order of day and month open, as 7/8/2024 does."""
        return bool(self.readings) and ANY_ORDER not in self.readings

    @property
    def is_converted(self) -> bool:
        """Whether a spreadsheet may have converted the date, perhaps wrongly: it is like 2024-07-08 or 45481."""
        return ANY_ORDER in self.readings and not re.search("[a-z]", self.text.lower())

    def day(self, swapped: bool) -> date | None:
        """The date as it stands, which for an open spelling is month first, or with day and month swapped."""
        if not (day := self.readings.get(ANY_ORDER)):
            return self.readings.get(DAY_FIRST if swapped else MONTH_FIRST)
        if not swapped:
            return day
        return date(day.year, day.day, day.month) if day.day <= 12 else None


@lru_cache(maxsize=10_000)
def _readings(text: str) -> Readings:
    try:
        return date_readings(plain(text), None)
    except UnreadableError:
        return {}


def _days(spellings: list[_Spelling], source: DownloadText, native: str | None) -> list[date | None]:
    """The date that each spelling means, or None where it is not a date."""
    open_ones = [one for one in spellings if one.is_open]
    converted = [one for one in spellings if one.is_converted]
    untouched = native is not None and all(re.fullmatch(native, one.text) for one in open_ones)
    order = _order(open_ones, source, untouched and not source.is_resaved)
    misread = native is not None and _was_misread(converted, open_ones, source)
    return [one.readings.get(order) if one.is_open else one.day(misread and one.is_converted) for one in spellings]


def _order(spellings: list[_Spelling], source: DownloadText, untouched: bool) -> str:
    """Decide whether the day or the month comes first, for all of a file's open dates.

    `untouched` says that the dates are still as the receiver wrote them, month first. Raises FormatError if the file
    mixes the two orders.
    """
    lines: Counter[str | None] = Counter()
    for one in spellings:
        lines[only_order(one.readings)] += one.lines
    fewer, more = sorted((MONTH_FIRST, DAY_FIRST), key=lines.__getitem__)
    # One line that contradicts the rest is a damaged line, not a second way of writing dates.
    if untouched and lines[fewer] + lines[more] <= 1:
        _warn_if_swapped_fits([one for one in spellings if one.day(False)], source, day_first=False)
        return MONTH_FIRST
    if lines[fewer] > 1 or lines[fewer] == lines[more] == 1:
        examples = {only_order(one.readings): one.text for one in reversed(spellings)}
        raise FormatError(
            f"some dates have the month first ({examples[MONTH_FIRST]}) and some the day ({examples[DAY_FIRST]}). "
            "Use the receiver's own download."
        )
    return _decided_order([one for one in spellings if only_order(one.readings) != fewer], source)


def _decided_order(spellings: list[_Spelling], source: DownloadText) -> str:
    """The order that the dates, the settings or the season show. Raises AmbiguousDateError if it stays in doubt."""
    dates, season = [one.readings for one in spellings], source.season
    decided = decide_order("date", "", dates, dates, season.date_order, season_of(season.start, season.end))
    doubtful = next((one.text for one in spellings if in_doubt([one.readings])), None)
    if doubtful and not decided.order:
        # Sheets may run a little past the season. A receiver's dates are more likely inside it than just outside.
        decided = decide_order("date", "", dates, dates, None, (season.start or date.min, season.end or date.max))
    if doubtful and not decided.order:
        raise AmbiguousDateError(
            f"in dates such as {doubtful} either the day or the month could come first, and the "
            'season\'s dates do not tell. Set date_order in study.toml to "month_first" or "day_first".'
        )
    order = decided.order or MONTH_FIRST
    if decided.remark:
        message = (
            f"Dates such as {doubtful or spellings[0].text} were read with the {order.replace('_', ' ')}, "
            "which puts them in the season. If that is wrong, set date_order in study.toml."
        )
        source.report("note", "date_order", message)
    elif doubtful and not any(map(only_order, dates)):
        _warn_if_swapped_fits(spellings, source, day_first=order == DAY_FIRST)
    return order


def _was_misread(converted: list[_Spelling], left: list[_Spelling], source: DownloadText) -> bool:
    """Whether a day-first spreadsheet swapped day and month in the dates it converted. Warns if so.

    Such a spreadsheet takes 07/05/19 for 7 May, but leaves 07/25/19 as text. `left` are the dates that are still text.
    """
    if not all(one.day(False) and one.day(True) for one in converted) or all(
        o.day(False) == o.day(True) for o in converted
    ):
        return False
    written, swapped = _in_season(converted, source.season)
    if any(one.day(True) for one in left):
        # Dates that could have been converted were not, so they show which days the file is about.
        days = {one.day(False) for one in left}
        misread = sum(one.day(True) in days for one in converted) > sum(one.day(False) in days for one in converted)
    else:
        misread = bool(left) and not swapped < written
    if not misread:
        _warn_if_swapped_fits(converted, source, day_first=False)
        return False
    example = next(one for one in converted if one.day(False) != one.day(True))
    message = (
        "A spreadsheet that expects the day first has swapped day and month in part of this file. They were "
        f"swapped back: {example.day(False)} was read as {example.day(True)}. Check against the field notes, or use "
        "the receiver's own download."
    )
    source.report("warning", "date_order", message)
    return True


def _warn_if_swapped_fits(spellings: list[_Spelling], source: DownloadText, day_first: bool) -> None:
    """Warn if some dates are outside the season, and all would be inside it with day and month swapped."""
    written, swapped = _in_season(spellings, source.season)
    taken, other = (swapped, written) if day_first else (written, swapped)
    if taken < other and len(other) == len(spellings):
        example = spellings[min(other - taken)]
        message = (
            f"{example.text} was read as {example.day(day_first)}, outside the season. "
            "With day and month swapped, every date would be inside it. If the file was saved from a "
            "spreadsheet, use the receiver's own download."
        )
        source.report("warning", "date_order", message)


def _in_season(spellings: list[_Spelling], season: DateHints) -> tuple[set[int], set[int]]:
    """The indices of the spellings that are in the season as they stand, and of those that are if swapped."""

    def inside(day: date | None) -> bool:
        return day is not None and (season.start or date.min) <= day <= (season.end or date.max)

    return (
        {place for place, spelling in enumerate(spellings) if inside(spelling.day(False))},
        {place for place, spelling in enumerate(spellings) if inside(spelling.day(True))},
    )
