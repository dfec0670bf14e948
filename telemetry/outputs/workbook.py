"""The season's tables as one workbook, ready to paste into a report."""

import io
import textwrap
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import xlsxwriter

from telemetry.analysis.table import Table
from telemetry.outputs.layout import DATE, TEXT, TIME, PrintedColumn, PrintedTable, lay_out

_FONT = {"font_name": "Times New Roman", "font_size": 10}
_LINE_POINTS = 13.5
_LEAST_WIDTH, _WIDEST_COLUMN, _PORTRAIT_WIDTH = 60, 60, 100  # in characters
_HEADING_ROW = 1
_EXCEL_DAY_ONE = pd.Timestamp("1899-12-30")


def season_workbook(tables: dict[str, Table], study: str, made_from: str) -> bytes:
    """The bytes of season.xlsx: a sheet of contents, and a sheet for each table.

    `made_from` says which day, rulebook and version the tables come from.
    """
    book = _Book()
    layouts = lay_out(tables)
    book.add_contents(study, made_from, layouts, [table for table in tables.values() if table.missing])
    for layout in layouts:
        book.add_table(layout, made_from)
    return book.finished()


class _Book:
    """A workbook that is being written in memory."""

    def __init__(self) -> None:
        self._saved = io.BytesIO()
        options = {"in_memory": True, "strings_to_formulas": False, "strings_to_urls": False}
        self._book = xlsxwriter.Workbook(self._saved, options)
        self._style = cache(lambda **looks: self._book.add_format({**_FONT, "valign": "top", **looks}))

    def finished(self) -> bytes:
        self._book.close()
        return self._saved.getvalue()

    def add_contents(self, study: str, made_from: str, layouts: list[PrintedTable], missing: list[Table]) -> None:
        sheet, plain = self._sheet("Contents"), self._style(text_wrap=True)
        sheet.set_column(0, 0, 13)
        sheet.set_column(1, 1, 100)
        sheet.write_string(0, 0, study, self._style(bold=True, font_size=14))
        sheet.write_string(1, 0, made_from, self._style())
        for row, layout in enumerate(layouts, 3):
            link = self._style(font_color="#0645AD", underline=1)
            sheet.write_url(row, 0, f"internal:'{layout.name}'!A1", link, layout.label)
            sheet.write_string(row, 1, layout.title, plain)
        if missing:
            sheet.write_string(len(layouts) + 4, 0, "Tables that these data do not allow", self._style(bold=True))
        for row, table in enumerate(missing, len(layouts) + 5):
            sheet.write_string(row, 1, f"{table.title}. {table.missing}", plain)

    def add_table(self, layout: PrintedTable, made_from: str) -> None:
        sheet, count = self._sheet(layout.name), len(layout.columns[0].values)
        under_subheading = np.isin(np.arange(count), list(layout.subheadings))
        rows = _HEADING_ROW + 1 + np.arange(count) + under_subheading.cumsum()
        widths = [_width(column) for column in layout.columns]
        widths[0] = max(widths[0], *map(len, layout.subheadings.values()), _LEAST_WIDTH - sum(widths[1:]))
        for number, (column, width) in enumerate(zip(layout.columns, widths, strict=True)):
            sheet.set_column(number, number, width)
            self._column(sheet, number, column, rows)
        lines = max(_lines(column.heading, width) for column, width in zip(layout.columns, widths, strict=True))
        sheet.set_row(_HEADING_ROW, lines * _LINE_POINTS + 3)
        for position, subheading in layout.subheadings.items():
            sheet.write_string(rows[position] - 1, 0, subheading, self._style(italic=True))
        self._paragraph(sheet, 0, f"{layout.label}.\N{EN DASH}{layout.title}.", widths, font_size=11)
        for row, note in enumerate([*layout.footnotes, made_from], _HEADING_ROW + 1 + count + len(layout.subheadings)):
            self._paragraph(sheet, row, note, widths, font_size=9)
        sheet.freeze_panes(_HEADING_ROW + 1, 0)
        sheet.repeat_rows(_HEADING_ROW)
        if sum(widths) > _PORTRAIT_WIDTH:
            sheet.set_landscape()

    def _sheet(self, name: str) -> Any:
        sheet = self._book.add_worksheet(name)
        sheet.hide_gridlines(2)
        sheet.fit_to_pages(1, 0)
        return sheet

    def _column(self, sheet: Any, number: int, column: PrintedColumn, rows: np.ndarray) -> None:
        aligned = {"align": "left", "indent": int(number > 0)} if column.is_text else {"align": "right"}
        heading = self._style(**aligned, top=1, bottom=1, text_wrap=True, valign="bottom")
        sheet.write_string(_HEADING_ROW, number, column.heading, heading)
        values = column.values
        if column.format in (DATE, TIME):
            values = (values - _EXCEL_DAY_ONE) / pd.Timedelta(days=1)
        looks = {**aligned, "num_format": column.format, "text_wrap": _width(column) >= _WIDEST_COLUMN}
        styles = [self._style(**looks)] * (len(rows) - 1) + [self._style(**looks, bottom=1)]
        # Not `write`, which would take some of users' text for a formula.
        write = sheet.write_string if column.format == TEXT else sheet.write_number
        for row, value, style in zip(rows.tolist(), values.tolist(), styles, strict=False):
            if value == "" or value != value:
                sheet.write_blank(row, number, None, style)
            else:
                write(row, number, value, style)

    def _paragraph(self, sheet: Any, row: int, text: str, widths: list[int], font_size: int) -> None:
        """Write text across the whole table. Excel does not fit the height of merged cells, so that is set here."""
        style = self._style(text_wrap=True, font_size=font_size)
        if len(widths) > 1:
            sheet.merge_range(row, 0, row, len(widths) - 1, "", style)
        sheet.write_string(row, 0, text, style)
        sheet.set_row(row, _lines(text, sum(widths) * 11 // font_size) * _LINE_POINTS * font_size / 10 + 2)


def _width(column: PrintedColumn) -> int:
    """A column's width in characters."""
    longest_word = max(map(len, column.heading.split()), default=0)
    # Beside a long heading's words, room enough to hold it in three lines.
    needed = max(np.nan_to_num(column.texts().str.len().max()), longest_word, len(column.heading) // 3 + 2, 4)
    return min(int(needed) + 2, _WIDEST_COLUMN)


def _lines(text: str, width: int) -> int:
    return len(textwrap.wrap(text, width)) or 1
