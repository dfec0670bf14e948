"""Commands for copies of a study."""

from pathlib import Path
from typing import Annotated

import typer

from telemetry.cli.console import StudyFolder, finish_update, opened, path_argument, say

commands = typer.Typer()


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
