"""What a run leaves in out/."""

from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from importlib.metadata import version
from pathlib import Path

import pandas as pd

from telemetry.analysis.capture_histories import mark_file
from telemetry.analysis.catalogue import make_all
from telemetry.analysis.cohort import Cohort
from telemetry.errors import StoreError
from telemetry.fates.season import Season
from telemetry.meeting.at_large import at_large
from telemetry.meeting.doubt import review_queue
from telemetry.outputs.files import csv_text, remove, write_bytes, write_text
from telemetry.problems import Problem

Writers = dict[str, Callable[[Path], None]]


def problem_table(problems: list[Problem]) -> pd.DataFrame:
    columns = ["severity", "kind", "file", "line", "fish", "message"]
    return pd.DataFrame(map(asdict, problems), columns=columns).astype({"line": "Int64"})


def csv_writer(table: pd.DataFrame) -> Callable[[Path], None]:
    return partial(write_text, text=csv_text(table))


def five_tables(season: Season, problems: list[Problem] | None = None) -> Writers:
    tables = {
        "fates.csv": season.fates,
        "history.csv": season.history,
        "fixes.csv": season.fixes,
        "passages.csv": season.passages,
        "problems.csv": problem_table(season.problems if problems is None else problems),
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


def season_tables(cohort: Cohort) -> Writers:
    """A table that can no longer be made is removed, lest last week's pass for this week's."""
    from telemetry.outputs.workbook import season_workbook

    season, tables = cohort.season, make_all(cohort)
    writers = {f"tables/{name}.csv": remove if t.missing else csv_writer(t.rows) for name, t in tables.items()}
    for_mark = mark_file(cohort)
    writers["tables/capture_histories.inp"] = partial(write_text, text=for_mark) if for_mark else remove
    workbook = season_workbook(tables, season.settings.name, made_from(season))
    return writers | {"season.xlsx": partial(write_bytes, data=workbook)}


def made_from(season: Season) -> str:
    provisional = ", provisional" if season.fates["provisional"].any() else ""
    return (
        f"Fates on {season.moment.day}{provisional}. Rulebook: {season.rulebook.name}. "
        f"river-telemetry {version('river-telemetry')}."
    )


def write_all(folder: Path, writers: Writers) -> list[Problem]:
    """Write what can be written: one file open in Excel does not hold back the others."""
    problems = []
    for name, write in writers.items():
        try:
            write(folder / name)
        except StoreError as fault:
            problems.append(Problem("error", "unwritten_output", str(fault)))
    return problems
