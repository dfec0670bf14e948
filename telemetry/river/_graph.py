"""The river as a networkx graph."""

from collections import defaultdict
from itertools import pairwise

import networkx as nx
import pandas as pd


def build_graph(channels: pd.DataFrame, side_channels: pd.DataFrame) -> nx.MultiGraph:
    """`side_channels` has channel, from_rkm, to_rkm and length_km."""
    stream, parent, mouth_rkm = (channels[column].tolist() for column in ("stream", "parent", "mouth_rkm"))

    def node(channel: int, rkm: float) -> tuple[int, float]:
        while parent[channel] >= 0 and rkm <= mouth_rkm[channel]:
            channel = parent[channel]
        return channel, rkm

    graph = nx.MultiGraph()
    graph.add_node((0, mouth_rkm[0]))

    def add(channel: int, from_rkm: float, to_rkm: float, length_km: float, side_channel: bool) -> None:
        ends = node(channel, from_rkm), node(channel, to_rkm)
        graph.add_edge(*ends, length_km=length_km, stream=stream[channel], channel=channel, side_channel=side_channel)

    stops: defaultdict[int, set[float]] = defaultdict(set)
    for channel, top_rkm in enumerate(channels["top_rkm"].tolist()):
        stops[channel] |= {mouth_rkm[channel], top_rkm}
        stops[parent[channel]].add(mouth_rkm[channel])
    for side in side_channels.itertuples():
        stops[side.channel] |= {side.from_rkm, side.to_rkm}
    for channel in range(len(channels)):
        for from_rkm, to_rkm in pairwise(sorted(stops[channel])):
            add(channel, from_rkm, to_rkm, to_rkm - from_rkm, side_channel=False)
    for side in side_channels.itertuples():
        add(side.channel, side.from_rkm, side.to_rkm, side.length_km, side_channel=True)
    return graph
