"""When each station was not listening."""

import numpy as np
import pandas as pd

from telemetry.arrays import Floats
from telemetry.history.fieldwork import Fieldwork
from telemetry.history.tallies import PERIOD_S
from telemetry.parsing.times import DAY_S, HOUR_S

_BEACON_PERIODS = 24
_MISSED_BEACONS = 3
_LEAST_OUTAGE_S = 2 * HOUR_S
_LEAST_DOWNLOAD_GAP_S = 3 * DAY_S
_BUSY_DAYS_A_WEEK = 4


def outages(
    half_hours: pd.DataFrame, beacons: pd.DataFrame, files: pd.DataFrame, fieldwork: Fieldwork, until: float
) -> pd.DataFrame:
    """Each station's outages (see `columns.OUTAGE`), from the first release to the latest download."""
    begins, latest = fieldwork.fish["released"].min(), last_listened(half_hours, until)
    station_of_file, stations = pd.factorize(files["source"])

    def within(rows: pd.DataFrame, station: str, start: float, end: float) -> pd.DataFrame:
        here = (stations == station)[station_of_file][rows["file"]]
        return rows[here & (rows["last"].to_numpy() >= start) & (rows["first"].to_numpy() <= min(end, until))]

    found = []
    for station, sites in fieldwork.sites.groupby("station", sort=False):
        start, end = max(begins, sites["start"].min()), min(latest, sites["end"].max())
        gaps, evidence = _gaps(
            within(half_hours, station, start, end), within(beacons, station, start, end), start, end
        )
        found += [(station, *gap, evidence) for gap in gaps.clip(start, end) if gap[1] > gap[0]]
    return pd.DataFrame(found, columns=["station", "start", "end", "evidence"]).astype({"start": float, "end": float})


def last_listened(half_hours: pd.DataFrame, until: float) -> float:
    """When any station last heard anything."""
    return float(half_hours["last"][half_hours["first"] <= until].max())


def was_out(table: pd.DataFrame, stations: np.ndarray, start: Floats, end: Floats) -> Floats:
    """For each station and period, the seconds of it that the station was out."""
    seconds = np.zeros(len(stations))
    for station, gaps in table.groupby("station"):
        rows = np.flatnonzero(stations == station)
        overlap = np.minimum(end[rows, None], gaps["end"].to_numpy()) - np.maximum(
            start[rows, None], gaps["start"].to_numpy()
        )
        seconds[rows] = np.fmax(overlap, 0).sum(axis=1)
    return seconds


def _gaps(heard: pd.DataFrame, beacons: pd.DataFrame, start: float, end: float) -> tuple[Floats, str]:
    """The periods in which one station was out, and the evidence for them."""
    if heard.empty:
        return np.array([[start, end]]), "no records"
    beacon = np.unique(beacons["first"] // PERIOD_S) * PERIOD_S
    if len(beacon) >= _BEACON_PERIODS:
        longest = max(_MISSED_BEACONS * np.median(np.diff(beacon)), _LEAST_OUTAGE_S)
        silences = _between(heard, start, end)
        silences = silences[silences[:, 1] - silences[:, 0] > longest]
        # A beacon that failed or came late says nothing while the station goes on hearing fish.
        expected = np.searchsorted(beacon, silences[:, 1] + longest) > np.searchsorted(beacon, silences[:, 0] - longest)
        return silences[expected], "reference tag silent"
    gaps = _between(heard.groupby("file").agg(first=("first", "min"), last=("last", "max")), start, end)[1:]
    gaps = gaps[gaps[:, 1] - gaps[:, 0] > _LEAST_DOWNLOAD_GAP_S]
    # With no beacon, only a station that was busy can be told from one with no fish to hear.
    days = np.unique(heard["first"] // DAY_S) * DAY_S
    before = np.searchsorted(days, gaps[:, 0], "right") - np.searchsorted(days, gaps[:, 0] - 7 * DAY_S)
    return gaps[before >= _BUSY_DAYS_A_WEEK], "no download covers it"


def _between(periods: pd.DataFrame, start: float, end: float) -> Floats:
    """The stretches before, between and after the periods; backwards where they overlap."""
    order = np.argsort(periods["first"].to_numpy(), kind="stable")
    covered_until = np.maximum.accumulate(periods["last"].to_numpy()[order])
    return np.column_stack([np.append(start, covered_until), np.append(periods["first"].to_numpy()[order], end)])
