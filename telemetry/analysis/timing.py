"""Run timing: when each stock passed the tag site and each station, and whether stocks differ."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import pandas as pd

from telemetry.analysis.cohort import ALL, UNKNOWN, Cohort
from telemetry.analysis.distribution import spawner_notes, spawners, stock_groupings, why_no_spawners
from telemetry.analysis.runs import live_passages
from telemetry.analysis.strata import weeks
from telemetry.analysis.table import Table
from telemetry.errors import choices
from telemetry.estimators.comparisons import both_tests
from telemetry.estimators.days import local_days
from telemetry.estimators.shares import cumulative, passage_days, period_shares
from telemetry.history.passages import DOWNSTREAM
from telemetry.parsing.names import key
from telemetry.problems import Problem
from telemetry.study.settings import SETTINGS_FILE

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
    "Share of period is the group's part of that period's [spawners|fish]. "
    "Share of group is the period's part of that group's [spawners|fish]."
)
# These groupings are not tested: ALL is one group, and the others divide the fish by their timing.
_NOT_TESTED = (ALL, "stratum", "tagging_week", "tagging_year")
_TEST_STYLES = {"groups": ("Number of groups", ""), "statistic": ("Chi-square", "0.000")}
_TESTS_NOTE = "The tests are of unweighted counts. A small p means that the groups differ in their timing."


@dataclass(frozen=True)
class Arrivals:
    """The day on which each fish passed the tag site, or each station.

    `rows` is indexed by `fish_row`: the `day` (blank if it passed unheard), its `week`, `weight` and `spawner`.

    `site` is ["station"] if the rows have that column, and empty at the tag site, where they have `stratum`.
    On a run to the sea every fish's stock is known from its release, so each counts as a `spawner` does.
    """

    rows: pd.DataFrame = field(default_factory=pd.DataFrame)
    site: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    missing: str = ""


def run_timing(cohort: Cohort) -> Table:
    """The days on which each stock's spawners were tagged: first, median, last, and the central 50% and 80%."""
    return _days("Run timing of spawners at the tag site", cohort, _at_tag_site(cohort, weighted=False))


def run_timing_weighted(cohort: Cohort) -> Table:
    """Run timing at the tag site, with spawners weighted by the passage in their tagging stratum."""
    title = "Run timing of spawners at the tag site, weighted by passage"
    return _days(title, cohort, _at_tag_site(cohort, weighted=True), weighted=True)


def station_timing(cohort: Cohort) -> Table:
    """The days on which each stock passed each station: first, median, last, and the central 50% and 80%."""
    return _days("Run timing of tagged fish at each station", cohort, _at_stations(cohort, weighted=False))


def station_timing_weighted(cohort: Cohort) -> Table:
    """Run timing at each station, with spawners weighted by the passage in their tagging stratum."""
    title = "Run timing of spawners at each station, weighted by passage at the tag site"
    return _days(title, cohort, _at_stations(cohort, weighted=True), weighted=True)


def run_timing_daily(cohort: Cohort) -> Table:
    """The cumulative share of each stock's spawners by day of tagging."""
    title = "Cumulative daily run timing of spawners at the tag site"
    return _curves(title, cohort, _at_tag_site(cohort, weighted=_has_weights(cohort)))


def station_timing_daily(cohort: Cohort) -> Table:
    """The cumulative share of each stock by day of passing each station."""
    title = "Cumulative daily run timing at each station"
    return _curves(title, cohort, _at_stations(cohort, weighted=_has_weights(cohort)))


def weekly_composition(cohort: Cohort) -> Table:
    """Each stock's share of the spawners tagged in each week, and each week's share of the stock."""
    title = "Stock composition of spawners by week of tagging"
    return _composition(title, cohort, _at_tag_site(cohort, weighted=_has_weights(cohort)), "week")


def stratum_composition(cohort: Cohort) -> Table:
    """Each stock's share of the spawners tagged in each stratum, and each stratum's share of the stock."""
    title = "Stock composition of spawners by tagging stratum"
    return _composition(title, cohort, _at_tag_site(cohort, weighted=_has_weights(cohort)), "stratum")


def station_weekly_composition(cohort: Cohort) -> Table:
    """Each stock's share of the spawners that passed each station in each week, and each week's share of the stock."""
    title = cohort.course.say("Stock composition of [spawners|tagged fish] by week of passing each station")
    table = _composition(title, cohort, _at_stations(cohort, weighted=_has_weights(cohort)), "week")
    return replace(table, appendix=True)


def _has_weights(cohort: Cohort) -> bool:
    return bool(spawners(cohort)["weight"].any())


def _days(title: str, cohort: Cohort, arrivals: Arrivals, *, weighted: bool = False) -> Table:
    """The table of each group's first, median and last days, and its central ranges."""
    if arrivals.missing:
        return Table(title, missing=arrivals.missing)
    rows = arrivals.rows[arrivals.rows["weight"] > 0] if weighted else arrivals.rows.assign(weight=1.0)
    if rows["day"].isna().all():
        return Table(title, missing="No spawner that has a weight has been heard passing a station.")
    rows, run = _in_groups(cohort, rows), [*arrivals.site, *_GROUP]
    days = rows.groupby(run, observed=True)["day"]
    counts = pd.DataFrame({"n": days.count()} | ({"unheard": days.size() - days.count()} if arrivals.site else {}))
    timing = passage_days(rows.groupby([*run, "day"], observed=True)["weight"].sum(), counts["n"])
    patchy = (days.count() < (1 - _MOST_UNHEARD) * days.size()) & (timing["note"] == "")
    timing.loc[patchy, "note"] = f"over {_MOST_UNHEARD:.0%} passed unheard, so the dates may be biased"
    return Table(title, _tidy(counts.join(timing)), [_DAYS_NOTE, *arrivals.notes], _DAY_STYLES)


def _curves(title: str, cohort: Cohort, arrivals: Arrivals) -> Table:
    """The table of each group's cumulative share by day."""
    if arrivals.missing:
        return Table(title, missing=arrivals.missing)
    daily = _in_groups(cohort, arrivals.rows).groupby([*arrivals.site, *_GROUP, "day"], observed=True)["weight"]
    curves = pd.DataFrame({"n": daily.size(), "cumulative": cumulative(daily.size())})
    notes = ["A day on which no fish of a group passed has no row.", *arrivals.notes]
    if arrivals.rows["weight"].any():
        curves["weighted_cumulative"] = cumulative(daily.sum())
        curves["note"] = curves["weighted_cumulative"].isna().map({True: "only spawners have a weight", False: ""})
    rows = _tidy(curves)
    return Table(title, rows.assign(day=rows["day"].dt.date), notes, _SHARE_STYLES, appendix=True)


def _composition(title: str, cohort: Cohort, arrivals: Arrivals, period: str) -> Table:
    """The table of shares by group and `period`, which is "week" or "stratum"."""
    if arrivals.missing:
        return Table(title, missing=arrivals.missing)
    rows = _known_spawners(cohort, arrivals.rows)
    if rows.empty:
        return Table(title, missing="No spawner has been heard passing a station.")
    cells = rows.groupby([*arrivals.site, *_GROUP, period], observed=True)["weight"].agg(["size", "sum"])
    counts, weights = (cells[name].unstack(fill_value=0).sort_index(axis=1) for name in cells)
    shares = period_shares(counts, weights if rows["weight"].any() else None, within=[*arrivals.site, "by"])
    return Table(title, _tidy(shares), [cohort.course.say(_SHARES_NOTE), *arrivals.notes], _SHARE_STYLES)


def _tidy(table: pd.DataFrame) -> pd.DataFrame:
    """The table with its index as columns of text, `by` and `group` first."""
    rows = table.reset_index().drop(columns="place")
    labels = dict.fromkeys(rows.select_dtypes("category"), "str")
    return rows.astype(labels)[["by", "group", *rows.columns.drop(["by", "group"])]]


def run_timing_tests(cohort: Cohort) -> Table:
    """Chi-square and Fisher's tests of whether stocks were tagged in the same strata."""
    title = "Tests for differences in run timing at the tag site, by tagging stratum"
    return _tests(title, cohort, _at_tag_site(cohort, weighted=False), "stratum")


def station_timing_tests(cohort: Cohort) -> Table:
    """Chi-square and Fisher's tests of whether stocks passed each station in the same weeks."""
    title = "Tests for differences in run timing at each station, by week"
    return _tests(title, cohort, _at_stations(cohort, weighted=False), "week")


def _tests(title: str, cohort: Cohort, arrivals: Arrivals, period: str) -> Table:
    """The table of tests of whether groups passed in the same `period`, which is "week" or "stratum"."""
    if arrivals.missing:
        return Table(title, missing=arrivals.missing)
    rows = _known_spawners(cohort, arrivals.rows.join(cohort.fish["area"]))
    tests, say = [], cohort.course.say
    for labels, fish in _comparisons(rows[~rows["by"].isin(_NOT_TESTED)], arrivals.site):
        counts = fish.groupby(["place", period], observed=True).size().unstack(fill_value=0)
        sizes = {"groups": counts.shape[0], "periods": counts.shape[1], "n": len(fish)}
        results = both_tests(counts, cohort.settings.replicates, cohort.settings.seed)
        tests += [labels | sizes | result for result in results.to_dict("records")]
    if not tests:
        return Table(
            title, missing=say("There is nothing to compare: that needs [spawners|fish] of at least two groups.")
        )
    styles = _TEST_STYLES | {"n": (say("[Spawners|Fish]"), "#,##0")}
    return Table(title, pd.DataFrame(tests).astype({"df": "Int64"}), [_TESTS_NOTE, *arrivals.notes], styles)


def _comparisons(rows: pd.DataFrame, site: list[str]) -> Iterator[tuple[dict[str, str], pd.DataFrame]]:
    """Yield the labels and fish of each set of groups to compare.

    The sets are each grouping at each site and, as in the Togiak report, the destinations within each area.
    """
    for (*station, by), fish in rows.groupby([*site, "by"], observed=True):
        parts = {"all spawners": fish}
        if by == "destination" and not site and fish["area"].nunique() > 1:
            parts |= {f"area {area}": part for area, part in fish.groupby("area") if area}
        for among, part in parts.items():
            if part["place"].nunique() > 1:
                yield {"by": by, **(dict(zip(site, station, strict=True)) or {"among": among})}, part


def _at_tag_site(cohort: Cohort, *, weighted: bool) -> Arrivals:
    """The spawners' arrivals at the tag site. The timing of all tagged fish would only be the crew's schedule."""
    fish = spawners(cohort)
    if missing := why_no_spawners(cohort, fish, weighted=weighted):
        return Arrivals(missing=missing)
    day = fish["tagging_day"]
    rows = fish[["stratum", "weight"]].assign(day=day, week=weeks(day, cohort.settings), spawner=True)
    return Arrivals(rows, [], spawner_notes(cohort, fish, weighted=weighted))


def _at_stations(cohort: Cohort, *, weighted: bool) -> Arrivals:
    """The arrivals at each station of every fish that passed alive, in the direction of the run."""
    stations, unknown = _stations(cohort)
    if unknown or not stations:
        return Arrivals(missing=" ".join(unknown) or "The study has no stations.")
    fish = spawners(cohort)
    if weighted and (missing := why_no_spawners(cohort, fish, weighted=True)):
        return Arrivals(missing=missing)
    passed, notes = _with_the_run(cohort)
    passed = passed[passed["gate"].isin(stations)]
    if passed["day"].isna().all():
        return Arrivals(missing=" ".join(["No fish of the run has been heard passing a station.", *notes]))
    rows = passed[["day"]].assign(
        station=pd.Categorical(passed["gate"], stations, ordered=True),
        week=weeks(passed["day"], cohort.settings).array,
        weight=fish["weight"].reindex(passed.index, fill_value=0.0).array,
        spawner=passed.index.isin(fish.index) | cohort.course.to_sea,
    )
    notes.append("Fish that got past alive count, as passages.csv gives them, even if they later came back.")
    if unheard := int(rows["day"].isna().sum()):
        notes.append(f"Unheard passages ({unheard}) have no date. An outage can shift a station's timing.")
    if not cohort.course.to_sea:
        notes += spawner_notes(cohort, fish, weighted=weighted)
    elif cohort.as_of.season_open:
        notes.append("The season is open, so late fish are missed.")
    return Arrivals(rows, ["station"], notes)


def _in_groups(cohort: Cohort, rows: pd.DataFrame) -> pd.DataFrame:
    """The rows once for each grouping, with `by` and `group`. Sorting by `by` and `place` puts them in order."""
    groupings = cohort.groupings(*stock_groupings(cohort))
    parts = []
    for by, groups in groupings.items():
        of_rows = groups.array[rows.index.to_numpy()]
        parts.append(rows.assign(by=by, place=of_rows.codes, group=of_rows.astype("str")))
    stacked = pd.concat(parts, ignore_index=True)
    return stacked.astype({"by": pd.CategoricalDtype(list(groupings), ordered=True)})


def _known_spawners(cohort: Cohort, rows: pd.DataFrame) -> pd.DataFrame:
    """The rows for comparing groups: as `_in_groups` gives them, but only spawners with a date and a known group."""
    stacked = _in_groups(cohort, rows[rows["spawner"] & rows["day"].notna()])
    return stacked[stacked["group"] != UNKNOWN]


def problems(cohort: Cohort) -> list[Problem]:
    return [Problem("error", "unknown_station", message, SETTINGS_FILE) for message in _stations(cohort)[1]]


def _stations(cohort: Cohort) -> tuple[list[str], list[str]]:
    """The gates of the stations to report, and a message for each name in the settings that is not one."""
    sites = cohort.fieldwork.gates
    names = list(dict.fromkeys(sites["station"]))
    known = {key(name): name for name in names}
    chosen = {given: given if given in names else known.get(key(given)) for given in cohort.settings.stations or names}
    unknown = [
        f'[tables] stations: "{given}" is not a station.{choices(given, names)}'
        for given, name in chosen.items()
        if name is None
    ]
    return list(
        dict.fromkeys(gate for name in chosen.values() for gate in sites["gate"][sites["station"] == name])
    ), unknown


def _with_the_run(cohort: Cohort) -> tuple[pd.DataFrame, list[str]]:
    """The live passages in the direction of the run, indexed by `fish_row` and with their `day`, and a footnote.

    A run goes in its rulebook's direction, however many fall back. Residents go the way that most passages went.
    """
    rows = live_passages(cohort).set_index("fish_row")
    rows = rows.assign(day=local_days(pd.Series(cohort.season.times(rows["passed"]), rows.index)))
    most_went_down = (rows["crossing"] == DOWNSTREAM).mean() > 0.5
    way = DOWNSTREAM if most_went_down and not cohort.rulebook.is_of_a_run else cohort.course.direction
    against = rows["crossing"] != way
    note = f"The run is taken to go {way}. Passages the other way ({against.sum()}) are left out."
    return rows[~against], [note] if against.any() else []
