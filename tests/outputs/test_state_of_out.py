"""out/ is never stale or half written without saying so."""

import os
import re
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from functools import partial
from pathlib import Path

import openpyxl
import pytest
from stories import date_of, edit, released, rows_of, telemetry, write, write_study

from telemetry import Study
from telemetry.api.session import ReviewSession
from telemetry.errors import StoreError
from telemetry.meeting.deciding import entry
from telemetry.outputs.files import write_text
from telemetry.outputs.gis import write_geopackage, write_last_positions
from telemetry.outputs.results import FULL_RUN_OUTPUTS, RESULT_FILES, STAMP_FILE, older_than, write_each

FULL, EVERYTHING = list(FULL_RUN_OUTPUTS), [*RESULT_FILES, *FULL_RUN_OUTPUTS]
HARVESTED = ("F1", "--fate", "harvested", "--why", "An angler phoned", "--by", "AB")
NEW_FISH = "F2,150.400,2,2020-07-01 12:00,Main River,31\n"


def write_little(out, cohort, *_):
    """In place of the report, tables, maps and figures, whose drawing would take most of these tests' time."""
    writers = {name + "one" * name.endswith("/"): partial(write_text, text=name) for name in FULL}
    positions = partial(write_last_positions, season=cohort.season)
    return write_each(out, writers | {"last_positions.gpx": positions, "last_positions.kml": positions})


@pytest.fixture(scope="module")
def study():
    """Fully run. Use `folder` to change it."""
    study = Study(write_study(released().found("Bear Creek", day=9), stations=None))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("telemetry.outputs.everything.write_everything", write_little)
        study.run()
    return study


@pytest.fixture
def folder(study, tmp_path):
    return shutil.copytree(study.path, tmp_path / "copy", copy_function=shutil.copyfile)


def listed(folder, kind):
    return [row["message"] for row in rows_of(folder / "out/problems.csv") if row["kind"] == kind]


def older(folder, said=None):
    """The outputs that problems.csv calls older. A command must have `said` the same."""
    notes = listed(folder, "older_outputs")
    if said is not None:
        assert re.findall(r"These outputs .*", said.out + said.err) == notes
    return re.search(r"fates: (.*?)\. ", *notes)[1].split(", ") if notes else []


def add_fish(folder):
    write(folder / "tags.csv", (folder / "tags.csv").read_text(encoding="utf-8") + NEW_FISH)


def contents(folder):
    return {path: path.read_bytes() for path in (folder / "out").rglob("*") if path.is_file()}


def lock(monkeypatch, name):
    """As Windows treats a file that another program has open."""
    replace = Path.replace

    def refusing(source, target):
        if name in (source.name, target.name):
            raise PermissionError(13, "Access is denied")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", refusing)


# Older outputs


def test_every_output_of_a_full_run_is_watched(demo):
    names = {path.name + "/" * path.is_dir() for path in (demo / "out").iterdir()}
    assert names - {".sonar_fits.json"} == {*EVERYTHING, "inputs.csv", "problems.csv", STAMP_FILE}


def test_nothing_is_older_in_a_copy_with_a_new_photo_and_a_new_comment(folder):
    write(folder / "camp.jpg", "")
    edit(folder / "study.toml", "[river]", "# From the map\n[river]")
    assert older(folder, telemetry("fates", folder)) == []


def test_a_decision_leaves_the_report_and_gpx_older_until_it_is_undone(folder):
    result = telemetry("decide", folder, *HARVESTED)
    assert older(folder, result) == FULL
    study = Study(folder)
    study.decide("F1", "Wrong tag", "AB", undo=int(re.search(r"Decision (\d+)", result.out)[1]))
    assert older(folder) == EVERYTHING
    study.check()
    assert older(folder) == ["fates.csv", "fixes.csv"]


def test_a_full_run_clears_what_it_no_longer_makes_and_names_what_it_could_not_replace(folder, monkeypatch):
    write(folder / "returns.csv", f"date,kind,fish\n{date_of(12)},sport,F1\n")
    scratch = [write(folder / "out" / name, "") for name in (".season.part.gpkg-journal", "figures/fish/.F9.part.png")]
    monkeypatch.setattr("telemetry.outputs.everything.write_everything", write_little)
    lock(monkeypatch, "season.xlsx")
    (study := Study(folder)).run()
    assert older(folder) == []
    assert "season.xlsx could not be written" in listed(folder, "unwritten_output")[0]
    assert [path for path in (*scratch, folder / "out/last_positions.gpx") if path.exists()] == []
    study.check()
    assert older(folder) == ["season.xlsx"]


@pytest.mark.parametrize(
    ("file", "text"), [("study.toml", "[tables]\ndensity_km = 3\n"), ("passage.csv", "date,count\n2020-07-01,100\n")]
)
def test_an_input_that_changes_no_fate_still_makes_the_tables_and_maps_older(folder, file, text):
    with (folder / file).open("a", encoding="utf-8") as sheet:
        sheet.write(text)
    assert older(folder, telemetry("check", folder)) == FULL


def test_another_day_is_named_and_signing_it_off_leaves_its_provisional_fates_older(folder):
    day = ("--as-of", date_of(4))
    assert older(folder, telemetry("fates", folder, *day)) == FULL
    assert "as of 2020-09-30, not 2020-07-05" in listed(folder, "older_outputs")[0]
    assert older(folder, telemetry("snapshot", folder, "--final", "--by", "AB", *day)) == ["fates.csv", *FULL]


def test_a_withdrawal_leaves_the_results_older_and_keeps_the_rest_of_the_list(folder):
    before = contents(folder)
    assert older(folder, telemetry("withdraw", folder, "flights.csv")) == [*RESULT_FILES[:3], *FULL]
    assert older(folder, telemetry("restore", folder, "flights.csv")) == []
    assert contents(folder) == before


def test_a_review_workbook_leaves_the_report_older_only_if_it_decides_something(folder):
    # A frequency that cannot be read puts the fish in the queue.
    edit(folder / "tags.csv", "150.400", "unkn")
    study, path = Study(folder), folder.parent / "review.xlsx"
    study.write_review(path)
    assert (study.read_review(path, "AB"), older(folder)) == (([], []), [])
    book = openpyxl.load_workbook(path)
    columns = {cell.value: cell.column for cell in book.active[1]}
    book.active.cell(2, columns["confirm"], "yes")
    book.active.cell(2, columns["why"], "Looks right")
    book.save(path)
    assert (len(study.read_review(path, "AB")[0]), older(folder)) == (1, EVERYTHING)


def test_the_review_page_says_so_with_the_decision_and_again_when_it_has_caught_up(folder, monkeypatch):
    monkeypatch.setattr("telemetry.api.session._PAUSE_S", 600)
    session = ReviewSession(Study(folder))
    session.record(lambda agenda: entry(agenda.opening, "F1", "An angler phoned", "AB", fate="harvested"))
    assert older(folder) == EVERYTHING[1:]
    session.close()
    assert (older(folder), [note.message for note in session.older]) == (FULL, listed(folder, "older_outputs"))


@pytest.mark.parametrize("stamp", [None, "[1,", '{"digest": 1}'])
def test_outputs_with_no_record_of_their_making_are_not_vouched_for(study, folder, stamp):
    (folder / "out" / STAMP_FILE).unlink()
    if stamp:
        write(folder / "out" / STAMP_FILE, stamp)
    [note] = older_than(folder / "out", lambda: study._season(None))
    assert f"may be older than the present fates: {', '.join(FULL)}." in note.message


# Failures


@pytest.mark.parametrize(
    ("command", "file", "text"),
    [
        (["fates"], "tags.csv", "nonsense"),
        (["run"], "study.toml", "[screening"),
        (["check"], "study.sqlite", "Not a database. " * 100),
        (["decide", *HARVESTED], "study.toml", 'rulebook = "mine.toml"\n[river]\nfile = "river.csv"'),
        (["read-review", "review.xlsx"], "tags.csv", "nonsense"),
        (["run"], "study.toml", None),
    ],
    ids=["sheet", "settings", "database", "rulebook", "review", "no settings"],
)
def test_a_failure_takes_the_place_of_the_last_list(folder, command, file, text):
    write(folder / file, text) if text else (folder / file).unlink()
    result = telemetry(command[0], folder, *command[1:])
    [error], [warning] = listed(folder, "failed_run"), listed(folder, "older_outputs")
    assert (result.status, len(rows_of(folder / "out/problems.csv"))) == (1, 2)
    assert f"{error}\n{warning}" in result.err
    assert "from an earlier run" in warning


def test_a_first_run_that_fails_speaks_of_no_earlier_one():
    folder = write_study(released())
    edit(folder / "study.toml", "[river]", "[[river")
    assert telemetry("fates", folder / "study.toml").status == 1
    assert [row["kind"] for row in rows_of(folder / "out/problems.csv")] == ["failed_run"]


def test_a_slip_leaves_out_alone_and_a_folder_that_is_no_study_gets_none(folder, tmp_path):
    before = contents(folder)
    assert telemetry("decide", folder, "F9", *HARVESTED[1:]).status == 2
    assert telemetry("run", folder, "--as-of", "soon").status == 2
    assert telemetry("check", folder, "--as-of", "soon").status == 2
    assert telemetry("read-review", folder, tmp_path / "mistyped.xlsx").status != 0
    assert contents(folder) == before
    assert (telemetry("run", tmp_path).status, telemetry("run", tmp_path / "nowhere").status) == (1, 1)
    assert list(tmp_path.iterdir()) == [folder]


def stopped_by(fault):
    def stop(*_):
        raise fault

    return stop


def test_a_run_that_stops_half_way_vouches_for_nothing_even_if_the_change_is_undone(study, folder, monkeypatch):
    monkeypatch.setattr("telemetry.outputs.everything.write_everything", stopped_by(KeyError("x")))
    add_fish(folder)
    with pytest.raises(KeyError):
        Study(folder).run()
    assert "KeyError: 'x'" in listed(folder, "failed_run")[0]
    [note] = older_than(folder / "out", lambda: study._season(None))
    assert "report.html" in note.message


def test_ctrl_c_is_a_failure_too(folder, monkeypatch):
    monkeypatch.setattr("telemetry.api.study.load", stopped_by(KeyboardInterrupt()))
    result = telemetry("run", folder)
    assert (result.status != 0, "from an earlier run" in result.err) == (True, True)
    assert "interrupted" in listed(folder, "failed_run")[0]


# The limit on a file's size is a real one. At the end the process dies, with fates.csv replaced and history.csv not.
DISASTERS = """
import os, resource, shutil, sys
from telemetry import Study
from telemetry.outputs.gis import write_geopackage, write_last_positions
from telemetry.outputs.results import Results, write_all

def leave_room(size):
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

study = Study(sys.argv[1])
cohort, out, whole = study._cohort(None), study.path.parent / "full", study.path.parent / "whole.gpkg"
shutil.copytree(study.path / "out", out)
write_geopackage(whole, cohort)
package = {"season.gpkg": lambda path: write_geopackage(path, cohort)}
positions = {f"last_positions.{end}": lambda path: write_last_positions(path, cohort.season) for end in ("gpx", "kml")}
leave_room(whole.stat().st_size - 1)
problems = write_all(out, package)
leave_room(300)
problems += write_all(out, package | positions) + Results(out, cohort.season).write([])
leave_room(resource.RLIM_INFINITY)
print(*problems, sep="\\n", flush=True)

sys.addaudithook(lambda event, paths: event == "os.rename" and str(paths[1]).endswith("history.csv") and os._exit(9))
study.run(only_fates=True)
"""


@pytest.mark.skipif(os.name == "nt", reason="Windows has no limit on the size of a process's files")
def test_a_full_disk_leaves_no_stump_and_a_killed_run_has_already_said_so(folder):
    add_fish(folder)
    before = {path.name: path.read_bytes() for path in (folder / "out").glob("*.*")}
    done = subprocess.run([sys.executable, "-B", "-c", DISASTERS, folder], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (9, "")
    unwritten = re.findall(
        r"(\w+\.\w+) could not be written, and is as it was. The disk (?:is|may be) full", done.stdout
    )
    assert unwritten[:5] == ["season.gpkg", "season.gpkg", "last_positions.gpx", "last_positions.kml", "fates.csv"]
    after = {path.name: path.read_bytes() for path in (folder.parent / "full").glob("*.*")}
    assert (after.keys(), [name for name in unwritten if after[name] != before[name]]) == (before.keys(), [])
    assert b"error,unwritten_output,,,,The disk is full." in after["problems.csv"]

    assert len(rows_of(folder / "out/fates.csv")) == 2
    [row] = rows_of(folder / "out/problems.csv")
    assert (row["severity"], row["kind"]) == ("error", "unfinished_run")


# A GIS


@pytest.fixture(scope="module")
def last_weeks(study, tmp_path_factory):
    """A GeoPackage in which the fish had another name."""
    write_geopackage(path := tmp_path_factory.mktemp("gis") / "season.gpkg", study._cohort(None))
    with edited_in_a_gis(path, "delete") as gis:
        gis.execute("UPDATE fates SET fish = 'old', reason = ''")
        gis.execute("COMMIT")
    return path


def edited_in_a_gis(path, journal_mode):
    """An open connection, with an edit that lies in a journal."""
    gis = sqlite3.connect(path, isolation_level=None)
    gis.execute(f"PRAGMA journal_mode = {journal_mode}")
    gis.execute("PRAGMA cache_size = 1")
    for name in ("IsEmpty", "MinX", "MaxX", "MinY", "MaxY"):
        gis.create_function(f"ST_{name}", 1, lambda _: 0)
    gis.execute("BEGIN")
    gis.execute("UPDATE fates SET reason = zeroblob(100000)")
    if journal_mode == "wal":
        gis.execute("COMMIT")
    return closing(gis)


def fish_in(path):
    with closing(sqlite3.connect(path)) as database:
        assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        return [fish for (fish,) in database.execute("SELECT fish FROM fates")]


@pytest.mark.parametrize(("journal_mode", "held"), [("wal", "season.gpkg-shm"), ("delete", "season.gpkg")])
def test_a_journal_stays_or_goes_with_the_old_geopackage(study, last_weeks, folder, monkeypatch, journal_mode, held):
    path = shutil.copy(last_weeks, folder / "out/season.gpkg")
    with edited_in_a_gis(path, journal_mode):
        crashed = {file: file.read_bytes() for file in path.parent.glob("season.gpkg*")}
    for file, data in crashed.items():
        file.write_bytes(data)
    assert len(crashed) > 1
    before = contents(folder)
    lock(monkeypatch, held)
    with pytest.raises(StoreError, match="Close it"):
        write_geopackage(path, study._cohort(None))
    assert contents(folder) == before
    monkeypatch.undo()
    write_geopackage(path, study._cohort(None))
    assert list(path.parent.glob("*gpkg*")) == [path]
    assert fish_in(path) == ["F1"]


@pytest.mark.skipif(os.name == "nt", reason="Windows refuses to replace an open file")
def test_a_gis_that_still_holds_the_old_geopackage_cannot_spoil_the_new(study, last_weeks, folder):
    path = shutil.copy(last_weeks, folder / "out/season.gpkg")
    with edited_in_a_gis(path, "wal") as gis:
        write_geopackage(path, study._cohort(None))
        gis.execute("DELETE FROM fates")
        assert fish_in(path) == ["F1"]
    assert fish_in(path) == ["F1"]
