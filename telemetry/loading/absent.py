"""Downloads that the study folder does not show: those that only the database has, and those that it has lost."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from sqlalchemy import Connection

from telemetry.history.fieldwork import Fieldwork
from telemetry.problems import Problem, Severity, counted, fish_list, listing
from telemetry.store.downloads import ID_LENGTH, folder_of, logged_downloads, withdrawn_downloads
from telemetry.store.importer import FileInUse, ImportedFiles
from telemetry.store.records import StoredFile, count_missing_records, records_only_in
from telemetry.study.folder import DATABASE_FILE, FileSources

_REMOVED, _EDITED, _OVERWRITTEN = "removed_download", "edited_download", "overwritten_download"
# For each kind: its severity, what happened, and the cure.
_MESSAGES: dict[str, tuple[Severity, str, str]] = {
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
    connection: Connection, imported: ImportedFiles, daily: pd.DataFrame, fieldwork: Fieldwork
) -> list[Problem]:
    """The problems of downloads that have left the folder, and of records that have left the database.

    `daily` are the daily tallies, which say which fish were heard in each file.
    """
    return [*_still_used(connection, imported, daily, fieldwork), *_lost(connection, imported, fieldwork)]


def _still_used(
    connection: Connection, imported: ImportedFiles, daily: pd.DataFrame, fieldwork: Fieldwork
) -> Iterator[Problem]:
    """The problems of downloads that have left the folder, and whose records are still used.

    A download whose every record is also in a file of the folder goes unmentioned.
    """
    present = [use for use in imported.downloads if use.file.sha256 in imported.present]
    names = {name for group in imported.present.values() for name in group}
    stations = set(fieldwork.sites["station"])
    found, stranded = [], []
    for number, use in enumerate(imported.downloads):
        if use.file.sha256 in imported.present:
            continue
        if use.source.kind == "station" and use.source.name not in stations:
            stranded.append(use.name)
            continue
        others = [one.file for one in present if _same_source(one, use) and one.file.overlaps(use.file)]
        if own := int(records_only_in(connection, use.file, others).sum()):
            successors = [one.file for one in present if one.name == use.name and one.file.id > use.file.id]
            is_edit = any(_is_edit(connection, use.file, later) for later in successors)
            kind = _EDITED if is_edit else _OVERWRITTEN if use.name in names else _REMOVED
            found.append((kind, number, use.name, use.file.sha256[:ID_LENGTH], own))
    for folder, name in {folder_of(name) or name: name for name in stranded}.items():
        message = (
            f"this download is only in {DATABASE_FILE}, under a station that is not on the stations sheet. If that "
            f"station has another name now, add this row to files.csv under file,station: {folder},NAME"
        )
        yield Problem("warning", _REMOVED, message, name)
    for kind, rows in pd.DataFrame(found, columns=["kind", "number", "name", "id", "own"]).groupby("kind"):
        severity, what, cure = _MESSAGES[kind]
        first, *rest = rows["name"].unique()
        more = f" The same holds for {counted(len(rest), 'more file')}: {listing(rest, 6)}." if rest else ""
        message = f"{what}.{more} Records that no file in the folder has ({rows['own'].sum():,}) are still used, "
        message += f"from {DATABASE_FILE}. {cure}. IDs: {listing(rows['id'], 7)}."
        heard = daily["fish_row"][daily["file"].isin(rows["number"]) & (kind == _REMOVED)]
        fish = fieldwork.fish["fish"]
        yield Problem(severity, kind, message, first, fish=fish_list(fish[fish.index.isin(heard)]))


def _same_source(one: FileInUse, other: FileInUse) -> bool:
    """Whether two downloads are of one station, or both of any surveys."""
    return one.source.kind == other.source.kind and (
        one.source.kind == "survey" or one.source.name == other.source.name
    )


def _is_edit(connection: Connection, old: StoredFile, new: StoredFile) -> bool:
    """Whether `new` is an edited copy of `old`, and not the receiver's next download.

    The next download goes on later, and drops only the oldest records.
    """
    if not old.overlaps(new):
        return False
    if (new.last_clock or 0) <= (old.last_clock or 0):
        return True
    dropped = records_only_in(connection, old, [new])
    return bool((dropped[1:] & ~dropped[:-1]).any())


def _lost(connection: Connection, imported: ImportedFiles, fieldwork: Fieldwork) -> Iterator[Problem]:
    """The problems of records deleted from the database, and of logged downloads that it and the folder both lack."""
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
