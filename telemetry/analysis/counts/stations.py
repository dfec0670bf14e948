"""Detection efficiency and Cormack-Jolly-Seber survival from sheets of counts."""

import numpy as np
import pandas as pd

from telemetry.analysis.counts.method import Method, estimate_table
from telemetry.analysis.faults import Faults, twice
from telemetry.estimators import cjs
from telemetry.estimators.proportion import proportion

_REPLICATES, _SEED = 20_000, 1
_MOST_OCCASIONS = 100


def _efficiency(rows: pd.DataFrame) -> pd.DataFrame:
    shares = {row.station or "all": proportion(row.heard, row.passed) for row in rows.itertuples()}
    return estimate_table(shares, "efficiency", "station")


def _impossible_passages(rows: pd.DataFrame) -> Faults:
    too_many = "more fish were heard than passed. Count only those that were also found beyond the station."
    return [(rows["heard"] > rows["passed"], too_many), twice(rows, "station")]


def _digits(rows: pd.DataFrame) -> pd.Series:
    """A history may have spaces, or a leading h or apostrophe, to keep it text in a spreadsheet."""
    return rows["history"].str.replace(r"^['hH]|\s", "", regex=True)


def _cjs(rows: pd.DataFrame) -> pd.DataFrame:
    rows = rows.assign(history=_digits(rows), count=rows["count"].fillna(1))
    parts = [_occasions(group or "all", part) for group, part in rows.groupby("group", sort=False)]
    return pd.concat(parts, ignore_index=True)


def _occasions(group: str, rows: pd.DataFrame) -> pd.DataFrame:
    count = rows["count"].to_numpy(int)
    marks = np.array([list(history) for history in rows["history"]])
    heard = (marks == "1") & (count != 0)[:, None]
    so_far = heard.cumsum(axis=1)
    later = (so_far > 0) & (so_far < so_far[:, -1:])
    # A fish that could not have been heard after its last 1 is not known to have been lost.
    removed = (count < 0) | rows["history"].str.contains(r"1\.[0.]*$").to_numpy()
    legs = cjs.legs_of(heard, later, np.where(removed, cjs.REMOVED, cjs.VANISHED), abs(count), marks == ".")
    found = []
    for start in range(heard.shape[1] - 1):
        survival = cjs.survival(legs, start, _REPLICATES, _SEED)
        detection = cjs.detection(legs, start + 1, _REPLICATES, _SEED)
        own = legs[(legs["start"] == start) & legs["heard"] & (legs["ending"] != cjs.REMOVED)]
        found.append(
            {"group": group, "from": start + 1, "to": start + 2, "released": own["fish"].sum()}
            | {"heard_next": own["fish"][own["heard_to"] & ~own["excused_to"]].sum(), "survival": survival.value}
            | {name: getattr(survival, name) for name in ("se", "lower", "upper")}
            | {"detection": detection.value}
            | {f"detection_{name}": getattr(detection, name) for name in ("se", "lower", "upper")}
            | {"note": "; ".join(dict.fromkeys(filter(None, [survival.note, detection.note])))}
        )
    return pd.DataFrame(found)


def _impossible_histories(rows: pd.DataFrame) -> Faults:
    digits = _digits(rows)
    readable = digits.str.fullmatch(f"[01.]{{2,{_MOST_OCCASIONS}}}")
    # Without spaces, a dot may be a spreadsheet's decimal point.
    readable &= ~rows["history"].str.fullmatch(r"\d+\.0")
    longest = digits.str.len().where(readable).max()
    as_text = "Format the column as Text and type it again, or write it with spaces, as 0 1 1 0."
    short = (digits.str.len() < longest) & digits.str.fullmatch("[01]+")
    return [
        (short, f"the history is shorter than others. Excel drops leading zeros. {as_text}"),
        (~readable & ~short, f"a history is 2 to {_MOST_OCCASIONS} digits, each 0 or 1. {as_text}"),
        (readable & ~digits.str.contains("1"), "the history has no 1. Put a 1 where the fish was released."),
        (rows["count"].isna() & rows["count"].notna().any(), "the count is blank, though others are not. Fill it in."),
    ]


METHODS = {
    "efficiency": Method("efficiency", _efficiency, _impossible_passages),
    "cjs": Method("capture_histories", _cjs, _impossible_histories),
}
