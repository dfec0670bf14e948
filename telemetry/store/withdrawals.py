"""Setting a download aside, and bringing it back. Its records stay in the database either way."""

from datetime import UTC, datetime

import pandas as pd
from sqlalchemy import Connection

from telemetry.errors import UsageError, suggestion
from telemetry.store.tables import insert_row, select
from telemetry.study.sources import matches_file

_DOWNLOADS = """
SELECT file_names.name AS file, substr(sha256, 1, 12) AS id, format, imported, records, added,
    ifnull((SELECT withdrawn FROM withdrawals w WHERE w.sha256 = files.sha256 ORDER BY id DESC), 0) AS withdrawn, sha256
FROM files JOIN file_names USING (sha256)
WHERE files.id IN (SELECT max(id) FROM files GROUP BY sha256) ORDER BY 1, files.id
"""
_SHORTEST_ID = 6


def downloads(connection: Connection) -> pd.DataFrame:
    """Every download ever imported. An overwritten file has a row, and an `id`, for each version."""
    with connection.begin():
        return select(connection, _DOWNLOADS).astype({"withdrawn": bool})


def set_withdrawn(connection: Connection, file: str, withdrawn: bool, why: str) -> str:
    """`file` is a download's path, the end of it, or its id. Returns the full path."""
    every = downloads(connection)
    by_id = len(file) >= _SHORTEST_ID
    named = every.loc[
        [matches_file(file, row.file) or (by_id and row.sha256.startswith(file)) for row in every.itertuples()]
    ]
    if named.empty:
        raise UsageError(f'No download called "{file}" has been imported.{suggestion(file, every["file"])}')
    chosen = named[named["withdrawn"] != withdrawn].drop_duplicates("sha256")
    if chosen.empty:
        raise UsageError(f"{named['file'].iloc[0]} is {'already' if withdrawn else 'not'} withdrawn.")
    if len(chosen) > 1:
        choices = "\n".join(f"  {row.id}  {row.file}, imported {row.imported}" for row in chosen.itertuples())
        raise UsageError(f'"{file}" could be any of these. Name one by its id:\n{choices}')
    with connection.begin():
        made = datetime.now(UTC).isoformat(timespec="seconds")
        insert_row(connection, "withdrawals", sha256=chosen["sha256"].iloc[0], withdrawn=withdrawn, made=made, why=why)
    return str(chosen["file"].iloc[0])
