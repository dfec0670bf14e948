"""Tables of results and SpatiaLite layers, which every run writes afresh.

No SpatiaLite library is needed, since its geometry format and its catalogue are simple enough to write directly.
"""

import struct
from typing import Any

import numpy as np
import pandas as pd
import shapely
from sqlalchemy import INTEGER, REAL, TEXT, Column, Connection, MetaData, Select, Table, delete, select
from sqlalchemy.schema import CreateTable, DropTable
from sqlalchemy.types import TypeEngine, UserDefinedType

from telemetry.parsing.times import iso_times
from telemetry.store.rows import insert_columns
from telemetry.store.schema import CACHE, SQLITE_MASTER

_WGS84 = 4326
_GEOMETRY_CODES = {"POINT": 1, "LINESTRING": 2}
_CATALOGUE_SUFFIXES = ("", "_auth", "_time", "_statistics", "_field_infos")


class _Geometry(UserDefinedType[bytes]):
    """The type of a layer's `geometry` column, which SpatiaLite names after its shapes."""

    cache_ok = True

    def __init__(self, shape: str) -> None:
        self.shape = shape

    def get_col_spec(self, **_: object) -> str:
        return self.shape


def replace_table(connection: Connection, name: str, frame: pd.DataFrame, shape: str = "") -> Table:
    """Make a table anew from a frame, whose index becomes its `id`. Returns the table's description.

    If `shape` is "POINT" or "LINESTRING", the frame's `geometry` has SpatiaLite's blobs of that shape.
    """
    types = {column: _sql_type(values) for column, values in frame.items()}
    if shape:
        types["geometry"] = _Geometry(shape)
    columns = (Column(column, sql_type, quote=True) for column, sql_type in types.items())
    table = Table(name, MetaData(), Column("id", INTEGER, primary_key=True), *columns)
    connection.execute(DropTable(table, if_exists=True))
    connection.execute(CreateTable(table))
    arrays = {column: _sql_values(values) for column, values in frame.items()}
    insert_columns(connection, table, {"id": frame.index.to_numpy(np.int64), **arrays})
    return table


def replace_points(connection: Connection, name: str, frame: pd.DataFrame) -> None:
    """Make a point layer anew from a frame with `latitude` and `longitude`. A row without them has no geometry."""
    points = shapely.points(frame["longitude"].to_numpy(float), frame["latitude"].to_numpy(float))
    points[(frame["latitude"].isna() | frame["longitude"].isna()).to_numpy()] = None
    _replace_layer(connection, name, frame, points, "POINT")


def replace_lines(connection: Connection, name: str, frame: pd.DataFrame) -> None:
    """Make a line layer anew from a frame whose `geometry` has shapely's lines, in WGS 84."""
    _replace_layer(connection, name, frame, frame["geometry"].to_numpy(dtype=object), "LINESTRING")


def replace_view(connection: Connection, name: str, query: Select[Any]) -> None:
    """Make a view anew from a query that has no parameters."""
    # Core has no statements for views before SQLAlchemy 2.1.
    connection.exec_driver_sql(f"DROP VIEW IF EXISTS {name}")
    connection.exec_driver_sql(f"CREATE VIEW {name} AS {query.compile(connection)}")


def remove_row_digests(connection: Connection) -> None:
    """Remove the digests of rows that earlier releases cached for each table of results, and the triggers on them.

    A table that someone renamed has taken its triggers with it, so they are found by what they do.
    """
    master = SQLITE_MASTER.c
    query = select(master.name).where(master.type == "trigger", master.sql.like("% WHERE kind = 'rows of %'; END"))
    if triggers := connection.scalars(query).all():
        for trigger in triggers:
            connection.exec_driver_sql(f"DROP TRIGGER {connection.dialect.identifier_preparer.quote(trigger)}")
        connection.execute(delete(CACHE).where(CACHE.c.kind.like("rows of %")))


def _replace_layer(connection: Connection, name: str, frame: pd.DataFrame, shapes: np.ndarray, shape: str) -> None:
    blobs = pd.Series(_blobs(shapes), frame.index, dtype=object)
    replace_table(connection, name, frame.assign(geometry=blobs), shape)
    # These tables are SpatiaLite's own and not the study's, so `schema` does not describe them.
    run = connection.exec_driver_sql
    for suffix in _CATALOGUE_SUFFIXES:
        run(f"DELETE FROM geometry_columns{suffix} WHERE f_table_name = ?", (name,))
    rows: dict[str, dict[str, int]] = {
        "": {"geometry_type": _GEOMETRY_CODES[shape], "coord_dimension": 2, "srid": _WGS84, "spatial_index_enabled": 0},
        "_auth": {"read_only": 1, "hidden": 0},
        "_time": {},
        "_statistics": {},  # Blank statistics make QGIS work out the extent itself.
    }
    for suffix, details in rows.items():
        row = {"f_table_name": name, "f_geometry_column": "geometry", **details}
        values = ", ".join(f":{column}" for column in row)
        run(f"INSERT INTO geometry_columns{suffix} ({', '.join(row)}) VALUES ({values})", row)


def _blobs(shapes: np.ndarray) -> list[bytes | None]:
    """Simple shapes as SpatiaLite stores them: a header with the bounds, the WKB less its first byte, an end byte."""
    binaries = shapely.to_wkb(shapes, output_dimension=2, byte_order=1)
    return [
        wkb and struct.pack("<BBi4dB", 0x00, 0x01, _WGS84, *bounds, 0x7C) + wkb[1:] + b"\xfe"
        for wkb, bounds in zip(binaries, shapely.bounds(shapes).tolist(), strict=True)
    ]


def _sql_type(column: pd.Series) -> TypeEngine[Any]:
    if column.dtype.kind in "iub":
        return INTEGER()
    return REAL() if column.dtype.kind == "f" else TEXT()


def _sql_values(column: pd.Series) -> Any:
    """A column as an array of numbers or objects, with times as ISO text and NaN for a blank.

    The driver binds None, True and False several times slower than numbers, and stores NaN as NULL.
    """
    if column.dtype.kind in "iub" and not column.hasnans:
        return column.to_numpy(np.int64)
    if column.dtype.kind == "M":
        column = iso_times(column).where(column.notna())
    return column.to_numpy(float if column.dtype.kind in "iubf" else object, na_value=np.nan)
