"""The spellings of one date, and of one time of day."""

import re
from datetime import date, timedelta

from telemetry.parsing.cells import UnreadableError
from telemetry.parsing.times import DAY_S

MONTH_FIRST, DAY_FIRST, YEAR_FIRST = "month_first", "day_first", "year_first"
ANY_ORDER = "any"

# Parts a cell into its date and its time of day. This pattern is RE2's, for whole columns.
STAMP = (
    r"(?is)^(?P<date>.*?)(?:(?:^|[\s,t_@]+|\s+at\s+)"
    r"(?P<clock>\d\d?[:h]\d\d.*|\d\d?\s?[ap]\.?m\b.*))?$"
)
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
    r"(?: ?([ap])\.?(?:m\.?)?(?![a-z]))? ?([a-z]*) ?(?:([-+])(\d\d?)(?::?(\d\d))?)?",
    re.ASCII,
)
_EXCEL_EPOCH = date(1899, 12, 30)
_YEARS = range(1950, 2150)


def split_unusual(text: str) -> tuple[str, str] | None:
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


def parse_clock(text: str, zones: dict[str, float]) -> tuple[float, float]:
    """Seconds since midnight, and seconds ahead of UTC or NaN. `zones` has the offset of each zone's name."""
    if re.fullmatch(r"0|0?[.,]\d+|\d[.,]\d+e-\d\d?", text, re.ASCII):  # Excel's fraction of a day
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
