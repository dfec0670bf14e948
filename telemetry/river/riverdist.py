"""Reads a river network as R's riverdist package saves it."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

from telemetry.errors import StudyError

_SUFFIXES = (".rdata", ".rda", ".rds")
_PROJECTION_STARTS = (b"PROJCRS[", b"PROJCS[", b"+proj=", b"+init=")
# A line is one of the source's features if it lies this near, in the projection's units.
_SAME_LINE = 1.0


@dataclass(frozen=True)
class Riverdist:
    lines: Any  # a GeoDataFrame with a row for each segment
    mouth: tuple[int, int] | None  # a segment and a vertex of it, counting from 0
    tolerance_m: float  # riverdist joins ends that are this near


def is_riverdist(path: Path) -> bool:
    return path.suffix.casefold() in _SUFFIXES


def read_riverdist(path: Path, file: str) -> Riverdist:
    """Raises StudyError unless the file holds exactly one network."""
    import geopandas
    import rdata

    try:
        with warnings.catch_warnings():
            # It warns of each R class that it reads as a plain list.
            warnings.simplefilter("ignore")
            parsed = rdata.parser.parse_file(path, extension=path.suffix.casefold())
            saved = rdata.conversion.convert(parsed)
    except Exception as error:  # rdata has no error class of its own, and a damaged file raises many kinds
        raise StudyError(f"{file} cannot be read as R data. Save the network again with save(). ({error})") from error
    objects = {"": saved} if _is_network(saved) or not isinstance(saved, dict) else saved
    networks = {str(name): each for name, each in objects.items() if _is_network(each)}
    if len(networks) != 1:
        held = f"{len(networks)} riverdist networks ({', '.join(networks)})" if networks else "no riverdist network"
        raise StudyError(f'{file} holds {held}. In R, save the river by itself: save(network, file = "river.Rdata").')
    (network,) = networks.values()

    vertices = [
        np.asarray(line, dtype=float).reshape(-1, np.shape(line)[-1])[:, :2] for line in _items(network["lines"])
    ]
    shapes = np.array([shapely.LineString(line) if len(line) > 1 else shapely.Point(line[0]) for line in vertices])
    lines = geopandas.GeoDataFrame(_attributes(network, shapes), geometry=shapes, crs=_projection(parsed.object))
    metres = lines.crs.axis_info[0].unit_conversion_factor if lines.crs and lines.crs.is_projected else 1.0
    mouth = network["mouth"] if isinstance(network["mouth"], dict) else {}
    segment, vertex = (_number(mouth.get(part)) for part in ("mouth.seg", "mouth.vert"))
    has_mouth = 0 < segment <= len(vertices) and 0 < vertex <= len(vertices[int(segment) - 1])
    at = (int(segment) - 1, int(vertex) - 1) if has_mouth else None
    return Riverdist(lines, at, _number(network.get("tolerance")) * metres)


def _is_network(saved: Any) -> bool:
    return isinstance(saved, dict) and {"lines", "mouth"} <= saved.keys()


def _items(r_list: Any) -> list[Any]:
    return list(r_list.values() if isinstance(r_list, dict) else r_list)


def _number(vector: Any) -> float:
    """The first of an R vector, or 0 if it is NA or NULL."""
    values = np.ma.filled(np.ma.asarray([] if vector is None else vector).astype(float), 0).ravel()
    return float(np.nan_to_num(values[0])) if len(values) else 0.0


def _attributes(network: dict[str, Any], shapes: Any) -> pd.DataFrame:
    """Each segment's own name or, if none has one, the attributes of the feature that it was cut from."""
    names = np.ma.asarray([] if network.get("names") is None else network["names"]).tolist()
    names = [name if isinstance(name, str) else "" for name in names]
    source = network.get("sf")
    if len(names) == len(shapes) and any(names):
        return pd.DataFrame({"name": names})
    if not isinstance(source, pd.DataFrame) or "geometry" not in source:
        return pd.DataFrame(index=range(len(shapes)))
    features = [shapely.MultiLineString(list(_matrices(geometry))) for geometry in source["geometry"]]
    middles = shapely.centroid(shapes)
    is_line = shapely.get_dimensions(shapes) == 1
    middles[is_line] = shapely.line_interpolate_point(shapes[is_line], 0.5, normalized=True)
    segment, feature = shapely.STRtree(features).query_nearest(middles, max_distance=_SAME_LINE, all_matches=False)
    return (
        source.drop(columns="geometry").rename(columns=str).iloc[feature].set_axis(segment).reindex(range(len(shapes)))
    )


def _matrices(geometry: Any) -> Iterator[Any]:
    if isinstance(geometry, list):
        for part in geometry:
            yield from _matrices(part)
    elif np.ndim(geometry) == 2 and len(geometry) > 1:
        yield np.asarray(geometry)[:, :2]


def _projection(parsed: Any) -> Any:
    """The first projection in the file. sf and sp keep it in attributes, which conversion drops."""
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    waiting, seen = [parsed], set()
    while waiting:
        item = waiting.pop()
        if not hasattr(item, "attributes") or id(item) in seen:
            continue
        seen.add(id(item))
        if isinstance(item.value, bytes) and item.value.lstrip().startswith(_PROJECTION_STARTS):
            try:
                return CRS(" ".join(item.value.decode(errors="replace").split()))
            except CRSError:
                continue
        waiting += [item.attributes, *(reversed(item.value) if isinstance(item.value, list | tuple) else ())]
    return None
