"""Records from long before or after the season, and the shift of their clock that would explain them."""

import numpy as np
import pandas as pd

from telemetry.history.deployments import TAG
from telemetry.history.fieldwork import Fieldwork
from telemetry.history.heard import Heard
from telemetry.history.identity import Identified
from telemetry.history.tallier import Tallied
from telemetry.study.times import DAY_S, from_seconds, to_seconds

# Fewer than this in a file are slips, and not a clock that was wrong.
FEW_RECORDS = 50

_FAR_OFF_S = 150 * DAY_S
_LEAST_TAGS = 3


def is_stray(rows: pd.DataFrame, work: Fieldwork) -> pd.Series:
    start, end = work.season
    return (rows["last"] < start - _FAR_OFF_S) | (rows["first"] > min(end, pd.Timestamp.now().timestamp()) + _FAR_OFF_S)


def likely_shifts(tallied: Tallied, heard: Heard, identified: Identified, work: Fieldwork) -> dict[int, int]:
    """For files with many strays, the days by which the other records of their source suggest a shift."""
    dailies, files, shifts = identified.dailies, heard.files, {}
    stray = is_stray(dailies, work)
    counts = dailies["records"][stray].groupby(dailies["file"]).sum()
    for (kind, source), suspects in files.loc[counts.index[counts >= FEW_RECORDS]].groupby(["kind", "source"]):
        own = ((files["kind"] == kind) & (files["source"] == source)).to_numpy()[dailies["file"]] & (
            dailies["who"] >= 0
        )
        (logged,) = tallied.tallies(kind, [np.flatnonzero(own & ~dailies["typed"])])
        rows = pd.concat([identified.named(logged), dailies[own & dailies["typed"]]])[
            ["file", *TAG, "first", "last", "peak"]
        ]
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
