"""The length of river that each live fish used."""

import numpy as np
import pandas as pd

from telemetry.analysis.alive import live_track
from telemetry.analysis.cohort import Cohort
from telemetry.analysis.movement import NO_REPEATS, live_fixes
from telemetry.analysis.summaries import QUARTILES, summaries
from telemetry.analysis.table import Table
from telemetry.parsing.times import DAY_S
from telemetry.river import River

_NOTE = (
    "Linear home range is the length of river that connects a fish's release and every place where it was heard alive. "
    "It grows with the number of positions and the days that they span, so compare fish that are alike in those. "
    "For a migrating fish it is only the length of its migration."
)


def home_ranges(cohort: Cohort) -> Table:
    """Each fish's linear home range: the km of river that connect its live positions."""
    title = "Linear home range of each radio-tagged fish"
    rows = _ranges(cohort)
    if rows.empty:
        return Table(title, missing=NO_REPEATS)
    styles = {"days": ("Days", "0"), "range_km": ("Home range (km)", "0.0")}
    styles |= {"lowest_rkm": ("Lowest rkm", "0.0"), "highest_rkm": ("Highest rkm", "0.0")}
    return Table(title, cohort.fish[["fish"]].join(rows, how="right").reset_index(drop=True), [_NOTE], styles)


def home_range_by_group(cohort: Cohort) -> Table:
    """Linear home range by group: mean and SE, and minimum, quartiles and maximum."""
    title = "Linear home range (km) of radio-tagged fish"
    rows = _ranges(cohort)
    if rows.empty:
        return Table(title, missing=NO_REPEATS)
    table = summaries(cohort, rows.dropna(subset="range_km"), "range_km", own=(), means=["positions", "days"])
    styles = {"positions": ("Mean positions", "0.0"), "days": ("Mean days", "0")}
    return Table(title, table, [_NOTE, QUARTILES], styles)


def _ranges(cohort: Cohort) -> pd.DataFrame:
    """Indexed by `who`. Empty unless some fish has repeated fixes: stations alone show too little of a range."""
    track, river = live_track(cohort), cohort.season.work.river
    if not live_fixes(track)["who"].duplicated().any():
        return pd.DataFrame()
    places = track[track["channel"] >= 0]
    each = places.groupby("who")
    first = each[["channel", "rkm"]].transform("first")
    down, _ = river.route(first["channel"], first["rkm"], places["channel"], places["rkm"])
    lowest_rkm = (first["rkm"] - down).groupby(places["who"]).min()
    enough = each.size() > 1
    return pd.DataFrame(
        {
            "positions": each.size(),
            "days": (each["end"].max() - each["start"].min()) / DAY_S,
            "lowest_rkm": lowest_rkm,
            "highest_rkm": each["rkm"].max(),
            "range_km": _connecting_km(places, lowest_rkm, river).where(enough),
            "note": np.where(enough, "", "only one position while alive"),
        }
    )


def _connecting_km(places: pd.DataFrame, lowest_rkm: pd.Series, river: River) -> pd.Series:
    """Follows each place down to the sea, and adds up what each channel holds above the fish's lowest rkm."""
    parents = river.channels["parent"].to_numpy()
    mouths = np.where(parents < 0, -np.inf, river.channels["mouth_rkm"])
    steps = [places[["who", "channel", "rkm"]]]
    while not (inner := steps[-1][parents[steps[-1]["channel"]] >= 0]).empty:
        steps.append(inner.assign(channel=parents[inner["channel"]], rkm=mouths[inner["channel"]]).drop_duplicates())
    tops = pd.concat(steps).groupby(["who", "channel"], as_index=False)["rkm"].max()
    bottoms = np.maximum(mouths[tops["channel"]], tops["who"].map(lowest_rkm))
    return (tops["rkm"] - bottoms).clip(lower=0).groupby(tops["who"]).sum()


TABLES = (home_range_by_group, home_ranges)
