"""The facts and functions that rules can use. Each gives one value a fish; times are in days since 1970."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from telemetry.arrays import Integers
from telemetry.fates.evidence import Evidence
from telemetry.fates.kinds import (
    AREA,
    COLUMN,
    NUMBER,
    PERIOD,
    REACH,
    RETURN_KIND,
    STATION,
    STREAM,
    TEXT,
    TIME,
    YES_NO,
    Kind,
)
from telemetry.history.groups import at
from telemetry.history.returns import HARVEST_KINDS
from telemetry.history.uptime import was_out
from telemetry.study.times import DAY_S, end_of, start_of

Values = NDArray[Any]


@dataclass(frozen=True)
class Fact:
    """A function is a fact with an `argument`: one name of that kind, or a list of them."""

    kind: Kind
    meaning: str
    compute: Callable[..., Any]
    argument: Kind | None = None


def _days(e: Evidence, rows: Integers, column: str) -> Values:
    return e.on(rows, column) / DAY_S


def _last_heard(e: Evidence) -> Values:
    return e.runs.max(e.column("end"), e.is_radio) / DAY_S


def _last_known(e: Evidence) -> Values:
    return np.asarray(np.fmax(_last_heard(e), e.fish["released"].to_numpy() / DAY_S))


def _of_reach(e: Evidence, rows: Integers, column: str, blank: object) -> Values:
    table = e.work.reaches.table
    return at(table[column].to_numpy(), table.index.get_indexer(e.on(rows, "reach")), blank)


def _return_says(e: Evidence, column: str) -> Values:
    returns = e.work.returns
    rows = pd.Index(returns["line"]).get_indexer(e.on(e.return_row, "line"))
    return at(returns[column].fillna(False).to_numpy(bool), rows, False)


def _km_below_release(e: Evidence) -> Values:
    down, up = e.from_release
    return np.asarray(np.maximum(at(down - up, e.last_row), 0))


def _only_fell_back(e: Evidence) -> Values:
    down, up = e.from_release
    return at((up == 0) & (down > e.column("error_km")), e.destination_row, False)


def _in_spawning_reach(e: Evidence) -> Values:
    # Sliding down past a tower is no sign of spawning, and nor is a reach that nobody said was for spawning.
    found_there = ~at(e.is_visit, e.destination_row, False) & bool(len(e.work.sheets["reaches"].rows))
    return np.asarray(_of_reach(e, e.destination_row, "spawning", False) & (found_there | ~_only_fell_back(e)))


def _surveys_missed(e: Evidence) -> Values:
    since, reach = _last_known(e) * DAY_S, pd.Series(e.on(e.last_row, "reach"), dtype="str").str.casefold()
    missed = np.zeros(len(since))
    for survey in e.moment.surveys.itertuples():
        searched = reach.isin([name.casefold() for name in survey.reaches]).to_numpy()
        missed += (survey.start > since + 1) & (searched | (not survey.reaches))
    return missed


def _passage(e: Evidence, stations: list[str], column: str, how: str) -> Values:
    rows = e.passages[e.passages["station"].isin(stations)]
    return np.asarray(rows.groupby("who")[column].agg(how).reindex(range(len(e.fish))).to_numpy(float))


def _passed_on(e: Evidence, stations: list[str]) -> Values:
    unheard = (_passage(e, stations, "crossed_after", "min") + _passage(e, stations, "crossed_before", "min")) / 2
    heard = _passage(e, stations, "passed", "min")
    return np.where(np.isnan(heard), unheard, heard) / DAY_S


def _station_rkm(e: Evidence, stations: list[str]) -> Values:
    sites = e.work.sites
    return np.full(len(e.fish), sites["rkm"][sites["station"].isin(stations)].min())


def _days_out(e: Evidence, stations: list[str]) -> Values:
    since, until = _last_known(e) * DAY_S, np.full(len(e.fish), e.moment.until)
    each = [was_out(e.moment.outages, np.full(len(since), name), since, until) for name in stations]
    return np.asarray(np.max([np.zeros(len(since)), *each], axis=0) / DAY_S)


def _next_station_out(e: Evidence) -> Values:
    sites, since = e.work.sites, _last_known(e) * DAY_S
    channel, rkm = (e.on(e.last_row, name)[:, None] for name in ("channel", "rkm"))
    down, up = e.work.river.route(channel, rkm, sites["channel"].to_numpy(), sites["rkm"].to_numpy())
    km = np.column_stack([np.full(len(since), 1e9), np.where((down == 0) & (up > 0), up, np.inf)])
    station = np.array(["", *sites["station"]], dtype=object)[km.argmin(axis=1)]
    return was_out(e.moment.outages, station, since, since + 14 * DAY_S) >= DAY_S


def read_period(text: str) -> tuple[str, date, date]:
    """A station and its first and last day, from "Weir 2015-07-01 2015-07-05". Raises ValueError."""
    station, first, last = text.rsplit(maxsplit=2)
    return station, date.fromisoformat(first), date.fromisoformat(last)


def _passed_during(e: Evidence, periods: list[str]) -> Values:
    during, zone = np.zeros(len(e.fish), dtype=bool), e.work.settings.timezone
    for station, first, last in map(read_period, periods):
        passed = _passed_on(e, [station]) * DAY_S
        during |= (passed >= start_of(first, zone)) & (passed <= end_of(last, zone))
    return during


def _in_tributary(e: Evidence) -> Values:
    spans = e.work.reaches.spans
    on_main_river = np.isin(e.on(e.destination_row, "reach"), spans["reach"][spans["channel"] == 0])
    channel = e.on(e.destination_row, "channel")
    return np.asarray((channel > 0) & (~on_main_river | e.work.river.channels["named"].to_numpy()[channel]))


def _at_lowest_station(e: Evidence) -> Values:
    """Visits to the lowest station, by fish that were released above it."""
    rkm = e.work.sites["rkm"].min()
    return np.asarray(e.is_visit & (e.column("rkm") == rkm) & e.spread(e.on(e.runs.first, "rkm") > rkm))


def _reentered(e: Evidence) -> Values:
    lowest = _at_lowest_station(e)
    above = (e.column("rkm") > e.work.sites["rkm"].min()) & (e.runs.previous_row(lowest) >= 0)
    return _days(e, at(e.runs.previous_row(lowest), e.runs.first_row(above), -1), "end")


def _spot_time(e: Evidence, how: Callable[..., Values]) -> Values:
    return how(e.column("time"), e.in_last_spot) / DAY_S


def _place_facts(name: str, rows: Callable[[Evidence], Integers], where: str) -> dict[str, Fact]:
    return {
        f"{name}_reach": Fact(REACH, f"The reach {where}.", lambda e: e.on(rows(e), "reach")),
        f"{name}_area": Fact(AREA, "The area of that reach.", lambda e: _of_reach(e, rows(e), "area", "")),
        f"{name}_stream": Fact(STREAM, "The stream there.", lambda e: e.on(rows(e), "stream")),
        f"{name}_rkm": Fact(NUMBER, "The river kilometre there.", lambda e: e.on(rows(e), "rkm")),
    }


def _sheet_fact(column: str, kind: Kind) -> Fact:
    return Fact(kind, "From the tag sheet.", lambda e: e.fish[column].to_numpy())


FACTS: dict[str, Fact] = {
    # The season
    "as_of": Fact(TIME, "The end of the day on which fates are judged.", lambda e: e.moment.until / DAY_S),
    "season_open": Fact(YES_NO, "That day is before the study's end.", lambda e: e.moment.season_open),
    # The fish
    "species": _sheet_fact("species", TEXT),
    "sex": _sheet_fact("sex", TEXT),
    "age": _sheet_fact("age", TEXT),
    "length": _sheet_fact("length", NUMBER),
    "released": Fact(TIME, "When it was released.", lambda e: e.fish["released"].to_numpy() / DAY_S),
    "release_rkm": Fact(NUMBER, "Where it was released.", lambda e: e.on(e.runs.first, "rkm")),
    "days_since_release": Fact(
        NUMBER,
        "Days from release to as_of.",
        lambda e: (e.moment.until - e.fish["released"].to_numpy()) / DAY_S,
    ),
    "deployment_ended": Fact(
        YES_NO,
        "Its tag was ended, returned or put in another fish.",
        lambda e: e.fish["ends"].to_numpy() <= e.moment.until,
    ),
    # What was heard
    "observations": Fact(NUMBER, "Accepted visits, fixes and returns.", lambda e: e.runs.sum(e.is_radio | e.is_return)),
    "visits": Fact(NUMBER, "Accepted visits to stations.", lambda e: e.runs.sum(e.is_visit)),
    "fixes": Fact(NUMBER, "Accepted fixes on surveys.", lambda e: e.runs.sum(e.is_fix)),
    "last_heard": Fact(TIME, "The end of its last visit or fix.", _last_heard),
    "last_known": Fact(TIME, "last_heard, or the release if it was never heard.", _last_known),
    "days_since_heard": Fact(
        NUMBER, "Days from last_heard to as_of.", lambda e: e.moment.until / DAY_S - _last_heard(e)
    ),
    "days_tracked": Fact(
        NUMBER,
        "Days from release to last_heard.",
        lambda e: _last_heard(e) - e.fish["released"].to_numpy() / DAY_S,
    ),
    "surveys_missed": Fact(
        NUMBER,
        "Surveys since last_known, less those that list their reaches and left out its own.",
        _surveys_missed,
    ),
    "next_station_out": Fact(
        YES_NO, "The next station upstream was out for a day or more of the 14 after last_known.", _next_station_out
    ),
    # Where it went
    **_place_facts("last", lambda e: e.last_row, "in which it was last known"),
    **_place_facts("destination", lambda e: e.destination_row, "of its destination"),
    "reached_destination": Fact(
        TIME, "When it was first observed at its destination.", lambda e: _days(e, e.destination_row, "start")
    ),
    "in_spawning_reach": Fact(
        YES_NO,
        "Its destination is in a spawning reach. Below the release, only a fix or a return shows that, "
        "and only with a reaches sheet.",
        _in_spawning_reach,
    ),
    "only_fell_back": Fact(YES_NO, "Its destination is straight downstream of its release.", _only_fell_back),
    "km_above_release": Fact(
        NUMBER, "The farthest that it got upstream from its release.", lambda e: e.runs.max(e.from_release[1])
    ),
    "km_below_release": Fact(
        NUMBER,
        "How far below its release it was last known; 0 if not below.",
        _km_below_release,
    ),
    "in_tributary": Fact(
        YES_NO, "Its destination is in a named tributary, or in a reach off the main river.", _in_tributary
    ),
    "last_at_station": Fact(YES_NO, "It was last known at a station.", lambda e: at(e.is_visit, e.last_row, False)),
    "lowest_station_rkm": Fact(NUMBER, "Where the lowest station is.", lambda e: e.work.sites["rkm"].min()),
    "backed_out": Fact(
        TIME,
        "When it first fell back to the lowest station.",
        lambda e: _days(e, e.runs.first_row(_at_lowest_station(e)), "start"),
    ),
    "reentered": Fact(TIME, "When it first left that station to go back upstream.", _reentered),
    "last_at_lowest_station": Fact(
        TIME,
        "When it was last there, having fallen back.",
        lambda e: _days(e, e.runs.last_row(_at_lowest_station(e)), "end"),
    ),
    # Signs of death
    "sustained_mortality": Fact(
        YES_NO,
        "Its history ends in mortality mode, with no live signal since, no move upstream of over "
        "upstream_move_km, and no drift of over drift_km.",
        lambda e: e.mortality_row >= 0,
    ),
    "mortality_since": Fact(
        TIME, "When sustained mortality began.", lambda e: _days(e, e.mortality_row, "mortality_since")
    ),
    "surveys_in_one_spot": Fact(
        NUMBER,
        "How many fixes at the end of its history are within spot_km of the last.",
        lambda e: e.runs.sum(e.in_last_spot),
    ),
    "in_one_spot_since": Fact(TIME, "The first of those fixes.", lambda e: _spot_time(e, e.runs.min)),
    "days_in_one_spot": Fact(
        NUMBER,
        "Days from the first of them to the last.",
        lambda e: np.nan_to_num(_spot_time(e, e.runs.max) - _spot_time(e, e.runs.min)),
    ),
    "nearest_place": Fact(TEXT, "The place nearest to where it was last heard.", lambda e: e.nearest_place[0]),
    "km_to_place": Fact(
        NUMBER,
        "How far that is: by river if the place has an rkm, else straight.",
        lambda e: e.nearest_place[1],
    ),
    # Returns
    "return_kind": Fact(
        RETURN_KIND,
        'The kind of return that took its tag out of the river, or "".',
        lambda e: e.on(e.return_row, "source"),
    ),
    "harvested": Fact(
        YES_NO,
        "It was returned from any fishery.",
        lambda e: np.isin(e.on(e.return_row, "source"), HARVEST_KINDS),
    ),
    "returned": Fact(TIME, "The date of that return.", lambda e: _days(e, e.return_row, "start")),
    "return_date_known": Fact(
        YES_NO,
        "That is the date of capture, not just of the report.",
        lambda e: _return_says(e, "date_known"),
    ),
    "return_rkm": Fact(NUMBER, "Where it was taken.", lambda e: e.on(e.return_row, "rkm")),
    "hooked": Fact(YES_NO, "Its carcass had hooking wounds.", lambda e: _return_says(e, "hooked")),
}

FUNCTIONS: dict[str, Fact] = {
    "passed": Fact(
        YES_NO,
        "It got past the station, whether or not it was heard there.",
        lambda e, names: _passage(e, names, "got_past", "max") > 0,
        STATION,
    ),
    "passed_on": Fact(TIME, "When; if unheard, midway between the observations on either side.", _passed_on, STATION),
    "passed_during": Fact(
        YES_NO, 'It passed a station on given days, written "Weir 2015-07-01 2015-07-05".', _passed_during, PERIOD
    ),
    "heard_at": Fact(
        YES_NO,
        "It has an accepted visit to the station.",
        lambda e, names: _passage(e, names, "detected", "max") > 0,
        STATION,
    ),
    "last_heard_at": Fact(
        TIME,
        "The end of its last visit there.",
        lambda e, names: _passage(e, names, "last", "max") / DAY_S,
        STATION,
    ),
    "days_out": Fact(NUMBER, "Days of outage at the station since last_known.", _days_out, STATION),
    "rkm_of": Fact(NUMBER, "The station's river kilometre.", _station_rkm, STATION),
    "entered": Fact(
        YES_NO,
        "It has an accepted observation in the reach.",
        lambda e, names: e.runs.sum(np.isin(e.column("reach"), names) & (e.is_radio | e.is_return)) > 0,
        REACH,
    ),
    "column": Fact(
        TEXT,
        "Its value in an extra column of the tag sheet.",
        lambda e, names: e.fish[names[0]].to_numpy(),
        COLUMN,
    ),
}
