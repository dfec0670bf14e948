"""Survival, exploitation and run size from sheets of counts."""

from dataclasses import replace
from functools import partial

import pandas as pd

from telemetry.analysis.count_sheets import Faults, Method, estimate_table, twice
from telemetry.estimators.estimate import Estimate, z_test
from telemetry.estimators.survival import exploitation, kaplan_meier, kenai_1997_se, run_size, tagging_survival


def _survivals(rows: pd.DataFrame, as_printed: bool) -> dict[str, Estimate]:
    survivals = {}
    for group, days in rows.groupby("group", sort=False):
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
            list(survivals.values()), rows.groupby("group", sort=False)["weight"].first()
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


def _impossible_days(rows: pd.DataFrame) -> Faults:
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
}
