"""Counting the cells of a .xls, .xlsb or .ods. Each check raises FormatError if the workbook is beyond the limits."""

import struct
import zipfile
from array import array
from collections.abc import Iterable, Iterator
from itertools import islice
from xml.parsers import expat

import numpy as np

from telemetry import limits
from telemetry.parsing.workbooks.size import WorkbookSize, blocks_of, refuse_large_parts, setup_part
from telemetry.parsing.workbooks.xlsx import parts_of

_BATCH_CELLS = 20_000
Cell = tuple[int, int, int]  # row, column and bytes of text

# The kinds of record, from Microsoft's [MS-XLS] and [MS-XLSB].
_XLS_END, _XLS_PASSWORD, _XLS_TAB, _XLS_TEXTS, _XLS_CONTINUED = 0x0A, 0x2F, 0x85, 0xFC, 0x3C
_XLS_SHARED_CELL, _XLS_ROW_OF_NUMBERS, _XLS_DIMENSIONS = 0xFD, 0xBD, 0x200
_XLS_CELLS = {0x06, 0xD6, 0x203, 0x204, 0x205, 0x27E}
_XLSB_ROW, _XLSB_SHARED_CELL, _XLSB_TEXT, _XLSB_TAB = 0, 7, 19, 156
_XLSB_CELLS = {*range(2, 12), 62}
_LAST_SECTOR = 0xFFFFFFFA
_LONGEST_RECORD_BYTES = 16 * limits.MEGABYTE


def check_xls(data: bytes) -> None:
    stream, size, tabs, texts = _xls_stream(data), WorkbookSize(), [], list[bytes]()
    within_texts = False
    for kind, record in _xls_records(stream, 0):
        if kind == _XLS_PASSWORD:
            raise ValueError("the workbook has a password")
        if kind == _XLS_TAB:
            tabs.append((int.from_bytes(record[:4], "little"), _xls_tab_name(record)))
        if within_texts := kind == _XLS_TEXTS or (within_texts and kind == _XLS_CONTINUED):
            texts.append(record)
    shared = list(_xls_text_lengths(texts))
    size.add_shared(np.array(shared, np.int64))
    for start, name in tabs:
        _count(size, name, _xls_cells(stream, start, shared))
    size.refuse_strays()


def check_xlsb(archive: zipfile.ZipFile, book: zipfile.ZipInfo) -> None:
    tabs = []
    for kind, record in _xlsb_records([setup_part(archive, book)]):
        if kind == _XLSB_TAB:
            link, end = _xlsb_text(record, 8)
            tabs.append((_xlsb_text(record, end)[0], link))
    parts, size, shared = parts_of(archive, book, tabs), WorkbookSize(), array("q")
    for texts in parts.texts:
        records = _xlsb_records(blocks_of(archive, texts))
        lengths = (len(record) // 2 for kind, record in records if kind == _XLSB_TEXT)
        while batch := list(islice(lengths, _BATCH_CELLS)):
            size.add_shared(np.array(batch))
            shared.extend(batch)
    for name, part in parts.tabs:
        _count(size, name, _xlsb_cells(blocks_of(archive, part) if part else (), shared))
    size.refuse_strays()


def check_ods(archive: zipfile.ZipFile, content: zipfile.ZipInfo) -> None:
    refuse_large_parts([content])
    counter, parser = _OdsCounter(), expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = counter.start, counter.end
    parser.CharacterDataHandler = counter.text
    for block in blocks_of(archive, content):
        parser.Parse(block)
    counter.size.refuse_strays()


def _count(size: WorkbookSize, tab: str, cells: Iterator[Cell]) -> None:
    size.start_tab(tab)
    while batch := list(islice(cells, _BATCH_CELLS)):
        rows, columns, text_bytes = np.array(batch, np.int64).T
        size.add_cells(rows, columns, text_bytes)


def _xls_stream(data: bytes) -> bytes:
    """Extract the workbook's stream from the small file system that a .xls is ([MS-CFB])."""
    power, directory, small_table, more_tables = struct.unpack_from("<30xH16xI8xI4xI", data)
    sector_bytes = 1 << min(power, 12)
    sectors = _cut(memoryview(data)[sector_bytes:], sector_bytes)
    tables = _sector_numbers(data[76:512])
    while more_tables < _LAST_SECTOR and len(tables) < len(sectors):
        *listed, more_tables = _sector_numbers(sectors[more_tables])
        tables += listed
    table = _sector_numbers(b"".join(sectors[number] for number in tables[: len(sectors)] if number < len(sectors)))
    entries = _cut(memoryview(_chain(sectors, table, directory)), 128)
    names = [bytes(entry[:64]).decode("utf-16-le", "replace").partition("\0")[0].casefold() for entry in entries]
    start, length = struct.unpack_from("<II", entries[names.index("workbook" if "workbook" in names else "book")], 116)
    if length < 4096:  # Small streams are kept in small sectors, within the first entry's stream.
        small = _chain(sectors, table, struct.unpack_from("<I", entries[0], 116)[0])
        sectors, table = _cut(memoryview(small), 64), _sector_numbers(_chain(sectors, table, small_table))
    return _chain(sectors, table, start)[:length]


def _cut(data: memoryview, length: int) -> list[memoryview]:
    return [data[start : start + length] for start in range(0, len(data), length)]


def _sector_numbers(data: bytes | memoryview) -> list[int]:
    return list(struct.unpack_from(f"<{len(data) // 4}I", data))


def _chain(sectors: list[memoryview], following: list[int], number: int) -> bytes:
    chain: list[memoryview] = []
    while number < len(sectors):
        if len(chain) == len(sectors):
            raise ValueError("the sectors run in a circle")
        chain.append(sectors[number])
        number = following[number]
    return b"".join(chain)


def _xls_records(stream: bytes, at: int) -> Iterator[tuple[int, bytes]]:
    while at + 4 <= len(stream):
        kind, length = struct.unpack_from("<HH", stream, at)
        if kind == _XLS_END:
            return
        yield kind, stream[at + 4 : (at := at + 4 + length)]


def _xls_tab_name(record: bytes) -> str:
    # Since Excel 97, a byte before the name says how it is encoded.
    if record[7:8] == b"\x01":
        return record[8:].decode("utf-16-le", "replace")
    return record[7:].removeprefix(b"\x00").decode("latin-1")


def _xls_text_lengths(records: list[bytes]) -> Iterator[int]:
    """The characters in each shared text. One may run on into the next record, which says anew how it is encoded."""
    number, at = 0, 8
    while number < len(records):
        if at >= len(records[number]):
            number, at = number + 1, at - len(records[number])
            continue
        head = records[number][at : at + 9].ljust(9, b"\x00")
        length, flags = struct.unpack_from("<HB", head)
        runs_bytes, extra_bytes = 2 * bool(flags & 8), 4 * bool(flags & 4)
        trailing = 4 * int.from_bytes(head[3 : 3 + runs_bytes], "little")
        trailing += int.from_bytes(head[3 + runs_bytes :][:extra_bytes], "little")
        yield length
        at += 3 + runs_bytes + extra_bytes
        while (room := (len(records[number]) - at) >> (flags & 1)) < length and number + 1 < len(records):
            number, at, length, flags = number + 1, 1, length - room, records[number + 1][0]
        at += (length << (flags & 1)) + trailing


def _xls_cells(stream: bytes, start: int, shared: list[int]) -> Iterator[Cell]:
    """Yield the row, column and bytes of text of each cell of the tab whose records begin at `start`."""
    for kind, record in _xls_records(stream, start):
        if kind == _XLS_SHARED_CELL:
            row, column, number = struct.unpack_from("<HH2xI", record)
            yield row, column, shared[number] if number < len(shared) else 0
        elif kind in _XLS_CELLS:
            row, column = struct.unpack_from("<HH", record)
            yield row, column, len(record)
        elif kind == _XLS_ROW_OF_NUMBERS:
            row, first = struct.unpack_from("<HH", record)
            yield from ((row, first + step, 0) for step in range(len(record) // 6 - 1))
        elif kind == _XLS_DIMENSIONS and len(record) == 14:
            # Calamine makes room for as many cells as the tab claims to have.
            rows, columns = struct.unpack_from("<4xI2xH", record)
            if rows * columns > limits.SHEET_CELLS:
                raise ValueError("the tab claims a size that no .xls can have")


def _xlsb_records(blocks: Iterable[bytes]) -> Iterator[tuple[int, bytes]]:
    """Yield the kind and content of each record in a part of a .xlsb, which is given in blocks."""
    rest = b""
    for block in blocks:
        data, at = rest + block, 0
        while True:
            kind, after_kind = _xlsb_number(data, at)
            length, start = _xlsb_number(data, after_kind)
            if length > _LONGEST_RECORD_BYTES:
                raise ValueError("a record is longer than Excel would write")
            if start + length > len(data):
                break
            yield kind, data[start : (at := start + length)]
        rest = data[at:]


def _xlsb_number(data: bytes, at: int) -> tuple[int, int]:
    """Read a number stored seven bits to a byte, and return it with the offset of its end.

    If the number is cut short, that offset is beyond the data.
    """
    number = 0
    for step, byte in enumerate(data[at : at + 4]):
        number |= (byte & 0x7F) << 7 * step
        if byte < 0x80 or step == 3:
            return number, at + step + 1
    return 0, len(data) + 1


def _xlsb_text(record: bytes, at: int) -> tuple[str, int]:
    end = at + 4 + 2 * max(struct.unpack_from("<i", record, at)[0], 0)
    return record[at + 4 : end].decode("utf-16-le", "replace"), end


def _xlsb_cells(blocks: Iterable[bytes], shared: "array[int]") -> Iterator[Cell]:
    row = 0
    for kind, record in _xlsb_records(blocks):
        if kind == _XLSB_ROW:
            row = int.from_bytes(record[:4], "little")
        elif kind == _XLSB_SHARED_CELL:
            column, number = struct.unpack_from("<I4xI", record)
            yield row, column, shared[number] if number < len(shared) else 0
        elif kind in _XLSB_CELLS:
            yield row, int.from_bytes(record[:4], "little"), len(record) // 2


class _OdsCounter:
    """Handlers for expat that count the cells of a .ods.

    In this format, a row, a cell or a space is written once, with how many times it is repeated.
    """

    _CELLS = ("table:table-cell", "table:covered-table-cell")

    def __init__(self) -> None:
        self.size = WorkbookSize()
        self._rows_so_far = self._columns_so_far = self._text_bytes = 0
        self._height = self._width = 1
        self._has_value = False
        self._row: dict[int, list[Cell]] = {}  # the last of each run of cells, by how many cells it stands for

    def start(self, name: str, attributes: dict[str, str]) -> None:
        if name in self._CELLS:
            self._width = max(int(attributes.get("table:number-columns-repeated", 1)), 1)
            self._columns_so_far += self._width
            self._has_value = any(key.startswith("office:") for key in attributes)
            self._text_bytes = len(attributes.get("office:string-value", ""))
            self._text_bytes += len(attributes.get("table:formula", ""))
        elif name == "text:s":
            self._text_bytes += max(int(attributes.get("text:c", 1)), 1)
        elif name == "table:table-row":
            self._height = max(int(attributes.get("table:number-rows-repeated", 1)), 1)
            self._rows_so_far, self._columns_so_far = self._rows_so_far + self._height, 0
        elif name == "table:table":
            self.size.start_tab(attributes.get("table:name", ""))
            self._rows_so_far = 0

    def text(self, text: str) -> None:
        self._text_bytes += len(text)

    def end(self, name: str) -> None:
        if name in self._CELLS and self._has_value:
            cell = self._rows_so_far - 1, self._columns_so_far - 1, self._text_bytes
            self._row.setdefault(self._height * self._width, []).append(cell)
        elif name == "table:table-row":
            while self._row:
                copies, cells = self._row.popitem()
                rows, columns, text_bytes = np.array(cells, np.int64).T
                self.size.add_cells(rows, columns, text_bytes, copies)
