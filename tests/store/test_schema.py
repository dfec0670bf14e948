"""The description of the tables in SQLAlchemy Core is true of the database that the migrations make."""

from sqlalchemy import NullPool, create_engine

from telemetry.store.database import open_database
from telemetry.store.schema import METADATA

COLUMNS = 'SELECT name, type, "notnull" OR pk, dflt_value, pk FROM pragma_table_info(?)'
FOREIGN_KEYS = 'SELECT "from", "table" FROM pragma_foreign_key_list(?) ORDER BY 1'
UNIQUE = """SELECT group_concat(info.name) FROM pragma_index_list(?) AS list, pragma_index_info(list.name) AS info
    WHERE list."unique" GROUP BY list.name ORDER BY 1"""


def tables_of(connection):
    """The columns and keys of every table but SpatiaLite's."""
    run = connection.exec_driver_sql
    names = run("SELECT name FROM sqlite_master WHERE type = 'table'").scalars().all()
    return {
        name: [run(query, (name,)).all() for query in (COLUMNS, FOREIGN_KEYS, UNIQUE)]
        for name in names
        if "geometry_columns" not in name and name != "spatial_ref_sys"
    }


def test_the_described_tables_are_those_of_a_new_database(tmp_path):
    with create_engine("sqlite://", poolclass=NullPool).begin() as described:
        METADATA.create_all(described)
        with open_database(tmp_path / "study.sqlite") as migrated:
            assert tables_of(described) == tables_of(migrated)
