"""Reaches: the named stretches of river that fates are counted in."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from telemetry.arrays import Floats, Integers
from telemetry.problems import Problem, Severity, listing
from telemetry.river.arrays import as_channels, as_floats, sort_keys
from telemetry.river.locating import BEYOND_END_KM, ChannelLines
from telemetry.river.names import name_key
from telemetry.river.river import River

# A bound this near the end of a stream is that end, rounded.
_ROUNDING_KM = 0.05
_SHORE_KM = 0.002


@dataclass(frozen=True)
class _Span:
    """A stretch of one channel. It is infinite on a side where it takes in the channel's end."""

    reach: str
    from_rkm: float
    to_rkm: float
    line: int = 0
    is_lake: bool = False


class Reaches:
    """A river divided into reaches, by the rows of a reaches sheet or else by its named streams and lakes.

    A creek that no row covers belongs to the reach that it joins. A side channel that no row covers has no span, and is
    in the reach beside it.

    Parameters
    ----------
    river : River
        The river to divide.
    rows : pandas.DataFrame
        The sheet's `line`, `reach`, `stream`, `from_rkm`, `to_rkm`, `spawning` and `area`. The bounds are km from the
        river's mouth, and a blank one is the stream's end. With no rows, each named stream and lake is a reach.
    file : str
        The sheet's name, for messages.

    Attributes
    ----------
    table : pandas.DataFrame
        Indexed by reach, with `spawning`, `area`, and the `length_km` of its listed stretches.
    spans : pandas.DataFrame
        The stretches: `reach`, `channel`, `from_rkm`, `to_rkm`, and `listed`, which is false for a creek that only
        joins the reach.
    problems : list of Problem
        The errors and warnings about the rows.
    """

    def __init__(self, river: River, rows: pd.DataFrame, file: str) -> None:
        self._river = river
        sheet = _Sheet(river, file)
        if rows.empty:
            sheet.add_named_streams()
        for row in rows.itertuples():
            sheet.add_row(row)
        spans = _with_creeks(river.channels, sheet.divide())
        self.problems: list[Problem] = sheet.problems
        self._starts = sort_keys(spans["channel"], spans["from_rkm"])
        # The spare last span answers for places that come before every other.
        self._reach = np.append(spans["reach"].to_numpy(dtype=object), "")
        self._channel, self._to_rkm = np.append(spans["channel"], -1), np.append(spans["to_rkm"], 0)

        self._main = np.append(river.channels["main"], -1)
        self._has_side_channels = river.channels["side_channel"].any()

        ends = river.channels.loc[spans["channel"]]
        low, high = ends["mouth_rkm"].to_numpy(), ends["top_rkm"].to_numpy()
        self.spans = spans.assign(**{end: spans[end].clip(low, high) for end in ("from_rkm", "to_rkm")})
        listed = self.spans[self.spans["listed"]]
        length_km = (listed["to_rkm"] - listed["from_rkm"]).groupby(listed["reach"]).sum()
        self.table = sheet.table().assign(length_km=length_km).fillna({"length_km": 0.0})

    def at(self, channel: ArrayLike, rkm: ArrayLike) -> NDArray[np.object_]:
        """Find the reach of each place. A boundary belongs to the reach above it.

        Parameters
        ----------
        channel, rkm : array-like
            The places: channel numbers, and km from the river's mouth.

        Returns
        -------
        numpy.ndarray of str
            The reaches' names, with "" for a place that is in none.
        """
        channels, rkms = np.broadcast_arrays(as_channels(channel), as_floats(rkm))
        span = self._span(channels, rkms)
        if self._has_side_channels:
            span = np.where(span < 0, self._span(self._main[channels], rkms), span)
        return np.asarray(self._reach[span], dtype=object)

    def lines(self) -> pd.DataFrame:
        """The reaches' lines: reach and a WGS84 line, in several rows for a reach with creeks or side channels."""
        if not self._river.has_coordinates:
            return pd.DataFrame({"reach": pd.array([], dtype="str"), "geometry": np.array([], dtype=object)})
        parts = self.cut(self._river._courses)
        return parts.loc[parts["reach"] != "", ["reach", "geometry"]].reset_index(drop=True)

    def cut(self, courses: ChannelLines) -> pd.DataFrame:
        """Lines of the river, cut where reaches meet: channel, reach ("" outside any) and geometry."""
        lines = pd.DataFrame({"channel": courses.channel, "low": courses.from_rkm, "high": courses.to_rkm})
        lines = lines.rename_axis("line").reset_index()
        bounds = self.spans.melt("channel", ["from_rkm", "to_rkm"], value_name="rkm")[["channel", "rkm"]]
        inner = pd.concat([lines, lines.assign(channel=self._main[courses.channel])]).merge(bounds)
        inner = inner.query("low + 1e-6 < rkm < high - 1e-6").drop_duplicates(["line", "rkm"])
        parts = pd.concat([lines.assign(rkm=lines["low"]), inner]).sort_values(["line", "rkm"], ignore_index=True)
        low, high = parts["rkm"].to_numpy(), parts.groupby("line")["rkm"].shift(-1).fillna(parts["high"]).to_numpy()
        line = parts["line"].to_numpy()
        reach = pd.array(self.at(courses.channel[line], (low + high) / 2), dtype="str")
        return pd.DataFrame(
            {"channel": courses.channel[line], "reach": reach, "geometry": courses.cut(line, low, high)}
        )

    def _span(self, channel: Integers, rkm: Floats) -> Integers:
        span = np.searchsorted(self._starts, sort_keys(channel, rkm), side="right") - 1
        return np.where((self._channel[span] == channel) & (rkm < self._to_rkm[span]), span, -1)


def _with_creeks(channels: pd.DataFrame, listed: dict[int, list[_Span]]) -> pd.DataFrame:
    """The listed spans, and one for each other stream that joins a reach, by channel and rkm."""
    rows = [(s.reach, channel, s.from_rkm, s.to_rkm, True) for channel, own in listed.items() for s in own]
    spans = listed.copy()
    creeks = channels.loc[~channels["side_channel"], ["joins", "parent", "mouth_rkm"]]
    for channel, joins, parent, mouth_rkm in creeks.itertuples(name=None):
        own = listed.get(channel, [])
        if not all(span.is_lake for span in own):
            continue
        for span in (*spans.get(joins, ()), *spans.get(parent, ())):
            if span.from_rkm <= mouth_rkm < span.to_rkm:
                ends = [-np.inf, *(end for lake in own for end in (lake.from_rkm, lake.to_rkm)), np.inf]
                rest = [
                    _Span(span.reach, *pair) for pair in zip(ends[::2], ends[1::2], strict=True) if pair[0] < pair[1]
                ]
                rows += [(span.reach, channel, part.from_rkm, part.to_rkm, False) for part in rest]
                spans[channel] = own + rest
                break
    types = {"reach": "str", "channel": "int64", "from_rkm": float, "to_rkm": float, "listed": bool}
    table = pd.DataFrame(rows, columns=list(types)).astype(types)
    return table.sort_values(["channel", "from_rkm"], ignore_index=True)


class _Sheet:
    """Gathers the reaches and their spans, a row at a time."""

    def __init__(self, river: River, file: str) -> None:
        self._spans: defaultdict[int, list[_Span]] = defaultdict(list)
        self.problems: list[Problem] = []
        self._river, self._file = river, file
        self._spelling: dict[str, str] = {}
        self._values: dict[str, dict[str, Any]] = {}

    def table(self) -> pd.DataFrame:
        # Where some reaches are marked "yes" and none "no", the blanks are plainly the others.
        blank_means = {own["spawning"] for own in self._values.values() if "spawning" in own} != {True}
        rows = [(r, own.get("spawning", blank_means), own.get("area", r)) for r, own in self._values.items()]
        types = {"reach": "str", "spawning": bool, "area": "str"}
        return pd.DataFrame(rows, columns=list(types)).astype(types).set_index("reach")

    def add_named_streams(self) -> None:
        channels = self._river.channels
        for channel, label in channels[channels["named"]].sort_values("mouth_rkm", kind="stable").label.items():
            self._values[label] = {}
            self._spans[channel].append(_Span(label, -np.inf, np.inf))
        for lake in self._river.lakes.table["lake"].unique():
            if len(parts := self._river.lakes.named(lake)):
                self._values[parts["lake"].iloc[0]] = {}
                self._add_lake(_Span(parts["lake"].iloc[0], -np.inf, np.inf), parts)

    def add_row(self, row: Any) -> None:
        reach = self._spelling.setdefault(name_key(row.reach), row.reach.strip())
        self._add_values(reach, row)
        low = -np.inf if pd.isna(row.from_rkm) else float(row.from_rkm)
        high = np.inf if pd.isna(row.to_rkm) else float(row.to_rkm)
        if low > high:
            low, high = high, low
            message = f"from_rkm is above to_rkm, so {reach} was read as rkm {low:g} to {high:g}. Swap them."
            self._report("warning", "reach_reversed", message, row.line)
        span = _Span(reach, low, high, row.line)
        stream = "" if pd.isna(row.stream) else row.stream
        if len(parts := self._river.lakes.named(stream)):
            self._add_lake(span, parts)
            return
        for channel in self._channels(span, stream).itertuples():
            from_rkm = -np.inf if low <= channel.mouth_rkm + _ROUNDING_KM else low
            to_rkm = np.inf if high >= channel.top_rkm - _ROUNDING_KM else high
            self._spans[channel.Index].append(_Span(reach, from_rkm, to_rkm, row.line))

    def _add_lake(self, span: _Span, parts: pd.DataFrame) -> None:
        """Adds what a span covers of the channels in a lake."""
        covered = parts[(span.from_rkm < parts["to_rkm"]) & (span.to_rkm > parts["from_rkm"])]
        if covered.empty:
            runs = f"{parts['lake'].iloc[0]} runs from rkm {parts['from_rkm'].min():.1f} to {parts['to_rkm'].max():.1f}"
            message = (
                f"This row of {span.reach} covers no water: {runs}. Leave from_rkm and to_rkm blank for all of it."
            )
            self._report("error", "reach_outside_stream", message, span.line)
        for part in covered.join(self._river.channels[["mouth_rkm", "top_rkm"]], on="channel").itertuples():
            low, high = max(span.from_rkm, part.from_rkm), min(span.to_rkm, part.to_rkm)
            low = -np.inf if low <= part.mouth_rkm + _SHORE_KM else low
            high = np.inf if high >= part.top_rkm - _SHORE_KM else high
            self._spans[part.channel].append(_Span(span.reach, low, high, span.line, is_lake=True))

    def _report(self, severity: Severity, kind: str, message: str, line: int) -> None:
        problem = Problem(severity, kind, message, self._file, line)
        if problem not in self.problems:
            self.problems.append(problem)

    def _add_values(self, reach: str, row: Any) -> None:
        """A reach takes spawning and area from the first of its rows that gives them."""
        values = self._values.setdefault(reach, {})
        for column, value in ("spawning", row.spawning), ("area", row.area):
            if not pd.isna(value) and value != "" and values.setdefault(column, value) != value:
                message = f"The rows of {reach} disagree on {column}, so the first was used. Make them agree."
                self._report("warning", "reach_rows_disagree", message, row.line)

    def _channels(self, span: _Span, stream: str) -> pd.DataFrame:
        """The channels that a row covers a part of."""
        named = self._river.channels.loc[self._river._names.find(stream)]
        if named.empty:
            self._report("error", "reach_unknown_stream", self._river._names.unknown(stream), span.line)
            return named
        covered = named[(span.from_rkm < named["top_rkm"]) & (span.to_rkm > named["mouth_rkm"])]
        first = (named if covered.empty else covered).iloc[0]
        runs = f"{first.stream} runs from rkm {first.mouth_rkm:.1f} to {first.top_rkm:.1f}"
        cure = "Correct from_rkm and to_rkm; they count from the river's mouth, in a tributary too."
        if covered.empty or span.from_rkm == span.to_rkm:
            message = f"This row of {span.reach} covers no river: {runs}. {cure}"
            self._report("error", "reach_outside_stream", message, span.line)
            return named.iloc[:0]
        own = covered["label"] == first.label
        starts_below = -np.inf < span.from_rkm < covered["mouth_rkm"][own].min() - BEYOND_END_KM
        if starts_below and first.parent >= 0 and span.to_rkm < first.top_rkm - BEYOND_END_KM:
            message = f"{span.reach} starts at rkm {span.from_rkm:g}, but {runs}. {cure}"
            self._report("warning", "reach_outside_stream", message, span.line)
        if not own.all():
            others = listing((f'"{label}"' for label in covered["label"][~own]), 5)
            message = (
                f"Several streams are called {first.stream}. {span.reach} was put on the longest, which joins "
                f"at rkm {first.mouth_rkm:.1f}. For another, give its rkm or write the stream as {others}."
            )
            self._report("warning", "reach_shared_name", message, span.line)
        return covered[own]

    def divide(self) -> dict[int, list[_Span]]:
        """The spans of each listed channel, without overlaps."""
        return {channel: list(self._divide(channel, spans)) for channel, spans in self._spans.items()}

    def _divide(self, channel: int, spans: list[_Span]) -> Iterator[_Span]:
        """Yield one channel's spans without overlaps, and warn where two reaches claim a stretch.

        Where rows overlap, the shorter one counts, as the exception within the longer. A lake counts before a stream.
        """
        mouth_rkm, top_rkm = (self._river.channels.at[channel, end] for end in ("mouth_rkm", "top_rkm"))
        spans = sorted(
            spans, key=lambda span: (not span.is_lake, min(span.to_rkm, top_rkm) - max(span.from_rkm, mouth_rkm))
        )
        for low, high in pairwise(sorted({end for span in spans for end in (span.from_rkm, span.to_rkm)})):
            holders = [span for span in spans if span.from_rkm <= low < span.to_rkm]
            rivals = [span for span in holders if span.is_lake == holders[0].is_lake]
            for other in (span for span in rivals if span.reach != holders[0].reach):
                message = (
                    f"{other.reach} overlaps {holders[0].reach} (line {holders[0].line}), which keeps the "
                    "shared stretch. Correct from_rkm or to_rkm."
                )
                self._report("warning", "reach_overlap", message, other.line)
            if holders:
                yield _Span(holders[0].reach, low, high, is_lake=holders[0].is_lake)
