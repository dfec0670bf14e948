"""The caches that spare a rerun the work of `history`. No rule about fish is here.

The plain path, `history.detections.detections_from_records`, goes from records to tallies to visits and fixes. This
module calls the same functions on only what has changed, and must give the same result.

Each file's tallies are cached together with its daily tallies, which sum them by tag and day. Every run reads the
daily tallies. They show which visits and fixes could have changed, and only the tallies behind those are read.

A cache belongs here only if it saves a tenth of a run that users make, and each one's docstring gives its gain. "The
benchmark" is the season of 5 million records in `benchmarks/speed.py`, whose part `caches` measures the gains again.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from sqlalchemy import Connection

from telemetry.arrays import Integers, Mask, together
from telemetry.history.copies import WIDEST_SHIFT_HOURS, Pair, RepeatedDownload, find_copy, possible_copies, uncopied
from telemetry.history.deployments import TAG
from telemetry.history.detections import Detections, twins
from telemetry.history.fieldwork import Fieldwork
from telemetry.history.fixes import (
    NIGHT_PAUSE_S,
    OUTING_DAYS,
    ZONE_STEP_S,
    candidate_fixes,
    single_searches,
    surveys_without_files,
)
from telemetry.history.groups import group_numbers, in_batches, in_group_order
from telemetry.history.identity import REFERENCE, IdentifiedTallies
from telemetry.history.positions import load_river
from telemetry.history.tallies import (
    LOGGED_TAG,
    PERIOD_S,
    PLACE,
    TABLE,
    TEXTS,
    TallyTable,
    by_half_hour,
    by_precedence,
    day_of,
    half_hours,
    merged,
    tally_records,
)
from telemetry.history.visits import as_visits, unbroken
from telemetry.parsing.times import HOUR_S
from telemetry.readers.download import record_table
from telemetry.river import River
from telemetry.store.cache import Cache, Digests, Frames, Tables, as_frame, as_table, cache_key, cached_parts, digest_of
from telemetry.store.importer import FileInUse
from telemetry.store.records import (
    Fingerprints,
    StoredFile,
    earlier_in_scope,
    end_records,
    file_fingerprints,
    file_records,
    fingerprints,
    first_sightings,
)
from telemetry.study.folder import Clock, FileSource
from telemetry.study.settings import Settings

# No visit or fix depends on these settings.
_LATER_SETTINGS = {
    "name",
    "rulebook",
    "rules",
    "tables",
    "mark_recapture",
    "sonar",
    "sheets",
    "columns",
    "values",
    "seasons",
}
_SPAN = ["file", "first", "last"]
_COPY_TYPES = {"digest": "uint64", "hours": "int64", "records": "int64", "clock": "int64"}
_END_RECORDS = 8
_SHIFTS_S = np.setdiff1d(np.arange(-WIDEST_SHIFT_HOURS, WIDEST_SHIFT_HOURS + 1), [0]) * int(HOUR_S)

# Files that a download repeats in some other form, each with the hours by which the download's stamps are later.
_Originals = Sequence[tuple[StoredFile, int]]


def cached_river(connection: Connection, folder: Path, settings: Settings, file_hashes: dict[str, str]) -> River:
    """The study's river, built again only when its settings or the hashes of its files change.

    This saves 32% of a rerun on a river of 20,000 lines, and 12% on the Tanana study.
    """

    def build() -> Tables:
        return {name: as_table(rows) for name, rows in load_river(folder, settings).to_tables().items()}

    cache = Cache(connection, "river")
    tables = cache.get(cache_key(settings.river, settings.timezone, *file_hashes.items()), build)
    cache.save()
    return River.from_tables({name: as_frame(table) for name, table in tables.items()})


@dataclass(frozen=True)
class _Download:
    """A download, with the only other files that decide which of its records count.

    Those are the `earlier` files that overlap it, and the `originals` that it copies.
    """

    use: FileInUse
    earlier: Sequence[StoredFile]
    originals: _Originals = ()


class TallyCache:
    """The cache of single downloads' tallies. It saves 82% of the benchmark's rerun.

    An entry has three tables: the `tallies`, each with its `row` among the daily tallies; the `daily` tallies; and the
    `half_hours` in which a station heard anything.
    """

    def __init__(self, connection: Connection, settings: Settings) -> None:
        self._connection, self._settings = connection, settings
        self._cache = Cache(connection, "tallies")
        self.new_records: dict[int, Mask] = {}  # by the id of each file that this run imported

    def on_import(self, use: FileInUse, records: pd.DataFrame, new: Mask) -> None:
        """Tally a download while the importer has its records in memory, so that they need not be read back."""
        download = _Download(use, earlier_in_scope(self._connection, use.file))
        self._cache.put(self.key(download), self._tally(records, new, use.source))
        self.new_records[use.file.id] = new

    def key(self, download: _Download) -> str:
        """A hash of all that a download's tallies depend on."""
        file, source, settings = download.use.file, download.use.source, self._settings
        others = (
            sorted((other.sha256, other.reading) for other in download.earlier),
            sorted((other.sha256, other.reading, hours) for other, hours in download.originals),
        )
        window = settings.screening.within_minutes
        fixed_rule = window and (window, settings.tags.mortality_code_offset)
        return cache_key(file.sha256, file.reading, source.kind, source.clock, settings.timezone, fixed_rule, others)

    def tables(self, download: _Download, *names: str) -> Tables:
        """The named tables of a download's entry. If there is no entry, its stored records are tallied."""
        return self._cache.get(self.key(download), partial(self._tally_stored, download), names)

    def empty_tables(self, kind: str) -> Tables:
        """The tables of a download with no records, from a "station" or a "survey"."""
        source = FileSource("station" if kind == "station" else "survey", "", Clock(self._settings.timezone))
        return self._tally(record_table(), np.zeros(0, bool), source)

    def save(self) -> None:
        """Store the entries that were asked for, and drop the rest."""
        self._cache.save()

    def _tally_stored(self, download: _Download) -> Tables:
        connection, use = self._connection, download.use
        counted = first_sightings([file_fingerprints(connection, file) for file in (*download.earlier, use.file)])[-1]
        records = file_records(connection, use.file)
        return self._tally(records, counted & _uncopied(connection, records, download.originals), use.source)

    def _tally(self, records: pd.DataFrame, counted: Mask, source: FileSource) -> Tables:
        tallies, at_station = tally_records(records, counted, source, self._settings), source.kind == "station"
        day = day_of(tallies["first"], self._settings.timezone, PERIOD_S if at_station else ZONE_STEP_S)
        daily, row = _daily_tallies(tallies, day)
        heard = half_hours(tallies[["first", "last"]].iloc[: None if at_station else 0])
        tables = {"tallies": tallies.assign(row=row), "daily": daily, "half_hours": heard}
        return {name: pa.table({n: _as_arrow(column) for n, column in rows.items()}) for name, rows in tables.items()}


class CachedTallies:
    """The tallies of all the downloads in use, with each record counted once.

    In every table, `file` is a position in `uses`.

    Attributes
    ----------
    daily
        The daily tallies, in order of `file`.
    half_hours
        The `first` and `last` record of each half hour in each station's `file`.
    copies
        The downloads that repeat another in some other form.
    file_digests
        For each file, a hash of anything that could change its tallies or their order.
    """

    def __init__(self, connection: Connection, cache: TallyCache, uses: list[FileInUse], scans: pd.DataFrame) -> None:
        self._connection, self._cache, self._uses = connection, cache, uses
        self.copies = _cached_copies(connection, uses, scans)
        self._source = np.zeros(len(uses), np.int64)
        self._downloads: dict[int, _Download] = {}  # by `file`, in order of precedence
        for source, numbers in enumerate(by_precedence(uses)):
            self._source[numbers] = source
            for turn, number in enumerate(numbers):
                earlier = [uses[n].file for n in numbers[:turn] if uses[n].file.overlaps(uses[number].file)]
                originals = [(uses[copy.original].file, copy.hours) for copy in self.copies if copy.file == number]
                self._downloads[number] = _Download(uses[number], earlier, originals)
        downloads = [self._downloads[number] for number in range(len(uses))]
        self.file_digests = np.array([digest_of(cache.key(one), one.use) for one in downloads], np.uint64)
        entries = [cache.tables(one, "daily", "half_hours") for one in downloads] or [cache.empty_tables("station")]
        cache.save()
        self.daily = _with_file_numbers([entry["daily"] for entry in entries])
        self.half_hours = _with_file_numbers([entry["half_hours"] for entry in entries])

    def count_new_copies(self) -> int:
        """How many of the records that this run stored were already there in another form."""
        older: dict[StoredFile, list[tuple[StoredFile, int]]] = defaultdict(list)
        for copy in self.copies:
            file, original = self._uses[copy.file].file, self._uses[copy.original].file
            if file.id > original.id:
                older[file].append((original, copy.hours))
            else:
                older[original].append((file, -copy.hours))
        connection, new = self._connection, self._cache.new_records
        return sum(
            int((new[file.id] & ~_uncopied(connection, file_records(connection, file), others)).sum())
            for file, others in older.items()
            if file.id in new
        )

    def behind(self, kind: str, daily_rows: Integers) -> pd.DataFrame:
        """The tallies behind these rows of `daily`, each with its `row` and `file`.

        The rows must all be of one `kind` of source, "station" or "survey".
        """
        file = self.daily["file"].to_numpy()
        needed, wanted = set(np.unique(file[daily_rows]).tolist()), np.zeros(len(file), dtype=bool)
        wanted[daily_rows] = True
        parts = []
        for number, download in self._downloads.items():
            if number in needed:
                table = self._cache.tables(download, "tallies")["tallies"]
                row = table["row"].to_numpy() + np.searchsorted(file, number)
                parts.append(table.drop_columns("row").append_column("row", pa.array(row)).filter(wanted[row]))
        tallies = as_frame(pa.concat_tables(parts) if parts else self._cache.empty_tables(kind)["tallies"])
        tallies["file"] = file[tallies["row"]]
        return _merged_across_files(tallies, self._source[tallies["file"]]) if kind == "station" else tallies


class CachedDetections:
    """A study's visits and fixes, cached in parts. This saves 37% of the benchmark's rerun, and 13% on fixes alone.

    A part is one tag on one day at the stations, or one tag on one survey. It is kept under a digest of its tallies
    and its tag's deployments. So a new download costs only its own days, a corrected tag only its own parts, and a
    change of rules nothing.

    `heard` and `identified` hold the daily tallies of `tallies`, followed by the rows of typed tables.
    """

    def __init__(
        self,
        connection: Connection,
        tallies: CachedTallies,
        heard: TallyTable,
        identified: IdentifiedTallies,
        fieldwork: Fieldwork,
        river_hashes: dict[str, str],
    ) -> None:
        self._connection, self._tallies = connection, tallies
        self._heard, self._identified, self._fieldwork = heard, identified, fieldwork
        self._files, self._daily = heard.files, identified.tallies
        self._at_station = (self._files["kind"] == "station").to_numpy()[self._daily["file"]]
        self._in_table, self._fish_row = (self._daily[name].to_numpy() for name in ("in_table", "fish_row"))
        settings = fieldwork.settings.model_dump(exclude=_LATER_SETTINGS)
        self._key = cache_key(settings, river_hashes, fieldwork.sites.to_csv(), fieldwork.surveys.to_csv())

    def detections(self) -> Detections:
        """All that the receivers heard. The rows of typed tables are worked out on every run."""
        logged = self._at_station & ~self._in_table & ((self._fish_row >= 0) | (self._fish_row == REFERENCE))
        cached = self._in_parts("visits", "station", logged, self._daily["day"].to_numpy(), self._station_tables)
        visits, beacons, shared = cached["visits"], cached["beacons"], cached["twins"]
        if (self._in_table & self._at_station).any():
            rows = self._typed_rows(self._at_station)
            of_tags = rows[rows["fish_row"] >= 0]
            visits = together([visits, pd.DataFrame(as_visits(of_tags, self._files, self._fieldwork))])
            beacons = pd.concat([beacons, rows.loc[rows["fish_row"] == REFERENCE, _SPAN]])
            shared = pd.concat([shared, twins(of_tags, self._files, self._fieldwork)])
        return Detections(visits, *self._on_surveys(), beacons, shared, self._tallies.copies)

    def tallies_behind(self, kind: str, among: Mask) -> pd.DataFrame:
        """The downloads' tallies behind these daily tallies, each with its fish. `kind` is "station" or "survey"."""
        return self._identified.named(self._tallies.behind(kind, np.flatnonzero(among & ~self._in_table)))

    def _typed_rows(self, among: Mask) -> pd.DataFrame:
        return self._identified.named(self._heard.in_full()[self._in_table & among])

    def _station_tables(self, tallies: pd.DataFrame) -> Frames:
        is_beacon = tallies["fish_row"].to_numpy() == REFERENCE
        beacons, tallies = half_hours(tallies.loc[is_beacon, ["digest", *_SPAN]]), tallies[~is_beacon]
        visits = as_visits(tallies, self._files, self._fieldwork) | {"digest": tallies["digest"].to_numpy()}
        shared = twins(tallies, self._files, self._fieldwork)
        shared = shared.assign(digest=tallies["digest"].loc[shared.index].to_numpy())
        return {
            "visits": pd.DataFrame(unbroken(visits, self._files, pd.factorize(visits["digest"])[0])),
            "beacons": beacons,
            "twins": shared.groupby(["digest", "file", "owner"], as_index=False).sum(),
        }

    def _survey_tables(self, tallies: pd.DataFrame) -> Frames:
        return {"fixes": candidate_fixes(tallies, self._files, self._fieldwork)}

    def _on_surveys(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The surveys' tallies whose fixes can change with the day asked for, and the cached fixes of the rest.

        A fix is settled, and so is cached, if its survey heard the tag on one day only, is one outing, and stands
        apart from other surveys.
        """
        daily, source = self._daily, self._files["source"]
        file, day = daily["file"].to_numpy(), daily["day"].to_numpy()
        used, loose = ~self._at_station & (self._fish_row >= 0), (source == "").to_numpy()[file]
        survey = group_numbers(pd.factorize(source)[0][file], day * loose)
        search = group_numbers(survey, *(daily[name] for name in TAG))
        on_one_day = pd.Series(day).groupby(search).transform("nunique").to_numpy() == 1
        settled = used & on_one_day & _stands_apart(self._files, self._heard.clocks, self._fieldwork.surveys)[file]
        if used.any():
            times = daily[["day", "first", "last"]].assign(survey=survey, loose=loose)[used]
            single = source.isin(single_searches(self._fieldwork.surveys)).to_numpy()[file[used]]
            settled[used] &= single | ~_is_spread_out(times)
        fixes = self._in_parts("fixes", "survey", settled, survey, self._survey_tables)["fixes"]
        if not (rest := used & ~settled).any():
            return pd.DataFrame(), fixes
        parts = [self.tallies_behind("survey", rest), *([self._typed_rows(rest)] if self._in_table.any() else [])]
        return together(parts), fixes

    def _in_parts(
        self,
        cache_kind: str,
        kind: str,
        among: Mask,
        day_or_survey: Integers,
        compute: Callable[[pd.DataFrame], Frames],
    ) -> Frames:
        """What `compute` makes of the tallies behind these daily tallies, of which only new parts are computed.

        `compute` must treat each part on its own, and keep the `digest` of its tallies on each row that it gives.
        """
        rows, file_digests = np.flatnonzero(among), self._tallies.file_digests
        digests = np.zeros(len(among), np.uint64)
        digests[rows] = self._part_digests(rows, day_or_survey[rows])

        def compute_missing(missing: Mask) -> Iterator[Frames]:
            wanted, sizes = rows[missing], self._daily["tallies"].to_numpy()
            for batch in in_batches(day_or_survey[wanted], sizes[wanted]):  # Batches limit the memory that is used.
                tallies = self._identified.named(self._tallies.behind(kind, wanted[batch]))
                # The numbers of files and of fish change as others are added, so neither is kept.
                yield {
                    name: table.assign(file=file_digests[table["file"]]).drop(columns="fish_row", errors="ignore")
                    for name, table in compute(tallies.assign(digest=digests[tallies["row"]])).items()
                }

        tables = dict(cached_parts(self._connection, cache_kind, self._key, digests[rows], compute_missing))
        parts, first = np.unique(digests[rows], return_index=True)
        for name, table in tables.items():
            numbers = {"file": pd.Index(file_digests).get_indexer(table["file"])}
            if "stage" in table:
                row, end = rows[first][np.searchsorted(parts, table["digest"])], "last" if "last" in table else "end"
                numbers["fish_row"] = self._identified.fish_row_at(row, table[end].to_numpy())
            tables[name] = table.assign(**numbers).drop(columns="digest")
        return tables

    def _part_digests(self, rows: Integers, day_or_survey: Integers) -> Digests:
        """The digest of each daily tally's part. It sums the hashes of the part's rows, each with its tag's dates."""
        daily, holders = self._daily[[*TAG, "mortality", "tag"]].iloc[rows], self._identified.holders
        file, is_beacon = self._daily["file"].to_numpy(), self._fish_row[rows] == REFERENCE
        deployments, of_tag = holders.deployments(), np.zeros(len(holders.listed) + 1, np.uint64)
        np.add.at(of_tag, deployments.index, pd.util.hash_pandas_object(deployments, index=False).to_numpy())
        inputs = daily[[*TAG, "mortality"]].assign(
            file=self._tallies.file_digests[file[rows]],
            row=rows - np.searchsorted(file, file[rows]),
            is_beacon=is_beacon,
            deployments=of_tag[daily["tag"]],
        )
        part = group_numbers(day_or_survey, *(daily[name] for name in TAG), is_beacon)
        sums = np.zeros(len(rows), np.uint64)
        np.add.at(sums, part, pd.util.hash_pandas_object(inputs, index=False).to_numpy())
        return sums[part]


def _cached_copies(connection: Connection, uses: list[FileInUse], scans: pd.DataFrame) -> list[RepeatedDownload]:
    """The downloads that repeat another in some other form. Each pair of files is compared once.

    This saves 16% of the benchmark's rerun, and 63% on the Lemhi study.
    """
    pairs = list(possible_copies(uses, scans))
    files = [use.file for use in uses]
    contents = [(file.sha256, file.reading) for file in files]
    digests = np.array([digest_of(contents[p.file], contents[p.original], p.headless) for p in pairs], np.uint64)

    def compare(missing: Mask) -> Iterator[Frames]:
        new = {digests[number]: pairs[number] for number in np.flatnonzero(missing)}
        shifted = _seemingly_shifted(connection, files, new.values())
        records, found = partial(file_records, connection), []
        for digest, pair in new.items():
            file, original = files[pair.file], files[pair.original]
            suspect = pair in shifted or (pair.headless and file.overlaps(original))
            if suspect and (copy := find_copy(pair, records(file), records(original))):
                found.append((digest, copy.hours, copy.records, copy.clock))
        yield {"copies": pd.DataFrame(found, columns=list(_COPY_TYPES), dtype=object).astype(_COPY_TYPES)}

    rows = cached_parts(connection, "copies", cache_key(), digests, compare)["copies"]
    known = dict(zip(rows["digest"].tolist(), rows[["hours", "records", "clock"]].to_numpy().tolist(), strict=True))
    return [
        RepeatedDownload(pair.file, pair.original, *known[digest])
        for pair, digest in zip(pairs, digests.tolist(), strict=True)
        if digest in known
    ]


def _seemingly_shifted(connection: Connection, files: list[StoredFile], pairs: Iterable[Pair]) -> set[Pair]:
    """The pairs in which one file seems to repeat the other whole hours earlier or later.

    Where two files overlap, one begins or ends within the other, so only their ends are read back. Against comparing
    every pair in full, this saves 28% of a first run on the Bulkley study.
    """
    partners: dict[int, list[tuple[int, Pair]]] = defaultdict(list)
    for pair in pairs:
        partners[pair.file].append((pair.original, pair))
        partners[pair.original].append((pair.file, pair))
    ends = {number: _shifted_ends(connection, files[number]) for number in partners}
    suspects = set()
    for number, others in partners.items():
        wanted = pd.Index(np.concatenate([ends[other].ravel() for other, _ in others])).unique()
        stored = file_fingerprints(connection, files[number])
        held = stored[wanted.get_indexer(stored) >= 0]
        suspects |= {pair for other, pair in others if (np.isin(ends[other], held).mean(axis=1) > 0.5).any()}
    return suspects


def _shifted_ends(connection: Connection, file: StoredFile) -> Fingerprints:
    """The fingerprints of a file's first and last few records, with a row for each end and shift."""
    records = end_records(connection, file, _END_RECORDS)
    if records.empty:
        return np.zeros((0, 1), np.uint64)
    moved = records.iloc[np.tile(np.arange(len(records)), len(_SHIFTS_S))]
    clock = moved["clock"].to_numpy().astype(np.int64) + np.repeat(_SHIFTS_S, len(records))
    return fingerprints(moved.assign(clock=clock)).reshape(-1, len(records) // 2)


def _uncopied(connection: Connection, records: pd.DataFrame, originals: _Originals) -> Mask:
    return uncopied(records, ((file_records(connection, file), hours) for file, hours in originals))


def _daily_tallies(tallies: pd.DataFrame, day: Integers) -> tuple[pd.DataFrame, Integers]:
    """One daily tally for each tag, site and day, and the row among them of each tally given.

    Each has the time, signal and place of its strongest record that has a place, its first `line`, and the number of
    `tallies` in it.
    """
    sites = tallies["site"].cat
    rows = {name: tallies[name].to_numpy() for name in ("line", *LOGGED_TAG, "first", "last", "peak", "records")}
    rows |= {name: np.asarray(tallies.get(name, np.full(len(day), np.nan))) for name in PLACE}
    rows |= {"site": sites.codes.to_numpy(), "day": day}
    rows["signal"] = np.where(np.isfinite(rows["latitude"] + rows["longitude"]), tallies["signal"], np.nan)
    row = group_numbers(*(rows[name] for name in (*LOGGED_TAG, "site", "day")))
    order, runs = in_group_order(row)
    daily = merged(rows, order, runs)
    daily |= {"line": np.minimum.reduceat(rows["line"][order], runs.first), "tallies": runs.last - runs.first + 1}
    return pd.DataFrame(daily | {"site": sites.categories.take(daily["site"])}, copy=False), row


def _merged_across_files(tallies: pd.DataFrame, station: Integers) -> pd.DataFrame:
    """Stations' tallies, with those merged that the end of a download cut in two."""
    columns = {name: np.asarray(column.cat.codes if name in TEXTS else column) for name, column in tallies.items()}
    whole = by_half_hour(columns, station)
    texts = {name: pd.Categorical.from_codes(whole[name], dtype=tallies[name].dtype) for name in TEXTS}
    return pd.DataFrame(whole | texts, copy=False)


def _with_file_numbers(tables: list[pa.Table]) -> pd.DataFrame:
    """Each file's table, joined into one in which `file` is the table's position."""
    file = np.repeat(np.arange(len(tables)), [len(table) for table in tables])
    return as_frame(pa.concat_tables(tables)).assign(file=file)


def _as_arrow(column: pd.Series) -> pa.Array:
    """The column with a type that does not depend on its values, so that all files' tables can be joined."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        words = pa.array(column.cat.categories.tolist(), pa.string())
        return pa.DictionaryArray.from_arrays(column.cat.codes.to_numpy(np.int32), words)
    return pa.array(column.tolist(), pa.string()) if column.dtype.kind == "O" else pa.array(column.to_numpy())


def _is_spread_out(daily: pd.DataFrame) -> Mask:
    """Which daily tallies are of a survey that may be several outings, or of loose days that a night may join."""
    days = daily.groupby("survey")["day"]
    spans = daily[daily["loose"]].groupby("survey").agg(first=("first", "min"), last=("last", "max"))
    spans = spans.sort_values("first")
    joined = spans["first"] - spans["last"].shift() <= NIGHT_PAUSE_S
    overnight = daily["survey"].isin(spans.index[joined | joined.shift(-1, fill_value=False)])
    return np.asarray(overnight | (days.transform("max") - days.transform("min") > OUTING_DAYS))


def _stands_apart(files: pd.DataFrame, clocks: pd.DataFrame, listed_surveys: pd.DataFrame) -> Mask:
    """Which files' surveys have no typed rows, and can neither share records with another nor be merged with one."""
    surveys = files[files["kind"] == "survey"].join(clocks)
    source, first, last = (surveys[name].to_numpy() for name in ("source", "first", "last"))
    which = pd.factorize(source)[0]
    linked = ((first[:, None] <= last) & (first <= last[:, None]) & (which[:, None] != which)).any(axis=1)
    linked |= surveys["format"] == TABLE
    # Loose files, which are in no survey's folder, make one survey a day, which is named by its date.
    loose, dated = surveys["source"] == "", surveys["source"].str.fullmatch(r"\d+-\d\d-\d\d")
    if loose.any() and dated.any():
        linked |= loose | dated
    if len(surveys_without_files(listed_surveys, files)):
        linked |= loose
    return np.asarray(~files["source"].isin(source[linked]))
