"""Bringing the database up to date with the files in the study folder."""

import hashlib
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace

import pandas as pd
from sqlalchemy import Connection

from telemetry.arrays import Mask
from telemetry.errors import FormatError
from telemetry.problems import Problem
from telemetry.readers import read_download, unpack
from telemetry.readers.download import Season
from telemetry.readers.layouts import read_layout
from telemetry.readers.typed import read_typed
from telemetry.store.records import StoredFile, add_file, file_problems, stored_files
from telemetry.store.seen import Contents, Seen, stamp_of
from telemetry.store.withdrawals import downloads
from telemetry.study.folder import DataFile, may_hold_records, read_file
from telemetry.study.settings import Settings
from telemetry.study.sheets import Sheet
from telemetry.study.sources import Source, Sources

# Raise this when a reader is corrected: files still in the folder are then read again.
_READERS_EDITION = 2


@dataclass(frozen=True)
class FileInUse:
    file: StoredFile
    name: str
    source: Source

    def __post_init__(self) -> None:
        if self.file.zone:  # A zone that the file itself stated outranks the study's and that in files.csv.
            clock = replace(self.source.clock, zone=self.file.zone)
            object.__setattr__(self, "source", replace(self.source, clock=clock))


@dataclass(frozen=True)
class TypedTable:
    sheet: Sheet
    sha256: str
    source: Source


@dataclass
class Holdings:
    """What the study has to go on: stored downloads, and the typed tables as they are today."""

    downloads: list[FileInUse] = field(default_factory=list)
    typed: list[TypedTable] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)
    new_files: int = 0
    new_records: int = 0


OnImport = Callable[[FileInUse, pd.DataFrame, Mask], None]


class Importer:
    """`on_import` sees each new file's records while they are in memory, and which of them are new."""

    def __init__(self, connection: Connection, settings: Settings, sources: Sources, on_import: OnImport) -> None:
        self._connection, self._settings, self._sources = connection, settings, sources
        self._on_import = on_import
        # Whatever changes how the same bytes are read makes a new reading of the file.
        layouts = "".join(layout.model_dump_json() for layout in settings.layouts)
        self._reading = f"{_READERS_EDITION} {settings.date_order or ''} {layouts}".strip()
        # These settle how only some files are read, so a change to them spares the rest.
        self._seasonal = f"{self._reading} in {settings.timezone} from {settings.start} to {settings.end}"
        files = sorted(
            stored_files(connection), key=lambda f: (f.reading == self._seasonal, f.reading == self._reading)
        )
        self._stored = {file.sha256: file for file in files}
        self._now_typed: set[str] = set()
        self._present: dict[str, list[str]] = defaultdict(list)
        self._holdings = Holdings()

    def run(self, files: Iterable[DataFile]) -> Holdings:
        seen = Seen(self._connection)
        for file in files:
            try:
                stamp = stamp_of(file)
                seen.note(stamp, self._take(file, seen.contents(stamp)))
            except FormatError as fault:
                self._unreadable(file.name, fault)
        seen.save()
        names = self._remember_names()
        withdrawn = set(downloads(self._connection).query("withdrawn")["sha256"])
        for sha256, stored in self._stored.items():
            if sha256 in withdrawn:
                message = "this download is withdrawn, and is not used. `telemetry restore` brings it back."
                self._holdings.problems.append(Problem("note", "withdrawn_file", message, names[sha256][0]))
            elif sha256 not in self._now_typed:
                self._holdings.downloads += self._uses(stored, names[sha256])
        in_use = {use.file.id: use.name for use in self._holdings.downloads}
        every_name = sorted({name for group in (*names.values(), *self._present.values()) for name in group})
        self._holdings.problems += file_problems(self._connection, in_use) + self._sources.problems(every_name)
        return self._holdings

    def _take(self, file: DataFile, known: Contents | None) -> Contents:
        """Import what is new in a file, and return what it holds."""
        if known and not any(self._is_unread(name, sha256) for name, sha256 in known):
            for name, sha256 in known:
                self._present[sha256].append(name)
            return known
        contents = []
        for name, data in unpack(read_file(file.path), file.name):
            if may_hold_records(name):
                sha256 = hashlib.sha256(data).hexdigest()
                contents.append((name, sha256))
                self._present[sha256].append(name)
                try:
                    if self._is_unread(name, sha256):
                        self._read(name, data, sha256, self._sources.of(name))
                except FormatError as fault:
                    self._unreadable(name, fault)
        return contents

    def _is_unread(self, name: str, sha256: str) -> bool:
        stored = self._stored.get(sha256)
        is_current = stored is not None and stored.reading in (self._reading, self._seasonal)
        return not is_current and not self._sources.of(name).skip

    def _read(self, name: str, data: bytes, sha256: str, source: Source) -> None:
        settings = self._settings
        if not data.strip():
            message = "the file is empty. Download it again, or remove it."
            self._holdings.problems.append(Problem("warning", "empty_file", message, name))
            return
        season = Season(settings.start, settings.end, settings.date_order, settings.timezone)
        by_layout = read_layout(data, name, settings) if settings.layouts else None
        if download := by_layout or read_download(data, name, season):
            scope = f"station {source.name}" if source.kind == "station" else "surveys"
            doubtful = "re-saved" in download.format or any(p.kind == "date_order" for p in download.problems)
            reading = self._seasonal if by_layout or doubtful or download.zone else self._reading
            stored, new = add_file(self._connection, download, name, sha256, reading, scope)
            self._stored[sha256] = stored
            self._holdings.new_files += 1
            self._holdings.new_records += int(new.sum())
            self._on_import(FileInUse(stored, name, source), download.records, new)
        elif sheet := read_typed(data, name, settings.model_copy(update={"timezone": source.clock.zone})):
            self._now_typed.add(sha256)
            self._holdings.typed.append(TypedTable(sheet, sha256, source))
            self._holdings.problems += sheet.problems
        else:
            raise FormatError(
                "this is not an ATS, Lotek or Orion download, nor a table with a time, frequency and code. "
                "Move it out, skip it in files.csv, or describe its columns under [[layouts]] in study.toml."
            )

    def _unreadable(self, name: str, fault: FormatError) -> None:
        self._present.setdefault(name, [name])
        if not self._sources.of(name).skip:
            self._holdings.problems.append(Problem("error", "unreadable_file", str(fault), name))

    def _remember_names(self) -> dict[str, list[str]]:
        """A file that was moved follows its new folder; one that is gone keeps its last."""
        run = self._connection.exec_driver_sql
        names: dict[str, list[str]] = defaultdict(list)
        with self._connection.begin():
            for sha256, name in run("SELECT sha256, name FROM file_names ORDER BY name").all():
                names[sha256].append(name)
            for sha256 in self._stored.keys() & self._present.keys():
                if set(names[sha256]) != set(self._present[sha256]):
                    names[sha256] = sorted(set(self._present[sha256]))
                    run("DELETE FROM file_names WHERE sha256 = ?", (sha256,))
                    run("INSERT INTO file_names VALUES (?, ?)", [(sha256, name) for name in names[sha256]])
        return names

    def _uses(self, file: StoredFile, names: list[str]) -> list[FileInUse]:
        """One download can cover several surveys, but cannot come from two stations."""
        uses = [FileInUse(file, name, source) for name in names if not (source := self._sources.of(name)).skip]
        at_stations = [use for use in uses if use.source.kind == "station"]
        elsewhere = [use for use in at_stations if use.source.name != at_stations[0].source.name]
        for use in elsewhere if file.records else []:
            message = f"this is a copy of {at_stations[0].name}, and counts only there. Remove the misplaced one."
            self._holdings.problems.append(Problem("warning", "copied_file", message, use.name))
        return [use for use in uses if use not in elsewhere]
