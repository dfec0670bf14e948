"""Checking a reviewer's decision, putting it in the form in which it is logged, and showing the log."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from telemetry.errors import UsageError, choices
from telemetry.fates.anchors import Anchor, Animals, deployment_names, observation_anchor, reach_points
from telemetry.fates.decisions import DISPUTED, RULINGS, VERDICTS, live_records, undone
from telemetry.fates.season import Season
from telemetry.history.columns import AT_LARGE
from telemetry.parsing.names import listed_name
from telemetry.parsing.times import DAY_S


def entry(
    season: Season,
    fish: str,
    why: str,
    by: str = "",
    *,
    fate: str | None = None,
    reach: str | None = None,
    confirm: bool = False,
    reject: int | None = None,
    restore: int | None = None,
    undo: int | None = None,
) -> dict[str, Any]:
    """Raises UsageError for a decision that cannot be made."""
    who = season.who(fish) if undo is None else _fish_of_undo(season, fish, undo)
    if not why.strip():
        raise UsageError("Every decision needs a reason. Say why.")
    if sum([bool(fate or reach), confirm, reject is not None, restore is not None, undo is not None]) != 1:
        raise UsageError("Decide one thing: a fate or reach, or confirm, reject, restore or undo.")
    signed = {"reviewer": by, "why": why.strip(), "as_of": season.moment.day.isoformat()}
    if who < 0:
        target = season.log[season.log["id"] == undo].iloc[0]
        return {"fish": target["fish"], "action": "undo", "undoes": undo, **signed, "deployment": target["deployment"]}
    ruled, row = season.case.verdicts.loc[who], None
    decided: dict[str, Any]
    if confirm:
        decided = {"action": "confirm", "fate": ruled["fate"], "reach": ruled["reach"]}
    elif undo is not None:
        decided = {"action": "undo", "undoes": undo}
    elif fate or reach:
        decided = {
            "action": "set",
            "fate": _known(fate, season.rulebook.fates, f"a fate of {season.rulebook.name}"),
            "reach": _known(reach, season.work.reaches.table.index, "a reach"),
        }
    else:
        row = _observation(season, who, reject or restore or 0)
        one = season.case.screened.loc[row]
        decided = {"action": "reject" if restore is None else "restore", "kind": one["kind"], "source": one["source"]}
        decided |= {"start": float(one["start"]), "until": float(one["end"]), "rkm": float(one["rkm"])}
    deployment = deployment_names(season.fish.loc[[who]], season.settings.timezone)[who]
    return {
        "fish": season.fish["fish"][who],
        **decided,
        **signed,
        "rule_fate": ruled["fate"],
        "rule_reach": ruled["reach"],
        "deployment": deployment,
        "evidence": season.evidence[who],
        "last_heard": float(season.case.value("last_known")[who] * DAY_S + 1),
        "after": season.log["key"][season.log["who"] == who].tolist(),
        "live_records": live_records(_own(season, who)),
        **_anchors(season, who, deployment, decided.get("fate", ""), decided.get("reach", ""), ruled["reach"], row),
    }


def missing_anchors(season: Season) -> dict[str, Anchor]:
    """What to log now, so that decisions can follow the next change too. It is by their keys.

    A decision that an earlier release stored gets anchors, and one whose fish has been corrected gets an alias.
    """
    anchors = {} if all(season.decisions["anchors"]) else _first_anchors(season)
    corrected = season.log[(season.log["who"] >= 0) & ~season.log["unchanged"] & (season.log["action"] != "undo")]
    if len(corrected):
        animals, deployments = Animals(season.work), deployment_names(season.fish, season.settings.timezone)
        for key, who in zip(corrected["key"], corrected["who"], strict=True):
            animal = animals.anchor(season.fish["row"][who], deployments[who])
            alias = {"fish": season.fish["fish"][who], "deployment": deployments[who], "animal": animal}
            anchors.setdefault(key, {})["alias"] = alias
    return anchors


def _first_anchors(season: Season) -> dict[str, Anchor]:
    lapsed, anchors = {trouble.decision for trouble in season.troubles if trouble.flag != DISPUTED}, {}
    for each in season.decisions[(season.decisions["who"] >= 0) & ~season.decisions["id"].isin(lapsed)].itertuples():
        rows = season.ruled_rows.get(each.id, [])
        if each.anchors or (each.action in RULINGS and not rows):
            continue
        own, stands = _own(season, each.who), season.verdicts["decision"][each.who] == each.id
        reach = season.verdicts["reach"][each.who] if stands and each.reach else each.reach_now
        reach, rule_reach = ("" if pd.isna(name) else name for name in (reach, each.rule_reach_now))
        row = own["decodes"][rows].idxmax() if rows else None
        anchors[each.key] = _anchors(season, each.who, each.deployment, each.fate, reach, rule_reach, row, rows)
        if not each.unchanged:  # What is on the sheet now describes its alias, and not the fish as it was logged.
            anchors[each.key]["animal"] = {}
        anchors[each.key]["live_records"] = live_records(own[own["start"] <= each.last_heard])
    return anchors


def _anchors(
    season: Season, who: int, deployment: str, fate: str, reach: str, rule_reach: str, row: int | None, parts: Any = ()
) -> Anchor:
    """`row` is the observation that is ruled on. Screening may since have cut it into `parts`."""
    case, work, own = season.case, season.work, _own(season, who)
    fates = season.verdicts["fate"].to_numpy(dtype=object, copy=True)
    fates[who] = fate or fates[who]
    usual = pd.DataFrame(case.places(fates)).loc[[who]]
    places = pd.concat([own[own["accepted"]].sort_values("rkm")[usual.columns], usual, case.verdicts.loc[[who]]])

    def points(name: str, among: pd.DataFrame) -> list[Any]:
        there = among[among["reach"] == name]
        return reach_points(work, name, *((there["channel"].iloc[-1], there["rkm"].iloc[-1]) if len(there) else ()))

    anchors = {
        "animal": Animals(work).anchor(season.fish["row"][who], deployment),
        "reach_points": points(reach, places[:-1]),
        "rule_reach_points": points(rule_reach, places),
    }
    if row is None:
        return anchors
    return anchors | {"observation": observation_anchor(own, row, parts or [row], season.loaded.holdings.clocks)}


def _own(season: Season, who: int) -> pd.DataFrame:
    return season.case.screened[season.case.screened["who"] == who]


def _fish_of_undo(season: Season, fish: str, undo: int) -> int:
    """The `who` of a decision that can be undone, or -1. `fish` may be its ID now, or the one in the log."""
    log = season.log
    names = season.fish["fish"].tolist()
    name = listed_name(fish, [*names, *log["fish"]])
    who = names.index(name) if name in names else None
    own = (
        log[[name == each.fish or who in (each.who, *each.suspects) for each in log.itertuples()]] if len(log) else log
    )
    if own.empty:
        season.who(fish)
    own = own[~own["id"].isin(undone(log))]
    if undo not in own["id"].tolist():
        standing = own["id"][own["action"] != "undo"].tolist()
        raise UsageError(f"Decision {undo} is not in force for fish {fish}. Those that are: {standing or 'none'}.")
    return int(own["who"][own["id"] == undo].iloc[0])


def decision_log(season: Season) -> pd.DataFrame:
    """Every decision as it was made, with its fish's ID now, and its `standing` in a word or two."""
    log = season.log
    in_force = log["id"].isin(season.decisions["id"])
    lost_to = {trouble.decision: trouble.flag for trouble in season.troubles}
    standings = {
        "undone": log["id"].isin(undone(log)),
        "disputed, and does not stand": log["id"].map(lost_to) == DISPUTED,
        "stands, but is in doubt": log["id"].isin(list(lost_to)) & log["id"].isin(season.verdicts["decision"]),
        "cannot be applied": log["id"].isin(list(lost_to)),
        "replaced": log["action"].isin(VERDICTS) & (log["who"] >= 0) & ~log["id"].isin(season.verdicts["decision"]),
    }
    return log[["id", "made", "reviewer", "fish", "action", "fate", "reach", "source"]].assign(
        start=season.times(log["start"]),
        undoes=log["undoes"].astype("Int64"),
        **log[["why", "rule_fate", "rule_reach"]],
        in_force=in_force,
        fish_now=pd.array([*season.fish["fish"], ""], dtype="str")[log["who"].to_numpy()],
        standing=pd.array(np.select(list(standings.values()), list(standings), "stands"), dtype="str"),
    )


def open_to_ruling(observations: pd.DataFrame) -> pd.Series:
    """Those that a reviewer may reject or restore. The others follow from the sheets."""
    heard = ~observations["kind"].isin(["release", "return"])
    return heard & (observations["stage"] == AT_LARGE) & (observations["channel"] >= 0)


def _known(name: str | None, known: Iterable[str], what: str) -> str:
    names = list(known)
    if name and (name := listed_name(name, names)) not in names:
        cure = choices(name, names)
        raise UsageError(f'"{name}" is not {what}.{cure}')
    return name or ""


def _observation(season: Season, who: int, number: int) -> int:
    """The row of the observation that `telemetry show` gives this number."""
    own = _own(season, who)
    if not 1 <= number <= len(own):
        raise UsageError(f"This fish's observations are numbered 1 to {len(own)}. `telemetry show` lists them.")
    row = own.iloc[number - 1]
    if not open_to_ruling(own).iloc[number - 1]:
        what = row["reason"] or f"a {row['kind']}"
        raise UsageError(f"Observation {number} ({what}) follows from the sheets. Correct it there.")
    return int(own.index[number - 1])
