"""Reasons to look twice at a fish."""

import numpy as np
import pandas as pd

from telemetry.fates.alternatives import BELIEVED, DROPPED
from telemetry.fates.engine import Case
from telemetry.history.noise import SURE_SUPPORT
from telemetry.problems import Problem

FLAGS = {
    "contradicted": "Later data contradict the reviewer's decision, which stands.",
    "disputed": "It was decided in two ways, each without sight of the other. The later decision stands.",
    "stale_decision": "A decision that is, or may be, about it cannot be applied. problems.csv says why.",
    "changed_since_final": "Its fate or reach is not what was signed off.",
    "faulty_row": "A row about it in the tag or returns sheet has, or seems to have, a fault.",
    "set_aside": "Something that could change its fate was set aside. problems.csv says what, and how to use it.",
    "lone_record": "Its fate or reach turns on a brief or faint record that may or may not be the fish there.",
    "conflict": "Good observations disagree about where it was, and some were rejected.",
    "dead_but_moved": "The crew typed it as dead, but its tag then moved as only a live fish does.",
    "heard_after_return": "Its tag was heard after the date of its return.",
    "below_release": "It counts as a spawner, but never got above its release.",
}


def flags(case: Case, alternatives: pd.DataFrame, problems: list[Problem]) -> pd.DataFrame:
    """A column of yes or no for each of FLAGS that the data alone can raise."""
    screened, fish, evidence = case.screened, case.fish, case.workings.evidence
    sheets = [case.work.sheets[name].file for name in ("tags", "returns")]
    about_rows = [p for p in problems if p.file in sheets and p.severity != "note" and not p.sets_aside]
    about_rows = [problem for problem in about_rows if problem.kind != "heard_after_return"]
    spawner_fates = [name for name, fate in case.rulebook.fates.items() if fate.role == "spawner"]
    heard_late = _named([problem for problem in problems if problem.kind == "heard_after_return"])
    return pd.DataFrame(
        {
            "faulty_row": (fish["fault"] != "") | fish["shares_name"] | fish["fish"].isin(_named(about_rows)),
            "set_aside": fish["fish"].isin(_named([problem for problem in problems if problem.sets_aside])),
            "lone_record": fish.index.isin(alternatives["who"][alternatives["trial"].isin([BELIEVED, DROPPED])]),
            "conflict": fish.index.isin(
                screened["who"][screened["conflicting"] & (screened["support"] >= SURE_SUPPORT)]
            ),
            "dead_but_moved": evidence.runs.sum(evidence.mortality.moved_dead & evidence.column("judged")) > 0,
            "heard_after_return": fish["fish"].isin(heard_late),
            "below_release": case.verdicts["fate"].isin(spawner_fates) & case.value("only_fell_back"),
        }
    )


def _named(problems: list[Problem]) -> set[str]:
    return {name for problem in problems for name in (problem.fish, *problem.fish.split("; "))}


def flag_texts(table: pd.DataFrame) -> pd.Series:
    texts = np.full(len(table), "", dtype=object)
    for name, raised in table.items():
        texts[raised.to_numpy(bool)] += f"{name}; "
    return pd.Series(texts, table.index, dtype="str").str.removesuffix("; ")
