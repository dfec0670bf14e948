"""Whatever befalls the cache, the results are those of a first run, and the cache is left sound."""

import random
import sqlite3
from contextlib import closing

import pandas as pd
import pyarrow as pa
import pytest
from stories import released, write_study

from telemetry import Study
from telemetry.store.cache import Cache, read_entry, write_entry
from telemetry.store.database import open_database
from telemetry.store.layers import replace_table

OF_THE_TABLE = [
    "DROP TABLE cache",
    "ALTER TABLE cache DROP COLUMN data",
    "ALTER TABLE cache RENAME COLUMN kind TO sort",
    "ALTER TABLE cache RENAME TO old_cache",
    "ALTER TABLE cache ADD COLUMN note",
    "UPDATE cache SET key = CAST(x'ff' || key AS TEXT)",
    "UPDATE cache SET data = CAST(x'ff' || data AS TEXT)",
    "PRAGMA legacy_alter_table = 1; CREATE TABLE loose AS SELECT kind, key, NULL AS data FROM cache; "
    "DROP TABLE cache; ALTER TABLE loose RENAME TO cache",
]


def damage_entries(path, chance):
    with closing(sqlite3.connect(path)) as database, database:
        entries = dict(database.execute("SELECT rowid, data FROM cache"))
        for row, data in entries.items():
            at = chance.randrange(len(data))
            ways = [
                data[:at],
                data[:at] + bytes([data[at] ^ 1 << chance.randrange(8)]) + data[at + 1 :],
                data + data,
                chance.choice([other for other in entries.values() if other != data]),
                chance.choice(["text", "", 7, 0.5]),
            ]
            database.execute("UPDATE cache SET data = ? WHERE rowid = ?", (chance.choice(ways), row))


def use_the_cache(path, rows):
    """Checks two entries and a layer of these rows, and gives the keys of the entries that were worked out."""
    worked_out = []
    with open_database(path) as connection:
        connection.connection.driver_connection.execute("PRAGMA synchronous = OFF")
        cache = Cache(connection, "kind")
        for key in "ab":
            tables = {"rows": pa.table({"key": [key] * 9, "number": range(9)})}
            assert cache.get(key, lambda key=key, tables=tables: worked_out.append(key) or tables) == tables
        cache.save()
        with connection.begin():
            replace_table(connection, "layer", pd.DataFrame({"number": rows}))
            assert connection.exec_driver_sql("SELECT number FROM layer").scalars().all() == rows
    return worked_out


def test_any_damage_to_an_entry_is_worked_out_again_once(tmp_path):
    path, chance = tmp_path / "study.sqlite", random.Random(0)
    use_the_cache(path, [0] * 9)
    for turn in range(40):
        damage_entries(path, chance)
        rows = [turn, *[0] * chance.randint(7, 9)]
        assert (use_the_cache(path, rows), use_the_cache(path, rows)) == (["a", "b"], [])


@pytest.mark.parametrize("damage", OF_THE_TABLE)
def test_a_table_that_is_missing_or_altered_is_made_again(damage, tmp_path):
    use_the_cache(path := tmp_path / "study.sqlite", [1, 2, 3])
    with closing(sqlite3.connect(path)) as database:
        database.executescript(damage)
    assert (use_the_cache(path, [1, 2, 4]), use_the_cache(path, [1, 2, 4])) == (["a", "b"], [])


def results(folder):
    Study(folder).run(only_fates=True)
    with open_database(folder / "study.sqlite") as connection, connection.begin():
        run = connection.exec_driver_sql
        layers = [run(f"SELECT * FROM {name}").all() for name in ("fates", "history", "river")]
        sound = {entry for entry in run("SELECT kind, key FROM cache").all() if read_entry(connection, *entry)}
    return layers, sound, [(folder / "out" / name).read_bytes() for name in ("fates.csv", "history.csv", "inputs.csv")]


def test_a_study_with_every_entry_damaged_or_obsolete_gives_what_it_first_did():
    folder = write_study(released().passes("Sonar", 2).found(rkm=90, day=9))
    first = results(folder)
    damage_entries(folder / "study.sqlite", random.Random(0))
    with open_database(folder / "study.sqlite") as connection, connection.begin():
        write_entry(connection, "dailies", "a key", b"a sound entry of a kind that only another release reads")
    assert results(folder) == first
