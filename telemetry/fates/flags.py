"""Reasons to look twice at a fish, or at a whole study's choice of rulebook.

Among them is what else a fish's fate or reach could be, were a doubtful observation taken the other way.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from telemetry.arrays import Integers, Mask
from telemetry.fates.columns import ALTERNATIVE
from telemetry.fates.engine import Assessment
from telemetry.history.groups import at, group_numbers
from telemetry.history.noise import SURE_SUPPORT, UNLIKELY_SUPPORT
from telemetry.problems import Problem
from telemetry.study.settings import SETTINGS_FILE

BELIEVED, DROPPED, OVERHEARD, INSISTED = "believed", "dropped", "overheard", "insisted"

_ROWS_AT_ONCE = 200_000
_TYPES = {name: kind for name, (kind, _) in ALTERNATIVE.items()}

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

# A shorter move may be only a fish recovering from its tagging.
_MOVE_KM = 5.0
# Fallback is common, and early in a season it may be all that the stations have heard.
_LEAST_FISH, _LEAST_SHARE, _LEAST_RATIO = 5, 0.2, 4


def alternatives(assessment: Assessment) -> pd.DataFrame:
    """A row for each trial that gives a fish another `fate` or `reach`.

    A trial takes a fish's doubtful observations from one station or survey. They are `BELIEVED` though they could be
    noise, `DROPPED` though they passed screening, dropped as `OVERHEARD` from another stream, or `INSISTED` on though
    others outweighed them. `row` is the best supported of them in `assessment.screened`.
    """
    rows = assessment.screened
    free, support = ~rows["insisted"], rows["support"]
    # A fixed rule takes no account of support: whatever it rejects may be the fish, and whatever it passes is.
    by_support = assessment.settings.screening.min_decodes is None
    tried = {
        BELIEVED: rows["doubted"] & ((support >= UNLIKELY_SUPPORT) | (not by_support)),
        DROPPED: rows["accepted"] & free & (support < SURE_SUPPORT) & by_support,
        OVERHEARD: rows["accepted"] & free & rows["from_afar"] & _by_a_confluence(assessment),
        INSISTED: rows["conflicting"],
    }
    changes: dict[str, Callable[[pd.DataFrame, np.ndarray], pd.DataFrame]] = {
        BELIEVED: lambda own, these: own.assign(credited=these),
        DROPPED: lambda own, these: own[~these],
        OVERHEARD: lambda own, these: own[~these],
        INSISTED: lambda own, these: own.assign(insisted=own["insisted"] | these),
    }
    found = [
        part.assign(trial=name)
        for name, among in tried.items()
        for part in _tried(assessment, rows[among], changes[name])
    ]
    return pd.concat([pd.DataFrame(columns=list(_TYPES)), *found], ignore_index=True).astype(_TYPES)


def changed_by(trial: Assessment, assessment: Assessment, fish_row: Integers) -> pd.DataFrame:
    """The `fish_row`, `fate` and `reach` of the trial's fish, where they differ from those of the assessment."""
    return trial.verdicts[["fate", "reach"]].assign(fish_row=fish_row)[trial.differs_from(assessment, fish_row)]


def _by_a_confluence(assessment: Assessment) -> Mask:
    """Observations in a tributary, near enough to its mouth for a station there to hear fish that pass it by."""
    river, channel = assessment.fieldwork.river, assessment.screened["channel"].to_numpy()
    into_km = assessment.screened["rkm"] - at(river.channels["mouth_rkm"], channel, -1)
    return np.asarray(river.is_tributary(channel) & (into_km <= assessment.rulebook.parameters["tributary_mouth_km"]))


def _tried(
    assessment: Assessment, doubtful: pd.DataFrame, change: Callable[[pd.DataFrame, np.ndarray], pd.DataFrame]
) -> Iterator[pd.DataFrame]:
    doubtful = doubtful.sort_values("support", ascending=False, kind="stable")
    trial_of = np.full(len(assessment.screened), -1)
    trial_of[doubtful.index] = group_numbers(doubtful["fish_row"], pd.factorize(doubtful["source"])[0])
    best = doubtful.index[~pd.Index(trial_of[doubtful.index]).duplicated()].to_numpy()
    everyone = assessment.screened["fish_row"].to_numpy()
    batch = np.cumsum(np.bincount(everyone)[everyone[best]]) // _ROWS_AT_ONCE
    for number in np.unique(batch):
        row = best[batch == number]
        trial = assessment.only(everyone[row])
        own = trial.observations
        these = trial_of[own["origin"]] == trial_of[row][own["fish_row"]]
        trial = replace(trial, observations=change(own, these).reset_index(drop=True))
        changed = changed_by(trial, assessment, everyone[row])
        yield changed.assign(row=row[changed.index])


def flags(assessment: Assessment, alternatives: pd.DataFrame, problems: list[Problem]) -> pd.DataFrame:
    """A column of yes or no for each of FLAGS that the data alone can raise."""
    screened, fish, evidence = assessment.screened, assessment.fish, assessment.evidence
    sheets = [assessment.fieldwork.sheets[name].file for name in ("tags", "returns")]
    about_rows = [p for p in problems if p.file in sheets and p.severity != "note" and not p.sets_aside]
    about_rows = [problem for problem in about_rows if problem.kind != "heard_after_return"]
    spawner_fates = [name for name, fate in assessment.rulebook.fates.items() if fate.role == "spawner"]
    heard_late = _named([problem for problem in problems if problem.kind == "heard_after_return"])
    return pd.DataFrame(
        {
            "faulty_row": (fish["fault"] != "") | fish["shares_name"] | fish["fish"].isin(_named(about_rows)),
            "set_aside": fish["fish"].isin(_named([problem for problem in problems if problem.sets_aside])),
            "lone_record": fish.index.isin(alternatives["fish_row"][alternatives["trial"].isin([BELIEVED, DROPPED])]),
            "conflict": fish.index.isin(
                screened["fish_row"][screened["conflicting"] & (screened["support"] >= SURE_SUPPORT)]
            ),
            "dead_but_moved": evidence.runs.sum(evidence.mortality.moved_dead & evidence.column("judged")) > 0,
            "heard_after_return": fish["fish"].isin(heard_late),
            "below_release": assessment.verdicts["fate"].isin(spawner_fates) & assessment.value("only_fell_back"),
        }
    )


def _named(problems: list[Problem]) -> set[str]:
    return {name for problem in problems for name in (problem.fish, *problem.fish.split("; "))}


def flag_texts(table: pd.DataFrame) -> pd.Series:
    """Each fish's flags as one text, with "; " between them."""
    texts = np.full(len(table), "", dtype=object)
    for name, raised in table.items():
        texts[raised.to_numpy(bool)] += f"{name}; "
    return pd.Series(texts, table.index, dtype="str").str.removesuffix("; ")


def wrong_way(assessment: Assessment) -> str:
    """What shows that the fish run against the rulebook's direction, as part of a sentence; empty if nothing does."""
    evidence, course = assessment.evidence, assessment.course
    back, _ = evidence.run_from_release
    went_on = assessment.value("km_onward") >= _MOVE_KM
    went_back = (at(back, evidence.runs.last_row(evidence.shows_life)) >= _MOVE_KM) & ~went_on
    if went_back.sum() < max(_LEAST_FISH, _LEAST_SHARE * len(went_back), _LEAST_RATIO * went_on.sum()):
        return ""
    return (
        f"{went_back.sum():,} fish went {_MOVE_KM:g} km or more {course.opposite} from their release, and "
        f"{went_on.sum():,} went that far {course.direction}"
    )


def wrong_way_problems(assessment: Assessment) -> list[Problem]:
    """A warning if the fish plainly run against the rulebook's direction, with the setting that cures it."""
    rulebook, course = assessment.rulebook, assessment.course
    if not rulebook.is_of_a_run or not (sign := wrong_way(assessment)):
        return []
    message = f'{sign}. The rulebook "{rulebook.name}" is for fish that run {course.direction}, ' + course.say(
        "so their fates and survival may mean nothing. If the river's mouth is at the right end, and these are "
        "[smolts or kelts|salmon on their way to spawn], put this at the top of the file, in place of any other "
        "rulebook:"
    )
    paste = course.say('rulebook = "[downstream|standard]"')
    return [Problem("warning", "wrong_direction", message, SETTINGS_FILE).cured_by(paste)]
