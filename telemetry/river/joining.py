"""Joining loose lines into one network: at shared ends, mid-line, at crossings and across gaps."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely
from scipy.cluster.hierarchy import DisjointSet
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from telemetry.errors import StudyError
from telemetry.problems import Problem
from telemetry.river.drawing import Floats, Integers
from telemetry.study.settings import RiverSettings

_TOUCHING_M = 1.0
_MOUTH_REACH_M = 10_000
_MOUTH_CHOICE_M = 500


@dataclass(frozen=True)
class Joined:
    """`edges` (name, one node, other node) meet only at their ends. Row `edge[i]` owns vertex `xy[i]`."""

    edges: pd.DataFrame
    edge: Integers
    xy: Floats
    mouth: int
    mouth_is_mid_line: bool
    problems: list[Problem]


def join_lines(shapes: np.ndarray, names: np.ndarray, settings: RiverSettings) -> Joined:
    """Coordinates are metres from the mouth. Only what is connected to the mouth is returned."""
    shapes, ends = _weld_ends(shapes)
    tree = shapely.STRtree(shapes)
    links = _links_from_ends(shapes, ends, tree, max(settings.join_gaps_m, _TOUCHING_M))
    touching, apart = links[links["gap_m"] <= _TOUCHING_M], links[links["gap_m"] > _TOUCHING_M]
    piece = _pieces(ends, touching)
    # A gap is closed only between pieces that are otherwise apart, or within one named stream: the tip of a
    # creek that merely comes near another is no confluence.
    one_stream = apart["both_loose"] & (names[apart["line"]] == names[apart["other"]]) & (names[apart["line"]] != "")
    mended = apart[one_stream & (apart["line"] < apart["other"])]
    repairs = pd.concat(
        [mended, _crossings(shapes, tree, piece), apart.sort_values("gap_m", kind="stable")],
        ignore_index=True,
    )
    repairs = repairs[_joins_pieces(piece[repairs["line"]], piece[repairs["other"]]) | (repairs.index < len(mended))]
    links = pd.concat([touching, repairs], ignore_index=True)
    piece = _pieces(ends, links)

    mouth_line = _line_at_mouth(shapes, piece, settings)
    mouth_at = shapely.line_locate_point(shapes[mouth_line], shapely.Point(0, 0))
    kept = piece == piece[mouth_line]
    links = links[kept[links["line"]]]
    problems = _report(shapes, names, piece, kept, links, settings.file)
    return _cut(shapes, names, kept, links, (mouth_line, mouth_at), problems)


def _components(count: int, one: np.ndarray, other: np.ndarray) -> Integers:
    return np.asarray(
        connected_components(coo_array((np.ones(len(one)), (one, other)), (count, count)), directed=False)[1]
    )


def _weld_ends(shapes: np.ndarray) -> tuple[np.ndarray, Integers]:
    """Give ends that all but coincide one position and one number."""
    xy, line = shapely.get_coordinates(shapes, return_index=True)
    rows = np.column_stack([np.searchsorted(line, np.arange(len(shapes)), side) for side in ("left", "right")]) - [0, 1]
    pairs = KDTree(xy[rows.ravel()]).query_pairs(_TOUCHING_M, output_type="ndarray")
    node = _components(rows.size, *pairs.T)
    xy[rows.ravel()] = xy[rows.ravel()[np.unique(node, return_index=True)[1]]][node]
    return shapely.linestrings(xy, indices=line), node.reshape(-1, 2)


def _links_from_ends(shapes: np.ndarray, ends: Integers, tree: shapely.STRtree, reach_m: float) -> pd.DataFrame:
    """From each end to the nearest point of every other line within reach. `at` is metres along a line."""
    _, first, lines_met = np.unique(ends, return_index=True, return_counts=True)
    line, is_last = np.divmod(first, 2)
    points = shapely.get_point(shapes[line], -is_last)
    node, other = tree.query(points, "dwithin", reach_m)
    foreign = (ends[other] != node[:, None]).all(axis=1)
    node, other = node[foreign], other[foreign]
    other_at = shapely.line_locate_point(shapes[other], points[node])
    at_end = np.column_stack([other_at == 0, other_at >= shapely.length(shapes[other]) - 1e-6])
    return pd.DataFrame(
        {
            "line": line[node],
            "at": is_last[node] * shapely.length(shapes[line[node]]),
            "other": other,
            "other_at": other_at,
            "gap_m": shapely.distance(points[node], shapes[other]),
            "both_loose": (lines_met[node] == 1) & (at_end & (lines_met[ends[other]] == 1)).any(axis=1),
        }
    )


def _crossings(shapes: np.ndarray, tree: shapely.STRtree, piece: Integers) -> pd.DataFrame:
    strays = np.flatnonzero(piece != np.bincount(piece).argmax())
    stray, other = tree.query(shapes[strays], "intersects")
    apart = piece[strays[stray]] != piece[other]
    line, other = strays[stray][apart], other[apart]
    points = shapely.get_point(shapely.shortest_line(shapes[line], shapes[other]), 0)
    at, other_at = (shapely.line_locate_point(shapes[rows], points) for rows in (line, other))
    return pd.DataFrame({"line": line, "at": at, "other": other, "other_at": other_at, "gap_m": 0.0})


def _pieces(ends: Integers, links: pd.DataFrame) -> Integers:
    """For each line, the number of the connected piece that it is in."""
    one, other = np.append(ends[:, 0], ends[links["line"], 0]), np.append(ends[:, 1], ends[links["other"], 0])
    return _components(ends.max() + 1, one, other)[ends[:, 0]]


def _joins_pieces(one: Integers, other: Integers) -> np.ndarray:
    """Whether each link, taken in turn, joins two pieces that no earlier link has."""
    rows, needed = np.flatnonzero(one != other), np.zeros(len(one), dtype=bool)
    pieces = DisjointSet(np.union1d(one[rows], other[rows]).tolist())
    needed[rows] = [pieces.merge(a, b) for a, b in zip(one[rows].tolist(), other[rows].tolist(), strict=True)]
    return needed


def _line_at_mouth(shapes: np.ndarray, piece: Integers, settings: RiverSettings) -> int:
    """The nearest line of the largest piece near the mouth, which may lie beside a scrap."""
    distance_m = shapely.distance(shapes, shapely.Point(0, 0))
    if distance_m.min() > _MOUTH_REACH_M:
        raise StudyError(
            f"study.toml: river.mouth is {distance_m.min() / 1000:,.0f} km from the nearest line of {settings.file}. "
            "Check its latitude and longitude (west is negative), and the file's projection."
        )
    near = np.flatnonzero(distance_m <= distance_m.min() + _MOUTH_CHOICE_M)
    size = np.bincount(piece, shapely.length(shapes))[piece[near]]
    return int(near[np.lexsort((distance_m[near], -size))[0]])


def _report(
    shapes: np.ndarray, names: np.ndarray, piece: Integers, kept: np.ndarray, links: pd.DataFrame, file: str
) -> list[Problem]:
    problems = []
    gaps = links["gap_m"][links["gap_m"] > _TOUCHING_M]
    if len(gaps):
        problems.append(
            Problem(
                "note",
                "river_repaired",
                f"{len(gaps):,} gaps were joined; the widest was {gaps.max():,.0f} m.",
                file,
            )
        )
    if len(links) > len(gaps):
        problems.append(
            Problem(
                "note",
                "river_repaired",
                f"{len(links) - len(gaps):,} lines were joined where they meet another mid-line.",
                file,
            )
        )
    if not kept.all():
        km = shapely.length(shapes) / 1000
        streams = pd.Series(km[~kept]).groupby(names[~kept]).sum().drop("", errors="ignore").nlargest(5)
        _, gap_m = shapely.STRtree(shapes[kept]).query_nearest(shapes[~kept], return_distance=True, all_matches=False)
        message = (
            f"{len(np.unique(piece[~kept])):,} pieces ({km[~kept].sum():,.1f} km) do not connect to the mouth and "
            f"were left out{', among them ' + ', '.join(streams.index) if len(streams) else ''}. The nearest is "
            f"{gap_m.min():,.0f} m away; if fish use it, raise river.join_gaps_m."
        )
        problems.append(Problem("warning" if km[~kept].sum() >= 1 else "note", "river_left_out", message, file))
    return problems


def _cut(
    shapes: np.ndarray,
    names: np.ndarray,
    kept: np.ndarray,
    links: pd.DataFrame,
    mouth: tuple[int, float],
    problems: list[Problem],
) -> Joined:
    """Split the lines at every link and at the mouth, and add each link as a short line of its own."""
    xy, line = shapely.get_coordinates(shapes, return_index=True)
    along = np.append(0, np.cumsum(np.where(np.diff(line) == 0, np.hypot(*np.diff(xy, axis=0).T), 10 * _TOUCHING_M)))
    first, last = np.flatnonzero(np.diff(line, prepend=-1)), np.flatnonzero(np.diff(line, append=-1))
    cut_line = np.concatenate([links["line"], links["other"], [mouth[0]]]).astype(np.int64)
    cut_at = along[first[cut_line]] + np.concatenate([links["at"], links["other_at"], [mouth[1]]])
    for end in (along[first[cut_line]], along[last[cut_line]]):
        cut_at = np.where(np.abs(cut_at - end) <= _TOUCHING_M, end, cut_at)
    inside = (cut_at > along[first[cut_line]]) & (cut_at < along[last[cut_line]])

    def position(measure: Floats) -> Floats:
        return np.column_stack([np.interp(measure, along, axis) for axis in xy.T])

    # A cut is entered twice: it ends one edge and begins the next.
    cuts = np.unique(cut_at[inside])
    measure = np.sort(np.concatenate([np.setdiff1d(along[kept[line]], cuts), cuts, cuts]))
    owner = line[np.searchsorted(along, measure, "right") - 1]
    begins = np.append(True, (np.diff(owner) != 0) | (np.diff(measure) == 0))
    bridges = np.column_stack([cut_at[: len(links)], cut_at[len(links) : -1]])
    same_name = np.where(names[links["line"]] == names[links["other"]], names[links["line"]], "")
    edge = np.cumsum(np.append(begins, np.tile([True, False], len(links)))) - 1
    points = position(np.append(measure, bridges.ravel()))

    tips = np.concatenate(
        [points[np.diff(edge, prepend=-1) != 0], points[np.diff(edge, append=-1) != 0], position(cut_at[-1:])]
    )
    node = pd.factorize(tips[:, 0] + 1j * tips[:, 1])[0]
    one, other = node[:-1].reshape(2, -1)
    edges = pd.DataFrame({"name": np.append(names[owner[begins]], same_name), "one": one, "other": other}, dtype=object)
    return Joined(edges.astype({"one": int, "other": int}), edge, points, int(node[-1]), bool(inside[-1]), problems)
