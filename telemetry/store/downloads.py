"""The list of a study's downloads: which it has ever had, which are withdrawn, and by what names they go.

Every download that is imported is also logged. One that is withdrawn is not used, but its records stay in the database.

A download's name says whose it is. One that is in the study folder goes by its path there. One that was overwritten or
removed keeps its last path, and follows when its station or survey is renamed.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping

import pandas as pd
from sqlalchemy import Connection, delete, func, insert, select

from telemetry.errors import UsageError, suggestion
from telemetry.parsing.names import listed_name
from telemetry.store.entries import IMPORT, WITHDRAWAL
from telemetry.store.log import add_to_log, read_log
from telemetry.store.records import StoredFile
from telemetry.store.rows import read_frame
from telemetry.store.schema import FILE_NAMES, FILES, STATION_PLACES, TYPED_TABLES
from telemetry.study.folder import matches_file

Names = Mapping[str, list[str]]  # the paths of each download, by its SHA-256

ID_LENGTH = 12  # a download's id is the start of its SHA-256
_SHORTEST_ID = 6
_LOGGED = ["file", "records", "first_clock", "last_clock", "sha256"]
_PLACE = ["stream", "rkm", "latitude", "longitude"]


def downloads(connection: Connection) -> pd.DataFrame:
    """Every download in the database. An overwritten file has a row, and an `id`, for each version."""
    file = FILES.c
    latest_readings = select(func.max(file.id)).group_by(file.sha256).correlate(None)
    query = (
        select(FILE_NAMES.c.name.label("file"), func.substr(file.sha256, 1, ID_LENGTH).label("id"))
        .add_columns(file.format, file.imported, file.records, file.added, file.sha256)
        .join_from(FILES, FILE_NAMES, FILE_NAMES.c.sha256 == file.sha256)
        .where(file.id.in_(latest_readings))
        .order_by(FILE_NAMES.c.name, file.id)
    )
    with connection.begin():
        every = read_frame(connection, query)
    every.insert(len(every.columns) - 1, "withdrawn", every["sha256"].isin(withdrawn_downloads(connection)))
    return every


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
    """Log the stored files that are new, so that they are missed if the database loses them."""
    known = set(logged_downloads(connection)["sha256"])
    new = [
        dict(zip(_LOGGED, (file.name, file.records, file.first_clock, file.last_clock, file.sha256), strict=True))
        for file in stored
        if file.sha256 not in known
    ]
    if new:
        add_to_log(connection, IMPORT, [{"downloads": new}])


def withdrawn_downloads(connection: Connection) -> set[str]:
    """The SHA-256 of each download that is withdrawn."""
    latest = {entry.fields["sha256"]: entry.fields["withdrawn"] for _, entry in read_log(connection, WITHDRAWAL)}
    return {sha256 for sha256, withdrawn in latest.items() if withdrawn}


def set_withdrawn(connection: Connection, file: str, withdrawn: bool, why: str) -> str:
    """Withdraw or restore a download, and return its full path. `file` is its path, the end of that, or its id."""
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


def tables_read(connection: Connection, now: Collection[str]) -> set[str]:
    """Note the typed tables that were read `now`, and return the SHA-256 of all that this copy has ever read.

    A merge brings none of these back.
    """
    with connection.begin():
        known = set(connection.scalars(select(TYPED_TABLES.c.sha256)))
        for sha256 in set(now) - known:
            connection.execute(insert(TYPED_TABLES), {"sha256": sha256})
    return known.union(now)


def stored_names(connection: Connection) -> dict[str, list[str]]:
    """The paths of each stored download, by its SHA-256."""
    names: dict[str, list[str]] = defaultdict(list)
    with connection.begin():
        for sha256, name in connection.execute(select(FILE_NAMES).order_by(FILE_NAMES.c.name, FILE_NAMES.c.sha256)):
            names[sha256].append(name)
    return names


def add_names(connection: Connection, sha256: str, names: Iterable[str]) -> None:
    """Give a stored download further paths."""
    with connection.begin():
        for name in names:
            connection.execute(insert(FILE_NAMES).prefix_with("OR IGNORE"), {"sha256": sha256, "name": name})


def update_names(connection: Connection, before: Names, present: Names, stations: pd.DataFrame) -> Names:
    """Store and return every download's names. `before` has those of the last run, and `present` what the folder has.

    `stations` are the rows of the stations sheet.
    """
    stored, places = stored_names(connection), station_places(stations)
    with connection.begin():
        earlier = {station: (place, shared) for station, place, shared in connection.execute(select(STATION_PLACES))}
        # A place that two stations shared does not tell which of them is there today.
        own_places = {station: "" if shared else place for station, (place, shared) in earlier.items()}
        renamed = _renamed_folders(before, present, own_places, places)
        names = {
            sha256: sorted(set(present.get(sha256) or (in_folder(name, renamed) for name in old)))
            for sha256, old in stored.items()
        }
        for sha256 in (sha256 for sha256 in names if names[sha256] != stored[sha256]):
            connection.execute(delete(FILE_NAMES).where(FILE_NAMES.c.sha256 == sha256))
            connection.execute(insert(FILE_NAMES), [{"sha256": sha256, "name": name} for name in names[sha256]])
        for station, place in places.items():
            shared = list(places.values()).count(place) > 1
            if earlier.get(station) != (place, shared):
                row = {"station": station, "place": place, "shared": shared}
                connection.execute(insert(STATION_PLACES).prefix_with("OR REPLACE"), row)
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
    """A download's path once its folder has been renamed. `renamed` has the new name of each folder, by its old one."""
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


def folder_at_same_place(folder: str, before: Mapping[str, str], now: Mapping[str, str]) -> str:
    """The folder of the one station that stands where a folder's station stood, or "" if there is not just one.

    `before` and `now` are as `station_places` gives them.
    """
    top, _, station = folder.partition("/")
    place = before.get(listed_name(station, before)) if top.casefold() == "stations" else None
    there = [name for name in now if now[name] == place]
    return f"{top}/{there[0]}" if len(there) == 1 else ""


def folders_of(names: Names) -> set[str]:
    """The folders of the stations and surveys that have these downloads."""
    return {folder_of(name) for paths in names.values() for name in paths} - {""}


def _renamed_folders(
    before: Names, present: Names, places_before: Mapping[str, str], places: Mapping[str, str]
) -> dict[str, str]:
    """The present name of each folder of the last run, as its downloads or its station's place show it.

    Moving a misfiled download renames nothing, even if it was the last in its folder.
    """
    moved, filled, renamed = moved_folders(before, present), folders_of(present), {}
    for old in folders_of(before):
        top = old.partition("/")[0]
        by_place = folder_at_same_place(old.removesuffix(".zip"), places_before, places)
        if top.casefold() != "stations":
            renamed[old] = old if old in filled else moved.get(old, old)
        elif _station(old, places) in places:
            # Another station may have taken its name, and it another. Both its downloads and its place must say so.
            agreed = old in moved and by_place == f"{top}/{_station(moved[old], places)}"
            renamed[old] = moved[old] if agreed else old
        elif old in moved:
            renamed[old] = moved[old]
        elif by_place and old not in filled:
            renamed[old] = by_place
    return renamed


def _station(folder: str, known: Collection[str]) -> str:
    """The station of a folder or a zip, spelled as it is among the `known`."""
    return listed_name(folder.partition("/")[2].removesuffix(".zip"), known)
