"""Spells: a tag's time at a station, summed up so that joining two gives what joining their tallies would.

That holds for spells that do not overlap in time, so a visit of months can be put together from one spell a day.
"""

import numpy as np
import pandas as pd

from telemetry.arrays import Integers, Mask
from telemetry.history.fieldwork import Fieldwork
from telemetry.history.groups import Columns, Runs, changes
from telemetry.history.mortality import joined_mortality, mortality_signs
from telemetry.study.times import HOUR_S

_OF_PEAK = ["who", "stage", "site_row", "file", "line", "typed", "signal", "peak"]
_SUMS = ["records", "decodes", "mortality_decodes"]
_EARLIEST = ["first", "above_first", "below_first"]
_GREATEST = ["last", "above_last", "below_last", "above_peak", "below_peak", "densest", "slack_s"]


def as_spells(tallies: pd.DataFrame, files: pd.DataFrame, work: Fieldwork) -> Columns:
    """Each tally as a spell of its own.

    `pause_s` is the longest silence that a spell may hold after its first tally, and `opening_s` that within it.
    """
    spells = {name: tallies[name].to_numpy() for name in (*_OF_PEAK, *_SUMS, "first", "last") if name != "site_row"}
    spells["site_row"] = _site_rows(spells, files, work.sites)
    length = spells["last"] - spells["first"]
    for side, column in (("above", "upstream_antenna"), ("below", "downstream_antenna")):
        on_it = _on_antenna(tallies["antenna"], spells["site_row"], work.sites, column)
        spells |= {f"{side}_{time}": np.where(on_it, spells[time], np.nan) for time in ("first", "last", "peak")}
    return {
        **spells,
        **mortality_signs(spells, work.settings.screening),
        "densest": spells["decodes"],
        "slack_s": length * spells["typed"],
        "opening_s": length,
        "pause_s": np.zeros(len(length)),
    }


def joined(spells: Columns, files: pd.DataFrame, work: Fieldwork, within: Integers | None = None) -> Columns:
    """Spells joined until their tag is silent at that site for `visit_gap_hours`, and never across `within`.

    Any other column is that of the strongest spell.
    """
    keys = [spells["who"], spells["stage"], pd.factorize(files["source"])[0][spells["file"]], spells["site_row"]]
    stay = np.ravel_multi_index([k - k.min(initial=0) for k in keys], [np.ptp(np.append(k, 0)) + 1 for k in keys])
    order = np.lexsort((spells["first"], stay))
    spells = {name: values[order] for name, values in spells.items()}

    stay_begins = changes(stay[order])
    heard_until = pd.Series(spells["last"]).groupby(np.cumsum(stay_begins)).cummax().shift().to_numpy()
    silence = spells["first"] - heard_until
    begins = stay_begins | (silence > work.settings.screening.visit_gap_hours * HOUR_S)
    runs = Runs(begins if within is None else begins | changes(within[order]))
    pause_s = np.maximum(silence, spells["opening_s"])
    pause_s[runs.first] = 0
    peak = runs.peak_row(spells["signal"], spells["peak"])
    return {
        **{name: values[peak] for name, values in spells.items()},
        **{name: runs.sum(spells[name]) for name in _SUMS},
        **{name: runs.min(spells[name]) for name in _EARLIEST},
        **{name: runs.max(spells[name]) for name in _GREATEST},
        **joined_mortality(spells, runs),
        "opening_s": spells["opening_s"][runs.first],
        "pause_s": runs.max(np.maximum(pause_s, spells["pause_s"])),
    }


def _site_rows(spells: Columns, files: pd.DataFrame, sites: pd.DataFrame) -> Integers:
    """The row of `sites` at which the station stood; on the day of a move, the new one."""
    station_of_file, stations = pd.factorize(files["source"])
    rows = np.full(len(spells["file"]), -1)
    of_station = pd.Series(rows).groupby(station_of_file[spells["file"]]).indices
    for site, station in zip(sites.itertuples(), stations.get_indexer(sites["station"]), strict=True):
        there = of_station.get(station, rows[:0])
        rows[there[(spells["last"][there] >= site.start) & (spells["first"][there] <= site.end)]] = site.Index
    return rows


def _on_antenna(antennas: pd.Series, site_row: Integers, sites: pd.DataFrame, column: str) -> Mask:
    """Whether each tally is on an antenna that this column of its site names."""
    which, names = pd.factorize(antennas)
    heard_on = np.array([_antenna_key(name) for name in names], dtype=object)
    two_way = sites["upstream_antenna"] != sites["downstream_antenna"]
    wanted = [
        [_antenna_key(name) for name in cell.replace(";", ",").split(",")] for cell in sites[column].where(two_way, "")
    ]
    faces = np.array([np.isin(heard_on, keys) & (heard_on != "") for keys in [*wanted, []]], dtype=bool)
    return np.asarray(faces[site_row, which])


def _antenna_key(name: str) -> str:
    """Lotek's "A1" is the "1" of the stations sheet."""
    key = name.strip().casefold()
    return str(int(key.removeprefix("a"))) if key.removeprefix("a").isdecimal() else key
