"""Named stretches of the river."""

from bisect import bisect_right
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from telemetry.problems import Problem
from telemetry.river.drawing import CHANNEL_SPAN_KM
from telemetry.river.network import River

# A channel is divided at these river kilometres, and each division is in the reach beside it.
_Divisions = tuple[list[float], list[str]]


class Reaches:
    """A reach holds its lower bound but not its upper, and every unlisted creek that joins it.

    `table` has spawning, area and length_km by reach; `spans` has reach, channel, from_rkm and to_rkm.
    """

    def __init__(self, river: River, rows: pd.DataFrame, file: str) -> None:
        self.problems: list[Problem] = []
        self._river, self._file = river, file
        if rows.empty:
            named = river.channels["stream"][river.channels["named"]].unique()
            rows = pd.DataFrame(
                {"reach": named, "stream": named, "from_rkm": np.nan, "to_rkm": np.nan, "line": 0, "area": ""}
            )
            rows["spawning"] = pd.array([None] * len(rows), dtype="boolean")
        rows = rows.assign(reach=rows["reach"].groupby(rows["reach"].str.casefold()).transform("first"))
        self.spans = self._spans(self._listed(rows))
        self.table = self._table(rows)
        self._keys = self.spans["channel"].to_numpy() * CHANNEL_SPAN_KM + self.spans["from_rkm"].to_numpy()

    def at(self, channel: ArrayLike, rkm: ArrayLike) -> NDArray[np.object_]:
        """The reach of each place, or "" if it is in none."""
        channels = np.asarray(channel, np.int64)
        km = np.maximum(np.asarray(rkm, float), self._river.channels["mouth_rkm"].to_numpy()[channels])
        span = np.searchsorted(self._keys, channels * CHANNEL_SPAN_KM + km, "right") - 1
        return np.where((channels >= 0) & np.isfinite(km), self.spans["reach"].to_numpy(dtype=object)[span], "")

    def _listed(self, rows: pd.DataFrame) -> dict[int, list[tuple[float, float, Any]]]:
        """For each channel, the bounds and the row of each reach on it."""
        mouths, tops = (self._river.channels[end].to_numpy() for end in ("mouth_rkm", "top_rkm"))
        listed = defaultdict(list)
        for row in rows.itertuples():
            channels = self._river.channels_named(row.stream)
            low, high = (
                (-np.inf if np.isnan(row.from_rkm) else row.from_rkm),
                (np.inf if np.isnan(row.to_rkm) else row.to_rkm),
            )
            if low > high:
                self._report("warning", row, "from_rkm is above to_rkm, and they were swapped. Correct them.")
                low, high = high, low
            within = channels[(low <= tops[channels]) & (high > mouths[channels])]
            if not channels.size:
                self._report("error", row, self._river.unknown_stream(row.stream))
            elif not within.size:
                extent = f"rkm {mouths[channels].min():.1f} to {tops[channels].max():.1f}"
                self._report(
                    "error",
                    row,
                    f"its bounds are not on that stream ({extent}). Count from the main river's mouth.",
                )
            for channel in within.tolist():
                listed[channel].append((max(low, mouths[channel]), high, row))
        return listed

    def _spans(self, listed: dict[int, list[tuple[float, float, Any]]]) -> pd.DataFrame:
        divisions: list[_Divisions] = []
        spans = []
        for channel in self._river.channels.itertuples():
            if channel.Index in listed or channel.parent < 0:
                starts, names = self._divide(listed.get(channel.Index, []), channel.mouth_rkm, channel.top_rkm)
            else:
                bounds, reaches = divisions[channel.parent]
                starts, names = (
                    [channel.mouth_rkm],
                    [reaches[max(bisect_right(bounds, channel.mouth_rkm) - 1, 0)]],
                )
            divisions.append((starts, names))
            ends = [*starts[1:], channel.top_rkm]
            spans += [
                (name, channel.Index, low, high, channel.Index in listed)
                for name, low, high in zip(names, starts, ends, strict=True)
            ]
        return pd.DataFrame(spans, columns=["reach", "channel", "from_rkm", "to_rkm", "listed"])

    def _divide(self, stretches: list[tuple[float, float, Any]], mouth_rkm: float, top_rkm: float) -> _Divisions:
        """Where rows overlap, the shorter one counts: it is the exception within the longer."""
        starts = sorted(
            {
                mouth_rkm,
                *(low for low, _, _ in stretches),
                *(high for _, high, _ in stretches if high < top_rkm),
            }
        )
        stretches = sorted(stretches, key=lambda stretch: min(stretch[1], top_rkm) - stretch[0])
        names = []
        for start in starts:
            rows = [row for low, high, row in stretches if low <= start < high or start == high == top_rkm]
            names.append(rows[0].reach if rows else "")
            for row in (row for row in rows if row.reach != rows[0].reach and start < top_rkm):
                self._report(
                    "warning",
                    row,
                    f"it overlaps {rows[0].reach}, which counts from rkm {start:g}. Correct the bounds.",
                )
        return starts, names

    def _table(self, rows: pd.DataFrame) -> pd.DataFrame:
        by_reach = rows.assign(area=rows["area"].where(rows["area"] != "")).groupby("reach", sort=False)
        for row in rows[by_reach["spawning"].transform("nunique") > 1].drop_duplicates("reach").itertuples():
            self._report("warning", row, "its rows disagree about spawning, and the first counts. Make them agree.")
        table = by_reach[["spawning", "area"]].first()
        # Where some reaches are marked "yes" and none "no", the blanks are plainly the others.
        blank_means = not (table["spawning"].any() and table["spawning"].dropna().all())
        own = self.spans[self.spans["listed"]]
        return table.assign(
            spawning=table["spawning"].fillna(blank_means).astype(bool),
            area=table["area"].fillna(table.index.to_series()),
            length_km=(own["to_rkm"] - own["from_rkm"]).groupby(own["reach"]).sum(),
        )

    def _report(self, severity: Any, row: Any, message: str) -> None:
        self.problems.append(Problem(severity, "bad_reach", f"reach {row.reach}: {message}", self._file, row.line))
