"""Reading a study.toml that is already in the heap, and writing guesses into one.

Whatever it sets outranks a guess, and its other lines and comments are left as they are.
"""

import json
import re
import textwrap
import tomllib
from collections.abc import Iterable
from dataclasses import dataclass, field
from importlib import resources
from pathlib import PurePosixPath, PureWindowsPath
from typing import Any

from telemetry.errors import FormatError, StudyError
from telemetry.parsing.text import to_utf8
from telemetry.starting.plan import Guess, HeapFile, Plan
from telemetry.study.folder import read_file
from telemetry.study.settings import SETTINGS_FILE, RiverSettings, Settings
from telemetry.study.toml import read_toml

_HEADING = re.compile(r"\s*\[+\s*([^\[\]]+?)\s*\]+\s*(#.*)?")
_WIDTH = 118


@dataclass(frozen=True)
class OldSettings:
    """The settings that the heap came with.

    With no `file`, these are the defaults, and the text is that of a new study. `content` is what the file sets.
    """

    text: str
    settings: Settings
    file: HeapFile | None = None
    content: dict[str, Any] = field(default_factory=dict)


def old_settings(files: list[HeapFile], plan: Plan) -> tuple[OldSettings, list[HeapFile]]:
    """The settings to start from, and the heap's other files. Rulebooks are copied."""
    old = None
    for file in sorted((f for f in files if f.suffix == ".toml"), key=lambda f: (f.base != SETTINGS_FILE, len(f.name))):
        try:
            data = read_file(file.path)
            text = to_utf8(data).decode()
            if "rule" in (content := tomllib.loads(text)):
                _copy_rulebook(file, old, plan)
                continue
            settings = read_toml(data, file.name, Settings, StudyError)
        except (StudyError, FormatError, tomllib.TOMLDecodeError) as fault:
            plan.set_aside(file, f"it cannot be used as a study's settings: {str(fault).splitlines()[0].rstrip('.')}")
            continue
        if old and old.file:
            plan.set_aside(file, f"the settings were taken from {old.file.name}")
        else:
            old = OldSettings(text, settings, file, content)
    template = (resources.files("telemetry.schemas") / SETTINGS_FILE).read_text(encoding="utf-8")
    new = OldSettings(template, Settings(river=RiverSettings(file="river.csv")))
    return old or new, [file for file in files if file.suffix != ".toml"]


def base_name(path: str) -> str:
    return PureWindowsPath(path).name.casefold()


def within_study(path: str) -> str:
    """A path from study.toml with forward slashes, or "" if it leads out of the study."""
    parts = PureWindowsPath(path)
    return "" if parts.anchor or ".." in parts.parts else str(PurePosixPath(*parts.parts))


def _copy_rulebook(file: HeapFile, old: OldSettings | None, plan: Plan) -> None:
    if old and base_name(old.settings.rulebook) == file.base.casefold():
        to = plan.copy(file, within_study(old.settings.rulebook) or file.base, "the rulebook")
        if to != within_study(old.settings.rulebook):
            plan.to_confirm.append(f'The rulebook is now {to}. In {SETTINGS_FILE}, write rulebook = "{to}".')
    elif file.base.casefold() == SETTINGS_FILE:
        plan.set_aside(file, "a rulebook, under the name of a study's settings")
    else:
        to = plan.copy(file, file.base, "a rulebook")
        plan.to_confirm.append(f'{to} is a rulebook. To use it, write rulebook = "{to}" in {SETTINGS_FILE}.')


def toml_value(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {toml_value(each)}" for key, each in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str) else str(value)


def value_of(content: dict[str, Any], key: str) -> Any:
    """The value of `key` or `table.key` in a parsed study.toml, or None."""
    table, name = _parts(key)
    return (content.get(table, {}) if table else content).get(name)


def with_guess(text: str, guess: Guess) -> str:
    """The text with a guess under its comment, in place of the line that sets the key or shows how to."""
    table, key = _parts(guess.key)
    key = key if re.fullmatch(r"\w+", key, re.ASCII) else toml_value(key)
    lines = text.splitlines()
    start, end = _table_span(lines, table)
    if start > len(lines):
        lines += ["", f"[{table}]"]
    sets, shows = (re.compile(rf"\s*{mark}{re.escape(key)}\s*=") for mark in ("", r"#\s*"))
    found = [row for pattern in (sets, shows) for row in range(start, end) if pattern.match(lines[row])]
    new = _comment(f"{'NOT GUESSED' if guess.value is None else 'GUESS'}: {guess.because}")
    if guess.value is not None:
        new.append(f"{key} = {toml_value(guess.value)}")
    row = found[0] if found else start
    lines[row : row + bool(found and guess.value is not None)] = new
    return "\n".join(lines) + "\n"


def with_pastes(text: str, pastes: Iterable[tuple[str, str]]) -> str:
    """The text with lines to uncomment, each under its table's heading. A paste is a message and its TOML.

    Headings are written ready for use and once only, so that any of the lines can be uncommented by itself.
    """
    lines = text.splitlines()
    for message, paste in pastes:
        if paste.lstrip().startswith("[["):
            lines += ["", *_comment(f"TO CONFIRM: {message}"), *(f"# {line}" for line in paste.splitlines())]
            continue
        table, explained = "", False
        for line in filter(None, map(str.strip, paste.splitlines())):
            if heading := _HEADING.fullmatch(line):
                table = heading[1]
                continue
            start, end = _table_span(lines, table)
            if start > len(lines):
                lines += ["", f"[{table}]"]
            if (offer := f"# {line}") in lines[start:end]:
                continue
            while end > start and not lines[end - 1].strip():
                end -= 1
            lines[end:end] = [*([] if explained else _comment(f"TO CONFIRM: {message}")), offer]
            explained = True
    return "\n".join(lines) + "\n"


def is_toml(text: str) -> bool:
    try:
        tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        return False
    return True


def _parts(key: str) -> tuple[str, str]:
    """Split `table.key` into the table, or "", and the key. The key may be a file's name, with dots of its own."""
    table, dot, name = key.partition(".")
    return (table, name) if dot else ("", key)


def _comment(sentence: str) -> list[str]:
    printable = "".join(letter if letter.isprintable() else " " for letter in sentence)
    return [f"# {line}" for line in textwrap.wrap(printable, _WIDTH, subsequent_indent="  ", break_on_hyphens=False)]


def _table_span(lines: list[str], table: str) -> tuple[int, int]:
    """The start and end of the rows under a table's heading.

    For a table that is not there, both are the row that would follow a blank line and a new heading at the end.
    """
    headings = {row: match[1] for row, line in enumerate(lines) if (match := _HEADING.fullmatch(line))}
    start = next((row + 1 for row, name in headings.items() if name == table), len(lines) + 2) if table else 0
    return start, next((row for row in headings if row >= start), max(start, len(lines)))
