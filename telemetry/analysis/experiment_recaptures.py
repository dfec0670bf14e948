"""The marked fish that crews and readers saw, matched to their marks and checked against the counts."""

import numpy as np
import pandas as pd

from telemetry.analysis.entries import Entries
from telemetry.analysis.experiment_marks import NUMBERS, one_row_a_fish, plain_numbers
from telemetry.history.frequencies import fitting_frequencies, tag_text
from telemetry.readers.download import NO_CODE

UNREAD = -1
_SITE_DAY = ["site", "day"]
_TAGS = [*NUMBERS, "radio_tag"]


def read_recaptures(recaptures: Entries, counts: Entries, marks: pd.DataFrame, sites: pd.DataFrame) -> pd.DataFrame:
    """A row for each fish seen at any site, with its row of `marks` as `mark`, or UNREAD.

    `counted` is whether that was on a day that counts. `radio` is blank where nothing tells.
    """
    recaptures.spell("site", sites.index, f"a site with counts in {counts.file}")
    recaptures.rows["radio_tag"] = _radio_tags(recaptures.rows, marks)
    rows = one_row_a_fish(recaptures, _TAGS)
    rows["mark"] = _marks_of(recaptures, rows, marks)
    days = counts.rows.drop_duplicates(_SITE_DAY).set_index(_SITE_DAY)
    first = _once_a_site(recaptures, rows, sites)
    rows = pd.concat([first, _only_tallied(counts, days, rows, first)], ignore_index=True)
    rows = rows.join(days[["counted", "out"]], on=_SITE_DAY)
    counted, out = (rows[name].eq(True) for name in ("counted", "out"))
    message = f"{counts.file} has no count for {{site}} on {{day:%Y-%m-%d}}. Add it, or correct the date."
    recaptures.report(rows[~counted & ~out].dropna(subset="line").drop_duplicates("line"), "no_count", message)
    rows = rows.assign(counted=counted, radio=_has_radio(rows, marks))
    is_mark = marks["is_mark"].reindex(rows["mark"], fill_value=True).to_numpy()
    unmarked_radio = rows["radio"].fillna(False) & ~(marks["radio"] & marks["is_mark"]).any()
    return rows.loc[is_mark & ~unmarked_radio, [*_SITE_DAY, "mark", "counted", "radio", "tag_lost", "length", "sex"]]


def _radio_tags(rows: pd.DataFrame, marks: pd.DataFrame) -> pd.Series:
    """Each row's frequency and code, spelled as those of the tag sheet."""
    known, typed = set(marks["frequency_khz"]) - {0}, rows["frequency_khz"].fillna(0)
    fits = {khz: fitting_frequencies(int(khz), known, 0, typed=True) for khz in typed[typed > 0].unique()}
    khz = typed.replace({khz: next(iter(found)) for khz, found in fits.items() if len(found) == 1})
    return _tag_texts(khz, rows["code"].fillna(NO_CODE))


def _tag_texts(khz: pd.Series, codes: pd.Series) -> pd.Series:
    return pd.Series([tag_text(k, code) if k > 0 else "" for k, code in zip(khz, codes, strict=True)], khz.index, "str")


def _marks_of(recaptures: Entries, rows: pd.DataFrame, marks: pd.DataFrame) -> pd.Series:
    marks = marks.assign(radio_tag=_tag_texts(marks["frequency_khz"], marks["code"]))
    found = pd.DataFrame({column: _carriers(recaptures, rows, marks, column) for column in _TAGS}, rows.index)
    message = "the numbers on this row belong to different fish. Correct one."
    recaptures.report(rows[found.max(axis=1) > found.min(axis=1)], "unknown_mark", message)
    return found.max(axis=1).fillna(UNREAD).astype(int)


def _carriers(recaptures: Entries, rows: pd.DataFrame, marks: pd.DataFrame, column: str) -> pd.Series:
    """The fish that had each row's tag that day. A tag that was used again belongs to the latest fish."""
    given = rows[rows[column] != ""]
    pairs = pd.DataFrame({"number": plain_numbers(given[column]), "seen": given["day"]}).reset_index(names="row")
    carriers = pd.DataFrame({"number": plain_numbers(marks[column]), "day": marks["day"]}).reset_index(names="mark")
    pairs = pairs.merge(carriers, on="number")
    name = f'{column.replace("_", " ")} "{{{column}}}"'
    message = f"{name} is on no marked fish. Correct it, or blank it if the fish was ours and its number misread."
    recaptures.report(given.drop(index=pairs["row"].unique()), "unknown_mark", message)
    at_large = pairs[~(pairs["day"] > pairs["seen"])]
    message = f"{name} is recaptured on {{day:%Y-%m-%d}}, before it was put on. Correct one of the dates."
    recaptures.report(given.loc[np.setdiff1d(pairs["row"], at_large["row"])], "recaptured_before_marking", message)
    # A tag taken back and put in another fish on one day came from the earlier fish.
    ranked = at_large.assign(earlier=at_large["day"] < at_large["seen"]).sort_values(["earlier", "day"])
    return ranked.groupby("row")["mark"].last().astype(float)


def _once_a_site(recaptures: Entries, rows: pd.DataFrame, sites: pd.DataFrame) -> pd.DataFrame:
    rows = rows.sort_values("day", kind="stable")
    again = (rows["mark"] != UNREAD) & rows.duplicated(["site", "mark"])
    message = "this fish was already recaptured at {site}, so only the first time counts. Check its number."
    recaptures.report(rows[again], "recaptured_twice", message, "warning")
    rows = rows[~again]
    used = rows[(rows["mark"] != UNREAD) & rows["site"].isin(sites.index[sites["used"]])]
    used = used.assign(before=used.groupby("mark")["site"].shift()).dropna(subset="before")
    message = (
        "this fish was recaptured at {before} too, and counts at both. If fish pass one site to reach the other, "
        "the interval is too narrow: list only one under [mark_recapture] sites."
    )
    recaptures.report(used, "recaptured_twice", message, "warning")
    return rows


def _only_tallied(counts: Entries, days: pd.DataFrame, rows: pd.DataFrame, first: pd.DataFrame) -> pd.DataFrame:
    """A row for each fish that is in a day's `marked` and not on the recaptures sheet."""
    with_repeats, listed = (t.groupby(_SITE_DAY).size().reindex(days.index, fill_value=0) for t in (rows, first))
    days = days.assign(listed=listed, seen=days["marked"].fillna(listed).astype(int)).reset_index()
    message = "marked is {marked}, but the recaptures sheet lists {listed} that day. Correct one of them."
    counts.report(days[days["listed"] > days["seen"]], "too_many_recaptures", message)
    too_many = ~days["out"] & (days["seen"] > days["examined"].fillna(0)) & (days["counted"] | days["marked"].notna())
    message = "more fish were recaptured ({seen}) than examined. Count the marked fish among the examined."
    counts.report(days[too_many], "too_many_recaptures", message)
    unlisted = (days["seen"] - with_repeats.to_numpy()).clip(lower=0).mask(too_many, 0)
    return days.loc[days.index.repeat(unlisted), _SITE_DAY].assign(mark=UNREAD, sex="")


def _has_radio(rows: pd.DataFrame, marks: pd.DataFrame) -> pd.Series:
    radio = rows["mark"].map(marks["radio"]).astype("boolean").fillna(rows["radio"].astype("boolean"))
    kinds = marks["radio"][marks["is_mark"]].unique()
    return radio.fillna(bool(kinds[0])) if len(kinds) == 1 else radio
