"""Receiver clocks that are years or hours off."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from telemetry.arrays import Mask
from telemetry.checks.inputs import CheckInputs, files_rows, shift_text, sound
from telemetry.history.groups import Runs, changes
from telemetry.history.paths import SWIM, Swims
from telemetry.history.positions import straight_km
from telemetry.loading.clocks import FEW_RECORDS, is_far_off
from telemetry.parsing.times import DAY_S, HOUR_S, day_names
from telemetry.problems import Problem, Severity, counted, listing

_LEAST_TAGS = 3
_NEARLY_ALL = 0.9
_WIDEST_ZONE_HOURS = 14


class _Suspect(NamedTuple):
    """A station whose clock may be wrong.

    `too_fast` of its `fish` got to or from it impossibly fast, on the `legs` that are marked. `hours` is the shift that
    would best mend its clock, and `explained` is whether that mends most of them.
    """

    station: str
    hours: int
    explained: bool
    too_fast: int
    fish: int
    legs: Mask


def years_off(inputs: CheckInputs) -> Iterator[Problem]:
    """Report records far from the season: slips of a clock, an older season left in memory, or a wrong clock."""
    fieldwork, daily = inputs.fieldwork, inputs.daily
    strays = daily[is_far_off(daily, fieldwork)]
    if strays.empty:
        return
    days = day_names(strays["first"], fieldwork.settings.timezone)
    strays = strays.assign(
        year=[day[:4] for day in days],
        name=inputs.files["name"].to_numpy()[strays["file"]],
        of_fish=strays["records"] * strays["fish_row"].between(0, len(fieldwork.fish) - 1),
    )

    def told(rows: pd.DataFrame, cure: str, severity: Severity = "warning") -> Problem:
        where = f", in {listing(rows['name'], 4)}," if rows["name"].nunique() > 1 else ""
        what = (
            f"{counted(rows['records'].sum(), 'record')} dated {listing(sorted(rows['year']))}{where} cannot be used."
        )
        first = rows[rows["name"] == rows["name"].iloc[0]]
        return Problem(severity, "clock_years_off", f"{what} {cure}", first["name"].iloc[0], first["line"].min())

    of_fish = daily["records"][daily["fish_row"].between(0, len(fieldwork.fish) - 1)].sum()
    if strays["of_fish"].sum() > _NEARLY_ALL * of_fish and strays["file"].nunique() > 1:
        cure = "That is nearly all of them, so check the year of the releases, and of start and end in study.toml."
        yield told(strays, cure)
        return
    if len(typed := strays[strays["typed"]]):
        yield told(typed, "Correct the year.")
    strays = strays[~strays["typed"]]
    # shift_before can spare a file's good records only if the wrong stamps are the earlier.
    has_good = daily["file"].drop(index=strays.index).unique()
    shifts = {file: days for file, days in inputs.loaded.shifts.items() if days > 0 or file not in has_good}
    shifted = strays["file"].isin(list(shifts))
    for file, rows in strays[shifted].groupby("file"):
        row = f"{rows['name'].iloc[0]},{shifts[file]} days,{inputs.day(rows['last'].max() + 2 * DAY_S)}"
        cure = files_rows("file,shift,shift_before", [row])
        yield told(rows, f"Other records suggest a shift of {shifts[file]} days. To apply it, {cure}")
    strays = strays[~shifted]
    # A wrong clock loses many records of this season's fish, or sound ones.
    lost = strays.groupby("file")["of_fish"].transform("sum")
    many = (lost >= FEW_RECORDS) | (2 * lost > strays["file"].map(daily.groupby("file")["records"].sum()))
    rows = inputs.screened[sound(inputs.screened)]
    many |= strays["name"].isin(rows["file"][is_far_off(rows.assign(first=rows["start"], last=rows["end"]), fieldwork)])
    if many.any():
        yield told(strays[many], "If the clock was wrong, give a shift and shift_before in files.csv.")
    if not many.all():
        yield told(strays[~many], "They seem to be old records or slips of a clock.", "note")


def survey_hours_off(inputs: CheckInputs) -> Iterator[Problem]:
    """Report a survey's clock that is hours off. Two receivers in one plane should hear a tag at the same time."""
    files, rows = inputs.files, inputs.daily
    on_survey = (files["kind"] == "survey").to_numpy()[rows["file"]] & (rows["fish_row"] >= 0) & ~rows["in_table"]
    rows = rows[["file", "fish_row", "signal", "peak", "latitude", "longitude"]][on_survey].dropna()
    peaks = rows.sort_values("signal", kind="stable").drop_duplicates(["file", "fish_row"], keep="last")
    peaks = peaks.assign(survey=files["source"].to_numpy()[peaks["file"]])
    pairs = peaks.merge(peaks, on=["survey", "fish_row"])
    pairs["hours"] = (pairs["peak_y"] - pairs["peak_x"]) / HOUR_S
    apart_km = straight_km(*(pairs[f"{axis}_{side}"] for side in "xy" for axis in ("latitude", "longitude")))
    pairs = pairs[(pairs["file_x"] < pairs["file_y"]) & (apart_km < 2) & (pairs["hours"].abs() <= _WIDEST_ZONE_HOURS)]
    reported = set()
    for (one, other), hours in pairs.groupby(["file_x", "file_y"])["hours"]:
        whole = round(hours.median())
        agreeing = ((hours - whole).abs() < 0.1).sum()
        if whole and agreeing >= max(_LEAST_TAGS, len(hours) / 2) and other not in reported:
            reported.add(other)
            shift_s = inputs.loaded.imported.downloads[other].source.clock.shift_s - whole * HOUR_S
            message = (
                f"its clock is {abs(whole)} hours {'ahead of' if whole > 0 else 'behind'} "
                f"that of {files['name'][one]}, "
                f"going by {agreeing} tags that both heard. If that one is right, "
                + files_rows("file,shift", [f"{files['name'][other]},{shift_text(shift_s)}"])
            )
            yield Problem("warning", "clock_hours_off", message, files["name"][other])


def station_hours_off(inputs: CheckInputs) -> Iterator[Problem]:
    """Report each station that several fish reach or leave impossibly fast, and any shift that would explain it."""
    rows, screening = inputs.screened, inputs.fieldwork.settings.screening
    placed = rows["accepted"] | rows["conflicting"] | (rows["reason"] == "before release")
    # Tags are tested for days before release; only the last hours can be a clock's doing.
    released = inputs.fieldwork.fish["released"].to_numpy()[rows["fish_row"]]
    placed &= (sound(rows) | (rows["kind"] == "release")) & (rows["end"] > released - _WIDEST_ZONE_HOURS * HOUR_S)
    rows = rows[["fish_row", "kind", "source", "file", *SWIM]][placed]
    rows = rows.iloc[np.lexsort((rows["start"], rows["kind"] != "release", rows["fish_row"]))].reset_index(drop=True)
    earlier = Runs(changes(rows["fish_row"])).previous_row(True)
    later = np.flatnonzero(earlier >= 0)
    earlier, source = earlier[later], rows["source"].where(rows["kind"] == "visit", "").to_numpy(dtype=object)
    times = rows[SWIM]

    def impossible(station: str, hours: int, legs: np.ndarray) -> int:
        """How many fish are still too fast on these legs if the station's clock is moved by `hours`."""
        moved = (source == station) * hours * HOUR_S
        swims = Swims(times.assign(start=times["start"] + moved, end=times["end"] + moved), inputs.fieldwork.river)
        return len(
            set(rows["fish_row"].to_numpy()[later[legs][~swims.possible(earlier[legs], later[legs], screening)]])
        )

    blocked = ~Swims(times, inputs.fieldwork.river).possible(earlier, later, screening)
    suspects = []
    for station in sorted({*source[earlier[blocked]], *source[later[blocked]]} - {""}):
        legs = (source[earlier] == station) != (source[later] == station)
        fish, now = rows["fish_row"][later[legs]].nunique(), impossible(station, 0, legs)
        if now < max(_LEAST_TAGS, fish / 10):
            continue
        shifts = sorted(range(-_WIDEST_ZONE_HOURS, _WIDEST_ZONE_HOURS + 1), key=abs)
        left, _, hours = min((impossible(station, hours, legs), abs(hours), hours) for hours in shifts)
        suspects.append(_Suspect(station, hours, left <= now / 4, now, fish, legs & blocked))
    # A leg that is too fast has a station at each end, and is laid to the one that explains the most.
    for one in sorted(suspects, key=lambda one: (not one.explained, -one.too_fast, one.hours > 0)):
        if 2 * (one.legs & blocked).sum() <= one.legs.sum():
            continue
        blocked = blocked & ~one.legs
        cure = (
            f"Moving its clock by {one.hours:+d} hours or more would explain it. Check the clock, and with its true "
            "error " + files_rows("file,shift", [f"stations/{one.station},{shift_text(one.hours * HOUR_S)}"])
            if one.explained
            else "No error of its clock explains that, so check its position on the stations sheet"
        )
        rivals = [other.station for other in suspects if other is not one and (other.legs == one.legs).all()]
        cure += f" (otherwise the fault is station {listing(rivals)}'s)." if rivals else "" if one.explained else "."
        message = f"{one.too_fast} of {one.fish} fish get to or from station {one.station} impossibly fast. {cure}"
        yield Problem("warning", "clock_hours_off", message, rows["file"][source == one.station].iloc[0])
