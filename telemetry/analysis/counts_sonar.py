"""Sonar passage from a sheet of sample periods, and a species' part of it."""

import pandas as pd

from telemetry.analysis.count_sheets import Faults, Method, twice
from telemetry.analysis.strata import local_days
from telemetry.estimators.apportionment import apportion
from telemetry.estimators.expansion import clock_hours, downstream_by_ratio, expand
from telemetry.estimators.passage_totals import season_total

_DIRECTIONS = ("upstream", "downstream")


def _with_total(daily: pd.DataFrame) -> pd.DataFrame:
    total = season_total(daily)
    last = {"passage": total.value, "se": total.se, "lower": total.lower, "upper": total.upper, "note": total.note}
    days = daily.set_axis(daily.index.strftime("%Y-%m-%d"))
    return pd.concat([days, pd.DataFrame([last], ["total"])]).rename_axis("date").reset_index()


def _passage(rows: pd.DataFrame) -> pd.DataFrame:
    ways = {way: expand(rows, rows[way]) for way in _DIRECTIONS if way == "upstream" or rows[way].notna().any()}
    tables = {way: _with_total(expansion.daily) for way, expansion in ways.items()}
    if "downstream" in ways:
        by_ratio = downstream_by_ratio(ways["upstream"], ways["downstream"])
        whole_season = by_ratio[ways["downstream"].daily["passage"].notna()].sum(skipna=False)
        tables["downstream"]["by_ratio"] = [*by_ratio, whole_season]
    table = pd.concat(tables, names=["direction"]).reset_index("direction").reset_index(drop=True)
    table["note"] = table.pop("note")
    return table.astype({"counted": "Int64", "hours": "Int64"})


def _apportioned(rows: pd.DataFrame) -> pd.DataFrame:
    days = rows.set_index(local_days(rows["date"])).sort_index()
    shares = days[["share", "share_se"]].rename(columns={"share_se": "se"})
    return _with_total(apportion(days[["passage", "se"]], shares))


def _impossible_samples(rows: pd.DataFrame) -> Faults:
    rows = rows.assign(bank=rows["bank"].str.casefold(), stratum=rows["stratum"].str.casefold())
    minutes_in_hour = rows.groupby([clock_hours(rows["time"]), "bank", "stratum"])["minutes"].transform("sum")
    no_bank, no_stratum = rows["bank"] == "", rows["stratum"] == ""
    sampled, censored = rows["minutes"] > 0, rows["censored"].fillna(False)
    uncounted = {way: sampled & ~censored & rows[way].isna() for way in _DIRECTIONS}
    uncounted["downstream"] &= rows["downstream"].notna().any()
    cure = "the {} count is blank. Give 0 if no fish passed, or 0 minutes if the period was not sampled."
    return [
        twice(rows, "time", "bank", "stratum"),
        (minutes_in_hour > 60, "this bank and stratum have more than 60 minutes in this hour. Correct the periods."),
        (no_bank & ~no_bank.all(), "the bank is blank, though other rows have one. Give it."),
        (
            no_stratum & ~no_stratum.groupby(rows["bank"]).transform("all"),
            "the stratum is blank, though other rows of this bank have one. Give it.",
        ),
        (~sampled & (rows[list(_DIRECTIONS)].sum(axis=1) > 0), "fish were counted in 0 minutes. Correct one."),
        *((lines, cure.format(way)) for way, lines in uncounted.items()),
    ]


def _impossible_shares(rows: pd.DataFrame) -> Faults:
    return [twice(rows.assign(date=local_days(rows["date"])), "date")]


METHODS = {
    "sonar-passage": Method("sonar_samples", _passage, _impossible_samples),
    "sonar-apportion": Method("daily_shares", _apportioned, _impossible_shares),
}
