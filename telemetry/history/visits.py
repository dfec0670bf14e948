"""Tallies at stations, joined into visits."""

import numpy as np
import pandas as pd

from telemetry.history.fieldwork import Fieldwork
from telemetry.history.groups import Integers, Mask, Runs, at, changes
from telemetry.history.mortality import mortality_of
from telemetry.history.positions import POSITION
from telemetry.study.times import HOUR_S

ABOVE, BELOW = 1, -1
VISIT_COLUMNS = [
    "who",
    "stage",
    "file",
    "line",
    "typed",
    "antenna",
    "signal",
    "first",
    "last",
    "peak",
    "records",
    "decodes",
    "mortality_decodes",
]


def visits(tallies: pd.DataFrame, files: pd.DataFrame, work: Fieldwork) -> pd.DataFrame:
    """A visit lasts until its tag is silent at that station for `visit_gap_hours`."""
    screening = work.settings.screening
    station_of_file, stations = pd.factorize(files["source"])
    tallies = tallies.assign(station=station_of_file[tallies["file"]])
    tallies["site_row"] = _site_rows(tallies, stations, work.sites)
    keys = [tallies[name].to_numpy() for name in ("who", "stage", "station", "site_row")]
    order = np.lexsort(
        (
            tallies["first"].to_numpy(),
            np.ravel_multi_index([k - k.min(initial=0) for k in keys], [np.ptp(np.append(k, 0)) + 1 for k in keys]),
        )
    )
    tallies = tallies.iloc[order].reset_index(drop=True)

    stay_begins = changes(*(key[order] for key in keys))
    heard_until = tallies["last"].groupby(np.cumsum(stay_begins)).cummax().shift().to_numpy()
    silence = tallies["first"].to_numpy() - heard_until
    begins = stay_begins | (silence > screening.visit_gap_hours * HOUR_S)
    runs = Runs(begins)

    peak = tallies.iloc[runs.peak_row(tallies["signal"], tallies["peak"])].reset_index(drop=True)
    site = peak["site_row"].to_numpy()
    source = np.asarray(stations, dtype=object)[peak["station"]]
    vagueness = np.where(tallies["typed"], tallies["last"] - tallies["first"], 0)
    found = peak[["who", "stage", "signal", "file", "line", "typed", "site_row"]].assign(
        kind="visit",
        source=source,
        start=runs.min(tallies["first"]),
        end=runs.max(tallies["last"]),
        time=peak["peak"],
        slack_s=runs.max(vagueness),
        pause_s=runs.max(np.where(begins, 0, np.maximum(silence, tallies["last"] - tallies["first"]))),
        records=runs.sum(tallies["records"]),
        decodes=runs.sum(tallies["decodes"]),
        densest=runs.max(tallies["decodes"]),
        range_km=screening.station_range_km,
        **{name: at(work.sites[name], site, {"channel": -1, "stream": ""}.get(name, np.nan)) for name in POSITION},
        **mortality_of(tallies, runs, screening),
        **_antennas(tallies, runs, work.sites),
    )
    found["reason"] = np.select(
        [~np.isin(source, work.sites["station"]), site < 0, found["channel"] < 0],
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


def _site_rows(tallies: pd.DataFrame, stations: pd.Index, sites: pd.DataFrame) -> Integers:
    """The row of `sites` at which the station stood; on the day of a move, the new one."""
    rows = np.full(len(tallies), -1)
    of_station = tallies.groupby("station").indices
    first, last = tallies["first"].to_numpy(), tallies["last"].to_numpy()
    for site, station in zip(sites.itertuples(), stations.get_indexer(sites["station"]), strict=True):
        there = of_station.get(station, rows[:0])
        rows[there[(last[there] >= site.start) & (first[there] <= site.end)]] = site.Index
    return rows


def _antennas(tallies: pd.DataFrame, runs: Runs, sites: pd.DataFrame) -> dict[str, np.ndarray]:
    """When each antenna first heard the tag, and the `side` of the station on which it was last heard."""
    which, names = pd.factorize(tallies["antenna"])
    heard_on = np.array([_antenna_key(name) for name in names], dtype=object)
    times = {}
    for side, column in ((ABOVE, "upstream_antenna"), (BELOW, "downstream_antenna")):
        two_way = sites["upstream_antenna"] != sites["downstream_antenna"]
        wanted = [
            [_antenna_key(name) for name in cell.replace(";", ",").split(",")]
            for cell in sites[column].where(two_way, "")
        ]
        faces = np.array([np.isin(heard_on, keys) & (heard_on != "") for keys in [*wanted, []]], dtype=bool)
        on_it = faces[tallies["site_row"].to_numpy(), which]
        times[side] = [
            runs.min(tallies["first"], on_it),
            runs.max(tallies["last"], on_it),
            runs.max(tallies["peak"], on_it),
        ]
    (above_at, *above), (below_at, *below) = times[ABOVE], times[BELOW]
    by_last, by_peak = (
        np.sign(np.nan_to_num(a, nan=-1e12) - np.nan_to_num(b, nan=-1e12)) for a, b in zip(above, below, strict=True)
    )
    return {
        "above_at": above_at,
        "below_at": below_at,
        "side": np.where(by_last != 0, by_last, by_peak).astype(np.int64),
    }


def _antenna_key(name: str) -> str:
    """Lotek's "A1" is the "1" of the stations sheet."""
    key = name.strip().casefold()
    return str(int(key.removeprefix("a"))) if key.removeprefix("a").isdecimal() else key
