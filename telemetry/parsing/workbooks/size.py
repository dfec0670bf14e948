"""Refusing a workbook that would exhaust the memory, before calamine opens it.

Calamine lays each tab out as a full rectangle, and copies a shared text into every cell that uses it. If the memory
runs out it ends the process, with no error to catch. So the cells are counted first, straight from the file.
"""

import zipfile
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from telemetry import limits
from telemetry.arrays import Integers
from telemetry.errors import FormatError

SHORT_TEXT_BYTES = 64  # So much text is part of the cost of any cell.
_BLANKS_A_VALUE = 3
_WIDE_COLUMNS = 256
_SETUP_BYTES = 128 * limits.MEGABYTE
_AS_CSV = "Save the table alone, as .csv."


@dataclass
class TabSize:
    """The number of one tab's values, and how far they reach. Cells are given as (row, column), both from 0."""

    name: str
    values: int = 0
    lowest: tuple[int, int] = (-1, -1)
    rightmost: tuple[int, int] = (-1, -1)
    rows_skipped: int = 0  # blank rows that calamine will not see

    @property
    def height(self) -> int:
        return self.lowest[0] + 1

    @property
    def width(self) -> int:
        return self.rightmost[1] + 1

    @property
    def blanks(self) -> int:
        return max((self.height - self.rows_skipped) * self.width - self.values, 0)

    @property
    def far_cells(self) -> str:
        return " and ".join(dict.fromkeys(cell_name(*cell) for cell in (self.lowest, self.rightmost)))


class WorkbookSize:
    """A running count of what a workbook holds. Each method raises FormatError as soon as a limit is passed."""

    def __init__(self) -> None:
        self.tabs: list[TabSize] = []
        self._values = self._text_bytes = self._shared = self._shared_bytes = 0

    def start_tab(self, name: str) -> TabSize:
        self.tabs.append(TabSize(name))
        return self.tabs[-1]

    def add_shared(self, text_bytes: Integers) -> None:
        """Count texts that cells may refer to. Calamine loads them all, used or not."""
        self._shared += len(text_bytes)
        self._shared_bytes += int(_beyond_short(text_bytes).sum())
        if self._shared > limits.WORKBOOK_VALUES:
            raise FormatError(f"the workbook holds more than {limits.WORKBOOK_VALUES:,} different texts. {_AS_CSV}")
        if self._shared_bytes > limits.WORKBOOK_TEXT_BYTES:
            raise FormatError(f"the workbook holds more than {_text_limit()}. {_AS_CSV}")

    def add_cells(self, rows: Integers, columns: Integers, text_bytes: Integers, copies: int = 1) -> None:
        """Count cells that have a value, on the latest tab. Each stands for `copies` of them."""
        if not len(rows):
            return
        tab = self.tabs[-1]
        low, right, long = rows.argmax(), columns.argmax(), text_bytes.argmax()
        if rows[low] >= tab.height:
            tab.lowest = int(rows[low]), int(columns[low])
        if columns[right] >= tab.width:
            tab.rightmost = int(rows[right]), int(columns[right])
        tab.values += len(rows) * copies
        self._values += len(rows) * copies
        self._text_bytes += int(_beyond_short(text_bytes).sum()) * copies
        if self._text_bytes > limits.WORKBOOK_TEXT_BYTES:
            raise too_much_text(tab.name, int(rows[long]), int(columns[long]))
        if self._values > limits.WORKBOOK_VALUES:
            raise FormatError(
                f"the workbook has more than {limits.WORKBOOK_VALUES:,} values by cell {cell_name(*tab.lowest)} of "
                f'the tab "{tab.name}". Split it into several files, or save each table as .csv.'
            )

    def refuse_strays(self) -> None:
        """Refuse a workbook that a stray cell would make too large. Call it once every tab has been counted."""
        for tab in self.tabs:
            rows = tab.height if tab.width > _WIDE_COLUMNS else tab.height - tab.rows_skipped
            if rows * tab.width > limits.SHEET_CELLS:
                raise _stray(tab, f"spans more than {limits.SHEET_CELLS:,} cells")
        if sum(tab.blanks for tab in self.tabs) > limits.WORKBOOK_BLANKS + _BLANKS_A_VALUE * self._values:
            raise _stray(max(self.tabs, key=lambda tab: tab.blanks), "spans too many empty cells")


def too_much_text(tab: str, row: int, column: int) -> FormatError:
    return FormatError(
        f'the workbook holds more than {_text_limit()}, as in cell {cell_name(row, column)} of the tab "{tab}". '
        "Shorten or delete the long text, which may have been copied down a column."
    )


def cell_name(row: int, column: int) -> str:
    """A cell's name as Excel shows it: B3 for (2, 1)."""
    letters = ""
    while column >= 0:
        column, letter = column // 26 - 1, column % 26
        letters = chr(ord("A") + letter) + letters
    return f"{letters}{row + 1}"


def refuse_large_archive(archive: zipfile.ZipFile) -> None:
    members = archive.infolist()
    if len(members) > limits.ZIP_MEMBERS or sum(member.file_size for member in members) > limits.UNZIPPED_BYTES:
        raise _too_large(members, limits.UNZIPPED_BYTES, f" or {limits.ZIP_MEMBERS:,} parts")


def refuse_large_parts(parts: list[zipfile.ZipInfo]) -> None:
    """Refuse a workbook if the parts that hold its cells and their text are too large."""
    if sum(part.file_size for part in parts) > limits.WORKBOOK_BYTES:
        raise _too_large(parts, limits.WORKBOOK_BYTES)


def blocks_of(archive: zipfile.ZipFile, part: zipfile.ZipInfo) -> Iterator[bytes]:
    """A part's bytes, a block at a time. It stops at its stated size, and fails its checksum if that was false."""
    if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):  # The others inflate in one piece.
        raise zipfile.BadZipFile(part.filename)
    with archive.open(part) as stream:
        while block := stream.read(limits.MEGABYTE):
            yield block


def setup_part(archive: zipfile.ZipFile, part: zipfile.ZipInfo) -> bytes:
    """Read the whole of a part that lists tabs or styles. It should be small, and is refused if it is not."""
    if part.file_size > _SETUP_BYTES:
        raise _too_large([part], _SETUP_BYTES)
    return b"".join(blocks_of(archive, part))


def _beyond_short(text_bytes: Integers) -> Integers:
    return np.maximum(text_bytes - SHORT_TEXT_BYTES, 0)


def _text_limit() -> str:
    return f"{limits.WORKBOOK_TEXT_BYTES // limits.MEGABYTE:,} MB of long text"


def _too_large(parts: list[zipfile.ZipInfo], limit: int, also: str = "") -> FormatError:
    largest = max(parts, key=lambda part: part.file_size).filename
    return FormatError(
        f"the workbook unpacks to more than {limit // limits.MEGABYTE:,} MB{also}; its largest part is {largest}. "
        f"{_AS_CSV}"
    )


def _stray(tab: TabSize, fault: str) -> FormatError:
    return FormatError(
        f'the tab "{tab.name}" {fault}, out to {tab.far_cells}. Delete stray cells far from the table, or split it '
        "into several files. In Excel, Ctrl+G goes to a cell."
    )
