"""Records from long before or after the season, and the shift of their clock that would explain them."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from telemetry.arrays import Mask
from telemetry.history.deployments import TAG
from telemetry.history.fieldwork import Fieldwork
from telemetry.parsing.times import DAY_S, from_seconds, to_seconds

# Fewer than this in a file are slips, and not a clock that was wrong.
FEW_RECORDS = 50

_FAR_OFF_S = 150 * DAY_S
_LEAST_TAGS = 3


def is_far_off(rows: pd.DataFrame, fieldwork: Fieldwork) -> pd.Series:
    """Which rows are over 150 days from the season, or that far in the future, by their `first` and `last`."""
    start, end = fieldwork.season
    return (rows["last"] < start - _FAR_OFF_S) | (rows["first"] > min(end, pd.Timestamp.now().timestamp()) + _FAR_OFF_S)


def likely_shifts(
    daily: pd.DataFrame, files: pd.DataFrame, fieldwork: Fieldwork, tallies_behind: Callable[[str, Mask], pd.DataFrame]
) -> dict[int, int]:
    """For each file with many records far from the season, the shift in days that its source's other records suggest.

    `daily` are the daily tallies, each with its fish. `tallies_behind` gives the downloads' tallies behind some of
    them, which are all of one kind of source.
    """
    counts = daily["records"][is_far_off(daily, fieldwork)].groupby(daily["file"]).sum()
    zone, shifts = fieldwork.settings.timezone, {}
    for (kind, source), suspects in files.loc[counts.index[counts >= FEW_RECORDS]].groupby(["kind", "source"]):
        of_source = ((files["kind"] == kind) & (files["source"] == source)).to_numpy()
        own = of_source[daily["file"]] & (daily["fish_row"].to_numpy() >= 0)
        parts = (tallies_behind(kind, own), daily[own & daily["in_table"]])
        rows = pd.concat([part[["file", *TAG, "first", "last", "peak"]] for part in parts])
        far_off = is_far_off(rows, fieldwork)
        others = _minutes_heard(rows[~far_off], zone)
        for file in suspects.index:
            shifts[file] = shift_days(_minutes_heard(rows[far_off & (rows["file"] == file)], zone), others)
    return {file: days for file, days in shifts.items() if days}


def shift_days(far_off: pd.DataFrame, others: pd.DataFrame) -> int:
    """The whole number of days that makes the most tags coincide with another receiver's, to the minute.

    Both tables have a row for each tag, `day` and `minute` of the day. The result is 0 if no shift stands out.
    """
    pairs = far_off.merge(others, on=[*TAG, "minute"])
    votes = pairs.assign(days=pairs["day_y"] - pairs["day_x"]).drop_duplicates([*TAG, "days"])["days"].value_counts()
    return int(votes.index[0]) if len(votes) and votes.iloc[0] >= max(_LEAST_TAGS, 2 * votes.iloc[1:2].sum()) else 0


def _minutes_heard(tallies: pd.DataFrame, zone: str) -> pd.DataFrame:
    """Each tag, local `day` and `minute` in which a tally has its strongest record."""
    day, second = np.divmod(to_seconds(pd.Series(from_seconds(tallies["peak"], zone).tz_localize(None))), DAY_S)
    return tallies[TAG].assign(day=day, minute=second // 60).drop_duplicates()
