"""The surveys and the seasons by which fish are counted. Times are in seconds."""

import pandas as pd

from telemetry.analysis.cohort import Cohort
from telemetry.errors import choices
from telemetry.history.surveys import given_name
from telemetry.once import once
from telemetry.parsing.times import end_of, start_of
from telemetry.problems import Problem, listing
from telemetry.study.settings import SETTINGS_FILE

RELEASE = "release"
NO_SURVEYS = "No survey has found a fish. Add the files of a survey."
NO_SEASONS = "The study names no seasons. Add [[seasons]] to study.toml, each with a name, a start and an end."


@once
def surveys(cohort: Cohort) -> pd.DataFrame:
    """Indexed by name, in order of time, less those that the study skips.

    Each has a `start` and `end`, the `time` of its middle fix, the `reaches` that it lists, and its `turn` from 1.
    """
    rows = _all_surveys(cohort)
    rows = rows[~rows.index.isin(skipped_surveys(cohort))]
    return rows.assign(turn=range(1, len(rows) + 1))


def seasons(cohort: Cohort) -> pd.DataFrame:
    """Indexed by name, in order of time. Each has a `start` and `end`, the `time` midway, and its `turn` from 1."""
    zone, named = cohort.season.settings.timezone, cohort.season.settings.seasons
    rows = pd.DataFrame(
        [(start_of(season.start, zone), end_of(season.end, zone)) for season in named],
        pd.Index([season.name for season in named], dtype="str"),
        ["start", "end"],
        dtype=float,
    )
    rows = rows.assign(time=(rows["start"] + rows["end"]) / 2).sort_values("time", kind="stable")
    return rows.assign(turn=range(1, len(rows) + 1))


def skipped_surveys(cohort: Cohort) -> list[str]:
    """The surveys that `skip_surveys` names, with any later parts of them."""
    if not (wanted := {name.casefold() for name in cohort.settings.skip_surveys}):
        return []
    return [name for name in _all_surveys(cohort).index if wanted & _spellings(cohort, name)]


def skipped_notes(cohort: Cohort) -> list[str]:
    skipped = skipped_surveys(cohort)
    return [f"These surveys are left out, as skip_surveys says: {listing(skipped, 10)}."] if skipped else []


def problems(cohort: Cohort) -> list[Problem]:
    """A skipped survey that does not exist is probably misspelt, and the real one is then counted."""
    if not cohort.settings.skip_surveys:
        return []
    season = cohort.season
    names = [*_all_surveys(cohort).index, *season.work.surveys.index]
    known = {spelling for name in names for spelling in _spellings(cohort, name)}
    message = '[tables] skip_surveys: there is no survey "{}" on or before {}, so nothing is left out for it.{}'
    return [
        Problem(
            "warning", "unknown_survey", message.format(name, season.moment.day, choices(name, names)), SETTINGS_FILE
        )
        for name in cohort.settings.skip_surveys
        if name.casefold() not in known
    ]


def _spellings(cohort: Cohort, survey: str) -> set[str]:
    return {survey.casefold(), given_name(survey, cohort.season.work.surveys.index).casefold()}


@once
def _all_surveys(cohort: Cohort) -> pd.DataFrame:
    track, flown = cohort.season.case.workings.evidence.track, cohort.season.moment.surveys
    fixes = track[track["kind"] == "fix"]
    found = fixes.groupby(fixes["source"].astype("str")).agg(
        start=("start", "min"), end=("end", "max"), time=("time", "median")
    )
    rows = flown[["start", "end"]].combine_first(found).astype(float)
    rows = rows.assign(end=rows["end"].fillna(rows["start"]))
    reaches = pd.Series([flown["reaches"].get(name, ()) for name in rows.index], rows.index, dtype=object)
    rows = rows.assign(time=rows["time"].fillna((rows["start"] + rows["end"]) / 2), reaches=reaches)
    return rows.sort_values("time", kind="stable")
