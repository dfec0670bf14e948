"""Receiver files and their records. A record is stored once, under the first file that held it."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, fields
from datetime import UTC, datetime

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sqlalchemy import Connection

from telemetry.arrays import Mask
from telemetry.errors import StoreError
from telemetry.problems import Problem
from telemetry.readers.download import RECORD_COLUMNS, Download, record_table, scan_table
from telemetry.store.tables import insert, insert_row, select

Fingerprints = NDArray[np.uint64]

_ROWS_IN_CACHE = 8192  # what the processor keeps at hand
# A pulse rate changes only these last bits of a fingerprint. Earlier releases stored records without their rates,
# and the other bits still match such a record with its copy in a later download.
_RATE_BITS = 8


@dataclass(frozen=True)
class StoredFile:
    """One reading of one file's contents. Repeats are looked for among the files of the same `scope`."""

    id: int
    sha256: str
    reading: str
    name: str
    format: str
    scope: str
    imported: str
    first_clock: int | None
    last_clock: int | None
    records: int
    added: int
    first_record_id: int
    zone: str = ""  # of the clock times, if the file stated one

    def overlaps(self, other: "StoredFile") -> bool:
        """Whether the two could hold the same record."""
        if self.first_clock is None or self.last_clock is None or other.first_clock is None or other.last_clock is None:
            return False
        return self.first_clock <= other.last_clock and other.first_clock <= self.last_clock


_FILES = f"SELECT {', '.join(field.name for field in fields(StoredFile))} FROM files"


def fingerprints(records: pd.DataFrame) -> Fingerprints:
    """A 64-bit hash of what each record says. These are stored, so the recipe must never change."""
    mixed = np.zeros(len(records), dtype=np.uint64)
    whole = ("clock", "frequency_khz", "channel", "code", "decodes", "mortality_decodes")
    parts = [records[name].to_numpy().astype(np.int64, copy=False) for name in whole]
    for name in ("signal", "latitude", "longitude"):
        parts.append(np.nan_to_num(records[name].to_numpy() * 1e5, nan=2.0**60).round().astype(np.int64))
    for name in ("antenna", "site"):
        which, texts = pd.factorize(records[name])
        parts.append(np.array([zlib.crc32(text.encode()) for text in texts], dtype=np.int64)[which])
    for start in range(0, len(mixed), _ROWS_IN_CACHE):
        some = mixed[start : start + _ROWS_IN_CACHE]
        for part in parts:
            some ^= part[start : start + _ROWS_IN_CACHE].view(np.uint64)
            for shift, odd in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
                some ^= some >> np.uint64(shift)
                some *= np.uint64(odd)
            some ^= some >> np.uint64(31)
    mixed ^= (records["pulse_rate"].to_numpy() % 2**_RATE_BITS).astype(np.uint64)
    return mixed


def stored_files(connection: Connection) -> list[StoredFile]:
    with connection.begin():
        return [StoredFile(*row) for row in connection.exec_driver_sql(f"{_FILES} ORDER BY id")]


def add_file(
    connection: Connection, download: Download, name: str, sha256: str, reading: str, scope: str
) -> tuple[StoredFile, Mask]:
    """Store a file in one transaction. Also returns which of its records were new."""
    records = download.records
    prints = fingerprints(records)
    clock = records["clock"].to_numpy().astype(np.int64)
    first, last = (int(clock.min()), int(clock.max())) if len(clock) else (None, None)
    with connection.begin():
        new = ~pd.Index(prints).duplicated()
        overlapping = _overlapping(connection, scope, first, last)
        for earlier in overlapping:
            rows = np.flatnonzero((clock >= earlier.first_clock) & (clock <= earlier.last_clock) & new)
            new[rows[_among(prints[rows], _fingerprints_of(connection, earlier))]] = False
        file_id = insert_row(
            connection,
            "files",
            sha256=sha256,
            reading=reading,
            name=name,
            format=download.format,
            scope=scope,
            zone=download.zone,
            imported=datetime.now(UTC).isoformat(timespec="seconds"),
            first_clock=first,
            last_clock=last,
            records=len(records),
            added=int(new.sum()),
            first_record_id=connection.exec_driver_sql("SELECT ifnull(max(id), 0) + 1 FROM records").scalar(),
        )
        # Steps from line to line are nearly all 1, and so compress to almost nothing.
        steps = np.diff(records["line"].to_numpy(), prepend=0).astype("<i4")
        lines = None if new.all() else zlib.compress(steps.tobytes(), 1)
        insert_row(
            connection, "file_contents", file_id=file_id, fingerprints=prints.astype("<u8").tobytes(), lines=lines
        )
        connection.exec_driver_sql("INSERT OR IGNORE INTO file_names VALUES (?, ?)", (sha256, name))
        _add_records(connection, file_id, records[new])
        _add_notes(connection, file_id, download)
        if records["pulse_rate"].any():  # A record is stored again to gain its rate, but is not new for that.
            new = first_sightings([*(_fingerprints_of(connection, earlier) for earlier in overlapping), prints])[-1]
        return StoredFile(*connection.exec_driver_sql(f"{_FILES} WHERE id = ?", (file_id,)).one()), new


def first_sightings(files: Sequence[Fingerprints]) -> list[Mask]:
    """For each file, which records come neither earlier in it nor in an earlier file."""
    prints, ends = np.concatenate(files), np.cumsum([len(file) for file in files[:-1]], dtype=int)
    group = pd.factorize(prints >> np.uint64(_RATE_BITS))[0]
    first = np.diff(np.maximum.accumulate(group), prepend=-1) > 0
    leader = np.flatnonzero(first)[group]
    # Within one file, records that differ only in their pulse rate are of different tags.
    others = np.flatnonzero(prints != prints[leader])
    same_file = np.searchsorted(ends, others, "right") == np.searchsorted(ends, leader[others], "right")
    first[others] = same_file & ~pd.Index(prints[others]).duplicated()
    return np.split(first, ends)


def earlier_in_scope(connection: Connection, file: StoredFile) -> list[StoredFile]:
    """The files against which this one's records were judged new."""
    with connection.begin():
        overlapping = _overlapping(connection, file.scope, file.first_clock, file.last_clock)
    return [other for other in overlapping if other.id < file.id]


def file_fingerprints(connection: Connection, file: StoredFile) -> Fingerprints:
    with connection.begin():
        return _fingerprints_of(connection, file)


def file_records(connection: Connection, file: StoredFile) -> pd.DataFrame:
    """Every record of a file in its own order, those first stored under another file included."""
    query = f"SELECT {', '.join(RECORD_COLUMNS)} FROM records WHERE id >= ? AND id < ? AND clock BETWEEN ? AND ?"
    with connection.begin():
        wanted = _fingerprints_of(connection, file)
        lines = connection.exec_driver_sql("SELECT lines FROM file_contents WHERE file_id = ?", (file.id,)).scalar()
        holders = [
            other
            for other in _overlapping(connection, file.scope, file.first_clock, file.last_clock)
            if other.id == file.id or (other.id < file.id and file.added < file.records)
        ]
        parts = [
            select(
                connection,
                query,
                h.first_record_id,
                h.first_record_id + h.added,
                file.first_clock,
                file.last_clock,
            )
            for h in holders
        ]
    if not len(wanted):
        return record_table()
    rows = pd.concat([part for part in parts if len(part)] or parts, ignore_index=True)
    records = record_table(len(rows), **rows)
    if ((found := pd.Index(fingerprints(records)).get_indexer(wanted)) < 0).any():
        raise StoreError(
            f"Records of {file.name} have been deleted from the database, or changed there. Put back a backup, or "
            "rename the database and run again."
        )
    records = records.iloc[found].reset_index(drop=True)
    return records.assign(line=np.frombuffer(zlib.decompress(lines), "<i4").cumsum()) if lines else records


def records_only_in(connection: Connection, file: StoredFile, others: Sequence[StoredFile]) -> Mask:
    """For each distinct record of a file, in its order, whether none of the other files has it."""
    own = pd.unique(file_fingerprints(connection, file) >> np.uint64(_RATE_BITS))
    alone = np.ones(len(own), dtype=bool)
    for other in others:
        alone &= ~_among(own, file_fingerprints(connection, other) >> np.uint64(_RATE_BITS))
    return alone


def count_missing_records(connection: Connection) -> int:
    """How many fewer records the database has than its files added."""
    query = "SELECT (SELECT total(added) FROM files) - (SELECT count(*) FROM records)"
    with connection.begin():
        return max(int(connection.exec_driver_sql(query).scalar_one()), 0)


def stored_download(connection: Connection, file: StoredFile) -> Download:
    """A stored file as its reader gave it."""
    scans = scan_tables(connection).query("file_id == @file.id")
    return Download(
        file.format,
        file_records(connection, file),
        scan_table(pd.to_datetime(scans["clock"], unit="s"), scans["channel"], scans["frequency_khz"]),
        file_problems(connection, {file.id: file.name}),
        lines_set_aside(connection).get(file.id, {}),
        file.zone,
    )


def end_records(connection: Connection, file: StoredFile, count: int) -> pd.DataFrame:
    """The first few of the records that a file added, and then as many of the last."""
    query = f"SELECT {', '.join(RECORD_COLUMNS)} FROM records WHERE id >= ? AND id < ? ORDER BY id"
    if not (count := min(count, file.added)):
        return record_table()
    starts = (file.first_record_id, file.first_record_id + file.added - count)
    with connection.begin():
        rows = pd.concat([select(connection, query, start, start + count) for start in starts], ignore_index=True)
    return record_table(len(rows), **rows)


def file_problems(connection: Connection, names: dict[int, str]) -> list[Problem]:
    """What the readers said of the files with these ids, which still holds on every later run."""
    with connection.begin():
        rows = connection.exec_driver_sql("SELECT file_id, severity, kind, line, message FROM file_problems")
        return [
            Problem(severity, kind, message, names[file_id], line)
            for file_id, severity, kind, line, message in rows
            if file_id in names
        ]


def lines_set_aside(connection: Connection) -> dict[int, dict[str, int]]:
    """For each stored file's id, how many of its lines of data gave no record, by reason.

    A file with no such lines is absent, and so is one stored by a release that did not count them.
    """
    counts: dict[int, dict[str, int]] = {}
    with connection.begin():
        for file_id, reason, lines in connection.exec_driver_sql("SELECT file_id, reason, lines FROM file_set_aside"):
            counts.setdefault(file_id, {})[reason] = lines
    return counts


def scan_tables(connection: Connection) -> pd.DataFrame:
    with connection.begin():
        rows = select(connection, "SELECT file_id, clock, channel, frequency_khz FROM scans")
    return rows.astype({"file_id": "int64", "clock": "float64", "channel": "int64", "frequency_khz": "int64"})


def _overlapping(connection: Connection, scope: str, first: int | None, last: int | None) -> list[StoredFile]:
    query = f"{_FILES} WHERE scope = ? AND first_clock <= ? AND last_clock >= ? ORDER BY id"
    return [StoredFile(*row) for row in connection.exec_driver_sql(query, (scope, last, first))]


def _among(few: Fingerprints, many: Fingerprints) -> Mask:
    """Which of the distinct `few` are among the `many`, hashing only the few."""
    found = np.zeros(len(few) + 1, dtype=bool)
    found[pd.Index(few).get_indexer(many)] = True
    return found[:-1]


def _fingerprints_of(connection: Connection, file: StoredFile) -> Fingerprints:
    query = "SELECT fingerprints FROM file_contents WHERE file_id = ?"
    return np.frombuffer(connection.exec_driver_sql(query, (file.id,)).scalar_one(), dtype="<u8")


def _add_records(connection: Connection, file_id: int, records: pd.DataFrame) -> None:
    columns = {"file_id": np.full(len(records), file_id)}
    for name, (kind, _) in RECORD_COLUMNS.items():
        column = records[name]
        if kind == "str":
            which, texts = pd.factorize(column)
            columns[name] = np.asarray(texts, dtype=object)[which]
        else:
            columns[name] = column.to_numpy().astype(np.int64) if name == "clock" else column.to_numpy()
    insert(connection, "records", columns)


def _add_notes(connection: Connection, file_id: int, download: Download) -> None:
    for problem in download.problems:
        details = {name: getattr(problem, name) for name in ("severity", "kind", "line", "message")}
        insert_row(connection, "file_problems", file_id=file_id, **details)
    for reason, lines in download.set_aside.items():
        insert_row(connection, "file_set_aside", file_id=file_id, reason=reason, lines=int(lines))
    scans = download.scans
    if len(scans):
        clock = np.where(scans["clock"].isna(), np.nan, scans["clock"].to_numpy().astype(np.int64))
        columns = {name: scans[name] for name in ("channel", "frequency_khz")}
        insert(connection, "scans", {"file_id": np.full(len(scans), file_id), "clock": clock, **columns})
