"""Decoding of the files that people and receivers write, and searches of whole columns of text."""

import codecs

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from telemetry import limits
from telemetry.arrays import Mask
from telemetry.errors import FormatError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _as_windows_1252(fault: UnicodeError) -> tuple[str, int]:
    """A codec error handler that reads the bytes which are not UTF-8 as Windows-1252.

    Only those bytes are read this way, so that one pasted cell spoils no other.
    """
    assert isinstance(fault, UnicodeDecodeError)
    return bytes(fault.object[fault.start : fault.end]).decode("cp1252", errors="replace"), fault.end


codecs.register_error("as_windows_1252", _as_windows_1252)


def to_utf8(data: bytes) -> bytes:
    """The same text as UTF-8 with no byte-order mark and with lines ending in a line feed."""
    if wide := _wide_encoding(data):
        data = data.decode(wide, errors="replace").encode()
    data = data.removeprefix(codecs.BOM_UTF8)
    if not data.isascii():
        try:
            data.decode()
        except UnicodeDecodeError:
            data = data.decode(errors="as_windows_1252").encode()
    if b"\r" in data:
        data = _with_line_feeds(data)
    # Memory cards pad a file with zeros, and DOS programs end it with Ctrl-Z.
    data = data.rstrip(b"\x00\x1a")
    _refuse_long_lines(data)
    return data


def _wide_encoding(data: bytes) -> str | None:
    """The name of the text's encoding if it is UTF-16 or UTF-32, or else None."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400].rstrip(b"\x00")
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if min(even, odd) == 0 and max(even, odd) > len(head) / 4:
        return "utf-16-be" if even else "utf-16-le"
    return None


def _with_line_feeds(data: bytes) -> bytes:
    codes = np.frombuffer(data, dtype=np.uint8)
    after_returns = codes[1:][codes[:-1] == ord("\r")]
    if (after_returns == ord("\n")).all() and not data.endswith(b"\r"):
        return data.replace(b"\r", b"")  # The usual case, and much the quickest.
    return data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _refuse_long_lines(data: bytes) -> None:
    start = 0
    while len(data) - start > limits.LINE_BYTES:
        end = data.rfind(b"\n", start, start + limits.LINE_BYTES + 1)
        if end < 0:
            line = data.count(b"\n", 0, start) + 1
            raise FormatError(
                f"line {line} is longer than {limits.LINE_BYTES:,} characters, so this is not a table "
                "or a download. Export it again as text."
            )
        start = end + 1


def matches(texts: pa.Array, pattern: str) -> Mask:
    """Which texts hold the RE2 pattern, in upper or lower case."""
    return np.asarray(pc.match_substring_regex(texts, pattern, ignore_case=True), dtype=bool)


def extract(texts: pa.Array, pattern: str) -> dict[str, pa.Array]:
    """The text of each named group; empty where the group or the whole pattern did not match."""
    found = pc.extract_regex(texts, f"(?i){pattern}")
    return {group.name: pc.struct_field(found, group.name).fill_null("") for group in found.type}


def bytes_of(texts: pa.Array) -> tuple[NDArray[np.uint8], NDArray[np.integer]]:
    """The bytes of all the texts end to end, and the offset at which each starts, with a last one for the end."""
    _, offsets, data = texts.buffers()
    kind = np.int64 if pa.types.is_large_string(texts.type) else np.int32
    starts: NDArray[np.integer] = np.frombuffer(offsets, dtype=kind)
    starts = starts[texts.offset : texts.offset + len(texts) + 1]
    return np.frombuffer(data or b"", dtype=np.uint8)[starts[0] : starts[-1]], starts - starts[0]
