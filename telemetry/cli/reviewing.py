"""The command that opens the review page."""

import signal
import threading
import webbrowser
from contextlib import suppress
from typing import Annotated

import typer

from telemetry.cli.console import StudyFolder, complain, opened, say, warn_of_older
from telemetry.cli.meeting import By

commands = typer.Typer()


@commands.command()
def review(
    study: StudyFolder,
    port: Annotated[int, typer.Option(metavar="N", min=0, max=65535, help="If it is busy, a free one is used.")] = 8642,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Only print the page's address.")] = False,
    by: By = "",
) -> None:
    """Open a page for looking at fish and deciding their fates.

    It needs no network, and only this computer can reach it.
    """
    from telemetry.api.desk import Desk
    from telemetry.review.server import review_server

    with opened(study) as opened_study:
        desk = Desk(opened_study)
    server = review_server(desk, port, by)
    address = f"http://{server.host}:{server.port}/"
    if port and server.port != port:
        complain(f"Port {port} is not free, so the page is on {server.port}.", "yellow")
    try:
        with suppress(KeyboardInterrupt):
            _stop_as_for_ctrl_c()
            say(f"The review page is at {address}")
            complain("Leave this window open during the meeting. Press Ctrl-C to stop.", style="")
            if not no_browser:
                # Some browsers do not return until they are closed.
                threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
            server.serve_forever()
            complain("Finishing the files", style="")
    finally:
        desk.close()
    warn_of_older(desk.older)
    for fault in desk.unwritten:
        complain(f"Every decision is kept, but: {fault}")
    raise typer.Exit(1 if desk.unwritten else 0)


def _stop_as_for_ctrl_c() -> None:
    """Closing the terminal, too, should leave the files up to date."""
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.default_int_handler)
