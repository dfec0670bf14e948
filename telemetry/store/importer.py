"""Bringing the database up to date with the files in the study folder.

A download is stored once for each way of reading it, and counts even after it has left the folder. A typed table is
read afresh on every run, so that a correction replaces it.
"""

import hashlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace

import pandas as pd
from sqlalchemy import Connection

from telemetry.arrays import Mask
from telemetry.errors import AmbiguousDateError, FormatError
from telemetry.parsing.grid import NoTableError
from telemetry.parsing.workbooks.reading import is_workbook
from telemetry.problems import Problem, across_files
from telemetry.readers import DateHints, Download, read_download, unpack
from telemetry.readers.layouts import read_layout
from telemetry.readers.recognise import tab_as_text
from telemetry.readers.typed import Context, read_fixes, split_harvests, table_of_fixes
from telemetry.store.cache import FileContentsCache, Members, file_key
from telemetry.store.downloads import Names, log_downloads, stored_names, tables_read, update_names, withdrawn_downloads
from telemetry.store.records import StoredFile, add_file, file_problems, lines_set_aside, stored_files
from telemetry.study.columns import UNKNOWN_CODE
from telemetry.study.contents import Contents, SheetTab
from telemetry.study.folder import Clock, DataFile, FileSource, FileSources, may_hold_records, read_file
from telemetry.study.row_faults import code_problems
from telemetry.study.settings import SETTINGS_FILE, Settings
from telemetry.study.sheets import Sheet
from telemetry.study.table import TextTable
from telemetry.study.tabs import (
    DETECTIONS,
    NOT_DATA,
    SET_ASIDE,
    Tab,
    by_title,
    is_named_for_returns,
    recognise,
    stated_sheet,
    tabs_of,
)
from telemetry.study.toml import lines_to_paste

# Raise this when a reader is corrected: files still in the folder are then read again.
_READERS_EDITION = 2


@dataclass(frozen=True)
class FileInUse:
    """A stored download that the study uses, with its present path and the station or survey that it is from."""

    file: StoredFile
    name: str
    source: FileSource

    def __post_init__(self) -> None:
        if self.file.zone:  # A zone that the file itself stated outranks the study's and that in files.csv.
            clock = replace(self.source.clock, zone=self.file.zone)
            object.__setattr__(self, "source", replace(self.source, clock=clock))


@dataclass(frozen=True)
class TypedTable:
    """A table of fixes or detections that someone typed, with the station or survey that it is from."""

    sheet: Sheet
    sha256: str
    source: FileSource


@dataclass
class ImportedFiles:
    """The downloads and typed tables that a study uses, and what became of its other data files.

    `harvests` are the typed rows that report one, as returns. `unused` says why any other file gave nothing, and
    `unread_tabs` does so for tabs. `lines_set_aside` is by the id of a stored file. `stored` has the SHA-256 of every
    download in the database, and `tables_read` that of every typed table ever read. `present` has the names of whatever
    is in the folder, by its SHA-256. `new_files` and `new_records` count what this run stored.
    """

    downloads: list[FileInUse] = field(default_factory=list)
    typed: list[TypedTable] = field(default_factory=list)
    harvests: list[Sheet] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)
    new_files: int = 0
    new_records: int = 0
    unused: dict[str, tuple[str, StoredFile | None]] = field(default_factory=dict)
    unread_tabs: list[SheetTab] = field(default_factory=list)
    lines_set_aside: dict[int, dict[str, int]] = field(default_factory=dict)
    stored: set[str] = field(default_factory=set)
    tables_read: set[str] = field(default_factory=set)
    present: dict[str, list[str]] = field(default_factory=dict)

    @property
    def clocks(self) -> dict[str, Clock]:
        """The clock of each file in use, by its name."""
        of_tables = {table.sheet.file: table.source.clock for table in self.typed}
        return {use.name: use.source.clock for use in self.downloads} | of_tables


@dataclass(frozen=True)
class _Member:
    """A file, a member of an archive, or one `tab` of a workbook that has several."""

    name: str
    sha256: str
    data: bytes
    tab: Tab | None = None


_OnImport = Callable[[FileInUse, pd.DataFrame, Mask], None]


class Importer:
    """Imports a study's data files. Each instance is for one call of `run`.

    `on_import` is given each new download, its records while they are in memory, and which of them are new.
    """

    def __init__(self, connection: Connection, contents: Contents, on_import: _OnImport) -> None:
        self._connection, self._contents, self._on_import = connection, contents, on_import
        self._settings = settings = contents.settings
        self._sheets = contents.sheets()
        self._sources = FileSources(settings, self._sheets)
        # Whatever changes how the same bytes are read makes a new reading of the file.
        layouts = "".join(layout.model_dump_json() for layout in settings.layouts)
        self._reading = f"{_READERS_EDITION} {settings.date_order or ''} {layouts}".strip()
        # These settle how only some files are read, so a change to them spares the rest.
        self._seasonal_reading = f"{self._reading} in {settings.timezone} from {settings.start} to {settings.end}"
        self._seasonal_reading += f" with {settings.values}" if settings.layouts and settings.values else ""
        self._readings: dict[str, dict[str, StoredFile]] = defaultdict(dict)  # by SHA-256, and then by reading
        for file in stored_files(connection):
            self._readings[file.sha256][file.reading] = file
        # The reading to use of each download: that under today's settings, or else the latest.
        self._stored = {sha256: self._current(sha256) or [*of.values()][-1] for sha256, of in self._readings.items()}
        self._names_before = stored_names(connection)
        self._now_typed: set[str] = set()
        self._present: dict[str, list[str]] = defaultdict(list)
        self._imported = ImportedFiles()

    def run(self, files: Iterable[DataFile]) -> ImportedFiles:
        """Store what is new in these files, and return all that the study then has."""
        seen, imported = FileContentsCache(self._connection), self._imported
        for file in files:
            try:
                stamp = file_key(file)
                seen.note(stamp, self._take(file, seen.members(stamp)))
            except FormatError as fault:
                self._unreadable(file.name, fault)
        seen.save()
        self._read_fixes_among_sheets()
        imported.stored, imported.present = set(self._stored), dict(self._present)
        names = update_names(self._connection, self._names_before, imported.present, self._sheets["stations"].rows)
        log_downloads(self._connection, self._stored.values())
        imported.tables_read = tables_read(self._connection, self._now_typed)
        self._choose_downloads(names)
        imported.problems = self._all_problems(names)
        imported.lines_set_aside = lines_set_aside(self._connection)
        return imported

    def _read_fixes_among_sheets(self) -> None:
        """Read the typed tables that were found among the study's sheets, and not among its data files."""
        for fixes in self._contents.fix_tables:
            name = fixes.tab.label
            try:
                self._present[fixes.sha256].append(name)
                if not self._is_skipped(name) and not self._read_typed(fixes.tab, fixes.sha256, fixes.table):
                    raise FormatError("this has no column for the fish, nor for its frequency.")
            except FormatError as fault:
                self._unreadable(name, fault)

    def _choose_downloads(self, names: Names) -> None:
        """Use every stored download but those that are withdrawn, or that today's settings read as typed tables."""
        imported, withdrawn = self._imported, withdrawn_downloads(self._connection)
        for sha256, stored in self._stored.items():
            if sha256 in withdrawn:
                message = "this download is withdrawn, and is not used. `telemetry restore` brings it back."
                imported.problems.append(Problem("note", "withdrawn_file", message, names[sha256][0]))
                imported.unused |= dict.fromkeys(names[sha256], ("it is withdrawn", stored))
            elif sha256 not in self._now_typed:
                imported.downloads += self._uses(stored, names[sha256])

    def _all_problems(self, names: Names) -> list[Problem]:
        """The problems met in this run, with those of the typed tables, the stored downloads and the files sheet."""
        imported = self._imported
        in_use = {use.file.id: use.name for use in imported.downloads}
        every_name = sorted({name for group in (*names.values(), *self._present.values()) for name in group})
        sheets = [table.sheet for table in imported.typed]
        of_tables = [problem for sheet in sheets for problem in sheet.problems if problem.kind != UNKNOWN_CODE]
        return [
            *across_files([*imported.problems, *of_tables]),
            *code_problems(code for sheet in sheets for code in sheet.codes),
            *file_problems(self._connection, in_use),
            *self._sources.problems(every_name),
        ]

    def _take(self, file: DataFile, known: Members | None) -> Members:
        """Import what is new in a file, and return what it holds. If it is unchanged, that is already `known`."""
        if known and not any(self._is_unread(name, sha256) for name, sha256 in known):
            for name, sha256 in known:
                self._present[sha256].append(name)
            return known
        found = []
        for name, data in unpack(read_file(file.path), file.name):
            try:
                for member in self._members(name, data):
                    found.append((member.name, member.sha256))
                    self._present[member.sha256].append(member.name)
                    self._read(member)
            except FormatError as fault:
                self._unreadable(name, fault)
                found.append((name, ""))  # No stored file has this hash, so the next run tries it again.
        return found

    def _members(self, name: str, data: bytes) -> Iterator[_Member]:
        """The file itself, or each tab of a workbook that has several."""
        sha256 = hashlib.sha256(data).hexdigest()
        tabs = _filled_tabs(data, name) if is_workbook(data) and may_hold_records(name) else []
        if len(tabs) < 2:
            yield _Member(name, sha256, data)
            return
        # The first download in a workbook is stored as the workbook itself.
        whole: _Member | None = _Member(name, sha256, b"")
        for tab in sorted(tabs, key=lambda tab: tab.grids[0].hidden):
            own = _Member(tab.label, hashlib.sha256(f"{sha256} {tab.name}".encode()).hexdigest(), b"", tab)
            if stated_sheet(self._settings, name, tab.name) in (None, DETECTIONS) and self._is_download(tab):
                own, whole = replace(whole or own, data=tab_as_text(tab.grids[0]), tab=None), None
            yield own

    def _is_download(self, tab: Tab) -> bool:
        head = "".join("\t".join(row) + "\t\n" for row in tab.grids[0].head).encode()
        try:
            return self._download(head, tab.label, self._settings)[0] is not None
        except FormatError:
            return True

    def _current(self, sha256: str, name: str = "") -> StoredFile | None:
        """The stored reading of a file under today's settings. One of doubtful dates depends on the other files too."""
        readings = self._readings.get(sha256, {})
        found = readings.get(self._reading) or readings.get(self._seasonal_reading)
        if not found and name and any(reading.startswith(f"{self._seasonal_reading} like") for reading in readings):
            return readings.get(self._reading_like_others(name))
        return found

    def _reading_like_others(self, name: str) -> str:
        """The reading of a file whose order of day and month is taken from the study's other files."""
        order = self._contents.date_orders.of(name)
        return f"{self._seasonal_reading} like others: {order and order.order}"

    def _is_skipped(self, name: str) -> bool:
        """Whether the study says to leave a file out, or it cannot be data. If so, the reason is noted."""
        if stated_sheet(self._settings, name) == "" or not may_hold_records(name):
            self._imported.unused[name] = SET_ASIDE if may_hold_records(name) else NOT_DATA, None
        elif self._sources.of(name).skip:
            self._imported.unused[name] = f"{self._sheets['files'].file} skips it", None
        else:
            return False
        return True

    def _is_unread(self, name: str, sha256: str) -> bool:
        """Whether a file has still to be read. If it is stored as today's settings read it, that reading is used."""
        if current := self._current(sha256, name):
            self._stored[sha256] = current
        return not current and not self._is_skipped(name)

    def _read(self, member: _Member) -> None:
        """Read a member as a download or a typed table, or note why it is neither."""
        name = member.name
        try:
            if not self._is_unread(name, member.sha256):
                return
            if member.tab:
                self._read_tab(member.tab, member.sha256)
            elif not member.data.strip():
                message = "the file is empty. Download it again, or remove it."
                self._imported.problems.append(Problem("warning", "empty_file", message, name))
                self._imported.unused[name] = "it is empty", None
            elif not self._read_download(member) and not self._read_typed(_only_tab(member), member.sha256):
                raise FormatError(
                    "this is not a download that is known, nor a table with a time, frequency and code. If it is a "
                    f"receiver's, describe its columns under [[layouts]] in {SETTINGS_FILE}. If it is not data, say so "
                    f"there:\n{lines_to_paste(['sheets'], [(name, '', '')])}"
                )
        except FormatError as fault:
            self._unreadable(name, fault)

    def _download(self, data: bytes, name: str, settings: Settings) -> tuple[Download | None, bool]:
        """The file as a download, and whether a layout read it."""
        by_layout = read_layout(data, name, settings) if settings.layouts else None
        hints = DateHints(settings.start, settings.end, settings.date_order, settings.timezone)
        return by_layout or read_download(data, name, hints), by_layout is not None

    def _read_download(self, member: _Member) -> bool:
        """Store a member if it is a download, and return whether it is."""
        name, source, orders = member.name, self._sources.of(member.name), self._contents.date_orders
        try:
            (download, by_layout), in_doubt = self._download(member.data, name, self._settings), False
        except AmbiguousDateError:
            if not (order := orders.of(name)):
                raise
            (download, by_layout), in_doubt = self._download(member.data, name, order.applied_to(self._settings)), True
            download = download and replace(download, problems=[*download.problems, order.note(name)])
        if download is None:
            return False
        doubtful = "re-saved" in download.format or any(p.kind == "date_order" for p in download.problems)
        reading = self._seasonal_reading if by_layout or doubtful or download.zone else self._reading
        reading = self._reading_like_others(name) if in_doubt else reading
        scope = f"station {source.name}" if source.kind == "station" else "surveys"
        stored, new = add_file(self._connection, download, name, member.sha256, reading, scope)
        self._stored[member.sha256] = self._readings[member.sha256][reading] = stored
        self._imported.new_files += 1
        self._imported.new_records += int(new.sum())
        self._on_import(FileInUse(stored, name, source), download.records, new)
        return True

    def _read_tab(self, tab: Tab, sha256: str) -> None:
        """Read one of a workbook's several tabs as a typed table, or note why it is not read."""
        stated, entry = stated_sheet(self._settings, tab.file, tab.name), None
        if any(other.tab.full_name == tab.full_name for other in self._contents.entries):
            return
        seems = DETECTIONS if stated else recognise(tab, self._settings)
        if stated == "":
            entry = SheetTab(tab, "", SET_ASIDE)
        elif not stated and tab.passed_over:
            entry = SheetTab(tab, "", tab.passed_over, seems)
        elif not stated and (seems == "returns" or by_title(tab, self._settings) or is_named_for_returns(tab)):
            entry = SheetTab(tab, "", "it is among the downloads", seems)
        elif not self._read_typed(tab, sha256):
            entry = SheetTab(tab, "", "it has no column for the fish, nor for its frequency", seems)
        self._imported.unread_tabs += [entry] if entry else []

    def _read_typed(self, tab: Tab | None, sha256: str, table: TextTable | None = None) -> bool:
        """Read a tab, or this `table` of it, if it is a typed table. Returns whether it is."""
        if tab is None:
            return False
        source = self._sources.of(tab.label)
        in_zone = self._settings.model_copy(update={"timezone": source.clock.zone})
        context = Context(in_zone, self._sheets, source.kind, source.name)
        if (rows := table or table_of_fixes(tab, context)) is None:
            return False
        sheet = self._contents.date_orders.settle(
            lambda settings: read_fixes(rows, tab, replace(context, settings=settings)), in_zone, tab.label
        )
        if table is not None:  # The tag sheet keeps every other column.
            sheet.problems[:] = [problem for problem in sheet.problems if problem.kind != "column_not_read"]
        sheet, harvests = split_harvests(sheet, self._settings, self._sheets["returns"])
        self._now_typed.add(sha256)
        self._imported.typed.append(TypedTable(sheet, sha256, source))
        self._imported.harvests.append(harvests)
        return True

    def _unreadable(self, name: str, fault: FormatError) -> None:
        self._present.setdefault(name, [name])
        if not self._is_skipped(name):
            paste = str(fault).partition("\n")[2]
            self._imported.problems.append(Problem("error", "unreadable_file", str(fault), name, paste=paste))
            self._imported.unused[name] = "it cannot be read", None

    def _uses(self, file: StoredFile, names: list[str]) -> list[FileInUse]:
        """A use of a download for each of its names. It can cover several surveys, but not two stations."""
        uses = [FileInUse(file, name, self._sources.of(name)) for name in names if not self._is_skipped(name)]
        at_stations = [use for use in uses if use.source.kind == "station"]
        elsewhere = [use for use in at_stations if use.source.name != at_stations[0].source.name]
        for use in elsewhere if file.records else []:
            message = f"this is a copy of {at_stations[0].name}, and counts only there. Remove the misplaced one."
            self._imported.problems.append(Problem("warning", "copied_file", message, use.name))
        self._imported.unused |= {use.name: (f"it is a copy of {at_stations[0].name}", file) for use in elsewhere}
        return [use for use in uses if use not in elsewhere]


def _filled_tabs(data: bytes, name: str) -> list[Tab]:
    try:
        return [tab for tab in tabs_of(data, name) if not tab.is_blank]
    except NoTableError:
        return []


def _only_tab(member: _Member) -> Tab | None:
    tabs = _filled_tabs(member.data, member.name)
    return replace(tabs[0], label=member.name) if tabs else None
