"""Tests of a mark-recapture estimate's assumptions, from sheets of counts."""

from dataclasses import asdict

import pandas as pd

from telemetry.analysis.cohort import ALL
from telemetry.analysis.counts.method import Method
from telemetry.analysis.counts.strata import (
    crossed_recoveries,
    events_of,
    impossible_events,
    impossible_recoveries,
)
from telemetry.analysis.faults import Faults
from telemetry.estimators import consistency
from telemetry.estimators.contingency import Independence
from telemetry.estimators.selectivity import selectivity


def _consistency(rows: pd.DataFrame) -> pd.DataFrame:
    groups = rows.groupby(rows["group"].replace("", ALL), sort=False)
    tests = {name: _consistency_of(*crossed_recoveries(part)) for name, part in groups}
    return pd.concat(tests, names=["group"]).reset_index("group").reset_index(drop=True)


def _consistency_of(marked: pd.Series, examined: pd.Series, cells: pd.DataFrame) -> pd.DataFrame:
    def tested(totals: pd.Series, recaptured: pd.DataFrame | pd.Series) -> Independence:
        if totals.isna().any():
            return Independence("", note=f"the sheet does not give the fish {totals.name}")
        return consistency.consistency_test(totals, recaptured)

    # With one stratum of recapture, the first test would only repeat the third.
    mixing = tested(marked, cells) if len(examined) > 1 else Independence("", note="needs two strata of recapture")
    results = {
        (consistency.MIXING, "both"): mixing,
        (consistency.EQUAL_PROPORTIONS, "recapture strata"): tested(examined, cells.sum()),
        (consistency.COMPLETE_MIXING, "marking strata"): tested(marked, cells.sum(axis=1)),
    }
    table, conclusion = consistency.consistency_report(results, int(cells.sum().sum()))
    last = pd.DataFrame([{"test": "conclusion", "across": "", "result": "", "note": conclusion}])
    return pd.concat([table, last])


def _corrected(rows: pd.DataFrame) -> Faults:
    fractions = (rows[["marked", "examined", "recaptured"]] % 1 > 0).any(axis=1)
    cure = "a count is not whole. Give the fish that were seen: corrected counts would overstate the evidence."
    return [(fractions, cure), *impossible_recoveries(rows, needs_totals=False)]


def _selectivity(rows: pd.DataFrame) -> pd.DataFrame:
    events, tests = events_of(rows).observed(), []
    for trait in _traits(rows):
        found = selectivity(events.marked, events.examined, events.recaptured, trait)
        tests += [{"trait": trait, "test": name, **asdict(test), "case": ""} for name, test in found.tests.items()]
        tests.append({"trait": trait, "test": "conclusion", "case": found.case, "note": found.conclusion})
    return pd.DataFrame(tests, columns=["trait", "test", "n_first", "n_second", "statistic", "p", "case", "note"])


def _traits(rows: pd.DataFrame) -> list[str]:
    return [trait for trait in ("length", "sex") if (rows[trait].notna() & (rows[trait] != "")).any()]


def _untestable(rows: pd.DataFrame) -> Faults:
    nothing = pd.Series((rows.index == rows.index.min()) & (not _traits(rows)), rows.index)
    return [(nothing, "no row has a length or a sex. Add either column."), *impossible_events(rows)]


METHODS = {
    "consistency": Method("recoveries", _consistency, _corrected),
    "selectivity": Method("event_samples", _selectivity, _untestable),
}
