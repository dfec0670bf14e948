"""What every reader returns."""

from dataclasses import dataclass, field

import pandas as pd

from telemetry.problems import Problem

NO_CODE = -1
UNKNOWN_FREQUENCY = 0
NO_CHANNEL = -1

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
}


def record_table(length: int = 0, **columns: object) -> pd.DataFrame:
    """Records with every column of RECORD_COLUMNS, from the arrays or single values that a format has."""
    index = pd.RangeIndex(length)
    filled = {name: columns.get(name, blank) for name, (_, blank) in RECORD_COLUMNS.items()}
    arrays = {name: value.array if isinstance(value, pd.Series) else value for name, value in filled.items()}
    return pd.DataFrame(arrays, index=index).astype(
        {name: kind for name, (kind, _) in RECORD_COLUMNS.items()}
    )


def no_scans() -> pd.DataFrame:
    return pd.DataFrame({"clock": [], "channel": [], "frequency_khz": []}).astype(
        {"clock": "datetime64[s]", "channel": "int64", "frequency_khz": "int64"}
    )


@dataclass
class Download:
    """One receiver file, read.

    `records` are in line order. `scans` has a row for each enabled frequency of each scan table, with
    the clock time at which that table came into force.
    """

    format: str
    records: pd.DataFrame
    scans: pd.DataFrame = field(default_factory=no_scans)
    problems: list[Problem] = field(default_factory=list)
