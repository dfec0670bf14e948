"""Reader of Sigma Eight files: the Orion's text, and the CSV files of the Ares and the MITAS service.

Each has one row for each decode.
"""

import re

import numpy as np
import pandas as pd

from telemetry.parsing.text import matches
from telemetry.problems import listing
from telemetry.readers import words
from telemetry.readers.clocks import clocks_of, warn_if_seconds_were_lost
from telemetry.readers.download import Download
from telemetry.readers.text import (
    HIGHEST_CODE,
    DownloadText,
    Layout,
    Rows,
    TextLines,
    could_go_on,
    filled_widths,
    read_positions,
)

_MOST_TITLE_LINES = 20
_WEAKEST_DBM = -199
_STATUS = "status rows"

_ORION = ("date", "time", "site", "antenna", "frequency", "type", "code", "signal")
_ORION_WITHOUT_TYPE = tuple(name for name in _ORION if name != "type")
_ORION_RECORD = r".* \d+ \d+ \d{1,3}(?:[. ]\d+)? [a-z]+ \d+ (?:-\d+|0)$"
_RECORD_WITHOUT_TYPE = r"\S* (?:[ap]m )?\d+ \d+ \d{2,3}(?:[. ]\d+)? \d+ -\d+$"

# The headings of the CSV files, in lower case, with only their letters, and without units in brackets.
_HEADINGS = {
    "date": "date|datetime|timestamp|decodetime.*",
    "time": "time",
    "site": "rxid|receiverid",
    "frequency": "freq(?:uency)?(?:mhz)?",
    "antenna": "ant|antenna",
    "type": "protocol",
    "code": "code|codenumber|tagid",
    "signal": "power(?:dbm)?",
    "latitude": "lat|latitude",
    "longitude": "lon|long|longitude",
}
_HEADING = re.compile("|".join(f"(?P<{name}>{heading})" for name, heading in _HEADINGS.items()))
_NOT_NEEDED = re.compile("|contactid|squelch|noise(?:level)?|pulse(?:width|interval)")
_ARES = ("date", "time", "site", "frequency", "antenna", "type", "code", "signal", *[""] * 8)
_ARES_RECORD = r"\S* (?:[ap]m )?\d+ \d{2,3}(?:[. ]\d+)? \d+ [a-z]\w* \d+ -\d+(?: -?[\d.]+){8}$"


def read_sigma_eight(source: DownloadText) -> Download | None:
    """A Sigma Eight download, or None if the text is not one."""
    head = words.first_lines_in_words(source)
    return _read_csv(source, head) or _read_orion(source, head)


def _read_orion(source: DownloadText, head: list[str]) -> Download | None:
    """Read an Orion download, with or without its header, or return None if the text is not one."""
    header = next((line for line in head[:_MOST_TITLE_LINES] if _is_orion_header(line)), None)
    starts_without_type = words.is_headless_record(head, _RECORD_WITHOUT_TYPE)
    if not (header or starts_without_type or words.is_headless_record(head, _ORION_RECORD)):
        return None
    if header and "type" not in words.layout_of(header) and not any(re.search(r"(^| )-\d", line) for line in head):
        return None  # A person might type these headings too, but not powers in dBm.
    lines = words.in_words(source)
    wordy = ~lines.start_with_digit()
    wanted = ~lines.match(words.FILLER, among=wordy)
    headers = {n: words.layout_of(text) for n, text in lines[lines.match("power", wordy)] if _is_orion_header(text)}
    wanted[[number - 1 for number in headers]] = False
    if headers:  # Anything above the first header that is not a record is a title.
        above = lines.numbers < min(headers)
        wanted &= ~above | lines.match(words.LOOKS_LIKE_RECORD, among=above)
    if any(word in source.text for word in (b"STATUS", b"Status", b"status")):
        status = lines.match(r"(?:^| )status(?: |$)", wanted) & lines.match(r":\d\d|^\d{5} ", wanted)
        source.set_aside(np.count_nonzero(status), _STATUS)
        wanted &= ~status
    parts = lines.by_layout({1: _ORION_WITHOUT_TYPE if starts_without_type else _ORION} | headers, wanted)
    return source.download("Orion", [_orion_records(_orion_rows(source, part, layout)) for layout, part in parts])


def _is_orion_header(line: str) -> bool:
    if "power" not in line.lower():
        return False
    layout = words.layout_of(line)
    return set(layout) >= set(_ORION) or sorted(layout) == sorted(_ORION_WITHOUT_TYPE)


def _orion_rows(source: DownloadText, lines: TextLines, layout: Layout) -> Rows:
    """An Orion's lines as named columns.

    They are split at spaces if each value is one word, since that is ten times quicker than matching a pattern.
    """
    if layout in (_ORION, _ORION_WITHOUT_TYPE) and len(lines.texts[0].as_py().split()) == len(layout):
        cells = lines.cells(" ")
        if len(cells) >= len(layout) and not filled_widths(cells[len(layout) :], len(lines)).any():
            return Rows(source, lines.numbers, dict(zip(layout, cells, strict=False)))
    return words.rows_of(source, lines, layout)


def _orion_records(rows: Rows) -> pd.DataFrame:
    columns = _columns(rows)
    power_dbm = rows.whole("signal", _WEAKEST_DBM, 0)
    if len(rows) and rows.kept[-1] and _may_be_cut(rows, power_dbm[-1]):
        rows.drop_last_as_cut()
    return rows.records(signal=power_dbm.astype(np.float64), **columns)


def _columns(rows: Rows, heading: str = "") -> dict[str, object]:
    """The columns of the record table, except the signal. `heading` is that of a time column that states its zone."""
    clock = clocks_of(rows, heading=heading)
    warn_if_seconds_were_lost(rows)
    return {
        "clock": clock,
        "frequency_khz": rows.megahertz_as_khz(),
        "code": rows.whole("code", 0, HIGHEST_CODE),
        "antenna": rows.label("antenna"),
        "site": rows.label("site"),
        **read_positions(rows),
    }


def _may_be_cut(rows: Rows, power_dbm: int) -> bool:
    """Whether the last line, whose power is `power_dbm`, may have lost its end."""
    if rows.ends_unfinished() and list(rows.cells)[-1] != "signal":
        return True
    # No tag is heard at -8 or -10 dBm, so that is a cut even if an editor has since ended the line.
    return could_go_on(power_dbm, -_WEAKEST_DBM) and (
        rows.ends_unfinished() or (power_dbm > -15 and rows.numbers[-1] == len(rows.source.lines))
    )


def _read_csv(source: DownloadText, head: list[str]) -> Download | None:
    """Read an Ares or MITAS file, or return None if the text is neither."""
    sample = next((line for line in source.head[:_MOST_TITLE_LINES] if _csv_layout(line)), None)
    headless = words.is_headless_record(head, _ARES_RECORD)
    if headless and not sample:
        sample = max(source.head[:3], key=len)
    if not sample:
        return None
    lines, delimiter = source.unquoted(sample)
    wordy = ~lines.start_with_digit()
    headers = {number: text for number, text in lines[lines.match("power", wordy)] if _csv_layout(text)}
    wanted = ~lines.match(r"^[\s,;|]*$", wordy)
    wanted[[number - 1 for number in headers]] = False
    above = lines.numbers < min(headers, default=0)
    wanted &= ~above | lines.match(r"\d:\d\d.*-\d", above)
    tables = []
    # Each header has its own columns and, from MITAS, its own zone.
    for header, part in lines.by_layout({1: ""} | headers, wanted):
        if header or headless:
            tables.append(_csv_records(source, part, delimiter, header))
        else:
            source.refuse(part.numbers, "is under no header that says what its columns are")
    _name_unknown_columns(source, headers)
    return source.download("MITAS" if any(map(_zone_heading, headers.values())) else "Ares", tables)


def _header_cells(line: str) -> list[str]:
    return [cell.strip(' "') for cell in re.split(r"[,;\t|]", line[:2000].rstrip(",;\t| \n"))]


def _heading(cell: str) -> str:
    return re.sub(r"[(\[].*|[^a-z]", "", cell.lower())


def _csv_layout(line: str) -> Layout:
    """The columns that an Ares or MITAS header names; none if the line is no such header."""
    if "power" not in line.lower():
        return ()
    headings = [_heading(cell) for cell in _header_cells(line)]
    names = [found.lastgroup or "" if (found := _HEADING.fullmatch(text)) else "" for text in headings]
    layout = tuple("" if name in names[:place] else name for place, name in enumerate(names))
    # Only headings that are Sigma Eight's own tell the file from a typed table.
    own = _zone_heading(line) or "squelch" in headings or {"site", "type"} <= set(layout)
    return layout if own and set(layout) >= {"date", "frequency", "code", "signal"} else ()


def _zone_heading(header: str) -> str:
    """The heading of a MITAS export's times, such as "decodeTimeUTC-05:00", with its zone set apart."""
    cell = next((cell for cell in _header_cells(header) if _heading(cell).startswith("decodetime")), "")
    return re.sub("(?i)time", "time ", cell, count=1)


def _csv_records(source: DownloadText, lines: TextLines, delimiter: str, header: str) -> pd.DataFrame:
    """The record table of the lines under one header. With no header, they have the Ares's columns."""
    layout = _csv_layout(header) or _ARES
    heading = _zone_heading(header)
    cells = lines.cells(delimiter)
    rows = Rows.of(source, lines, cells, layout)
    if "type" in rows:
        rows.set_aside(matches(rows.cells["type"], r"^\s*status\s*$"), _STATUS)
    if len(cells) > len(layout):
        rows.refuse(filled_widths(cells, len(lines)) > len(layout), "has more cells than the header")
    columns = _columns(rows, heading)
    power_dbm = rows.measure("signal", _WEAKEST_DBM, 0)
    rows.refuse(np.isnan(power_dbm), "has no power")
    last_read = max(place for place, name in enumerate(layout) if name)
    if rows.ends_unfinished():
        stop = lines.texts[-1].as_py().count(delimiter)
        has_whole_power = (
            stop == last_read and layout[stop] == "signal" and not could_go_on(power_dbm[-1], -_WEAKEST_DBM)
        )
        if stop <= last_read and not has_whole_power:
            rows.drop_last_as_cut()
    return rows.records(signal=power_dbm, **columns)


def _name_unknown_columns(source: DownloadText, headers: dict[int, str]) -> None:
    unknown = [
        f'"{cell[:40]}"'
        for header in dict.fromkeys(headers.values())
        for cell, name in zip(_header_cells(header), _csv_layout(header), strict=True)
        if not name and not _NOT_NEEDED.fullmatch(_heading(cell))
    ]
    if unknown:
        message = f"These columns were not understood, so they were not read: {listing(unknown)}."
        source.report("note", "column_not_read", message, min(headers))
