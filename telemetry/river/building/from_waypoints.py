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
from telemetry.river.distances import EDGE_COLUMNS, link_table, sea_links
from telemetry.river.locating import BEYOND_END_KM, ChannelLines, distance_m, line_table
from telemetry.river.names import name_channels, name_key
from telemetry.river.river import River

_COUNTING = "A tributary's rkm goes on counting from the river's mouth, so its first row has the confluence's rkm."
_SAME_PLACE_KM = 0.1
_SEA = ("sea", "the sea", "ocean")
_STEP_DEGREES = 0.02
# A river is never shorter than the straight line, but a schematic may be a little off.
_STRAIGHT_TIMES, _STRAIGHT_KM = 1.25, 1.0


class _Waypoint(NamedTuple):
    rkm: float
    line: int
    longitude: float
    latitude: float
    joins: str = ""
    leaves: str = ""

    @property
    def is_located(self) -> bool:
        return not np.isnan(self.latitude)


@dataclass
class _Stream:
    """One typed stream: its waypoints, and the stream that it flows into."""

    name: str
    waypoints: list[_Waypoint] = field(default_factory=list)  # by rkm
    parent: "_Stream | None" = None
    at_sea: bool = False  # its first row is a river's mouth, or one of a delta's
    is_side: bool = False  # its last row is on its parent

    @property
    def mouth(self) -> _Waypoint:
        return self.waypoints[0]

    @property
    def located(self) -> list[_Waypoint]:
        """The waypoints with coordinates, one for each rkm."""
        return list({point.rkm: point for point in self.waypoints if point.is_located}.values())


def river_from_waypoints(rows: pd.DataFrame, file: str, mouths: int = 1) -> River:
    """Build a river from a table of waypoints, keeping the rkm as they were typed.

    Parameters
    ----------
    rows : pandas.DataFrame
        A row for each waypoint, with `line` (its line in the file), `stream`, `joins` (the stream that this one flows
        into), `rkm` (km from the river's mouth), and `latitude` and `longitude` (degrees, or NaN). An optional column,
        `leaves`, names the stream that a side channel leaves.
    file : str
        The table's name, for messages.
    mouths : int, default 1
        How many streams may join nothing. Any number may join "sea".

    Returns
    -------
    River
        Its `problems` warn of doubtful waypoints.

    Raises
    ------
    StudyError
        If the table is empty, or has faults. One error lists them all.
    """
    if rows.empty:
        raise StudyError(f"{file} has no waypoints. Give each stream a row for its mouth and one for its top.")
    faults: list[tuple[int, str]] = []
    by_key = _read_streams(rows, faults)
    streams = _link_streams(by_key, mouths, faults)
    faults += [fault for stream in by_key.values() for fault in _contradictions(stream)]
    if faults:
        raise StudyError("\n".join(f"{file} line {line}: {fault}" for line, fault in sorted(faults)))

    warnings = [
        warning for stream in streams[::-1] for end in _confluences(stream) for warning in _meet_parent(stream, end)
    ]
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
    channels = _with_sides(name_channels(channels), [stream.is_side for stream in streams])
    if not all(stream.located for stream in streams if stream.at_sea) and sum(each.at_sea for each in streams) > 1:
        message = "A mouth has no coordinates, so the way by sea to it counts as 0 km. Add them to each first row."
        warnings.append((streams[0].mouth.line, "river_not_drawn", message))
    problems = [Problem("warning", kind, message, file, line) for line, kind, message in sorted(warnings)]
    return River(channels, lines, problems, _edges(streams, number))


def _with_sides(channels: pd.DataFrame, is_side: list[bool]) -> pd.DataFrame:
    main, joins = channels.index.tolist(), channels["joins"].tolist()
    for channel in np.flatnonzero(is_side):
        main[channel] = main[joins[channel]]
    return channels.assign(side_channel=is_side, main=main, parent=np.append(main, -1)[joins])


def _confluences(stream: _Stream) -> list[_Waypoint]:
    """The waypoints that are on the stream's parent too."""
    return [stream.mouth] * (not stream.at_sea) + [stream.waypoints[-1]] * stream.is_side


def _edges(streams: list[_Stream], number: dict[str, int]) -> pd.DataFrame:
    """The table of edges: each stream, cut where others meet it, and the sea between the mouths."""
    stops = {stream.name: {stream.mouth.rkm, stream.waypoints[-1].rkm} for stream in streams}
    for stream in streams:
        if stream.parent:
            stops[stream.parent.name] |= {end.rkm for end in _confluences(stream)}
    nodes: dict[tuple[str, float], int] = {}

    def node(stream: _Stream, rkm: float) -> int:
        while stream.parent and rkm in [end.rkm for end in _confluences(stream)]:
            stream = stream.parent
        return nodes.setdefault((stream.name, rkm), len(nodes))

    rows = [
        (number[stream.name], low, high, node(stream, low), node(stream, high), high - low, "channel")
        for stream in streams
        # A stream with one waypoint has an edge of no length.
        for low, high in list(pairwise(sorted(stops[stream.name]))) or [(stream.mouth.rkm, stream.mouth.rkm)]
    ]
    at_sea = [stream for stream in streams if stream.at_sea]
    lowest = [(stream.located or stream.waypoints)[0] for stream in at_sea]
    points = np.array([(point.longitude, point.latitude) for point in lowest])
    links = link_table(list(sea_links([node(stream, stream.mouth.rkm) for stream in at_sea], points)))
    return pd.concat([pd.DataFrame(rows, columns=EDGE_COLUMNS), links], ignore_index=True)


def _read_streams(rows: pd.DataFrame, faults: list[tuple[int, str]]) -> dict[str, _Stream]:
    """Group the rows into streams, by the key of their name. Bad rows are added to `faults`."""
    typed = rows.reindex(columns=["stream", "joins", "leaves"])
    texts = [typed[column].astype("str").fillna("").str.strip() for column in typed]
    numbers = [as_floats(rows[column]).tolist() for column in ("rkm", "latitude", "longitude")]
    streams: dict[str, _Stream] = {}
    for line, name, joins, leaves, rkm, latitude, longitude in zip(rows["line"], *texts, *numbers, strict=True):
        if np.isnan(latitude) != np.isnan(longitude):
            faults.append((line, "Only one of latitude and longitude is given. Give both or neither."))
        elif abs(latitude) > 90 or abs(longitude) > 180:
            faults.append((line, "The coordinates are not on the globe. Check that they are not swapped."))
        if not name or not np.isfinite(rkm):
            faults.append((line, f"The {'rkm' if name else 'stream'} is missing. Every waypoint needs one."))
        else:
            stream = streams.setdefault(name_key(name), _Stream(name))
            stream.waypoints.append(_Waypoint(rkm, line, longitude, latitude, joins, leaves))
    for stream in streams.values():
        stream.waypoints.sort()
    return streams


def _link_streams(streams: dict[str, _Stream], mouths: int, faults: list[tuple[int, str]]) -> list[_Stream]:
    """Sets each stream's parent. Returns the streams that lead to the sea, parents first."""
    tributaries: dict[str, list[_Stream]] = {key: [] for key in streams}
    linked: list[_Stream] = []
    for key, stream in streams.items():
        said_sea = _read_ends(stream, streams, mouths > 1)
        joining = next((point for point in stream.waypoints if point.joins), None)
        top = stream.waypoints[-1]
        stream.at_sea, stream.is_side = joining is None, bool(top.leaves)
        if joining is None and not said_sea and not top.leaves and len(linked) >= mouths:
            message = (
                f"{stream.name} joins no stream, and nor does {linked[0].name}. Fill in `joins` on each tributary's "
                'first row, or correct the stream\'s spelling. For a second river, write "sea" there.'
            )
            faults.append((stream.mouth.line, message))
        elif joining and top.leaves and name_key(top.leaves) != name_key(joining.joins):
            message = (
                f"{stream.name} leaves {top.leaves} but joins {joining.joins}. A side channel must go back to the "
                "stream that it leaves, or to the sea."
            )
            faults.append((top.line, message))
        elif not (other := joining.joins if joining else top.leaves):
            linked.append(stream)
        elif name_key(other) in streams:
            stream.parent = streams[name_key(other)]
            tributaries[name_key(other)].append(stream)
        else:
            others = [each.name for other_key, each in streams.items() if other_key != key]
            message = (
                f'{stream.name} {"joins" if joining else "leaves"} "{other}", which has no waypoints.'
                f"{suggestion(other, others)} Leave `joins` blank for the main stream."
            )
            faults.append(((joining or top).line, message))
    for stream in linked:
        linked += tributaries[name_key(stream.name)]
    if len(linked) < len(streams):
        faults += _circles(list(streams.values()))
    return linked


def _read_ends(stream: _Stream, streams: dict[str, _Stream], has_mouths: bool) -> bool:
    """Tidy a stream's `joins` and `leaves` in place, and return whether it joins "sea".

    Afterwards `joins` names only streams, and the last row has the stream's `leaves`.
    """
    sea = set(_SEA) - streams.keys()
    said_sea = name_key(stream.mouth.joins) in sea
    points = [point._replace(joins="") if name_key(point.joins) in sea else point for point in stream.waypoints]
    leaves = next((point.leaves for point in points if point.leaves), "")
    if (said_sea or has_mouths) and not any(point.joins for point in points[:-1]) and len(points) > 1:
        # A delta's channel joins the river at its head.
        leaves, points[-1] = leaves or points[-1].joins, points[-1]._replace(joins="")
    stream.waypoints = [*points[:-1], points[-1]._replace(leaves=leaves)]
    return said_sea


def _circles(streams: list[_Stream]) -> Iterator[tuple[int, str]]:
    """A fault for each ring of streams that join one another, told from the first of them in the sheet."""
    import networkx as nx

    joins = nx.DiGraph((stream.name, stream.parent.name) for stream in streams if stream.parent)
    for ring in nx.simple_cycles(joins):
        first = next(stream for stream in streams if stream.name in ring)
        circle = " joins ".join([first.name, *(parent for _, parent in nx.find_cycle(joins, first.name))])
        yield first.mouth.line, f"{circle}, in a circle. Leave `joins` blank for the main stream."


def _contradictions(stream: _Stream) -> Iterator[tuple[int, str]]:
    """Yield a line and a message for each of a stream's rows that contradicts another row or its parent."""
    name, mouth, parent = stream.name, stream.mouth, stream.parent
    joining = [point for point in stream.waypoints if point.joins]
    for point in joining[1:]:
        if name_key(point.joins) != name_key(joining[0].joins):
            cure = "A stream joins one other; give two streams different names."
            yield point.line, f"{name} joins {point.joins} here, but {joining[0].joins} elsewhere. {cure}"
    if joining and joining[0].rkm > mouth.rkm:
        confluence = f"its confluence at rkm {joining[0].rkm:g} (line {joining[0].line})"
        yield mouth.line, f"rkm {mouth.rkm:g} of {name} is below {confluence}. {_COUNTING}"
    elif parent and parent.parent and not stream.at_sea and mouth.rkm < parent.mouth.rkm:
        start = f"{parent.name} starts at rkm {parent.mouth.rkm:g}"
        yield mouth.line, f"{name} starts at rkm {mouth.rkm:g}, but {start}. {_COUNTING}"
    if (
        parent
        and parent.is_side
        and not all(parent.mouth.rkm <= end.rkm <= parent.waypoints[-1].rkm for end in _confluences(stream))
    ):
        yield mouth.line, f"{name} meets {parent.name} beyond that side channel's ends. {_COUNTING}"
    for a, b in pairwise(point for point in stream.waypoints if point.is_located):
        if a.rkm == b.rkm and _straight_km(a, b) > _SAME_PLACE_KM:
            yield b.line, f"rkm {b.rkm:g} of {name} has other coordinates on line {a.line}. Correct one."


def _straight_km(a: _Waypoint, b: _Waypoint) -> float:
    points = np.array([[a.longitude, a.latitude], [b.longitude, b.latitude]])
    return float(distance_m(points[:1], points[1:])[0]) / 1000


def _too_far(a: _Waypoint, b: _Waypoint) -> bool:
    return _straight_km(a, b) > _STRAIGHT_TIMES * abs(b.rkm - a.rkm) + _STRAIGHT_KM


def _meet_parent(stream: _Stream, mouth: _Waypoint) -> Iterator[tuple[int, str, str]]:
    """Make a confluence a waypoint of the parent too, since it lies on both streams. Yields any warnings."""
    parent = stream.parent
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
        for end in _confluences(stream):
            if parent is not None and all(point.rkm != end.rkm for point in stream.located):
                point = ChannelLines(parent).points(parent["channel"].to_numpy(), np.array([end.rkm]))[0]
                at = 0 if end.rkm == stream.mouth.rkm else -1
                stream.waypoints[at] = end._replace(longitude=point[0], latitude=point[1])
        if rows := [(point.longitude, point.latitude, point.rkm) for point in stream.located]:
            vertices = _in_steps(np.array(rows if len(rows) > 1 else rows * 2))
            tables[stream.name] = line_table([channel], [stream.is_side], vertices, np.zeros(len(vertices), dtype=int))
    nothing = line_table([], [], np.empty((0, 3)), np.empty(0, dtype=int))
    return pd.concat([nothing, *tables.values()], ignore_index=True)


def _in_steps(vertices: Floats) -> Floats:
    """Adds vertices, so that a long leg runs where a map draws it and not along the great circle."""
    vertices[:, 0] = np.unwrap(vertices[:, 0], period=360)
    steps = np.abs(np.diff(vertices[:, :2], axis=0)).max(axis=1) // _STEP_DEGREES + 1
    step = np.r_[0, np.cumsum(steps)]
    return np.column_stack([np.interp(np.arange(step[-1] + 1), step, column) for column in vertices.T])


def _doubts(stream: _Stream, river_is_drawn: bool) -> Iterator[tuple[int, str, str]]:
    """Yield the line, kind and message of each warning: a lone waypoint, undrawn ends, or waypoints too far apart."""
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
