"""Reasons to look twice at a fish."""

from dataclasses import replace

import numpy as np
import pandas as pd

from telemetry.fates.engine import Case
from telemetry.history.groups import Mask
from telemetry.history.identity import AFTER_END
from telemetry.problems import Problem

FLAGS = {
    "faulty_row": "A row about it in the tag or returns sheet has a fault.",
    "lone_record": "A lone record that was rejected would have changed its fate or reach.",
    "conflict": "Good observations disagree about where it was, and some were rejected.",
    "heard_after_return": "Its tag was heard after the date of its return.",
    "below_release": "It counts as a spawner, but never got above its release.",
}


def flags(case: Case, problems: list[Problem]) -> pd.DataFrame:
    """A column of yes or no for each of FLAGS."""
    screened, fish = case.screened, case.fish
    sheets = [case.work.sheets[name].file for name in ("tags", "returns")]
    named = {problem.fish for problem in problems if problem.file in sheets and problem.severity != "note"}
    sound = ~screened["lone"] & ~screened["accepted"]
    spawner_fates = [name for name, fate in case.rulebook.fates.items() if fate.role == "spawner"]
    returned = (fish["taken_out"] <= fish["ends"]).to_numpy()
    return pd.DataFrame(
        {
            "faulty_row": (fish["fault"] != "") | fish["shares_name"] | fish["fish"].isin(named),
            "lone_record": _changed_by(case, screened["uncorroborated"].to_numpy()),
            "conflict": _has(case, sound & screened["conflicting"]),
            "heard_after_return": _has(case, sound & (screened["stage"] == AFTER_END)) & returned,
            "below_release": case.verdicts["fate"].isin(spawner_fates) & case.value("only_fell_back"),
        }
    )


def flag_texts(table: pd.DataFrame) -> pd.Series:
    texts = np.full(len(table), "", dtype=object)
    for name, raised in table.items():
        texts[raised.to_numpy(bool)] += f"{name}; "
    return pd.Series(texts, table.index, dtype="str").str.removesuffix("; ")


def _has(case: Case, rows: pd.Series) -> Mask:
    return np.bincount(case.screened["who"], rows, len(case.fish)) > 0


def _changed_by(case: Case, rejected: Mask) -> Mask:
    """Whether believing any one of these observations would change a fish's fate or reach."""
    rows = np.flatnonzero(rejected)
    changed = np.zeros(len(case.fish), dtype=bool)
    if rows.size:
        who = case.observations["who"].to_numpy()[rows]
        trial = case.only(who)
        believed = trial.observations["origin"] == rows[trial.observations["who"]]
        trial = replace(
            trial, observations=trial.observations.assign(lone=trial.observations["lone"] & ~believed)
        )
        changed[who[trial.differs_from(case, who)]] = True
    return changed
