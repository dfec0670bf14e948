"""Planning a mark-recapture study, and comparing its results with sonar, from sheets of counts."""

from dataclasses import asdict

import pandas as pd

from telemetry.analysis.counts.method import Method
from telemetry.analysis.faults import Faults, twice
from telemetry.estimators.agreement import agreement, independent_sum, regression
from telemetry.estimators.estimate import Estimate
from telemetry.estimators.sample_size import tags_needed
from telemetry.estimators.spelling import one_spelling
from telemetry.estimators.stratified import TOTAL
from telemetry.estimators.timing_bias import Stock, timing_bias

_OF_A_SCENARIO = ["weir_run", "other_run", "weir_peak", "other_peak", "sd_days"]


def _tags_needed(rows: pd.DataFrame) -> pd.DataFrame:
    plans = rows[["run", "examined", "precision", "confidence", "dropout", "radio_tags"]].astype(float)
    plans = plans.fillna({"confidence": 0.95, "dropout": 0, "radio_tags": float("inf")})
    needed = pd.DataFrame([asdict(tags_needed(**plan)) for plan in plans.to_dict("records")], rows.index)
    return rows[["scenario"]].join([plans.drop(columns="radio_tags"), needed.astype({"tags": "Int64"})])


def _timing_bias(rows: pd.DataFrame) -> pd.DataFrame:
    found = []
    for scenario, spells in _spells(rows).groupby("scenario", sort=False):
        weir_run, other_run, weir_peak, other_peak, sd_days = spells[_OF_A_SCENARIO].iloc[0]
        stocks = Stock(int(weir_run), weir_peak, sd_days), Stock(int(other_run), other_peak, sd_days)
        found.append({"scenario": scenario, **timing_bias(*stocks, spells)})
    return pd.DataFrame(found)


def _spells(rows: pd.DataFrame) -> pd.DataFrame:
    return one_spelling(rows, "scenario").assign(last_day=rows["last_day"].fillna(rows["first_day"]))


def _sonar_tests(rows: pd.DataFrame) -> pd.DataFrame:
    tests = []
    for group, strata in one_spelling(rows, "group").groupby("group", sort=False):
        for row in strata.itertuples():
            pair = Estimate(row.estimate, row.se), Estimate(row.sonar, row.sonar_se)
            tests.append({"group": group or "all", "stratum": row.stratum or "all", **agreement(*pair)})
        if len(strata) > 1:
            estimate = independent_sum(strata["estimate"], strata["se"])
            sonar = independent_sum(strata["sonar"], strata["sonar_se"])
            tests.append({"group": group or "all", "stratum": TOTAL, **agreement(estimate, sonar)})
    return pd.DataFrame(tests)


def _sonar_regression(rows: pd.DataFrame) -> pd.DataFrame:
    years = one_spelling(rows, "group").groupby("group")[["estimate", "sonar"]].sum()
    return regression(years["estimate"], years["sonar"])


def _impossible_plans(rows: pd.DataFrame) -> Faults:
    return [(rows["examined"] >= rows["run"], "the fish examined are not fewer than the run. Correct one.")]


def _impossible_spells(rows: pd.DataFrame) -> Faults:
    rows = _spells(rows)
    spells = rows.dropna(subset="first_day").sort_values("first_day")
    overlaps = spells["first_day"] <= spells.groupby("scenario")["last_day"].shift()
    first = rows.groupby("scenario")[_OF_A_SCENARIO].transform("first")
    cure = "{} differs from that on the scenario's first row. Give it one, or name another scenario."
    return [
        (rows["tags"].isna() == rows["tag_rate"].isna(), "give either tags or tag_rate."),
        ((rows["last_day"] < rows["first_day"]).fillna(False), "last_day is before first_day. Correct one."),
        (overlaps.reindex(rows.index).fillna(False), "another spell of this scenario has some of these days."),
        *(((rows[name] != first[name]).fillna(False), cure.format(name)) for name in _OF_A_SCENARIO),
    ]


def _impossible_strata(rows: pd.DataFrame) -> Faults:
    rows = one_spelling(rows, "group")
    sums = rows["stratum"].str.casefold().isin([TOTAL, "totals", "all", "sum", ""])
    cure = "this row would be added to the other strata of its group. Remove it if it is their total, or name it."
    return [twice(rows, "group", "stratum"), (sums & rows.duplicated("group", keep=False), cure)]


def _impossible_tests(rows: pd.DataFrame) -> Faults:
    no_error = rows[["se", "sonar_se"]].isna().any(axis=1)
    return [*_impossible_strata(rows), (no_error, "give se and sonar_se: the roots of the variances, or 0 if exact.")]


def _impossible_years(rows: pd.DataFrame) -> Faults:
    no_year = rows["group"] == ""
    return [(no_year, "give the year.")] if no_year.any() else _impossible_strata(rows)


METHODS = {
    "sonar-comparison": Method("sonar_pairs", _sonar_tests, _impossible_tests),
    "sonar-regression": Method("sonar_pairs", _sonar_regression, _impossible_years),
    "tags-needed": Method("precision", _tags_needed, _impossible_plans),
    "timing-bias": Method("tagging_plan", _timing_bias, _impossible_spells),
}
