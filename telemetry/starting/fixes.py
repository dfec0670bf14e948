"""Typed tables of fixes and detections, and which of them to use."""

import zlib
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from telemetry.errors import FormatError, StudyError
from telemetry.readers.typed import Context, with_dates
from telemetry.starting.plan import HeapFile, Plan
from telemetry.starting.records import TAG, RecordFile, no_records
from telemetry.starting.stations import STATIONS_FOLDER, folder_under, station_in_path
from telemetry.starting.surveys import SURVEYS_FOLDER
from telemetry.study.folder import read_file
from telemetry.study.headers import Headers
from telemetry.study.schema import load_schema
from telemetry.study.settings import Settings
from telemetry.study.shapes import split_grid
from telemetry.study.sheets import Sheet, sheet_from, table_in
from telemetry.study.table import Table
from telemetry.study.tabs import DETECTIONS, Tab, tabs_of

# A table with this share of its fixes in another is an earlier version of it, or an extract.
_SAME_FIXES = 0.9


def source_folder(file: HeapFile) -> str:
    """For a file that is already in a study's stations/ or surveys/, its station or survey."""
    return folder_under(STATIONS_FOLDER, file.folders) or folder_under(SURVEYS_FOLDER, file.folders)


def read_fixes(
    file: HeapFile,
    tabs: list[Tab],
    settings: Settings,
    what: str = "a table of fixes",
    table: Table | None = None,
    sheets: dict[str, Sheet] | None = None,
) -> RecordFile:
    """When and where the rows of a typed table are, faulty or not. A fish that has a name gets a code made from it."""
    parts = [no_records()]
    given: set[str] = set()
    for tab in tabs:
        headers = Headers(replace(load_schema(DETECTIONS), faulty_rows="flag"), settings, tab.label)
        try:
            whole, grid = (table, None) if table else split_grid(table_in(tab.grids, headers), headers, ())
            matched = headers.match(grid or whole)
            with suppress(FormatError):
                matched = with_dates(matched, tab, Context(settings, sheets or {}))
            # A table with no dates still tells where the fish were.
            sheet = sheet_from(matched.with_text("time", matched.text("time")))
        except (FormatError, StudyError):
            continue
        rows, given = sheet.rows, given | sheet.given
        clock = rows["time"].dt.tz_localize(None)
        tag = rows[TAG].fillna(-1).astype("int64")
        named = (rows["fish"].fillna("") != "") & ("fish" in sheet.given)
        tag.loc[named, "frequency_khz"] = 0
        tag.loc[named, "code"] = np.array([zlib.crc32(name.encode()) for name in rows["fish"][named]], np.int64)
        parts.append(tag.assign(clock=clock, decodes=1, **rows[["signal", "latitude", "longitude"]].astype(float)))
    minutes = pd.concat(parts, ignore_index=True).astype(no_records().dtypes)
    names_source = bool(given & {"station", "survey", "rkm", "reach", "mortality", "alive"})
    states = bool(given & {"mortality", "alive"})
    return RecordFile(file, what, minutes, is_table=True, names_source=names_source, has_states=states)


def tables_of_fixes(
    files: list[HeapFile], unknown: list[HeapFile], stations: pd.DataFrame, settings: Settings, plan: Plan
) -> list[RecordFile]:
    """The `files` that have dates or positions, and those of the `unknown` that their folder or name explains.

    A bare list of fish and times could be many things, but in a station's folder it is that station's detections.
    """
    tables = []
    for file in (*files, *unknown):
        table = RecordFile(file, "")
        if file in files or source_folder(file) or station_in_path(file, stations):
            with suppress(FormatError):
                table = read_fixes(file, tabs_of(read_file(file.path), file.base), settings)
        of_tags = table.minutes[(table.minutes[TAG] >= 0).any(axis=1)]
        if of_tags[["clock", "latitude"]].notna().any(axis=None) or (file in files and table.names_source):
            tables.append(table)
        elif len(of_tags) and folder_under(SURVEYS_FOLDER, file.folders):
            tables.append(replace(table, names_source=True))
        elif file in files:
            plan.set_aside(file, "it seems to be about fish, but no date or position in it can be read")
        else:
            plan.set_aside(file, "it is not a receiver's download, and its header is not that of any sheet")
    return tables


def without_extracts(tables: list[RecordFile], on_sheets: list[RecordFile], plan: Plan) -> list[RecordFile]:
    """A table whose fixes are nearly all in another is set aside, unless it alone says which fish were dead."""
    fixes = {each: _distinct_fixes(each) for each in (*on_sheets, *tables)}
    kept: list[RecordFile] = []
    for table in sorted(tables, key=lambda t: (t.has_states, len(fixes[t]), -len(t.file.name)), reverse=True):
        own = fixes[table] if not source_folder(table.file) else set()
        fuller = [
            other
            for other in (*on_sheets, *kept)
            if other.has_states >= table.has_states and len(own & fixes[other]) > _SAME_FIXES * len(own)
        ]
        if not fuller:
            kept.append(table)
            continue
        name, extra = fuller[0].file.name, len(own - fixes[fuller[0]])
        plan.set_aside(table.file, f"{name} has {'nearly ' if extra else ''}all of its fixes")
        plan.to_confirm.append(
            f"{name} has all {f'but {extra:,} ' if extra else ''}of the fixes in {table.file.name}, so the second is "
            "not used. Check that the first is the one to believe."
        )
    return kept


def _distinct_fixes(table: RecordFile) -> set[tuple[object, ...]]:
    """A row with no date or no position is like no other."""
    rows = table.minutes.assign(clock=table.minutes["clock"].dt.floor("D")).round({"latitude": 2, "longitude": 2})
    rows = rows[[*TAG, "clock", "latitude", "longitude"]]
    whole = rows.notna().all(axis=1)
    return {*rows[whole].itertuples(index=False, name=None), *((table, row) for row in rows.index[~whole])}
