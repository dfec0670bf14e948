"""Says what was mended, assumed or left out in building a river from lines."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from telemetry.arrays import Integers, Mask
from telemetry.problems import Problem, Severity, counted, listing
from telemetry.river.arrays import groups
from telemetry.river.flow import Flow
from telemetry.river.layout import Layout
from telemetry.river.network import Network
from telemetry.river.reading import UNNAMED
from telemetry.study.settings import RiverSettings

_Finding = tuple[Severity, str, str]

_WORTH_SAYING_M = 100.0
# Leaving out more than this share of the lines, or this much of a named stream, may lose fish.
_LEFT_OUT_SHARE, _LEFT_OUT_NAMED_KM = 0.1, 1.0
_BELOW_MOUTH_SHARE = 0.25


def describe_repairs(
    network: Network,
    flow: Flow,
    layout: Layout,
    channels: pd.DataFrame,
    names: list[str],
    settings: RiverSettings,
) -> list[Problem]:
    """At most one problem of each kind."""
    used = np.zeros(len(network.km), dtype=bool)
    edges = np.array(flow.edge)
    used[edges[edges >= 0]] = True
    findings = [
        *_mouth(network, channels, settings.mouth_rkm),
        *_joins(network, used, len(layout.closed_gaps)),
        *_left_out(network, ~used & ~network.is_gap, names, settings.join_gaps_m),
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


def _left_out(network: Network, left: Mask, names: list[str], join_gaps_m: float) -> Iterator[_Finding]:
    if not left.any():
        return
    edges, km = np.flatnonzero(left), network.km[left]
    piece = groups(network.nodes.max() + 1, *network.nodes.T)[network.nodes[left, 0]]
    largest = edges[piece == np.bincount(piece, weights=km).argmax()][0]
    named_km = pd.Series(km).groupby(network.name[left]).sum().drop(UNNAMED, errors="ignore")
    named = [f"{names[name]} ({km:.2f} km)" for name, km in named_km.sort_values(ascending=False).items()]
    message = (
        f"Left out {counted(len(np.unique(piece)), 'piece')} not connected to the mouth, {km.sum():,.1f} km "
        f"in all{', with ' + listing(named, 5) if named else ''}. The largest is at {_where(network, largest)}. "
        f"If fish can get there, draw the missing line or raise river.join_gaps_m (now {join_gaps_m:g})."
    )
    matters = km.sum() > _LEFT_OUT_SHARE * network.km.sum() or (named_km > _LEFT_OUT_NAMED_KM).any()
    yield "warning" if matters else "note", "river_pieces_left_out", message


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
