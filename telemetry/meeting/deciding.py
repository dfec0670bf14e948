"""Checking a reviewer's decision, and putting it in the form in which it is logged."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from telemetry.errors import UsageError, choices
from telemetry.fates.decisions import deployment_names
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
    who = season.who(fish)
    if not why.strip():
        raise UsageError("Every decision needs a reason. Say why.")
    if sum([bool(fate or reach), confirm, reject is not None, restore is not None, undo is not None]) != 1:
        raise UsageError("Decide one thing: a fate or reach, or confirm, reject, restore or undo.")
    ruled = season.case.verdicts.loc[who]
    if confirm:
        decided = {"action": "confirm", "fate": ruled["fate"], "reach": ruled["reach"]}
    elif undo is not None:
        if undo not in (own := season.decisions["id"][season.decisions["who"] == who].tolist()):
            raise UsageError(f"Decision {undo} is not in force for fish {fish}. Those that are: {own or 'none'}.")
        decided = {"action": "undo", "undoes": undo}
    elif fate or reach:
        decided = {
            "action": "set",
            "fate": _known(fate, season.rulebook.fates, f"a fate of {season.rulebook.name}"),
            "reach": _known(reach, season.work.reaches.table.index, "a reach"),
        }
    else:
        decided = _ruling(season, who, "reject" if restore is None else "restore", reject or restore or 0)
    return decided | {
        "fish": season.fish["fish"][who],
        "deployment": deployment_names(season.fish, season.settings.timezone)[who],
        "reviewer": by,
        "why": why.strip(),
        "as_of": season.moment.day.isoformat(),
        "rule_fate": ruled["fate"],
        "rule_reach": ruled["reach"],
        "evidence": season.evidence[who],
        "last_heard": float(season.case.value("last_known")[who] * DAY_S + 1),
    }


def decision_log(season: Season) -> pd.DataFrame:
    log = season.minutes.decisions
    shown = log[["id", "made", "reviewer", "fish", "action", "fate", "reach", "source"]]
    return shown.assign(
        start=season.times(log["start"]),
        undoes=log["undoes"].astype("Int64"),
        **log[["why", "rule_fate", "rule_reach"]],
        in_force=log["id"].isin(season.decisions["id"]),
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


def _ruling(season: Season, who: int, action: str, number: int) -> dict[str, Any]:
    own = season.case.screened[season.case.screened["who"] == who]
    if not 1 <= number <= len(own):
        raise UsageError(f"This fish's observations are numbered 1 to {len(own)}. `telemetry show` lists them.")
    row = own.iloc[number - 1]
    if not open_to_ruling(own).iloc[number - 1]:
        what = row["reason"] or f"a {row['kind']}"
        raise UsageError(f"Observation {number} ({what}) follows from the sheets. Correct it there.")
    times = {"start": float(row["start"]), "until": float(row["end"]), "rkm": float(row["rkm"])}
    return {"action": action, "kind": row["kind"], "source": row["source"], **times}
