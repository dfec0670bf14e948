"""Commands that give results: of a season, of one fish, of points on the river, or of a sheet of counts."""

import gc
from pathlib import Path
from typing import Annotated

import typer

from telemetry.cli.console import (
    AsOf,
    FishName,
    StudyFolder,
    cell_texts,
    finish,
    opened,
    path_argument,
    print_csv,
    print_table,
    say,
    summarise,
)
from telemetry.errors import UsageError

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


@commands.command()
def show(study: StudyFolder, fish: FishName, as_of: AsOf = None) -> None:
    """Explain one fish's fate: its history, facts and rules."""
    from telemetry.fates.flags import FLAGS
    from telemetry.history.support import why_believed

    with opened(study) as opened_study:
        history, facts = opened_study.history(fish, as_of), opened_study.facts(fish, as_of)
        rules, fates = opened_study.explain(fish, as_of), opened_study.fates(as_of)
    fate = fates[fates["fish"] == facts["fish"][0]].iloc[0]
    where = f", {fate['reach']}" if fate["reach"] else ""
    say(f"Fish {fate['fish']}: {fate['fate']}{where}{' (provisional)' if fate['provisional'] else ''}", "bold")
    say(fate["reason"])
    if fate["decided_by"] == "reviewer":
        say(
            f"Decided by {fate['reviewer']}. The rules say {fate['rule_fate']}, "
            f"{fate['rule_reach']}: {fate['rule_reason']}"
        )
    for flag in filter(None, fate["flags"].split("; ")):
        say(f"Flag {flag}: {FLAGS[flag]}", "yellow")
    say("\nHistory", "bold")
    shown = [
        "observation",
        "kind",
        "source",
        "start",
        "end",
        "stream",
        "rkm",
        "records",
        "signal",
        "direction",
        "mortality",
        "support",
        "accepted",
    ]
    print_table(history[shown].rename(columns={"observation": "N"}).assign(why=why_believed(history)))
    say("\nFacts", "bold")
    values = {name: cell_texts(column)[0] for name, column in facts.drop(columns="fish").items()}
    say("\n".join(f"  {name:<22}{value}" for name, value in values.items() if value))
    say("\nRules", "bold")
    for rule in rules.itertuples():
        say(f"  {rule.rule} -> {rule.fate}: {rule.outcome}", "bold" if rule.outcome == "fired" else "")
        say(f"      when {rule.when}" + (f"\n      here {rule.values}" if rule.values else ""), "dim")


@commands.command()
def locate(
    study: StudyFolder,
    points: Annotated[Path, path_argument("POINTS.csv", "A sheet with positions.")],
) -> None:
    """Place points on the river.

    It prints them as CSV, with stream, rkm, reach and offset_m added.
    """
    with opened(study) as opened_study:
        located = opened_study.locate(points)
    problems = located.attrs.pop("problems")
    print_csv(located)
    finish(problems)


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
