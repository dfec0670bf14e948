"""The files and tabs of a study that nothing reads, with a warning for those that look like data.

Conflicted copies are found here too. A sync client leaves one when two computers change the same file, and it may
hold work that is not used.
"""

import filecmp
import hashlib
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import pandas as pd

from telemetry import limits
from telemetry.errors import FormatError
from telemetry.history.deployments import TAG, lengthen
from telemetry.history.fieldwork import Fieldwork
from telemetry.parsing.names import listed_name
from telemetry.parsing.workbooks.reading import is_workbook
from telemetry.problems import Problem, counted, fish_list, listing
from telemetry.readers import read_download, unpack
from telemetry.store.entries import computer_name, text_files
from telemetry.store.importer import ImportedFiles
from telemetry.study.contents import Contents, SheetTab
from telemetry.study.folder import (
    DATABASE_FILE,
    DECISIONS_FOLDER,
    OUT_FOLDER,
    SHEET_SUFFIXES,
    DataFile,
    is_data_file,
    may_hold_records,
    read_file,
)
from telemetry.study.headers import Headers
from telemetry.study.schema import load_schema
from telemetry.study.settings import SETTINGS_FILE
from telemetry.study.sheets import fish_of_rows, table_in
from telemetry.study.tabs import (
    DETECTIONS,
    NAMED_AS_COPY,
    NOT_DATA,
    OUTRANKED,
    RIVER,
    SET_ASIDE,
    Tab,
    is_about_fish,
    is_named_for_returns,
    recognise,
    stated_sheet,
    tabs_of,
)
from telemetry.study.toml import lines_to_paste

# What a file may seem to be, besides a sheet.
_DOWNLOAD, _WORKBOOK, _ABOUT_FISH = "download", "workbook", "about fish"
_NOT_IN_PLACE = "it is not named as a sheet, nor under stations/ or surveys/"
# Unread files are looked into on every run, so only the start of a large one is.
_START_BYTES, _LARGEST_PACKED_BYTES = limits.MEGABYTE, 20 * limits.MEGABYTE
_MOST_LINES = 8  # to paste into study.toml
_IN_WORDS = {
    DETECTIONS: "fixes or detections",
    _DOWNLOAD: "a receiver's records",
    _WORKBOOK: "a workbook of the study's",
    _ABOUT_FISH: "rows about fish",
}

_CONFLICTED_COPY = "conflicted_copy"
_CONFLICT = r"(?:conflict|konflikt|conflit)"
# What Dropbox, Nextcloud, Google Drive, Syncthing and Synology add to a name.
_CONFLICT_SUFFIX = re.compile(
    rf"\s*\([^()]*{_CONFLICT}[^()]*\)|\s*\[[^\[\]]*{_CONFLICT}[^\[\]]*\]|[._](?:sync-)?conflict-[\w-]+|_[^_]+_[^_]+_conflict\b",
    re.IGNORECASE,
)
# OneDrive adds the computer's name. Box adds an address, and others only a number.
_USUAL_COMPUTER = r"(?i:(?:[a-z]+-)?(?:desktop|laptop|macbook)[\w-]*|\w+-pc)"
_ANY_COMPUTER = r"[A-Z][A-Z0-9-]+"
_NUMBERED = r" \(\d\)| \d| \([^()]+@[^()]+\)"


@dataclass(frozen=True)
class Unread:
    """A file or tab that is not read, and the `reason`.

    `seems` is the sheet or other data that it looks like, if any, with this many `rows` about these `fish`. A tab has
    its `Tab.full_name` as its `name`, and the name of its `workbook`.
    """

    name: str
    reason: str
    seems: str = ""
    rows: int | None = None
    fish: tuple[str, ...] = ()
    workbook: str = ""

    @property
    def file(self) -> str:
        return self.workbook or self.name


def unread_files(
    contents: Contents, imported: ImportedFiles, fieldwork: Fieldwork, river_files: Iterable[str]
) -> list[Unread]:
    """Every file and tab of the study that is not read as a sheet, a download, the river, settings or rules."""
    settings, entries = contents.settings, [*contents.entries, *imported.unread_tabs]
    unread = [_unread_tab(entry, fieldwork) for entry in entries if not entry.sheet]
    read = {
        SETTINGS_FILE,
        *river_files,
        *(entry.tab.file for entry in entries),
        *(file.name for file in contents.data_files),
    }
    in_use = {use.file.sha256: use.name for use in imported.downloads}
    in_use |= {table.sha256: table.sheet.file for table in imported.typed}
    in_use |= {contents.digests[entry.tab.file]: entry.tab.file for entry in contents.entries if entry.sheet}
    for file in contents.files:
        if file.name in read or file.name == settings.rulebook.replace("\\", "/"):
            continue
        if file.name in contents.unopened:
            unread.append(Unread(file.name, contents.unopened[file.name], _WORKBOOK))
        elif stated_sheet(settings, file.name) == "" or not may_hold_records(file.name):
            unread.append(Unread(file.name, SET_ASIDE if may_hold_records(file.name) else NOT_DATA))
        else:
            unread += list(_unread_members(file, in_use, fieldwork)) or [Unread(file.name, _NOT_IN_PLACE)]
    return unread


def unread_problems(unread: list[Unread]) -> list[Problem]:
    """One warning for all that seem to be the same kind of data and are unread for the same reason."""
    kinds: dict[tuple[str, str], list[Unread]] = {}
    for one in unread:
        if one.seems:
            kinds.setdefault((one.seems, one.reason), []).append(one)
    return [_warning(alike, seems, reason) for (seems, reason), alike in kinds.items()]


def no_fish(unread: list[Unread], fieldwork: Fieldwork) -> list[Problem]:
    """A warning if no fish is listed while some table is not read, which is then probably the true tag sheet."""
    tables = [one.name for one in unread if one.reason != SET_ASIDE and one.file.casefold().endswith(SHEET_SUFFIXES)]
    if len(fieldwork.fish) or not tables:
        return []
    message = f"no fish is listed. If one of {listing(tables, 6)} lists them, say which in {SETTINGS_FILE}:"
    problem = Problem("warning", "no_fish", message, fieldwork.sheets["tags"].file)
    return [problem.cured_by(lines_to_paste(["sheets"], [(tables[0], "tags", "or another of them")]))]


def conflicted_copies(contents: Contents) -> dict[str, str]:
    """For each conflicted copy among a study's files, the name of the file that it is a copy of."""
    folder = contents.folder
    computers = "|".join(map(re.escape, {computer_name(), *(path.stem for path in text_files(folder))}))
    of_computer = rf"-(?:{_USUAL_COMPUTER}|(?i:{computers}))(?:-\d+)?"
    databases = (path.name for path in folder.glob(f"*{Path(DATABASE_FILE).suffix}*") if path.is_file())
    written = (path.relative_to(folder).as_posix() for path in (folder / OUT_FOLDER).rglob("*"))
    names, copies = {*(file.name for file in contents.files), *databases, *written}, {}
    for name in sorted(names):
        path, original = PurePosixPath(name), _CONFLICT_SUFFIX.sub("", name)
        endings = [of_computer] + [_NUMBERED] * ("/" not in name) + [f"-{_ANY_COMPUTER}"] * name.startswith("study-")
        stem = name.removesuffix(path.suffix)
        for cut in re.finditer(rf"(?=(?:{'|'.join(endings)})$)", stem):
            if (shorter := stem[: cut.start()] + path.suffix) in names:
                original = shorter
        if original != name and stated_sheet(contents.settings, name) is None:
            copies[name] = original
    return copies


def conflict_problems(copies: dict[str, str], contents: Contents, unread: list[Unread]) -> Iterator[Problem]:
    """A problem for each of the `conflicted_copies`, except that those among the outputs share one."""
    read = {entry.tab.file for entry in contents.entries if entry.sheet}
    if outputs := [name for name in copies if name.startswith(f"{OUT_FOLDER}/")]:
        message = f"a sync client has left {counted(len(outputs), 'conflicted file')}: {listing(outputs, 4)}. "
        message += "No run brings such a conflicted copy up to date. Delete them."
        yield Problem("note", _CONFLICTED_COPY, message, OUT_FOLDER)
    for name, original in copies.items():
        if name in outputs:
            continue
        what, fish = f"this seems to be a sync client's conflicted copy of {original}", ""
        if _have_same_bytes(contents.folder / name, contents.folder / original):
            yield Problem("note", _CONFLICTED_COPY, f"{what}, and is the same as it. Delete it.", name)
            continue
        if original == DATABASE_FILE:
            message = (
                f"{what}. Its decisions should be in {DECISIONS_FOLDER}/ too, but it may hold overwritten downloads. "
                f'Bring them in with `telemetry merge STUDY "STUDY/{name}"`, and then delete it.'
            )
            yield Problem("warning", _CONFLICTED_COPY, message, name)
            continue
        if is_data_file(name) or name in read:
            message = f"{what}, and both are read, so a row that was corrected in one counts as it was too."
        else:
            message = f"{what}, and is not read, so changes that were made in it are not used."
            fish = fish_list(each for one in unread if one.file == name for each in one.fish)
        message += (
            f" Compare the two, keep what is right in {original}, and delete this one. Or say in {SETTINGS_FILE}:"
        )
        problem = Problem("warning", _CONFLICTED_COPY, message, name, fish=fish, sets_aside=True)
        yield problem.cured_by(lines_to_paste(["sheets"], [(name, "", "")]))


def _unread_members(file: DataFile, in_use: dict[str, str], fieldwork: Fieldwork) -> Iterator[Unread]:
    """What an unread file, or each member of it, seems to be. `in_use` has the names of those read, by SHA-256."""
    with suppress(FormatError, OSError):
        if file.path.stat().st_size <= _LARGEST_PACKED_BYTES:
            members = unpack(read_file(file.path), file.name)
        else:
            with file.path.open("rb") as stream:
                members = iter([(file.name, stream.read(_START_BYTES + 1))])
        for name, data in members:
            if original := in_use.get(hashlib.sha256(data).hexdigest()):
                yield Unread(name, f"it is a copy of {original}")
            elif may_hold_records(name):
                yield from list(_unread_data(name, data, fieldwork)) or [Unread(name, _NOT_IN_PLACE)]


def _unread_data(name: str, data: bytes, fieldwork: Fieldwork) -> Iterator[Unread]:
    """What these bytes seem to be: a download, or tabs. Rows are not counted if only the start is looked at."""
    is_whole = is_workbook(data) or len(data) <= _START_BYTES
    data = data if is_whole else data[: data.rfind(b"\n", 0, _START_BYTES) + 1]
    with suppress(FormatError):
        if download := read_download(data, name):
            tags, deployments = download.records[TAG].drop_duplicates(), fieldwork.deployments
            tags = tags.assign(frequency_khz=lengthen(tags, deployments)).explode("frequency_khz").astype("int64")
            fish = tuple(deployments.merge(tags)["fish"])
            yield Unread(name, _NOT_IN_PLACE, _DOWNLOAD, len(download.records) if is_whole else None, fish)
            return
        for tab in tabs_of(data, name):
            found = _unread_tab(SheetTab(tab, "", _NOT_IN_PLACE, recognise(tab, fieldwork.settings)), fieldwork)
            yield found if is_whole else Unread(name, found.reason, found.seems, None, found.fish)


def _unread_tab(entry: SheetTab, fieldwork: Fieldwork) -> Unread:
    tab, seems = entry.tab, entry.seems
    if not seems and entry.reason != SET_ASIDE and is_about_fish(tab, fieldwork.settings):
        seems = "returns" if is_named_for_returns(tab) else _ABOUT_FISH
    seems = seems if seems != RIVER and tab.has_rows else ""
    rows, fish = _rows_and_fish(tab, seems.replace(_ABOUT_FISH, "returns"), fieldwork) if seems else (None, ())
    return Unread(tab.full_name, entry.reason, seems, rows, fish, workbook=tab.file if tab.name else "")


def _rows_and_fish(tab: Tab, sheet: str, fieldwork: Fieldwork) -> tuple[int | None, tuple[str, ...]]:
    """How many rows a tab would have if it were read as this sheet, and which listed fish they name."""
    headers = Headers(load_schema(sheet), fieldwork.settings, tab.full_name)
    try:
        matched = headers.match(table_in(tab.grids, headers))
    except FormatError:
        return None, ()
    # Another version of the tag sheet is about every fish, and so singles out none.
    said = fish_of_rows(matched, fieldwork.sheets["tags"]).tolist() if sheet in (DETECTIONS, "returns") else []
    known = set(fieldwork.fish["fish"])
    names = {name if name in known else listed_name(name, known) for each in set(said) for name in each.split("; ")}
    return len(matched.table.lines_read), tuple(sorted(names & known))


def _warning(alike: list[Unread], seems: str, reason: str) -> Problem:
    first, *others = alike
    rows = pd.Series([one.rows for one in alike], dtype=float).sum(skipna=False)
    size = "" if pd.isna(rows) else f" ({counted(rows, 'row')}{' in all' if others else ''})"
    message = f"this looks like {_IN_WORDS.get(seems, f'a {seems} sheet')}{size}, but is not read, because {reason}."
    if others:
        message += f" The same holds for {listing((one.name for one in others), 6)}."
    names = [one.name for one in alike]
    if len(names) > _MOST_LINES:
        names = list(dict.fromkeys(_pattern(one) for one in alike))
    # Reading a second version of a sheet, or a station's records as a survey's, would do harm.
    is_safe = seems not in (_DOWNLOAD, _WORKBOOK, _ABOUT_FISH) and reason not in (OUTRANKED, NAMED_AS_COPY)
    if seems == _DOWNLOAD:
        message += " To use it, put it in its station's folder under stations/, or under surveys/."
    elif seems == _ABOUT_FISH:
        message += ' To read it, give it "detections" or "returns" in the line below.'
    elif not is_safe and seems != _WORKBOOK:
        message += f' To read it as well, give it "{seems}" in the line below.'
    message += f" Say in {SETTINGS_FILE} {'what it is' if is_safe else 'if it is not to be read'}:"
    sheet, other = (seems, 'or "" if it is not to be read') if is_safe else ("", "")
    kind = "worksheet_not_read" if first.workbook else "file_not_read"
    fish = fish_list(name for one in alike for name in one.fish)
    problem = Problem("warning", kind, message, first.name, None, fish, sets_aside=True)
    return problem.cured_by(lines_to_paste(["sheets"], [(name, sheet, other) for name in names]))


def _pattern(one: Unread) -> str:
    """A pattern that names a file together with the others of its kind in its folder."""
    path = PurePosixPath(one.file)
    return one.name if one.workbook or "/" not in one.file else f"{path.parent}/*{path.suffix}"


def _have_same_bytes(one: Path, other: Path) -> bool:
    """Whether both files can be read and are alike. `file_digest` would refuse a database of over a gigabyte."""
    try:
        filecmp.clear_cache()  # It goes by sizes and dates, which an edit may keep.
        return filecmp.cmp(one, other, shallow=False)
    except OSError:
        return False
