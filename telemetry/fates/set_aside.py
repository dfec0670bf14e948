"""Sound observations that only a typed date, a survey's name or a gap in the river rules out.

Each cause is tried: its observations are believed, and the fish is flagged if its fate or reach is then another.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from telemetry.arrays import Integers, Mask
from telemetry.checks.subject import sound
from telemetry.checks.tracks import like_a_fish
from telemetry.fates.engine import Case
from telemetry.fates.moment import default_day
from telemetry.history.columns import AT_LARGE, BEFORE_RELEASE
from telemetry.history.fixes import search_numbers
from telemetry.history.groups import Runs, changes
from telemetry.history.observations import in_order, observe, on_river
from telemetry.history.paths import Swims
from telemetry.history.positions import POSITION
from telemetry.history.screening import ELSEWHERE_ON_SURVEY
from telemetry.history.surveys import single_searches
from telemetry.history.tallies import day_of
from telemetry.loading.clocks import is_far_off
from telemetry.loading.study import Loaded
from telemetry.parsing.times import DAY_S, day_names
from telemetry.problems import Problem, Severity, counted, listing
from telemetry.study.settings import SETTINGS_FILE

_UNPLACED = ("the station is not on the stations sheet", "the station has no place on the river")


def set_aside(case: Case, loaded: Loaded) -> list[Problem]:
    """One problem for each cause. It is a warning that flags its fish if their fates turn on it."""
    rows = case.screened
    strong = ~rows["weak"].to_numpy() & rows["kind"].isin(["visit", "fix"]).to_numpy()
    tracks = like_a_fish(rows, case.work)
    # A clock that was years off has its own message.
    far_off = is_far_off(pd.DataFrame({"first": rows["start"], "last": rows["end"]}), case.work)
    return [
        *_before_release(case, tracks & (rows["stage"] == BEFORE_RELEASE) & ~far_off),
        *_after_ended(case, tracks & (rows["reason"] == "after the deployment ended")),
        *_outside_station_dates(case, strong & sound(rows) & (rows["reason"] == "outside the station's dates")),
        *_outside_survey_dates(case, strong & (rows["reason"] == "outside the survey's dates")),
        *_far_from_river(case, strong & rows["far"] & ~rows["accepted"] & (rows["stage"] == AT_LARGE)),
        *_on_another_day(case, strong & sound(rows) & (rows["reason"] == ELSEWHERE_ON_SURVEY)),
        *_after_the_season(case, loaded),
    ]


def with_fish_of_unplaced_stations(problems: list[Problem], case: Case, loaded: Loaded) -> list[Problem]:
    """A station with no place cannot be tried, so the message about it flags every fish that it heard well."""
    rows, files, sites = case.screened, loaded.heard.files, case.work.sites
    unplaced = rows[rows["reason"].isin(_UNPLACED) & sound(rows)]
    if unplaced.empty:
        return problems

    def is_of_a_site(problem: Problem) -> bool:
        return problem.kind in ("far_from_river", "bad_position") and problem.file == case.work.sheets["stations"].file

    # Many faulty rows share the message of the first.
    unsaid = ~sites["line"].isin([problem.line for problem in problems if is_of_a_site(problem)])

    def flagged(problem: Problem) -> Problem:
        stations: Any = []
        if problem.kind == "unknown_station":
            stations = files["source"][files["name"] == problem.file]
        elif is_of_a_site(problem):
            stations = sites["station"][(sites["line"] == problem.line) | unsaid]
        who = unplaced["who"][unplaced["source"].isin(stations)].unique()
        return replace(problem, fish="; ".join(case.fish["fish"][who]), sets_aside=True) if len(who) else problem

    return [flagged(problem) for problem in problems]


def _before_release(case: Case, among: Mask) -> Iterator[Problem]:
    rows = case.screened
    if not among.any():
        return
    heard, fish, observations = rows[among], case.fish.copy(), _believed(case, among)
    first = heard.drop_duplicates("who")
    release = Runs(changes(rows["who"])).first_row(rows["kind"] == "release")[first["who"]]
    days = Swims(rows, case.work.river).days_needed(release, first.index.to_numpy(), case.work.settings.screening)
    released = first["start"].to_numpy() - (np.nan_to_num(days) + 1) * DAY_S
    fish.loc[first["who"], "released"] = released
    observations.loc[release, ["start", "end", "time"]] = np.repeat(released[:, None], 3, axis=1)
    changed = _changed(replace(case, fish=fish, observations=observations), case, heard)
    cases = listing(
        f"{name} (released {typed}, heard from {day})"
        for name, typed, day in zip(
            fish["fish"][first["who"]],
            _days(case, case.fish["released"][first["who"]]),
            _days(case, first["start"]),
            strict=True,
        )
    )
    what = f"{len(first)} fish left a track before release, which is not used: {cases}."
    line = fish["line"][first["who"]].min()
    yield _problem(
        case, "heard_before_release", what, changed, "Check the release dates.", case.work.sheets["tags"].file, line
    )


def _after_ended(case: Case, among: Mask) -> Iterator[Problem]:
    if not among.any():
        return
    heard, fish = case.screened[among], case.fish.copy()
    who = heard["who"].unique()
    fish.loc[who, ["ended", "ends"]] = [np.nan, np.inf]
    changed = _changed(replace(case, fish=fish, observations=_believed(case, among)), case, heard)
    what = f"{_sum_of(case, heard)} came after the date under `ended`, and cannot be used."
    cure = "If the tag was still in the fish, correct that date or leave it blank."
    yield _problem(case, "heard_after_end", what, changed, cure, case.work.sheets["tags"].file, fish["line"][who].min())


def _outside_station_dates(case: Case, among: Mask) -> Iterator[Problem]:
    if not among.any():
        return
    rows, sites = case.screened, case.work.sites
    # A receiver that was moved with its memory uncleared repeats what it heard at its last station.
    moment = pd.MultiIndex.from_frame(rows[["who", "time", "signal"]])
    heard = rows[among & ~moment.isin(moment[rows["site_row"] >= 0])]
    if heard.empty:
        return
    near = (
        heard[["source", "time"]]
        .reset_index()
        .merge(sites.reset_index(names="site_row"), left_on="source", right_on="station")
    )
    near = near.assign(off_s=np.maximum(near["start"] - near["time"], near["time"] - near["end"]))
    near = near.sort_values("off_s", kind="stable").drop_duplicates("index").set_index("index")
    observations = _believed(case, rows.index.isin(heard.index))
    for name in ("site_row", *POSITION):
        observations.loc[near.index, name] = near[name]
    changed = _changed(replace(case, observations=on_river(observations, case.work)), case, heard)
    for station, own in heard.groupby("source"):
        what = f"{_sum_of(case, own)} fell outside the dates of station {station}, and cannot be used."
        cure = "If the receiver was there then, correct the station's start or end."
        file, line = case.work.sheets["stations"].file, near["line"][own.index].min()
        # Passages are lost even where no fate is.
        yield _problem(case, "outside_station", what, _of(changed, own), cure, file, line, "warning")


def _outside_survey_dates(case: Case, among: Mask) -> Iterator[Problem]:
    rows = case.screened
    # What is off the river as well is a receiver left on in town.
    among = among & (rows["channel"] >= 0) & ~(rows["offset_m"] > case.work.settings.river.max_offset_m)
    if not among.any():
        return
    observations = _believed(case, among)
    changed = _changed(replace(case, observations=_each_day_apart(observations, among, case)), case, rows[among])
    for survey, own in rows[among].groupby("source"):
        what = f"{_sum_of(case, own)} fell outside the dates of survey {survey}, and cannot be used."
        cure = "If the crew was tracking then, widen the survey's start and end."
        most = len(own) > (rows["accepted"] & (rows["kind"] == "fix") & (rows["source"] == survey)).sum()
        file, line = case.work.sheets["surveys"].file, case.work.surveys["line"].get(survey)
        yield _problem(case, "outside_survey", what, _of(changed, own), cure, file, line, "warning" if most else "note")


def _far_from_river(case: Case, among: Mask) -> Iterator[Problem]:
    rows = case.screened
    if among.any():
        search = search_numbers(rows)
        among = among & ~np.isin(search, search[rows["accepted"]]) & rows["reason"].str.endswith("from the river")
    if not among.any():
        return
    heard = rows[among]
    changed = _changed(replace(case, observations=_believed(case, among)), case, heard)
    # The trial puts a fish on the nearest line. If it ended on a stream that the river lacks, it could be anything.
    known_until = rows["end"].where(rows["accepted"]).groupby(rows["who"]).max()
    changed = np.union1d(changed, heard["who"][heard["start"] > heard["who"].map(known_until)])
    nearest_m = heard["offset_m"].groupby(search[among]).min()
    place = heard.loc[heard["offset_m"].idxmin()]
    what = (
        f"on survey {listing(sorted(heard['source']), 4)}, fish {listing(case.fish['fish'][heard['who']])} "
        f"was heard only {nearest_m.min() / 1000:,.1f} km or more from the river, as at "
        f"{place['latitude']:.4f}, {place['longitude']:.4f}, and has no fix ({len(nearest_m)} in all)."
    )
    if any(problem.kind == "river_pieces_left_out" and problem.severity != "note" for problem in case.work.problems):
        cure = "If that is on a piece of river that was left out, raise join_gaps_m under [river] in study.toml."
    elif nearest_m.min() <= (range_m := case.work.settings.screening.survey_range_km * 1000):
        needed_m = np.ceil(nearest_m[nearest_m <= range_m].max() / 100) * 100
        cure = (
            f"If no stream is missing there, set max_offset_m = {needed_m:.0f} under [river] in study.toml, which "
            f"puts {(nearest_m <= needed_m).sum()} of them on the nearest line."
        )
    else:
        cure = "If the coordinates are right, add the missing stream to the river file."
    yield _problem(case, "far_from_river", what, changed, cure, place["file"], place["line"], "warning")


def _on_another_day(case: Case, among: Mask) -> Iterator[Problem]:
    """Fixes that gave way to a stronger one from another day, only because both days have one survey's name."""
    if not among.any():
        return
    rows, day = case.screened, day_of(case.screened["time"].fillna(0), case.work.settings.timezone)
    kept = pd.Series(day).where(rows["accepted"]).groupby(search_numbers(rows))
    kept_time = rows["time"].where(rows["accepted"]).groupby(search_numbers(rows)).transform("first")
    among = among & (day != kept.transform("first")) & ((rows["time"] - kept_time).abs() > DAY_S / 2)
    if not among.any():
        return
    changed = _changed(replace(case, observations=_each_day_apart(case.observations, among, case)), case, rows[among])
    for survey, own in rows[among & rows["who"].isin(changed)].groupby("source"):
        what = (
            f"survey {survey} found {own['who'].nunique()} fish in two places on different days, and only the "
            "stronger fix counts."
        )
        cure = "To use both, give each day's files a folder of their own under surveys/."
        if survey in single_searches(case.work.surveys):
            cure = cure.removesuffix(".") + ", and a row of their own on the surveys sheet."
        file, line = own[["file", "line"]].iloc[0]
        yield _problem(case, "two_days_one_survey", what, _of(changed, own), cure, file, line)


def _after_the_season(case: Case, loaded: Loaded) -> Iterator[Problem]:
    settings, until = case.work.settings, case.moment.until
    # A rulebook that asks what came after the end means its end to fall before the tracking's.
    if (
        case.moment.day != settings.end
        or settings.end != default_day(settings)
        or "rkm_after_end" in case.rulebook.text
    ):
        return
    now, found = pd.Timestamp.now().timestamp(), loaded.detections

    def late(rows: pd.DataFrame, start: str) -> pd.DataFrame:
        if rows.empty:
            return rows
        return rows[(rows[start] > until) & (rows["who"] < len(case.work.fish)) & (rows["stage"] == AT_LARGE)]

    found = replace(
        found,
        visits=late(found.visits, "first"),
        survey_tallies=late(found.survey_tallies, "first"),
        fixes=late(found.fixes, "start"),
    )
    if found.visits.empty and found.survey_tallies.empty and found.fixes.empty:
        return
    heard = observe(found, loaded.tags, loaded.heard.files, case.work, now).fish
    # These few records say little of the noise, so only a pulse train or a typed row is taken for sound.
    heard = heard[(heard["train"] | heard["typed"]) & (heard["reason"] == "") & heard["who"].isin(case.fish["row"])]
    if heard.empty:
        return
    heard = heard.assign(who=pd.Index(case.fish["row"]).get_indexer(heard["who"]), credited=True)
    trial = replace(case, observations=pd.concat([case.observations, heard], ignore_index=True))
    trial = replace(trial, moment=replace(case.moment, until=heard["end"].max()))
    what = f"{_sum_of(case, heard)} came after the season's end, and cannot be used."
    cure = f"If the season went on, set end = {_days(case, [heard['end'].max()])[0]}."
    yield _problem(case, "heard_after_season", what, _changed(trial, case, heard), cure, SETTINGS_FILE)


def _believed(case: Case, among: Mask) -> pd.DataFrame:
    """The case's observations, with nothing held against these."""
    rows = case.observations
    return rows.assign(reason=rows["reason"].mask(among, ""), stage=rows["stage"].mask(among, AT_LARGE))


def _each_day_apart(observations: pd.DataFrame, among: Mask, case: Case) -> pd.DataFrame:
    """The observations, with these fixes competing only with each other, and only within a day."""
    day = day_of(observations["time"].fillna(0), case.work.settings.timezone)
    return observations.assign(search_day=np.where(among, -day, observations["search_day"]))


def _changed(trial: Case, case: Case, heard: pd.DataFrame) -> Integers:
    """Which of the fish that were heard have another fate or reach in the trial."""
    who, rows = np.unique(heard["who"]), trial.observations
    rows = in_order(rows[rows["who"].isin(who)])
    rows = rows.assign(who=np.searchsorted(who, rows["who"]))
    trial = replace(trial, fish=trial.fish.iloc[who].reset_index(drop=True), observations=rows)
    return np.asarray(who[trial.differs_from(case, who)])


def _of(changed: Integers, rows: pd.DataFrame) -> Integers:
    return np.intersect1d(changed, rows["who"])


def _days(case: Case, seconds: Any) -> list[str]:
    return list(day_names(seconds, case.work.settings.timezone))


def _sum_of(case: Case, rows: pd.DataFrame) -> str:
    """Such as "40 records of 2 fish, from 2024-07-01 to 2024-07-09,"."""
    days = " to ".join(dict.fromkeys(_days(case, [rows["start"].min(), rows["end"].max()])))
    return f"{counted(rows['records'].sum(), 'record')} of {rows['who'].nunique()} fish, from {days},"


def _problem(
    case: Case,
    kind: str,
    what: str,
    changed: Integers,
    cure: str,
    file: str,
    line: Any = None,
    least: Severity = "note",
) -> Problem:
    names = case.fish["fish"][changed]
    effect = (
        f"The fate or reach of fish {listing(names)} could turn on this." if len(names) else "No fate turns on this."
    )
    severity: Severity = "warning" if len(names) else least
    line = None if line is None else int(line)
    return Problem(severity, kind, f"{what} {effect} {cure}", file, line, "; ".join(names), sets_aside=len(names) > 0)
