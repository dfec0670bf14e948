"""An edit that keeps a file's size and dates is noticed, as it must be on Windows."""

import os
from pathlib import Path

import pytest
from stories import ATS_HEADER, ats_row, edit, released, when, write, write_study

from telemetry import Study
from telemetry.api import inputs
from telemetry.store.database import open_database
from telemetry.study.settings import load_settings


@pytest.fixture(autouse=True)
def dates_never_change(monkeypatch):
    def undated(stat):
        return lambda *given, **options: os.stat_result(
            tuple(stat(*given, **options)), {"st_mtime": 0.0, "st_mtime_ns": 0, "st_ctime_ns": 0}
        )

    monkeypatch.setattr(Path, "stat", undated(Path.stat))
    monkeypatch.setattr(os, "fstat", undated(os.fstat))


def state_of(folder):
    with open_database(folder / "study.sqlite") as connection:
        return inputs.inputs_state(folder, load_settings(folder), connection)


def test_an_open_study_sees_an_edit_in_the_middle_of_a_download_and_in_a_sheet():
    rows = [ats_row(when(2 + minute / 1440), 1) for minute in range(5000)]
    folder = write_study(released(), released(), **{"stations/Bridge/a": "\n".join([ATS_HEADER, *rows, ""])})
    study = Study(folder)
    assert set(study.history().query("kind == 'visit'")["fish"]) == {"F1"}
    edit(folder / "stations/Bridge/a.csv", rows[2500], ats_row(when(2 + 2500 / 1440), 2))
    assert set(study.history().query("kind == 'visit'")["fish"]) == {"F1", "F2"}
    edit(folder / "tags.csv", "F2", "F3")
    assert study.fates()["fish"].tolist() == ["F1", "F3"]


def test_side_files_of_a_river_elsewhere_and_files_that_the_settings_name_count(tmp_path):
    folder = write_study(released(), folder=tmp_path / "study", settings='[sheets]\n"crew" = "detections"\n')
    edit(folder / "study.toml", "river.csv", "../gis/river.shp")
    for path in [write(tmp_path / name, "a") for name in ("gis/river.shp", "gis/river.dbf", "study/crew/day.dat")]:
        before = state_of(folder)
        write(path, "b")
        assert state_of(folder) != before
    before = state_of(folder)
    write(folder / "decisions/laptop.txt", "ours")
    assert state_of(folder) == before


def test_in_a_large_study_sheets_are_hashed_at_once_and_downloads_soon(monkeypatch):
    folder = write_study(released().heard("Bridge", 3))
    monkeypatch.setattr(inputs, "_ALWAYS_HASHED_BYTES", 0)
    monkeypatch.setattr(inputs, "_REHASH_S", 1e12)
    first = state_of(folder)
    edit(folder / "tags.csv", "F1", "F2")
    assert (second := state_of(folder)) != first
    edit(folder / "stations/Bridge/download.csv", "Bridge", "BRIDGE")
    monkeypatch.setattr(inputs, "_REHASH_S", 1)
    assert state_of(folder) != second
