"""How often the intervals of survival, exploitation, run size and hazard ratios hold the truth, on simulated fish."""

import numpy as np
import pandas as pd

from telemetry.estimators.estimate import Estimate
from telemetry.estimators.survival import cox, final_survival, log_rank, run_size, stratified_exploitation

STRATUM_DAYS, LAST_DAY, JOURNEY_DAYS = 6, 39, 10
DAILY_RISK, DAILY_LOSS = 0.012, 0.01
RUN, HARVEST_CV, HAZARD_RATIO = 40_000, 0.07, 1.5
PASSAGE = np.array([0.32, 0.14, 0.28, 0.16, 0.10])


def fishery(random, fish, stratum=0, risk=DAILY_RISK):
    """Fish join evenly over a stratum's days, and are at risk to the season's end."""
    entry = stratum * STRATUM_DAYS + np.arange(fish) % STRATUM_DAYS
    death = entry + random.geometric(risk, fish) - 1
    followed = np.minimum(entry + random.geometric(DAILY_LOSS, fish) - 1, LAST_DAY)
    return pd.DataFrame({"entry": entry, "exit": np.minimum(death, followed), "died": death <= followed})


def journey(random, fish):
    """Fish are at risk for their first days only. Those that are not lost by then spawn, and count to the end."""
    death, lost = (random.geometric(chance, fish) - 1 for chance in (DAILY_RISK, DAILY_LOSS))
    ends = np.minimum(death, lost)
    early = ends < JOURNEY_DAYS
    return pd.DataFrame({"entry": 0, "exit": np.where(early, ends, LAST_DAY), "died": early & (death <= lost)})


def surviving(days):
    return (1 - DAILY_RISK) ** days


def one_season(random):
    """Each interval and case, with its estimate and the truth."""
    for fish in (20, 150):
        yield "survival by date", f"{fish} fish", final_survival(fishery(random, fish)), surviving(LAST_DAY + 1)
        yield "survival to spawning", f"{fish} fish", final_survival(journey(random, fish)), surviving(JOURNEY_DAYS)
    rates = 1 - surviving(LAST_DAY + 1 - STRATUM_DAYS * np.arange(5))
    for fish in (20, 50):
        strata, case = [fishery(random, fish, stratum) for stratum in range(5)], f"5 strata of {fish} fish"
        mean = stratified_exploitation(strata, [1] * 5)
        harvest = RUN * rates.mean()
        creel = Estimate(random.normal(harvest, harvest * HARVEST_CV), harvest * HARVEST_CV)
        yield "exploitation", f"one stratum of {fish} fish", stratified_exploitation(strata[-1:], [1]), rates[-1]
        yield "exploitation", case, mean, rates.mean()
        yield "weighted exploitation", case, stratified_exploitation(strata, PASSAGE), PASSAGE @ rates
        yield "run size", case, run_size(creel, mean), RUN
    for fish in (40, 150):
        females, males = (fishery(random, fish // 2, risk=1 - surviving(ratio)) for ratio in (1, HAZARD_RATIO))
        both = pd.concat([females.assign(male=0), males.assign(male=1)], ignore_index=True)
        fit = cox(both, both[["male"]]).iloc[0]
        yield "hazard ratio", f"{fish} fish", Estimate(lower=fit["lower"], upper=fit["upper"]), HAZARD_RATIO
        # A test that holds its level accepts a true hypothesis 95 times in 100.
        p = log_rank([females, fishery(random, fish // 2)])["p"]
        yield "log-rank test, equal groups accepted", f"{fish} fish", Estimate(lower=0, upper=p), 0.05


def measure(seasons: int, seed: int) -> list[dict]:
    """A season that gives no interval is no trial."""
    random, held = np.random.default_rng(seed), {}
    for _ in range(seasons):
        for interval, case, estimate, truth in one_season(random):
            if not np.isnan(estimate.upper):
                held.setdefault((interval, case), []).append(estimate.lower <= truth <= estimate.upper)
    return [
        {"interval": interval, "case": case, "nominal": 0.95, "coverage": float(np.mean(hits)), "trials": len(hits)}
        for (interval, case), hits in sorted(held.items())
    ]
