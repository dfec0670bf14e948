"""Tables that are slow to work out, kept under a hash of everything that they depend on."""

import hashlib
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray
from sqlalchemy import Connection

from telemetry.arrays import Mask

Tables = Mapping[str, pa.Table]
Frames = Mapping[str, pd.DataFrame]
Digests = NDArray[np.uint64]

_IPC = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
_KNOWN = "known digests"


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


class Cache:
    """One kind of cached result. `save` keeps what this run used, and drops the rest."""

    def __init__(self, connection: Connection, kind: str) -> None:
        self._connection, self._kind = connection, kind
        self._new: dict[str, bytes] = {}
        self._used: set[str] = set()

    def put(self, key: str, tables: Tables) -> None:
        self._new[key] = _pack(tables)

    def get(self, key: str, compute: Callable[[], Tables], names: Collection[str] = ()) -> Tables:
        """The tables with these names, or all."""
        self._used.add(key)
        if packed := self._new.get(key) or self._stored(key):
            # A damaged entry is worked out again.
            with suppress(pa.ArrowException, OSError):
                return _unpack(packed, names)
        if tables := compute():
            self.put(key, tables)
        return tables

    def save(self, also_keep: Iterable[str] = ()) -> None:
        run = self._connection.exec_driver_sql
        self._used.update(also_keep)
        with self._connection.begin():
            stored = set(run("SELECT key FROM cache WHERE kind = ?", (self._kind,)).scalars())
            for key in stored - self._used:
                run("DELETE FROM cache WHERE kind = ? AND key = ?", (self._kind, key))
            for key in self._used & self._new.keys():
                run("INSERT OR REPLACE INTO cache VALUES (?, ?, ?)", (self._kind, key, self._new[key]))
        self._new.clear()

    def _stored(self, key: str) -> bytes | None:
        with self._connection.begin():
            query = "SELECT data FROM cache WHERE kind = ? AND key = ?"
            return self._connection.exec_driver_sql(query, (self._kind, key)).scalar()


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


def _unpack(packed: bytes, names: Collection[str]) -> Tables:
    parts = pa.ipc.open_stream(packed).read_all()
    return {
        name: pa.ipc.open_stream(table.as_buffer()).read_all()
        for name, table in zip(parts["name"].to_pylist(), parts["table"], strict=True)
        if name in names or not names
    }
