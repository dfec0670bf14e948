"""Tables that are slow to work out, kept under a hash of everything that they depend on.

What each file held on the last run, so that an unchanged archive or workbook need not be opened again.
"""

import hashlib
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray
from sqlalchemy import Connection

from telemetry.arrays import Mask
from telemetry.study.folder import DataFile, file_digest

Tables = Mapping[str, pa.Table]
Frames = Mapping[str, pd.DataFrame]
Digests = NDArray[np.uint64]

_IPC = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
_KNOWN = "known digests"
_CHECKSUM_BYTES = 32
_TABLE = "CREATE TABLE cache (kind TEXT NOT NULL, key TEXT NOT NULL, data BLOB NOT NULL, PRIMARY KEY (kind, key))"


@cache
def _program() -> bytes:
    """A hash of the code, so that no result outlives the release that worked it out."""
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).digest()


def cache_key(*parts: object) -> str:
    digest = hashlib.sha256(_program())
    for part in parts:
        digest.update(part if isinstance(part, bytes) else repr(part).encode())
        digest.update(b"\x00")
    return digest.hexdigest()


def digest_of(*parts: object) -> int:
    """A key that is short enough to go on every row of a table."""
    return int(cache_key(*parts)[:16], 16)


def as_table(frame: pd.DataFrame) -> pa.Table:
    return pa.Table.from_pandas(frame, nthreads=1)


def as_frame(table: pa.Table) -> pd.DataFrame:
    return table.to_pandas(use_threads=False)


def mend_table(connection: Connection) -> None:
    """Make the `cache` table anew if it is missing, or is not as the first migration made it."""
    run = connection.exec_driver_sql
    found = run("SELECT type, sql FROM sqlite_master WHERE name = 'cache' COLLATE NOCASE").first()
    if found and found.sql.strip() == _TABLE:
        return
    if found:
        run(f"DROP {found.type} cache")
    run(_TABLE)


def read_entry(connection: Connection, kind: str, key: str) -> memoryview | None:
    """What `write_entry` stored under this kind and key, or None if that is missing or damaged."""
    # Without the cast, the driver would fail on bytes that have come to be marked as text.
    query = "SELECT CAST(data AS BLOB) FROM cache WHERE kind = ? AND key = ?"
    stored = memoryview(connection.exec_driver_sql(query, (kind, key)).scalar() or b"")
    data, checksum = stored[:-_CHECKSUM_BYTES], stored[-_CHECKSUM_BYTES:]
    return data if bytes(checksum) == _checksum(kind, key, data) else None


def write_entry(connection: Connection, kind: str, key: str, data: bytes) -> None:
    entry = kind, key, data + _checksum(kind, key, data)
    connection.exec_driver_sql("INSERT OR REPLACE INTO cache VALUES (?, ?, ?)", entry)


def _checksum(kind: str, key: str, data: bytes | memoryview) -> bytes:
    """It covers the kind and key, so that a sound entry in another's place does not pass."""
    digest = hashlib.sha256(f"{kind}\x00{key}\x00".encode())
    digest.update(data)
    return digest.digest()


class Cache:
    """One kind of cached result. `save` keeps what this run used, and drops the rest."""

    def __init__(self, connection: Connection, kind: str) -> None:
        self._connection, self._kind = connection, kind
        self._new: dict[str, bytes] = {}
        self._used: set[str] = set()
        self._is_saved = False
        with connection.begin():
            mend_table(connection)

    def put(self, key: str, tables: Tables) -> None:
        self._new[key] = _pack(tables)

    def get(self, key: str, compute: Callable[[], Tables], names: Collection[str] = ()) -> Tables:
        """The tables with these names, or all. An entry that is missing or damaged is worked out again."""
        self._used.add(key)
        if packed := self._new.get(key) or self._stored(key):
            return _unpack(packed, names)
        if tables := compute():
            self.put(key, tables)
            if self._is_saved:  # No later `save` may come to store it.
                self.save()
        return tables

    def save(self, also_keep: Iterable[str] = ()) -> None:
        run = self._connection.exec_driver_sql
        self._used.update(also_keep)
        used = {key.encode() for key in self._used}
        with self._connection.begin():
            for row, key in run("SELECT rowid, CAST(key AS BLOB) FROM cache WHERE kind = ?", (self._kind,)).all():
                if key not in used:
                    run("DELETE FROM cache WHERE rowid = ?", (row,))
            for key in self._used & self._new.keys():
                write_entry(self._connection, self._kind, key, self._new[key])
        self._new.clear()
        self._is_saved = True

    def _stored(self, key: str) -> memoryview | None:
        with self._connection.begin():
            return read_entry(self._connection, self._kind, key)


def refreshed(
    connection: Connection, kind: str, key: str, digests: Digests, work_out: Callable[[Mask], Iterable[Frames]]
) -> Frames:
    """Tables that are worked out in parts, of which only the new are worked out again.

    `key` covers what all parts depend on, and a part's digest covers the rest. `work_out` is told which of `digests`
    are lacking. It gives at least one set of tables, in which each row has the `digest` of its part.
    """
    store = Cache(connection, kind)
    stored = dict(store.get(key, dict))
    known = stored.pop(_KNOWN)["digest"].to_numpy() if stored else digests[:0]
    lacking, wanted = ~pd.Index(digests).isin(known), pd.unique(digests)
    if len(gone := known[~pd.Index(known).isin(wanted)]):
        stored = {name: rows.filter(~pd.Index(rows["digest"].to_numpy()).isin(gone)) for name, rows in stored.items()}
    tables = {name: as_frame(table) for name, table in stored.items()}
    if lacking.any() or not tables:
        parts = [*([tables] if tables else []), *work_out(lacking)]
        tables = {name: together([part[name] for part in parts]) for name in parts[0]}
        store.put(key, {name: as_table(rows) for name, rows in tables.items()} | {_KNOWN: pa.table({"digest": wanted})})
        store.save()
    return tables


def together(parts: list[pd.DataFrame]) -> pd.DataFrame:
    """An empty part has no say in the columns' types."""
    return pd.concat([part for part in parts if len(part)] or parts[-1:], ignore_index=True)


def _pack(tables: Tables) -> bytes:
    """Arrow rather than pickle, since a database may come from someone else."""
    parts = [_to_arrow(table) for table in tables.values()]
    return _to_arrow(pa.table({"name": list(tables), "table": pa.array(parts, pa.large_binary())}), None)


def _to_arrow(table: pa.Table, options: pa.ipc.IpcWriteOptions | None = _IPC) -> bytes:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema, options=options) as writer:
        writer.write_table(table)
    return bytes(sink.getvalue())


def _unpack(packed: bytes | memoryview, names: Collection[str]) -> Tables:
    parts = pa.ipc.open_stream(pa.py_buffer(packed)).read_all()
    return {
        name: pa.ipc.open_stream(table.as_buffer()).read_all()
        for name, table in zip(parts["name"].to_pylist(), parts["table"], strict=True)
        if name in names or not names
    }


_COLUMNS = ("stamp", "name", "sha256")

Members = list[tuple[str, str]]


def stamp_of(file: DataFile) -> str:
    """Changes with the file's name or any of its bytes. Empty if it cannot be read."""
    digest = file_digest(file.path)
    return digest and cache_key(file.name, digest)


class FileContentsCache:
    """By its stamp, the name and SHA-256 of what each file held: itself, or an archive's members."""

    def __init__(self, connection: Connection) -> None:
        self._cache = Cache(connection, "seen")
        self._before: dict[str, Members] = defaultdict(list)
        self._now: dict[str, Members] = {}
        for table in self._cache.get(cache_key(), dict).values():
            for stamp, name, sha256 in zip(*table.to_pydict().values(), strict=True):
                self._before[stamp].append((name, sha256))

    def members(self, stamp: str) -> Members | None:
        return self._before.get(stamp)

    def note(self, stamp: str, contents: Members) -> None:
        if stamp and contents:
            self._now[stamp] = contents

    def save(self) -> None:
        if self._now != self._before:
            rows = [(stamp, *member) for stamp, contents in self._now.items() for member in contents]
            table = pa.table({name: [row[place] for row in rows] for place, name in enumerate(_COLUMNS)})
            self._cache.put(cache_key(), {"files": table})
            self._cache.save()
