"""Advanced Telemetry Systems: R4500C, R4520C, R4500S, and any other file of theirs with a header."""

import re

import numpy as np

from telemetry.readers.ats_layouts import layout_of
from telemetry.readers.ats_lines import TITLE, AtsLines
from telemetry.readers.ats_older import read_older_ats
from telemetry.readers.ats_records import ats_records
from telemetry.readers.download import Download
from telemetry.readers.lines import filled_widths
from telemetry.readers.source import Source

_MOST_TITLE_LINES = 30


def read_ats(source: Source) -> Download | None:
    head = source.head[:_MOST_TITLE_LINES]
    titled = bool(re.search(TITLE, "\n".join(head), re.IGNORECASE | re.MULTILINE))
    if titled and (older := read_older_ats(source, head)):
        return older
    header = next((line for line in head if layout_of(line, titled)), None)
    return _read_by_headers(AtsLines(source, header, titled)) if header else None


def _read_by_headers(file: AtsLines) -> Download:
    tables = []
    for layout, lines in file.lines.by_layout({1: (), **file.headers}, file.is_data()):
        if not layout:
            file.source.refuse(lines.numbers, "is under no header that says what its columns are")
            continue
        cells = lines.cells(file.delimiter)
        rows = file.rows(lines, cells, layout)
        if len(cells) > len(layout):
            widths = filled_widths(cells, len(lines))
            rows.refuse(widths > max(len(layout), np.median(widths)), "has more cells than the header")
        tables.append(ats_records(rows, file.last_cell(lines, layout)))
    coded = any("code" in layout for layout in file.headers.values())
    return file.source.download("ATS" if coded else "ATS uncoded", tables)
