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


def five_tables(season: Season) -> Writers:
    tables = {
        "fates.csv": season.fates,
        "history.csv": season.history,
        "fixes.csv": season.fixes,
        "passages.csv": season.passages,
        "problems.csv": problem_table(season.problems),
    }
    return {name: csv_writer(table) for name, table in tables.items()}


def everything_else(season: Season) -> Writers:
    from telemetry.outputs.maps import fates_map

    return {
        "tables/review_queue.csv": csv_writer(review_queue(season)),
        "tables/at_large.csv": csv_writer(at_large(season)),
        "tables/outages.csv": csv_writer(season.outages),
        "maps/fates.html": lambda path: write_text(path, fates_map(season)),
    }


def write_all(folder: Path, writers: Writers) -> list[Problem]:
    """Write what can be written: one file open in Excel does not hold back the others."""
    problems = []
    for name, write in writers.items():
        try:
            write(folder / name)
        except StoreError as fault:
            problems.append(Problem("error", "unwritten_output", str(fault)))
    return problems
