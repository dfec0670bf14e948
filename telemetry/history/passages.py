"""Each fish at each station: when it was heard, whether it got past, and which way it went.

This is the one definition of passage. The facts, passages.csv and every table read it.
"""

import numpy as np
import pandas as pd

from telemetry.arrays import Floats, Integers, Mask
from telemetry.history.groups import Runs, at, changes
from telemetry.history.visits import ABOVE, BELOW
from telemetry.river import River

UPSTREAM, DOWNSTREAM = "upstream", "downstream"
_DIRECTIONS = np.array(["", UPSTREAM, DOWNSTREAM], dtype=object)
_COLUMNS = {
    "who": "int64",
    "station": "str",
    "first": "float64",  # when it was first heard there
    "last": "float64",
    "passed": "float64",  # when it first got past; blank if the station did not hear that
    "direction": "str",  # the way that it last left
    "got_past": "bool",
    "detected": "bool",
    "records": "int64",
    "crossing": "str",  # the way that it first got past
    "confirmed": "bool",  # it was released on one side, and other evidence puts it on the other
    "crossed_after": "float64",  # the end of its last observation short of the far side
    "crossed_before": "float64",  # the start of its first observation beyond the station
    "elsewhere_until": "float64",  # as crossed_after, but without the station's own visits
}


def visit_directions(observations: pd.DataFrame) -> np.ndarray:
    """The way each visit ended, where both antennas heard it."""
    both = observations["above_at"].notna() & observations["below_at"].notna()
    return np.asarray(_DIRECTIONS[np.where(both, observations["side"], 0)])


def best_time(passages: pd.DataFrame) -> pd.Series:
    """When each fish got past: as heard, or else midway between its observations on either side."""
    return passages["passed"].fillna((passages["crossed_after"] + passages["crossed_before"]) / 2)


def passages(track: pd.DataFrame, sites: pd.DataFrame, river: River) -> pd.DataFrame:
    """From accepted observations, a row for each station that a fish was heard at or must have passed.

    To pass is to cross from the side on which the fish was released. Times are in seconds, and `_COLUMNS`
    describes the columns.
    """
    track = track[(track["channel"] >= 0) | (track["kind"] == "release")].reset_index(drop=True)
    fish = Runs(changes(track["who"]))
    parts = [_at_station(track, fish, name, rows, river) for name, rows in sites.groupby("station", sort=False)]
    found = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=list(_COLUMNS))
    return found.astype(_COLUMNS).sort_values("who", kind="stable").reset_index(drop=True)


def _at_station(track: pd.DataFrame, fish: Runs, station: str, sites: pd.DataFrame, river: River) -> pd.DataFrame:
    rows, start, end = np.arange(len(track)), track["start"].to_numpy(), track["end"].to_numpy()
    visit = np.isin(track["site_row"], sites.index)
    # Noise would make a first passage too early, so a weak visit gives the time only where no sound one can.
    sound = visit & ~track["weak"].to_numpy(bool)
    dating = np.where((fish.sum(sound) > 0)[fish.of_row], sound, visit)
    side = np.where(visit, track["side"] * dating, _sides(track, sites, river))
    home = np.where(side[fish.first] == ABOVE, ABOVE, BELOW)

    first_beyond = fish.first_row(~visit & (side == -home[fish.of_row]))
    found_beyond = first_beyond >= 0
    # What was heard after the fish had been found beyond, a drifting carcass say, does not date the passage.
    before_beyond = rows < np.where(found_beyond, first_beyond, len(track))[fish.of_row]
    # A fish that was heard only from afar, and next observed on the side from which it came, never got there.
    came_back = at(side, fish.next_row(~visit & (side != 0)), 0) == home[fish.of_row]
    turned_back = track["from_afar"].to_numpy(bool) & came_back
    passed = _time_of_passage(track, fish, dating & before_beyond, turned_back, home, found_beyond, river)
    got_past = ~np.isnan(passed) | found_beyond
    detected = fish.sum(visit) > 0
    found = pd.DataFrame(
        {
            "who": track["who"].to_numpy()[fish.first],
            "station": station,
            "first": fish.min(start, dating),
            "last": fish.max(end, dating),
            "passed": passed,
            "direction": _DIRECTIONS[np.where(detected, _side_left_on(track, fish, dating, side, home), -home)],
            "got_past": got_past,
            "detected": detected,
            "records": fish.sum(track["records"].to_numpy() * visit),
            "crossing": _DIRECTIONS[-home * got_past],
            "confirmed": found_beyond & (side[fish.first] != 0),
            "crossed_after": at(end, np.where(found_beyond, first_beyond - 1, -1)),
            "crossed_before": at(start, first_beyond),
            "elsewhere_until": fish.max(end, ~visit & before_beyond & found_beyond[fish.of_row]),
        }
    )
    return found[detected | got_past]


def _time_of_passage(
    track: pd.DataFrame, fish: Runs, visits: Mask, turned_back: Mask, home: Integers, found_beyond: Mask, river: River
) -> Floats:
    """The first record on the antenna that faces the far side, or the first record where antennas cannot tell.

    A fish that only the near antenna heard, and that was then found beyond, passed when it was last heard.
    """
    above_at, below_at = track["above_at"].to_numpy(), track["below_at"].to_numpy()
    channel, rkm, release = track["channel"].to_numpy(), track["rkm"].to_numpy(), fish.first[fish.of_row]
    in_range = np.zeros(len(track), dtype=bool)
    from_release = river.route(channel[release][visits], rkm[release][visits], channel[visits], rkm[visits])
    in_range[visits] = np.add(*from_release) <= track["range_km"].to_numpy()[visits]
    # A station hears a fish that was released within its range, though the fish has not moved.
    crossed = ~np.isnan(above_at + below_at) & (track["side"].to_numpy() == -home[fish.of_row])
    telling = visits & (~in_range | crossed | found_beyond[fish.of_row])

    by_antenna = fish.min(np.where((home == BELOW)[fish.of_row], above_at, below_at), telling)
    undirected = telling & np.isnan(above_at) & np.isnan(below_at) & ~turned_back
    passed = np.where(np.isnan(by_antenna), fish.min(track["start"], undirected), by_antenna)
    return np.where(np.isnan(passed) & found_beyond, fish.max(track["end"], visits), passed)


def _side_left_on(track: pd.DataFrame, fish: Runs, visits: Mask, side: Integers, home: Integers) -> Integers:
    """The side to which each fish went from its last visit: by the antennas, or by where it was next observed."""
    last_visit = fish.last_row(visits)
    later = np.arange(len(track)) > last_visit[fish.of_row]
    next_side = at(side, fish.first_row(later & (side != 0)), 0)
    both_antennas = at(track["above_at"].notna() & track["below_at"].notna(), last_visit, False)
    antenna_side = at(side, last_visit, 0)
    left = np.where(both_antennas & (antenna_side != 0), antenna_side, next_side)
    return np.where((left == 0) & (antenna_side == -home), antenna_side, left)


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
