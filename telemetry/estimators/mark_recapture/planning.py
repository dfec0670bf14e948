"""Planning a mark-recapture study: the tags that it needs, and its bias if stocks run at different times.

The number of tags follows Robson and Regier. The model of bias is that of Tanner and Sethi 2011, Alaska Fisheries Data
Series 2011-9, Appendix 4.
"""

from dataclasses import dataclass
from math import ceil, inf, nan
from statistics import NormalDist

import numpy as np
import pandas as pd

from telemetry.arrays import Floats
from telemetry.estimators.mark_recapture.chapman import LEAST_RECAPTURES, REPLICATES, SEED, chapman, point_estimate


@dataclass(frozen=True)
class TagsNeeded:
    """The tags that a study needs. `marks` are those that do not drop out, and `recaptures` those expected."""

    tags: float = nan
    marks: float = nan
    recaptures: float = nan
    note: str = ""


def tags_needed(
    run: float, examined: float, precision: float, confidence: float, dropout: float = 0, radio_tags: float = inf
) -> TagsNeeded:
    """The fewest tags that put the estimate within `precision` of the run, as a share of it, with that confidence.

    Where only `radio_tags` of them show who dropped out, the error of that share uses up some of the precision.
    """
    stays = 1 - dropout
    allowed = _relative_variance_allowed(precision, confidence)
    # The recaptures are hypergeometric, with a relative variance of unexamined * (run / marks - 1).
    unexamined = (run - examined) / (examined * (run - 1))
    tags = run * unexamined / (allowed + unexamined) / stays
    if tags > radio_tags and dropout:
        # The share that stays adds dropout / stays * (1 / radio_tags - 1 / tags).
        left = allowed + unexamined - dropout / stays / radio_tags
        if left <= 0:
            return TagsNeeded(note="too few radio tags: the dropout alone is less certain than the precision allows")
        tags = max(tags, (run * unexamined - dropout) / left / stays)
    fewest = LEAST_RECAPTURES * run / examined / stays
    note = f"raised so that {LEAST_RECAPTURES} recaptures are expected" if tags < fewest else ""
    tags = ceil(round(max(tags, fewest), 6))
    if tags > run:
        return TagsNeeded(note="more tags than fish: examine more, or ask for less precision")
    return TagsNeeded(tags, tags * stays, tags * stays * examined / run, note)


def _relative_variance_allowed(precision: float, confidence: float) -> float:
    """The greatest relative variance of the recaptures that gives this precision with this confidence.

    The estimate goes as their inverse, so its two limits are not equally far from their mean.
    """
    from scipy.optimize import brentq

    def shortfall(cv: float) -> float:
        recaptures = NormalDist(1, cv)
        return confidence - recaptures.cdf(1 / (1 - precision)) + recaptures.cdf(1 / (1 + precision))

    return float(brentq(shortfall, 1e-9, 1e6) ** 2)


@dataclass(frozen=True)
class Stock:
    """Fish that pass the tag site in a normal curve."""

    run: int
    peak_day: float
    sd_days: float

    def passing(self, spells: pd.DataFrame) -> Floats:
        """The fish expected to pass in each spell, from its `first_day` to its `last_day`."""
        from scipy.special import ndtr

        edges = np.array([spells["first_day"] - 0.5, spells["last_day"] + 0.5], dtype=float)
        before, by_the_end = ndtr((edges - self.peak_day) / self.sd_days)
        return np.asarray(self.run * (by_the_end - before))


def timing_bias(weir: Stock, other: Stock, spells: pd.DataFrame) -> dict[str, float | str]:
    """The bias of an estimate when the stock bound for the `weir` runs at another time than the `other`.

    `spells` have a first_day, a last_day, and either tags or a tag_rate. Every fish of `weir` is examined.

    `estimate` and `bias` are of one season without chance, in whole fish. `mean_bias`, and the `coverage` of the
    95% interval, are over seasons in which the fish to be tagged are drawn at random.
    """
    run, passing = weir.run + other.run, np.array([weir.passing(spells), other.passing(spells)])
    fixed = spells["tags"].notna().to_numpy()
    asked, rates = spells["tags"][fixed].to_numpy(int), spells["tag_rate"][~fixed].to_numpy(float)
    present = passing[:, fixed].round().astype(int)
    tags = np.minimum(asked, present.sum(axis=0))
    in_weir_fish = (tags * present[0] / np.maximum(present.sum(axis=0), 1)).round().sum()
    marks = (rates * passing[:, ~fixed]).round().sum(axis=1) + np.array([in_weir_fish, tags.sum() - in_weir_fish])
    estimate = chapman(marks.sum(), weir.run, min(marks[0], weir.run))

    random = np.random.default_rng(SEED)
    drawn = random.binomial(passing[:, ~fixed].round().astype(int), rates, (REPLICATES, 2, len(rates))).sum(axis=2)
    of_fixed = random.hypergeometric(present[0], present[1], tags, (REPLICATES, len(tags))).sum(axis=1)
    seasons = pd.DataFrame({"marked": drawn.sum(axis=1) + tags.sum(), "recaptured": drawn[:, 0] + of_fixed})
    notes = [estimate.note, "a spell has more tags than fish, so all are tagged" if (tags < asked).any() else ""]
    return {
        "run": run,
        "tags": int(marks.sum()),
        "weir_tag_rate": marks[0] / weir.run,
        "other_tag_rate": marks[1] / other.run,
        "estimate": estimate.value,
        "bias": estimate.value / run - 1,
        **_over_seasons(seasons.clip(upper=pd.Series({"marked": run, "recaptured": weir.run}), axis=1), weir.run, run),
        "note": "; ".join(filter(None, notes)),
    }


def _over_seasons(seasons: pd.DataFrame, examined: int, run: int) -> dict[str, float]:
    """The `mean_bias` of Chapman's estimate over simulated seasons, and the `coverage` of its interval."""
    if not seasons["marked"].any():
        return {"mean_bias": np.nan, "coverage": np.nan}
    shares = seasons.value_counts(normalize=True)
    sizes = (chapman(marked, examined, recaptured) for marked, recaptured in shares.index)
    # With no recaptures there is only a lower limit.
    covered = [size.lower <= run and not size.upper < run for size in sizes]
    estimates = point_estimate(seasons["marked"].to_numpy(float), examined, seasons["recaptured"].to_numpy(float))
    return {"mean_bias": float(np.mean(estimates)) / run - 1, "coverage": shares[covered].sum()}
