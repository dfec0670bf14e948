"""Missing days of passage, filled from indices, from a sheet of daily counts."""

from dataclasses import asdict

import pandas as pd

from telemetry.analysis.counts.method import Method
from telemetry.analysis.faults import Faults, twice
from telemetry.estimators.days import DAY, local_days
from telemetry.estimators.gaps import Filled, fill_gaps

_INDICES = ["index", "index_2", "index_3", "index_4"]


def _filled(rows: pd.DataFrame) -> Filled:
    # A day with no row is a gap too, or the total would be too low.
    days = rows.set_index(local_days(rows["date"])).sort_index()[["passage", "se", *_INDICES]].asfreq("D")
    return fill_gaps(days, days[_INDICES].dropna(axis=1, how="all"))


def _days_and_totals(rows: pd.DataFrame) -> pd.DataFrame:
    filled = _filled(rows)
    days = filled.days
    sums = {"filled days": filled.total(days.index[days["filled"]]), "total": filled.total()}
    totals = pd.DataFrame(map(asdict, sums.values()), list(sums)).rename(columns={"value": "passage"})
    days = days.assign(filled=days["filled"].map({True: "yes", False: "no"})).set_axis(days.index.strftime("%Y-%m-%d"))
    return pd.concat([days, totals.assign(filled="")]).rename_axis("date").reset_index()


def _impossible_days(rows: pd.DataFrame) -> Faults:
    days = local_days(rows["date"])
    return [
        twice(rows.assign(date=days), "date"),
        ((days - days.median()).abs() > 200 * DAY, "this date is far from the others. Give one season at a time."),
        (rows["passage"].isna() & (rows["se"] > 0), "there is an se but no passage. Give both, or neither."),
    ]


METHODS = {
    "sonar-gaps": Method("passage_gaps", _days_and_totals, _impossible_days),
    "sonar-indices": Method("passage_gaps", lambda rows: _filled(rows).indices, _impossible_days),
}
