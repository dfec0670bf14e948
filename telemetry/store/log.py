"""The log of all that cannot be worked out again: decisions, snapshots, withdrawals and what was imported.

It is kept twice, in the database's `log` table and as text in decisions/, and each copy restores the other. The tables
`decisions`, `snapshots`, `snapshot_fates` and `withdrawals` show the same entries as rows. An entry's `number` is its
id there, and may differ between two copies of a study. Its key and its `sequence`, by which it is ordered, do not.
"""

import json
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from itertools import count, islice, zip_longest
from pathlib import Path
from typing import Any

import numpy as np
from sqlalchemy import Connection

from telemetry.problems import Problem, counted
from telemetry.store.database import open_database
from telemetry.store.entries import (
    DECISION,
    IMPORT,
    KINDS,
    SNAPSHOT,
    WITHDRAWAL,
    Damage,
    LogEntry,
    append_to_text,
    read_text_copy,
)
from telemetry.store.tables import insert, insert_row
from telemetry.study.folder import DATABASE_FILE, DECISIONS_FOLDER

SNAPSHOT_COLUMNS = ["fish", "fate", "reach", "rule", "reason", "decided_by", "evidence"]
DECISION_TEXTS = ["made", "reviewer", "why", "as_of", "fish", "deployment", "action", "fate", "reach", "kind", "source"]
DECISION_TEXTS += ["rule_fate", "rule_reach", "evidence"]
DECISION_NUMBERS = ["start", "until", "rkm", "last_heard"]
# The kinds of problem that say what became of the log.
RESTORED, DAMAGED = "log_restored", "log_damaged"

_TABLES = {DECISION: "decisions", SNAPSHOT: "snapshots", WITHDRAWAL: "withdrawals"}
# What the next run has to say of an entry.
_FROM_TEXT, _TO_TEXT, _FIRST_COPY = "from text", "to text", "first copy"
_FAULTS = "faults of the text copy"
_MICROSECONDS = 1_000_000


@contextmanager
def open_study(folder: Path, waiting: Callable[[], None] = lambda: None) -> Iterator[Connection]:
    """A study's database, as `open_database` gives it, once each copy of the log has all that the other has."""
    with open_database(folder / DATABASE_FILE, waiting) as connection:
        adopt_rows(connection)
        text = read_text_copy(folder)
        readable = [entry for entry in text.entries.values() if entry.kind in KINDS]
        with connection.begin():
            _insert(connection, readable, in_text=True, news=_FROM_TEXT)
            stored = {row.key: row.in_text for row in connection.exec_driver_sql("SELECT key, in_text FROM log")}
            for key, in_text in stored.items():
                if in_text and key not in text.entries:
                    connection.exec_driver_sql("UPDATE log SET in_text = 0, news = ? WHERE key = ?", (_TO_TEXT, key))
                elif key in text.entries and not in_text:
                    connection.exec_driver_sql("UPDATE log SET in_text = 1 WHERE key = ?", (key,))
        connection.info[_FAULTS] = text_problems([damage for damage in text.damage if damage.key not in stored])
        if newer := len(text.entries) - len(readable):
            message = f"a newer release logged things ({newer}) that this one cannot use. Please upgrade."
            connection.info[_FAULTS].append(Problem("warning", DAMAGED, message, DECISIONS_FOLDER))
        _copy_to_text(connection)
        yield connection


def read_log(connection: Connection, *kinds: str) -> list[tuple[int | None, LogEntry]]:
    """The entries of these kinds, each with its number, in an order that is the same in every copy of the study."""
    query = f"SELECT number, kind, body FROM log WHERE kind IN ({', '.join('?' * len(kinds))}) ORDER BY sequence, key"
    with connection.begin():
        return [(number, LogEntry(kind, body)) for number, kind, body in connection.exec_driver_sql(query, kinds)]


def add_to_log(connection: Connection, kind: str, each: Sequence[dict[str, Any]]) -> list[int]:
    """Log new entries with these fields, all or none. Returns their numbers, if their kind has any."""
    made = datetime.now(UTC).isoformat(timespec="seconds")
    with connection.begin():
        # Whatever this computer's clock says, an entry comes after all those that it could have seen.
        latest = connection.exec_driver_sql("SELECT ifnull(max(sequence), 0) FROM log").scalar_one()
        sequence = count(max(time.time_ns() // 1000, latest + 1))
        numbers = list(islice(count(_next_number(connection, kind)), len(each))) if kind in _TABLES else []
        entries = [
            LogEntry.of(kind, {"number": number, "made": made, **fields, "sequence": next(sequence)})
            for number, fields in zip_longest(numbers, each)
        ]
        _insert(connection, entries)
    _copy_to_text(connection)
    return numbers


def merge_into_log(connection: Connection, entries: Iterable[LogEntry]) -> Counter[str]:
    """Take in another copy's entries. Returns how many of each kind were new."""
    with connection.begin():
        new = _insert(connection, entries)
    _copy_to_text(connection)
    return Counter(entry.kind for entry in new)


def log_problems(connection: Connection) -> list[Problem]:
    """What is wrong with the text copy, and what was restored since a run last said so."""
    with connection.begin():
        rows = connection.exec_driver_sql("SELECT news, kind, body FROM log WHERE news != ''").all()
    news: dict[str, list[LogEntry]] = {_FROM_TEXT: [], _TO_TEXT: [], _FIRST_COPY: []}
    for what, kind, body in rows:
        news[what].append(LogEntry(kind, body))
    problems = list(connection.info.get(_FAULTS, []))
    why = "It was deleted, or an older copy was put back, or another computer logged them."
    if lacked := _in_words(news[_FROM_TEXT]):
        message = f"it lacked {lacked}, now restored from {DECISIONS_FOLDER}/. {why} Nothing need be done."
        problems.append(Problem("warning", RESTORED, message, DATABASE_FILE))
    if files := [file for entry in news[_FROM_TEXT] if entry.kind == IMPORT for file in entry.fields["downloads"]]:
        message = (
            f"it had fewer records than the study has had, and lacked {counted(len(files), 'download')}. {why} Those "
            "still in the folder were imported again."
        )
        problems.append(Problem("note", RESTORED, message, DATABASE_FILE))
    if lacked := _in_words(news[_TO_TEXT]):
        message = f"it lacked {lacked}, now restored from {DATABASE_FILE}. Keep this folder, and do not edit it."
        problems.append(Problem("warning", RESTORED, message, DECISIONS_FOLDER))
    if copied := _in_words(news[_FIRST_COPY]):
        message = f"this folder now holds a text copy of {copied} from {DATABASE_FILE}. Keep it with the study."
        problems.append(Problem("note", RESTORED, message, DECISIONS_FOLDER))
    return problems


def forget_news(connection: Connection) -> None:
    """Call this once problems.csv has said what was restored."""
    with connection.begin():
        connection.exec_driver_sql("UPDATE log SET news = '' WHERE news != ''")


def text_problems(damage: Iterable[Damage]) -> list[Problem]:
    """A warning for each part of the text copy that gives no entry."""
    problems = []
    for each in damage:
        if each.line is None:
            message = f"this file {each.fault}, so decisions that only it holds are not used. Close it, and run again."
        else:
            message = (
                f"the entry here {each.fault}, and is not used. If `telemetry decisions` lacks it, put back the file "
                "from a backup, or decide again. Then delete the damaged lines."
            )
        problems.append(Problem("warning", DAMAGED, message, each.file, each.line, each.fish, sets_aside=True))
    return problems


def counts_in_words(counts: Counter[str]) -> str:
    """Such as "2 decisions and 1 snapshot". Only the kinds that people make are counted."""
    parts = [counted(counts[kind], kind) for kind in _TABLES if counts[kind]]
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def _in_words(entries: list[LogEntry]) -> str:
    return counts_in_words(Counter(entry.kind for entry in entries))


def _copy_to_text(connection: Connection) -> None:
    """An entry that cannot be copied now is safe in the database, and is tried again by the next command."""
    with connection.begin():
        rows = connection.exec_driver_sql("SELECT kind, body FROM log WHERE NOT in_text ORDER BY rowid").all()
    if not rows:
        return
    try:
        append_to_text(Path(str(connection.engine.url.database)).parent, [LogEntry(*row) for row in rows])
    except OSError as fault:
        message = (
            f"this folder cannot be written to ({fault.strerror}), so the latest entries are only in {DATABASE_FILE}. "
            "Free some space or close the file, and run again."
        )
        connection.info.setdefault(_FAULTS, []).append(Problem("warning", DAMAGED, message, DECISIONS_FOLDER))
        return
    with connection.begin():
        connection.exec_driver_sql("UPDATE log SET in_text = 1 WHERE NOT in_text")


def _insert(
    connection: Connection, entries: Iterable[LogEntry], *, in_text: bool = False, news: str = ""
) -> list[LogEntry]:
    """Store those that are new, and return them. Each keeps the number that it was made with, unless that is taken."""
    run = connection.exec_driver_sql
    numbers = {row.key: row.number for row in run("SELECT key, number FROM log")}
    new = list({entry.key: entry for entry in entries if entry.key not in numbers}.values())
    taken = {kind: set(run(f"SELECT id FROM {table}").scalars()) for kind, table in _TABLES.items() if new}
    for entry in new:
        number = entry.fields.get("number")
        if entry.kind in taken:
            number = max(taken[entry.kind]) + 1 if number in taken[entry.kind] else number
            taken[entry.kind].add(number)
        numbers[entry.key] = number
    for entry in new:
        _insert_entry(connection, entry, numbers[entry.key], in_text, news)
        _insert_rows(connection, entry, numbers)
    return new


def _insert_entry(connection: Connection, entry: LogEntry, number: int | None, in_text: bool, news: str) -> None:
    place = {"key": entry.key, "kind": entry.kind, "sequence": entry.fields["sequence"], "number": number}
    insert_row(connection, "log", **place, body=entry.body, in_text=in_text, news=news)


def _next_number(connection: Connection, kind: str) -> int:
    return int(connection.exec_driver_sql(f"SELECT ifnull(max(id), 0) + 1 FROM {_TABLES[kind]}").scalar_one())


def _insert_rows(connection: Connection, entry: LogEntry, numbers: dict[str, int]) -> None:
    """Show an entry in the table of its kind. `numbers` has the number of each key."""
    fields, number = entry.fields, numbers[entry.key]

    def texts(*names: str) -> dict[str, Any]:
        return {name: fields.get(name, "") for name in names}

    if entry.kind == DECISION:
        row = texts(*DECISION_TEXTS) | {name: fields.get(name) for name in DECISION_NUMBERS}
        insert_row(connection, "decisions", id=number, **row, undoes=numbers.get(fields.get("undoes", "")))
    elif entry.kind == WITHDRAWAL:
        insert_row(connection, "withdrawals", id=number, **texts("sha256", "withdrawn", "made", "why"))
    elif entry.kind == SNAPSHOT:
        row = texts("made", "reviewer", "as_of", "final", "version") | {
            "name": _free_name(connection, fields["name"]),
            "rulebook": "\n".join(fields.get("rulebook", [])),
            "settings": json.dumps(fields["settings"]),
            "inputs": json.dumps(fields.get("inputs", [])),
            "last_decision": max((numbers.get(key, 0) for key in fields.get("decisions", [])), default=0),
        }
        insert_row(connection, "snapshots", id=number, **row)
        fates = np.array(fields.get("fates", []), dtype=object).reshape(-1, len(SNAPSHOT_COLUMNS))
        columns = dict(zip(SNAPSHOT_COLUMNS, fates.T, strict=True))
        insert(connection, "snapshot_fates", {"snapshot_id": np.full(len(fates), number), **columns})


def _free_name(connection: Connection, name: str) -> str:
    """Two computers may each have saved a snapshot under one name."""
    taken = set(connection.exec_driver_sql("SELECT name FROM snapshots").scalars())
    return next(free for n in count(1) if (free := name if n == 1 else f"{name} ({n})") not in taken)


def snapshot_fields(row: dict[str, Any], decisions: list[str], fates: list[list[str]]) -> dict[str, Any]:
    """A row of `snapshots` as the fields of an entry, with the keys of the decisions made by then."""
    return {name: row[name] for name in ("name", "reviewer", "as_of", "version")} | {
        "final": bool(row["final"]),
        "fates": fates,
        "decisions": decisions,
        "settings": json.loads(row["settings"]),
        "inputs": json.loads(row["inputs"]),
        "rulebook": row["rulebook"].split("\n"),
    }


def adopt_rows(connection: Connection) -> None:
    """Make entries of the rows that have none, which are those that an earlier release stored.

    An entry depends only on its row and those before it, so two copies of one database give the same entries.
    """
    run = connection.exec_driver_sql
    with connection.begin():
        for kind, table in _TABLES.items():
            query = f"SELECT * FROM {table} WHERE id NOT IN (SELECT number FROM log WHERE kind = ?) ORDER BY id"
            sequence = 0
            for row in map(dict, run(query, (kind,)).mappings().all()):
                sequence = max(round(datetime.fromisoformat(row["made"]).timestamp()) * _MICROSECONDS, sequence + 1)
                fields = {"number": row["id"], "made": row["made"], **_fields_of(connection, kind, row)}
                entry = LogEntry.of(kind, fields | {"sequence": sequence})
                _insert_entry(connection, entry, row["id"], False, _FIRST_COPY)


def _fields_of(connection: Connection, kind: str, row: dict[str, Any]) -> dict[str, Any]:
    run = connection.exec_driver_sql

    def keys(where: str, *values: object) -> list[str]:
        query = f"SELECT key FROM decisions JOIN log ON log.kind = ? AND number = id WHERE {where} ORDER BY id"
        return list(run(query, (DECISION, *values)).scalars())

    if kind == DECISION:
        return {name: row[name] for name in (*DECISION_TEXTS, *DECISION_NUMBERS)} | {
            "undoes": "".join(keys("id = ?", row["undoes"])),
            "after": keys("id < ? AND (fish = ? OR deployment = ?)", row["id"], row["fish"], row["deployment"]),
        }
    if kind == SNAPSHOT:
        fates = run(f"SELECT {', '.join(SNAPSHOT_COLUMNS)} FROM snapshot_fates WHERE snapshot_id = ?", (row["id"],))
        return snapshot_fields(row, keys("id <= ?", row["last_decision"]), [list(fate) for fate in fates])
    name = run("SELECT name FROM files WHERE sha256 = ? ORDER BY id", (row["sha256"],)).scalar()
    return {"file": name, "withdrawn": bool(row["withdrawn"]), "why": row["why"], "sha256": row["sha256"]}
