"""Records condensed to tallies: one tag, on one antenna, in one half hour.

Tallies know nothing of fish, so they are worked out once for each file and outlast any change to the
sheets or the rules. On a survey every record stays a tally of its own, since each has its own position.
"""

from collections import defaultdict
from functools import partial

import numpy as np
import pandas as pd
from sqlalchemy import Connection

from telemetry.history.groups import Mask, Runs, changes
from telemetry.readers.download import NO_CHANNEL, NO_CODE, UNKNOWN_FREQUENCY, record_table
from telemetry.store.cache import Cache, Tables, cache_key
from telemetry.store.importer import FileInUse, TypedTable
from telemetry.store.records import file_fingerprints, file_records, fingerprints, first_sightings
from telemetry.study.sources import Clock, Source
from telemetry.study.times import latest_meant, localize, to_seconds

PERIOD_S = 1800

_TAG_AND_ANTENNA = ["frequency_khz", "channel", "code", "antenna", "site"]


class Tallier:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._cache = Cache(connection, "tallies")

    def remember(self, use: FileInUse, records: pd.DataFrame, new: Mask) -> None:
        """Tally a file as it is imported, which saves reading its records back."""
        self._cache.put(_key(use, new), {"tallies": _tally_file(records, new, use.source)})

    def tallies(self, uses: list[FileInUse]) -> pd.DataFrame:
        """The tallies of all these files, with each record counted once. `file` is a position in `uses`."""
        by_source: dict[tuple[str, str], list[int]] = defaultdict(list)
        for number, use in enumerate(uses):
            by_source[use.source.kind, use.source.name].append(number)
        parts = [_tally_file(record_table(), np.zeros(0, bool), None).assign(file=0)]
        for (kind, _), numbers in by_source.items():
            numbers.sort(key=lambda number: _precedence(uses[number]))
            counted = first_sightings([file_fingerprints(self._connection, uses[n].file) for n in numbers])
            files = [self._of_file(uses[number], mask) for number, mask in zip(numbers, counted, strict=True)]
            together = pd.concat(files, ignore_index=True)
            together["file"] = np.repeat(numbers, [len(file) for file in files])
            parts.append(_by_period(together) if kind == "station" else together)
        self._cache.save()
        return pd.concat(parts, ignore_index=True)

    def _of_file(self, use: FileInUse, counted: Mask) -> pd.DataFrame:
        return self._cache.get(_key(use, counted), partial(self._read_back, use, counted))["tallies"]

    def _read_back(self, use: FileInUse, counted: Mask) -> Tables:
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


def _key(use: FileInUse, counted: Mask) -> str:
    file, source = use.file, use.source
    return cache_key(file.sha256, file.reading, source.kind, source.clock, np.packbits(counted).tobytes())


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
    tallies = records.drop(columns="clock").assign(
        first=time,
        last=time,
        peak=time,
        records=1,
        fingerprint=np.uint64(0) if at_station else fingerprints(records),
    )[counted]
    return _by_period(tallies) if at_station else tallies.reset_index(drop=True)


def _by_period(tallies: pd.DataFrame) -> pd.DataFrame:
    """Merging is the same however the records were split among files."""
    key = np.zeros(len(tallies), dtype=np.int64)
    for column in (*(tallies[name] for name in _TAG_AND_ANTENNA), tallies["first"] // PERIOD_S):
        which, distinct = pd.factorize(column)
        if len(distinct) > 1:
            key = pd.factorize(key * len(distinct) + which)[0]
    order = np.argsort(key, kind="stable")
    runs = Runs(changes(key[order]))
    column = {name: tallies[name].to_numpy()[order] for name in ("first", "last", "peak", "signal")}
    merged = tallies.iloc[order[runs.peak_row(column["signal"], column["peak"])]].reset_index(drop=True)
    sums = {name: runs.sum(tallies[name].to_numpy()[order]) for name in ("records", "decodes", "mortality_decodes")}
    return merged.assign(first=runs.min(column["first"]), last=runs.max(column["last"]), **sums)
