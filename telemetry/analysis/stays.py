"""Each live fish's stays in reaches, timed where a station stands on the boundary."""

import numpy as np
import pandas as pd

from telemetry.analysis.alive import death_times, live_track
from telemetry.analysis.cohort import Cohort
from telemetry.arrays import Integers
from telemetry.history.fieldwork import Fieldwork
from telemetry.history.groups import Runs, at, changes
from telemetry.history.visits import ABOVE, BELOW


def stays(cohort: Cohort) -> pd.DataFrame:
    """A row for each unbroken run of observations in a reach, with times in seconds.

    The fish was there from `first` to `last`. It came after `earliest`, and had left or died by `latest`,
    which is blank if it may still be there. `timed_in` and `timed_out` say that a station saw it cross.
    """
    track = live_track(cohort)
    # A fix made during a visit adds nothing to it, and a release alone is no stay.
    during = track["end"] < track.groupby("who")["end"].cummax()
    track = track[(track["channel"] >= 0) & ~(during & (track["kind"] == "fix"))]
    track = track[track["who"].isin(track["who"][track["kind"] != "release"])].reset_index(drop=True)
    points = _points(track, cohort.season.work)
    who, time, crossing = (points[name].to_numpy() for name in ("who", "time", "crossing"))
    fish, runs = Runs(changes(who)), Runs(changes(who, points["reach"]))
    released = points["release"].to_numpy()[runs.first]
    before, after = fish.previous_row(True)[runs.first], fish.next_row(True)[runs.last]
    died = np.fmax(death_times(cohort)[who[runs.last]], time[runs.last])
    found = pd.DataFrame(
        {
            "who": who[runs.first],
            "reach": points["reach"].to_numpy()[runs.first],
            "earliest": np.where(released, time[runs.first], at(time, before)),
            "first": time[runs.first],
            "last": time[runs.last],
            "latest": np.where(after >= 0, at(time, after), np.where(np.isinf(died), np.nan, died)),
            "released": released,
            "timed_in": crossing[runs.first],
            "timed_out": crossing[runs.last],
        }
    )
    return found[found["reach"] != ""]


def _points(track: pd.DataFrame, work: Fieldwork) -> pd.DataFrame:
    """Four for each observation: its start, either side of any boundary that it saw crossed, and its end."""
    site = track["site_row"].to_numpy()
    below, above = (at(reaches, site, "") for reaches in _reaches_beside_sites(work))
    came_from, went_to = _sides(track, work)
    before, after = (
        np.where(below == above, track["reach"], np.where(side == ABOVE, above, below)) for side in (came_from, went_to)
    )
    far_antenna = track["above_at"].where(went_to == ABOVE, track["below_at"])
    crossed = far_antenna.fillna(track["start"]).clip(track["start"], track["end"])
    crosses, never = before != after, np.zeros(len(track), dtype=bool)
    points = pd.DataFrame(
        {
            "who": np.repeat(track["who"].to_numpy(), 4),
            "release": np.repeat((track["kind"] == "release").to_numpy(), 4),
            "time": np.column_stack([track["start"], crossed, crossed, track["end"]]).ravel(),
            "reach": np.column_stack([before, before, after, after]).ravel(),
            "crossing": np.column_stack([never, crosses, crosses, never]).ravel(),
        }
    )
    # Neighbouring stations can hear a fish at once, and no hour may count twice.
    return points.assign(time=points.groupby("who")["time"].cummax())


def _reaches_beside_sites(work: Fieldwork) -> tuple[np.ndarray, np.ndarray]:
    """The reach at the lower and the upper limit of each site's range. They differ at a boundary."""
    range_km = max(work.settings.screening.station_range_km, 0.001)
    channel, rkm = work.sites["channel"].to_numpy(int), work.sites["rkm"].to_numpy(float)
    parents, mouths = (work.river.channels[name].to_numpy() for name in ("parent", "mouth_rkm"))
    lower = channel
    while (leaves := (lower > 0) & (rkm - range_km < mouths[lower])).any():
        lower = np.where(leaves, parents[lower], lower)
    return work.reaches.at(lower, rkm - range_km), work.reaches.at(channel, rkm + range_km)


def _sides(track: pd.DataFrame, work: Fieldwork) -> tuple[Integers, Integers]:
    """On which side of its station a fish was before each visit, and after it.

    Where it was next heard tells best, and then the antennas. Failing both it has passed, as in the passages.
    """
    site, rows = track["site_row"].to_numpy(), np.arange(len(track))
    fish, spells = Runs(changes(track["who"])), Runs(changes(track["who"], site))
    channel, rkm = track["channel"].to_numpy(), track["rkm"].to_numpy()
    station = at(work.sites["channel"].to_numpy(int), site, -1), at(work.sites["rkm"].to_numpy(float), site)

    def side_of(others: Integers) -> Integers:
        down, _ = work.river.route(*station, at(channel, others, -1), at(rkm, others))
        return np.where(down == 0, ABOVE, BELOW)

    first, last = spells.first[spells.of_row], spells.last[spells.of_row]
    approach, following = side_of(fish.previous_row(True)[first]), fish.next_row(True)
    by_antenna = np.where(track["side"] != 0, track["side"], -approach)
    went_to = np.where((rows == last) & (following >= 0), side_of(following), by_antenna)
    return np.where(rows == first, approach, np.roll(went_to, 1)), went_to
