"""Run size and composition within strata, from sheets of counts."""

from dataclasses import asdict
from functools import partial
from math import hypot

import pandas as pd

from telemetry.analysis import stratification
from telemetry.analysis.cohort import ALL
from telemetry.analysis.counts.method import Method
from telemetry.analysis.counts.timing import crossed
from telemetry.analysis.faults import Faults, muddled
from telemetry.estimators.darroch import darroch
from telemetry.estimators.days import local_days
from telemetry.estimators.estimate import Estimate
from telemetry.estimators.stratified import (
    TOTAL,
    Events,
    chapman_in_strata,
    skewed_estimate,
    stratified_composition,
)
from telemetry.study.settings import TableSettings

_EVENTS = ("marked", "examined", "recaptured")
_TOTALS = {"marked": "mark_stratum", "examined": "recapture_stratum"}


def crossed_recoveries(rows: pd.DataFrame) -> tuple[pd.Series, pd.Series, pd.DataFrame]:
    """The fish marked and examined by stratum, and the recaptures by both, in the order of the sheet."""
    rows = rows.replace({stratum: {"": ALL} for stratum in _TOTALS.values()})
    marked, examined = (rows.groupby(stratum, sort=False)[total].first() for total, stratum in _TOTALS.items())
    cells = rows.pivot(index="mark_stratum", columns="recapture_stratum", values="recaptured")
    return marked, examined, cells.reindex(marked.index, columns=examined.index).fillna(0)


def impossible_recoveries(rows: pd.DataFrame, needs_totals: bool = True) -> Faults:
    faults = muddled(rows, "group", *_TOTALS.values())
    for total, stratum in _TOTALS.items():
        strata, first = rows.groupby(["group", stratum]), ~rows.duplicated(["group", stratum])
        given = strata[total].transform("first")
        needed = needs_totals or rows[total].notna().any()
        faults += [
            (rows[stratum].str.casefold() == TOTAL, "a total would be counted twice. Remove the row."),
            ((rows[stratum] == "") & (rows[stratum] != "").any(), f"the {stratum} is blank. Add it."),
            (rows[total].notna() & (rows[total] != given), f"its {stratum} has another figure for {total}. Give one."),
            (first & given.isna() & needed, f"its {stratum} has no figure for {total}. Add it."),
            (
                first & (strata["recaptured"].transform("sum") > given),
                f"its {stratum} has more recaptured than {total}.",
            ),
        ]
    return faults


def events_of(rows: pd.DataFrame) -> Events:
    fish = rows.assign(
        count=rows["count"].fillna(1).astype("int64"),
        weight=rows["weight"].fillna(1),
        day=local_days(rows["date"]),
        mark_day=local_days(rows["mark_date"]),
    )
    fish = fish[fish["count"] * fish["weight"] > 0]
    return Events(*(fish[fish["event"] == event] for event in _EVENTS))


def impossible_events(rows: pd.DataFrame, trait: str = "count") -> Faults:
    events, first = events_of(rows), pd.Series(rows.index == rows.index.min(), rows.index)
    absent = [name for name, fish in vars(events).items() if fish.empty]
    if absent:
        return [(first, f"the sheet has no {' or '.join(absent)} fish. Add them.")]
    lacking = stratification.unknown(events, trait)
    return [(first & bool(lacking), f"{lacking} Add the column, or its values.")]


def _darroch(rows: pd.DataFrame) -> pd.DataFrame:
    tables = {}
    for group, part in rows.groupby(rows["group"].replace("", ALL), sort=False):
        marked, examined, cells = crossed_recoveries(part)
        at_marking = (marked > 0).sum() <= (examined > 0).sum()
        strata = pd.DataFrame(index=(marked if at_marking else examined).index)
        table = stratification.darroch_table(strata, darroch(marked, examined, cells))
        table.insert(0, "event", ["marking" if at_marking else "recapture"] * len(strata) + [""])
        tables[group] = table
    if len(tables) > 1:
        tables[TOTAL] = _sum_of_groups(pd.concat([table.tail(1) for table in tables.values()]))
    return pd.concat(tables, names=["group"]).reset_index("group").reset_index(drop=True)


def _sum_of_groups(totals: pd.DataFrame) -> pd.DataFrame:
    size = Estimate(note="a group has no estimate")
    if totals["estimate"].notna().all():
        size = skewed_estimate(totals["estimate"].sum(), hypot(*totals["se"]), 0)
    return pd.DataFrame([{"event": "", "stratum": TOTAL, **asdict(size)}]).rename(columns={"value": "estimate"})


def _length_strata(rows: pd.DataFrame) -> pd.DataFrame:
    events = events_of(rows)
    breaks_mm, found = stratification.find_length_breaks(events, TableSettings())
    return _noted(chapman_in_strata(stratification.by_length(events, breaks_mm)), found)


def _time_strata(rows: pd.DataFrame, as_kenai: bool = False) -> pd.DataFrame:
    events = events_of(rows)
    first_days, found = stratification.find_first_days(events, TableSettings(), as_kenai)
    table, lag = stratification.by_time(events, first_days)
    return _noted(table, f"{found} {lag}" if first_days else found)


def _noted(table: pd.DataFrame, note: str) -> pd.DataFrame:
    """The note goes on the last row, the total."""
    table.loc[table.index[-1], "note"] = f"{note} {table['note'].iloc[-1]}".strip()
    return table


def _impossible_dates(rows: pd.DataFrame) -> Faults:
    day, mark_day, recaptured = local_days(rows["date"]), local_days(rows["mark_date"]), rows["event"] == "recaptured"
    marks = events_of(rows).marked.groupby("day")["count"].sum()
    found = rows["count"].fillna(1).where(recaptured, 0).groupby(mark_day).transform("sum").fillna(0)
    return [
        (day.isna(), "the date is blank. Add it."),
        (recaptured & mark_day.isna(), "a recaptured fish needs its mark_date. Add it."),
        (recaptured & (day < mark_day), "the fish was recaptured before it was marked. Correct a date."),
        (
            recaptured & (found > marks.reindex(mark_day).fillna(0).to_numpy()),
            "more fish of this mark_date were recaptured than were marked on it. Correct a date or a count.",
        ),
        *impossible_events(rows),
    ]


def _composition(rows: pd.DataFrame) -> pd.DataFrame:
    strata = rows.groupby("stratum", sort=False)[["abundance", "abundance_se"]].first()
    return stratified_composition(crossed(rows, "stratum", "class"), strata["abundance"], strata["abundance_se"])


def _impossible_classes(rows: pd.DataFrame) -> Faults:
    figures = rows.groupby("stratum")[["abundance", "abundance_se"]].transform("nunique")
    wrong = (figures != 1).any(axis=1) & ~rows.duplicated("stratum")
    too_few = rows["abundance"] < rows.groupby("stratum")["count"].transform("sum")
    return [
        (wrong, "this stratum needs one abundance and one abundance_se."),
        (too_few, "the abundance is less than the stratum's sample. Correct one."),
        *muddled(rows, "stratum", "class"),
    ]


METHODS = {
    "darroch": Method("recoveries", _darroch, impossible_recoveries),
    "length-strata": Method("event_samples", _length_strata, lambda rows: impossible_events(rows, "length")),
    "time-strata": Method("event_samples", _time_strata, _impossible_dates),
    "time-strata-kenai": Method("event_samples", partial(_time_strata, as_kenai=True), _impossible_dates),
    "composition-stratified": Method("stratum_classes", _composition, _impossible_classes),
}
