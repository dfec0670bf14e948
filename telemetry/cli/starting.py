"""Commands that start a study."""

from pathlib import Path
from typing import Annotated

import typer

from telemetry.cli.console import (
    as_typed,
    complain,
    opened,
    path_argument,
    path_option,
    print_table,
    say,
    shown_progress,
    summarise,
)
from telemetry.errors import UsageError

commands = typer.Typer()

NewFolder = Annotated[Path, path_argument("DIR", "The folder to write.")]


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
    with opened(folder, writes_out=True) as study:
        result = study.run()
    summarise(result, folder)


@commands.command()
def init(
    folder: NewFolder,
    heap: Annotated[
        Path | None,
        path_option("--from", metavar="FOLDER", help="Copy your files from here into place, and guess the settings."),
    ] = None,
) -> None:
    """Start a study, blank or from the files that you have.

    A blank one has a commented study.toml and empty sheets. Nothing that is there is replaced.
    `telemetry sheets` explains the sheets, and writes more.
    """
    if heap is not None:
        _init_from(heap, folder)
        return
    from telemetry.study.template import MARK_RECAPTURE_SHEETS, SONAR_SHEETS, start_study

    _say_written(start_study(folder), folder)
    study = as_typed(folder)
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


def _init_from(heap: Path, folder: Path) -> None:
    from telemetry.starting import REPORT_FILE, start_from, summary

    with shown_progress() as progress:
        plan = start_from(heap, folder, progress)
    say(f"Started a study in {folder}. Nothing in {heap} was changed. {REPORT_FILE} lists every file.")
    for heading, lines in summary(plan).items():
        say(f"\n{heading}:", "bold")
        say("\n".join(f"  {line}" for line in lines))
    say(f"\nWhen you have confirmed these: telemetry check {as_typed(folder)}, then telemetry run {as_typed(folder)}")


@commands.command()
def sheets(
    names: Annotated[list[str] | None, typer.Argument(metavar="[SHEET]...", help="Such as tags.")] = None,
    copy_to: Annotated[Path | None, path_option(metavar="STUDY", help="Write them, blank, into a study.")] = None,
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
