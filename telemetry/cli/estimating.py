"""Statistics with no study folder."""

from pathlib import Path
from typing import Annotated

import typer

from telemetry.cli.console import print_csv

commands = typer.Typer()


@commands.command()
def estimate(
    method: Annotated[str, typer.Argument(help="survival, exploitation, run-size or tagging-survival.")],
    file: Annotated[Path, typer.Argument(help="A sheet of counts.")],
) -> None:
    """Apply an estimator to a table of counts, and print the result as CSV."""
    from telemetry.analysis import counts

    print_csv(counts.estimate(method, file))
