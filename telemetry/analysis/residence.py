"""How long live fish stayed in each reach, timed where a station stands on the boundary."""

import numpy as np
import pandas as pd

from telemetry.analysis.alive import live_track
from telemetry.analysis.cohort import Cohort
from telemetry.analysis.summaries import QUARTILES, summaries
from telemetry.analysis.table import Table
from telemetry.arrays import Integers
from telemetry.fates.journeys import death_times, judged_passages
from telemetry.history.fieldwork import Fieldwork
from telemetry.history.groups import Runs, at, changes
from telemetry.history.visits import ABOVE, BELOW
from telemetry.parsing.times import DAY_S

_BASES = ("stations", "release to station", "minimum")
_NO_STAYS = "No fish has been heard alive in a reach. Add station downloads or surveys."
_NOTES = (
    'Basis "stations": stations on the boundaries timed each entry and exit. "Release to station": the fish was '
    'released in the reach. "Minimum": only the time between observations in the reach, which is 0 for a single fix.',
    "Time after death is left out. A date with no time counts as noon.",
)


def residence_times(cohort: Cohort) -> Table:
    """Each fish's days alive in each reach: timed by stations where they bound it, and otherwise a minimum."""
    title = "Residence time (days) of each radio-tagged fish in each reach"
    rows = _residences(cohort)
    if rows.empty:
        return Table(title, missing=_NO_STAYS)
    rows = rows.assign(**{name: cohort.season.times(rows[name]).array for name in ("first", "last")})
    table = cohort.fish[["fish"]].join(rows.astype({"reach": "str", "basis": "str"}), how="right")
    notes = [*_NOTES, "Days at most runs from the last observation before each stay to the first after it, or death."]
    return Table(title, table.reset_index(drop=True), notes)


def residence_by_group(cohort: Cohort) -> Table:
    """Days in each reach by group, with stays that stations timed kept apart from minimums."""
    title = "Residence time (days) of radio-tagged fish in each reach"
    rows = _residences(cohort)
    if rows.empty:
        return Table(title, missing=_NO_STAYS)
    notes = [*_NOTES, QUARTILES]
    if cohort.season.moment.season_open:
        notes.append("The season is open: long stays are not over, so residence looks shorter than it will.")
    table = summaries(cohort, rows, "days", own=("tagging_week", "destination"), within=["reach", "basis"])
    return Table(title, table, notes)


def _residences(cohort: Cohort) -> pd.DataFrame:
    """A fish's stays in one reach are added up. Indexed by `who`."""
    rows = stays(cohort)
    rows = rows.assign(
        days=(rows["last"] - rows["first"]) / DAY_S,
        days_at_most=(rows["latest"] - rows["earliest"]) / DAY_S,
        timed=(rows["timed_in"] | rows["released"]) & rows["timed_out"],
        open_start=rows["earliest"].isna(),
        open_end=rows["latest"].isna(),
    )
    each = rows.groupby(["who", "reach"], sort=False)
    total, some = each[["days", "days_at_most"]].sum(), each[["released", "open_start", "open_end"]].any()
    timed = each["timed"].all()
    basis = np.select([timed & ~some["released"], timed], _BASES[:2], _BASES[2])
    table = pd.DataFrame(
        {
            "first": each["first"].min(),
            "last": each["last"].max(),
            "stays": each.size(),
            "basis": pd.Series(basis, timed.index, pd.CategoricalDtype(_BASES, ordered=True)),
            "days": total["days"],
            "days_at_most": total["days_at_most"].mask(some["open_start"] | some["open_end"]),
            "note": np.select(
                [some["open_end"], some["open_start"]], ["not known to have left or died", "its arrival is unknown"], ""
            ),
        }
    )
    reaches = pd.CategoricalDtype(cohort.season.work.reaches.table.index, ordered=True)
    return table.reset_index("reach").astype({"reach": reaches})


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
    passed = judged_passages(cohort.season).query("got_past").set_index(["who", "station"]).index
    track = track.assign(got_past=pd.MultiIndex.from_frame(track[["who", "source"]]).isin(passed))
    points = _points(track, cohort.season.work)
    who, time, crossing = (points[name].to_numpy() for name in ("who", "time", "crossing"))
    fish, runs = Runs(changes(who)), Runs(changes(who, points["reach"]))
    released = points["release"].to_numpy()[runs.first]
    before, after = fish.previous_row(True)[runs.first], fish.next_row(True)[runs.last]
    died = np.fmax(death_times(cohort.season)[who[runs.last]], time[runs.last])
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
    while (leaves := (at(parents, lower, -1) >= 0) & (rkm - range_km < mouths[lower])).any():
        lower = np.where(leaves, parents[lower], lower)
    return work.reaches.at(lower, rkm - range_km), work.reaches.at(channel, rkm + range_km)


def _sides(track: pd.DataFrame, work: Fieldwork) -> tuple[Integers, Integers]:
    """On which side of its station a fish was before each visit, and after it.

    Where it was next heard tells best, and then the antennas. Failing both, the passages say whether it got past.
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
    by_antenna = np.where(track["side"] != 0, track["side"], np.where(track["got_past"], -approach, approach))
    went_to = np.where((rows == last) & (following >= 0), side_of(following), by_antenna)
    return np.where(rows == first, approach, np.roll(went_to, 1)), went_to


TABLES = (residence_by_group, residence_times)
