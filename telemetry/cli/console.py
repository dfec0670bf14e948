"""What the commands share: their common arguments, progress, and printing."""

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

from telemetry.cli.paths import expanded_path
from telemetry.problems import Problem
from telemetry.progress import Item, Progress

if TYPE_CHECKING:
    import pandas as pd

    from telemetry.api import Study


def path_argument(metavar: str, help: str) -> Any:
    """For every argument that is a path, as in `Annotated[Path, path_argument("FILE", "A sheet.")]`."""
    return typer.Argument(metavar=metavar, help=help, parser=expanded_path, show_default=False)


def path_option(*flags: str, metavar: str, help: str) -> Any:
    """The same for an option."""
    return typer.Option(*flags, metavar=metavar, help=help, parser=expanded_path)


StudyFolder = Annotated[Path, path_argument("STUDY", "The study folder.")]
FishName = Annotated[str, typer.Argument(metavar="FISH", help="The fish's ID on the tag sheet.", show_default=False)]
AsOf = Annotated[
    str | None,
    typer.Option("--as-of", metavar="DATE", help="Judge fates on this day (2024-08-15), ignoring what came later."),
]

_MOST_LIKE_ERRORS = 10
_COLOURS = {"error": "red", "warning": "yellow", "note": "dim"}


class _Shown(Progress):
    """A spinner on a terminal, and a line for each stage in a log."""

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
    """The study, with its progress shown. Print results after leaving this block.

    For a command that `writes_out`, a study that cannot be opened has its error put in out/problems.csv. The
    study's own methods do that from then on.
    """
    from telemetry.api import Study
    from telemetry.outputs.problem_list import recording_failure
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
    Console(stderr=True).print(Text(message, style), soft_wrap=True)


def complain_of_notes(fault: BaseException) -> None:
    """What a failure means for out/ is added to it as notes."""
    for note in getattr(fault, "__notes__", ()):
        complain(note, "yellow")


def warn_of_older(problems: Iterable[Problem]) -> None:
    """Of all notes, the one about older outputs is printed, lest last week's report be sent out."""
    from telemetry.outputs.freshness import OLDER

    for problem in problems:
        if problem.kind == OLDER:
            complain(problem.message, "yellow")


def say(message: str = "", style: str = "") -> None:
    Console().print(Text(message, style), soft_wrap=True)


def as_typed(argument: object) -> str:
    """An argument of a command that the user may copy."""
    return f'"{argument}"' if " " in str(argument) else str(argument)


def print_csv(table: "pd.DataFrame") -> None:
    from telemetry.outputs.files import csv_text

    sys.stdout.write(csv_text(table))


def print_table(table: "pd.DataFrame") -> None:
    """Aligned columns, never cut short however narrow the window."""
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
    if column.dtype.kind == "M":
        texts = column.dt.strftime("%Y-%m-%d %H:%M")
    elif column.dtype.kind == "b":
        texts = column.map({True: "yes", False: "no"})
    else:
        texts = column.astype(object).map("{:.1f}".format if column.dtype.kind == "f" else str, na_action="ignore")
    return list(texts.astype("str").fillna(""))


def problem_lines(problems: Iterable[Problem], most_of_a_kind: int) -> Iterator[tuple[str, str]]:
    """Problems that are already sorted by severity, with like ones together, and the colour of each."""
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
    """End a command that updated the fates in passing. Of the run's problems, it tells those of out/ and the log."""
    from telemetry.outputs.problem_list import UNWRITTEN
    from telemetry.store.log import DAMAGED, RESTORED

    warn_of_older(problems)
    finish([*also, *(problem for problem in problems if problem.kind in (UNWRITTEN, RESTORED, DAMAGED))])


def finish(problems: Sequence[Problem]) -> None:
    """Warn of errors and warnings, and exit with status 1 if something could not be read."""
    for line, colour in problem_lines((p for p in problems if p.severity != "note"), most_of_a_kind=3):
        complain(line, colour)
    if any(problem.severity == "error" for problem in problems):
        raise typer.Exit(1)
