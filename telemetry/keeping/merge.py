"""Bringing another copy's downloads, decisions and snapshots into a study. The other copy is only read."""

import shutil
import sqlite3
import tempfile
import zipfile
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

from sqlalchemy import Connection

from telemetry.errors import StoreError, StudyError, TelemetryError, UsageError
from telemetry.fates.rulebook import rulebook_text
from telemetry.history.positions import river_hashes
from telemetry.loading.study import LoadedStudy
from telemetry.outputs.files import replacing
from telemetry.parsing.names import listed_name
from telemetry.problems import Problem, counted, listing
from telemetry.progress import Progress
from telemetry.store.database import copy_database, open_database
from telemetry.store.downloads import (
    Names,
    add_names,
    folder_at_same_place,
    folder_of,
    folders_of,
    in_folder,
    moved_folders,
    station_places,
    stored_names,
)
from telemetry.store.entries import DECISION, KINDS, SNAPSHOT, WITHDRAWAL, Damage, LogEntry, read_text_copy
from telemetry.store.importer import ImportedFiles, Importer, TypedTable
from telemetry.store.log import adopt_rows, counts_in_words, merge_into_log, read_log, text_problems
from telemetry.store.records import add_file, stored_download, stored_files
from telemetry.study.contents import Contents
from telemetry.study.folder import DATABASE_FILE, FileSources, file_and_tab, file_sha256
from telemetry.study.settings import SETTINGS_FILE, load_settings

# The columns by which a deployment, and a row of a typed table, are the same in two copies.
_DEPLOYMENT = ["frequency_khz", "code", "released"]
_TYPED_ROW = ["fish", "frequency_khz", "code", "time"]
_DIFFERENT = "copies_differ"


@dataclass(frozen=True)
class Merged:
    """What a merge brought in.

    `files` were copied into the study folder. `stored` are downloads that went only into the database, since the
    other copy had them only there, or has another file of that name. `problems` say what could not be merged.
    """

    files: list[str]
    stored: list[str]
    decisions: int
    snapshots: int
    withdrawals: int
    problems: list[Problem]

    def __str__(self) -> str:
        logged = Counter({DECISION: self.decisions, SNAPSHOT: self.snapshots, WITHDRAWAL: self.withdrawals})
        said = [f"Brought in {counts_in_words(logged)}."] if logged.total() else []
        said += [f"Copied {counted(len(self.files), 'file')}: {listing(self.files, 6)}."] if self.files else []
        if self.stored:
            said.append(f"Put {counted(len(self.stored), 'download')} in the database only: {listing(self.stored, 6)}.")
        return "\n".join(said) or "The other copy has no download, decision or snapshot that this one lacks."


@dataclass
class _OtherCopy:
    """The other copy, with a scratch copy of its database. It has no `contents` if it is only a database."""

    connection: Connection
    entries: list[LogEntry]
    damage: list[Damage] = field(default_factory=list)
    contents: Contents | None = None
    imported: ImportedFiles = field(default_factory=ImportedFiles)


def merge(ours: LoadedStudy, connection: Connection, path: Path, progress: Progress) -> Merged:
    """Merge the copy at `path`, which is a study folder, a backup or a database, into ours.

    Each step is all or nothing, so a merge that was stopped can be repeated.
    """
    with _opened(path, progress) as other:
        their_names, our_names = stored_names(other.connection), stored_names(connection)
        our_keys = {entry.key for _, entry in read_log(connection, *KINDS)}
        their_keys = {entry.key for entry in other.entries}
        if not (their_names.keys() & our_names.keys() or our_keys & their_keys):
            _refuse_another_study(ours, other, path)
        renamed = _folders_to_redirect(ours, other, their_names, our_names)
        copied, came_along, unmerged = _copy_files(ours, other, renamed, progress)
        stored = []
        for file in stored_files(other.connection):
            if file.sha256 not in ours.imported.stored and file.sha256 not in came_along:
                first, *others = (in_folder(name, renamed) for name in their_names[file.sha256])
                download = stored_download(other.connection, file)
                add_file(connection, download, first, file.sha256, file.reading, file.scope)
                add_names(connection, file.sha256, others)
                stored.append(first)
        new = merge_into_log(connection, other.entries)
        keys = our_keys | their_keys
        damage = [replace(each, file=f"{path}/{each.file}") for each in other.damage if each.key not in keys]
        problems = [*text_problems(damage), *_differences(ours, other, unmerged, renamed)]
    return Merged(copied, list(dict.fromkeys(stored)), new[DECISION], new[SNAPSHOT], new[WITHDRAWAL], problems)


@contextmanager
def _opened(path: Path, progress: Progress) -> Iterator[_OtherCopy]:
    """Read the other copy through a scratch copy of its database, which can be migrated and imported into."""
    progress.step("Reading the other copy")
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        folder = _study_folder(path, scratch / "unzipped")
        try:
            if (database := folder / DATABASE_FILE if folder else path).exists():
                copy_database(database, scratch / DATABASE_FILE)
            # Closed apart from `stack`'s own errors, which are about this study's database and not the other's.
            opening = ExitStack()
            connection = opening.enter_context(open_database(scratch / DATABASE_FILE))
            stack.callback(opening.close)
            other = _read(connection, folder, progress)
        except sqlite3.Error as fault:
            cure = f"Rename its {DATABASE_FILE}, and merge again." if folder else "Name a study folder or a backup."
            raise StoreError(f"The database of {path} cannot be read ({fault}). {cure}") from None
        except TelemetryError as fault:
            raise type(fault)(f"Nothing was merged, because of a fault in {path}:\n{fault}") from None
        yield other


def _study_folder(path: Path, scratch: Path) -> Path | None:
    """The study folder that a path names, unzipped to `scratch` if need be. None for a file that may be a database."""
    folder = path.parent if path.name == SETTINGS_FILE else path
    if folder.is_file() and zipfile.is_zipfile(folder):
        try:
            with zipfile.ZipFile(folder) as archive:
                archive.extractall(scratch)
        except (OSError, zipfile.BadZipFile, RuntimeError, EOFError) as fault:
            raise StoreError(f"{path} cannot be unzipped ({fault}). Copy it again, or unzip it yourself.") from None
        found = [*scratch.glob(SETTINGS_FILE)] or [*scratch.glob(f"*/{SETTINGS_FILE}")]
        folder = found[0].parent if len(found) == 1 else scratch
    elif folder.is_file():
        return None
    if not (folder / SETTINGS_FILE).is_file():
        raise UsageError(
            f"{path} holds no {SETTINGS_FILE}. Name the other copy's folder, a backup of it, or its database."
        )
    return folder


def _read(connection: Connection, folder: Path | None, progress: Progress) -> _OtherCopy:
    """Gather both copies of the other's log, and import whatever is new in its folder."""
    adopt_rows(connection)
    other = _OtherCopy(connection, [entry for _, entry in read_log(connection, *KINDS)])
    if folder:
        text = read_text_copy(folder)
        other.entries += [entry for entry in text.entries.values() if entry.kind in KINDS]
        other.entries.sort(key=lambda entry: (entry.fields["sequence"], entry.key))
        other.damage, other.contents = text.damage, Contents(folder, load_settings(folder))
        importer = Importer(connection, other.contents, lambda *_: None)
        other.imported = importer.run(progress.each("Reading the other copy", other.contents.data_files))
    return other


def _refuse_another_study(ours: LoadedStudy, other: _OtherCopy, path: Path) -> None:
    """Raise UsageError unless the tag sheets share a deployment, or there is nothing to tell the two apart by.

    A merge cannot be undone, and last year's fish may have this year's IDs.
    """
    own = ours.fieldwork.sheets["tags"].rows
    if other.contents:
        theirs = other.contents.sheet("tags").rows
        same = own[_DEPLOYMENT].astype("str").merge(theirs[_DEPLOYMENT].astype("str"))
        if own.empty or theirs.empty or len(same):
            return
    elif not ours.imported.stored:
        return
    raise UsageError(
        f"{path} seems to be another study: the two share no fish, download or decision. Nothing was merged. If they "
        "are one study, first put the fish of both on this tag sheet."
    )


def _folders_to_redirect(ours: LoadedStudy, other: _OtherCopy, their_names: Names, our_names: Names) -> dict[str, str]:
    """For each station or survey of the other copy whose name is not used here, the folder that has replaced it."""
    renamed = moved_folders(their_names, our_names)
    if other.contents:
        here, there = (station_places(each.sheet("stations").rows) for each in (ours.contents, other.contents))
        only_here = {station: place for station, place in here.items() if station not in there}
        renamed = {old: folder_at_same_place(old, there, only_here) for old in folders_of(their_names)} | renamed
    folders = {folder_of(file.name) for file in ours.contents.files}
    stations = ours.fieldwork.sites["station"].tolist()
    return {
        old: new
        for old, new in renamed.items()
        if new and old not in folders and listed_name(old.partition("/")[2], stations) not in stations
    }


def _copy_files(
    ours: LoadedStudy, other: _OtherCopy, renamed: dict[str, str], progress: Progress
) -> tuple[list[str], set[str], list[str]]:
    """Copy the other's data files that this study has never had.

    Returns the files copied, the SHA-256 of the downloads in them, and the typed tables that were left.
    """
    if other.contents is None:
        return [], set(), []
    held: dict[str, set[str]] = {file.name: set() for file in other.contents.data_files}
    for sha256, names in other.imported.present.items():
        for name in names:
            held.get(_outermost(name, held), set()).add(sha256)
    digests = {_sha256_or_refuse(file.path) for file in ours.contents.files}
    taken = {file.name.casefold() for file in ours.contents.files}
    copied, came_along, unmerged = [], set(), []
    for file in progress.each("Merging", other.contents.data_files):
        name, only_downloads = in_folder(file.name, renamed), held[file.name] <= other.imported.stored
        # A download that this study once had was moved or removed on purpose.
        if _sha256_or_refuse(file.path) in digests or (held[file.name] and held[file.name] <= ours.imported.stored):
            continue
        if name.casefold() in taken or _is_another_version(ours.imported, other.imported, held[file.name]):
            unmerged += [] if only_downloads else [name]
            continue
        with replacing(ours.contents.folder / name) as part:
            shutil.copyfile(file.path, part)
        copied.append(name)
        came_along |= held[file.name]
    return copied, came_along, unmerged


def _is_another_version(ours: ImportedFiles, theirs: ImportedFiles, digests: set[str]) -> bool:
    """Whether a file has a typed table that this copy has since corrected, moved or deleted."""

    def rows_of(table: TypedTable) -> set[tuple[str, ...]]:
        return set(table.sheet.rows[_TYPED_ROW].astype("str").fillna("").itertuples(index=False, name=None))

    new = [rows_of(table) for table in theirs.typed if table.sha256 in digests]
    own = [rows_of(table) for table in ours.typed] if new else []
    return bool(digests & ours.tables_read) or any(2 * len(one & mine) > len(one) for one in new for mine in own)


def _outermost(name: str, files: dict[str, set[str]]) -> str:
    """The file that holds a tab, or a member of an archive."""
    parts = file_and_tab(name)[0].split("/")
    return next((path for end in range(len(parts)) if (path := "/".join(parts[: end + 1])) in files), name)


def _sha256_or_refuse(path: Path) -> str:
    try:
        return file_sha256(path)
    except OSError as fault:
        raise StudyError(f"{path} cannot be opened ({fault.strerror}). Close it, and merge again.") from None


def _differences(
    ours: LoadedStudy, other: _OtherCopy, unmerged: list[str], renamed: dict[str, str]
) -> Iterator[Problem]:
    """Warnings of what the two copies' users must reconcile: what they typed, and downloads filed differently."""
    if other.contents is None:
        return
    own, theirs = _comparable(ours.contents), _comparable(other.contents)
    differing = sorted({*unmerged, *(name for name in {*own, *theirs} if own.get(name) != theirs.get(name))})
    if differing:
        message = (
            f"the two copies differ in {listing(differing)}. What was typed in both is not merged, and this copy's "
            "is used. Bring over what is right by hand; until both agree, their fates may differ."
        )
        yield Problem("warning", _DIFFERENT, message)
    sources = FileSources(ours.fieldwork.settings, ours.fieldwork.sheets)
    here = {(use.file.sha256, use.source.name) for use in ours.imported.downloads}
    in_use = {sha256 for sha256, _ in here}
    misfiled = [
        use.name
        for use in other.imported.downloads
        if use.file.sha256 in in_use and (use.file.sha256, sources.of(in_folder(use.name, renamed)).name) not in here
    ]
    if misfiled:
        message = (
            f"the other copy has {listing(misfiled, 6)}, which this one has under another station or survey. Each "
            "stays where it is. Move the one that is wrong."
        )
        yield Problem("warning", _DIFFERENT, message)


def _comparable(contents: Contents) -> dict[str, object]:
    """A value to compare for each sheet, and for the settings, the rulebook and the river, by its name in messages."""
    folder, settings = contents.folder, contents.settings
    parts: dict[str, object] = {e.tab.file: contents.digests[e.tab.file] for e in contents.entries if e.sheet}
    river = settings.river.model_copy(update={"file": ""})
    # A backup holds its river and rulebook under other paths, and a study's name is its folder's by default.
    unnamed = settings.model_copy(update={"river": river, "rulebook": "", "name": ""})
    parts[SETTINGS_FILE] = unnamed.model_dump(warnings=False)
    try:
        return parts | {
            "the river": sorted(river_hashes(folder, settings).values()),
            "the rulebook": rulebook_text(settings.rulebook, folder),
        }
    except TelemetryError:
        return parts
