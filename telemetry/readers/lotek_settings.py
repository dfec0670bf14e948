"""The settings that a Lotek receiver logs above its records: scan tables, and the times of all changes."""

import re
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from telemetry.arrays import Integers
from telemetry.readers.clocks import split_stamps
from telemetry.readers.lines import Lines
from telemetry.readers.rows import Rows, plain_label
from telemetry.readers.words import HEADER

END_OF_DATA = "^End of Data"

_MHZ = r"\d{2,3}(?:\.\d+)?|\d{5,6}"
_SETTINGS = {
    "stamp": r"changed: (.*)",
    "project": r"Configuration Date/Time: ([a-z]+ \d+ \d{4}) ?(.*)",
    "site": r"Site Code: ?(\w*)",
    "table": r"CHANNEL FREQUENCY|Index En Freq",
    "row": rf"(\d{{1,4}}) (?:({_MHZ}) (enabled|disabled)|(yes|no) ({_MHZ}) )",
    "change": rf"Channel: (\d{{1,4}}) Freq: ({_MHZ}) ?MHz (enabled)?",
}
_PATTERNS = {kind: re.compile(pattern, re.IGNORECASE) for kind, pattern in _SETTINGS.items()}


@dataclass
class ScanTable:
    line: int
    site: str
    frequencies_khz: dict[int, int] = field(default_factory=dict)  # by channel, enabled or not
    enabled: set[int] = field(default_factory=set)


@dataclass
class Settings:
    """`stamp_lines`, `dates` and `times` describe every logged change, battery readings included.

    A file may hold several downloads end to end, from different receivers: each starts after one of `breaks`.
    """

    tables: list[ScanTable]
    stamp_lines: Integers
    dates: pa.Array
    times: pa.Array
    breaks: Integers
    header_lines: Integers


def read_settings(lines: Lines, sections: list[Rows]) -> Settings:
    tables: list[ScanTable] = []
    stamps: dict[int, str] = {}
    site = ""
    for number, text in lines[lines.match(f"^(?:{'|'.join(_SETTINGS.values())})")]:
        kind = next((kind for kind, pattern in _PATTERNS.items() if pattern.match(text)), "stamp")
        if not (found := _PATTERNS[kind].match(text)):
            continue
        if kind in {"stamp", "project"}:
            stamps[number] = " ".join(found.groups())
        elif kind == "site":
            site = plain_label(found[1])
        elif kind == "table":
            tables.append(ScanTable(number, "" if site == "0" else site))
            site = ""
        elif kind == "row" and tables:
            enabled = (found[3] or found[4]).lower() in {"enabled", "yes"}
            _set_channel(tables[-1], int(found[1]), found[2] or found[5], enabled)
        elif kind == "change" and tables:
            tables += _changed(tables[-1], number, found)
    dates, times = split_stamps(pa.array(list(stamps.values()), pa.string()))
    stamp_lines = np.array(list(stamps), dtype=np.int64)
    header_lines = lines.numbers[lines.match(HEADER, ~lines.start_with_digit())]
    return Settings(tables, stamp_lines, dates, times, _breaks(lines, sections, tables), header_lines)


def _set_channel(table: ScanTable, channel: int, frequency: str, enabled: bool) -> None:
    value = float(frequency)
    table.frequencies_khz[channel] = round(value * 1000 if value < 1000 else value)
    if enabled:
        table.enabled.add(channel)


def _changed(table: ScanTable, line: int, change: re.Match[str]) -> list[ScanTable]:
    """The table after a change made at the keypad, if it differs.

    A channel logged as DISABLED stays enabled: real receivers go on recording it, with no further entry.
    """
    after = replace(table, frequencies_khz=dict(table.frequencies_khz), enabled=set(table.enabled))
    _set_channel(after, int(change[1]), change[2], bool(change[3]))
    return [] if after == table else [replace(after, line=line)]


def _breaks(lines: Lines, sections: list[Rows], tables: list[ScanTable]) -> Integers:
    """The lines with which downloads end: "End of Data", or the last record before more settings."""
    records = np.sort(np.concatenate([[0], *(rows.numbers for rows in sections)]))
    before_tables = records[np.searchsorted(records, [table.line for table in tables]) - 1]
    return np.union1d(before_tables, lines.numbers[lines.match(END_OF_DATA)])
