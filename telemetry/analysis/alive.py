"""The part of each history in which the fish was alive."""

import numpy as np
import pandas as pd

from telemetry.analysis.cohort import Cohort
from telemetry.arrays import Floats
from telemetry.fates.journeys import death_times, judged_passages, observed_alive
from telemetry.history.groups import Runs, at, changes
from telemetry.parsing.times import HOUR_S

# A time as vague as this is only a date, even on the short day of spring.
_DATE_ONLY_S = 22 * HOUR_S
# From noon to noon can be an hour short of whole days.
_CLOCK_CHANGE_DAYS = 0.05
DATE_ONLY = "a date with no time counts as noon"
TOO_SHORT = "no rate: too short a time to measure from a date with no time"


def live_passages(cohort: Cohort) -> pd.DataFrame:
    """The rows of passages.csv in which a fish that can be tracked got past alive, with times in seconds."""
    rows = judged_passages(cohort.season)
    return rows[rows["alive"] & cohort.fish["tracked"].to_numpy()[rows["who"]]]


def live_track(cohort: Cohort) -> pd.DataFrame:
    """Each tracked fish's release, then its accepted visits and fixes up to its death, as rows of the evidence.

    Where `date_only`, the times are noon, though a release is no later than the fish was first heard.
    """
    track = cohort.season.case.workings.evidence.track
    who, is_release = track["who"].to_numpy(), track["kind"] == "release"
    died = death_times(cohort.season)[who]
    heard_alive = track["kind"].isin(["visit", "fix"]) & observed_alive(cohort.season)
    track = track.assign(end=np.fmax(np.fmin(track["end"], died), track["start"]))
    track = track[(is_release | heard_alive) & cohort.fish["tracked"].to_numpy()[who]]
    return at_noon(track, cohort)


def too_short_for_a_rate(days: pd.Series, start_date_only: pd.Series, end_date_only: pd.Series) -> pd.Series:
    """Where the true rate could be over twice that from noon, since a date with no time may be half a day out."""
    doubt_days = (start_date_only.astype(float) + end_date_only.astype(float)) / 2
    return days < 2 * doubt_days - _CLOCK_CHANGE_DAYS * (start_date_only & end_date_only)


def at_noon(track: pd.DataFrame, cohort: Cohort) -> pd.DataFrame:
    tags = cohort.season.work.sheets["tags"].rows
    is_release = track["kind"] == "release"
    no_clock = track["line"].isin(tags["line"][~tags["released_has_time"].astype(bool)])
    date_only = no_clock.where(is_release, track["slack_s"] >= _DATE_ONLY_S)
    noon = {name: track[name].mask(date_only, _noon(cohort, track[name])) for name in ("start", "end", "time")}
    next_start = at(noon["start"], Runs(changes(track["who"])).next_row(~is_release))
    times = {name: time.mask(is_release & date_only, np.fmin(time, next_start)) for name, time in noon.items()}
    return track.assign(date_only=date_only, **times)


def _noon(cohort: Cohort, seconds: pd.Series) -> Floats:
    clock = cohort.season.times(seconds).tz_localize(None)
    return np.asarray(seconds - (clock - clock.normalize()).total_seconds().to_numpy() + 12 * HOUR_S)
