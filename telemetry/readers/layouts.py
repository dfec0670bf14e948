"""Receiver exports with no reader of their own, whose columns study.toml maps."""

from dataclasses import replace
from functools import partial

import pyarrow as pa
import pyarrow.compute as pc

from telemetry.errors import StudyError, choices
from telemetry.parsing.grid import Grid, NoTableError
from telemetry.parsing.names import key, readings
from telemetry.problems import Problem
from telemetry.readers.download import NO_CODE, Download, record_table
from telemetry.study.schema import load_schema
from telemetry.study.settings import SETTINGS_FILE, Layout, Settings
from telemetry.study.sheets import Sheet, sheet_from_table
from telemetry.study.table import Fit, Table, find_header, grids_of, read_table

_TIME_PARTS = ("date", "year", "month", "day", "hour", "minute", "second")
_OTHER_NAMES = {"frequency_khz": "frequency", "station": "site", "zone": "utm_zone"}


def read_layout(data: bytes, file: str, settings: Settings) -> Download | None:
    """The file as a download, or None if it has the headers of none of the study's layouts."""
    grids = _grids(data) if settings.layouts else []
    # Where one layout's headers are among another's, the fuller one is meant.
    for layout in sorted(settings.layouts, key=lambda layout: -len(layout.columns)):
        headers = _checked_headers(layout)
        matches = partial(_layout_fit, {key(header) for header in headers.values()})
        if (header := find_header(grids, matches, layout.name)) and header.fit.complete:
            table = _renamed(read_table(header, matches, file, keep_notes=False), headers)
            if table.ends_short and not data.rstrip(b"\x00\x1a").endswith((b"\n", b"\r")):
                table = _without_last_row(table, file)
            return _download(layout.name, sheet_from_table(load_schema("_layout"), table, file, settings))
    return None


def _grids(data: bytes) -> list[Grid]:
    try:
        return grids_of(data)
    except NoTableError:
        return []


def _checked_headers(layout: Layout) -> dict[str, str]:
    headers = {_OTHER_NAMES.get(name, name): header for name, header in layout.columns.items()}
    known = [name for name in [*load_schema("_layout").fields, *_TIME_PARTS] if name not in ("stream", "rkm")]
    where = f'{SETTINGS_FILE}: the layout "{layout.name}"'
    for name in headers:
        if name not in known:
            raise StudyError(f'{where} has the unknown column "{name}".{choices(name, known)}')
    dated = {"year", "day"} <= headers.keys() or ({"time", "date"} & headers.keys() and "day" not in headers)
    if "frequency" not in headers or not dated:
        raise StudyError(f"{where} needs frequency, and either time, or date, or year and day. Add them.")
    return headers


def _layout_fit(wanted: set[str], row: list[str]) -> Fit:
    found = wanted & {key(cell) for cell in row}
    return Fit(found == wanted, len(found))


def _renamed(table: Table, headers: dict[str, str]) -> Table:
    """The mapped columns alone, under our names, with the parts of a time joined."""
    places = {name: _place(table.header, header) for name, header in headers.items()}
    columns = {name: table.columns[place] for name, place in places.items()}
    # Our name goes before the file's own, in which a zone or a unit may be stated.
    stated = {name: table.header[place].translate(str.maketrans("()[]", "    ")) for name, place in places.items()}
    parts = {name: columns.pop(name) for name in _TIME_PARTS[1:] if name in columns}
    if "year" in parts and "day" in parts:
        year = pc.replace_substring_regex(_padded(parts["year"], 2), r"^([0-6]\d)$", r"20\1")
        year = pc.replace_substring_regex(year, r"^(\d\d)$", r"19\1")
        rest = [parts["month"], parts["day"]] if "month" in parts else [_padded(parts["day"], 3)]
        columns["date"] = _joined([year, *rest], "-")
    if "hour" in parts:
        clock = [_padded(parts[name], 2) for name in ("hour", "minute", "second") if name in parts]
        columns["time"] = _joined(clock if "minute" in parts else [clock[0], _text("00")], ":")
    header = [f"{name} ({stated.get(name, '')})" for name in columns]
    return replace(table, header=header, columns=list(columns.values()))


def _place(header: list[str], wanted: str) -> int:
    # A row of units may have been added to the header since it was found.
    keys = [[name for name, _ in readings(cell)] for cell in header]
    return min((names.index(key(wanted)), place) for place, names in enumerate(keys) if key(wanted) in names)[1]


def _text(text: str) -> pa.Scalar:
    return pa.scalar(text, pa.large_string())


def _padded(numbers: pa.Array, width: int) -> pa.Array:
    """With leading zeros. A blank stays blank, so that it is not taken for zero."""
    return pc.if_else(pc.equal(numbers, ""), numbers, pc.utf8_lpad(numbers, width, "0"))


def _joined(parts: list[pa.Array], between: str) -> pa.Array:
    return pc.binary_join_element_wise(*parts, _text(between))


def _without_last_row(table: Table, file: str) -> Table:
    message = "the file ends within this line, so it is left out. Download the receiver again if you can."
    return replace(
        table,
        columns=[column[:-1] for column in table.columns],
        lines=table.lines[:-1],
        overfull=table.overfull[:-1],
        problems=[*table.problems, Problem("warning", "cut_off", message, file, int(table.lines[-1]))],
    )


def _download(name: str, sheet: Sheet) -> Download:
    rows = sheet.rows
    decodes = rows["decodes"].fillna(1)
    records = record_table(
        len(rows),
        clock=rows["time"],
        code=rows["code"].fillna(NO_CODE),
        decodes=decodes,
        mortality_decodes=rows["mortality_decodes"].fillna(decodes.where(rows["mortality"].fillna(False), 0)),
        **rows[["line", "frequency_khz", "antenna", "signal", "latitude", "longitude", "site"]],
    )
    return Download(name, records, problems=sheet.problems)
