"""What is printed after a run: its problems, its fates, and where to look next."""

from pathlib import Path
from typing import TYPE_CHECKING

from telemetry.cli.console import as_typed, finish, print_table, say, warn_of_older
from telemetry.problems import counted

if TYPE_CHECKING:
    from telemetry.api import Run

_WORTH_OPENING = {
    "The report": "report.html",
    "The season's tables": "season.xlsx",
    "Maps": "maps",
    "Figures": "figures",
}


def summarise(result: "Run", study: Path, *, only_fates: bool = False) -> None:
    """Exits with status 1 if something could not be read."""
    try:
        finish(result.problems)
    finally:
        _say_results(result, study, {} if only_fates else _WORTH_OPENING)
        warn_of_older(result.problems)


def _say_results(result: "Run", study: Path, more: dict[str, str]) -> None:
    fates = result.fates
    provisional = " (provisional: the season is still open)" if fates["provisional"].any() else ""
    typed = f" Read {counted(result.typed_rows, 'typed row')}." if result.typed_rows else ""
    say(f"\nImported {counted(result.new_files, 'new file')}, with {counted(result.new_records, 'new record')}.{typed}")
    say(result.false_detections)
    say(f"Fates of {len(fates):,} fish on {result.as_of}{provisional}\n")
    counts = fates.assign(flagged=fates["flags"] != "").groupby("fate")["flagged"].agg(fish="size", flagged="sum")
    counts.insert(1, "%", 100 * counts["fish"] / len(fates))
    print_table(counts.sort_values("fish", ascending=False, kind="stable").reset_index())
    if errors := sum(problem.severity == "error" for problem in result.problems):
        say(f"\nMend the {counted(errors, 'error')} above before you rely on these results.", "red")
    places = {
        "Each fish's fate and reason": "fates.csv",
        f"Problems in the data ({len(result.problems)})": "problems.csv",
        f"Files and tabs ({result.inputs_not_read} not read)": "inputs.csv",
        **more,
    }
    say("\nWhere to look next", "bold")
    for what, name in places.items():
        say(f"  {what:<30}{study / 'out' / name}")
    if len(fates):
        example = fates.sort_values("flags", ascending=False, kind="stable")["fish"].iloc[0]
        say(f"  {'One fish in full':<30}telemetry show {as_typed(study)} {as_typed(example)}")
        say(f"  {'The review page':<30}telemetry review {as_typed(study)}")
