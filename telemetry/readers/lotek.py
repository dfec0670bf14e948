"""Lotek SRX600 and SRX800 text, and SRX1200 exports."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from telemetry.arrays import Integers, Mask
from telemetry.readers import words
from telemetry.readers.clocks import NO_CLOCK, Clocks, read_clocks, warn_if_seconds_were_lost
from telemetry.readers.download import NO_CHANNEL, NO_CODE, UNKNOWN_FREQUENCY, Download
from telemetry.readers.lines import Lines, matches
from telemetry.readers.lotek_channels import look_up_channels
from telemetry.readers.lotek_settings import END_OF_DATA, read_settings
from telemetry.readers.positions import has_all_decimals, read_positions
from telemetry.readers.rows import HIGHEST_CODE, STRONGEST_SIGNAL, Rows, could_go_on
from telemetry.readers.source import Source

_NATIVE_DATE = r"\d\d/\d\d/\d\d"
# The fullest layout of each kind, for records that have lost their header.
_HEADLESS = (
    words.layout_of("Date Time Channel Tag ID Antenna Power Data Sensor Type Latitude Longitude"),
    words.layout_of("Index Date Time uSec TagID Freq Codeset Antenna Gain RSSI Type Value Latitude Longitude"),
)
_RECORD = r".* \d+ (?:AH?\d+ \d+|[\d. ]+ Lotek\d+ )"
_SIGNATURE = re.compile(
    r"SRX ?\d+.* (?:Information:|Data File Export|Data formatted as)|Environment History:|Active scan.table:"
    r"|ID (?:Only Records|\+ (?:GPS|Sensor).*):|All Detection Records$|changed: \d|CHANNEL FREQUENCY STATUS"
    r"|Date Time Channel Tag ID Antenna Power|(?:.* )?(?:\[[u\xb5]Sec\]|TagID/BPM) ",
    re.IGNORECASE,
)
_TITLE = (
    rf"{END_OF_DATA}|^(?:ID (?:Only|\+)|SRX ?\d|Environment History|changed:|NOTE:|\*+ Data Segment"
    r"|Receiver Project|[a-z ]+ (?:Reports?|Records):? ?$)"
)


def read_lotek(source: Source) -> Download | None:
    head = words.first_lines_in_words(source)
    if not (any(map(_SIGNATURE.match, head)) or words.is_headless_record(head, _RECORD)):
        return None
    lines = words.in_words(source)
    sections = _sections(source, lines)
    settings = read_settings(lines, sections)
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
    has_channels = any("channel" in rows for rows in sections) or lines.match("^CHANNEL FREQ").any()
    if has_channels and lines.match(r"^(?:Environment History|ID (?:Only|\+))").any():
        _check_ending(source, lines, sections)
    download = source.download("Lotek SRX600/800" if has_channels else "Lotek SRX1200", tables)
    look_up_channels(download, settings, settings_clocks, source.file)
    return download


def _sections(source: Source, lines: Lines) -> list[Rows]:
    """The file's records, gathered by the layout of their header."""
    wordy = ~lines.start_with_digit()
    underlined = np.append(lines.match("^[-=]{3}", wordy)[1:], False)
    titles, headers = lines.match(_TITLE, wordy) | (wordy & underlined), lines.match(words.HEADER, wordy)
    starts: dict[int, words.Layout] = dict.fromkeys([1, *lines.numbers[titles].tolist()], ())
    starts |= {number: words.layout_of(text) for number, text in lines[headers]}
    sections = []
    for layout, part in lines.by_layout(starts, ~(titles | headers | lines.match(words.FILLER, wordy))):
        has = set(layout)
        if has >= {"date", "time", "code", "signal"} and has & {"channel", "frequency"}:
            sections.append(words.rows_of(source, part, layout))
            _drop_if_cut(sections[-1], layout)
        elif "index" not in has or has & {"microseconds", "code", "signal"}:  # Not a battery or event log.
            sections += _headless(source, part[part.match(words.LOOKS_LIKE_RECORD)])
    return [rows for rows in sections if len(rows)]


def _headless(source: Source, lines: Lines) -> list[Rows]:
    sections = []
    for layout in _HEADLESS:
        fits = words.fitting(lines, layout)
        rows = words.rows_of(source, lines[fits], layout)
        _drop_if_cut(rows, tuple(name for name in layout if matches(rows.cells[name], ".").any()))
        sections.append(rows)
        lines = lines[~fits]
    source.refuse(lines.numbers, "is not a record of a coded tag, or has lost the header that says so")
    return sections


def _drop_if_cut(rows: Rows, layout: words.Layout) -> None:
    """An unfinished last line is kept only if it reaches the last column, and that value cannot go on."""
    if not rows.ends_unfinished():
        return
    name = [name for name in layout if name][-1]
    text = rows.cells[name][-1].as_py()
    closed = rows.source.text[-2:-1] in b' \t,;"'
    if name in {"latitude", "longitude"}:
        complete = has_all_decimals(rows, name) or (closed and "." in text)
    elif name == "signal":
        complete = closed or not could_go_on(float(text), STRONGEST_SIGNAL)
    else:
        complete = bool(text) and (closed or name == "type" or text.lower() in {"active", "inactive"})
    if not complete:
        rows.drop_last_as_cut()


def _records(rows: Rows, clock: Clocks) -> pd.DataFrame:
    rows.refuse(np.isnat(clock), NO_CLOCK)
    by_frequency = "frequency" in rows
    return rows.records(
        clock=clock,
        frequency_khz=rows.megahertz_as_khz() if by_frequency else UNKNOWN_FREQUENCY,
        channel=NO_CHANNEL if by_frequency else rows.whole("channel", 0, 9999),
        code=_codes(rows),
        antenna=rows.label("antenna"),
        signal=rows.whole("signal", 0, 999).astype(np.float64),
        mortality_decodes=_sensor_says(rows, "^(?:inactive|mortality|dead)$").astype(np.int64),
        **read_positions(rows),
    )


def _codes(rows: Rows) -> Integers:
    """The SRX1200 puts a beeper tag's pulse rate where a coded tag has its code."""
    if "codeset" not in rows:
        return rows.whole("code", 0, HIGHEST_CODE)
    beeper = matches(rows.cells["codeset"], "beep|bpm")
    rows.cells["code"] = pc.if_else(pa.array(beeper), "0", rows.cells["code"])
    return np.where(beeper, NO_CODE, rows.whole("code", 0, HIGHEST_CODE))


def _sensor_says(rows: Rows, pattern: str) -> Mask:
    """Which records have a motion sensor whose value fits the pattern."""
    if "type" not in rows or "value" not in rows:
        return np.zeros(len(rows), dtype=bool)
    return matches(rows.cells["type"], "motion|mort|activ") & matches(rows.cells["value"], pattern)


def _note_motion_levels(source: Source, sections: list[Rows]) -> None:
    levels = [rows.numbers[_sensor_says(rows, r"^\d") & rows.kept] for rows in sections]
    if count := sum(map(len, levels)):
        message = (
            f"{count:,} of the records give a motion sensor's level as a number. The file does not say which "
            "level means inactive, so none of them counts as a mortality signal."
        )
        source.report("note", "motion_level", message, int(np.concatenate(levels).min()))


def _check_ending(source: Source, lines: Lines, sections: list[Rows]) -> None:
    last_record = max((rows.numbers[-1] for rows in sections), default=0)
    if not lines.match(END_OF_DATA, lines.numbers > last_record).any():
        source.report_missing_end("End of Data")
