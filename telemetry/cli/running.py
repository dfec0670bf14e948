"""Commands that run a study."""

import typer

from telemetry.cli.console import AsOf, StudyFolder, opened
from telemetry.cli.starting import demo, init, sheets
from telemetry.cli.summary import summarise

commands = typer.Typer()
# Help lists commands in the order of adding, and a new user needs these first.
for command in (demo, init, sheets):
    commands.command()(command)


@commands.command()
def run(study: StudyFolder, as_of: AsOf = None) -> None:
    """Import what is new, assign fates, and write all of out/."""
    with opened(study) as opened_study:
        result = opened_study.run(as_of)
    summarise(result, study)


@commands.command()
def fates(study: StudyFolder, as_of: AsOf = None) -> None:
    """A quicker run, with no report, tables, maps or figures.

    It writes fates.csv, history.csv, fixes.csv, passages.csv and problems.csv in out/.
    """
    with opened(study) as opened_study:
        result = opened_study.run(as_of, only_fates=True)
    summarise(result, study, only_fates=True)
