"""Where things are in a study folder."""

import hashlib
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from telemetry import limits
from telemetry.errors import FormatError, StudyError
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


@dataclass(frozen=True)
class DataFile:
    """A file that may hold records. `name` is its path within the study, with forward slashes."""

    path: Path
    name: str


def read_file(path: Path) -> bytes:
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
        with path.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError:
        return ""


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
    """Unlike rglob alone, this goes into linked folders, unless a link leads back to itself."""
    for path in folder.rglob("*"):
        if path.is_file():
            yield path
        elif path.is_symlink() and path.is_dir():
            way = (*came_from, path.parent.resolve())
            if not any(step.is_relative_to(path.resolve()) for step in way):
                yield from _files_under(path, way)


def may_hold_records(name: str) -> bool:
    """False for photos, notes and what operating systems and Excel leave behind."""
    path = Path(name)
    notes = path.stem.casefold() in ("readme", "notes")
    return not (_is_hidden(name) or notes or path.suffix.casefold() in _NOT_DATA_SUFFIXES)


def sheet_name_of(file: str) -> str:
    """The sheet that a file beside study.toml is named as, if it is named as any."""
    path = PurePosixPath(file.casefold())
    # Windows hides suffixes, so "tags.csv.txt" is a common slip.
    is_table = path.suffix and all(suffix in SHEET_SUFFIXES for suffix in path.suffixes)
    return path.name.split(".")[0] if is_table and "/" not in file else ""


def sheet_paths(folder: Path, name: str) -> list[Path]:
    return sorted(path for path in folder.iterdir() if sheet_name_of(path.name) == name and path.is_file())
