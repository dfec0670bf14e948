"""The columns of any ATS layout to records."""

import numpy as np
import pandas as pd

from telemetry.arrays import Integers, Mask
from telemetry.readers.clocks import NO_CLOCK, Clocks, clocks_from_day_of_year, read_clocks, split_stamps
from telemetry.readers.download import NO_CODE
from telemetry.readers.lines import matches
from telemetry.readers.positions import has_all_decimals, read_positions
from telemetry.readers.rows import HIGHEST_CODE, STRONGEST_SIGNAL, Rows, could_go_on, numbers_in

_NATIVE_DATE = r"[1-9]\d?/[1-9]\d?/\d{4}"
_MOST_DECODES = 99_999


def ats_records(rows: Rows, last_cell: str | None) -> pd.DataFrame:
    """`last_cell` is the column in which the last line stops, or None if it goes past all that are read."""
    rows.kept &= ~is_flight_path(rows)
    if last_cell is not None and rows.ends_unfinished() and not _is_complete(rows, last_cell):
        rows.drop_last_as_cut()
    clock = _clocks(rows)
    frequency_khz = _frequencies_khz(rows)
    code = rows.whole("code", 0, HIGHEST_CODE) if "code" in rows else NO_CODE
    signal = rows.measure("signal", 0, STRONGEST_SIGNAL)
    decodes, mortality_decodes = _counts(rows)
    return rows.records(
        clock=clock,
        frequency_khz=frequency_khz,
        code=code,
        antenna=rows.label("antenna", nothing="0"),
        signal=signal,
        decodes=decodes,
        mortality_decodes=mortality_decodes,
        **read_positions(rows),
    )


def is_flight_path(rows: Rows) -> Mask:
    """Rows that log where the aircraft was, and no tag."""
    if "latitude" not in rows and "easting" not in rows:
        return np.zeros(len(rows), dtype=bool)
    tag = [name for name in ("code", "signal") if name in rows] or ["frequency"]
    no_tag = np.all([np.isnan(numbers_in(rows.cells[name])) for name in tag], axis=0)
    # A line that stops short has no tag either, but nor does it reach the position.
    reaches_position = matches(rows.cells["latitude" if "latitude" in rows else "easting"], ".")
    return np.asarray(no_tag & reaches_position)


def _is_complete(rows: Rows, last_cell: str) -> bool:
    """Whether the value in which the last line stops could have had no more digits."""

    def last(name: str) -> float:
        return float(numbers_in(rows.cells[name][-1:])[0]) if name in rows else np.inf

    if last_cell in {"latitude", "longitude"}:
        return has_all_decimals(rows, last_cell)
    highest = {
        "signal": STRONGEST_SIGNAL,
        "matched_pulses": last("pulses"),
        "mortality_count": min(last("decodes"), max(last("duplicates"), 1)),
    }
    return bool(last_cell) and not could_go_on(last(last_cell), highest.get(last_cell, np.inf))


def _clocks(rows: Rows) -> Clocks:
    if all(name in rows for name in ("year", "day", "hour", "minute")):
        return clocks_from_day_of_year(rows)
    stamps = rows.cells["date"]
    dates, times = (stamps, rows.cells["time"]) if "time" in rows else split_stamps(stamps)
    clocks = read_clocks(dates, times, rows.source, _NATIVE_DATE)
    rows.refuse(np.isnat(clocks), NO_CLOCK)
    return clocks


def _frequencies_khz(rows: Rows) -> Integers:
    """As logged: all six digits, or only the last. A column with decimals is in MHz."""
    sample = numbers_in(rows.cells["frequency"][:1000])
    sample = sample[np.isfinite(sample)]
    if np.count_nonzero((sample % 1 > 0) & (sample > 20)) * 2 > len(sample):
        return rows.megahertz_as_khz()
    return rows.whole("frequency", 0, 999_999)


def _counts(rows: Rows) -> tuple[Integers | int, Integers | int]:
    """Decodes, and how many of them were in mortality mode."""
    counted = next((name for name in ("decodes", "matched_pulses", "duplicates") if name in rows), None)
    decodes = rows.whole(counted, 0, _MOST_DECODES) if counted else 1
    if counted == "duplicates":
        decodes = np.maximum(decodes, 1)
    if "mortality_count" not in rows:
        return decodes, 0
    mortality = rows.whole("mortality_count", 0, _MOST_DECODES)
    if counted == "decodes":
        rows.refuse(mortality > decodes, "has more decodes in mortality mode than decodes")
    return decodes, np.minimum(mortality, decodes)
