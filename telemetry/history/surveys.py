"""Which survey each mobile record belongs to, and which records may give one fish a single fix.

A survey is named by its folder, by a table's `survey` column, or by its day. Its days fall into outings of a few days
each. A name under which the same fish were sought again and again is several surveys.
"""

import re

import numpy as np
import pandas as pd

from telemetry.arrays import Floats, Integers, Mask
from telemetry.history.columns import AT_LARGE
from telemetry.history.fieldwork import Fieldwork
from telemetry.history.groups import at, group_numbers
from telemetry.history.tallies import day_of
from telemetry.parsing.times import DAY_S, HOUR_S, day_names, from_seconds, to_seconds
from telemetry.study.shapes import LONGEST_SURVEY_DAYS

# An outing takes in this many days after its first.
OUTING_DAYS = 3
# A crew that is silent for longer than this has stopped for the night.
NIGHT_PAUSE_S = 3 * HOUR_S
ZONE_STEP_S = 900  # every zone's midnight falls on a quarter hour

_LATER_PART = re.compile(r" \(\d{4}-\d\d-\d\d\)$")


def on_surveys(tallies: pd.DataFrame, files: pd.DataFrame, work: Fieldwork) -> pd.DataFrame:
    """Adds each record's `survey`, its `search_day` and whether it is `in_dates`, and counts a repeated record once.

    A fish has one fix for each survey and `search_day`.
    """
    surveys, zone = work.surveys, work.settings.timezone
    # Surveys go by number until the end, since there may be millions of records.
    of_file, named = pd.factorize(files["source"])
    names, survey = list(named), of_file[tallies["file"]]
    day = day_of(tallies["peak"], zone, ZONE_STEP_S)
    if (loose := np.asarray(named == "")[survey]).any():
        day[loose] -= _ends_a_night(tallies[["first", "last"]][loose], zone)
        which, days = pd.factorize(day[loose])
        survey[loose] = len(names) + which
        names += list(day_names(days * DAY_S, "UTC"))
    for listed in surveys_without_files(surveys, files).sort_values("start").itertuples():
        end = listed.end if np.isfinite(listed.end) else listed.start + DAY_S - 1
        survey[loose & tallies["peak"].between(listed.start, end).to_numpy()] = len(names)
        names.append(listed.Index)
    rank, distinct = pd.factorize(pd.Index(names, dtype="str"), sort=True)
    survey = rank[survey]
    row = surveys.index.get_indexer(distinct)[survey]
    start, end = at(surveys["start"], row, -np.inf), at(surveys["end"], row, np.inf)
    in_dates = ((tallies["last"] >= start) & (tallies["first"] <= end)).to_numpy()
    tallies = tallies.assign(survey=survey, in_dates=in_dates, day=day)
    tallies = _without_repeats(tallies, has_dates=np.isfinite(start) & np.isfinite(end))
    return _in_outings(tallies, list(distinct), work)


def surveys_without_files(surveys: pd.DataFrame, files: pd.DataFrame) -> pd.DataFrame:
    """The listed surveys that take the loose records of their dates."""
    return surveys[np.isfinite(surveys["start"]) & ~surveys.index.isin(files["source"][files["kind"] == "survey"])]


def single_searches(surveys: pd.DataFrame) -> pd.Index:
    """The listed surveys whose dates say that each is one search of the river, however its days are spread."""
    return surveys.index[surveys["end"] - surveys["start"] <= (LONGEST_SURVEY_DAYS + 1) * DAY_S]


def given_name(survey: str, listed: pd.Index) -> str:
    """The name that the crew gave a survey, without the date that marks a later part of it."""
    return survey if survey in listed else _LATER_PART.sub("", survey)


def _local_seconds(times: pd.Series, zone: str) -> Integers:
    return np.asarray(to_seconds(pd.Series(from_seconds(times, zone).tz_localize(None)))).astype(np.int64)


def _ends_a_night(tallies: pd.DataFrame, zone: str) -> Mask:
    """The records after midnight of a search that began the day before, and was over by noon."""
    # A row with only a date says nothing of the hour.
    timed = np.flatnonzero(tallies["first"] == tallies["last"])
    times = tallies["first"].iloc[timed]
    clock = pd.Series(_local_seconds(times, zone), timed).iloc[np.argsort(times.to_numpy(), kind="stable")]
    stretches = clock.groupby((clock.diff() > NIGHT_PAUSE_S).cumsum())
    midnight = (stretches.transform("min") // DAY_S + 1) * DAY_S
    late = np.zeros(len(tallies), dtype=bool)
    late[clock.index] = (clock >= midnight) & (stretches.transform("max") < midnight + DAY_S / 2)
    return late


def _without_repeats(tallies: pd.DataFrame, has_dates: Mask) -> pd.DataFrame:
    """A receiver's memory may not have been cleared, so a survey's file can hold earlier surveys too."""
    rivals = np.flatnonzero(tallies["fingerprint"].duplicated(keep=False))
    if not len(rivals):
        return tallies
    survey = tallies["survey"].to_numpy()
    flown_until: Floats = tallies["last"].groupby(survey).transform("max").to_numpy()
    claims = (survey, flown_until, ~has_dates, ~tallies["in_dates"].to_numpy())
    in_order = tallies[["fingerprint", "in_table"]].iloc[rivals[np.lexsort([claim[rivals] for claim in claims])]]
    return tallies.drop(index=in_order.index[in_order["fingerprint"].duplicated() & ~in_order["in_table"]])


def _in_outings(tallies: pd.DataFrame, names: list[str], work: Fieldwork) -> pd.DataFrame:
    """Turns the `survey` from a number into a name, and the `day` into the `search_day`."""
    survey, day = (tallies[name].to_numpy(copy=True) for name in ("survey", "day"))
    days = tallies["day"].groupby(survey).agg(["min", "max"])
    outing, single = np.zeros(len(tallies), np.int64), single_searches(work.surveys)
    for number in days.index[days["max"] - days["min"] > OUTING_DAYS]:
        if names[number] in single:
            continue
        rows = np.flatnonzero(survey == number)
        begins, survey_begins = _outings(tallies.iloc[rows], work)
        outing[rows] = np.append(0, begins)[np.searchsorted(begins, day[rows], "right")]
        parts = np.append(number, len(names) + np.arange(len(survey_begins)))
        survey[rows] = parts[np.searchsorted(survey_begins, day[rows], "right")]
        names += [f"{names[number]} ({begun})" for begun in day_names(survey_begins * DAY_S, "UTC")]
    search_day = _search_days(tallies, group_numbers(survey, outing), outing) if tallies["typed"].any() else outing
    return tallies.drop(columns="day").assign(survey=pd.array(names, dtype="str").take(survey), search_day=search_day)


def _outings(tallies: pd.DataFrame, work: Fieldwork) -> tuple[Integers, Integers]:
    """Under one name, the first day of each outing after the first, and of each that begins another survey.

    An outing that mostly finds other fish goes on with the same survey, in another part of the river.
    """
    of_fish = tallies[tallies["in_dates"] & (tallies["stage"] == AT_LARGE) & (tallies["who"] < len(work.fish))]
    heard = of_fish.groupby(["day", "who"], as_index=False)[["decodes", "typed"]].sum()
    finds = heard[(heard["decodes"] > work.settings.screening.lone_decodes) | (heard["typed"] > 0)]
    outings: list[tuple[int, set[int]]] = []
    for day, fish in finds.groupby("day")["who"]:
        if not outings or day - outings[-1][0] > OUTING_DAYS:
            outings.append((day, set()))
        outings[-1][1].update(fish)
    surveys = [(day, set(fish)) for day, fish in outings[:1]]
    for day, fish in outings[1:]:
        found = surveys[-1][1]
        # Within a fortnight, a flight that goes back for a few of the fish is still the same survey.
        is_season = len(surveys) > 1 or outings[-1][0] - outings[0][0] > LONGEST_SURVEY_DAYS
        sought = len(fish) if is_season else max(len(fish), len(found))
        if 2 * len(fish & found) > sought:
            surveys.append((day, set()))
        surveys[-1][1].update(fish)
    return np.array([day for day, _ in outings[1:]], np.int64), np.array([day for day, _ in surveys[1:]], np.int64)


def _search_days(tallies: pd.DataFrame, which_outing: Integers, outing_day: Integers) -> Integers:
    """Each day's typed fix is kept. What was logged of that fish on the outing yields to one of them."""
    typed_day, search = tallies["day"].where(tallies["typed"]), group_numbers(tallies["who"], which_outing)
    that_day = typed_day.groupby(group_numbers(search, tallies["day"])).transform("min")
    day = that_day.fillna(typed_day.groupby(search).transform("min")).to_numpy()
    return np.where(np.isnan(day), outing_day, day).astype(np.int64)
