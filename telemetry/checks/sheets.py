"""Rows that can be read, but are unlikely to be right."""

from collections.abc import Iterator

from telemetry.checks.subject import Subject
from telemetry.history.deployments import TAG, next_release
from telemetry.history.frequencies import tag_text
from telemetry.parsing.times import DAY_S
from telemetry.problems import Problem, counted, listing
from telemetry.study.toml import lines_to_paste

# Few fish shorter than this could carry a radio tag, and few kinds are longer than this many cm.
_SHORTEST_MM = 90


def overlapping_deployments(subject: Subject) -> Iterator[Problem]:
    fish, file = subject.work.deployments, subject.work.sheets["tags"].file
    reused = next_release(fish)
    accounted = (fish["ended"] < reused + DAY_S) | (fish["taken_out"] < reused + DAY_S) | (fish["ends"] < reused - 1)
    accounted |= fish.groupby(TAG)["who"].transform("nunique") == 1
    overlaps = reused.notna() & ~accounted & ((fish["ended"] > reused) | (reused - fish["released"] < DAY_S))
    if len(rows := fish[overlaps]):
        holders = fish.groupby(TAG)["fish"].transform(listing)
        cases = listing(
            f"{tag_text(row.frequency_khz, row.code)} is in fish {holders[row.Index]} at once"
            for row in rows.itertuples()
        )
        message = (
            f"{cases}. From the later release, a tag's records go to the later fish. Correct a tag or a date "
            f"on {counted(len(rows), 'row')}."
        )
        yield Problem("warning", "overlapping_deployments", message, file, rows["line"].min(), "; ".join(rows["fish"]))
    if len(rows := fish[reused.notna() & ~accounted & ~overlaps]):
        message = (
            f"{counted(len(rows), 'tag')} {'was' if len(rows) == 1 else 'were'} redeployed with no return or end for "
            f"the earlier fish ({listing(rows['fish'])}). "
            "Add the returns, or a harvested fish will not count as one. Where none is known, fill in `ended`."
        )
        yield Problem("warning", "redeployed_tag", message, file, rows["line"].min())


def dates_outside_season(subject: Subject) -> Iterator[Problem]:
    work, (start, end) = subject.work, subject.work.season
    released, tags = work.fish["released"], work.sheets["tags"].file
    for setting, outside, extreme in (("start", released < start, "min"), ("end", released > end, "max")):
        if not outside.any():
            continue
        rows, day = work.fish[outside], subject.day(released[outside].agg(extreme))
        cases = listing(f"{row.fish} on {subject.day(row.released)}" for row in rows.itertuples())
        message = f"{len(rows)} fish {'was' if len(rows) == 1 else 'were'} released outside the season: {cases}. "
        # Where most rows disagree with the season, it is the season that is wrong, and no fish's row.
        if 2 * len(rows) > len(released) > 2:
            message += f"If those dates are right, set {setting} in study.toml to take in {day}."
            yield Problem("warning", "outside_season", message, tags, rows["line"].min())
        else:
            message += "Check the date."
            yield Problem("warning", "outside_season", message, tags, rows["line"].min(), "; ".join(rows["fish"]))
    if len(late := work.returns[work.returns["time"] > max(end, subject.until)]):
        names, last = work.fish["fish"][late["who"]], subject.day(late["time"].max())
        message = (
            f"{counted(len(late), 'return')}, of fish {listing(names)}, cannot be used, being dated after the season's "
            f"end. If the dates are right and should count, set end = {last} in study.toml."
        )
        yield Problem(
            "warning", "outside_season", message, work.sheets["returns"].file, late["line"].min(), "; ".join(names)
        )


def lengths_in_cm(subject: Subject) -> Iterator[Problem]:
    sheet, lengths = subject.work.sheets["tags"], subject.work.fish["length"].dropna()
    if len(lengths) and lengths.median() < _SHORTEST_MM:
        message = (
            f"the lengths of {len(lengths)} fish were read as {lengths.min():g} to {lengths.max():g} mm, which is "
            "small for a radio tag. If they are in cm, say so in study.toml:"
        )
        paste = lines_to_paste(["columns"], [(sheet.headers["length"], "length (cm)", "")])
        yield Problem("warning", "length_unit", message, sheet.file).cured_by(paste)
