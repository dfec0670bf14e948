"""Saving a run as a snapshot, and saying what has changed since then or in the last week."""

import hashlib
import json
from dataclasses import dataclass, replace
from datetime import timedelta
from importlib.metadata import version
from itertools import pairwise
from pathlib import Path
from typing import Any

import pandas as pd
from sqlalchemy import Connection

from telemetry.errors import RulebookError
from telemetry.fates.season import Season
from telemetry.parsing.times import end_of
from telemetry.store.meetings import DecisionLog, read_snapshot, snapshots
from telemetry.study.folder import SHEET_NAMES
from telemetry.study.settings import SETTINGS_FILE, Screening

WEEK = timedelta(days=7)


def snapshot_details(season: Season, folder: Path) -> dict[str, Any]:
    """What a snapshot keeps besides its fates: the day, version, rulebook, settings and the inputs' hashes."""
    hashes = {SETTINGS_FILE: hashlib.sha256((folder / SETTINGS_FILE).read_bytes()).hexdigest()}
    contents = season.loaded.contents
    hashes |= {e.tab.file: contents.digests[e.tab.file] for e in contents.entries if e.sheet in SHEET_NAMES}
    inputs = [*hashes.items(), *season.loaded.river_hashes.items()]
    inputs += season.loaded.heard.files[["name", "sha256"]].drop_duplicates().itertuples(index=False, name=None)
    return {
        "as_of": season.as_of.day.isoformat(),
        "version": version("river-telemetry"),
        "rulebook": season.rulebook.text,
        "settings": json.dumps(season.settings.model_dump(warnings=False), default=str),
        "inputs": json.dumps([{"file": name, "sha256": sha256} for name, sha256 in inputs]),
    }


def changes(season: Season, connection: Connection, name: str | None) -> pd.DataFrame:
    """The fish whose fate or reach differs from a snapshot's, with the cause.

    Causes are found by replaying in steps: today's data, then today's rules, then today's decisions.
    """
    (snapshot, then), log = read_snapshot(connection, name), season.decision_log.decisions
    old_decisions = DecisionLog(log[log["key"].isin(snapshot["decisions"]) & (log["as_of"] <= snapshot["as_of"])])
    new_rules = Season(season.loaded, season.rulebook.text, season.as_of.day, old_decisions)
    try:
        new_data = _under_old_rules(season, snapshot, old_decisions, connection).fates
    except RulebookError:
        # The old rules name a station or a reach that has since gone.
        new_data = then
    names = pd.Index(season.fates["fish"]).union(pd.Index(then["fish"], dtype="str"), sort=False)
    steps = [
        table.set_index("fish")[["fate", "reach"]].reindex(names).fillna("")
        for table in (then, new_data, new_rules.fates, season.fates)
    ]
    by_data, by_rule, by_reviewer = ((before != after).any(axis=1) for before, after in pairwise(steps))
    same_evidence = then.set_index("fish")["evidence"].reindex(names) == pd.Series(
        new_rules.digests, season.fates["fish"]
    ).reindex(names)
    # Pending becomes never detected with no new record at all.
    by_time = (
        by_data
        & same_evidence
        & (steps[0]["reach"] == steps[1]["reach"])
        & (snapshot["as_of"] != season.as_of.day.isoformat())
    )
    causes = pd.DataFrame(
        {"new data": by_data & ~by_time, "time passed": by_time, "rule": by_rule, "reviewer": by_reviewer}
    )
    table = steps[0].add_prefix("from_").join(steps[-1].add_prefix("to_"))
    table["cause"] = ["; ".join(causes.columns[row]) for row in causes.to_numpy(bool)]
    table["reason"] = season.fates.set_index("fish")["reason"].reindex(names).fillna("No longer on the tag sheet")
    return table[(steps[0] != steps[-1]).any(axis=1)].reset_index(names="fish")


def _under_old_rules(season: Season, snapshot: pd.Series, decision_log: DecisionLog, connection: Connection) -> Season:
    """The season from today's data, under a snapshot's rulebook, rule parameters and screening settings."""
    old = json.loads(snapshot["settings"])
    known = {key: value for key, value in old["screening"].items() if key in Screening.model_fields}
    rules = {key: _restored(value) for key, value in old["rules"].items()}
    loaded, screening = season.loaded, Screening(**known)
    if screening != season.settings.screening:
        loaded = loaded.from_records(screening, connection)
    loaded = replace(
        loaded,
        fieldwork=replace(loaded.fieldwork, settings=loaded.fieldwork.settings.model_copy(update={"rules": rules})),
    )
    return Season(loaded, snapshot["rulebook"], season.as_of.day, decision_log)


def _restored(value: Any) -> Any:
    """A rule parameter from a snapshot, with a date turned back from the text that JSON stored."""
    is_date = (
        isinstance(value, str)
        and len(value) >= 10
        and pd.notna(pd.to_datetime(value, format="ISO8601", errors="coerce"))
    )
    return pd.Timestamp(value).to_pydatetime() if is_date else value


@dataclass(frozen=True)
class WeekSummary:
    """What changed lately, and a phrase that says `since` when.

    `changed` has the columns of `changes`, but has no `cause` unless it is measured from a snapshot.
    """

    changed: pd.DataFrame
    since: str


def news(season: Season, connection: Connection) -> WeekSummary:
    """Changes since the latest snapshot up to the season's day or, with none, since a week before."""
    day, saved = season.as_of.day, snapshots(connection)
    saved = saved[saved["as_of"] <= day.isoformat()].sort_values("as_of", kind="stable")
    if len(saved):
        name, as_of = saved.iloc[-1][["name", "as_of"]]
        return WeekSummary(changes(season, connection, name), f'the snapshot "{name}" of {as_of}')
    then = Season(season.loaded, season.rulebook.text, day - WEEK, season.decision_log)
    before = then.verdicts[["fate", "reach"]].set_index(then.fish["fish"]).add_prefix("from_")
    now = season.fates[["fish", "fate", "reach", "reason"]].rename(columns={"fate": "to_fate", "reach": "to_reach"})
    both = now.join(before, on="fish").fillna({"from_fate": "", "from_reach": ""})
    differs = (both["from_fate"] != both["to_fate"]) | (both["from_reach"] != both["to_reach"])
    return WeekSummary(both[differs], f"{day - WEEK}, as today's files and rules show that day")


def week_in_numbers(season: Season) -> dict[str, int]:
    """Counts of the fish released, heard, found and returned, and of surveys, in the week up to the season's day."""
    since = end_of(season.as_of.day - WEEK, season.settings.timezone)
    rows = season.screened
    rows = rows[(rows["end"] > since) & (rows["accepted"] | (rows["kind"] == "return"))]
    fish = rows.groupby("kind")["fish_row"].nunique()
    return {
        "fish released": int(fish.get("release", 0)),
        "fish heard at stations": int(fish.get("visit", 0)),
        "surveys made": int((season.as_of.surveys["start"] > since).sum()),
        "fish found on surveys": int(fish.get("fix", 0)),
        "fish reported back": int(fish.get("return", 0)),
    }
