"""Run timing, distribution, composition, summaries and tests between groups, from sheets of counts or values."""

import pandas as pd

from telemetry.analysis.cohort import ALL, UNKNOWN, comparison_table
from telemetry.analysis.counts.method import Method, estimate_table
from telemetry.analysis.row_checks import Faults, muddled, twice
from telemetry.estimators.comparisons import anova, both_tests, compare, summarise
from telemetry.estimators.days import local_days
from telemetry.estimators.estimate import Estimate, proportion
from telemetry.estimators.labels import one_spelling
from telemetry.estimators.shares import (
    age_sex_shares,
    bootstrap_limits,
    passage_days,
    period_shares,
    tag_weights,
    weighted_shares,
)

_LABELS = ("section", "group")


def crossed(rows: pd.DataFrame, down: str, across: str) -> pd.DataFrame:
    """The sums of `count`, with a row for each value of `down` and a column for each of `across`, in sheet order."""
    cells = rows.pivot_table("count", down, across, aggfunc="sum", fill_value=0, sort=False)
    return cells.reindex(rows[down].unique(), columns=rows[across].unique()).astype("int64")


def _contingency(rows: pd.DataFrame) -> pd.DataFrame:
    tables = rows.groupby(rows["table"].replace("", ALL), sort=False)
    tests = {name: both_tests(crossed(cells, "row", "column")) for name, cells in tables}
    return pd.concat(tests, names=["table"]).reset_index("table").reset_index(drop=True)


def _distribution(rows: pd.DataFrame) -> pd.DataFrame:
    counts = crossed(rows, "reach", "stratum").sum(axis=1)
    table = _share_table(counts, [proportion(n, counts.sum()) for n in counts])
    return table.drop(columns="note").assign(**bootstrap_limits(counts), note=table["note"])


def _weighted_distribution(rows: pd.DataFrame) -> pd.DataFrame:
    counts, strata = crossed(rows, "reach", "stratum"), _strata(rows)
    table = _share_table(counts.sum(axis=1), weighted_shares(counts.T, strata["passage"], strata["passage_se"]))
    return table.assign(note=table["note"].replace("", _unrepresented(counts, strata["passage"])))


def _stock_timing(rows: pd.DataFrame) -> pd.DataFrame:
    counts, passage = crossed(rows, "reach", "stratum"), _strata(rows)["passage"]
    weighted = counts * tag_weights(counts.sum(), passage) if passage.notna().any() else None
    table = period_shares(counts, weighted).reset_index()
    return table.assign(note=table["note"].replace("", _unrepresented(counts, passage)))


def _share_table(counts: pd.Series, shares: list[Estimate]) -> pd.DataFrame:
    table = estimate_table(dict(zip(counts.index, shares, strict=True)), "share", "reach")
    table.insert(1, "n", counts.to_numpy())
    return table


def _strata(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.groupby("stratum", sort=False)[["passage", "passage_se"]].first()


def _unrepresented(counts: pd.DataFrame, passage: pd.Series) -> str:
    """A note of how much of the passage is in strata with no fish; empty if none is."""
    bare = passage[counts.sum() == 0].sum()
    return f"{bare / passage.sum():.1%} of the passage is in strata with no fish, and is left out" if bare else ""


def _run_timing(rows: pd.DataFrame) -> pd.DataFrame:
    groups = rows["group"].replace("", ALL)
    daily = rows["count"].groupby([groups, local_days(rows["date"])]).sum()
    totals = rows["count"].groupby(groups, sort=False).sum()
    # An index of passage has no sample size.
    are_fish = bool((rows["count"] % 1 == 0).all())
    timing = passage_days(daily, totals.where(pd.Series(are_fish, totals.index)))
    return timing.assign(total=totals)[["total", *timing]].reset_index()


def _composition(rows: pd.DataFrame) -> pd.DataFrame:
    rows = rows.assign(group=rows["group"].replace("", ALL), **rows[["sex", "age"]].replace("", UNKNOWN))
    sexes, ages = ([*rows[name][rows[name] != UNKNOWN].unique(), UNKNOWN] for name in ("sex", "age"))
    shares = [
        {"group": group} | share
        for group, part in rows.groupby("group", sort=False)
        for share in age_sex_shares(crossed(part, "sex", "age").reindex(sexes, columns=ages, fill_value=0))
    ]
    return pd.DataFrame(shares)


def _impossible_spawners(rows: pd.DataFrame, needs_passage: bool = False) -> Faults:
    strata = rows.groupby("stratum")
    several = strata[["passage", "passage_se"]].transform("nunique").max(axis=1) > 1
    lacking = (strata["passage"].transform("count") == 0) & (needs_passage or rows["passage"].notna().any())
    return [
        (several, "this stratum has several figures for its passage or its error. Give it one."),
        (lacking & ~rows.duplicated("stratum"), "this stratum has no passage, by which to weight it. Add it."),
        *muddled(rows, "reach", "stratum"),
    ]


def _impossible_ages(rows: pd.DataFrame) -> Faults:
    blank = rows[["sex", "age"]].isin(["", UNKNOWN]).all(axis=None) & (rows.index == rows.index.min())
    nothing = pd.Series(blank, rows.index), "no row has a sex or an age. Add either column."
    return [nothing, *muddled(rows, "group", "sex", "age")]


def _summary(rows: pd.DataFrame) -> pd.DataFrame:
    """A summary of the values of each group in each section, and of all together unless there is just one group."""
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
    """The rows that lack a section or a group where other rows have one.

    A label typed only on the first of its rows would leave the rest in a group of their own.
    """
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
    "contingency": Method("contingency", _contingency, lambda rows: muddled(rows, "table", "row", "column")),
    "distribution": Method("spawners", _distribution, lambda rows: muddled(rows, "reach", "stratum")),
    "distribution-weighted": Method(
        "spawners", _weighted_distribution, lambda rows: _impossible_spawners(rows, needs_passage=True)
    ),
    "stock-timing": Method("spawners", _stock_timing, _impossible_spawners),
    "run-timing": Method("daily_counts", _run_timing, lambda rows: muddled(rows, "group", "date")),
    "composition": Method("age_sex", _composition, _impossible_ages),
}
