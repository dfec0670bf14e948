"""Whether a visit or a fix ends in mortality mode."""

import numpy as np
import pandas as pd

from telemetry.history.groups import Runs
from telemetry.study.settings import Screening


def mortality_of(tallies: pd.DataFrame, runs: Runs, screening: Screening) -> dict[str, np.ndarray]:
    """For each run of tallies: `mortality`, since when, and whether it holds a `live` signal too.

    A tally is in the mode of most of its decodes, so one mortality decode in forty is noise. A live signal
    must be more than lone, and the mortality signals after it must be several, to change the outcome.
    """
    dead = tallies["mortality_decodes"].to_numpy()
    alive = tallies["decodes"].to_numpy() - dead
    typed = tallies["typed"].to_numpy()
    last_live = runs.max(tallies["last"], (alive >= dead) & (typed | (alive > screening.lone_decodes)))
    since_live = (dead > alive) & ~(tallies["last"].to_numpy() < last_live[runs.of_row])
    enough = runs.sum(np.where(typed, screening.mortality_decodes, dead) * since_live) >= screening.mortality_decodes
    mostly_dead = runs.sum(dead) > runs.sum(alive)
    mortality = np.where(np.isnan(last_live), mostly_dead, enough)
    return {
        "mortality": mortality,
        "mortality_since": np.where(mortality, np.fmax(runs.min(tallies["first"], since_live), last_live), np.nan),
        "live": ~mortality | ~np.isnan(last_live),
    }
