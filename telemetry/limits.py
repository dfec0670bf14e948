"""Sizes beyond which input is refused. Each is far above real use."""

from telemetry.errors import FormatError

MEGABYTE = 1024 * 1024

FILE_BYTES = 1024 * MEGABYTE
LINE_BYTES = 100_000
UNZIPPED_BYTES = 2048 * MEGABYTE
ZIP_MEMBERS = 10_000
SHEET_CELLS = 50_000_000
RULE_NESTING = 30
RULE_CHARACTERS = 5_000


def refuse_large(size_bytes: int) -> None:
    if size_bytes > FILE_BYTES:
        raise FormatError(f"the file is larger than {FILE_BYTES // MEGABYTE:,} MB. Split it into several files.")
