"""Reader of Lotek SRX400, SRX600 and SRX800 text, and of SRX1200 exports.

A channel means what the scan table said when the record was logged.
Records are not in line with the settings, so only the clock joins them, and the clock can jump: to 1980 for a
moment while the GPS starts, or by years when a receiver is reset. So the log of settings is cut into runs of
steady time, and a record belongs to the run that has an entry nearest to its own time.
"""

import re
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from telemetry.arrays import Floats, Integers, Mask
from telemetry.parsing.dates import split_stamps
from telemetry.parsing.text import matches
from telemetry.parsing.times import DAY_S
from telemetry.problems import Problem
from telemetry.readers import words
from telemetry.readers.clocks import NO_CLOCK, Clocks, read_clocks, warn_if_seconds_were_lost
from telemetry.readers.download import NO_CHANNEL, NO_CODE, NO_PULSE_RATE, UNKNOWN_FREQUENCY, Download, scan_table
from telemetry.readers.text import (
    HIGHEST_CODE,
    STRONGEST_SIGNAL,
    DownloadText,
    Layout,
    Rows,
    TextLines,
    could_go_on,
    has_all_decimals,
    plain_label,
    read_positions,
)

_END_OF_DATA = "^End of Data"

_MHZ = r"\d{2,3}(?:\.\d+)?|\d{5,6}"
_SETTINGS = {
    "stamp": r"changed: (.*)",
    "project": r"Configuration Date/Time: ([a-z]+ \d+ \d{4}) ?(.*)",
    "site": r"Site (?:Code:|number:?) ?(\w*)",
    "table": r"CHANNEL FREQUENCY( STATUS)?|Index En Freq",
    "row": rf"(\d{{1,4}}) (?:({_MHZ}) (enabled|disabled)|(yes|no) ({_MHZ}) )",
    "early_row": rf"(\d{{1,4}}) ({_MHZ})(?: |MHz|$)",
    "change": rf"Channel: (\d{{1,4}}) Freq: ({_MHZ}) ?MHz (enabled)?",
}
_PATTERNS = {kind: re.compile(pattern, re.IGNORECASE) for kind, pattern in _SETTINGS.items()}

_NATIVE_DATE = r"\d\d/\d\d/\d\d|\d\d-\d\d-\d\d"
_MOST_DECODES = 999_999
_BATTERY = "battery readings and events"
# The fullest layout of each kind, for records that have lost their header.
_HEADLESS = (
    words.layout_of("Date Time Channel Tag ID Antenna Power Data Sensor Type Latitude Longitude"),
    words.layout_of("Index Date Time uSec TagID Freq Codeset Antenna Gain RSSI Type Value Latitude Longitude"),
    words.layout_of("Index Serial Date Time uSec TagID Freq Codeset Antenna Gain RSSI Type Value Latitude Longitude"),
)
_RECORD = r".* \d+ (?:AH?\d+ \d+|[\d. ]+ Lotek\d+ )"
_SIGNATURE = re.compile(
    r"SRX ?\d+.* (?:Information:|Data File Export|Data formatted as)|Environment History:|Active scan.table:"
    r"|ID (?:Only Records|\+ (?:GPS|Sensor).*):|All Detection Records$|changed: \d|CHANNEL FREQUENCY STATUS"
    r"|Code.log data:|Date Time (?:Channel Tag ID Antenna Power|CHA PWR|Channel .* Events Date Time)"
    r"|(?:.* )?(?:\[[u\xb5]Sec\]|TagID/BPM) ",
    re.IGNORECASE,
)
_TITLE = (
    rf"{_END_OF_DATA}|^(?:ID (?:Only|\+)|SRX ?\d|Environment History|changed:|NOTE:|\*+ Data Segment"
    r"|Code.log data|Receiver Project|[a-z ]+ (?:Reports?|Records):? ?$)"
)

# Smaller steps back are the GPS trimming the clock.
_STEP_BACK_S = 60
_NO_TABLE = -1
_EARLY = (
    "are older than the file's first scan table, which was used for them. Check that their channels meant "
    "the same then."
)
_DOUBTFUL = (
    "have a time that the receiver's clock showed twice, with their channel on different frequencies. This "
    "file cannot say which is right: check them against the field notes."
)


def read_lotek(source: DownloadText) -> Download | None:
    """A Lotek download, or None if the text is not one."""
    head = words.first_lines_in_words(source)
    if not (any(map(_SIGNATURE.match, head)) or words.is_headless_record(head, _RECORD)):
        return None
    lines = words.in_words(source)
    sections = _sections(source, lines)
    settings = _read_settings(lines, sections)
    # All the file's dates are read together, since any of them may show whether the month comes first.
    dates = pa.concat_arrays([*(rows.cells["date"] for rows in sections), settings.dates])
    times = pa.concat_arrays([*(rows.cells["time"] for rows in sections), settings.times])
    *clocks, settings_clocks = np.split(
        read_clocks(dates, times, source, _NATIVE_DATE),
        np.cumsum([len(rows) for rows in sections], dtype=int),
    )
    tables = [_records(rows, clock) for rows, clock in zip(sections, clocks, strict=True)]
    if sections:
        warn_if_seconds_were_lost(sections[0])
    _note_motion_levels(source, sections)
    _warn_if_counts_are_missing(source, lines, sections)
    wordy = lines[~lines.start_with_digit()]
    if wordy.match(r"^Code.log data|^Date Time Channel .* Events Date Time").any():
        model = "SRX400"
    elif any("channel" in rows for rows in sections) or wordy.match("^CHANNEL FREQ").any():
        model = "SRX600/800"
    else:
        model = "SRX1200"
    if model == "SRX600/800" and wordy.match(r"^(?:Environment History|ID (?:Only|\+))").any():
        _check_ending(source, lines, sections)
    download = source.download(f"Lotek {model}", tables)
    _look_up_channels(download, settings, settings_clocks, source.file)
    return download


def _sections(source: DownloadText, lines: TextLines) -> list[Rows]:
    """The file's records, gathered by the layout of their header."""
    wordy = ~lines.start_with_digit()
    underlined = np.append(lines.match("^[-=]{3}", wordy)[1:], False)
    titles, headers = lines.match(_TITLE, wordy) | (wordy & underlined), lines.match(words.HEADER, wordy)
    starts: dict[int, Layout] = dict.fromkeys([1, *lines.numbers[titles].tolist()], ())
    starts |= {number: words.layout_of(text) for number, text in lines[headers]}
    # An SRX400 writes "Start" and "Stop" above its header, and battery readings among its records.
    wanted = ~(titles | headers | lines.match(f"{words.FILLER}|^Start Stop ?$", wordy))
    battery = lines.match(r":\d\d (?:[ap]m )?(?:low )?batt", wanted)
    source.set_aside(np.count_nonzero(battery), _BATTERY)
    sections = []
    for layout, part in lines.by_layout(starts, wanted & ~battery):
        has = set(layout)
        if has >= {"date", "time", "code", "signal"} and has & {"channel", "frequency"}:
            sections.append(words.rows_of(source, part, layout))
            _drop_if_cut(sections[-1], layout, part)
        elif "index" not in has or has & {"microseconds", "code", "signal"}:
            sections += _headless(source, part[part.match(words.LOOKS_LIKE_RECORD)])
        else:
            source.set_aside(np.count_nonzero(part.match(words.LOOKS_LIKE_RECORD)), _BATTERY)
    return [rows for rows in sections if len(rows)]


def _headless(source: DownloadText, lines: TextLines) -> list[Rows]:
    """Read records that have lost their header, by the first of the `_HEADLESS` layouts that each fits."""
    sections = []
    for layout in _HEADLESS:
        fits = words.fitting(lines, layout)
        # Early receivers number their days, and may put the power before the code. A spreadsheet may number them too.
        numbered = lines.match(r"^\d{5} \d\d?:", fits)
        if not source.is_resaved:
            fits &= ~numbered
        elif numbered.any():
            message = (
                "These records have lost their header, and were read with the code before the power. Early receivers "
                "write the power first. Use the receiver's own download."
            )
            source.report("warning", "no_header", message, int(lines.numbers[numbered][0]))
        rows = words.rows_of(source, lines[fits], layout)
        _drop_if_cut(rows, tuple(name for name in layout if matches(rows.cells[name], ".").any()), lines)
        sections.append(rows)
        lines = lines[~fits]
    source.refuse(lines.numbers, "is not a record of a coded tag, or has lost the header that says so")
    return sections


def _drop_if_cut(rows: Rows, layout: Layout, lines: TextLines) -> None:
    """Drop an unfinished last line, unless it reaches the last column and that value cannot go on."""
    if not rows.ends_unfinished():
        return
    without_last_word = TextLines.of(lines.texts[-1].as_py().rstrip().rpartition(" ")[0].encode() + b"\n")
    if not layout[-1] and words.fitting(without_last_word, layout).all():
        return  # The line stops in a column that is not read.
    name = [name for name in layout if name][-1]
    text = rows.cells[name][-1].as_py()
    closed = rows.source.text[-2:-1] in b' \t,;"'
    if name in {"latitude", "longitude"}:
        complete = has_all_decimals(rows, name) or (closed and "." in text)
    elif name == "signal":
        complete = closed or not could_go_on(float(text), STRONGEST_SIGNAL)
    else:
        complete = bool(text) and (closed or name in {"type", "stop_time"} or text.lower() in {"active", "inactive"})
    if not complete:
        rows.drop_last_as_cut()


def _records(rows: Rows, clock: Clocks) -> pd.DataFrame:
    rows.refuse(np.isnat(clock), NO_CLOCK)
    if "antenna" in rows:  # In a line that is a word short, the number of "Antenna 1" would pass for the next column.
        rows.refuse(matches(rows.cells["antenna"], "^antenna$"), "has too few columns")
    by_frequency = "frequency" in rows
    code, pulse_rate = _codes_and_pulse_rates(rows)
    decodes = rows.whole("decodes", 0, _MOST_DECODES) if "decodes" in rows else 1
    return rows.records(
        clock=clock,
        frequency_khz=rows.megahertz_as_khz() if by_frequency else UNKNOWN_FREQUENCY,
        channel=NO_CHANNEL if by_frequency else rows.whole("channel", 0, 9999),
        code=code,
        pulse_rate=pulse_rate,
        decodes=decodes,
        antenna=rows.label("antenna"),
        signal=rows.whole("signal", 0, 999).astype(np.float64),
        mortality_decodes=_sensor_says(rows, "^(?:inactive|mortality|dead)$").astype(np.int64) * decodes,
        **read_positions(rows),
    )


def _codes_and_pulse_rates(rows: Rows) -> tuple[Integers, Integers | int]:
    """Each row's code and pulse rate. The SRX1200 puts a beeper tag's pulse rate in the column of codes."""
    if "codeset" not in rows:
        return rows.whole("code", 0, HIGHEST_CODE), NO_PULSE_RATE
    beeper = matches(rows.cells["codeset"], "beep|bpm")
    rates = np.where(beeper, rows.pulse_rates("code"), NO_PULSE_RATE)
    rows.cells["code"] = pc.if_else(pa.array(beeper), "0", rows.cells["code"])
    return np.where(beeper, NO_CODE, rows.whole("code", 0, HIGHEST_CODE)), rates


def _sensor_says(rows: Rows, pattern: str) -> Mask:
    """Which records have a motion sensor whose value fits the pattern."""
    if "type" not in rows or "value" not in rows:
        return np.zeros(len(rows), dtype=bool)
    return matches(rows.cells["type"], "motion|mort|activ") & matches(rows.cells["value"], pattern)


def _note_motion_levels(source: DownloadText, sections: list[Rows]) -> None:
    levels = [rows.numbers[_sensor_says(rows, r"^\d") & rows.kept] for rows in sections]
    if count := sum(map(len, levels)):
        message = (
            f"{count:,} of the records give a motion sensor's level as a number. The file does not say which "
            "level means inactive, so none of them counts as a mortality signal."
        )
        source.report("note", "motion_level", message, int(np.concatenate(levels).min()))


def _warn_if_counts_are_missing(source: DownloadText, lines: TextLines, sections: list[Rows]) -> None:
    """Warn if the continuous record time-out (CRTO) was on, but no column counts the decodes.

    With CRTO on, one record stands for several detections.
    """
    enabled = lines.numbers[lines.match("^(?:CRTO: ?enabled|Enable CRTO: ?yes)", ~lines.start_with_digit())]
    if len(enabled) and sections and not any("decodes" in rows for rows in sections):
        message = (
            "The receiver was in CRTO mode, in which a record stands for several detections, but no column gives "
            "their number. Each record counts as one decode, so a fish that was heard briefly may pass for noise."
        )
        source.report("warning", "crto_counts", message, int(enabled[0]))


def _check_ending(source: DownloadText, lines: TextLines, sections: list[Rows]) -> None:
    last_record = max((rows.numbers[-1] for rows in sections), default=0)
    if not lines.match(_END_OF_DATA, lines.numbers > last_record).any():
        source.report_missing_end("End of Data")


@dataclass
class _ScanTable:
    """The frequency of each of a receiver's channels, as the file lists them at `line`."""

    line: int
    site: str
    frequencies_khz: dict[int, int] = field(default_factory=dict)  # by channel, enabled or not
    enabled: set[int] = field(default_factory=set)


@dataclass
class _Settings:
    """The receiver's log of settings: its scan tables, and the times of its entries.

    `stamp_lines`, `dates` and `times` describe every logged change, battery readings included.

    A file may hold several downloads end to end, from different receivers: each starts after one of `breaks`.
    """

    tables: list[_ScanTable]
    stamp_lines: Integers
    dates: pa.Array
    times: pa.Array
    breaks: Integers
    header_lines: Integers


def _read_settings(lines: TextLines, sections: list[Rows]) -> _Settings:
    """Collect the scan tables and the time stamps from the lines that log the receiver's settings."""
    tables: list[_ScanTable] = []
    stamps: dict[int, str] = {}
    site = ""
    early_table_end = -np.inf  # Rows with no status are known only by following the table's heading.
    for number, text in lines[lines.match(f"^(?:{'|'.join(_SETTINGS.values())})")]:
        kind = next((kind for kind, pattern in _PATTERNS.items() if pattern.match(text)), "stamp")
        if not (found := _PATTERNS[kind].match(text)):
            continue
        if kind in {"stamp", "project"}:
            stamps[number] = " ".join(found.groups())
        elif kind == "site":
            site = plain_label(found[1])
        elif kind == "table":
            tables.append(_ScanTable(number, "" if site == "0" else site))
            site, early_table_end = "", -np.inf if found[1] else number + 1
        elif kind == "early_row" and number <= early_table_end + 1:
            _set_channel(tables[-1], int(found[1]), found[2], enabled=True)
            early_table_end = number + 1
        elif kind == "row" and tables:
            enabled = (found[3] or found[4]).lower() in {"enabled", "yes"}
            _set_channel(tables[-1], int(found[1]), found[2] or found[5], enabled)
        elif kind == "change" and tables:
            tables += _changed(tables[-1], number, found)
    dates, times = split_stamps(pa.array(list(stamps.values()), pa.string()))
    stamp_lines = np.array(list(stamps), dtype=np.int64)
    header_lines = lines.numbers[lines.match(words.HEADER, ~lines.start_with_digit())]
    return _Settings(tables, stamp_lines, dates, times, _breaks(lines, sections, tables), header_lines)


def _set_channel(table: _ScanTable, channel: int, frequency: str, enabled: bool) -> None:
    value = float(frequency)
    table.frequencies_khz[channel] = round(value * 1000 if value < 1000 else value)
    if enabled:
        table.enabled.add(channel)


def _changed(table: _ScanTable, line: int, change: re.Match[str]) -> list[_ScanTable]:
    """A list of the table after a change made at the keypad, or an empty list if nothing changed.

    A channel logged as DISABLED stays enabled: real receivers go on recording it, with no further entry.
    """
    after = replace(table, frequencies_khz=dict(table.frequencies_khz), enabled=set(table.enabled))
    _set_channel(after, int(change[1]), change[2], bool(change[3]))
    return [] if after == table else [replace(after, line=line)]


def _breaks(lines: TextLines, sections: list[Rows], tables: list[_ScanTable]) -> Integers:
    """The lines with which downloads end: "End of Data", or the last record before more settings."""
    records = np.sort(np.concatenate([[0], *(rows.numbers for rows in sections)]))
    before_tables = records[np.searchsorted(records, [table.line for table in tables]) - 1]
    return np.union1d(before_tables, lines.numbers[lines.match(_END_OF_DATA)])


@dataclass(frozen=True)
class _Run:
    """A stretch of the settings log in which the clock does not step back.

    `seconds` are the times of its entries. `tables` has the index of the table in force before the first entry, and
    after each.
    """

    seconds: Integers
    tables: Integers

    def table_at(self, seconds: Integers) -> Integers:
        return self.tables[np.searchsorted(self.seconds, seconds, side="right")]

    def distance_s(self, seconds: Integers) -> Floats:
        """The seconds from each time to the run's nearest entry."""
        bounds = np.concatenate([[-np.inf], self.seconds, [np.inf]])
        after = np.searchsorted(bounds, seconds)
        return np.asarray(np.minimum(bounds[after] - seconds, seconds - bounds[after - 1]))


class _Meanings:
    """A look-up of the frequency that each record's channel has in each scan table.

    A table that lacks a channel borrows its meaning from the others, if they agree on it.
    """

    def __init__(self, tables: list[_ScanTable], channels: Integers) -> None:
        known, self._which = np.unique(channels, return_inverse=True)
        listed = pd.DataFrame([table.frequencies_khz for table in tables], columns=known, dtype=float)
        agreed = listed.max().where(listed.max() == listed.min(), UNKNOWN_FREQUENCY).to_numpy()
        self._khz = np.where(listed.isna(), agreed, listed).astype(np.int64)

    def khz(self, tables: Integers) -> Integers:
        """The frequencies, given each record's table."""
        return np.asarray(self._khz[tables.clip(0), self._which])


def _look_up_channels(download: Download, settings: _Settings, stamps: Clocks, file: str) -> None:
    """Fills in the download's scans, and the frequency and site of its records."""
    records = download.records
    lines, channels = records["line"].to_numpy(), records["channel"].to_numpy()
    seconds = records["clock"].to_numpy().astype(np.int64)
    khz, sites = records["frequency_khz"].to_numpy(copy=True), np.full(len(records), "", dtype=object)
    early, doubtful = np.zeros((2, len(records)), dtype=bool)
    scans = []
    for start, end in pairwise([0, *settings.breaks, np.inf]):
        tables = [table for table in settings.tables if start < table.line <= end]
        if not tables:
            continue
        logged = (settings.stamp_lines > start) & (settings.stamp_lines <= end)
        log_s, entries = _log(tables, settings.stamp_lines[logged], stamps[logged])
        scans += _scans(tables, log_s, entries)
        here = (lines > start) & (lines <= end)
        meanings = _Meanings(tables, channels[here])
        runs = _runs(log_s, entries)
        in_force, unsure = _tables_in_force(runs, seconds[here], meanings)
        for section in _section_slices(lines[here], settings.header_lines) if unsure.any() else []:
            _settle_by_order(runs, seconds[here][section], in_force[section], unsure[section])
        doubtful[here] = unsure
        early[here], in_force = in_force == _NO_TABLE, in_force.clip(0)
        khz[here] = np.where(channels[here] == NO_CHANNEL, khz[here], meanings.khz(in_force))
        sites[here] = np.array([table.site for table in tables], dtype=object)[in_force]
    khz[doubtful] = UNKNOWN_FREQUENCY
    early &= (channels != NO_CHANNEL) & (khz != UNKNOWN_FREQUENCY)
    download.problems += _warning(_EARLY, lines[early], file) + _warning(_DOUBTFUL, lines[doubtful], file)
    download.scans = scan_table(*zip(*dict.fromkeys(scans), strict=True))
    records["frequency_khz"], records["site"] = khz, pd.array(sites, dtype="str")
    records["channel"] = np.where(khz == UNKNOWN_FREQUENCY, channels, NO_CHANNEL)


def _log(tables: list[_ScanTable], lines: Integers, stamps: Clocks) -> tuple[Integers, Integers]:
    """The times of the log's entries, and the entry that dates each table.

    That is the one above the table, or the next if that one is damaged or cut off.
    """
    timed = ~np.isnat(stamps)
    above = np.append(0, lines)[np.searchsorted(lines, [table.line for table in tables])]
    entries = np.minimum(np.searchsorted(lines[timed], above), max(timed.sum() - 1, 0))
    return stamps[timed].astype(np.int64), entries


def _scans(tables: list[_ScanTable], log_s: Integers, entries: Integers) -> list[tuple[int, int, int]]:
    if not len(log_s):
        return []
    return [
        (int(log_s[entry]), channel, table.frequencies_khz[channel])
        for table, entry in zip(tables, entries, strict=True)
        for channel in sorted(table.enabled)
    ]


def _runs(log_s: Integers, entries: Integers) -> list[_Run]:
    """Cut the settings log into runs wherever its clock steps back."""
    tables = np.searchsorted(entries, np.arange(-1, len(log_s)), side="right") - 1
    edges = [0, *(np.flatnonzero(np.diff(log_s) < -_STEP_BACK_S) + 1), len(log_s)]
    return [_Run(np.maximum.accumulate(log_s[a:b]), tables[a : b + 1]) for a, b in pairwise(edges)]


def _tables_in_force(runs: list[_Run], seconds: Integers, meanings: _Meanings) -> tuple[Integers, Mask]:
    """Each record's table, and whether a second run that passes through its time gives another frequency."""
    tables, nearest_s = np.full(len(seconds), _NO_TABLE), np.full(len(seconds), np.inf)
    for run in runs:
        distance_s = run.distance_s(seconds)
        tables = np.where(distance_s < nearest_s, run.table_at(seconds), tables)
        nearest_s = np.minimum(nearest_s, distance_s)
    # A record from before every table has a stray clock, and goes with the record above it.
    dated = np.maximum.accumulate(np.where(tables == _NO_TABLE, 0, np.arange(len(seconds))))
    tables, seconds = tables[dated], seconds[dated]
    doubtful = np.zeros(len(seconds), dtype=bool)
    for run in runs if len(runs) > 1 else []:
        passes = (seconds >= run.seconds[0]) & (run.distance_s(seconds) < DAY_S)
        doubtful |= passes & (meanings.khz(run.table_at(seconds)) != meanings.khz(tables))
    return tables, doubtful


def _section_slices(lines: Integers, header_lines: Integers) -> list[slice]:
    return [slice(a, b) for a, b in pairwise([0, *np.searchsorted(lines, header_lines), len(lines)])]


def _settle_by_order(runs: list[_Run], seconds: Integers, tables: Integers, doubtful: Mask) -> None:
    """Settle the tables of a section's doubtful records by their order, changing `tables` and `doubtful` in place.

    A section is in the order of logging. If its clock steps back as often as the log's, its stretches pair off with the
    log's runs.
    """
    steps = np.cumsum(np.diff(seconds, prepend=seconds[:1]) < -_STEP_BACK_S)
    if len(seconds) and steps[-1] == len(runs) - 1 and seconds.min() >= min(run.seconds[0] for run in runs):
        for step, run in enumerate(runs):
            settled = doubtful & (steps == step)
            tables[settled] = run.table_at(seconds[settled])
        doubtful[:] = False


def _warning(message: str, lines: Integers, file: str) -> list[Problem]:
    if not len(lines):
        return []
    return [Problem("warning", "scan_table", f"{len(lines):,} of the records {message}", file, int(lines[0]))]
