"""Parsing of tables whose columns are set apart by spaces, as Lotek and Orion receivers write them.

A spreadsheet may split such a line at every space, at some, or not at all, and its header differently from
its rows. So a re-saved file is turned back into words, and each line is matched against its header's columns.
"""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from telemetry.arrays import Mask
from telemetry.parsing.dates import DATE_SHAPE, TIME_SHAPE
from telemetry.parsing.text import bytes_of, extract
from telemetry.readers.text import BLANK_PATTERN, NUMBER, DownloadText, Layout, Rows, TextLines

HEADER = r"^[^\d\n]*\b(?:date [^\d\n]*\btime|time [^\d\n]*\bdate)\b[^\d\n]*$"
_STAMPED = rf"^(?:\d+ (?:[a-z]*\d+ )?)?(?:{DATE_SHAPE})[ T]\d"
LOOKS_LIKE_RECORD = rf"{_STAMPED}|^[+-]?\d.* \d\d?:\d\d.* \d"
# Blank, or a ruled line, which a spreadsheet may have taken for a formula.
FILLER = r"^(?:[-=*' ]*|#NAME\? ?)$"

_WHOLE = r"[+-]?\d+(?:\.0*)?"
_DEGREES = f"{NUMBER}|{BLANK_PATTERN}"
# Each column's heading and its values.
_COLUMNS = {
    "index": ("index", _WHOLE),
    "serial": (r"(?:(?:rx|receiver) ?)?serial(?: ?(?:number|num|no\.?|#))?", r"\S+"),
    "date": ("(?:start )?date", DATE_SHAPE),
    "time": ("(?:start )?time", TIME_SHAPE),
    "stop_date": ("(?:stop|end|last) date", DATE_SHAPE),
    "stop_time": ("(?:stop|end|last) time", TIME_SHAPE),
    "microseconds": (r"\[?[u\xb5]sec\]?", _WHOLE),
    "site": ("site", r"\S+"),
    "channel": ("cha(?:n|nnel)?", _WHOLE),
    "frequency": (r"freq(?:uency)?(?: ?[\[(]?mhz[\])]?)?", NUMBER),
    "codeset": ("code ?set", r"[a-z]\S*"),
    "code": ("tag ?id(?:/bpm)?|code", NUMBER),
    "antenna": ("ant(?:enna)?", r"[a-z]{3,} (?:[a-z]+|\d)|[\w+.]+"),
    "gain": ("gain", _WHOLE),
    "signal": ("power|pwr|rssi|signal", _WHOLE),
    "decodes": (
        r"(?:(?:number|num|no\.?|#)(?: of)? ?|crto |total )?(?:(?:event|detection|det|hit)s?(?: count)?|counts?)|crto",
        _WHOLE,
    ),
    "type": ("(?:sensor )?type", r"[a-z]\S*(?: [a-z]\S*)??"),
    "value": ("value|data", r"[\w.+-]+(?: [^\d\s+-]\S*)??"),
    "latitude": ("lat(?:itude)?", _DEGREES),
    "longitude": ("lon(?:g|gitude)?", _DEGREES),
}
_HEADING = re.compile(
    "|".join(rf"(?P<{name}>{heading})(?!\S)" for name, (heading, _) in _COLUMNS.items()) + r"|\S+",
    re.IGNORECASE,
)
# Columns that a line has both of, or neither.
_PAIRS = ({"latitude", "longitude"}, {"type", "value"}, {"stop_date", "stop_time"})
_DELIMITERS = b'\t,;"|'
_TO_SPACES = bytes.maketrans(_DELIMITERS, b" " * len(_DELIMITERS))
_DECIMAL_COMMA = r'(^|[\s;"|])([+-]?\d+|\d+:\d\d:\d\d),(\d+(?:[eE]-\d+)?[\s;"|])'
_BLOCK_BYTES = 1 << 18
_LONGEST_LINE = 500


def first_lines_in_words(source: DownloadText) -> list[str]:
    """The first lines that are not blank, roughly as `in_words` gives them, to recognise a format by."""
    head = re.sub(r'[,;"|]', " ", "\n".join(source.head))
    lines = (" ".join(line.split()) for line in head.split("\n"))
    return [line for line in lines if line]


def in_words(source: DownloadText) -> TextLines:
    """The file's lines with one space after a word, no quotes, and decimal points."""
    text = source.text
    if b"," in text:
        source.is_resaved |= bool(source.lines.match(r":\d\d(?: [AP]M)?,").any())
        texts = source.lines.texts
        for _ in range(2):  # Neighbouring numbers share the delimiter between them.
            texts = pc.replace_substring_regex(texts, _DECIMAL_COMMA, r"\1\2.\3")
        text = bytes_of(texts)[0].tobytes()
    if any(delimiter in text for delimiter in _DELIMITERS):
        text = text.translate(_TO_SPACES)
    return TextLines.of(_without_spare_spaces(np.frombuffer(text, dtype=np.uint8)))


def _without_spare_spaces(codes: NDArray[np.uint8]) -> NDArray[np.uint8]:
    kept = [codes[:1][codes[:1] != ord(" ")]]
    for start in range(0, len(codes), _BLOCK_BYTES):  # Blocks that fit the processor's cache.
        block = codes[start : start + _BLOCK_BYTES + 1]
        wanted = (block[1:] != ord(" ")) | (block[:-1] > ord(" "))
        bits = pa.py_buffer(np.packbits(wanted, bitorder="little"))
        kept.append(pa.array(block[1:]).filter(pa.Array.from_buffers(pa.bool_(), len(wanted), [None, bits])))
    return np.concatenate(kept)


def layout_of(header: str) -> Layout:
    """The columns that a header names; "" for one that is unknown or named twice."""
    names = [found.lastgroup or "" for found in _HEADING.finditer(header[:_LONGEST_LINE])]
    if names[-2:] == ["date", "time"] and "decodes" in names and "date" in names[:-2]:
        names[-2:] = "stop_date", "stop_time"  # An SRX400 says so on the line above.
    return tuple("" if name in names[:place] else name for place, name in enumerate(names))


def _record_pattern(layout: Layout) -> str:
    """What a line of these columns looks like, with a named group for each."""
    last = max(place for place, name in enumerate(layout) if name)
    pieces = [rf"(?P<{name}>{_COLUMNS[name][1]})\s" if name else r"\S+\s" for name in layout[: last + 1]]
    for place in range(last):
        if {layout[place], layout[place + 1]} in _PAIRS:
            pieces[place], pieces[place + 1] = f"(?:{pieces[place]}", f"{pieces[place + 1]})?"
        elif layout[place : place + 2] == ("value", "decodes") and "type" not in layout:
            pieces[place] = f"(?:{pieces[place]})?"  # A tag with no sensor may have no data.
        elif layout[place : place + 2] == ("date", "time"):
            pieces[place] = rf"(?P<date>{DATE_SHAPE})(?:[ T]00:00:00)??[ T]"
    # Rows may have been numbered, and columns added at the end may hold anything.
    numbering = "" if "index" in layout else r"(?:\d+ )??"
    return f"^{numbering}{''.join(pieces)}{'.*' if last < len(layout) - 1 else ''}\\n?\\z"


def fitting(lines: TextLines, layout: Layout) -> Mask:
    """Which lines look like records with the layout's columns."""
    return lines.match(_record_pattern(layout))


def rows_of(source: DownloadText, lines: TextLines, layout: Layout) -> Rows:
    """The lines that fit the layout, as columns. The others are refused."""
    fits = fitting(lines, layout)
    source.refuse(lines.numbers[~fits], f"does not fit the columns ({', '.join(filter(None, layout))})")
    return Rows(source, lines.numbers[fits], extract(lines[fits].texts, _record_pattern(layout)))


def is_headless_record(head: list[str], pattern: str) -> bool:
    """Whether a file starts with a record and no header, perhaps after the end of a record that was cut.

    `pattern` is what follows the record's date and the first digit of its time.
    """
    starts_with_header = bool(head) and not re.search(r"\d", head[0])
    record = re.compile(_STAMPED + pattern, re.IGNORECASE)
    return not starts_with_header and any(record.match(line[:_LONGEST_LINE]) for line in head[:2])
