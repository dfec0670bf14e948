"""Tables of results, which every run brings up to date by rewriting only the rows that changed.

SpatiaLite layers, written with no SpatiaLite library: the blob format and the catalogue are plain.
"""

import struct
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import shapely
from sqlalchemy import Connection

from telemetry.parsing.times import iso_times
from telemetry.store.cache import Digests, cache_key, mend_table, read_entry, write_entry
from telemetry.store.tables import insert, insert_row, quoted

_EDITS = ("INSERT", "UPDATE", "DELETE")
_ODD = np.uint64(0x9E3779B97F4A7C15)

Geometry = Callable[[pd.DataFrame], list[bytes | None]]


def replace_table(
    connection: Connection, table: str, frame: pd.DataFrame, geometry_type: str = "", geometry: Geometry | None = None
) -> None:
    """Make the table hold these rows, with their index as its `id`.

    `geometry` gives the SpatiaLite blobs of any of the rows. The cache keeps a hash of each row that was written,
    and triggers remove that on any edit, so a table that someone else has changed is written afresh.
    """
    run, name, kind = connection.exec_driver_sql, quoted(table), f"rows of {table}"
    types = {column: _sql_type(values) for column, values in frame.items()} | (
        {"geometry": geometry_type} if geometry else {}
    )
    definition = [
        f"CREATE TABLE {name} (id INTEGER PRIMARY KEY, {', '.join(f'{quoted(c)} {t}' for c, t in types.items())})"
    ]
    forget = f"DELETE FROM cache WHERE kind = '{kind}'"
    definition += [
        f"CREATE TRIGGER {table}_{edit.lower()} AFTER {edit} ON {name} BEGIN {forget}; END" for edit in _EDITS
    ]
    key, ids, digests = (
        cache_key(frame.dtypes.astype("str").tolist()),
        frame.index.to_numpy(np.int64),
        _row_digests(frame),
    )
    mend_table(connection)
    stored = read_entry(connection, kind, key)
    as_made = set(run("SELECT sql FROM sqlite_master WHERE tbl_name = ?", (table,)).scalars()) == set(definition)
    old_ids, old_digests = np.frombuffer(stored if stored and as_made else b"", "<u8").reshape(2, -1)
    new, gone = ~pd.Index(digests).isin(old_digests), ~pd.Index(old_digests).isin(digests)
    if afresh := stored is None or not as_made or 2 * new.sum() > len(frame):
        run(f"DROP TABLE IF EXISTS {name}")
        # A table that someone renamed took its triggers with it.
        for edit in _EDITS:
            run(f"DROP TRIGGER IF EXISTS {table}_{edit.lower()}")
        run(definition[0])
        new[:] = True
    elif gone.any():
        run(f"DELETE FROM {name} WHERE id = ?", [(row,) for row in old_ids[gone].tolist()])
    elif not new.any():
        return
    rows = frame[new]
    columns = {"id": ids[new], **{column: _plain(values) for column, values in rows.items()}}
    insert(connection, table, columns | ({"geometry": np.array(geometry(rows), dtype=object)} if geometry else {}))
    for trigger in definition[1:] if afresh else ():
        run(trigger)
    run(forget)
    write_entry(connection, kind, key, ids.astype("<u8").tobytes() + digests.astype("<u8").tobytes())


def _row_digests(frame: pd.DataFrame) -> Digests:
    digests: Digests = pd.util.hash_array(frame.index.to_numpy(np.int64))
    for _, column in frame.items():
        if column.dtype.kind in "iubfM":
            hashes = pd.util.hash_pandas_object(column, index=False).to_numpy()
        else:
            which, texts = pd.factorize(column)
            hashes = np.append(pd.util.hash_array(np.asarray(texts, object), categorize=False), np.uint64(0))[which]
        digests = (digests ^ (digests >> np.uint64(32))) * _ODD + hashes
    return digests


def _sql_type(column: pd.Series) -> str:
    return {"i": "INTEGER", "u": "INTEGER", "b": "INTEGER", "f": "REAL"}.get(column.dtype.kind, "TEXT")


def _plain(column: pd.Series) -> Any:
    """The driver binds None, True and False several times slower than numbers, and NaN is stored as NULL."""
    if column.dtype.kind in "iub" and not column.hasnans:
        return column.to_numpy(np.int64)
    if column.dtype.kind == "M":
        column = iso_times(column).where(column.notna())
    return column.to_numpy(float if column.dtype.kind in "iubf" else object, na_value=np.nan)


_WGS84 = 4326
_TYPE_CODES = {"POINT": 1, "LINESTRING": 2}
_CATALOGUE = ("", "_auth", "_time", "_statistics", "_field_infos")


def replace_points(connection: Connection, layer: str, frame: pd.DataFrame) -> None:
    """A point layer from `latitude` and `longitude`; rows without them get no geometry."""

    def points(rows: pd.DataFrame) -> list[bytes | None]:
        shapes = shapely.points(rows["longitude"].to_numpy(float), rows["latitude"].to_numpy(float))
        shapes[(rows["latitude"].isna() | rows["longitude"].isna()).to_numpy()] = None
        return _blobs(shapes)

    _replace_layer(connection, layer, frame, "POINT", points)


def replace_lines(connection: Connection, layer: str, frame: pd.DataFrame) -> None:
    blobs = np.array(_blobs(frame["geometry"].to_numpy(dtype=object)), dtype=object)
    _replace_layer(
        connection, layer, frame.assign(geometry=blobs), "LINESTRING", lambda rows: rows["geometry"].tolist()
    )


def _replace_layer(
    connection: Connection, layer: str, frame: pd.DataFrame, geometry_type: str, geometry: Geometry
) -> None:
    replace_table(connection, layer, frame, geometry_type, geometry)
    for table in _CATALOGUE:
        connection.exec_driver_sql(f"DELETE FROM geometry_columns{table} WHERE f_table_name = ?", (layer,))
    key = {"f_table_name": layer, "f_geometry_column": "geometry"}
    shape = {"geometry_type": _TYPE_CODES[geometry_type], "coord_dimension": 2, "srid": _WGS84}
    insert_row(connection, "geometry_columns", **key, **shape, spatial_index_enabled=0)
    insert_row(connection, "geometry_columns_auth", **key, read_only=1, hidden=0)
    insert_row(connection, "geometry_columns_time", **key)
    # Blank statistics make QGIS work out the extent itself.
    insert_row(connection, "geometry_columns_statistics", **key)


def _blobs(shapes: Any) -> list[bytes | None]:
    binaries = shapely.to_wkb(shapes, output_dimension=2, byte_order=1)
    return [_blob(wkb, box) for wkb, box in zip(binaries, shapely.bounds(shapes).tolist(), strict=True)]


def _blob(wkb: bytes | None, box: list[float]) -> bytes | None:
    """For a simple shape: a header with the bounding box, the WKB less its byte-order mark, an end mark."""
    return wkb and struct.pack("<BBi4dB", 0x00, 0x01, _WGS84, *box, 0x7C) + wkb[1:] + b"\xfe"
