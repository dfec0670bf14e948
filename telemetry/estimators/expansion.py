"""Daily passage from counts in part of each hour (Kenai 2010, equations 3 to 12, 24 and 25)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from telemetry.estimators.bank_ratio import FEWEST_HOURS, fill_from_ratio
from telemetry.estimators.days import local_days
from telemetry.estimators.estimate import Z_95
from telemetry.estimators.passage_totals import gamma_limit
from telemetry.estimators.spelling import one_spelling

PLACE = ["bank", "stratum"]
# Successive differences overlap, so each is worth about this much of a degree of freedom.
_DF_PER_DIFFERENCE = 2 / 3


@dataclass(frozen=True)
class Expansion:
    """`daily` is indexed by `date` (midnight, no zone), with every day from the first period to the last:
    `passage, se, lower, upper, counted, hours` (sampled), `filled` (the share of passage that is from a ratio) and
    `note`. A day that cannot be estimated is blank.

    `hourly` has a row for each `hour`, `bank` and `stratum` that was sampled or `filled`, with its `date`, `tide` and
    `passage`. That includes its part of the day's unsampled hours, so a day's rows add up to the day.
    """

    daily: pd.DataFrame
    hourly: pd.DataFrame


def expand(samples: pd.DataFrame, counts: pd.Series) -> Expansion:
    """`samples` has one row a period, and at least one: `time`, `minutes`, [`bank`, `stratum`, `tide`, `censored`].

    `counts` has the same index. 0 is a period with no fish; a blank, like 0 minutes, is one that was not sampled.
    A period belongs to the hour in which it starts. With a time zone, a day may have 23 or 25 hours.
    """
    periods = _periods(samples, counts)
    hours = periods.groupby("hour")[["date", "tide"]].first().fillna({"tide": ""})
    sums = periods.groupby(["hour", *PLACE])[["count", "minutes"]].sum()
    counted, minutes = (sums[name].unstack(PLACE, fill_value=0) for name in ("count", "minutes"))
    observed = 60 * counted / minutes.where(minutes > 0)
    rates, ratio_errors = fill_from_ratio(observed, hours)

    dates = hours["date"]
    day_hours = _hours_in_days(dates, samples["time"])
    known = rates.notna().groupby(dates).transform("sum")
    # A place seen for an hour or two of a longer day may be a misspelling, which would count a bank twice.
    rates = rates.where(known.ge(known.max(axis=1).clip(upper=FEWEST_HOURS), axis=0))
    weights = known.rdiv(dates.map(day_hours), axis=0).where(rates.notna())
    passage = rates * weights
    is_filled = observed.isna() & rates.notna()

    daily = pd.DataFrame(
        {"passage": passage.groupby(dates).sum(min_count=1).sum(axis=1, skipna=False)}, day_hours.index
    )
    variance, differences = _sampling_variance(rates, minutes, dates, day_hours)
    # Hours filled from one ratio share its error.
    shared = (ratio_errors * weights).groupby([dates, hours["tide"]]).sum().sum(axis=1)
    daily["se"] = np.sqrt(variance + (shared**2).groupby("date").sum()).where(daily["passage"].notna())
    daily["counted"] = counted.sum(axis=1).groupby(dates).sum(min_count=1)
    daily["hours"] = observed.notna().any(axis=1).groupby(dates).sum().reindex(daily.index, fill_value=0)
    daily["filled"] = passage.where(is_filled).sum(axis=1).groupby(dates).sum() / daily["passage"].replace(0, 1)
    unseen_per_fish = day_hours * 60 / minutes.mean(axis=1).groupby(dates).sum() - 1
    daily["lower"], daily["upper"] = _limits(daily, differences, unseen_per_fish.clip(lower=0))
    daily["note"] = _notes(daily, day_hours, rates.notna().groupby(dates).sum(), is_filled.groupby(dates).sum())

    passage = passage.where(dates.map(daily["passage"]).notna(), axis=0)
    columns = ["passage", "se", "lower", "upper", "counted", "hours", "filled", "note"]
    return Expansion(daily[columns], _hourly(passage, is_filled, hours))


def downstream_by_ratio(upstream: Expansion, downstream: Expansion) -> pd.Series:
    """Upstream passage times the day's ratio of fish counted each way (equation 12). Blank if none went up."""
    counted_up = upstream.daily["counted"]
    return upstream.daily["passage"] * downstream.daily["counted"] / counted_up.where(counted_up > 0)


def clock_hours(times: pd.Series) -> pd.Series:
    """The start of each time's hour. The hour that the clocks repeat in autumn stays two hours."""
    wall = times.dt.tz_localize(None)
    return times - (wall - wall.dt.floor("h"))


def _periods(samples: pd.DataFrame, counts: pd.Series) -> pd.DataFrame:
    """A period that cannot be used stays, with no minutes and no fish, so that its day and place are known."""
    periods = samples.reindex(columns=[*PLACE, "tide"]).astype(object).fillna("").astype("str")
    # "Left" and "left" as two banks would count the river twice.
    periods = one_spelling(periods, *periods.columns)
    periods["tide"] = periods["tide"].where(periods["tide"] != "")
    periods["hour"] = clock_hours(samples["time"])
    periods["date"] = local_days(samples["time"])
    counts, minutes = counts.astype(float).reindex(samples.index), samples["minutes"].astype(float)
    censored = samples.reindex(columns=["censored"])["censored"].astype("boolean").fillna(False).astype(bool)
    usable = counts.notna() & (minutes > 0) & ~censored
    return periods.assign(count=counts.where(usable, 0), minutes=minutes.where(usable, 0))


def _hours_in_days(dates: pd.Series, times: pd.Series) -> pd.Series:
    midnights = pd.date_range(dates.min(), dates.max() + pd.Timedelta(days=1), name="date", unit=dates.dt.unit)
    instants = midnights.tz_localize(times.dt.tz, ambiguous=np.ones(len(midnights), bool), nonexistent="shift_forward")
    return pd.Series((instants[1:] - instants[:-1]) / pd.Timedelta(hours=1), midnights[:-1])


def _sampling_variance(
    rates: pd.DataFrame, minutes: pd.DataFrame, dates: pd.Series, day_hours: pd.Series
) -> tuple[pd.Series, pd.Series]:
    """Each day's variance, and the number of differences behind it."""
    whole = rates.sum(axis=1, skipna=False)
    variance, differences = _successive_differences(whole, minutes.mean(axis=1), dates, day_hours)
    # Places that are sampled in different hours, with no ratio between them, are separate samples.
    apart = (whole.isna() & rates.notna().any(axis=1)).groupby(dates).any().reindex(day_hours.index, fill_value=False)
    if apart.any():
        each = [_successive_differences(rates[place], minutes[place], dates, day_hours) for place in rates]
        variance = variance.mask(apart, sum(one for one, _ in each))
        differences = differences.mask(apart, pd.concat([number for _, number in each], axis=1).min(axis=1))
    return variance, differences


def _successive_differences(
    rates: pd.Series, minutes: pd.Series, dates: pd.Series, day_hours: pd.Series
) -> tuple[pd.Series, pd.Series]:
    """Equation 9. On a day with no two neighbouring hours, each hour is compared with the last one sampled."""
    known = pd.DataFrame({"rate": rates, "hour": rates.index, "date": dates}).dropna()
    steps = known.groupby("date")[["rate", "hour"]].diff()
    neighbours = steps["hour"] <= pd.Timedelta(hours=1)
    used = neighbours | ~neighbours.groupby(known["date"]).transform("any")
    squares = (steps["rate"].where(used) ** 2).groupby(known["date"])
    unsampled = (1 - minutes.groupby(dates).sum() / (60 * day_hours)).clip(lower=0)
    variance = day_hours**2 * unsampled * squares.mean() / (2 * squares.size())
    return variance.mask(unsampled == 0, 0), squares.count().reindex(day_hours.index)


def _limits(daily: pd.DataFrame, differences: pd.Series, unseen_per_fish: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Gamma limits (Fay and Feuer's) for the fish that passed unseen, so a day with none counted has an upper one."""
    unseen = (daily["passage"] - daily["counted"]).clip(lower=0)
    widening = stdtrit((differences * _DF_PER_DIFFERENCE).clip(lower=1).fillna(1), 0.975) / Z_95
    variance, seen = (daily["se"] * widening) ** 2, daily["passage"] - unseen
    upper = gamma_limit(unseen + unseen_per_fish, variance + unseen_per_fish**2, 0.975)
    return seen + gamma_limit(unseen, variance, 0.025), seen + upper


def _notes(
    daily: pd.DataFrame, day_hours: pd.Series, hours_known: pd.DataFrame, hours_filled: pd.DataFrame
) -> pd.Series:
    notes = pd.Series("", daily.index, dtype="str")

    def add(days: pd.Series, words: str | pd.Series) -> None:
        days = days.reindex(notes.index, fill_value=False)
        notes[days] = (notes + "; " + words)[days]

    add(daily["hours"] < day_hours, daily["hours"].astype(str) + day_hours.map(" of {:g} hours sampled".format))
    for place in hours_known:
        name = " ".join(f"{kind} {part}" for kind, part in zip(PLACE, place, strict=True) if part) or "unnamed place"
        known = hours_known[place].reindex(daily.index)
        add(known == 0, f"{name} has too few samples, and no ratio to fill it")
        add((known > 0) & (known < daily["hours"]), f"{name} expanded from its own " + known.map("{:g} h".format))
        add(hours_filled[place] > 0, f"{name} filled for " + hours_filled[place].astype(str) + " h")
    add(daily["passage"].notna() & daily["se"].isna(), "one hour gives no SE")
    return notes.str.removeprefix("; ").mask(daily["hours"] == 0, "not sampled")


def _hourly(passage: pd.DataFrame, is_filled: pd.DataFrame, hours: pd.DataFrame) -> pd.DataFrame:
    rows = pd.DataFrame({"passage": passage.stack(PLACE), "filled": is_filled.stack(PLACE)}).dropna(subset="passage")
    rows = rows.reset_index().join(hours, on="hour").astype({"filled": bool})
    return rows[["hour", "date", *PLACE, "tide", "passage", "filled"]]
