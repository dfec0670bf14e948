"""What the results rest on that the study folder does not show: downloads that only the database has, or has lost."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pyarrow as pa
from sqlalchemy import Connection

from telemetry.history.fieldwork import Fieldwork
from telemetry.problems import Problem, Severity, counted, fish_list, listing
from telemetry.store.cache import Cache, Tables, cache_key
from telemetry.store.downloads import ID_LENGTH, folder_of, logged_downloads, withdrawn_downloads
from telemetry.store.importer import FileInUse, ImportedFiles
from telemetry.store.records import StoredFile, count_missing_records, records_only_in
from telemetry.study.folder import DATABASE_FILE, FileSources

_REMOVED, _EDITED, _OVERWRITTEN = "removed_download", "edited_download", "overwritten_download"
# For each kind: its severity, what happened, and the cure.
_WORDS: dict[str, tuple[Severity, str, str]] = {
    _REMOVED: (
        "warning",
        "this download is no longer in the folder",
        "Put it back, or stop using it with `telemetry withdraw STUDY ID`",
    ),
    _EDITED: (
        "warning",
        "this download was edited after its import, and the first version counts as well",
        "If the edit is meant to replace it, use `telemetry withdraw STUDY ID`. If not, put back the original",
    ),
    _OVERWRITTEN: (
        "note",
        "another download has had this name",
        "Keep the database with the study, or use `telemetry withdraw STUDY ID` if they are wrong",
    ),
}


def absent_problems(
    connection: Connection, imported: ImportedFiles, tallies: pd.DataFrame, fieldwork: Fieldwork
) -> list[Problem]:
    """`tallies` say `fish_row` was heard in each `file`."""
    return [*_still_used(connection, imported, tallies, fieldwork), *_lost(connection, imported, fieldwork)]


def _still_used(
    connection: Connection, imported: ImportedFiles, tallies: pd.DataFrame, fieldwork: Fieldwork
) -> Iterator[Problem]:
    """A download whose every record is also in a file of the folder goes unmentioned."""
    present = [use for use in imported.downloads if use.file.sha256 in imported.present]
    names = {name for group in imported.present.values() for name in group}
    stations = set(fieldwork.sites["station"])
    # Without the cache, every rerun would read the fingerprints of every overwritten download.
    cache, found, stranded = Cache(connection, "absent"), [], []
    for number, use in enumerate(imported.downloads):
        if use.file.sha256 in imported.present:
            continue
        if use.source.kind == "station" and use.source.name not in stations:
            stranded.append(use.name)
            continue
        others = [one.file for one in present if _same_source(one, use) and one.file.overlaps(use.file)]
        if own := _own_records(connection, cache, use.file, others)[0]:
            successors = [one.file for one in present if one.name == use.name and one.file.id > use.file.id]
            is_edit = any(_is_edit(connection, cache, use.file, later) for later in successors)
            kind = _EDITED if is_edit else _OVERWRITTEN if use.name in names else _REMOVED
            found.append((kind, number, use.name, use.file.sha256[:ID_LENGTH], own))
    cache.save()
    for folder, name in {folder_of(name) or name: name for name in stranded}.items():
        message = (
            f"this download is only in {DATABASE_FILE}, under a station that is not on the stations sheet. If that "
            f"station has another name now, add this row to files.csv under file,station: {folder},NAME"
        )
        yield Problem("warning", _REMOVED, message, name)
    for kind, rows in pd.DataFrame(found, columns=["kind", "number", "name", "id", "own"]).groupby("kind"):
        severity, what, cure = _WORDS[kind]
        first, *others = rows["name"].unique()
        more = f" The same holds for {counted(len(others), 'more file')}: {listing(others, 6)}." * bool(len(others))
        message = f"{what}.{more} Records that no file in the folder has ({rows['own'].sum():,}) are still used, "
        message += f"from {DATABASE_FILE}. {cure}. IDs: {listing(rows['id'], 7)}."
        heard = tallies["fish_row"][tallies["file"].isin(rows["number"]) & (kind == _REMOVED)]
        yield Problem(
            severity, kind, message, first, fish=fish_list(fieldwork.fish["fish"][fieldwork.fish.index.isin(heard)])
        )


def _same_source(one: FileInUse, other: FileInUse) -> bool:
    return one.source.kind == other.source.kind and (
        one.source.kind == "survey" or one.source.name == other.source.name
    )


def _own_records(connection: Connection, cache: Cache, file: StoredFile, others: list[StoredFile]) -> tuple[int, bool]:
    """How many of a file's records none of the others has, and whether any lies after one that they do have."""

    def compare() -> Tables:
        own = records_only_in(connection, file, others)
        return {
            "found": pa.table({"own": [int(own.sum())], "between": [bool(np.diff(own.astype(int)).max(initial=0))]})
        }

    key = cache_key(*((each.sha256, each.reading) for each in (file, *others)))
    [found] = cache.get(key, compare)["found"].to_pylist()
    return found["own"], found["between"]


def _is_edit(connection: Connection, cache: Cache, old: StoredFile, new: StoredFile) -> bool:
    """A receiver's next download goes on later, and drops only the oldest records."""
    ends_no_later = (new.last_clock or 0) <= (old.last_clock or 0)
    return old.overlaps(new) and (ends_no_later or _own_records(connection, cache, old, [new])[1])


def _lost(connection: Connection, imported: ImportedFiles, fieldwork: Fieldwork) -> Iterator[Problem]:
    if missing := count_missing_records(connection):
        message = (
            f"it has {counted(missing, 'record')} fewer than were imported into it. Put back a backup, or rename it "
            "and run again."
        )
        yield Problem("warning", "lost_records", message, DATABASE_FILE)
    known = {*imported.stored, *imported.present, *withdrawn_downloads(connection)}
    logged, sources = logged_downloads(connection), FileSources(fieldwork.settings, fieldwork.sheets)
    lost = logged[~logged["sha256"].isin(known) & (logged["records"] > 0)]
    lost = lost.loc[[not sources.of(name).skip for name in lost["file"]]]
    is_repeated = [
        any(
            use.source.name == sources.of(row.file).name
            and use.file.records >= row.records
            and (use.file.first_clock or 0) <= row.first_clock
            and (use.file.last_clock or 0) >= row.last_clock
            for use in imported.downloads
        )
        for row in lost.itertuples()
    ]
    for repeated, rows in lost.groupby(np.array(is_repeated, dtype=bool)):
        which = listing((f"{row.file} (ID {row.id})" for row in rows.itertuples()), 6)
        size = f"{counted(len(rows), 'download')} of {counted(rows['records'].sum(), 'record')}"
        message = (
            f"it has fewer records than the study has had. Neither it nor the folder has {size}: {which}. "
            + ("Later downloads cover the same times, and probably repeat them. " if repeated else "")
            + "Bring them in from a backup or another copy with `telemetry merge`, or give them up with "
            "`telemetry withdraw STUDY ID`."
        )
        yield Problem("note" if repeated else "warning", "lost_records", message, DATABASE_FILE)
