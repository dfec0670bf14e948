"""Whether 7/8/2024 is in July or in August."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, timedelta

from telemetry.parsing.cells import UnreadableError
from telemetry.parsing.dates import ANY_ORDER, DAY_FIRST, MONTH_FIRST, YEAR_FIRST
from telemetry.problems import Problem

Readings = dict[str, date]
Season = tuple[date, date]

_SLACK = timedelta(days=14)
_YEAR = timedelta(days=365)
_ORDERS = (MONTH_FIRST, DAY_FIRST)
_CLEAR_MAJORITY = 5
_CURE = 'Write dates as 2024-07-25, or set date_order = "month_first" or "day_first" in study.toml.'


def season_of(start: date | None, end: date | None) -> Season | None:
    """The season with some slack. One with only a start or an end is taken to last a year."""
    try:
        first, last = start or (end and end - _YEAR), end or (start and start + _YEAR)
        return (first - _SLACK, last + _SLACK) if first and last else None
    except OverflowError:
        return None


@dataclass(frozen=True)
class DateOrder:
    order: str | None
    season: Season | None
    remark: Problem | None = None

    def choose(self, readings: Readings) -> date:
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
    """By the column's values, the sheet's other dates, the header, the setting and the season, in turn."""
    if _only_year_first_fits(own, season):
        return DateOrder(YEAR_FIRST, season, _assumed(name, YEAR_FIRST))
    shown = orders_shown(own) or orders_shown(sheet)
    stated = _order_in_header(header) or setting
    if len(shown) == 1:
        return DateOrder(next(iter(shown)), season)
    if shown:
        (usual, most), (_, fewest) = shown.most_common()
        order = usual if most >= fewest * _CLEAR_MAJORITY else stated
        return DateOrder(order, season, _mixed(name) if orders_shown(own) or in_doubt(own) else None)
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
    return swappable and bool(orders_shown(own)) and not in_doubt(own)


def only_order(readings: Readings) -> str | None:
    """The order that a date shows by being no date in the other, as 7/25/2024 does."""
    possible = [order for order in _ORDERS if order in readings]
    return possible[0] if len(possible) == 1 else None


def orders_shown(dates: Iterable[Readings]) -> Counter[str]:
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
