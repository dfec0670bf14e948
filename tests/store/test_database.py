import os
import shutil
import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path

import pyogrio
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from stories import ATS_HEADER, ats_row, problems_of, released, study_of, telemetry, when, write, write_study

from telemetry import Study
from telemetry.store.database import known_formats, open_database


def sql(folder, query):
    with closing(sqlite3.connect(folder / "study.sqlite")) as database, database:
        return database.execute(query).fetchall()


def download(*days, code=1):
    return ATS_HEADER + "\n" + "".join(ats_row(when(day), code) + "\n" for day in days)


def test_each_record_is_stored_once_with_its_file_and_line():
    folder = write_study(released(), **{"stations/Bridge/a": download(3, 4), "stations/Bridge/b": download(4, 5)})
    assert [Study(folder).run(only_fates=True).new_records for _ in range(2)] == [3, 0]
    assert sql(folder, "SELECT file, line, clock FROM record_lines") == [
        ("stations/Bridge/a.csv", 2, "2020-07-04 12:00:00"),
        ("stations/Bridge/a.csv", 3, "2020-07-05 12:00:00"),
        ("stations/Bridge/b.csv", 3, "2020-07-06 12:00:00"),
    ]
    assert sql(folder, "SELECT frequency, code, sum(records) FROM tag_history") == [("150.400", 1, 3)]


def test_a_download_that_is_overwritten_or_removed_takes_nothing_away():
    study = study_of(released(), **{"stations/Bridge/a": download(3)})
    study.fates()
    write(study.path / "stations/Bridge/a.csv", download(5))
    study.fates()
    shutil.rmtree(study.path / "stations")
    assert study.history()["records"].sum() == 2


def test_a_corrected_typed_table_replaces_its_earlier_contents():
    study = study_of(released(), **{"surveys/typed": "date,fish,stream,rkm\n2020-07-20,F1,Bear Creek,90\n"})
    assert study.fates()["reach"][0] == "Bear Creek"
    write(study.path / "surveys/typed.csv", "date,fish,stream,rkm\n2020-07-20,F1,Main River,90\n")
    assert study.fates()["reach"][0] == "Lower River"


def test_a_download_moved_to_the_right_folder_follows_it():
    study = study_of(released(), **{"stations/Bridge/a": download(9)})
    study.fates()
    (study.path / "stations/Bridge").rename(study.path / "stations/Bear")
    assert study.history()["source"].tolist() == ["", "Bear"]


def test_a_download_in_two_stations_folders_counts_once_and_is_reported():
    study = study_of(released(), **{"stations/Bridge/a": download(9), "stations/Bear/a": download(9)})
    assert problems_of(study, "copied_file")["file"].tolist() == ["stations/Bridge/a.csv"]


def test_the_files_sheet_corrects_a_download_after_its_import():
    study = study_of(released(), **{"stations/Bridge/a": download(3, 4), "stations/Bridge/b": download(4, 5)})
    study.fates()
    write(study.path / "files.csv", "file,station,shift,skip\na.csv,,,yes\nstations\\Bridge\\b.csv,Bear,10 days,\n")
    history = study.history()[1:]
    assert list(zip(history["source"], history["start"].dt.day, strict=True)) == [("Bear", 15), ("Bear", 16)]


RECORDS = st.lists(
    st.tuples(st.integers(200, 230), st.integers(1, 2), st.integers(45, 130), st.booleans()), min_size=1, max_size=12
)


@settings(max_examples=6)
@given(st.dictionaries(st.sampled_from(["Bridge", "Bear"]), RECORDS, min_size=1), st.randoms(use_true_random=False))
def test_neither_the_order_of_imports_nor_their_overlap_changes_a_fate(stations, random):
    whole, pieces = write_study(released(), released()), write_study(released(), released())
    parts = []
    for station, records in stations.items():
        rows = [
            ats_row(when(step / 100), code, signal=signal, decodes=2, mortality=dead)
            for step, code, signal, dead in records
        ]
        write(whole / f"stations/{station}/all.csv", "\n".join([station, ATS_HEADER, *rows, ""]))
        cut = random.randrange(len(rows))
        parts += [(station, some) for some in (rows[: cut + 1], rows[cut:], random.sample(rows, cut))]
    random.shuffle(parts)
    for number, (station, rows) in enumerate(parts):
        write(pieces / f"stations/{station}/{number}.csv", "\n".join([station, ATS_HEADER, *rows, ""]))
        if random.random() < 0.5:
            Study(pieces).passages()
    one, other = Study(whole), Study(pieces)
    assert one.fates().equals(other.fates())
    assert one.history().drop(columns=["file", "line"]).equals(other.history().drop(columns=["file", "line"]))


def test_a_study_stored_by_the_first_release_opens_whole_without_its_downloads():
    folder = write_study(released(), released())
    with closing(sqlite3.connect(folder / "study.sqlite")) as database:
        database.executescript((Path(__file__).parents[1] / "data/study-format-0003.sql").read_text(encoding="utf-8"))
    study = Study(folder)
    assert study.run(only_fates=True).new_records == 0
    assert study.fates()[["fate", "reach", "decided_by"]].to_numpy().tolist() == [
        ["spawner", "Bear Creek", "rule"],
        ["harvested", "Lower River", "reviewer"],
    ]
    visits = study.history().query("kind == 'visit'")
    assert list(zip(visits["fish"], visits["start"].dt.day, visits["file"], visits["line"], strict=True)) == [
        ("F1", 4, "stations/Bridge/a.csv", 2),
        ("F1", 5, "stations/Bridge/a.csv", 3),
        ("F1", 10, "stations/Bear/b.csv", 2),
    ]
    assert study.decisions()[["why", "in_force"]].to_numpy().tolist() == [["tag handed in", True]]
    assert study.changes("July")[["fish", "from_fate"]].to_numpy().tolist() == [["F2", "never_detected"]]

    write(folder / "stations/Bridge/again.csv", download(3, 4, 5))
    assert study.run(only_fates=True).new_records == 1
    study.restore("stations/Bear/wrong.csv")
    assert study.history("F2")["source"].tolist() == ["", "Bear"]


def test_a_newer_format_is_refused_and_left_alone():
    folder = write_study(released())
    telemetry("fates", folder)
    sql(folder, "UPDATE alembic_version SET version_num = '0999'")
    before = (folder / "study.sqlite").read_bytes()
    result = telemetry("fates", folder)
    assert (result.status, (folder / "study.sqlite").read_bytes()) == (1, before)
    assert "newer release" in result.err


def test_a_damaged_database_gets_a_plain_message():
    folder = write_study(released())
    write(folder / "study.sqlite", "not a database, " * 100)
    assert "Put back a backup" in telemetry("fates", folder).err


def test_gdal_and_so_qgis_opens_every_layer(demo):
    layers = dict(pyogrio.list_layers(demo / "study.sqlite").tolist())
    assert layers.items() >= {"river": "LineString", "stations": "Point", "fixes": "Point", "fates": "Point"}.items()
    fates = pyogrio.read_dataframe(demo / "study.sqlite", layer="fates")
    assert (fates.crs, fates.geometry.y.tolist()) == (4326, fates["latitude"].tolist())


@pytest.mark.skipif(not shutil.which("sqlite3"), reason="needs the sqlite3 program and SpatiaLite's extension")
def test_spatialites_own_tools_read_the_geometry(demo, tmp_path):
    def spatialite(query):
        command = ["sqlite3", "-cmd", ".load mod_spatialite", shutil.copy(demo / "study.sqlite", tmp_path), query]
        done = subprocess.run(command, capture_output=True, text=True)
        if "mod_spatialite" in done.stderr:
            pytest.skip("SpatiaLite's extension is not installed")
        assert not done.stderr
        return done.stdout.strip()

    assert (
        spatialite("SELECT CheckSpatialMetaData(), UpdateLayerStatistics(), CreateSpatialIndex('fixes', 'geometry')")
        == "3|1|1"
    )
    assert spatialite("SELECT AsText(geometry) FROM stations WHERE station = 'Entry'") == "POINT(-160.35385 59.11683)"
    assert spatialite("SELECT count(*) FROM fates WHERE Y(geometry) = latitude AND Srid(geometry) = 4326") == "211"
    assert (
        spatialite("SELECT round(sum(ST_Length(geometry, 1)) / 1000) FROM river WHERE stream = 'Togiak River'")
        == "93.0"
    )


def test_an_old_database_is_migrated_to_the_tables_of_a_new_one(tmp_path):
    old, new = tmp_path / "old", tmp_path / "new"
    for folder in (old, new):
        folder.mkdir()
    with closing(sqlite3.connect(old / "study.sqlite")) as database:
        database.executescript((Path(__file__).parents[1] / "data/study-format-0003.sql").read_text(encoding="utf-8"))
    for folder in (old, new):
        with open_database(folder / "study.sqlite"):
            pass
    columns = "SELECT m.name, c.name, c.type FROM sqlite_master m, pragma_table_info(m.name) c"
    assert set(sql(new, columns)) <= set(sql(old, columns))
    # The old one also has the tables of its results.
    definitions = "SELECT name, sql FROM sqlite_master WHERE tbl_name != 'alembic_version'"
    assert set(sql(new, definitions)) <= set(sql(old, definitions))
    assert sql(old, "SELECT * FROM alembic_version") == [(known_formats()[-1],)]


@pytest.mark.parametrize(
    "edit",
    [
        "UPDATE history SET rkm = 1",
        "DELETE FROM history WHERE kind = 'visit'",
        "INSERT INTO history (fish) VALUES ('F9')",
        "ALTER TABLE history ADD COLUMN mine",
        "DROP TABLE history",
    ],
)
def test_a_run_puts_back_a_table_of_results_that_was_edited(edit):
    folder = write_study(released().heard("Bridge", 3))
    Study(folder).run(only_fates=True)
    before = sql(folder, "SELECT * FROM history")
    with closing(sqlite3.connect(folder / "study.sqlite")) as database, database:
        database.execute(edit)
    Study(folder).run(only_fates=True)
    assert sql(folder, "SELECT * FROM history") == before


def test_a_run_removes_the_row_digests_and_triggers_of_an_earlier_release():
    folder = write_study(released())
    Study(folder).run(only_fates=True)
    for table in ("fates", "history"):
        forget = f"DELETE FROM cache WHERE kind = 'rows of {table}'"
        sql(folder, f'CREATE TRIGGER {table}_update AFTER UPDATE ON "{table}" BEGIN {forget}; END')
        sql(folder, f"INSERT INTO cache VALUES ('rows of {table}', 'key', x'00')")
    sql(folder, "ALTER TABLE fates RENAME TO july")
    Study(folder).run(only_fates=True)
    guarded = sql(folder, "SELECT DISTINCT tbl_name FROM sqlite_master WHERE type = 'trigger' ORDER BY 1")
    assert guarded == [("decisions",), ("log",), ("snapshot_fates",), ("snapshots",)]
    assert sql(folder, "SELECT kind FROM cache WHERE kind LIKE 'rows of %'") == []
    assert sql(folder, "SELECT * FROM july") == sql(folder, "SELECT * FROM fates")


def test_a_download_overwritten_by_one_of_the_same_size_and_date_is_imported():
    folder = write_study(released(), **{"stations/Bridge/a": download(3)})
    Study(folder).fates()
    before = (path := folder / "stations/Bridge/a.csv").stat()
    write(path, download(4))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert (path.stat().st_size, Study(folder).run(only_fates=True).new_records) == (before.st_size, 1)
