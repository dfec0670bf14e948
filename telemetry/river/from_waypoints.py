"""A river from a typed table of waypoints, where the typed rkm is the truth."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from telemetry.arrays import Floats
from telemetry.errors import StudyError, suggestion
from telemetry.problems import Problem, listing
from telemetry.river.arrays import as_floats
from telemetry.river.distances import EDGE_COLUMNS
from telemetry.river.locating import BEYOND_END_KM, Courses, distance_m, line_table
from telemetry.river.names import name_channels, name_key
from telemetry.river.river import River

_COUNTING = "A tributary's rkm goes on counting from the river's mouth, so its first row has the confluence's rkm."
_SAME_PLACE_KM = 0.1
_STEP_DEGREES = 0.02
# A river is never shorter than the straight line, but a schematic may be a little off.
_STRAIGHT_TIMES, _STRAIGHT_KM = 1.25, 1.0


class _Waypoint(NamedTuple):
    rkm: float
    line: int
    longitude: float
    latitude: float
    joins: str = ""

    @property
    def is_located(self) -> bool:
        return not np.isnan(self.latitude)


@dataclass
class _Stream:
    name: str
    waypoints: list[_Waypoint] = field(default_factory=list)  # by rkm
    parent: "_Stream | None" = None

    @property
    def mouth(self) -> _Waypoint:
        return self.waypoints[0]

    @property
    def located(self) -> list[_Waypoint]:
        """The waypoints with coordinates, one for each rkm."""
        return list({point.rkm: point for point in self.waypoints if point.is_located}.values())


def river_from_waypoints(rows: pd.DataFrame, file: str) -> River:
    """Builds the river from rows of line, stream, joins, rkm, latitude and longitude.

    Raises one StudyError that lists every fault.
    """
    if rows.empty:
        raise StudyError(f"{file} has no waypoints. Give each stream a row for its mouth and one for its top.")
    faults: list[tuple[int, str]] = []
    by_key = _read_streams(rows, faults)
    streams = _link_streams(by_key, faults)
    faults += [fault for stream in by_key.values() for fault in _contradictions(stream)]
    if faults:
        raise StudyError("\n".join(f"{file} line {line}: {fault}" for line, fault in sorted(faults)))

    warnings = [warning for stream in streams[:0:-1] for warning in _meet_parent(stream)]
    number = {stream.name: channel for channel, stream in enumerate(streams)}
    lines = _draw(streams)
    warnings += [warning for stream in streams for warning in _doubts(stream, river_is_drawn=not lines.empty)]
    channels = pd.DataFrame(
        {
            "stream": list(number),
            "parent": [number[stream.parent.name] if stream.parent else -1 for stream in streams],
            "mouth_rkm": [stream.mouth.rkm for stream in streams],
            "top_rkm": [stream.waypoints[-1].rkm for stream in streams],
        }
    )
    problems = [Problem("warning", kind, message, file, line) for line, kind, message in sorted(warnings)]
    channels = name_channels(channels)
    return River(channels, lines, _edges(channels), problems)


def _edges(channels: pd.DataFrame) -> pd.DataFrame:
    """Each stream, cut where others meet it."""
    parent, mouth_rkm, top_rkm = (channels[column].tolist() for column in ("parent", "mouth_rkm", "top_rkm"))
    stops = [{*ends} for ends in zip(mouth_rkm, top_rkm, strict=True)]
    for channel, rkm in zip(parent, mouth_rkm, strict=True):
        if channel >= 0:
            stops[channel].add(rkm)
    nodes: dict[tuple[int, float], int] = {}

    def node(channel: int, rkm: float) -> int:
        while parent[channel] >= 0 and rkm <= mouth_rkm[channel]:
            channel = parent[channel]
        return nodes.setdefault((channel, rkm), len(nodes))

    rows = [
        (channel, low, high, node(channel, low), node(channel, high), high - low, "channel")
        for channel, own in enumerate(stops)
        for low, high in pairwise(sorted(own) * (2 if len(own) == 1 else 1))
    ]
    return pd.DataFrame(rows, columns=EDGE_COLUMNS)


def _read_streams(rows: pd.DataFrame, faults: list[tuple[int, str]]) -> dict[str, _Stream]:
    texts = [rows[column].astype("str").fillna("").str.strip() for column in ("stream", "joins")]
    numbers = [as_floats(rows[column]).tolist() for column in ("rkm", "latitude", "longitude")]
    streams: dict[str, _Stream] = {}
    for line, name, joins, rkm, latitude, longitude in zip(rows["line"], *texts, *numbers, strict=True):
        if np.isnan(latitude) != np.isnan(longitude):
            faults.append((line, "Only one of latitude and longitude is given. Give both or neither."))
        elif abs(latitude) > 90 or abs(longitude) > 180:
            faults.append((line, "The coordinates are not on the globe. Check that they are not swapped."))
        if not name or not np.isfinite(rkm):
            faults.append((line, f"The {'rkm' if name else 'stream'} is missing. Every waypoint needs one."))
        else:
            stream = streams.setdefault(name_key(name), _Stream(name))
            stream.waypoints.append(_Waypoint(rkm, line, longitude, latitude, joins))
    for stream in streams.values():
        stream.waypoints.sort()
    return streams


def _link_streams(streams: dict[str, _Stream], faults: list[tuple[int, str]]) -> list[_Stream]:
    """Sets each stream's parent. Returns the streams that lead to the main one, parents first."""
    tributaries: dict[str, list[_Stream]] = {key: [] for key in streams}
    linked: list[_Stream] = []
    for key, stream in streams.items():
        joining = next((point for point in stream.waypoints if point.joins), None)
        if joining is None and linked:
            message = (
                f"{stream.name} joins no stream, and nor does {linked[0].name}. Only the main stream may: "
                "fill in `joins` on each tributary's first row, or correct the stream's spelling."
            )
            faults.append((stream.mouth.line, message))
        elif joining is None:
            linked.append(stream)
        elif name_key(joining.joins) in streams:
            stream.parent = streams[name_key(joining.joins)]
            tributaries[name_key(joining.joins)].append(stream)
        else:
            others = [other.name for other_key, other in streams.items() if other_key != key]
            message = (
                f'{stream.name} joins "{joining.joins}", which has no waypoints.'
                f"{suggestion(joining.joins, others)} Leave `joins` blank for the main stream."
            )
            faults.append((joining.line, message))
    for stream in linked:
        linked += tributaries[name_key(stream.name)]
    if len(linked) < len(streams):
        faults += _circles(list(streams.values()))
    return linked


def _circles(streams: list[_Stream]) -> Iterator[tuple[int, str]]:
    seen: set[str] = set()
    for start in streams:
        way: list[str] = []
        stream: _Stream | None = start
        while stream and stream.name not in seen:
            seen.add(stream.name)
            way.append(stream.name)
            stream = stream.parent
        if stream and stream.name in way:
            circle = " joins ".join([*way[way.index(stream.name) :], stream.name])
            yield stream.mouth.line, f"{circle}, in a circle. Leave `joins` blank for the main stream."


def _contradictions(stream: _Stream) -> Iterator[tuple[int, str]]:
    name, mouth, parent = stream.name, stream.mouth, stream.parent
    joining = [point for point in stream.waypoints if point.joins]
    for point in joining[1:]:
        if name_key(point.joins) != name_key(joining[0].joins):
            cure = "A stream joins one other; give two streams different names."
            yield point.line, f"{name} joins {point.joins} here, but {joining[0].joins} elsewhere. {cure}"
    if joining and joining[0].rkm > mouth.rkm:
        confluence = f"its confluence at rkm {joining[0].rkm:g} (line {joining[0].line})"
        yield mouth.line, f"rkm {mouth.rkm:g} of {name} is below {confluence}. {_COUNTING}"
    elif parent and parent.parent and mouth.rkm < parent.mouth.rkm:
        start = f"{parent.name} starts at rkm {parent.mouth.rkm:g}"
        yield mouth.line, f"{name} starts at rkm {mouth.rkm:g}, but {start}. {_COUNTING}"
    for a, b in pairwise(point for point in stream.waypoints if point.is_located):
        if a.rkm == b.rkm and _straight_km(a, b) > _SAME_PLACE_KM:
            yield b.line, f"rkm {b.rkm:g} of {name} has other coordinates on line {a.line}. Correct one."


def _straight_km(a: _Waypoint, b: _Waypoint) -> float:
    points = np.array([[a.longitude, a.latitude], [b.longitude, b.latitude]])
    return float(distance_m(points[:1], points[1:])[0]) / 1000


def _too_far(a: _Waypoint, b: _Waypoint) -> bool:
    return _straight_km(a, b) > _STRAIGHT_TIMES * abs(b.rkm - a.rkm) + _STRAIGHT_KM


def _meet_parent(stream: _Stream) -> Iterator[tuple[int, str, str]]:
    """Makes the confluence a waypoint of the parent too, since it lies on both streams."""
    mouth, parent = stream.mouth, stream.parent
    assert parent is not None
    joins = f"{stream.name} joins {parent.name} at rkm {mouth.rkm:g}"
    low, high = parent.mouth.rkm, parent.waypoints[-1].rkm
    if not low <= mouth.rkm <= high:
        message = f"{joins}, beyond its waypoints (rkm {low:g} to {high:g}), so it was extended. {_COUNTING}"
        yield mouth.line, "river_stream_extended", message
    elif mouth.rkm == low and not mouth.is_located:
        yield mouth.line, "river_confluence", f"{joins}, which is its very mouth. {_COUNTING}"
    located = parent.located
    beside = [p for p in located if p.rkm <= mouth.rkm][-1:] + [p for p in located if p.rkm > mouth.rkm][:1]
    misplaced = mouth.is_located and any(_too_far(mouth, point) for point in beside)
    if misplaced:
        yield mouth.line, "river_confluence", f"{joins}, but its coordinates are far from there. {_COUNTING}"
    if misplaced or any(point.rkm == mouth.rkm for point in beside):
        mouth = mouth._replace(latitude=np.nan, longitude=np.nan)
    parent.waypoints = sorted([*parent.waypoints, mouth], key=lambda point: point.rkm)


def _draw(streams: list[_Stream]) -> pd.DataFrame:
    """The line of each stream. A mouth with no coordinates gets them from the stream that it joins."""
    tables: dict[str, pd.DataFrame] = {}
    for channel, stream in enumerate(streams):
        parent = tables.get(stream.parent.name) if stream.parent else None
        if parent is not None and all(point.rkm > stream.mouth.rkm for point in stream.located):
            point = Courses(parent).points(parent["channel"].to_numpy(), np.array([stream.mouth.rkm]))[0]
            stream.waypoints[0] = stream.mouth._replace(longitude=point[0], latitude=point[1])
        if rows := [(point.longitude, point.latitude, point.rkm) for point in stream.located]:
            vertices = _in_steps(np.array(rows if len(rows) > 1 else rows * 2))
            tables[stream.name] = line_table([channel], [False], vertices, np.zeros(len(vertices), dtype=int))
    nothing = line_table([], [], np.empty((0, 3)), np.empty(0, dtype=int))
    return pd.concat([nothing, *tables.values()], ignore_index=True)


def _in_steps(vertices: Floats) -> Floats:
    """Adds vertices, so that a long leg runs where a map draws it and not along the great circle."""
    vertices[:, 0] = np.unwrap(vertices[:, 0], period=360)
    steps = np.abs(np.diff(vertices[:, :2], axis=0)).max(axis=1) // _STEP_DEGREES + 1
    step = np.r_[0, np.cumsum(steps)]
    return np.column_stack([np.interp(np.arange(step[-1] + 1), step, column) for column in vertices.T])


def _doubts(stream: _Stream, river_is_drawn: bool) -> Iterator[tuple[int, str, str]]:
    name, mouth, top, located = stream.name, stream.mouth, stream.waypoints[-1], stream.located
    if top.rkm == mouth.rkm:
        message = f"{name} has only one waypoint, so it has no length. Add a row for its upstream end."
        yield mouth.line, "river_lone_waypoint", message
    ends = [(mouth, located[0]), (located[-1], top)] if located else [(mouth, top)]
    undrawn = [f"rkm {a.rkm:g} to {b.rkm:g}" for a, b in ends if b.rkm - a.rkm > BEYOND_END_KM]
    if river_is_drawn and undrawn:
        message = (
            f"{name} has no coordinates from {listing(undrawn)}, so a latitude and longitude there is placed "
            "on the nearest stream that has. Add coordinates to its first and last waypoints."
        )
        yield mouth.line, "river_not_drawn", message
    for a, b in pairwise(located):
        if _too_far(a, b):
            message = (
                f"rkm {b.rkm:g} of {name} is {_straight_km(a, b):,.1f} km in a straight line from rkm "
                f"{a.rkm:g} (line {a.line}). Check the coordinates, and that the rkm are not miles."
            )
            yield b.line, "river_waypoints_apart", message
