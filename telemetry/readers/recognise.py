"""Which reader a file needs, judged by its content alone."""

import pyarrow as pa
import pyarrow.compute as pc

from telemetry import limits
from telemetry.parsing.grid import Grid, NoTableError, tidy
from telemetry.parsing.text import bytes_of, to_utf8
from telemetry.parsing.workbooks.reading import is_workbook, workbook_grids
from telemetry.problems import Problem
from telemetry.readers.ats import read_ats
from telemetry.readers.download import DateHints, Download
from telemetry.readers.lotek import read_lotek
from telemetry.readers.sigma_eight import read_sigma_eight
from telemetry.readers.text import DownloadText

_NO_SEASON = DateHints()


def read_download(data: bytes, file: str, season: DateHints = _NO_SEASON) -> Download | None:
    """The records of a receiver's file, or None if it is in no receiver format that is known.

    `file` is only for naming it in problems. Raises FormatError if it cannot be read as a whole.
    """
    limits.refuse_large(len(data))
    if is_workbook(data):
        return _read_workbook(data, file, season)
    return _read_text(to_utf8(data), file, season)


def _read_text(text: bytes, file: str, season: DateHints) -> Download | None:
    limits.refuse_large(len(text))
    if not text.isascii():
        text = tidy(text.decode()).replace("\N{MINUS SIGN}", "-").encode()
    source = DownloadText(text, file, season)
    return read_ats(source) or read_sigma_eight(source) or read_lotek(source)


def _read_workbook(data: bytes, file: str, season: DateHints) -> Download | None:
    """The first worksheet that is a download, with its rows as lines."""
    try:
        grids = sorted(workbook_grids(data), key=lambda grid: grid.hidden)
    except NoTableError:
        return None
    downloads = ((grid, _read_text(tab_as_text(grid), file, season)) for grid in grids)
    found = [(grid.worksheet, download) for grid, download in downloads if download]
    if not found:
        return None
    (name, first), *others = found
    for other, _ in others:
        message = f'Only the worksheet "{name}" was read. Save "{other}", also a download, as a file of its own.'
        first.problems.append(Problem("error", "extra_worksheet", message, file))
    return first


def tab_as_text(grid: Grid) -> bytes:
    lines = pc.binary_join(grid.load(), pa.scalar("\t", pa.large_string())).cast(pa.string())
    lines = pc.replace_substring_regex(lines, r"[\r\n]", " ")
    # The closing tab shows that the row is whole, and that the file has been through a spreadsheet.
    return to_utf8(bytes_of(pc.binary_join_element_wise(lines, "\t\n", ""))[0].tobytes()) if len(lines) else b""
