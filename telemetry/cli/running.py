"""Commands that start a study or run it."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from telemetry.cli.console import AsOf, StudyFolder, complain, finish, opened, print_table, say
from telemetry.errors import UsageError
from telemetry.problems import counted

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
    """Start a study, with a commented study.toml and blank sheets.

    Nothing that is there is replaced. `telemetry sheets` explains the sheets, and writes more.
    """
    from telemetry.study.template import MARK_RECAPTURE_SHEETS, SONAR_SHEETS, start_study

    _say_written(start_study(folder), folder)
    study = _typed(folder)
    say(
        "Next:\n"
        "  1. In study.toml, set the season's dates and the time zone, which starts as America/Anchorage.\n"
        "  2. Type the river's waypoints in river.csv, or name a GIS file in study.toml.\n"
        "  3. Fill in tags.csv, stations.csv and reaches.csv; the other sheets can stay blank.\n"
        "     Spell each stream as the river does. To see what a sheet needs: telemetry sheets tags\n"
        "  4. Put downloads in stations/<station>/, named as in the station column, and in surveys/<survey>/.\n"
        f"  5. telemetry check {study}, and mend what it finds.\n"
        f"  6. telemetry run {study}\n"
        "For blank mark-recapture or sonar sheets:\n"
        f"  telemetry sheets {' '.join(MARK_RECAPTURE_SHEETS)} --copy-to {study}\n"
        f"  telemetry sheets {' '.join(SONAR_SHEETS)} --copy-to {study}"
    )


@commands.command()
def sheets(
    names: Annotated[list[str] | None, typer.Argument(metavar="[SHEET]...", help="Such as tags.")] = None,
    copy_to: Annotated[Path | None, typer.Option(metavar="STUDY", help="Write them, blank, into a study.")] = None,
) -> None:
    """List the sheets, explain their columns, or write blank ones."""
    from telemetry.study import template
    from telemetry.study.settings import load_settings

    names = [name.casefold().removesuffix(".csv") for name in names or []]
    if copy_to is not None:
        if not names:
            raise UsageError("Name the sheets to write. `telemetry sheets` lists them.")
        load_settings(copy_to)
        _say_written(template.add_sheets(copy_to, names), copy_to)
    elif names:
        for schema in [template.sheet_schema(name) for name in names]:
            say(schema.help, "bold")
            print_table(template.column_list(schema))
            say(f"Needed: {'; '.join(template.needed_columns(schema)) or 'no one column'}.\n")
    else:
        for heading, group in {
            "Written by `telemetry init`": template.FIRST_SHEETS,
            "For a receiver that has no reader, or a notebook": ["detections"],
            "For mark-recapture": template.MARK_RECAPTURE_SHEETS,
            "For sonar": template.SONAR_SHEETS,
        }.items():
            say(heading, "bold")
            say("".join(f"  {name:<15}{template.sheet_schema(name).help}\n" for name in group))


def _say_written(files: list[str], folder: Path) -> None:
    say(f"Wrote {', '.join(files)} in {folder}." if files else f"{folder} already has every file.")


@commands.command()
def run(study: StudyFolder, as_of: AsOf = None) -> None:
    """Import what is new, assign fates, and write all of out/."""
    with opened(study) as opened_study:
        result = opened_study.run(as_of)
    _report(result, study, _WORTH_OPENING)


@commands.command()
def fates(study: StudyFolder, as_of: AsOf = None) -> None:
    """A quicker run, with no report, tables, maps or figures.

    It writes fates.csv, history.csv, fixes.csv, passages.csv and problems.csv in out/.
    """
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
    say(f"\nImported {counted(result.new_files, 'new file')}, with {counted(result.new_records, 'new record')}.")
    say(f"Fates of {len(fates):,} fish on {result.as_of}{provisional}\n")
    counts = fates.assign(flagged=fates["flags"] != "").groupby("fate")["flagged"].agg(fish="size", flagged="sum")
    counts.insert(1, "%", 100 * counts["fish"] / len(fates))
    print_table(counts.sort_values("fish", ascending=False, kind="stable").reset_index())
    if errors := sum(problem.severity == "error" for problem in result.problems):
        say(f"\nMend the {counted(errors, 'error')} above before you rely on these results.", "red")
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
