"""The log of decisions, and the snapshots."""

import getpass
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import numpy as np
import pandas as pd
from sqlalchemy import Connection

from telemetry.errors import UsageError, suggestion
from telemetry.store.tables import insert, insert_row, select

SNAPSHOT_COLUMNS = ["fish", "fate", "reach", "rule", "reason", "decided_by", "evidence"]


@dataclass(frozen=True)
class Minutes:
    """What meetings have settled: every decision, and the fates as last signed off, if they were."""

    decisions: pd.DataFrame
    final: pd.DataFrame | None = None
    final_as_of: str = ""


def read_minutes(connection: Connection) -> Minutes:
    with connection.begin():
        numbers = dict.fromkeys(("start", "until", "rkm", "undoes", "last_heard"), float)
        decisions = select(connection, "SELECT * FROM decisions ORDER BY id").astype(numbers)
    finals = snapshots(connection).query("final")
    if finals.empty:
        return Minutes(decisions)
    return Minutes(decisions, read_snapshot(connection, finals["name"].iloc[-1])[1], finals["as_of"].iloc[-1])


def add_decisions(connection: Connection, entries: list[dict[str, Any]]) -> list[int]:
    with connection.begin():
        return [insert_row(connection, "decisions", **_signed(entry)) for entry in entries]


def snapshots(connection: Connection) -> pd.DataFrame:
    with connection.begin():
        return select(connection, "SELECT * FROM snapshots ORDER BY id").astype({"final": bool})


def add_snapshot(connection: Connection, details: dict[str, Any], fates: pd.DataFrame) -> None:
    if not details["name"].strip() or details["name"] in snapshots(connection)["name"].tolist():
        raise UsageError(
            f'The name "{details["name"]}" is blank or taken, and no snapshot is replaced. Choose another.'
        )
    with connection.begin():
        snapshot = insert_row(connection, "snapshots", **_signed(details))
        insert(connection, "snapshot_fates", {"snapshot_id": np.full(len(fates), snapshot), **fates[SNAPSHOT_COLUMNS]})


def read_snapshot(connection: Connection, name: str | None) -> tuple[pd.Series, pd.DataFrame]:
    """The snapshot of that name, or the latest, and its fates."""
    every = snapshots(connection)
    named = every if name is None else every[every["name"] == name]
    if named.empty:
        cure = suggestion(name or "", every["name"]) or " Save one with `telemetry snapshot`."
        raise UsageError(f"There is no {'snapshot yet' if name is None else 'such snapshot'}.{cure}")
    with connection.begin():
        query = f"SELECT {', '.join(SNAPSHOT_COLUMNS)} FROM snapshot_fates WHERE snapshot_id = ?"
        return named.iloc[-1], select(connection, query, int(named["id"].iloc[-1]))


def _signed(row: dict[str, Any]) -> dict[str, Any]:
    try:
        reviewer = row["reviewer"] or getpass.getuser()
    except (KeyError, OSError):
        raise UsageError("Say who you are with --by.") from None
    return {**row, "reviewer": reviewer, "made": datetime.now(UTC).isoformat(timespec="seconds")}
