"""Counting the cells of a .xlsx or .xlsm, and mending it where calamine would misread it or waste memory.

The XML is searched with NumPy, a block at a time. An XML parser takes ten times as long, which is more than
calamine takes to read the cells.
"""

import io
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import PurePosixPath
from xml.etree import ElementTree

import numpy as np

from telemetry import limits
from telemetry.arrays import Integers
from telemetry.errors import FormatError
from telemetry.parsing.grid import HEAD_ROWS
from telemetry.parsing.workbooks.size import WorkbookSize, blocks_of, cell_name, refuse_large_parts, setup_part

_ERROR_CELL = b' t="e"'
_WORTH_SKIPPING_CELLS = 20_000
_LONGEST_ELEMENT_BYTES = 16 * limits.MEGABYTE
_MOST_DIGITS = 10
_NUMBER_BYTES = 16  # Most cells are no longer, and are not worth measuring.
_ENDS_A_NAME = np.isin(np.arange(256), list(b" \t\r\n/>"))
_REPEATED = b"c|row|si|mergeCell|hyperlink|conditionalFormatting|dataValidation"
_LAST_ELEMENT = re.compile(rb".*(<(?:[\w.-]+:)?(?:%s)[\s/>])" % _REPEATED, re.DOTALL)
_OPENING_PREFIX, _CLOSING_PREFIX = re.compile(rb"<[\w.-]+:"), re.compile(rb"</[\w.-]+:")
_ROW_OR_CELL = re.compile(rb"<(row|c)((?:\s[^<>]*?)?)(/?)>")
_ATTRIBUTE = re.compile(rb"""\s([rst])\s*=\s*["']([^"']*)""")
_REFERENCE = re.compile(rb"([A-Z]*)(\d+)")
_PLAIN_CELL = re.compile(rb'(<c r="[A-Z]+)(\d+)')
_STATED_COUNT = re.compile(rb"""\suniqueCount\s*=\s*["'](\d+)["']""")


@dataclass(frozen=True)
class Parts:
    """Where a zipped workbook keeps things. `tabs` has each tab's name and part, in the workbook's order."""

    tabs: list[tuple[str, zipfile.ZipInfo | None]]
    texts: list[zipfile.ZipInfo]
    setup: list[zipfile.ZipInfo]


def part_name(part: zipfile.ZipInfo) -> str:
    return part.filename.replace("\\", "/").casefold().lstrip("/")


def parts_of(archive: zipfile.ZipFile, book: zipfile.ZipInfo, tabs: list[tuple[str, str]]) -> Parts:
    """Find the parts that hold a workbook's tabs, shared texts and setup. Raises FormatError if they are too large.

    `book` is the part that lists the `tabs`, each with its name and the id of the link to its own part.
    """
    by_name = {part_name(part): part for part in archive.infolist()}
    if len(by_name) < len({part.filename for part in archive.infolist()}):
        raise zipfile.BadZipFile("two parts have one name")
    path = PurePosixPath(part_name(book))
    links = ElementTree.fromstring(setup_part(archive, by_name[str(path.parent / "_rels" / f"{path.name}.rels")]))
    targets = {link.get("Id"): link.get("Target", "").casefold() for link in links}

    def linked(target: str) -> zipfile.ZipInfo | None:
        return by_name.get(str(path.parent / target).lstrip("/")) or by_name.get(target)

    parts = Parts(
        [(name, linked(targets.get(link, ""))) for name, link in tabs],
        [part for name, part in by_name.items() if PurePosixPath(name).stem == "sharedstrings"],
        [part for name, part in by_name.items() if name.endswith((".rels", f"styles{path.suffix}")) or part is book],
    )
    refuse_large_parts([*(part for _, part in parts.tabs if part), *parts.texts, *parts.setup])
    for part in parts.setup:
        setup_part(archive, part)
    return parts


def checked_xlsx(archive: zipfile.ZipFile, book: zipfile.ZipInfo) -> tuple[bytes | None, dict[int, Integers]]:
    """Check a .xlsx against the limits, and return a mended copy, or None if it needs none.

    Raises FormatError if it is beyond the limits.

    A tab that is mostly blank rows loses them in the copy. For each such tab, by its number, the second result gives
    the row that each remaining row came from.
    """
    listed = ElementTree.fromstring(setup_part(archive, book)).iterfind(".//{*}sheets/{*}sheet")
    links = [(tab.get("name", ""), *(id_ for key, id_ in tab.items() if key.endswith("}id"))) for tab in listed]
    parts, size = parts_of(archive, book, [(link[0], link[-1]) for link in links]), WorkbookSize()
    shared, needs_mending = _shared_texts(archive, parts.texts, size)
    kept: dict[zipfile.ZipInfo, Integers] = {}
    for name, part in parts.tabs:
        tab, filled = size.start_tab(name), [np.arange(HEAD_ROWS)]
        for block in _tab_blocks(archive, part) if part else ():
            rows, columns, text_bytes = block.cells(shared)
            size.add_cells(rows, columns, text_bytes)
            filled.append(rows[np.diff(rows, prepend=-1) != 0])
            needs_mending |= block.has_errors
        rows = np.unique(np.concatenate(filled))
        # Skipping rows costs time for each value, and saves it for each blank.
        if part and (tab.height - len(rows)) * tab.width > max(tab.values, _WORTH_SKIPPING_CELLS):
            kept[part], tab.rows_skipped = rows, tab.height - len(rows)
    size.refuse_strays()
    rows_kept = {number: kept[part] for number, (_, part) in enumerate(parts.tabs) if part in kept}
    has_twins = len(set(archive.namelist())) < len(archive.namelist())  # Calamine might read the one not counted.
    return _mended(archive, parts, kept) if needs_mending or kept or has_twins else None, rows_kept


class _Block:
    """Whole elements of XML, to be searched all at once."""

    def __init__(self, xml: bytes) -> None:
        self.xml = xml
        self._bytes = np.frombuffer(xml + bytes(4 * _MOST_DIGITS), np.uint8)
        self._opens = np.flatnonzero(self._bytes == ord("<"))
        self._initials = self._bytes[1:].take(self._opens)
        self._cells = self.tags(b"c")

    def tags(self, name: bytes) -> Integers:
        """Where the tags of this name start."""
        starts = self._followed_by(self._opens[self._initials == name[0]], name[1:], 2)
        return starts[_ENDS_A_NAME[self._bytes[starts + len(name) + 1]]]

    @property
    def has_errors(self) -> bool:
        return _ERROR_CELL in self.xml

    @property
    def has_prefixes(self) -> bool:
        return any(len(self._found(end)) for end in (b":c>", b":si>"))

    @property
    def is_plain(self) -> bool:
        """Whether each cell starts as Excel writes it: `<c r="B3"`."""
        named = self._followed_by(self._cells, b' r="', 2)
        in_capitals = self._bytes[named + 6] - np.uint8(ord("A")) < 26
        return int(in_capitals.sum()) == len(self._cells) and not len(self._found(b"'s'"))

    def cells(self, shared: Integers) -> tuple[Integers, Integers, Integers]:
        """The row, column and bytes of text of each cell with a value. `shared` has the bytes of each shared text."""
        starts = self._cells
        values = np.concatenate([self.tags(b"v"), self.tags(b"is")])
        value_at = np.zeros(len(starts) + 1, np.int64)
        value_at[np.searchsorted(starts, values)] = values
        filled = value_at[1:] > 0
        columns, ends = self._numbers(starts + len(b'<c r="'), ord("A"), 26, first=1)
        rows, _ = self._numbers(ends, ord("0"), 10)
        text_bytes = self.text_bytes(starts)
        if len(shared):
            sharing = np.searchsorted(starts, self._found(b't="s"')) - 1
            sharing = sharing[sharing >= 0]
            numbers, _ = self._numbers(self._after_tag(value_at[1:][sharing]), ord("0"), 10)
            text_bytes[sharing] += shared[np.minimum(numbers, len(shared) - 1)]
        return np.maximum(rows[filled] - 1, 0), columns[filled] - 1, text_bytes[filled]

    def text_bytes(self, starts: Integers) -> Integers:
        """The bytes of text in each of the elements that start here, to within a few."""
        lengths = np.diff(self._opens, append=len(self.xml))
        texts = np.flatnonzero((lengths > _NUMBER_BYTES) & np.isin(self._initials, list(b"tv")))
        elements = np.searchsorted(starts, self._opens[texts])
        return np.bincount(elements, lengths[texts], len(starts) + 1)[1:].astype(np.int64)

    def _after_tag(self, starts: Integers) -> Integers:
        if (self._bytes[starts + 2] == ord(">")).all():
            return starts + 3
        closes = np.append(np.flatnonzero(self._bytes == ord(">")), len(self.xml))
        return np.asarray(closes[np.searchsorted(closes, starts)] + 1)

    def _found(self, text: bytes) -> Integers:
        return self._followed_by(np.flatnonzero(self._bytes == text[0]), text[1:], 1)

    def _followed_by(self, places: Integers, text: bytes, gap: int) -> Integers:
        """Those of the places that have this text `gap` bytes on."""
        for offset, byte in enumerate(text, gap):
            places = places[self._bytes[offset:].take(places) == byte]
        return places

    def _numbers(self, places: Integers, zero: int, base: int, first: int = 0) -> tuple[Integers, Integers]:
        """The numbers written at these places, and where each ends. The byte `zero` is worth `first`."""
        numbers = np.zeros(len(places), np.int64)
        for _ in range(_MOST_DIGITS):
            digits = self._bytes.take(places) - np.uint8(zero)
            if not (going := digits < base).any():
                break
            numbers, places = np.where(going, numbers * base + digits + first, numbers), places + going
        return numbers, places


def _whole_elements(archive: zipfile.ZipFile, part: zipfile.ZipInfo) -> Iterator[bytes]:
    """A part in blocks, none of which ends within a cell or a shared text."""
    rest = b""
    for block in blocks_of(archive, part):
        rest += block
        if (last := _LAST_ELEMENT.match(rest)) and last.start(1):
            yield rest[: last.start(1)]
            rest = rest[last.start(1) :]
        elif len(rest) > _LONGEST_ELEMENT_BYTES:
            raise FormatError(
                f"the workbook's part {part.filename} has a cell or a list far longer than Excel would write. "
                "Save the table alone, as .csv."
            )
    yield rest


def _tab_blocks(archive: zipfile.ZipFile, part: zipfile.ZipInfo) -> Iterator[_Block]:
    """A tab's XML, with each cell written as Excel writes it. Other programs may leave out where a cell is."""
    row = column = -1

    def plain(tag: re.Match[bytes]) -> bytes:
        nonlocal row, column
        name, attributes, close = tag.groups()
        letters, number, others = _place_and_others(attributes)
        if name == b"row":
            row, column = number - 1 if number else row + 1, -1
            return tag[0]
        column = _column_number(letters) if letters else column + 1
        return b'<c r="%s%d"%s%s>' % (_column_letters(column), number or max(row + 1, 1), others, close)

    before = b""
    for xml in _whole_elements(archive, part):
        if (block := _Block(xml)).has_prefixes:
            block = _Block(xml := _without_prefixes(xml))
        if not block.is_plain:
            # A cell with no place of its own follows the last one, which may have been in a plain block.
            _ROW_OR_CELL.sub(plain, before[max(before.rfind(b"<row"), 0) :])
            block, xml = _Block(_ROW_OR_CELL.sub(plain, xml)), b""
        before = xml
        yield block


def _without_prefixes(xml: bytes) -> bytes:
    return _OPENING_PREFIX.sub(b"<", _CLOSING_PREFIX.sub(b"</", xml))


@lru_cache(maxsize=1000)
def _place_and_others(attributes: bytes) -> tuple[bytes, int, bytes]:
    """A tag's column letters and row number, where it gives them, and its style and type."""
    said = dict(_ATTRIBUTE.findall(attributes))
    place = _REFERENCE.fullmatch(said.pop(b"r", b"").upper())
    others = b"".join(b' %s="%s"' % each for each in said.items())
    return (place[1], int(place[2]), others) if place else (b"", 0, others)


@lru_cache(maxsize=1000)
def _column_letters(column: int) -> bytes:
    return cell_name(0, column).removesuffix("1").encode()


@lru_cache(maxsize=1000)
def _column_number(letters: bytes) -> int:
    return int(sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(letters[::-1]))) - 1


def _shared_texts(archive: zipfile.ZipFile, parts: list[zipfile.ZipInfo], size: WorkbookSize) -> tuple[Integers, bool]:
    """The bytes of each shared text, and whether the part claims to have far more of them than it does."""
    lengths, stated = [np.zeros(0, np.int64)], 0
    for part in parts:
        for xml in _whole_elements(archive, part):
            if (block := _Block(xml)).has_prefixes:
                block = _Block(_without_prefixes(xml))
            lengths.append(block.text_bytes(block.tags(b"si")))
            size.add_shared(lengths[-1])
            if b"uniqueCount" in xml:
                stated = max([stated, *map(int, _STATED_COUNT.findall(xml))])
    return np.concatenate(lengths), stated > limits.WORKBOOK_VALUES


def _mended(archive: zipfile.ZipFile, parts: Parts, kept: dict[zipfile.ZipInfo, Integers]) -> bytes:
    """A copy of the workbook with only the parts that calamine needs, and its tabs and shared texts mended."""
    tabs = dict.fromkeys(part for _, part in parts.tabs if part)
    is_large = sum(part.file_size for part in (*tabs, *parts.texts)) > 64 * limits.MEGABYTE
    method = zipfile.ZIP_DEFLATED if is_large else zipfile.ZIP_STORED
    with zipfile.ZipFile(copy := io.BytesIO(), "w", method, compresslevel=1) as mended:
        for part in dict.fromkeys((*parts.setup, *parts.texts, *tabs)):
            if part in tabs:
                blocks = _mended_tab(archive, part, kept.get(part))
            elif part in parts.texts:  # Calamine makes room for as many texts as the part claims to have.
                blocks = (_STATED_COUNT.sub(b"", xml) for xml in _whole_elements(archive, part))
            else:
                blocks = blocks_of(archive, part)
            with mended.open(part.filename, "w") as stream:
                stream.writelines(blocks)
    return copy.getvalue()


def _mended_tab(archive: zipfile.ZipFile, part: zipfile.ZipInfo, kept: Integers | None) -> Iterator[bytes]:
    """Yield a tab's XML with error cells as text and, if `kept` is given, with only those rows, moved up."""
    moved = {} if kept is None else {row + 1: number for number, row in enumerate(kept.tolist(), 1)}

    def moved_up(cell: re.Match[bytes]) -> bytes:
        # A cell in a row that is not kept has no value, so it is put out of the way.
        return b"%s%d" % (cell[1], moved.get(int(cell[2]), len(moved) + 1))

    for block in _tab_blocks(archive, part):
        # Calamine reads #REF! and its like as blank, which would hide them.
        xml = block.xml.replace(_ERROR_CELL, b' t="str"')
        yield _PLAIN_CELL.sub(moved_up, xml) if moved else xml
