"""The layout of a study folder, the station or survey of each file, and the files sheet's corrections to them."""

import hashlib
import math
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from telemetry import limits
from telemetry.arrays import Floats
from telemetry.errors import FormatError, StudyError, suggestion
from telemetry.parsing.names import listed_name
from telemetry.parsing.times import zone_named
from telemetry.problems import Problem
from telemetry.study.settings import Settings
from telemetry.study.sheets import Sheet, read_sheet

DATABASE_FILE = "study.sqlite"
OUT_FOLDER = "out"
DECISIONS_FOLDER = "decisions"
BACKUP_COMMENT = b"A backup of a river-telemetry study"
SHEET_NAMES = ("tags", "stations", "reaches", "returns", "places", "surveys", "files")
SHEET_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls")

_TYPED_TABLE_NAMES = ("fixes", "detections")
_NOT_DATA_SUFFIXES = {".jpg", ".jpeg", ".png", ".heic", ".pdf", ".doc", ".docx", ".md", ".ini", ".db", ".lnk"}

_ARCHIVES = (".zip", ".gz")


@dataclass(frozen=True)
class DataFile:
    """A file that may hold records. `name` is its path within the study, with forward slashes."""

    path: Path
    name: str


def read_file(path: Path) -> bytes:
    """A file's bytes. Raises FormatError if it cannot be opened, or is too large."""
    try:
        limits.refuse_large(path.stat().st_size)
        return path.read_bytes()
    except OSError as fault:
        raise FormatError(
            f"the file cannot be opened ({fault.strerror}). Check the name, and close it in other programs."
        ) from None


def file_digest(path: Path) -> str:
    """The SHA-256 of a file, or "" if `read_file` would refuse it.

    Size and dates cannot stand in for it. Sync clients and editors keep the date of a file that they change, a
    receiver with no clock dates every dump alike, and on Windows `st_ctime` is when the file was made.
    """
    try:
        if path.stat().st_size > limits.FILE_BYTES:
            return ""
        return file_sha256(path)
    except OSError:
        return ""


def file_sha256(path: Path) -> str:
    """The SHA-256 of a file of any size. Raises OSError."""
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def read_sheet_at(path: Path, name: str, file: str, settings: Settings | None = None) -> Sheet:
    try:
        return read_sheet(name, read_file(path), file, settings)
    except FormatError as fault:
        raise StudyError(f"{file}: {fault}") from None


def every_file(folder: Path) -> list[DataFile]:
    """The study's own files, in name order. What we write there, and what systems hide there, is left out."""
    tops = [top for top in folder.iterdir() if not _is_ours(top.name) and not _is_hidden(top.name)]
    paths = [top for top in tops if top.is_file()] + [
        path for top in tops if top.is_dir() for path in _files_under(top)
    ]
    files = [DataFile(path, path.relative_to(folder).as_posix()) for path in paths]
    files = [file for file in files if not _is_hidden(file.name)]
    files = [file for file in files if not (file.name.casefold().endswith(".zip") and is_backup(file.path))]
    return sorted(files, key=lambda file: file.name)


def is_backup(path: Path) -> bool:
    """Whether `telemetry backup` wrote this file."""
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.comment == BACKUP_COMMENT
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile):
        return False


def is_data_file(name: str) -> bool:
    """Whether a file is where downloads and typed tables are looked for, and could be one."""
    top, _, rest = name.partition("/")
    in_place = top.casefold() in ("stations", "surveys") if rest else sheet_name_of(name) in _TYPED_TABLE_NAMES
    return in_place and may_hold_records(name)


def _is_ours(name: str) -> bool:
    return name in (OUT_FOLDER, DECISIONS_FOLDER) or DATABASE_FILE in name


def _is_hidden(name: str) -> bool:
    return any(part.startswith((".", "~$", "__MACOSX")) for part in name.split("/"))


def _files_under(folder: Path, came_from: tuple[Path, ...] = ()) -> Iterator[Path]:
    """Yield every file under a folder. Unlike rglob, it follows linked folders, unless a link makes a loop."""
    for path in folder.rglob("*"):
        if path.is_file():
            yield path
        elif path.is_symlink() and path.is_dir():
            way = (*came_from, path.parent.resolve())
            if not any(step.is_relative_to(path.resolve()) for step in way):
                yield from _files_under(path, way)


def may_hold_records(name: str) -> bool:
    """Whether a file could hold records: it is not a photo, a note, or a leftover of the system or of Excel."""
    path = Path(name)
    notes = path.stem.casefold() in ("readme", "notes")
    return not (_is_hidden(name) or notes or path.suffix.casefold() in _NOT_DATA_SUFFIXES)


def sheet_name_of(file: str) -> str:
    """The name of the sheet that a table beside study.toml would be: "tags" for Tags.csv. For other files, ""."""
    path = PurePosixPath(file.casefold())
    # Windows hides suffixes, so "tags.csv.txt" is a common slip.
    is_table = path.suffix and all(suffix in SHEET_SUFFIXES for suffix in path.suffixes)
    return path.name.split(".")[0] if is_table and "/" not in file else ""


def sheet_paths(folder: Path, name: str) -> list[Path]:
    return sorted(path for path in folder.iterdir() if sheet_name_of(path.name) == name and path.is_file())


@dataclass(frozen=True)
class Clock:
    """The correction that turns a receiver's stamps into true times.

    The stamps are in `zone`. `shift_s` seconds are added to those before `shift_before`, which is in seconds on the
    receiver's clock.
    """

    zone: str
    shift_s: int = 0
    shift_before: float = math.inf

    def shifts(self, stamps: ArrayLike) -> Floats:
        """The seconds to add to each stamp."""
        return np.where(np.asarray(stamps) < self.shift_before, self.shift_s, 0.0)


@dataclass(frozen=True)
class FileSource:
    """The station or survey of a file. A survey with no name is one survey a day."""

    kind: Literal["station", "survey"]
    name: str
    clock: Clock
    corrects_clock: bool = False
    skip: bool = False
    typed: bool | None = None  # whether a person typed it, if the files sheet says


class FileSources:
    """Finds each file's station or survey, and its clock, from its folder and from the files sheet."""

    def __init__(self, settings: Settings, sheets: dict[str, Sheet]) -> None:
        self._zone = settings.timezone
        self._file = sheets["files"].file
        self._stations = sheets["stations"].rows["station"].unique().tolist()
        self._surveys = sheets["surveys"].rows["survey"].unique().tolist()
        self._corrections = list(sheets["files"].rows.itertuples())

    def of(self, name: str) -> FileSource:
        source = self._by_folder(name)
        # A row for one file outranks a row for its folder or for a pattern.
        rows = [row for row in self._corrections if matches_file(row.file, name)]
        for row in sorted(rows, key=lambda row: _is_exact(row.file, name)):
            source = self._corrected(source, row)
        return source

    def problems(self, names: list[str]) -> list[Problem]:
        """Problems with the rows of the files sheet that match none of these files, or name an unknown time zone."""
        problems = []
        for row in self._corrections:
            if not any(matches_file(row.file, name) for name in names):
                message = f'no file is called "{row.file}", so this row corrects nothing.'
                message += suggestion(row.file, names)
                problems.append(Problem("warning", "unknown_file", message, self._file, row.line))
            if fault := _zone_fault(row.timezone):
                message = f"{fault} Until then the file is not used."
                problems.append(Problem("error", "bad_value", message, self._file, row.line))
        return problems

    def _by_folder(self, name: str) -> FileSource:
        top, *parts = PurePosixPath(name).parts
        folders = [part for part in parts[:-1] if not part.casefold().endswith(_ARCHIVES)]
        archive = PurePosixPath(parts[0]).stem if len(parts) > 1 else ""
        if top.casefold() == "stations":
            station = listed_name(folders[0] if folders else archive, self._stations)
            return FileSource("station", station, Clock(self._zone))
        survey = listed_name(folders[0] if folders else archive, self._surveys)
        return FileSource("survey", survey if folders or survey in self._surveys else "", Clock(self._zone))

    def _corrected(self, source: FileSource, row: Any) -> FileSource:
        clock = source.clock
        if row.station:
            source = replace(source, kind="station", name=listed_name(row.station, self._stations))
        if pd.notna(row.shift):
            before = math.inf if pd.isna(row.shift_before) else row.shift_before.timestamp()
            clock = replace(clock, shift_s=round(row.shift.total_seconds()), shift_before=before)
        if _zone_fault(row.timezone):
            return replace(source, skip=True)
        skip = source.skip if pd.isna(row.skip) else bool(row.skip)
        clock = replace(clock, zone=row.timezone or clock.zone)
        source = source if pd.isna(row.typed) else replace(source, typed=bool(row.typed))
        return replace(source, clock=clock, corrects_clock=clock != Clock(self._zone), skip=skip)


def matches_file(pattern: str, name: str) -> bool:
    """Whether a path, the end of a path, a folder or a pattern with * names this file."""
    return _fits(pattern, name, "{}", "{}/*", "*/{}")


def is_named_by(pattern: str, name: str) -> bool:
    """Whether a path, a folder or a pattern with * names this file, starting from the top of the study.

    Unlike `matches_file`, it does not match a copy in another folder.
    """
    return _fits(pattern, name, "{}", "{}/*")


def _fits(pattern: str, name: str, *forms: str) -> bool:
    wanted = _plain(pattern).replace("[", "[[]")
    return any(fnmatchcase(spelling, form.format(wanted)) for spelling in _spellings(name) for form in forms)


def _is_exact(pattern: str, name: str) -> bool:
    return any(f"/{spelling}".endswith(f"/{_plain(pattern)}") for spelling in _spellings(name))


def _plain(path: str) -> str:
    return path.replace("\\", "/").casefold().strip().removeprefix("./").strip("/")


def _spellings(name: str) -> set[str]:
    """The names that a pattern may match a file by, in lower case.

    A file in an archive also has the name that it would have if unzipped, and a tab has its workbook's.
    """
    *folders, file = name.casefold().split("/")
    names = {name.casefold(), "/".join([*(part for part in folders if not part.endswith(_ARCHIVES)), file])}
    return names | {file_and_tab(spelling)[0] for spelling in names}


def file_and_tab(label: str) -> tuple[str, str]:
    """Split a label such as "book.xlsx [Returns]" into its file and its tab. The tab is "" for any other name."""
    found = re.fullmatch(r"(.*\.\w+) \[(.*)\]", label)
    return (found[1], found[2]) if found else (label, "")


def _zone_fault(zone: str) -> str:
    try:
        zone_named(zone or "UTC")
    except ValueError as fault:
        return str(fault)
    return ""
