"""The length of river that each live fish used, in all and in each season."""

import numpy as np
import pandas as pd

from telemetry.analysis.cohort import Cohort
from telemetry.analysis.residents.movement import NO_MOVES, has_moves
from telemetry.analysis.residents.occasions import NO_SEASONS, seasons
from telemetry.analysis.residents.positions import measured_positions, measuring_notes, within_seasons
from telemetry.analysis.summaries import QUARTILES, summaries
from telemetry.analysis.table import Table
from telemetry.once import once
from telemetry.parsing.times import DAY_S
from telemetry.river import River, covered_km

_NOTE = (
    "Linear home range is the length of river that connects a fish's release and every place where it was heard alive: "
    "the shortest ways by water from each to the next, with each stretch counted once. "
    "It grows with the number of positions and the days that they span, so compare fish that are alike in those. "
    "For a migrating fish it is only the length of its migration."
)
_SEASONAL = "A seasonal range rests on the positions within the season's dates, and needs two of them."
_STYLES = {
    "days": ("Days", "0"),
    "range_km": ("Home range (km)", "0.0"),
    "lowest_rkm": ("Lowest rkm", "0.0"),
    "highest_rkm": ("Highest rkm", "0.0"),
}
_SUMMARY_STYLES = {"positions": ("Mean positions", "0.0"), "days": ("Mean days", "0")}


def home_ranges(cohort: Cohort) -> Table:
    """Each fish's linear home range: the km of river that connect its live positions."""
    title = "Linear home range of each radio-tagged fish"
    if not has_moves(cohort):
        return Table(title, missing=NO_MOVES)
    return Table(title, _named(cohort, whole_ranges(cohort)), [_NOTE, *measuring_notes(cohort)], _STYLES)


def home_range_by_group(cohort: Cohort) -> Table:
    """Linear home range by group: mean and SE, and minimum, quartiles and maximum."""
    title = "Linear home range (km) of radio-tagged fish"
    if not has_moves(cohort):
        return Table(title, missing=NO_MOVES)
    rows = whole_ranges(cohort).dropna(subset="range_km")
    table = summaries(cohort, rows, "range_km", own=(), means=["positions", "days"])
    return Table(title, table, [_NOTE, QUARTILES, *measuring_notes(cohort)], _SUMMARY_STYLES)


def seasonal_home_ranges(cohort: Cohort) -> Table:
    """Each fish's linear home range in each season."""
    title = "Linear home range of each radio-tagged fish in each season"
    if missing := _why_no_seasons(cohort):
        return Table(title, missing=missing)
    rows = _named(cohort, _seasonal_ranges(cohort).astype({"season": "str"}))
    return Table(title, rows, [_NOTE, _SEASONAL, *measuring_notes(cohort)], _STYLES)


def home_range_by_season(cohort: Cohort) -> Table:
    """Linear home range by group and season: mean and SE, and minimum, quartiles and maximum."""
    title = "Linear home range (km) of radio-tagged fish in each season"
    if missing := _why_no_seasons(cohort):
        return Table(title, missing=missing)
    rows = _seasonal_ranges(cohort).dropna(subset="range_km")
    table = summaries(cohort, rows, "range_km", own=(), within=["season"], means=["positions", "days"])
    return Table(title, table, [_NOTE, _SEASONAL, QUARTILES, *measuring_notes(cohort)], _SUMMARY_STYLES)


@once
def whole_ranges(cohort: Cohort) -> pd.DataFrame:
    """Indexed by `who`."""
    return _ranges(measured_positions(cohort), ["who"], cohort.season.work.river)


@once
def _seasonal_ranges(cohort: Cohort) -> pd.DataFrame:
    """Indexed by `who`."""
    places = within_seasons(cohort, measured_positions(cohort)).sort_values(["who", "turn"], kind="stable")
    places = places.assign(season=pd.Categorical(places["occasion"], seasons(cohort).index, ordered=True))
    return _ranges(places, ["who", "season"], cohort.season.work.river).reset_index("season")


def _why_no_seasons(cohort: Cohort) -> str:
    if seasons(cohort).empty:
        return NO_SEASONS
    if not has_moves(cohort) or _seasonal_ranges(cohort)["range_km"].isna().all():
        return "No fish has two live positions within the dates of one season."
    return ""


def _named(cohort: Cohort, rows: pd.DataFrame) -> pd.DataFrame:
    return cohort.fish[["fish"]].join(rows, how="right").reset_index(drop=True)


def _ranges(places: pd.DataFrame, keys: list[str], river: River) -> pd.DataFrame:
    """A row for each value of the keys, whose places are together and in order of time."""
    places = places.reset_index(drop=True)
    each = places.groupby(keys, observed=True)
    series = each.ngroup()
    first = each[["channel", "rkm"]].transform("first")
    down, _ = river.rkm_route(first["channel"], first["rkm"], places["channel"], places["rkm"])
    lowest_rkm = (first["rkm"] - down).groupby(series).min()
    enough = each.size() > 1
    return pd.DataFrame(
        {
            "positions": each.size(),
            "days": (each["end"].max() - each["start"].min()) / DAY_S,
            "lowest_rkm": lowest_rkm.to_numpy(),
            "highest_rkm": each["rkm"].max(),
            "range_km": np.where(enough, covered_km(river, series, places["channel"], places["rkm"]), np.nan),
            "note": np.where(enough, "", "only one position while alive"),
        }
    )


TABLES = (home_range_by_group, home_ranges, home_range_by_season, seasonal_home_ranges)
