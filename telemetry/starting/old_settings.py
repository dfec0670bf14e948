"""A study.toml that is already in the heap. Whatever it sets outranks a guess."""

import tomllib
from dataclasses import dataclass, field
from importlib import resources
from pathlib import PurePosixPath, PureWindowsPath
from typing import Any

from telemetry.errors import FormatError, StudyError
from telemetry.parsing.text import to_utf8
from telemetry.starting.plan import HeapFile, Plan
from telemetry.study.folder import read_file
from telemetry.study.settings import SETTINGS_FILE, RiverSettings, Settings
from telemetry.study.toml import read_toml


@dataclass(frozen=True)
class OldSettings:
    """With no `file`, these are the defaults, and the text is that of a new study. `content` is what the file sets."""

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
