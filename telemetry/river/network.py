"""A built river: placing things on it, and the distances between them."""

from dataclasses import asdict
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from telemetry.errors import suggestion
from telemetry.problems import Problem
from telemetry.river.drawing import Drawing, Floats, Integers

if TYPE_CHECKING:
    import networkx as nx

# Typed river kilometres come from other maps, and may run a little past the drawn ends.
_BEYOND_ENDS_KM = 2.0
_NO_LENGTH_KM = 1e-6


class River:
    """A channel is one unbroken path of one stream. Channel 0 is at the mouth, and parents come first.

    `channels`: stream, named, parent, mouth_rkm, top_rkm.
    `edges`: channel, lower and upper node, from_rkm, to_rkm, length_km, side_channel.
    `vertices`: line (a row of `edges`), longitude, latitude, rkm.
    """

    def __init__(
        self, channels: pd.DataFrame, edges: pd.DataFrame, vertices: pd.DataFrame, problems: list[Problem]
    ) -> None:
        self.channels, self.problems = channels, problems
        self.has_coordinates = not vertices.empty
        self._edges, self._vertices, self._drawing = edges, vertices, Drawing(edges, vertices)
        self._streams = np.append(channels["stream"].to_numpy(dtype=object), "")
        self._parent, self._mouth_rkm = channels["parent"].to_numpy(), channels["mouth_rkm"].to_numpy()

    def to_tables(self) -> dict[str, pd.DataFrame]:
        problems = pd.DataFrame(map(asdict, self.problems), columns=["severity", "kind", "message", "file"])
        return {
            "channels": self.channels,
            "edges": self._edges,
            "vertices": self._vertices,
            "problems": problems,
        }

    @classmethod
    def from_tables(cls, tables: dict[str, pd.DataFrame]) -> Self:
        problems = [Problem(*row) for row in tables["problems"].itertuples(index=False)]
        return cls(tables["channels"], tables["edges"], tables["vertices"], problems)

    @cached_property
    def graph(self) -> "nx.MultiGraph":
        """Every stretch between junctions, side channels included, with its stream and true length_km."""
        import networkx as nx

        edges = self._edges.assign(stream=self._streams[self._edges["channel"]])
        edges = edges[(edges["lower"] != edges["upper"]) | (edges["length_km"] > _NO_LENGTH_KM)]
        return nx.from_pandas_edgelist(edges, "lower", "upper", edge_attr=True, create_using=nx.MultiGraph)

    def lines(self) -> pd.DataFrame:
        """The drawn stretches, as longitude and latitude going upstream."""
        edges = self._edges.assign(
            stream=self._streams[self._edges["channel"]], geometry=self._drawing.shapes(len(self._edges))
        )
        drawn = edges["geometry"].notna() & (edges["length_km"] > _NO_LENGTH_KM)
        return edges.loc[drawn, ["channel", "stream", "from_rkm", "to_rkm", "side_channel", "geometry"]].reset_index(
            drop=True
        )

    def coordinates(self, channel: ArrayLike, rkm: ArrayLike) -> tuple[Floats, Floats]:
        return self._drawing.coordinates(np.asarray(channel, np.int64), np.asarray(rkm, float))

    def locate(self, latitude: ArrayLike, longitude: ArrayLike) -> pd.DataFrame:
        """The nearest place on the river: channel, stream, rkm, offset_m. Channel -1 is no place."""
        found = self._drawing.nearest(np.asarray(latitude, float), np.asarray(longitude, float))
        found.insert(1, "stream", self._streams[found["channel"]])
        return found

    def channels_named(self, stream: str) -> Integers:
        """Longest first. A blank name means the stream at the mouth."""
        return self._by_name.get(stream.strip().casefold(), np.zeros(0 if stream.strip() else 1, np.int64))

    def unknown_stream(self, stream: str) -> str:
        named = self.channels["stream"][self.channels["named"]]
        return f'"{stream}" is not a stream of the river.{suggestion(stream, named)}'

    def place(self, stream: ArrayLike, rkm: ArrayLike) -> pd.DataFrame:
        """Places given by stream and rkm, with a `fault` in words for those that are not on the river."""
        km = np.asarray(rkm, float)
        channel, fault = np.full(len(km), -1), np.full(len(km), "", dtype=object)
        for name, rows in _rows_by_name(stream, np.isfinite(km)).items():
            options = self.channels_named(name)
            if not options.size:
                fault[rows] = self.unknown_stream(name)
                continue
            low, high = self._mouth_rkm[options], self.channels["top_rkm"].to_numpy()[options]
            beyond = np.maximum(np.maximum(low - km[rows, None], km[rows, None] - high), 0)
            best, fits = beyond.argmin(axis=1), beyond.min(axis=1) <= _BEYOND_ENDS_KM
            channel[rows[fits]] = options[best[fits]]
            fault[rows[~fits]] = [
                f"rkm {value:g} is not on {self._streams[options[0]]}, which runs from rkm {low.min():.1f} to "
                f"{high.max():.1f}. Count from the mouth of the main river, also in a tributary."
                for value in km[rows[~fits]]
            ]
        km = np.where(channel > 0, np.maximum(km, self._mouth_rkm[channel]), np.where(channel == 0, km, np.nan))
        latitude, longitude = self.coordinates(channel, km)
        columns = {"stream": self._streams[channel], "rkm": km, "latitude": latitude, "longitude": longitude}
        return pd.DataFrame({"channel": channel, **columns, "fault": fault})

    def position(self, rows: pd.DataFrame) -> pd.DataFrame:
        """An rkm places a row and its coordinates draw it. With no rkm they place it, on its stream if named."""
        placed = self.place(rows["stream"], rows["rkm"]).assign(offset_m=np.nan)
        latitude, longitude = rows["latitude"].to_numpy(float), rows["longitude"].to_numpy(float)
        drawn = np.isfinite(latitude + longitude)
        placed.loc[drawn, "latitude"], placed.loc[drawn, "longitude"] = latitude[drawn], longitude[drawn]
        for name, some in _rows_by_name(rows["stream"], drawn & rows["rkm"].isna().to_numpy()).items():
            among = self.channels_named(name) if name.strip() else None
            if among is not None and not among.size:
                placed.loc[some, "fault"] = self.unknown_stream(name)
                continue
            found = self._drawing.nearest(latitude[some], longitude[some], among)
            for column, values in found.items():
                placed.loc[some, column] = values.to_numpy()
            placed.loc[some[found["channel"] < 0], "fault"] = (
                "the river has no coordinates there. Give a stream and rkm, or add coordinates to the waypoints."
            )
        return placed.assign(stream=self._streams[placed["channel"]]).set_axis(rows.index)

    def route(
        self, from_channel: ArrayLike, from_rkm: ArrayLike, to_channel: ArrayLike, to_rkm: ArrayLike
    ) -> tuple[Floats, Floats]:
        """The kilometres swum downstream and then upstream between two places; NaN if either is no place."""
        given = np.broadcast_arrays(from_channel, from_rkm, to_channel, to_rkm)
        one, other = (given[side].astype(np.int64).ravel() for side in (0, 2))
        one_rkm, other_rkm = (given[side].astype(float).ravel() for side in (1, 3))
        placed = (one >= 0) & (other >= 0)
        rows = np.flatnonzero(placed)
        # A channel is numbered after its parent, so the higher of two is never where they meet.
        while (rows := rows[one[rows] != other[rows]]).size:
            first_is_higher = one[rows] > other[rows]
            for channel, rkm, some in (
                (one, one_rkm, rows[first_is_higher]),
                (other, other_rkm, rows[~first_is_higher]),
            ):
                rkm[some], channel[some] = self._mouth_rkm[channel[some]], self._parent[channel[some]]
        turn = np.where(placed, np.minimum(one_rkm, other_rkm), np.nan).reshape(given[0].shape)
        return np.maximum(given[1] - turn, 0), np.maximum(given[3] - turn, 0)

    @cached_property
    def _by_name(self) -> dict[str, Integers]:
        longest_first = self.channels.iloc[np.argsort(self._mouth_rkm - self.channels["top_rkm"], kind="stable")]
        groups = longest_first.groupby(longest_first["stream"].str.casefold()).indices
        return {name: longest_first.index.to_numpy()[rows] for name, rows in groups.items()}


def _rows_by_name(names: ArrayLike, wanted: np.ndarray) -> dict[str, Integers]:
    rows = np.flatnonzero(wanted)
    groups = pd.Series(rows).groupby(np.asarray(names, dtype=object)[rows]).indices
    return {name: rows[members] for name, members in groups.items()}
