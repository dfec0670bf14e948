"""Checks of the downloads: those that are misplaced, missing, deaf or noisy, or that hold the same records twice."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from telemetry.checks.inputs import CheckInputs, files_rows, shift_text
from telemetry.history.columns import AT_LARGE
from telemetry.history.deployments import TAG, fitting_frequencies, frequency_text
from telemetry.history.fixes import given_name
from telemetry.history.identity import REFERENCE
from telemetry.history.outages import last_listened
from telemetry.history.screening import ABOARD
from telemetry.parsing.times import DAY_S, HOUR_S, day_names, from_seconds, localize, to_seconds
from telemetry.problems import Problem, counted, listing
from telemetry.study.folder import Clock

# Two towers within range of one tag may log it alike now and then.
_LEAST_SHARED, _SURELY_SHARED = 3, 100
_NEARLY_ALL = 0.9

_HEARD_SHARE = 0.1


def overlapping_downloads(inputs: CheckInputs) -> Iterator[Problem]:
    """Note how many records are repeated between downloads."""
    in_use = inputs.daily["records"][~inputs.daily["in_table"]].sum()
    if (repeated := sum(use.file.records for use in inputs.loaded.imported.downloads) - in_use) > 0:
        message = f"downloads overlap by {counted(repeated, 'record')}. A repeated record counts once."
        yield Problem("note", "overlapping_downloads", message)


def copies_in_another_form(inputs: CheckInputs) -> Iterator[Problem]:
    """Report each download that repeats another without its header or hours apart, with the one it repeats most."""
    uses, copies = inputs.loaded.imported.downloads, inputs.loaded.detections.copies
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
    """The time in seconds that a receiver's stamp means, after its clock's shift and zone."""
    stamps = pd.Series(from_seconds(stamp + clock.shifts([stamp]), "UTC").tz_localize(None))
    return float(to_seconds(localize(stamps, clock.zone))[0])


def _shared_records(inputs: CheckInputs) -> pd.DataFrame:
    """For each `file` and other station (`owner`), the `records` that both have, and their `share` of the file."""
    daily = inputs.daily
    of_tags = np.bincount(daily["file"], daily["records"] * (daily["fish_row"] >= 0))
    counts = inputs.loaded.detections.twins.groupby(["file", "owner"], as_index=False)["records"].sum()
    return counts.assign(share=(counts["records"] / of_tags[counts["file"]]).clip(upper=1))


def _at_two_stations(inputs: CheckInputs, misfiled: pd.DataFrame) -> Iterator[Problem]:
    """Report each pair of stations whose files hold the same records.

    A pair is skipped if a site number or beacon has already shown which file is `misfiled`.
    """
    files, daily, shared = inputs.files, inputs.daily, _shared_records(inputs)
    shared = shared.assign(station=files["source"].to_numpy()[shared["file"]])
    telling = ((shared["share"] > 0.5) & (shared["records"] >= _LEAST_SHARED)) | (
        (shared["share"] > 0.1) & (shared["records"] >= _SURELY_SHARED)
    )
    explained = {frozenset((files["source"][row.file], row.owner)) for row in misfiled.itertuples()}
    pairs = {frozenset((row.station, row.owner)) for row in shared[telling].itertuples()}
    for pair in sorted(map(sorted, pairs - explained)):
        both = shared[shared["station"].isin(pair) & shared["owner"].isin(pair)]
        days = daily.loc[daily["file"].isin(both["file"]) & (daily["fish_row"] >= 0), ["file", *TAG, "first", "last"]]
        days = days.assign(station=files["source"].to_numpy()[days["file"]])
        # A receiver that was moved goes on logging at its second station.
        first, second = days.groupby("station")["last"].max().sort_values(kind="stable").index
        theirs, ours = (both[both["station"] == station] for station in (first, second))
        names, their_names = (files["name"][rows["file"]] for rows in (ours, theirs))
        if (ours["share"] >= _NEARLY_ALL).all():
            skips = files_rows("file,skip", [f"{name},yes" for name in names])
            cure = f"If they are station {first}'s, {skips} (otherwise skip the other)."
        else:
            moved = from_seconds(
                [days["last"][days["station"] == first].max() + 60], inputs.fieldwork.settings.timezone
            )
            cure = (
                f"If the receiver was moved from station {first} with its memory uncleared, give station {second} "
                f"a start of {moved[0]:%Y-%m-%d %H:%M} on the stations sheet."
            )
        message = (
            f"{counted(ours['records'].sum(), 'record')} of station {second}, in {listing(names, 4)}, are also in the "
            f"files of station {first}: {listing(their_names, 4)}. They count at both. {cure}"
        )
        yield Problem("warning", "wrong_station", message, names.iloc[0])


def misfiled(inputs: CheckInputs) -> Iterator[Problem]:
    """Report the files that seem to be in the wrong station's folder.

    A station's files share its site number and beacon, and have none of another station's records.
    """
    files, daily = inputs.files, inputs.daily
    daily = daily[["file", "records", "fish_row", "site", "day", *TAG]][
        (files["kind"] == "station").to_numpy()[daily["file"]]
    ]
    signs = {
        "carry the site number": _foreign(daily[daily["site"] != ""], ["site"], files),
        "of reference tags are those": _foreign(daily[daily["fish_row"] == REFERENCE], TAG, files),
    }
    found = pd.concat(signs, names=["sign"]).reset_index(level=0).drop_duplicates("file")
    found = found.loc[[_could_be_of(row.file, row.owner, daily, inputs) for row in found.itertuples()]]
    found = found.assign(
        station=files["source"].to_numpy()[found["file"]], name=files["name"].to_numpy()[found["file"]]
    )
    for (station, owner, sign), rows in found.groupby(["station", "owner", "sign"]):
        whose = "its records" if len(rows) == 1 else f"the records in each of {len(rows)} files"
        message = (
            f"{rows['share'].min():.0%} of {whose} {sign} of station {owner}, not of station {station}. If they are "
            f"station {owner}'s, {files_rows('file,station', [f'{name},{owner}' for name in rows['name']])}"
        )
        yield Problem("warning", "wrong_station", message, rows["name"].iloc[0])
    yield from _at_two_stations(inputs, found)


def _could_be_of(file: int, station: str, daily: pd.DataFrame, inputs: CheckInputs) -> bool:
    """Whether a file could be this station's.

    It could not if the station logged other records on most of the same days, as when receivers are swapped.
    """
    shared = _shared_records(inputs)
    if ((shared["file"] == file) & (shared["owner"] == station) & (shared["share"] > _HEARD_SHARE)).any():
        return True
    covered = daily["day"][(inputs.files["source"] == station).to_numpy()[daily["file"]]]
    days = daily["day"][daily["file"] == file].drop_duplicates()
    # One download ends on the day that the next begins.
    return bool(days.isin(covered).sum() <= max(len(days) / 2, 2))


def _foreign(rows: pd.DataFrame, mark: list[str], files: pd.DataFrame) -> pd.DataFrame:
    """The files that seem to be another station's, with that `owner` and the `share` of their records that say so.

    `mark` names the columns that tell stations apart: the site number, or a reference tag. Such a file's usual value is
    another station's usual one, and not its own station's.
    """
    counts = rows.groupby(["file", *mark], as_index=False)["records"].sum()
    if counts[mark].nunique().max() < 2:
        return pd.DataFrame({"file": [], "owner": [], "share": []}).astype({"file": int})
    counts["station"] = files["source"].array[counts["file"].to_numpy()]
    counts["mark"] = counts.groupby(mark).ngroup()
    counts["share"] = counts["records"] / counts.groupby("file")["records"].transform("sum")
    usual = counts[counts["share"] > 0.5]
    usual = usual.assign(named=usual[mark[0]].astype("str").str.lstrip("0") == usual["station"].str.lstrip("0"))
    votes = usual.groupby(["station", "mark"], as_index=False).agg(named=("named", "any"), files=("file", "size"))
    own = votes.sort_values(["named", "files"], ascending=False, kind="stable").drop_duplicates("station")
    foreign = usual[usual["mark"] != usual["station"].map(own.set_index("station")["mark"])]
    if mark == TAG:
        # Stations may all have the same few timer tags, and which is logged most is then chance.
        heard = counts[counts["share"] >= _HEARD_SHARE].groupby(["station", "mark"])["file"].nunique()
        at_home = heard[heard.div(counts.groupby("station")["file"].nunique(), level="station") > 0.5]
        foreign = foreign[~pd.MultiIndex.from_frame(foreign[["station", "mark"]]).isin(at_home.index)]
    owners = own.drop_duplicates("mark", keep=False).rename(columns={"station": "owner"})
    return foreign.merge(owners[["mark", "owner"]])[["file", "owner", "share"]]


def station_outages(inputs: CheckInputs) -> Iterator[Problem]:
    """Report the periods in which stations seem not to have been listening."""
    for (station, evidence), rows in inputs.outages.groupby(["station", "evidence"], sort=False):
        days = (rows["end"] - rows["start"]) / DAY_S
        longest = rows.loc[days.nlargest(4).index].sort_values("start")
        periods = listing(_period(inputs, row.start, row.end) for row in longest.itertuples())
        if evidence == "no records":
            cure = f"Put its downloads in stations/{station}/."
        elif rows["end"].max() >= last_listened(inputs.loaded.half_hours, inputs.until):
            cure = (
                "Look for a missing download. If the station was taken down, give it an end of "
                f"{inputs.day(rows['start'].max())}."
            )
        else:
            cure = "Look for a missing download. If there is none, nothing needs correcting."
        message = (
            f"station {station} seems to have been out for {days.sum():.1f} days ({evidence}), "
            f"{'the longest ' if len(rows) > len(longest) else ''}{periods}. Fish may have passed unheard. {cure}"
        )
        yield Problem(
            "warning" if days.sum() >= 1 else "note",
            "station_outage",
            message,
            inputs.fieldwork.sheets["stations"].file,
        )


def _period(inputs: CheckInputs, start: float, end: float) -> str:
    first, last = inputs.day(start), inputs.day(end)
    return f"on {first}" if first == last else f"from {first} to {last}"


def unscanned_frequencies(inputs: CheckInputs) -> Iterator[Problem]:
    """Report the frequencies of fish at large that a receiver's scan table lacked on a day when it logged."""
    fish, settings = inputs.fieldwork.deployments, inputs.fieldwork.settings
    fish = fish[fish["fault"] == ""]
    listed, seen, missed = set(fish["frequency_khz"]), set(), []
    for file, scans in inputs.loaded.heard.scans.dropna().groupby("file"):
        heard = inputs.daily[inputs.daily["file"] == file]
        heard = heard[
            (heard["stage"] == AT_LARGE)
            & heard["fish_row"].between(0, len(inputs.fieldwork.fish) - 1)
            & (heard["first"] <= inputs.until)
        ]
        changed = np.unique(scans["time"])
        tables = {
            end: changed[(np.searchsorted(changed, heard[end], "right") - 1).clip(0)] for end in ("first", "last")
        }
        for day, rows in heard.assign(first_table=tables["first"], last_table=tables["last"]).groupby(
            day_names(heard["first"], settings.timezone)
        ):
            tuned = {
                *scans["frequency_khz"][scans["time"].between(rows["first_table"].min(), rows["last_table"].max())],
                *rows["frequency_khz"],
            }
            scanned = {
                fit
                for khz in tuned
                for fit in fitting_frequencies(khz, listed, settings.tags.frequency_tolerance_khz, False)
            }
            out = fish[(fish["released"] < rows["first"].min()) & (fish["ends"] > rows["last"].max())]
            source = inputs.files["source"][file]
            for khz, count in out["frequency_khz"][~out["frequency_khz"].isin(scanned)].value_counts().items():
                if (source, day, khz) not in seen:
                    seen.add((source, day, khz))
                    missed.append((file, khz, day, count))
    lacking = pd.DataFrame(missed, columns=["file", "khz", "day", "fish"]).sort_values("day", kind="stable")
    by_frequency = lacking.groupby("khz").agg(
        days=("day", listing), fish=("fish", "max"), files=("file", lambda files: tuple(files.unique()))
    )
    for (days, files), rows in by_frequency.groupby(["days", "files"]):
        names = inputs.files["name"][list(files)]
        also = f" So do those of {listing(names[1:], 4)}." if len(names) > 1 else ""
        message = (
            f"the scan table lacks {listing(map(frequency_text, rows.index))} on {days}, so this receiver did not "
            f"search for {rows['fish'].sum()} fish.{also} Add it before the receiver is next used."
        )
        yield Problem("warning", "unscanned_frequency", message, names.iloc[0])


def channel_numbers(inputs: CheckInputs) -> Iterator[Problem]:
    """Note where receivers give one frequency different channel numbers."""
    scans = inputs.loaded.heard.scans
    scans = scans[scans["frequency_khz"].isin(inputs.fieldwork.fish["frequency_khz"])]
    usual = scans.groupby(["file", "frequency_khz"])["channel"].last().groupby("frequency_khz").unique()
    if len(differing := usual[usual.map(len) > 1]):
        cases = listing(
            f"{frequency_text(khz)} is channel {' or '.join(map(str, sorted(c)))}" for khz, c in differing.items()
        )
        yield Problem(
            "note",
            "channel_numbers",
            f"receivers number their channels differently: {cases}. Each file's own table was used.",
        )


def unused_fixes(inputs: CheckInputs) -> Iterator[Problem]:
    """Report the fish that a survey heard, but with no position."""
    rows = inputs.screened[(inputs.screened["kind"] == "fix") & (inputs.screened["stage"] == AT_LARGE)]
    lost = rows[~rows.groupby(["fish_row", "source"])["accepted"].transform("any") & ~rows["weak"]]
    names = inputs.fieldwork.fish["fish"]
    lost = lost[(lost["reason"] == "no position on the river") & (lost["remark"] == "")]
    for typed, blind in lost.groupby("typed"):
        files, fish = blind["file"].unique(), names[blind["fish_row"]]
        where = f" in {counted(len(files), 'file')}" if len(files) > 1 else ""
        message = f"fish {listing(fish)} was heard with no position{where}, and has no fix."
        message += " Check the GPS, or type the fixes in."
        if typed:
            message = (
                f"there is no position or state on {counted(len(blind), 'row')}{where}, so fish {listing(fish)} "
                "is taken as not found there. If it was found, give one."
            )
        yield Problem("warning", "no_position", message, files[0], blind["line"][blind["file"] == files[0]].min())


def tags_aboard(inputs: CheckInputs) -> Iterator[Problem]:
    """Report the tags that a survey heard because they were in its aircraft or boat."""
    rows, fish = inputs.screened[inputs.screened["reason"] == ABOARD], inputs.fieldwork.fish
    if len(rows):
        names = fish["fish"][rows["fish_row"].unique()]
        message = (
            f"the tag of fish {listing(names)} was heard evenly all along survey {listing(rows['source'], 4)}, so it "
            "was in the aircraft or boat, and has no fix. If it was recovered, add a return. If it was never deployed, "
            "correct the tag sheet."
        )
        yield Problem("warning", "tag_aboard", message, rows["file"].iloc[0], rows["line"].iloc[0], "; ".join(names))


def divided_surveys(inputs: CheckInputs) -> Iterator[Problem]:
    """Report each survey that was taken as several, since it sought the same fish again."""
    surveys = pd.Series(inputs.screened["source"][inputs.screened["kind"] == "fix"].unique(), dtype="str")
    later = surveys[~surveys.isin(inputs.files["source"])].sort_values()
    for given, parts in later.groupby(later.map(lambda name: given_name(name, inputs.fieldwork.surveys.index))):
        if given not in set(parts):
            message = (
                f"the same fish were found again and again under the survey name {given}, so it counts as "
                f"{len(parts) + 1} surveys: {listing([given, *parts], 4)}."
            )
            yield Problem("note", "divided_survey", message)


def resaved_files(inputs: CheckInputs) -> Iterator[Problem]:
    """Note the downloads that were re-saved from Excel."""
    if names := [use.name for use in inputs.loaded.imported.downloads if "re-saved" in use.file.format]:
        were = "was" if len(names) == 1 else "were"
        message = f"{listing(names, 4)} {were} re-saved from Excel, which can round values. Keep the originals."
        yield Problem("note", "resaved_file", message, names[0])
