"""Each fish at each station: when it was heard, whether it got past, and which way it went.

This is the one definition of passage. The facts, passages.csv and every table read it.
"""

import numpy as np
import pandas as pd

from telemetry.arrays import Floats, Integers, Mask
from telemetry.history.columns import PASSAGE
from telemetry.history.groups import Runs, at, changes
from telemetry.history.visits import ABOVE, BELOW
from telemetry.river import River

UPSTREAM, DOWNSTREAM = "upstream", "downstream"
_DIRECTIONS = np.array(["", UPSTREAM, DOWNSTREAM], dtype=object)
_TYPES = {name: kind for name, (kind, _) in PASSAGE.items()}
# Of a station that heard a fish which got past by another channel.
_NOT_PASSED = {"got_past": False, "crossing": "", "confirmed": False, "beyond_row": -1}


def visit_directions(observations: pd.DataFrame) -> np.ndarray:
    """The way each visit ended, where both antennas heard it."""
    both = observations["above_at"].notna() & observations["below_at"].notna()
    return np.asarray(_DIRECTIONS[np.where(both, observations["side"], 0)])


def best_time(passages: pd.DataFrame) -> pd.Series:
    """When each fish got past: as heard, or else midway between its observations on either side."""
    return passages["passed"].fillna((passages["crossed_after"] + passages["crossed_before"]) / 2)


def passages(track: pd.DataFrame, sites: pd.DataFrame, river: River, direction: str = UPSTREAM) -> pd.DataFrame:
    """From accepted observations, a row for each site of a station that a fish was heard at or must have passed.

    To pass is to cross from the side on which the fish was released or, if that is unknown, to cross in `direction`.
    `sites` are those of `Fieldwork.gates`. Times are in seconds, and `columns.PASSAGE` describes the columns.
    """
    track = track.assign(row=np.arange(len(track)))
    track = track[(track["channel"] >= 0) | (track["kind"] == "release")].reset_index(drop=True)
    fish, usual_home = Runs(changes(track["fish_row"])), BELOW if direction == UPSTREAM else ABOVE
    parts = [_at_gate(track, fish, rows, river, usual_home) for _, rows in sites.groupby("gate", sort=False)]
    found = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=list(_TYPES))
    return found.astype(_TYPES).sort_values("fish_row", kind="stable").reset_index(drop=True)


def _at_gate(track: pd.DataFrame, fish: Runs, sites: pd.DataFrame, river: River, usual_home: int) -> pd.DataFrame:
    rows, start, end = np.arange(len(track)), track["start"].to_numpy(), track["end"].to_numpy()
    visit = np.isin(track["site_row"], sites.index)
    # Noise would make a first passage too early, so a weak visit gives the time only where no sound one can.
    sound = visit & ~track["weak"].to_numpy(bool)
    dating = np.where((fish.sum(sound) > 0)[fish.of_row], sound, visit)
    side = np.where(visit, track["side"] * dating, _sides(track, sites, river))
    home = np.where(side[fish.first] == 0, usual_home, side[fish.first])

    first_beyond = fish.first_row(~visit & (side == -home[fish.of_row]))
    found_beyond = first_beyond >= 0
    # What was heard after the fish had been found beyond, a drifting carcass say, does not date the passage.
    before_beyond = rows < np.where(found_beyond, first_beyond, len(track))[fish.of_row]
    # A fish that was heard only from afar, and next observed on the side from which it came, never got there.
    came_back = at(side, fish.next_row(~visit & (side != 0)), 0) == home[fish.of_row]
    turned_back = track["from_afar"].to_numpy(bool) & came_back
    passed = _time_of_passage(track, fish, dating & before_beyond, turned_back, home, found_beyond, river)
    # Where there is a way round, being found beyond does not show that a fish went by.
    must_have_passed = found_beyond & sites["spans"].all()
    got_past = ~np.isnan(passed) | must_have_passed
    detected = fish.sum(visit) > 0
    found = pd.DataFrame(
        {
            "fish_row": track["fish_row"].to_numpy()[fish.first],
            **sites[["station", "site", "gate"]].iloc[0],
            "first": fish.min(start, dating),
            "last": fish.max(end, dating),
            "passed": passed,
            "direction": _DIRECTIONS[np.where(detected, _side_left_on(track, fish, dating, side, home), -home)],
            "got_past": got_past,
            "detected": detected,
            "records": fish.sum(track["records"].to_numpy() * visit),
            "crossing": _DIRECTIONS[-home * got_past],
            "confirmed": must_have_passed & (side[fish.first] != 0),
            "crossed_after": at(end, np.where(found_beyond, first_beyond - 1, -1)),
            "crossed_before": at(start, first_beyond),
            "elsewhere_until": fish.max(end, ~visit & before_beyond & found_beyond[fish.of_row]),
            "beyond_row": at(track["row"], first_beyond, -1),
        }
    )
    if sites["site"].nunique() > 1:
        return _by_channel(found, track, fish, sites, dating)
    return found[detected | got_past]


def _by_channel(gate: pd.DataFrame, track: pd.DataFrame, fish: Runs, sites: pd.DataFrame, dating: Mask) -> pd.DataFrame:
    """The rows of a gate of several sites, from one for each fish. A passage belongs to the site that heard it best."""
    passed = gate["passed"].to_numpy()[fish.of_row]
    apart_s = np.where(dating, np.abs(passed - passed.clip(track["start"], track["end"])), np.nan)
    then = apart_s == fish.min(apart_s)[fish.of_row]
    best = fish.first_row(then & fish.strongest(np.where(then, track["loudness"], np.nan)))
    unheard = gate[gate["got_past"] & gate["passed"].isna()]
    blanks = {"first": np.nan, "last": np.nan, "detected": False, "records": 0}
    parts = [unheard.assign(station=unheard["gate"], site=unheard["gate"], **blanks)]
    for (station, site), rows in sites.groupby(["station", "site"], sort=False):
        visit = np.isin(track["site_row"], rows.index)
        dated = np.where((fish.sum(visit & dating) > 0)[fish.of_row], visit & dating, visit)
        heard = gate.assign(
            station=station,
            site=site,
            first=fish.min(track["start"], dated),
            last=fish.max(track["end"], dated),
            records=fish.sum(track["records"].to_numpy() * visit),
        )
        went_by = at(visit, best, False)
        only_heard = heard[(fish.sum(visit) > 0) & ~went_by]
        times = dict.fromkeys(["passed", "crossed_after", "crossed_before", "elsewhere_until"], np.nan)
        parts += [heard[went_by], only_heard.assign(**_NOT_PASSED, **times)]
    return pd.concat(parts)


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
    """ABOVE or BELOW where an observation is clear of every site of the gate, and otherwise 0.

    The stations of a gate need not be abreast, so on the channel of one of them that one alone counts.
    """
    channel, rkm, error_km = (track[name].to_numpy() for name in ("channel", "rkm", "error_km"))
    down, up = river.route(sites[["channel"]].to_numpy(), sites[["rkm"]].to_numpy(), channel, rkm)
    own_channel = sites[["channel"]].to_numpy() == channel
    ignored = ~own_channel & own_channel.any(axis=0) & (sites["site"].nunique() > 1)
    above, below = (down <= 1e-9) & (up > error_km), (down > 1e-9) & (down + up > error_km)
    return np.select([(above | ignored).all(axis=0), (below | ignored).all(axis=0)], [ABOVE, BELOW], 0)
