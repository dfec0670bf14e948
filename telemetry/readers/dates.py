"""Dates as receivers and spreadsheets spell them, and whether the day or the month comes first."""

import re
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from typing import Literal

from telemetry.errors import AmbiguousDateError, FormatError
from telemetry.parsing.cells import UnreadableError
from telemetry.parsing.dates import ANY_ORDER, DAY_FIRST, MONTH_FIRST, date_readings
from telemetry.readers.download import Season
from telemetry.readers.source import Source

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_WEEKDAY = r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? "
DATE = (
    rf"(?:{_WEEKDAY})?(?:\d{{1,4}}[-/.]\d\d?[-/.]\d{{1,4}}|\d{{1,4}}[-/ ]{_MONTH}[-/ ]\d{{1,4}}"
    rf"|{_MONTH}[-/ ]\d\d?,?[-/ ]\d{{2,4}}|\d{{8}}|\d{{5}})"
)

_Kind = Literal["open", "converted", "named"]


@dataclass(frozen=True)
class _Spelling:
    """One way that a date is written in a file: what it says, and what it says with day and month swapped.

    An "open" spelling (7/8/2024) is taken to say its month first. A "converted" one (2024-07-08 or 45481)
    is clear in itself, but a spreadsheet may have misread the date that it was made from.
    """

    text: str
    lines: int
    kind: _Kind
    plain: date | None
    swapped: date | None


def read_dates(texts: list[str], lines: list[int], source: Source, native: str | None) -> list[date | None]:
    """The date of each different spelling, given how many lines have it; None where it is no date.

    `native` is the pattern in which the receiver writes month-first dates, or None if it writes none.
    """
    spellings = [_Spelling(text, count, *_meaning(text)) for text, count in zip(texts, lines, strict=True)]
    real = [spelling for spelling in spellings if spelling.plain or spelling.swapped]
    open_ones = [spelling for spelling in real if spelling.kind == "open"]
    converted = [spelling for spelling in real if spelling.kind == "converted"]
    untouched = native is not None and all(re.fullmatch(native, spelling.text) for spelling in open_ones)
    swap = {
        "open": _is_day_first(open_ones, source, untouched and not source.is_resaved),
        "converted": native is not None and _was_misread(converted, open_ones, source),
        "named": False,
    }
    return [spelling.swapped if swap[spelling.kind] else spelling.plain for spelling in spellings]


@lru_cache(maxsize=10_000)
def _meaning(text: str) -> tuple[_Kind, date | None, date | None]:
    try:
        readings = date_readings(text.lower(), None)
    except UnreadableError:
        return "named", None, None
    if ANY_ORDER not in readings:
        return "open", readings.get(MONTH_FIRST), readings.get(DAY_FIRST)
    day = readings[ANY_ORDER]
    if re.search("[a-z]", text.lower()):
        return "named", day, None
    return "converted", day, date(day.year, day.day, day.month) if day.day <= 12 else None


def _is_day_first(spellings: list[_Spelling], source: Source, untouched: bool) -> bool:
    month_first = sum(spelling.lines for spelling in spellings if not spelling.swapped)
    day_first = sum(spelling.lines for spelling in spellings if not spelling.plain)
    # One line that contradicts the rest is a damaged line, not a second way of writing dates.
    if untouched and month_first + day_first <= 1:
        _warn_if_swapped_fits([one for one in spellings if one.plain], source, day_first=False)
        return False
    if month_first == day_first == 0:
        return _is_day_first_by_season(spellings, source)
    if min(month_first, day_first) <= 1 and month_first != day_first:
        return day_first > month_first
    one = next(spelling.text for spelling in spellings if not spelling.swapped)
    other = next(spelling.text for spelling in spellings if not spelling.plain)
    raise FormatError(
        f"some dates have the month first ({one}) and some the day ({other}). Use the receiver's own "
        "download, or save the two parts as separate files."
    )


def _is_day_first_by_season(spellings: list[_Spelling], source: Source) -> bool:
    doubtful = [spelling for spelling in spellings if spelling.plain != spelling.swapped]
    if not doubtful:
        return False
    if source.season.date_order:
        day_first = source.season.date_order == "day_first"
        _warn_if_swapped_fits(spellings, source, day_first=day_first)
        return day_first
    plain, swapped = _in_season(doubtful, source.season)
    if not (plain < swapped or swapped < plain):
        raise AmbiguousDateError(
            f"in dates such as {doubtful[0].text} either the day or the month could come first, and the "
            'season\'s dates do not tell. Set date_order in study.toml to "month_first" or "day_first".'
        )
    message = (
        f"Dates such as {doubtful[0].text} were read with the {'day' if plain < swapped else 'month'} first, "
        "which puts them in the season. If that is wrong, set date_order in study.toml."
    )
    source.report("note", "date_order", message)
    return plain < swapped


def _was_misread(converted: list[_Spelling], left: list[_Spelling], source: Source) -> bool:
    """Whether a day-first spreadsheet took 07/05/19 for 7 May, as it left 07/25/19 as text."""
    if not all(one.plain and one.swapped for one in converted) or all(o.plain == o.swapped for o in converted):
        return False
    plain, swapped = _in_season(converted, source.season)
    if any(one.swapped for one in left):
        # Dates that could have been converted were not, so they show which days the file is about.
        days = {one.plain for one in left}
        misread = sum(one.swapped in days for one in converted) > sum(one.plain in days for one in converted)
    else:
        misread = bool(left) and not swapped < plain
    if not misread:
        _warn_if_swapped_fits(converted, source, day_first=False)
        return False
    example = next(one for one in converted if one.plain != one.swapped)
    message = (
        "A spreadsheet that expects the day first has swapped day and month in part of this file. They were "
        f"swapped back: {example.plain} was read as {example.swapped}. Check against the field notes, or use "
        "the receiver's own download."
    )
    source.report("warning", "date_order", message)
    return True


def _warn_if_swapped_fits(spellings: list[_Spelling], source: Source, day_first: bool) -> None:
    plain, swapped = _in_season(spellings, source.season)
    taken, other = (swapped, plain) if day_first else (plain, swapped)
    if taken < other and len(other) == len(spellings):
        example = spellings[min(other - taken)]
        message = (
            f"{example.text} was read as {example.swapped if day_first else example.plain}, outside the season. "
            "With day and month swapped, every date would be inside it. If the file was saved from a "
            "spreadsheet, use the receiver's own download."
        )
        source.report("warning", "date_order", message)


def _in_season(spellings: list[_Spelling], season: Season) -> tuple[set[int], set[int]]:
    """The places of the spellings that are in the season as they stand, and of those that are if swapped."""

    def inside(day: date | None) -> bool:
        return day is not None and (season.start or date.min) <= day <= (season.end or date.max)

    return (
        {place for place, spelling in enumerate(spellings) if inside(spelling.plain)},
        {place for place, spelling in enumerate(spellings) if inside(spelling.swapped)},
    )
