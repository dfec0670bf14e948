"""A river from a GIS file of lines."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

from telemetry.errors import StudyError
from telemetry.river._arrays import ranges
from telemetry.river._course import line_table
from telemetry.river._flow import Flow
from telemetry.river._gis import read_drawing
from telemetry.river._layout import Channel, Layout
from telemetry.river._names import name_channels
from telemetry.river._network import Network, build_network
from telemetry.river._repairs import describe_repairs
from telemetry.river._stems import Stems
from telemetry.river.river import River
from telemetry.study.settings import RiverSettings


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
    """Builds the river from any line file that GeoPandas reads. Raises StudyError if it cannot."""
    if settings.mouth is None:
        raise StudyError(
            f"study.toml: river.mouth is needed, to tell which end of {settings.file} is downstream. "
            "Under [river], add a line like: mouth = { latitude = 60.4744, longitude = -150.9858 }"
        )
    drawing = read_drawing(path, settings)
    network = build_network(drawing, settings.mouth, settings)
    flow, stems = _trace(network, settings.file)
    layout = Layout(flow, stems, network.near_misses)
    shift_km = settings.mouth_rkm - layout.rkm[network.mouth]
    channels = pd.DataFrame(layout.channels, columns=Channel._fields)
    channels[["mouth_rkm", "top_rkm"]] = (channels[["mouth_rkm", "top_rkm"]] + shift_km).round(6)
    channels = name_channels(channels.assign(stream=np.array(drawing.names)[channels.pop("name")]))
    repairs = describe_repairs(network, flow, layout, channels, drawing.names, settings)
    return River(channels, _draw(network, flow, layout, shift_km), drawing.problems + repairs)


def _trace(network: Network, file: str) -> tuple[Flow, Stems]:
    """The flow to the mouth or, where the main stream is drawn on past the mouth, to its lower end."""
    flow = Flow(network, network.mouth)
    if len(flow.order) == 1:
        raise StudyError(f"{file}: the lines at river.mouth are less than a metre long. Check river.crs in study.toml.")
    stems = Stems(flow)
    if (way_down := stems.way_down()) is not None:
        outlet = stems.top[way_down]
        flow = Flow(network, flow.twin.get(outlet, outlet))
        stems = Stems(flow)
    return flow, stems


def _draw(network: Network, flow: Flow, layout: Layout, shift_km: float) -> pd.DataFrame:
    """Strings the edges of each course into one line, with an rkm at every vertex."""
    courses = layout.courses
    node = np.array([node for course in courses for node in course.rising + course.falling])
    lengths = np.array([(len(course.rising), len(course.falling)) for course in courses]).ravel()
    line, falls = np.divmod(np.repeat(np.arange(len(lengths)), lengths), 2)
    edge = np.array(flow.edge)[node]
    foot_end = (network.nodes[edge, 0] != np.array(flow.below)[node]).astype(int)
    vertex, step = ranges(network.vertices[edge, foot_end ^ falls], network.vertices[edge, 1 - foot_end ^ falls])

    foot_km = network.vertex_km[network.vertices[edge, foot_end]]
    share = np.abs(network.vertex_km[vertex] - foot_km[step]) / np.maximum(network.km[edge], 1e-9)[step]
    foot_rkm, top_rkm = np.array(layout.foot_rkm)[node][step], np.array(layout.rkm)[node][step]
    rkm = (foot_rkm + share * (top_rkm - foot_rkm) + shift_km).round(6)

    vertices, line = np.column_stack([network.points[vertex], rkm]), line[step]
    is_new = np.r_[True, (np.diff(line) > 0) | np.diff(vertices[:, :2], axis=0).any(axis=1)]
    is_new[np.r_[np.diff(line) > 0, True]] = True
    channel, is_side = [course.channel for course in courses], [course.is_side for course in courses]
    return line_table(channel, is_side, vertices[is_new], line[is_new])
