"""How often the tests between groups keep quiet when simulated groups do not differ: 1 less the false-alarm rate."""

import numpy as np

from telemetry.estimators.comparisons import compare

GROUP_SIZES = {
    "192 fish in 7 weeks": (7, 17, 73, 41, 18, 32, 4),
    "120 fish in 2 groups": (55, 65),
    "21 fish in 5 groups": (5, 7, 2, 1, 6),
}
# Travel times are skewed: the SD of their logarithm is 0.5 in a river, and near 1 through a lake.
SKEWS = {"river": 0.5, "lake": 1.0}
ALPHA = 0.05


def measure(seasons: int, seed: int) -> list[dict]:
    random, found = np.random.default_rng(seed), []
    for groups, sizes in GROUP_SIZES.items():
        for water, sd in SKEWS.items():
            trials = [compare([random.lognormal(1, sd, size) for size in sizes]) for _ in range(seasons)]
            for tests in zip(*trials, strict=True):
                found.append(
                    {
                        "interval": f"{tests[0].test}, no false alarm",
                        "case": f"{groups}, {water}",
                        "nominal": 1 - ALPHA,
                        "coverage": float(np.mean([test.p >= ALPHA for test in tests])),
                        "trials": seasons,
                    }
                )
    return found
