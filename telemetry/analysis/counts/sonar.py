"""Sonar passage from a sheet of sample periods, and a species' part of it."""

import pandas as pd

from telemetry.analysis.counts.method import Method
from telemetry.analysis.faults import Faults, twice
from telemetry.analysis.sonar_periods import DOWN, UP, impossible_samples
from telemetry.estimators.apportionment import apportion
from telemetry.estimators.days import local_days
from telemetry.estimators.expansion import downstream_by_ratio, expand
from telemetry.estimators.passage_totals import season_total


def _with_total(daily: pd.DataFrame) -> pd.DataFrame:
    total = season_total(daily)
    last = {"passage": total.value, "se": total.se, "lower": total.lower, "upper": total.upper, "note": total.note}
    days = daily.set_axis(daily.index.strftime("%Y-%m-%d"))
    return pd.concat([days, pd.DataFrame([last], ["total"])]).rename_axis("date").reset_index()


def _passage(rows: pd.DataFrame) -> pd.DataFrame:
    ways = {way: expand(rows, rows[way]) for way in (UP, DOWN) if way == UP or rows[way].notna().any()}
    tables = {way: _with_total(expansion.daily) for way, expansion in ways.items()}
    if DOWN in ways:
        by_ratio = downstream_by_ratio(ways[UP], ways[DOWN])
        whole_season = by_ratio[ways[DOWN].daily["passage"].notna()].sum(skipna=False)
        tables[DOWN]["by_ratio"] = [*by_ratio, whole_season]
    table = pd.concat(tables, names=["direction"]).reset_index("direction").reset_index(drop=True)
    table["note"] = table.pop("note")
    return table.astype({"counted": "Int64", "hours": "Int64"})


def _apportioned(rows: pd.DataFrame) -> pd.DataFrame:
    days = rows.set_index(local_days(rows["date"])).sort_index()
    shares = days[["share", "share_se"]].rename(columns={"share_se": "se"})
    return _with_total(apportion(days[["passage", "se"]], shares))


def _impossible_shares(rows: pd.DataFrame) -> Faults:
    return [twice(rows.assign(date=local_days(rows["date"])), "date")]


METHODS = {
    "sonar-passage": Method("sonar_samples", _passage, impossible_samples),
    "sonar-apportion": Method("daily_shares", _apportioned, _impossible_shares),
}
