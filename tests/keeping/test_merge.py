"""Two copies of a study become one, and a backup unzips to a working study."""

import hashlib
import shutil
import subprocess
import sys
import time
import zipfile

import pytest
from office import decided, first_release_study, lost, on_computer, rename_station, spawner
from stories import ATS_HEADER, ats_row, edit, problems_of, released, rows_of, study_of, telemetry, when, write

from telemetry import Study


def copy_of(study, folder):
    study.fates()
    return Study(shutil.copytree(study.path, folder))


def hear(study, name, day, code):
    write(study.path / f"stations/{name}.csv", f"{ATS_HEADER}\n{ats_row(when(day), code)}\n")


def contents(folder):
    return {path: hashlib.sha256(path.read_bytes()).digest() for path in folder.rglob("*") if path.is_file()}


def both_ways(one, other, tmp_path):
    """Merges each into the other, and returns the first after checking that their fates agree."""
    spare, untouched = shutil.copytree(one.path, tmp_path / "spare"), contents(other.path)
    one.merge(other.path)
    assert contents(other.path) == untouched
    other.merge(spare)
    assert one.fates().to_csv() == other.fates().to_csv()
    return one


def test_a_merge_brings_decisions_snapshots_and_downloads_and_twice_is_the_same_as_once(tmp_path):
    ann = study_of(lost(), lost(), lost(), lost(), lost())
    bo = copy_of(ann, tmp_path / "bo")
    ann.decide("F1", "Angler phoned", "Ann", fate="harvested")
    bo.decide("F2", "Seen at the mouth", "Bo", fate="dropout")
    for study in (ann, bo):
        study.snapshot("week 1")
    hear(bo, "Bear/week", 9, 3)
    bo.fates()
    hear(bo, "Bear/week", 19, 4)
    write(bo.path / "surveys/boat.csv", "date,fish,stream,rkm\n2020-07-30,F5,Russian River,130\n")
    both_ways(ann, bo, tmp_path)
    assert ann.fates()["fate"].tolist() == ["harvested", "dropout", "spawner", "spawner", "spawner"]
    assert ann.snapshots()["name"].tolist() == ["week 1", "week 1 (2)"]
    assert ann.changes("week 1").set_index("fish")["cause"][["F2", "F3"]].tolist() == ["reviewer", "new data"]
    ann.merge(bo.path)
    before = contents(ann.path / "decisions"), ann.files().to_csv()
    assert "no download, decision or snapshot that this one lacks" in telemetry("merge", ann.path, bo.path).out
    assert (contents(ann.path / "decisions"), ann.files().to_csv()) == before
    assert rows_of(ann.path / "out/fates.csv")[1]["fate"] == "dropout"


def test_two_downloads_of_one_name_both_count_and_neither_is_overwritten(tmp_path):
    ann = study_of(lost(), lost())
    bo = copy_of(ann, tmp_path / "bo")
    hear(ann, "Bear/week", 9, 1)
    hear(bo, "Bear/week", 19, 2)
    own = (ann.path / "stations/Bear/week.csv").read_bytes()
    assert both_ways(ann, bo, tmp_path).fates()["fate"].tolist() == ["spawner", "spawner"]
    assert (ann.path / "stations/Bear/week.csv").read_bytes() == own


def test_where_reviewers_disagree_the_later_stands_and_the_fish_is_queued_until_someone_decides(tmp_path):
    ann = study_of(lost(), lost())
    bo = copy_of(ann, tmp_path / "bo")
    for study, by, fate in ((ann, "Ann", "harvested"), (bo, "Bo", "dropout")):
        study.decide("F1", "Sure of it", by, fate=fate)
        study.decide("F2", "Agreed", by, fate="harvested")
    both_ways(ann, bo, tmp_path)
    assert ann.fates()[["fate", "flags"]].to_numpy().tolist() == [["dropout", "disputed"], ["harvested", ""]]
    assert ann.queue()[["fish", "could_be"]].to_numpy().tolist() == [["F1", "harvested"]]
    assert ann.decisions()["standing"].tolist() == ["disputed, and does not stand", "replaced", "stands", "stands"]
    assert "The later, decision 3, stands" in telemetry("merge", ann.path, bo.path).err
    ann.decide("F1", "A stray", "Ann", reject=3)
    assert ann.queue()["fish"].tolist() == ["F1"]
    ann.decide("F1", "We talked", "Ann", fate="harvested")
    bo.merge(ann.path)
    assert (bo.queue().empty, decided(bo)["F1"]) == (True, "harvested")


def test_so_it_is_where_one_rejects_what_the_other_restores(tmp_path):
    ann = study_of(lost().heard("Bear", day=9, decodes=1))
    bo = copy_of(ann, tmp_path / "bo")
    ann.decide("F1", "Noise", "Ann", reject=4)
    bo.decide("F1", "The crew saw it", "Bo", restore=4)
    both_ways(ann, bo, tmp_path)
    assert (ann.fates()["fate"][0], problems_of(ann, "disputed")["fish"].tolist()) == ("spawner", ["F1"])


def test_a_decision_outranks_one_that_its_reviewer_saw_however_wrong_the_clock(tmp_path, monkeypatch):
    ann = study_of(lost())
    ann.decide("F1", "First", "Ann", fate="harvested")
    bo = copy_of(ann, tmp_path / "bo")
    with monkeypatch.context() as patch:
        patch.setattr(time, "time_ns", lambda: 10**18)
        bo.decide("F1", "Second", "Bo", fate="dropout")
    assert both_ways(ann, bo, tmp_path).fates()[["fate", "flags"]].to_numpy().tolist() == [["dropout", ""]]


def test_an_undo_and_a_withdrawal_travel_though_ids_differ(tmp_path):
    ann = study_of(lost(), lost(), spawner())
    bo = copy_of(ann, tmp_path / "bo")
    ann.decide("F1", "Angler phoned", "Ann", fate="harvested")
    number = bo.decide("F2", "Seen", "Bo", fate="dropout")
    ann.merge(bo.path)
    bo.decide("F2", "Slip", "Bo", undo=number)
    bo.withdraw("flights.csv")
    both_ways(ann, bo, tmp_path)
    assert (decided(ann), ann.fixes().empty) == ({"F1": "harvested"}, True)


def test_two_copies_of_a_released_database_share_their_old_decisions(tmp_path):
    ann, bo = first_release_study(), first_release_study()
    stored = (bo.path / "study.sqlite").read_bytes()
    merged = ann.merge(bo.path)
    assert (merged.decisions, merged.snapshots, merged.withdrawals, merged.problems) == (0, 0, 0, [])
    assert (bo.path / "study.sqlite").read_bytes() == stored


def test_sheets_that_differ_are_named_and_left_and_a_renamed_station_gets_its_downloads(tmp_path):
    ann = study_of(lost(), released())
    bo = copy_of(ann, tmp_path / "bo")
    rename_station(ann, "Bridge", "Ferry")
    hear(bo, "Bridge/late", 5, 2)
    write(bo.path / "returns.csv", "fish,date,kind\nF1,2020-08-01,sport\n")
    merged = ann.merge(bo.path)
    assert merged.files == ["stations/Ferry/late.csv"]
    assert ["differ in returns.csv, stations.csv." in problem.message for problem in merged.problems] == [True]


def test_a_typed_table_that_was_corrected_or_deleted_here_does_not_come_back(tmp_path):
    rows = "date,fish,stream,rkm\n2020-07-30,{},Russian River,130\n"
    ann = study_of(lost(), lost(), **{"surveys/one/typed": rows.format("F1"), "surveys/two/typed": rows.format("F2")})
    bo = copy_of(ann, tmp_path / "bo")
    edit(bo.path / "surveys/one/typed.csv", "130", "131")
    (ann.path / "surveys/one").rename(ann.path / "surveys/first")
    edit(ann.path / "surveys/first/typed.csv", "Russian River,130", "Main River,72")
    shutil.rmtree(ann.path / "surveys/two")
    [problem] = ann.merge(bo.path).problems
    assert "surveys/one/typed.csv, surveys/two/typed.csv" in problem.message
    assert ann.fates()["fate"].tolist() == ["lost", "lost"]


def test_a_backup_restores_a_lost_download_to_a_station_that_has_since_been_renamed(tmp_path):
    study = study_of(lost().heard("Bear", day=9))
    study.fates()
    study.backup(tmp_path / "friday.zip")
    hear(study, "Bear/download", 19, 9)
    rename_station(study, "Bear", "Grizzly")
    (study.path / "study.sqlite").unlink()
    assert study.merge(tmp_path / "friday.zip").stored == ["stations/Grizzly/download.csv"]
    assert study.fates()["fate"].tolist() == ["spawner"]


def test_another_study_or_anything_else_is_refused(tmp_path):
    study, last_year = study_of(lost()), study_of(released(day=-10).heard("Mouth", day=-9))
    last_year.decide("F1", "Angler phoned", fate="harvested")
    for other, words in (
        (last_year.path, "another study"),
        (tmp_path, "holds no study.toml"),
        (tmp_path / "nothing", "holds no study.toml"),
        (study.path / "tags.csv", "cannot be read"),
    ):
        result = telemetry("merge", study.path, other)
        assert (result.status != 0, words in result.err) == (True, True)
    assert decided(study) == {}


def test_a_conflicted_database_is_named_and_can_be_merged(tmp_path, monkeypatch):
    study = study_of(lost())
    other = copy_of(study, tmp_path / "other")
    on_computer(monkeypatch, "camp")
    hear(other, "Bear/week", 9, 1)
    other.decide("F1", "On a redd", confirm=True)
    conflicted = shutil.copy(other.path / "study.sqlite", study.path / "study-CAMP.sqlite")
    assert "telemetry merge" in problems_of(study, "conflicted_copy")["message"][0]
    assert study.merge(conflicted).stored == ["stations/Bear/week.csv"]
    assert study.fates()[["fate", "rule_fate", "decided_by"]].to_numpy().tolist() == [
        ["spawner", "spawner", "reviewer"]
    ]


def test_a_backup_unzips_to_a_working_study_with_its_river_from_outside(tmp_path):
    study = study_of(lost(), lost(), folder=tmp_path / "study")
    (study.path / "river.csv").rename(tmp_path / "river.csv")
    edit(study.path / "study.toml", '"river.csv"', "'../river.csv'")
    hear(study, "Bear/week", 9, 2)
    study.decide("F1", "Angler phoned", fate="harvested")
    hear(study, "Bear/week", 19, 9)
    problems = study.problems()
    for _ in range(2):
        assert telemetry("backup", study.path, study.path / "friday.zip").status == 0
    assert study.problems().equals(problems)
    with zipfile.ZipFile(study.path / "friday.zip") as archive:
        assert "friday.zip" not in archive.namelist()
        archive.extractall(tmp_path / "far/away")
    restored = Study(tmp_path / "far/away")
    assert (restored.fates().to_csv(), restored.problems().equals(problems)) == (study.fates().to_csv(), True)

    (study.path / "study.sqlite").unlink()
    assert len(problems_of(study, "lost_records")) == 1
    assert study.merge(study.path / "friday.zip").problems == []
    assert (study.fates()["fate"].tolist(), len(problems_of(study, "lost_records"))) == (["harvested", "spawner"], 0)


@pytest.mark.parametrize("target", ["tags.csv", "stations", "study.sqlite"])
def test_a_backup_replaces_nothing_but_a_backup(target):
    study = study_of(lost())
    result = telemetry("backup", study.path, study.path / target)
    assert (result.status, study.fates()["fate"].tolist()) == (2, ["lost"])


def test_a_backup_taken_during_a_run_is_whole(tmp_path):
    study = study_of(spawner())
    run = subprocess.Popen([sys.executable, "-m", "telemetry", "fates", study.path], stdout=subprocess.DEVNULL)
    while not (study.path / "study.sqlite").exists() and run.poll() is None:
        time.sleep(0.01)
    study.backup(tmp_path / "backup.zip")
    assert run.wait() == 0
    shutil.unpack_archive(tmp_path / "backup.zip", tmp_path / "restored")
    result = Study(tmp_path / "restored").run(only_fates=True)
    assert (result.new_files, result.fates["fate"].tolist()) == (0, ["spawner"])
