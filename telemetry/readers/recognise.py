"""The choice of a reader for a file, by its content alone.

A reader is a function from a `DownloadText` to a `Download`, or to None if the text is not in its format. To add one,
write a module beside this one and list its function in `_READERS`. docs/architecture.md has a whole example.
"""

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

_READERS = (read_ats, read_sigma_eight, read_lotek)  # tried in turn
_NO_SEASON = DateHints()


def read_download(data: bytes, file: str, season: DateHints = _NO_SEASON) -> Download | None:
    """The records of a receiver's file, or None if it is in no receiver format that is known.

    Parameters
    ----------
    data : bytes
        The file's content: text in any usual encoding, or a workbook.
    file : str
        Its name, which is used only in messages.
    season : DateHints, optional
        What tells the day from the month in a date such as 7/8/2024, and the study's time zone.

    Returns
    -------
    Download or None
        Its `records` have the columns of `download.RECORD_COLUMNS`.

    Raises
    ------
    FormatError
        If the file is a download, but cannot be read as a whole.

    Examples
    --------
    >>> download = read_download(Path("tower.txt").read_bytes(), "tower.txt")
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
    return next((download for read in _READERS if (download := read(source))), None)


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
    """A worksheet as UTF-8 text, with a line for each row and a tab after each cell."""
    lines = pc.binary_join(grid.load(), pa.scalar("\t", pa.large_string())).cast(pa.string())
    lines = pc.replace_substring_regex(lines, r"[\r\n]", " ")
    # The closing tab shows that the row is whole, and that the file has been through a spreadsheet.
    return to_utf8(bytes_of(pc.binary_join_element_wise(lines, "\t\n", ""))[0].tobytes()) if len(lines) else b""
