"""The bias of a mark-recapture estimate when the fish bound for the weirs pass the tag site at their own time.

The model is that of Tanner and Sethi 2011, Alaska Fisheries Data Series 2011-9, Appendix 4.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from telemetry.arrays import Floats
from telemetry.estimators.chapman import REPLICATES, SEED, chapman, point_estimate


@dataclass(frozen=True)
class Stock:
    """Fish that pass the tag site in a normal curve."""

    run: int
    peak_day: float
    sd_days: float

    def passing(self, spells: pd.DataFrame) -> Floats:
        from scipy.special import ndtr

        edges = np.array([spells["first_day"] - 0.5, spells["last_day"] + 0.5], dtype=float)
        before, by_the_end = ndtr((edges - self.peak_day) / self.sd_days)
        return np.asarray(self.run * (by_the_end - before))


def timing_bias(weir: Stock, other: Stock, spells: pd.DataFrame) -> dict[str, float | str]:
    """`spells` have a first_day, a last_day, and either tags or a tag_rate. Every fish of `weir` is examined.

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
    if not seasons["marked"].any():
        return {"mean_bias": np.nan, "coverage": np.nan}
    shares = seasons.value_counts(normalize=True)
    sizes = (chapman(marked, examined, recaptured) for marked, recaptured in shares.index)
    # With no recaptures there is only a lower limit.
    covered = [size.lower <= run and not size.upper < run for size in sizes]
    estimates = point_estimate(seasons["marked"].to_numpy(float), examined, seasons["recaptured"].to_numpy(float))
    return {"mean_bias": float(np.mean(estimates)) / run - 1, "coverage": shares[covered].sum()}
