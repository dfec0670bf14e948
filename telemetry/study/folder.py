"""Where things are in a study folder."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from telemetry import limits
from telemetry.errors import FormatError, StudyError
from telemetry.study.settings import Settings
from telemetry.study.sheets import Sheet, empty_sheet, read_sheet

DATABASE_FILE = "study.sqlite"
OUT_FOLDER = "out"
SHEET_NAMES = ("tags", "stations", "reaches", "returns", "places", "surveys", "files")
SHEET_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xls")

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


def load_sheets(folder: Path, settings: Settings) -> dict[str, Sheet]:
    """Every sheet, empty where the study has none.

    A sheet that is there and cannot be read at all stops the run: fates without the returns, say, would
    look right and be wrong.
    """
    sheets, faults = {}, []
    for name in SHEET_NAMES:
        try:
            sheets[name] = load_sheet(folder, name, settings)
        except StudyError as fault:
            faults.append(str(fault))
    if "tags" in sheets and not sheets["tags"].file:
        faults.append(f"{folder} has no tags.csv. Add one with fish, frequency, code, released and a position.")
    if faults:
        raise StudyError("\n".join(faults))
    return sheets


def load_sheet(folder: Path, name: str, settings: Settings) -> Sheet:
    paths = sheet_paths(folder, name)
    sheets = [read_sheet_at(path, name, path.name, settings) for path in paths]
    # A blank template may lie beside the workbook that took its place.
    filled = [sheet for sheet in sheets if len(sheet.rows) or sheet.problems]
    if len(filled) > 1:
        raise StudyError(
            f"{' and '.join(sheet.file for sheet in filled)} are both the {name} sheet. Keep one in the study "
            "folder, and move or rename the other."
        )
    return (filled or sheets or [empty_sheet(name, settings)])[0]


def read_sheet_at(path: Path, name: str, file: str, settings: Settings | None = None) -> Sheet:
    try:
        return read_sheet(name, read_file(path), file, settings)
    except FormatError as fault:
        raise StudyError(f"{file}: {fault}") from None


def data_files(folder: Path) -> list[DataFile]:
    """Downloads and typed tables, in name order."""
    paths = [path for name in _TYPED_TABLE_NAMES for path in sheet_paths(folder, name)]
    for top in folder.iterdir():
        if top.is_dir() and top.name.casefold() in ("stations", "surveys"):
            paths += _files_under(top)
    files = [DataFile(path, path.relative_to(folder).as_posix()) for path in paths]
    return sorted((file for file in files if may_hold_records(file.name)), key=lambda file: file.name)


def folder_state(folder: Path) -> list[tuple[str, int, int]]:
    """The name, size and time of every input file, to tell cheaply that none has changed."""
    tops = [top for top in folder.iterdir() if top.name != OUT_FOLDER and DATABASE_FILE not in top.name]
    paths = [top for top in tops if top.is_file()]
    paths += [path for top in tops if top.is_dir() for path in _files_under(top)]
    return sorted((str(path), path.stat().st_size, path.stat().st_mtime_ns) for path in paths)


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
    hidden = any(part.startswith((".", "~$", "__MACOSX")) for part in path.parts)
    notes = path.stem.casefold() in ("readme", "notes")
    return not (hidden or notes or path.suffix.casefold() in _NOT_DATA_SUFFIXES)


def sheet_paths(folder: Path, name: str) -> list[Path]:
    # Windows hides suffixes, so "tags.csv.txt" is a common slip.
    return sorted(
        path
        for path in folder.iterdir()
        if path.name.casefold().split(".")[0] == name
        and all(suffix.casefold() in SHEET_SUFFIXES for suffix in path.suffixes)
        and path.suffix
        and path.is_file()
    )
