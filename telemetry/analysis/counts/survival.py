"""Survival, exploitation, run size and detection efficiency from sheets of counts."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from telemetry.analysis.cohort import UNKNOWN
from telemetry.analysis.counts.method import Method, estimate_table
from telemetry.analysis.row_checks import Faults, twice
from telemetry.analysis.survival.curves import numbers_in
from telemetry.estimators import cjs
from telemetry.estimators.days import day_numbers, local_days
from telemetry.estimators.estimate import Estimate, proportion, z_test
from telemetry.estimators.labels import one_spelling
from telemetry.estimators.survival import (
    cox,
    exploitation,
    kaplan_meier,
    kenai_1997_se,
    log_rank,
    run_size,
    tagging_survival,
)
from telemetry.study.sheets import empty_sheet

_REPLICATES, _SEED = 20_000, 1
_MOST_OCCASIONS = 100


def _survivals(rows: pd.DataFrame, as_printed: bool) -> dict[str, Estimate]:
    """Each group's Kaplan-Meier survival. `as_printed` gives it the error of the 1997 Kenai report."""
    survivals = {}
    for group, days in one_spelling(rows, "group").groupby("group", sort=False):
        survival = kaplan_meier(days["at_risk"], days["deaths"])
        if as_printed:
            se = kenai_1997_se(survival.value, days.sort_values("date")["at_risk"].iloc[-1])
            survival = Estimate(survival.value, se, note="the error as printed in 1997, which is too small")
        survivals[group or "all"] = survival
    return survivals


def _survival(rows: pd.DataFrame) -> pd.DataFrame:
    return estimate_table(_survivals(rows, as_printed=False), "survival")


def _exploitation(rows: pd.DataFrame, as_printed: bool = False) -> pd.DataFrame:
    """Each group's exploitation, their mean, and their weighted mean if the sheet gives weights."""
    survivals = _survivals(rows, as_printed)
    rates = {
        group: replace(s, value=1 - s.value, lower=1 - s.upper, upper=1 - s.lower) for group, s in survivals.items()
    }
    rates["mean of groups"] = exploitation(list(survivals.values()), [1] * len(survivals))
    if rows["weight"].notna().any():
        rates["weighted mean"] = exploitation(
            list(survivals.values()), one_spelling(rows, "group").groupby("group", sort=False)["weight"].first()
        )
    return estimate_table(rates, "exploitation")


def _run_size(rows: pd.DataFrame) -> pd.DataFrame:
    sizes, tests = {}, []
    for row in rows.itertuples():
        size = run_size(Estimate(row.harvest, row.harvest_se), Estimate(row.exploitation, row.exploitation_se))
        sizes[row.group or "all"] = size
        tests.append(z_test(size, Estimate(row.independent, row.independent_se)))
    return estimate_table(sizes, "run_size").join(pd.DataFrame(tests, columns=["z", "p"]))


def _tagging_survival(rows: pd.DataFrame) -> pd.DataFrame:
    counts = rows.fillna({"caught": 0}).itertuples()
    return estimate_table(
        {row.group or "all": tagging_survival(row.tagged, row.caught, row.stopped) for row in counts}, "survival"
    )


def _lifetimes(rows: pd.DataFrame) -> pd.DataFrame:
    days = {name: day_numbers(rows[name]) for name in ("entry", "exit")}
    return pd.DataFrame({**days, "died": rows["died"].astype(bool)})


def _categories(texts: pd.Series) -> pd.Series:
    """The texts as categories, less blanks and UNKNOWN. Spellings that differ only in case take the first."""
    texts = texts.where((texts != "") & (texts.str.casefold() != UNKNOWN))
    return texts.groupby(texts.str.casefold()).transform("first").astype("category")


def _extra_columns(rows: pd.DataFrame) -> pd.DataFrame:
    """The columns that the user added to the sheet and filled in, which are the covariates."""
    extra = rows.drop(columns=empty_sheet("lifetimes").rows.columns)
    return extra.loc[:, (extra != "").any()]


def _log_rank(rows: pd.DataFrame) -> pd.DataFrame:
    groups = [fish for _, fish in _lifetimes(rows).groupby(_categories(rows["group"]), observed=True)]
    test = {"test": "log-rank", "n": sum(map(len, groups)), **log_rank(groups)}
    return pd.DataFrame([test]).astype({"df": "Int64"})


def _cox(rows: pd.DataFrame) -> pd.DataFrame:
    traits = {"group": _categories(rows["group"])} if (rows["group"] != "").any() else {}
    for name, texts in _extra_columns(rows).items():
        numbers, _ = numbers_in(texts)
        traits[name] = _categories(texts) if numbers is None else numbers
    return cox(_lifetimes(rows), pd.DataFrame(traits, rows.index))


def _impossible_lifetimes(rows: pd.DataFrame) -> Faults:
    repeated, cure = twice(rows, "fish")
    return [
        (local_days(rows["exit"]) < local_days(rows["entry"]), "the exit is before the entry. Correct one."),
        (repeated & (rows["fish"] != ""), cure),
    ]


def _impossible_covariates(rows: pd.DataFrame) -> Faults:
    cure = "{} is a number on most rows, but not on this one. Correct it, or leave it blank."
    strays = [(numbers_in(texts)[1], cure.format(name)) for name, texts in _extra_columns(rows).items()]
    return [*_impossible_lifetimes(rows), *strays]


def _impossible_days(rows: pd.DataFrame) -> Faults:
    rows = one_spelling(rows, "group")
    return [
        (rows["deaths"] > rows["at_risk"], "there are more deaths than fish at risk. Correct one."),
        (rows.groupby("group")["weight"].transform("nunique") > 1, "this group has several weights. Give it one."),
        twice(rows, "group", "date"),
    ]


def _impossible_checkpoints(rows: pd.DataFrame) -> Faults:
    too_many = rows["caught"].fillna(0) + rows["stopped"] > rows["tagged"]
    return [(too_many, "more fish were caught or stopped than were tagged."), twice(rows, "group")]


def _efficiency(rows: pd.DataFrame) -> pd.DataFrame:
    shares = {row.station or "all": proportion(row.heard, row.passed) for row in rows.itertuples()}
    return estimate_table(shares, "efficiency", "station")


def _impossible_passages(rows: pd.DataFrame) -> Faults:
    too_many = "more fish were heard than passed. Count only those that were also found beyond the station."
    return [(rows["heard"] > rows["passed"], too_many), twice(rows, "station")]


def _digits(rows: pd.DataFrame) -> pd.Series:
    """Each capture history without the spaces, leading h or apostrophe that keep it text in a spreadsheet."""
    return rows["history"].str.replace(r"^['hH]|\s", "", regex=True)


def _cjs(rows: pd.DataFrame) -> pd.DataFrame:
    rows = rows.assign(history=_digits(rows), count=rows["count"].fillna(1))
    parts = [_occasions(group or "all", part) for group, part in rows.groupby("group", sort=False)]
    return pd.concat(parts, ignore_index=True)


def _occasions(group: str, rows: pd.DataFrame) -> pd.DataFrame:
    """One group's Cormack-Jolly-Seber survival and detection, from each occasion to the next."""
    count = rows["count"].to_numpy(int)
    marks = np.array([list(history) for history in rows["history"]])
    heard = (marks == "1") & (count != 0)[:, None]
    so_far = heard.cumsum(axis=1)
    later = (so_far > 0) & (so_far < so_far[:, -1:])
    # A fish that could not have been heard after its last 1 is not known to have been lost.
    removed = (count < 0) | rows["history"].str.contains(r"1\.[0.]*$").to_numpy()
    legs = cjs.legs_of(heard, later, np.where(removed, cjs.REMOVED, cjs.VANISHED), abs(count), marks == ".")
    found = []
    for start in range(heard.shape[1] - 1):
        survival = cjs.survival(legs, start, _REPLICATES, _SEED)
        detection = cjs.detection(legs, start + 1, _REPLICATES, _SEED)
        own = legs[(legs["start"] == start) & legs["heard"] & (legs["ending"] != cjs.REMOVED)]
        found.append(
            {"group": group, "from": start + 1, "to": start + 2, "released": own["fish"].sum()}
            | {"heard_next": own["fish"][own["heard_to"] & ~own["excused_to"]].sum(), "survival": survival.value}
            | {name: getattr(survival, name) for name in ("se", "lower", "upper")}
            | {"detection": detection.value}
            | {f"detection_{name}": getattr(detection, name) for name in ("se", "lower", "upper")}
            | {"note": "; ".join(dict.fromkeys(filter(None, [survival.note, detection.note])))}
        )
    return pd.DataFrame(found)


def _impossible_histories(rows: pd.DataFrame) -> Faults:
    digits = _digits(rows)
    readable = digits.str.fullmatch(f"[01.]{{2,{_MOST_OCCASIONS}}}")
    # Without spaces, a dot may be a spreadsheet's decimal point.
    readable &= ~rows["history"].str.fullmatch(r"\d+\.0")
    longest = digits.str.len().where(readable).max()
    as_text = "Format the column as Text and type it again, or write it with spaces, as 0 1 1 0."
    short = (digits.str.len() < longest) & digits.str.fullmatch("[01]+")
    return [
        (short, f"the history is shorter than others. Excel drops leading zeros. {as_text}"),
        (~readable & ~short, f"a history is 2 to {_MOST_OCCASIONS} digits, each 0 or 1. {as_text}"),
        (readable & ~digits.str.contains("1"), "the history has no 1. Put a 1 where the fish was released."),
        (rows["count"].isna() & rows["count"].notna().any(), "the count is blank, though others are not. Fill it in."),
    ]


METHODS = {
    "survival": Method("at_risk", _survival, _impossible_days),
    "exploitation": Method("at_risk", _exploitation, _impossible_days),
    "exploitation-kenai-1997": Method("at_risk", partial(_exploitation, as_printed=True), _impossible_days),
    "run-size": Method("harvest", _run_size, lambda rows: [twice(rows, "group")]),
    "tagging-survival": Method("checkpoints", _tagging_survival, _impossible_checkpoints),
    "log-rank": Method("lifetimes", _log_rank, _impossible_lifetimes),
    "cox": Method("lifetimes", _cox, _impossible_covariates),
    "efficiency": Method("efficiency", _efficiency, _impossible_passages),
    "cjs": Method("capture_histories", _cjs, _impossible_histories),
}
