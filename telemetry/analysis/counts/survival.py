"""Survival, exploitation and run size from sheets of counts."""

from dataclasses import replace
from functools import partial

import pandas as pd

from telemetry.analysis.cohort import UNKNOWN
from telemetry.analysis.counts.method import Method, estimate_table
from telemetry.analysis.covariates import numbers_in
from telemetry.analysis.faults import Faults, twice
from telemetry.estimators.cox import cox
from telemetry.estimators.days import day_numbers, local_days
from telemetry.estimators.estimate import Estimate, z_test
from telemetry.estimators.lifetimes import log_rank
from telemetry.estimators.spelling import one_spelling
from telemetry.estimators.survival import exploitation, kaplan_meier, kenai_1997_se, run_size, tagging_survival
from telemetry.study.sheets import empty_sheet


def _survivals(rows: pd.DataFrame, as_printed: bool) -> dict[str, Estimate]:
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
    """Spellings that differ only in case are one category, under the first."""
    texts = texts.where((texts != "") & (texts.str.casefold() != UNKNOWN))
    return texts.groupby(texts.str.casefold()).transform("first").astype("category")


def _extra_columns(rows: pd.DataFrame) -> pd.DataFrame:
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


METHODS = {
    "survival": Method("at_risk", _survival, _impossible_days),
    "exploitation": Method("at_risk", _exploitation, _impossible_days),
    "exploitation-kenai-1997": Method("at_risk", partial(_exploitation, as_printed=True), _impossible_days),
    "run-size": Method("harvest", _run_size, lambda rows: [twice(rows, "group")]),
    "tagging-survival": Method("checkpoints", _tagging_survival, _impossible_checkpoints),
    "log-rank": Method("lifetimes", _log_rank, _impossible_lifetimes),
    "cox": Method("lifetimes", _cox, _impossible_covariates),
}
