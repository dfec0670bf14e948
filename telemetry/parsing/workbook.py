"""Worksheets as rows of text, so that they are read like any other table."""

import io
import re
import zipfile
from datetime import date, datetime, time, timedelta
from functools import partial
from typing import Any

import pyarrow as pa
from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from telemetry import limits
from telemetry.errors import FormatError
from telemetry.parsing.grid import HEAD_ROWS, Grid, NoTableError, refuse_many_cells, tidy

_ZIP = b"PK\x03\x04"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_WORKSHEETS = "xl/worksheets/"
_ERROR_CELL = b' t="e"'
_HALF_SECOND = timedelta(milliseconds=500)
_DIMENSION = re.compile(rb'dimension ref="[A-Z]+\d+:([A-Z]{1,3})(\d{1,9})"')
_FILLED_CELL = re.compile(rb'c r="([A-Z]{1,3})(\d{1,9})"[^>/]*>')


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _OLD_EXCEL))


def workbook_grids(data: bytes) -> list[Grid]:
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(_checked(data) if data.startswith(_ZIP) else data))
        return [
            _grid(book.get_sheet_by_name(sheet.name), hidden=sheet.visible != SheetVisibleEnum.Visible)
            for sheet in book.sheets_metadata
            if sheet.typ == SheetTypeEnum.WorkSheet
        ]
    except (FormatError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # calamine reports some damage as a panic, which is no Exception
        raise (FormatError if b"xl/" in data else NoTableError)(
            "this is not a workbook that can be opened: it may be damaged, or have a password. "
            "Save it again from Excel, as .xlsx or .csv."
        ) from error


def _checked(data: bytes) -> bytes:
    """The workbook, if it is within the limits."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = archive.infolist()
        if len(members) > limits.ZIP_MEMBERS or sum(m.file_size for m in members) > limits.UNZIPPED_BYTES:
            raise FormatError(
                f"the workbook unpacks to more than {limits.UNZIPPED_BYTES // limits.MEGABYTE:,} MB or "
                f"{limits.ZIP_MEMBERS:,} parts. Save the table alone, as .csv."
            )
        has_errors = False
        for member in members:
            if member.filename.startswith(_WORKSHEETS):
                worksheet = archive.read(member)
                refuse_many_cells(_span(worksheet))
                has_errors |= _ERROR_CELL in worksheet
        return _with_errors_as_text(archive) if has_errors else data


def _with_errors_as_text(archive: zipfile.ZipFile) -> bytes:
    """Calamine reads #REF! and its like as blank, which would hide them."""
    copy = io.BytesIO()
    with zipfile.ZipFile(copy, "w") as mended:
        for name in dict.fromkeys(archive.namelist()):
            part = archive.read(name)
            mended.writestr(name, part.replace(_ERROR_CELL, b' t="str"') if name.startswith(_WORKSHEETS) else part)
    return copy.getvalue()


def _span(worksheet: bytes) -> int:
    """Cells in the rectangle that calamine would fill: one stray cell can exhaust the memory."""
    declared = _area(_DIMENSION.findall(worksheet[:4000]))
    # The declared size also counts cells that have only a format.
    return declared if 0 < declared <= limits.SHEET_CELLS else _area(_FILLED_CELL.findall(worksheet))


def _area(cells: list[tuple[bytes, bytes]]) -> int:
    columns = {letters for letters, _ in cells}
    widths = (sum((letter - 64) * 26**place for place, letter in enumerate(name[::-1])) for name in columns)
    return int(max(widths, default=0)) * max((int(row) for _, row in cells), default=0)


def _grid(sheet: CalamineSheet, hidden: bool) -> Grid:
    last_row, last_column = sheet.end or (0, 0)
    refuse_many_cells((last_row + 1) * (last_column + 1))
    return Grid(_rows(sheet, HEAD_ROWS), partial(_load, sheet), worksheet=sheet.name, hidden=hidden)


def _load(sheet: CalamineSheet) -> pa.Array:
    return pa.array(_rows(sheet), pa.list_(pa.large_string()))


def _rows(sheet: CalamineSheet, count: int | None = None) -> list[list[str]]:
    cells = sheet.to_python(skip_empty_area=False, nrows=count) if sheet.end else []
    rows = [[_text(cell) for cell in row] for row in cells]
    # A cell merged over several rows speaks for each of them.
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or []:
        for row in rows[top + 1 : bottom + 1]:
            row[left : left + 1] = rows[top][left : left + 1]
    return rows


def _text(cell: Any) -> str:
    if isinstance(cell, str):
        return tidy(cell)
    if isinstance(cell, float):
        return f"{cell:.15g}"  # as many digits as Excel shows
    if isinstance(cell, datetime):
        return (min(cell, datetime.max - _HALF_SECOND) + _HALF_SECOND).isoformat(" ", "seconds")
    if isinstance(cell, time):
        cell = datetime.combine(date.min, cell) - datetime.min
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(abs(cell.total_seconds())), 60)
        return f"{'-' if cell < timedelta() else ''}{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return str(cell)
