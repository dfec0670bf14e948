import csv
import io
import sqlite3
import subprocess
import sys
import zipfile
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sqlalchemy import Engine, create_engine, event
from stories import ATS_HEADER, ats_row, released, rows_of, study_of, telemetry, when, write, write_study

from telemetry import Study
from telemetry.outputs.files import csv_text
from telemetry.parsing.times import localize
from telemetry.store.database import known_formats, migrate

# Dies with no chance to tidy up, just before its nth commit.
KILLED_RUN = """
import os, sys, itertools, sqlalchemy
from telemetry.cli import main
writes = itertools.count(1)
@sqlalchemy.event.listens_for(sqlalchemy.Engine, "commit")
def die(connection, changes=[-1]):
    before, changes[0] = changes[0], connection.connection.total_changes
    if changes[0] != before and next(writes) == int(sys.argv[2]):
        os._exit(9)
main(["fates", sys.argv[1]])
"""


def season():
    long = ATS_HEADER + "\n" + "".join(ats_row(when(4 + minute / 1440), 1) + "\n" for minute in range(4000))
    fish = released().passes("Sonar", day=2).found("Bear Creek", day=9)
    return write_study(fish, released().heard("Mouth", day=1), **{"stations/Bridge/long": long})


def results(folder):
    assert telemetry("fates", folder).status == 0
    return {path.name: path.read_bytes() for path in (folder / "out").iterdir()}


@pytest.fixture(scope="module")
def undisturbed():
    return results(season())


@pytest.mark.parametrize("commit", [2, 3, 5, 7, 8])
def test_a_killed_run_leaves_a_database_from_which_the_next_gives_the_same(undisturbed, commit):
    folder = season()
    assert subprocess.run([sys.executable, "-c", KILLED_RUN, folder, str(commit)], capture_output=True).returncode == 9
    assert results(folder) == undisturbed


@pytest.mark.parametrize("pages", [5, 45, 85])
def test_so_does_a_full_disk(undisturbed, pages):
    def little_room(connection, _):
        connection.execute(f"PRAGMA max_page_count = {pages}")

    folder = season()
    event.listen(Engine, "connect", little_room)
    try:
        result = telemetry("fates", folder)
    finally:
        event.remove(Engine, "connect", little_room)
    assert (result.status, "The disk is full" in result.err) == (1, True)
    assert results(folder) == undisturbed


def test_so_do_two_runs_at_once(undisturbed):
    folder = season()
    runs = [subprocess.Popen([sys.executable, "-m", "telemetry", "fates", folder]) for _ in range(2)]
    assert [run.wait() for run in runs] == [0, 0]
    assert results(folder) == undisturbed


def test_a_download_is_withdrawn_and_restored_without_taking_shared_records():
    rows = [ats_row(when(day), 1) + "\n" for day in (3, 5, 7)]
    files = {
        "stations/Bridge/a": f"{ATS_HEADER}\n{rows[0]}{rows[1]}",
        "stations/Bridge/b": f"{ATS_HEADER}\n{rows[1]}{rows[2]}",
    }
    study = study_of(released(), **files)
    before = study.history()
    assert telemetry("withdraw", study.path, "a.csv", "--why", "last year's").status == 0
    assert study.history()["start"].dt.day.tolist() == [1, 6, 8]
    assert [row["withdrawn"] for row in rows_of(telemetry("files", study.path).out)] == ["yes", "no"]
    assert telemetry("withdraw", study.path, "a.csv").status == 2
    assert telemetry("restore", study.path, study.files()["id"][0]).status == 0
    assert study.history().equals(before)


def test_a_migration_backs_the_database_up_first():
    folder = season()
    engine = create_engine(f"sqlite:///{folder / 'study.sqlite'}")
    with engine.connect() as connection:
        migrate(connection, "0001")
        connection.exec_driver_sql("INSERT INTO file_names VALUES ('abc', 'kept')")
        connection.commit()
    engine.dispose()
    Study(folder).fates()
    query = "SELECT version_num, name FROM alembic_version, file_names WHERE sha256 = 'abc'"
    for name, version in (("study-format-0001-backup.sqlite", "0001"), ("study.sqlite", known_formats()[-1])):
        with closing(sqlite3.connect(folder / name)) as database:
            assert database.execute(query).fetchall() == [(version, "kept")]


def test_an_output_open_in_excel_stays_whole_and_the_others_are_written(monkeypatch):
    folder = write_study(released())
    write(folder / "out/fates.csv", "last week")
    replace = Path.replace

    def as_windows_would(source, target):
        if target.name == "fates.csv":
            raise PermissionError(13, "Access is denied")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", as_windows_would)
    result = telemetry("fates", folder)
    assert (result.status, "open in Excel" in result.err) == (1, True)
    assert (folder / "out/fates.csv").read_text(encoding="utf-8") == "last week"
    assert len(list((folder / "out").iterdir())) == 6


def test_users_text_never_becomes_a_formula():
    folder = write_study(*(released(fish=name) for name in ("=1+1", "@SUM(A1)", "-2+3", "007")))
    telemetry("fates", folder)
    assert [row["fish"] for row in rows_of(folder / "out/fates.csv")] == ["'=1+1", "'@SUM(A1)", "'-2+3", "007"]


def test_a_zipped_download_is_read_and_an_unreadable_one_costs_only_itself():
    folder = write_study(released(), **{"stations/Bear/junk": "dear diary\n"})
    with zipfile.ZipFile(saved := io.BytesIO(), "w") as archive:
        archive.writestr("week 1/a.txt", f"{ATS_HEADER}\n{ats_row(when(9), 1)}\n")
    (folder / "stations/Bear/week.zip").write_bytes(saved.getvalue())
    result = telemetry("fates", folder)
    assert (result.status, "stations/Bear/junk.csv: this is not" in result.err) == (1, True)
    assert rows_of(folder / "out/fates.csv")[0]["reach"] == "Bear Creek"


def test_times_across_daylight_saving():
    stamps = ["2024-03-10 02:30", "2024-11-03 00:50", "2024-11-03 01:40", "2024-11-03 01:10", "2024-11-03 02:05"]
    instants = localize(pd.to_datetime(pd.Series(stamps)), "America/Anchorage").dt.tz_convert("UTC")
    assert instants.dt.strftime("%H:%M").tolist() == ["11:30", "08:50", "09:40", "10:10", "11:05"]


@given(st.lists(st.tuples(st.text(st.sampled_from('ab,"\n é')), st.floats(allow_infinity=False)), max_size=20))
def test_csv_reads_back_as_it_was_written(rows):
    table = pd.DataFrame(rows, columns=["text", "number"]).astype({"text": "str", "number": float})
    _, *read = csv.reader(io.StringIO(csv_text(table), newline=""))
    assert [text for text, _ in read] == table["text"].tolist()
    assert [float(number or "nan") for _, number in read] == pytest.approx(table["number"].tolist(), nan_ok=True)


@settings(max_examples=8)
@given(st.lists(st.tuples(st.integers(0, 90), st.integers(0, 90)), min_size=2, max_size=4))
def test_a_history_is_the_same_however_downloads_overlap(spans):
    rows = [ats_row(when(2 + n / 200), 1, antenna=1 + n % 2, signal=60 + n * 37 % 91) for n in range(91)]
    parts = [range(min(span), max(span) + 1) for span in spans]

    def history(files):
        study = study_of(released())
        for number, part in enumerate(files):
            text = "\n".join([f"Sonar {number}", ATS_HEADER, *(rows[n] for n in part), ""])
            write(study.path / f"stations/Sonar/{number}.csv", text)
        return study.history().drop(columns=["file", "line"])

    assert history(parts).equals(history([sorted(set().union(*parts))]))
