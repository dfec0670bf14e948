"""Writing reviewers' decisions and snapshots to the log, and reading them back."""

import getpass
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
from sqlalchemy import Connection, select

from telemetry.errors import UsageError, suggestion
from telemetry.problems import Problem
from telemetry.store.entries import ANCHORS, DECISION, SNAPSHOT, LogEntry
from telemetry.store.log import (
    DECISION_NUMBERS,
    DECISION_TEXTS,
    LOG_ORDER,
    SNAPSHOT_COLUMNS,
    add_to_log,
    is_entry_of,
    log_problems,
    read_log,
    snapshot_fields,
)
from telemetry.store.rows import read_frame
from telemetry.store.schema import LOG, SNAPSHOTS

# What a decision records of its animal, places and observation, so that it can find them under other names.
_ANCHOR_FIELDS = ("animal", "reach_points", "rule_reach_points", "observation", "live_records")


@dataclass(frozen=True)
class DecisionLog:
    """What meetings have settled: every decision, and the fates as last signed off, if they were.

    `decisions` is in the order in which they were made, with the columns of the database's table and four more.
    `key` names a decision in every copy of the study, as its `id` does in this one. `after` has the keys of the
    decisions about its fish that its reviewer could see. `anchors` is a dict of those `_ANCHOR_FIELDS` that it has.
    `aliases` has a dict of `fish`, `deployment` and `animal` for each correction of its fish since.

    `final` has the fates of the last final snapshot, and `final_as_of` its day. `problems` are those of the log itself.
    """

    decisions: pd.DataFrame
    final: pd.DataFrame | None = None
    final_as_of: str = ""
    problems: list[Problem] = field(default_factory=list)

    @property
    def state(self) -> object:
        """A value that changes whenever the decisions or the problems do."""
        return self.decisions[["key", "id"]].to_numpy().tolist(), self.problems


def read_decision_log(connection: Connection) -> DecisionLog:
    """Read all that meetings have settled."""
    decisions, problems = _read_decisions(connection), log_problems(connection)
    finals = snapshots(connection).query("final")
    if finals.empty:
        return DecisionLog(decisions, problems=problems)
    signed = read_snapshot(connection, finals["name"].iloc[-1])[1]
    return DecisionLog(decisions, signed, finals["as_of"].iloc[-1], problems)


def add_decisions(connection: Connection, entries: list[dict[str, Any]]) -> list[int]:
    """Log decisions, all or none, and return their ids."""
    keys = {number: entry.key for number, entry in read_log(connection, DECISION)}
    return add_to_log(
        connection, DECISION, [_signed(each) | {"undoes": keys.get(each.get("undoes"))} for each in entries]
    )


def add_anchors(connection: Connection, anchors: dict[str, dict[str, Any]]) -> None:
    """Log further anchors, or an `alias`, for the decisions with these keys."""
    add_to_log(connection, ANCHORS, [{"decision": key, **fields} for key, fields in anchors.items()])


def snapshots(connection: Connection) -> pd.DataFrame:
    """The rows of the `snapshots` table, in the order in which they were made."""
    query = select(SNAPSHOTS).join(LOG, is_entry_of(SNAPSHOT)).order_by(*LOG_ORDER)
    with connection.begin():
        return read_frame(connection, query).astype({"final": bool})


def add_snapshot(connection: Connection, details: dict[str, Any], fates: pd.DataFrame) -> None:
    """Log a snapshot of these fates under a new name.

    `details` has its `name`, `reviewer`, `as_of`, `final`, `version`, `rulebook`, `settings` and `inputs`.
    """
    if not details["name"].strip() or details["name"] in snapshots(connection)["name"].tolist():
        raise UsageError(
            f'The name "{details["name"]}" is blank or taken, and no snapshot is replaced. Choose another.'
        )
    decisions = [entry.key for _, entry in read_log(connection, DECISION)]
    rows = fates[SNAPSHOT_COLUMNS].to_numpy().tolist()
    add_to_log(connection, SNAPSHOT, [snapshot_fields(_signed(details), decisions, rows)])


def read_snapshot(connection: Connection, name: str | None) -> tuple[pd.Series, pd.DataFrame]:
    """The snapshot of that name, or the latest, and its fates. Its `decisions` are the keys of those made by then."""
    every = snapshots(connection)
    named = every if name is None else every[every["name"] == name]
    if named.empty:
        cure = suggestion(name or "", every["name"]) or " Save one with `telemetry snapshot`."
        raise UsageError(f"There is no {'snapshot yet' if name is None else 'such snapshot'}.{cure}")
    query = select(LOG.c.body).where(LOG.c.kind == SNAPSHOT, LOG.c.number == int(named["id"].iloc[-1]))
    with connection.begin():
        fields = LogEntry(SNAPSHOT, connection.execute(query).scalar_one()).fields
    snapshot = pd.Series({**named.iloc[-1], "decisions": fields.get("decisions", [])})
    return snapshot, pd.DataFrame(fields.get("fates", []), columns=SNAPSHOT_COLUMNS, dtype="str")


def _read_decisions(connection: Connection) -> pd.DataFrame:
    """The frame that `DecisionLog.decisions` describes."""
    logged = read_log(connection, DECISION)
    numbers = {entry.key: number for number, entry in logged}
    added: dict[str, dict[str, Any]] = {}
    aliases: dict[str, list[dict[str, Any]]] = defaultdict(list)
    for _, entry in read_log(connection, ANCHORS):
        if "alias" in entry.fields:
            aliases[entry.fields["decision"]].append(entry.fields["alias"])
        if "animal" in entry.fields:  # The earliest are the nearest to what the reviewer saw.
            added.setdefault(entry.fields["decision"], entry.fields)
    rows = [
        dict.fromkeys(DECISION_TEXTS, "")
        | entry.fields
        | {
            "id": number,
            "key": entry.key,
            "undoes": numbers.get(entry.fields.get("undoes", "")),
            "after": tuple(entry.fields.get("after", ())),
            "anchors": {k: v for k, v in added.get(entry.key, entry.fields).items() if k in _ANCHOR_FIELDS},
            "aliases": aliases[entry.key],
        }
        for number, entry in logged
    ]
    types = {"id": "int64", **dict.fromkeys([*DECISION_TEXTS, "key"], "str")}
    types |= dict.fromkeys([*DECISION_NUMBERS, "undoes"], "float64")
    types |= dict.fromkeys(["after", "anchors", "aliases"], "object")
    return pd.DataFrame(rows, columns=list(types)).astype(types)


def _signed(row: dict[str, Any]) -> dict[str, Any]:
    """The row with a `reviewer`, who is the computer's user unless one is given."""
    try:
        return {**row, "reviewer": row["reviewer"] or getpass.getuser()}
    except (KeyError, OSError):
        raise UsageError("Say who you are with --by.") from None
