"""Writing guesses into the text of a study.toml, and leaving its other lines and comments as they are."""

import json
import re
import textwrap
import tomllib
from collections.abc import Iterable
from typing import Any

from telemetry.starting.plan import Guess

_HEADING = re.compile(r"\s*\[+\s*([^\[\]]+?)\s*\]+\s*(#.*)?")
_WIDTH = 118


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
    """A table and a key in it, which may be a file's name, with dots of its own."""
    table, dot, name = key.partition(".")
    return (table, name) if dot else ("", key)


def _comment(sentence: str) -> list[str]:
    printable = "".join(letter if letter.isprintable() else " " for letter in sentence)
    return [f"# {line}" for line in textwrap.wrap(printable, _WIDTH, subsequent_indent="  ", break_on_hyphens=False)]


def _table_span(lines: list[str], table: str) -> tuple[int, int]:
    """The rows under a table's heading. For a table that is not there, those that follow a blank line and a new one."""
    headings = {row: match[1] for row, line in enumerate(lines) if (match := _HEADING.fullmatch(line))}
    start = next((row + 1 for row, name in headings.items() if name == table), len(lines) + 2) if table else 0
    return start, next((row for row in headings if row >= start), max(start, len(lines)))
