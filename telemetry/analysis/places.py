"""Where stations stand, and which places lie upstream of which."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from telemetry.arrays import Mask
from telemetry.fates.season import Season

SAME_KM = 1e-6


def station_places(season: Season) -> pd.DataFrame:
    """Indexed by station, the lowest first. One that was moved is at its lowest site."""
    sites = season.work.sites
    sites = sites[sites["channel"] >= 0].sort_values("rkm", kind="stable")
    return sites.drop_duplicates("station").set_index("station")[["channel", "stream", "rkm"]]


def at_or_above(season: Season, channel: ArrayLike, rkm: ArrayLike, of_channel: ArrayLike, of_rkm: ArrayLike) -> Mask:
    """Whether each place can be reached from the other without swimming down."""
    return np.asarray(season.work.river.route(of_channel, of_rkm, channel, rkm)[0] <= SAME_KM)


def released_below(season: Season, runs: pd.DataFrame, channel: int, rkm: float) -> Mask:
    """Whether the place is straight upstream of each fish's release."""
    down, up = season.work.river.route(runs["release_channel"], runs["release_rkm"], channel, rkm)
    return np.asarray((down <= SAME_KM) & (up > SAME_KM))
