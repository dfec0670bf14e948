"""The share of a run in each place, and weights for tags that were not put out in proportion to the run."""

import numpy as np
from numpy.typing import ArrayLike

from telemetry.arrays import Floats
from telemetry.estimators.estimate import Estimate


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
