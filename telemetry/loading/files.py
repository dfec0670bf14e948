"""Each download's tallies, kept in the study's database and read back only where they are needed.

A rerun looks at a summary of them, with one tally for each tag in each file on each day. The full tallies are read
only for the days and tags that have changed.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
from sqlalchemy import Connection

from telemetry.arrays import Integers, Mask
from telemetry.history.copies import uncopied
from telemetry.history.fixes import ZONE_STEP_S
from telemetry.history.groups import Columns, group_numbers, in_group_order
from telemetry.history.tallies import (
    LOGGED_TAG,
    PERIOD_S,
    PLACE,
    by_half_hour,
    by_precedence,
    day_of,
    half_hours,
    merged,
    period_of,
    tally_records,
)
from telemetry.loading.copies import stored_copies
from telemetry.readers.download import record_table
from telemetry.store.cache import Cache, Frames, Tables, as_frame, cache_key, digest_of, refreshed
from telemetry.store.importer import FileInUse
from telemetry.store.records import StoredFile, earlier_in_scope, file_fingerprints, file_records, first_sightings
from telemetry.study.folder import Clock, FileSource
from telemetry.study.settings import Settings

_SUMMARIES = ("daily", "half_hours")


# Files that another repeats in some other form, each with the hours by which the copy's stamps are later.
Originals = Sequence[tuple[StoredFile, int]]


class TallyCache:
    """The tallies of single downloads. They are made as each is imported, which saves reading its records back."""

    def __init__(self, connection: Connection, settings: Settings) -> None:
        self.connection, self._settings = connection, settings
        self.cache = Cache(connection, "tallies")
        self.imported: dict[int, Mask] = {}  # by the id of each file that this run imported, its new records

    def remember(self, use: FileInUse, records: pd.DataFrame, new: Mask) -> None:
        key = self.key(use, earlier_in_scope(self.connection, use.file))
        self.cache.put(key, self._tables(records, new, use.source))
        self.imported[use.file.id] = new

    def key(self, use: FileInUse, earlier: list[StoredFile], originals: Originals = ()) -> str:
        """Which of a file's records count depends only on the earlier files that overlap it, and those it copies."""
        file, source, settings = use.file, use.source, self._settings
        others = (
            sorted((other.sha256, other.reading) for other in earlier),
            sorted((other.sha256, other.reading, hours) for other, hours in originals),
        )
        window = settings.screening.within_minutes
        fixed_rule = window and (window, settings.tags.mortality_code_offset)
        return cache_key(file.sha256, file.reading, source.kind, source.clock, settings.timezone, fixed_rule, others)

    def of_file(self, use: FileInUse, earlier: list[StoredFile], originals: Originals, *names: str) -> Tables:
        read_back = partial(self._read_back, use, earlier, originals)
        return self.cache.get(self.key(use, earlier, originals), read_back, names)

    def of_nothing(self, kind: str) -> Tables:
        source = FileSource("station" if kind == "station" else "survey", "", Clock(self._settings.timezone))
        return self._tables(record_table(), np.zeros(0, bool), source)

    def _read_back(self, use: FileInUse, earlier: list[StoredFile], originals: Originals) -> Tables:
        counted = first_sightings([file_fingerprints(self.connection, file) for file in (*earlier, use.file)])[-1]
        records = file_records(self.connection, use.file)
        return self._tables(records, counted & self.uncopied(records, originals), use.source)

    def uncopied(self, records: pd.DataFrame, originals: Originals) -> Mask:
        return uncopied(records, ((file_records(self.connection, file), hours) for file, hours in originals))

    def _tables(self, records: pd.DataFrame, counted: Mask, source: FileSource) -> Tables:
        """The `tallies`, each with its `row` of the `daily` ones, and the `half_hours` in which a station heard."""
        tallies, at_station = tally_records(records, counted, source, self._settings), source.kind == "station"
        day = day_of(tallies["first"], self._settings.timezone, PERIOD_S if at_station else ZONE_STEP_S)
        daily, row = _by_day(tallies, day)
        listened = half_hours(tallies[["first", "last"]].iloc[: None if at_station else 0])
        tables = {"tallies": tallies.assign(row=row), "daily": daily, "half_hours": listened}
        return {name: pa.table({n: _as_arrow(column) for n, column in rows.items()}) for name, rows in tables.items()}


class StudyTallies:
    """The tallies of all the downloads in use, with each record counted once. `file` is a position in `uses`.

    A file's entry in `digests` changes with anything that could change its tallies or their order.
    """

    def __init__(self, cache: TallyCache, uses: list[FileInUse]) -> None:
        self._cache, self._uses = cache, uses
        self._source = np.zeros(len(uses), np.int64)
        self._earlier: dict[int, list[StoredFile]] = {}
        for source, numbers in enumerate(by_precedence(uses)):
            self._source[numbers] = source
            for turn, number in enumerate(numbers):
                self._earlier[number] = [
                    uses[n].file for n in numbers[:turn] if uses[n].file.overlaps(uses[number].file)
                ]
        self.copies = stored_copies(cache.connection, uses)
        self._originals: list[list[tuple[StoredFile, int]]] = [[] for _ in uses]
        for copy in self.copies:
            self._originals[copy.file].append((uses[copy.original].file, copy.hours))
        keys = [cache.key(use, self._earlier[number], self._originals[number]) for number, use in enumerate(uses)]
        self.digests = np.array([digest_of(key, use) for key, use in zip(keys, uses, strict=True)], np.uint64)
        summaries = refreshed(cache.connection, "dailies", cache_key(), self.digests, self._summaries)
        cache.cache.save(keys)
        self.daily, self.half_hours = (self._by_file(summaries[name]) for name in _SUMMARIES)
        periods = pd.Series(self._station_periods(self.half_hours))
        self._shared = periods[periods.duplicated()].unique()

    def newly_copied(self) -> int:
        """How many of the records that this run stored were already there in another form."""
        partners: dict[StoredFile, list[tuple[StoredFile, int]]] = defaultdict(list)
        for copy in self.copies:
            file, original = self._uses[copy.file].file, self._uses[copy.original].file
            if file.id > original.id:
                partners[file].append((original, copy.hours))
            else:
                partners[original].append((file, -copy.hours))
        cache = self._cache
        return sum(
            int((cache.imported[file.id] & ~cache.uncopied(file_records(cache.connection, file), others)).sum())
            for file, others in partners.items()
            if file.id in cache.imported
        )

    def tallies(self, kind: str, batches: Sequence[Integers]) -> Iterator[pd.DataFrame]:
        """The tallies of each batch of daily ones, which are all of stations or all of surveys."""
        file = self.daily["file"].to_numpy()
        starts = np.searchsorted(file, np.arange(len(self._uses)))
        needed = [set(np.unique(file[batch]).tolist()) for batch in batches]
        held: dict[int, pa.Table] = {}
        for turn, batch in enumerate(batches):
            wanted = np.zeros(len(file), dtype=bool)
            wanted[batch] = True
            parts = []
            for number in (number for number in self._earlier if number in needed[turn]):
                table = held.pop(number) if number in held else self._of_file(number, "tallies")["tallies"]
                if any(number in later for later in needed[turn + 1 : turn + 2]):
                    held[number] = table
                row = table["row"].to_numpy() + starts[number]
                table = table.drop_columns("row").append_column("row", pa.array(row))
                parts.append(table if wanted[row].all() else table.filter(wanted[row]))
            rows = as_frame(pa.concat_tables(parts) if parts else self._cache.of_nothing(kind)["tallies"])
            rows["file"] = file[rows["row"]]
            yield self._without_shared_periods(rows) if kind == "station" else rows
        self._cache.cache.save()

    def _of_file(self, number: int, *names: str) -> Tables:
        return self._cache.of_file(self._uses[number], self._earlier[number], self._originals[number], *names)

    def _summaries(self, lacking: Mask) -> Iterator[Frames]:
        files = [
            (self._of_file(number, *_SUMMARIES), self.digests[number]) for number in np.flatnonzero(lacking).tolist()
        ]
        files = files or [(self._cache.of_nothing("station"), np.uint64(0))]
        yield {
            name: as_frame(pa.concat_tables(tables[name] for tables, _ in files)).assign(
                digest=np.concatenate([np.full(len(tables[name]), digest) for tables, digest in files])
            )
            for name in _SUMMARIES
        }

    def _by_file(self, rows: pd.DataFrame) -> pd.DataFrame:
        rows = rows.assign(file=pd.Index(self.digests).get_indexer(rows["digest"])).drop(columns="digest")
        return rows.sort_values("file", kind="stable", ignore_index=True)

    def _station_periods(self, rows: pd.DataFrame) -> Integers:
        return np.asarray(period_of(rows["first"]) * len(self._uses) + self._source[rows["file"]])

    def _without_shared_periods(self, tallies: pd.DataFrame) -> pd.DataFrame:
        """The parts of a tally that are in several files are merged into the first, as if in one long file."""
        shared = np.flatnonzero(pd.Series(self._station_periods(tallies)).isin(self._shared))
        if not len(shared):
            return tallies
        is_text = {name: isinstance(column.dtype, pd.CategoricalDtype) for name, column in tallies.items()}
        columns: Columns = {
            name: np.asarray(tallies[name].cat.codes if text else tallies[name]) for name, text in is_text.items()
        }
        parts = {name: values[shared] for name, values in columns.items()}
        whole, first = by_half_hour(parts, self._source[parts["file"]])
        kept = np.ones(len(tallies), dtype=bool)
        kept[shared], kept[shared[first]] = False, True
        places = (np.cumsum(kept) - 1)[shared[first]]
        result = {}
        for name, values in columns.items():
            values = values[kept]
            values[places] = whole[name]
            result[name] = pd.Categorical.from_codes(values, dtype=tallies[name].dtype) if is_text[name] else values
        return pd.DataFrame(result, copy=False)


def _by_day(tallies: pd.DataFrame, day: Integers) -> tuple[pd.DataFrame, Integers]:
    """One tally for each tag and day, and the row among them of each tally given.

    Each has the time, signal and place of its strongest record that has a place, its first `line`, and the number of
    `tallies` in it.
    """
    rows = {name: tallies[name].to_numpy() for name in ("line", *LOGGED_TAG, "first", "last", "peak", "records")}
    rows |= {name: np.asarray(tallies.get(name, np.full(len(day), np.nan))) for name in PLACE}
    rows |= {"site": tallies["site"].cat.codes.to_numpy(), "day": day}
    rows["signal"] = np.where(np.isfinite(rows["latitude"] + rows["longitude"]), tallies["signal"], np.nan)
    row = group_numbers(*(rows[name] for name in (*LOGGED_TAG, "site", "day")))
    order, runs = in_group_order(row)
    daily = merged(rows, order, runs)
    daily |= {"line": np.minimum.reduceat(rows["line"][order], runs.first), "tallies": runs.last - runs.first + 1}
    return pd.DataFrame(daily | {"site": tallies["site"].cat.categories.take(daily["site"])}, copy=False), row


def _as_arrow(column: pd.Series) -> pa.Array:
    """Every file's tables need the same types, whatever their size, to be joined."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        words = pa.array(column.cat.categories.tolist(), pa.string())
        return pa.DictionaryArray.from_arrays(column.cat.codes.to_numpy(np.int32), words)
    return pa.array(column.tolist(), pa.string()) if column.dtype.kind == "O" else pa.array(column.to_numpy())
