"""Sound observations that only a typed date, a survey's name or a gap in the river rules out.

Each cause is tried: its observations are believed, and the fish is flagged if its fate or reach is then another.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from telemetry.arrays import Integers, Mask
from telemetry.checks.inputs import sound
from telemetry.checks.tags import like_a_fish
from telemetry.fates.as_of import default_day
from telemetry.fates.engine import Assessment
from telemetry.history.columns import AT_LARGE, BEFORE_RELEASE
from telemetry.history.fixes import search_numbers, single_searches
from telemetry.history.groups import Runs, changes
from telemetry.history.observations import in_order, observe, on_river
from telemetry.history.paths import Swims
from telemetry.history.positions import POSITION
from telemetry.history.screening import ELSEWHERE_ON_SURVEY
from telemetry.history.tallies import day_of
from telemetry.loading.clocks import is_far_off
from telemetry.loading.study import LoadedStudy
from telemetry.parsing.times import DAY_S, day_names
from telemetry.problems import Problem, Severity, counted, listing
from telemetry.study.settings import SETTINGS_FILE

_UNPLACED = ("the station is not on the stations sheet", "the station has no place on the river")


def set_aside(assessment: Assessment, loaded: LoadedStudy) -> list[Problem]:
    """One problem for each cause. It is a warning that flags its fish if their fates turn on it."""
    rows = assessment.screened
    strong = ~rows["weak"].to_numpy() & rows["kind"].isin(["visit", "fix"]).to_numpy()
    tracks = like_a_fish(rows, assessment.fieldwork)
    # A clock that was years off has its own message.
    far_off = is_far_off(pd.DataFrame({"first": rows["start"], "last": rows["end"]}), assessment.fieldwork)
    return [
        *_before_release(assessment, tracks & (rows["stage"] == BEFORE_RELEASE) & ~far_off),
        *_after_ended(assessment, tracks & (rows["reason"] == "after the deployment ended")),
        *_outside_station_dates(assessment, strong & sound(rows) & (rows["reason"] == "outside the station's dates")),
        *_outside_survey_dates(assessment, strong & (rows["reason"] == "outside the survey's dates")),
        *_far_from_river(assessment, strong & rows["far"] & ~rows["accepted"] & (rows["stage"] == AT_LARGE)),
        *_on_another_day(assessment, strong & sound(rows) & (rows["reason"] == ELSEWHERE_ON_SURVEY)),
        *_after_the_season(assessment, loaded),
    ]


def with_fish_of_unplaced_stations(
    problems: list[Problem], assessment: Assessment, loaded: LoadedStudy
) -> list[Problem]:
    """A station with no place cannot be tried, so the message about it flags every fish that it heard well."""
    rows, files, sites = assessment.screened, loaded.heard.files, assessment.fieldwork.sites
    unplaced = rows[rows["reason"].isin(_UNPLACED) & sound(rows)]
    if unplaced.empty:
        return problems

    def is_of_a_site(problem: Problem) -> bool:
        return (
            problem.kind in ("far_from_river", "bad_position")
            and problem.file == assessment.fieldwork.sheets["stations"].file
        )

    # Many faulty rows share the message of the first.
    unsaid = ~sites["line"].isin([problem.line for problem in problems if is_of_a_site(problem)])

    def flagged(problem: Problem) -> Problem:
        stations: Any = []
        if problem.kind == "unknown_station":
            stations = files["source"][files["name"] == problem.file]
        elif is_of_a_site(problem):
            stations = sites["station"][(sites["line"] == problem.line) | unsaid]
        fish_row = unplaced["fish_row"][unplaced["source"].isin(stations)].unique()
        return (
            replace(problem, fish="; ".join(assessment.fish["fish"][fish_row]), sets_aside=True)
            if len(fish_row)
            else problem
        )

    return [flagged(problem) for problem in problems]


def _before_release(assessment: Assessment, among: Mask) -> Iterator[Problem]:
    rows = assessment.screened
    if not among.any():
        return
    heard, fish, observations = rows[among], assessment.fish.copy(), _believed(assessment, among)
    first = heard.drop_duplicates("fish_row")
    release = Runs(changes(rows["fish_row"])).first_row(rows["kind"] == "release")[first["fish_row"]]
    days = Swims(rows, assessment.fieldwork.river).days_needed(
        release, first.index.to_numpy(), assessment.settings.screening
    )
    released = first["start"].to_numpy() - (np.nan_to_num(days) + 1) * DAY_S
    fish.loc[first["fish_row"], "released"] = released
    observations.loc[release, ["start", "end", "time"]] = np.repeat(released[:, None], 3, axis=1)
    changed = _changed(replace(assessment, fish=fish, observations=observations), assessment, heard)
    cases = listing(
        f"{name} (released {typed}, heard from {day})"
        for name, typed, day in zip(
            fish["fish"][first["fish_row"]],
            _days(assessment, assessment.fish["released"][first["fish_row"]]),
            _days(assessment, first["start"]),
            strict=True,
        )
    )
    what = f"{len(first)} fish left a track before release, which is not used: {cases}."
    line = fish["line"][first["fish_row"]].min()
    yield _problem(
        assessment,
        "heard_before_release",
        what,
        changed,
        "Check the release dates.",
        assessment.fieldwork.sheets["tags"].file,
        line,
    )


def _after_ended(assessment: Assessment, among: Mask) -> Iterator[Problem]:
    if not among.any():
        return
    heard, fish = assessment.screened[among], assessment.fish.copy()
    fish_row = heard["fish_row"].unique()
    fish.loc[fish_row, ["ended", "ends"]] = [np.nan, np.inf]
    changed = _changed(replace(assessment, fish=fish, observations=_believed(assessment, among)), assessment, heard)
    what = f"{_sum_of(assessment, heard)} came after the date under `ended`, and cannot be used."
    cure = "If the tag was still in the fish, correct that date or leave it blank."
    yield _problem(
        assessment,
        "heard_after_end",
        what,
        changed,
        cure,
        assessment.fieldwork.sheets["tags"].file,
        fish["line"][fish_row].min(),
    )


def _outside_station_dates(assessment: Assessment, among: Mask) -> Iterator[Problem]:
    if not among.any():
        return
    rows, sites = assessment.screened, assessment.fieldwork.sites
    # A receiver that was moved with its memory uncleared repeats what it heard at its last station.
    moment = pd.MultiIndex.from_frame(rows[["fish_row", "time", "signal"]])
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
    observations = _believed(assessment, rows.index.isin(heard.index))
    for name in ("site_row", *POSITION):
        observations.loc[near.index, name] = near[name]
    changed = _changed(
        replace(assessment, observations=on_river(observations, assessment.fieldwork)), assessment, heard
    )
    for station, own in heard.groupby("source"):
        what = f"{_sum_of(assessment, own)} fell outside the dates of station {station}, and cannot be used."
        cure = "If the receiver was there then, correct the station's start or end."
        file, line = assessment.fieldwork.sheets["stations"].file, near["line"][own.index].min()
        # Passages are lost even where no fate is.
        yield _problem(assessment, "outside_station", what, _of(changed, own), cure, file, line, "warning")


def _outside_survey_dates(assessment: Assessment, among: Mask) -> Iterator[Problem]:
    rows = assessment.screened
    # What is off the river as well is a receiver left on in town.
    among = among & (rows["channel"] >= 0) & ~(rows["offset_m"] > assessment.settings.river.max_offset_m)
    if not among.any():
        return
    observations = _believed(assessment, among)
    changed = _changed(
        replace(assessment, observations=_each_day_apart(observations, among, assessment)), assessment, rows[among]
    )
    for survey, own in rows[among].groupby("source"):
        what = f"{_sum_of(assessment, own)} fell outside the dates of survey {survey}, and cannot be used."
        cure = "If the crew was tracking then, widen the survey's start and end."
        most = len(own) > (rows["accepted"] & (rows["kind"] == "fix") & (rows["source"] == survey)).sum()
        file, line = assessment.fieldwork.sheets["surveys"].file, assessment.fieldwork.surveys["line"].get(survey)
        yield _problem(
            assessment, "outside_survey", what, _of(changed, own), cure, file, line, "warning" if most else "note"
        )


def _far_from_river(assessment: Assessment, among: Mask) -> Iterator[Problem]:
    rows = assessment.screened
    if among.any():
        search = search_numbers(rows)
        among = among & ~np.isin(search, search[rows["accepted"]]) & rows["reason"].str.endswith("from the river")
    if not among.any():
        return
    heard = rows[among]
    changed = _changed(replace(assessment, observations=_believed(assessment, among)), assessment, heard)
    # The trial puts a fish on the nearest line. If it ended on a stream that the river lacks, it could be anything.
    known_until = rows["end"].where(rows["accepted"]).groupby(rows["fish_row"]).max()
    changed = np.union1d(changed, heard["fish_row"][heard["start"] > heard["fish_row"].map(known_until)])
    nearest_m = heard["offset_m"].groupby(search[among]).min()
    place = heard.loc[heard["offset_m"].idxmin()]
    what = (
        f"on survey {listing(sorted(heard['source']), 4)}, fish {listing(assessment.fish['fish'][heard['fish_row']])} "
        f"was heard only {nearest_m.min() / 1000:,.1f} km or more from the river, as at "
        f"{place['latitude']:.4f}, {place['longitude']:.4f}, and has no fix ({len(nearest_m)} in all)."
    )
    if any(
        problem.kind == "river_pieces_left_out" and problem.severity != "note"
        for problem in assessment.fieldwork.problems
    ):
        cure = "If that is on a piece of river that was left out, raise join_gaps_m under [river] in study.toml."
    elif nearest_m.min() <= (range_m := assessment.settings.screening.survey_range_km * 1000):
        needed_m = np.ceil(nearest_m[nearest_m <= range_m].max() / 100) * 100
        cure = (
            f"If no stream is missing there, set max_offset_m = {needed_m:.0f} under [river] in study.toml, which "
            f"puts {(nearest_m <= needed_m).sum()} of them on the nearest line."
        )
    else:
        cure = "If the coordinates are right, add the missing stream to the river file."
    yield _problem(assessment, "far_from_river", what, changed, cure, place["file"], place["line"], "warning")


def _on_another_day(assessment: Assessment, among: Mask) -> Iterator[Problem]:
    """Fixes that gave way to a stronger one from another day, only because both days have one survey's name."""
    if not among.any():
        return
    rows, day = (
        assessment.screened,
        day_of(assessment.screened["time"].fillna(0), assessment.settings.timezone),
    )
    kept = pd.Series(day).where(rows["accepted"]).groupby(search_numbers(rows))
    kept_time = rows["time"].where(rows["accepted"]).groupby(search_numbers(rows)).transform("first")
    among = among & (day != kept.transform("first")) & ((rows["time"] - kept_time).abs() > DAY_S / 2)
    if not among.any():
        return
    changed = _changed(
        replace(assessment, observations=_each_day_apart(assessment.observations, among, assessment)),
        assessment,
        rows[among],
    )
    for survey, own in rows[among & rows["fish_row"].isin(changed)].groupby("source"):
        what = (
            f"survey {survey} found {own['fish_row'].nunique()} fish in two places on different days, and only the "
            "stronger fix counts."
        )
        cure = "To use both, give each day's files a folder of their own under surveys/."
        if survey in single_searches(assessment.fieldwork.surveys):
            cure = cure.removesuffix(".") + ", and a row of their own on the surveys sheet."
        file, line = own[["file", "line"]].iloc[0]
        yield _problem(assessment, "two_days_one_survey", what, _of(changed, own), cure, file, line)


def _after_the_season(assessment: Assessment, loaded: LoadedStudy) -> Iterator[Problem]:
    settings, until = assessment.settings, assessment.as_of.until
    # A rulebook that asks what came after the end means its end to fall before the tracking's.
    if (
        assessment.as_of.day != settings.end
        or settings.end != default_day(settings)
        or "rkm_after_end" in assessment.rulebook.text
    ):
        return
    now, found = pd.Timestamp.now().timestamp(), loaded.detections

    def late(rows: pd.DataFrame, start: str) -> pd.DataFrame:
        if rows.empty:
            return rows
        return rows[
            (rows[start] > until) & (rows["fish_row"] < len(assessment.fieldwork.fish)) & (rows["stage"] == AT_LARGE)
        ]

    found = replace(
        found,
        visits=late(found.visits, "first"),
        survey_tallies=late(found.survey_tallies, "first"),
        fixes=late(found.fixes, "start"),
    )
    if found.visits.empty and found.survey_tallies.empty and found.fixes.empty:
        return
    heard = observe(found, loaded.tags, loaded.heard.files, assessment.fieldwork, now).fish
    # These few records say little of the noise, so only a pulse train or a typed row is taken for sound.
    heard = heard[
        (heard["train"] | heard["typed"]) & (heard["reason"] == "") & heard["fish_row"].isin(assessment.fish["row"])
    ]
    if heard.empty:
        return
    heard = heard.assign(fish_row=pd.Index(assessment.fish["row"]).get_indexer(heard["fish_row"]), credited=True)
    trial = replace(assessment, observations=pd.concat([assessment.observations, heard], ignore_index=True))
    trial = replace(trial, as_of=replace(assessment.as_of, until=heard["end"].max()))
    what = f"{_sum_of(assessment, heard)} came after the season's end, and cannot be used."
    cure = f"If the season went on, set end = {_days(assessment, [heard['end'].max()])[0]}."
    yield _problem(assessment, "heard_after_season", what, _changed(trial, assessment, heard), cure, SETTINGS_FILE)


def _believed(assessment: Assessment, among: Mask) -> pd.DataFrame:
    """The case's observations, with nothing held against these."""
    rows = assessment.observations
    return rows.assign(reason=rows["reason"].mask(among, ""), stage=rows["stage"].mask(among, AT_LARGE))


def _each_day_apart(observations: pd.DataFrame, among: Mask, assessment: Assessment) -> pd.DataFrame:
    """The observations, with these fixes competing only with each other, and only within a day."""
    day = day_of(observations["time"].fillna(0), assessment.settings.timezone)
    return observations.assign(search_day=np.where(among, -day, observations["search_day"]))


def _changed(trial: Assessment, assessment: Assessment, heard: pd.DataFrame) -> Integers:
    """Which of the fish that were heard have another fate or reach in the trial."""
    fish_row, rows = np.unique(heard["fish_row"]), trial.observations
    rows = in_order(rows[rows["fish_row"].isin(fish_row)])
    rows = rows.assign(fish_row=np.searchsorted(fish_row, rows["fish_row"]))
    trial = replace(trial, fish=trial.fish.iloc[fish_row].reset_index(drop=True), observations=rows)
    return np.asarray(fish_row[trial.differs_from(assessment, fish_row)])


def _of(changed: Integers, rows: pd.DataFrame) -> Integers:
    return np.intersect1d(changed, rows["fish_row"])


def _days(assessment: Assessment, seconds: Any) -> list[str]:
    return list(day_names(seconds, assessment.settings.timezone))


def _sum_of(assessment: Assessment, rows: pd.DataFrame) -> str:
    """Such as "40 records of 2 fish, from 2024-07-01 to 2024-07-09,"."""
    days = " to ".join(dict.fromkeys(_days(assessment, [rows["start"].min(), rows["end"].max()])))
    return f"{counted(rows['records'].sum(), 'record')} of {rows['fish_row'].nunique()} fish, from {days},"


def _problem(
    assessment: Assessment,
    kind: str,
    what: str,
    changed: Integers,
    cure: str,
    file: str,
    line: Any = None,
    least: Severity = "note",
) -> Problem:
    names = assessment.fish["fish"][changed]
    effect = (
        f"The fate or reach of fish {listing(names)} could turn on this." if len(names) else "No fate turns on this."
    )
    severity: Severity = "warning" if len(names) else least
    line = None if line is None else int(line)
    return Problem(severity, kind, f"{what} {effect} {cure}", file, line, "; ".join(names), sets_aside=len(names) > 0)
