"""Which survey each mobile download belongs to.

A receiver's memory may hold earlier flights, so it is days that are put in surveys, and files follow their days.
"""

import csv
import io
import re
from dataclasses import dataclass, field

import pandas as pd

from telemetry.problems import counted, listing
from telemetry.starting.heap import safe_name
from telemetry.starting.plan import Plan
from telemetry.starting.records import TAG, RecordFile, strongest_by_day

SURVEYS_FOLDER = "surveys"

_SURVEY_WORD = re.compile(r"(?i)survey|flight|aerial|mobile|boat|heli")
_DAY = pd.Timedelta(days=1)
_LEAST_DECODES = 3
# A survey may go on in the next days, or after a wait for weather.
_NEXT_DAYS, _WEATHER_DAYS = 2, 14


@dataclass
class _Survey:
    name: str
    first_day: pd.Timestamp
    last_day: pd.Timestamp
    tags: set[tuple[int, int]] = field(default_factory=set)

    def holds(self, rows: pd.DataFrame) -> pd.Series:
        return (rows["clock"] >= self.first_day) & (rows["clock"] < self.last_day + _DAY)


def is_named_as_survey(download: RecordFile) -> bool:
    """For a download with no positions, which may come from a flight whose GPS was off."""
    return bool(_SURVEY_WORD.search("/".join(download.file.name.split("/")[-3:])))


def survey_folders(
    heard: dict[RecordFile, pd.DataFrame], settled: dict[RecordFile, str], sheet: pd.DataFrame, plan: Plan
) -> dict[RecordFile, list[str]]:
    """For each file that is not `settled` in a folder already, its folders under surveys/. "" is surveys/ itself.

    `heard` has each file's rows of released fish, by the corrected clock. `sheet` has the rows of the surveys sheet.
    """
    surveys = _listed(sheet) or _runs_of_days({each: rows for each, rows in heard.items() if not each.is_table})
    if sheet.empty:
        surveys = _named_after_folders(surveys, {each: heard[each] for each in settled}, settled)
    within = {each: [survey for survey in surveys if survey.holds(rows).any()] for each, rows in heard.items()}
    folders = {each: [] if each.is_table and len(found) > 1 else found[-1:] for each, found in within.items()}
    for each, name in settled.items():
        folders[each] = [survey for survey in surveys if survey.name == name]
    for survey in surveys:
        _add_earlier_flights(survey, heard, folders, [each for each in heard if each not in settled])
    named = {each: [safe_name(s.name) for s in found] or [""] for each, found in folders.items() if each not in settled}
    loose = [each.file.name for each, names in named.items() if names == [""] and not each.is_table]
    if loose:
        why = "no fish within the dates of any survey" if surveys else "nothing that shows a survey"
        plan.to_confirm.append(
            f"{listing(loose, 6)}: {why}. These are in {SURVEYS_FOLDER}/ itself, where each day counts as a survey."
        )
    if several := [each.file.name for each, names in named.items() if len(names) > 1]:
        plan.to_confirm.append(
            f"{listing(several, 6)}: the only records of more than one survey, so there is a copy in the folder of "
            "each. A record counts once, in the survey of its date."
        )
    if sheet.empty and any(names != [""] for names in named.values()):
        if plan.write("surveys.csv", _as_sheet(surveys)):
            plan.to_confirm.append(
                f"surveys.csv is a guess: {counted(len(surveys), 'survey')}, from the runs of days on which fish were "
                "found. Check the dates, and give the kind of any that was by boat or on foot."
            )
        else:
            # With no dates to part them, the flights in one file would count as one survey.
            plan.to_confirm.append("The surveys sheet is blank, so each day counts as a survey. Fill it in.")
            return {each: [""] for each in named}
    return named


def _listed(sheet: pd.DataFrame) -> list[_Survey]:
    """The surveys that have dates. One with no end lasts until the next."""
    rows = sheet.dropna(subset="start").drop_duplicates("survey").sort_values("start")
    first, last = (rows[name].dt.tz_localize(None).dt.floor("D") for name in ("start", "end"))
    last = last.fillna(first.shift(-1) - _DAY).fillna(pd.Timestamp.now().floor("D"))
    return [_Survey(*row) for row in zip(rows["survey"], first, last, strict=True)]


def _runs_of_days(heard: dict[RecordFile, pd.DataFrame]) -> list[_Survey]:
    found = [strongest_by_day(rows) for rows in heard.values()]
    if not found:
        return []
    rows = pd.concat(found)
    surveys: list[_Survey] = []
    for day, of_day in rows.groupby("day"):
        tags = set(of_day.loc[of_day["decodes"] >= _LEAST_DECODES, TAG].itertuples(index=False, name=None))
        last = surveys[-1] if surveys else None
        if last and _goes_on(last, day, tags):
            last.last_day = day
            last.tags |= tags
        elif tags:
            surveys.append(_Survey(f"{day:%Y-%m-%d}", day, day, tags))
    return surveys


def _goes_on(survey: _Survey, day: pd.Timestamp, tags: set[tuple[int, int]]) -> bool:
    """A fish has one fix a survey, so a day that finds the same fish again is a survey of its own."""
    waited, again = (day - survey.last_day).days, len(tags & survey.tags)
    # A day that only passes a few of them on the way home is no survey: it would have missed all the rest.
    if waited <= _NEXT_DAYS and len(tags) <= len(survey.tags) / 10:
        return True
    return waited <= _WEATHER_DAYS and bool(tags) and again <= min(len(tags), len(survey.tags)) / 3


def _named_after_folders(
    surveys: list[_Survey], heard: dict[RecordFile, pd.DataFrame], settled: dict[RecordFile, str]
) -> list[_Survey]:
    """A run of days takes the name of the folder of a file that ends in it. Runs of one name are one survey."""
    for each, rows in heard.items():
        for survey in [survey for survey in surveys if survey.holds(rows).any()][-1:]:
            survey.name = settled[each]
    merged: dict[str, _Survey] = {}
    for survey in surveys:
        merged.setdefault(survey.name, survey).last_day = survey.last_day
    return list(merged.values())


def _add_earlier_flights(
    survey: _Survey,
    heard: dict[RecordFile, pd.DataFrame],
    folders: dict[RecordFile, list[_Survey]],
    movable: list[RecordFile],
) -> None:
    """Puts a file in a survey's folder too, if it has records of that survey which the folder lacks."""

    def records(each: RecordFile) -> set[tuple[object, ...]]:
        rows = heard[each]
        return set(rows.loc[survey.holds(rows), ["clock", *TAG, "decodes"]].itertuples(index=False, name=None))

    held = set().union(*(records(each) for each, found in folders.items() if survey in found))
    for each in movable:
        if not each.is_table and (new := records(each) - held):
            folders[each].insert(-1, survey)
            held |= new


def _as_sheet(surveys: list[_Survey]) -> str:
    text = io.StringIO()
    rows = [(safe_name(s.name), "", f"{s.first_day:%Y-%m-%d}", f"{s.last_day:%Y-%m-%d}") for s in surveys]
    csv.writer(text, lineterminator="\n").writerows([("survey", "kind", "start", "end"), *rows])
    return text.getvalue()
