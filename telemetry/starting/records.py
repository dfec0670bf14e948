"""What each download and table of fixes holds, in the little detail that placing it needs."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from telemetry.history.frequencies import fitting_frequencies
from telemetry.history.positions import straight_km
from telemetry.starting.plan import HeapFile

TAG = ["frequency_khz", "code"]

# A receiver's GPS wanders by less than this while it stands still.
_STILL_KM = 0.3
_STILL_DAYS = 3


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
    rows = records[no_records().columns].dropna(subset="clock")
    rows = rows.assign(clock=rows["clock"].dt.floor("min"))
    rows["decodes"] = rows.groupby(["clock", *TAG])["decodes"].transform("sum")
    strongest_last = np.lexsort((rows["signal"].fillna(-np.inf), rows["latitude"].notna()))
    return rows.iloc[strongest_last].drop_duplicates(["clock", *TAG], keep="last").reset_index(drop=True)


def usual_site(records: pd.DataFrame) -> str:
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
