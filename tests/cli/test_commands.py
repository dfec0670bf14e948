import re
import subprocess
import sys
from pathlib import Path

import geopandas
import pandas as pd
import pytest
from stories import coordinates, date_of, released, rows_of, study_of, telemetry, write, write_study

from telemetry import Study
from telemetry.study.settings import load_settings

COLUMNS = {
    "inputs": "file tab read_as rows used set_aside reasons columns_not_read",
    "fates": "fish fate reach stream rkm latitude longitude fate_time last_heard rule reason decided_by flags",
    "history": "fish kind source start end stream rkm reach records mortality accepted reason",
    "fixes": "fish survey time latitude longitude stream rkm reach offset_m signal records mortality",
    "passages": "fish station first last passed direction",
    "problems": "severity kind file line fish message",
}


def spawner():
    return released().passes("Sonar", day=2).found("Bear Creek", day=9)


def test_fates_writes_the_six_files_with_their_columns_and_local_times():
    folder = write_study(spawner())
    result = telemetry("fates", folder)
    assert result.status == 0
    assert {path.name for path in (folder / "out").iterdir()} == {f"{name}.csv" for name in COLUMNS}
    for name, columns in COLUMNS.items():
        assert list(pd.read_csv(folder / f"out/{name}.csv"))[: len(columns.split())] == columns.split()
    assert rows_of(folder / "out/fates.csv")[0]["last_heard"] == "2020-07-10T12:00:00-08:00"
    assert rows_of(folder / "out/history.csv")[1]["accepted"] == "yes"
    assert "Importing" in result.err
    assert "spawner" in result.out


def test_as_of_a_past_day():
    folder = write_study(spawner())
    assert "provisional" in telemetry("fates", folder, "--as-of", date_of(4)).out
    assert rows_of(folder / "out/fates.csv")[0]["fate"] == "migrating"


def test_the_demo_runs_and_can_be_run_again(demo):
    assert len(rows_of(demo / "out/fates.csv")) == 211
    assert "Imported 0 new files" in telemetry("fates", demo).out


def test_the_demo_replaces_nothing(tmp_path):
    write(tmp_path / "tags.csv", "mine")
    assert telemetry("demo", tmp_path).status == 2
    assert (tmp_path / "tags.csv").read_text(encoding="utf-8") == "mine"


def test_init_gives_a_study_that_runs_once_it_has_a_river(tmp_path):
    write(tmp_path / "tags.csv", "fish,frequency,code,released,rkm\n007,150.4,1,2020-07-01,3\n")
    assert telemetry("init", tmp_path).status == 0
    assert "river.csv has no waypoints" in telemetry("run", tmp_path).err
    write(tmp_path / "river.csv", "stream,joins,rkm\nMain,,0\nMain,,50\n")
    assert telemetry("run", tmp_path).status == 0
    assert [(row["fish"], row["fate"]) for row in rows_of(tmp_path / "out/fates.csv")] == [("007", "never_detected")]


def test_every_setting_that_init_offers_can_be_switched_on(tmp_path):
    telemetry("init", tmp_path)
    offered = (tmp_path / "study.toml").read_text(encoding="utf-8")
    write(tmp_path / "study.toml", re.sub(r"^# (?=\w+ = )", "", offered, flags=re.MULTILINE))
    settings = load_settings(tmp_path)
    assert (settings.name, settings.sonar.species) == ("Chinook 2024", "Chinook")


def test_the_further_sheets_that_init_offers_replace_nothing_and_are_harmless_while_blank():
    folder = write_study(spawner())
    write(folder / "marks.tsv", "external_tag\tdate\n")
    offers = [line.split() for line in telemetry("init", folder).out.splitlines() if "--copy-to" in line]
    said = [telemetry(*words[1 : words.index("--copy-to") + 1], folder).out for words in offers]
    assert said[0].startswith("Wrote counts.csv, recaptures.csv, lengths.csv in")
    assert (folder / "sonar_samples.csv").read_text(encoding="utf-8").startswith("time,bank,")
    assert [problem for problem in Study(folder).check() if problem.severity == "error"] == []


def test_sheets_says_what_a_sheet_needs(tmp_path):
    assert "Needed: stream; rkm." in telemetry("sheets", "River.csv").out
    assert "Needed: station; a position (stream and rkm" in telemetry("sheets", "stations").out
    assert "sonar_samples" in telemetry("sheets").out
    mistyped = telemetry("sheets", "tag")
    assert (mistyped.status, 'Did you mean "tags"?' in mistyped.err) == (2, True)
    assert "has no study.toml" in telemetry("sheets", "counts", "--copy-to", tmp_path).err
    assert list(tmp_path.iterdir()) == []


def test_every_sheet_can_be_explained():
    for path in (Path(__file__).parents[2] / "schemas" / "sheets").glob("[a-z]*.toml"):
        assert "Needed: " in telemetry("sheets", path.stem).out


def test_the_summary_does_not_pass_over_an_error():
    folder = write_study(spawner())
    assert "Mend the" not in telemetry("fates", folder).out
    write(folder / "stations/Nowhere/july.csv", "time,frequency,code\n2020-07-02 10:00,150.4,1\n")
    assert "Mend the 1 error above" in telemetry("fates", folder).out


def test_help_cuts_no_summary_short():
    assert [line for line in telemetry("--help").out.splitlines() if line.endswith("...")][1:] == []


def test_a_study_with_no_fish_yet_runs():
    assert telemetry("run", write_study(tags="fish,frequency,code,released,rkm\n")).status == 0


def test_show_says_why_each_rule_did_or_did_not_fire():
    shown = telemetry("show", write_study(spawner()), "f1").out
    assert "Fish F1: spawner, Bear Creek" in shown
    assert "reached a spawning reach -> spawner: fired" in shown
    assert "surveys_motionless = 1, village_surveys = 3" in shown


def test_locate_keeps_the_points_and_adds_their_places(tmp_path):
    latitude, longitude = coordinates("Bear Creek", 90)
    points = write(tmp_path / "points.csv", f"Name,Lat,Long\n007,{latitude + 0.001},{longitude}\nlost,abc,\n")
    result = telemetry("locate", write_study(released()), points)
    found, lost = rows_of(result.out)
    assert (found["Name"], found["stream"], found["rkm"], found["reach"], found["offset_m"]) == (
        *("007", "Bear Creek", "90", "Bear Creek", "111"),
    )
    assert (lost["rkm"], result.status) == ("", 1)
    assert "points.csv line 3" in result.err


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("max_ofset_m = 3", 'line 7: river.max_ofset_m is not a known key. Did you mean "max_offset_m"?'),
        ("zzz = 3", "river.zzz is not a known key. The keys here are file, mouth,"),
        ("date_order = 'day_first'", "Move it above the first [heading]"),
        ("[tags]\nreference = ['beacon']", "beacon is not a tag"),
        ("[rules]\ntaging_km = 3", 'Did you mean "tagging_km"?'),
        ("[rules]\ntagging_km = 'far'", "should be a number"),
        ("[screening\n", "is not valid TOML"),
    ],
)
def test_a_mistake_in_the_settings_says_where_and_what_to_do(settings, message):
    result = telemetry("run", write_study(released(), settings=settings))
    assert result.status == 1
    assert message in result.err


def test_wrong_usage_is_status_2(tmp_path):
    folder = write_study(released())
    assert telemetry("show", folder, "F2").status == 2
    assert telemetry("fates", folder, "--as-of", "soon").status == 2
    assert telemetry("fates").status == 2
    assert "is not a study" in telemetry("fates", tmp_path).err


def test_help_does_not_wait_for_pandas():
    started = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "telemetry", "--help"], capture_output=True, text=True
    )
    assert "locate" in started.stdout
    assert "pandas" not in started.stderr


def test_the_library_returns_frames_and_sees_a_corrected_sheet():
    study = study_of(spawner())
    for frame in (study.fates(), study.fixes(), study.stations(), study.river()):
        assert frame.crs == 4326
        assert frame.geometry.notna().all()
    assert study.locate(study.fixes().to_crs(3338))["reach"].tolist() == ["Bear Creek"]
    assert isinstance(study.fates(), geopandas.GeoDataFrame)
    write(study.path / "returns.csv", f"date,kind,fish\n{date_of(12)},sport,F1\n")
    assert study.fates()["fate"].tolist() == Study(study.path).fates()["fate"].tolist() == ["harvested"]


def test_one_cell_in_another_encoding_spoils_no_other():
    folder = write_study(released(fish="Zoë"), released(fish="Noel"))
    (folder / "tags.csv").write_bytes((folder / "tags.csv").read_bytes().replace(b"Noel", "Noël".encode("cp1252")))
    assert Study(folder).fates()["fish"].tolist() == ["Zoë", "Noël"]


def test_the_library_sees_a_corrected_river_file_outside_the_study(tmp_path):
    folder = write_study(released(), folder=tmp_path / "study")
    river = (folder / "river.csv").rename(tmp_path / "river.csv")
    settings = (folder / "study.toml").read_text(encoding="utf-8")
    write(folder / "study.toml", settings.replace('"river.csv"', '"../river.csv"'))
    study = Study(folder)
    assert "Cub Creek" not in set(study.river()["stream"])
    write(river, river.read_text(encoding="utf-8") + "Cub Creek,Main River,10,60.09,-150\nCub Creek,,15,60.09,-149.9\n")
    assert "Cub Creek" in set(study.river()["stream"])
