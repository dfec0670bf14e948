"""Writing a season to out/, so that problems.csv always says what state the folder is in."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

import pandas as pd

from telemetry.errors import StoreError
from telemetry.fates.season import Season
from telemetry.outputs import freshness
from telemetry.outputs.files import csv_text, remove_scratch, write_text
from telemetry.outputs.problem_list import UNWRITTEN, replace_older_note, write_problems
from telemetry.problems import Problem

Writers = dict[str, Callable[[Path], None]]


def csv_writer(table: pd.DataFrame) -> Callable[[Path], None]:
    return partial(write_text, text=csv_text(table))


def write_all(folder: Path, writers: Writers) -> list[Problem]:
    """Write what can be written: one file open in Excel does not hold back the others."""
    return list(write_each(folder, writers).values())


def write_each(folder: Path, writers: Writers) -> dict[str, Problem]:
    """The same, with each error under the name of its output."""
    unwritten = {}
    for name, write in writers.items():
        try:
            write(folder / name)
        except StoreError as fault:
            unwritten[name] = Problem("error", UNWRITTEN, str(fault))
    return unwritten


class Results:
    """A season's CSV files for the top of out/. Write them only while holding the database's lock."""

    def __init__(self, out: Path, season: Season) -> None:
        self._out, self._season = out, season
        tables = {
            "fates.csv": season.fates,
            "history.csv": season.history,
            "fixes.csv": season.fixes,
            "passages.csv": season.passages,
            "inputs.csv": season.inputs,
        }
        self._texts = {name: csv_text(table) for name, table in tables.items()}
        self._to_write: Writers = {name: partial(write_text, text=text) for name, text in self._texts.items()}

    def write(self, problems: list[Problem], rest: Callable[[], dict[str, Problem]] | None = None) -> list[Problem]:
        """Write the files, and last of all problems.csv. A second call touches only what the first could not write.

        `rest` writes a full run's other outputs, and returns what `write_each` does. The result is `problems`, with
        an error for each output that could not be written and a note of any that are older.
        """
        remove_scratch(self._out)
        unwritten = write_each(self._out, self._to_write)
        self._to_write = {name: self._to_write[name] for name in unwritten}
        if rest:
            unwritten |= self._stamping(rest)
        older = [] if rest else freshness.older_outputs(self._out, self._season, self._texts)
        listed = [*unwritten.values(), *problems, *older]
        return write_problems(self._out, listed) + listed

    def older(self) -> list[Problem]:
        """A note of all that is behind this season while none of it is written; or no note."""
        differing = freshness.differing_results(self._out, self._texts)
        return freshness.older_outputs(self._out, self._season, self._texts, differing)

    def _stamping(self, rest: Callable[[], dict[str, Problem]]) -> dict[str, Problem]:
        digest, before = freshness.results_digest(self._season, self._texts), freshness.read_stamp(self._out)
        if before and before.digest != digest:
            # Should this run be killed, the old stamp must not vouch for a mixture of old and new.
            before = None
            with suppress(StoreError):
                freshness.drop_stamp(self._out)
        unwritten = rest()
        # A file that could not be replaced is still good if nothing has changed since it was written.
        behind = [name for name in unwritten if before is None or name in before.left_behind]
        stamp = freshness.Stamp(digest, str(self._season.moment.day), behind)
        return unwritten | write_each(self._out, {freshness.STAMP_FILE: partial(freshness.write_stamp, stamp=stamp)})


def older_than(out: Path, season: Callable[[], Season]) -> list[Problem]:
    """A note of the outputs that are behind a season, which is not worked out if out/ holds none."""
    return Results(out, season()).older() if freshness.present(out) else []


def note_decision(out: Path, written: str = "") -> None:
    """Say in problems.csv that a decision has left every output behind, but for one that is `written` with it."""
    names = [name for name in freshness.present(out) if name != written]
    if names:
        replace_older_note(out, freshness.older_note(names, "A decision has been made since they were written."))
