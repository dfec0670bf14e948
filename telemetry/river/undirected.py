"""A GIS file's lines as a graph, before anyone has said which end is the mouth."""

from pathlib import Path

import networkx as nx
import numpy as np

from telemetry.river._gis import read_drawing
from telemetry.river._network import build_network
from telemetry.study.settings import Mouth, RiverSettings


def undirected_graph(path: Path, settings: RiverSettings) -> nx.MultiGraph:
    """The lines, joined as `river_from_lines` joins them. Raises StudyError if they cannot be read.

    A node has a `point`, as (longitude, latitude). An edge has its `points` in the order drawn, the node at their
    `start`, its `km`, its `stream` ("" if it has no name), the number of the drawn `line` that it is part of, and
    `is_gap`, which is true if it was added to join a gap.
    """
    drawing = read_drawing(path, settings)
    longitude, latitude = drawing.points[0]
    network = build_network(drawing, Mouth(latitude=latitude, longitude=(longitude + 180) % 360 - 180), settings)
    line = np.r_[0, np.cumsum(network.vertices[1:, 0] != network.vertices[:-1, 1])]
    graph = nx.MultiGraph()
    for edge, ((start, end), (first, last)) in enumerate(zip(network.nodes.tolist(), network.vertices, strict=True)):
        graph.add_node(start, point=network.points[first])
        graph.add_node(end, point=network.points[last])
        graph.add_edge(
            start,
            end,
            points=network.points[first : last + 1],
            start=start,
            km=float(network.km[edge]),
            stream=drawing.names[network.name[edge]],
            line=int(line[edge]),
            is_gap=bool(network.is_gap[edge]),
        )
    return graph
