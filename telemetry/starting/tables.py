"""Telling downloads from sheets, and choosing among several files that could be one sheet."""

import shutil
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path

import pandas as pd

from telemetry.errors import FormatError, StudyError
from telemetry.parsing.names import key
from telemetry.parsing.text import to_utf8
from telemetry.parsing.workbooks.reading import is_workbook
from telemetry.problems import listing
from telemetry.readers import DateHints, read_download
from telemetry.starting.downloads import read_fixes, source_folder
from telemetry.starting.heap import r_data_head, safe_name
from telemetry.starting.plan import HeapFile, Plan
from telemetry.starting.records import TAG, RecordFile, by_minute, usual_site
from telemetry.starting.settings import base_name, within_study
from telemetry.study.contents import Contents
from telemetry.study.folder import DATABASE_FILE, SHEET_NAMES, matches_file, read_file, sheet_name_of
from telemetry.study.headers import Headers
from telemetry.study.schema import load_schema
from telemetry.study.settings import SETTINGS_FILE, Settings
from telemetry.study.sheets import Sheet, empty_sheet, sheet_from, table_in
from telemetry.study.tabs import DETECTIONS, RIVER, STUDY_SHEETS, Tab, recognise_tabs, stated_sheet, tabs_of

_LAYOUT_COLUMNS = ("date", "time", "frequency", "code", "signal", "latitude", "longitude")
_SHEET_WORDS = {RIVER: "the river", DETECTIONS: "fixes"}


@dataclass
class SortedFiles:
    """A heap's tables and text files, sorted by kind.

    `sheets` has, for each file that holds a sheet, the sheet that each of its tabs seems to be.
    """

    downloads: list[RecordFile] = field(default_factory=list)
    fixes: list[HeapFile] = field(default_factory=list)
    unknown: list[HeapFile] = field(default_factory=list)
    sheets: dict[HeapFile, dict[str, str]] = field(default_factory=dict)


@dataclass
class PlacedSheets:
    """The sheets as the study will read them, the `fixes` among their tabs, and the `waypoints` file, if any."""

    sheets: dict[str, Sheet]
    fixes: list[RecordFile]
    waypoints: str
    river_positions: pd.DataFrame


def sort_files(files: Iterable[HeapFile], settings: Settings, plan: Plan) -> SortedFiles:
    """Sort files by their content into downloads, sheets, fixes and unknown tables.

    Those that are neither text nor a workbook are set aside.
    """
    found = SortedFiles()
    tables: dict[tuple[str, str], HeapFile] = {}
    for file in files:
        if reason := _not_a_table(file):
            plan.set_aside(file, reason)
            continue
        data = read_file(file.path)
        if download := read_receiver_file(file, data, settings):
            found.downloads.append(download)
        elif (first := tables.setdefault((file.digest, source_folder(file)), file)) is not file:
            plan.left[file.name] = f"the same as {first.name}"
        else:
            tabs = _what_tabs_are(file, data, settings)
            if set(tabs.values()) - {"", DETECTIONS} or _stated_path(file, settings):
                found.sheets[file] = tabs
            elif DETECTIONS in tabs.values():
                found.fixes.append(file)
            else:
                found.unknown.append(file)
    found.downloads.sort(key=lambda each: each.file.name)
    return found


def _not_a_table(file: HeapFile) -> str:
    """Why a file cannot be read as text or a workbook, or "" if it can."""
    if file.base == DATABASE_FILE:
        return "an earlier study's database. To keep its decisions and snapshots, bring it in with `telemetry merge`"
    if r_data_head(file.path):
        return "saved by R, and not a river network. If it holds data, write them out as .csv"
    try:
        data = read_file(file.path)
        if is_workbook(data):
            tabs_of(data, file.name)
        elif to_utf8(data)[:4000].count(b"\x00") > 40:
            raise FormatError
    except FormatError as fault:
        is_book = file.suffix.startswith(".xls")
        return str(fault).rstrip(".") if is_book else "it is not text, a workbook or a GIS file that can be read"
    return ""


def read_receiver_file(file: HeapFile, data: bytes, settings: Settings) -> RecordFile | None:
    """Read a file as a download, by a known format or a layout, or return None if it is not one.

    A download that cannot be read is returned with `is_unread`. The study's own run says what is wrong with it.
    """
    try:
        download = read_download(data, file.name, DateHints(settings.start, settings.end, settings.date_order))
    except FormatError:
        return RecordFile(file, "a download", is_unread=True)
    if download:
        return RecordFile(file, download.format, by_minute(download.records), usual_site(download.records))
    try:
        tabs = tabs_of(data, file.name) if settings.layouts else []
    except FormatError:
        return None
    rows = [set(map(key, row)) for tab in tabs for grid in tab.grids for row in grid.head]
    for layout in settings.layouts:
        headers = {ours: header for ours, header in layout.columns.items() if isinstance(header, str)}
        if not headers and (matches_file(layout.files, file.name) if layout.files else source_folder(file)):
            return RecordFile(file, layout.name)
        if headers and any(set(map(key, headers.values())) <= row for row in rows):
            columns = settings.columns | {header: ours for ours, header in headers.items() if ours in _LAYOUT_COLUMNS}
            table = read_fixes(file, tabs, settings.model_copy(update={"columns": columns}), layout.name)
            return replace(table, is_table=False, names_source=False)
    return None


def named_sheet(name: str) -> str:
    """The sheet that a study takes a file of this name to be, or ""."""
    sheet = sheet_name_of(name)
    return DETECTIONS if sheet == "fixes" else sheet if sheet in STUDY_SHEETS and sheet != RIVER else ""


def _what_tabs_are(file: HeapFile, data: bytes, settings: Settings) -> dict[str, str]:
    tabs = recognise_tabs(data, file.base, settings)
    # A file that is named as a sheet is one, unless its content shows it to be another: its faults need reporting.
    if not any(tabs.values()) and (named := named_sheet(file.base)):
        tabs[next(iter(tabs))] = named
    if file.base.casefold() == base_name(settings.river.file) and not any(tabs.values()):
        tabs[next(iter(tabs))] = RIVER if file.suffix in (".csv", ".xlsx") else ""
    said = {tab: stated_sheet(settings, _stated_path(file, settings) or file.name, tab) for tab in tabs}
    return {tab: sheet if (stated := said[tab]) is None else stated for tab, sheet in tabs.items()}


def _stated_path(file: HeapFile, settings: Settings) -> str:
    """The path under which an old study.toml's [sheets] lists the file, or ""."""
    paths = (name.partition(" [")[0] for name in settings.sheets)
    return next((within_study(path) for path in paths if base_name(path) == file.base.casefold()), "")


def place_sheets(found: SortedFiles, settings: Settings, scratch: Path, plan: Plan) -> PlacedSheets:
    """Copies the sheets, with lines for [sheets] where their names do not say what they are.

    They are also copied to `scratch`, to be read there as the study will read them.
    """
    overruled = _rivals(found, settings, scratch, plan)
    paths = {}
    for file, tabs in found.sheets.items():
        own = {tab: sheet for tab, sheet in tabs.items() if sheet and (file, tab) not in overruled}
        if not set(own.values()) - {DETECTIONS} and not _stated_path(file, settings):
            if own or any(overruled.get((file, tab)) == DETECTIONS for tab in tabs):
                found.fixes.append(file)
            else:
                plan.set_aside(file, f"another file is the {listing(filter(None, tabs.values()))} sheet")
            continue
        is_old_river = file.base.casefold() == base_name(settings.river.file)
        to = _stated_path(file, settings) or (is_old_river and within_study(settings.river.file)) or _beside(file, own)
        what = listing(_SHEET_WORDS.get(sheet, sheet) for sheet in own.values()) or f"named in {SETTINGS_FILE}"
        paths[file] = plan.copy(file, to if plan.is_free(to) else safe_name("_".join([*file.folders, to])), what)
        (scratch / "sheets" / paths[file]).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(file.path, scratch / "sheets" / paths[file])
    (scratch / "sheets").mkdir(exist_ok=True)
    rivers = [path for file, path in paths.items() if _has_river(file, found.sheets[file], overruled)]
    settings = settings.model_copy(update={"river": settings.river.model_copy(update={"file": [*rivers, ""][0]})})
    contents = Contents(scratch / "sheets", settings)
    # A file that is stated to be a sheet outranks one that is only named so, which then needs stating too.
    while stated := _statements(found, paths, overruled, contents):
        for name, sheet in stated.items():
            plan.guess(f"sheets.{name}", sheet, "going by its columns." if sheet else "another file has its rows.")
        settings = settings.model_copy(update={"sheets": settings.sheets | stated})
        contents = Contents(scratch / "sheets", settings)
    sheets = {name: _readable(contents, name) for name in SHEET_NAMES}
    of_path = {path: file for file, path in paths.items()}
    try:
        fixes = [
            read_fixes(of_path[t.tab.file], [t.tab], settings, table=t.table, sheets=sheets)
            for t in contents.fix_tables
        ]
    except StudyError:
        fixes = []
    return PlacedSheets(sheets, fixes, *_waypoints(rivers, scratch / "sheets", settings))


def _has_river(file: HeapFile, tabs: dict[str, str], overruled: dict[tuple[HeapFile, str], str]) -> bool:
    return any(sheet == RIVER and (file, tab) not in overruled for tab, sheet in tabs.items())


def _waypoints(rivers: list[str], folder: Path, settings: Settings) -> tuple[str, pd.DataFrame]:
    rows = empty_sheet(RIVER).rows
    if rivers:
        tabs = tabs_of(read_file(folder / rivers[0]), rivers[0])
        found = recognise_tabs(read_file(folder / rivers[0]), rivers[0], settings)
        rows = _read_tab(next((tab for tab in tabs if found[tab.name] == RIVER), tabs[0]), RIVER, settings).rows
    return [*rivers, ""][0], rows[["longitude", "latitude"]].dropna()


def _beside(file: HeapFile, tabs: dict[str, str]) -> str:
    """The name for a sheet's file beside study.toml: its own, unless a study would take that for another sheet."""
    name = safe_name(file.base)
    named = named_sheet(name)
    is_misnamed = named and named not in tabs.values()
    return f"{next(iter(tabs.values()))}-{name}" if is_misnamed else name


def _readable(contents: Contents, name: str) -> Sheet:
    try:
        return contents.sheet(name)
    except StudyError:
        return empty_sheet(name, contents.settings)


def _read_tab(tab: Tab, sheet: str, settings: Settings) -> Sheet:
    headers = Headers(load_schema(sheet), settings, tab.label)
    try:
        return sheet_from(headers.match(table_in(tab.grids, headers)))
    except (FormatError, StudyError):
        return empty_sheet(sheet, settings)


def _statements(
    found: SortedFiles, paths: dict[HeapFile, str], overruled: dict[tuple[HeapFile, str], str], contents: Contents
) -> dict[str, str]:
    """The lines of [sheets] without which the study would not read a file or tab as it should."""
    entries = {(entry.tab.file, entry.tab.name): entry for entry in contents.entries}
    stated = {}
    for file, path in paths.items():
        for tab, seems in found.sheets[file].items():
            sheet, entry = overruled.get((file, tab), seems), entries.get((path, tab))
            if stated_sheet(contents.settings, path, tab) is not None or not seems or sheet == RIVER:
                continue
            # Among one workbook's tabs, the study knows best which are copies and summaries.
            is_left_out = entry and not entry.sheet and entry.tab.passed_over
            if sheet != (entry.sheet if entry else "") and not is_left_out:
                stated[f"{path} [{tab}]" if tab else path] = sheet
    return {name: sheet for name, sheet in stated.items() if name not in contents.settings.sheets}


def _rivals(found: SortedFiles, settings: Settings, scratch: Path, plan: Plan) -> dict[tuple[HeapFile, str], str]:
    """The tabs that are not to be read as they seem, because another file lists the same things.

    Each is read as nothing or, if it is a tag sheet with fixes in it too, as fixes.
    """
    claims: defaultdict[str, dict[HeapFile, list[str]]] = defaultdict(dict)
    for file, tabs in found.sheets.items():
        for tab, sheet in tabs.items():
            if sheet and sheet != DETECTIONS:
                claims[sheet].setdefault(file, []).append(tab)
    overruled: dict[tuple[HeapFile, str], str] = {}
    for sheet, files in claims.items():
        if len(files) < 2:
            continue
        read = {file: _read_alone(file, tabs, sheet, settings, scratch) for file, tabs in files.items()}
        kept: list[HeapFile] = []
        for file in sorted(files, key=lambda file: _merit(file, sheet, *read[file], settings), reverse=True):
            rows, has_fixes = read[file]
            same = [other for other in kept if sheet not in SHEET_NAMES or _overlap(read[other][0], rows, sheet)]
            if kept and (same or rows.empty):
                overruled |= {(file, tab): DETECTIONS if has_fixes else "" for tab in files[file]}
                if not rows.empty:
                    rest = "only its fixes are used" if has_fixes else "is not"
                    plan.to_confirm.append(
                        f"{same[0].name} ({len(read[same[0]][0]):,} rows) is read as the {sheet} sheet. {file.name} "
                        f"({len(rows):,} rows) could be that sheet too, and {rest}. Check which is up to date."
                    )
            else:
                kept.append(file)
        if len(kept) > 1:
            plan.to_confirm.append(f"{listing(file.name for file in kept)} are read together, as one {sheet} sheet.")
    return overruled


def _read_alone(
    file: HeapFile, tabs: list[str], sheet: str, settings: Settings, scratch: Path
) -> tuple[pd.DataFrame, bool]:
    """A sheet's rows, and whether fixes come with them, if this were the study's only file."""
    folder, name = scratch / file.digest[:16], "sheet.xlsx" if any(tabs) else "sheet.csv"
    folder.mkdir(exist_ok=True)
    shutil.copyfile(file.path, folder / name)
    if sheet == RIVER:
        tab = next(tab for tab in tabs_of(read_file(file.path), file.name) if tab.name == tabs[0])
        return _read_tab(tab, sheet, settings).rows, False
    stated = {f"{name} [{tab}]" if tab else name: sheet for tab in tabs}
    contents = Contents(folder, settings.model_copy(update={"sheets": stated}))
    rows = _readable(contents, sheet).rows
    return rows, sheet == "tags" and not rows.empty and any(each.table for each in contents.fix_tables)


def _merit(file: HeapFile, sheet: str, rows: pd.DataFrame, has_fixes: bool, settings: Settings) -> tuple[int, ...]:
    """A sort key for files that could be one sheet.

    One that study.toml names is best. Then come the most sound rows, having no fixes, being named as the sheet, the
    fewest folders, and the latest date on the file.
    """
    is_stated = bool(_stated_path(file, settings)) or (sheet == RIVER and file.base == base_name(settings.river.file))
    sound = int((rows["fault"] == "").sum()) if "fault" in rows else len(rows)
    is_named = named_sheet(file.base) == sheet
    return is_stated, sound, not has_fixes, is_named, -len(file.folders), file.path.stat().st_mtime_ns


def _overlap(rows: pd.DataFrame, others: pd.DataFrame, sheet: str) -> bool:
    """Whether two files are versions of one sheet. Those of two years or two crews share nothing."""
    identities = {
        "tags": [["fish"], [*TAG, "released"], ["released", "latitude", "length"]],
        "returns": [["fish", *TAG, "external_tag"]],
    }.get(sheet, [[rows.columns[1]]])
    return any(len(rows[names].dropna(subset=names[0]).merge(others[names])) for names in identities)
