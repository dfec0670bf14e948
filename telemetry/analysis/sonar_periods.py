"""A sonar's sample periods: those that cannot be right, and the one that holds each fish."""

import pandas as pd

from telemetry.analysis.faults import Faults, twice
from telemetry.estimators.expansion import PLACE, clock_hours

UP, DOWN = "upstream", "downstream"
_RARE_PLACE = 0.1  # of the periods of the place most sampled


def impossible_samples(rows: pd.DataFrame) -> Faults:
    rows = rows.assign(bank=rows["bank"].str.casefold(), stratum=rows["stratum"].str.casefold())
    minutes_in_hour = rows.groupby([clock_hours(rows["time"]), "bank", "stratum"])["minutes"].transform("sum")
    no_bank, no_stratum = rows["bank"] == "", rows["stratum"] == ""
    sampled, censored = rows["minutes"] > 0, rows["censored"].fillna(False)
    uncounted = {way: sampled & ~censored & rows[way].isna() for way in (UP, DOWN)}
    uncounted[DOWN] &= rows[DOWN].notna().any()
    cure = "the {} count is blank. Give 0 if no fish passed, or 0 minutes if the period was not sampled."
    return [
        twice(rows, "time", "bank", "stratum"),
        (minutes_in_hour > 60, "this bank and stratum have more than 60 minutes in this hour. Correct the periods."),
        (no_bank & ~no_bank.all(), "the bank is blank, though other rows have one. Give it."),
        (
            no_stratum & ~no_stratum.groupby(rows["bank"]).transform("all"),
            "the stratum is blank, though other rows of this bank have one. Give it.",
        ),
        (~sampled & (rows[[UP, DOWN]].sum(axis=1) > 0), "fish were counted in 0 minutes. Correct one."),
        *((lines, cure.format(way)) for way, lines in uncounted.items()),
    ]


def odd_places(periods: pd.DataFrame) -> pd.DataFrame:
    """The first row of each place that looks like another one misspelled, which would be counted twice."""
    by_day = periods.groupby(["day", *PLACE]).size().unstack(PLACE, fill_value=0)
    total = by_day.sum()
    never_with = (by_day.T @ by_day == 0) & (total.to_numpy()[:, None] <= total.to_numpy())
    odd = total.index[never_with.any(axis=1) | (total < _RARE_PLACE * total.max())]
    return periods[pd.MultiIndex.from_frame(periods[PLACE]).isin(odd)].drop_duplicates(PLACE)


def periods_holding(fish: pd.DataFrame, periods: pd.DataFrame) -> pd.Series:
    """The label of every period that could hold each fish. A blank bank or stratum could be any."""
    found = []
    for (bank, stratum), here in periods.groupby(PLACE):
        times = fish.loc[fish["bank"].isin([bank, ""]) & fish["stratum"].isin([stratum, ""]), "time"]
        latest = here["time"].searchsorted(times, side="right") - 1
        pairs = pd.DataFrame({"time": times, "period": here.index[latest], "end": here["end"].array[latest]})
        found.append(pairs[(latest >= 0) & (pairs["time"] <= pairs["end"])])
    pairs = pd.concat(found)
    # On the very end of one period and within another, it is the other's.
    within = pairs["time"] < pairs["end"]
    return pairs.loc[within | ~within.groupby(level=0).transform("any"), "period"]
