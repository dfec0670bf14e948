"""Storing downloads and their records, and reading them back.

A record is stored once, under the first file that held it. Every file also keeps a fingerprint of each of its records,
by which those that it shares with an earlier file are recognised and found again.
"""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sqlalchemy import ColumnElement, Connection, bindparam, func, insert, select

from telemetry.arrays import Mask
from telemetry.errors import StoreError
from telemetry.problems import Problem
from telemetry.readers.download import RECORD_COLUMNS, Download, record_table, scan_table
from telemetry.store.rows import insert_columns, next_id, read_frame
from telemetry.store.schema import FILE_CONTENTS, FILE_NAMES, FILE_PROBLEMS, FILE_SET_ASIDE, FILES, RECORDS, SCANS

Fingerprints = NDArray[np.uint64]

_BLOCK_ROWS = 8192  # hashed together, since so many fit in the processor's cache
# A pulse rate changes only these last bits of a fingerprint. Earlier releases stored records without their rates,
# and the other bits still match such a record with its copy in a later download.
_RATE_BITS = 8

_EVERY_FILE = select(FILES).order_by(FILES.c.id)
# These two are run for every file, or every pair of files, and take longer to build than to run.
_OVERLAPPING = _EVERY_FILE.where(
    FILES.c.scope == bindparam("scope"),
    FILES.c.first_clock <= bindparam("last"),
    FILES.c.last_clock >= bindparam("first"),
)
_FINGERPRINTS = select(FILE_CONTENTS.c.fingerprints).where(FILE_CONTENTS.c.file_id == bindparam("file_id"))


@dataclass(frozen=True)
class StoredFile:
    """A row of the `files` table: one reading of one download.

    `reading` names the settings under which its bytes were read, and `name` is its path when it was imported.
    Repeated records are looked for among the files of the same `scope`: one station, or all surveys. Of its `records`,
    it `added` those that no earlier file had, and their ids run on from `first_record_id`. `first_clock` and
    `last_clock` are in seconds, and are None if it has no records.
    """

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


def add_file(
    connection: Connection, download: Download, name: str, sha256: str, reading: str, scope: str
) -> tuple[StoredFile, Mask]:
    """Store a download in one transaction. Returns the stored file, and which of its records were new."""
    records = download.records
    own = fingerprints(records)
    clock = records["clock"].to_numpy().astype(np.int64)
    first, last = (int(clock.min()), int(clock.max())) if len(clock) else (None, None)
    with connection.begin():
        new = ~pd.Index(own).duplicated()
        overlapping = _overlapping(connection, scope, first, last)
        for earlier in overlapping:
            rows = np.flatnonzero((clock >= earlier.first_clock) & (clock <= earlier.last_clock) & new)
            new[rows[_among(own[rows], _fingerprints_of(connection, earlier))]] = False
        file = StoredFile(
            id=next_id(connection, FILES),
            sha256=sha256,
            reading=reading,
            name=name,
            format=download.format,
            scope=scope,
            imported=datetime.now(UTC).isoformat(timespec="seconds"),
            first_clock=first,
            last_clock=last,
            records=len(records),
            added=int(new.sum()),
            first_record_id=next_id(connection, RECORDS),
            zone=download.zone,
        )
        connection.execute(insert(FILES), vars(file))
        lines = None if new.all() else _pack_lines(records["line"])
        contents = {"file_id": file.id, "fingerprints": own.astype("<u8").tobytes(), "lines": lines}
        connection.execute(insert(FILE_CONTENTS), contents)
        connection.execute(insert(FILE_NAMES).prefix_with("OR IGNORE"), {"sha256": sha256, "name": name})
        _add_records(connection, file.id, records[new])
        _add_notes(connection, file.id, download)
        if records["pulse_rate"].any():  # A record is stored again to gain its rate, but is not new for that.
            new = first_sightings([*(_fingerprints_of(connection, earlier) for earlier in overlapping), own])[-1]
        return file, new


def stored_files(connection: Connection) -> list[StoredFile]:
    """Every stored file, in the order of import."""
    with connection.begin():
        return [StoredFile(*row) for row in connection.execute(_EVERY_FILE)]


def earlier_in_scope(connection: Connection, file: StoredFile) -> list[StoredFile]:
    """The files against which this one's records were judged new."""
    with connection.begin():
        overlapping = _overlapping(connection, file.scope, file.first_clock, file.last_clock)
    return [other for other in overlapping if other.id < file.id]


def file_fingerprints(connection: Connection, file: StoredFile) -> Fingerprints:
    """The fingerprint of every record of a file, in its own order."""
    with connection.begin():
        return _fingerprints_of(connection, file)


def file_records(connection: Connection, file: StoredFile) -> pd.DataFrame:
    """Every record of a file in its own order, those first stored under another file included."""
    with connection.begin():
        if not len(wanted := _fingerprints_of(connection, file)):
            return record_table()
        lines = connection.scalar(select(FILE_CONTENTS.c.lines).where(FILE_CONTENTS.c.file_id == file.id))
        in_its_time = RECORDS.c.clock.between(file.first_clock, file.last_clock)
        parts = [
            _read_records(connection, other.first_record_id, other.added, in_its_time)
            for other in _overlapping(connection, file.scope, file.first_clock, file.last_clock)
            if other.id == file.id or (other.id < file.id and file.added < file.records)
        ]
    rows = pd.concat([part for part in parts if len(part)] or parts, ignore_index=True)
    records = record_table(len(rows), **rows)
    if ((found := pd.Index(fingerprints(records)).get_indexer(wanted)) < 0).any():
        raise StoreError(
            f"Records of {file.name} have been deleted from the database, or changed there. Put back a backup, or "
            "rename the database and run again."
        )
    records = records.iloc[found].reset_index(drop=True)
    return records.assign(line=_unpack_lines(lines)) if lines else records


def records_only_in(connection: Connection, file: StoredFile, others: Sequence[StoredFile]) -> Mask:
    """For each distinct record of a file, in its order, whether none of the other files has it."""
    own = pd.unique(file_fingerprints(connection, file) >> np.uint64(_RATE_BITS))
    alone = np.ones(len(own), dtype=bool)
    for other in others:
        alone &= ~_among(own, file_fingerprints(connection, other) >> np.uint64(_RATE_BITS))
    return alone


def count_missing_records(connection: Connection) -> int:
    """How many fewer records the database has than its files added."""
    with connection.begin():
        added = connection.scalar(select(func.sum(FILES.c.added))) or 0
        stored = connection.scalar(select(func.count()).select_from(RECORDS)) or 0
    return max(int(added - stored), 0)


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
    """The first `count` of the records that a file added, and then as many of the last."""
    if not (count := min(count, file.added)):
        return record_table()
    starts = (file.first_record_id, file.first_record_id + file.added - count)
    with connection.begin():
        rows = pd.concat([_read_records(connection, start, count) for start in starts], ignore_index=True)
    return record_table(len(rows), **rows)


def file_problems(connection: Connection, names: dict[int, str]) -> list[Problem]:
    """The problems that the readers found on importing some files. `names` has each file's present name, by its id."""
    with connection.begin():
        return [
            Problem(row.severity, row.kind, row.message, names[row.file_id], row.line)
            for row in connection.execute(select(FILE_PROBLEMS))
            if row.file_id in names
        ]


def lines_set_aside(connection: Connection) -> dict[int, dict[str, int]]:
    """For each stored file's id, how many of its lines of data gave no record, by reason.

    A file with no such lines is absent, and so is one stored by a release that did not count them.
    """
    counts: dict[int, dict[str, int]] = {}
    with connection.begin():
        for file_id, reason, lines in connection.execute(select(FILE_SET_ASIDE)):
            counts.setdefault(file_id, {})[reason] = lines
    return counts


def scan_tables(connection: Connection) -> pd.DataFrame:
    """The scan tables of all stored files: `file_id`, `clock` in seconds or NaN, `channel` and `frequency_khz`."""
    with connection.begin():
        rows = read_frame(connection, select(SCANS))
    return rows.astype({"file_id": "int64", "clock": "float64", "channel": "int64", "frequency_khz": "int64"})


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
    for start in range(0, len(mixed), _BLOCK_ROWS):
        some = mixed[start : start + _BLOCK_ROWS]
        for part in parts:
            some ^= part[start : start + _BLOCK_ROWS].view(np.uint64)
            for shift, odd in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
                some ^= some >> np.uint64(shift)
                some *= np.uint64(odd)
            some ^= some >> np.uint64(31)
    mixed ^= (records["pulse_rate"].to_numpy() % 2**_RATE_BITS).astype(np.uint64)
    return mixed


def first_sightings(files: Sequence[Fingerprints]) -> list[Mask]:
    """For each file, which records come neither earlier in it nor in an earlier file."""
    every, ends = np.concatenate(files), np.cumsum([len(file) for file in files[:-1]], dtype=int)
    group = pd.factorize(every >> np.uint64(_RATE_BITS))[0]
    first = np.diff(np.maximum.accumulate(group), prepend=-1) > 0
    leader = np.flatnonzero(first)[group]
    # Within one file, records that differ only in their pulse rate are of different tags.
    others = np.flatnonzero(every != every[leader])
    same_file = np.searchsorted(ends, others, "right") == np.searchsorted(ends, leader[others], "right")
    first[others] = same_file & ~pd.Index(every[others]).duplicated()
    return np.split(first, ends)


def _overlapping(connection: Connection, scope: str, first: int | None, last: int | None) -> list[StoredFile]:
    """The files of a scope whose records overlap the clock times from `first` to `last`. None overlaps nothing."""
    rows = connection.execute(_OVERLAPPING, {"scope": scope, "first": first, "last": last})
    return [StoredFile(*row) for row in rows]


def _read_records(connection: Connection, first_id: int, count: int, *conditions: ColumnElement[bool]) -> pd.DataFrame:
    """Those of the `count` records from `first_id` on that meet the conditions."""
    query = select(*(RECORDS.c[name] for name in RECORD_COLUMNS)).order_by(RECORDS.c.id)
    return read_frame(connection, query.where(RECORDS.c.id.between(first_id, first_id + count - 1), *conditions))


def _among(few: Fingerprints, many: Fingerprints) -> Mask:
    """Which of the distinct `few` are among the `many`, hashing only the few."""
    found = np.zeros(len(few) + 1, dtype=bool)
    found[pd.Index(few).get_indexer(many)] = True
    return found[:-1]


def _fingerprints_of(connection: Connection, file: StoredFile) -> Fingerprints:
    return np.frombuffer(connection.execute(_FINGERPRINTS, {"file_id": file.id}).scalar_one(), dtype="<u8")


def _pack_lines(lines: pd.Series) -> bytes:
    # Steps from line to line are nearly all 1, and so compress to almost nothing.
    return zlib.compress(np.diff(lines.to_numpy(), prepend=0).astype("<i4").tobytes(), 1)


def _unpack_lines(packed: bytes) -> np.ndarray:
    return np.frombuffer(zlib.decompress(packed), "<i4").cumsum()


def _add_records(connection: Connection, file_id: int, records: pd.DataFrame) -> None:
    columns = {"file_id": np.full(len(records), file_id)}
    for name, (kind, _) in RECORD_COLUMNS.items():
        column = records[name]
        if kind == "str":
            which, texts = pd.factorize(column)
            columns[name] = np.asarray(texts, dtype=object)[which]
        else:
            columns[name] = column.to_numpy().astype(np.int64) if name == "clock" else column.to_numpy()
    insert_columns(connection, RECORDS, columns)


def _add_notes(connection: Connection, file_id: int, download: Download) -> None:
    """Store what a download has besides records: its problems, its lines set aside, and its scan tables."""
    for problem in download.problems:
        details = {name: getattr(problem, name) for name in ("severity", "kind", "line", "message")}
        connection.execute(insert(FILE_PROBLEMS), {"file_id": file_id, **details})
    for reason, lines in download.set_aside.items():
        connection.execute(insert(FILE_SET_ASIDE), {"file_id": file_id, "reason": reason, "lines": int(lines)})
    scans = download.scans
    if len(scans):
        clock = np.where(scans["clock"].isna(), np.nan, scans["clock"].to_numpy().astype(np.int64))
        columns = {name: scans[name] for name in ("channel", "frequency_khz")}
        insert_columns(connection, SCANS, {"file_id": np.full(len(scans), file_id), "clock": clock, **columns})
