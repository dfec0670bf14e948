"""A river from a table of waypoints, in which the typed river kilometres are the truth."""

from itertools import pairwise

import numpy as np
import pandas as pd

from telemetry.errors import StudyError, suggestion
from telemetry.problems import Problem
from telemetry.river.network import River


def river_from_waypoints(rows: pd.DataFrame, file: str) -> River:
    """A stream's lowest waypoint is where it joins its parent."""
    if rows.empty:
        raise StudyError(f"{file} has no waypoints. Give each stream a row for its mouth and one for its top.")
    rows = rows.assign(key=rows["stream"].str.casefold(), parent=rows["joins"].str.casefold())
    rows["parent"] = rows["parent"].where((rows["parent"] != "") & (rows["parent"] != rows["key"]))
    streams = rows.groupby("key", sort=False).agg(
        stream=("stream", "first"),
        line=("line", "first"),
        joins=("parent", "first"),
        parents=("parent", "nunique"),
        mouth_rkm=("rkm", "min"),
        top_rkm=("rkm", "max"),
    )
    streams = streams.loc[_from_the_mouth(streams, file)]
    channels = streams[["stream", "mouth_rkm", "top_rkm"]].reset_index(drop=True)
    channels = channels.assign(named=True, parent=streams.index.get_indexer(streams["joins"]))
    highest_junction = channels.groupby("parent")["mouth_rkm"].max().reindex(channels.index)
    problems = [
        Problem(
            "note",
            "river_extended",
            f"{row.stream} was extended to rkm {highest_junction[row.Index]:g}, where a stream joins it.",
            file,
        )
        for row in channels[highest_junction > channels["top_rkm"]].itertuples()
    ]
    channels["top_rkm"] = np.fmax(channels["top_rkm"], highest_junction)
    return River(channels, *_edges(channels, rows.assign(channel=streams.index.get_indexer(rows["key"]))), problems)


def _from_the_mouth(streams: pd.DataFrame, file: str) -> list[str]:
    """The streams, each after the one that it joins."""
    order, faults = streams.index[streams["joins"].isna()][:1].tolist(), []
    for row in streams.itertuples():
        fault = ""
        if row.parents > 1:
            fault = "joins more than one stream. Name one, on its first row."
        elif pd.isna(row.joins):
            fault = "" if row.Index in order else "joins nothing. Name the stream that it flows into under `joins`."
        elif row.joins not in streams.index:
            fault = f'joins "{row.joins}", which has no waypoints.{suggestion(row.joins, streams["stream"])}'
        elif row.mouth_rkm < streams["mouth_rkm"][row.joins]:
            fault = f"starts at rkm {row.mouth_rkm:g}, below the stream that it joins. Go on counting into a tributary."
        elif (
            row.mouth_rkm == 0
            and streams["mouth_rkm"][row.joins] <= 0
            and row.top_rkm > 0
            and (streams["mouth_rkm"] == 0).sum() > 2
        ):
            fault = "starts at rkm 0, as other tributaries do. Start it at the rkm of its confluence."
        if fault:
            faults.append(f"{file} line {row.line}: {row.stream} {fault}")
    for key in order:
        order += streams.index[streams["joins"] == key].tolist()
    if not faults and len(order) < len(streams):
        circle = ", ".join(streams["stream"].drop(order))
        faults.append(f"{file}: {circle} never reach the mouth. Leave `joins` blank for the main river alone.")
    if faults:
        raise StudyError("\n".join(faults))
    return list(order)


def _edges(channels: pd.DataFrame, rows: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """One edge between each two junctions, drawn as far as there are coordinates."""
    edges: list[tuple[object, ...]] = []
    vertices = []
    nodes: dict[tuple[int, float], int] = {}
    drawn: dict[int, np.ndarray] = {}
    for channel in channels.itertuples():
        own = rows[rows["channel"] == channel.Index].dropna(subset=["latitude", "longitude"])
        points = own.drop_duplicates("rkm").sort_values("rkm")[["rkm", "latitude", "longitude"]].to_numpy(float)
        parent = drawn.get(channel.parent)
        if len(points) and points[0, 0] > channel.mouth_rkm and parent is not None:
            points = np.vstack([_along(parent, np.array([channel.mouth_rkm])), points])
        if len(points) > 1:
            drawn[channel.Index] = points
        junctions = channels["mouth_rkm"][channels["parent"] == channel.Index]
        stops = np.unique([channel.mouth_rkm, *junctions, channel.top_rkm])
        nodes[channel.Index, stops[0]] = nodes.get((channel.parent, stops[0]), 0)
        for low, high in pairwise(stops):
            nodes[channel.Index, high] = len(nodes)
            if len(points) > 1 and (start := max(low, points[0, 0])) < (end := min(high, points[-1, 0])):
                between = points[(points[:, 0] > start) & (points[:, 0] < end), 0]
                vertices += [(len(edges), *point) for point in _along(points, np.array([start, *between, end]))]
            edges.append(
                (
                    channel.Index,
                    nodes[channel.Index, low],
                    nodes[channel.Index, high],
                    low,
                    high,
                    high - low,
                    False,
                )
            )
    kinds = {
        "channel": int,
        "lower": int,
        "upper": int,
        "from_rkm": float,
        "to_rkm": float,
        "length_km": float,
        "side_channel": bool,
    }
    return (
        pd.DataFrame(edges, columns=list(kinds)).astype(kinds),
        pd.DataFrame(vertices, columns=["line", "rkm", "latitude", "longitude"], dtype=float).astype({"line": int}),
    )


def _along(points: np.ndarray, rkm: np.ndarray) -> np.ndarray:
    return np.column_stack([rkm, *(np.interp(rkm, points[:, 0], points[:, axis]) for axis in (1, 2))])
