"""SpatiaLite layers, written with no SpatiaLite library: the blob format and the catalogue are plain."""

import struct

import pandas as pd
import shapely
from sqlalchemy import Connection

from telemetry.store.tables import insert_row, replace_table

_WGS84 = 4326
_TYPE_CODES = {"POINT": 1, "LINESTRING": 2}
_CATALOGUE = ("", "_auth", "_time", "_statistics", "_field_infos")


def replace_points(connection: Connection, layer: str, frame: pd.DataFrame) -> None:
    """A point layer from `latitude` and `longitude`; rows without them get no geometry."""
    points = shapely.points(frame["longitude"].to_numpy(float), frame["latitude"].to_numpy(float))
    points[(frame["latitude"].isna() | frame["longitude"].isna()).to_numpy()] = None
    replace_layer(connection, layer, frame.assign(geometry=points), "POINT")


def replace_layer(connection: Connection, layer: str, frame: pd.DataFrame, geometry_type: str) -> None:
    shapes = frame["geometry"].to_numpy(dtype=object)
    binaries = shapely.to_wkb(shapes, output_dimension=2, byte_order=1)
    blobs = [_blob(wkb, box) for wkb, box in zip(binaries, shapely.bounds(shapes).tolist(), strict=True)]
    replace_table(connection, layer, frame.assign(geometry=pd.array(blobs, dtype=object)), geometry_type)

    for table in _CATALOGUE:
        connection.exec_driver_sql(f"DELETE FROM geometry_columns{table} WHERE f_table_name = ?", (layer,))
    key = {"f_table_name": layer, "f_geometry_column": "geometry"}
    shape = {"geometry_type": _TYPE_CODES[geometry_type], "coord_dimension": 2, "srid": _WGS84}
    insert_row(connection, "geometry_columns", **key, **shape, spatial_index_enabled=0)
    insert_row(connection, "geometry_columns_auth", **key, read_only=1, hidden=0)
    insert_row(connection, "geometry_columns_time", **key)
    # Blank statistics make QGIS work out the extent itself.
    insert_row(connection, "geometry_columns_statistics", **key)


def _blob(wkb: bytes | None, box: list[float]) -> bytes | None:
    """For a simple shape: a header with the bounding box, the WKB less its byte-order mark, an end mark."""
    return wkb and struct.pack("<BBi4dB", 0x00, 0x01, _WGS84, *box, 0x7C) + wkb[1:] + b"\xfe"
