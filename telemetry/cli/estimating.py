"""Statistics with no study folder."""

from pathlib import Path
from typing import Annotated

import typer

from telemetry.cli.console import path_argument, print_csv, print_table
from telemetry.errors import UsageError

commands = typer.Typer()


@commands.command()
def estimate(
    method: Annotated[str | None, typer.Argument(help="Such as survival. Leave it out to list them all.")] = None,
    file: Annotated[Path | None, path_argument("FILE", "A sheet of counts.")] = None,
) -> None:
    """Apply an estimator to a sheet of counts, and print CSV."""
    from telemetry.analysis import counts

    if method is None:
        print_table(counts.method_list())
    elif file is None:
        raise UsageError("Name a sheet of counts after the method. `telemetry estimate` lists the columns of each.")
    else:
        print_csv(counts.estimate(method, file))
