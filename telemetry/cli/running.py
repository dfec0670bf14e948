"""Commands that run a study."""

import gc

import typer

from telemetry.cli.console import AsOf, StudyFolder, opened
from telemetry.cli.summary import summarise

commands = typer.Typer()


@commands.command()
def run(study: StudyFolder, as_of: AsOf = None) -> None:
    """Import what is new, assign fates, and write all of out/."""
    with opened(study, writes_out=True) as opened_study:
        result = opened_study.run(as_of)
    summarise(result, study)


@commands.command()
def fates(study: StudyFolder, as_of: AsOf = None) -> None:
    """A quicker run, with no report, tables, maps or figures.

    It writes fates.csv, history.csv, fixes.csv, passages.csv, inputs.csv and problems.csv in out/.
    """
    # It draws nothing, so it leaves too little garbage to be worth collecting.
    gc.set_threshold(5_000_000)
    with opened(study, writes_out=True) as opened_study:
        result = opened_study.run(as_of, only_fates=True)
    summarise(result, study, only_fates=True)
