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
from sqlalchemy import REAL, TEXT, ColumnElement, Connection, func, insert, literal_column, select, update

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
from telemetry.store.rows import insert_columns, next_id
from telemetry.store.schema import DECISIONS, FILES, LOG, SNAPSHOT_FATES, SNAPSHOTS, WITHDRAWALS, column_names
from telemetry.study.folder import DATABASE_FILE, DECISIONS_FOLDER

SNAPSHOT_COLUMNS = column_names(SNAPSHOT_FATES, TEXT)
DECISION_TEXTS = column_names(DECISIONS, TEXT)
DECISION_NUMBERS = column_names(DECISIONS, REAL)
# The order of entries that is the same in every copy of a study.
LOG_ORDER = LOG.c.sequence, LOG.c.key
# The kinds of problem that say what became of the log.
RESTORED, DAMAGED = "log_restored", "log_damaged"

_TABLES = {DECISION: DECISIONS, SNAPSHOT: SNAPSHOTS, WITHDRAWAL: WITHDRAWALS}
# An entry's `news`: what the next run has to say of it.
_FROM_TEXT, _TO_TEXT, _FIRST_COPY = "from text", "to text", "first copy"
_FAULTS = "faults of the text copy"  # their key in `connection.info`
_MICROSECONDS = 1_000_000


@contextmanager
def open_study(folder: Path, waiting: Callable[[], None] = lambda: None) -> Iterator[Connection]:
    """Open a study's database as `open_database` does, and restore to each copy of the log what only the other has."""
    with open_database(folder / DATABASE_FILE, waiting) as connection:
        adopt_rows(connection)
        text = read_text_copy(folder)
        readable = [entry for entry in text.entries.values() if entry.kind in KINDS]
        with connection.begin():
            _store_new(connection, readable, in_text=True, news=_FROM_TEXT)
            stored = {row.key: row.in_text for row in connection.execute(select(LOG.c.key, LOG.c.in_text))}
            for key, in_text in stored.items():
                if in_text and key not in text.entries:
                    connection.execute(update(LOG).where(LOG.c.key == key).values(in_text=0, news=_TO_TEXT))
                elif key in text.entries and not in_text:
                    connection.execute(update(LOG).where(LOG.c.key == key).values(in_text=1))
        connection.info[_FAULTS] = text_problems([damage for damage in text.damage if damage.key not in stored])
        if newer := len(text.entries) - len(readable):
            message = f"a newer release logged things ({newer}) that this one cannot use. Please upgrade."
            connection.info[_FAULTS].append(Problem("warning", DAMAGED, message, DECISIONS_FOLDER))
        _copy_to_text(connection)
        yield connection


def read_log(connection: Connection, *kinds: str) -> list[tuple[int | None, LogEntry]]:
    """The entries of these kinds, each with its number, in an order that is the same in every copy of the study."""
    query = select(LOG.c.number, LOG.c.kind, LOG.c.body).where(LOG.c.kind.in_(kinds)).order_by(*LOG_ORDER)
    with connection.begin():
        return [(number, LogEntry(kind, body)) for number, kind, body in connection.execute(query)]


def add_to_log(connection: Connection, kind: str, new_fields: Sequence[dict[str, Any]]) -> list[int]:
    """Log one new entry for each dict of fields, all or none. Returns their numbers, if their kind has any."""
    made = datetime.now(UTC).isoformat(timespec="seconds")
    with connection.begin():
        # Whatever this computer's clock says, an entry comes after all those that it could have seen.
        latest = connection.scalar(select(func.max(LOG.c.sequence))) or 0
        sequence = count(max(time.time_ns() // 1000, latest + 1))
        numbers = list(islice(count(next_id(connection, _TABLES[kind])), len(new_fields))) if kind in _TABLES else []
        entries = [
            LogEntry.of(kind, {"number": number, "made": made, **fields, "sequence": next(sequence)})
            for number, fields in zip_longest(numbers, new_fields)
        ]
        _store_new(connection, entries)
    _copy_to_text(connection)
    return numbers


def merge_into_log(connection: Connection, entries: Iterable[LogEntry]) -> Counter[str]:
    """Take in another copy's entries. Returns how many of each kind were new."""
    with connection.begin():
        new = _store_new(connection, entries)
    _copy_to_text(connection)
    return Counter(entry.kind for entry in new)


def adopt_rows(connection: Connection) -> None:
    """Make entries of the rows that have none, which are those that an earlier release stored.

    An entry depends only on its row and those before it, so two copies of one database give the same entries.
    """
    with connection.begin():
        for kind, table in _TABLES.items():
            logged = select(LOG.c.number).where(LOG.c.kind == kind)
            query = select(table).where(table.c.id.not_in(logged)).order_by(table.c.id)
            sequence = 0
            for row in map(dict, connection.execute(query).mappings().all()):
                sequence = max(round(datetime.fromisoformat(row["made"]).timestamp()) * _MICROSECONDS, sequence + 1)
                fields = {"number": row["id"], "made": row["made"], **_fields_of(connection, kind, row)}
                entry = LogEntry.of(kind, fields | {"sequence": sequence})
                _insert_entry(connection, entry, row["id"], False, _FIRST_COPY)


def log_problems(connection: Connection) -> list[Problem]:
    """The problems of the log: what is wrong with its text copy, and what was restored since a run last said so."""
    with connection.begin():
        rows = connection.execute(select(LOG.c.news, LOG.c.kind, LOG.c.body).where(LOG.c.news != "")).all()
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
    """Stop reporting what was restored. Call this once problems.csv has said it."""
    with connection.begin():
        connection.execute(update(LOG).where(LOG.c.news != "").values(news=""))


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
    """Counts of entries by kind, as in "2 decisions and 1 snapshot". Only the kinds that people make are given."""
    parts = [counted(counts[kind], kind) for kind in _TABLES if counts[kind]]
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def is_entry_of(kind: str) -> ColumnElement[bool]:
    """The condition that joins each row of a kind's table to its entry in the `log` table."""
    return (LOG.c.kind == kind) & (LOG.c.number == _TABLES[kind].c.id)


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


def _in_words(entries: list[LogEntry]) -> str:
    return counts_in_words(Counter(entry.kind for entry in entries))


def _copy_to_text(connection: Connection) -> None:
    """Add to decisions/ the entries that it lacks.

    An entry that cannot be copied is safe in the database, and the next command tries again.
    """
    lacking = LOG.c.in_text == 0
    with connection.begin():
        rows = connection.execute(select(LOG.c.kind, LOG.c.body).where(lacking).order_by(literal_column("rowid"))).all()
    if not rows:
        return
    database = Path(str(connection.engine.url.database))
    try:
        append_to_text(database.parent, [LogEntry(*row) for row in rows])
    except OSError as fault:
        message = (
            f"this folder cannot be written to ({fault.strerror}), so the latest entries are only in {DATABASE_FILE}. "
            "Free some space or close the file, and run again."
        )
        connection.info.setdefault(_FAULTS, []).append(Problem("warning", DAMAGED, message, DECISIONS_FOLDER))
        return
    with connection.begin():
        connection.execute(update(LOG).where(lacking).values(in_text=1))


def _store_new(
    connection: Connection, entries: Iterable[LogEntry], *, in_text: bool = False, news: str = ""
) -> list[LogEntry]:
    """Store and return the entries that are new. Each keeps the number that it was made with, unless that is taken."""
    numbers = {row.key: row.number for row in connection.execute(select(LOG.c.key, LOG.c.number))}
    new = list({entry.key: entry for entry in entries if entry.key not in numbers}.values())
    taken = {kind: set(connection.scalars(select(table.c.id))) for kind, table in _TABLES.items() if new}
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
    row = {"key": entry.key, "kind": entry.kind, "sequence": entry.fields["sequence"], "number": number}
    connection.execute(insert(LOG), row | {"body": entry.body, "in_text": in_text, "news": news})


def _insert_rows(connection: Connection, entry: LogEntry, numbers: dict[str, int]) -> None:
    """Show an entry in the table of its kind, if there is one. `numbers` has the number of each key."""
    if (table := _TABLES.get(entry.kind)) is None:
        return
    fields, number = entry.fields, numbers[entry.key]
    # An entry leaves out its blank fields.
    row = {name: fields.get(name, None if column.nullable else "") for name, column in table.columns.items()}
    if entry.kind == DECISION:
        row["undoes"] = numbers.get(fields.get("undoes", ""))
    elif entry.kind == SNAPSHOT:
        row |= {
            "name": _free_name(connection, fields["name"]),
            "rulebook": "\n".join(fields.get("rulebook", [])),
            "settings": json.dumps(fields["settings"]),
            "inputs": json.dumps(fields.get("inputs", [])),
            "last_decision": max((numbers.get(key, 0) for key in fields.get("decisions", [])), default=0),
        }
    connection.execute(insert(table), row | {"id": number})
    if entry.kind == SNAPSHOT:
        fates = np.array(fields.get("fates", []), dtype=object).reshape(-1, len(SNAPSHOT_COLUMNS))
        columns = dict(zip(SNAPSHOT_COLUMNS, fates.T, strict=True))
        insert_columns(connection, SNAPSHOT_FATES, {"snapshot_id": np.full(len(fates), number), **columns})


def _free_name(connection: Connection, name: str) -> str:
    """A snapshot's name, numbered if it is taken. Two computers may each have saved one under the same name."""
    taken = set(connection.scalars(select(SNAPSHOTS.c.name)))
    return next(free for n in count(1) if (free := name if n == 1 else f"{name} ({n})") not in taken)


def _fields_of(connection: Connection, kind: str, row: dict[str, Any]) -> dict[str, Any]:
    """The fields of an entry for a row of the table of its kind. Its key depends on them and on their order."""
    decision = DECISIONS.c

    def keys(*conditions: ColumnElement[bool]) -> list[str]:
        query = select(LOG.c.key).join_from(DECISIONS, LOG, is_entry_of(DECISION)).where(*conditions)
        return list(connection.scalars(query.order_by(decision.id)))

    if kind == DECISION:
        same_fish = (decision.fish == row["fish"]) | (decision.deployment == row["deployment"])
        return {name: row[name] for name in (*DECISION_TEXTS, *DECISION_NUMBERS)} | {
            "undoes": "".join(keys(decision.id == row["undoes"])),
            "after": keys(decision.id < row["id"], same_fish),
        }
    if kind == SNAPSHOT:
        columns = (SNAPSHOT_FATES.c[name] for name in SNAPSHOT_COLUMNS)
        fates = connection.execute(select(*columns).where(SNAPSHOT_FATES.c.snapshot_id == row["id"])).all()
        return snapshot_fields(row, keys(decision.id <= row["last_decision"]), [list(fate) for fate in fates])
    name = connection.scalar(select(FILES.c.name).where(FILES.c.sha256 == row["sha256"]).order_by(FILES.c.id))
    return {"file": name, "withdrawn": bool(row["withdrawn"]), "why": row["why"], "sha256": row["sha256"]}
