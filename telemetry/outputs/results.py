"""What a run leaves in out/."""

from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from pathlib import Path

import pandas as pd

from telemetry.errors import StoreError
from telemetry.fates.season import Season
from telemetry.meeting.at_large import at_large
from telemetry.meeting.doubt import review_queue
from telemetry.outputs.files import csv_text, write_text
from telemetry.problems import Problem

Writers = dict[str, Callable[[Path], None]]


def problem_table(problems: list[Problem]) -> pd.DataFrame:
    columns = ["severity", "kind", "file", "line", "fish", "message"]
    return pd.DataFrame(map(asdict, problems), columns=columns).astype({"line": "Int64"})


def csv_writer(table: pd.DataFrame) -> Callable[[Path], None]:
    return partial(write_text, text=csv_text(table))


def core_tables(season: Season, problems: list[Problem] | None = None) -> Writers:
    tables = {
        "fates.csv": season.fates,
        "history.csv": season.history,
        "fixes.csv": season.fixes,
        "passages.csv": season.passages,
        "inputs.csv": season.inputs,
        "problems.csv": problem_table(season.problems if problems is None else problems),
    }
    return {name: csv_writer(table) for name, table in tables.items()}


def meeting_tables(season: Season, queue: pd.DataFrame) -> Writers:
    tables = {"review_queue": queue, "at_large": at_large(season), "outages": season.outages}
    return {f"tables/{name}.csv": csv_writer(table) for name, table in tables.items()}


def everything_else(season: Season) -> Writers:
    """What needs nothing but the fates: the meeting's tables and the map of fates."""
    from telemetry.outputs.maps import fates_map

    fates = partial(write_text, text=fates_map(season))
    return meeting_tables(season, review_queue(season)) | {"maps/fates.html": fates}


def write_all(folder: Path, writers: Writers) -> list[Problem]:
    """Write what can be written: one file open in Excel does not hold back the others."""
    problems = []
    for name, write in writers.items():
        try:
            write(folder / name)
        except StoreError as fault:
            problems.append(Problem("error", "unwritten_output", str(fault)))
    return problems
