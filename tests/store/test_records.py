"""What is stored with a download besides its records."""

import sqlite3
from contextlib import closing
from pathlib import Path

from downloads import MITAS, ORION, read
from sqlalchemy import create_engine
from stories import edit, released, write, write_study

from telemetry import Study
from telemetry.store.database import migrate, open_database
from telemetry.store.records import add_file, file_records, lines_set_aside, stored_files


def test_a_database_of_format_0004_opens_whole_and_then_keeps_the_lines_set_aside(tmp_path):
    path = tmp_path / "study.sqlite"
    with closing(sqlite3.connect(path)) as database:
        database.executescript((Path(__file__).parents[1] / "data/study-format-0003.sql").read_text(encoding="utf-8"))
    engine = create_engine(f"sqlite:///{path}")
    with engine.connect() as connection:
        migrate(connection, "0004")
        before = connection.exec_driver_sql("SELECT * FROM record_lines").all()
    engine.dispose()

    with open_database(path) as connection:
        with connection.begin():
            assert connection.exec_driver_sql("SELECT * FROM record_lines").all() == [(*row, 0) for row in before]
        assert all(file_records(connection, file)["line"].is_unique for file in stored_files(connection))
        download = read(ORION + "2024-07-25 13:00:00 4 0 0.000 STATUS 0 0\nx\nx\n2024-07")
        file, _ = add_file(connection, download, "a.txt", "digest", "2", "surveys")
        assert lines_set_aside(connection) == {file.id: {"status rows": 1, "unreadable": 2, "cut off": 1}}
    assert (tmp_path / "study-format-0004-backup.sqlite").exists()


def test_a_download_that_states_its_zone_keeps_its_times_whatever_the_studys_zone():
    def heard_utc():
        visits = Study(folder).history("F1").query("kind == 'visit'")
        return visits["start"].dt.tz_convert("UTC").dt.strftime("%d %H:%M").tolist(), visits["records"].sum()

    folder = write_study(released(frequency="149.500", code=21), files="file,timezone\nstations/Bridge,UTC+3\n")
    path = write(folder / "stations/Bridge/a.csv", MITAS.replace("2024", "2020"))
    assert heard_utc() == (["24 04:03"], 1)
    edit(folder / "study.toml", "America/Anchorage", "Europe/Oslo")
    assert heard_utc() == (["24 04:03"], 1)
    path.unlink()
    edit(folder / "study.toml", "Europe/Oslo", "UTC-8")
    assert heard_utc() == (["24 04:03"], 1)
