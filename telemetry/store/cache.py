"""The database's `cache` table, which keeps results that are slow to work out.

An entry has a kind, which says what it is, and a key, which is a hash of everything that it depends on. It also has a
checksum. An entry that is missing or damaged is worked out again, so emptying the table loses nothing.

`telemetry.loading.cached` says what is cached on the way from records to a history.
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
from sqlalchemy import BLOB, Connection, Integer, bindparam, cast, delete, insert, literal_column, select

from telemetry.arrays import Mask, together
from telemetry.store.schema import CACHE, SQLITE_MASTER
from telemetry.study.folder import DataFile, file_digest

Tables = Mapping[str, pa.Table]
Frames = Mapping[str, pd.DataFrame]
Digests = NDArray[np.uint64]
Members = list[tuple[str, str]]  # the name and SHA-256 of each thing that a file holds

_IPC = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
_KNOWN = "known digests"
_CHECKSUM_BYTES = 32
_TABLE = "CREATE TABLE cache (kind TEXT NOT NULL, key TEXT NOT NULL, data BLOB NOT NULL, PRIMARY KEY (kind, key))"
_MEMBER_COLUMNS = ("key", "name", "sha256")
# Only other releases store these kinds.
_OBSOLETE_KINDS = ("absent", "dailies", "seen", "station cells", "survey cells")


class Cache:
    """The entries of one kind, each of which is a set of named tables. Nothing is stored until `save`."""

    def __init__(self, connection: Connection, kind: str) -> None:
        self._connection, self._kind = connection, kind
        self._new: dict[str, bytes] = {}
        self._used: set[str] = set()
        with connection.begin():
            _mend_table(connection)

    def get(self, key: str, compute: Callable[[], Tables], names: Collection[str] = ()) -> Tables:
        """An entry's tables. If the entry is missing or damaged, `compute` gives them.

        With `names`, only those tables of a stored entry are unpacked.
        """
        self._used.add(key)
        if packed := self._new.get(key) or self._stored(key):
            return _unpack(packed, names)
        if tables := compute():
            self.put(key, tables)
        return tables

    def put(self, key: str, tables: Tables) -> None:
        """Add or replace an entry."""
        self._new[key] = _pack(tables)

    def save(self) -> None:
        """Store the entries that `get` was asked for, and drop all others of this kind."""
        used, row = {key.encode() for key in self._used}, literal_column("rowid", Integer)
        with self._connection.begin():
            stored = self._connection.execute(select(row, cast(CACHE.c.key, BLOB)).where(CACHE.c.kind == self._kind))
            if unused := [{"row": number} for number, key in stored if key not in used]:
                self._connection.execute(delete(CACHE).where(row == bindparam("row")), unused)
            for key in self._used & self._new.keys():
                write_entry(self._connection, self._kind, key, self._new[key])
        self._new.clear()

    def _stored(self, key: str) -> memoryview | None:
        with self._connection.begin():
            return read_entry(self._connection, self._kind, key)


class FileContentsCache:
    """What each file held on the last run: itself, an archive's members, or a workbook's tabs.

    An unchanged archive or workbook then need not be opened again. This saves 36% of a rerun where 250,000 records
    are in workbooks, as the part `caches` of `benchmarks/speed.py` shows. A file's `key` is from `file_key`.
    """

    def __init__(self, connection: Connection) -> None:
        self._cache = Cache(connection, "file contents")
        self._before: dict[str, Members] = defaultdict(list)
        self._now: dict[str, Members] = {}
        for table in self._cache.get(cache_key(), dict).values():
            for key, name, sha256 in zip(*table.to_pydict().values(), strict=True):
                self._before[key].append((name, sha256))

    def members(self, key: str) -> Members | None:
        """What the file held on the last run, or None if it is new or has changed."""
        return self._before.get(key)

    def note(self, key: str, members: Members) -> None:
        """Say what the file holds on this run."""
        if key and members:
            self._now[key] = members

    def save(self) -> None:
        """Store what was noted, and forget all other files."""
        if self._now != self._before:
            rows = [(key, *member) for key, members in self._now.items() for member in members]
            table = pa.table({name: [row[place] for row in rows] for place, name in enumerate(_MEMBER_COLUMNS)})
            self._cache.put(cache_key(), {"files": table})
            self._cache.save()


def cached_parts(
    connection: Connection, kind: str, key: str, digests: Digests, compute: Callable[[Mask], Iterable[Frames]]
) -> Frames:
    """Tables that are made of parts, of which only those missing from the cache are worked out.

    One entry of this `kind` holds all the parts, and its `key` is a hash of what they all depend on. `digests` has a
    hash of what else each wanted part depends on, and may repeat one. `compute` is told which of those are missing,
    and gives one or more sets of tables for them, in which each row has the `digest` of its part.
    """
    entries = Cache(connection, kind)
    stored = dict(entries.get(key, dict))
    known = stored.pop(_KNOWN)["digest"].to_numpy() if stored else digests[:0]
    missing, wanted = ~pd.Index(digests).isin(known), pd.unique(digests)
    if len(gone := known[~pd.Index(known).isin(wanted)]):
        stored = {name: rows.filter(~pd.Index(rows["digest"].to_numpy()).isin(gone)) for name, rows in stored.items()}
    tables = {name: as_frame(table) for name, table in stored.items()}
    if missing.any() or not tables:
        parts = [*([tables] if tables else []), *compute(missing)]
        tables = {name: together([part[name] for part in parts]) for name in parts[0]}
        entry = {name: as_table(rows) for name, rows in tables.items()} | {_KNOWN: pa.table({"digest": wanted})}
        entries.put(key, entry)
        entries.save()
    return tables


def drop_obsolete_entries(connection: Connection) -> None:
    """Free the space of the kinds of entry that this release does not read."""
    for kind in _OBSOLETE_KINDS:
        Cache(connection, kind).save()


def cache_key(*parts: object) -> str:
    """A SHA-256 of the program and of these parts, each of which is bytes or has a `repr` that says all about it."""
    digest = hashlib.sha256(_program_digest())
    for part in parts:
        digest.update(part if isinstance(part, bytes) else repr(part).encode())
        digest.update(b"\x00")
    return digest.hexdigest()


def digest_of(*parts: object) -> int:
    """A key of 64 bits, which is short enough to go on every row of a table."""
    return int(cache_key(*parts)[:16], 16)


def file_key(file: DataFile) -> str:
    """A key that changes with the file's name or any of its bytes, or "" if the file cannot be read."""
    digest = file_digest(file.path)
    return digest and cache_key(file.name, digest)


def as_table(frame: pd.DataFrame) -> pa.Table:
    """A frame in the form that the cache keeps."""
    return pa.Table.from_pandas(frame, nthreads=1)


def as_frame(table: pa.Table) -> pd.DataFrame:
    """A table from the cache as a frame."""
    return table.to_pandas(use_threads=False)


def _mend_table(connection: Connection) -> None:
    """Make the `cache` table anew if it is missing, or is not as the first migration made it."""
    named_cache = SQLITE_MASTER.c.name.collate("NOCASE") == CACHE.name
    found = connection.execute(select(SQLITE_MASTER.c.type, SQLITE_MASTER.c.sql).where(named_cache)).first()
    if found and found.sql.strip() == _TABLE:
        return
    if found:
        connection.exec_driver_sql(f"DROP {found.type} cache")
    connection.exec_driver_sql(_TABLE)


def read_entry(connection: Connection, kind: str, key: str) -> memoryview | None:
    """What `write_entry` stored under this kind and key, or None if that is missing or damaged."""
    # Without the cast, the driver would fail on bytes that have come to be marked as text.
    query = select(cast(CACHE.c.data, BLOB)).where(CACHE.c.kind == kind, CACHE.c.key == key)
    stored = memoryview(connection.scalar(query) or b"")
    data, checksum = stored[:-_CHECKSUM_BYTES], stored[-_CHECKSUM_BYTES:]
    return data if bytes(checksum) == _checksum(kind, key, data) else None


def write_entry(connection: Connection, kind: str, key: str, data: bytes) -> None:
    """Store bytes with their checksum, within the caller's transaction."""
    entry = {"kind": kind, "key": key, "data": data + _checksum(kind, key, data)}
    connection.execute(insert(CACHE).prefix_with("OR REPLACE"), entry)


@cache
def _program_digest() -> bytes:
    """A hash of the code, so that no result outlives the release that worked it out."""
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).digest()


def _checksum(kind: str, key: str, data: bytes | memoryview) -> bytes:
    """A hash of an entry. It covers the kind and key, so that a sound entry in another's place does not pass."""
    digest = hashlib.sha256(f"{kind}\x00{key}\x00".encode())
    digest.update(data)
    return digest.digest()


def _pack(tables: Tables) -> bytes:
    """Named tables as bytes. They are Arrow rather than pickle, since a database may come from someone else."""
    parts = [_arrow_bytes(table) for table in tables.values()]
    return _arrow_bytes(pa.table({"name": list(tables), "table": pa.array(parts, pa.large_binary())}), None)


def _arrow_bytes(table: pa.Table, options: pa.ipc.IpcWriteOptions | None = _IPC) -> bytes:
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
