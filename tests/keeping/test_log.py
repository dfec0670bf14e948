"""The log is kept in the database and as text, and each copy restores the other."""

import shutil
import sqlite3
from contextlib import closing

import pytest
from hypothesis import given
from hypothesis import strategies as st
from office import decided, first_release_study, lost, on_computer, own_file, sql
from stories import ATS_HEADER, ats_row, edit, problems_of, rows_of, study_of, telemetry, when, write

from telemetry import Study
from telemetry.store.entries import LogEntry, append_to_text, read_text_copy


def busy_study():
    study = study_of(lost(), lost(), **{"stations/Bear/wrong": f"{ATS_HEADER}\n{ats_row(when(9), 2)}\n"})
    study.decide("F1", 'Angler phoned: "code 1",\n}\nà Montréal', "Ann", fate="harvested")
    study.decide("F2", "A slip", "Ann", undo=study.decide("F2", "Seen", "Ann", fate="dropout"))
    study.withdraw("wrong.csv", "Bench test")
    study.snapshot("week 1", by="Ann")
    return study


def kept(study):
    tables = ("decisions", "snapshots", "snapshot_fates", "withdrawals")
    return study.fates().to_csv(), study.decisions().to_csv(), [sql(study, f"SELECT * FROM {name}") for name in tables]


def test_a_deleted_database_comes_back_whole_and_the_next_run_says_so_once():
    study = busy_study()
    before = kept(study)
    (study.path / "study.sqlite").unlink()
    assert kept(Study(study.path)) == before
    said = telemetry("fates", study.path).err
    assert "study.sqlite: it lacked 3 decisions, 1 snapshot and 1 withdrawal, now restored from decisions/" in said
    assert "restored" not in telemetry("fates", study.path).err


def test_last_weeks_database_gets_this_weeks_decisions_under_their_ids(tmp_path):
    study = busy_study()
    shutil.copy(study.path / "study.sqlite", tmp_path)
    number = study.decide("F2", "Found in a net", "Ann", fate="harvested")
    shutil.copy(tmp_path / "study.sqlite", study.path)
    assert decided(study) == {"F1": "harvested", "F2": "harvested"}
    result = telemetry("decide", study.path, "F2", "--undo", number, "--why", "Another fish")
    assert "it lacked 1 decision" in result.err
    assert decided(study) == {"F1": "harvested"}


def test_deleted_text_comes_back_from_the_database():
    study = busy_study()
    text = own_file(study).read_bytes()
    shutil.rmtree(study.path / "decisions")
    assert "decisions: it lacked 3 decisions" in telemetry("fates", study.path).err
    assert own_file(study).read_bytes() == text


def test_a_person_can_read_the_text():
    text = own_file(busy_study()).read_text(encoding="utf-8")
    for line in ('"fish": "F1",', '"fate": "harvested",', '"reviewer": "Ann",', '"why": "Bench test",', "à Montréal"):
        assert line in text


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("cp1252"),
        lambda text: text.replace("\ndecision ", "\nChecked by Bo.\n\ndecision ").encode(),
    ],
)
def test_text_that_an_editor_saved_again_still_restores_and_can_be_added_to(save):
    study = busy_study()
    own_file(study).write_bytes(save(own_file(study).read_text(encoding="utf-8")))
    for fates in ({"F1": "harvested"}, {"F1": "harvested", "F2": "dropout"}):
        (study.path / "study.sqlite").unlink()
        assert decided(study) == fates
        assert problems_of(study, "log_damaged").empty
        study.decide("F2", "Seen", "Ann", fate="dropout")


def test_an_edited_entry_is_not_used_and_its_fish_is_flagged_if_no_copy_is_left():
    study = busy_study()
    edit(own_file(study), '"fate": "harvested"', '"fate": "spawner"')
    shutil.copy(own_file(study), study.path / ".edited")
    assert decided(study) == {"F1": "harvested"}
    assert problems_of(study, "log_damaged").empty
    shutil.copy(study.path / ".edited", own_file(study))
    (study.path / "study.sqlite").unlink()
    assert decided(study) == {}
    [problem] = problems_of(study, "log_damaged").itertuples()
    lines = own_file(study).read_text(encoding="utf-8").splitlines()
    assert (problem.fish, lines[problem.line - 1].split()[0]) == ("F1", "decision")
    assert study.fates()["flags"].tolist() == ["set_aside", ""]


def test_a_decision_is_kept_when_its_text_cannot_be_written():
    study = study_of(lost())
    write(study.path / "decisions", "a file in the folder's place")
    result = telemetry("decide", study.path, "F1", "--fate", "dropout", "--why", "Seen")
    assert (result.status, "only in study.sqlite" in result.err) == (0, True)
    (study.path / "decisions").unlink()
    study.fates()
    (study.path / "study.sqlite").unlink()
    assert decided(study) == {"F1": "dropout"}


def test_two_computers_in_one_synced_folder_write_apart_and_lose_nothing(tmp_path, monkeypatch):
    study = study_of(lost(), lost())
    study.fates()
    other = Study(shutil.copytree(study.path, tmp_path / "other"))
    for laptop, name, fish in ((study, "Ann's PC.local", "F1"), (other, "DESKTOP-B0", "F2")):
        on_computer(monkeypatch, name)
        laptop.decide(fish, "Seen", "lead", fate="dropout")
    assert {"Ann-s-PC.txt"} == {p.name for p in study.path.glob("*/*.txt")} - {p.name for p in other.path.glob("*/*")}
    # The sync client brings the new file, and lets the other database win.
    shutil.copy(other.path / "decisions/DESKTOP-B0.txt", study.path / "decisions")
    shutil.copy(other.path / "study.sqlite", study.path)
    assert decided(study) == {"F1": "dropout", "F2": "dropout"}


def test_a_released_database_gets_its_text_on_first_use_and_keeps_its_ids():
    study = first_release_study()
    assert "text copy of 1 decision, 1 snapshot and 1 withdrawal" in problems_of(study, "log_restored")["message"][0]
    before = kept(study)[1:]
    (study.path / "study.sqlite").unlink()
    assert kept(Study(study.path))[1:] == before
    study.decide("F2", "Wrong tag", undo=1)
    assert [row["standing"] for row in rows_of(telemetry("decisions", study.path).out)] == ["undone", "stands"]


def test_the_log_in_the_database_cannot_be_edited():
    study = busy_study()
    for query in ("DELETE FROM log", "UPDATE log SET body = ''"):
        with closing(sqlite3.connect(study.path / "study.sqlite")) as database, pytest.raises(sqlite3.IntegrityError):
            database.execute(query)


@given(st.lists(st.text(), min_size=1, max_size=4, unique=True), st.integers(0, 400))
def test_a_write_that_is_cut_short_costs_only_its_own_entry(tmp_path_factory, whys, cut):
    folder = tmp_path_factory.mktemp("log")
    *whole, torn, later = (LogEntry.of("decision", {"why": why, "n": n}) for n, why in enumerate([*whys, "é", "later"]))
    append_to_text(folder, whole)
    [path] = (folder / "decisions").iterdir()
    size = path.stat().st_size
    append_to_text(folder, [torn])
    path.write_bytes(path.read_bytes()[: size + cut % (path.stat().st_size - size)])
    append_to_text(folder, [later])
    read = [entry.fields.get("why", "") for entry in read_text_copy(folder).entries.values() if entry != torn]
    assert read == [*whys, "later"]
