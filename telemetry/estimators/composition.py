"""The age and sex composition of a sample."""

from itertools import product
from math import nan, sqrt

import numpy as np
import pandas as pd

from telemetry.estimators.proportion import proportion

ANY = "all"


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
    """Composition tables give the unbiased variance, p(1 - p) / (n - 1)."""
    share = proportion(n, sampled)
    se = share.se * sqrt(sampled / (sampled - 1)) if sampled > 1 else nan
    note = "one fish gives no error" if sampled == 1 else share.note
    return {"share": share.value, "se": se, "lower": share.lower, "upper": share.upper, "note": note}
