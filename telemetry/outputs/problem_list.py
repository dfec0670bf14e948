"""out/problems.csv, which also says whether the other files in out/ can be relied on."""

import csv
import io
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path

import pandas as pd

from telemetry.errors import StoreError, TelemetryError, UsageError
from telemetry.outputs.files import DiskFullError, csv_text, remove, write_bytes
from telemetry.outputs.freshness import OLDER, present
from telemetry.problems import Problem
from telemetry.study.folder import DATABASE_FILE, OUT_FOLDER
from telemetry.study.settings import SETTINGS_FILE

PROBLEMS_FILE = "problems.csv"
UNWRITTEN = "unwritten_output"

_COLUMNS = ["severity", "kind", "file", "line", "fish", "message"]
_EARLIER = "Some or all of the other files in out/ are from an earlier run. Do not rely on them until a run finishes."
_NO_ROOM = Problem("error", UNWRITTEN, f"The disk is full. {_EARLIER}")


def problem_table(problems: list[Problem]) -> pd.DataFrame:
    return pd.DataFrame(map(asdict, problems), columns=_COLUMNS).astype({"line": "Int64"})


def write_problems(out: Path, problems: list[Problem]) -> list[Problem]:
    """Returns an error if the list could not be written."""
    path = out / PROBLEMS_FILE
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
    """Said beforehand, since a run that is killed or loses power can say nothing afterwards."""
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
            problems = [Problem("error", "failed_run", _in_words(fault))]
            if present(out):
                problems.append(Problem("warning", OLDER, _EARLIER))
                fault.add_note(_EARLIER)
            for unwritten in write_problems(out, problems):
                fault.add_note(unwritten.message)
        raise


def replace_older_note(out: Path, notes: list[Problem]) -> None:
    """Change what the list says of older outputs, and keep the rest of it.

    The change that called for this is already stored, so a list that cannot be written must not fail the command.
    """
    path = out / PROBLEMS_FILE
    with suppress(OSError, StoreError, csv.Error):
        text = (path.read_bytes() if path.exists() else _as_csv([])).decode(errors="surrogateescape")
        rows = list(csv.reader(io.StringIO(text, newline="")))
        wanted = [row for row in rows if row[:2] != ["note", OLDER]]
        wanted += [[note.severity, note.kind, "", "", "", note.message] for note in notes]
        if wanted != rows:
            csv.writer(amended := io.StringIO(), lineterminator="\n").writerows(wanted)
            write_bytes(path, amended.getvalue().encode(errors="surrogateescape"))


def _as_csv(problems: list[Problem]) -> bytes:
    return csv_text(problem_table(problems)).encode()


def _is_study(folder: Path) -> bool:
    """One that has lost its study.toml is known by its database and its last list."""
    with suppress(OSError):
        was_run = (folder / DATABASE_FILE).is_file() and (folder / OUT_FOLDER / PROBLEMS_FILE).is_file()
        return was_run or (folder / SETTINGS_FILE).is_file()
    return False


def _in_words(fault: BaseException) -> str:
    if isinstance(fault, TelemetryError):
        words = str(fault)
    elif isinstance(fault, KeyboardInterrupt | SystemExit):
        words = "The run was interrupted before it finished. Run again."
    else:
        words = f"The run stopped unexpectedly ({type(fault).__name__}: {fault}). If it does so again, report this."
    # A file's name may hold bytes that are not text.
    return words.encode(errors="replace").decode()
