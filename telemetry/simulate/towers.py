"""The records that the towers log, one download at a time."""

from collections.abc import Iterator
from itertools import pairwise
from math import ceil

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from telemetry.arrays import Floats
from telemetry.simulate.basin import Basin
from telemetry.simulate.calendar import HOUR, MINUTE, SEASON_DAYS
from telemetry.simulate.noise import STRONGEST_SIGNAL, WEAKEST_SIGNAL, Noise
from telemetry.simulate.spells import beacon_spells, tag_spells, while_working, working_times
from telemetry.study.times import DAY_S

_STORE_PERIOD = 15 * MINUTE
_SHORTEST_STORE_PERIOD = MINUTE
_BEACON_PERIOD = HOUR
_SECONDS_A_DECODE = 20
_EDGE_SIGNAL = 48
_MEMORY_RECORDS = 200_000
_UNCLEARED_SHARE = 0.5
_REPEATED_SHARE = 0.15


def tower_spells(
    basin: Basin,
    fish: pd.DataFrame,
    legs: pd.DataFrame,
    noise: Noise,
    records: int,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """All that the towers hear, with the store `period` of each spell and whether it is a `beacon`.

    To come up to `records`, the store period shortens; past its shortest, more beacons are put out.
    """
    working = working_times(basin, noise, rng)
    tags = while_working(tag_spells(basin, fish, legs, noise, rng), working)
    beacons = while_working(beacon_spells(basin, range(1)), working)
    wanted = max(records - len(tags) - _days(beacons) / _BEACON_PERIOD, 1)
    more_beacons = ceil((wanted * _SHORTEST_STORE_PERIOD - _days(tags)) / _days(beacons))
    more = while_working(beacon_spells(basin, range(1, 1 + more_beacons)), working)
    period = min((_days(tags) + _days(more)) / wanted, _STORE_PERIOD)
    period = max(period, _SHORTEST_STORE_PERIOD)
    return pd.concat(
        [
            tags.assign(period=period, beacon=False),
            beacons.assign(period=_BEACON_PERIOD, beacon=True),
            more.assign(period=period, beacon=True),
        ],
        ignore_index=True,
    )


def downloads(spells: pd.DataFrame, noise: Noise, rng: np.random.Generator) -> Iterator[tuple[float, pd.DataFrame]]:
    """The time and records of each download of one station. Some begin with the end of the one before."""
    earlier = None
    for start, end in pairwise(_download_times(spells)):
        records = _records(spells[(spells["start"] < end) & (spells["end"] > start)], start, end, noise, rng)
        if earlier is not None and rng.random() < _UNCLEARED_SHARE:
            yield end, pd.concat([earlier.tail(int(len(earlier) * _REPEATED_SHARE)), records])
        elif len(records):
            yield end, records
        earlier = records if len(records) else None


def _days(spells: pd.DataFrame) -> float:
    return float((spells["end"] - spells["start"]).sum())


def _download_times(spells: pd.DataFrame) -> list[float]:
    """Weekly, and in between as often as it takes to keep the receiver's memory from filling."""
    starts, ends, periods = spells[["start", "end", "period"]].to_numpy().T
    times = [0.0]
    for end in [*np.arange(7 + 14 * HOUR, SEASON_DAYS, 7), SEASON_DAYS]:
        records = ((np.minimum(ends, end) - np.maximum(starts, times[-1])).clip(0) / periods).sum()
        times.extend(np.linspace(times[-1], end, 2 + int(records / _MEMORY_RECORDS))[1:])
    return times


def _records(spells: pd.DataFrame, start: float, end: float, noise: Noise, rng: np.random.Generator) -> pd.DataFrame:
    """One for each store period of each spell, stamped at its strongest signal.

    Columns: time, antenna, frequency_khz, signal, code, decodes, mortality_decodes.
    """
    spell, since, until = _store_periods(spells, start, end)

    def each(column: str) -> Floats:
        return np.asarray(spells[column].to_numpy()[spell])

    count = len(spell)
    began, across, across_per_day = each("start"), each("across"), each("across_per_day")
    moving = across_per_day != 0
    time = since + (until - since) * rng.random(count)
    time[moving] = (began[moving] - across[moving] / across_per_day[moving]).clip(since[moving], until[moving] - 1e-9)
    off_beam = np.abs(across + across_per_day * (time - began)).clip(max=1)
    peak = each("peak_signal")
    signal = peak - (peak - _EDGE_SIGNAL) * off_beam + rng.normal(0, noise.signal_scatter, count)
    decoded_share = (1 - 0.8 * off_beam) * rng.uniform(0.7, 1, count)
    decodes = np.ceil((until - since) * DAY_S / _SECONDS_A_DECODE * decoded_share).astype(int)
    stray = (decodes >= 5) & (rng.random(count) < noise.stray_mortality_share)
    records = {
        "time": time,
        "antenna": each("antenna"),
        "frequency_khz": each("frequency_khz"),
        "signal": signal.clip(WEAKEST_SIGNAL, STRONGEST_SIGNAL).round().astype(int),
        "code": each("code"),
        "decodes": decodes,
        "mortality_decodes": np.where(each("mortality"), decodes, stray),
    }
    # A row is stored when its period ends, so the stamps are not quite in order.
    order = np.argsort(((until - start) / _STORE_PERIOD).round().astype(np.uint16), kind="stable")
    return pd.DataFrame({name: column[order] for name, column in records.items()}, copy=False)


def _store_periods(spells: pd.DataFrame, start: float, end: float) -> tuple[NDArray[np.intp], Floats, Floats]:
    """Spells cut at the end of every store period: each piece's row in `spells`, its start and its end."""
    since = np.maximum(spells["start"].to_numpy(), start)
    until = np.minimum(spells["end"].to_numpy(), end)
    period = spells["period"].to_numpy()
    first = np.floor(since / period + 1e-6)
    counts = np.maximum(np.ceil(until / period - 1e-6) - first, 1).astype(int)
    spell = np.repeat(np.arange(len(spells)), counts)
    number = np.arange(len(spell)) + (first - (counts.cumsum() - counts))[spell]
    piece_since = np.maximum(number * period[spell], since[spell])
    return spell, piece_since, np.minimum((number + 1) * period[spell], until[spell])
