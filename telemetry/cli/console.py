"""What the commands share: their arguments and paths, progress, and the printing of results and problems.

Paths are expanded here because Windows' shells leave that to the program.
"""

import glob
import os
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.console import Console
from rich.status import Status
from rich.text import Text

from telemetry.errors import UsageError
from telemetry.problems import Problem, counted, listing
from telemetry.progress import Item, Progress

if TYPE_CHECKING:
    import pandas as pd

    from telemetry.api import Run, Study

FishName = Annotated[str, typer.Argument(metavar="FISH", help="The fish's ID on the tag sheet.", show_default=False)]
AsOf = Annotated[
    str | None,
    typer.Option("--as-of", metavar="DATE", help="Judge fates on this day (2024-08-15), ignoring what came later."),
]

_MOST_LIKE_ERRORS = 10
_COLOURS = {"error": "red", "warning": "yellow", "note": "dim"}

_WORTH_OPENING = {
    "The report": "report.html",
    "The season's tables": "season.xlsx",
    "Maps": "maps",
    "Figures": "figures",
}


def expanded_path(typed: str) -> Path:
    """A typed path, with ~ expanded and, on Windows, %NAME% and a wildcard that fits one path."""
    path = _expanded(str(typed))
    fitting = _fitting(path)
    if len(fitting) > 1:
        raise UsageError(f'"{typed}" could be any of {listing(fitting)}. Name one.')
    if not fitting:
        raise UsageError(f'Nothing fits "{typed}". Check the path, or write it out in full.')
    return Path(fitting[0])


def expanded_download(typed: str) -> str:
    """A typed download, expanded as `expanded_path` does.

    A pattern that fits no file, or several, is left for the study to find among its downloads.
    """
    name = _expanded(typed)
    fitting = _fitting(name)
    return fitting[0] if len(fitting) == 1 else name


def _on_windows() -> bool:
    return sys.platform == "win32"


def _expanded(typed: str) -> str:
    """A typed path with a leading ~ expanded and, on Windows, each %NAME%."""
    # Only a ~ that stands alone is the home folder: Windows would make C:\Users\old of "~old".
    if re.match(r"~($|[/\\])", typed):
        typed = os.path.expanduser("~") + typed[1:]  # noqa: PTH111, as Path's raises where there is no home.
    if _on_windows():
        # Not `expandvars`, which also takes the $ of a share's name, and stops at the apostrophe of O'Brien.
        return re.sub(r"%([^%/\\]+)%", lambda name: os.environ.get(name[1], name[0]), typed)
    return typed


def _fitting(path: str) -> list[str]:
    """The paths that fit a wildcard on Windows. Elsewhere, or with no wildcard, just the path itself.

    No name on Windows can hold * or ?, so they are wildcards. Brackets, and the ? of a long path, are not.
    """
    prefix = "\\\\?\\" if path.startswith("\\\\?\\") else ""
    if not _on_windows() or not re.search(r"[*?]", path.removeprefix(prefix)):
        return [path]
    return sorted(glob.glob(path.replace("[", "[[]")))  # noqa: PTH207, as Path's takes no absolute pattern.


def path_argument(metavar: str, help: str) -> Any:
    """A command's argument that is a path, as in `Annotated[Path, path_argument("FILE", "A sheet.")]`."""
    return typer.Argument(metavar=metavar, help=help, parser=expanded_path, show_default=False)


def path_option(*flags: str, metavar: str, help: str) -> Any:
    """A command's option that is a path."""
    return typer.Option(*flags, metavar=metavar, help=help, parser=expanded_path)


StudyFolder = Annotated[Path, path_argument("STUDY", "The study folder.")]


class _Shown(Progress):
    """Progress shown as a spinner on a terminal, and as a line for each stage in a log."""

    def __init__(self, status: Status) -> None:
        self._status = status

    def step(self, doing: str) -> None:
        self._status.update(Text(doing))
        if not self._status.console.is_terminal:
            complain(doing, style="")

    def each(self, doing: str, items: Sequence[Item]) -> Iterable[Item]:
        self.step(f"{doing} ({len(items):,})")
        for number, item in enumerate(items, 1):
            self._status.update(Text(f"{doing} ({number:,} of {len(items):,})"))
            yield item


@contextmanager
def shown_progress() -> Iterator[Progress]:
    with Console(stderr=True).status("Starting") as status:
        yield _Shown(status)


@contextmanager
def opened(folder: Path, *, writes_out: bool = False) -> Iterator["Study"]:
    """Open the study, and show its progress. Print results after leaving this block.

    For a command that `writes_out`, a study that cannot be opened has its error put in out/problems.csv. The study's
    own methods do that from then on.
    """
    from telemetry.api import Study
    from telemetry.outputs.results import recording_failure
    from telemetry.study.settings import SETTINGS_FILE

    top = folder.parent if folder.name == SETTINGS_FILE else folder
    try:
        with shown_progress() as progress:
            with recording_failure(top) if writes_out else nullcontext():
                study = Study(folder, progress=progress)
            yield study
    except KeyboardInterrupt as stop:
        complain_of_notes(stop)
        raise


def complain(message: str, style: str = "red") -> None:
    """Print a message to standard error."""
    Console(stderr=True).print(Text(message, style), soft_wrap=True)


def complain_of_notes(fault: BaseException) -> None:
    """Print the notes added to a failure, which say what it means for out/."""
    for note in getattr(fault, "__notes__", ()):
        complain(note, "yellow")


def warn_of_older(problems: Iterable[Problem]) -> None:
    """Print the note about outputs that are out of date, so that last week's report is not sent out."""
    from telemetry.outputs.results import OLDER

    for problem in problems:
        if problem.kind == OLDER:
            complain(problem.message, "yellow")


def say(message: str = "", style: str = "") -> None:
    """Print a message to standard output."""
    Console().print(Text(message, style), soft_wrap=True)


def as_typed(argument: object) -> str:
    """An argument as the user should type it, in a command that they may copy."""
    return f'"{argument}"' if " " in str(argument) else str(argument)


def print_csv(table: "pd.DataFrame") -> None:
    from telemetry.outputs.files import csv_text

    sys.stdout.write(csv_text(table))


def print_table(table: "pd.DataFrame") -> None:
    """Print aligned columns, never cut short however narrow the window."""
    columns = []
    for name, column in table.items():
        cells = [str(name), *cell_texts(column)]
        width = max(map(len, cells))
        columns.append([cell.rjust(width) if column.dtype.kind in "iuf" else cell.ljust(width) for cell in cells])
    header, *rows = ("  ".join(cells).rstrip() for cells in zip(*columns, strict=True))
    say(header, "bold")
    if rows:
        say("\n".join(rows))


def cell_texts(column: "pd.Series") -> list[str]:
    """A column's values as they are printed: times to the minute, yes or no, and floats to one decimal place."""
    if column.dtype.kind == "M":
        texts = column.dt.strftime("%Y-%m-%d %H:%M")
    elif column.dtype.kind == "b":
        texts = column.map({True: "yes", False: "no"})
    else:
        texts = column.astype(object).map("{:.1f}".format if column.dtype.kind == "f" else str, na_action="ignore")
    return list(texts.astype("str").fillna(""))


def problem_lines(problems: Iterable[Problem], most_of_a_kind: int) -> Iterator[tuple[str, str]]:
    """Yield a line and its colour for each problem, with like ones together and only the first few of each kind.

    The problems must already be sorted by severity.
    """
    for severity, same in groupby(problems, lambda problem: problem.severity):
        by_kind: dict[str, list[Problem]] = {}
        for problem in same:
            by_kind.setdefault(problem.kind, []).append(problem)
        for alike in by_kind.values():
            shown = alike[: max(most_of_a_kind, _MOST_LIKE_ERRORS) if severity == "error" else most_of_a_kind]
            for problem in shown:
                yield f"{severity}: {problem}", _COLOURS[severity]
            if len(shown) < len(alike):
                yield f"{severity}: ... and {len(alike) - len(shown)} more like this in problems.csv.", "dim"


def finish_update(problems: Sequence[Problem], also: Sequence[Problem] = ()) -> None:
    """End a command that updated the fates in passing, as `finish` does.

    It prints all of `also`, but of the run's `problems` only those about out/ and the log.
    """
    from telemetry.outputs.results import UNWRITTEN
    from telemetry.store.log import DAMAGED, RESTORED

    warn_of_older(problems)
    finish([*also, *(problem for problem in problems if problem.kind in (UNWRITTEN, RESTORED, DAMAGED))])


def finish(problems: Sequence[Problem]) -> None:
    """Print the errors and warnings, and exit with status 1 if there is an error."""
    for line, colour in problem_lines((p for p in problems if p.severity != "note"), most_of_a_kind=3):
        complain(line, colour)
    if any(problem.severity == "error" for problem in problems):
        raise typer.Exit(1)


def summarise(result: "Run", study: Path, *, only_fates: bool = False) -> None:
    """Print a run's problems, its fates and where to look next. Exit with status 1 if there is an error."""
    try:
        finish(result.problems)
    finally:
        _say_results(result, study, {} if only_fates else _WORTH_OPENING)
        warn_of_older(result.problems)


def _say_results(result: "Run", study: Path, more: dict[str, str]) -> None:
    """Print what was imported, the count of each fate, and the files to open, with `more` among them."""
    fates = result.fates
    provisional = " (provisional: the season is still open)" if fates["provisional"].any() else ""
    typed = f" Read {counted(result.typed_rows, 'typed row')}." if result.typed_rows else ""
    say(f"\nImported {counted(result.new_files, 'new file')}, with {counted(result.new_records, 'new record')}.{typed}")
    say(result.false_detections)
    say(f"Fates of {len(fates):,} fish on {result.as_of}{provisional}\n")
    counts = fates.assign(flagged=fates["flags"] != "").groupby("fate")["flagged"].agg(fish="size", flagged="sum")
    counts.insert(1, "%", 100 * counts["fish"] / len(fates))
    print_table(counts.sort_values("fish", ascending=False, kind="stable").reset_index())
    if errors := sum(problem.severity == "error" for problem in result.problems):
        say(f"\nMend the {counted(errors, 'error')} above before you rely on these results.", "red")
    places = {
        "Each fish's fate and reason": "fates.csv",
        f"Problems in the data ({len(result.problems)})": "problems.csv",
        f"Files and tabs ({result.inputs_not_read} not read)": "inputs.csv",
        **more,
    }
    say("\nWhere to look next", "bold")
    for what, name in places.items():
        say(f"  {what:<30}{study / 'out' / name}")
    if len(fates):
        example = fates.sort_values("flags", ascending=False, kind="stable")["fish"].iloc[0]
        say(f"  {'One fish in full':<30}telemetry show {as_typed(study)} {as_typed(example)}")
        say(f"  {'The review page':<30}telemetry review {as_typed(study)}")
