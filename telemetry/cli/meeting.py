"""Commands for the weekly meeting, the review page among them."""

import signal
import threading
import webbrowser
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from telemetry.cli.console import (
    AsOf,
    FishName,
    StudyFolder,
    complain,
    finish_update,
    opened,
    path_argument,
    path_option,
    print_csv,
    print_table,
    say,
    warn_of_older,
)
from telemetry.errors import UsageError, suggestion
from telemetry.problems import counted

commands = typer.Typer()

By = Annotated[str, typer.Option("--by", metavar="NAME", help="Who decides; your login name by default.")]


@commands.command()
def decide(
    study: StudyFolder,
    fish: FishName,
    why: Annotated[str, typer.Option(help="The reason, kept for good.", show_default=False)],
    fate: Annotated[str | None, typer.Option(help="Set its fate.")] = None,
    reach: Annotated[str | None, typer.Option(help="Set its reach.")] = None,
    confirm: Annotated[bool, typer.Option("--confirm", help="Confirm the rule's verdict.")] = False,
    reject: Annotated[int | None, typer.Option(metavar="N", help="Reject observation N of `telemetry show`.")] = None,
    restore: Annotated[int | None, typer.Option(metavar="N", help="Believe observation N.")] = None,
    undo: Annotated[int | None, typer.Option(metavar="ID", help="Undo an earlier decision.")] = None,
    by: By = "",
) -> None:
    """Record a decision about one fish, and update the fates."""
    with opened(study, writes_out=True) as opened_study:
        number = opened_study.decide(
            fish, why, by, fate=fate, reach=reach, confirm=confirm, reject=reject, restore=restore, undo=undo
        )
        result = opened_study.run(only_fates=True)
        name = opened_study.decisions().set_index("id")["fish_now"][number]
    if name:
        now = result.fates.set_index("fish").loc[name]
        say(
            f"Decision {number}: fish {name} is {now['fate']}, {now['reach']}. The rules say "
            f"{now['rule_fate']}, {now['rule_reach']}."
        )
    else:
        say(f"Decision {number}: decision {undo} is undone.")
    finish_update(result.problems)


@commands.command()
def decisions(study: StudyFolder) -> None:
    """Print the log of decisions as CSV."""
    with opened(study) as opened_study:
        log = opened_study.decisions()
    print_csv(log)


@commands.command()
def queue(
    study: StudyFolder,
    workbook: Annotated[
        Path | None, path_option(metavar="FILE.xlsx", help="Write a workbook to fill in instead.")
    ] = None,
) -> None:
    """Print the fish to review as CSV, most doubtful first."""
    with opened(study) as opened_study:
        table = opened_study.write_review(workbook) if workbook else opened_study.queue()
    if workbook:
        say(f"Wrote {len(table)} fish to {workbook}. Fill in the yellow columns, then use `telemetry read-review`.")
    else:
        print_csv(table)


@commands.command("read-review")
def read_review(
    study: StudyFolder, workbook: Annotated[Path, path_argument("FILE.xlsx", "The filled-in workbook.")], by: By = ""
) -> None:
    """Record a review workbook's decisions, and update the fates."""
    with opened(study, writes_out=True) as opened_study:
        recorded, refused = opened_study.read_review(workbook, by)
        problems = opened_study.run(only_fates=True).problems
    say(f"Recorded {counted(len(recorded), 'decision')}, and refused {len(refused)}.")
    finish_update(problems, refused)


@commands.command()
def snapshot(
    study: StudyFolder,
    name: Annotated[str | None, typer.Argument(help="Leave it out to list the snapshots.")] = None,
    final: Annotated[bool, typer.Option("--final", help="Sign the season off.")] = False,
    as_of: AsOf = None,
    by: By = "",
) -> None:
    """Save today's fates under a name, to compare with later.

    Their rulebook, their settings and the hashes of their inputs are kept with them.
    """
    with opened(study) as opened_study:
        if name is not None or final:
            opened_study.snapshot(name or "final", as_of, final=final, by=by)
        saved = opened_study.snapshots()
        older = opened_study.older_outputs(as_of) if final else []
    print_table(saved[["name", "as_of", "final", "reviewer", "made"]])
    warn_of_older(older)


@commands.command()
def changes(
    study: StudyFolder,
    since: Annotated[str | None, typer.Argument(metavar="[SNAPSHOT]", help="The latest by default.")] = None,
    as_of: AsOf = None,
) -> None:
    """Print as CSV the fish changed since a snapshot, and why."""
    with opened(study) as opened_study:
        table = opened_study.changes(since, as_of)
    complain(f"{len(table)} fish changed.", style="")
    print_csv(table)


@commands.command("at-large")
def at_large(study: StudyFolder, as_of: AsOf = None) -> None:
    """Print as CSV the tags still out, with their last positions."""
    with opened(study) as opened_study:
        table = opened_study.at_large(as_of)
    print_csv(table)


@commands.command()
def rules(
    name: Annotated[str | None, typer.Argument(metavar="[RULEBOOK]", help="Print this rulebook.")] = None,
    copy_to: Annotated[Path | None, path_option(metavar="STUDY", help="Copy it into a study for editing.")] = None,
) -> None:
    """List the rulebooks and facts, or print or copy a rulebook."""
    from telemetry.fates.facts import FACTS, FUNCTIONS
    from telemetry.fates.language import HELPERS
    from telemetry.fates.rulebook import read_rulebook, shipped_rulebooks
    from telemetry.outputs.files import write_new
    from telemetry.study.settings import load_settings

    shipped = shipped_rulebooks()
    if name is None and copy_to is None:
        sections = {
            "Rulebooks": {book: read_rulebook(text, book).title for book, text in shipped.items()},
            "Facts": {key: f"({fact.kind.name}) {fact.meaning}" for key, fact in FACTS.items()},
            "Functions": {key: fact.meaning for key, fact in FUNCTIONS.items()} | HELPERS,
        }
        for heading, entries in sections.items():
            say(heading, "bold")
            say("".join(f"  {key:<24}{meaning}\n" for key, meaning in entries.items()))
    elif name not in shipped:
        raise UsageError(f"Name one of {', '.join(shipped)}.{suggestion(name, shipped) if name else ''}")
    elif copy_to is None:
        say(shipped[name])
    else:
        load_settings(copy_to)
        write_new(copy_to / f"{name}.toml", shipped[name].encode())
        say(f'Wrote {copy_to / name}.toml. To use it, set rulebook = "{name}.toml" in study.toml.')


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
    from telemetry.api.session import ReviewSession
    from telemetry.review.server import review_server

    with opened(study) as opened_study:
        session = ReviewSession(opened_study)
    server = review_server(session, port, by)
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
        session.close()
    warn_of_older(session.older)
    for fault in session.unwritten:
        complain(f"Every decision is kept, but: {fault}")
    raise typer.Exit(1 if session.unwritten else 0)


def _stop_as_for_ctrl_c() -> None:
    """Make every signal to stop act as Ctrl-C does, so that closing the terminal too leaves the files up to date."""
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.default_int_handler)
