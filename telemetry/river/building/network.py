"""Joining drawn lines into a network of edges, mending gaps, overshoots, copies and lines that stop at lakes.

A line may be drawn twice, a little apart or split at other places. Left in, the copy would be a side channel, and two
fixes a few metres apart could be measured round its end.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from telemetry.arrays import Floats, Integers, Mask
from telemetry.errors import StudyError
from telemetry.river.arrays import groups, last_at_or_before, needed_links, ranges
from telemetry.river.building.reading import UNNAMED, GisLines
from telemetry.river.lakes import Crossings
from telemetry.river.locating import TOUCH_M, LineAxis, distance_m, neighbours_together
from telemetry.river.names import name_key
from telemetry.study.settings import Mouth, RiverSettings

_STEP_M = 25.0
# A tributary may run beside its river for a while. Lines that stay together for longer than this are one.
_OVERLAP_M = 300.0
_FEWEST_STEPS = 3
_PARALLEL = 0.9  # the cosine of the angle between two lines

_MOUTH_OFFSET_M = 2000.0
_SCRAP_M = 1000.0
# Lines this near are meant to be in one place, whatever their names.
_SLIP_M = 20.0
# A loose end that points at another line this near may have been meant to reach it.
_DOUBTFUL_M = 300.0


def _without_copies(drawing: GisLines, lines: LineAxis, within_m: float) -> tuple[GisLines, float]:
    """The drawing less the stretches that repeat others, and the km that were left out."""
    start_at, end_at = lines.vertex_at[lines.first], lines.vertex_at[lines.last]
    length_m, suspects = end_at - start_at, _suspects(lines, within_m)
    if not len(suspects):
        return drawing, 0.0
    steps = np.maximum(length_m[suspects] // _STEP_M, _FEWEST_STEPS).astype(np.int64)
    step, owner = ranges(np.zeros_like(steps), steps - 1)
    line, step_m = suspects[owner], (length_m[suspects] / steps)[owner]
    at = start_at[line] + (step + 0.5) * step_m
    sample, other_at = lines.beside(at, within_m)
    # A short line is near whatever it joins, so it must also run alongside.
    alongside = np.abs((lines.heading(at[sample]) * lines.heading(other_at)).sum(axis=1)) > _PARALLEL
    counts = (length_m[line[sample]] >= _FEWEST_STEPS * within_m) | (alongside & ~np.isin(other_at, lines.ends))
    sample, other = sample[counts], lines.line(other_at[counts])

    is_copy = np.zeros(len(length_m), dtype=bool)
    is_copy[suspects] = np.bincount(owner[np.unique(sample)], minlength=len(suspects)) == steps
    # Named lines are kept first, then those that go somewhere of their own, and then the earlier in the file.
    rank = np.argsort(np.lexsort([is_copy, drawing.name == UNNAMED]))
    own_name, other_name = drawing.name[line[sample]], drawing.name[other]
    one_stream = (own_name == other_name) | (own_name == UNNAMED) | (other_name == UNNAMED) | is_copy[line[sample]]
    repeats = np.zeros(len(at), dtype=bool)
    repeats[sample[one_stream & (rank[other] < rank[line[sample]])]] = True
    run = _runs(line, repeats)
    repeats &= np.where(
        is_copy[line], np.bincount(run)[run] >= _FEWEST_STEPS, np.bincount(run, step_m)[run] > _OVERLAP_M
    )
    if not repeats.any():
        return drawing, 0.0

    # What is kept runs on to the first repeated sample, so that it ends near enough to be joined.
    first = np.flatnonzero(np.diff(_runs(line, repeats), prepend=-1))
    last = np.r_[first[1:], len(at)] - 1
    first, last = first[~repeats[first]], last[~repeats[first]]
    from_at = np.where(step[first] == 0, start_at[line[first]], at[first - 1])
    to_at = np.where(step[last] == steps[owner[last]] - 1, end_at[line[last]], at[(last + 1) % len(at)])
    others = np.setdiff1d(np.arange(len(length_m)), suspects)
    kept = _stretches(drawing, lines, np.r_[start_at[others], from_at], np.r_[end_at[others], to_at])
    return kept, float(step_m[repeats].sum() / 1000)


def _suspects(lines: LineAxis, within_m: float) -> Integers:
    """The lines that may be copies, and the lines that they lie beside.

    A line is suspected if its middle, or a place just inside an end that meets no other, is beside another line.
    """
    start_at, end_at = lines.ends.reshape(2, -1)
    _, spot, count = np.unique(lines.xy(lines.ends) @ [1, 1j], return_inverse=True, return_counts=True)
    inside = np.r_[start_at + _OVERLAP_M / 2, end_at - _OVERLAP_M / 2]
    at = np.r_[(start_at + end_at) / 2, inside[(count[spot] == 1) & np.tile(end_at - start_at > _OVERLAP_M, 2)]]
    probe, other_at = lines.beside(at, within_m)
    return np.unique(lines.line(np.r_[at[probe], other_at]))


def _runs(line: Integers, repeats: Mask) -> Integers:
    return np.cumsum(np.r_[False, (np.diff(line) != 0) | (repeats[1:] != repeats[:-1])])


def _stretches(drawing: GisLines, lines: LineAxis, from_at: Floats, to_at: Floats) -> GisLines:
    from_at, to_at = np.sort(from_at), np.sort(to_at)
    first = np.searchsorted(lines.vertex_at, from_at, side="right") - 1
    vertex, line = ranges(first, np.searchsorted(lines.vertex_at, to_at))
    points = lines.points(np.clip(lines.vertex_at[vertex], from_at[line], to_at[line]))
    return replace(drawing, points=points, line=line, name=drawing.name[lines.line(from_at)])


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
    short_cuts: list[tuple[int, int, float]]  # two nodes on a lake's shore, and the km across
    lakes: pd.DataFrame  # lake and geometry
    copied_km: float  # of lines that were left out for repeating others
    # What was not joined: from_node, to_node, width_m, the latitude and longitude of each, name, to_name,
    # and cut_off_km, which is the length of the lines that the gap leaves out of the river.
    open_gaps: pd.DataFrame


def build_network(drawing: GisLines, settings: RiverSettings) -> Network:
    """Join a file's lines into edges that meet only at their ends."""
    lines = LineAxis(drawing.points, drawing.line)
    limit_m = drawing.join_gaps_m
    drawing, copied_km = _without_copies(drawing, lines, np.clip(limit_m, TOUCH_M, _SLIP_M))
    if copied_km:
        lines = LineAxis(drawing.points, drawing.line)
    drawing, lines, short_cuts, short_cut_km = _with_lakes(drawing, lines)
    touches, loose_ends = _touches(lines)
    crossings = lines.crossings(_line_groups(lines, touches), loose_ends)
    joins = np.vstack([touches, crossings])
    gaps, near_misses = _gaps(lines, drawing.name, joins, loose_ends, limit_m)
    if copied_km:
        # Lines that met each other on a copy have no loose end, but have lost what they joined.
        stranded = _narrowest_first(lines, lines.ends, min(limit_m, _SLIP_M))
        group = _line_groups(lines, np.vstack([joins, gaps]))
        gaps = np.vstack([gaps, stranded[needed_links(*group[lines.line(stranded)].T)]])
    group = _line_groups(lines, np.vstack([joins, gaps]))
    found = [_find_mouth(lines, group, mouth, settings) for mouth in drawing.mouths]
    mouth_at = np.array([at for at, _ in found])
    is_river = np.isin(group, group[lines.line(mouth_at)])
    dead_ends = np.setdiff1d(loose_ends[is_river[lines.line(loose_ends)]], gaps)
    unjoined = np.vstack([lines.closest_approaches(group, is_river), _stopping_short(lines, dead_ends, is_river)])

    places = (lines.ends, joins, gaps, near_misses, mouth_at, short_cuts, unjoined)
    cuts = np.unique(np.concatenate([each.ravel() for each in places]))
    stretches = np.column_stack([cuts[:-1], cuts[1:]])
    stretches = stretches[lines.line(cuts[:-1]) == lines.line(cuts[1:])]
    tiny = stretches[:, 1] - stretches[:, 0] < TOUCH_M
    same_node = last_at_or_before(cuts, np.vstack([joins, stretches[tiny]]))
    node_of_cut = _number_nodes(lines, cuts, groups(len(cuts), *same_node.T))

    def node(at: Floats) -> Integers:
        return node_of_cut[last_at_or_before(cuts, at)]

    stretches = stretches[~tiny]
    edges = np.vstack([stretches, gaps])
    points, vertex_km, vertices = _vertices(lines, drawing.points, stretches, gaps)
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
        short_cuts=list(zip(*node(short_cuts).T.tolist(), short_cut_km, strict=True)),
        lakes=drawing.lakes,
        copied_km=copied_km,
        open_gaps=_describe_gaps(lines, unjoined, drawing.name, group, is_river).assign(
            from_node=node(unjoined[:, 0]), to_node=node(unjoined[:, 1])
        ),
    )


def _with_lakes(drawing: GisLines, lines: LineAxis) -> tuple[GisLines, LineAxis, Floats, list[float]]:
    """Add lines across the lakes, and drop the areas that are not lakes on the river.

    Returns the new drawing and its axis, the two ends of each short cut across a lake, and the km of each.
    """
    if drawing.lakes.empty:
        return drawing, lines, np.empty((0, 2)), []
    areas = drawing.lakes["geometry"].to_numpy()
    crossings = Crossings(areas, lines, drawing.name, _touches(lines)[1], max(drawing.join_gaps_m, TOUCH_M))
    lakes = drawing.lakes[crossings.is_lake].reset_index(drop=True)
    # An area with a stream's name is that stream's own water.
    is_stream = lakes["lake"].map(name_key).isin([name_key(name) for name in drawing.names])
    drawing = replace(drawing, lakes=lakes.assign(lake=lakes["lake"].mask(is_stream, "")))
    if crossings.added:
        added, named_for = zip(*crossings.added, strict=True)
        line = len(drawing.name) + np.repeat(np.arange(len(added)), [len(points) for points in added])
        name = np.r_[drawing.name, np.r_[drawing.name, UNNAMED][list(named_for)]]
        drawing = replace(
            drawing, points=np.vstack([drawing.points, *added]), line=np.r_[drawing.line, line], name=name
        )
        lines = LineAxis(drawing.points, drawing.line)
    ends = np.array([short_cut[:2] for short_cut in crossings.short_cuts]).reshape(-1, 2)
    return drawing, lines, lines.nearest(lines.to_plane(ends)).reshape(-1, 2), [km for *_, km in crossings.short_cuts]


def _touches(lines: LineAxis) -> tuple[Floats, Floats]:
    """Rows of a line's end and a place that it touches; and the ends that touch nothing."""
    ends = lines.ends
    xy = lines.xy(ends)
    _, first, spot_of_end = np.unique(xy[:, 0] + 1j * xy[:, 1], return_index=True, return_inverse=True)
    spot, at = lines.within(xy[first], TOUCH_M)
    touches = np.column_stack([ends[first[np.r_[spot, spot_of_end]]], np.r_[at, ends]])
    touches = touches[np.abs(touches[:, 0] - touches[:, 1]) > 2 * TOUCH_M]
    return touches, np.setdiff1d(ends, touches)


def _number_nodes(lines: LineAxis, cuts: Floats, group: Integers) -> Integers:
    """The node of each cut. Neighbours get near numbers, which speeds every walk over a large network."""
    leaders = np.flatnonzero(group == np.arange(len(group)))
    node = np.empty_like(group)
    node[leaders[neighbours_together(lines.xy(cuts[leaders]))]] = np.arange(len(leaders))
    return node[group]


def _line_groups(lines: LineAxis, joins: Floats) -> Integers:
    return groups(len(lines.first), *lines.line(joins).T)


def _width_m(lines: LineAxis, gaps: Floats) -> Floats:
    return distance_m(lines.points(gaps[:, 0]), lines.points(gaps[:, 1]))


def _gaps(lines: LineAxis, name: Integers, joins: Floats, loose_ends: Floats, limit_m: float) -> tuple[Floats, Floats]:
    """The gaps to join, and the near misses, as rows of a loose end and a place on another line.

    A gap wider than `_SLIP_M` is joined only if it mends a named stream or brings in lines that would be left out, so
    that a headwater which passes close to another stream makes no short cut.
    """
    gaps = _narrowest_first(lines, loose_ends, limit_m)

    def of_one_stream(pairs: Floats) -> Mask:
        a, b = name[lines.line(pairs)].T
        return np.asarray((a == b) & (a != UNNAMED))

    own = gaps[of_one_stream(gaps)]
    mends = own[needed_links(*_line_groups(lines, joins[of_one_stream(joins)])[lines.line(own)].T)]
    links = gaps[needed_links(*_line_groups(lines, np.vstack([joins, mends]))[lines.line(gaps)].T)]
    joined = np.vstack([mends, links])
    narrowest = np.zeros(len(gaps), dtype=bool)
    narrowest[np.unique(gaps[:, 0], return_index=True)[1]] = True
    slips = gaps[(narrowest | np.isin(gaps[:, 1], loose_ends)) & (_width_m(lines, gaps) <= _SLIP_M)]
    # The tip of a stub or an overshoot is near the line that it already joins.
    known = np.sort(np.r_[-np.inf, joins.ravel(), joined.ravel(), np.inf])
    line = lines.line(slips[:, 0])
    low = np.maximum(slips[:, 0] - 2 * _SLIP_M, lines.vertex_at[lines.first[line]])
    high = np.minimum(slips[:, 0] + 2 * _SLIP_M, lines.vertex_at[lines.last[line]])
    slips = slips[np.searchsorted(known, low) == np.searchsorted(known, high, side="right")]
    joined = np.vstack([joined, slips[needed_links(*np.unique(slips, return_inverse=True)[1].reshape(-1, 2).T)]])
    return joined, gaps[narrowest & ~np.isin(gaps[:, 0], joined)]


def _narrowest_first(lines: LineAxis, ends: Floats, limit_m: float) -> Floats:
    """Rows of an end and a place on another line within `limit_m` of it, the narrowest gap first."""
    # The margin allows for the plane's scale; true widths are tested next.
    end, at = lines.within(lines.xy(ends), limit_m * 1.1 + TOUCH_M)
    gaps = np.column_stack([ends[end], at])
    gaps = gaps[lines.line(gaps[:, 0]) != lines.line(gaps[:, 1])]
    width_m = _width_m(lines, gaps)
    return np.asarray(gaps[np.argsort(width_m, kind="stable")[: (width_m <= limit_m).sum()]])


def _stopping_short(lines: LineAxis, ends: Floats, is_river: Mask) -> Floats:
    """Rows of a loose end and the nearest place on a line of the river that lies just ahead of it."""
    outward = np.where(np.isin(ends, lines.vertex_at[lines.first]), -1, 1)[:, None] * lines.heading(ends, 2 * _SLIP_M)
    end, at = lines.within(lines.xy(ends) + outward * _DOUBTFUL_M / 2, _DOUBTFUL_M / 2)
    ahead = (lines.line(ends[end]) != lines.line(at)) & is_river[lines.line(at)]
    wanted = pd.DataFrame({"end": ends[end[ahead]], "line": lines.line(at[ahead])}).drop_duplicates()
    gaps = _narrowest_first(lines, wanted["end"].unique(), _DOUBTFUL_M)
    found = pd.DataFrame({"end": gaps[:, 0], "at": gaps[:, 1], "line": lines.line(gaps[:, 1])}).merge(wanted)
    # Two ends that face each other are one gap.
    return np.unique(np.sort(found.drop_duplicates("end")[["end", "at"]].to_numpy(float)), axis=0)


def _describe_gaps(lines: LineAxis, gaps: Floats, name: Integers, group: Integers, is_river: Mask) -> pd.DataFrame:
    line, to_line = lines.line(gaps).T
    group_km = np.bincount(group, weights=lines.vertex_at[lines.last] - lines.vertex_at[lines.first]) / 1000
    points = np.column_stack([lines.points(gaps[:, 0]), lines.points(gaps[:, 1])])
    return pd.DataFrame(points, columns=["longitude", "latitude", "to_longitude", "to_latitude"]).assign(
        width_m=_width_m(lines, gaps),
        name=name[line],
        to_name=name[to_line],
        cut_off_km=np.where(is_river[line], 0.0, group_km[group[line]]),
    )


def _find_mouth(lines: LineAxis, group: Integers, mouth: Mouth, settings: RiverSettings) -> tuple[float, float]:
    """The place nearest to a mouth, and its distance in metres. `group` says which lines are joined."""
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


def _vertices(lines: LineAxis, drawn: Floats, stretches: Floats, gaps: Floats) -> tuple[Floats, Floats, Integers]:
    """The `points`, `vertex_km` and `vertices` of a network of these stretches and gaps."""
    at = np.union1d(lines.vertex_at, stretches)
    places = np.r_[at, gaps.ravel()]
    # Only the few places between drawn vertices need projecting back.
    vertex = np.searchsorted(lines.vertex_at, places)
    points, is_new = drawn[vertex].round(9), (lines.vertex_at[vertex] != places) | (np.abs(drawn[vertex, 0]) > 180)
    points[is_new] = lines.points(places[is_new])
    vertex_km = np.r_[0, np.cumsum(distance_m(points[:-1], points[1:]))] / 1000
    gap_vertices = len(at) + np.arange(gaps.size).reshape(-1, 2)
    return points, vertex_km, np.vstack([np.searchsorted(at, stretches), gap_vertices])


def _hangs_from(crossings: Integers, nodes: Integers, mouth: Integers) -> Mask:
    """Which edges run from a crossing to a dead end."""
    dead_end = (np.bincount(nodes.ravel())[nodes] == 1) & ~np.isin(nodes, mouth)
    return np.asarray((dead_end & np.isin(nodes, crossings)[:, ::-1]).any(axis=1))
