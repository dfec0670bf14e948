"""Joins drawn lines into a network of edges, mending gaps and overshoots."""

from dataclasses import dataclass

import numpy as np

from telemetry.arrays import Floats, Integers, Mask
from telemetry.errors import StudyError
from telemetry.river.arrays import groups, last_at_or_before, needed_links
from telemetry.river.locating import Lines, distance_m, neighbours_together
from telemetry.river.reading import UNNAMED, Drawing
from telemetry.study.settings import Mouth, RiverSettings

_TOUCH_M = 0.5
_MOUTH_OFFSET_M = 2000.0
_SCRAP_M = 1000.0


@dataclass(frozen=True)
class Network:
    """Edges that meet only at their ends. Nodes are numbered from 0."""

    points: Floats  # a (longitude, latitude) row for each vertex
    vertex_km: Floats  # rises by the true distance from each vertex to the next
    vertices: Integers  # for each edge, its first and last vertex
    nodes: Integers  # for each edge, the nodes at those vertices
    km: Floats
    name: Integers
    is_gap: Mask  # the edge was not drawn, but added to join a gap
    mouths: list[int]
    mouth_points: Floats
    mouth_offsets_m: list[float]
    crossings: Integers  # nodes where lines that crossed were joined
    # A loose end, a node near it, and the km between. Not joined, since that would make a loop.
    near_misses: list[tuple[int, int, float]]


def build_network(drawing: Drawing, settings: RiverSettings) -> Network:
    lines = Lines(drawing.points, drawing.line)
    touches, loose_ends = _touches(lines)
    crossings = lines.crossings(_line_groups(lines, touches))
    joins = np.vstack([touches, crossings])
    gaps, near_misses = _gaps(lines, drawing.name, joins, loose_ends, drawing.join_gaps_m)
    group = _line_groups(lines, np.vstack([joins, gaps]))
    found = [_find_mouth(lines, group, mouth, settings) for mouth in drawing.mouths]
    mouth_at = np.array([at for at, _ in found])

    cuts = np.unique(np.r_[lines.ends, joins.ravel(), gaps.ravel(), near_misses.ravel(), mouth_at])
    stretches = np.column_stack([cuts[:-1], cuts[1:]])
    stretches = stretches[lines.line(cuts[:-1]) == lines.line(cuts[1:])]
    tiny = stretches[:, 1] - stretches[:, 0] < _TOUCH_M
    same_node = last_at_or_before(cuts, np.vstack([joins, stretches[tiny]]))
    node_of_cut = _number_nodes(lines, cuts, groups(len(cuts), *same_node.T))

    def node(at: Floats) -> Integers:
        return node_of_cut[last_at_or_before(cuts, at)]

    stretches = stretches[~tiny]
    edges = np.vstack([stretches, gaps])
    points, vertex_km, vertices = _vertices(lines, stretches, gaps)
    km = vertex_km[vertices[:, 1]] - vertex_km[vertices[:, 0]]
    nodes, mouth_node, crossing_nodes = node(edges), node(mouth_at), np.unique(node(crossings))
    keep = ~(_hangs_from(crossing_nodes, nodes, mouth_node) & (km * 1000 <= drawing.join_gaps_m))
    miss_km = _width_m(lines, near_misses) / 1000
    return Network(
        points=points,
        vertex_km=vertex_km,
        vertices=vertices[keep],
        nodes=nodes[keep],
        km=km[keep],
        name=drawing.name[lines.line(edges[keep, 0])],
        is_gap=np.flatnonzero(keep) >= len(stretches),
        mouths=mouth_node.tolist(),
        mouth_points=lines.points(mouth_at),
        mouth_offsets_m=[offset_m for _, offset_m in found],
        crossings=crossing_nodes,
        near_misses=list(zip(*node(near_misses).T.tolist(), miss_km.tolist(), strict=True)),
    )


def _touches(lines: Lines) -> tuple[Floats, Floats]:
    """Rows of a line's end and a place that it touches; and the ends that touch nothing."""
    ends = lines.ends
    xy = lines.xy(ends)
    _, first, spot_of_end = np.unique(xy[:, 0] + 1j * xy[:, 1], return_index=True, return_inverse=True)
    spot, at = lines.within(xy[first], _TOUCH_M)
    touches = np.column_stack([ends[first[np.r_[spot, spot_of_end]]], np.r_[at, ends]])
    touches = touches[np.abs(touches[:, 0] - touches[:, 1]) > 2 * _TOUCH_M]
    return touches, np.setdiff1d(ends, touches)


def _number_nodes(lines: Lines, cuts: Floats, group: Integers) -> Integers:
    """The node of each cut. Neighbours get near numbers, which speeds every walk over a large network."""
    leaders = np.flatnonzero(group == np.arange(len(group)))
    node = np.empty_like(group)
    node[leaders[neighbours_together(lines.xy(cuts[leaders]))]] = np.arange(len(leaders))
    return node[group]


def _line_groups(lines: Lines, joins: Floats) -> Integers:
    return groups(len(lines.first), *lines.line(joins).T)


def _width_m(lines: Lines, gaps: Floats) -> Floats:
    return distance_m(lines.points(gaps[:, 0]), lines.points(gaps[:, 1]))


def _gaps(lines: Lines, name: Integers, joins: Floats, loose_ends: Floats, limit_m: float) -> tuple[Floats, Floats]:
    """The gaps to join, and the near misses, as rows of a loose end and a place on another line.

    A gap is joined only if it mends a named stream or brings in lines that would be left out, so that
    a headwater which passes close to another stream makes no short cut.
    """
    # The margin allows for the plane's scale; true widths are tested next.
    end, at = lines.within(lines.xy(loose_ends), limit_m * 1.1 + _TOUCH_M)
    gaps = np.column_stack([loose_ends[end], at])
    gaps = gaps[lines.line(gaps[:, 0]) != lines.line(gaps[:, 1])]
    width_m = _width_m(lines, gaps)
    gaps = gaps[np.argsort(width_m, kind="stable")[: (width_m <= limit_m).sum()]]

    def of_one_stream(pairs: Floats) -> Mask:
        a, b = name[lines.line(pairs)].T
        return np.asarray((a == b) & (a != UNNAMED))

    own = gaps[of_one_stream(gaps)]
    mends = own[needed_links(*_line_groups(lines, joins[of_one_stream(joins)])[lines.line(own)].T)]
    links = gaps[needed_links(*_line_groups(lines, np.vstack([joins, mends]))[lines.line(gaps)].T)]
    joined = np.vstack([mends, links])
    narrowest = gaps[np.unique(gaps[:, 0], return_index=True)[1]]
    return joined, narrowest[~np.isin(narrowest[:, 0], joined)]


def _find_mouth(lines: Lines, group: Integers, mouth: Mouth, settings: RiverSettings) -> tuple[float, float]:
    """The place nearest to a mouth, and how far off it is. `group` says which lines are joined."""
    point = np.array([[mouth.longitude, mouth.latitude]])
    xy = np.nan_to_num(lines.to_plane(point), posinf=0, neginf=0)
    limit_m = max(settings.max_offset_m, _MOUTH_OFFSET_M)
    at = np.r_[lines.nearest(xy), lines.within(xy, limit_m)[1]]
    offset_m = distance_m(lines.points(at), point.repeat(len(at), axis=0))
    if offset_m[0] > limit_m:
        longitude, latitude = lines.points(at)[0]
        raise StudyError(
            f"study.toml: river.mouth is {offset_m[0] / 1000:,.1f} km from the nearest line of "
            f"{settings.file}, which is at latitude {latitude:.5f}, longitude {longitude:.5f}. Put the mouth "
            "at the downstream end of the lines (west longitudes are negative), or check river.crs."
        )
    group_m = np.bincount(group, weights=lines.vertex_at[lines.last] - lines.vertex_at[lines.first])
    # A stray scrap beside the mouth must not be taken for the whole river.
    best = np.lexsort([offset_m, group_m[group[lines.line(at)]] < _SCRAP_M])[0]
    return float(at[best]), float(offset_m[best])


def _vertices(lines: Lines, stretches: Floats, gaps: Floats) -> tuple[Floats, Floats, Integers]:
    """The `points`, `vertex_km` and `vertices` of a network of these stretches and gaps."""
    at = np.union1d(lines.vertex_at, stretches)
    points = lines.points(np.r_[at, gaps.ravel()])
    vertex_km = np.r_[0, np.cumsum(distance_m(points[:-1], points[1:]))] / 1000
    gap_vertices = len(at) + np.arange(gaps.size).reshape(-1, 2)
    return points, vertex_km, np.vstack([np.searchsorted(at, stretches), gap_vertices])


def _hangs_from(crossings: Integers, nodes: Integers, mouth: Integers) -> Mask:
    """Which edges run from a crossing to a dead end."""
    dead_end = (np.bincount(nodes.ravel())[nodes] == 1) & ~np.isin(nodes, mouth)
    return np.asarray((dead_end & np.isin(nodes, crossings)[:, ::-1]).any(axis=1))
