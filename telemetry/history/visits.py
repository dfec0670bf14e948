"""Tallies at stations, joined into visits.

Each tally is first made a visit of its own. Joining two visits gives what joining their tallies would, so long as
they do not overlap in time. A stay of months can therefore be put together a day at a time.
"""

import numpy as np
import pandas as pd

from telemetry.arrays import Floats, Integers, Mask
from telemetry.history.columns import PULSES
from telemetry.history.fieldwork import Fieldwork
from telemetry.history.groups import Columns, Runs, at, changes, group_numbers
from telemetry.history.positions import POSITION
from telemetry.history.tallies import PERIOD_S, first_pulses
from telemetry.study.settings import Screening

ABOVE, BELOW = 1, -1
# Records with no longer silence between them are weighed together. Two strays hours apart are two strays.
UNBROKEN_S = PERIOD_S

_OF_PEAK = ["fish_row", "stage", "file", "line", "typed", "in_table", "signal", "peak"]
_SUMS = ["records", "decodes", "mortality_decodes"]
_EARLIEST = ["first", "above_first", "below_first"]
_GREATEST = ["last", "above_last", "below_last", "above_peak", "below_peak", "densest", "slack_s", "in_window"]
_KEPT = ["fish_row", "stage", "signal", "file", "line", "typed", "site_row", "slack_s", "pause_s", "records", "decodes"]
_KEPT += ["densest", "in_window", *PULSES]
_RENAMED = {"start": "first", "end": "last", "time": "peak", "above_at": "above_first", "below_at": "below_first"}


def as_visits(tallies: pd.DataFrame, files: pd.DataFrame, fieldwork: Fieldwork) -> Columns:
    """Each tally as a visit of its own.

    `pause_s` is the longest silence that a visit may hold after its first tally, and `opening_s` that within it.
    """
    visits = {name: tallies[name].to_numpy() for name in (*_OF_PEAK, *_SUMS, *PULSES, "first", "last", "in_window")}
    visits["site_row"] = site_rows(visits, files, fieldwork.sites)
    length = visits["last"] - visits["first"]
    for side, column in (("above", "upstream_antenna"), ("below", "downstream_antenna")):
        on_it = _on_antenna(tallies["antenna"], visits["site_row"], fieldwork.sites, column)
        visits |= {f"{side}_{time}": np.where(on_it, visits[time], np.nan) for time in ("first", "last", "peak")}
    return {
        **visits,
        **_mortality_signs(visits, fieldwork.settings.screening),
        "densest": visits["decodes"],
        "slack_s": length * visits["typed"],
        "opening_s": length,
        "pause_s": np.zeros(len(length)),
    }


def visit_numbers(visits: Columns, files: pd.DataFrame, gap_s: float, *apart: Integers | Mask) -> Integers:
    """A number for each visit, shared by one tag's rows at one site until it is silent there for over `gap_s`.

    Rows that differ in any of `apart` never share a number. Numbers rise with time at each site.
    """
    station = pd.factorize(files["source"], sort=True)[0][visits["file"]]
    stay = group_numbers(visits["fish_row"], visits["stage"], station, visits["site_row"], *apart)
    order = np.lexsort((visits["first"], stay))
    begins = changes(stay[order])
    silence = _silences(visits["first"][order], visits["last"][order], begins)
    numbers = np.zeros(len(order), np.int64)
    numbers[order] = np.cumsum(begins | (silence > gap_s)) - 1
    return numbers


def joined(visits: Columns, numbers: Integers) -> Columns:
    """One visit for each of the numbers, in their order. Any further column is that of the strongest row."""
    order = np.lexsort((visits["first"], numbers))
    begins = changes(numbers[order])
    runs, rows = Runs(begins), {name: visits[name][order] for name in ("first", "last", "opening_s", "pause_s")}
    pause_s = np.maximum(_silences(rows["first"], rows["last"], begins), rows["opening_s"])
    pause_s[runs.first] = 0
    peak = order[runs.peak_row(visits["signal"][order], visits["peak"][order])]
    last_live = runs.max(visits["last_live"][order])
    since_live = ~(rows["last"] < last_live[runs.of_row])
    return {
        **{name: values[peak] for name, values in visits.items()},
        **{name: runs.sum(visits[name][order]) for name in _SUMS},
        **{name: runs.min(visits[name][order]) for name in _EARLIEST},
        **{name: runs.max(visits[name][order]) for name in _GREATEST},
        **first_pulses(visits, order, runs),
        "typed": runs.sum(visits["typed"][order]) > 0,
        "last_live": last_live,
        "dead_decodes": runs.sum(visits["dead_decodes"][order] * since_live),
        "dead_from": runs.min(visits["dead_from"][order], since_live),
        "opening_s": rows["opening_s"][runs.first],
        "pause_s": runs.max(np.maximum(pause_s, rows["pause_s"])),
    }


def unbroken(visits: Columns, files: pd.DataFrame, *apart: Integers) -> Columns:
    """Visits joined for as long as the tag is heard in every half hour. A table's rows stay apart from downloads."""
    return joined(visits, visit_numbers(visits, files, UNBROKEN_S, visits["in_table"], visits["typed"], *apart))


def described(visits: Columns, files: pd.DataFrame, fieldwork: Fieldwork) -> pd.DataFrame:
    """Visits with the columns of an observation, at their stations' places."""
    screening, site = fieldwork.settings.screening, visits["site_row"]
    found = pd.DataFrame(
        {
            **{name: visits[name] for name in _KEPT},
            **{name: visits[old] for name, old in _RENAMED.items()},
            "kind": "visit",
            "source": files["source"].array[visits["file"]],
            "range_km": screening.station_range_km,
            **{
                name: at(fieldwork.sites[name], site, {"channel": -1, "stream": ""}.get(name, np.nan))
                for name in POSITION
            },
            **_mortality(visits, screening),
            "side": _last_side(visits),
        }
    )
    found["reason"] = np.select(
        [~found["source"].isin(fieldwork.sites["station"]), site < 0, found["channel"] < 0],
        [
            "the station is not on the stations sheet",
            "outside the station's dates",
            "the station has no place on the river",
        ],
        "",
    )
    return found


def only_below(observations: pd.DataFrame) -> Mask:
    """Visits that only the downstream antenna heard."""
    return np.asarray((observations["side"] == BELOW) & observations["above_at"].isna())


def _silences(first: Floats, last: Floats, begins: Mask) -> Floats:
    """For rows in time order, the seconds since any earlier row of the same run ended."""
    return np.asarray(first - pd.Series(last).groupby(np.cumsum(begins)).cummax().shift().to_numpy())


def _mortality_signs(tallies: Columns, screening: Screening) -> Columns:
    """When each tally was `last_live`, and the weight and start of its mortality signals.

    A tally is in the mode of most of its decodes, so one mortality decode in forty is noise. A live signal must be
    more than lone to count.
    """
    dead, typed = tallies["mortality_decodes"], tallies["typed"]
    alive = tallies["decodes"] - dead
    return {
        "last_live": np.where((alive >= dead) & (typed | (alive > screening.lone_decodes)), tallies["last"], np.nan),
        "dead_decodes": np.where(typed, screening.mortality_decodes, dead) * (dead > alive),
        "dead_from": np.where(dead > alive, tallies["first"], np.nan),
    }


def _mortality(visits: Columns, screening: Screening) -> Columns:
    """Whether each visit ends in `mortality` mode, since when, and whether it holds a `live` signal too."""
    last_live, mostly_dead = visits["last_live"], 2 * visits["mortality_decodes"] > visits["decodes"]
    mortality = np.where(np.isnan(last_live), mostly_dead, visits["dead_decodes"] >= screening.mortality_decodes)
    return {
        "mortality": mortality,
        "mortality_since": np.where(mortality, np.fmax(visits["dead_from"], last_live), np.nan),
        "live": ~mortality | ~np.isnan(last_live),
    }


def _last_side(visits: Columns) -> Integers:
    """The side of the station on which the tag was last heard."""
    by_last, by_peak = (
        np.sign(np.nan_to_num(visits[f"above_{time}"], nan=-1e12) - np.nan_to_num(visits[f"below_{time}"], nan=-1e12))
        for time in ("last", "peak")
    )
    return np.asarray(np.where(by_last != 0, by_last, by_peak), np.int64)


def site_rows(visits: Columns, files: pd.DataFrame, sites: pd.DataFrame) -> Integers:
    """For each visit, the row of `sites` at which its station stood; on the day of a move, the new one."""
    station_of_file, stations = pd.factorize(files["source"])
    rows = np.full(len(visits["file"]), -1)
    of_station = pd.Series(rows).groupby(station_of_file[visits["file"]]).indices
    for site, station in zip(sites.itertuples(), stations.get_indexer(sites["station"]), strict=True):
        there = of_station.get(station, rows[:0])
        rows[there[(visits["last"][there] >= site.start) & (visits["first"][there] <= site.end)]] = site.Index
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
