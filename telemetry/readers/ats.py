"""Reader of Advanced Telemetry Systems (ATS) files: R4500C, R4520C, R4500S, any other with a header, and older ones.

In the older ATSWinRec_C and "Target Data File" downloads, the number of cells tells each line's layout.
"""

import re
from itertools import groupby

import numpy as np
import pandas as pd
import pyarrow as pa

from telemetry.arrays import Integers, Mask
from telemetry.parsing.text import matches
from telemetry.problems import listing
from telemetry.readers.clocks import Clocks, clocks_from_day_of_year, clocks_of
from telemetry.readers.download import NO_CODE, NO_PULSE_RATE, Download
from telemetry.readers.text import (
    HIGHEST_CODE,
    STRONGEST_SIGNAL,
    DownloadText,
    Layout,
    Rows,
    TextLines,
    could_go_on,
    filled_widths,
    has_all_decimals,
    numbers_in,
    read_positions,
)

_MOST_TITLE_LINES = 30
_MAP_IT = "If a fish's state or position is given there, map the columns under [[layouts]] in study.toml."

_CLOCK = ("year", "day", "hour", "minute")
_POSITIONS = ({"latitude", "longitude"}, {"easting", "northing", "zone"})

# Headings in lower case, with only their letters, and without units in brackets.
_HEADINGS = {
    "year": "yr|year|yy",
    "day": "day|dy|doy|jday|julian(?:day|date)?|dayofyear",
    "hour": "hr|hour|hh",
    "minute": "mn|min|minute",
    "second": "sc|ss|secs?|seconds?",
    "date": "date|datetime|timestamp",
    "time": "time",
    "antenna": "ant|antenna",
    "frequency": "fr|freq|frequency",
    "signal": "sig|signal|sigstr|signalstrength",
    "code": "code|tagcode|tagnumber",
    "decodes": "numdets?",
    "mortality_count": "nummorts?|morts?|mortality|mortcount|mortalitycount",
    "duplicates": "dups?|dupcount|duplicates?|duplicatecount",
    "pulses": "numpls",
    "pulse_rate": "pr|pulserate|ppm",
    "matched_pulses": "nummatch",
    "latitude": "(?:gps)?(?:lat|latitude)",
    "longitude": "(?:gps)?(?:lon|long|lng|longitude)",
    "easting": "(?:utm)?easting",
    "northing": "(?:utm)?northing",
    "zone": "(?:utm)?zone",
    "fix_age": "(?:gps)?(?:fix)?age|ageoffix",
}
_HEADING = re.compile("|".join(f"(?P<{name}>{heading})" for name, heading in _HEADINGS.items()))
# A data tag's reading is known, but says nothing of where a fish is or whether it lives.
_NOT_NEEDED = ("", "dataind", "data", "datatype", "datavalue")
# Target data files put the shape of a value before its name: "DDD-Day" or "(FF)FFFF-Frequency".
_SHAPE = re.compile(r'^[\s"]*(?:\(f+\))?([a-z])\1*-')

_TITLE = r"Advanced Telemetry Systems|ATSWinRec|^\W*(?:Csv|Target) Data File:"
_FOOTER = r"This file contains\W+(\d[\d,]{0,12})\W+(?:(Aerial|Stationary)\W+)?(?:target|record)"

_TITLE_LINES = 7
_BLANK = r"^[\s,;|]*$"
_LOOKS_LIKE_DATA = r"^ *\d+ *[,;\t|] *\d|^ *\d[^,;\t|]*(?:[,;\t|] *\d[^,;\t|\n]*){3}"
_LOOKS_LIKE_HEADER = re.compile(r"(?:[^\d,;\t|]+[,;\t|]){4}")

_TAG = ("frequency", "code", "signal")
_STATIONARY = (*_CLOCK, "antenna", *_TAG, "duplicates")
_TARGET = (*_STATIONARY, "", "", "mortality_count")
_AERIAL = (*_CLOCK, "second", *_TAG, "latitude", "longitude", "fix_age")
_AERIAL_UTM = (*_CLOCK, "second", *_TAG, "easting", "northing", "zone", "fix_age")

_NATIVE_DATE = r"[1-9]\d?/[1-9]\d?/\d{4}"
_MOST_DECODES = 99_999


def read_ats(source: DownloadText) -> Download | None:
    """An ATS download, or None if the text is not one."""
    head = source.head[:_MOST_TITLE_LINES]
    titled = bool(re.search(_TITLE, "\n".join(head), re.IGNORECASE | re.MULTILINE))
    if titled and (older := _read_older(source, head)):
        return older
    header = next((line for line in head if _layout_of(line, titled)), None)
    return _read_by_headers(_AtsFile(source, header, titled)) if header else None


def _read_by_headers(file: "_AtsFile") -> Download:
    """Read an ATS file in which each line of data has the columns of the header above it."""
    tables, data = [], file.is_data()
    flight_path = np.zeros(len(data), dtype=bool)
    for layout, lines in file.lines.by_layout({1: (), **file.headers}, data):
        if not layout:
            file.source.refuse(lines.numbers, "is under no header that says what its columns are")
            continue
        cells = lines.cells(file.delimiter)
        rows = Rows.of(file.source, lines, cells, layout)
        if len(cells) > len(layout):
            widths = filled_widths(cells, len(lines))
            rows.refuse(widths > max(len(layout), np.median(widths)), "has more cells than the header")
            if np.median(widths) > len(layout):
                message = f"The columns after the first {len(layout)} have no heading, so they were not read."
                file.source.report("warning", "unknown_column", f"{message} {_MAP_IT}", int(lines.numbers[0]))
        flight_path[lines.numbers - 1] = _is_flight_path(rows)
        tables.append(_records(rows, file.last_cell(lines, layout)))
        file.name_unknown_columns(layout)
    _check_closing_counts(file, {"": data}, flight_path)
    coded = any("code" in layout for layout in file.headers.values())
    return file.source.download("ATS" if coded else "ATS uncoded", tables)


def _header_cells(line: str) -> list[str]:
    return re.split(r"[,;\t|]", line[:1000].rstrip(",;\t| \n"))


def _heading(cell: str) -> str:
    return re.sub(r"[(\[].*|[^a-z]", "", _SHAPE.sub("", cell.lower()))


def _layout_of(line: str, titled: bool) -> Layout:
    """The columns that an ATS header names, or () if the line is no such header.

    If the file has no ATS title (`titled`), only headings that are ATS's own tell it from a typed table.
    """
    if "fr" not in line.lower():
        return ()
    headings = [_heading(cell) for cell in _header_cells(line)]
    names = [found.lastgroup or "" if (found := _HEADING.fullmatch(text)) else "" for text in headings]
    layout = tuple("" if name in names[:place] else name for place, name in enumerate(names))
    has = set(layout)
    own = {"yr", "day", "hr", "mn"} <= set(headings) or {"fr", "sig"} <= set(headings)
    is_ats = titled or own or "ddd-day" in line.lower() or bool(has & {"decodes", "matched_pulses"})
    has_clock = "date" in has or (has >= set(_CLOCK) and "month" not in headings)
    # A column that is not understood may be the code, and the tags must not then pass as uncoded.
    has_tag = "frequency" in has and (bool(has & {"code", "matched_pulses", "pulse_rate"}) or "" not in has)
    no_half_position = all(has >= parts or has.isdisjoint(parts) for parts in _POSITIONS)
    return layout if is_ats and has_clock and has_tag and no_half_position else ()


class _AtsFile:
    """A file's lines, sorted into titles, headers, closing counts and data.

    `sample` is a header or a line of data, which shows the delimiter.
    """

    def __init__(self, source: DownloadText, sample: str, titled: bool) -> None:
        self.source = source
        self.lines, self.delimiter = source.unquoted(sample)
        self._wordy = ~self.lines.start_with_digit()
        # A header that is not understood has no layout, so that its rows are not read by the one above.
        self.headers = {
            number: layout
            for number, text in self.holding(r"\bfr(?:eq|\b)")
            if (layout := _layout_of(text, titled)) or _LOOKS_LIKE_HEADER.match(text)
        }

    def holding(self, pattern: str) -> TextLines:
        """The lines that match the pattern, among those that do not start with a digit."""
        return self.lines[self.lines.match(pattern, self._wordy)]

    def is_data(self) -> Mask:
        """Which lines are data, and not titles, headers, blanks or closing counts."""
        titles = self._titles()
        data = ~titles | self.lines.match(_LOOKS_LIKE_DATA, titles)
        data[-1] |= self.source.ends_mid_line and not self._wordy[-1]
        data[[number - 1 for number in self.headers]] = False
        return data & ~self.lines.match(f"{_BLANK}|{_FOOTER}", self._wordy)

    def _titles(self) -> Mask:
        """Which lines are titles: each download's first lines, down to its header if it has one."""
        titles = np.zeros(len(self.lines), dtype=bool)
        titles[: min(self.headers, default=0)] = True
        last = 0
        for number, text in self.holding(_TITLE):
            if number > last:
                first = max(number - 1, 1) if text.lower().startswith("generated by") else number
                block = range(first, first + _TITLE_LINES)
                last = next((line for line in block if line in self.headers), block[-1])
                titles[first - 1 : last] = True
        return titles

    def name_unknown_columns(self, layout: Layout) -> None:
        """Warns of the headings that were not understood, in the headers that gave this layout."""
        numbers = [number for number, found in self.headers.items() if found == layout]
        unknown = [
            f'"{cell.strip()[:40]}"'
            for number in numbers
            for cell, name in zip(_header_cells(self.lines.texts[number - 1].as_py()), layout, strict=False)
            if not name and _heading(cell) not in _NOT_NEEDED
        ]
        if unknown:
            message = f"These columns were not understood, so they were not read: {listing(unknown)}. {_MAP_IT}"
            self.source.report("warning", "unknown_column", message, numbers[0])

    def last_cell(self, lines: TextLines, layout: Layout) -> str | None:
        """The name of the column in which the last line stops.

        It is None if the line goes past all the columns that are read, and "" if it stops before the last of them.
        """
        stop = lines.texts[-1].as_py().count(self.delimiter)
        last = max(place for place, name in enumerate(layout) if name)
        if stop > last:
            return None
        return layout[stop] if stop == last else ""


def _read_older(source: DownloadText, head: list[str]) -> Download | None:
    """Read an ATSWinRec_C or "Target Data File" download, or return None if the text is neither."""
    winrec = any(re.match(r"\W*Generated By:\W*ATSWinRec_C\b", line, re.IGNORECASE) for line in head)
    target = any(re.match(r"\W*Target Data File:", line, re.IGNORECASE) for line in head)
    if not (winrec or target):
        return None
    sample = next((line for line in head if re.match(r'[ "]*\d+[ "]*[,;\t|]', line)), ",")
    file = _AtsFile(source, sample, titled=True)
    data = file.lines[file.is_data()]
    cells = data.cells(file.delimiter)
    widths = filled_widths(cells, len(data))
    layouts = _layouts_by_width(file, cells, winrec, target)
    expected = " or ".join(map(str, sorted(layouts)))
    source.refuse(data.numbers[~np.isin(widths, list(layouts))], f"should have {expected} cells")
    tables = []
    aerial, stationary, flight_path = np.zeros((3, len(file.lines)), dtype=bool)
    for width in sorted(set(layouts).intersection(np.unique(widths).tolist())):
        layout, here = layouts[width], widths == width
        lines = data[here]
        rows = Rows.of(source, lines, cells if here.all() else [column.filter(here) for column in cells], layout)
        (aerial if "latitude" in rows or "easting" in rows else stationary)[lines.numbers - 1] = True
        flight_path[lines.numbers - 1] = _is_flight_path(rows)
        stop = file.last_cell(lines, layout)
        # A line can be cut to the length of a shorter layout, so there only a closing comma vouches for it.
        tables.append(_records(rows, "" if winrec and stop else stop))
        file.name_unknown_columns(layout)
    unclosed = _check_closing_counts(file, {"aerial": aerial, "stationary": stationary}, flight_path)
    if winrec and unclosed:
        source.report_missing_end("This file contains ... targets")
    return source.download("ATSWinRec_C" if winrec else "ATS target data", tables)


def _layouts_by_width(file: _AtsFile, cells: list[pa.Array], winrec: bool, target: bool) -> dict[int, Layout]:
    """The layout that each number of cells stands for in an older file."""
    layouts: list[Layout] = [_STATIONARY, _AERIAL] if winrec else []
    if winrec and target:  # Either layout of twelve cells may follow, but only one has northings.
        northings = numbers_in(cells[9]) if len(cells) >= len(_TARGET) else np.zeros(0)
        target = not np.any((northings > 1e6) & np.isfinite(northings))
    layouts.append(_TARGET if target else _AERIAL_UTM)
    by_width = {len(layout): layout for layout in layouts}
    for layout in filter(None, file.headers.values()):
        usual = by_width.get(len(layout))
        # The usual layout explains a heading that is not understood, unless another heading contradicts it.
        if not usual or any(name and name != expected for name, expected in zip(layout, usual, strict=True)):
            by_width[len(layout)] = layout
    return by_width


def _check_closing_counts(file: _AtsFile, kinds: dict[str, Mask], flight_path: Mask) -> bool:
    """Compares each closing count with the lines above it, and says whether any targets are under none.

    `kinds` marks the lines of each kind of target. Where a layout does not tell the kinds apart, the one kind is "",
    and counts that stand together are added up.
    """
    every = np.any(list(kinds.values()), axis=0)
    rows = {kind: np.flatnonzero(lines) + 1 for kind, lines in {"": every, **kinds}.items()}
    stated = [
        (int(np.searchsorted(rows[""], line)), kind.lower() if kind.lower() in kinds else "", line, count)
        for line, text in file.holding(_FOOTER)
        for count, kind in re.findall(_FOOTER, text, re.IGNORECASE)
    ]
    titles = np.array([*file.headers, *(file.holding(_TITLE).numbers if stated else [])], dtype=np.int64)
    closed = dict.fromkeys(rows, 0)
    for (_, kind), group in groupby(sorted(stated), key=lambda footer: footer[:2]):
        lines, counts = zip(*(footer[2:] for footer in group), strict=True)
        count = sum(int(text.replace(",", "")) for text in counts)
        # Where downloads are joined, the count is of its own download, or of all since the last count.
        starts = max(closed[kind], titles[titles < lines[0]].max(initial=0)), closed[kind]
        above = [rows[kind][slice(*np.searchsorted(rows[kind], [start, lines[0]]))] for start in starts]
        targets = [np.count_nonzero(~flight_path[part - 1]) for part in above]
        # It is not documented whether rows that only log the flight path count as targets.
        if count not in {*targets, *map(len, above)}:
            message = (
                f"The file says that it contains {count:,} {f'{kind} targets'.strip()}, but it has {targets[0]:,}. "
                "Lines were lost or added: use the receiver's own download."
            )
            file.source.report("warning", "footer_count", message, lines[0])
        closed[kind] = lines[-1]
    return any((lines & ~flight_path)[max(closed[kind], closed[""]) :].any() for kind, lines in kinds.items())


def _records(rows: Rows, last_cell: str | None) -> pd.DataFrame:
    """The record table of ATS rows, less those that log the flight path, are cut off or cannot be read.

    `last_cell` is the column in which the last line stops, as `_AtsFile.last_cell` gives it.
    """
    rows.set_aside(_is_flight_path(rows), "flight path")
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
        pulse_rate=rows.pulse_rates("pulse_rate") if "pulse_rate" in rows and "code" not in rows else NO_PULSE_RATE,
        **read_positions(rows),
    )


def _is_flight_path(rows: Rows) -> Mask:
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
    return clocks_of(rows, _NATIVE_DATE)


def _frequencies_khz(rows: Rows) -> Integers:
    """The frequencies in kHz as logged: all six digits, or only the last few. A column with decimals is in MHz."""
    sample = numbers_in(rows.cells["frequency"][:1000])
    sample = sample[np.isfinite(sample)]
    if np.count_nonzero((sample % 1 > 0) & (sample > 20)) * 2 > len(sample):
        return rows.megahertz_as_khz()
    return rows.whole("frequency", 0, 999_999)


def _counts(rows: Rows) -> tuple[Integers | int, Integers | int]:
    """Each row's number of decodes, and how many of them were in mortality mode."""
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
