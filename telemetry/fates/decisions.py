"""Applying reviewers' decisions, which outrank screening and the rules."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from telemetry.fates.anchors import Animals, find_observation, find_reaches, has_outgrown
from telemetry.fates.engine import PLACE, Assessment
from telemetry.history.fieldwork import Fieldwork
from telemetry.history.groups import Runs, changes
from telemetry.parsing.times import DAY_S
from telemetry.problems import Problem, listing
from telemetry.study.folder import Clock

# These two are flags of a fish, and kinds of problem.
LAPSED, DISPUTED = "stale_decision", "disputed"
VERDICTS, RULINGS = ("set", "confirm"), ("reject", "restore")

_EVIDENCE = ["kind", "source", "start", "end", "records", "mortality"]


@dataclass(frozen=True)
class DecisionFault:
    """A decision that cannot be applied, or that lost to another. It gives these `fish` a `flag`, and is a warning.

    `could_be` is what the fish would be by that decision.
    """

    flag: str
    decision: int
    fish: tuple[int, ...]
    could_be: str
    message: str


def evidence_digests(assessment: Assessment) -> list[str]:
    """For each fish, a digest that changes when its accepted observations do."""
    track = assessment.evidence.track
    marks = pd.util.hash_pandas_object(track[_EVIDENCE].assign(rkm=track["rkm"].round(2)), index=False)
    return [f"e{mark:016x}" for mark in Runs(changes(track["fish_row"])).sum(marks.to_numpy())]


def undone(log: pd.DataFrame) -> set[int]:
    """The ids of the decisions that were undone. An undo can itself be undone."""
    ids: set[int] = set()
    for undo in log[log["undoes"].notna()].iloc[::-1].itertuples():
        if undo.id not in ids:
            ids.add(int(undo.undoes))
    return ids


def with_fish(log: pd.DataFrame, fish: pd.DataFrame, fieldwork: Fieldwork) -> pd.DataFrame:
    """The log with each decision's `fish_row` among these fish, which is -1 if its animal is not surely one of them.

    Its `suspects` may then be. `listed` is false if the animal is not surely on the tag sheet at all, and `unchanged`
    is as in `Animal`.
    """
    found = list(map(Animals(fieldwork).find, log.itertuples())) if len(log) else []
    fish_row = {row: number for number, row in enumerate(fish["row"].tolist())}
    return log.assign(
        fish_row=np.array([fish_row.get(animal.row, -1) for animal in found], dtype=np.int64),
        listed=np.array([animal.row >= 0 for animal in found], dtype=bool),
        unchanged=np.array([animal.unchanged for animal in found], dtype=bool),
        suspects=pd.Series(
            [tuple(fish_row[r] for r in one.suspects if r in fish_row) for one in found], log.index, dtype=object
        ),
    )


def in_force(log: pd.DataFrame, fieldwork: Fieldwork, day: date | None) -> pd.DataFrame:
    """The decisions that were not undone; on a past `day`, those made by then.

    `reach_now` and `rule_reach_now` are the present names of their reaches, and missing where there is none.
    """
    log = log if day is None else log[log["as_of"] <= day.isoformat()]
    log = log[(log["action"] != "undo") & ~log["id"].isin(undone(log))]
    for name in ("reach", "rule_reach"):
        now = find_reaches(fieldwork, log[name].tolist(), [each.get(f"{name}_points", []) for each in log["anchors"]])
        log = log.assign(**{f"{name}_now": pd.Series(now, log.index, dtype="str")})
    return log


def with_rulings(
    assessment: Assessment, decisions: pd.DataFrame, clocks: Mapping[str, Clock]
) -> tuple[pd.DataFrame, dict[int, list[int]], list[DecisionFault]]:
    """The observations, with those that reviewers rejected or restored marked; and each ruling's rows, by its id."""
    rows, faults = assessment.observations.copy(), []
    rows_of: dict[int, list[int]] = {}
    by_row: dict[int, list[Any]] = defaultdict(list)
    for ruling in decisions[decisions["action"].isin(RULINGS) & (decisions["fish_row"] >= 0)].itertuples():
        own = assessment.observations[assessment.observations["fish_row"] == ruling.fish_row]
        found, rejected = find_observation(own, ruling, assessment.fieldwork, clocks), ruling.action == "reject"
        anchor, min_support = ruling.anchors.get("observation", {}), assessment.settings.screening.min_support
        if found.empty or (rejected and has_outgrown(found, anchor, min_support)):
            if len(found) or ruling.start <= assessment.as_of.until:
                what = "has become part of a longer one" if len(found) else "is no longer there"
                faults.append(_lapsed(ruling, f"a {ruling.kind} at {ruling.source} that {what}", assessment))
            continue
        rows_of[ruling.id] = found.index.tolist()
        rows.loc[found.index, "insisted"] = not rejected
        words = f"{'rejected' if rejected else 'restored'} by {ruling.reviewer}: {ruling.why}"
        rows.loc[found.index, "reason" if rejected else "remark"] = words
        for row in found.index:
            by_row[row].append(ruling)
    for *others, last in by_row.values():
        faults += [
            _disputed(other, last, assessment) for other in _unanswered(others, last) if other.action != last.action
        ]
    return rows, rows_of, list(dict.fromkeys(faults))


def overrule(
    assessment: Assessment, decisions: pd.DataFrame, evidence: list[str]
) -> tuple[pd.DataFrame, list[DecisionFault]]:
    """The verdicts after the decisions (see `columns.DECIDED`), and the decisions that could not be applied."""
    ruled = assessment.verdicts
    verdicts = ruled.assign(decision=0, why="", reviewer="", contradicted=False)
    faults: list[DecisionFault] = []
    by_fish: dict[int, list[Any]] = defaultdict(list)
    for decision in decisions[decisions["action"].isin(VERDICTS) & (decisions["fish_row"] >= 0)].itertuples():
        fish_row = decision.fish_row
        # A decision on the reach alone keeps the fate of an earlier one that its reviewer saw.
        seen = [earlier.fate for earlier in by_fish[fish_row] if earlier.key in decision.after]
        decision = decision._replace(fate=decision.fate or (seen[-1] if seen else ""))
        by_fish[fish_row].append(_by_its_history(decision, assessment, evidence[fish_row]))
    if not by_fish:
        return verdicts, faults
    for fish_row, (*_, decision) in by_fish.items():
        verdicts.loc[fish_row, ["decision", "why", "reviewer"]] = [decision.id, decision.why, decision.reviewer]
        verdicts.loc[fish_row, "fate"] = decision.fate or ruled["fate"][fish_row]
    verdicts = verdicts.assign(**assessment.places(verdicts["fate"].to_numpy(dtype=object)))
    verdicts["fate_time"] = ruled["fate_time"].where(
        verdicts["fate"] == ruled["fate"], assessment.value("last_known") * DAY_S
    )
    for fish_row, (*others, decision) in by_fish.items():
        own = assessment.screened[assessment.screened["fish_row"] == fish_row]
        if pd.isna(reach := decision.reach_now):
            what = f'the reach "{decision.reach}", whose place no one reach has taken'
            faults.append(_lapsed(decision, what, assessment, "Its fate stands, in the reach that the history gives"))
        elif reach and reach != verdicts["reach"][fish_row]:
            there = own[own["reach"] == reach].sort_values(["accepted", "rkm"])
            place = there[list(PLACE)].iloc[-1].tolist() if len(there) else [reach, -1, "", *[np.nan] * 3]
            verdicts.loc[fish_row, list(PLACE)] = place
        decided = verdicts["fate"][fish_row], verdicts["reach"][fish_row]
        if _has_left_spawning_water(decision, decided, assessment):
            what = f"a place in {decision.reach} that is now in {decided[1]}, where fish do not spawn"
            faults.append(_lapsed(decision, what, assessment, "It stands there"))
        if evidence[fish_row] != decision.evidence:
            verdicts.loc[fish_row, "contradicted"] = _is_contradicted(assessment, decision, decided, own)
        for other in _unanswered(others, decision):
            if (other.fate or ruled["fate"][fish_row]) != decided[0] or other.reach_now not in ("", decided[1]):
                faults.append(_disputed(other, decision, assessment))
    return verdicts, faults


def _by_its_history(decision: Any, assessment: Assessment, evidence: str) -> Any:
    """Where anchors cannot find the reach that the rules gave a fish, its history may.

    The rules put a fish where it was observed, and put the same history in the same place.
    """
    observed_in = assessment.screened["reach"][assessment.screened["fish_row"] == decision.fish_row].tolist()
    is_found = pd.notna(decision.rule_reach_now) and (decision.anchors or decision.rule_reach_now in observed_in)
    if is_found or not decision.rule_reach:
        return decision
    if evidence == decision.evidence:
        now = assessment.verdicts["reach"][decision.fish_row]
    elif decision.action == "confirm":
        now = np.nan
    else:
        return decision
    return decision._replace(
        rule_reach_now=now, reach_now=now if decision.reach == decision.rule_reach else decision.reach_now
    )


def _has_left_spawning_water(decision: Any, decided: tuple[str, str], assessment: Assessment) -> bool:
    """Whether a moved boundary has put a spawner's place outside the spawning reach that its reviewer named."""
    spawning, fate = assessment.fieldwork.reaches.table["spawning"], assessment.rulebook.fates.get(decided[0])
    is_spawner = fate is not None and fate.role == "spawner" and decision.reach_now == decided[1]
    return bool(is_spawner and spawning.get(decision.reach, False) and not spawning.get(decided[1], True))


def live_records(own: pd.DataFrame) -> int:
    """How much shows a fish alive among its screened observations. A corrected clock does not change it."""
    return int(own["records"].clip(lower=1)[own["accepted"] & own["live"]].sum())


def _is_contradicted(assessment: Assessment, decision: Any, decided: tuple[str, str], own: pd.DataFrame) -> bool:
    """Whether the rules now say something new of a fish, or a fish that was decided dead has shown life."""
    now = assessment.verdicts["fate"][decision.fish_row], assessment.verdicts["reach"][decision.fish_row]
    fate = assessment.rulebook.fates.get(decided[0])
    alive_since = (own["accepted"] & own["live"] & ~(own["start"] <= decision.last_heard)).any()
    alive_since &= live_records(own) != decision.anchors.get("live_records")
    swims_on = fate is not None and fate.dead and alive_since and now[0] != decided[0]
    return bool(now not in ((decision.rule_fate, decision.rule_reach_now), decided) or swims_on)


def _unanswered(others: list[Any], last: Any) -> list[Any]:
    """Of the earlier decisions on one matter, those that no later reviewer had seen."""
    seen = {key for decision in (*others, last) for key in decision.after}
    return [other for other in others if other.key not in seen]


def outcome(fate: str, reach: str) -> str:
    """A fate and its reach in words, such as "spawner in Bear Creek"."""
    return f"{fate} in {reach}" if fate and reach else fate or f"in {reach}"


def _what_it_says(decision: Any) -> str:
    if decision.action in RULINGS:
        return f"{'without' if decision.action == 'reject' else 'with'} its {decision.kind} at {decision.source}"
    return outcome(decision.fate, decision.reach if pd.isna(decision.reach_now) else decision.reach_now)


def _could_be(decision: Any) -> str:
    return f"something else, {_what_it_says(decision)}" if decision.action in RULINGS else _what_it_says(decision)


def _lapsed(
    decision: Any, what: str, assessment: Assessment, effect: str = "It is kept, but not applied"
) -> DecisionFault:
    name = assessment.fish["fish"][decision.fish_row] if decision.fish_row >= 0 else decision.fish
    message = (
        f"decision {decision.id} is about {what}. {effect}. Decide again if need be, and undo it: "
        f'telemetry decide STUDY "{name}" --undo {decision.id} --why TEXT'
    )
    fish = (decision.fish_row,) if decision.fish_row >= 0 else decision.suspects
    return DecisionFault(LAPSED, decision.id, fish, _could_be(decision), message)


def _disputed(loser: Any, winner: Any, assessment: Assessment) -> DecisionFault:
    first, second = (f"{d.reviewer} has it {_what_it_says(d)} (decision {d.id}: {d.why})" for d in (loser, winner))
    message = (
        f"fish {assessment.fish['fish'][winner.fish_row]} has two decisions, each made without sight of the other. "
        f"{first}, and {second}. "
        f"The later, decision {winner.id}, stands. Decide once more, or undo one of them."
    )
    return DecisionFault(DISPUTED, loser.id, (winner.fish_row,), _could_be(loser), message)


def lost_animals(assessment: Assessment, decisions: pd.DataFrame) -> Iterator[DecisionFault]:
    """The decisions whose animal is not surely on the tag sheet."""
    for decision in decisions[~decisions["listed"]].itertuples():
        what = f"fish {decision.fish}, which is not on the tag sheet"
        if decision.suspects:
            suspects = listing(assessment.fish["fish"][list(decision.suspects)])
            what = (
                f"the fish that was {decision.fish}, released on {decision.deployment.rpartition(' ')[2]}. The tag "
                f"sheet has changed too much to tell whether that is now {suspects}"
            )
        yield _lapsed(decision, what, assessment)


def decision_problems(
    assessment: Assessment, decisions: pd.DataFrame, verdicts: pd.DataFrame, faults: list[DecisionFault]
) -> list[Problem]:
    """Warnings of the decisions that cannot be applied, are disputed, or are contradicted by later data."""
    names, logged = assessment.fish["fish"], dict(zip(decisions["id"], decisions["fish"], strict=True))
    problems = [
        Problem("warning", one.flag, one.message, fish="; ".join(names[list(one.fish)]) or logged[one.decision])
        for one in faults
    ]
    for row in verdicts[verdicts["decision"] > 0].itertuples():
        name, ruled = names[row.Index], assessment.verdicts.loc[row.Index]
        if row.contradicted:
            message = (
                f"later data contradict decision {row.decision}, which stands: fish {name} is {row.fate}, but the "
                f"rules say {ruled['fate']} in {ruled['reach']}."
            )
            problems.append(Problem("warning", "contradicted_decision", message, fish=name))
        if row.fate not in assessment.rulebook.fates:
            message = (
                f'decision {row.decision} stands, but "{row.fate}" is no longer a fate of the '
                f"rulebook. Decide fish {name} again."
            )
            problems.append(Problem("warning", LAPSED, message, fish=name))
    return [*problems, *_followed(assessment, decisions[decisions["fish_row"] >= 0], verdicts)]


def _followed(assessment: Assessment, decisions: pd.DataFrame, verdicts: pd.DataFrame) -> Iterator[Problem]:
    """A note for the decisions whose fish has another ID now, and one for those whose reach has another name."""
    rows = decisions.assign(fish_now=assessment.fish["fish"].to_numpy()[decisions["fish_row"]])
    placed = rows["id"].isin(verdicts["decision"]) & rows["reach_now"].notna()
    for what, moved, noun in (("fish", rows, "animal"), ("reach", rows[placed], "place")):
        if len(moved := moved[moved[what] != moved[f"{what}_now"]]):
            pairs = listing(
                f"from {then} to {now}" for then, now in zip(moved[what], moved[f"{what}_now"], strict=True)
            )
            message = f"a decision keeps to its {noun}, and so has gone {pairs} (decision {listing(moved['id'])})."
            yield Problem("note", "decision_followed", message, fish="; ".join(moved["fish_now"].unique()))
