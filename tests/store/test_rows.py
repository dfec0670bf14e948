"""The bulk insert, which goes below SQLAlchemy Core."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from sqlalchemy import MetaData, NullPool, Table, create_engine

from telemetry.store.rows import insert_columns


@given(st.integers(0, 2**32), st.integers(1, 2500))
def test_rows_inserted_in_bulk_are_stored_as_given(seed, count):
    random = np.random.default_rng(seed)
    columns = {"first": np.full(count, 7), "same": np.full(count, 8), "whole": random.integers(-(2**62), 2**62, count)}
    columns |= {"blank": np.full(count, np.nan), "part": random.choice([np.nan, 0.5], count)}
    columns |= {"one": np.full(count, "'?", object), "text": random.choice(np.array(["a", None], object), count)}
    with create_engine("sqlite://", poolclass=NullPool).begin() as connection:
        connection.exec_driver_sql(f"CREATE TABLE t ({', '.join(columns)})")
        insert_columns(connection, Table("t", MetaData()), columns)
        stored = connection.exec_driver_sql("SELECT * FROM t ORDER BY rowid").all()
    given_rows = zip(*(values.tolist() for values in columns.values()), strict=True)
    assert stored == [tuple(None if value != value else value for value in row) for row in given_rows]
