"""Summaries of downloads and tables of fixes, with only the detail that is needed to place them.

Where a clock was years out, this also finds the shift that makes its records match another receiver's.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from telemetry.history.deployments import fitting_frequencies
from telemetry.history.positions import straight_km
from telemetry.loading.clocks import FEW_RECORDS, shift_days
from telemetry.starting.plan import HeapFile

TAG = ["frequency_khz", "code"]

# A receiver's GPS wanders by less than this while it stands still.
_STILL_KM = 0.3
_STILL_DAYS = 3

# As in the check of clocks, a record this far outside the season has a wrong date.
FAR_OFF = pd.Timedelta(days=150)

_LEAST_TAGS = 5
# A plane goes about this far in the minute by which records are matched.
_SAME_PLACE_KM = 2.5
_ANOTHER_SHIFT = pd.Timedelta(minutes=30)


def no_records() -> pd.DataFrame:
    types = {"clock": "datetime64[s]", "frequency_khz": int, "code": int, "decodes": int, "signal": float}
    types |= {"latitude": float, "longitude": float}
    return pd.DataFrame({name: pd.Series(dtype=kind) for name, kind in types.items()})


@dataclass(eq=False)
class RecordFile:
    """A download, or a typed table of detections.

    `minutes` has a row for each tag in each minute: its `clock`, `decodes`, and its strongest record's signal and
    position. `site` is the site number that most records carry. A table `names_source` if it has a column of stations
    or surveys, or of places or states that only a survey gives. It `has_states` if it says which fish were dead.
    """

    file: HeapFile
    format: str
    minutes: pd.DataFrame = field(default_factory=no_records)
    site: str = ""
    is_table: bool = False
    names_source: bool = False
    has_states: bool = False
    is_unread: bool = False

    @cached_property
    def positions(self) -> pd.DataFrame:
        return self.minutes.dropna(subset=["latitude", "longitude"])

    @cached_property
    def is_mobile(self) -> bool:
        """Whether it has positions, other than those of a station with a GPS."""
        rows = self.positions
        if rows.empty or self.is_table:
            return not rows.empty
        km = straight_km(rows["latitude"], rows["longitude"], rows["latitude"].median(), rows["longitude"].median())
        return bool(np.quantile(km, 0.95) > _STILL_KM or rows["clock"].dt.floor("D").nunique() < _STILL_DAYS)


def by_minute(records: pd.DataFrame) -> pd.DataFrame:
    """Reduce records to the rows of `RecordFile.minutes`: one for each tag in each minute."""
    rows = records[no_records().columns].dropna(subset="clock")
    rows = rows.assign(clock=rows["clock"].dt.floor("min"))
    rows["decodes"] = rows.groupby(["clock", *TAG])["decodes"].transform("sum")
    strongest_last = np.lexsort((rows["signal"].fillna(-np.inf), rows["latitude"].notna()))
    return rows.iloc[strongest_last].drop_duplicates(["clock", *TAG], keep="last").reset_index(drop=True)


def usual_site(records: pd.DataFrame) -> str:
    """The site that more than half of the records carry, or ""."""
    counts = records["site"].value_counts()
    return str(counts.index[0]) if len(counts) and counts.iloc[0] * 2 > len(records) else ""


def with_listed_frequencies(minutes: pd.DataFrame, tags: pd.DataFrame, tolerance_khz: int) -> pd.DataFrame:
    """The rows with each frequency as the tag sheet has it, where only one fits."""
    known = set(tags["frequency_khz"].tolist())
    meant = {}
    for khz in minutes["frequency_khz"].unique().tolist():
        fits = fitting_frequencies(khz, known, tolerance_khz, False)
        meant[khz] = fits[0] if len(fits) == 1 else khz
    return minutes.assign(frequency_khz=minutes["frequency_khz"].map(meant).astype("int64"))


def of_fish(minutes: pd.DataFrame, tags: pd.DataFrame, mortality_offset: int | None) -> pd.DataFrame:
    """The rows of listed tags, under their live codes and with their first `released`. With no tags, every row."""
    if tags.empty:
        return minutes.assign(released=minutes["clock"])
    listed = tags.groupby(TAG, as_index=False)["released"].min()
    codes = pd.concat([listed.assign(logged=listed["code"] + more) for more in (0, mortality_offset or 0)])
    codes = codes.drop_duplicates(["frequency_khz", "logged"])
    return minutes.rename(columns={"code": "logged"}).merge(codes).drop(columns="logged")


def strongest_by_day(minutes: pd.DataFrame) -> pd.DataFrame:
    """For each tag and `day` on which it was heard with a position, its strongest row, with the day's `decodes`."""
    rows = minutes.dropna(subset=["latitude", "longitude"])
    rows = rows.assign(day=rows["clock"].dt.floor("D"))
    rows["decodes"] = rows.groupby(["day", *TAG])["decodes"].transform("sum")
    return rows.sort_values("signal", na_position="first").drop_duplicates(["day", *TAG], keep="last")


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
    """The shift that makes a file's records match those of other receivers, if one does.

    `own` and `others` are the rows of fish in a file, and in those that could have heard the same fish with it.
    """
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
    """The clock shift that puts the same tags in the same places at the same times in both tables, or None.

    Two receivers in one plane hear a tag in one place at one time, whatever the hour on a clock that was reset.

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
