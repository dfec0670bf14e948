"""Sizes beyond which input is refused. Each is far above real use."""

from telemetry.errors import FormatError

MEGABYTE = 1024 * 1024

FILE_BYTES = 1024 * MEGABYTE
LINE_BYTES = 100_000
UNZIPPED_BYTES = 2048 * MEGABYTE
ZIP_MEMBERS = 10_000
SHEET_CELLS = 50_000_000
# These are for all the tabs of a workbook together, since all are in memory at once.
WORKBOOK_BYTES = 800 * MEGABYTE  # its tabs and their text, unpacked
WORKBOOK_VALUES = 16_000_000
WORKBOOK_BLANKS = 10_000_000  # empty cells among the values, beyond three for each value
WORKBOOK_TEXT_BYTES = 128 * MEGABYTE  # in long cells
RULE_NESTING = 30
RULE_CHARACTERS = 5_000


def refuse_large(size_bytes: int) -> None:
    if size_bytes > FILE_BYTES:
        raise FormatError(f"the file is larger than {FILE_BYTES // MEGABYTE:,} MB. Split it into several files.")
