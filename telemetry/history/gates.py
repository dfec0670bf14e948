"""The sites at which stations stood, and the gates that they form across the river.

A station that was moved has a site for each place. A gate is one site, or several on parallel channels that span the
river together, so that a fish goes by one of them.
"""

import numpy as np
import pandas as pd

from telemetry.arrays import Floats, Mask
from telemetry.river import River

_BESIDE_KM = 0.001


def with_gates(sites: pd.DataFrame, river: River, range_km: float) -> pd.DataFrame:
    """The rows of the stations sheet, with the names of their `site` and `gate`.

    Both are the station's own name, unless it was moved or has another beside it on a parallel channel. `spans` is
    false where a fish can go round the gate, out of its range of `range_km`.
    """
    sites = sites.assign(site=_site_names(sites, river, range_km))
    places = sites[sites["channel"] >= 0].drop_duplicates("site").set_index("site")
    if places.empty:
        return sites.assign(gate=sites["site"], spans=True)
    number = river.gates(places["channel"], places["rkm"])
    # Stations side by side on one channel each have the whole river to hear.
    parallel = places["channel"].groupby(number).transform("nunique") > 1
    gate = places.index.to_series().groupby(number).transform(" + ".join)[parallel]
    can_go_round = ~parallel & ~_hears_whole_river(places, river, range_km)
    return sites.assign(
        gate=sites["site"].replace(gate.to_dict()), spans=~sites["site"].isin(places.index[can_go_round])
    )


def standing_periods(sites: pd.DataFrame, site: str) -> Floats:
    """A row for each period in which the station stood at this site: its start and its end, in seconds."""
    rows = sites[sites["station"] == sites["station"][sites["site"] == site].iloc[0]]
    rows = rows[rows["end"] >= rows["start"]]
    start, end = rows["start"].to_numpy(float), rows["end"].to_numpy(float)
    # A day ends a second before the next begins.
    end = np.where(np.isin(end + 1, start), end + 1, end)
    edges = np.unique([*start, *end])
    covers = (start <= edges[:-1, None]) & (end >= edges[1:, None])
    # Where the dates of two rows overlap, the station was at the later one.
    latest = (covers * np.arange(1, len(rows) + 1)).max(axis=1, initial=0)
    here = np.append(False, rows["site"] == site).astype(bool)[latest]
    return np.column_stack([edges[:-1][here], edges[1:][here]])


def all_standing_periods(sites: pd.DataFrame) -> pd.DataFrame:
    """`standing_periods` for every site: its first `site_row`, its `station` and `gate`, and each `start` and `end`."""
    periods = [
        (row.Index, row.station, row.gate, *period)
        for row in sites.drop_duplicates("site").itertuples()
        for period in standing_periods(sites, row.site)
    ]
    kinds = {"site_row": "int64", "station": "str", "gate": "str", "start": "float64", "end": "float64"}
    return pd.DataFrame(periods, columns=list(kinds)).astype(kinds)


def _site_names(sites: pd.DataFrame, river: River, range_km: float) -> pd.Series:
    """A move within the station's own range, or to an unknown place, makes no new site."""
    names = sites["station"].copy()
    placed = sites[sites["channel"] >= 0]
    for station, rows in placed[placed["station"].duplicated(keep=False)].groupby("station"):
        channel, rkm = rows["channel"].to_numpy(), rows["rkm"].to_numpy()
        near = river.distance(channel[:, None], rkm[:, None], channel, rkm) <= range_km
        first_near = near.argmax(axis=1)
        if first_near.any():
            places = rows["stream"] + " rkm " + rows["rkm"].map("{:.1f}".format)
            names[rows.index] = [f"{station} ({place.strip()})" for place in places.iloc[first_near]]
    return names


def _hears_whole_river(places: pd.DataFrame, river: River, range_km: float) -> Mask:
    """Whether the river runs in one channel at each place, or within range of it. An island is no way round."""
    channel = places["channel"].to_numpy()[:, None]
    low, high = (river.channels[end].to_numpy()[channel] for end in ("mouth_rkm", "top_rkm"))
    rkm = places["rkm"].to_numpy()[:, None] + range_km * np.linspace(-1, 1, 5)
    rkm = np.minimum(np.maximum(rkm, low + 2 * _BESIDE_KM), high - 2 * _BESIDE_KM)
    return np.asarray(river.must_pass(channel, rkm - _BESIDE_KM, channel, rkm + _BESIDE_KM, channel, rkm).any(axis=1))
