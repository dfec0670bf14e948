"""Records, condensed to tallies.

At a station, a tally is one tag on one antenna in one half hour. On a survey every record stays a tally of its own,
since each has its own position. Tallies know nothing of fish, so they outlast any change to the sheets or the rules.
`columns.TALLY` describes them.
"""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from telemetry.arrays import Floats, Integers, Mask
from telemetry.history.columns import PULSES
from telemetry.history.frequencies import PULSE_RATE_CODES
from telemetry.history.groups import Columns, Runs, changes, group_numbers, in_group_order
from telemetry.parsing.times import from_seconds, latest_meant, localize, to_seconds
from telemetry.readers.download import NO_CHANNEL, NO_CODE, UNKNOWN_FREQUENCY
from telemetry.store.importer import TypedTable
from telemetry.store.records import fingerprints
from telemetry.study.settings import Settings
from telemetry.study.sources import Source

PERIOD_S = 1800
PLACE = ["latitude", "longitude"]
LOGGED_TAG = ["frequency_khz", "channel", "code"]
TEXTS = ["antenna", "site"]

_SUMS = ["records", "decodes", "mortality_decodes"]
# Wider than any span of times in seconds, so that a group's number and a time sort as one number.
_TIME_SPAN = 2**34


def tally_records(records: pd.DataFrame, counted: Mask, source: Source, settings: Settings) -> pd.DataFrame:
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
        tallies = by_half_hour(tallies)[0]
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


def by_half_hour(tallies: Columns, *apart: ArrayLike) -> tuple[Columns, Integers]:
    """Tallies merged by tag, antenna and half hour, and the first row of each.

    The result is the same however the records were divided among files.
    """
    keys = [tallies[name] for name in (*LOGGED_TAG, *TEXTS)]
    order, runs = in_group_order(group_numbers(*keys, period_of(tallies["first"]), *apart))
    return merged(tallies, order, runs), order[runs.first]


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
    order, runs = in_group_order(group_numbers(period_of(tallies["first"]), *others))
    first, last = (tallies[name].to_numpy()[order] for name in ("first", "last"))
    return tallies.iloc[order[runs.first]].assign(first=runs.min(first), last=runs.max(last)).reset_index(drop=True)


def period_of(seconds: ArrayLike) -> Integers:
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
