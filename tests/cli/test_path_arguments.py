"""Paths are expanded, and nothing else is."""

import os
import sqlite3
import sys
import typing
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import pytest
from stories import released, telemetry, write, write_study

from telemetry.cli import app, main
from telemetry.cli.console import expanded_download, expanded_path
from telemetry.errors import UsageError


@pytest.fixture
def home(tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE", "CAMP"):
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def windows(monkeypatch):
    monkeypatch.setattr("telemetry.cli.console._on_windows", lambda: True)
    monkeypatch.setattr("typer.core.os", SimpleNamespace(**vars(os) | {"name": "nt"}))


def test_every_path_of_every_command_is_expanded():
    found = []
    for command in (command for group in app.registered_groups for command in group.typer_instance.registered_commands):
        for name, hint in typing.get_type_hints(command.callback, include_extras=True).items():
            if typing.get_origin(hint) is typing.Annotated and hint.__origin__ in (Path, Path | None):
                assert hint.__metadata__[0].parser is expanded_path, (command.callback.__name__, name)
                found.append(name)
            assert hint not in (Path, Path | None), (command.callback.__name__, name)
    assert {"study", "folder", "heap", "copy_to", "workbook", "points", "file"} <= set(found)


def test_on_windows_paths_are_expanded_and_a_reason_is_kept_as_typed(home, windows, monkeypatch):
    folder, why = write_study(released(fish="*"), folder=home / "study", stations=None), "~/3 km up, says %CAMP%"
    monkeypatch.setattr(sys, "argv", ["telemetry", "decide", "%CAMP%/st*", "*", "--confirm", "--why", why, "--by", "~"])
    with pytest.raises(SystemExit, match="0"):
        main()
    with closing(sqlite3.connect(folder / "study.sqlite")) as database:
        assert database.execute("SELECT fish, why, reviewer FROM decisions").fetchall() == [("*", why, "~")]


def test_a_download_is_named_from_home_or_left_as_a_pattern(home, windows):
    download = write(home / "stations/Sonar/july.csv", "")
    assert Path(expanded_download("~/stations/*/j*")) == download
    assert expanded_download("ju*.csv") == "ju*.csv"


@pytest.mark.parametrize("typed", ["~old", "./~", "a/~", "100% of 50%", "%UNSET_NAME%", "c$/$CAMP", "run [2]"])
def test_what_only_looks_like_a_pattern_is_left_alone(home, windows, typed):
    write(home / "run 2", "")
    assert expanded_path(typed) == Path(typed)


def test_a_wildcard_must_fit_one_path(home, windows):
    first, _ = (write(home / "O'Brien [x]" / name, "") for name in ("week 1.xlsx", "week 2.xlsx"))
    assert expanded_path("%CAMP%/O'Brien [x]/*1.xlsx") == first
    with pytest.raises(UsageError, match=r"could be any of .*week 1\.xlsx, .*week 2\.xlsx"):
        expanded_path("*/week ?.xlsx")
    result = telemetry("run", "kenai*")
    assert (result.status, 'Nothing fits "kenai*"' in result.err) == (2, True)


def test_elsewhere_only_the_home_folder_is_expanded(home, monkeypatch):
    monkeypatch.setattr("telemetry.cli.console._on_windows", lambda: False)
    assert expanded_path("~/%CAMP%/a*") == home / "%CAMP%" / "a*"


def test_a_fault_of_the_system_is_one_line(home):
    result = telemetry("demo", "~/" + "n" * 300)
    assert (result.status, "nnn: the system says" in result.err.splitlines()[-1]) == (1, True)
