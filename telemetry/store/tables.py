"""DataFrames into and out of SQL tables."""

import sqlite3
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from sqlalchemy import Connection

from telemetry.study.times import iso_times

_OLDEST_VARIABLE_LIMIT = 999
_ROWS_IN_MEMORY = 100_000


def quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def select(connection: Connection, query: str, *parameters: object) -> pd.DataFrame:
    result = connection.exec_driver_sql(query, parameters)
    return pd.DataFrame(result.cursor.fetchall(), columns=list(result.keys()))


def insert_row(connection: Connection, table: str, /, **values: object) -> int:
    """Add one row, and return its id."""
    statement = f"INSERT INTO {table} ({', '.join(map(quoted, values))}) VALUES ({', '.join('?' * len(values))})"
    return connection.exec_driver_sql(statement, tuple(values.values())).lastrowid


def insert(connection: Connection, table: str, columns: Mapping[str, Any]) -> None:
    """Add rows given as equally long arrays. NaN is stored as NULL.

    Many rows go in each statement, straight to the driver, which is several times quicker than one by one.
    """
    arrays = [np.asarray(column) for column in columns.values()]
    driver: sqlite3.Connection = connection.connection.driver_connection  # type: ignore[assignment]
    start = f"INSERT INTO {quoted(table)} ({', '.join(map(quoted, columns))}) VALUES "
    one_row = f"({','.join('?' * len(arrays))})"
    batch = max(1, _OLDEST_VARIABLE_LIMIT // len(arrays))
    for first in range(0, len(arrays[0]), _ROWS_IN_MEMORY):
        values = np.empty((min(_ROWS_IN_MEMORY, len(arrays[0]) - first), len(arrays)), dtype=object)
        for position, array in enumerate(arrays):
            values[:, position] = array[first : first + _ROWS_IN_MEMORY]
        whole = len(values) // batch * batch
        if whole:
            batches = values[:whole].reshape(whole // batch, -1).tolist()
            driver.executemany(start + ",".join([one_row] * batch), batches)
        driver.executemany(start + one_row, values[whole:].tolist())


def replace_table(connection: Connection, table: str, frame: pd.DataFrame, geometry_type: str = "") -> None:
    """Write a table afresh, with an `id` key. A `geometry` column must already hold SpatiaLite blobs."""
    types = {name: _sql_type(column) for name, column in frame.items()}
    if geometry_type:
        types["geometry"] = geometry_type
    definitions = ", ".join(f"{quoted(name)} {kind}" for name, kind in types.items())
    connection.exec_driver_sql(f"DROP TABLE IF EXISTS {quoted(table)}")
    connection.exec_driver_sql(f"CREATE TABLE {quoted(table)} (id INTEGER PRIMARY KEY, {definitions})")
    insert(connection, table, {name: _plain(column) for name, column in frame.items()})


def _sql_type(column: pd.Series) -> str:
    return {"i": "INTEGER", "u": "INTEGER", "b": "INTEGER", "f": "REAL"}.get(column.dtype.kind, "TEXT")


def _plain(column: pd.Series) -> Any:
    if column.dtype.kind == "M":
        column = iso_times(column).where(column.notna())
    return column.to_numpy(dtype=object, na_value=None)
