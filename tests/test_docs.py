"""The manual's examples are run as a reader would run them, and its links are followed.

A block is saved as a file if the line before it ends with that file's name and a colon. A `text` block straight after
an `sh` block holds lines that the commands must print. A `csv` block may name its sheet after the word `csv`.
"""

import json
import re
import shlex
import shutil
import sqlite3
import tomllib
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import pytest
from stories import rows_of, telemetry, write
from typer.main import get_command

from telemetry import Study
from telemetry.cli import app
from telemetry.fates.rulebook import read_rulebook
from telemetry.study.settings import load_settings
from telemetry.study.sheets import read_sheet

ROOT = Path(__file__).resolve().parents[1]
PAGES = {
    path.relative_to(ROOT).as_posix(): path.read_text(encoding="utf-8")
    for path in [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))]
}
MANUAL = "\n".join(PAGES.values())
TUTORIAL = "docs/tutorial.md"
COMMANDS = get_command(app).commands
FENCE = re.compile(r"(?:`(\S+\.(?:csv|toml))`:\n\n)?^```(\w*) ?(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)


class Block(NamedTuple):
    file: str
    language: str
    sheet: str
    text: str


def blocks(page):
    return [Block(*parts) for parts in FENCE.findall(PAGES[page])]


def pages_with(*languages):
    return [page for page in PAGES if any(block.language in languages for block in blocks(page))]


def prose(page):
    return FENCE.sub("", PAGES[page])


def run_commands(script, expected):
    printed = ""
    for line in script.splitlines():
        # CI runs the lines that install, and the demo fixture has run `telemetry demo`.
        if line.startswith(("python3 ", "telemetry demo ")):
            continue
        program, *arguments = shlex.split(line, comments=True)
        assert program == "telemetry", line
        result = telemetry(*arguments)
        assert result.status == (1 if "error:" in expected else 0), f"{line}\n{result.out}{result.err}"
        printed += result.out + result.err
    assert [line for line in expected.splitlines() if line not in printed] == [], printed


def follow(page):
    """Do what the page says, from top to bottom, in the current folder."""
    names, steps = {}, blocks(page)
    for block, following in zip(steps, [*steps[1:], None], strict=True):
        if block.file:
            write(Path(block.file), block.text)
        elif block.language == "sh":
            run_commands(block.text, following.text if following and following.language == "text" else "")
        elif block.language == "python":
            exec(compile(block.text, page, "exec"), names)
        elif block.language == "sql":
            with closing(sqlite3.connect("demo/study.sqlite")) as database:
                assert database.execute(block.text).fetchall(), block.text


@pytest.fixture(scope="module")
def readers_folder(demo, tmp_path_factory):
    """The demo, and a made-up line in place of the reader's own GIS river."""
    folder = tmp_path_factory.mktemp("reader")
    shutil.copytree(demo, folder / "demo")
    line = {"type": "LineString", "coordinates": [[-150.98575, 60.474403], [-149.8, 60.5]]}
    river = {"type": "Feature", "properties": {"GNIS_Name": "Kenai River"}, "geometry": line}
    write(folder / "kenai.geojson", json.dumps({"type": "FeatureCollection", "features": [river]}))
    return folder


@pytest.mark.parametrize("page", [page for page in pages_with("sh", "python", "sql") if page != TUTORIAL])
def test_the_examples_run_on_the_demo(page, readers_folder, monkeypatch):
    monkeypatch.chdir(readers_folder)
    # The review page starts and stops at once; its own tests use it in a browser.
    monkeypatch.setattr("socketserver.BaseServer.serve_forever", lambda *_, **__: None)
    monkeypatch.setattr("webbrowser.open", lambda _: None)
    monkeypatch.setattr("telemetry.cli.meeting._stop_as_for_ctrl_c", lambda: None)
    follow(page)


def test_the_tutorial_leads_from_nothing_to_fates(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    follow(TUTORIAL)
    assert [(row["fate"], row["reach"]) for row in rows_of(tmp_path / "first/out/fates.csv")] == [
        ("spawner", "Bear Creek"),
        ("spawner", "Upper river"),
        ("harvested", "Lower river"),
        ("tagging_mortality", "Lower river"),
    ]


@pytest.mark.parametrize("page", pages_with("toml"))
def test_toml_examples_load_as_settings_or_rulebooks(page, tmp_path):
    for text in (block.text for block in blocks(page) if block.language == "toml"):
        keys = tomllib.loads(text)
        if "rule" in keys:
            assert len(read_rulebook(text, page).rules) == len(keys["rule"])
        else:
            write(tmp_path / "study.toml", text if "river" in keys else f'{text}\n[river]\nfile = "river.csv"\n')
            assert set(keys) <= load_settings(tmp_path).model_fields_set


@pytest.mark.parametrize("page", pages_with("csv"))
def test_csv_examples_are_read_without_a_problem(page):
    for block in blocks(page):
        if block.language == "csv" and not block.file:
            sheet = read_sheet(block.sheet or "waypoints", block.text.encode(), page, None)
            assert (len(sheet.rows), sheet.problems) == (block.text.count("\n") - 1, [])


def test_no_example_is_in_a_language_that_goes_unchecked():
    assert {block.language for page in PAGES for block in blocks(page)} <= {
        "sh",
        "python",
        "sql",
        "toml",
        "csv",
        "text",
    }


def test_no_command_escapes_being_run_by_being_indented():
    assert re.findall(r"^ {4}telemetry .*", MANUAL, re.MULTILINE) == []


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES)
def test_links_and_anchors_resolve(page):
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", prose(page)):
        file, _, anchor = link.partition("#")
        target = ((ROOT / page).parent / file).resolve() if file else ROOT / page
        assert target.is_file(), link
        assert not anchor or anchor in anchors(target.relative_to(ROOT).as_posix()), link


def test_the_readme_lists_every_page():
    assert [page for page in PAGES if page != "README.md" and f"]({page})" not in PAGES["README.md"]] == []


def test_source_files_that_the_manual_names_exist():
    paths = re.findall(r"(?<![\w/.])(?:telemetry|schemas|tests|benchmarks)/[\w/.]*[\w/]", MANUAL)
    assert [path for path in paths if not (ROOT / path).exists()] == []


def options_of(command):
    return {flag for parameter in COMMANDS[command].params for flag in parameter.opts if flag.startswith("--")}


def test_commands_named_in_passing_exist_with_those_options():
    for command, rest in re.findall(r"`telemetry\s([a-z][\w-]*)([^`]*)`", MANUAL):
        assert set(re.findall(r"--[\w-]+", rest)) <= options_of(command) | {"--help"}, command + rest


def test_every_command_and_option_is_in_the_manual():
    assert [name for name in COMMANDS if not re.search(rf"telemetry {name}(?![\w-])", MANUAL)] == []
    assert [flag for name in COMMANDS for flag in options_of(name) if flag not in MANUAL] == []


def test_every_method_of_study_is_in_the_manual():
    methods = [name for name in dir(Study) if not name.startswith("_")]
    assert [name for name in methods if not re.search(rf"`{name}[`(]", MANUAL)] == [], "Name these in the manual."
