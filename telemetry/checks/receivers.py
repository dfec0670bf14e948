"""Downloads that are misplaced, missing, deaf or noisy."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from telemetry.checks.copies import at_two_stations, shared_records
from telemetry.checks.subject import Subject, files_rows
from telemetry.history.columns import AT_LARGE
from telemetry.history.deployments import TAG
from telemetry.history.frequencies import fitting_frequencies, frequency_text
from telemetry.history.identity import REFERENCE
from telemetry.history.screening import ABOARD
from telemetry.history.surveys import given_name
from telemetry.history.uptime import last_listened
from telemetry.parsing.times import DAY_S, day_names
from telemetry.problems import Problem, counted, listing

_HEARD_SHARE = 0.1


def misfiled(subject: Subject) -> Iterator[Problem]:
    """A station's files share its site number and its reference tag, and share no records with another's."""
    files, dailies = subject.files, subject.dailies
    dailies = dailies[["file", "records", "who", "site", "day", *TAG]][
        (files["kind"] == "station").to_numpy()[dailies["file"]]
    ]
    signs = {
        "carry the site number": _foreign(dailies[dailies["site"] != ""], ["site"], files),
        "of reference tags are those": _foreign(dailies[dailies["who"] == REFERENCE], TAG, files),
    }
    found = pd.concat(signs, names=["sign"]).reset_index(level=0).drop_duplicates("file")
    found = found.loc[[_could_be_of(row.file, row.owner, dailies, subject) for row in found.itertuples()]]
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
    yield from at_two_stations(subject, found)


def _could_be_of(file: int, station: str, dailies: pd.DataFrame, subject: Subject) -> bool:
    """Not if that station logged other records on most of the same days, as it does when receivers are swapped."""
    shared = shared_records(subject)
    if ((shared["file"] == file) & (shared["owner"] == station) & (shared["share"] > _HEARD_SHARE)).any():
        return True
    covered = dailies["day"][(subject.files["source"] == station).to_numpy()[dailies["file"]]]
    days = dailies["day"][dailies["file"] == file].drop_duplicates()
    # One download ends on the day that the next begins.
    return bool(days.isin(covered).sum() <= max(len(days) / 2, 2))


def _foreign(rows: pd.DataFrame, mark: list[str], files: pd.DataFrame) -> pd.DataFrame:
    """Files whose usual mark is another station's usual mark, and not their own station's."""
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


def station_outages(subject: Subject) -> Iterator[Problem]:
    for (station, evidence), rows in subject.outages.groupby(["station", "evidence"], sort=False):
        days = (rows["end"] - rows["start"]) / DAY_S
        longest = rows.loc[days.nlargest(4).index].sort_values("start")
        periods = listing(_period(subject, row.start, row.end) for row in longest.itertuples())
        if evidence == "no records":
            cure = f"Put its downloads in stations/{station}/."
        elif rows["end"].max() >= last_listened(subject.loaded.half_hours, subject.until):
            cure = (
                "Look for a missing download. If the station was taken down, give it an end of "
                f"{subject.day(rows['start'].max())}."
            )
        else:
            cure = "Look for a missing download. If there is none, nothing needs correcting."
        message = (
            f"station {station} seems to have been out for {days.sum():.1f} days ({evidence}), "
            f"{'the longest ' if len(rows) > len(longest) else ''}{periods}. Fish may have passed unheard. {cure}"
        )
        yield Problem(
            "warning" if days.sum() >= 1 else "note", "station_outage", message, subject.work.sheets["stations"].file
        )


def _period(subject: Subject, start: float, end: float) -> str:
    first, last = subject.day(start), subject.day(end)
    return f"on {first}" if first == last else f"from {first} to {last}"


def unscanned_frequencies(subject: Subject) -> Iterator[Problem]:
    """Frequencies in no scan table that was in force on a day when the receiver logged."""
    fish, settings = subject.work.deployments, subject.work.settings
    fish = fish[fish["fault"] == ""]
    listed, seen, missed = set(fish["frequency_khz"]), set(), []
    for file, scans in subject.loaded.heard.scans.dropna().groupby("file"):
        heard = subject.dailies[subject.dailies["file"] == file]
        heard = heard[
            (heard["stage"] == AT_LARGE)
            & heard["who"].between(0, len(subject.work.fish) - 1)
            & (heard["first"] <= subject.until)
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
            source = subject.files["source"][file]
            for khz, count in out["frequency_khz"][~out["frequency_khz"].isin(scanned)].value_counts().items():
                if (source, day, khz) not in seen:
                    seen.add((source, day, khz))
                    missed.append((file, khz, day, count))
    lacking = pd.DataFrame(missed, columns=["file", "khz", "day", "fish"]).sort_values("day", kind="stable")
    by_frequency = lacking.groupby("khz").agg(
        days=("day", listing), fish=("fish", "max"), files=("file", lambda files: tuple(files.unique()))
    )
    for (days, files), rows in by_frequency.groupby(["days", "files"]):
        names = subject.files["name"][list(files)]
        also = f" So do those of {listing(names[1:], 4)}." if len(names) > 1 else ""
        message = (
            f"the scan table lacks {listing(map(frequency_text, rows.index))} on {days}, so this receiver did not "
            f"search for {rows['fish'].sum()} fish.{also} Add it before the receiver is next used."
        )
        yield Problem("warning", "unscanned_frequency", message, names.iloc[0])


def channel_numbers(subject: Subject) -> Iterator[Problem]:
    scans = subject.loaded.heard.scans
    scans = scans[scans["frequency_khz"].isin(subject.work.fish["frequency_khz"])]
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


def unused_fixes(subject: Subject) -> Iterator[Problem]:
    rows = subject.screened[(subject.screened["kind"] == "fix") & (subject.screened["stage"] == AT_LARGE)]
    lost = rows[~rows.groupby(["who", "source"])["accepted"].transform("any") & ~rows["weak"]]
    names = subject.work.fish["fish"]
    lost = lost[(lost["reason"] == "no position on the river") & (lost["remark"] == "")]
    for typed, blind in lost.groupby("typed"):
        files, fish = blind["file"].unique(), names[blind["who"]]
        where = f" in {counted(len(files), 'file')}" if len(files) > 1 else ""
        message = f"fish {listing(fish)} was heard with no position{where}, and has no fix."
        message += " Check the GPS, or type the fixes in."
        if typed:
            message = (
                f"there is no position or state on {counted(len(blind), 'row')}{where}, so fish {listing(fish)} "
                "is taken as not found there. If it was found, give one."
            )
        yield Problem("warning", "no_position", message, files[0], blind["line"][blind["file"] == files[0]].min())


def tags_aboard(subject: Subject) -> Iterator[Problem]:
    rows, fish = subject.screened[subject.screened["reason"] == ABOARD], subject.work.fish
    if len(rows):
        names = fish["fish"][rows["who"].unique()]
        message = (
            f"the tag of fish {listing(names)} was heard evenly all along survey {listing(rows['source'], 4)}, so it "
            "was in the aircraft or boat, and has no fix. If it was recovered, add a return. If it was never deployed, "
            "correct the tag sheet."
        )
        yield Problem("warning", "tag_aboard", message, rows["file"].iloc[0], rows["line"].iloc[0], "; ".join(names))


def divided_surveys(subject: Subject) -> Iterator[Problem]:
    surveys = pd.Series(subject.screened["source"][subject.screened["kind"] == "fix"].unique(), dtype="str")
    later = surveys[~surveys.isin(subject.files["source"])].sort_values()
    for given, parts in later.groupby(later.map(lambda name: given_name(name, subject.work.surveys.index))):
        if given not in set(parts):
            message = (
                f"the same fish were found again and again under the survey name {given}, so it counts as "
                f"{len(parts) + 1} surveys: {listing([given, *parts], 4)}."
            )
            yield Problem("note", "divided_survey", message)


def resaved_files(subject: Subject) -> Iterator[Problem]:
    if names := [use.name for use in subject.loaded.holdings.downloads if "re-saved" in use.file.format]:
        were = "was" if len(names) == 1 else "were"
        message = f"{listing(names, 4)} {were} re-saved from Excel, which can round values. Keep the originals."
        yield Problem("note", "resaved_file", message, names[0])
