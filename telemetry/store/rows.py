"""Moving many rows at once between the database's tables and frames or arrays."""

import sqlite3
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from sqlalchemy import Connection, Executable, Table, func, select

_MOST_PARAMETERS = 999  # in one statement, in the oldest SQLite
_MOST_ROWS_A_STATEMENT = 400
_ROWS_IN_MEMORY = 100_000
_FEWEST_ROWS_TO_SHARE = 1000


def read_frame(connection: Connection, query: Executable) -> pd.DataFrame:
    """The rows of a query as a frame, with the values that the driver gives."""
    with connection.execute(query) as result:
        return pd.DataFrame(result.cursor.fetchall(), columns=list(map(str, result.keys())))


def next_id(connection: Connection, table: Table) -> int:
    """The `id` that the next row of a table will get."""
    return (connection.scalar(select(func.max(table.c.id))) or 0) + 1


def insert_columns(connection: Connection, table: Table, columns: Mapping[str, Any]) -> None:
    """Add rows that are given as equally long arrays, by the name of their column. NaN is stored as NULL.

    This goes below Core, because storing records is the largest part of a first run. Each statement takes many rows,
    and a value that they all share is bound once. A million records take 4 s in this way, 7 s with a statement for each
    row, and 29 s by Core's `insert`. Against the second, that saves about a sixth of a large study's first run.
    """
    arrays = [np.asarray(column) for column in columns.values()]
    if not (length := len(arrays[0])):
        return
    driver: sqlite3.Connection = connection.connection.driver_connection  # type: ignore[assignment]
    quoted = connection.dialect.identifier_preparer.quote_identifier
    shared, varying, selected = _parameters(arrays)
    start = f"INSERT INTO {quoted(table.name)} ({', '.join(map(quoted, columns))}) "
    start += f"SELECT {', '.join(selected)} FROM (VALUES "
    one_row = f"({','.join('?' * len(varying))})"
    batch = max(1, min((_MOST_PARAMETERS - len(shared)) // len(varying), _MOST_ROWS_A_STATEMENT))
    for first in range(0, length, _ROWS_IN_MEMORY):
        values = np.empty((min(_ROWS_IN_MEMORY, length - first), len(varying)), dtype=object)
        for position, array in enumerate(varying):
            values[:, position] = array[first : first + _ROWS_IN_MEMORY]
        whole = len(values) // batch * batch
        for rows, size in ((values[:whole], batch), (values[whole:], 1)):
            if len(rows):
                batches = rows.reshape(len(rows) // size, -1).tolist()
                driver.executemany(start + ",".join([one_row] * size) + ")", (shared + each for each in batches))


def _parameters(arrays: list[np.ndarray]) -> tuple[list[Any], list[np.ndarray], list[str]]:
    """The values to bind once, the arrays to bind row by row, and the SQL that selects each column from them."""
    shared: list[Any] = []
    varying: list[np.ndarray] = []
    selected: list[str] = []
    for array in arrays:
        # VALUES needs at least one column.
        if varying and len(array) >= _FEWEST_ROWS_TO_SHARE and _is_shared(array):
            shared += array[:1].tolist()
            selected.append("?")
        else:
            varying.append(array)
            selected.append(f"column{len(varying)}")
    return shared, varying, selected


def _is_shared(array: np.ndarray) -> bool:
    return bool(np.isnan(array).all() if array.dtype.kind == "f" else (array == array[0]).all())
