"""Writing a season to out/, so that problems.csv always says whether the other files there can be relied on.

An output is "older" if it rests on other inputs, decisions or another day than the present fates. The CSV files at the
top of out/ are simply compared with what would be written now. The rest are too slow to make for that, so a full run
leaves a stamp beside them: a digest of what it made them from. File dates are no guide, since copying and syncing
change them.
"""

import csv
import hashlib
import io
import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path

import pandas as pd

from telemetry.errors import StoreError, TelemetryError, UsageError
from telemetry.fates.journeys import fix_table, passage_table
from telemetry.fates.season import Season
from telemetry.outputs.files import DiskFullError, csv_text, remove, remove_scratch, write_bytes, write_text
from telemetry.problems import Problem
from telemetry.study.folder import DATABASE_FILE, OUT_FOLDER
from telemetry.study.settings import SETTINGS_FILE

OLDER = "older_outputs"
STAMP_FILE = ".made_from.json"
RESULT_FILES = ("fates.csv", "history.csv", "fixes.csv", "passages.csv")
FULL_RUN_OUTPUTS = (
    "report.html",
    "last_positions.gpx",
    "last_positions.kml",
    "season.xlsx",
    "season.gpkg",
    "tables/",
    "maps/",
    "figures/",
)

_OTHER_SOURCES = "They rest on other inputs, decisions or another day."

_PROBLEMS_FILE = "problems.csv"
UNWRITTEN = "unwritten_output"

_PROBLEM_COLUMNS = ["severity", "kind", "file", "line", "fish", "message"]
_EARLIER = "Some or all of the other files in out/ are from an earlier run. Do not rely on them until a run finishes."
_NO_ROOM = Problem("error", UNWRITTEN, f"The disk is full. {_EARLIER}")

Writers = dict[str, Callable[[Path], None]]


class Results:
    """A season's CSV files for the top of out/. Write them only while holding the database's lock."""

    def __init__(self, out: Path, season: Season) -> None:
        self._out, self._season = out, season
        tables = {
            "fates.csv": season.fates,
            "history.csv": season.history,
            "fixes.csv": fix_table(season),
            "passages.csv": passage_table(season),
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
            unwritten |= self._write_and_stamp(rest)
        older = [] if rest else _older_outputs(self._out, self._season, self._texts)
        listed = [*unwritten.values(), *problems, *older]
        return write_problems(self._out, listed) + listed

    def older(self) -> list[Problem]:
        """A note of the outputs that are older than this season, or no note. Nothing is written."""
        differing = _differing_results(self._out, self._texts)
        return _older_outputs(self._out, self._season, self._texts, differing)

    def _write_and_stamp(self, rest: Callable[[], dict[str, Problem]]) -> dict[str, Problem]:
        """Write a full run's other outputs, and then the stamp that says what they were made from."""
        digest, before = _results_digest(self._season, self._texts), _read_stamp(self._out)
        if before and before.digest != digest:
            # Should this run be killed, the old stamp must not vouch for a mixture of old and new.
            before = None
            with suppress(StoreError):
                remove(self._out / STAMP_FILE)
        unwritten = rest()
        # A file that could not be replaced is still good if nothing has changed since it was written.
        behind = [name for name in unwritten if before is None or name in before.left_behind]
        stamp = _Stamp(digest, str(self._season.as_of.day), behind)
        return unwritten | write_each(self._out, {STAMP_FILE: partial(_write_stamp, stamp=stamp)})


def write_all(folder: Path, writers: Writers) -> list[Problem]:
    """Write each output that can be written, and return the errors. One open in Excel does not hold back the rest."""
    return list(write_each(folder, writers).values())


def write_each(folder: Path, writers: Writers) -> dict[str, Problem]:
    """Write as `write_all` does, and return each error under the name of its output."""
    unwritten = {}
    for name, write in writers.items():
        try:
            write(folder / name)
        except StoreError as fault:
            unwritten[name] = Problem("error", UNWRITTEN, str(fault))
    return unwritten


def csv_writer(table: pd.DataFrame) -> Callable[[Path], None]:
    """A function that writes this table to a path as CSV."""
    return partial(write_text, text=csv_text(table))


def problem_table(problems: list[Problem]) -> pd.DataFrame:
    """The problems as the rows of problems.csv."""
    return pd.DataFrame(map(asdict, problems), columns=_PROBLEM_COLUMNS).astype({"line": "Int64"})


def write_problems(out: Path, problems: list[Problem]) -> list[Problem]:
    """Write problems.csv, and return an error if it could not be written."""
    path = out / _PROBLEMS_FILE
    try:
        write_bytes(path, _as_csv(problems))
    except DiskFullError:
        # Last time's clean list must not stay. The room that it took may hold one line.
        with suppress(StoreError):
            remove(path)
            write_bytes(path, _as_csv([_NO_ROOM]))
        message = f"{path} could not be written. The disk is full. Free some space and run again."
        return [Problem("error", UNWRITTEN, message)]
    except StoreError as fault:
        return [Problem("error", UNWRITTEN, str(fault))]
    return []


def mark_unfinished(out: Path) -> None:
    """Say in problems.csv that a run has begun, since one that is killed or loses power can say nothing afterwards."""
    message = f"A run began and has not finished. Unless it is still working, run again. {_EARLIER}"
    write_problems(out, [Problem("error", "unfinished_run", message)])


@contextmanager
def recording_failure(folder: Path) -> Iterator[None]:
    """Put whatever stops the block in the study's problems.csv, and raise it again.

    A slip in a command says nothing about the study, so it leaves the list alone.
    """
    try:
        yield
    except UsageError:
        raise
    except BaseException as fault:
        out = folder / OUT_FOLDER
        if _is_study(folder):
            problems = [Problem("error", "failed_run", _failure_message(fault))]
            if _existing_outputs(out):
                problems.append(Problem("warning", OLDER, _EARLIER))
                fault.add_note(_EARLIER)
            for unwritten in write_problems(out, problems):
                fault.add_note(unwritten.message)
        raise


def older_than(out: Path, season: Callable[[], Season]) -> list[Problem]:
    """A note of the outputs that are older than a season, or no note. `season` is called only if out/ holds any."""
    return Results(out, season()).older() if _existing_outputs(out) else []


def note_decision(out: Path, written: str = "") -> None:
    """Say in problems.csv that a decision has left every output behind, but for one that is `written` with it."""
    names = [name for name in _existing_outputs(out) if name != written]
    if names:
        replace_older_note(out, _older_note(names, "A decision has been made since they were written."))


def replace_older_note(out: Path, notes: list[Problem]) -> None:
    """Change what the list says of older outputs, and keep the rest of it.

    The change that called for this is already stored, so a list that cannot be written must not fail the command.
    """
    path = out / _PROBLEMS_FILE
    with suppress(OSError, StoreError, csv.Error):
        text = (path.read_bytes() if path.exists() else _as_csv([])).decode(errors="surrogateescape")
        rows = list(csv.reader(io.StringIO(text, newline="")))
        wanted = [row for row in rows if row[:2] != ["note", OLDER]]
        wanted += [[note.severity, note.kind, "", "", "", note.message] for note in notes]
        if wanted != rows:
            csv.writer(amended := io.StringIO(), lineterminator="\n").writerows(wanted)
            write_bytes(path, amended.getvalue().encode(errors="surrogateescape"))


@dataclass(frozen=True)
class _Stamp:
    """What the last full run made its outputs from. `left_behind` names those that it could not replace."""

    digest: str
    as_of: str
    left_behind: list[str]


def _results_digest(season: Season, texts: Mapping[str, str]) -> str:
    """A digest of all that a full run's outputs rest on. `texts` holds the CSV text of each of `RESULT_FILES`.

    Decisions and the sign-off count through those texts, so a decision that has been undone changes nothing.
    """
    loaded = season.loaded
    contents = loaded.contents
    sources = {
        "day": season.as_of.day,
        # The name is the folder's by default, and a copy of a study is no older than the original.
        "settings": season.settings.model_dump(exclude={"name"}, warnings=False),
        "rulebook": season.rulebook.text,
        "river": sorted(loaded.river_hashes.values()),
        "sheets": sorted({contents.digests.get(entry.tab.file, "") for entry in contents.entries if entry.sheet}),
        "records": sorted(loaded.heard.files[["kind", "source", "sha256"]].fillna("").to_numpy().tolist()),
    }
    digest = hashlib.sha256(json.dumps(sources, default=str).encode())
    for name in RESULT_FILES:
        digest.update(texts[name].encode())
    return digest.hexdigest()


def _read_stamp(out: Path) -> _Stamp | None:
    try:
        stored = json.loads((out / STAMP_FILE).read_bytes())
        return _Stamp(str(stored["digest"]), str(stored["as_of"]), [str(name) for name in stored["left_behind"]])
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _write_stamp(path: Path, stamp: _Stamp) -> None:
    write_text(path, json.dumps(asdict(stamp), indent=1))


def _existing_outputs(out: Path, names: Iterable[str] = (*RESULT_FILES, *FULL_RUN_OUTPUTS)) -> list[str]:
    """Those of the outputs that are there. An empty folder is not."""
    found = []
    for name in names:
        with suppress(OSError):
            if (out / name).is_file() or any((out / name).iterdir()):
                found.append(name)
    return found


def _differing_results(out: Path, texts: Mapping[str, str]) -> list[str]:
    """Those of `RESULT_FILES` that are there, and do not hold these texts."""
    differing = []
    for name in RESULT_FILES:
        with suppress(OSError):
            if (out / name).read_bytes() != texts[name].encode():
                differing.append(name)
    return differing


def _older_outputs(out: Path, season: Season, texts: Mapping[str, str], also: Iterable[str] = ()) -> list[Problem]:
    """One note that names the full run's outputs that are behind this season, and `also`; or no note."""
    older, made = list(also), _existing_outputs(out, FULL_RUN_OUTPUTS)
    if not made:
        return _older_note(older, _OTHER_SOURCES)
    if (stamp := _read_stamp(out)) is None:
        why = "No finished run has recorded what they were made from."
        return _older_note(older + made, why, certain=False)
    if stamp.digest == _results_digest(season, texts):
        why = _OTHER_SOURCES if older else "The last full run could not replace them."
        return _older_note(older + _existing_outputs(out, stamp.left_behind), why)
    if stamp.as_of != str(season.as_of.day):
        return _older_note(older + made, f"The last full run was as of {stamp.as_of}, not {season.as_of.day}.")
    return _older_note(older + made, "Inputs or decisions have changed since they were written.")


def _older_note(names: list[str], why: str, *, certain: bool = True) -> list[Problem]:
    if not names:
        return []
    message = (
        f"These outputs {'are' if certain else 'may be'} older than the present fates: {', '.join(names)}. {why} "
        "Update them with `telemetry run` before you use them."
    )
    return [Problem("note", OLDER, message)]


def _as_csv(problems: list[Problem]) -> bytes:
    return csv_text(problem_table(problems)).encode()


def _is_study(folder: Path) -> bool:
    """Whether the folder is a study. One that has lost its study.toml is known by its database and problems.csv."""
    with suppress(OSError):
        was_run = (folder / DATABASE_FILE).is_file() and (folder / OUT_FOLDER / _PROBLEMS_FILE).is_file()
        return was_run or (folder / SETTINGS_FILE).is_file()
    return False


def _failure_message(fault: BaseException) -> str:
    if isinstance(fault, TelemetryError):
        words = str(fault)
    elif isinstance(fault, KeyboardInterrupt | SystemExit):
        words = "The run was interrupted before it finished. Run again."
    else:
        words = f"The run stopped unexpectedly ({type(fault).__name__}: {fault}). If it does so again, report this."
    # A file's name may hold bytes that are not text.
    return words.encode(errors="replace").decode()
