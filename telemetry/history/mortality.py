"""Whether a visit ends in mortality mode.

A tally is in the mode of most of its decodes, so one mortality decode in forty is noise. A live signal must be more
than lone, and the mortality signals after it must be several, to change the outcome.
"""

import numpy as np

from telemetry.history.groups import Columns, Runs
from telemetry.study.settings import Screening


def mortality_signs(tallies: Columns, screening: Screening) -> Columns:
    """When each tally was `last_live`, and the weight and start of its mortality signals since."""
    dead, typed = tallies["mortality_decodes"], tallies["typed"]
    alive = tallies["decodes"] - dead
    return {
        "last_live": np.where((alive >= dead) & (typed | (alive > screening.lone_decodes)), tallies["last"], np.nan),
        "dead_decodes": np.where(typed, screening.mortality_decodes, dead) * (dead > alive),
        "dead_from": np.where(dead > alive, tallies["first"], np.nan),
    }


def joined_mortality(spells: Columns, runs: Runs) -> Columns:
    """The same signs, for each run of spells."""
    last_live = runs.max(spells["last_live"])
    since = ~(spells["last"] < last_live[runs.of_row])
    return {
        "last_live": last_live,
        "dead_decodes": runs.sum(spells["dead_decodes"] * since),
        "dead_from": runs.min(spells["dead_from"], since),
    }


def mortality_of(visits: Columns, screening: Screening) -> Columns:
    """`mortality`, since when, and whether the visit holds a `live` signal too."""
    last_live, mostly_dead = visits["last_live"], 2 * visits["mortality_decodes"] > visits["decodes"]
    mortality = np.where(np.isnan(last_live), mostly_dead, visits["dead_decodes"] >= screening.mortality_decodes)
    return {
        "mortality": mortality,
        "mortality_since": np.where(mortality, np.fmax(visits["dead_from"], last_live), np.nan),
        "live": ~mortality | ~np.isnan(last_live),
    }
