"""The classes by which every map shades a reach's share of the spawners, and the density of fish."""

import numpy as np
import pandas as pd

# Fixed, so that weeks can be compared. Each has the colour at its place in RAMP, and holds its lower bound.
SHARE_CLASSES = {"Under 5%": 0, "5 to 10%": 0.05, "10 to 20%": 0.1, "20 to 40%": 0.2, "40% or more": 0.4}


def share_class(shares: pd.Series) -> np.ndarray:
    """Each share's place in SHARE_CLASSES."""
    return np.asarray(np.digitize(shares.astype(float), list(SHARE_CLASSES.values())) - 1)


def density_breaks(highest: float) -> np.ndarray:
    """The lower bounds of five classes, from the series 1, 2, 5, 10. The last class holds the highest density."""
    series = np.outer(10.0 ** np.arange(-9, 9), [1, 2, 5]).ravel()
    return np.asarray(series[series < 0.9 * highest][-5:])
