"""The account of a study's inputs: each file and tab, what it was read as, and what became of its rows."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from telemetry.errors import StudyError
from telemetry.history.columns import AFTER_END, BEFORE_RELEASE
from telemetry.history.fieldwork import Fieldwork
from telemetry.history.groups import at
from telemetry.history.identity import REFERENCE
from telemetry.loading.study import LoadedStudy
from telemetry.problems import Problem
from telemetry.readers.typed import TAGGING
from telemetry.study.contents import Contents
from telemetry.study.folder import file_and_tab
from telemetry.study.settings import SETTINGS_FILE
from telemetry.study.sheets import REPEATED, Sheet
from telemetry.study.tabs import RIVER, TABLE_SHEETS

UNEXPLAINED = "no reason is known"

_COLUMNS = ["file", "tab", "read_as", "rows", "used", "set_aside", "reasons", "columns_not_read"]


@dataclass
class _Account:
    """What became of one file or tab.

    `reasons` counts the rows that were set aside, and `why_not` says why none was read. `rows` and `used` are None for
    what has no rows, or was not read far enough to count them.
    """

    label: str
    read_as: str = ""
    rows: int | None = None
    used: int | None = None
    reasons: Counter[str] = field(default_factory=Counter)
    why_not: str = ""
    columns_not_read: list[str] = field(default_factory=list)

    def as_row(self, tab: str) -> tuple[object, ...]:
        """The values of `_COLUMNS`. `tab` is the name to give if the label has none."""
        file, named_tab = file_and_tab(self.label)
        set_aside = self.rows if self.why_not or self.rows is None else self.reasons.total()
        why = self.why_not or "; ".join(f"{reason}: {count}" for reason, count in self.reasons.most_common() if count)
        columns = "; ".join(self.columns_not_read)
        return file, named_tab or tab, self.read_as or "not read", self.rows, self.used, set_aside, why, columns


@dataclass
class _Reading:
    """A table read as one sheet: the lines that it gave to the study, and why it gave no others."""

    sheet: Sheet
    used: set[int]
    left_out: dict[int, str]


def account(loaded: LoadedStudy, screened: pd.DataFrame, until: float) -> pd.DataFrame:
    """The table of `out/inputs.csv`, with one row for each file or tab of the study.

    `screened` are the fish's observations up to `until`, which is in seconds since 1970.
    """
    reasons = _tally_reasons(loaded, until)
    accounts = [
        *_of_tables(loaded, reasons, screened),
        *_of_downloads(loaded, reasons),
        *(_Account(one.name, "", one.rows, one.rows and 0, why_not=one.reason) for one in loaded.unread),
    ]
    settings, listed = loaded.fieldwork.settings, {file_and_tab(one.label)[0] for one in accounts if one.read_as}
    rulebook = [file.name for file in loaded.contents.files if file.name == settings.rulebook.replace("\\", "/")]
    accounts += [_Account(SETTINGS_FILE, "settings"), *(_Account(name, "rulebook") for name in rulebook)]
    accounts += [_Account(name, "river") for name in loaded.river_hashes if name not in listed]
    tabs = {entry.tab.label: entry.tab.name for entry in loaded.contents.entries}
    rows = [one.as_row(tabs.get(one.label, "")) for one in accounts]
    table = pd.DataFrame(rows, columns=_COLUMNS).astype(dict.fromkeys(["rows", "used", "set_aside"], "Int64"))
    return table.sort_values("file", kind="stable", ignore_index=True)


def unused_sheets(loaded: LoadedStudy) -> list[Problem]:
    """A warning for each sheet that nothing uses for lack of another."""
    contents, problems = loaded.contents, []
    for name, needed in TABLE_SHEETS.items():
        filled = [entry.tab for entry in contents.entries if entry.sheet == name and entry.tab.has_rows]
        if filled and not contents.has(needed):
            message = f"the {name} sheet is not used, since there is no {needed} sheet to go with it. Add one."
            if name == "recaptures":
                message += " A radio-tagged fish that was handled again belongs on the returns sheet."
            problems.append(Problem("warning", "unused_sheet", message, filled[0].label))
    return problems


def _tally_reasons(loaded: LoadedStudy, until: float) -> pd.Series:
    """Why each daily tally or typed row went into no fish's history, or "" if it was used."""
    rows, files, fieldwork = loaded.identified.tallies, loaded.heard.files, loaded.fieldwork
    source, at_station = files["source"].to_numpy()[rows["file"]], (files["kind"] == "station").to_numpy()[rows["file"]]
    dates = fieldwork.sites.groupby("station").agg(start=("start", "min"), end=("end", "max"))
    start, end = (
        np.where(
            at_station,
            at(dates[edge], dates.index.get_indexer(source)),
            at(fieldwork.surveys[edge], fieldwork.surveys.index.get_indexer(source)),
        )
        for edge in ("start", "end")
    )
    outside, fish_row = (rows["last"] < start) | (rows["first"] > end), rows["fish_row"].to_numpy()
    reasons = {
        "its station is not on the stations sheet": at_station & np.isnan(start),
        "": fish_row == REFERENCE,
        TAGGING: rows["repeats_release"],
        "a test tag, a failed decode or an unknown fish": fish_row < 0,
        "its tag is not on the tag sheet": fish_row >= len(fieldwork.fish),
        "after the day asked for": rows["first"] > until,
        "before its fish's release": rows["stage"] == BEFORE_RELEASE,
        "after its tag was returned or ended": rows["stage"] == AFTER_END,
        "outside its station's dates": outside & at_station,
        "outside its survey's dates": outside,
    }
    return pd.Series(np.select([np.asarray(where, bool) for where in reasons.values()], list(reasons), ""), rows.index)


def _of_downloads(loaded: LoadedStudy, reasons: pd.Series) -> Iterator[_Account]:
    """The accounts of the downloads, and of the files among them that gave nothing."""
    imported, tallies = loaded.imported, loaded.identified.tallies
    counts = tallies["records"].groupby([tallies["file"], reasons]).sum()
    by_file: dict[int, Counter[str]] = defaultdict(Counter)
    for (number, reason), count in counts.to_dict().items():
        by_file[number][reason] = count
    for number, use in enumerate(imported.downloads):
        own, unread = by_file[number], Counter(imported.lines_set_aside.get(use.file.id, {}))
        own["repeats a record of this or another download"] = use.file.records - own.total()
        used = own.pop("", 0)
        read_as = use.file.format + ("" if use.file.sha256 in imported.present else ", no longer in the folder")
        yield _Account(use.name, read_as, use.file.records + unread.total(), used, own + unread)
    for name, (reason, stored) in imported.unused.items():
        yield _Account(name, "", stored.records if stored else None, 0 if stored else None, why_not=reason)


def _of_tables(loaded: LoadedStudy, reasons: pd.Series, screened: pd.DataFrame) -> Iterator[_Account]:
    """The accounts of sheets and typed tables. If a table is read as two sheets, a row is used if either uses it."""
    by_label: dict[str, list[_Reading]] = {}
    for reading in (*_sheet_readings(loaded.fieldwork, loaded.contents), *_typed_readings(loaded, reasons, screened)):
        by_label.setdefault(reading.sheet.file, []).append(reading)
    for label, readings in by_label.items():
        lines = {line for reading in readings for line in reading.sheet.lines_read.tolist()}
        used = set().union(*(reading.used for reading in readings))
        why = {line: reason for reading in readings for line, reason in reading.left_out.items()}
        read = {header for reading in readings for header in (*reading.sheet.headers.values(), *reading.sheet.extra)}
        yield _Account(
            label,
            " and ".join(dict.fromkeys(reading.sheet.name.replace(RIVER, "river") for reading in readings)),
            len(lines),
            len(used),
            Counter(why.get(line, UNEXPLAINED) for line in sorted(lines - used)),
            columns_not_read=[
                name for reading in readings for name in reading.sheet.unread_columns if name not in read
            ],
        )
    for entry in loaded.contents.entries:
        if entry.sheet and entry.tab.label not in by_label and entry.tab.label not in loaded.imported.unused:
            yield _Account(entry.tab.label, why_not="it cannot be read" if entry.tab.has_rows else "it is empty")


def _sheet_readings(fieldwork: Fieldwork, contents: Contents) -> Iterator[_Reading]:
    """A reading of each sheet, or of each part of one that is in several files or tabs."""
    tags = fieldwork.deployments
    # What is left of each sheet once it has been checked against the others, and why the rest is not.
    kept = {
        "tags": (tags["line"][tags["fault"] == ""], REPEATED),
        "returns": (pd.concat([fieldwork.returns["line"], tags["return_line"].dropna()]), "it matches no one fish"),
        "surveys": (fieldwork.surveys["line"], "its survey is listed above"),
    }
    untracked = dict.fromkeys(tags["line"][tags["fault"] != ""].tolist(), "its fish cannot be tracked")
    sheets = [*fieldwork.sheets.values(), *_other_sheets(contents)]
    for sheet in (sheet for sheet in sheets if sheet.file):
        lines, reason = kept.get(sheet.name, (sheet.rows["line"], ""))
        if sheet.name in TABLE_SHEETS and not contents.has(TABLE_SHEETS[sheet.name]):
            lines, reason = lines[:0], f"there is no {TABLE_SHEETS[sheet.name]} sheet"
        why = dict.fromkeys(sheet.rows["line"].tolist(), reason) | (untracked if sheet.name == "tags" else {})
        used, lines_above = set(lines.tolist()), 0
        for part in sheet.parts or [sheet]:
            own = part.rows["line"].tolist()
            left_out = part.left_out | {line: why[line + lines_above] for line in own if line + lines_above not in used}
            yield _Reading(part, {line for line in own if line + lines_above in used}, left_out)
            lines_above += part.last_line


def _other_sheets(contents: Contents) -> Iterator[Sheet]:
    """The sheets that `Fieldwork` does not hold: the river's, and those that only the season's tables use."""
    for name in (*TABLE_SHEETS, RIVER):
        try:
            yield contents.sheet(name)
        except StudyError:
            continue  # The tables that need it say why.


def _typed_readings(loaded: LoadedStudy, reasons: pd.Series, screened: pd.DataFrame) -> Iterator[_Reading]:
    """A reading of each typed table of fixes or detections."""
    tallies = loaded.identified.tallies
    tallies = tallies[tallies["in_table"]]
    rows = pd.DataFrame({"file": loaded.heard.files["name"].to_numpy()[tallies["file"]], "line": tallies["line"]})
    # A fix of one row is that row, so screening's verdict on it is the row's too.
    refused = screened[(screened["kind"] == "fix") & (screened["records"] == 1)]
    refused = ~refused.groupby(["file", "line"])["accepted"].any()
    is_refused = refused.reindex(pd.MultiIndex.from_frame(rows), fill_value=False).to_numpy(bool)
    rows["reason"] = reasons[tallies.index].mask((reasons[tallies.index] == "") & is_refused, "rejected in history.csv")
    by_file = dict(list(rows.groupby("file")))
    for table in loaded.imported.typed:
        sheet, own = table.sheet, by_file.get(table.sheet.file, rows[:0])
        why = dict.fromkeys(sheet.rows["line"].tolist(), REPEATED) | dict(zip(own["line"], own["reason"], strict=True))
        yield _Reading(sheet, set(own["line"][own["reason"] == ""].tolist()), sheet.left_out | why)
