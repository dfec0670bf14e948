"""Reader of receiver exports that have no reader of their own, by the columns that a layout in study.toml maps."""

import re
from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from telemetry.errors import AmbiguousDateError, FormatError, StudyError, choices
from telemetry.parsing.dates import DATE_SHAPE
from telemetry.parsing.grid import HEAD_ROWS, Grid, NoTableError
from telemetry.parsing.names import key, readings
from telemetry.parsing.text import to_utf8
from telemetry.parsing.workbooks.reading import is_workbook
from telemetry.problems import Problem
from telemetry.readers.download import NO_CODE, Download, record_table
from telemetry.readers.recognise import read_download
from telemetry.readers.text import CUT_OFF, UNREADABLE, USE_THE_ORIGINAL
from telemetry.readers.typed import read_typed
from telemetry.study.folder import matches_file
from telemetry.study.schema import load_schema
from telemetry.study.settings import SETTINGS_FILE, Layout, Settings
from telemetry.study.shapes import as_series, as_text, joined_date, joined_time
from telemetry.study.sheets import Sheet, sheet_from_table
from telemetry.study.table import REMARK_OR_TOTAL, Fit, Header, TextTable, find_header, grids_of, read_table

_TIME_PARTS = ("date", "year", "month", "day", "hour", "minute", "second")
_TRIAL_ROWS = 30
_SPACES = " "
_OTHER_NAMES = {"frequency_khz": "frequency", "station": "site", "zone": "utm_zone"}


def read_layout(data: bytes, file: str, settings: Settings) -> Download | None:
    """The file as a download, or None if it fits none of the study's layouts."""
    # Where one layout's columns are among another's, the fuller one is meant.
    layouts = sorted(settings.layouts, key=lambda layout: (not layout.files, -len(layout.columns)))
    mapped = [(layout, _checked_headers(layout)) for layout in layouts]
    mapped = [(layout, headers) for layout, headers in mapped if not layout.files or matches_file(layout.files, file)]
    grids = _grids(data) if mapped else []
    numbered = []
    for layout, headers in mapped:
        if _is_numbered(layout):
            found = (_with_numbers_as_header(grid, layout) for grid in [*grids, *_spaced(grids, data, layout)])
            header = next((one for one in found if one and _starts_with_records(one, headers, settings)), None)
            numbered += [(layout, headers, header)] if header else []
            continue
        fits = partial(_layout_fit, {key(header) for header in headers.values()})
        for some in grids, _spaced(grids, data, layout):
            if (header := find_header(some, fits, layout.name)) and header.fit.complete:
                return _download(layout, header, headers, data, file, settings)
    if not numbered:
        return None
    (layout, headers, header), *rivals = numbered
    # Numbers fit too many files to be trusted against a file that says what it is, unless the layout names it.
    if not layout.files and _has_a_reader(data, file, settings):
        return None
    for rival, rival_headers, _ in rivals:
        if bool(rival.files) == bool(layout.files) and not rival_headers.items() <= headers.items():
            raise FormatError(
                f'the file has no header, and fits both the layouts "{layout.name}" and "{rival.name}". In '
                f'{SETTINGS_FILE}, say which files each is for, as in files = "stations/Weir".'
            )
    return _download(layout, header, headers, data, file, settings)


def _is_numbered(layout: Layout) -> bool:
    """Whether the layout gives its columns by number, as it does for files with no header."""
    return any(isinstance(header, int) for header in layout.columns.values())


def _has_a_reader(data: bytes, file: str, settings: Settings) -> bool:
    try:
        return bool(read_download(data, file) or read_typed(data, file, settings))
    except FormatError:
        return True


def _spaced(grids: list[Grid], data: bytes, layout: Layout) -> list[Grid]:
    """The file as one grid whose cells are split at runs of spaces, or no grid if it is a workbook."""
    if not grids or is_workbook(data):
        return []
    start = "\n".join(grids[0].separator.join(row) for row in grids[0].head)
    cut = partial(_cut_at_spaces, [str(header) for header in layout.columns.values()], not _is_numbered(layout))
    return [Grid(cut(start.encode()).to_pylist(), partial(cut, data), separator=_SPACES)]


def _cut_at_spaces(headers: list[str], join_stamps: bool, data: bytes) -> pa.Array:
    """Split text into rows of cells at runs of spaces.

    A header of several words stays whole, and so does a time with its AM or PM. With `join_stamps`, so do a date and
    its time that stand under one heading.
    """
    text = to_utf8(data).decode(errors="replace").replace('"', "")
    for header in sorted((header for header in headers if " " in header), key=len, reverse=True):
        pattern = r"[ \t]+".join(map(re.escape, header.split()))
        text = re.sub(rf"(?i)(?<!\S){pattern}(?!\S)", lambda found: "_".join(found[0].split()), text)
    lines = pc.utf8_trim_whitespace(pc.split_pattern(pa.array([text], pa.large_string()), "\n").flatten())
    lines = pc.replace_substring_regex(lines, r"\s+", "\t")
    lines = pc.replace_substring_regex(lines, r"(?i)(:\d\d)\t([ap]m)\b", r"\1 \2")
    if join_stamps:
        # One heading may stand over both a date and its time. Each row then has one word more than the header.
        head = [line.split("\t") for line in lines[:HEAD_ROWS].to_pylist()]
        wanted = {key(header) for header in headers}
        top = next((row for row, cells in enumerate(head) if _layout_fit(wanted, cells).complete), None)
        if top is not None and _usual_width(head[top + 1 :]) == len(head[top]) + 1:
            lines = pc.replace_substring_regex(
                lines, rf"(?i)((?:^|\t)(?:{DATE_SHAPE}))\t(\d\d?:)", r"\1 \2", max_replacements=1
            )
    return pc.split_pattern(lines, "\t")


def _usual_width(rows: list[list[str]]) -> int:
    widths = Counter(len(row) for row in rows if _has_numbers(row))
    return max(widths, key=lambda width: (widths[width], width), default=0)


def _has_numbers(row: list[str]) -> bool:
    return sum(cell.strip()[:1].isdigit() for cell in row) > 1


def _with_numbers_as_header(grid: Grid, layout: Layout) -> Header | None:
    """Insert the header "column 1", "column 2"... below any titles. Returns None if the grid is too narrow.

    The rows under the header move down by one line.
    """
    width = _usual_width(grid.head)
    if width < max(map(int, layout.columns.values())):
        return None
    first = next(
        row
        for row, cells in enumerate(grid.head)
        if _has_numbers(cells) and (len(cells) == width or cells[0].strip()[:1].isdigit())
    )
    names = [_numbered(number) for number in range(1, width + 1)]

    def load() -> pa.Array:
        rows = grid.load()
        return pa.concat_arrays([rows[:first], pa.array([names], rows.type), rows[first:]])

    return Header(
        replace(grid, head=[*grid.head[:first], names, *grid.head[first:]], load=load), first, Fit(True, width)
    )


def _numbered(number: int) -> str:
    return f"column {number}"


def _starts_with_records(header: Header, headers: dict[str, str], settings: Settings) -> bool:
    """Whether most of the first rows can be read by these columns."""
    rows = pa.array(header.grid.head[: header.row + _TRIAL_ROWS], pa.list_(pa.large_string()))
    table = _table(replace(header, grid=replace(header.grid, load=lambda: rows)), headers, "")
    # Whether the day or the month comes first is for the whole file to show.
    either_order = settings.model_copy(update={"date_order": "month_first"})
    return len(sheet_from_table(load_schema("_layout"), table, "", either_order).rows) * 2 >= max(len(table.lines), 1)


def _table(header: Header, headers: dict[str, str], file: str) -> TextTable:
    """Read the mapped columns under a header, and mark the rows that may have slipped or been cut off."""
    table = read_table(header, partial(_layout_fit, {key(name) for name in headers.values()}), file, keep_notes=False)
    if header.grid.separator == _SPACES:  # Spaces cannot mark an empty cell, so the cells of a short row have slipped.
        table = replace(table, overfull=table.overfull | np.asarray(pc.equal(table.columns[-1], "")))
    if header.grid.separator and len(table.lines) > 1 and key(table.header[-1]) in map(key, headers.values()):
        # A last value that is shorter than all those above it may have lost its end.
        lengths = np.asarray(pc.utf8_length(table.columns[-1]))
        table = replace(table, ends_short=table.ends_short or bool(lengths[-1] < lengths[:-1].min()))
    return _renamed(table, headers)


def _grids(data: bytes) -> list[Grid]:
    try:
        return grids_of(data)
    except NoTableError:
        return []


def _checked_headers(layout: Layout) -> dict[str, str]:
    """The file's header for each column that a layout maps. Raises StudyError if the layout is not valid."""
    headers = {
        _OTHER_NAMES.get(name, name): _numbered(header) if isinstance(header, int) else header
        for name, header in layout.columns.items()
    }
    known = [name for name in [*load_schema("_layout").fields, *_TIME_PARTS] if name not in ("stream", "rkm")]
    where = f'{SETTINGS_FILE}: the layout "{layout.name}"'
    for name in headers:
        if name not in known:
            raise StudyError(f'{where} has the unknown column "{name}".{choices(name, known)}')
    if _is_numbered(layout) and not all(isinstance(number, int) and number > 0 for number in layout.columns.values()):
        raise StudyError(f"{where} must give every column by its header, or every column by its number, from 1.")
    dated = {"year", "day"} <= headers.keys() or ({"time", "date"} & headers.keys() and "day" not in headers)
    if "frequency" not in headers or not dated:
        raise StudyError(f"{where} needs frequency, and either time, or date, or year and day. Add them.")
    return headers


def _layout_fit(wanted: set[str], row: list[str]) -> Fit:
    found = wanted & {key(cell) for cell in row}
    return Fit(found == wanted, len(found))


def _renamed(table: TextTable, headers: dict[str, str]) -> TextTable:
    """The mapped columns alone, under our names, with the parts of a time joined."""
    places = {name: _place(table.header, header) for name, header in headers.items()}
    columns = {name: table.columns[place] for name, place in places.items()}
    # Our name goes before the file's own, in which a zone or a unit may be stated.
    stated = {name: table.header[place].translate(str.maketrans("()[]", "    ")) for name, place in places.items()}
    parts = {name: as_series(columns.pop(name)) for name in _TIME_PARTS[1:] if name in columns}
    if (dates := joined_date(parts)) is not None:
        columns["date"] = as_text(dates)
    if "hour" in parts:
        columns["time"] = as_text(joined_time(parts))
    header = [f"{name} ({stated.get(name, '')})" for name in columns]
    return replace(table, header=header, columns=list(columns.values()), in_our_words=True)


def _place(header: list[str], wanted: str) -> int:
    """The index of the column whose header is `wanted`."""
    # A row of units may have been added to the header since it was found.
    keys = [[name for name, _ in readings(cell)] for cell in header]
    return min((names.index(key(wanted)), place) for place, names in enumerate(keys) if key(wanted) in names)[1]


def _without_last_row(table: TextTable, file: str) -> TextTable:
    message = "the file ends within this line, so it is left out. Download the receiver again if you can."
    warning = Problem("warning", "cut_off", message, file, int(table.lines[-1]))
    return replace(table.without(table.lines == table.lines[-1], CUT_OFF), problems=[*table.problems, warning])


def _download(
    layout: Layout, header: Header, headers: dict[str, str], data: bytes, file: str, settings: Settings
) -> Download:
    """Read the whole file by a layout that fits it."""
    table = _table(header, headers, file)
    if _is_numbered(layout):
        remarks = [replace(problem, line=problem.line and problem.line - 1) for problem in table.problems]
        left_out = {line - 1: reason for line, reason in table.left_out.items()}
        table = replace(table, lines=table.lines - 1, left_out=left_out, problems=remarks)
    if table.ends_short and not data.rstrip(b"\x00\x1a").endswith((b"\n", b"\r")):
        table = _without_last_row(table, file)
    sheet = sheet_from_table(load_schema("_layout"), table, file, settings)
    if not settings.date_order and any(problem.kind == "ambiguous_date" for problem in sheet.problems):
        raise AmbiguousDateError(
            "in its dates either the day or the month could come first, and the season's dates do not tell. "
            f'Set date_order in {SETTINGS_FILE} to "month_first" or "day_first".'
        )
    set_aside = Counter(
        reason if line in table.left_out or reason == REMARK_OR_TOTAL else UNREADABLE
        for line, reason in sheet.left_out.items()
    )
    problems = [_about_a_download(problem, header.grid.separator) for problem in sheet.problems]
    return Download(layout.name, _records(sheet), problems=problems, set_aside=dict(set_aside))


def _about_a_download(problem: Problem, separator: str) -> Problem:
    """Reword an error about a sheet so that it suits a download.

    The cure for a bad value in a sheet is to type it again, which nobody should do in a download.
    """
    said = re.match(r".*, so [^.]*\.", problem.message)
    if problem.severity != "error" or not said:
        return problem
    fault = said[0].replace("more cells than", "more or fewer cells than") if separator == _SPACES else said[0]
    return replace(problem, message=f"{fault} Check the layout in {SETTINGS_FILE}. {USE_THE_ORIGINAL}")


def _records(sheet: Sheet) -> pd.DataFrame:
    rows = sheet.rows
    decodes = rows["decodes"].fillna(1)
    return record_table(
        len(rows),
        clock=rows["time"],
        code=rows["code"].fillna(NO_CODE),
        decodes=decodes,
        mortality_decodes=rows["mortality_decodes"].fillna(decodes.where(rows["mortality"].fillna(False), 0)),
        **rows[["line", "frequency_khz", "antenna", "signal", "latitude", "longitude", "site"]],
    )
