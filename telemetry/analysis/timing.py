"""When each stock passed."""

from dataclasses import replace

import pandas as pd

from telemetry.analysis.arrivals import Arrivals, at_stations, at_tag_site, in_groups, known_spawners
from telemetry.analysis.cohort import Cohort
from telemetry.analysis.stocks import spawners
from telemetry.analysis.table import Table
from telemetry.analysis.timing_tests import run_timing_tests, station_timing_tests
from telemetry.estimators.timing import cumulative, passage_days, period_shares

_GROUP = ["by", "place", "group"]
_MOST_UNHEARD = 0.1
_DAY_STYLES = {name: (heading, "") for name, heading in {"p10": "10%", "q1": "25%", "q3": "75%", "p90": "90%"}.items()}
_SHARE_STYLES = {
    name: (name.replace("_", " ").capitalize(), "0.0%")
    for plain in ("cumulative", "share_of_period", "share_of_group")
    for name in (plain, f"weighted_{plain}")
}
_DAYS_NOTE = (
    "Each date is the first by whose end that share had passed. "
    "The central 50% runs from 25% to 75%, and the central 80% from 10% to 90%."
)
_SHARES_NOTE = (
    "Share of period is the group's part of that period's spawners. "
    "Share of group is the period's part of that group's spawners."
)


def run_timing(cohort: Cohort) -> Table:
    """The days on which each stock's spawners were tagged: first, median, last, and the central 50% and 80%."""
    return _days("Run timing of spawners at the tag site", cohort, at_tag_site(cohort, weighted=False))


def run_timing_weighted(cohort: Cohort) -> Table:
    """Run timing at the tag site, with spawners weighted by the passage in their tagging stratum."""
    title = "Run timing of spawners at the tag site, weighted by passage"
    return _days(title, cohort, at_tag_site(cohort, weighted=True), weighted=True)


def station_timing(cohort: Cohort) -> Table:
    """The days on which each stock passed each station: first, median, last, and the central 50% and 80%."""
    return _days("Run timing of tagged fish at each station", cohort, at_stations(cohort, weighted=False))


def station_timing_weighted(cohort: Cohort) -> Table:
    """Run timing at each station, with spawners weighted by the passage in their tagging stratum."""
    title = "Run timing of spawners at each station, weighted by passage at the tag site"
    return _days(title, cohort, at_stations(cohort, weighted=True), weighted=True)


def run_timing_daily(cohort: Cohort) -> Table:
    """The cumulative share of each stock's spawners by day of tagging."""
    title = "Cumulative daily run timing of spawners at the tag site"
    return _curves(title, cohort, at_tag_site(cohort, weighted=_has_weights(cohort)))


def station_timing_daily(cohort: Cohort) -> Table:
    """The cumulative share of each stock by day of passing each station."""
    title = "Cumulative daily run timing at each station"
    return _curves(title, cohort, at_stations(cohort, weighted=_has_weights(cohort)))


def weekly_composition(cohort: Cohort) -> Table:
    """Each stock's share of the spawners tagged in each week, and each week's share of the stock."""
    title = "Stock composition of spawners by week of tagging"
    return _composition(title, cohort, at_tag_site(cohort, weighted=_has_weights(cohort)), "week")


def stratum_composition(cohort: Cohort) -> Table:
    """Each stock's share of the spawners tagged in each stratum, and each stratum's share of the stock."""
    title = "Stock composition of spawners by tagging stratum"
    return _composition(title, cohort, at_tag_site(cohort, weighted=_has_weights(cohort)), "stratum")


def station_weekly_composition(cohort: Cohort) -> Table:
    """Each stock's share of the spawners that passed each station in each week, and each week's share of the stock."""
    title = "Stock composition of spawners by week of passing each station"
    table = _composition(title, cohort, at_stations(cohort, weighted=_has_weights(cohort)), "week")
    return replace(table, appendix=True)


def _has_weights(cohort: Cohort) -> bool:
    return bool(spawners(cohort)["weight"].any())


def _days(title: str, cohort: Cohort, arrivals: Arrivals, *, weighted: bool = False) -> Table:
    if arrivals.missing:
        return Table(title, missing=arrivals.missing)
    rows = arrivals.rows[arrivals.rows["weight"] > 0] if weighted else arrivals.rows.assign(weight=1.0)
    if rows["day"].isna().all():
        return Table(title, missing="No spawner that has a weight has been heard passing a station.")
    rows, run = in_groups(cohort, rows), [*arrivals.site, *_GROUP]
    days = rows.groupby(run, observed=True)["day"]
    counts = pd.DataFrame({"n": days.count()} | ({"unheard": days.size() - days.count()} if arrivals.site else {}))
    timing = passage_days(rows.groupby([*run, "day"], observed=True)["weight"].sum(), counts["n"])
    patchy = (days.count() < (1 - _MOST_UNHEARD) * days.size()) & (timing["note"] == "")
    timing.loc[patchy, "note"] = f"over {_MOST_UNHEARD:.0%} passed unheard, so the dates may be biased"
    return Table(title, _tidy(counts.join(timing)), [_DAYS_NOTE, *arrivals.notes], _DAY_STYLES)


def _curves(title: str, cohort: Cohort, arrivals: Arrivals) -> Table:
    if arrivals.missing:
        return Table(title, missing=arrivals.missing)
    daily = in_groups(cohort, arrivals.rows).groupby([*arrivals.site, *_GROUP, "day"], observed=True)["weight"]
    curves = pd.DataFrame({"n": daily.size(), "cumulative": cumulative(daily.size())})
    notes = ["A day on which no fish of a group passed has no row.", *arrivals.notes]
    if arrivals.rows["weight"].any():
        curves["weighted_cumulative"] = cumulative(daily.sum())
        curves["note"] = curves["weighted_cumulative"].isna().map({True: "only spawners have a weight", False: ""})
    rows = _tidy(curves)
    return Table(title, rows.assign(day=rows["day"].dt.date), notes, _SHARE_STYLES, appendix=True)


def _composition(title: str, cohort: Cohort, arrivals: Arrivals, period: str) -> Table:
    if arrivals.missing:
        return Table(title, missing=arrivals.missing)
    rows = known_spawners(cohort, arrivals.rows)
    if rows.empty:
        return Table(title, missing="No spawner has been heard passing a station.")
    cells = rows.groupby([*arrivals.site, *_GROUP, period], observed=True)["weight"].agg(["size", "sum"])
    counts, weights = (cells[name].unstack(fill_value=0).sort_index(axis=1) for name in cells)
    shares = period_shares(counts, weights if rows["weight"].any() else None, within=[*arrivals.site, "by"])
    return Table(title, _tidy(shares), [_SHARES_NOTE, *arrivals.notes], _SHARE_STYLES)


def _tidy(table: pd.DataFrame) -> pd.DataFrame:
    rows = table.reset_index().drop(columns="place")
    labels = dict.fromkeys(rows.select_dtypes("category"), "str")
    return rows.astype(labels)[["by", "group", *rows.columns.drop(["by", "group"])]]


TABLES = (
    run_timing,
    run_timing_weighted,
    weekly_composition,
    stratum_composition,
    run_timing_tests,
    run_timing_daily,
    station_timing,
    station_timing_weighted,
    station_weekly_composition,
    station_timing_tests,
    station_timing_daily,
)
