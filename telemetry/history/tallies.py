"""Records condensed to tallies, and all of a study's tallies gathered in one table.

At a station, a tally is one tag on one antenna in one half hour. On a survey every record stays a tally of its own,
since each has its own position. So does each row of a typed table. Tallies know nothing of fish, so they outlast any
change to the sheets or the rules. `columns.TALLY` describes them.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from telemetry.arrays import Floats, Integers, Mask
from telemetry.history.columns import PULSES
from telemetry.history.deployments import PULSE_RATE_CODES
from telemetry.history.groups import Columns, Runs, changes, group_numbers, in_group_order
from telemetry.parsing.names import listed_name
from telemetry.parsing.times import from_seconds, latest_meant, localize, to_seconds
from telemetry.problems import Problem, counted
from telemetry.readers.download import NO_CHANNEL, NO_CODE, UNKNOWN_FREQUENCY
from telemetry.store.importer import FileInUse, ImportedFiles, TypedTable
from telemetry.store.records import fingerprints
from telemetry.study.folder import FileSource
from telemetry.study.settings import Settings
from telemetry.study.sheets import Sheet

PERIOD_S = 1800
PLACE = ["latitude", "longitude"]
LOGGED_TAG = ["frequency_khz", "channel", "code"]
TEXTS = ["antenna", "site"]

_SUMS = ["records", "decodes", "mortality_decodes"]
# Wider than any span of times in seconds, so that a group's number and a time sort as one number.
_TIME_SPAN = 2**34

TABLE = "typed table"

# Nobody types a tag again and again within a minute or two, or many codes that no fish has.
_PULSE_S, _PULSE_ROWS, _PULSE_SHARE = 90, 3, 0.1
_UNLISTED_CODES, _UNLISTED_SHARE = 5, 0.25


def tally_records(records: pd.DataFrame, counted: Mask, source: FileSource, settings: Settings) -> pd.DataFrame:
    """The tallies of one download. `counted` leaves out the records that another download has already given."""
    stamps, clock = records["clock"], source.clock
    if clock.shift_s:
        stamps = stamps + clock.shifts(to_seconds(stamps)).astype("timedelta64[s]")
    time = to_seconds(localize(stamps, clock.zone))
    texts = {name: pd.factorize(records[name]) for name in TEXTS}
    tallies: Columns = {
        **{name: records[name].to_numpy(np.int32) for name in ("line", *LOGGED_TAG)},
        **{name: which.astype(np.int32) for name, (which, _) in texts.items()},
        **{name: records[name].to_numpy() for name in ("signal", "decodes", "mortality_decodes")},
        **dict.fromkeys(("first", "last", "peak"), time),
        "records": np.ones(len(time), np.int64),
    }
    tallies |= _timing(tallies, settings)
    if (rates := records["pulse_rate"].to_numpy(np.int32)).any():
        tallies["code"] = np.where(rates > 0, rates + PULSE_RATE_CODES, tallies["code"])
    if source.kind != "station":
        tallies |= {name: records[name].to_numpy() for name in PLACE} | {"fingerprint": fingerprints(records)}
    if not counted.all():
        tallies = {name: values[counted] for name, values in tallies.items()}
    if source.kind == "station":
        tallies = by_half_hour(tallies)
    words = {name: pd.Categorical.from_codes(tallies[name], distinct) for name, (_, distinct) in texts.items()}
    return pd.DataFrame(tallies | words, copy=False)


def tally_table(table: TypedTable, settings: Settings) -> pd.DataFrame:
    """A table of detections, with each row as a tally. A row with only a date may be from any hour of it."""
    rows = table.sheet.rows
    shift = table.source.clock.shifts(to_seconds(rows["time"].dt.tz_localize(None)))
    first, last = to_seconds(rows["time"]) + shift, latest_meant(rows, "time") + shift
    decodes = rows["decodes"].fillna(1).astype("int64")
    tallies = rows[
        ["line", "antenna", "signal", *PLACE, "stream", "rkm", "reach", "stated", "judged", "tagging", "fish"]
    ].assign(
        frequency_khz=rows["frequency_khz"].fillna(UNKNOWN_FREQUENCY).astype("int64"),
        channel=NO_CHANNEL,
        code=rows["code"].fillna(NO_CODE).astype("int64"),
        site="",
        first=first,
        last=last,
        peak=(first + last) // 2,
        records=1,
        decodes=decodes,
        mortality_decodes=decodes * rows["mortality"].fillna(False).astype("int64"),
        fingerprint=np.uint64(0),
    )
    columns = {name: tallies[name].to_numpy() for name in (*LOGGED_TAG, "first", "decodes")}
    apart = [pd.factorize(rows[name])[0] for name in ("fish", "station", "survey")]
    return tallies.assign(**dict.fromkeys(PULSES[1:], np.nan), **_timing(columns, settings, *apart))


def by_half_hour(tallies: Columns, *apart: ArrayLike) -> Columns:
    """Tallies merged by tag, antenna and half hour.

    The result is the same however the records were divided among files.
    """
    keys = [tallies[name] for name in (*LOGGED_TAG, *TEXTS)]
    order, runs = in_group_order(group_numbers(*keys, _period_of(tallies["first"]), *apart))
    return merged(tallies, order, runs)


def merged(tallies: Columns, order: Integers, runs: Runs) -> Columns:
    """One tally for each run of the rows in `order`. What is not a count or a time is that of the strongest row."""
    peak = order[runs.peak_row(tallies["signal"][order], tallies["peak"][order])]
    whole = {name: runs.sum(values[order]) if name in _SUMS else values[peak] for name, values in tallies.items()}
    whole |= {"first": runs.min(tallies["first"][order]), "last": runs.max(tallies["last"][order])}
    if "in_window" in tallies:
        whole |= {"in_window": runs.max(tallies["in_window"][order]), **first_pulses(tallies, order, runs)}
    return whole


def first_pulses(rows: Columns, order: Integers, runs: Runs) -> Columns:
    """The earliest few distinct times among the pulses of each run of the rows in `order`."""
    pulses = np.full((len(PULSES), len(runs.first)), np.nan)
    timed = np.flatnonzero(np.isfinite(rows[PULSES[0]])[order])
    names = [name for name in PULSES if name in rows]
    times = np.concatenate([rows[name][order[timed]] for name in names])
    known = np.isfinite(times)
    if known.any():
        run, earliest = np.tile(runs.of_row[timed], len(names))[known], times[known].min()
        keys = np.sort(run * _TIME_SPAN + (times[known] - earliest).astype(np.int64))
        run, seconds = np.divmod(keys[changes(keys)], _TIME_SPAN)
        own = Runs(changes(run))
        turn = np.arange(len(run)) - own.first[own.of_row]
        early = turn < len(PULSES)
        pulses[turn[early], run[early]] = earliest + seconds[early]
    return dict(zip(PULSES, pulses, strict=True))


def half_hours(tallies: pd.DataFrame) -> pd.DataFrame:
    """The `first` and `last` record of each half hour. Rows that differ in any other column stay apart."""
    others = [tallies[name] for name in tallies.columns.difference(["first", "last"])]
    order, runs = in_group_order(group_numbers(_period_of(tallies["first"]), *others))
    first, last = (tallies[name].to_numpy()[order] for name in ("first", "last"))
    return tallies.iloc[order[runs.first]].assign(first=runs.min(first), last=runs.max(last)).reset_index(drop=True)


def _period_of(seconds: ArrayLike) -> Integers:
    """The number of the half hour in which each time falls."""
    return np.asarray(seconds).astype(np.int64) // PERIOD_S


def day_of(seconds: ArrayLike, zone: str, step_s: int = PERIOD_S) -> Integers:
    """The number of the local day on which each time's step began. By half hours, no tally is in two days."""
    which, steps = pd.factorize(np.asarray(seconds).astype(np.int64) // step_s)
    days = from_seconds(steps * step_s, zone).tz_localize(None).to_numpy().astype("datetime64[D]")
    return np.asarray(days.astype(np.int64)[which])


def _timing(records: Columns, settings: Settings, *apart: ArrayLike) -> Columns:
    """Each record's one pulse, and its `in_window`. A record that sums several decodes does not time any of them."""
    none = np.full(len(records["first"]), np.nan)
    timing = {PULSES[0]: np.where(records["decodes"] == 1, records["first"], np.nan)}
    minutes = settings.screening.within_minutes
    if minutes is None or not len(none):
        return timing | {"in_window": none}
    offset = settings.tags.mortality_code_offset
    # A tag is one tag in either mode, and the higher code of a pair is its mortality signal.
    code = records["code"]
    if offset:
        code = np.where((code >= offset) & np.isin(code - offset, code), code - offset, code)
    tag = group_numbers(records["frequency_khz"], records["channel"], code, *apart)
    return timing | {"in_window": _decodes_within(tag, records["first"], records["decodes"], minutes * 60)}


def _decodes_within(tag: Integers, time: Floats, decodes: Integers, window_s: float) -> Floats:
    """For each record, its tag's decodes in the window that ends with it."""
    keys = tag * _TIME_SPAN + (time - time.min()).astype(np.int64)
    order = np.argsort(keys, kind="stable")
    running = np.append(0, np.cumsum(decodes[order]))
    ends = np.searchsorted(keys[order], keys, "right")
    return np.asarray(running[ends] - running[np.searchsorted(keys[order], keys - int(window_s))], float)


@dataclass(frozen=True)
class TallyTable:
    """Everything that the receivers logged and the crews typed, as one table of tallies, with the files behind it.

    The downloads' tallies come first, and then a tally for each row of the tables of detections. `table_rows` holds
    those rows whole, on the same index. `tallies.file` is a row of `files` (see `columns.FILE`), and of `clocks`, which
    has each file's first and last stamp. `scans` are the receivers' scan tables.
    """

    tallies: pd.DataFrame
    table_rows: pd.DataFrame
    files: pd.DataFrame
    clocks: pd.DataFrame
    scans: pd.DataFrame
    problems: list[Problem]

    def in_full(self) -> pd.DataFrame:
        """The tallies with the columns that only tables have, and each one's own `row`."""
        extra = self.table_rows.drop(columns=self.tallies.columns, errors="ignore")
        return self.tallies.join(extra).assign(row=self.tallies.index)


def gather(
    imported: ImportedFiles, tallies: pd.DataFrame, scans: pd.DataFrame, sheets: dict[str, Sheet], settings: Settings
) -> TallyTable:
    """Put the downloads' `tallies`, by the half hour or by the day, in one table with the rows of the typed tables."""
    files = [
        (use.name, use.source.kind, use.source.name, use.file.format, use.file.sha256) for use in imported.downloads
    ]
    clocks = [(use.file.first_clock, use.file.last_clock) for use in imported.downloads]
    codes, offset = sheets["tags"].rows["code"].dropna(), settings.tags.mortality_code_offset
    parts, problems = [], []
    for table in imported.typed:
        rows = tally_table(table, settings)
        sign = _sign_of_a_logger(table, rows, codes, offset) if table.source.typed is None else ""
        problems += [_logger_note(table, sign)] if sign else []
        rows["typed"] = not sign and table.source.typed is not False
        for (kind, name), part in rows.groupby(_typed_sources(table, sheets)):
            parts.append(part.assign(file=len(files)))
            files.append((table.sheet.file, kind, name, TABLE, table.sha256))
    file_table = pd.DataFrame(files, columns=["name", "kind", "source", "format", "sha256"], dtype="str")
    clock_table = pd.DataFrame(clocks, columns=["first", "last"], dtype=float).reindex(file_table.index)
    tallies, rows = tallies.assign(typed=False, in_table=False), pd.DataFrame({"fish": []}, dtype="str")
    if parts:
        rows = _without_repeats(pd.concat(parts, ignore_index=True), file_table).assign(in_table=True)
        rows.index = pd.RangeIndex(len(tallies), len(tallies) + len(rows))
        tallies = pd.concat([tallies, rows.reindex(columns=tallies.columns, fill_value=0)])
    scans = _scans_in_use(scans, imported)
    tallies, unnamed = _name_channels(tallies, scans, file_table)
    return TallyTable(tallies, rows, file_table, clock_table, scans, problems + unnamed)


def by_precedence(uses: Sequence[FileInUse]) -> list[list[int]]:
    """The numbers of each source's downloads, in the order in which they may claim a record that they share.

    Of two copies of a record, the one whose clock was corrected counts, whichever came first.
    """
    keys = [(not use.source.corrects_clock, repr(use.source.clock), use.file.id) for use in uses]
    by_source: dict[tuple[str, str], list[int]] = defaultdict(list)
    for number in sorted(range(len(uses)), key=keys.__getitem__):
        by_source[uses[number].source.kind, uses[number].source.name].append(number)
    return list(by_source.values())


def _sign_of_a_logger(table: TypedTable, rows: pd.DataFrame, listed: pd.Series, offset: int | None) -> str:
    """What shows that a machine wrote the table, or "" if a person may have."""
    if rows.empty or not table.sheet.rows["time_has_time"].all():
        return ""
    if table.sheet.rows["decodes"].notna().all():
        return "it counts decodes"
    gaps = rows.sort_values("first").groupby([*LOGGED_TAG, "fish"])["first"].diff()
    if gaps.between(1, _PULSE_S).sum() >= max(_PULSE_ROWS, _PULSE_SHARE * len(rows)):
        return "it repeats tags seconds apart"
    codes = rows.loc[rows["fish"] == "", "code"].value_counts()
    strays = ((codes <= 2) & ~codes.index.isin([*listed, *(listed + (offset or 0))])).sum()
    if rows["signal"].notna().all() and strays >= max(_UNLISTED_CODES, _UNLISTED_SHARE * len(codes)):
        return "it holds many stray codes"
    return ""


def _logger_note(table: TypedTable, sign: str) -> Problem:
    message = (
        f"this table is taken for a logger's export, since {sign}, and is screened for noise. If a person typed it, "
        f"add this row to files.csv under file,typed: {table.sheet.file},yes"
    )
    return Problem("note", "logger_export", message, table.sheet.file)


def _typed_sources(table: TypedTable, sheets: dict[str, Sheet]) -> list[np.ndarray]:
    """A row's own station or survey outranks its file's folder."""
    rows = table.sheet.rows
    kinds, names = (
        np.full(len(rows), table.source.kind, object),
        np.full(len(rows), table.source.name, object),
    )
    for kind in ("survey", "station"):
        listed = sheets[f"{kind}s"].rows[kind]
        named = (rows[kind] != "").to_numpy()
        spellings = {name: listed_name(name, listed) for name in rows[kind].unique()}
        kinds[named], names[named] = kind, rows[kind][named].map(spellings)
    return [kinds, names]


def _without_repeats(rows: pd.DataFrame, files: pd.DataFrame) -> pd.DataFrame:
    """The typed rows, less any that say just what an earlier row of the same station or survey says."""
    said = rows.drop(columns=["file", "line"]).assign(source=files["source"].to_numpy()[rows["file"]])
    return rows[~said.duplicated()]


def _scans_in_use(scans: pd.DataFrame, imported: ImportedFiles) -> pd.DataFrame:
    """The scan tables of the downloads in use, each with its `file` and its true `time`."""
    parts = [scans.iloc[:0].assign(file=0, time=0.0)]
    for number, use in enumerate(imported.downloads):
        own = scans[scans["file_id"] == use.file.id] if len(scans) else scans
        if len(own):
            clock = use.source.clock
            stamps = pd.Series(from_seconds(own["clock"] + clock.shifts(own["clock"]), "UTC").tz_localize(None))
            parts.append(own.assign(file=number, time=to_seconds(localize(stamps, clock.zone))))
    return pd.concat(parts, ignore_index=True).drop(columns=["file_id", "clock"])


def _name_channels(
    tallies: pd.DataFrame, scans: pd.DataFrame, files: pd.DataFrame
) -> tuple[pd.DataFrame, list[Problem]]:
    """Give a frequency to each channel of a file that lost its header, if all other files agree on it."""
    unnamed = tallies[(tallies["frequency_khz"] == UNKNOWN_FREQUENCY) & (tallies["channel"] != NO_CHANNEL)]
    if unnamed.empty:
        return tallies, []
    meanings = scans[["channel", "frequency_khz"]].drop_duplicates().drop_duplicates("channel", keep=False)
    borrowed = unnamed["channel"].map(meanings.set_index("channel")["frequency_khz"])
    tallies = tallies.copy()
    tallies.loc[unnamed.index, "frequency_khz"] = borrowed.fillna(UNKNOWN_FREQUENCY).to_numpy("int32")
    problems = []
    for file, lost in unnamed[borrowed.isna()].groupby("file"):
        channels = ", ".join(map(str, sorted(lost["channel"].unique())))
        message = (
            f"no scan table gives one frequency for channel {channels}, so {counted(lost['records'].sum(), 'record')} "
            "cannot be used. Export the file again with its header."
        )
        problems.append(Problem("error", "unknown_channel", message, files["name"][file], int(lost["line"].min())))
    return tallies, problems
