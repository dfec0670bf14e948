"""Saving a run, and explaining what has changed since."""

import hashlib
import json
from dataclasses import replace
from importlib.metadata import version
from itertools import pairwise
from pathlib import Path
from typing import Any

import pandas as pd
from sqlalchemy import Connection

from telemetry.errors import RulebookError
from telemetry.fates.season import Season
from telemetry.store.meetings import Minutes, read_snapshot
from telemetry.study.folder import SHEET_NAMES
from telemetry.study.settings import SETTINGS_FILE, Screening


def snapshot_details(season: Season, folder: Path) -> dict[str, Any]:
    """All that is needed to say later how these fates came about."""
    hashes = {SETTINGS_FILE: hashlib.sha256((folder / SETTINGS_FILE).read_bytes()).hexdigest()}
    contents = season.loaded.contents
    hashes |= {e.tab.file: contents.digests[e.tab.file] for e in contents.entries if e.sheet in SHEET_NAMES}
    inputs = [*hashes.items(), *season.loaded.river_hashes.items()]
    inputs += season.loaded.heard.files[["name", "sha256"]].drop_duplicates().itertuples(index=False, name=None)
    return {
        "as_of": season.moment.day.isoformat(),
        "version": version("river-telemetry"),
        "rulebook": season.rulebook.text,
        "settings": json.dumps(season.settings.model_dump(warnings=False), default=str),
        "inputs": json.dumps([{"file": name, "sha256": sha256} for name, sha256 in inputs]),
    }


def changes(season: Season, connection: Connection, name: str | None) -> pd.DataFrame:
    """Causes are found by replaying in steps: today's data, then today's rules, then today's decisions."""
    (snapshot, then), log = read_snapshot(connection, name), season.minutes.decisions
    old_decisions = Minutes(log[log["key"].isin(snapshot["decisions"]) & (log["as_of"] <= snapshot["as_of"])])
    new_rules = Season(season.loaded, season.rulebook.text, season.moment.day, old_decisions)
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
        new_rules.evidence, season.fates["fish"]
    ).reindex(names)
    # Pending becomes never detected with no new record at all.
    by_time = (
        by_data
        & same_evidence
        & (steps[0]["reach"] == steps[1]["reach"])
        & (snapshot["as_of"] != season.moment.day.isoformat())
    )
    causes = pd.DataFrame(
        {"new data": by_data & ~by_time, "time passed": by_time, "rule": by_rule, "reviewer": by_reviewer}
    )
    table = steps[0].add_prefix("from_").join(steps[-1].add_prefix("to_"))
    table["cause"] = ["; ".join(causes.columns[row]) for row in causes.to_numpy(bool)]
    table["reason"] = season.fates.set_index("fish")["reason"].reindex(names).fillna("No longer on the tag sheet")
    return table[(steps[0] != steps[-1]).any(axis=1)].reset_index(names="fish")


def _under_old_rules(season: Season, snapshot: pd.Series, minutes: Minutes, connection: Connection) -> Season:
    old = json.loads(snapshot["settings"])
    known = {key: value for key, value in old["screening"].items() if key in Screening.model_fields}
    rules = {key: _restored(value) for key, value in old["rules"].items()}
    loaded, screening = season.loaded, Screening(**known)
    if screening != season.settings.screening:
        loaded = loaded.from_records(screening, connection)
    loaded = replace(
        loaded, work=replace(loaded.work, settings=loaded.work.settings.model_copy(update={"rules": rules}))
    )
    return Season(loaded, snapshot["rulebook"], season.moment.day, minutes)


def _restored(value: Any) -> Any:
    """JSON has no dates, so a date parameter was stored as text."""
    is_date = (
        isinstance(value, str)
        and len(value) >= 10
        and pd.notna(pd.to_datetime(value, format="ISO8601", errors="coerce"))
    )
    return pd.Timestamp(value).to_pydatetime() if is_date else value
