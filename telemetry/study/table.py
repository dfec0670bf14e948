"""Finds the table in a file, among titles, blank rows, notes and totals."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from telemetry import limits
from telemetry.arrays import Integers, Mask
from telemetry.errors import FormatError
from telemetry.parsing.cells import NOTHING, plain
from telemetry.parsing.grid import Grid, refuse_many_cells, text_grids
from telemetry.parsing.names import is_unit, key
from telemetry.parsing.workbooks.reading import is_workbook, workbook_grids
from telemetry.problems import Problem

REMARK_OR_TOTAL = "a remark or a total"

_COMMENT = r"^#+ +\pL"
TOTAL = r"(?i)^((grand |sub-?)?totals?|sum|mean|average) *:?$"
_LABEL = r"(?i)^(totals?\b|(notes?|source) *(:|$)|n *=)|^\D+:$"
_PROSE = r"\pL.* .* |\pL: |^#\pL"


class Fit(NamedTuple):
    """How well a row would do as the header."""

    complete: bool
    known_cells: int


@dataclass
class TextTable:
    """The rows under a header, as text. Each filled line below the header is in `lines`, or in `left_out`."""

    header: list[str]
    header_line: int
    columns: list[pa.Array]  # trimmed text
    lines: Integers
    overfull: Mask  # rows with more cells than the header, whose values may have slipped
    ends_short: bool  # the last row has fewer cells than the header
    separator: str  # empty for a workbook
    problems: list[Problem]
    lines_read: Integers
    left_out: dict[int, str]  # lines, and why
    above: Sequence[str] = ()  # the row above the header, which may head groups of its columns
    explained: frozenset[int] = field(default_factory=frozenset)  # columns that are read in some other way
    in_our_words: bool = False  # the header was made by us, so `[columns]` does not speak of it

    def without(self, rows: Mask, reason: str) -> Self:
        """The table without these rows, which are listed in `left_out` with the reason.

        Give an empty reason for rows that another sheet reads: they are not listed.
        """
        if not rows.any():
            return self
        return replace(
            self,
            columns=[column.filter(~rows) for column in self.columns],
            lines=self.lines[~rows],
            overfull=self.overfull[~rows],
            left_out=self.left_out | dict.fromkeys(self.lines[rows].tolist() if reason else [], reason),
        )

    def with_column(self, header: str, cells: pa.Array, made_from: Sequence[int] = ()) -> Self:
        explained = self.explained.union(made_from)
        return replace(self, header=[*self.header, header], columns=[*self.columns, cells], explained=explained)


@dataclass(frozen=True)
class Header:
    """The row of a grid that serves as its header, how well it does, and any rivals."""

    grid: Grid
    row: int
    fit: Fit
    rivals: Sequence[str] = ()  # other worksheets that would do

    @property
    def cells(self) -> list[str]:
        return self.grid.head[self.row]


def grids_of(data: bytes) -> list[Grid]:
    """A file's grids: one for each tab of a workbook, or for each likely separator of a text."""
    limits.refuse_large(len(data))
    return workbook_grids(data) if is_workbook(data) else text_grids(data)


def find_header(grids: list[Grid], fit: Callable[[list[str]], Fit], name: str) -> Header | None:
    """The best header in any grid. A worksheet called `name` is preferred."""

    def merit(header: Header) -> tuple[bool, bool, bool, int]:
        grid = header.grid
        return header.fit.complete, key(grid.worksheet) == key(name), not grid.hidden, header.fit.known_cells

    found = [header for grid in grids if (header := _header_in(grid, fit))]
    if not found:
        return None
    filled = [header for header in found if header.fit.complete and has_rows(header)]
    named = [header for header in filled if key(header.grid.worksheet) == key(name)]
    best = max(named or filled or found, key=merit)
    rivals = [] if named else [h.grid.worksheet for h in filled if h.grid.worksheet != best.grid.worksheet]
    return Header(best.grid, best.row, best.fit, rivals)


def has_rows(header: Header) -> bool:
    return any(any(row) for row in header.grid.head[header.row + 1 :])


def _header_in(grid: Grid, fit: Callable[[list[str]], Fit]) -> Header | None:
    best = Header(grid, -1, Fit(False, 0))
    for row, cells in enumerate(grid.head):
        if (found := fit(cells)) > best.fit:
            best = Header(grid, row, found)
        elif best.fit >= Fit(True, 2):
            break
    return best if best.fit.known_cells else None


class _Rows:
    """Ragged rows, as one array of cells."""

    def __init__(self, rows: pa.Array) -> None:
        self.cells = pc.utf8_trim_whitespace(rows.flatten())
        self.widths = np.asarray(pc.list_value_length(rows)).astype(np.int64)
        self.starts = np.cumsum(self.widths) - self.widths
        self.filled = np.flatnonzero(np.asarray(pc.binary_length(self.cells)))
        self.first_filled = np.searchsorted(self.filled, self.starts)
        self.counts = np.diff(self.first_filled, append=len(self.filled))

    def row(self, index: int) -> list[str]:
        return list(self.cells.slice(self.starts[index], self.widths[index]).to_pylist())

    def column(self, index: int, rows: Integers) -> pa.Array:
        places = pa.array(self.starts[rows] + index, mask=self.widths[rows] <= index)
        return self.cells.take(places).fill_null("")

    def first_cells(self, rows: Integers) -> pa.Array:
        return self.cells.take(self.filled[self.first_filled[rows]])

    def last_columns(self, rows: Integers) -> Integers:
        return np.asarray(self.filled[self.first_filled[rows] + self.counts[rows] - 1] - self.starts[rows])

    def without_numbers(self, rows: Integers) -> Integers:
        numbers = np.flatnonzero(np.asarray(pc.ascii_is_decimal(pc.utf8_slice_codeunits(self.cells, 0, 1))))
        counts = np.diff(np.searchsorted(numbers, self.starts), append=len(numbers))
        return np.asarray(rows[counts[rows] == 0])


def read_table(header: Header, fit: Callable[[list[str]], Fit], file: str, *, keep_notes: bool) -> TextTable:
    """Read the rows under a header, leaving out repeated headers, comments, remarks and totals.

    `fit` recognises a second header among the rows. With `keep_notes`, what looks like a remark or a total is kept.
    """
    rows = _Rows(header.grid.load())
    names = rows.row(header.row)
    body = np.flatnonzero(rows.counts)
    body = every = body[body > header.row]
    refuse_many_cells(len(body) * len(names))
    units = rows.row(body[0]) if len(body) else []
    has_units = any(key(cell) for cell in units) and all(is_unit(cell) for cell in units if key(cell))
    body = np.setdiff1d(body, _repeats(rows, body, names, units if has_units else names, fit), True)
    left_out = dict.fromkeys((np.setdiff1d(every, body, True) + 1).tolist(), "a header, or nothing")
    with_remarks = body
    body = body[~matches_in_case(rows.first_cells(body), _COMMENT)]
    problems = [_rival_problem(header, file)] if header.rivals else []
    lone_cells = any(fit([name]).complete for name in names)
    if not keep_notes and (notes := _notes(rows, body, lone_cells=lone_cells)).any():
        problems.append(_notes_problem(rows, body[notes], file))
        body = body[~notes]
    left_out |= dict.fromkeys((np.setdiff1d(with_remarks, body, True) + 1).tolist(), REMARK_OR_TOTAL)
    if has_units:
        names = [_with_unit(name, unit) for name, unit in zip(names, units + [""] * len(names), strict=False)]
    last_named = max((index for index, name in enumerate(names) if name), default=0)
    return TextTable(
        header=names,
        header_line=header.row + 1,
        columns=[rows.column(index, body) for index in range(len(names))],
        lines=body + 1,
        overfull=(rows.widths[body] > len(names)) & (rows.last_columns(body) > last_named),
        ends_short=bool(len(body) and rows.widths[body[-1]] <= last_named),
        separator=header.grid.separator,
        problems=problems,
        lines_read=every + 1,
        left_out=left_out,
        above=rows.row(header.row - 1) if header.row else (),
    )


def _with_unit(name: str, unit: str) -> str:
    return f"{name} ({unit.strip('()[]')})" if name and key(unit) else name


def matches_in_case(cells: pa.Array, pattern: str) -> Mask:
    return np.asarray(pc.match_substring_regex(cells, pattern), dtype=bool)


def _keys(cells: list[str]) -> str:
    return ",".join(map(key, cells)).rstrip(",")


def _repeats(
    rows: _Rows, body: Integers, names: list[str], units: list[str], fit: Callable[[list[str]], Fit]
) -> Integers:
    """Rows that repeat the header or its units, as where tables were pasted together, or say nothing."""
    same = {_keys(names), _keys(units)}
    like_first = np.asarray(pc.equal(rows.first_cells(body), next(filter(None, names), "")), dtype=bool)
    repeats = []
    for index in np.union1d(rows.without_numbers(body), body[like_first]):
        cells = rows.row(index)
        if _keys(cells) in same or all(not key(cell) or plain(cell) in NOTHING for cell in cells):
            repeats.append(index)
        elif fit(cells) >= Fit(True, 2):
            raise FormatError(
                f"line {index + 1} starts a second table with other columns. Put all rows under one header."
            )
    return np.array(repeats, dtype=np.int64)


def _notes(rows: _Rows, body: Integers, *, lone_cells: bool) -> Mask:
    """Which rows are totals or remarks. With `lone_cells`, one cell can be a whole row of data."""
    first, counts = rows.first_cells(body), rows.counts[body]
    usual = np.percentile(counts, 75, method="higher") if len(body) else 0
    notes = matches_in_case(first, TOTAL) | (
        matches_in_case(first, _LABEL) & (counts <= max(2, usual / 2)) & (counts < usual)
    )
    sparse = np.flatnonzero((counts <= 2) & (counts * 2 <= usual))
    prose = matches_in_case(first.take(sparse), _PROSE)
    notes[sparse[prose & (counts[sparse] == 1) & (not lone_cells)]] = True
    # Below the last full row and a blank one, a few words are a remark too.
    last_full = np.setdiff1d(np.flatnonzero(~notes), sparse, True).max(initial=0)
    if len(sparse):
        apart = body[sparse] - body[last_full] > np.maximum(sparse - last_full, 0)
        notes[sparse[apart & (prose | ~matches_in_case(first.take(sparse), r"\d"))]] = True
    return notes


def _notes_problem(rows: _Rows, notes: Integers, file: str) -> Problem:
    text = re.sub(r"\s+", " ", rows.first_cells(notes[:1])[0].as_py())[:60]
    others = ", ".join(str(index + 1) for index in notes[1:20]) + (" and more" if len(notes) > 20 else "")
    message = f'"{text}" was taken for a remark or a total, and left out.'
    also = f" So {'was line' if len(notes) == 2 else 'were lines'} {others}." if others else ""
    return Problem("note", "row_not_data", message + also, file, int(notes[0]) + 1)


def _rival_problem(header: Header, file: str) -> Problem:
    rivals = ", ".join(f'"{name}"' for name in header.rivals)
    message = (
        f'only the worksheet "{header.grid.worksheet}" was read, not {rivals} with a like header. '
        "Put all the rows on one worksheet, or move the others to another file."
    )
    return Problem("warning", "worksheet_not_read", message, file)
