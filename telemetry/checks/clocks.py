"""Receiver clocks that are years or hours off."""

from collections.abc import Iterator

import numpy as np

from telemetry.checks.subject import Subject, sound
from telemetry.history.groups import Runs, changes
from telemetry.history.paths import SWIM, Swims
from telemetry.history.positions import straight_km
from telemetry.loading.clocks import FEW_RECORDS, is_far_off
from telemetry.parsing.times import HOUR_S, day_names
from telemetry.problems import Problem, counted, listing

_LEAST_TAGS = 3
_WIDEST_ZONE_HOURS = 14


def years_off(subject: Subject) -> Iterator[Problem]:
    strays = subject.dailies[is_far_off(subject.dailies, subject.work)]
    strays = strays.assign(year=[day[:4] for day in day_names(strays["first"], subject.work.settings.timezone)])
    few = strays.groupby("file")["records"].transform("sum") < FEW_RECORDS
    if len(rows := strays[few]):
        names = subject.files["name"][rows["file"]]
        message = (
            f"{counted(rows['records'].sum(), 'record')} dated {listing(sorted(rows['year']))} cannot be "
            f"used: a few each in {listing(names)}."
        )
        yield Problem("warning", "clock_years_off", message, names.iloc[0], rows["line"].iloc[0])
    for file, rows in strays[~few].groupby("file"):
        years = listing(sorted(rows["year"]))
        days = subject.loaded.shifts.get(file)
        hint = f" Other records suggest a shift of {days} days." if days else ""
        message = (
            f"{rows['records'].sum():,} records date from {years}, and are not used. If the clock was wrong, give a "
            f"shift and shift_before in files.csv.{hint}"
        )
        yield Problem("warning", "clock_years_off", message, subject.files["name"][file], rows["line"].min())


def survey_hours_off(subject: Subject) -> Iterator[Problem]:
    """Two receivers in one plane hear a tag in the same place at the same time."""
    files, rows = subject.files, subject.dailies
    on_survey = (files["kind"] == "survey").to_numpy()[rows["file"]] & (rows["who"] >= 0) & ~rows["in_table"]
    rows = rows[["file", "who", "signal", "peak", "latitude", "longitude"]][on_survey].dropna()
    peaks = rows.sort_values("signal", kind="stable").drop_duplicates(["file", "who"], keep="last")
    peaks = peaks.assign(survey=files["source"].to_numpy()[peaks["file"]])
    pairs = peaks.merge(peaks, on=["survey", "who"])
    pairs["hours"] = (pairs["peak_y"] - pairs["peak_x"]) / HOUR_S
    apart_km = straight_km(*(pairs[f"{axis}_{side}"] for side in "xy" for axis in ("latitude", "longitude")))
    pairs = pairs[(pairs["file_x"] < pairs["file_y"]) & (apart_km < 2) & (pairs["hours"].abs() <= _WIDEST_ZONE_HOURS)]
    for (one, other), hours in pairs.groupby(["file_x", "file_y"])["hours"]:
        whole = round(hours.median())
        agreeing = ((hours - whole).abs() < 0.1).sum()
        if whole and agreeing >= max(_LEAST_TAGS, len(hours) / 2):
            message = (
                f"its clock is {abs(whole)} hours {'ahead of' if whole > 0 else 'behind'} "
                f"that of {files['name'][one]}, "
                f"going by {agreeing} tags that both heard. Give the wrong one a timezone or a shift in files.csv."
            )
            yield Problem("warning", "clock_hours_off", message, files["name"][other])


def station_hours_off(subject: Subject) -> Iterator[Problem]:
    """A station at which several fish are impossibly early or late, until its clock is moved."""
    rows, screening = subject.screened, subject.work.settings.screening
    placed = rows["accepted"] | rows["conflicting"] | (rows["reason"] == "before release")
    # Tags are tested for days before release; only the last hours can be a clock's doing.
    released = subject.work.fish["released"].to_numpy()[rows["who"]]
    placed &= (sound(rows) | (rows["kind"] == "release")) & (rows["end"] > released - _WIDEST_ZONE_HOURS * HOUR_S)
    rows = rows[["who", "kind", "source", "file", *SWIM]][placed]
    rows = rows.iloc[np.lexsort((rows["start"], rows["kind"] != "release", rows["who"]))].reset_index(drop=True)
    earlier = Runs(changes(rows["who"])).previous_row(True)
    later = np.flatnonzero(earlier >= 0)
    earlier, source = earlier[later], rows["source"].where(rows["kind"] == "visit", "").to_numpy(dtype=object)
    times = rows[SWIM]

    def impossible(station: str, hours: int, legs: np.ndarray) -> int:
        moved = (source == station) * hours * HOUR_S
        swims = Swims(times.assign(start=times["start"] + moved, end=times["end"] + moved), subject.work.river)
        return len(set(rows["who"].to_numpy()[later[legs][~swims.possible(earlier[legs], later[legs], screening)]]))

    blocked = ~Swims(times, subject.work.river).possible(earlier, later, screening)
    for station in sorted({*source[earlier[blocked]], *source[later[blocked]]} - {""}):
        legs = (source[earlier] == station) != (source[later] == station)
        fish, now = rows["who"][later[legs]].nunique(), impossible(station, 0, legs)
        if now < max(_LEAST_TAGS, fish / 10):
            continue
        shifts = sorted(range(-_WIDEST_ZONE_HOURS, _WIDEST_ZONE_HOURS + 1), key=abs)
        left, _, hours = min((impossible(station, hours, legs), abs(hours), hours) for hours in shifts)
        cure = (
            f"Moving its clock by {hours:+d} hours or more would explain it"
            if left <= now / 4
            else "Its clock or its position may be wrong"
        )
        message = (
            f"{now} of {fish} fish get to or from station {station} impossibly fast. {cure}: "
            "check it, and correct it in files.csv."
        )
        yield Problem("warning", "clock_hours_off", message, rows["file"][source == station].iloc[0])
