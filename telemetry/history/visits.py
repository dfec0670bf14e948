"""Spells at stations, joined into visits."""

import numpy as np
import pandas as pd

from telemetry.arrays import Integers, Mask
from telemetry.history.fieldwork import Fieldwork
from telemetry.history.groups import Columns, at
from telemetry.history.mortality import mortality_of
from telemetry.history.positions import POSITION
from telemetry.history.spells import joined

ABOVE, BELOW = 1, -1

_KEPT = ["who", "stage", "signal", "file", "line", "typed", "site_row", "slack_s", "pause_s"]
_KEPT += ["records", "decodes", "densest"]
_RENAMED = {"start": "first", "end": "last", "time": "peak", "above_at": "above_first", "below_at": "below_first"}


def visits(spells: Columns, files: pd.DataFrame, work: Fieldwork) -> pd.DataFrame:
    """A visit lasts until its tag is silent at that station for `visit_gap_hours`."""
    screening, whole = work.settings.screening, joined(spells, files, work)
    site, source = whole["site_row"], files["source"].array[whole["file"]]
    found = pd.DataFrame(
        {
            **{name: whole[name] for name in _KEPT},
            **{name: whole[old] for name, old in _RENAMED.items()},
            "kind": "visit",
            "source": source,
            "range_km": screening.station_range_km,
            **{name: at(work.sites[name], site, {"channel": -1, "stream": ""}.get(name, np.nan)) for name in POSITION},
            **mortality_of(whole, screening),
            "side": _side(whole),
        }
    )
    found["reason"] = np.select(
        [~found["source"].isin(work.sites["station"]), site < 0, found["channel"] < 0],
        [
            "the station is not on the stations sheet",
            "outside the station's dates",
            "the station has no place on the river",
        ],
        "",
    )
    return found


def only_below(observations: pd.DataFrame) -> Mask:
    """Visits that only the downstream antenna heard."""
    return np.asarray((observations["side"] == BELOW) & observations["above_at"].isna())


def _side(whole: Columns) -> Integers:
    """The side of the station on which the tag was last heard."""
    by_last, by_peak = (
        np.sign(np.nan_to_num(whole[f"above_{time}"], nan=-1e12) - np.nan_to_num(whole[f"below_{time}"], nan=-1e12))
        for time in ("last", "peak")
    )
    return np.asarray(np.where(by_last != 0, by_last, by_peak), np.int64)
