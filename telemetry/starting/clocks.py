"""Clocks that were years out, and the shift that makes their records match another receiver's."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from telemetry.history.positions import straight_km
from telemetry.loading.clocks import FEW_RECORDS, shift_days
from telemetry.starting.records import TAG

# As in the check of clocks, a record this far outside the season has a wrong date.
FAR_OFF = pd.Timedelta(days=150)

_LEAST_TAGS = 5
# A plane goes about this far in the minute by which records are matched.
_SAME_PLACE_KM = 2.5
_ANOTHER_SHIFT = pd.Timedelta(minutes=30)


class Shift(NamedTuple):
    """Time to add to the records stamped before a time, or to all."""

    by: pd.Timedelta
    before: pd.Timestamp | None

    def applied(self, clock: pd.Series) -> pd.Series:
        return (clock + self.by).where(clock.notna() if self.before is None else clock < self.before, clock)

    def as_cells(self) -> tuple[str, str]:
        """Its `shift` and `shift_before` on the files sheet."""
        parts = abs(self.by).components
        units = {"days": parts.days, "hours": parts.hours, "min": parts.minutes}
        by = " ".join(f"{count} {unit}" for unit, count in units.items() if count)
        return f"-{by}" if self.by.days < 0 else by, f"{self.before:%Y-%m-%d}" if self.before else ""


def is_far_off(rows: pd.DataFrame, start: pd.Timestamp) -> pd.Series:
    return (rows["clock"] < start - FAR_OFF) | (rows["clock"] > pd.Timestamp.now() + FAR_OFF)


def clock_shift(own: pd.DataFrame, others: pd.DataFrame, start: pd.Timestamp) -> Shift | None:
    """`own` and `others` are the rows of fish in a file, and in those that could have heard the same fish with it."""
    far_off = is_far_off(own, start)
    # A shift can mend the earlier part of a file or all of it, but not the later part alone.
    is_all_late = far_off.all() and (own["clock"] > start).all()
    wrong = own if is_all_late else own[far_off & (own["clock"] < start)]
    if wrong["decodes"].sum() < FEW_RECORDS:
        return None
    sound = others[others["clock"].between(start, pd.Timestamp.now())]
    by = _by_positions(wrong, sound) or pd.Timedelta(days=shift_days(_by_minute(wrong), _by_minute(sound)))
    return Shift(by, None if is_all_late else (start - FAR_OFF).floor("D")) if by else None


def _by_positions(wrong: pd.DataFrame, sound: pd.DataFrame) -> pd.Timedelta | None:
    """Two receivers in one plane hear a tag in one place at one time, whatever the hour on a clock that was reset.

    Another flight along the same route matches a few tags too, so half of the tags on one side must match.
    """
    columns = [*TAG, "clock", "latitude", "longitude"]
    wrong, sound = wrong[columns].dropna(), sound[columns].dropna()
    pairs = wrong.merge(sound, on=TAG, suffixes=("", "_sound"))
    km = straight_km(*(pairs[axis + side] for side in ("", "_sound") for axis in ("latitude", "longitude")))
    pairs = pairs[km < _SAME_PLACE_KM]
    pairs = pairs.assign(by=pairs["clock_sound"] - pairs["clock"])
    votes = pairs.drop_duplicates([*TAG, "by"])["by"].value_counts()
    if votes.empty:
        return None
    by, count = votes.index[0], votes.iloc[0]
    rival = votes[abs(votes.index - by) > _ANOTHER_SHIFT].iloc[:1].sum()
    days = pairs.loc[pairs["by"] == by, "clock_sound"].dt.floor("D")
    sides = wrong, sound[sound["clock"].dt.floor("D").isin(days)]
    tags = min(len(side[TAG].drop_duplicates()) for side in sides)
    return by if count >= max(_LEAST_TAGS, 2 * rival, tags / 2) else None


def _by_minute(rows: pd.DataFrame) -> pd.DataFrame:
    day, minute = np.divmod(rows["clock"].to_numpy("datetime64[m]").astype(np.int64), 24 * 60)
    return rows[TAG].assign(day=day, minute=minute).drop_duplicates()
