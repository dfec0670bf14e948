"""The colours of every map and figure, and the classes by which shares and densities are shaded.

The colours are Okabe and Ito's, then Tol's, which colour-blind readers can tell apart.
"""

from itertools import cycle

import numpy as np
import pandas as pd

from telemetry.fates.season import Season

SERIES = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#332288", "#999933")
# For shares. Pale to dark, so that the order holds for every kind of colour vision and in grey print.
RAMP = ("#fcc55b", "#f1844b", "#cf446f", "#872781", "#3b0f70")
# For density, which is drawn under the shares and so has a hue of its own.
DENSITY_RAMP = ("#b5e3e0", "#7fcbc7", "#45aaa8", "#1c8386", "#0a585f")
_LIVING = ("#009e73", "#0072b2", "#56b4e9", "#44aa99", "#332288", "#f0e442", "#999999")
_DEAD = ("#d55e00", "#e69f00", "#000000", "#cc79a7", "#882255", "#999933", "#661100")

# Fixed, so that weeks can be compared. Each has the colour at its place in RAMP, and holds its lower bound.
SHARE_CLASSES = {"Under 5%": 0, "5 to 10%": 0.05, "10 to 20%": 0.1, "20 to 40%": 0.2, "40% or more": 0.4}


def fate_colours(season: Season) -> dict[str, str]:
    """The colour of each fate, which is a warm one if the fate means dead.

    Colours follow the rulebook's order, so a fate keeps its colour from week to week.
    """
    fates, living, dead = season.rulebook.fates, cycle(_LIVING), cycle(_DEAD)
    names = dict.fromkeys([*fates, *season.fates["fate"].unique()])
    return {name: next(dead if name in fates and fates[name].dead else living) for name in names}


def share_class(shares: pd.Series) -> np.ndarray:
    """The number of each share's class: its place in SHARE_CLASSES."""
    return np.asarray(np.digitize(shares.astype(float), list(SHARE_CLASSES.values())) - 1)


def density_breaks(highest: float) -> np.ndarray:
    """The lower bounds of five classes of density, from the series 1, 2, 5, 10. The last class holds `highest`."""
    series = np.outer(10.0 ** np.arange(-9, 9), [1, 2, 5]).ravel()
    return np.asarray(series[series < 0.9 * highest][-5:])
