"""Run size by mark-recapture, from sheets of counts."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from telemetry.analysis.counts.method import Method, estimate_table
from telemetry.analysis.faults import Faults, twice
from telemetry.estimators.chapman import SEED, Abundance, chapman, total
from telemetry.estimators.corrections import (
    Marks,
    Weir,
    corrected_chapman,
    corrected_recaptures,
    detection,
    kuskokwim_2015,
    rounded_up,
)
from telemetry.estimators.stratified import TOTAL

_RESULTS = ["estimate", "se", "lower", "upper", "interval", "note"]
# In the order of the fields of Marks and of Weir.
_MARK_COUNTS = ["marked", "radio_tagged", "radio_dropped", "tags_checked", "tags_lost"]
_WEIR_COUNTS = ["examined", "tags_seen", "radio_passed", "radio_seen", "radio_unwatched"]


def _given(rows: pd.DataFrame, column: str) -> pd.Series:
    return rows[column][rows[column].notna() & (rows[column] != "")]


def _setting(rows: pd.DataFrame, column: str, default: Any) -> Any:
    """A value for the whole sheet, which any row may give."""
    return next(iter(_given(rows, column)), default)


def _level_and_seed(rows: pd.DataFrame) -> tuple[float, int]:
    return int(_setting(rows, "level", 95)) / 100, int(_setting(rows, "seed", SEED))


def _results(estimates: dict[str, Abundance], label: str, level: float) -> pd.DataFrame:
    table = estimate_table({**estimates}, "estimate", label)
    table["interval"] = [f"{level * 100:g}% {kind}" if kind else "" for kind in table["interval"]]
    return table[[label, *_RESULTS]]


def _chapman(rows: pd.DataFrame) -> pd.DataFrame:
    interval, (level, seed) = _setting(rows, "interval", "auto"), _level_and_seed(rows)
    strata = {}
    for row in rows.itertuples():
        size = chapman(row.marked, row.examined, row.recaptured, interval, level, seed)
        if (row.marked % 1 or row.recaptured % 1) and not size.note:
            size = replace(size, note="the interval takes corrected counts as exact")
        strata[row.stratum or "all"] = size
    return _results({**strata, TOTAL: total(list(strata.values()))}, "stratum", level)


def _marks(rows: pd.DataFrame) -> Marks:
    return Marks(*(int(_setting(rows, column, 0)) for column in _MARK_COUNTS))


def _weirs(rows: pd.DataFrame, as_printed: bool = False) -> pd.DataFrame:
    marks, (level, seed) = _marks(rows), _level_and_seed(rows)
    crews = rows["crew_group"].str.normalize("NFKC").str.casefold().str.strip(" .")
    counts = rows[_WEIR_COUNTS].fillna(0).astype(int).assign(crew_group=crews)
    weirs = [Weir(*row) for row in counts.itertuples(index=False)]
    recaptures = corrected_recaptures(marks, weirs)
    if as_printed:
        recaptures = rounded_up(recaptures)
    size = (kuskokwim_2015 if as_printed else corrected_chapman)(marks, weirs, level, seed)
    sites = {
        "weir": [*rows["weir"].replace("", "all"), TOTAL],
        "marked": [*[None] * len(weirs), round(marks.valid) if as_printed else marks.valid],
        "examined": [*counts["examined"], counts["examined"].sum()],
        "detection": [*detection(weirs), None],
        "recaptured": [*recaptures, sum(recaptures)],
    }
    table = pd.DataFrame(sites).merge(_results({TOTAL: size}, "weir", level), how="left")
    return table.fillna({"interval": "", "note": ""})


def _common_faults(rows: pd.DataFrame, label: str, settings: Sequence[str]) -> Faults:
    summed = rows[label].str.casefold().str.fullmatch(r"(grand )?totals?:?|sum|all|pooled")
    faults = [
        twice(rows, label),
        (summed & ((len(rows) > 1) | (rows[label] == TOTAL)), "a total would be counted twice. Remove this row."),
    ]
    for column in (*settings, "level", "seed"):
        differs = _given(rows, column) != _setting(rows, column, "")
        cure = f"{column} is for the whole sheet, and an earlier row has another value. Give it once."
        faults.append((differs.reindex(rows.index, fill_value=False), cure))
    return faults


def _impossible_strata(rows: pd.DataFrame) -> Faults:
    return [
        (rows["recaptured"] > rows["marked"], "more fish were recaptured than marked. Correct one."),
        (rows["recaptured"] > rows["examined"], "more fish were recaptured than examined. Correct one."),
        *_common_faults(rows, "stratum", ["interval"]),
    ]


def _impossible_weirs(rows: pd.DataFrame) -> Faults:
    counts, marks = rows[_WEIR_COUNTS].fillna(0), _marks(rows)
    passed, first = counts["radio_passed"], rows["line"] == rows["line"].min()
    blank = {column: _given(rows, column).empty for column in _MARK_COUNTS}
    whole_sheet = {
        "marked is missing. Give the number of fish marked, on any one row.": blank["marked"],
        "give radio_tagged and radio_dropped together, or neither.": blank["radio_tagged"] != blank["radio_dropped"],
        "give tags_checked and tags_lost together, or neither.": blank["tags_checked"] != blank["tags_lost"],
        "radio_tagged is more than marked, which includes them. Correct one.": marks.radio_tagged > marks.tagged,
        "radio_dropped is more than radio_tagged. Correct one.": marks.radio_dropped > marks.radio_tagged,
        "tags_lost is more than tags_checked. Correct one.": marks.lost > marks.checked,
        "more radio-tagged fish passed the weirs than went on upriver. Correct radio_passed or radio_dropped.": (
            0 < marks.radio_tagged < passed.sum() + marks.radio_dropped
        ),
        "more tags passed the weirs than fish were marked. Correct one.": (
            0 < marks.tagged < passed.sum() + counts["tags_seen"].sum()
        ),
    }
    return [
        *((first & wrong, cure) for cure, wrong in whole_sheet.items()),
        ((passed > 0) & rows["radio_seen"].isna(), "radio_seen is blank. Give how many of radio_passed the crew saw."),
        (
            counts["radio_seen"] + counts["radio_unwatched"] > passed,
            "radio_seen and radio_unwatched come to more than radio_passed. Correct one.",
        ),
        (counts["tags_seen"] + passed > counts["examined"], "more tags passed than fish were examined. Correct one."),
        *_common_faults(rows, "weir", _MARK_COUNTS),
    ]


METHODS = {
    "chapman": Method("mark_recapture", _chapman, _impossible_strata),
    "chapman-weirs": Method("weirs", _weirs, _impossible_weirs),
    "chapman-kuskokwim-2015": Method("weirs", partial(_weirs, as_printed=True), _impossible_weirs),
}
