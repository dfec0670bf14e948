"""What tagging did to the fish."""

import numpy as np
import pandas as pd

from telemetry.analysis.checkpoints import Checkpoint, given_checkpoints, usual_checkpoints
from telemetry.analysis.cohort import Cohort
from telemetry.analysis.fallback import delay_and_fallback, delay_and_fallback_by_fish
from telemetry.analysis.table import Table
from telemetry.analysis.upstream import (
    CAUGHT,
    MIGRATING,
    REMOVED,
    SPAWNED,
    STOPPED,
    UNHEARD,
    run_notes,
    runs_upstream,
    why_no_run,
)
from telemetry.estimators.proportion import proportion
from telemetry.fates.season import Season
from telemetry.problems import Problem
from telemetry.study.settings import SETTINGS_FILE

_PASSED = "passed"
_STYLES = {
    "caught": ("Caught below", "0"),
    "turned_off": ("Spawned below or turned off", "0"),
    "dead": ("Of those, known dead", "0"),
    "survival": ("Survival", "0.00"),
}
_FORMULA = (
    "Survival = 1 - stopped / n, where n is the fish tagged below the checkpoint less those caught, left out or "
    "still migrating below it. Exact 95% intervals. Unreported harvest, failed tags and fish that passed unheard "
    "and were never found count as stopped; reach_survival allows for the last."
)


def tagging_mortality(cohort: Cohort) -> Table:
    """Survival from release to each checkpoint, net of the harvest reported below it."""
    title, season = "Radio-tagged fish that survived tagging and migrated past each checkpoint", cohort.season
    given, faults = given_checkpoints(cohort)
    if missing := " ".join(faults) or why_no_run(cohort):
        return Table(title, missing=missing)
    runs, rows, notes = runs_upstream(cohort), [], [_FORMULA]
    for checkpoint in given or usual_checkpoints(season, runs):
        fish = at_checkpoint(season, checkpoint, runs[checkpoint.lies_ahead_of(season, runs)])
        rows += [
            group | {"checkpoint": checkpoint.name} | _survival(part) for group, part in cohort.groups(fish, "stratum")
        ]
        notes += _notes(season, checkpoint, fish)
    if not rows:
        return Table(title, missing="No fish was released below any of [tables] checkpoints. Name one upstream.")
    table = pd.DataFrame(rows)
    by, group = (pd.factorize(keys)[0] for keys in (table["by"], pd.MultiIndex.from_frame(table[["by", "group"]])))
    return Table(title, table.iloc[np.lexsort([group, by])].reset_index(drop=True), notes + run_notes(cohort), _STYLES)


def problems(cohort: Cohort) -> list[Problem]:
    return [Problem("error", "unknown_checkpoint", fault, SETTINGS_FILE) for fault in given_checkpoints(cohort)[1]]


def at_checkpoint(season: Season, checkpoint: Checkpoint, runs: pd.DataFrame) -> pd.DataFrame:
    """Which counts each fish adds to."""
    outcome = runs["outcome"].mask(checkpoint.turned_off(season, runs) & (runs["outcome"] != CAUGHT), SPAWNED)
    outcome = outcome.mask(checkpoint.passed_by(season, runs), _PASSED)
    return pd.DataFrame(
        {
            "tagged": True,
            "caught": outcome == CAUGHT,
            "left_out": outcome.isin([REMOVED, UNHEARD]),
            "migrating": outcome == MIGRATING,
            "n": outcome.isin([_PASSED, SPAWNED, STOPPED]),
            "turned_off": outcome == SPAWNED,
            "stopped": outcome == STOPPED,
            "dead": (outcome == STOPPED) & runs["dead"],
            "unheard": outcome == UNHEARD,
        }
    )


def _survival(fish: pd.DataFrame) -> dict[str, object]:
    counts = dict(zip(fish.columns, fish.to_numpy().sum(axis=0), strict=True))
    del counts["unheard"]
    share = proportion(counts["n"] - counts["stopped"], counts["n"])
    errors = {"se": share.se, "lower": share.lower, "upper": share.upper}
    note = "" if counts["n"] else "every fish was caught, left out or is still migrating"
    return counts | {"survival": share.value, **errors, "mortality": 1 - share.value, "note": note}


def _notes(season: Season, checkpoint: Checkpoint, fish: pd.DataFrame) -> list[str]:
    total, notes = fish.sum(), []
    if fish.empty:
        return [f"No fish was released below {checkpoint.name}."]
    if total["unheard"]:
        survival = (total["n"] - total["stopped"]) / (total["n"] + total["unheard"])
        notes.append(
            f"The rulebook leaves out fish never heard ({total['unheard']}). Counted as stopped, they would make "
            f"survival to {checkpoint.name} {survival:.2f}."
        )
    days_out = season.outages["days"][season.outages["station"] == checkpoint.station].sum()
    if days_out and total["stopped"] > total["dead"]:
        notes.append(f"{checkpoint.name} was out for {days_out:.1f} days, so a stopped fish may have passed unheard.")
    return notes


TABLES = (tagging_mortality, delay_and_fallback, delay_and_fallback_by_fish)
