"""One file's records, condensed.

A tally is one tag, on one antenna, in one half hour. On a survey every record stays a tally of its own, since
each has its own position. A daily is one tag in one file on one day. Neither knows anything of fish, so they are
worked out once for each file and outlast any change to the sheets or the rules.
"""

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import ArrayLike

from telemetry.arrays import Floats, Integers, Mask
from telemetry.history.groups import Columns, Runs, group_numbers, in_group_order
from telemetry.readers.download import NO_CHANNEL, NO_CODE, UNKNOWN_FREQUENCY
from telemetry.store.cache import Tables
from telemetry.store.importer import TypedTable
from telemetry.store.records import fingerprints
from telemetry.study.sources import Source
from telemetry.study.times import from_seconds, latest_meant, localize, to_seconds

PERIOD_S = 1800
PLACE = ["latitude", "longitude"]

_ZONE_STEP_S = 900  # every zone's midnight falls on a quarter hour
_LOGGED = ["frequency_khz", "channel", "code"]
_TEXTS = ["antenna", "site"]
_SUMS = ["records", "decodes", "mortality_decodes"]
_TIMES = ["first", "last", "peak"]


def tally_file(records: pd.DataFrame, counted: Mask, source: Source, zone: str) -> Tables:
    """The `tallies`, each with its row of the `dailies`, and the `half_hours` in which a station heard anything."""
    stamps, clock = records["clock"], source.clock
    if clock.shift_s:
        stamps = stamps + clock.shifts(to_seconds(stamps)).astype("timedelta64[s]")
    time = to_seconds(localize(stamps, clock.zone))
    texts = {name: pd.factorize(records[name]) for name in _TEXTS}
    tallies: Columns = {
        **{name: records[name].to_numpy(np.int32) for name in ("line", *_LOGGED)},
        **{name: which.astype(np.int32) for name, (which, _) in texts.items()},
        **{name: records[name].to_numpy() for name in ("signal", "decodes", "mortality_decodes")},
        **dict.fromkeys(_TIMES, time),
        "records": np.ones(len(time), np.int64),
    }
    at_station = source.kind == "station"
    if not at_station:
        tallies |= {name: records[name].to_numpy() for name in PLACE} | {"fingerprint": fingerprints(records)}
    if not counted.all():
        tallies = {name: values[counted] for name, values in tallies.items()}
    if at_station:
        tallies = by_period(tallies)[0]
    dailies, tallies["daily"] = _dailies(
        tallies, day_of(tallies["first"], zone, PERIOD_S if at_station else _ZONE_STEP_S)
    )
    rows = slice(None if at_station else 0)
    words = {name: pa.array(distinct.tolist(), pa.string()) for name, (_, distinct) in texts.items()}
    return {
        "tallies": pa.table(tallies | {n: pa.DictionaryArray.from_arrays(tallies[n], words[n]) for n in _TEXTS}),
        "dailies": pa.table(dailies | {"site": words["site"].take(dailies["site"])}),
        "half_hours": pa.table(half_hours({name: tallies[name][rows] for name in ("first", "last")})),
    }


def by_period(tallies: Columns, *apart: ArrayLike) -> tuple[Columns, Integers]:
    """Tallies merged, and the first row of each. It is the same however records were split among files."""
    order, runs = in_group_order(
        group_numbers(*(tallies[name] for name in (*_LOGGED, *_TEXTS)), period_of(tallies["first"]), *apart)
    )
    return _merged(tallies, order, runs), order[runs.first]


def half_hours(tallies: Columns) -> Columns:
    """The `first` and `last` record of each half hour. Rows that differ in any other column stay apart."""
    others = [values for name, values in tallies.items() if name not in _TIMES]
    order, runs = in_group_order(group_numbers(period_of(tallies["first"]), *others))
    rows = {name: values[order[runs.first]] for name, values in tallies.items()}
    return rows | {"first": runs.min(tallies["first"][order]), "last": runs.max(tallies["last"][order])}


def period_of(seconds: ArrayLike) -> Integers:
    return np.asarray(seconds).astype(np.int64) // PERIOD_S


def day_of(seconds: ArrayLike, zone: str, step_s: int = PERIOD_S) -> Integers:
    """The number of the local day on which each time's step began. By half hours, no tally is in two days."""
    which, steps = pd.factorize(np.asarray(seconds).astype(np.int64) // step_s)
    days = from_seconds(steps * step_s, zone).tz_localize(None).to_numpy().astype("datetime64[D]")
    return np.asarray(days.astype(np.int64)[which])


def typed_tallies(table: TypedTable) -> pd.DataFrame:
    """A typed table's rows as tallies. A row with only a date may be from any hour of it."""
    rows = table.sheet.rows
    shift = table.source.clock.shifts(to_seconds(rows["time"].dt.tz_localize(None)))
    first, last = to_seconds(rows["time"]) + shift, latest_meant(rows, "time") + shift
    kept = rows[["line", "antenna", "signal", *PLACE, "stream", "rkm", "fish"]]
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


def _dailies(tallies: Columns, day: Integers) -> tuple[Columns, Integers]:
    """A daily has the time, signal and place of its strongest record that has a place, and its first `line`."""
    rows = {name: tallies[name] for name in ("line", *_LOGGED, "site", *_TIMES, "records")}
    nowhere: Floats = np.full(len(rows["line"]), np.nan)
    rows |= {name: tallies.get(name, nowhere) for name in PLACE} | {"day": day}
    rows["signal"] = np.where(np.isfinite(rows["latitude"] + rows["longitude"]), tallies["signal"], np.nan)
    daily = group_numbers(*(rows[name] for name in (*_LOGGED, "site", "day")))
    order, runs = in_group_order(daily)
    counts = {"line": np.minimum.reduceat(rows["line"][order], runs.first), "tallies": runs.last - runs.first + 1}
    return _merged(rows, order, runs) | counts, daily


def _merged(rows: Columns, order: Integers, runs: Runs) -> Columns:
    """What is neither summed nor a span is that of the strongest row."""
    peak = order[runs.peak_row(rows["signal"][order], rows["peak"][order])]
    return {
        **{name: runs.sum(values[order]) if name in _SUMS else values[peak] for name, values in rows.items()},
        "first": runs.min(rows["first"][order]),
        "last": runs.max(rows["last"][order]),
    }
