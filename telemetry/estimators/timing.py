"""Run timing from counts: the days by which each part of a run had passed, and its make-up in each period."""

from collections.abc import Sequence

import pandas as pd

_POINTS = {"p10": 0.1, "q1": 0.25, "median": 0.5, "q3": 0.75, "p90": 0.9}
_RANGES = ["p10", "q1", "q3", "p90"]
_FEWEST_FOR_RANGES = 5


def cumulative(daily: pd.Series) -> pd.Series:
    """The share of its run that had passed by each day. The index is sorted, and its last level is the day."""
    runs = daily.groupby(level=_run_levels(daily), observed=True)
    return runs.cumsum() / runs.transform("sum")


def passage_days(daily: pd.Series, fish: pd.Series) -> pd.DataFrame:
    """For each run: first, p10, q1, median, q3, p90, last and note. `daily` is as for `cumulative`.

    Each is the first day by whose end that share had passed. `fish` is the sample size of each run, if known.
    """
    runs = _run_levels(daily)
    passed = cumulative(daily[daily > 0])
    days = pd.Series(passed.index.get_level_values(-1), passed.index)
    # Sums of weights may fall a rounding error short of a share that they equal.
    reached = {name: days.where(passed >= share - 1e-9) for name, share in _POINTS.items()}
    of_run = pd.DataFrame({"first": days, **reached}).groupby(level=runs, observed=True)
    table = of_run.min().assign(last=of_run["first"].max()).reindex(fish.index)
    few = fish < _FEWEST_FOR_RANGES
    table.loc[few, _RANGES] = pd.NaT
    reasons = [
        (table["first"].isna(), "no dated passage"),
        (few, f"the central ranges need {_FEWEST_FOR_RANGES} fish"),
    ]
    dates = {name: table[name].dt.date.astype(object).where(table[name].notna(), None) for name in table}
    return pd.DataFrame(dates).assign(note=pd.Series("", table.index, dtype="str").case_when(reasons))


def period_shares(counts: pd.DataFrame, weighted: pd.DataFrame | None, within: Sequence[str] = ()) -> pd.DataFrame:
    """From fish by group (rows) and period (columns), a row for each cell, with `n` and two shares.

    `share_of_period` is the group's part of that period's fish, among groups that agree in the levels `within`.
    `share_of_group` is the period's part of that group's fish: equation 5 of the Kenai sockeye report or,
    from sums of weights, equation 7. A period with no fish has no rows.
    """
    cells = {"n": counts}
    for prefix, table in {"": counts, "weighted_": weighted}.items():
        if table is not None:
            totals = table.groupby(level=within, observed=True).transform("sum") if within else table.sum()
            cells[f"{prefix}share_of_period"] = table / totals
            cells[f"{prefix}share_of_group"] = table.div(table.sum(axis=1), axis=0)
    rows = pd.DataFrame({name: table.stack() for name, table in cells.items()}).dropna(subset="share_of_period")
    reasons = [
        (rows["share_of_group"].isna(), "no fish in this group"),
        (rows.isna().any(axis=1), "no fish with any weight"),
    ]
    return rows.assign(note=pd.Series("", rows.index, dtype="str").case_when(reasons))


def _run_levels(daily: pd.Series) -> list[str]:
    return list(daily.index.names[:-1])
