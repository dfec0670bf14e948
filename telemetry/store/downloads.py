"""The names of the stored downloads, which say whose they are.

A download that is in the study folder goes by its path there. One that was overwritten or removed keeps its last path,
and follows when its station or survey is renamed.

Every download that a study has had: logging them, and setting one aside. Its records stay in the database.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping

import pandas as pd
from sqlalchemy import Connection

from telemetry.errors import UsageError, suggestion
from telemetry.parsing.names import listed_name
from telemetry.store.entries import IMPORT, WITHDRAWAL
from telemetry.store.log import add_to_log, read_log
from telemetry.store.records import StoredFile
from telemetry.store.tables import select
from telemetry.study.folder import matches_file

Names = Mapping[str, list[str]]  # the paths of each download, by its SHA-256

_PLACE = ["stream", "rkm", "latitude", "longitude"]


def stored_names(connection: Connection) -> dict[str, list[str]]:
    names: dict[str, list[str]] = defaultdict(list)
    with connection.begin():
        for sha256, name in connection.exec_driver_sql("SELECT sha256, name FROM file_names ORDER BY name, sha256"):
            names[sha256].append(name)
    return names


def add_names(connection: Connection, sha256: str, names: Iterable[str]) -> None:
    with connection.begin():
        for name in names:
            connection.exec_driver_sql("INSERT OR IGNORE INTO file_names VALUES (?, ?)", (sha256, name))


def update_names(connection: Connection, before: Names, present: Names, stations: pd.DataFrame) -> Names:
    """Store and return every download's names. `before` has those of the last run, and `present` what the folder has.

    `stations` are the rows of the stations sheet.
    """
    run, stored = connection.exec_driver_sql, stored_names(connection)
    places = station_places(stations)
    with connection.begin():
        earlier = {station: (place, shared) for station, place, shared in run("SELECT * FROM station_places")}
        renamed = _renamed_folders(before, present, places, earlier)
        names = {
            sha256: sorted(set(present.get(sha256) or (in_folder(name, renamed) for name in old)))
            for sha256, old in stored.items()
        }
        for sha256 in (sha256 for sha256 in names if names[sha256] != stored[sha256]):
            run("DELETE FROM file_names WHERE sha256 = ?", (sha256,))
            run("INSERT INTO file_names VALUES (?, ?)", [(sha256, name) for name in names[sha256]])
        for station, place in places.items():
            if earlier.get(station) != (now := (place, list(places.values()).count(place) > 1)):
                run("INSERT OR REPLACE INTO station_places VALUES (?, ?, ?)", (station, *now))
    return names


def station_places(stations: pd.DataFrame) -> dict[str, str]:
    """Each station's first position on the sheet, as text to compare."""
    first_rows = stations.drop_duplicates("station").set_index("station")[_PLACE]
    return {station: repr(place) for station, *place in first_rows.itertuples()}


def folder_of(name: str) -> str:
    """The folder of a download's station or survey, such as "stations/Lower", or "" if it is in none."""
    parts = name.split("/")
    return "/".join(parts[:2]) if len(parts) > 2 else ""


def in_folder(name: str, renamed: Mapping[str, str]) -> str:
    folder = folder_of(name)
    return renamed.get(folder, folder) + name.removeprefix(folder)


def moved_folders(before: Names, now: Names) -> dict[str, str]:
    """For each folder whose downloads all went to one folder, which that is. It may be the same one."""
    went: dict[str, set[str]] = defaultdict(set)
    for sha256 in before.keys() & now.keys():
        new = set(map(folder_of, now[sha256]))
        for old in set(map(folder_of, before[sha256])):
            went[old] |= {old} if old in new else new - set(map(folder_of, before[sha256]))
    return {old: min(new) for old, new in went.items() if old and len(new) == 1 and min(new)}


def _renamed_folders(
    before: Names, present: Names, places: Mapping[str, str], earlier: Mapping[str, tuple[str, bool]]
) -> dict[str, str]:
    """Moving a misfiled download renames nothing, even if it was the last in its folder."""
    moved, filled, renamed = moved_folders(before, present), _folders(present.values()), {}
    for old in _folders(before.values()):
        top = old.partition("/")[0]
        if top.casefold() != "stations":
            renamed[old] = old if old in filled else moved.get(old, old)
            continue
        place, was_shared = earlier.get(_station(old, earlier), ("", True))
        heirs = [] if was_shared else [station for station in places if places[station] == place]
        if _station(old, places) in places:
            # Another station has taken its name, and it has taken another.
            renamed[old] = moved[old] if old in moved and heirs == [_station(moved[old], places)] else old
        elif old in moved:
            renamed[old] = moved[old]
        elif len(heirs) == 1 and old not in filled:
            renamed[old] = f"{top}/{heirs[0]}"
    return renamed


def _folders(groups: Iterable[list[str]]) -> set[str]:
    return {folder_of(name) for names in groups for name in names} - {""}


def _station(folder: str, known: Collection[str]) -> str:
    return listed_name(folder.partition("/")[2].removesuffix(".zip"), known)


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
