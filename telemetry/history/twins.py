"""Records that are in the files of two stations."""

import numpy as np
import pandas as pd

from telemetry.history.deployments import TAG

_SAME = [*TAG, "peak", "signal", "decodes"]


def twins(tallies: pd.DataFrame, files: pd.DataFrame) -> pd.DataFrame:
    """The `file` and `records` of each tally that is also among those of another station, its `owner`.

    They keep their tallies' index.
    """
    # A quick sieve, which lets through every true twin and few others.
    khz, code, peak = (tallies[name].to_numpy().astype(np.int64) for name in (*TAG, "peak"))
    rows = tallies[pd.Index((khz << 44) + (code << 32) + peak).duplicated(keep=False)]
    rows = rows[["file", "records", *_SAME]].assign(owner=files["source"].array[rows["file"].to_numpy()])
    pairs = rows.reset_index().rename(columns={"owner": "station"}).merge(rows[[*_SAME, "owner"]].drop_duplicates())
    return pairs[pairs["station"] != pairs["owner"]].set_index("index")[["file", "owner", "records"]]
