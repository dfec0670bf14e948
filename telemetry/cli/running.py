"""Commands that start a study or run it."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from telemetry.cli.console import AsOf, StudyFolder, complain, finish, opened, print_table, say
from telemetry.errors import UsageError

if TYPE_CHECKING:
    from telemetry.api import Run

commands = typer.Typer()

NewFolder = Annotated[Path, typer.Argument(metavar="DIR", help="The folder to write.", show_default=False)]

_WORTH_OPENING = {
    "The report": "report.html",
    "The season's tables": "season.xlsx",
    "Maps": "maps",
    "Figures": "figures",
}


@commands.command()
def demo(folder: NewFolder) -> None:
    """Write a simulated Chinook season, and run it."""
    from telemetry.simulate import simulate, togiak

    if folder.exists() and (folder.is_file() or any(folder.iterdir())):
        if not (folder / "truth.csv").is_file():
            raise UsageError(f"{folder} is not empty, and the demo replaces nothing. Name a new folder.")
    else:
        complain(f"Simulating a season in {folder}", style="")
        simulate(folder, togiak(), sonar=True)
    run(folder)


@commands.command()
def init(folder: NewFolder) -> None:
    """Write a commented study.toml and blank sheets. Nothing that is there is replaced."""
    from telemetry.study.template import start_study

    written = start_study(folder)
    say(f"Wrote {', '.join(written)} in {folder}." if written else f"{folder} already has every file.")
    say(
        "Next:\n"
        "  1. Set the time zone, the season's dates and the river in study.toml.\n"
        "  2. Fill in tags.csv, stations.csv and reaches.csv; the other sheets can stay blank.\n"
        "  3. Put downloads in stations/<station>/ and surveys/<survey>/.\n"
        f"  4. telemetry run {_typed(folder)}"
    )


@commands.command()
def run(study: StudyFolder, as_of: AsOf = None) -> None:
    """Import what is new, assign fates, and write everything in out/."""
    with opened(study) as opened_study:
        result = opened_study.run(as_of)
    _report(result, study, _WORTH_OPENING)


@commands.command()
def fates(study: StudyFolder, as_of: AsOf = None) -> None:
    """The same as run, but write only the five CSV files."""
    with opened(study) as opened_study:
        result = opened_study.run(as_of, only_fates=True)
    _report(result, study, {})


def _report(result: "Run", study: Path, more: dict[str, str]) -> None:
    try:
        finish(result.problems)
    finally:
        _summarise(result, study, more)


def _summarise(result: "Run", study: Path, more: dict[str, str]) -> None:
    fates = result.fates
    provisional = " (provisional: the season is still open)" if fates["provisional"].any() else ""
    say(f"\nImported {result.new_files:,} new files, with {result.new_records:,} new records.")
    say(f"Fates of {len(fates):,} fish on {result.as_of}{provisional}\n")
    counts = fates.assign(flagged=fates["flags"] != "").groupby("fate")["flagged"].agg(fish="size", flagged="sum")
    counts.insert(1, "%", 100 * counts["fish"] / len(fates))
    print_table(counts.sort_values("fish", ascending=False, kind="stable").reset_index())
    places = {
        "Each fish's fate and reason": "fates.csv",
        f"Problems in the data ({len(result.problems)})": "problems.csv",
        **more,
    }
    say("\nWhere to look next", "bold")
    for what, name in places.items():
        say(f"  {what:<30}{study / 'out' / name}")
    if len(fates):
        example = fates.sort_values("flags", ascending=False, kind="stable")["fish"].iloc[0]
        say(f"  {'One fish in full':<30}telemetry show {_typed(study)} {_typed(example)}")
        say(f"  {'The review page':<30}telemetry review {_typed(study)}")


def _typed(argument: object) -> str:
    return f'"{argument}"' if " " in str(argument) else str(argument)
