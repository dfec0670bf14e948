"""A sheet's columns of dates and times, which are read together because they share their spelling."""

from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from telemetry.arrays import Floats, Mask
from telemetry.parsing.cells import (
    Cells,
    Fault,
    Parsed,
    UnreadableError,
    distinct,
    parse_distinct,
    plain,
    quoted,
)
from telemetry.parsing.date_order import DateOrder, Readings, Season, decide_order, half_converted, season_of
from telemetry.parsing.dates import date_readings, read_times_of_day, split_stamps, zone_offsets
from telemetry.parsing.times import DAY_S, localize, zone_named
from telemetry.problems import Problem
from telemetry.study.schema import Column
from telemetry.study.settings import Settings

_EPOCH = date(1970, 1, 1)


@dataclass(kw_only=True)
class Times(Parsed):
    """`values` are wall-clock seconds since 1970, as typed. `offsets` are NaN where no zone was typed."""

    offsets: Floats
    has_time: Mask

    def series(self, zone: str, *, naive: bool) -> tuple[pd.Series, Mask]:
        """The times in the study's zone, and which are more than a date."""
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
    """Each column comes with its cells, and with those of its time of day where that is apart."""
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
    """The faults of a part of some cells, quoting the whole cell."""
    texts = cells.text.take(pa.array(list(part.faults), pa.int64())).to_pylist()
    return {
        row: replace(fault, what=quoted(cells.name, text) + fault.what.rpartition('"')[2])
        for (row, fault), text in zip(part.faults.items(), texts, strict=True)
    }
