"""The `telemetry` command. Heavy libraries are imported inside the commands, so that help is quick."""

import atexit
import gc
import io
import os
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from telemetry.cli import data, meeting, season, starting
from telemetry.cli.console import complain, complain_of_notes
from telemetry.errors import TelemetryError, UsageError

app = typer.Typer(
    help="From radio-telemetry downloads to a fate for every fish. To see it work: telemetry demo demo",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for module in (starting, season, data, meeting):
    app.add_typer(module.commands)


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(f"river-telemetry {version('river-telemetry')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


def main(arguments: list[str] | None = None) -> None:
    """Run one command, and turn any fault that the user can put right into a message and an exit status."""
    # Our matrices are small, so more threads only spin; and few of a run's objects are garbage before its end.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        # Windows would otherwise write redirected output in its old code page.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="replace")
    try:
        # On Windows, Typer would expand ~, %NAME% and wildcards in reasons and fish names too.
        app(arguments, prog_name="telemetry", windows_expand_args=False)
    except TelemetryError as error:
        complain(str(error))
        complain_of_notes(error)
        sys.exit(2 if isinstance(error, UsageError) else 1)
    except OSError as fault:
        where = f"{fault.filename}: the" if fault.filename else "A file could not be read or written. The"
        complain(f"{where} system says: {fault.strerror or fault}. Put that right and run again.")
        complain_of_notes(fault)
        sys.exit(1)
