"""A river from a GIS file of lines, with notes of what was mended, assumed or left out in building it."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from telemetry.arrays import Integers, Mask
from telemetry.errors import StudyError
from telemetry.problems import Problem, Severity, counted, listing
from telemetry.river.arrays import groups, ranges
from telemetry.river.building.channels import ChannelBuilder, Flow, Stems
from telemetry.river.building.network import Network, build_network
from telemetry.river.building.reading import UNNAMED, GisLines, read_drawing
from telemetry.river.distances import EDGE_COLUMNS, MainChannels, as_graph, link_table, sea_links
from telemetry.river.locating import line_table
from telemetry.river.names import name_channels, with_side_channels
from telemetry.river.river import GAP_COLUMNS, River
from telemetry.study.settings import RiverSettings

if TYPE_CHECKING:
    import networkx as nx

_Finding = tuple[Severity, str, str]

_WORTH_SAYING_M = 100.0
# Leaving out more than this share of the lines, or this much of a named stream, may lose fish.
_LEFT_OUT_SHARE, _LEFT_OUT_NAMED_KM = 0.1, 1.0
_BELOW_MOUTH_SHARE = 0.25
_GAPS_LISTED = 4
# A gap with a shorter way round than this changes no distance by much.
_DETOUR_KM = 1.0


def open_gaps(
    network: Network, flow: Flow, layout: ChannelBuilder, channels: pd.DataFrame, names: list[str]
) -> pd.DataFrame:
    """The gaps that matter, as `River.gaps`: those that cut off the most river, and then those in named streams."""
    gaps = network.open_gaps
    # An overshoot that was trimmed is no longer part of the river.
    gaps = gaps[(gaps["cut_off_km"] > 0) | gaps[["from_node", "to_node"]].map(flow.reaches).all(axis=1)]
    gaps = gaps.assign(
        stream=pd.array(np.array(names)[gaps["name"]], dtype="str"),
        breaks_stream=(gaps["name"] == gaps["to_name"]) & (gaps["name"] != UNNAMED),
    )
    matters = gaps["cut_off_km"].to_numpy() > 0
    if not matters.all():
        ends = gaps[["from_node", "to_node"]].to_numpy()[~matters].T
        channel, rkm = np.array(layout.channel)[ends], np.array(layout.rkm)[ends]
        # The layout counts from each river's outlet, and the channels from its mouth.
        rkm += (
            channels["mouth_rkm"][: len(layout.channels)].to_numpy() - [each.mouth_rkm for each in layout.channels]
        )[channel]
        round_km = np.add(*MainChannels(channels).route(channel[0], rkm[0], channel[1], rkm[1]))
        closed = np.isin(ends, [a for a, _ in layout.closed_gaps]).any(axis=0)
        matters[~matters] = (round_km > _DETOUR_KM) & ~closed
    gaps = gaps[matters].sort_values(["cut_off_km", "breaks_stream"], ascending=False, ignore_index=True)
    return gaps[list(GAP_COLUMNS)]


def _describe_repairs(
    network: Network,
    flow: Flow,
    layout: ChannelBuilder,
    channels: pd.DataFrame,
    drawing: GisLines,
    gaps: pd.DataFrame,
    settings: RiverSettings,
) -> list[Problem]:
    """The notes and warnings on what was done to the lines, with at most one of each kind."""
    used = np.zeros(len(network.km), dtype=bool)
    edges = np.array(flow.edge)
    used[edges[edges >= 0]] = True
    findings = [
        *_mouth(network, channels, settings.mouth_rkm),
        *_joins(network, used, len(layout.closed_gaps)),
        *_left_out(network, ~used & ~network.is_gap, drawing, gaps),
        *_dead_ends(gaps),
        *_copies_and_lakes(network, drawing),
        *_side_channels(channels),
        *_shared_names(channels),
    ]
    return [Problem(*finding, file=settings.file) for finding in findings]


def _where(network: Network, edge: np.integer | Integers) -> str:
    longitude, latitude = network.points[network.vertices[edge, 0]]
    return f"{latitude:.5f}, {longitude:.5f}"


def _mouth(network: Network, channels: pd.DataFrame, mouth_rkm: float) -> Iterator[_Finding]:
    rivers = channels[channels["parent"] < 0]
    main = rivers.loc[rivers["mouth_rkm"].idxmin()]
    if (offset_m := max(network.mouth_offsets_m)) > _WORTH_SAYING_M:
        where = f" on {main.stream}" if len(network.mouths) == 1 else ""
        message = f"river.mouth is {offset_m:,.0f} m from the lines. The nearest place{where} is rkm {mouth_rkm:g}."
        yield "note", "river_mouth_moved", message
    below_km = mouth_rkm - main.mouth_rkm
    if below_km * 1000 > _WORTH_SAYING_M:
        message = (
            f"river.mouth is part way along {main.stream}. The side with more river was taken as upstream, "
            f"and the other {below_km:.1f} km count down to rkm {main.mouth_rkm:.1f}. If that is the wrong "
            "way round, put river.mouth at the downstream end and set river.mouth_rkm."
        )
        doubtful = below_km > _BELOW_MOUTH_SHARE * (main.top_rkm - main.mouth_rkm)
        yield "warning" if doubtful else "note", "river_below_mouth", message


def _joins(network: Network, used: Mask, closed_gaps: int) -> Iterator[_Finding]:
    gaps = np.flatnonzero(network.is_gap & used)
    if len(gaps):
        widest = gaps[network.km[gaps].argmax()]
        message = (
            f"Joined {counted(len(gaps), 'gap')} between lines. The widest is "
            f"{network.km[widest] * 1000:.0f} m, at {_where(network, widest)}."
        )
        yield "note", "river_gaps_joined", message
    if closed_gaps:
        message = f"Closed {counted(closed_gaps, 'side channel')} that stopped just short of the river."
        yield "note", "river_side_channels_closed", message
    if crossings := np.isin(network.crossings, network.nodes[used]).sum():
        message = f"Joined lines at {counted(crossings, 'place')} where they cross, and trimmed short overshoots."
        yield "note", "river_crossings_joined", message


def _left_out(network: Network, left: Mask, drawing: GisLines, gaps: pd.DataFrame) -> Iterator[_Finding]:
    """Report the lines that are not connected to the mouth, and the gaps that cut them off."""
    if not left.any():
        return
    names, gaps = drawing.names, gaps[gaps["cut_off_km"] > 0]
    km = network.km[left]
    piece = groups(network.nodes.max() + 1, *network.nodes.T)[network.nodes[left, 0]]
    named_km = pd.Series(km).groupby(network.name[left]).sum().drop(UNNAMED, errors="ignore")
    named = [f"{names[name]} ({km:.2f} km)" for name, km in named_km.sort_values(ascending=False).items()]
    message = (
        f"Left out {counted(len(np.unique(piece)), 'piece')} not connected to the mouth, {km.sum():,.1f} km "
        f"in all{', with ' + listing(named, 5) if named else ''}. "
        f"{'The gap is' if len(gaps) == 1 else 'The gaps to the largest are'} {_list_gaps(gaps)}. "
        f"If fish can get there, draw the missing line or raise river.join_gaps_m (now {drawing.join_gaps_m:g}). "
        "If it is another river, add its mouth to river.mouth."
    )
    matters = km.sum() > _LEFT_OUT_SHARE * network.km.sum() or (named_km > _LEFT_OUT_NAMED_KM).any()
    yield "warning" if matters else "note", "river_pieces_left_out", message


def _list_gaps(gaps: pd.DataFrame) -> str:
    return "; ".join(
        f"{gap.width_m:,.0f} m wide at {gap.latitude:.5f}, {gap.longitude:.5f}"
        + (f" ({gap.stream})" if gap.stream else "")
        for gap in gaps.head(_GAPS_LISTED).itertuples()
    )


def _dead_ends(gaps: pd.DataFrame) -> Iterator[_Finding]:
    if len(gaps := gaps[gaps["cut_off_km"] == 0]):
        message = (
            f"Did not join {counted(len(gaps), 'gap')} where a line stops short of another, so distances go the long "
            f"way round: {_list_gaps(gaps)}. The maps show each. If fish can get through, draw the missing line."
        )
        yield "warning" if gaps["breaks_stream"].any() else "note", "river_gaps_open", message


def _copies_and_lakes(network: Network, drawing: GisLines) -> Iterator[_Finding]:
    if network.copied_km:
        yield "note", "river_duplicate_lines", f"Left out {network.copied_km:,.2f} km of lines that lie along others."
    if unused := len(drawing.lakes) - len(network.lakes):
        message = (
            f"Left out {counted(unused, 'polygon')} that no line reaches, or that streams rise in and so cannot be a "
            "lake. If one is a lake that fish use, draw a line to its shore."
        )
        yield "note", "river_polygons_left_out", message


def _side_channels(channels: pd.DataFrame) -> Iterator[_Finding]:
    sides = channels[channels["side_channel"]]
    if len(sides):
        message = f"Gave {counted(len(sides), 'side channel')} the rkm of the main channel."
        if named := sorted(set(sides["stream"][sides["named"]])):
            message += f" Those with names can be reaches: {listing(named, 5)}."
        yield "note", "river_side_channels", message


def _shared_names(channels: pd.DataFrame) -> Iterator[_Finding]:
    labels = channels["label"][channels["label"] != channels["stream"]].unique()
    if len(labels):
        message = (
            "Some streams share a name. In a sheet, the name means the longest that has the rkm given; "
            "to name a shorter one, write " + listing((f'"{label}"' for label in labels), 5) + "."
        )
        yield "note", "river_shared_names", message


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Pause the garbage collector.

    A large river makes millions of lists and no cycles, which Python would search again and again.
    """
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@_collector_paused()
def river_from_lines(path: Path, settings: RiverSettings) -> River:
    """Build a river from GIS lines, joining small gaps and counting rkm from the mouth.

    Parameters
    ----------
    path : pathlib.Path
        A GIS file of centre lines and any lakes, a zip of such files, or a network saved by R's riverdist.
    settings : RiverSettings
        The mouth, in degrees, and how to read the file. A riverdist network may give its own mouth. `settings.file`
        names the file in messages.

    Returns
    -------
    River
        Its `problems` say what was mended, assumed or left out.

    Raises
    ------
    StudyError
        If the file cannot be read or has no lines, or if the mouth is missing or far from the lines.
    """
    drawing = read_drawing(path, settings)
    if not drawing.mouths:
        raise StudyError(
            f"study.toml: river.mouth is needed, to tell which end of {settings.file} is downstream. "
            "Under [river], add a line like: mouth = { latitude = 60.4744, longitude = -150.9858 }"
        )
    network = build_network(drawing, settings)
    flow, stems, mouths = _trace(network, settings.file)
    layout = ChannelBuilder(flow, stems, mouths, network.near_misses)
    edges = _edges(network, flow, layout, [settings.mouth_rkm - layout.rkm[mouth] for mouth in mouths])
    channels = _channels(edges, layout, drawing.names)
    lines = _draw(network, edges, channels)
    edges = pd.concat([edges[EDGE_COLUMNS], _links(network, flow, layout)], ignore_index=True)
    gaps = open_gaps(network, flow, layout, channels, drawing.names)
    repairs = _describe_repairs(network, flow, layout, channels, drawing, gaps, settings)
    return River(channels, lines, drawing.problems + repairs, edges, network.lakes, gaps)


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
    """Trace the flow, and return it with its stems and the mouth of each river.

    A main stream that is drawn on past its mouth flows to the end of its line.
    """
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


def _edges(network: Network, flow: Flow, layout: ChannelBuilder, shifts_km: list[float]) -> pd.DataFrame:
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


def _channels(edges: pd.DataFrame, layout: ChannelBuilder, names: list[str]) -> pd.DataFrame:
    """The table for `River.channels`: the main channels, and then the side channels, with their names."""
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


def _links(network: Network, flow: Flow, layout: ChannelBuilder) -> pd.DataFrame:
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
