"""Places on a river, and the distances between them."""

from collections.abc import Callable
from dataclasses import asdict, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike

from telemetry.arrays import Floats, Integers, Mask
from telemetry.problems import Problem, listing
from telemetry.river.arrays import as_channels, as_floats
from telemetry.river.distances import SAME_KM, MainChannels, Ways, as_graph, tree_edges
from telemetry.river.lakes import Lakes
from telemetry.river.locating import BEYOND_END_KM, ChannelLines, distance_m, on_globe
from telemetry.river.names import StreamNames

if TYPE_CHECKING:
    import networkx as nx

# Below a tributary's mouth lies another stream, so only rounding is forgiven there.
_BELOW_CONFLUENCE_KM = 0.5
GAP_COLUMNS = dict.fromkeys(["latitude", "longitude", "to_latitude", "to_longitude", "width_m", "cut_off_km"], "float")
GAP_COLUMNS |= {"stream": "str", "breaks_stream": "bool"}
_NOT_TEXT = {"line": "Int64", "sets_aside": bool}


class River:
    """A network of channels, each one unbroken path of one stream. Any place is a channel and an rkm.

    Build one with `river_from_lines` or `river_from_waypoints`. An rkm is km from the river's mouth, and coordinates
    are degrees of WGS 84. Methods work on whole columns; channel -1 and rkm NaN mean "not placed", and pass through.

    Parameters
    ----------
    channels : pandas.DataFrame
        Indexed by channel, with these columns:

        - stream, named: its name, and whether that is its own. An unnamed side channel has its main channel's.
        - label: the name, made to differ between streams that share one.
        - mouth_rkm, top_rkm: its two ends.
        - side_channel: whether it is a braid, slough, backwater or delta mouth, with the rkm of a channel beside it.
        - main: that channel, or else itself.
        - parent: the main channel that it flows into, which has a lower number; -1 at the sea.
        - joins: the parent, or the side channel of the parent that a tributary flows into.
    lines : pandas.DataFrame
        A `line_table` of the channels that have coordinates.
    problems : list of Problem
        What was mended, assumed or left out in building the river.
    edges : pandas.DataFrame, optional
        The edges of its graph, with `EDGE_COLUMNS`. Without them, the channels are taken for a tree with one mouth and
        no side channels.
    lakes : pandas.DataFrame, optional
        Each lake's name (`lake`) and `geometry`.
    gaps : pandas.DataFrame, optional
        The gaps in the lines that were not joined, with `GAP_COLUMNS`. `cut_off_km` is the length of the lines that a
        gap leaves out, and `breaks_stream` says that it has the same stream on both sides.
    """

    def __init__(
        self,
        channels: pd.DataFrame,
        lines: pd.DataFrame,
        problems: list[Problem],
        edges: pd.DataFrame | None = None,
        lakes: pd.DataFrame | None = None,
        gaps: pd.DataFrame | None = None,
    ) -> None:
        if edges is None:
            channels = channels.assign(side_channel=False, main=channels.index, joins=channels["parent"])
            edges = tree_edges(channels)
        self.channels = channels
        self._edges = edges
        self.problems = problems
        self._all_lines = lines
        # A stream with one known point has a line of no length, which gives coordinates but takes no fix.
        self._lines = lines[shapely.length(lines["geometry"].to_numpy()) > 0].reset_index(drop=True)
        self.has_coordinates: bool = not self._lines.empty
        self.lakes = Lakes(_empty({"lake": "str", "geometry": object}) if lakes is None else lakes, self._lines)
        self.gaps = _empty(GAP_COLUMNS) if gaps is None else gaps

    def locate(self, latitude: ArrayLike, longitude: ArrayLike) -> pd.DataFrame:
        """Find the nearest place on the river to each point.

        Parameters
        ----------
        latitude, longitude : array-like
            The points, in degrees.

        Returns
        -------
        pandas.DataFrame
            `channel`, `stream`, `rkm`, and `offset_m`: the metres from the line, or 0 in a lake.
        """
        points = np.column_stack([as_floats(longitude), as_floats(latitude)])
        channel, rkm, offset_m = self._locate(points, None)
        return pd.DataFrame({"channel": channel, "stream": self._stream(channel), "rkm": rkm, "offset_m": offset_m})

    def place(self, stream: ArrayLike, rkm: ArrayLike) -> pd.DataFrame:
        """Find the places that were typed as a stream and an rkm.

        Parameters
        ----------
        stream : array-like of str
            Names of streams or lakes. A blank means the main stream.
        rkm : array-like
            Km from the river's mouth.

        Returns
        -------
        pandas.DataFrame
            The columns of `position`, except `offset_m`.
        """
        streams, rkms = np.broadcast_arrays(np.asarray(stream, dtype=object), np.atleast_1d(as_floats(rkm)))
        typed = pd.DataFrame({"stream": streams, "rkm": rkms, "latitude": np.nan, "longitude": np.nan})
        return self.position(typed).drop(columns="offset_m")

    def position(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Place rows that have a stream and an rkm, or coordinates, or both.

        An rkm places a row. Its own coordinates then only draw it and choose among the channels that have that rkm, and
        `offset_m` is NaN. Otherwise the coordinates place it, on its stream if it names one.

        Parameters
        ----------
        frame : pandas.DataFrame
            `stream`, `rkm` (km), `latitude` and `longitude` (degrees), any of which may be blank.

        Returns
        -------
        pandas.DataFrame
            `channel`, `stream`, `rkm`, `latitude`, `longitude`, `offset_m` and `fault`, with the index of `frame`. A
            row that cannot be placed has channel -1 and a `fault` that says why, unless it gives no position at all.
        """
        stream = frame["stream"].astype("str").fillna("").str.strip().to_numpy(dtype=object)
        rkm = as_floats(frame["rkm"]).copy()
        points = np.column_stack([as_floats(frame["longitude"]), as_floats(frame["latitude"])])
        has_rkm, has_point = ~np.isnan(rkm), on_globe(points)
        channel, offset_m = np.full(len(frame), -1), np.full(len(frame), np.nan)
        fault = np.full(len(frame), "", dtype=object)
        for name, rows in pd.Series(stream).groupby(stream).indices.items():
            candidates = self._names.find(name)
            if len(in_lake := self.lakes.named(name)):
                candidates = in_lake["channel"].unique()
            if not len(candidates):
                fault[rows] = self._names.unknown(name)
                continue
            typed, found = rows[has_rkm[rows]], rows[~has_rkm[rows] & has_point[rows]]
            channel[typed] = self._holder(candidates, rkm[typed], points[typed])
            outside = typed[channel[typed] < 0]
            fault[outside] = self._outside(candidates, rkm[outside])
            pinned = typed[has_point[typed] & (channel[typed] >= 0)]
            channel[pinned] = self._side_channel_at(channel[pinned], rkm[pinned], points[pinned])
            if len(found):
                channel[found], rkm[found], offset_m[found] = self._locate(points[found], candidates if name else None)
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
        """The km that a fish swims downstream and upstream, on the shortest way by water from one place to another.

        The way to a place that is straight upstream counts wholly as up, whichever side of an island it takes.
        Any other way is divided so that up less down is the change in rkm.

        Parameters
        ----------
        from_channel, from_rkm, to_channel, to_rkm : array-like
            The start and end of each way.

        Returns
        -------
        down, up : numpy.ndarray
            The km swum in each direction.
        """
        start, end = _places(from_channel, from_rkm), _places(to_channel, to_rkm)
        down, up = self._main_channels.route(*start, *end)
        if self._is_tree:
            return down, up
        km = self._ways.km(*start, *end)
        in_line = (np.minimum(down, up) == 0) & ~self._main_channels.apart(*start, *end)
        rise_km = np.where(in_line, np.sign(up - down) * km, np.clip(up - down, -km, km))
        return (km - rise_km) / 2, (km + rise_km) / 2

    def rkm_route(
        self, from_channel: ArrayLike, from_rkm: ArrayLike, to_channel: ArrayLike, to_rkm: ArrayLike
    ) -> tuple[Floats, Floats]:
        """The km by which the rkm falls, and then rises, along the main channels from one place to another."""
        return self._main_channels.route(*_places(from_channel, from_rkm), *_places(to_channel, to_rkm))

    def distance(
        self, from_channel: ArrayLike, from_rkm: ArrayLike, to_channel: ArrayLike, to_rkm: ArrayLike
    ) -> Floats:
        """The km of the shortest way by water from one place to another."""
        start, end = _places(from_channel, from_rkm), _places(to_channel, to_rkm)
        return np.asarray(np.add(*self.rkm_route(*start, *end)) if self._is_tree else self._ways.km(*start, *end))

    def gates(self, channel: ArrayLike, rkm: ArrayLike) -> Integers:
        """The number of each place's gate, counting from 0, or -1 for a place that is not placed.

        Places share a number if they are on parallel channels that between them span the river, so that
        a fish passes one of them and not all. Give all the stations at once.
        """
        channels, rkms = np.broadcast_arrays(*np.atleast_1d(*_places(channel, rkm)))
        place, distinct = pd.factorize(np.where(np.isnan(rkms), np.nan, channels + 1j * rkms))
        gate = np.arange(len(distinct))
        if not self._is_tree:
            on = distinct.real.astype(np.int64)
            main = self.channels["main"].to_numpy()[on]
            gate = self._ways.gates(on, distinct.imag, np.where(self.channels["named"].to_numpy()[main], main, -1))
        return np.asarray(np.append(pd.factorize(gate)[0], -1)[place])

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
        start, end, at = _places(from_channel, from_rkm), _places(to_channel, to_rkm), _places(at_channel, at_rkm)
        before_km, after_km = self.distance(*start, *at), self.distance(*at, *end)
        on_the_way = before_km + after_km <= self.distance(*start, *end) + SAME_KM
        if self._is_tree:
            return np.asarray(on_the_way)
        at_an_end = np.minimum(before_km, after_km) <= SAME_KM
        return np.asarray(on_the_way & (at_an_end | self._ways.has_no_way_round(start, end, at)))

    def main_channel(self, channel: ArrayLike) -> Integers:
        """Each channel itself or, for a side channel, the main channel beside it."""
        return np.asarray(np.append(self.channels["main"], -1)[as_channels(channel)])

    def is_tributary(self, channel: ArrayLike) -> Mask:
        """Whether each channel is a stream that flows into another. A side channel is not."""
        flows_in = (self.channels["parent"] >= 0) & ~self.channels["side_channel"]
        return np.asarray(np.append(flows_in, False)[as_channels(channel)])

    def lines(self) -> pd.DataFrame:
        """The river's lines: channel, stream, from_rkm, to_rkm, side_channel, and a WGS84 line that runs upstream."""
        channel, geometry = self._lines["channel"].to_numpy(), self._lines["geometry"].to_numpy()
        from_rkm, to_rkm = (shapely.get_z(shapely.get_point(geometry, end)) for end in (0, -1))
        columns = {"channel": channel, "stream": self._stream(channel), "from_rkm": from_rkm, "to_rkm": to_rkm}
        return pd.DataFrame(
            columns | {"side_channel": self._lines["side_channel"], "geometry": shapely.force_2d(geometry)}
        )

    @cached_property
    def graph(self) -> "nx.MultiGraph":
        """The river as a networkx graph. `Study.graph` describes its nodes and edges."""
        edges = self._edges
        own = edges[edges["channel"] >= 0]
        ends = [own[[f"{end}_node", "channel", f"{end}_rkm"]] for end in ("from", "to")]
        nodes = pd.concat([end.set_axis(["node", "channel", "rkm"], axis=1) for end in ends])
        nodes = nodes.sort_values("channel", kind="stable").drop_duplicates("node").set_index("node")
        nodes["latitude"], nodes["longitude"] = self.coordinates(nodes["channel"], nodes["rkm"])
        label = pd.Series(list(zip(nodes["channel"].tolist(), nodes["rkm"].tolist(), strict=True)), nodes.index)

        channel = edges["channel"].to_numpy()
        geometry = np.full(len(edges), None)
        drawn = np.isin(channel, self._lines["channel"])
        if drawn.any():
            line = np.searchsorted(self._courses.channel, channel[drawn])
            geometry[drawn] = self._courses.cut(line, *edges[["from_rkm", "to_rkm"]].to_numpy()[drawn].T)
        attributes = edges.drop(columns=["from_node", "to_node"]).assign(
            stream=self._stream(channel),
            side_channel=np.append(self.channels["side_channel"], False)[channel],
            geometry=geometry,
        )
        from_node, to_node = (label[edges[end]].tolist() for end in ("from_node", "to_node"))
        return as_graph(from_node, to_node, attributes, nodes.set_axis(label.to_numpy()))

    def to_tables(self) -> dict[str, pd.DataFrame]:
        """The whole river as plain tables, for `from_tables`. Geometry is WKB, with the rkm as z."""
        problems = pd.DataFrame(map(asdict, self.problems), columns=[field.name for field in fields(Problem)])
        return {
            "channels": self.channels.reset_index(),
            "lines": _converted(self._all_lines, shapely.to_wkb),
            "lakes": _converted(self.lakes.table, shapely.to_wkb),
            "gaps": self.gaps,
            "edges": self._edges,
            "problems": problems.astype("str").assign(**problems[["line", "sets_aside"]].astype(_NOT_TEXT)),
        }

    @classmethod
    def from_tables(cls, tables: dict[str, pd.DataFrame]) -> Self:
        """Rebuild a river from the tables that `to_tables` gave."""
        lines, lakes = (_converted(tables[name], shapely.from_wkb) for name in ("lines", "lakes"))
        problems = [Problem(**row) for row in tables["problems"].to_dict("records")]
        return cls(tables["channels"].set_index("channel"), lines, problems, tables["edges"], lakes, tables["gaps"])

    @cached_property
    def _names(self) -> StreamNames:
        return StreamNames(self.channels)

    @cached_property
    def _courses(self) -> ChannelLines:
        return ChannelLines(self._lines)

    @cached_property
    def _all_courses(self) -> ChannelLines:
        return self._courses if len(self._lines) == len(self._all_lines) else ChannelLines(self._all_lines)

    def _locate(self, points: Floats, channels: Integers | None) -> tuple[Integers, Floats, Floats]:
        """The channel, rkm and offset_m of points, on some channels and their side channels, or on any."""
        lines = self._lines
        if channels is not None:
            channels = np.union1d(channels, self.channels.index[self.channels["main"].isin(channels)])
            lines = lines[lines["channel"].isin(channels)]
        if lines.empty:
            return np.full(len(points), -1), np.full(len(points), np.nan), np.full(len(points), np.nan)
        channel, rkm, offset_m = (self._courses if channels is None else ChannelLines(lines)).locate(points)
        if not self.lakes.table.empty:
            in_lake = self.lakes.locate(points, channels)
            channel[in_lake.index], rkm[in_lake.index], offset_m[in_lake.index] = in_lake["channel"], in_lake["rkm"], 0
        return channel, rkm, offset_m

    @cached_property
    def _is_tree(self) -> bool:
        """Whether this is one river with no loop or side channel, on which rkm alone give every distance."""
        edges = self._edges[self._edges["length_km"] > 0]
        has_loops = len(edges) >= len(np.union1d(edges["from_node"], edges["to_node"])) > 0
        return not (has_loops or self.channels["side_channel"].any() or (self._edges["channel"] < 0).any())

    @cached_property
    def _main_channels(self) -> MainChannels:
        return MainChannels(self.channels)

    @cached_property
    def _ways(self) -> Ways:
        return Ways(self._edges)

    def _side_channel_at(self, channel: Integers, rkm: Floats, points: Floats) -> Integers:
        """Move each typed place to a side channel, if its coordinates are nearest to one that has its rkm.

        The channels round an island share their rkm, so only coordinates can choose among them.
        """
        if not (len(channel) and self.has_coordinates and self.channels["side_channel"].any()):
            return channel
        nearest = self._courses.locate(points)[0]
        found = self.channels.iloc[nearest]
        beside = (found["main"] == channel) & (found["mouth_rkm"] < rkm) & (rkm < found["top_rkm"]) & (nearest >= 0)
        return np.where(beside, nearest, channel)

    def _stream(self, channel: Integers) -> pd.api.extensions.ExtensionArray:
        return self.channels["stream"].array.take(channel, allow_fill=True, fill_value="")

    def _holder(self, candidates: Integers, rkm: Floats, points: Floats) -> Integers:
        """The candidate that has each rkm, or -1. If several do: the nearest to the point, or the first."""
        mouth_rkm = self.channels["mouth_rkm"].to_numpy()[candidates, None]
        top_rkm = self.channels["top_rkm"].to_numpy()[candidates, None]
        slack_km = np.where(self.is_tributary(candidates), _BELOW_CONFLUENCE_KM, BEYOND_END_KM)[:, None]
        fits = (rkm >= mouth_rkm - slack_km) & (rkm <= top_rkm + BEYOND_END_KM)
        beyond_km = np.where(fits, np.maximum(mouth_rkm - rkm, rkm - top_rkm).clip(0), np.inf)
        away_m = np.zeros(fits.shape)
        for row, channel in enumerate(candidates if len(candidates) > 1 else []):
            away_m[row] = distance_m(points, np.column_stack(self.coordinates(channel, rkm)[::-1]))
        best = np.lexsort([np.nan_to_num(away_m), beyond_km], axis=0)[0]
        return np.where(fits.any(axis=0), candidates[best], -1)

    def _outside(self, candidates: Integers, rkm: Floats) -> list[str]:
        """A message for each rkm that is on none of the candidate channels."""
        if not len(rkm):
            return []
        channels = self.channels.loc[np.sort(candidates)]
        spans = listing((f"rkm {row.mouth_rkm:.1f} to {row.top_rkm:.1f}" for row in channels.itertuples()), 5)
        cure = "Correct the rkm or the stream, or extend the stream in the river file."
        if (channels["parent"] >= 0).all():
            cure = f"A tributary's rkm goes on counting from the river's mouth. {cure}"
        name = channels["stream"].iloc[0]
        return [f"rkm {value:g} is not on {name}, which runs from {spans}. {cure}" for value in rkm]


def _empty(types: dict[str, Any]) -> pd.DataFrame:
    return pd.DataFrame(columns=list(types)).astype(types)


def _converted(table: pd.DataFrame, convert: Callable[[Any], Any]) -> pd.DataFrame:
    return table.assign(geometry=convert(table["geometry"].to_numpy(dtype=object)))


def _places(channel: ArrayLike, rkm: ArrayLike) -> tuple[Integers, Floats]:
    channels = as_channels(channel)
    return channels, np.where(channels < 0, np.nan, as_floats(rkm))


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
