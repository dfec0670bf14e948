"""A river from a file of GIS lines."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

from telemetry.errors import StudyError, suggestion
from telemetry.problems import Problem
from telemetry.river.network import River
from telemetry.study.settings import RiverSettings

_USUAL_NAME_COLUMNS = ("gnis_name", "name", "stream", "stream_name", "river", "river_name", "gnis_nm")
_LINE_TYPES = (shapely.GeometryType.LINESTRING, shapely.GeometryType.LINEARRING)


def river_from_lines(path: Path, settings: RiverSettings) -> River:
    from pyproj import Transformer

    from telemetry.river.channels import trace_channels
    from telemetry.river.joining import join_lines

    file = settings.file
    if settings.mouth is None:
        raise StudyError(
            f"study.toml: {file} needs its downstream end. Under [river], add its own "
            "mouth = { latitude = 59.05, longitude = -160.37 }."
        )
    features = _read(path, settings)
    names, problems = _names(features, settings)
    # Lines are joined on a plane that is true around the mouth; lengths are then measured on the globe.
    plane = f"+proj=stere +lat_0={settings.mouth.latitude} +lon_0={settings.mouth.longitude} +datum=WGS84"
    shapes, feature = shapely.get_parts(features.geometry.to_crs(plane).to_numpy(), return_index=True)
    shapes, part = shapely.get_parts(shapes, return_index=True)
    lines = pd.DataFrame({"shape": shapely.force_2d(shapes), "name": names[feature[part]]})
    length = shapely.length(lines["shape"].to_numpy())
    lines = lines[
        np.isin(shapely.get_type_id(lines["shape"].to_numpy()), _LINE_TYPES) & np.isfinite(length) & (length > 0)
    ]
    if lines.empty:
        raise StudyError(
            f"{file} has no lines. Give the river's centre lines, and set river.layer or river.crs if need be."
        )
    if unused := len(features) - len(np.unique(feature[part][lines.index])):
        problems.append(
            Problem("note", "river_left_out", f"{unused:,} features that are not lines were left out.", file)
        )
    lines = lines.sort_values("name", ascending=False, kind="stable")
    lines = lines[~pd.Index(shapely.to_wkb(shapely.normalize(lines["shape"].to_numpy()))).duplicated()].sort_index()

    joined = join_lines(lines["shape"].to_numpy(), lines["name"].to_numpy(dtype=object), settings)
    longitude, latitude = Transformer.from_crs(plane, 4326, always_xy=True).transform(*joined.xy.T)
    return trace_channels(joined, longitude, latitude, settings, problems + joined.problems)


def _read(path: Path, settings: RiverSettings) -> Any:
    import geopandas

    try:
        with warnings.catch_warnings(action="ignore"):
            features = geopandas.read_file(path, layer=settings.layer)
        if settings.crs:
            features = features.set_crs(settings.crs, allow_override=True)
        west, south, east, north = features.total_bounds
    except (RuntimeError, ValueError, AttributeError, OSError) as fault:
        raise StudyError(
            f"{settings.file} cannot be read as GIS lines ({fault}). Check river.layer and river.crs, and keep a "
            "shapefile's .shx, .dbf and .prj beside it."
        ) from None
    in_degrees = not (max(abs(west), abs(east)) > 360 or max(abs(south), abs(north)) > 90)
    if (features.crs is None or features.crs.is_geographic) and not in_degrees:
        raise StudyError(
            f'{settings.file} does not say its projection. Under [river], add it, as in crs = "EPSG:3338".'
        )
    return features.set_crs(4326) if features.crs is None else features


def _names(features: Any, settings: RiverSettings) -> tuple[np.ndarray, list[Problem]]:
    columns = {name.casefold(): name for name in features.columns}
    if settings.name_column and settings.name_column.casefold() not in columns:
        raise StudyError(
            f'study.toml: {settings.file} has no column "{settings.name_column}".'
            + suggestion(settings.name_column, features.columns)
        )
    wanted = [settings.name_column.casefold()] if settings.name_column else _USUAL_NAME_COLUMNS
    column = next((columns[name] for name in wanted if name in columns), None)
    if column is None:
        message = "no column names the streams, so the longest is the main river. Set river.name_column."
        return np.full(len(features), "", dtype=object), [Problem("note", "river_unnamed", message, settings.file)]
    return features[column].astype("str").fillna("").str.strip().to_numpy(dtype=object), []
