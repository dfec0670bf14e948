"""DataFrames into and out of SQL tables."""

import sqlite3
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from sqlalchemy import Connection

_OLDEST_VARIABLE_LIMIT = 999
_ROWS_IN_MEMORY = 100_000
_MOST_ROWS_A_STATEMENT = 400
_WORTH_PACKING, _WORD_BITS = 1000, 63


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

    Binding values is most of the work, so many rows go in each statement, straight to the driver, a value that
    they share is bound once, and small whole numbers travel several to a parameter.
    """
    arrays = [np.asarray(column) for column in columns.values()]
    if not len(arrays[0]):
        return
    driver: sqlite3.Connection = connection.connection.driver_connection  # type: ignore[assignment]
    shared, sent, row = _parameters(arrays)
    start = f"INSERT INTO {quoted(table)} ({', '.join(map(quoted, columns))}) "
    start += f"SELECT {', '.join(row)} FROM (VALUES "
    one_row = f"({','.join('?' * len(sent))})"
    batch = max(1, min((_OLDEST_VARIABLE_LIMIT - len(shared)) // len(sent), _MOST_ROWS_A_STATEMENT))
    for first in range(0, len(arrays[0]), _ROWS_IN_MEMORY):
        values = np.empty((min(_ROWS_IN_MEMORY, len(arrays[0]) - first), len(sent)), dtype=object)
        for position, array in enumerate(sent):
            values[:, position] = array[first : first + _ROWS_IN_MEMORY]
        whole = len(values) // batch * batch
        for rows, size in ((values[:whole], batch), (values[whole:], 1)):
            if len(rows):
                batches = rows.reshape(len(rows) // size, -1).tolist()
                driver.executemany(start + ",".join([one_row] * size) + ")", (shared + each for each in batches))


def _parameters(arrays: list[np.ndarray]) -> tuple[list[Any], list[np.ndarray], list[str]]:
    """The values bound once, the arrays bound row by row, and the SQL that makes each column from them."""
    shared: list[Any] = []
    sent: list[np.ndarray] = []
    row: list[str] = []
    word, used = 0, _WORD_BITS
    many = len(arrays[0]) >= _WORTH_PACKING
    for array in arrays:
        if many and sent and (np.isnan(array).all() if array.dtype.kind == "f" else (array == array[0]).all()):
            shared += array[:1].tolist()
            row.append("?")
        elif many and array.dtype.kind == "i" and (bits := (int(array.max()) - int(array.min())).bit_length()) <= 32:
            if used + bits >= _WORD_BITS:
                sent.append(np.zeros(len(array), np.int64))
                word, used = len(sent), 0
            sent[word - 1] |= (array.astype(np.int64) - array.min()) << used
            row.append(f"(column{word} >> {used} & {2**bits - 1}) + {array.min()}")
            used += bits
        else:
            sent.append(array)
            row.append(f"column{len(sent)}")
    return shared, sent, row
