"""The tallies of a study's downloads, kept in its database and read back only where they are needed."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
from sqlalchemy import Connection

from telemetry.arrays import Integers, Mask
from telemetry.history.groups import Columns
from telemetry.history.tallies import by_period, period_of, tally_file
from telemetry.readers.download import record_table
from telemetry.store.cache import Cache, Frames, Tables, as_frame, cache_key, mark_of, refreshed
from telemetry.store.importer import FileInUse
from telemetry.store.records import StoredFile, earlier_in_scope, file_fingerprints, file_records, first_sightings
from telemetry.study.sources import Clock, Source

_SUMMARIES = ("dailies", "half_hours")


class Tallier:
    """Tallies files as they are imported, which saves reading their records back."""

    def __init__(self, connection: Connection, zone: str) -> None:
        self.connection, self.zone = connection, zone
        self.cache = Cache(connection, "tallies")

    def remember(self, use: FileInUse, records: pd.DataFrame, new: Mask) -> None:
        key = self.key(use, earlier_in_scope(self.connection, use.file))
        self.cache.put(key, tally_file(records, new, use.source, self.zone))

    def key(self, use: FileInUse, earlier: list[StoredFile]) -> str:
        """Which of a file's records count depends only on the earlier files that overlap it."""
        file, source = use.file, use.source
        others = sorted((other.sha256, other.reading) for other in earlier)
        return cache_key(file.sha256, file.reading, source.kind, source.clock, self.zone, others)

    def of_file(self, use: FileInUse, earlier: list[StoredFile], *names: str) -> Tables:
        return self.cache.get(self.key(use, earlier), partial(self._read_back, use, earlier), names)

    def of_nothing(self, kind: str) -> Tables:
        source = Source("station" if kind == "station" else "survey", "", Clock(self.zone))
        return tally_file(record_table(), np.zeros(0, bool), source, self.zone)

    def _read_back(self, use: FileInUse, earlier: list[StoredFile]) -> Tables:
        counted = first_sightings([file_fingerprints(self.connection, file) for file in (*earlier, use.file)])[-1]
        return tally_file(file_records(self.connection, use.file), counted, use.source, self.zone)


class Tallied:
    """All the files in use, with each record counted once. `file` is a position in `uses`.

    A file's `marks` entry changes with anything that could change its tallies or their order.
    """

    def __init__(self, tallier: Tallier, uses: list[FileInUse]) -> None:
        self._tallier, self._uses = tallier, uses
        by_source: dict[tuple[str, str], list[int]] = defaultdict(list)
        for number in sorted(range(len(uses)), key=lambda number: _precedence(uses[number])):
            by_source[uses[number].source.kind, uses[number].source.name].append(number)
        self._source = np.zeros(len(uses), np.int64)
        self._earlier: dict[int, list[StoredFile]] = {}
        for source, numbers in enumerate(by_source.values()):
            self._source[numbers] = source
            for turn, number in enumerate(numbers):
                self._earlier[number] = [
                    uses[n].file for n in numbers[:turn] if uses[n].file.overlaps(uses[number].file)
                ]
        keys = [tallier.key(use, self._earlier[number]) for number, use in enumerate(uses)]
        self.marks = np.array([mark_of(key, use) for key, use in zip(keys, uses, strict=True)], np.uint64)
        summaries = refreshed(tallier.connection, "dailies", cache_key(), self.marks, self._summaries)
        tallier.cache.save(keys)
        self.dailies, self.half_hours = (self._by_file(summaries[name]) for name in _SUMMARIES)
        periods = pd.Series(self._station_periods(self.half_hours))
        self._shared = periods[periods.duplicated()].unique()

    def tallies(self, kind: str, batches: Sequence[Integers]) -> Iterator[pd.DataFrame]:
        """The tallies of each batch of dailies, which are all of stations or all of surveys."""
        file = self.dailies["file"].to_numpy()
        starts = np.searchsorted(file, np.arange(len(self._uses)))
        needed = [set(np.unique(file[dailies]).tolist()) for dailies in batches]
        held: dict[int, pa.Table] = {}
        for turn, dailies in enumerate(batches):
            wanted = np.zeros(len(file), dtype=bool)
            wanted[dailies] = True
            parts = []
            for number in (number for number in self._earlier if number in needed[turn]):
                table = held.pop(number) if number in held else self._of_file(number, "tallies")["tallies"]
                if any(number in later for later in needed[turn + 1 : turn + 2]):
                    held[number] = table
                daily = table["daily"].to_numpy() + starts[number]
                table = table.drop_columns("daily").append_column("daily", pa.array(daily))
                parts.append(table if wanted[daily].all() else table.filter(wanted[daily]))
            rows = as_frame(pa.concat_tables(parts) if parts else self._tallier.of_nothing(kind)["tallies"])
            rows["file"] = file[rows["daily"]]
            yield self._without_shared_periods(rows) if kind == "station" else rows
        self._tallier.cache.save()

    def _of_file(self, number: int, *names: str) -> Tables:
        return self._tallier.of_file(self._uses[number], self._earlier[number], *names)

    def _summaries(self, lacking: Mask) -> Iterator[Frames]:
        files = [
            (self._of_file(number, *_SUMMARIES), self.marks[number]) for number in np.flatnonzero(lacking).tolist()
        ]
        files = files or [(self._tallier.of_nothing("station"), np.uint64(0))]
        yield {
            name: as_frame(pa.concat_tables(tables[name] for tables, _ in files)).assign(
                mark=np.concatenate([np.full(len(tables[name]), mark) for tables, mark in files])
            )
            for name in _SUMMARIES
        }

    def _by_file(self, rows: pd.DataFrame) -> pd.DataFrame:
        rows = rows.assign(file=pd.Index(self.marks).get_indexer(rows["mark"])).drop(columns="mark")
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
        merged, first = by_period(parts, self._source[parts["file"]])
        kept = np.ones(len(tallies), dtype=bool)
        kept[shared], kept[shared[first]] = False, True
        places = (np.cumsum(kept) - 1)[shared[first]]
        result = {}
        for name, values in columns.items():
            values = values[kept]
            values[places] = merged[name]
            result[name] = pd.Categorical.from_codes(values, dtype=tallies[name].dtype) if is_text[name] else values
        return pd.DataFrame(result, copy=False)


def _precedence(use: FileInUse) -> tuple[bool, str, int]:
    """Of two copies of a record, the one whose clock was corrected counts, whichever came first."""
    return not use.source.corrects_clock, repr(use.source.clock), use.file.id
