"""Parsing of dates and times of day in their many spellings, for sheets and downloads alike.

That includes deciding whether 7/8/2024 is in July or in August.
"""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, datetime, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from telemetry.arrays import Floats
from telemetry.parsing.cells import Cells, Parsed, UnreadableError, parse_distinct, plain
from telemetry.parsing.text import bytes_of, extract, matches
from telemetry.parsing.times import DAY_S, zone_named
from telemetry.problems import Problem

MONTH_FIRST, DAY_FIRST, YEAR_FIRST = "month_first", "day_first", "year_first"
ANY_ORDER = "any"

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_WEEKDAY = r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? "
# These two only find a date and a time of day among the words of a line. The functions below read them.
DATE_SHAPE = (
    rf"(?:{_WEEKDAY})?(?:\d{{1,4}}[-/.]\d\d?[-/.]\d{{1,4}}|\d{{1,4}}[-/ ]{_MONTH}[-/ ]\d{{1,4}}"
    rf"|{_MONTH}[-/ ]\d\d?,?[-/ ]\d{{2,4}}|\d{{8}}|\d{{5}})"
)
TIME_SHAPE = r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]\.? ?m\.?)?|0?[.,]\d+|\d[.,]\d+e-\d+|0"

# Splits a cell into its date and its time of day. This pattern is RE2's, for whole columns.
_STAMP = (
    r"(?is)^(?P<date>.*?)(?:(?:^|[\s,_@]+(?:t\s*)?|t|\s+at\s+)"
    r"(?P<clock>\d\d?[:h]\d\d.*|\d\d?\s?[ap]\.?m\b.*))?$"
)
_COMMON_CLOCK = (
    r"^ *(?P<hour>[01]?\d|2[0-3]):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d)(?:[.,]\d+)?)?(?: ?(?P<half>[ap])m)? *$"
)
_HEADER_ZONE = re.compile(r"(?<![A-Za-z])(?:(?i:utc|gmt)(?: ?[-+] ?\d[\d:]*)?|(?:AK|[A-Z])[SD]T)(?![A-Za-z])")
_OTHER_STAMPS = [
    re.compile(r"(\d{5})([.,]\d+)"),  # Excel's serial number
    re.compile(r"(\d{8})[t_ ]?(\d{4}(?:\d\d)?(?:z|[-+]\d{4})?)"),
    re.compile(r"(\d+[-/.]\w+[-/.]\d+)[ t](\d{3,4}(?: ?h\w*)?)"),
]
_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {name[:length]: number for number, name in enumerate(_MONTHS.split(), 1) for length in (3, 4, 9)}
_FILLER = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b|\bof\b")
_CLOCK = re.compile(
    r"(?:(\d\d?)(?:[:h](\d\d)(?::(\d\d)(?:[.,]\d+)?)?|(?= ?[ap]))|(\d\d?)(\d\d)(\d\d)??)(?: ?h(?:rs?|ours)?)?"
    r"(?: ?([ap])\.?(?: ?m\.?)?(?![a-z]))? ?([a-z]*) ?(?:([-+])(\d\d?)(?::?(\d\d))?)?",
    re.ASCII,
)
_EXCEL_EPOCH = date(1899, 12, 30)
_YEARS = range(1950, 2150)

Readings = dict[str, date]
Season = tuple[date, date]

_SLACK = timedelta(days=14)
_YEAR = timedelta(days=365)
_ORDERS = (MONTH_FIRST, DAY_FIRST)
_CLEAR_MAJORITY = 5
_CURE = 'Write dates as 2024-07-25, or set date_order = "month_first" or "day_first" in study.toml.'


def split_stamps(stamps: pa.Array) -> tuple[pa.Array, pa.Array]:
    """The date and the time of day in each cell, as text. Either may be empty."""
    if len(stamps) and matches(stamps, r"^\d[\d/-]+ \d\d?:\d\d[\d:]*$").all():  # As loggers write them.
        halves = pc.split_pattern(stamps, " ")
        return pc.list_element(halves, 0), pc.list_element(halves, 1)
    encoded = stamps.dictionary_encode()
    texts = pc.utf8_trim_whitespace(encoded.dictionary)
    # Some loggers put the year last, after the time of day.
    texts = pc.replace_substring_regex(texts, r"^(.*[A-Za-z] +\d\d?) (\d\d?:\S+) (\d{4})$", r"\1 \3 \2")
    parts = pc.extract_regex(texts, _STAMP)
    dates, clocks = parts.field("date"), parts.field("clock")
    bare = np.flatnonzero(np.asarray(pc.binary_length(clocks)) == 0)
    unusual = [_split_unusual(plain(stamp)) for stamp in dates.take(bare).to_pylist()]
    if any(unusual):
        mask = np.isin(np.arange(len(dates)), bare[[bool(pair) for pair in unusual]])
        days, times = zip(*filter(None, unusual), strict=True)
        dates = pc.replace_with_mask(dates, mask, pa.array(days, dates.type))
        clocks = pc.replace_with_mask(clocks, mask, pa.array(times, clocks.type))
    return dates.take(encoded.indices), clocks.take(encoded.indices)


def _split_unusual(text: str) -> tuple[str, str] | None:
    """The date and time of day of a stamp that has no colon, such as 45498.6 or 20240725T1430."""
    found = next(filter(None, (pattern.fullmatch(text) for pattern in _OTHER_STAMPS)), None)
    return (found[1], found[2]) if found else None


def date_readings(text: str, season: tuple[date, date] | None) -> dict[str, date]:
    """The dates that a text may mean, by the order of its parts. The season gives a missing year."""
    parts = re.findall(r"[a-z]+|\d+", _FILLER.sub(" ", text), re.ASCII)
    if len(text) > 60 or re.search(r"[^-a-z0-9/.,' ]|^-", text):
        parts = []
    if len(parts) in (2, 3) and any(part.isalpha() for part in parts):
        orders = {ANY_ORDER: _with_month_name(parts)}
    else:
        orders = _all_numbers(parts) if all(part.isdigit() for part in parts) else {}
    readings = {order: day for order, parts in orders.items() if parts and (day := _date(*parts, season))}
    if readings.keys() - {YEAR_FIRST}:
        return readings
    if any(parts and not parts[0] and _date("2000", *parts[1:], None) for parts in orders.values()):
        raise UnreadableError("has no year, and the season does not give it one", "Add the year.")
    raise UnreadableError("is not a date")


def _with_month_name(parts: list[str]) -> tuple[str, int, int] | None:
    numbers = [part for part in parts if part.isdigit()]
    names = [part for part in parts if part in _MONTH_NUMBERS]
    if len(names) != 1 or len(numbers) != len(parts) - 1:
        return None
    if len(numbers[0]) == 4:
        numbers.reverse()
    return "".join(numbers[1:]), _MONTH_NUMBERS[names[0]], int(numbers[0])


def _all_numbers(parts: list[str]) -> dict[str, tuple[str, int, int] | None]:
    """The year, month and day that a date's numbers may mean, for each order that they could be in."""
    match [len(part) for part in parts]:
        case [5]:
            day = _EXCEL_EPOCH + timedelta(int(parts[0]))
            return {ANY_ORDER: (str(day.year), day.month, day.day)}
        case [8] if int(parts[0][:4]) in _YEARS:
            return {ANY_ORDER: (parts[0][:4], int(parts[0][4:6]), int(parts[0][6:]))}
        case [4, 3] if int(parts[0]) in _YEARS:  # year and day of the year
            day = date(int(parts[0]), 1, 1) + timedelta(int(parts[1]) - 1)
            return {ANY_ORDER: (parts[0], day.month, day.day)} if day.year == int(parts[0]) else {}
        case [4, 1 | 2, 1 | 2]:
            return {ANY_ORDER: (parts[0], int(parts[1]), int(parts[2]))}
        case [1 | 2, 1 | 2] | [1 | 2, 1 | 2, 2 | 4]:
            first, second, year = int(parts[0]), int(parts[1]), "".join(parts[2:])
            year_first = (parts[0], second, int(year)) if len(year) == 2 else None
            return {
                MONTH_FIRST: (year, first, second),
                DAY_FIRST: (year, second, first),
                YEAR_FIRST: year_first,
            }
    return {}


def _date(year: str, month: int, day: int, season: tuple[date, date] | None) -> date | None:
    """The date, or None if there is no such day. A blank year is taken from the season, if just one year fits."""
    if not year:
        if not season:
            return None
        years = range(max(season[0].year, _YEARS.start), min(season[1].year + 1, _YEARS.stop))
        days = [d for y in years if (d := _date(str(y), month, day, None)) and season[0] <= d <= season[1]]
        return days[0] if len(days) == 1 else None
    number = int(year) + (0 if len(year) != 2 else 2000 if int(year) < 69 else 1900)
    try:
        return date(number, month, day) if number in _YEARS else None
    except (ValueError, OverflowError):
        return None


def zone_offsets(zone: str) -> dict[str, float]:
    """The seconds ahead of UTC of each name that a time may carry: UTC's own, and those of one zone."""
    offsets = dict.fromkeys(["z", "utc", "gmt"], 0.0)
    for month in 1, 7:
        moment = datetime(2024, month, 1, tzinfo=zone_named(zone))
        offsets[str(moment.tzname()).lower()] = (moment.utcoffset() or timedelta(0)).total_seconds()
    return offsets


def read_times_of_day(text: pa.Array, header: str, zones: dict[str, float]) -> Parsed:
    """Read a column of times of day as two values a row: seconds since midnight, and seconds ahead of UTC or NaN.

    A zone in the header holds for times that have none of their own. `zones` is from `zone_offsets`.
    """
    named = _HEADER_ZONE.search(header)

    def parse(clock: str) -> tuple[float, float]:
        seconds, offset = parse_clock(clock, zones)
        if named and np.isnan(offset):
            offset = parse_clock("0:00 " + named[0].lower().replace(" ", ""), zones)[1]
        return seconds, offset

    seconds = _seconds_if_regular(text)
    values = np.full((2, len(text)), np.nan).T
    try:
        values[:, 1] = parse("0:00")[1]
        values[:, 0] = _seconds_if_common(text) if seconds is None else seconds
    except UnreadableError:
        pass  # The header's zone is unknown, which is a fault of each time that relies on it.
    rest = np.flatnonzero(np.isnan(values[:, 0]))
    others = parse_distinct(Cells("", text.take(rest)), parse, (np.nan, np.nan))
    values[rest] = others.values
    return Parsed(values, {int(rest[index]): fault for index, fault in others.faults.items()})


def _seconds_if_regular(times: pa.Array) -> Floats | None:
    """Seconds since midnight, straight from the bytes, if every time is spelled like 9:05:00 or every one like 9:05."""
    if not len(times):
        return None
    lengths = np.diff(bytes_of(times)[1])
    width = 8 if lengths.max() > 5 else 5
    if lengths.min() < width - 1 or lengths.max() > width:
        return None
    codes, _ = bytes_of(times if lengths.min() == width else pc.ascii_lpad(times, width, "0"))
    digits = [codes[place::width] - np.uint8(ord(lowest)) for place, lowest in enumerate("00:00:00"[:width])]
    if any(digit.max() > most for digit, most in zip(digits, (2, 9, 0, 5, 9, 0, 5, 9), strict=False)):
        return None
    hour, minute, *second = (digits[place] * 10 + digits[place + 1] for place in range(0, width, 3))
    return np.where(hour > 23, np.nan, (hour.astype(np.int64) * 60 + minute) * 60 + sum(second))


def _seconds_if_common(times: pa.Array) -> Floats:
    """Seconds since midnight of the times spelled like 9:05, 9:05:00.5 or 9:05 PM, and NaN for the rest."""
    encoded = times.dictionary_encode()
    parts = extract(encoded.dictionary, _COMMON_CLOCK)
    hour, minute, second = (
        pc.ascii_lpad(parts[name], 1, "0").cast(pa.int64()).to_numpy() for name in ("hour", "minute", "second")
    )
    on_dial = matches(parts["half"], ".")
    known = matches(parts["hour"], ".") & ~(on_dial & (hour > 12))
    hour = np.where(on_dial, hour % 12 + 12 * matches(parts["half"], "p"), hour)
    return np.asarray(np.where(known, (hour * 60 + minute) * 60 + second, np.nan)[encoded.indices.to_numpy()])


def parse_clock(text: str, zones: dict[str, float]) -> tuple[float, float]:
    """Read one time of day as seconds since midnight, and seconds ahead of UTC or NaN.

    `zones` has the offset of each zone's name.
    """
    if re.fullmatch(r"0|0?[.,]\d+|\d[.,]\d+e-(?:0?[1-9]|[1-9]\d)", text, re.ASCII):  # Excel's fraction of a day
        return round(float(text.replace(",", ".")) * DAY_S), float("nan")
    found = _CLOCK.fullmatch({"noon": "12:00"}.get(text, text))
    if not found:
        raise UnreadableError("has no readable time of day")
    hour, minute, second = (int(n or 0) for n in (found.group(1, 2, 3) if found[1] else found.group(4, 5, 6)))
    if found[7] and hour <= 12:
        hour = hour % 12 + (12 if found[7] == "p" else 0)
    seconds = hour * 3600 + minute * 60 + second
    if minute > 59 or second > 59 or seconds > DAY_S or (found[7] == "a" and hour > 12):
        raise UnreadableError("has no readable time of day")
    return seconds, _offset(*found.group(8, 9, 10, 11), zones=zones)


def _offset(*parts: str, zones: dict[str, float]) -> float:
    name, sign, hours, minutes = parts
    if (name and name not in zones) or (sign and (zones.get(name) or int(hours) > 14)):
        raise UnreadableError(
            "is in a zone that is neither the study's nor UTC", "Write its offset, as in 14:30 -08:00."
        )
    if sign:
        return int(f"{sign}1") * (int(hours) * 3600 + int(minutes or 0) * 60)
    return zones.get(name, float("nan"))


def season_of(start: date | None, end: date | None) -> Season | None:
    """The season's first and last days, widened by 14 days each way. With only one of them, it lasts a year."""
    try:
        first, last = start or (end and end - _YEAR), end or (start and start + _YEAR)
        return (first - _SLACK, last + _SLACK) if first and last else None
    except OverflowError:
        return None


@dataclass(frozen=True)
class DateOrder:
    """The order of day and month in which a column is read, with any remark on how that was decided."""

    order: str | None
    season: Season | None
    remark: Problem | None = None

    def choose(self, readings: Readings) -> date:
        """The date that a cell means, among its readings. Raises UnreadableError if it could be either of two."""
        if self.order in readings:
            return readings[self.order]
        days = {day for order, day in readings.items() if order != YEAR_FIRST}
        if len(days) == 1:
            return days.pop()
        if order := _only_in_season(readings, self.season):
            return readings[order]
        either = " or ".join(f"{day.day} {day:%B}" for day in sorted(days))
        raise UnreadableError(f"could be {either}", _CURE, "ambiguous_date")


def decide_order(
    name: str,
    header: str,
    own: list[Readings],
    sheet: list[Readings],
    setting: str | None,
    season: Season | None,
) -> DateOrder:
    """Decide the order of day and month in the column `name`.

    The evidence, strongest first, is the column's `own` dates, all the dates of the `sheet`, a format in the `header`,
    the `setting` in study.toml, and the `season`. Dates such as 24/07/25 are read year first if only that puts them all
    in the season.
    """
    if _only_year_first_fits(own, season):
        return DateOrder(YEAR_FIRST, season, _assumed(name, YEAR_FIRST))
    shown = _orders_shown(own) or _orders_shown(sheet)
    stated = _order_in_header(header) or setting
    if len(shown) == 1:
        return DateOrder(next(iter(shown)), season)
    if shown:
        (usual, most), (_, fewest) = shown.most_common()
        order = usual if most >= fewest * _CLEAR_MAJORITY else stated
        return DateOrder(order, season, _mixed(name) if _orders_shown(own) or in_doubt(own) else None)
    if stated or not in_doubt(own):
        return DateOrder(stated, season)
    fitting = {order for readings in sheet if (order := _only_in_season(readings, season))}
    if len(fitting) == 1:
        return DateOrder(order := fitting.pop(), season, _assumed(name, order))
    return DateOrder(None, season, _mixed(name) if fitting else None)


def half_converted(own: list[Readings]) -> bool:
    """Whether Excel seems to have swapped day and month where it could, and left the rest as text."""
    converted = [readings[ANY_ORDER] for readings in own if ANY_ORDER in readings]
    swappable = all(day.day <= 12 for day in converted) and any(day.day != day.month for day in converted)
    return swappable and bool(_orders_shown(own)) and not in_doubt(own)


def only_order(readings: Readings) -> str | None:
    """The only order in which a date is valid, as month first is for 7/25/2024; or else None."""
    possible = [order for order in _ORDERS if order in readings]
    return possible[0] if len(possible) == 1 else None


def _orders_shown(dates: Iterable[Readings]) -> Counter[str]:
    """How many dates can be read in one order only."""
    return Counter(filter(None, map(only_order, dates)))


def in_doubt(dates: list[Readings]) -> bool:
    """Whether any of the dates depends on the order."""
    return any(len({readings[order] for order in _ORDERS if order in readings}) == 2 for readings in dates)


def _fits(day: date | None, season: Season | None) -> bool:
    return bool(season and day and season[0] <= day <= season[1])


def _only_in_season(readings: Readings, season: Season | None) -> str | None:
    fitting = [order for order in _ORDERS if _fits(readings.get(order), season)]
    return fitting[0] if len(fitting) == 1 else None


def _only_year_first_fits(dates: list[Readings], season: Season | None) -> bool:
    short = [readings for readings in dates if ANY_ORDER not in readings]
    fits = {o: sum(_fits(readings.get(o), season) for readings in short) for o in (*_ORDERS, YEAR_FIRST)}
    return fits.pop(YEAR_FIRST) == len(short) > max(fits.values())


def _order_in_header(header: str) -> str | None:
    found = re.search(r"\b(?:(m+\W?d+)|d+\W?m+)\W?y+\b", header.lower())
    return (MONTH_FIRST if found[1] else DAY_FIRST) if found else None


def _assumed(name: str, order: str) -> Problem:
    message = f"the dates under {name} were read {order.replace('_', ' ')}, as only then are they in the season."
    return Problem("note", "date_order_assumed", message)


def _mixed(name: str) -> Problem:
    message = (
        f"some dates have the day first and some the month, so those under {name} may be misread. "
        "Write them all as 2024-07-25."
    )
    return Problem("warning", "mixed_date_order", message)
