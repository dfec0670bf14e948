"""The facts and functions that rules can use, and the kinds of value that they have.

To add a fact, give `FACTS` an entry with its kind, a sentence of meaning, and a function from the `Evidence` to one
value a fish. Times are in days since 1970. Then add its row to the table in docs/rules.md.
"""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from telemetry.arrays import Integers, Mask
from telemetry.fates.evidence import Evidence, days_out, next_station_days_out, surveys_missed, tributaries_within_reach
from telemetry.history.deployments import seconds_asleep
from telemetry.history.groups import at
from telemetry.history.passages import best_time
from telemetry.history.returns import HARVEST_KINDS
from telemetry.parsing.times import DAY_S, day_names, end_of, start_of

Values = NDArray[Any]


@dataclass(frozen=True)
class Kind:
    """A type of value in a rule. `vocabulary` says which of the study's lists a text must come from, if any."""

    name: str
    vocabulary: str = ""


NUMBER, TIME, YES_NO, TEXT = Kind("number"), Kind("time"), Kind("yes/no"), Kind("text")
STATION, REACH, AREA, STREAM = (Kind("text", what) for what in ("station", "reach", "area", "stream"))
PERIOD = Kind("text", "period")
RETURN_KIND, COLUMN = Kind("text", "kind of return"), Kind("text", "column of the tag sheet")


def written(values: NDArray[Any], kind: Kind, zone: str, style: str = "") -> list[str]:
    """Values as a biologist would write them. `style` is a number format such as ".1f"."""
    if kind == TIME:
        return [day or "an unknown date" for day in day_names(values * DAY_S, zone)]
    if kind == YES_NO:
        return ["yes" if value else "no" for value in values]
    if kind == NUMBER:
        return [_number(float(value), style) for value in values]
    blank = "no reach" if kind == REACH else "none"
    return [(value.replace("_", " ") if kind == RETURN_KIND else value) or blank for value in values]


def _number(value: float, style: str) -> str:
    if np.isnan(value):
        return "unknown"
    return format(value, style.replace("d", ".0f")) if style else f"{round(value, 2):.10g}"


@dataclass(frozen=True)
class Fact:
    """Something that rules can ask of each fish. With an `argument`, it is a function of names of that kind."""

    kind: Kind
    meaning: str
    compute: Callable[..., Any]
    argument: Kind | None = None


def _days(e: Evidence, rows: Integers, column: str) -> Values:
    return np.asarray(e.on(rows, column) / DAY_S)


def _of_reach(e: Evidence, rows: Integers, column: str, blank: object) -> Values:
    table = e.reaches.table
    return at(table[column].to_numpy(), table.index.get_indexer(e.place(rows, "reach")), blank)


def _km_above_release(e: Evidence) -> Values:
    reached = e.destination.reached | (e.rows == e.spread(e.runs.first))
    return e.runs.max(e.from_release[1] * e.left_release, reached)


def _km_below_release(e: Evidence) -> Values:
    down, up = e.from_release
    return np.asarray(np.maximum(at((down - up) * e.left_release, e.last_row), 0))


def _km_onward(e: Evidence) -> Values:
    # A dead tag does not swim upstream, but it does drift down.
    if not e.course.to_sea:
        return _km_above_release(e)
    return e.runs.max(e.run_from_release[1] * e.left_release, e.shows_life | (e.rows == e.spread(e.runs.first)))


def _km_backward(e: Evidence) -> Values:
    back, on = e.run_from_release
    return np.asarray(np.maximum(at((back - on) * e.left_release, e.last_row), 0))


def _passed_last_station_on(e: Evidence) -> Values:
    sites = e.fieldwork.gates[e.fieldwork.gates["channel"] >= 0]
    channel, rkm, gate = (sites[name].to_numpy() for name in ("channel", "rkm", "gate"))
    # A station that fish can go round need not hear them, so the one before it is a last station too.
    leads_on = e.course.beyond(channel, rkm, channel[:, None], rkm[:, None]) & sites["spans"].to_numpy()
    before_another = gate[(leads_on & (gate != gate[:, None])).any(axis=1)]
    rows = e.passages[~e.passages["gate"].isin(before_another)]
    rows = rows[rows["crossing"] == e.course.direction]
    # A fish that is next found dead may have drifted by.
    alive = np.where(
        rows["passed"].notna(),
        ~(rows["passed"] >= e.on(e.mortality_row, "mortality_since")[rows["fish_row"]]),
        e.runs.last_row(e.shows_life)[rows["fish_row"]] >= rows["beyond_row"],
    )
    times = rows["passed"].fillna(rows["crossed_before"])[alive]
    return np.asarray(times.groupby(rows["fish_row"]).min().reindex(range(len(e.fish))) / DAY_S)


def _only_fell_back(e: Evidence) -> Values:
    down, up = e.from_release
    return at((up == 0) & (down > 0) & e.left_release, e.destination_row, False)


def _in_spawning_reach(e: Evidence) -> Values:
    # Sliding down past a tower is no sign of spawning, and nor is a reach that nobody said was for spawning.
    at_station = at(e.is_visit, e.destination_row, False)
    stayed = e.destination.days_alive >= e.parameters["settling_days"]
    found_there = (~at_station | stayed) & bool(len(e.fieldwork.sheets["reaches"].rows))
    # Nor is being heard from the place of release.
    unmoved = at(e.is_visit & np.isfinite(e.from_release[0]) & ~e.left_release, e.destination_row, False)
    went_there = ~_only_fell_back(e) & ~unmoved
    return np.asarray(_of_reach(e, e.destination_row, "spawning", False) & (found_there | went_there) & ~e.turned_back)


def _surveys_among(e: Evidence, fixes: Mask) -> Values:
    """A survey of several days may have found a fish more than once, and counts once."""
    rows = np.flatnonzero(fixes)
    first = np.zeros(len(fixes), dtype=bool)
    first[rows] = ~pd.MultiIndex.from_arrays([e.runs.of_row[rows], e.on(rows, "source")]).duplicated()
    return e.runs.sum(first)


def _rkm_after_end(e: Evidence) -> Values:
    return np.where(e.mortality.sure_row < 0, e.as_of.rkm_after_end()[e.fish["row"].to_numpy()], np.nan)


def _passages_of(e: Evidence, stations: list[str]) -> pd.DataFrame:
    """A fish that went unheard through a gate passed one of its stations, so that counts if all of them are named."""
    sites, rows = e.fieldwork.gates, e.passages
    partly_named = sites["gate"][~sites["station"].isin(stations)]
    return rows[rows["station"].isin(stations) | ~rows["gate"].isin(partly_named)]


def _passage(e: Evidence, stations: list[str], column: str, how: str) -> Values:
    rows = _passages_of(e, stations)
    return np.asarray(rows.groupby("fish_row")[column].agg(how).reindex(range(len(e.fish))).to_numpy(float))


def _passed_on(e: Evidence, stations: list[str]) -> Values:
    rows = _passages_of(e, stations)
    # A passage that was heard outranks one that can only be bracketed.
    times = best_time(rows).groupby(rows["fish_row"]).min().reindex(range(len(e.fish)))
    heard = _passage(e, stations, "passed", "min")
    return np.asarray(np.where(np.isnan(heard), times, heard) / DAY_S)


def _station_rkm(e: Evidence, stations: list[str]) -> Values:
    sites = e.fieldwork.sites
    return np.full(len(e.fish), sites["rkm"][sites["station"].isin(stations)].min())


def read_period(text: str) -> tuple[str, date, date]:
    """A station and its first and last day, from "Weir 2015-07-01 2015-07-05". Raises ValueError."""
    station, first, last = text.rsplit(maxsplit=2)
    return station, date.fromisoformat(first), date.fromisoformat(last)


def _passed_during(e: Evidence, periods: list[str]) -> Values:
    during, zone = np.zeros(len(e.fish), dtype=bool), e.fieldwork.settings.timezone
    for station, first, last in map(read_period, periods):
        passed = _passed_on(e, [station]) * DAY_S
        during |= (passed >= start_of(first, zone)) & (passed <= end_of(last, zone))
    return during


def _in_tributary(e: Evidence) -> Values:
    spans, river = e.reaches.spans, e.river
    main = river.channels["main"].to_numpy()
    main_reaches = spans["reach"][~river.is_tributary(main[spans["channel"]])]
    on_main_river = np.isin(e.place(e.destination_row, "reach"), main_reaches)
    channel = at(main, e.place(e.destination_row, "channel"), -1)
    return np.asarray(river.is_tributary(channel) & (~on_main_river | river.channels["named"].to_numpy()[channel]))


def _at_lowest_station(e: Evidence) -> Values:
    """Visits to the lowest station, by fish that were released above it."""
    rkm = e.fieldwork.sites["rkm"].min()
    return np.asarray(e.is_visit & (e.column("rkm") == rkm) & e.spread(e.on(e.runs.first, "rkm") > rkm))


def _reentered(e: Evidence) -> Values:
    lowest = _at_lowest_station(e)
    above = (e.column("rkm") > e.fieldwork.sites["rkm"].min()) & (e.runs.previous_row(lowest) >= 0)
    return _days(e, at(e.runs.previous_row(lowest), e.runs.first_row(above), -1), "end")


def _since(e: Evidence, rows: Mask) -> Values:
    return e.runs.min(e.heard_from, rows) / DAY_S


def _days_spanned(e: Evidence, rows: Mask) -> Values:
    return np.asarray(np.nan_to_num(e.runs.max(e.heard_until, rows) / DAY_S - _since(e, rows)))


def _place_facts(name: str, rows: Callable[[Evidence], Integers], where: str) -> dict[str, Fact]:
    return {
        f"{name}_reach": Fact(REACH, f"The reach {where}.", lambda e: e.place(rows(e), "reach")),
        f"{name}_area": Fact(AREA, "The area of that reach.", lambda e: _of_reach(e, rows(e), "area", "")),
        f"{name}_stream": Fact(STREAM, "The stream there.", lambda e: e.place(rows(e), "stream")),
        f"{name}_rkm": Fact(NUMBER, "The river kilometre there.", lambda e: e.place(rows(e), "rkm")),
    }


def _sheet_fact(column: str, kind: Kind) -> Fact:
    return Fact(kind, "From the tag sheet.", lambda e: e.fish[column].to_numpy())


FACTS: dict[str, Fact] = {
    # The season
    "as_of": Fact(TIME, "The end of the day on which fates are judged.", lambda e: e.as_of.until / DAY_S),
    "season_open": Fact(YES_NO, "That day is before the study's end.", lambda e: e.as_of.season_open),
    "has_sensor": Fact(
        YES_NO,
        "The study's tags have a mortality sensor: one has signalled mortality, or the settings say so.",
        lambda e: e.has_sensor,
    ),
    "sensor_proven": Fact(
        YES_NO, 'One has signalled mortality, or mortality_sensor is "yes".', lambda e: e.sensor_proven
    ),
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
        lambda e: (e.as_of.until - e.fish["released"].to_numpy()) / DAY_S,
    ),
    "deployment_ended": Fact(
        YES_NO,
        "Its tag was ended, returned or put in another fish.",
        lambda e: e.fish["ends"].to_numpy() <= e.as_of.until,
    ),
    # What was heard
    "observations": Fact(NUMBER, "Accepted visits, fixes and returns.", lambda e: e.runs.sum(e.is_radio | e.is_return)),
    "visits": Fact(NUMBER, "Accepted visits to stations.", lambda e: e.runs.sum(e.is_visit)),
    "fixes": Fact(NUMBER, "Accepted fixes on surveys.", lambda e: e.runs.sum(e.is_fix)),
    "last_heard": Fact(TIME, "The end of its last visit or fix.", lambda e: e.last_heard / DAY_S),
    "last_known": Fact(TIME, "last_heard, or the release if it was never heard.", lambda e: e.last_known / DAY_S),
    "last_alive": Fact(TIME, "last_known, leaving out any sustained mortality.", lambda e: e.last_alive / DAY_S),
    "rkm_after_end": Fact(
        NUMBER,
        "The highest place at which it was heard or caught alive after the study's end, unless surely dead before.",
        _rkm_after_end,
    ),
    "days_since_heard": Fact(
        NUMBER,
        "Days from last_heard to as_of, less any for which its tag was asleep.",
        lambda e: (e.as_of.until - e.last_heard - seconds_asleep(e.fish, e.last_heard, e.as_of.until)) / DAY_S,
    ),
    "days_tracked": Fact(
        NUMBER,
        "Days from release to last_heard.",
        lambda e: (e.last_heard - e.fish["released"].to_numpy()) / DAY_S,
    ),
    "surveys_missed": Fact(
        NUMBER,
        "Surveys since last_known, less those that left out its reach, and those while its tag was asleep.",
        surveys_missed,
    ),
    "next_station_days_out": Fact(
        NUMBER,
        "For how many of the 14 days after last_known the next station on its way, on any branch, was out.",
        next_station_days_out,
    ),
    "next_station_out": Fact(YES_NO, "It was out for a day or more.", lambda e: next_station_days_out(e) >= 1),
    # Where it went
    **_place_facts("last", lambda e: e.last_row, "in which it was last known"),
    **_place_facts("destination", lambda e: e.destination_row, "of its destination"),
    "reached_destination": Fact(
        TIME,
        "When it was first observed within scatter of its destination.",
        lambda e: _days(e, e.destination.arrival_row, "start"),
    ),
    "days_at_destination": Fact(
        NUMBER,
        "Days from the first to the last time that it was heard alive in that reach, within 10 km of there.",
        lambda e: e.destination.days_alive,
    ),
    **_place_facts(
        "highest", lambda e: e.destination.highest_row, "of its highest place, however briefly it was there"
    ),
    "reached_highest": Fact(
        TIME, "When it was first observed there.", lambda e: _days(e, e.destination.highest_row, "start")
    ),
    "in_spawning_reach": Fact(
        YES_NO,
        "Its destination is in a spawning reach, and it has not turned_back. Below the release, or within a "
        "station's range of it, that takes a reaches sheet, and a fix, a return or a stay of settling_days.",
        _in_spawning_reach,
    ),
    "turned_back": Fact(
        YES_NO,
        "It was last heard alive at a station, going down again without having settled anywhere.",
        lambda e: e.turned_back,
    ),
    "only_fell_back": Fact(YES_NO, "Its destination is straight downstream of its release.", _only_fell_back),
    "km_above_release": Fact(
        NUMBER, "The farthest that it got upstream from its release while alive.", _km_above_release
    ),
    "km_below_release": Fact(
        NUMBER,
        "How far below its release it was last known; 0 if not below, or within a receiver's range or a fix's error.",
        _km_below_release,
    ),
    "km_onward": Fact(
        NUMBER, "The farthest that it got from its release while alive, in the rulebook's direction.", _km_onward
    ),
    "km_backward": Fact(
        NUMBER, "How far from its release it was last known, against the rulebook's direction; else 0.", _km_backward
    ),
    "lowest_live_rkm": Fact(
        NUMBER,
        "The lowest river kilometre at which it was observed alive, away from its release.",
        lambda e: e.runs.min(e.column("rkm"), e.shows_life & e.left_release),
    ),
    "passed_last_station_on": Fact(
        TIME,
        "When it got past the last station in the rulebook's direction, alive.",
        _passed_last_station_on,
    ),
    "in_tributary": Fact(
        YES_NO, "Its destination is in a named tributary, or in a reach off the main river.", _in_tributary
    ),
    "last_at_station": Fact(YES_NO, "It was last known at a station.", lambda e: at(e.is_visit, e.last_row, False)),
    "last_below_station": Fact(
        YES_NO, "There it ended on the downstream antenna, or had come from upstream.", lambda e: e.last_below_station
    ),
    "tributaries_within_reach": Fact(
        NUMBER,
        "How many tributaries it could have entered from its last place, in that reach and passing no station.",
        tributaries_within_reach,
    ),
    "lowest_station_rkm": Fact(NUMBER, "Where the lowest station is.", lambda e: e.fieldwork.sites["rkm"].min()),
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
        "Its tag went into mortality mode, and the fish has not shown life since.",
        lambda e: e.mortality_row >= 0,
    ),
    "mortality_since": Fact(
        TIME, "When sustained mortality began.", lambda e: _days(e, e.mortality_row, "mortality_since")
    ),
    "km_since_death": Fact(
        NUMBER,
        "How far its tag was last known from where that began.",
        lambda e: e.apart_km(e.mortality_row, e.last_row),
    ),
    "live_signals_since_death": Fact(
        NUMBER,
        "Visits and fixes since then with a live signal, which were too little to show life.",
        lambda e: e.runs.sum(e.mortality.after & e.is_radio & e.is_sound & e.column("live")),
    ),
    "surveys_in_one_spot": Fact(
        NUMBER,
        "How many fixes at the end of its history are within spot_km of the last, or within their errors.",
        lambda e: _surveys_among(e, e.in_last_spot),
    ),
    "in_one_spot_since": Fact(TIME, "The first of those fixes.", lambda e: _since(e, e.in_last_spot)),
    "days_in_one_spot": Fact(
        NUMBER, "Days from the first of them to the last.", lambda e: _days_spanned(e, e.in_last_spot)
    ),
    "surveys_motionless": Fact(
        NUMBER,
        "surveys_in_one_spot, less those on which a sensor showed that it was alive.",
        lambda e: _surveys_among(e, e.motionless),
    ),
    "motionless_since": Fact(TIME, "The first of those fixes.", lambda e: _since(e, e.motionless)),
    "days_motionless": Fact(
        NUMBER, "Days from the first of them to the last.", lambda e: _days_spanned(e, e.motionless)
    ),
    "days_at_one_station": Fact(
        NUMBER,
        "For how long, at the end of its history, one station heard it every day that it was listening.",
        lambda e: _days_spanned(e, e.at_last_station),
    ),
    "at_one_station_since": Fact(TIME, "When that began.", lambda e: _since(e, e.at_last_station)),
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
    "returned": Fact(
        TIME,
        "The date of that return. With no true date, the first sign that its tag was out of the river.",
        lambda e: e.returned / DAY_S,
    ),
    "return_reported": Fact(TIME, "The date in the returns sheet.", lambda e: _days(e, e.return_row, "start")),
    "return_date_known": Fact(
        YES_NO,
        "That is the date of capture, not just of the report.",
        lambda e: e.return_date_known,
    ),
    "return_rkm": Fact(NUMBER, "Where it was taken.", lambda e: e.on(e.return_row, "rkm")),
    "hooked": Fact(YES_NO, "Its carcass had hooking wounds.", lambda e: e.return_says(e.fieldwork.returns["hooked"])),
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
    "days_out": Fact(NUMBER, "Days of outage at the station since last_known.", days_out, STATION),
    "rkm_of": Fact(NUMBER, "The station's river kilometre.", _station_rkm, STATION),
    "entered": Fact(
        YES_NO,
        "It has an accepted observation in the reach.",
        lambda e, names: e.runs.sum(np.isin(e.place(e.rows, "reach"), names) & (e.is_radio | e.is_return)) > 0,
        REACH,
    ),
    "column": Fact(
        TEXT,
        "Its value in an extra column of the tag sheet.",
        lambda e, names: e.fish[names[0]].to_numpy(),
        COLUMN,
    ),
}
