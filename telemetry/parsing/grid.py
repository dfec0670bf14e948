"""Delimited text as rows of cells. Row i of a grid is line i + 1 of the file."""

import csv
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from telemetry import limits
from telemetry.errors import FormatError
from telemetry.parsing.text import to_utf8

HEAD_ROWS = 200
_HEAD_BYTES = 90_000
_CELL_LINES = 50
_SEPARATORS = ",;\t|"
_BREAK = "\x1f"
_CONTROLS = bytes([*range(9), *range(11, 32), 127])
_UNSEEN = re.compile("[\u00ad\u200b\u200e\u200f\u2060\ufeff]")
_ODD_SPACES = re.compile("[\u00a0\u2007\u2009\u202f]")


class NoTableError(FormatError):
    """The file is not the kind of table that was looked for."""


@dataclass(frozen=True)
class Grid:
    """A file's rows of cells, from one worksheet or from text split at one separator."""

    head: list[list[str]]  # the first rows, to look for a header in
    load: Callable[[], pa.Array]  # every row, as a list of cells
    separator: str = ""
    worksheet: str = ""
    hidden: bool = False


def tidy(text: str) -> str:
    """Text with invisible characters removed, odd spaces made plain, and accents composed (NFC)."""
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", _ODD_SPACES.sub(" ", _UNSEEN.sub("", text)))


def refuse_many_cells(count: int) -> None:
    if count > limits.SHEET_CELLS:
        raise FormatError(
            f"the table spans more than {limits.SHEET_CELLS:,} cells. Delete stray cells far from the "
            "table, or split it into several files."
        )


def text_grids(data: bytes) -> list[Grid]:
    """A grid of the text for each separator that it may use."""
    # The head must not end within a character, or its encoding would be mistaken.
    start = data if len(data) <= _HEAD_BYTES else data[:_HEAD_BYTES].rstrip(bytes(range(128, 256)))
    try:
        head = "\n".join(_decode(start).split("\n")[:HEAD_ROWS])
    except FormatError as error:
        raise NoTableError(str(error)) from None
    declared = re.match(r'"?sep=([^\w\s"]|\t)', head, re.IGNORECASE)
    separators = [mark for mark in (declared[1] if declared else "") + _SEPARATORS if mark in head]
    return [
        Grid(_split(head, mark).to_pylist(), partial(_load, data, mark), separator=mark)
        for mark in dict.fromkeys(separators or ",")
    ]


def _decode(data: bytes) -> str:
    return tidy(to_utf8(data).translate(None, _CONTROLS).decode(errors="replace"))


def _load(data: bytes, separator: str) -> pa.Array:
    text = _decode(data)
    refuse_many_cells(text.count(separator) + text.count("\n"))
    return _split(text, separator)


def _split(text: str, separator: str) -> pa.Array:
    """Split text into a row of cells for each line, respecting quotes."""
    lines = pc.split_pattern(pa.array([text], pa.large_string()), "\n").flatten()
    if '"' not in text:
        return pc.split_pattern(lines, separator)
    # Most quotes guard nothing, and can be dropped from all lines at once.
    mark = f"\\x{{{ord(separator):x}}}"
    cell = f'(?: *"[^"{mark}]*" *|[^"{mark}]*)'
    intricate = ~np.asarray(pc.match_substring_regex(lines, f"^{cell}(?:{mark}{cell})*$"))
    rows = pc.replace_substring(pc.replace_substring(lines, '"', ""), separator, _BREAK)
    if intricate.any():
        mended = rows.to_pylist()
        _unquote(lines.to_pylist(), np.flatnonzero(intricate).tolist(), separator, mended)
        rows = pa.array(mended, pa.large_string())
    return pc.split_pattern(rows, _BREAK)


def _unquote(lines: list[str], quoted: list[int], separator: str, rows: list[str]) -> None:
    """Parse the lines whose quotes matter, and write their cells into `rows`.

    A record that spans several lines goes in its first row, and leaves the others blank.
    """
    done = 0
    for first in quoted:
        if first >= done:
            above = [row for row in rows[max(first - _CELL_LINES, 0) : first] if row]
            usual = above[-1].count(_BREAK) if above else 0
            cells, length = _record(lines[first : first + _CELL_LINES], separator, usual)
            done = first + length
            rows[first:done] = [_BREAK.join(cells), *[""] * (length - 1)]


def _record(lines: list[str], separator: str, usual_separators: int) -> tuple[list[str], int]:
    """The cells that start on the first line, and how many lines they take."""
    reader = csv.reader((f"{line}\n" for line in [*lines, ""]), delimiter=separator, skipinitialspace=True)
    try:
        cells = next(reader)
    except csv.Error:
        return lines[0].split(separator), 1
    if usual_separators < len(cells) - 1:  # a header has only titles above it, so look below
        usual_separators = max([usual_separators, *(line.count(separator) for line in lines[reader.line_num :][:1])])
    taken = [line for line in lines[: reader.line_num] if line]
    whole_rows = all(line.count(separator) >= max(usual_separators, 1) for line in taken)
    if reader.line_num > len(lines) or (reader.line_num > 1 and whole_rows):
        # A stray quote or a ditto mark must not swallow the rows below it.
        return lines[0].split(separator), 1
    return cells, reader.line_num
