"""Records condensed to tallies: one tag, on one antenna, in one half hour.

Tallies know nothing of fish, so they are worked out once for each file and outlast any change to the
sheets or the rules. On a survey every record stays a tally of its own, since each has its own position.
"""

from collections import defaultdict
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
from sqlalchemy import Connection

from telemetry.history.groups import Integers, Mask, Runs, changes
from telemetry.readers.download import NO_CHANNEL, NO_CODE, UNKNOWN_FREQUENCY, record_table
from telemetry.store.cache import Cache, Tables, cache_key
from telemetry.store.importer import FileInUse, TypedTable
from telemetry.store.records import (
    StoredFile,
    earlier_in_scope,
    file_fingerprints,
    file_records,
    fingerprints,
    first_sightings,
)
from telemetry.study.sources import Clock, Source
from telemetry.study.times import latest_meant, localize, to_seconds

PERIOD_S = 1800

_TAG_AND_ANTENNA = ["frequency_khz", "channel", "code", "antenna", "site"]
_SMALL_NUMBERS = ["line", "frequency_khz", "channel", "code"]
_LARGEST_KEY = 2**62


class Tallier:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._cache = Cache(connection, "tallies", read_only=True)

    def remember(self, use: FileInUse, records: pd.DataFrame, new: Mask) -> None:
        """Tally a file as it is imported, which saves reading its records back."""
        earlier = earlier_in_scope(self._connection, use.file)
        self._cache.put(_key(use, earlier), {"tallies": _tally_file(records, new, use.source)})

    def tallies(self, uses: list[FileInUse]) -> pd.DataFrame:
        """The tallies of all these files, with each record counted once. `file` is a position in `uses`."""
        by_source: dict[tuple[str, str], list[int]] = defaultdict(list)
        for number, use in enumerate(uses):
            by_source[use.source.kind, use.source.name].append(number)
        parts = [_tally_file(record_table(), np.zeros(0, bool), None).assign(file=np.int32(0))]
        for (kind, _), numbers in by_source.items():
            numbers.sort(key=lambda number: _precedence(uses[number]))
            files = [
                self._of_file(uses[number], [uses[n].file for n in numbers[:turn]]).assign(file=np.int32(number))
                for turn, number in enumerate(numbers)
            ]
            parts += _without_shared_periods(files) if kind == "station" else files
            del files
        self._cache.save()
        return _joined(parts)

    def _of_file(self, use: FileInUse, before: list[StoredFile]) -> pd.DataFrame:
        earlier = [file for file in before if file.overlaps(use.file)]
        return self._cache.get(_key(use, earlier), partial(self._read_back, use, earlier))["tallies"]

    def _read_back(self, use: FileInUse, earlier: list[StoredFile]) -> Tables:
        counted = first_sightings([file_fingerprints(self._connection, file) for file in (*earlier, use.file)])[-1]
        return {"tallies": _tally_file(file_records(self._connection, use.file), counted, use.source)}


def typed_tallies(table: TypedTable) -> pd.DataFrame:
    """A typed table's rows as tallies. A row with only a date may be from any hour of it."""
    rows = table.sheet.rows
    shift = table.source.clock.shifts(to_seconds(rows["time"].dt.tz_localize(None)))
    first, last = to_seconds(rows["time"]) + shift, latest_meant(rows, "time") + shift
    kept = rows[["line", "antenna", "signal", "latitude", "longitude", "stream", "rkm", "fish"]]
    return kept.assign(
        frequency_khz=rows["frequency_khz"].fillna(UNKNOWN_FREQUENCY).astype("int64"),
        channel=NO_CHANNEL,
        code=rows["code"].fillna(NO_CODE).astype("int64"),
        site="",
        first=first,
        last=last,
        peak=(first + last) // 2,
        records=1,
        decodes=1,
        mortality_decodes=rows["mortality"].fillna(False).astype("int64"),
        fingerprint=np.uint64(0),
    )


def _key(use: FileInUse, earlier: list[StoredFile]) -> str:
    """Which of a file's records count depends only on the earlier files that overlap it."""
    file, source = use.file, use.source
    others = sorted((other.sha256, other.reading) for other in earlier)
    return cache_key(file.sha256, file.reading, source.kind, source.clock, others)


def _precedence(use: FileInUse) -> tuple[bool, str, int]:
    """Of two copies of a record, the one whose clock was corrected counts, whichever came first."""
    return not use.source.corrects_clock, repr(use.source.clock), use.file.id


def _tally_file(records: pd.DataFrame, counted: Mask, source: Source | None) -> pd.DataFrame:
    clock = source.clock if source else Clock("UTC")
    stamps = records["clock"]
    if clock.shift_s:
        stamps = stamps + clock.shifts(to_seconds(stamps)).astype("timedelta64[s]")
    time = to_seconds(localize(stamps, clock.zone))
    at_station = source is not None and source.kind == "station"
    prints = np.uint64(0) if at_station else fingerprints(records)
    tallies = records.drop(columns="clock").assign(first=time, last=time, peak=time, records=1, fingerprint=prints)
    tallies = _by_period(tallies, np.flatnonzero(counted)) if at_station else tallies[counted]
    return tallies.astype(dict.fromkeys(_SMALL_NUMBERS, np.int32)).reset_index(drop=True)


def _joined(parts: list[pd.DataFrame]) -> pd.DataFrame:
    """Empties `parts` a column at a time, so that less of a large study is in memory twice."""
    pieces = [dict(part.items()) for part in parts]
    parts.clear()
    columns = {}
    for name in list(pieces[0]):
        columns[name] = pd.concat([piece.pop(name) for piece in pieces], ignore_index=True)
        pa.default_memory_pool().release_unused()
    return pd.DataFrame(columns, copy=False)


def _without_shared_periods(files: list[pd.DataFrame]) -> list[pd.DataFrame]:
    """A station's files in pieces, with the tallies of a half hour that is in several merged into the first."""
    periods = [file["first"].to_numpy() // PERIOD_S for file in files]
    distinct, counts = np.unique(np.concatenate([pd.unique(own) for own in periods]), return_counts=True)
    shared = [np.isin(own, distinct[counts > 1]) for own in periods]
    if not any(mask.any() for mask in shared):
        return files
    parts = pd.concat([file[mask] for file, mask in zip(files, shared, strict=True)])
    merged = _by_period(parts, np.arange(len(parts)))
    # Each goes where its first part was, so that the order is that of one long file.
    home = np.repeat(np.arange(len(files)), [mask.sum() for mask in shared])[merged.index]
    merged = merged.set_axis(parts.index[merged.index])
    return [
        piece
        for number, (file, mask) in enumerate(zip(files, shared, strict=True))
        for piece in _spliced(file, mask, merged[home == number])
    ]


def _spliced(file: pd.DataFrame, replaced: Mask, rows: pd.DataFrame) -> list[pd.DataFrame]:
    """Only the ends of a download overlap others as a rule, so its middle is left as it is, with no copy."""
    edges = np.concatenate([[-1], np.flatnonzero(replaced), [len(file)]])
    longest = np.diff(edges).argmax()
    start, stop = edges[longest] + 1, edges[longest + 1]
    ends = pd.concat([file.iloc[:start][~replaced[:start]], file.iloc[stop:][~replaced[stop:]], rows]).sort_index()
    cut = ends.index.searchsorted(start)
    return [ends.iloc[:cut], file.iloc[start:stop], ends.iloc[cut:]]


def _by_period(tallies: pd.DataFrame, rows: Integers) -> pd.DataFrame:
    """These rows merged, each under the index of its first. It is the same however records were split among files."""
    key, size = np.zeros(len(rows), dtype=np.int64), 1
    for column in (*(tallies[name].array for name in _TAG_AND_ANTENNA), tallies["first"].to_numpy() // PERIOD_S):
        which, distinct = pd.factorize(column[rows] if len(rows) < len(tallies) else column)
        if size * len(distinct) > _LARGEST_KEY:
            key, seen = pd.factorize(key)
            size = len(seen)
        key, size = key * len(distinct) + which, size * len(distinct)
    key = pd.factorize(key)[0]
    # Small keys are sorted by counting, which is several times quicker.
    order = np.argsort(key.astype(np.min_scalar_type(key.max(initial=0))), kind="stable")
    runs, order = Runs(changes(key[order])), rows[order]
    column = {name: tallies[name].to_numpy()[order] for name in ("first", "last", "peak", "signal")}
    merged = tallies.iloc[order[runs.peak_row(column["signal"], column["peak"])]].set_axis(order[runs.first])
    sums = {name: runs.sum(tallies[name].to_numpy()[order]) for name in ("records", "decodes", "mortality_decodes")}
    return merged.assign(first=runs.min(column["first"]), last=runs.max(column["last"]), **sums)
