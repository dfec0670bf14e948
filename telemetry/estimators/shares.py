"""The shares of a run: in each place, of each age and sex, and past a point by each day.

Tags that were not put out in proportion to the run are weighted to stand for it.
"""

from collections.abc import Sequence
from itertools import product
from math import nan, sqrt

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from telemetry.arrays import Floats
from telemetry.estimators.estimate import Estimate, proportion

ANY = "all"

_POINTS = {"p10": 0.1, "q1": 0.25, "median": 0.5, "q3": 0.75, "p90": 0.9}
_RANGES = ["p10", "q1", "q3", "p90"]
_FEWEST_FOR_RANGES = 5


def bootstrap_limits(counts: ArrayLike, replicates: int = 20_000, seed: int = 1) -> dict[str, Floats]:
    """The 95% percentile limits of each place's plain share, from resampling the fish. They are blank with no fish."""
    fish = np.asarray(counts, dtype=float)
    limits = np.full((2, len(fish)), np.nan)
    if total := int(fish.sum()):
        drawn = np.random.default_rng(seed).multinomial(total, fish / total, replicates)
        limits = np.quantile(drawn / total, [0.025, 0.975], axis=0)
    return {"bootstrap_lower": limits[0], "bootstrap_upper": limits[1]}


def tag_weights(tags: ArrayLike, passage: ArrayLike) -> Floats:
    """The weight of one tag of each stratum: its share of the passage over its share of the tags.

    This is equation 6 of the Kenai sockeye report. The passage of a stratum with no tags is left out.
    """
    counts = np.asarray(tags, dtype=float)
    represented = np.where(counts > 0, np.asarray(passage, dtype=float), 0)
    if not represented.any():
        return represented
    return np.asarray(represented / represented.sum() / (np.maximum(counts, 1) / counts.sum()))


def weighted_shares(
    counts: ArrayLike, passage: ArrayLike, passage_se: ArrayLike, replicates: int = 20_000, seed: int = 1
) -> list[Estimate]:
    """Each place's share, from `counts` of fish with a row for each stratum and a column for each place.

    The errors are from a Bayesian bootstrap, in which each fish's weight is multiplied by an exponential
    draw. A plain bootstrap cannot draw a fish that was not seen, so its intervals fail for small shares.
    Here one more fish, as heavy as the heaviest, counts against the place for the lower limit and for it
    for the upper. With equal weights that gives the exact binomial interval.
    """
    table = np.asarray(counts, dtype=float)
    weights = tag_weights(table.sum(axis=1), passage)
    if not weights.any():
        return [Estimate(note="no stratum has both fish and passage")] * table.shape[1]
    rng = np.random.default_rng(seed)
    drawn_weights = weights * _passage_errors(passage, passage_se, replicates, rng)
    here = np.zeros((replicates, table.shape[1]))
    for fish, weight in zip(table, drawn_weights.T, strict=True):
        here += weight[:, np.newaxis] * rng.gamma(fish, size=here.shape)
    total = here.sum(axis=1, keepdims=True)
    unseen = drawn_weights.max(axis=1, keepdims=True) * rng.exponential(size=total.shape)
    weighted = weights @ table
    columns = (
        weighted / weighted.sum(),
        (here / total).std(axis=0, ddof=1),
        np.quantile(here / (total + unseen), 0.025, axis=0),
        np.quantile((here + unseen) / (total + unseen), 0.975, axis=0),
    )
    return [Estimate(*row) for row in np.column_stack(columns).tolist()]


def _passage_errors(passage: ArrayLike, se: ArrayLike, replicates: int, rng: np.random.Generator) -> Floats:
    """Lognormal factors with a mean of 1, and each stratum's coefficient of variation."""
    size = np.asarray(passage, dtype=float)
    variation = np.nan_to_num(np.asarray(se, dtype=float)) / np.where(size > 0, size, np.inf)
    log_variance = np.log1p(variation**2)
    return rng.lognormal(-log_variance / 2, np.sqrt(log_variance), (replicates, len(size)))


def age_sex_shares(counts: pd.DataFrame) -> list[dict[str, object]]:
    """From fish by sex (rows) and age (columns), the share of each sex, each age, and each pair.

    The last row and the last column hold the fish whose sex or age is unknown. A share is of the fish for
    which it could be told: an age's of all aged fish, sexed or not.
    """
    table, sexes, ages = counts.to_numpy(), counts.index[:-1], counts.columns[:-1]
    kinds = [
        (product(sexes, [ANY]), table[:-1].sum(axis=1)),
        (product([ANY], ages), table[:, :-1].sum(axis=0)),
        (product(sexes, ages), np.ravel(table[:-1, :-1])),
    ]
    rows: list[dict[str, object]] = []
    for classes, fish in kinds:
        sampled = int(fish.sum())
        for (sex, age), n in zip(classes, fish.tolist(), strict=True):
            rows.append({"sex": sex, "age": age, "n": n, "sampled": sampled, **_share(n, sampled)})
    return rows


def _share(n: int, sampled: int) -> dict[str, object]:
    """A share's columns, with the error that composition tables give: from the unbiased p(1 - p) / (n - 1)."""
    share = proportion(n, sampled)
    se = share.se * sqrt(sampled / (sampled - 1)) if sampled > 1 else nan
    note = "one fish gives no error" if sampled == 1 else share.note
    return {"share": share.value, "se": se, "lower": share.lower, "upper": share.upper, "note": note}


def cumulative(daily: pd.Series) -> pd.Series:
    """The share of its run that had passed by each day. The index is sorted, and its last level is the day."""
    runs = daily.groupby(level=_run_levels(daily), observed=True)
    return runs.cumsum() / runs.transform("sum")


def passage_days(daily: pd.Series, fish: pd.Series) -> pd.DataFrame:
    """The days by which each run had passed: first, p10, q1, median, q3, p90 and last, with a note.

    Each is the first day by whose end that share had passed. `daily` is as for `cumulative`. `fish` is the sample size
    of each run, if known.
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
