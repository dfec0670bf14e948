"""`Download`, which every reader returns, the columns of its tables, and the `DateHints` that readers take."""

from dataclasses import dataclass, field
from datetime import date
from typing import Literal

import numpy as np
import pandas as pd
import pyarrow as pa

from telemetry.problems import Problem

NO_CODE = -1
UNKNOWN_FREQUENCY = 0
NO_CHANNEL = -1
NO_PULSE_RATE = 0
_TEXT = pd.StringDtype(na_value=np.nan)

# Each column's type, and its value where a format does not have it.
RECORD_COLUMNS: dict[str, tuple[str, object]] = {
    "line": ("int64", 0),
    "clock": ("datetime64[s]", pd.NaT),  # as stamped, with no zone
    "frequency_khz": ("int64", UNKNOWN_FREQUENCY),  # under 10,000: only the last digits were logged
    "channel": ("int64", NO_CHANNEL),  # kept only when the file does not say what the channel means
    "code": ("int64", NO_CODE),
    "antenna": ("str", ""),  # empty: unknown, or all antennas together
    "signal": ("float64", float("nan")),  # the receiver's own scale; higher is stronger
    "decodes": ("int64", 1),
    "mortality_decodes": ("int64", 0),
    "latitude": ("float64", float("nan")),
    "longitude": ("float64", float("nan")),
    "site": ("str", ""),
    "pulse_rate": ("int64", NO_PULSE_RATE),  # pulses a minute, of a tag that has no code
}


@dataclass(frozen=True)
class DateHints:
    """What a study knows that can tell the day from the month in a date such as 7/8/2024.

    Parameters
    ----------
    start, end : datetime.date, optional
        The first and last days of the season.
    date_order : {"month_first", "day_first"}, optional
        The order that study.toml states.
    zone : str, default "UTC"
        The study's time zone. A file that states its own zone has its times converted to this one.
    """

    start: date | None = None
    end: date | None = None
    date_order: Literal["month_first", "day_first"] | None = None
    zone: str = "UTC"


def record_table(length: int = 0, **columns: object) -> pd.DataFrame:
    """Records with every column of RECORD_COLUMNS, from the arrays or single values that a format has."""
    arrays = {name: _column(columns.get(name, blank), kind, length) for name, (kind, blank) in RECORD_COLUMNS.items()}
    return pd.DataFrame(arrays, index=pd.RangeIndex(length), copy=False)


def _column(values: object, kind: str, length: int) -> object:
    if kind == "str":
        texts = pa.repeat(values, length) if isinstance(values, str) else values
        return pd.array(texts, dtype=_TEXT)
    if isinstance(values, int | float):
        return np.full(length, values, dtype=kind)
    if isinstance(values, np.ndarray) and values.dtype == kind:
        return values
    array = values.array if isinstance(values, pd.Series) else values
    return pd.Series(array, index=pd.RangeIndex(length)).astype(kind)


def scan_table(clock: object = (), channel: object = (), frequency_khz: object = ()) -> pd.DataFrame:
    """The table for `Download.scans`, from its three columns. It is empty by default."""
    columns = {
        "clock": np.array(clock, dtype="datetime64[s]"),
        "channel": np.array(channel, dtype=np.int64),
        "frequency_khz": np.array(frequency_khz, dtype=np.int64),
    }
    return pd.DataFrame(columns, copy=False)


@dataclass
class Download:
    """The records and problems that were read from one receiver file.

    Parameters
    ----------
    format : str
        The name of the format, such as "Lotek SRX1200", or of the layout in study.toml.
    records : pandas.DataFrame
        The records in line order, with the columns of `RECORD_COLUMNS`. Frequencies are in kHz, positions in degrees,
        and signals on the receiver's own scale.
    scans : pandas.DataFrame, optional
        A row for each enabled frequency of each scan table: `channel`, `frequency_khz`, and the `clock` time at which
        that table came into force.
    problems : list of Problem, optional
        The errors, warnings and notes about the file.
    set_aside : dict of str to int, optional
        The number of lines of data that gave no record, by reason.
    zone : str, default ""
        The zone that the clock times are in, if the file stated one and they were converted.
    """

    format: str
    records: pd.DataFrame
    scans: pd.DataFrame = field(default_factory=scan_table().copy)
    problems: list[Problem] = field(default_factory=list)
    set_aside: dict[str, int] = field(default_factory=dict)
    zone: str = ""
