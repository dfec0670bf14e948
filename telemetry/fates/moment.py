"""The day on which fates are judged, and what was known by then."""

from dataclasses import dataclass
from datetime import date, datetime

import numpy as np
import pandas as pd

from telemetry.history.loading import Loaded
from telemetry.history.uptime import outages
from telemetry.study.settings import Settings
from telemetry.study.times import end_of, zone_named


@dataclass(frozen=True)
class Moment:
    """`until` is the end of `day` in seconds. `surveys` are those begun by then: start, end, reaches.

    `mortality_heard` says that some tag of the study has signalled mortality, which shows that they have a sensor.
    """

    day: date
    until: float
    season_open: bool
    surveys: pd.DataFrame
    outages: pd.DataFrame
    mortality_heard: bool


def default_day(settings: Settings) -> date:
    today = datetime.now(zone_named(settings.timezone)).date()
    return min(today, settings.end or today)


def moment_of(day: date, loaded: Loaded, observations: pd.DataFrame) -> Moment:
    """A survey counts if it is listed with a date, or if it heard a fish: a receiver left on in camp does not."""
    settings, listed = loaded.work.settings, loaded.work.surveys
    until = end_of(day, settings.timezone)
    typed, screening = observations["typed"], settings.screening
    repeated = typed | (observations["records"] > 1) | (observations["decodes"] > screening.lone_decodes)
    sound = (observations["kind"] == "fix") & (observations["reason"] == "") & repeated
    flown = (
        observations[["source", "start", "end"]][sound]
        .groupby("source")
        .agg(start=("start", "min"), end=("end", "max"))
    )
    surveys = flown.combine_first(listed[["start", "end"]].replace([np.inf, -np.inf], np.nan))
    surveys = surveys[surveys["start"] <= until].sort_values("start")
    reaches = pd.Series([listed["reaches"].get(name, ()) for name in surveys.index], surveys.index, dtype=object)
    out = outages(loaded.heard.half_hours, loaded.radio.beacons, loaded.heard.files, loaded.work, until)
    # Noise decodes as a mortality code too, but seldom several times close together.
    mortality = observations["mortality"] & (typed | (observations["densest"] >= screening.mortality_decodes))
    season_open = settings.end is None or day < settings.end
    return Moment(day, until, season_open, surveys.assign(reaches=reaches), out, bool(mortality.any()))
