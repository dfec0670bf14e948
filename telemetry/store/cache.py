"""Tables that are slow to work out, kept under a hash of everything that they depend on."""

import hashlib
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path

import pandas as pd
import pyarrow as pa
from sqlalchemy import Connection

Tables = Mapping[str, pd.DataFrame]

_IPC = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)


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


class Cache:
    """One kind of cached result. `save` keeps what this run used, and drops the rest.

    `read_only` tables cannot be changed in place, and so need no copy.
    """

    def __init__(self, connection: Connection, kind: str, *, read_only: bool = False) -> None:
        self._connection, self._kind, self._read_only = connection, kind, read_only
        self._new: dict[str, bytes] = {}
        self._used: set[str] = set()

    def put(self, key: str, tables: Tables) -> None:
        self._new[key] = _pack(tables)

    def get(self, key: str, compute: Callable[[], Tables]) -> Tables:
        self._used.add(key)
        packed = self._new.get(key) or self._stored(key)
        if packed:
            return _unpack(packed, self._read_only)
        tables = compute()
        self.put(key, tables)
        return tables

    def save(self) -> None:
        run = self._connection.exec_driver_sql
        with self._connection.begin():
            stored = set(run("SELECT key FROM cache WHERE kind = ?", (self._kind,)).scalars())
            for key in stored - self._used:
                run("DELETE FROM cache WHERE kind = ? AND key = ?", (self._kind, key))
            for key in (self._used & self._new.keys()) - stored:
                run("INSERT INTO cache VALUES (?, ?, ?)", (self._kind, key, self._new[key]))
        self._new.clear()

    def _stored(self, key: str) -> bytes | None:
        with self._connection.begin():
            query = "SELECT data FROM cache WHERE kind = ? AND key = ?"
            return self._connection.exec_driver_sql(query, (self._kind, key)).scalar()


def _pack(tables: Tables) -> bytes:
    """Arrow rather than pickle, since a database may come from someone else."""
    parts = [_to_arrow(pa.Table.from_pandas(frame, nthreads=1)) for frame in tables.values()]
    return _to_arrow(pa.table({"name": list(tables), "table": pa.array(parts, pa.large_binary())}), None)


def _to_arrow(table: pa.Table, options: pa.ipc.IpcWriteOptions | None = _IPC) -> bytes:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema, options=options) as writer:
        writer.write_table(table)
    return bytes(sink.getvalue())


def _unpack(packed: bytes, views: bool) -> Tables:
    parts = pa.ipc.open_stream(packed).read_all()
    return {
        name.as_py(): pa.ipc.open_stream(table.as_buffer()).read_all().to_pandas(use_threads=False, split_blocks=views)
        for name, table in zip(parts["name"], parts["table"], strict=True)
    }
