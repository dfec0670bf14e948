"""One species' part of the fish that passed a sonar (Kenai 2010, equations 13, 14, 26 and 27)."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from telemetry.estimators.days import local_days
from telemetry.estimators.passage_totals import gamma_limit
from telemetry.estimators.proportion import exact_limits


@dataclass(frozen=True)
class RangeThreshold:
    """Fish count only beyond `range_m`: on one `bank` or on all, from the day `start` or all season."""

    range_m: float
    bank: str = ""
    start: date = date.min


def above_thresholds(
    fish: pd.DataFrame,
    target_strength_db: float | None = None,
    length: float | None = None,
    ranges: Sequence[RangeThreshold] = (),
) -> pd.Series:
    """1 for a row of `fish` that is louder than, at least as long as, and farther out than the thresholds; else 0.

    `fish` has `time`, whichever are needed of `target_strength`, `length`, `range_m` and `bank`, and [`count`].
    A fish that lacks a measurement gets the share of that day's measured fish that pass, or a blank if there are none.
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
    estimates = rows.reindex(columns=[name, "se", "lower", "upper"]).astype(float).rename(columns={name: "value"})
    for limit, tail in (("lower", 0.025), ("upper", 0.975)):
        estimates[limit] = estimates[limit].fillna(gamma_limit(estimates["value"], estimates["se"] ** 2, tail))
    return estimates


def _counts(rows: pd.DataFrame) -> pd.Series:
    return rows.reindex(columns=["count"])["count"].astype(float).fillna(1)


def _or_share_of_day(passes: pd.Series, counts: pd.Series, days: pd.Series) -> pd.Series:
    known = passes.astype(float)
    share = (known * counts).groupby(days).transform("sum") / counts.where(known.notna()).groupby(days).transform("sum")
    return known.fillna(share)
