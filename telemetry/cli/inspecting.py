"""Commands that answer a question and write nothing."""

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
)

commands = typer.Typer()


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
