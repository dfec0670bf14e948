"""Summaries and tests between groups, from a sheet of values or of printed means."""

import pandas as pd

from telemetry.analysis.counts.method import Method
from telemetry.analysis.faults import Faults, twice
from telemetry.analysis.summaries import comparison_table
from telemetry.estimators.samples import anova, compare, summarise
from telemetry.estimators.spelling import one_spelling

_LABELS = ("section", "group")


def _summary(rows: pd.DataFrame) -> pd.DataFrame:
    found = []
    for section, part in one_spelling(rows, *_LABELS).groupby("section", sort=False):
        groups = [(group, values) for group, values in part.groupby("group", sort=False)["value"] if group]
        for group, values in groups if len(groups) == 1 else [*groups, ("all", part["value"])]:
            found.append({"section": section or "all", "group": group} | vars(summarise(values)))
    return pd.DataFrame(found)


def _compare(rows: pd.DataFrame) -> pd.DataFrame:
    tests = [
        ({"section": section or "all"}, test)
        for section, part in one_spelling(rows, *_LABELS).groupby("section", sort=False)
        for test in compare([values for _, values in part.groupby("group")["value"]])
    ]
    return comparison_table(tests, ["section"])


def _anova(rows: pd.DataFrame) -> pd.DataFrame:
    rows = rows.assign(sd=rows["sd"].fillna(rows["se"] * rows["n"].astype(float) ** 0.5))
    tests = [
        ({"section": section or "all"}, anova(part["n"], part["mean"], part["sd"]))
        for section, part in one_spelling(rows, *_LABELS).groupby("section", sort=False)
    ]
    return comparison_table(tests, ["section"])


def _unlabelled(rows: pd.DataFrame) -> Faults:
    """A label typed only on the first of its rows would leave the rest in a group of their own."""
    return [
        ((rows[name] == "") & (rows[name] != "").any(), f"this row has no {name}, though others do. Fill it in.")
        for name in _LABELS
    ]


def _impossible_means(rows: pd.DataFrame) -> Faults:
    no_spread = rows["se"].isna() & rows["sd"].isna() & (rows["n"] > 1).fillna(False)
    is_total = rows["group"].str.casefold().isin(["all", "all fish", "overall", "pooled", "total", "mean"])
    return [
        *_unlabelled(rows),
        (no_spread, "there is neither an se nor an sd. Give one."),
        (is_total, "this looks like the total of the groups, which would count each fish twice. Delete it."),
        twice(one_spelling(rows, *_LABELS), "section", "group"),
    ]


METHODS = {
    "summary": Method("values", _summary, _unlabelled),
    "compare-groups": Method("values", _compare, _unlabelled),
    "anova": Method("means", _anova, _impossible_means),
}
