"""The entries of a study's log, and their text files in decisions/.

An entry is a heading and a JSON object:

    decision 3f2a9c1e77b04d21
    {
      "fish": "F2",
      ...
    }

The key in the heading is a digest of the rest. So an entry has the same key on every computer, and one that was edited
or cut short can be detected. Each computer adds only to its own file, so a sync client has nothing to choose between.
"""

import hashlib
import json
import os
import platform
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from telemetry.errors import FormatError
from telemetry.parsing.text import to_utf8
from telemetry.study.folder import DECISIONS_FOLDER

DECISION, ANCHORS, SNAPSHOT, WITHDRAWAL, IMPORT = KINDS = ("decision", "anchors", "snapshot", "withdrawal", "import")

_KEY_LENGTH = 16
_HEADING = re.compile(rf"\n([a-z]+) ([0-9a-f]{{{_KEY_LENGTH}}})[ \t]*$", re.MULTILINE)
_FISH = re.compile(r'^\s*"fish": "(.*)"', re.MULTILINE)
_STRAY_FIELD = re.compile(r'\n[ \t]*"\w+":|\x00')
_PREFACE = (
    "# This study's decisions, snapshots, withdrawals and imports, as one computer logged them.\n"
    "# Read it freely, but do not edit it: an entry that was changed is not used. To change a decision, undo it.\n"
)


@dataclass(frozen=True)
class LogEntry:
    """One thing that was logged. `body` is the JSON text of its `fields`."""

    kind: str
    body: str

    @classmethod
    def of(cls, kind: str, fields: Mapping[str, Any]) -> Self:
        """Make an entry from its fields. Blank ones are left out, and each item of a list has its own line."""
        lines = []
        for name, value in fields.items():
            if isinstance(value, list) and value:
                lines.append(f'  "{name}": [\n' + ",\n".join(f"    {_json(item)}" for item in value) + "\n  ]")
            elif value not in (None, "", []):
                lines.append(f'  "{name}": {_json(value)}')
        return cls(kind, "{\n" + ",\n".join(lines) + "\n}")

    @cached_property
    def key(self) -> str:
        return hashlib.sha256(f"{self.kind}\n{self.body}".encode()).hexdigest()[:_KEY_LENGTH]

    @cached_property
    def fields(self) -> dict[str, Any]:
        return dict(json.loads(self.body))


@dataclass(frozen=True)
class Damage:
    """A file, or text at one of its lines, that gives no entry. `key` and `fish` are those that it seems to have."""

    file: str
    line: int | None
    fault: str
    key: str = ""
    fish: str = ""


@dataclass
class TextCopy:
    """What the files of decisions/ hold. This computer's entries come first, in the order in which it got them."""

    entries: dict[str, LogEntry] = field(default_factory=dict)
    damage: list[Damage] = field(default_factory=list)


def read_text_copy(folder: Path) -> TextCopy:
    """Read every file of the log in a study folder."""
    copy = TextCopy()
    for path in text_files(folder):
        name = path.relative_to(folder).as_posix()
        try:
            _read(_text_of(path.read_bytes()), name, copy)
        except OSError as fault:
            copy.damage.append(Damage(name, None, f"cannot be opened ({fault.strerror})"))
    return copy


def append_to_text(folder: Path, entries: Iterable[LogEntry]) -> None:
    """Add entries to this computer's file, and flush them to the disk. Raises OSError."""
    text = "".join(f"\n{entry.kind} {entry.key}\n{entry.body}\n" for entry in entries)
    path = _own_file(folder)
    path.parent.mkdir(exist_ok=True)
    if path.exists() and _is_utf16(path):
        # What is added to a file that was saved again as UTF-16 could not be read.
        path.replace(path.with_stem(f"{path.stem}-{hashlib.sha256(path.read_bytes()).hexdigest()[:6]}"))
    with path.open("ab") as file:
        file.write((text if file.tell() else _PREFACE + text).encode())
        file.flush()
        os.fsync(file.fileno())


def computer_name() -> str:
    """This computer's name, in characters that are safe in the name of a file."""
    return re.sub(r"[^A-Za-z0-9-]+", "-", platform.node().partition(".")[0]).strip("-") or "computer"


def text_files(folder: Path) -> list[Path]:
    """The log's files in a study folder, this computer's first.

    Conflicted copies are among them, since an entry that is read twice counts once.
    """
    paths = (folder / DECISIONS_FOLDER).rglob("*")
    paths_of_text = [p for p in paths if p.suffix.casefold() == ".txt" and p.is_file() and p.name[0] not in ".~"]
    return sorted(paths_of_text, key=lambda path: (path != _own_file(folder), path.name))


def _own_file(folder: Path) -> Path:
    return folder / DECISIONS_FOLDER / f"{computer_name()}.txt"


def _json(value: Any) -> str:
    # A command line can hold bytes that are no character.
    return json.dumps(value, ensure_ascii=False).encode(errors="replace").decode()


def _text_of(data: bytes) -> str:
    """Decode a file of the log, whose line ends and encoding Notepad or git may have changed."""
    try:
        return data.decode("utf-8-sig").replace("\r\n", "\n")
    except UnicodeDecodeError:
        try:
            return to_utf8(data).decode()
        except FormatError:
            return data.decode(errors="replace")


def _read(text: str, file: str, copy: TextCopy) -> None:
    """Add a file's entries to `copy`, and its damage."""
    text = f"\n{text}"
    headings = list(_HEADING.finditer(text))
    starts = [heading.start() for heading in headings] + [len(text)]

    def damaged(start: int, end: int, key: str = "") -> None:
        fish = _FISH.search(text, start, end)
        line = text.count("\n", 0, start + 1)
        copy.damage.append(Damage(file, line, "has been edited or cut short", key, fish[1] if fish else ""))

    def check_gap(start: int, end: int) -> None:
        # People may write notes between entries. A field there belongs to an entry that has lost its heading.
        if found := _STRAY_FIELD.search(text, start, end):
            damaged(found.start(), end)

    check_gap(0, starts[0])
    for heading, end in zip(headings, starts[1:], strict=True):
        body, closed, _ = text[heading.end() : end].partition("\n}")
        entry = LogEntry(heading[1], (body + closed).strip())
        if entry.key == heading[2]:
            copy.entries.setdefault(entry.key, entry)
        else:
            damaged(heading.start(), end, heading[2])
        check_gap(heading.end() + len(body), end)


def _is_utf16(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) in (b"\xff\xfe", b"\xfe\xff")
