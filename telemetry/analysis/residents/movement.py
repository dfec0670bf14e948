"""How far live fish moved, how much river they used, and how near they came to their places of earlier years."""

import re
from itertools import combinations

import numpy as np
import pandas as pd

from telemetry.analysis.cohort import QUARTILES, Cohort, summaries
from telemetry.analysis.residents.positions import (
    IN_SEASON,
    NO_SEASONS,
    RELEASE,
    from_release_through_seasons,
    in_seasons,
    measured_positions,
    measuring_notes,
    on_surveys,
    seasons,
    within_seasons,
)
from telemetry.analysis.runs import DATE_ONLY, TOO_SHORT, too_short_for_a_rate
from telemetry.analysis.table import Table
from telemetry.estimators.estimate import proportion
from telemetry.once import once
from telemetry.parsing.names import key
from telemetry.parsing.times import DAY_S
from telemetry.river import River, covered_km

NO_MOVES = "No fish has been found alive on a survey after an earlier position. Add the files of more surveys."
_NO_SEASONAL_MOVES = "No fish has been found alive within the dates of a season, after an earlier position."
# A net change of under a metre is rounding, and has no direction.
_STILL_KM = 0.001
_MOVEMENT_NOTE = (
    "Distance is the shortest way by water, down one branch and up another if need be. Km upstream is the part of that "
    "which goes up, less the part which goes down. Signed distance is the whole distance, negative if more of it is "
    "down than up. The error of both positions counts as movement."
)
_MOVEMENT_STYLES = {
    "days": ("Days", "0.0"),
    "upstream_km": ("Km upstream", "0.0"),
    "upstream_km_day": ("Km/day upstream", "0.00"),
    "distance_km": ("Distance (km)", "0.0"),
    "distance_km_day": ("Distance (km/day)", "0.00"),
    "signed_km": ("Signed distance (km)", "0.0"),
    "n_up": ("Moved up", ""),
    "n_down": ("Moved down", ""),
    "cumulative_km": ("Cumulative distance (km)", "0.0"),
}
_CUMULATIVE = (
    "Cumulative distance adds up the shortest ways by water from a fish's release to each place where it was heard "
    "alive, in turn. It grows with the number of positions, since each adds its error and shows more of the swim."
)

_HOME_RANGE_NOTE = (
    "Linear home range is the length of river that connects a fish's release and every place where it was heard alive: "
    "the shortest ways by water from each to the next, with each stretch counted once. "
    "It grows with the number of positions and the days that they span, so compare fish that are alike in those. "
    "For a migrating fish it is only the length of its migration."
)
_SEASONAL = "A seasonal range rests on the positions within the season's dates, and needs two of them."
_HOME_RANGE_STYLES = {
    "days": ("Days", "0"),
    "range_km": ("Home range (km)", "0.0"),
    "lowest_rkm": ("Lowest rkm", "0.0"),
    "highest_rkm": ("Highest rkm", "0.0"),
}
_SUMMARY_STYLES = {"positions": ("Mean positions", "0.0"), "days": ("Mean days", "0")}

_YEAR_S = 365.25 * DAY_S
_YEAR = re.compile(r"(19|20)\d\d(\s*[-/\N{EN DASH}]\s*(\d{4}|\d\d))?")
_NO_PAIRS = "No two seasons are the same season of different years. Name them alike, as Winter 2022 and Winter 2023."
_NO_RETURNS = "No fish has been found alive in the same season of two years."
_FIDELITY_NOTE = (
    "Distance is the shortest way by water between a fish's places in the two seasons. A fish that never moves is "
    "faithful too, so the distance is also given as a share of the fish's home range over the whole study."
)


def movements(cohort: Cohort) -> Table:
    """Each live fish's movement from its release to its first fix, and from each fix to its next."""
    title, moves = "Movement of each radio-tagged fish between surveys", _survey_moves(cohort)
    if moves.empty:
        return Table(title, missing=NO_MOVES)
    return Table(
        title, _of_each_fish(cohort, moves, "survey"), [_MOVEMENT_NOTE, *measuring_notes(cohort)], _MOVEMENT_STYLES
    )


def movement_by_group(cohort: Cohort) -> Table:
    """Km moved upstream by survey interval and group, with the mean distance and the counts up and down."""
    title, moves = "Net movement upstream (km) of live radio-tagged fish between surveys", _survey_moves(cohort)
    if moves.empty:
        return Table(title, missing=NO_MOVES)
    # Where surveys take turns over parts of the river, a fish's usual move is not from the survey just before.
    usual = _commonest(moves) | _commonest(moves, among=moves["from"] != RELEASE)
    return _by_interval(title, cohort, moves, usual | _successive(moves), [])


def seasonal_movements(cohort: Cohort) -> Table:
    """Each live fish's movement from its release to its first season, and from each season to its next."""
    title = "Movement of each radio-tagged fish between seasons"
    if missing := _why_no_seasonal_moves(cohort):
        return Table(title, missing=missing)
    rows = _of_each_fish(cohort, _season_moves(cohort), "season")
    return Table(title, rows, [IN_SEASON, _MOVEMENT_NOTE, *measuring_notes(cohort)], _MOVEMENT_STYLES)


def movement_by_season(cohort: Cohort) -> Table:
    """Km moved upstream from each season to the next, with the mean distance and the counts up and down."""
    title = "Net movement upstream (km) of live radio-tagged fish between seasons"
    if missing := _why_no_seasonal_moves(cohort):
        return Table(title, missing=missing)
    moves = _season_moves(cohort)
    return _by_interval(title, cohort, moves, _commonest(moves) | _successive(moves), [IN_SEASON])


def cumulative_distances(cohort: Cohort) -> Table:
    """The km that each fish swam at the least, from its release through all its live positions."""
    title = "Cumulative distance moved by each radio-tagged fish"
    if not _has_moves(cohort):
        return Table(title, missing=NO_MOVES)
    rows = cohort.fish[["fish"]].join(_cumulative(cohort), how="right").reset_index(drop=True)
    return Table(title, rows, [_CUMULATIVE, *measuring_notes(cohort)], _MOVEMENT_STYLES)


def cumulative_distance_by_group(cohort: Cohort) -> Table:
    """Cumulative distance by group: mean and SE, and minimum, quartiles and maximum."""
    title = "Cumulative distance (km) moved by radio-tagged fish"
    if not _has_moves(cohort):
        return Table(title, missing=NO_MOVES)
    table = summaries(cohort, _cumulative(cohort), "cumulative_km", own=(), means=["positions", "days"])
    styles = {"positions": ("Mean positions", "0.0"), "days": ("Mean days", "0")}
    return Table(title, table, [_CUMULATIVE, QUARTILES, *measuring_notes(cohort)], styles)


def _has_moves(cohort: Cohort) -> bool:
    """Whether some fish has a fix and another position. Stations alone show too little of where a fish goes."""
    return not _survey_moves(cohort).empty


@once
def _survey_moves(cohort: Cohort) -> pd.DataFrame:
    return _moves(cohort, on_surveys(cohort, measured_positions(cohort)))


@once
def _season_moves(cohort: Cohort) -> pd.DataFrame:
    return _moves(cohort, from_release_through_seasons(cohort, measured_positions(cohort)))


def _why_no_seasonal_moves(cohort: Cohort) -> str:
    if seasons(cohort).empty:
        return NO_SEASONS
    return _NO_SEASONAL_MOVES if _season_moves(cohort).empty else ""


def _moves(cohort: Cohort, positions: pd.DataFrame) -> pd.DataFrame:
    """A row for the move from each of a fish's positions to its next. Indexed by `fish_row`."""
    start = positions[positions.duplicated("fish_row", keep="last")].reset_index(drop=True)
    end = positions[positions.duplicated("fish_row")].reset_index(drop=True)
    down, up = cohort.river.route(start["channel"], start["rkm"], end["channel"], end["rkm"])
    days, date_only = ((end["time"] - start["time"]) / DAY_S).clip(lower=0), start["date_only"] | end["date_only"]
    too_short = too_short_for_a_rate(days, start["date_only"], end["date_only"])
    untimed = (days == 0) | too_short
    note = np.select(
        [days == 0, too_short, date_only], ["no rate: no time is known to have passed", TOO_SHORT, DATE_ONLY], ""
    )
    moves = pd.DataFrame(
        {
            "from": start["occasion"],
            "to": end["occasion"],
            "from_turn": start["turn"],
            "to_turn": end["turn"],
            "start": cohort.season.times(start["time"]),
            "days": days,
            "upstream_km": up - down,
            "upstream_km_day": (up - down) / days.mask(untimed),
            "distance_km": up + down,
            "distance_km_day": (up + down) / days.mask(untimed),
            "note": note,
            "signed_km": np.where(down > up, -1, 1) * (up + down),
        }
    )
    return moves.set_axis(end["fish_row"])


def _of_each_fish(cohort: Cohort, moves: pd.DataFrame, unit: str) -> pd.DataFrame:
    rows = moves.drop(columns=["from_turn", "to_turn"]).rename(columns={"from": f"from_{unit}", "to": f"to_{unit}"})
    return cohort.fish[["fish"]].join(rows, how="right").reset_index(drop=True)


def _successive(moves: pd.DataFrame) -> pd.Series:
    """Which moves skip no survey or season. A fish may be released in the course of the one that finds it."""
    turns = moves["to_turn"] - moves["from_turn"]
    return (turns == 1) | ((moves["from"] == RELEASE) & (turns < 1))


def _commonest(moves: pd.DataFrame, among: pd.Series | None = None) -> pd.Series:
    """Which moves have the commonest start of all that end on the same survey or season.

    Only the moves `among` are counted in finding that start, if it is given.
    """
    keys = ["to", "from", "from_turn"]
    counts = (moves if among is None else moves[among]).groupby(keys).size().reset_index(name="n")
    commonest = counts.sort_values(["n", "from_turn"]).drop_duplicates("to", keep="last")
    return pd.Series(pd.MultiIndex.from_frame(moves[keys]).isin(pd.MultiIndex.from_frame(commonest[keys])), moves.index)


def _by_interval(title: str, cohort: Cohort, moves: pd.DataFrame, kept: pd.Series, notes: list[str]) -> Table:
    """The table that summarises the `kept` moves by group and interval."""
    rows = moves[kept]
    rows = rows.assign(
        interval=rows["from"] + " to " + rows["to"],
        n_up=rows["upstream_km"] > _STILL_KM,
        n_down=rows["upstream_km"] < -_STILL_KM,
    )
    order = rows.sort_values(["to_turn", "from_turn", "from"])["interval"].unique()
    rows = rows.astype({"interval": pd.CategoricalDtype(order, ordered=True)}).dropna(subset="upstream_km")
    means = ["days", "distance_km", "distance_km_day", "upstream_km_day", "signed_km", "n_up", "n_down"]
    table = summaries(cohort, rows, "upstream_km", own=(), within=["interval"], means=means)
    counts = {name: (table.pop(name) * table["n"]).round().astype(int) for name in ("n_up", "n_down")}
    signed_km = table.pop("signed_km")
    table = table.drop(columns=["q1", "q3"]).assign(signed_km=signed_km, **counts)
    notes = [
        *notes,
        _MOVEMENT_NOTE,
        "Days, distances and rates are means. The columns from n to max describe km upstream.",
    ]
    if skipping := len(moves) - len(rows):
        notes.append(f"Movements over other intervals ({skipping} of {len(moves)}) are only in the table of each fish.")
    return Table(title, table, [*notes, *measuring_notes(cohort)], _MOVEMENT_STYLES)


@once
def _cumulative(cohort: Cohort) -> pd.DataFrame:
    """The `positions`, `days` and `cumulative_km` of each fish with two positions or more. Indexed by `fish_row`."""
    places = measured_positions(cohort)
    places = places[places.duplicated("fish_row", keep=False)]
    start, end = places[places.duplicated("fish_row", keep="last")], places[places.duplicated("fish_row")]
    km = cohort.river.distance(start["channel"], start["rkm"], end["channel"], end["rkm"])
    each = places.groupby("fish_row")
    return pd.DataFrame(
        {
            "positions": each.size(),
            "days": (each["end"].max() - each["start"].min()) / DAY_S,
            "cumulative_km": pd.Series(km, end["fish_row"]).groupby("fish_row").sum(),
        }
    )


def home_ranges(cohort: Cohort) -> Table:
    """Each fish's linear home range: the km of river that connect its live positions."""
    title = "Linear home range of each radio-tagged fish"
    if not _has_moves(cohort):
        return Table(title, missing=NO_MOVES)
    return Table(
        title, _named(cohort, _whole_ranges(cohort)), [_HOME_RANGE_NOTE, *measuring_notes(cohort)], _HOME_RANGE_STYLES
    )


def home_range_by_group(cohort: Cohort) -> Table:
    """Linear home range by group: mean and SE, and minimum, quartiles and maximum."""
    title = "Linear home range (km) of radio-tagged fish"
    if not _has_moves(cohort):
        return Table(title, missing=NO_MOVES)
    rows = _whole_ranges(cohort).dropna(subset="range_km")
    table = summaries(cohort, rows, "range_km", own=(), means=["positions", "days"])
    return Table(title, table, [_HOME_RANGE_NOTE, QUARTILES, *measuring_notes(cohort)], _SUMMARY_STYLES)


def seasonal_home_ranges(cohort: Cohort) -> Table:
    """Each fish's linear home range in each season."""
    title = "Linear home range of each radio-tagged fish in each season"
    if missing := _why_no_seasons(cohort):
        return Table(title, missing=missing)
    rows = _named(cohort, _seasonal_ranges(cohort).astype({"season": "str"}))
    return Table(title, rows, [_HOME_RANGE_NOTE, _SEASONAL, *measuring_notes(cohort)], _HOME_RANGE_STYLES)


def home_range_by_season(cohort: Cohort) -> Table:
    """Linear home range by group and season: mean and SE, and minimum, quartiles and maximum."""
    title = "Linear home range (km) of radio-tagged fish in each season"
    if missing := _why_no_seasons(cohort):
        return Table(title, missing=missing)
    rows = _seasonal_ranges(cohort).dropna(subset="range_km")
    table = summaries(cohort, rows, "range_km", own=(), within=["season"], means=["positions", "days"])
    return Table(title, table, [_HOME_RANGE_NOTE, _SEASONAL, QUARTILES, *measuring_notes(cohort)], _SUMMARY_STYLES)


@once
def _whole_ranges(cohort: Cohort) -> pd.DataFrame:
    """Each fish's linear home range over the whole study, indexed by `fish_row`."""
    return _ranges(measured_positions(cohort), ["fish_row"], cohort.river)


@once
def _seasonal_ranges(cohort: Cohort) -> pd.DataFrame:
    """Each fish's linear home range in each `season`, indexed by `fish_row`."""
    places = within_seasons(cohort, measured_positions(cohort)).sort_values(["fish_row", "turn"], kind="stable")
    places = places.assign(season=pd.Categorical(places["occasion"], seasons(cohort).index, ordered=True))
    return _ranges(places, ["fish_row", "season"], cohort.river).reset_index("season")


def _why_no_seasons(cohort: Cohort) -> str:
    if seasons(cohort).empty:
        return NO_SEASONS
    if not _has_moves(cohort) or _seasonal_ranges(cohort)["range_km"].isna().all():
        return "No fish has two live positions within the dates of one season."
    return ""


def _named(cohort: Cohort, rows: pd.DataFrame) -> pd.DataFrame:
    return cohort.fish[["fish"]].join(rows, how="right").reset_index(drop=True)


def _ranges(places: pd.DataFrame, keys: list[str], river: River) -> pd.DataFrame:
    """The linear home range for each value of the keys, whose places must be together and in order of time."""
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


def site_fidelity(cohort: Cohort) -> Table:
    """For each season of two years: the median distance between a fish's places, and the share within each limit."""
    title = "Fidelity of radio-tagged fish to their places in the same season of an earlier year"
    if missing := _why_missing(cohort):
        return Table(title, missing=missing)
    limits = sorted(set(cohort.settings.fidelity_km))
    rows = [
        group | {"seasons": pair} | _summary(fish, limits)
        for group, part in cohort.groups(_returns(cohort))
        for pair, fish in part.groupby("seasons", observed=True)
    ]
    styles = {"median_km": ("Median distance (km)", "0.0"), "median_of_range": ("Median share of home range", "0.0%")}
    for km in limits:
        styles |= {f"within_{km:g}_km": (f"Within {km:g} km", "0.0%"), f"within_{km:g}_km_se": ("SE", "0.0%")}
    return Table(title, pd.DataFrame(rows), [IN_SEASON, _FIDELITY_NOTE, *measuring_notes(cohort)], styles)


def site_fidelity_by_fish(cohort: Cohort) -> Table:
    """The distance between each fish's places in the same season of two years."""
    title = "Distance between each radio-tagged fish's places in the same season of two years"
    if missing := _why_missing(cohort):
        return Table(title, missing=missing)
    rows = cohort.fish[["fish"]].join(_returns(cohort).drop(columns="seasons"), how="right").reset_index(drop=True)
    styles = {"distance_km": ("Distance (km)", "0.0"), "share_of_range": ("Share of home range", "0.0%")}
    return Table(title, rows, [IN_SEASON, _FIDELITY_NOTE, *measuring_notes(cohort)], styles)


def _why_missing(cohort: Cohort) -> str:
    if seasons(cohort).empty:
        return NO_SEASONS
    if _pairs(seasons(cohort)).empty:
        return _NO_PAIRS
    return _NO_RETURNS if _returns(cohort).empty else ""


def _summary(fish: pd.DataFrame, limits: list[float]) -> dict[str, float]:
    """One row of the table of fidelity: the median distance, and the share of fish within each limit in km."""
    row = {"n": len(fish), "median_km": fish["distance_km"].median()}
    for km in limits:
        share = proportion(int((fish["distance_km"] <= km + 1e-9).sum()), len(fish))
        row |= {f"within_{km:g}_km": share.value, f"within_{km:g}_km_se": share.se}
    return row | {"median_of_range": fish["share_of_range"].dropna().median()}


@once
def _returns(cohort: Cohort) -> pd.DataFrame:
    """The distance between a fish's places in each pair of seasons in which it has both. Indexed by `fish_row`."""
    places = in_seasons(cohort, measured_positions(cohort))[["fish_row", "occasion", "channel", "rkm", "reach"]]
    pairs = _pairs(seasons(cohort))
    before, after = (
        places.set_index("fish_row").rename(columns={"occasion": "season"}).add_prefix(p) for p in ("from_", "to_")
    )
    rows = pairs.merge(before.reset_index()).merge(after.reset_index()).set_index("fish_row").sort_index(kind="stable")
    km = cohort.river.distance(rows["from_channel"], rows["from_rkm"], rows["to_channel"], rows["to_rkm"])
    range_km = _whole_ranges(cohort)["range_km"].reindex(rows.index).to_numpy()
    return rows[["seasons", "from_season", "to_season", "from_reach", "to_reach"]].assign(
        distance_km=km, share_of_range=km / np.where(range_km > 0, range_km, np.nan)
    )


def _pairs(named: pd.DataFrame) -> pd.DataFrame:
    """The pairs of seasons in different years whose names are the same but for the year.

    A season with no namesake, such as the summer of tagging, pairs with those at its time of year.
    """
    named = named.assign(kind=[key(_YEAR.sub("", name)) for name in named.index])
    named = named.assign(alone=~named["kind"].duplicated(keep=False))
    rows = []
    for early, late in combinations(named.itertuples(), 2):
        shift_s = round((late.time - early.time) / _YEAR_S) * _YEAR_S
        overlap_s = min(early.end + shift_s, late.end) - max(early.start + shift_s, late.start)
        coincide = 2 * overlap_s > min(early.end - early.start, late.end - late.start)
        if shift_s and (early.kind == late.kind or ((early.alone or late.alone) and coincide)):
            rows.append((f"{early.Index} to {late.Index}", early.Index, late.Index))
    pairs = pd.DataFrame(rows, columns=["seasons", "from_season", "to_season"], dtype="str")
    return pairs.astype({"seasons": pd.CategoricalDtype(pairs["seasons"].unique(), ordered=True)})
