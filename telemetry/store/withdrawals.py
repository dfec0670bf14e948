"""Every download that a study has had: logging them, and setting one aside. Its records stay in the database."""

from collections.abc import Collection, Iterable

import pandas as pd
from sqlalchemy import Connection

from telemetry.errors import UsageError, suggestion
from telemetry.store.entries import IMPORT, WITHDRAWAL
from telemetry.store.log import add_to_log, read_log
from telemetry.store.records import StoredFile
from telemetry.store.tables import select
from telemetry.study.sources import matches_file

ID_LENGTH, _SHORTEST_ID = 12, 6

_DOWNLOADS = f"""
SELECT file_names.name AS file, substr(sha256, 1, {ID_LENGTH}) AS id, format, imported, records, added, sha256
FROM files JOIN file_names USING (sha256)
WHERE files.id IN (SELECT max(id) FROM files GROUP BY sha256) ORDER BY 1, files.id
"""
_LOGGED = ["file", "records", "first_clock", "last_clock", "sha256"]


def downloads(connection: Connection) -> pd.DataFrame:
    """Every download in the database. An overwritten file has a row, and an `id`, for each version."""
    with connection.begin():
        every = select(connection, _DOWNLOADS)
    every.insert(len(every.columns) - 1, "withdrawn", every["sha256"].isin(withdrawn_downloads(connection)))
    return every


def withdrawn_downloads(connection: Connection) -> set[str]:
    """The SHA-256 of each."""
    latest = {entry.fields["sha256"]: entry.fields["withdrawn"] for _, entry in read_log(connection, WITHDRAWAL)}
    return {sha256 for sha256, withdrawn in latest.items() if withdrawn}


def logged_downloads(connection: Connection) -> pd.DataFrame:
    """Every download that any copy of the study has imported, whether or not this database has it."""
    rows = [
        download | {"imported": entry.fields["made"]}
        for _, entry in read_log(connection, IMPORT)
        for download in entry.fields["downloads"]
    ]
    logged = pd.DataFrame(rows, columns=[*_LOGGED, "imported"]).drop_duplicates("sha256")
    return logged.assign(id=logged["sha256"].astype("str").str[:ID_LENGTH])


def log_downloads(connection: Connection, stored: Iterable[StoredFile]) -> None:
    """Log those that are new, so that they are missed if the database loses them."""
    known = set(logged_downloads(connection)["sha256"])
    new = [
        dict(zip(_LOGGED, (file.name, file.records, file.first_clock, file.last_clock, file.sha256), strict=True))
        for file in stored
        if file.sha256 not in known
    ]
    if new:
        add_to_log(connection, IMPORT, [{"downloads": new}])


def tables_read(connection: Connection, now: Collection[str]) -> set[str]:
    """The SHA-256 of every typed table that this copy has read, with those read `now`. A merge brings none back."""
    with connection.begin():
        known = set(connection.exec_driver_sql("SELECT sha256 FROM typed_tables").scalars())
        for sha256 in set(now) - known:
            connection.exec_driver_sql("INSERT INTO typed_tables VALUES (?)", (sha256,))
    return known.union(now)


def set_withdrawn(connection: Connection, file: str, withdrawn: bool, why: str) -> str:
    """`file` is a download's path, the end of it, or its id. Returns the full path."""
    stored, logged = downloads(connection), logged_downloads(connection)
    every = pd.concat([stored, logged[~logged["sha256"].isin(stored["sha256"])]], ignore_index=True)
    by_id = len(file) >= _SHORTEST_ID
    named = every.loc[
        [matches_file(file, row.file) or (by_id and row.sha256.startswith(file)) for row in every.itertuples()]
    ]
    if named.empty:
        raise UsageError(f'No download called "{file}" has been imported.{suggestion(file, every["file"])}')
    chosen = named[named["sha256"].isin(withdrawn_downloads(connection)) != withdrawn].drop_duplicates("sha256")
    if chosen.empty:
        raise UsageError(f"{named['file'].iloc[0]} is {'already' if withdrawn else 'not'} withdrawn.")
    if len(chosen) > 1:
        choices = "\n".join(f"  {row.id}  {row.file}, imported {row.imported}" for row in chosen.itertuples())
        raise UsageError(f'"{file}" could be any of these. Name one by its id:\n{choices}')
    name, sha256 = chosen[["file", "sha256"]].iloc[0]
    add_to_log(connection, WITHDRAWAL, [{"file": name, "withdrawn": withdrawn, "why": why, "sha256": sha256}])
    return str(name)
