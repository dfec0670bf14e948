"""Each fish at each station: when it was heard, whether it got past, and which way it went."""

import numpy as np
import pandas as pd

from telemetry.arrays import Integers
from telemetry.history.groups import Runs, at, changes
from telemetry.history.visits import ABOVE, BELOW
from telemetry.river import River

_DIRECTIONS = np.array(["", "upstream", "downstream"], dtype=object)
_COLUMNS = {"who": "int64", "station": "str", "first": "float64", "last": "float64", "passed": "float64"}
_COLUMNS |= {"direction": "str", "got_past": "bool", "detected": "bool", "records": "int64"}
_COLUMNS |= {"crossed_after": "float64", "crossed_before": "float64"}


def visit_directions(observations: pd.DataFrame) -> np.ndarray:
    """The way each visit ended, where both antennas heard it."""
    both = observations["above_at"].notna() & observations["below_at"].notna()
    return np.asarray(_DIRECTIONS[np.where(both, observations["side"], 0)])


def passages(track: pd.DataFrame, sites: pd.DataFrame, river: River) -> pd.DataFrame:
    """From accepted observations, a row for each station that a fish was heard at or must have passed.

    To pass is to cross from the side on which the fish was released. `passed` is the first record on the
    antenna that faces the far side, or the first record where antennas cannot tell. A fish that slipped
    by unheard has only `crossed_after` and `crossed_before`. `direction` is the way it last left.
    """
    track = track[(track["channel"] >= 0) | (track["kind"] == "release")].reset_index(drop=True)
    fish = Runs(changes(track["who"]))
    parts = [_at_station(track, fish, name, rows, river) for name, rows in sites.groupby("station", sort=False)]
    found = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=list(_COLUMNS))
    return found.astype(_COLUMNS).sort_values("who", kind="stable").reset_index(drop=True)


def _at_station(track: pd.DataFrame, fish: Runs, station: str, sites: pd.DataFrame, river: River) -> pd.DataFrame:
    visit = np.isin(track["site_row"], sites.index)
    # Noise would make a first passage too early, so a weak visit gives the time only where no sound one can.
    sound = visit & ~track["weak"].to_numpy(bool)
    here = np.where((fish.sum(sound) > 0)[fish.of_row], sound, visit)
    side = np.where(visit, track["side"] * here, _sides(track, sites, river))
    is_release = np.zeros(len(track), dtype=bool)
    is_release[fish.first] = True
    home = np.where(side[fish.first] == ABOVE, ABOVE, BELOW)
    from_below = (home == BELOW)[fish.of_row]

    start = track["start"].to_numpy()
    far_at, near_at = (
        np.where(from_below, track[a], track[b]) for a, b in (("above_at", "below_at"), ("below_at", "above_at"))
    )
    beyond = ~visit & ~is_release & (side == -home[fish.of_row])
    first_beyond = fish.first_row(beyond)
    # What was heard after the fish had been found beyond, a drifting carcass say, does not date the passage.
    in_time = here & ~(np.arange(len(track)) > np.where(first_beyond < 0, len(track), first_beyond)[fish.of_row])
    blind = in_time & np.isnan(far_at) & np.isnan(near_at)
    passed = fish.min(far_at, in_time)
    passed = np.where(np.isnan(passed), fish.min(start, blind), passed)
    passed = np.where(np.isnan(passed) & (first_beyond >= 0), fish.max(track["end"], in_time), passed)

    last_visit = fish.last_row(here)
    later = np.arange(len(track)) > last_visit[fish.of_row]
    next_side = at(side, fish.first_row(later & (side != 0)), 0)
    both_antennas = at(track["above_at"].notna() & track["below_at"].notna(), last_visit, False)
    antenna_side = at(side, last_visit, 0)
    left = np.where(both_antennas & (antenna_side != 0), antenna_side, next_side)
    left = np.where((left == 0) & (antenna_side == -home), antenna_side, left)
    rows = pd.DataFrame(
        {
            "who": track["who"].to_numpy()[fish.first],
            "station": station,
            "first": fish.min(start, here),
            "last": fish.max(track["end"], here),
            "passed": passed,
            "direction": _DIRECTIONS[np.where(last_visit >= 0, left, -home)],
            "got_past": ~np.isnan(passed) | (first_beyond >= 0),
            "detected": last_visit >= 0,
            "records": fish.sum(track["records"].to_numpy() * visit),
            "crossed_after": at(track["end"], np.where(first_beyond > 0, first_beyond - 1, -1)),
            "crossed_before": at(start, first_beyond),
        }
    )
    return rows[rows["detected"] | rows["got_past"]]


def _sides(track: pd.DataFrame, sites: pd.DataFrame, river: River) -> Integers:
    """ABOVE or BELOW where an observation is clear of every site of the station, and otherwise 0."""
    above, below = np.ones(len(track), dtype=bool), np.ones(len(track), dtype=bool)
    error_km = track["error_km"].to_numpy()
    for site in sites.itertuples():
        down, up = river.route(
            np.int64(site.channel), np.float64(site.rkm), track["channel"].to_numpy(), track["rkm"].to_numpy()
        )
        above &= (down <= 1e-9) & (up > error_km)
        below &= (down > 1e-9) & (down + up > error_km)
    return np.select([above, below], [ABOVE, BELOW], 0)
