"""The estimators for people who have only a table of counts."""

from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

import pandas as pd

from telemetry.errors import StudyError, UsageError, suggestion
from telemetry.estimators.estimate import Estimate, z_test
from telemetry.estimators.survival import exploitation, kaplan_meier, kenai_1997_se, run_size, tagging_survival
from telemetry.study.folder import read_sheet_at


def estimate(method: str, path: Path) -> pd.DataFrame:
    """One of METHODS, applied to a sheet."""
    if method not in METHODS:
        raise UsageError(f'"{method}" is not one of {", ".join(METHODS)}.{suggestion(method, METHODS)}')
    sheet_name, work_out = METHODS[method]
    sheet = read_sheet_at(path, sheet_name, path.name)
    # An estimate from the rows that happened to be readable would look right and be wrong.
    faults = [str(problem) for problem in sheet.problems if problem.severity != "note"]
    for impossible, cure in _IMPOSSIBLE[sheet_name](sheet.rows):
        faults += [f"{path.name} line {line}: {cure}" for line in sheet.rows["line"][impossible]]
    if faults or sheet.rows.empty:
        raise StudyError(
            "\n".join([*faults, f"No estimate was made from {path.name}: it needs rows, all of them sound."])
        )
    return work_out(sheet.rows)


def _table(estimates: dict[str, Estimate], name: str) -> pd.DataFrame:
    table = pd.DataFrame(map(asdict, estimates.values()), pd.Index(estimates, name="group"))
    return table.rename(columns={"value": name}).round(6).reset_index()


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
    return _table(_survivals(rows, as_printed=False), "survival")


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
    return _table(rates, "exploitation")


def _run_size(rows: pd.DataFrame) -> pd.DataFrame:
    sizes, tests = {}, []
    for row in rows.itertuples():
        size = run_size(Estimate(row.harvest, row.harvest_se), Estimate(row.exploitation, row.exploitation_se))
        sizes[row.group or "all"] = size
        tests.append(z_test(size, Estimate(row.independent, row.independent_se)))
    return _table(sizes, "run_size").join(pd.DataFrame(tests, columns=["z", "p"]).round(6))


def _tagging_survival(rows: pd.DataFrame) -> pd.DataFrame:
    counts = rows.fillna({"caught": 0}).itertuples()
    return _table(
        {row.group or "all": tagging_survival(row.tagged, row.caught, row.stopped) for row in counts}, "survival"
    )


def _twice(rows: pd.DataFrame, *key: str) -> tuple[pd.Series, str]:
    return rows.duplicated(list(key)), f"an earlier row has the same {' and '.join(key)}. Keep one."


_IMPOSSIBLE: dict[str, Callable[[pd.DataFrame], list[tuple[pd.Series, str]]]] = {
    "at_risk": lambda rows: [
        (rows["deaths"] > rows["at_risk"], "there are more deaths than fish at risk. Correct one."),
        (rows.groupby("group")["weight"].transform("nunique") > 1, "this group has several weights. Give it one."),
        _twice(rows, "group", "date"),
    ],
    "harvest": lambda rows: [_twice(rows, "group")],
    "checkpoints": lambda rows: [
        (
            rows["caught"].fillna(0) + rows["stopped"] > rows["tagged"],
            "more fish were caught or stopped than were tagged.",
        ),
        _twice(rows, "group"),
    ],
}

METHODS: dict[str, tuple[str, Callable[[pd.DataFrame], pd.DataFrame]]] = {
    "survival": ("at_risk", _survival),
    "exploitation": ("at_risk", _exploitation),
    "exploitation-kenai-1997": ("at_risk", partial(_exploitation, as_printed=True)),
    "run-size": ("harvest", _run_size),
    "tagging-survival": ("checkpoints", _tagging_survival),
}
