"""Worksheets as rows of text, so that they are read like any other table."""

import io
import zipfile
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from datetime import date, datetime, time, timedelta
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from telemetry import limits
from telemetry.arrays import Integers
from telemetry.errors import FormatError
from telemetry.parsing.grid import HEAD_ROWS, Grid, NoTableError, tidy
from telemetry.parsing.workbooks.others import check_ods, check_xls, check_xlsb
from telemetry.parsing.workbooks.size import SHORT_TEXT_BYTES, refuse_large_archive, too_much_text
from telemetry.parsing.workbooks.xlsx import checked_xlsx, part_name

_ZIP = b"PK\x03\x04"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_HALF_SECOND = timedelta(milliseconds=500)


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _OLD_EXCEL))


def workbook_grids(data: bytes) -> list[Grid]:
    """A grid for each tab. Raises FormatError if the workbook is damaged, or would exhaust the memory."""
    try:
        checked, rows_kept = _checked(data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(checked))
        return [
            _grid(book.get_sheet_by_name(tab.name), rows_kept.get(number), tab.visible != SheetVisibleEnum.Visible)
            for number, tab in enumerate(book.sheets_metadata)
            if tab.typ == SheetTypeEnum.WorkSheet
        ]
    except (FormatError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # calamine reports some damage as a panic, which is no Exception
        raise (FormatError if b"xl/" in data else NoTableError)(
            "this is not a workbook that can be opened: it may be damaged, or have a password. "
            "Save it again from Excel, as .xlsx or .csv."
        ) from error


def _checked(data: bytes) -> tuple[bytes, dict[int, Integers]]:
    """Check a workbook's size, and return bytes that calamine may safely open.

    The second result has, for each tab whose blank rows were taken out, the true row of each that is left.
    """
    if not data.startswith(_ZIP):
        check_xls(data)
        return data, {}
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        refuse_large_archive(archive)
        # A workbook's list of tabs is nearly always in xl/, but need not be.
        parts = sorted(archive.infolist(), key=lambda part: part_name(part).startswith("xl/workbook."))
        by_name = {part_name(part).rpartition("/")[2]: part for part in parts}
        if "workbook.xml" in by_name:
            mended, rows_kept = checked_xlsx(archive, by_name["workbook.xml"])
            return mended or data, rows_kept
        if "workbook.bin" in by_name:
            check_xlsb(archive, by_name["workbook.bin"])
        else:
            check_ods(archive, archive.getinfo("content.xml"))
        return data, {}


def _grid(sheet: CalamineSheet, kept: Integers | None, hidden: bool) -> Grid:
    """The grid of one worksheet.

    If blank rows were taken out, `kept` has the true row of each that calamine sees. None is taken from the head.
    """
    if kept is not None and sheet.end and sheet.end[0] >= len(kept):
        raise ValueError("calamine found a value where none was counted")
    head = _rows(sheet, range(HEAD_ROWS), HEAD_ROWS)
    return Grid(head, partial(_load, sheet, kept), worksheet=sheet.name, hidden=hidden)


def _load(sheet: CalamineSheet, kept: Integers | None) -> pa.Array:
    true_rows = range(sheet.end[0] + 1 if sheet.end else 0) if kept is None else kept.tolist()
    rows = pa.array(_rows(sheet, true_rows), pa.list_(pa.large_string()))
    if kept is None or not len(rows):
        return rows
    # Each blank row comes back as one empty cell, as in text, so that the others keep their line numbers.
    which = np.full(kept[len(rows) - 1] + 1, len(rows))
    which[kept[: len(rows)]] = np.arange(len(rows))
    return pa.concat_arrays([rows, pa.array([[""]], rows.type)]).take(which)


def _rows(sheet: CalamineSheet, true_rows: Sequence[int], count: int | None = None) -> list[list[str]]:
    """A worksheet's first `count` rows, or all, as text. A merged cell's text is copied down its rows."""
    rows: list[list[Any]] = sheet.to_python(skip_empty_area=False, nrows=count) if sheet.end else []
    for row in rows:  # In place, so that the tab is not held twice.
        row[:] = map(_text, row)
    # A cell merged over several rows speaks for each of them.
    copied_bytes = 0
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or []:
        first = bisect_left(true_rows, top)
        if first < len(rows) and true_rows[first] == top and left < len(rows[first]):
            text, below = rows[first][left], rows[first + 1 : bisect_right(true_rows, bottom)]
            copied_bytes += len(below) * max(len(text) - SHORT_TEXT_BYTES, 1)
            if copied_bytes > limits.WORKBOOK_TEXT_BYTES:
                raise too_much_text(sheet.name, top, left)
            for row in below:
                row[left] = text
    return rows


def _text(cell: Any) -> str:
    if isinstance(cell, str):
        return cell and tidy(cell)
    if isinstance(cell, float):
        return f"{cell:.15g}"  # as many digits as Excel shows
    if isinstance(cell, datetime):
        if cell.microsecond:
            cell = min(cell, datetime.max - _HALF_SECOND) + _HALF_SECOND
        return str(cell.isoformat(" ", "seconds"))
    if isinstance(cell, time):
        cell = datetime.combine(date.min, cell) - datetime.min
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(abs(cell.total_seconds())), 60)
        return f"{'-' if cell < timedelta() else ''}{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return str(cell)
