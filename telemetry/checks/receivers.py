"""Downloads that are misplaced, missing, deaf or noisy."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from telemetry.checks.subject import Subject
from telemetry.history.columns import AT_LARGE
from telemetry.history.deployments import TAG
from telemetry.history.frequencies import fitting_frequencies, frequency_text
from telemetry.history.identity import REFERENCE
from telemetry.history.screening import ABOARD
from telemetry.parsing.times import DAY_S, day_names
from telemetry.problems import Problem, counted, listing

_LEAST_SHARED = 10


def misfiled(subject: Subject) -> Iterator[Problem]:
    """A station's files share its site number and its reference tag, and share no records with another's."""
    files, dailies = subject.files, subject.dailies
    dailies = dailies[["file", "records", "who", "site", *TAG]][
        (files["kind"] == "station").to_numpy()[dailies["file"]]
    ]
    of_tags = np.bincount(dailies["file"], dailies["records"] * (dailies["who"] >= 0))
    signs = {
        "carry the site number": _foreign(dailies[dailies["site"] != ""], ["site"], files),
        "of reference tags are those": _foreign(dailies[dailies["who"] == REFERENCE], TAG, files),
        "are also in the files": _shared(subject.loaded.detections.twins, of_tags),
    }
    found = pd.concat(signs, names=["sign"]).reset_index(level=0).drop_duplicates("file")
    for row in found.itertuples():
        message = (
            f"{row.share:.0%} of its records {row.sign} of station {row.owner}, not of "
            f"station {files['source'][row.file]}. "
            f"If it is station {row.owner}'s, move it, or add this row to files.csv under file,station: "
            f"{files['name'][row.file]},{row.owner}"
        )
        yield Problem("warning", "wrong_station", message, files["name"][row.file])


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
    owners = own.drop_duplicates("mark", keep=False).rename(columns={"station": "owner"})
    return foreign.merge(owners[["mark", "owner"]])[["file", "owner", "share"]]


def _shared(twins: pd.DataFrame, records_of_file: np.ndarray) -> pd.DataFrame:
    counts = twins.groupby(["file", "owner"], as_index=False)["records"].sum()
    counts["share"] = (counts["records"] / records_of_file[counts["file"]]).clip(upper=1)
    return counts.loc[(counts["share"] > 0.5) & (counts["records"] >= _LEAST_SHARED), ["file", "owner", "share"]]


def station_outages(subject: Subject) -> Iterator[Problem]:
    for (station, evidence), rows in subject.outages.groupby(["station", "evidence"], sort=False):
        days = (rows["end"] - rows["start"]) / DAY_S
        longest = rows.loc[days.nlargest(4).index].sort_values("start")
        periods = listing(f"{subject.day(row.start)} to {subject.day(row.end)}" for row in longest.itertuples())
        message = (
            f"station {station} seems to have been out for {days.sum():.1f} days ({evidence}), "
            f"{'the longest ' if len(rows) > len(longest) else ''}from {periods}. Fish may have passed unheard. "
            "Look for a missing download, or give the station's start and end."
        )
        yield Problem(
            "warning" if days.sum() >= 1 else "note", "station_outage", message, subject.work.sheets["stations"].file
        )


def unscanned_frequencies(subject: Subject) -> Iterator[Problem]:
    """Frequencies in no scan table that was in force on a day when the receiver logged."""
    fish, settings = subject.work.fish, subject.work.settings
    fish = fish[fish["fault"] == ""]
    listed, seen = set(fish["frequency_khz"]), set()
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
        missed = []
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
                    missed.append((khz, day, count))
        by_frequency = (
            pd.DataFrame(missed, columns=["khz", "day", "fish"])
            .groupby("khz")
            .agg(days=("day", listing), fish=("fish", "max"))
        )
        for days, rows in by_frequency.groupby("days"):
            message = (
                f"the scan table lacks {listing(map(frequency_text, rows.index))} on {days}, so this receiver did not "
                f"search for {rows['fish'].sum()} fish. Add it before the receiver is next used."
            )
            yield Problem("warning", "unscanned_frequency", message, subject.files["name"][file])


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
    for survey, far in lost[lost["far"]].groupby("source"):
        message = (
            f"on survey {survey}, fish {listing(names[far['who']])} was heard only "
            f"{far['offset_m'].min() / 1000:,.1f} km or more "
            "from the river, and has no fix. Check the coordinates, look for a missing "
            "stream, or raise river.max_offset_m."
        )
        yield Problem("warning", "far_from_river", message, far["file"].iloc[0], far["line"].iloc[0])
    for file, blind in lost[lost["reason"] == "no position on the river"].groupby("file"):
        message = (
            f"fish {listing(names[blind['who']])} was heard with no position, and has no fix. "
            "Check the GPS, or type the fixes in."
        )
        yield Problem("warning", "no_position", message, file, blind["line"].min())
    for survey, outside in rows[rows["reason"] == "outside the survey's dates"].groupby("source"):
        days = listing(sorted(day_names(outside["time"], subject.work.settings.timezone)))
        message = (
            f"{counted(outside['records'].sum(), 'record')} of fish, from {days}, fell outside the dates "
            f"of survey {survey}, and cannot be used."
        )
        serious = outside["records"].sum() > rows["records"][rows["source"] == survey].sum() / 2
        yield Problem("warning" if serious else "note", "outside_survey", message, subject.work.sheets["surveys"].file)


def tags_aboard(subject: Subject) -> Iterator[Problem]:
    rows, fish = subject.screened[subject.screened["reason"] == ABOARD], subject.work.fish
    for (who, survey), heard in rows.groupby(["who", "source"]):
        name = fish["fish"][who]
        message = (
            f"the tag of fish {name} was heard evenly all along survey {survey}, so it was in the aircraft or boat, "
            "and has no fix. If it was recovered, add a return. If it was never deployed, correct the tag sheet."
        )
        yield Problem("warning", "tag_aboard", message, heard["file"].iloc[0], heard["line"].min(), name)


def repeats_and_resaves(subject: Subject) -> Iterator[Problem]:
    uses = subject.loaded.holdings.downloads
    in_use = subject.dailies["records"][~subject.dailies["in_table"]].sum()
    if (repeated := sum(use.file.records for use in uses) - in_use) > 0:
        message = f"downloads overlap by {counted(repeated, 'record')}. A repeated record counts once."
        yield Problem("note", "overlapping_downloads", message)
    if resaved := [use.name for use in uses if "re-saved" in use.file.format]:
        message = f"{listing(resaved, 4)} was re-saved from Excel, which can round values. Keep the originals."
        yield Problem("note", "resaved_file", message, resaved[0])
