"""How far live fish moved: from their release on, between surveys and between seasons."""

import numpy as np
import pandas as pd

from telemetry.analysis.alive import DATE_ONLY, TOO_SHORT, too_short_for_a_rate
from telemetry.analysis.cohort import Cohort
from telemetry.analysis.residents.occasions import NO_SEASONS, RELEASE, seasons
from telemetry.analysis.residents.positions import (
    IN_SEASON,
    from_release_through_seasons,
    measured_positions,
    measuring_notes,
    on_surveys,
)
from telemetry.analysis.summaries import QUARTILES, summaries
from telemetry.analysis.table import Table
from telemetry.once import once
from telemetry.parsing.times import DAY_S

NO_MOVES = "No fish has been found alive on a survey after an earlier position. Add the files of more surveys."
_NO_SEASONAL_MOVES = "No fish has been found alive within the dates of a season, after an earlier position."
# A net change of under a metre is rounding, and has no direction.
_STILL_KM = 0.001
_NOTE = (
    "Distance is the shortest way by water, down one branch and up another if need be. Km upstream is the part of that "
    "which goes up, less the part which goes down. Signed distance is the whole distance, negative if more of it is "
    "down than up. The error of both positions counts as movement."
)
_STYLES = {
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


def movements(cohort: Cohort) -> Table:
    """Each live fish's movement from its release to its first fix, and from each fix to its next."""
    title, moves = "Movement of each radio-tagged fish between surveys", _survey_moves(cohort)
    if moves.empty:
        return Table(title, missing=NO_MOVES)
    return Table(title, _of_each_fish(cohort, moves, "survey"), [_NOTE, *measuring_notes(cohort)], _STYLES)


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
    return Table(title, rows, [IN_SEASON, _NOTE, *measuring_notes(cohort)], _STYLES)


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
    if not has_moves(cohort):
        return Table(title, missing=NO_MOVES)
    rows = cohort.fish[["fish"]].join(_cumulative(cohort), how="right").reset_index(drop=True)
    return Table(title, rows, [_CUMULATIVE, *measuring_notes(cohort)], _STYLES)


def cumulative_distance_by_group(cohort: Cohort) -> Table:
    """Cumulative distance by group: mean and SE, and minimum, quartiles and maximum."""
    title = "Cumulative distance (km) moved by radio-tagged fish"
    if not has_moves(cohort):
        return Table(title, missing=NO_MOVES)
    table = summaries(cohort, _cumulative(cohort), "cumulative_km", own=(), means=["positions", "days"])
    styles = {"positions": ("Mean positions", "0.0"), "days": ("Mean days", "0")}
    return Table(title, table, [_CUMULATIVE, QUARTILES, *measuring_notes(cohort)], styles)


def has_moves(cohort: Cohort) -> bool:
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
    """From each of a fish's positions to its next. Indexed by `who`."""
    start = positions[positions.duplicated("who", keep="last")].reset_index(drop=True)
    end = positions[positions.duplicated("who")].reset_index(drop=True)
    down, up = cohort.season.work.river.route(start["channel"], start["rkm"], end["channel"], end["rkm"])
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
    return moves.set_axis(end["who"])


def _of_each_fish(cohort: Cohort, moves: pd.DataFrame, unit: str) -> pd.DataFrame:
    rows = moves.drop(columns=["from_turn", "to_turn"]).rename(columns={"from": f"from_{unit}", "to": f"to_{unit}"})
    return cohort.fish[["fish"]].join(rows, how="right").reset_index(drop=True)


def _successive(moves: pd.DataFrame) -> pd.Series:
    """The moves over which no occasion was missed. A fish may be released in the course of the one that finds it."""
    turns = moves["to_turn"] - moves["from_turn"]
    return (turns == 1) | ((moves["from"] == RELEASE) & (turns < 1))


def _commonest(moves: pd.DataFrame, among: pd.Series | None = None) -> pd.Series:
    """The moves to each occasion from the one on which most of its fish were last found."""
    keys = ["to", "from", "from_turn"]
    counts = (moves if among is None else moves[among]).groupby(keys).size().reset_index(name="n")
    commonest = counts.sort_values(["n", "from_turn"]).drop_duplicates("to", keep="last")
    return pd.Series(pd.MultiIndex.from_frame(moves[keys]).isin(pd.MultiIndex.from_frame(commonest[keys])), moves.index)


def _by_interval(title: str, cohort: Cohort, moves: pd.DataFrame, kept: pd.Series, notes: list[str]) -> Table:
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
    notes = [*notes, _NOTE, "Days, distances and rates are means. The columns from n to max describe km upstream."]
    if skipping := len(moves) - len(rows):
        notes.append(f"Movements over other intervals ({skipping} of {len(moves)}) are only in the table of each fish.")
    return Table(title, table, [*notes, *measuring_notes(cohort)], _STYLES)


@once
def _cumulative(cohort: Cohort) -> pd.DataFrame:
    """Indexed by `who`, for each fish with two positions or more."""
    places = measured_positions(cohort)
    places = places[places.duplicated("who", keep=False)]
    start, end = places[places.duplicated("who", keep="last")], places[places.duplicated("who")]
    km = cohort.season.work.river.distance(start["channel"], start["rkm"], end["channel"], end["rkm"])
    each = places.groupby("who")
    return pd.DataFrame(
        {
            "positions": each.size(),
            "days": (each["end"].max() - each["start"].min()) / DAY_S,
            "cumulative_km": pd.Series(km, end["who"]).groupby("who").sum(),
        }
    )


TABLES = (
    movement_by_group,
    movements,
    movement_by_season,
    seasonal_movements,
    cumulative_distance_by_group,
    cumulative_distances,
)
