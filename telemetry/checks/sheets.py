"""Rows that can be read, but are unlikely to be right."""

from collections.abc import Iterator

from telemetry.checks.subject import Subject
from telemetry.history.deployments import TAG, next_release
from telemetry.history.frequencies import tag_text
from telemetry.parsing.times import DAY_S
from telemetry.problems import Problem, counted, listing


def overlapping_deployments(subject: Subject) -> Iterator[Problem]:
    fish, file = subject.work.fish, subject.work.sheets["tags"].file
    reused = next_release(fish)
    accounted = (fish["ended"] < reused + DAY_S) | (fish["taken_out"] < reused + DAY_S)
    overlaps = reused.notna() & ~accounted & ((fish["ended"] > reused) | (reused - fish["released"] < DAY_S))
    for row in fish[overlaps].itertuples():
        sharing = fish["fish"][(fish[TAG] == [row.frequency_khz, row.code]).all(axis=1)]
        message = (
            f"{tag_text(row.frequency_khz, row.code)} is in fish {listing(sharing)} at once. From "
            f"{subject.day(reused[row.Index])} its records go to the later one. Correct a tag or a date."
        )
        yield Problem("warning", "overlapping_deployments", message, file, row.line, row.fish)
    if len(rows := fish[reused.notna() & ~accounted & ~overlaps]):
        message = (
            f"{counted(len(rows), 'tag')} {'was' if len(rows) == 1 else 'were'} redeployed with no return or end for "
            f"the earlier fish ({listing(rows['fish'])}). "
            "Add the returns, or a harvested fish will not count as one."
        )
        yield Problem("warning", "redeployed_tag", message, file, rows["line"].min())


def dates_outside_season(subject: Subject) -> Iterator[Problem]:
    work, (start, end) = subject.work, subject.work.season
    for row in work.fish[(work.fish["released"] < start) | (work.fish["released"] > end)].itertuples():
        message = f"fish {row.fish} was released on {subject.day(row.released)}, outside the season. Check the date."
        yield Problem("warning", "outside_season", message, work.sheets["tags"].file, row.line, row.fish)
    for row in work.returns[work.returns["time"] > max(end, subject.until)].itertuples():
        message = (
            f"this return is dated {subject.day(row.time)}, after the season's end, so it is not used. Check the date."
        )
        yield Problem(
            "warning", "outside_season", message, work.sheets["returns"].file, row.line, work.fish["fish"][row.who]
        )
