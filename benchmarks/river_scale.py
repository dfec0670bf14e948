"""A simulated GIS river of any size, and the time to build it, locate points on it and measure between them.

Run `python benchmarks/river_scale.py`. It times the work alone, without the start of the interpreter.
"""

import sys
import tempfile
import time
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pyproj
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from telemetry.history.positions import load_river
from telemetry.study.settings import load_settings

SIZES = (20_000, 10_000), (200_000, 100_000)  # lines and points
ALASKA_ALBERS = 3338
MOUTH_XY = 0.0, 1_300_000.0
CELL_M = 1000.0
VERTICES = 10
BRAIDED, GAPPED, REVERSED = 0.02, 0.01, 0.3  # shares of the lines
GAP_M = 20.0
NAMED_FROM_LINES = 100  # a stream has a name if it drains this many lines
STUDY = """name = "Simulated basin"
timezone = "America/Anchorage"
start = 2024-06-01
end = 2024-09-30
rulebook = "resident"

[river]
file = "river.gpkg"
mouth = {{ latitude = {latitude:.6f}, longitude = {longitude:.6f} }}
"""


def write_study(folder: Path, lines: int, points: int) -> Path:
    """Writes a study whose river has this many lines. Returns the path of a CSV of points near them."""
    random = np.random.default_rng(1)
    xy, names = _river(lines, random)
    folder.mkdir(parents=True, exist_ok=True)
    river = geopandas.GeoDataFrame({"GNIS_Name": names}, geometry=shapely.linestrings(xy), crs=ALASKA_ALBERS)
    river.to_file(folder / "river.gpkg")

    to_degrees = pyproj.Transformer.from_crs(ALASKA_ALBERS, 4326, always_xy=True).transform
    longitude, latitude = to_degrees(*MOUTH_XY)
    (folder / "study.toml").write_text(STUDY.format(latitude=latitude, longitude=longitude), encoding="utf-8")
    tags = "fish,frequency,code,released,rkm\n1,150.100,1,2024-06-01 12:00,1\n"
    (folder / "tags.csv").write_text(tags, encoding="utf-8")

    fixes = random.choice(xy.reshape(-1, 2), points) + random.normal(0, 80, (points, 2))
    longitude, latitude = to_degrees(*fixes.T)
    pd.DataFrame({"latitude": latitude, "longitude": longitude}).round(6).to_csv(folder / "points.csv", index=False)
    return folder / "points.csv"


def _river(lines: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The vertices and name of each line, in no order and in either direction."""
    braids = round(lines * BRAIDED)
    xy, below, upward = _drainage(lines - braids + 1, random)
    top = np.r_[upward[1:], random.choice(upward[1:], braids, replace=False)]
    is_braid = np.arange(lines) >= lines - braids
    names = np.where(is_braid, None, _stream_names(below, upward)[top])

    foot, run = xy[below[top]], xy[top] - xy[below[top]]
    along = np.linspace(0, 1, VERTICES)
    meander = (random.normal(0, 0.02, (lines, VERTICES)) + 0.15 * is_braid[:, None]) * np.sin(np.pi * along)
    vertices = foot[:, None] + along[:, None] * run[:, None] + meander[..., None] * (run[:, ::-1] * [-1, 1])[:, None]
    vertices[:, -1] = xy[top]
    short = random.random(lines) < GAPPED
    vertices[short, 0] += GAP_M * run[short] / np.hypot(*run[short].T)[:, None]
    backwards = random.random(lines) < REVERSED
    vertices[backwards] = vertices[backwards, ::-1]
    order = random.permutation(lines)
    return vertices[order], names[order]


def _drainage(cells: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cells of rough ground: where each is, the cell that it drains to, and all of them from the mouth up."""
    width, cell = int(np.sqrt(cells)), np.arange(cells)
    row, column = np.divmod(cell, width)
    east, north = cell[column > 0], cell[row > 0]
    neighbours = np.r_[east, north], np.r_[east - 1, north - width]
    ground = coo_array((random.exponential(size=len(neighbours[0])), neighbours), shape=(cells, cells))
    mouth = width // 2
    height, below = dijkstra(ground, directed=False, indices=mouth, return_predecessors=True)
    xy = (np.column_stack([column, row]) + random.uniform(-0.2, 0.2, (cells, 2))) * CELL_M
    return xy - xy[mouth] + MOUTH_XY, below, np.argsort(height)


def _stream_names(below: np.ndarray, upward: np.ndarray) -> np.ndarray:
    """A stream keeps its name up the larger branch of each fork, until it is a trickle."""
    drained, larger = np.ones(len(below), dtype=int), {}
    for cell in upward[:0:-1]:
        drained[below[cell]] += drained[cell]
        larger[below[cell]] = max(larger.get(below[cell], cell), cell, key=drained.__getitem__)
    names = np.full(len(below), None)
    names[upward[0]] = "Main River"
    for cell in upward[1:]:
        if larger[below[cell]] == cell and drained[cell] >= NAMED_FROM_LINES / 10:
            names[cell] = names[below[cell]]
        elif drained[cell] >= NAMED_FROM_LINES:
            names[cell] = f"Creek {cell}"
    return names


def _seconds(points: Path) -> np.ndarray:
    """To build the river, to locate the points, and to measure from each point to ten others."""
    times = [time.process_time()]
    river = load_river(points.parent, load_settings(points.parent))
    times.append(time.process_time())
    rows = pd.read_csv(points)
    channel, rkm = (river.locate(rows["latitude"], rows["longitude"])[["channel", "rkm"]]).to_numpy().T
    times.append(time.process_time())
    others = np.random.default_rng(1).integers(len(rows), size=(10, len(rows)))
    river.route(channel, rkm, channel[others], rkm[others])
    return np.diff([*times, time.process_time()])


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        small, large = (write_study(Path(folder, str(lines)), lines, points) for lines, points in SIZES)
        _seconds(small)  # so that no import is timed
        # The small runs go either side of the large one, so that a busy machine slows both alike.
        seconds = [_seconds(points) for points in [small] * 2 + [large] + [small] * 2]
    large_s, small_s = seconds.pop(2), np.mean(seconds, axis=0)
    for (lines, points), (build_s, locate_s, route_s) in zip(SIZES, (small_s, large_s), strict=True):
        print(
            f"{lines:,} lines and {points:,} points: {build_s:.2f} s of CPU to build, {locate_s:.2f} s to locate, "
            f"{route_s:.2f} s for {10 * points:,} distances"
        )
    print(f"ratio {large_s.sum() / small_s.sum():.1f} (target: at most 12)")
    if sys.platform == "linux":
        import resource

        print(f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB (target: at most 2)")


if __name__ == "__main__":
    main()
