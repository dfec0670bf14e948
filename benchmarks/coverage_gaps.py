"""How often the intervals of filled days, and of their totals, hold the true passage, on simulated runs."""

import numpy as np
import pandas as pd

from telemetry.estimators.sonar.gaps import fill_gaps

DAYS = pd.date_range("2010-06-20", periods=50)
SONAR_CV = 0.15
SEASONS_A_FIT = 20  # a fit takes far longer than the other parts' estimates

# The days without sonar, and each index's phi and sigma. None is a net's catch, with its zeros.
CASES = {
    "5 days in the middle, one index": (np.r_[22:27], [(0.5, 0.3)]),
    "first 15 and last 5 days, two indices": (np.r_[:15, 45:50], [(0.4, 0.55), (0.9, 0.12)]),
    "all but 10 days, one poor index": (np.r_[:20, 30:50], [(0.4, 0.55)]),
    "every fifth day, a catch with zeros": (np.r_[0:50:5], [None]),
}


def index_of(random, run, errors):
    if errors is None:
        return random.poisson(run / 50).astype(float)
    phi, sigma = errors
    lags = np.abs(np.subtract.outer(*[np.arange(len(run))] * 2))
    return 0.01 * run * np.exp(np.linalg.cholesky(sigma**2 / (1 - phi**2) * phi**lags) @ random.normal(size=len(run)))


def one_season(random, missing, errors):
    """The true run, the sonar's days, and the indices, each unmeasured on a tenth of the days with sonar."""
    shape = np.exp(-0.5 * ((np.arange(len(DAYS)) - 25) / 10) ** 2)
    run = pd.Series(600 * shape * random.lognormal(0, 0.3, len(DAYS)), DAYS)
    seen = (run * random.gamma(SONAR_CV**-2, SONAR_CV**2, len(DAYS))).mask(DAYS.isin(DAYS[missing]))
    indices = pd.DataFrame({f"index {n}": index_of(random, run, each) for n, each in enumerate(errors)}, DAYS)
    unmeasured = (random.random(indices.shape) < 0.1) & seen.notna().to_numpy()[:, None]
    return run, pd.DataFrame({"passage": seen, "se": seen * SONAR_CV}), indices.mask(unmeasured)


def trials(random, missing, errors):
    """Each interval's estimate, bounds and truth. One filled day stands for the rest, which are not independent."""
    run, days, indices = one_season(random, missing, errors)
    filled, day = fill_gaps(days, indices), random.choice(DAYS[missing])
    yield "passage on a filled day", *filled.days.loc[day, ["passage", "lower", "upper"]], run[day]
    for interval, span in ("sum of filled days", DAYS[missing]), ("season with filled days", DAYS):
        total = filled.total(span)
        yield interval, total.value, total.lower, total.upper, run[span].sum()


def results(seasons, seed):
    random = np.random.default_rng(seed)
    rows = [(case, *row) for case, how in CASES.items() for _ in range(seasons) for row in trials(random, *how)]
    return pd.DataFrame(rows, columns=["case", "interval", "value", "lower", "upper", "truth"]).dropna()


def measure(seasons: int, seed: int) -> list[dict]:
    """A season that gives no interval is no trial."""
    found = results(max(seasons // SEASONS_A_FIT, 1), seed)
    held = found["truth"].between(found["lower"], found["upper"]).groupby([found["interval"], found["case"]])
    return [
        {"interval": interval, "case": case, "nominal": 0.95, "coverage": float(hits.mean()), "trials": len(hits)}
        for (interval, case), hits in held
    ]
