"""The day on which fates are judged, and what was known by then."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, datetime
from functools import cache, partial

import numpy as np
import pandas as pd

from telemetry.arrays import Floats
from telemetry.history.fixes import given_name
from telemetry.history.outages import outages
from telemetry.history.screening import screen
from telemetry.history.support import is_weak
from telemetry.loading.study import LoadedStudy
from telemetry.parsing.times import end_of, zone_named
from telemetry.study.settings import Settings


@dataclass(frozen=True)
class AsOf:
    """The day on which fates are judged, and what was true of the whole study by then.

    `until` is the end of `day` in seconds. `surveys` are those begun by then: start, end, reaches.

    `mortality_heard` says that some tag of the study has signalled mortality, which shows that they have a sensor.
    `rkm_after_end` gives, for each row of the tag sheet, the highest place at which the fish was alive after the
    study's end. It is a function because it screens the histories again, and few rulebooks ask.
    """

    day: date
    until: float
    season_open: bool
    surveys: pd.DataFrame
    outages: pd.DataFrame
    mortality_heard: bool
    rkm_after_end: Callable[[], Floats]


def default_day(settings: Settings) -> date:
    today = datetime.now(zone_named(settings.timezone)).date()
    return min(today, settings.end or today)


def known_as_of(day: date, loaded: LoadedStudy, observations: pd.DataFrame) -> AsOf:
    """Work out what was known by a day.

    A survey counts if it is listed with a date, or if it heard a fish. A receiver left on in camp does not.
    """
    settings, listed = loaded.fieldwork.settings, loaded.fieldwork.surveys
    until = end_of(day, settings.timezone)
    typed, screening = observations["typed"], settings.screening
    sound = (observations["kind"] == "fix") & (observations["reason"] == "") & ~is_weak(observations, screening)
    flown = (
        observations[["source", "start", "end"]][sound]
        .groupby("source")
        .agg(start=("start", "min"), end=("end", "max"))
    )
    surveys = flown.combine_first(listed[["start", "end"]].replace([np.inf, -np.inf], np.nan))
    surveys = surveys[surveys["start"] <= until].sort_values("start")
    given = [given_name(name, listed.index) for name in surveys.index]
    reaches = pd.Series([listed["reaches"].get(name, ()) for name in given], surveys.index, dtype=object)
    out = outages(loaded.half_hours, loaded.detections.beacons, loaded.heard.files, loaded.fieldwork, until)
    # Noise decodes as a mortality code too, but seldom several times close together.
    mortality = observations["mortality"] & (typed | (observations["densest"] >= screening.mortality_decodes))
    mortality &= ~is_weak(observations, screening)
    season_open = settings.end is None or day < settings.end
    later = cache(partial(_rkm_after_end, loaded, np.inf if season_open else until))
    return AsOf(day, until, season_open, surveys.assign(reaches=reaches), out, bool(mortality.any()), later)


def _rkm_after_end(loaded: LoadedStudy, end: float) -> Floats:
    fieldwork = loaded.fieldwork
    if not (loaded.heard.tallies["last"] > end).any() and not (fieldwork.returns["time"] > end).any():
        return np.full(len(fieldwork.fish), np.nan)
    rows = screen(loaded.observed(np.inf).fish, fieldwork.river, fieldwork.settings.screening)
    returns = fieldwork.returns[
        fieldwork.returns["date_known"] & ~fieldwork.returns["kind"].isin(["carcass", "found_tag"])
    ]
    caught = (rows["kind"] == "return") & rows["line"].isin(returns["line"])
    heard = rows["kind"].isin(["visit", "fix"]) & rows["live"] & ~rows["weak"]
    alive_until = rows["mortality_since"].fillna(rows["end"])
    alive = rows[rows["accepted"] & (caught | heard) & (alive_until > end)]
    return np.asarray(alive.groupby("fish_row")["rkm"].max().reindex(range(len(fieldwork.fish))), dtype=float)
