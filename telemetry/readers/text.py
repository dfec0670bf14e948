"""A download while it is being read: its lines as checked columns, and the account of those that gave no record.

The lines are held as one Arrow column, so that they are searched and split without a loop.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import SupportsInt, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyarrow import csv

from telemetry.arrays import Floats, Integers, Mask
from telemetry.errors import FormatError
from telemetry.parsing.cells import Cells, distinct
from telemetry.parsing.coordinates import from_utm, read_degrees, read_zones
from telemetry.parsing.text import bytes_of, matches
from telemetry.problems import Problem, Severity, listing
from telemetry.readers.download import NO_PULSE_RATE, RECORD_COLUMNS, DateHints, Download, record_table

_Layout = TypeVar("_Layout", bound=Hashable)

# No layout comes near this; it bounds the work on a line of nothing but delimiters.
_MOST_CELLS = 64

# A name for each column; "" for one that is not read.
Layout = tuple[str, ...]

NUMBER = r"[+-]?\d+(?:\.\d*)?(?:e[+-]?\d\d?)?"
BLANK_PATTERN = r"#?n/?a|nan|null|-"
HIGHEST_CODE = 99_999
STRONGEST_SIGNAL = 255
# Reasons under which lines are set aside.
UNREADABLE, CUT_OFF = "unreadable", "cut off"
USE_THE_ORIGINAL = "If this file is a copy or was saved from a spreadsheet, use the receiver's own download instead."

_FASTEST_PULSE_RATE = 999
# An aircraft covers two or three kilometres in this time.
_OLDEST_FIX_S = 60
_HEAD_BYTES, _HEAD_LINES = 20_000, 100
_SAMPLE_BYTES = 3_000
_LISTED_LINES = 5
_QUOTED_CHARACTERS = 100
# No receiver quotes a line or puts a tab, semicolon or quote among its numbers. Its titles may hold anything.
_RESAVED = re.compile(rb'\n(?:"|[ \t,;]*\d[^\n\t;"]*[\t;"])')


@dataclass(frozen=True)
class TextLines:
    """Some lines of a file, each with its line feed and its number, counted from 1."""

    texts: pa.Array
    numbers: Integers

    @classmethod
    def of(cls, text: bytes | NDArray[np.uint8]) -> "TextLines":
        """The lines of UTF-8 text that ends in a line feed."""
        ends = np.flatnonzero(np.frombuffer(text, dtype=np.uint8) == ord("\n"))
        starts = np.zeros(len(ends) + 1, dtype=np.int32)
        starts[1:] = ends + 1
        texts = pa.StringArray.from_buffers(len(ends), pa.py_buffer(starts), pa.py_buffer(text))
        return cls(texts, np.arange(1, len(ends) + 1, dtype=np.int64))

    def __len__(self) -> int:
        return len(self.numbers)

    def __iter__(self) -> Iterator[tuple[int, str]]:
        return zip(self.numbers.tolist(), self.texts.to_pylist(), strict=True)

    def __getitem__(self, wanted: Mask) -> "TextLines":
        count = int(np.count_nonzero(wanted))
        first = int(wanted.argmax()) if count else 0
        if wanted[first : first + count].all():  # One run of lines needs no copy.
            return TextLines(self.texts.slice(first, count), self.numbers[first : first + count])
        return TextLines(self.texts.filter(pa.array(wanted)), self.numbers[wanted])

    def match(self, pattern: str, among: Mask | None = None) -> Mask:
        """Which lines hold the pattern, in upper or lower case. If `among` is given, only those lines are tried."""
        if among is None:
            return matches(self.texts, pattern.replace("$", r"\n?$"))
        found = np.zeros(len(self), dtype=bool)
        found[among] = self[among].match(pattern)
        return found

    def start_with_digit(self) -> Mask:
        codes, starts = bytes_of(self.texts)
        first = codes[starts[:-1]]
        return np.asarray((first >= ord("0")) & (first <= ord("9")))

    def by_layout(self, starts: dict[int, _Layout], wanted: Mask) -> Iterator[tuple[_Layout, "TextLines"]]:
        """The wanted lines of a whole file, by layout, given the line numbers at which layouts start."""
        firsts = sorted(starts)
        masks = {layout: np.zeros(len(self), dtype=bool) for layout in dict.fromkeys(starts.values())}
        for first, after in zip(firsts, [*firsts[1:], len(self) + 1], strict=True):
            masks[starts[first]][first - 1 : after - 1] = wanted[first - 1 : after - 1]
        return ((layout, self[mask]) for layout, mask in masks.items() if mask.any())

    def cells(self, delimiter: str) -> list[pa.Array]:
        """The lines as columns of text. A short line gets empty cells."""
        if not len(self):
            return []
        codes, _ = bytes_of(self.texts)
        names = [str(place) for place in range(self.texts[0].as_py().count(delimiter) + 1)]
        if len(names) > _MOST_CELLS:
            return self._ragged_cells(delimiter)
        try:
            table = csv.read_csv(
                pa.py_buffer(codes),
                csv.ReadOptions(column_names=names, use_threads=False, block_size=len(codes) + 1),
                csv.ParseOptions(delimiter=delimiter, quote_char=False, ignore_empty_lines=False),
                csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
            )
        except pa.ArrowInvalid:
            return self._ragged_cells(delimiter)
        return [column.chunk(0) if column.num_chunks == 1 else column.combine_chunks() for column in table]

    def _ragged_cells(self, delimiter: str) -> list[pa.Array]:
        rows = pc.split_pattern(pc.ascii_rtrim(self.texts, f"\n{delimiter}"), delimiter, max_splits=_MOST_CELLS)
        starts = rows.offsets.to_numpy()[:-1]
        widths = pc.list_value_length(rows).to_numpy()
        return [
            rows.values.take(pa.array(starts + place, mask=widths <= place)).fill_null("")
            for place in range(widths.max())
        ]


def filled_widths(cells: list[pa.Array], length: int) -> Integers:
    """How many cells each line has, not counting empty ones at its end."""
    widths = np.zeros(length, dtype=np.int64)
    for place, column in enumerate(cells, start=1):
        widths[pc.binary_length(pc.ascii_trim_whitespace(column)).to_numpy() > 0] = place
    return widths


class DownloadText:
    """The text of one download, and the problems found while it is read.

    Each of its lines of data ends as a record, or is refused, cut off or set aside.
    """

    def __init__(self, text: bytes, file: str, season: DateHints) -> None:
        self.file = file
        self.season = season
        self.ends_mid_line = not text.endswith(b"\n")
        self.text = text + b"\n" if self.ends_mid_line else text
        # The first lines, by which a format is recognised.
        self.head = self.text[:_HEAD_BYTES].decode(errors="replace").split("\n", _HEAD_LINES)[:-1]
        self.is_resaved = any(map(_RESAVED.search, (text[:_SAMPLE_BYTES], text[-_SAMPLE_BYTES:])))
        self._problems: list[Problem] = []
        self.zone = ""  # Set by a reader that converts the file's times from a zone that it states.
        self._refused: dict[str, list[Integers]] = defaultdict(list)
        self._set_aside: Counter[str] = Counter()
        self._cut_line: int | None = None

    @cached_property
    def lines(self) -> TextLines:
        return TextLines.of(self.text)

    def unquoted(self, sample: str) -> tuple[TextLines, str]:
        """The lines without quotes, and the delimiter that `sample`, a header or a line of data, shows.

        A stray quote reaches no further than its line.
        """
        # A spreadsheet that expects another delimiter keeps each line in one cell.
        one_cell = re.fullmatch(r'"([^"]*)"[\s,;]*', sample)
        delimiter = max("\t;|,", key=(one_cell[1] if one_cell else sample).count)
        if b'"' not in self.text:
            return self.lines, delimiter
        if one_cell:
            return TextLines.of(self.text.replace(b'"', b"")), delimiter
        codes = np.frombuffer(self.text, dtype=np.uint8).copy()
        quotes, ends = codes == ord('"'), np.flatnonzero(codes == ord("\n"))
        inside = np.logical_xor.accumulate(quotes)
        inside ^= np.repeat(np.append(False, inside[ends[:-1]]), np.diff(ends, prepend=-1))
        splits = (codes == ord(delimiter)) & ~inside
        codes[codes == ord("\t")] = ord(" ")
        codes[splits] = ord("\t")
        return TextLines.of(codes[~quotes]), "\t"

    def report(self, severity: Severity, kind: str, message: str, line: int | None = None) -> None:
        self._problems.append(Problem(severity, kind, message, self.file, line))

    def refuse(self, numbers: Integers, reason: str) -> None:
        """Notes lines, in rising order, that cannot be read. `reason` completes "Line 7 ..."."""
        if len(numbers) and self.is_unfinished(numbers[-1]):
            self.drop_as_cut(numbers[-1])
            numbers = numbers[:-1]
        if len(numbers):
            self._refused[reason].append(numbers)

    def set_aside(self, count: SupportsInt, reason: str) -> None:
        """Counts sound lines of data that are not detections, such as battery readings."""
        self._set_aside[reason] += int(count)

    def is_unfinished(self, number: int) -> bool:
        """Whether this is the last line, and nothing shows that it was written to its end."""
        return bool(self.ends_mid_line and number == len(self.lines))

    def drop_as_cut(self, number: int) -> None:
        self._cut_line = int(number)

    def report_missing_end(self, ending: str) -> None:
        if self._cut_line is None:
            message = (
                f'The file does not end with "{ending}", so it may have been cut off. If records are missing, '
                "download the receiver again."
            )
            self.report("warning", "cut_off", message)

    def download(self, format_name: str, tables: list[pd.DataFrame]) -> Download:
        """The records of every part of the file in line order, with all that was reported."""
        tables = [table for table in tables if len(table)]
        errors = self._errors()
        if errors and not tables:
            raise FormatError(
                f"it looks like a download ({format_name}), but no line of it can be read. {errors[0].message}"
            )
        if len(tables) > 1:
            tables = [pd.concat(tables).sort_values("line", ignore_index=True)]
        problems = [*errors, *self._cut_warning(), *self._problems]
        format_name += ", re-saved" if self.is_resaved else ""
        unreadable = sum(len(numbers) for parts in self._refused.values() for numbers in parts)
        set_aside = self._set_aside + Counter({UNREADABLE: unreadable, CUT_OFF: int(self._cut_line is not None)})
        records = tables[0] if tables else record_table()
        return Download(format_name, records, problems=problems, set_aside=dict(set_aside), zone=self.zone)

    def _errors(self) -> list[Problem]:
        """One error for each reason for which lines were refused."""
        refused = {reason: np.sort(np.concatenate(parts)) for reason, parts in self._refused.items()}
        return [
            _unreadable_lines(numbers, f"Line {numbers[0]} {reason}: {self._quote(numbers[0])}", self.file)
            for reason, numbers in sorted(refused.items(), key=lambda item: item[1][0])
        ]

    def _cut_warning(self) -> list[Problem]:
        if self._cut_line is None:
            return []
        message = (
            f"The last line may have been cut off, so it was left out: {self._quote(self._cut_line)}. "
            "Copy or download the file again."
        )
        return [Problem("warning", "cut_off", message, self.file, self._cut_line)]

    def _quote(self, number: int) -> str:
        text = " ".join(self.lines.texts[number - 1].as_py().split())
        shown = "".join(letter if letter.isprintable() else "?" for letter in text[:_QUOTED_CHARACTERS])
        return f'"{shown}..."' if len(text) > _QUOTED_CHARACTERS else f'"{shown}"'


def _unreadable_lines(numbers: Integers, first_fault: str, file: str) -> Problem:
    """The one message for the lines of a file that have the same fault as the first of them."""
    left_out = "It was left out."
    if len(numbers) > 1:
        left_out = (
            f"{len(numbers):,} lines have this fault, and were left out: {listing(numbers.tolist(), _LISTED_LINES)}."
        )
    return Problem("error", "bad_line", f"{first_fault}. {left_out} {USE_THE_ORIGINAL}", file, int(numbers[0]))


def numbers_in(texts: pa.Array) -> Floats:
    """Read cells as numbers: NaN for a cell with nothing in it, and infinity for one that is not a number."""
    plain = _cast(texts, pa.float64())
    if plain is not None:
        return np.asarray(plain.to_numpy())
    encoded = texts.dictionary_encode()
    spellings, which = pc.utf8_trim_whitespace(encoded.dictionary), encoded.indices.to_numpy()
    if (trimmed := _cast(spellings, pa.float64())) is not None:
        return np.asarray(trimmed.to_numpy()[which])
    spellings = pc.replace_substring(spellings, ",", ".")
    is_number = matches(spellings, f"^{NUMBER}$")
    values = np.where(matches(spellings, f"^(?:{BLANK_PATTERN})?$"), np.nan, np.inf)
    values[is_number] = pc.ascii_ltrim(spellings.filter(pa.array(is_number)), "+").cast(pa.float64())
    return np.asarray(values[which])


def _cast(texts: pa.Array, kind: pa.DataType) -> pa.Array | None:
    try:
        texts[:100].cast(kind)  # A cast that fails is slow, so a few cells are tried first.
        return texts.cast(kind)
    except pa.ArrowInvalid:
        return None


def plain_label(text: str) -> str:
    """The name of an antenna or site, without the zeros that a spreadsheet may add or drop: "01" and "1.0" are "1"."""
    number = re.fullmatch(r"0*(\d+)(?:[.,]0*)?", text)
    return number[1] if number else text


def could_go_on(value: float, highest: float) -> bool:
    """Whether a whole number might be the first digits of another that is no more than `highest`."""
    return not (value == 0 or abs(value) * 10 > highest)


class Rows:
    """Lines that should each give a record, as named columns of text.

    `numbers` are their line numbers. Reading a column refuses the lines whose values are wrong, and `kept` marks the
    lines that remain.
    """

    def __init__(self, source: DownloadText, numbers: Integers, cells: dict[str, pa.Array]) -> None:
        self.source = source
        self.numbers = numbers
        self.cells = cells
        self.kept = np.ones(len(numbers), dtype=bool)

    @classmethod
    def of(cls, source: DownloadText, lines: TextLines, cells: list[pa.Array], layout: Layout) -> "Rows":
        """The rows that some lines' cells make. `layout` names each column; one that no line reaches is empty."""
        named = {
            name: cells[place] if place < len(cells) else pa.repeat("", len(lines))
            for place, name in enumerate(layout)
            if name
        }
        return cls(source, lines.numbers, named)

    def __len__(self) -> int:
        return len(self.numbers)

    def __contains__(self, name: str) -> bool:
        return name in self.cells

    def refuse(self, wrong: Mask, reason: str) -> None:
        if wrong.any():
            self.source.refuse(self.numbers[wrong & self.kept], reason)
            self.kept &= ~wrong

    def set_aside(self, unwanted: Mask, reason: str) -> None:
        self.source.set_aside(np.count_nonzero(unwanted & self.kept), reason)
        self.kept &= ~unwanted

    def ends_unfinished(self) -> bool:
        """Whether the last row is still kept, and is the file's last line, with no line end."""
        return bool(len(self) and self.kept[-1] and self.source.is_unfinished(self.numbers[-1]))

    def drop_last_as_cut(self) -> None:
        self.source.drop_as_cut(self.numbers[-1])
        self.kept[-1] = False

    def whole(self, name: str, low: int, high: int) -> Integers:
        """A column that must hold whole numbers. A refused line gets `low`."""
        plain = _cast(self.cells[name], pa.int64())
        values = numbers_in(self.cells[name]) if plain is None else plain.to_numpy()
        right = (values >= low) & (values <= high)
        if plain is None:
            right &= values == np.floor(values)
        if not right.all():
            self.refuse(~right, f"needs a whole number from {low:,} to {high:,} as its {name.replace('_', ' ')}")
            values = np.where(right, values, low)
        return np.asarray(values, dtype=np.int64)

    def measure(self, name: str, low: float, high: float) -> Floats:
        """A column of numbers that may be missing, in some lines or in all."""
        if name not in self:
            return np.full(len(self), np.nan)
        values = numbers_in(self.cells[name])
        wrong = (values < low) | (values > high)
        self.refuse(wrong, f"needs a number from {low:,} to {high:,} as its {name.replace('_', ' ')}")
        return np.where(wrong, np.nan, values)

    def pulse_rates(self, name: str) -> Integers:
        """A column of rates in whole pulses a minute. A line with no sound rate is kept, with `NO_PULSE_RATE`."""
        rates = np.rint(numbers_in(self.cells[name]))
        return np.where((rates > 0) & (rates <= _FASTEST_PULSE_RATE), rates, NO_PULSE_RATE).astype(np.int64)

    def megahertz_as_khz(self) -> Integers:
        """The frequency column in kHz. It is written in MHz, or in kHz where a spreadsheet took the point away."""
        values = numbers_in(self.cells["frequency"]).clip(0, 1e7)
        khz = np.rint(np.where(values < 1000, values * 1000, values))
        right = (khz >= 20_000) & (khz < 1_000_000)
        self.refuse(~right, "needs a frequency such as 149.320")
        return np.where(right, khz, 0).astype(np.int64)

    def label(self, name: str, nothing: str = "") -> pa.Array | str:
        """A column of short names, in which `nothing` stands for none."""
        if name not in self:
            return ""
        spellings, which = distinct(self.cells[name])
        garbled = [not re.fullmatch(r"[\w +.,/#-]{0,30}", text.strip(), re.ASCII) for text in spellings]
        self.refuse(np.array(garbled, dtype=bool)[which], f"has a garbled {name}")
        labels = [plain_label(text.strip()) for text in spellings]
        labels = ["" if text in {nothing, "NA"} else text for text in labels]
        return pa.array(labels, pa.large_string()).take(which)

    def records(self, **columns: object) -> pd.DataFrame:
        """The record table of the lines that were not refused."""
        if unknown := columns.keys() - RECORD_COLUMNS.keys():
            raise TypeError(f"A record has no column {', '.join(sorted(unknown))}. See RECORD_COLUMNS.")
        table = record_table(len(self), line=self.numbers, **columns)
        return table if self.kept.all() else table[self.kept].reset_index(drop=True)


def read_positions(rows: Rows) -> dict[str, Floats]:
    """The latitude and longitude columns of the records; none for a layout without positions."""
    if "latitude" in rows and "longitude" in rows:
        latitude, longitude = _degrees(rows, "latitude", 90), _degrees(rows, "longitude", 180)
    elif "easting" in rows:
        latitude, longitude = _utm_degrees(rows)
    else:
        return {}
    unknown = ~np.isfinite(latitude) | ~np.isfinite(longitude) | ((latitude == 0) & (longitude == 0))
    stale = (rows.measure("fix_age", 0, 10**10) > _OLDEST_FIX_S) & ~unknown & rows.kept
    if stale.any():
        message = (
            f"The GPS fix of {stale.sum():,} of the records was more than {_OLDEST_FIX_S} seconds old, so they "
            "were kept without a position."
        )
        rows.source.report("note", "stale_position", message, int(rows.numbers[stale][0]))
    return {
        "latitude": np.where(unknown | stale, np.nan, latitude),
        "longitude": np.where(unknown | stale, np.nan, longitude),
    }


def has_all_decimals(rows: Rows, name: str) -> bool:
    """Whether the last line's latitude or longitude is as finely written as the positions before it."""
    texts = [text for axis in ("latitude", "longitude") if axis in rows for text in rows.cells[axis][-50:].to_pylist()]
    return _decimals(rows.cells[name][-1].as_py()) >= max(1, *map(_decimals, texts))


def _decimals(text: str) -> int:
    return len(text.strip().replace(",", ".").partition(".")[2])


def _degrees(rows: Rows, name: str, most: int) -> Floats:
    parsed = read_degrees(Cells(name, rows.cells[name]))
    wrong = np.abs(parsed.values) > most
    wrong[list(parsed.faults)] = True
    rows.refuse(wrong, f"needs degrees from {-most} to {most} as its {name}")
    return np.where(wrong, np.nan, parsed.values)


def _utm_degrees(rows: Rows) -> tuple[Floats, Floats]:
    easting, northing = rows.measure("easting", 0, 1_000_000), rows.measure("northing", 0, 10_000_000)
    located = (easting > 0) & (northing > 0)
    zones = read_zones(Cells("zone", rows.cells["zone"])).values
    rows.refuse(located & np.isnan(zones[:, 0]), "needs a UTM zone such as 5 or 5V")
    latitude, longitude = from_utm(np.column_stack([np.where(located, easting, np.nan), northing, zones])).round(7).T
    return latitude, longitude
