"""SpatiaLite layers, written with no SpatiaLite library: the blob format and the catalogue are plain."""

import struct
from typing import Any

import numpy as np
import pandas as pd
import shapely
from sqlalchemy import Connection

from telemetry.store.derived import Geometry, replace_table
from telemetry.store.tables import insert_row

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
