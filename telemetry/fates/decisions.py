"""Applying reviewers' decisions, which outrank screening and the rules."""

from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from telemetry.fates.engine import PLACE, Case
from telemetry.history.columns import AT_LARGE
from telemetry.history.groups import Runs, changes
from telemetry.parsing.times import DAY_S, day_names
from telemetry.problems import Problem

_EVIDENCE = ["kind", "source", "start", "end", "records", "mortality"]


def deployment_names(fish: pd.DataFrame, zone: str) -> pd.Series:
    """Tag and release day, by which a decision finds a fish whose ID was corrected."""
    return (
        fish["frequency_khz"].astype("str") + " " + fish["code"].astype("str") + " " + day_names(fish["released"], zone)
    )


def evidence_marks(case: Case) -> list[str]:
    """For each fish, a mark that changes when its accepted observations do."""
    track = case.workings.evidence.track
    marks = pd.util.hash_pandas_object(track[_EVIDENCE].assign(rkm=track["rkm"].round(2)), index=False)
    return [f"e{mark:016x}" for mark in Runs(changes(track["who"])).sum(marks.to_numpy())]


def in_force(
    log: pd.DataFrame, fish: pd.DataFrame, deployments: pd.DataFrame, zone: str, day: date | None
) -> pd.DataFrame:
    """Decisions not undone, with `who` (-1 if the fish is gone). On a past `day`, those made by then."""
    log = log if day is None else log[log["as_of"] <= day.isoformat()]
    log = log[(log["action"] != "undo") & ~log["id"].isin(log["undoes"])]
    by_name = pd.Index(fish["fish"]).get_indexer(log["fish"])
    tags = deployment_names(deployments, zone).drop_duplicates(keep=False)
    holders = pd.Index(fish["row"]).get_indexer(deployments["who"][tags.index])
    by_tag = np.append(holders, -1)[pd.Index(tags).get_indexer(log["deployment"])]
    return log.assign(who=np.where(by_name >= 0, by_name, by_tag))


def with_rulings(case: Case, decisions: pd.DataFrame) -> tuple[pd.DataFrame, list[Problem]]:
    """The observations, with those that reviewers rejected or restored marked."""
    rows, problems = case.observations.copy(), []
    for ruling in decisions[decisions["action"].isin(["reject", "restore"]) & (decisions["who"] >= 0)].itertuples():
        own = rows[(rows["who"] == ruling.who) & (rows["kind"] == ruling.kind) & (rows["source"] == ruling.source)]
        own = own[own["stage"] == AT_LARGE]
        # New records can lengthen a visit, or move a fix's peak a little.
        same = (own["start"] <= ruling.until) & (own["end"] >= ruling.start)
        if ruling.kind == "fix" and not same.any():
            same = (own["rkm"] - ruling.rkm).abs() <= own["range_km"]
        rejected, words = ruling.action == "reject", f"by {ruling.reviewer}: {ruling.why}"
        rows.loc[own.index[same], "insisted"] = not rejected
        rows.loc[own.index[same], "reason" if rejected else "remark"] = (
            "rejected " if rejected else "restored "
        ) + words
        if not same.any() and ruling.start <= case.moment.until:
            message = (
                f"decision {ruling.id} is about a {ruling.kind} at {ruling.source} that is no "
                "longer there. Undo it, or make it again."
            )
            problems.append(Problem("warning", "stale_decision", message, fish=case.fish["fish"][ruling.who]))
    return rows, problems


def overrule(case: Case, decisions: pd.DataFrame, evidence: list[str]) -> pd.DataFrame:
    """The verdicts after decisions, with `decision` (its id, or 0), its `why`, and `contradicted`."""
    ruled = case.verdicts
    verdicts = ruled.assign(decision=0, why="", reviewer="", contradicted=False)
    latest: dict[int, Any] = {}
    for decision in decisions[decisions["action"].isin(["set", "confirm"]) & (decisions["who"] >= 0)].itertuples():
        # A decision on the reach alone keeps the fate of an earlier one.
        earlier_fate = latest[decision.who].fate if decision.who in latest else ""
        latest[decision.who] = decision._replace(fate=decision.fate or earlier_fate)
    if not latest:
        return verdicts
    for who, decision in latest.items():
        verdicts.loc[who, ["decision", "why", "reviewer"]] = [decision.id, decision.why, decision.reviewer]
        verdicts.loc[who, "fate"] = decision.fate or ruled["fate"][who]
    verdicts = verdicts.assign(**case.places(verdicts["fate"].to_numpy(dtype=object)))
    verdicts["fate_time"] = ruled["fate_time"].where(
        verdicts["fate"] == ruled["fate"], case.value("last_known") * DAY_S
    )
    for who, decision in latest.items():
        own = case.screened[case.screened["who"] == who]
        if decision.reach and decision.reach != verdicts["reach"][who]:
            there = own[own["reach"] == decision.reach].sort_values(["accepted", "rkm"])
            place = there[list(PLACE)].iloc[-1].tolist() if len(there) else [decision.reach, -1, "", *[np.nan] * 3]
            verdicts.loc[who, list(PLACE)] = place
        now, then, decided = (
            (ruled["fate"][who], ruled["reach"][who]),
            (decision.rule_fate, decision.rule_reach),
            (verdicts["fate"][who], verdicts["reach"][who]),
        )
        fate = case.rulebook.fates.get(decided[0])
        alive_since = (own["accepted"] & own["live"] & ~(own["start"] <= decision.last_heard)).any()
        swims_on = fate is not None and fate.dead and alive_since and now[0] != decided[0]
        verdicts.loc[who, "contradicted"] = evidence[who] != decision.evidence and (
            now not in (then, decided) or swims_on
        )
    return verdicts


def decision_problems(case: Case, decisions: pd.DataFrame, verdicts: pd.DataFrame) -> list[Problem]:
    problems = [
        Problem(
            "warning",
            "stale_decision",
            f"decision {d.id} is about fish {d.fish}, which is not on the tag sheet. It is kept.",
            fish=d.fish,
        )
        for d in decisions[decisions["who"] < 0].itertuples()
    ]
    for row in verdicts[verdicts["decision"] > 0].itertuples():
        name, ruled = case.fish["fish"][row.Index], case.verdicts.loc[row.Index]
        if row.contradicted:
            message = (
                f"later data contradict decision {row.decision}, which stands: fish {name} is {row.fate}, but the "
                f"rules say {ruled['fate']} in {ruled['reach']}."
            )
            problems.append(Problem("warning", "contradicted_decision", message, fish=name))
        if row.fate not in case.rulebook.fates:
            message = (
                f'decision {row.decision} stands, but "{row.fate}" is no longer a fate of the '
                f"rulebook. Decide fish {name} again."
            )
            problems.append(Problem("warning", "stale_decision", message, fish=name))
    return problems
