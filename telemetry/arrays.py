"""Names for the kinds of array that are passed about, and the joining of tables."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]


def together(parts: list[pd.DataFrame]) -> pd.DataFrame:
    """The parts as one table. An empty part has no say in the columns' types."""
    return pd.concat([part for part in parts if len(part)] or parts[-1:], ignore_index=True)
