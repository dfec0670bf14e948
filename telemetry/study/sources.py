"""Whose a file is, from its folder, and how the files sheet corrects it."""

import math
import re
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import PurePosixPath
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from telemetry.arrays import Floats
from telemetry.errors import suggestion
from telemetry.parsing.names import listed_name
from telemetry.parsing.times import zone_named
from telemetry.problems import Problem
from telemetry.study.settings import Settings
from telemetry.study.sheets import Sheet

_ARCHIVES = (".zip", ".gz")


@dataclass(frozen=True)
class Clock:
    """How a receiver's stamps become true times. `shift_before` is in seconds on the receiver's clock."""

    zone: str
    shift_s: int = 0
    shift_before: float = math.inf

    def shifts(self, stamps: ArrayLike) -> Floats:
        """The seconds to add to each stamp."""
        return np.where(np.asarray(stamps) < self.shift_before, self.shift_s, 0.0)


@dataclass(frozen=True)
class Source:
    """The station or survey of a file. A survey with no name is one survey a day."""

    kind: Literal["station", "survey"]
    name: str
    clock: Clock
    corrects_clock: bool = False
    skip: bool = False
    typed: bool | None = None  # whether a person typed it, if the files sheet says


class Sources:
    def __init__(self, settings: Settings, sheets: dict[str, Sheet]) -> None:
        self._zone = settings.timezone
        self._file = sheets["files"].file
        self._stations = sheets["stations"].rows["station"].unique().tolist()
        self._surveys = sheets["surveys"].rows["survey"].unique().tolist()
        self._corrections = list(sheets["files"].rows.itertuples())

    def of(self, name: str) -> Source:
        source = self._by_folder(name)
        # A row for one file outranks a row for its folder or for a pattern.
        rows = [row for row in self._corrections if matches_file(row.file, name)]
        for row in sorted(rows, key=lambda row: _is_exact(row.file, name)):
            source = self._corrected(source, row)
        return source

    def problems(self, names: list[str]) -> list[Problem]:
        """Corrections that cannot do what was meant."""
        problems = []
        for row in self._corrections:
            if not any(matches_file(row.file, name) for name in names):
                message = f'no file is called "{row.file}", so this row corrects nothing.'
                message += suggestion(row.file, names)
                problems.append(Problem("warning", "unknown_file", message, self._file, row.line))
            if fault := _zone_fault(row.timezone):
                message = f"{fault} Until then the file is not used."
                problems.append(Problem("error", "bad_value", message, self._file, row.line))
        return problems

    def _by_folder(self, name: str) -> Source:
        top, *parts = PurePosixPath(name).parts
        folders = [part for part in parts[:-1] if not part.casefold().endswith(_ARCHIVES)]
        archive = PurePosixPath(parts[0]).stem if len(parts) > 1 else ""
        if top.casefold() == "stations":
            station = listed_name(folders[0] if folders else archive, self._stations)
            return Source("station", station, Clock(self._zone))
        survey = listed_name(folders[0] if folders else archive, self._surveys)
        return Source("survey", survey if folders or survey in self._surveys else "", Clock(self._zone))

    def _corrected(self, source: Source, row: Any) -> Source:
        clock = source.clock
        if row.station:
            source = replace(source, kind="station", name=listed_name(row.station, self._stations))
        if pd.notna(row.shift):
            before = math.inf if pd.isna(row.shift_before) else row.shift_before.timestamp()
            clock = replace(clock, shift_s=round(row.shift.total_seconds()), shift_before=before)
        if _zone_fault(row.timezone):
            return replace(source, skip=True)
        skip = source.skip if pd.isna(row.skip) else bool(row.skip)
        clock = replace(clock, zone=row.timezone or clock.zone)
        source = source if pd.isna(row.typed) else replace(source, typed=bool(row.typed))
        return replace(source, clock=clock, corrects_clock=clock != Clock(self._zone), skip=skip)


def matches_file(pattern: str, name: str) -> bool:
    """Whether a path, the end of a path, a folder or a pattern with * names this file."""
    return _fits(pattern, name, "{}", "{}/*", "*/{}")


def is_named_by(pattern: str, name: str) -> bool:
    """The same, from the top of the study only, so that a copy in another folder is not meant too."""
    return _fits(pattern, name, "{}", "{}/*")


def _fits(pattern: str, name: str, *forms: str) -> bool:
    wanted = _plain(pattern).replace("[", "[[]")
    return any(fnmatchcase(spelling, form.format(wanted)) for spelling in _spellings(name) for form in forms)


def _is_exact(pattern: str, name: str) -> bool:
    return any(f"/{spelling}".endswith(f"/{_plain(pattern)}") for spelling in _spellings(name))


def _plain(path: str) -> str:
    return path.replace("\\", "/").casefold().strip().removeprefix("./").strip("/")


def _spellings(name: str) -> set[str]:
    """A file in an archive also answers to the name that it would have if unzipped, and a tab to its workbook's."""
    *folders, file = name.casefold().split("/")
    names = {name.casefold(), "/".join([*(part for part in folders if not part.endswith(_ARCHIVES)), file])}
    return names | {file_and_tab(spelling)[0] for spelling in names}


def file_and_tab(label: str) -> tuple[str, str]:
    """The parts of "book.xlsx [Returns]". The tab is "" for any other name."""
    found = re.fullmatch(r"(.*\.\w+) \[(.*)\]", label)
    return (found[1], found[2]) if found else (label, "")


def _zone_fault(zone: str) -> str:
    try:
        zone_named(zone or "UTC")
    except ValueError as fault:
        return str(fault)
    return ""
