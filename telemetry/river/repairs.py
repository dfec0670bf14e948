"""Says what was mended, assumed or left out in building a river from lines."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from telemetry.arrays import Integers, Mask
from telemetry.problems import Problem, Severity, counted, listing
from telemetry.river.arrays import groups
from telemetry.river.distances import MainChannels
from telemetry.river.flow import Flow
from telemetry.river.layout import Layout
from telemetry.river.network import Network
from telemetry.river.reading import UNNAMED, Drawing
from telemetry.river.river import GAP_COLUMNS
from telemetry.study.settings import RiverSettings

_Finding = tuple[Severity, str, str]

_WORTH_SAYING_M = 100.0
# Leaving out more than this share of the lines, or this much of a named stream, may lose fish.
_LEFT_OUT_SHARE, _LEFT_OUT_NAMED_KM = 0.1, 1.0
_BELOW_MOUTH_SHARE = 0.25
_GAPS_LISTED = 4
# A gap with a shorter way round than this changes no distance by much.
_DETOUR_KM = 1.0


def open_gaps(network: Network, flow: Flow, layout: Layout, channels: pd.DataFrame, names: list[str]) -> pd.DataFrame:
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


def describe_repairs(
    network: Network,
    flow: Flow,
    layout: Layout,
    channels: pd.DataFrame,
    drawing: Drawing,
    gaps: pd.DataFrame,
    settings: RiverSettings,
) -> list[Problem]:
    """At most one problem of each kind."""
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


def _left_out(network: Network, left: Mask, drawing: Drawing, gaps: pd.DataFrame) -> Iterator[_Finding]:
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


def _copies_and_lakes(network: Network, drawing: Drawing) -> Iterator[_Finding]:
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
