"""Places on a river, and the distances between them."""

from dataclasses import asdict, fields
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike

from telemetry.arrays import Floats, Integers, Mask
from telemetry.problems import Problem, listing
from telemetry.river._arrays import RangeMinimum, as_channels, as_floats, sort_keys, walk_order
from telemetry.river._course import BEYOND_END_KM, Courses
from telemetry.river._geometry import distance_m, on_globe
from telemetry.river._names import StreamNames

if TYPE_CHECKING:
    import networkx as nx

# Below a tributary's mouth lies another stream, so only rounding is forgiven there.
_BELOW_CONFLUENCE_KM = 0.5
_NOT_TEXT = {"line": "Int64", "sets_aside": bool}


class River:
    """A tree of channels, each one unbroken path of one stream. Any place is a channel and an rkm.

    Build one with `river_from_lines` or `river_from_waypoints`. Methods work on whole columns; channel -1
    and rkm NaN mean "not placed", and pass through.

    `channels` is indexed by channel (0 is at the mouth, and a parent comes before its tributaries), with
    stream, named, parent, mouth_rkm, top_rkm, and a label that tells apart streams of one name.
    """

    def __init__(self, channels: pd.DataFrame, lines: pd.DataFrame, problems: list[Problem]) -> None:
        self.channels = channels
        self.problems = problems
        self._all_lines = lines
        # A stream with one known point has a line of no length, which gives coordinates but takes no fix.
        self._lines = lines[shapely.length(lines["geometry"].to_numpy()) > 0].reset_index(drop=True)
        self.has_coordinates: bool = not self._lines.empty

    def locate(self, latitude: ArrayLike, longitude: ArrayLike) -> pd.DataFrame:
        """The nearest place to each point: channel, stream, rkm, and offset_m from the line."""
        points = np.column_stack([as_floats(longitude), as_floats(latitude)])
        channel, (rkm, offset_m) = np.full(len(points), -1), np.full((2, len(points)), np.nan)
        if self.has_coordinates:
            channel, rkm, offset_m = self._courses.locate(points)
        return pd.DataFrame({"channel": channel, "stream": self._stream(channel), "rkm": rkm, "offset_m": offset_m})

    def place(self, stream: ArrayLike, rkm: ArrayLike) -> pd.DataFrame:
        """Places typed as a stream and an rkm: channel, stream, rkm, latitude, longitude and fault."""
        streams, rkms = np.broadcast_arrays(np.asarray(stream, dtype=object), np.atleast_1d(as_floats(rkm)))
        typed = pd.DataFrame({"stream": streams, "rkm": rkms, "latitude": np.nan, "longitude": np.nan})
        return self.position(typed).drop(columns="offset_m")

    def position(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Places rows that have `stream, rkm`, or `latitude, longitude`, or both.

        An rkm places a row, and then its own coordinates only draw it and offset_m is NaN. Otherwise the
        coordinates place it, on its stream if it names one. A row that cannot be placed has channel -1
        and a `fault` that says why, unless it gives no position at all.
        """
        stream = frame["stream"].astype("str").fillna("").str.strip().to_numpy(dtype=object)
        rkm = as_floats(frame["rkm"]).copy()
        points = np.column_stack([as_floats(frame["longitude"]), as_floats(frame["latitude"])])
        has_rkm, has_point = ~np.isnan(rkm), on_globe(points)
        channel, offset_m = np.full(len(frame), -1), np.full(len(frame), np.nan)
        fault = np.full(len(frame), "", dtype=object)
        for name, rows in pd.Series(stream).groupby(stream).indices.items():
            candidates = self._names.find(name)
            if not len(candidates):
                fault[rows] = self._names.unknown(name)
                continue
            typed, found = rows[has_rkm[rows]], rows[~has_rkm[rows] & has_point[rows]]
            channel[typed] = self._holder(candidates, rkm[typed], points[typed])
            outside = typed[channel[typed] < 0]
            fault[outside] = self._outside(candidates, rkm[outside])
            if len(found) and (courses := self._courses_of(candidates if name else None)):
                channel[found], rkm[found], offset_m[found] = courses.locate(points[found])
            lacking = rows[~has_rkm[rows] & (channel[rows] < 0)]
            fault[lacking] = _lacks(name, points[lacking])
        points[~has_point] = np.column_stack(self.coordinates(channel[~has_point], rkm[~has_point])[::-1])
        columns = {"channel": channel, "stream": self._stream(channel), "rkm": rkm}
        columns |= {"latitude": points[:, 1], "longitude": points[:, 0], "offset_m": offset_m}
        return pd.DataFrame(columns | {"fault": pd.array(fault, dtype="str")}, index=frame.index)

    def coordinates(self, channel: ArrayLike, rkm: ArrayLike) -> tuple[Floats, Floats]:
        """The latitudes and longitudes of places; NaN where the river is not drawn."""
        channels, rkms = np.broadcast_arrays(as_channels(channel), as_floats(rkm))
        points = np.full((channels.size, 2), np.nan)
        if not self._all_lines.empty:
            points = self._all_courses.points(channels.ravel(), rkms.ravel())
        return points[:, 1].reshape(channels.shape), points[:, 0].reshape(channels.shape)

    def route(
        self, from_channel: ArrayLike, from_rkm: ArrayLike, to_channel: ArrayLike, to_rkm: ArrayLike
    ) -> tuple[Floats, Floats]:
        """The km that a fish swims downstream, and then upstream, from one place to another."""
        start, end = as_channels(from_channel), as_channels(to_channel)
        start_rkm = np.where(start < 0, np.nan, as_floats(from_rkm))
        end_rkm = np.where(end < 0, np.nan, as_floats(to_rkm))
        turn, mouths = self._confluences
        if len(turn) ** 2 < start.size:
            # With more journeys than pairs of channels, it is quicker to work out every pair.
            joins_rkm = mouths.between(turn[:, None], turn)[start, end]
        else:
            joins_rkm = mouths.between(turn[start], turn[end])
        lowest_rkm = np.minimum(joins_rkm, np.minimum(start_rkm, end_rkm))
        return start_rkm - lowest_rkm, end_rkm - lowest_rkm

    def distance(
        self, from_channel: ArrayLike, from_rkm: ArrayLike, to_channel: ArrayLike, to_rkm: ArrayLike
    ) -> Floats:
        """The km of the shortest way by water from one place to another."""
        return np.asarray(np.add(*self.route(from_channel, from_rkm, to_channel, to_rkm)))

    def gates(self, channel: ArrayLike, rkm: ArrayLike) -> Integers:
        """A number for each of a list of places, counting from 0, or -1 for one that is not placed.

        Places share a number if they are on parallel channels that between them span the river, so that
        a fish passes one of them and not all. Give all the stations at once.
        """
        channels, rkms = np.broadcast_arrays(np.atleast_1d(as_channels(channel)), as_floats(rkm))
        return np.asarray(pd.factorize(np.where(channels < 0, np.nan, sort_keys(channels, rkms)))[0])

    def must_pass(
        self,
        from_channel: ArrayLike,
        from_rkm: ArrayLike,
        to_channel: ArrayLike,
        to_rkm: ArrayLike,
        at_channel: ArrayLike,
        at_rkm: ArrayLike,
    ) -> Mask:
        """Whether every way by water between two places goes by a third. A way goes by its own ends."""
        start, end, at = (from_channel, from_rkm), (to_channel, to_rkm), (at_channel, at_rkm)
        return np.asarray(self.distance(*start, *at) + self.distance(*at, *end) <= self.distance(*start, *end) + 1e-6)

    def lines(self) -> pd.DataFrame:
        """channel, stream, from_rkm, to_rkm, side_channel, and a WGS84 line that runs upstream."""
        channel, geometry = self._lines["channel"].to_numpy(), self._lines["geometry"].to_numpy()
        from_rkm, to_rkm = (shapely.get_z(shapely.get_point(geometry, end)) for end in (0, -1))
        columns = {"channel": channel, "stream": self._stream(channel), "from_rkm": from_rkm, "to_rkm": to_rkm}
        return pd.DataFrame(
            columns | {"side_channel": self._lines["side_channel"], "geometry": shapely.force_2d(geometry)}
        )

    @cached_property
    def graph(self) -> "nx.MultiGraph":
        """Nodes are (channel, rkm); edges have length_km, stream, channel and side_channel."""
        from telemetry.river._graph import build_graph

        lines = self.lines().assign(length_km=self._courses.lengths_km() if self.has_coordinates else 0.0)
        return build_graph(self.channels, lines[lines["side_channel"]])

    def to_tables(self) -> dict[str, pd.DataFrame]:
        """The whole river as plain tables, for `from_tables`. Geometry is WKB, with the rkm as z."""
        problems = pd.DataFrame(map(asdict, self.problems), columns=[field.name for field in fields(Problem)])
        return {
            "channels": self.channels.reset_index(),
            "lines": self._all_lines.assign(geometry=shapely.to_wkb(self._all_lines["geometry"].to_numpy())),
            "problems": problems.astype("str").assign(**problems[["line", "sets_aside"]].astype(_NOT_TEXT)),
        }

    @classmethod
    def from_tables(cls, tables: dict[str, pd.DataFrame]) -> Self:
        lines = tables["lines"]
        problems = [Problem(**row) for row in tables["problems"].to_dict("records")]
        geometry = shapely.from_wkb(lines["geometry"].to_numpy(dtype=object))
        return cls(tables["channels"].set_index("channel"), lines.assign(geometry=geometry), problems)

    @cached_property
    def _names(self) -> StreamNames:
        return StreamNames(self.channels)

    @cached_property
    def _courses(self) -> Courses:
        return Courses(self._lines)

    @cached_property
    def _all_courses(self) -> Courses:
        return self._courses if len(self._lines) == len(self._all_lines) else Courses(self._all_lines)

    def _courses_of(self, channels: Integers | None) -> Courses | None:
        """The lines of some channels, or of all; None if they are not drawn."""
        if channels is None:
            return self._courses if self.has_coordinates else None
        lines = self._lines[self._lines["channel"].isin(channels)]
        return None if lines.empty else Courses(lines)

    @cached_property
    def _confluences(self) -> tuple[Integers, RangeMinimum]:
        """Walking the tree with upper tributaries first, the lowest mouth between two channels joins them."""
        mouth_rkm = self.channels["mouth_rkm"].to_numpy()
        turn = walk_order(self.channels["parent"].tolist(), np.argsort(mouth_rkm, kind="stable").tolist())
        return turn, RangeMinimum(mouth_rkm[np.argsort(turn)])

    def _stream(self, channel: Integers) -> pd.api.extensions.ExtensionArray:
        return self.channels["stream"].array.take(channel, allow_fill=True, fill_value="")

    def _holder(self, candidates: Integers, rkm: Floats, points: Floats) -> Integers:
        """The candidate that has each rkm, or -1. If several do: the nearest to the point, or the first."""
        mouth_rkm = self.channels["mouth_rkm"].to_numpy()[candidates, None]
        top_rkm = self.channels["top_rkm"].to_numpy()[candidates, None]
        slack_km = np.where(candidates == 0, BEYOND_END_KM, _BELOW_CONFLUENCE_KM)[:, None]
        fits = (rkm >= mouth_rkm - slack_km) & (rkm <= top_rkm + BEYOND_END_KM)
        beyond_km = np.where(fits, np.maximum(mouth_rkm - rkm, rkm - top_rkm).clip(0), np.inf)
        away_m = np.zeros(fits.shape)
        for row, channel in enumerate(candidates if len(candidates) > 1 else []):
            away_m[row] = distance_m(points, np.column_stack(self.coordinates(channel, rkm)[::-1]))
        best = np.lexsort([np.nan_to_num(away_m), beyond_km], axis=0)[0]
        return np.where(fits.any(axis=0), candidates[best], -1)

    def _outside(self, candidates: Integers, rkm: Floats) -> list[str]:
        if not len(rkm):
            return []
        channels = self.channels.loc[np.sort(candidates)]
        spans = listing((f"rkm {row.mouth_rkm:.1f} to {row.top_rkm:.1f}" for row in channels.itertuples()), 5)
        cure = "Correct the rkm or the stream, or extend the stream in the river file."
        if 0 not in candidates:
            cure = f"A tributary's rkm goes on counting from the river's mouth. {cure}"
        name = channels["stream"].iloc[0]
        return [f"rkm {value:g} is not on {name}, which runs from {spans}. {cure}" for value in rkm]


def _lacks(stream: str, points: Floats) -> np.ndarray:
    """Why each row that has no rkm could not be placed."""
    given = (~np.isnan(points)).sum(axis=1)
    faults = {
        f"The river file has no coordinates for {stream or 'the river'}, so a latitude and longitude cannot "
        "be placed. Give a stream and rkm, or add coordinates to the waypoints.": on_globe(points),
        "The latitude and longitude are not on the globe. Check that they are decimal degrees, and not swapped.": given
        == 2,
        "Only one of latitude and longitude is given. Give both, or a stream and rkm.": given == 1,
        f"{stream} is given with no rkm. Add an rkm, or a latitude and longitude.": (given == 0) & bool(stream),
    }
    return np.select(list(faults.values()), list(faults), "")
