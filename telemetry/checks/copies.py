"""The same records twice: in overlapping downloads, whole hours apart, without their header, or at two stations."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from telemetry.checks.subject import Subject, files_rows, shift_text
from telemetry.history.deployments import TAG
from telemetry.parsing.times import HOUR_S, from_seconds, localize, to_seconds
from telemetry.problems import Problem, counted, listing
from telemetry.study.sources import Clock

# Two towers within range of one tag may log it alike now and then.
_LEAST_SHARED, _SURELY_SHARED = 3, 100
_NEARLY_ALL = 0.9


def overlapping_downloads(subject: Subject) -> Iterator[Problem]:
    in_use = subject.dailies["records"][~subject.dailies["in_table"]].sum()
    if (repeated := sum(use.file.records for use in subject.loaded.holdings.downloads) - in_use) > 0:
        message = f"downloads overlap by {counted(repeated, 'record')}. A repeated record counts once."
        yield Problem("note", "overlapping_downloads", message)


def copies_in_another_form(subject: Subject) -> Iterator[Problem]:
    """Each copy is reported once, with the file that it repeats most."""
    uses, copies = subject.loaded.holdings.downloads, subject.loaded.detections.copies
    for copy in {copy.file: copy for copy in sorted(copies, key=lambda copy: copy.records)}.values():
        use, original = uses[copy.file], uses[copy.original]
        what = f"it repeats {counted(copy.records, 'record')} of {original.name}"
        if not copy.hours:
            yield Problem("note", "copied_records", f"{what} without their header. They count once.", use.name)
            continue
        clock = use.source.clock
        late_s = _true_time(copy.clock, clock) - _true_time(copy.clock - copy.hours * HOUR_S, original.source.clock)
        if late_s:
            message = (
                f"{what}, {shift_text(abs(late_s))} {'later' if late_s > 0 else 'earlier'}. They count once, at the "
                f"times of {original.name}. If those are the right ones, "
                f"{files_rows('file,shift', [f'{use.name},{shift_text(clock.shift_s - late_s)}'])} "
                f"(otherwise shift the other file, by {shift_text(original.source.clock.shift_s + late_s)})."
            )
            yield Problem("warning", "copied_records", message, use.name)


def _true_time(stamp: float, clock: Clock) -> float:
    stamps = pd.Series(from_seconds(stamp + clock.shifts([stamp]), "UTC").tz_localize(None))
    return float(to_seconds(localize(stamps, clock.zone))[0])


def shared_records(subject: Subject) -> pd.DataFrame:
    """Each `file` with `records` that are also at another station, its `owner`, and their `share` of the file."""
    dailies = subject.dailies
    of_tags = np.bincount(dailies["file"], dailies["records"] * (dailies["who"] >= 0))
    counts = subject.loaded.detections.twins.groupby(["file", "owner"], as_index=False)["records"].sum()
    return counts.assign(share=(counts["records"] / of_tags[counts["file"]]).clip(upper=1))


def at_two_stations(subject: Subject, misfiled: pd.DataFrame) -> Iterator[Problem]:
    """One message for each pair of stations, unless a site number or beacon has shown which file is `misfiled`."""
    files, dailies, shared = subject.files, subject.dailies, shared_records(subject)
    shared = shared.assign(station=files["source"].to_numpy()[shared["file"]])
    telling = ((shared["share"] > 0.5) & (shared["records"] >= _LEAST_SHARED)) | (
        (shared["share"] > 0.1) & (shared["records"] >= _SURELY_SHARED)
    )
    explained = {frozenset((files["source"][row.file], row.owner)) for row in misfiled.itertuples()}
    pairs = {frozenset((row.station, row.owner)) for row in shared[telling].itertuples()}
    for pair in sorted(map(sorted, pairs - explained)):
        both = shared[shared["station"].isin(pair) & shared["owner"].isin(pair)]
        days = dailies.loc[dailies["file"].isin(both["file"]) & (dailies["who"] >= 0), ["file", *TAG, "first", "last"]]
        days = days.assign(station=files["source"].to_numpy()[days["file"]])
        # A receiver that was moved goes on logging at its second station.
        first, second = days.groupby("station")["last"].max().sort_values(kind="stable").index
        theirs, ours = (both[both["station"] == station] for station in (first, second))
        names, their_names = (files["name"][rows["file"]] for rows in (ours, theirs))
        if (ours["share"] >= _NEARLY_ALL).all():
            skips = files_rows("file,skip", [f"{name},yes" for name in names])
            cure = f"If they are station {first}'s, {skips} (otherwise skip the other)."
        else:
            moved = from_seconds([days["last"][days["station"] == first].max() + 60], subject.work.settings.timezone)
            cure = (
                f"If the receiver was moved from station {first} with its memory uncleared, give station {second} "
                f"a start of {moved[0]:%Y-%m-%d %H:%M} on the stations sheet."
            )
        message = (
            f"{counted(ours['records'].sum(), 'record')} of station {second}, in {listing(names, 4)}, are also in the "
            f"files of station {first}: {listing(their_names, 4)}. They count at both. {cure}"
        )
        yield Problem("warning", "wrong_station", message, names.iloc[0])
