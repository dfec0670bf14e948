"""Parsing of each column of a sheet as its type.

Dates and times are read together, since they share their spelling.
"""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from telemetry.arrays import Floats, Mask
from telemetry.parsing.cells import (
    NOTHING,
    Cells,
    Fault,
    Parsed,
    UnreadableError,
    distinct,
    parse_distinct,
    plain,
    quoted,
)
from telemetry.parsing.coordinates import merge_coordinates, read_coordinates, read_degrees, read_zones
from telemetry.parsing.dates import (
    DateOrder,
    Readings,
    Season,
    date_readings,
    decide_order,
    half_converted,
    read_times_of_day,
    season_of,
    split_stamps,
    zone_offsets,
)
from telemetry.parsing.names import key
from telemetry.parsing.numbers import (
    Quantity,
    decimal_marks,
    read_codes,
    read_durations,
    read_frequencies,
    read_numbers,
)
from telemetry.parsing.times import DAY_S, localize, zone_named
from telemetry.problems import Problem
from telemetry.study.headers import CLOCK
from telemetry.study.schema import OTHER_COORDINATES, Column, Schema
from telemetry.study.settings import Settings

_EPOCH = date(1970, 1, 1)

UNKNOWN_CODE = "unknown_code"

_EXAMPLES = {"time": "2024-07-25 or 2024-07-25 14:30", "duration": '"-8 hours", "30 days" or 1:30'}
_TEXT_TYPES = ("text", "id", "label", "choice", "list")
_NUMBER_TYPES = ("number", "integer", "degrees", "frequency")
_MONTH = "(?:Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)"
_SPOILED_ID = re.compile(rf"\d[.,]\d+[Ee]\+\d\d|\d\d?-{_MONTH}|{_MONTH}-\d\d|20\d\d-[01]\d-[0-3]\d")


@dataclass(kw_only=True)
class Times(Parsed):
    """A parsed column of dates or times.

    `values` are wall-clock seconds since 1970, as typed. `offsets` are seconds ahead of UTC, and NaN where no zone
    was typed.
    """

    offsets: Floats
    has_time: Mask

    def series(self, zone: str, *, naive: bool) -> tuple[pd.Series, Mask]:
        """The times in the study's zone, or with no zone if `naive`, and which rows have a time of day.

        If every time is midnight, the column is taken to hold only dates.
        """
        times = localize(_stamps(np.where(np.isnan(self.offsets), self.values, np.nan)), zone)
        local = _stamps(self.values)
        if (zoned := ~np.isnan(self.offsets)).any():
            instants = _stamps(self.values - self.offsets).dt.tz_localize("UTC").dt.tz_convert(zone_named(zone))
            times, local = times.mask(zoned, instants), local.mask(zoned, instants.dt.tz_localize(None))
        has_time = self.has_time & self.filled
        all_midnight = not (local.to_numpy().view(np.int64)[has_time] % DAY_S).any()
        return (local if naive else times.dt.as_unit("s")), has_time & (not all_midnight)


def _stamps(seconds: Floats) -> pd.Series:
    stamps = np.nan_to_num(seconds).astype(np.int64).astype("datetime64[s]")
    stamps[np.isnan(seconds)] = np.datetime64("NaT", "s")
    return pd.Series(stamps)


def read_times(
    columns: list[tuple[Column, Cells, Cells | None]], settings: Settings | None, *, workbook: bool
) -> tuple[dict[str, Parsed], list[Problem]]:
    """Read the columns of dates. Each comes with its cells, and with those of its time of day where that is apart."""
    zones = zone_offsets(settings.timezone if settings else "UTC")
    season = season_of(settings.start, settings.end) if settings else None
    seasons = {column.name: season if column.in_season else None for column, _, _ in columns}
    parts = {column.name: _dates_and_clocks(cells, clock) for column, cells, clock in columns}
    readings = {name: _readings(dates, seasons[name]) for name, (dates, _, _) in parts.items()}
    sheet = [each for found in readings.values() for each in found]
    parsed: dict[str, Parsed] = {}
    problems = []
    for column, cells, clock in columns:
        name, setting = column.name, settings.date_order if settings else None
        order = decide_order(name, cells.header, readings[name], sheet, setting, seasons[name])
        parsed[name] = times = _times(cells, clock, parts[name], order, zones)
        if settings is None:
            # With no study there is no zone to convert to, and UTC would move an evening to the next day.
            times.offsets = np.full(len(times.values), np.nan)
        problems += [order.remark] if order.remark else []
        if workbook and half_converted(readings[name]):
            message = (
                f"under {name}, days up to the 12th are Excel dates and later days are text, so Excel may "
                "have swapped day and month in the former. Check them, and type them as 2024-07-25."
            )
            problems.append(Problem("warning", "mixed_date_order", message))
    return parsed, problems


def _dates_and_clocks(cells: Cells, clock: Cells | None) -> tuple[pa.Array, pa.Array, pa.Array | None]:
    """The date and time of day in each cell, and the time of day in the cell beside it."""
    dates, clocks = split_stamps(cells.text)
    if clock is None:
        return dates, clocks, None
    other_dates, other_clocks = split_stamps(clock.text)
    stamped = pc.not_equal(other_clocks, "")
    # A full stamp under "time" has its own date, unless that is the day zero of Excel or Access.
    dated = pc.invert(pc.match_substring_regex(other_dates, "^$|1899|1900|1904|^1?2/3[01]/99$"))
    dates = pc.if_else(pc.and_(stamped, dated), other_dates, dates)
    return dates, clocks, pc.if_else(stamped, other_clocks, clock.text)


def _readings(dates: pa.Array, season: Season | None) -> list[Readings]:
    found = []
    for text in distinct(dates)[0]:
        with suppress(UnreadableError):
            found.append(date_readings(plain(text), season))
    return found


def _times(
    cells: Cells,
    clock: Cells | None,
    parts: tuple[pa.Array, pa.Array, pa.Array | None],
    order: DateOrder,
    zones: dict[str, float],
) -> Times:
    """Parse one column of dates, with its times of day. `parts` is from `_dates_and_clocks`."""

    def day(text: str) -> int:
        return (order.choose(date_readings(text, order.season)) - _EPOCH).days

    days = parse_distinct(Cells("", parts[0]), day)
    own = read_times_of_day(parts[1], cells.header, zones)
    seconds, offsets = own.values.T
    faults = _requoted(own, cells) | _requoted(days, cells)
    clash = np.zeros(len(seconds), dtype=bool)
    if clock and parts[2] is not None:
        apart = read_times_of_day(parts[2], f"{clock.header} {cells.header}", zones)
        faults = _requoted(apart, clock) | faults
        clash = (seconds > 0) & (np.abs(seconds - apart.values[:, 0]) >= 60)
        seconds, offsets = np.where(((seconds > 0) | ~apart.filled[:, 0])[:, None], own.values, apart.values).T
    times = Times(
        days.values * DAY_S + np.nan_to_num(seconds),
        faults,
        offsets=offsets,
        has_time=~np.isnan(seconds),
    )
    times.values[list(faults)] = np.nan
    fault = partial(_fault, cells)
    times.reject(clash, partial(fault, f'has another time of day than "{clock.header if clock else ""}"'))
    times.reject(own.filled[:, 0] & ~days.filled, partial(fault, "has no date"))
    return times


def _fault(cells: Cells, reason: str, row: int) -> Fault:
    return Fault(f"{quoted(cells.name, cells.text[row].as_py())} {reason}")


def _requoted(part: Parsed, cells: Cells) -> dict[int, Fault]:
    """The faults found in the date or the time of some cells, reworded to quote the whole cell."""
    texts = cells.text.take(pa.array(list(part.faults), pa.int64())).to_pylist()
    return {
        row: replace(fault, what=quoted(cells.name, text) + fault.what.rpartition('"')[2])
        for (row, fault), text in zip(part.faults.items(), texts, strict=True)
    }


def read_columns(
    schema: Schema, found: dict[str, Cells], length: int, separator: str, settings: Settings | None
) -> tuple[dict[str, Parsed], list[Problem]]:
    """Parse every column of the schema, and return the columns and any problems about whole columns.

    A column that is not in `found` is `length` blanks. `separator` is the file's, or "" for a workbook.
    """
    given = [column for name, column in schema.fields.items() if name in found]
    times = [(c, found[c.name], found.get(c.name + CLOCK)) for c in given if c.type == "time"]
    parsed, problems = read_times(times, settings, workbook=not separator)
    marks = cache(lambda: decimal_marks([found[c.name].text for c in given if c.type in _NUMBER_TYPES]))
    codes = None
    for column in given:
        cells = found[column.name]
        if column.type in ("number", "integer"):
            quantity = Quantity(column.type == "integer", column.unit, column.minimum, column.maximum)
            parsed[column.name] = read_numbers(cells, quantity, marks, separator)
        elif column.type == "frequency":
            parsed[column.name], codes = read_frequencies(cells)
        elif column.type != "time":
            parsed[column.name] = _read(column, cells)
        if column.type == "id":
            problems += _spoiled_ids(cells)
    for name, column in schema.fields.items():
        if name not in parsed and name not in OTHER_COORDINATES:
            blank = np.full(length, None if column.type in _TEXT_TYPES else np.nan)
            parsed[name] = Parsed(blank)
            if column.type == "time":
                parsed[name] = Times(blank, offsets=blank, has_time=np.zeros(length, dtype=bool))
    if codes and "code" in parsed:
        _merge_codes(parsed["code"], codes)
    if "coordinates" in schema.fields:
        merge_coordinates(parsed)
    return parsed, problems


def _read(column: Column, cells: Cells) -> Parsed:
    if column.type in ("choice", "yes/no"):
        return _read_choices(column, cells)
    return {
        "text": read_text,
        "id": _read_ids,
        "label": _read_labels,
        "list": read_text,
        "code": read_codes,
        "duration": read_durations,
        "degrees": read_degrees,
        "coordinates": read_coordinates,
        "zone": read_zones,
    }[column.type](cells)


def read_text(cells: Cells) -> Parsed:
    texts, which = distinct(cells.text)
    return Parsed(np.array([None if plain(text) in NOTHING else text for text in texts], dtype=object)[which])


def _read_ids(cells: Cells) -> Parsed:
    """Read IDs as text, turning 1,3 back into 1.3. Excel saves that age so where the decimal mark is a comma."""
    return read_text(replace(cells, text=pc.replace_substring_regex(cells.text, r"^(\d+),(\d\d?)$", r"\1.\2")))


def _read_labels(cells: Cells) -> Parsed:
    """Read labels as text, turning 1.0 into 1, since they must match a receiver's or a folder's own."""
    return read_text(replace(cells, text=pc.replace_substring_regex(cells.text, r"^(\d+)[.,]0$", r"\1")))


def _spoiled_ids(cells: Cells) -> list[Problem]:
    """Warn if an ID looks as if Excel turned it into a date or rounded it."""
    spoiled = next(filter(_SPOILED_ID.fullmatch, distinct(cells.text)[0]), None)
    if not spoiled:
        return []
    message = (
        f"{quoted(cells.name, spoiled)} looks as if Excel turned it into a date or rounded it. If so, format "
        "the column as Text and type such values again."
    )
    return [Problem("warning", "changed_by_excel", message)]


def _read_choices(column: Column, cells: Cells) -> Parsed:
    yes_no, known = column.type == "yes/no", column.words

    def parse(text: str) -> Any:
        # "F?" is a doubt, not an answer.
        if key(text) not in known or "?" in text:
            raise UnreadableError("is neither yes nor no" if yes_no else "is not a known word", kind=UNKNOWN_CODE)
        return float(known[key(text)] == "yes") if yes_no else known[key(text)] or None

    return parse_distinct(cells, parse, np.nan if yes_no else None)


def _merge_codes(codes: Parsed, beside_frequency: Parsed) -> None:
    """Fill blank codes from those typed beside the frequency, in place, and reject rows where the two differ."""
    typed, beside = codes.values.copy(), beside_frequency.values
    blank = ~codes.filled
    blank[list(codes.faults)] = False
    codes.values[blank] = beside[blank]
    codes.reject(
        np.abs(typed - beside) > 0,
        lambda row: Fault(
            f"code is {typed[row]:.0f}, but {beside[row]:.0f} beside the frequency", "Correct one of them."
        ),
    )


def cure_for(column: Column) -> str:
    """The usual advice for a bad value in this column."""
    if column.type == "choice":
        return f"Write one of: {', '.join(filter(None, column.choices))}."
    if column.type == "yes/no":
        return "Write yes or no."
    example = column.example or _EXAMPLES.get(column.type)
    return f"Write it like {example}." if example else "Fill it in."


def output_name(column: Column) -> str:
    return f"{column.name}_khz" if column.type == "frequency" else column.name


def output_columns(column: Column, parsed: Parsed, zone: str) -> dict[str, Any]:
    """The column in the type that `Sheet.rows` gives it. A column of times comes with `<name>_has_time`."""
    name, values = output_name(column), parsed.values
    if isinstance(parsed, Times):
        times, has_time = parsed.series(zone, naive=column.naive)
        return {name: times.array, f"{name}_has_time": has_time}
    blank = ~parsed.filled
    if column.type == "list":
        return {name: pd.Series([_items(text or "") for text in values], dtype=object)}
    if column.type in _TEXT_TYPES:
        return {name: pd.array(np.where(blank, "", values), dtype="str")}
    if column.type in ("number", "degrees"):
        return {name: values}
    whole = np.nan_to_num(values).astype(np.int64)
    if column.type == "duration":
        return {name: np.where(blank, np.timedelta64("NaT", "s"), whole.astype("timedelta64[s]"))}
    if column.type == "yes/no":
        return {name: pd.arrays.BooleanArray(whole == 1, blank)}
    return {name: pd.arrays.IntegerArray(whole, blank)}


def _items(text: str) -> tuple[str, ...]:
    # With semicolons between them, the items may have commas of their own.
    items = re.split(r"[;|\n]" if re.search(r"[;|]", text) else r"[,\n]", text)
    return tuple(item.strip() for item in items if item.strip())
