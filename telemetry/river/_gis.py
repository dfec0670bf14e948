"""Reads a GIS file into plain named lines in longitude and latitude."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

from telemetry.arrays import Floats, Integers, Mask
from telemetry.errors import StudyError, suggestion
from telemetry.problems import Problem, counted, listing
from telemetry.river._geometry import Shapes, on_globe
from telemetry.river._names import name_key
from telemetry.study.settings import RiverSettings

UNNAMED = 0

# In order of preference, in lower case and without spaces or underscores.
_NAME_COLUMNS = (
    *("gnisname", "gnisname1", "gnisnm1", "streamname", "rivername", "stream", "river", "name"),
    *("name1", "nameen", "strmname", "rivname", "watername", "waterbody"),
)
_NO_NAME = ("", "<null>", "null", "none", "na", "n/a", "nan", "unnamed", "unknown", "no name")


@dataclass(frozen=True)
class Drawing:
    points: Floats  # a (longitude, latitude) row for each vertex
    line: Integers  # the line of each vertex
    name: Integers  # for each line, its place in `names`
    names: list[str]  # starts with "", for UNNAMED
    problems: list[Problem]


def read_drawing(path: Path, settings: RiverSettings) -> Drawing:
    """The distinct lines of a file, with notes on what was assumed or left out."""
    frame = _read_layer(path, settings)
    problems: list[Problem] = []
    name, names = _number_names(_read_names(frame, settings, problems))
    shapes, feature = _single_lines(frame.geometry.to_numpy())
    if not len(shapes):
        raise StudyError(
            f"{settings.file} has no lines. Set river.file to the river's centre lines (not points or "
            "polygons), or to a table of waypoints."
        )
    if unused := len(frame) - len(np.unique(feature)):
        message = f"Left out {counted(unused, 'feature')} with no line (empty, a point or a polygon)."
        problems.append(Problem("note", "river_not_lines", message, settings.file))
    repeat = _repeats(shapes, name[feature])
    if repeat.any():
        message = f"Left out {counted(repeat.sum(), 'line')} drawn a second time."
        problems.append(Problem("note", "river_duplicate_lines", message, settings.file))
    xy, line = shapely.get_coordinates(shapes[~repeat], return_index=True)
    points = _to_degrees(xy, _projection(frame.crs, xy, settings, problems), settings.file)
    return Drawing(points, line, name[feature[~repeat]], names, problems)


def _read_layer(path: Path, settings: RiverSettings) -> Any:
    import geopandas
    from pyogrio.errors import DataLayerError, DataSourceError
    from pyproj.exceptions import CRSError

    if not path.exists():
        raise StudyError(f"{settings.file} does not exist. Correct river.file in study.toml.")
    try:
        with warnings.catch_warnings():
            # GDAL warns of things that do not matter here, such as measures that it drops.
            warnings.simplefilter("ignore")
            layer = _choose_layer(geopandas.list_layers(path), settings)
            return geopandas.read_file(path, layer=layer, on_invalid="ignore")
    except (DataSourceError, DataLayerError, OSError, ValueError, CRSError) as error:
        raise StudyError(
            f"{settings.file} cannot be read as a GIS file. Export it again as a GeoPackage, GeoJSON or "
            f"shapefile; a shapefile needs its .shx, .dbf and .prj files beside it. ({error})"
        ) from error


def _choose_layer(layers: pd.DataFrame, settings: RiverSettings) -> str:
    layers = layers.dropna(subset="geometry_type")
    if layers.empty:
        raise StudyError(f"{settings.file} has no lines. Set river.file to the river's centre lines.")
    names: list[str] = layers["name"].tolist()
    if settings.layer is not None:
        for name in names:
            if name_key(name) == name_key(settings.layer):
                return name
        raise StudyError(
            f'{settings.file} has no layer "{settings.layer}" (river.layer in study.toml).'
            + (suggestion(settings.layer, names) or f" It has {listing(names)}.")
        )
    line_layers = layers["name"][~layers["geometry_type"].str.contains("Point|Polygon")].tolist()
    if len(line_layers) > 1:
        raise StudyError(
            f"{settings.file} has several layers of lines: {', '.join(line_layers)}. "
            "Set river.layer in study.toml to the one that is the river."
        )
    return str((line_layers or names)[0])


def _read_names(frame: Any, settings: RiverSettings, problems: list[Problem]) -> pd.Series:
    columns = {_column_key(column): column for column in frame.columns.drop(frame.geometry.name)}
    if wanted := settings.name_column:
        column = wanted if wanted in columns.values() else None
        column = column or columns.get(_column_key(wanted))
        if column is None:
            raise StudyError(
                f'{settings.file} has no column "{wanted}" (river.name_column in study.toml).'
                + (suggestion(wanted, columns.values()) or f" It has {listing(columns.values(), 30) or 'none'}.")
            )
        candidates = [column]
    else:
        candidates = [columns[usual] for usual in _NAME_COLUMNS if usual in columns]
    for column in candidates:
        names = frame[column].convert_dtypes().astype("str").fillna("").str.strip()
        names = names.mask(names.str.casefold().isin(_NO_NAME), "")
        if (names != "").any():
            return names
    message = (
        "No line has a stream name, so the whole river is one stream with unnamed creeks. Set "
        f"river.name_column to the column of names (the file has: {', '.join(columns.values()) or 'none'})."
    )
    problems.append(Problem("warning", "river_no_names", message, settings.file))
    return pd.Series("", index=frame.index)


def _column_key(column: str) -> str:
    return name_key(column).replace("_", "").replace(" ", "")


def _number_names(names: pd.Series) -> tuple[Integers, list[str]]:
    """Numbers the names, so that spellings which differ only in case or spaces are one name."""
    spelling, spellings = pd.factorize(pd.concat([pd.Series([""]), names]))
    number = pd.factorize(spellings.map(name_key))[0]
    return number[spelling[1:]], pd.Series(spellings).groupby(number).first().tolist()


def _single_lines(shapes: Shapes) -> tuple[Shapes, Integers]:
    """The simple lines in any geometries, and the feature that each came from."""
    feature = np.arange(len(shapes))
    while (shapely.get_type_id(shapes) >= shapely.GeometryType.MULTIPOINT).any():
        shapes, whole = shapely.get_parts(shapes, return_index=True)
        feature = feature[whole]
    with np.errstate(invalid="ignore"):
        length = shapely.length(shapes)
    is_line = shapely.get_type_id(shapes) == shapely.GeometryType.LINESTRING
    usable = is_line & np.isfinite(length) & (length > 0)
    return shapes[usable], feature[usable]


def _repeats(shapes: Shapes, name: Integers) -> Mask:
    """Which lines repeat another, in either direction, and add no name to it."""
    repeat = np.zeros(len(shapes), dtype=bool)
    alike = pd.DataFrame(shapely.bounds(shapes)).duplicated(keep=False).to_numpy()
    shape = pd.factorize(shapely.to_wkb(shapely.normalize(shapes[alike]), output_dimension=2))[0]
    name = name[alike]
    has_named_copy = np.bincount(shape, weights=name != UNNAMED)[shape] > 0
    same = pd.DataFrame({"shape": shape, "name": name}).duplicated().to_numpy()
    repeat[alike] = same | (has_named_copy & (name == UNNAMED))
    return repeat


def _projection(own: Any, xy: Floats, settings: RiverSettings, problems: list[Problem]) -> Any:
    import pyproj

    if settings.crs is not None:
        try:
            stated = pyproj.CRS(settings.crs)
        except pyproj.exceptions.CRSError as error:
            raise StudyError(
                f'study.toml: river.crs "{settings.crs}" is not a known projection. Write it like "EPSG:3338".'
            ) from error
        if own is not None and not stated.equals(own, ignore_axis_order=True):
            message = f"Read as {stated.name}, as river.crs says, though the file says {own.name}."
            problems.append(Problem("note", "river_projection", message, settings.file))
        return stated
    if own is not None:
        return own
    if not on_globe(xy).all():
        raise StudyError(
            f"{settings.file} does not say what projection it is in. Put its .prj file beside it, or set "
            'river.crs in study.toml, like crs = "EPSG:3338".'
        )
    message = "The file names no projection, so it was read as longitude and latitude. If not, set river.crs."
    problems.append(Problem("note", "river_projection", message, settings.file))
    return pyproj.CRS("EPSG:4326")


def _to_degrees(xy: Floats, crs: Any, file: str) -> Floats:
    import pyproj

    message = (
        f"{file} has coordinates that are not on the globe in {crs.name}. Set river.crs in study.toml to "
        'the projection that it was drawn in, like crs = "EPSG:3338".'
    )
    try:
        transformer = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise StudyError(message) from error
    points = np.column_stack(transformer.transform(xy[:, 0], xy[:, 1]))
    if not on_globe(points).all():
        raise StudyError(message)
    return points
