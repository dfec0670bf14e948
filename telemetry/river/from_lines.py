"""A river from a GIS file of lines."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from telemetry.errors import StudyError
from telemetry.river.arrays import ranges
from telemetry.river.distances import EDGE_COLUMNS, as_graph, link_table, sea_links
from telemetry.river.flow import Flow, Stems
from telemetry.river.layout import Layout
from telemetry.river.locating import line_table
from telemetry.river.names import name_channels, with_side_channels
from telemetry.river.network import Network, build_network
from telemetry.river.reading import UNNAMED, read_drawing
from telemetry.river.repairs import describe_repairs, open_gaps
from telemetry.river.river import River
from telemetry.study.settings import RiverSettings

if TYPE_CHECKING:
    import networkx as nx


@contextmanager
def _collector_paused() -> Iterator[None]:
    """A large river makes millions of lists and no cycles, which Python would search again and again."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@_collector_paused()
def river_from_lines(path: Path, settings: RiverSettings) -> River:
    """Builds the river from a GIS file, a zip of them, or a riverdist network. Raises StudyError if it cannot."""
    drawing = read_drawing(path, settings)
    if not drawing.mouths:
        raise StudyError(
            f"study.toml: river.mouth is needed, to tell which end of {settings.file} is downstream. "
            "Under [river], add a line like: mouth = { latitude = 60.4744, longitude = -150.9858 }"
        )
    network = build_network(drawing, settings)
    flow, stems, mouths = _trace(network, settings.file)
    layout = Layout(flow, stems, mouths, network.near_misses)
    edges = _edges(network, flow, layout, [settings.mouth_rkm - layout.rkm[mouth] for mouth in mouths])
    channels = _channels(edges, layout, drawing.names)
    lines = _draw(network, edges, channels)
    edges = pd.concat([edges[EDGE_COLUMNS], _links(network, flow, layout)], ignore_index=True)
    gaps = open_gaps(network, flow, layout, channels, drawing.names)
    repairs = describe_repairs(network, flow, layout, channels, drawing, gaps, settings)
    return River(channels, lines, edges, drawing.problems + repairs, network.lakes, gaps)


def graph_of_lines(path: Path, settings: RiverSettings) -> "nx.MultiGraph":
    """A file's lines, joined as for a river, before anyone has said where the mouth is. Raises StudyError.

    A node has a `point`, as (longitude, latitude). An edge has its `length_km`, its `stream` ("" if it has no name),
    its `points` in the order drawn, the node at their `start`, the number of the drawn `line` that it is part of,
    and `is_gap`, which is true if it was added to join a gap.
    """
    drawing = read_drawing(path, settings)
    network = build_network(replace(drawing, mouths=[]), settings)
    first, last = network.vertices.T
    edges = {
        "length_km": network.km,
        "stream": np.array(drawing.names, dtype=object)[network.name],
        "points": [network.points[start : end + 1] for start, end in network.vertices.tolist()],
        "start": network.nodes[:, 0],
        "line": np.r_[0, np.cumsum(first[1:] != last[:-1])][: len(first)],
        "is_gap": network.is_gap,
    }
    nodes = pd.DataFrame({"point": list(network.points[network.vertices.ravel()])}, index=network.nodes.ravel())
    return as_graph(network.nodes[:, 0].tolist(), network.nodes[:, 1].tolist(), pd.DataFrame(edges), nodes)


def _trace(network: Network, file: str) -> tuple[Flow, Stems, list[int]]:
    """The flow to the mouths, and the mouth of each river. A main stream drawn on past its mouth flows to its end."""
    if not np.isin(network.mouths, network.nodes).all():
        raise StudyError(f"{file}: the lines at river.mouth are less than a metre long. Check river.crs in study.toml.")
    flow = Flow(network, list(dict.fromkeys(network.mouths)))
    stems, mouths = Stems(flow), flow.outlets
    ends = [mouth if (way := stems.way_down(mouth)) is None else stems.top[way] for mouth in mouths]
    if ends != mouths:
        mouth_of = {flow.twin.get(end, end): mouth for end, mouth in zip(ends, mouths, strict=True)}
        flow = Flow(network, list(dict.fromkeys([*mouth_of, *flow.other_mouths])))
        stems, mouths = Stems(flow), [mouth_of.get(outlet, outlet) for outlet in flow.outlets]
    return flow, stems, mouths


def _edges(network: Network, flow: Flow, layout: Layout, shifts_km: list[float]) -> pd.DataFrame:
    """The edges of each channel, going upstream. `shifts_km` makes each river's rkm count from its mouth.

    Beside EDGE_COLUMNS it has main, name, and the network's vertices at the edge's two ends.
    """
    # Side channels are numbered after all the others.
    courses = sorted(layout.courses, key=lambda course: course.is_side)
    node = np.array([node for course in courses for node in course.rising + course.falling])
    counts = np.array([(len(course.rising), len(course.falling)) for course in courses]).ravel()
    channel, falls = np.divmod(np.repeat(np.arange(len(counts)), counts), 2)
    main = np.array([course.channel for course in courses])[channel]
    shifts_km = shifts_km.copy()
    for tributary in layout.channels[len(shifts_km) :]:
        shifts_km.append(shifts_km[tributary.parent])

    edge, row = np.array(flow.edge)[node], np.arange(len(node))
    low_end = (network.nodes[edge, 0] != np.array(flow.below)[node]) ^ falls
    rkm = np.column_stack([layout.foot_rkm, layout.rkm])[node] + np.array(shifts_km)[main, None]
    from_rkm, to_rkm = rkm[row, falls].round(6), rkm[row, 1 - falls].round(6)
    return pd.DataFrame(
        {
            "channel": channel,
            "from_rkm": from_rkm,
            "to_rkm": to_rkm,
            "from_node": network.nodes[edge, low_end],
            "to_node": network.nodes[edge, 1 - low_end],
            "length_km": np.where(channel == main, to_rkm - from_rkm, network.km[edge]),
            "kind": np.where(network.is_gap[edge], "gap", "channel"),
            "main": main,
            "name": np.array(flow.name)[node],
            "from_vertex": network.vertices[edge, low_end],
            "to_vertex": network.vertices[edge, 1 - low_end],
        }
    )


def _channels(edges: pd.DataFrame, layout: Layout, names: list[str]) -> pd.DataFrame:
    spelled = np.array(names)
    ends = edges.groupby("channel").agg(
        mouth_rkm=("from_rkm", "first"), top_rkm=("to_rkm", "last"), main=("main", "first"), node=("from_node", "first")
    )
    name, parent = np.array([(channel.name, channel.parent) for channel in layout.channels]).T
    count = len(name)
    channels = name_channels(ends[:count].assign(stream=spelled[name], parent=parent))

    # A side channel has the name that most of its length has, unless that is the name of a stream beside it.
    sides = edges[edges["channel"] >= count]
    main = sides["main"].to_numpy()
    is_own = (sides["name"] != UNNAMED) & (sides["name"] != name[main]) & (sides["name"] != name[parent.clip(0)[main]])
    named_km = sides[is_own].groupby(["channel", "name"], as_index=False)["length_km"].sum()
    own = named_km.sort_values("length_km").groupby("channel")["name"].last()
    stream = spelled[own.reindex(ends.index[count:], fill_value=UNNAMED).to_numpy(int)]
    channels = with_side_channels(channels, ends[count:].assign(stream=stream))

    # A tributary that flows into a side channel has a node of it for a mouth, at the same rkm.
    inner = sides[sides["channel"].duplicated()].drop_duplicates("from_node").set_index("from_node")
    joined = inner.reindex(ends["node"][:count]).reset_index()
    on_side = joined.index[(joined["main"] == parent) & (joined["from_rkm"] == channels["mouth_rkm"][:count])]
    channels.loc[on_side, "joins"] = joined["channel"][on_side].astype(int)
    return channels


def _links(network: Network, flow: Flow, layout: Layout) -> pd.DataFrame:
    """The edges that are on no channel: gaps in side channels, ways across lakes, and the sea between mouths."""
    gaps = [(a, b, km, "gap") for a, b, km in network.near_misses if (a, b) in layout.closed_gaps]
    lakes = [(a, b, km, "lake") for a, b, km in network.short_cuts if flow.reaches(a) and flow.reaches(b)]
    # A short cut adds nothing where the lake's own line is that very way.
    drawn = (
        {(*sorted(ends), round(km, 2)) for ends, km in zip(network.nodes.tolist(), network.km.tolist(), strict=True)}
        if lakes
        else set()
    )
    lakes = [link for link in lakes if (*sorted(link[:2]), round(link[2], 2)) not in drawn]
    return link_table([*gaps, *lakes, *sea_links(network.mouths, network.mouth_points)])


def _draw(network: Network, edges: pd.DataFrame, channels: pd.DataFrame) -> pd.DataFrame:
    """Strings the edges of each channel into one line, with an rkm at every vertex."""
    first, last = edges["from_vertex"].to_numpy(), edges["to_vertex"].to_numpy()
    vertex, edge = ranges(first, last)
    km = network.vertex_km
    share = np.abs(km[vertex] - km[first][edge]) / np.maximum(np.abs(km[last] - km[first]), 1e-9)[edge]
    from_rkm, to_rkm, line = (edges[column].to_numpy()[edge] for column in ("from_rkm", "to_rkm", "channel"))
    vertices = np.column_stack([network.points[vertex], (from_rkm + share * (to_rkm - from_rkm)).round(9)])
    is_new = np.r_[True, (np.diff(line) > 0) | np.diff(vertices[:, :2], axis=0).any(axis=1)]
    is_new[np.r_[np.diff(line) > 0, True]] = True
    return line_table(channels.index.to_numpy(), channels["side_channel"].to_numpy(), vertices[is_new], line[is_new])
