"""Daily passage from sonar counts in part of each hour, and one species' part of it.

The equations are those of the Kenai 2010 sonar report: 3 to 12, 24 and 25 for the expansion, with 7 and 8 for an
unsampled bank or range stratum, and 13, 14, 26 and 27 for a species' part.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd
from scipy.special import gammaincinv, stdtrit

from telemetry.estimators.days import local_days
from telemetry.estimators.estimate import Z_95, Estimate, exact_limits
from telemetry.estimators.labels import one_spelling

_DAYS_POOLED = 2
FEWEST_HOURS = 3

PLACE = ["bank", "stratum"]
# Successive differences overlap, so each is worth about this much of a degree of freedom.
_DF_PER_DIFFERENCE = 2 / 3


def _fill_from_ratio(rates: pd.DataFrame, hours: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """`rates` with its blanks filled where a ratio can be had, and the error that the ratio gives each filled one.

    `rates` is fish an hour, with a row for each hour and a column for each bank and stratum. `hours` has the
    `date` and `tide` of the same rows.
    """
    observed = rates.to_numpy(float)
    filled, errors = observed.copy(), np.zeros_like(observed)
    day = (hours["date"] - hours["date"].min()).dt.days.to_numpy()
    tide = pd.factorize(hours["tide"])[0]
    sampled = ~np.isnan(observed)
    for working in np.unique(sampled[sampled.any(axis=1)], axis=0):
        alike = (sampled == working).all(axis=1)
        basis = observed[:, working].sum(axis=1)
        for missing in np.flatnonzero(~working):
            ratio, se = _ratios(observed[:, missing], basis, day, tide)
            filled[alike, missing], errors[alike, missing] = (ratio * basis)[alike], (se * basis)[alike]
    return pd.DataFrame(filled, rates.index, rates.columns), pd.DataFrame(errors, rates.index, rates.columns)


def _ratios(wanted: np.ndarray, basis: np.ndarray, day: np.ndarray, tide: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each hour, the ratio of the `wanted` place's rate to the `basis` rate, and its standard error.

    It is from the first pool of hours that will do: the days before at the same tide, those days at any tide, or the
    whole season.
    """
    paired = ~np.isnan(wanted + basis)
    terms = np.column_stack([paired, wanted, basis, wanted**2, wanted * basis, basis**2])
    by_day = np.zeros((day.max() + 1 + _DAYS_POOLED, tide.max() + 1, terms.shape[1]))
    for lag in range(1, _DAYS_POOLED + 1):
        np.add.at(by_day, (day[paired] + lag, tide[paired]), terms[paired])
    sums = np.tile(terms[paired].sum(axis=0), (len(day), 1))
    for pool in (by_day.sum(axis=1)[day], by_day[day, tide]):
        enough = (pool[:, 0] >= FEWEST_HOURS) & (pool[:, 2] > 0)
        sums[enough] = pool[enough]
    n, y, x, yy, xy, xx = sums.T
    n = np.where(n >= FEWEST_HOURS, n, np.nan)
    # A place where no fish was seen all season is filled with none, even if none was seen elsewhere.
    x = np.where(np.isnan(n) | ((x == 0) & (y > 0)), np.nan, np.where(x > 0, x, 1))
    ratio = y / x
    residual = np.maximum(yy - 2 * ratio * xy + ratio**2 * xx, 0)
    return ratio, np.sqrt(residual * n / (n - 1)) / x


def _gamma_limit(value: pd.Series, variance: pd.Series, tail: float) -> pd.Series:
    """A quantile of the gamma with this mean and variance, which is skewed as counts are and never below zero."""
    scale = (variance / value).where((variance > 0) & (value > 0))
    limit: pd.Series = gammaincinv(value / scale, tail) * scale
    return limit.fillna(value).where(variance.notna())


def season_total(daily: pd.DataFrame) -> Estimate:
    """The sum of the days' `passage`, with their errors taken as independent (Kenai 2010, equations 10 and 11).

    The note counts the days left out: blank ones, and those absent between the first date of the index and the last.
    """
    known = daily[daily["passage"].notna()]
    if known.empty:
        return Estimate(note="no day has an estimate")
    days = (daily.index.max() - daily.index.min()).days + 1
    notes = [f"too low: no estimate on {days - len(known)} of {days} days"] if days > len(known) else []
    total, variance = float(known["passage"].sum()), float((known["se"] ** 2).sum(skipna=False))
    if np.isnan(variance):
        return Estimate(total, note="; ".join([*notes, f"no SE on {known['se'].isna().sum()} of the days"]))
    lower, upper = (_gamma_limit(pd.Series([total]), pd.Series([variance]), tail)[0] for tail in (0.025, 0.975))
    # A day with no fish seen has no variance, but it has an upper limit, which the season's must allow for.
    upper = max(upper, total + (known["upper"] - known["passage"]).max())
    return Estimate(total, variance**0.5, float(lower), float(upper), "; ".join(notes))


@dataclass(frozen=True)
class Expansion:
    """Passage expanded from sample periods, by day and by hour.

    `daily` is indexed by `date` (midnight, no zone), with every day from the first period to the last:
    `passage, se, lower, upper, counted, hours` (sampled), `filled` (the share of passage that is from a ratio) and
    `note`. A day that cannot be estimated is blank.

    `hourly` has a row for each `hour`, `bank` and `stratum` that was sampled or `filled`, with its `date`, `tide` and
    `passage`. That includes its part of the day's unsampled hours, so a day's rows add up to the day.
    """

    daily: pd.DataFrame
    hourly: pd.DataFrame


def expand(samples: pd.DataFrame, counts: pd.Series) -> Expansion:
    """Expand the counts of sample periods to daily passage.

    `samples` has one row a period, and at least one: `time`, `minutes`, [`bank`, `stratum`, `tide`, `censored`].

    `counts` has the same index. 0 is a period with no fish; a blank, like 0 minutes, is one that was not sampled.
    A period belongs to the hour in which it starts. With a time zone, a day may have 23 or 25 hours.
    """
    periods = _periods(samples, counts)
    hours = periods.groupby("hour")[["date", "tide"]].first().fillna({"tide": ""})
    sums = periods.groupby(["hour", *PLACE])[["count", "minutes"]].sum()
    counted, minutes = (sums[name].unstack(PLACE, fill_value=0) for name in ("count", "minutes"))
    observed = 60 * counted / minutes.where(minutes > 0)
    rates, ratio_errors = _fill_from_ratio(observed, hours)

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
    """The sample periods with their `hour`, `date` and `count`, and one spelling of each label.

    A period that cannot be used stays, with no minutes and no fish, so that its day and place are known.
    """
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
    """The hours in each day from the first date to the last, which differ from 24 when the clocks change."""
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
    """Each day's variance by successive differences (equation 9), and the number of differences behind it.

    On a day with no two neighbouring hours, each hour is compared with the last one sampled.
    """
    known = pd.DataFrame({"rate": rates, "hour": rates.index, "date": dates}).dropna()
    steps = known.groupby("date")[["rate", "hour"]].diff()
    neighbours = steps["hour"] <= pd.Timedelta(hours=1)
    used = neighbours | ~neighbours.groupby(known["date"]).transform("any")
    squares = (steps["rate"].where(used) ** 2).groupby(known["date"])
    unsampled = (1 - minutes.groupby(dates).sum() / (60 * day_hours)).clip(lower=0)
    variance = day_hours**2 * unsampled * squares.mean() / (2 * squares.size())
    return variance.mask(unsampled == 0, 0), squares.count().reindex(day_hours.index)


def _limits(daily: pd.DataFrame, differences: pd.Series, unseen_per_fish: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Each day's 95% limits: the fish counted, plus gamma limits (Fay and Feuer's) for those that passed unseen.

    So a day with none counted still has an upper limit.
    """
    unseen = (daily["passage"] - daily["counted"]).clip(lower=0)
    widening = stdtrit((differences * _DF_PER_DIFFERENCE).clip(lower=1).fillna(1), 0.975) / Z_95
    variance, seen = (daily["se"] * widening) ** 2, daily["passage"] - unseen
    upper = _gamma_limit(unseen + unseen_per_fish, variance + unseen_per_fish**2, 0.975)
    return seen + _gamma_limit(unseen, variance, 0.025), seen + upper


def _notes(
    daily: pd.DataFrame, day_hours: pd.Series, hours_known: pd.DataFrame, hours_filled: pd.DataFrame
) -> pd.Series:
    """Each day's note of the hours and places that were not sampled, and of how they were made up."""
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


@dataclass(frozen=True)
class MinimumRange:
    """A range threshold: fish count only beyond `range_m`, on one `bank` or all, from the day `start` or all season."""

    range_m: float
    bank: str = ""
    start: date = date.min


def above_thresholds(
    fish: pd.DataFrame,
    target_strength_db: float | None = None,
    length: float | None = None,
    ranges: Sequence[MinimumRange] = (),
) -> pd.Series:
    """Whether each row of `fish` passes the thresholds, as 1 or 0.

    It passes if it is louder than `target_strength_db`, at least as long as `length`, and beyond its range in `ranges`.

    `fish` has `time`, whichever are needed of `target_strength`, `length`, `range_m` and `bank`, and [`count`]. A fish
    that lacks a measurement gets the share of that day's measured fish that pass, or a blank if there are none.
    """
    days = local_days(fish["time"])
    near, large = pd.Series(False, fish.index, dtype="boolean"), pd.Series(True, fish.index, dtype="boolean")
    if target_strength_db is not None:
        large &= fish["target_strength"].astype("Float64") > target_strength_db
    if length is not None:
        large &= fish["length"].astype("Float64") >= length
    for threshold in sorted(ranges, key=lambda threshold: (threshold.start, threshold.bank)):
        applies = days >= pd.Timestamp(threshold.start)
        if threshold.bank:
            applies &= fish["bank"].str.casefold() == threshold.bank.casefold()
        near = near.mask(applies, fish["range_m"].astype("Float64") <= threshold.range_m)
    counts = _counts(fish)
    far = _or_share_of_day(~near, counts, days)
    # Size goes with range, so only fish beyond the range threshold stand in for one that was not measured.
    return (far * _or_share_of_day(large, counts * far, days)).mask((far == 0) | ~large.fillna(True), 0.0)


def net_share(netting: pd.DataFrame, species: str) -> pd.DataFrame:
    """The species' `share` of each day's catch, with `se, lower, upper` and `n`, indexed by `date`.

    `netting` has `date`, `species`, [`count`, `drift`]. Fish of one drift are often alike, so the variance is that
    between drifts where it exceeds the binomial. A day with no catch is blank.
    """
    caught = _counts(netting)
    drifts = pd.DataFrame({"n": caught, "hits": caught * (netting["species"].str.casefold() == species.casefold())})
    days = local_days(netting["date"])
    drifts = drifts.groupby([days, netting.reindex(columns=["drift"])["drift"]], dropna=False).sum()
    by_day = drifts.groupby("date")
    n, number = by_day["n"].sum(), by_day.size()
    share = by_day["hits"].sum() / n.where(n > 0)
    residuals = drifts["hits"] - drifts["n"].mul(share, level="date")
    between = (residuals**2).groupby("date").sum() / n**2 * number / (number - 1).where(number > 1)
    variance = np.fmax(between, share * (1 - share) / (n - 1).clip(lower=1)).where(n > 0)
    # Exact limits, at the number of independent fish that would give this variance.
    effective = (share * (1 - share) / variance + 1).fillna(n).clip(upper=n)
    lower, upper = exact_limits(share * effective, (1 - share) * effective)
    limits = {"lower": lower.mask(share == 0, 0), "upper": upper.mask(share == 1, 1)}
    return pd.DataFrame({"share": share, "se": np.sqrt(variance), **limits, "n": n})


def apportion(passage: pd.DataFrame, share: pd.DataFrame) -> pd.DataFrame:
    """Each day's `passage` times its `share`, with Goodman's variance: `passage, se, lower, upper, note`.

    Both are indexed by date, and have `se`, [`lower`, `upper`]. The days are those of `passage`. One with no share
    is blank, unless no fish passed.
    """
    fish, part = _with_limits(passage, "passage"), _with_limits(share.reindex(passage.index), "share")
    part.loc[(fish["value"] == 0) & part["value"].isna()] = [0.0, 0.0, 0.0, 1.0]
    product = fish["value"] * part["value"]
    first_order = (fish["value"] * part["se"]) ** 2 + (part["value"] * fish["se"]) ** 2
    goodman = first_order - (fish["se"] * part["se"]) ** 2
    # With errors larger than the estimates themselves, Goodman's variance can fall below zero.
    daily = pd.DataFrame({"passage": product, "se": np.sqrt(goodman.where(goodman > 0, first_order))})
    for limit, sign in (("lower", -1), ("upper", 1)):
        with np.errstate(divide="ignore"):
            reach = np.hypot(np.log(fish[limit] / fish["value"]), np.log(part[limit] / part["value"]))
        daily[limit] = (product * np.exp(sign * reach)).mask(product == 0, fish[limit] * part[limit])
    daily["upper"] = daily["upper"].clip(upper=fish["upper"])
    notes = passage.reindex(columns=["note"])["note"].astype("str").fillna("")
    notes = notes.mask(fish["value"].isna() & (notes == ""), "no passage")
    notes = notes.mask(product.notna() & daily["se"].isna() & (notes == ""), "the passage or the share has no SE")
    daily["note"] = notes.mask(fish["value"].notna() & product.isna(), "no species share")
    return daily


def _with_limits(rows: pd.DataFrame, name: str) -> pd.DataFrame:
    """The column `name` as `value`, with its `se` and its limits. A blank limit is taken from a gamma distribution."""
    estimates = rows.reindex(columns=[name, "se", "lower", "upper"]).astype(float).rename(columns={name: "value"})
    for limit, tail in (("lower", 0.025), ("upper", 0.975)):
        estimates[limit] = estimates[limit].fillna(_gamma_limit(estimates["value"], estimates["se"] ** 2, tail))
    return estimates


def _counts(rows: pd.DataFrame) -> pd.Series:
    return rows.reindex(columns=["count"])["count"].astype(float).fillna(1)


def _or_share_of_day(passes: pd.Series, counts: pd.Series, days: pd.Series) -> pd.Series:
    """Whether each fish passes, as 1 or 0. A blank takes the share of that day's measured fish that pass."""
    known = passes.astype(float)
    share = (known * counts).groupby(days).transform("sum") / counts.where(known.notna()).groupby(days).transform("sum")
    return known.fillna(share)
