"""Records from long before or after the season, and the shift of their clock that would explain them."""

import numpy as np
import pandas as pd

from telemetry.history.deployments import TAG
from telemetry.history.fieldwork import Fieldwork
from telemetry.loading.parts import CachedDetections
from telemetry.parsing.times import DAY_S, from_seconds, to_seconds

# Fewer than this in a file are slips, and not a clock that was wrong.
FEW_RECORDS = 50

_FAR_OFF_S = 150 * DAY_S
_LEAST_TAGS = 3


def is_far_off(rows: pd.DataFrame, fieldwork: Fieldwork) -> pd.Series:
    start, end = fieldwork.season
    return (rows["last"] < start - _FAR_OFF_S) | (rows["first"] > min(end, pd.Timestamp.now().timestamp()) + _FAR_OFF_S)


def likely_shifts(
    cached: CachedDetections, files: pd.DataFrame, daily: pd.DataFrame, fieldwork: Fieldwork
) -> dict[int, int]:
    """For files with many records far from the season, the shift in days that their source's other records suggest."""
    counts, shifts = daily["records"][is_far_off(daily, fieldwork)].groupby(daily["file"]).sum(), {}
    for (kind, source), suspects in files.loc[counts.index[counts >= FEW_RECORDS]].groupby(["kind", "source"]):
        of_source = ((files["kind"] == kind) & (files["source"] == source)).to_numpy()
        own = of_source[daily["file"]] & (daily["fish_row"].to_numpy() >= 0)
        parts = (cached.tallies(kind, own), daily[own & daily["in_table"]])
        rows = pd.concat([part[["file", *TAG, "first", "last", "peak"]] for part in parts])
        far_off = is_far_off(rows, fieldwork)
        others = _minutes(rows[~far_off], fieldwork.settings.timezone)
        for file in suspects.index:
            shifts[file] = shift_days(
                _minutes(rows[far_off & (rows["file"] == file)], fieldwork.settings.timezone), others
            )
    return {file: days for file, days in shifts.items() if days}


def _minutes(rows: pd.DataFrame, zone: str) -> pd.DataFrame:
    day, second = np.divmod(to_seconds(pd.Series(from_seconds(rows["peak"], zone).tz_localize(None))), DAY_S)
    return rows[TAG].assign(day=day, minute=second // 60).drop_duplicates()


def shift_days(far_off: pd.DataFrame, others: pd.DataFrame) -> int:
    """The whole number of days that makes the most tags coincide with another receiver's, to the minute; or 0."""
    pairs = far_off.merge(others, on=[*TAG, "minute"])
    votes = pairs.assign(days=pairs["day_y"] - pairs["day_x"]).drop_duplicates([*TAG, "days"])["days"].value_counts()
    return int(votes.index[0]) if len(votes) and votes.iloc[0] >= max(_LEAST_TAGS, 2 * votes.iloc[1:2].sum()) else 0
