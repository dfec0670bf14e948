"""Records from long before or after the season, and the shift of their clock that would explain them."""

import numpy as np
import pandas as pd

from telemetry.history.cells import Cells
from telemetry.history.deployments import TAG
from telemetry.history.fieldwork import Fieldwork
from telemetry.study.times import DAY_S, from_seconds, to_seconds

# Fewer than this in a file are slips, and not a clock that was wrong.
FEW_RECORDS = 50

_FAR_OFF_S = 150 * DAY_S
_LEAST_TAGS = 3


def is_stray(rows: pd.DataFrame, work: Fieldwork) -> pd.Series:
    start, end = work.season
    return (rows["last"] < start - _FAR_OFF_S) | (rows["first"] > min(end, pd.Timestamp.now().timestamp()) + _FAR_OFF_S)


def likely_shifts(cells: Cells, files: pd.DataFrame, dailies: pd.DataFrame, work: Fieldwork) -> dict[int, int]:
    """For files with many strays, the days by which the other records of their source suggest a shift."""
    counts, shifts = dailies["records"][is_stray(dailies, work)].groupby(dailies["file"]).sum(), {}
    for (kind, source), suspects in files.loc[counts.index[counts >= FEW_RECORDS]].groupby(["kind", "source"]):
        of_source = ((files["kind"] == kind) & (files["source"] == source)).to_numpy()
        own = of_source[dailies["file"]] & (dailies["who"].to_numpy() >= 0)
        parts = (cells.tallies(kind, own), dailies[own & dailies["typed"]])
        rows = pd.concat([part[["file", *TAG, "first", "last", "peak"]] for part in parts])
        astray = is_stray(rows, work)
        others = _minutes(rows[~astray], work.settings.timezone)
        for file in suspects.index:
            shifts[file] = _shift_days(_minutes(rows[astray & (rows["file"] == file)], work.settings.timezone), others)
    return {file: days for file, days in shifts.items() if days}


def _minutes(rows: pd.DataFrame, zone: str) -> pd.DataFrame:
    day, second = np.divmod(to_seconds(pd.Series(from_seconds(rows["peak"], zone).tz_localize(None))), DAY_S)
    return rows[TAG].assign(day=day, minute=second // 60).drop_duplicates()


def _shift_days(stray: pd.DataFrame, others: pd.DataFrame) -> int:
    """The whole number of days that makes the most tags coincide with another receiver's, to the minute; or 0."""
    pairs = stray.merge(others, on=[*TAG, "minute"])
    votes = pairs.assign(days=pairs["day_y"] - pairs["day_x"]).drop_duplicates([*TAG, "days"])["days"].value_counts()
    return int(votes.index[0]) if len(votes) and votes.iloc[0] >= max(_LEAST_TAGS, 2 * votes.iloc[1:2].sum()) else 0
