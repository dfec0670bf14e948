"""Commands that look after a study's data and its copies."""

from pathlib import Path
from typing import Annotated

import typer

from telemetry.cli.console import (
    AsOf,
    StudyFolder,
    expanded_download,
    finish_update,
    opened,
    path_argument,
    print_csv,
    problem_lines,
    say,
    warn_of_older,
)

commands = typer.Typer()

Download = Annotated[
    str,
    typer.Argument(
        metavar="FILE", parser=expanded_download, help="Its path or name, or its id from `telemetry files`."
    ),
]
Why = Annotated[str, typer.Option("--why", help="A reason, kept in the database.")]


@commands.command()
def check(study: StudyFolder, as_of: AsOf = None) -> None:
    """List the problems in the data, and what to do about each.

    They are also written to out/problems.csv. Where one says to use files.csv, `telemetry sheets files` shows how.
    """
    with opened(study, writes_out=True) as opened_study:
        problems = opened_study.check(as_of)
    for line, colour in problem_lines(problems, most_of_a_kind=8):
        say(line, colour)
    if not problems:
        say("No problems found.")
    if any(problem.severity == "error" for problem in problems):
        raise typer.Exit(1)


@commands.command()
def files(study: StudyFolder) -> None:
    """Print every download that has been imported, as CSV."""
    with opened(study) as opened_study:
        table = opened_study.files()
    print_csv(table.drop(columns="sha256"))


@commands.command()
def withdraw(study: StudyFolder, file: Download, why: Why = "") -> None:
    """Stop using a download that was imported by mistake.

    Nothing is deleted, and `telemetry restore` brings it back.
    """
    with opened(study) as opened_study:
        name = opened_study.withdraw(file, why)
        older = opened_study.older_outputs()
    say(f"Withdrew {name}. Run the study again to update out/.")
    warn_of_older(older)


@commands.command()
def restore(study: StudyFolder, file: Download, why: Why = "") -> None:
    """Use a withdrawn download again."""
    with opened(study) as opened_study:
        name = opened_study.restore(file, why)
        older = opened_study.older_outputs()
    say(f"Restored {name}. Run the study again to update out/.")
    warn_of_older(older)


@commands.command()
def merge(
    study: StudyFolder,
    other: Annotated[Path, path_argument("OTHER", "Another copy's folder, a backup of it, or its database.")],
) -> None:
    """Bring in another copy's downloads, decisions and snapshots.

    The other copy is only read, and sheets are not merged. Merging twice is the same as merging once.
    """
    from telemetry.fates.decisions import DISPUTED, LAPSED

    with opened(study, writes_out=True) as opened_study:
        merged = opened_study.merge(other)
        problems = opened_study.run(only_fates=True).problems
    say(str(merged))
    to_tell = [problem for problem in problems if problem.kind in (DISPUTED, LAPSED, "unknown_station")]
    finish_update(problems, [*merged.problems, *to_tell])


@commands.command()
def backup(study: StudyFolder, file: Annotated[Path, path_argument("FILE.zip", "The backup to write.")]) -> None:
    """Write the study as one zip, which unzips to a working study.

    It holds all but out/. It waits for any run to finish, and replaces no file but an earlier backup.
    """
    with opened(study) as opened_study:
        written = opened_study.backup(file)
    say(f"Wrote {written} ({written.stat().st_size / 1e6:,.1f} MB). Keep it on another disk than the study.")
