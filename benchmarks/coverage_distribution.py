"""How often the intervals of spawner distribution and of composition hold the truth, in simulated seasons."""

import numpy as np
import pandas as pd

from telemetry.estimators.estimate import proportion
from telemetry.estimators.shares import age_sex_shares, bootstrap_limits, weighted_shares

PASSAGE = np.array([8, 30, 40, 17, 5]) * 1000.0
# Each reach's part of each stratum's run: large, early, late, steady, rare and early, rare at the peak.
STOCKS = np.array(
    [
        [0.30, 0.45, 0.02, 0.15, 0.08, 0.00],
        [0.50, 0.27, 0.06, 0.15, 0.02, 0.00],
        [0.58, 0.10, 0.14, 0.15, 0.00, 0.03],
        [0.50, 0.03, 0.32, 0.15, 0.00, 0.00],
        [0.35, 0.00, 0.50, 0.15, 0.00, 0.00],
    ]
)
TRUE_SHARES = PASSAGE @ STOCKS / PASSAGE.sum()
SMALL = TRUE_SHARES < 0.02
# The spawners of each stratum, and the coefficient of variation of its passage.
WEIGHTED_CASES = {
    "160 spawners, tagged evenly": ([32, 32, 32, 32, 32], 0.0),
    "160 spawners, the peak under-tagged": ([50, 20, 8, 32, 50], 0.0),
    "160 spawners, passage known to 30%": ([32, 32, 32, 32, 32], 0.3),
    "25 spawners": ([5, 5, 5, 5, 5], 0.0),
}
AGES_BY_SEX = np.array([[0.03, 0.40, 0.11, 0.01], [0.10, 0.30, 0.04, 0.01]])
REPLICATES = 2000


def measure(seasons: int, seed: int) -> list[dict[str, object]]:
    rng = np.random.default_rng(seed)
    rows = []
    for fish in (160, 25):
        held = np.array([_plain(fish, rng) for _ in range(seasons)])
        rows += _by_size("Spawner distribution", f"{fish} spawners", held)
        held = np.array([_composition(fish, rng) for _ in range(seasons)])
        rows.append(_row("Age and sex composition", f"{fish} fish", held))
    for case, (tags, variation) in WEIGHTED_CASES.items():
        held = np.array([_weighted(tags, variation, rng) for _ in range(seasons)])
        rows += _by_size("Spawner distribution, weighted", case, held)
    for fish in (160, 25):
        held = np.array([_resampled(fish, rng) for _ in range(seasons)])
        rows += _by_size("Spawner distribution, percentile bootstrap", f"{fish} spawners", held)
    return rows


def _plain(fish: int, rng: np.random.Generator) -> list[bool]:
    shares = [proportion(n, fish) for n in rng.multinomial(fish, TRUE_SHARES)]
    return [share.lower <= truth <= share.upper for share, truth in zip(shares, TRUE_SHARES, strict=True)]


def _resampled(fish: int, rng: np.random.Generator) -> np.ndarray:
    lower, upper = bootstrap_limits(rng.multinomial(fish, TRUE_SHARES), REPLICATES, int(rng.integers(2**31))).values()
    return np.asarray((lower <= TRUE_SHARES) & (upper >= TRUE_SHARES))


def _weighted(tags: list[int], variation: float, rng: np.random.Generator) -> list[bool]:
    counted = rng.gamma(variation**-2, PASSAGE * variation**2) if variation else PASSAGE
    counts = rng.multinomial(tags, STOCKS)
    shares = weighted_shares(counts, counted, counted * variation, REPLICATES, int(rng.integers(2**31)))
    return [share.lower <= truth <= share.upper for share, truth in zip(shares, TRUE_SHARES, strict=True)]


def _composition(fish: int, rng: np.random.Generator) -> np.ndarray:
    counts = rng.multinomial(fish, AGES_BY_SEX.ravel()).reshape(AGES_BY_SEX.shape)
    shares = pd.DataFrame(age_sex_shares(pd.DataFrame(np.pad(counts, (0, 1)))))
    truth = np.concatenate([AGES_BY_SEX.sum(axis=1), AGES_BY_SEX.sum(axis=0), AGES_BY_SEX.ravel()])
    return np.asarray((shares["lower"] <= truth) & (truth <= shares["upper"]))


def _by_size(interval: str, case: str, held: np.ndarray) -> list[dict[str, object]]:
    return [
        _row(interval, f"{case}; shares over 2%", held[:, ~SMALL]),
        _row(interval, f"{case}; shares under 2%", held[:, SMALL]),
    ]


def _row(interval: str, case: str, held: np.ndarray) -> dict[str, object]:
    return {"interval": interval, "case": case, "nominal": 0.95, "coverage": float(held.mean()), "trials": held.size}
