"""Reading a GIS file, a zip of them or a network of R's riverdist into named lines and lakes, in degrees."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import pandas as pd
import shapely

from telemetry.arrays import Floats, Integers, Mask
from telemetry.errors import StudyError, suggestion
from telemetry.problems import Problem, counted, listing
from telemetry.river.locating import Shapes, on_globe
from telemetry.river.names import name_key
from telemetry.study.settings import Mouth, RiverSettings

_SUFFIXES = (".rdata", ".rda", ".rds")
_PROJECTION_STARTS = (b"PROJCRS[", b"PROJCS[", b"+proj=", b"+init=")
# A line is one of the source's features if it lies this near, in the projection's units.
_SAME_LINE = 1.0

UNNAMED = 0

# In order of preference, in lower case and without spaces or underscores.
_NAME_COLUMNS = (
    *("gnisname", "gnisname1", "gnisnm1", "streamname", "rivername", "stream", "river", "name"),
    *("name1", "nameen", "strmname", "rivname", "watername", "waterbody"),
)
_NO_NAME = (
    "",
    "<null>",
    "null",
    "none",
    "na",
    "n/a",
    "nan",
    "unnamed",
    "unknown",
    "no name",
    "untitled path",
    "untitled polygon",
)
_ZIPPED = (".shp", ".gpkg", ".geojson", ".json", ".kml", ".gml", ".fgb")
_LAKE_NAME = r"(?i)lake|pond|reservoir|water.?bod|lagoon|loch|\blac\b|\blago\b|^water$"
NOT_WATER = re.compile(r"(?i)(?<![a-z])(track|flight|route|road|trail|transect|boundar(y|ie)|contour)s?(?![a-z])")


@dataclass(frozen=True)
class Riverdist:
    """A network as R's riverdist package saves it: its lines, its mouth, and the gap that it joins."""

    lines: Any  # a GeoDataFrame with a row for each segment
    mouth: tuple[int, int] | None  # a segment and a vertex of it, counting from 0
    tolerance_m: float  # riverdist joins ends that are this near


def is_riverdist(path: Path) -> bool:
    return path.suffix.casefold() in _SUFFIXES


def read_riverdist(path: Path, file: str) -> Riverdist:
    """The network in an R data file. Raises StudyError unless it holds exactly one."""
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
    lines = geopandas.GeoDataFrame(
        _attributes(network, shapes), geometry=shapes, crs=_riverdist_projection(parsed.object)
    )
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
    """The first value of an R vector, or 0 if it is NA or NULL."""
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


def _riverdist_projection(parsed: Any) -> Any:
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


@dataclass(frozen=True)
class GisLines:
    """The lines and lakes of a GIS file. Each of the `points` is on a `line`, and each line has one of the `names`."""

    points: Floats  # a (longitude, latitude) row for each vertex
    line: Integers  # the line of each vertex
    name: Integers  # for each line, its place in `names`
    names: list[str]  # starts with "", for UNNAMED
    lakes: pd.DataFrame  # lake ("" if it has no name) and geometry
    problems: list[Problem]
    mouths: list[Mouth]  # from the settings, or else from the file
    join_gaps_m: float  # likewise


def read_drawing(path: Path, settings: RiverSettings) -> GisLines:
    """The distinct lines and the lakes of a file, with notes on what was assumed or left out."""
    if not path.exists():
        raise StudyError(f"{settings.file} does not exist. Correct river.file in study.toml.")
    problems: list[Problem] = []
    network = read_riverdist(path, settings.file) if is_riverdist(path) else None
    layers = [("", network.lines)] if network else read_layers(path, settings)
    features = _features(_water_layers(layers, settings, problems), settings, problems)
    parts, feature = _single_parts(features["geometry"].to_numpy())
    is_line = shapely.get_type_id(parts) == shapely.GeometryType.LINESTRING
    if unused := len(features) - len(np.unique(feature)):
        message = f"Left out {counted(unused, 'feature')} with no line or lake (empty, or a point)."
        problems.append(Problem("note", "river_not_lines", message, settings.file))
    lakes = pd.DataFrame({"lake": features["name"].array[feature[~is_line]], "geometry": parts[~is_line]})
    name, names = _number_names(features["name"].iloc[feature[is_line]])
    if len(names) == 1:
        columns = {column: None for _, frame in layers for column in _columns(frame).values()}
        message = "No line has a stream name, so the whole river is one stream with unnamed creeks."
        if not network:
            message += f" Set river.name_column to the column of names (the file has: {', '.join(columns) or 'none'})."
        problems.append(Problem("note" if network else "warning", "river_no_names", message, settings.file))
    repeat = _repeats(parts[is_line], name)
    if repeat.any():
        message = f"Left out {counted(repeat.sum(), 'line')} drawn a second time."
        problems.append(Problem("note", "river_duplicate_lines", message, settings.file))
    points, line = shapely.get_coordinates(parts[is_line][~repeat], return_index=True)

    mouths, join_gaps_m = settings.mouths, settings.join_gaps_m
    if network and network.mouth and not mouths:
        longitude, latitude = shapely.get_coordinates(features["geometry"][network.mouth[0]])[network.mouth[1]]
        mouths = [Mouth(latitude=latitude, longitude=longitude)]
    if network and "join_gaps_m" not in settings.model_fields_set:
        join_gaps_m = max(join_gaps_m, network.tolerance_m)
    return GisLines(points, line, name[~repeat], names, lakes, problems, mouths, join_gaps_m)


def read_layers(path: Path, settings: RiverSettings) -> list[tuple[str, Any]]:
    """The name and GeoDataFrame of each layer that river.layer lists, or else of all that are not of points."""
    import geopandas
    from pyogrio.errors import DataLayerError, DataSourceError
    from pyproj.exceptions import CRSError

    try:
        with warnings.catch_warnings():
            # GDAL warns of things that do not matter here, such as measures that it drops.
            warnings.simplefilter("ignore")
            listed = pd.concat([geopandas.list_layers(each).assign(source=each) for each in _sources(path)])
            # Layers are read by number, since two folders of a KML may have one name.
            return [
                (layer.name, geopandas.read_file(layer.source, layer=int(layer.Index), on_invalid="ignore"))
                for layer in _listed_layers(listed.dropna(subset="geometry_type"), settings).itertuples()
            ]
    except (DataSourceError, DataLayerError, OSError, ValueError, CRSError, zipfile.BadZipFile) as error:
        raise StudyError(
            f"{settings.file} cannot be read as a GIS file. Export it again as a GeoPackage, GeoJSON or "
            f"shapefile; a shapefile needs its .shx, .dbf and .prj files beside it. ({error})"
        ) from error


def _sources(path: Path) -> list[str]:
    """What GDAL is to open: the file itself, or each GIS file in a zip, however deep in its folders."""
    if path.suffix.casefold() not in (".zip", ".kmz"):
        return [str(path)]
    with zipfile.ZipFile(path) as archive:
        members = [PurePosixPath(name.replace("\\", "/")) for name in archive.namelist()]
    members = [each for each in members if "__MACOSX" not in each.parts and not each.name.startswith(".")]
    found = {each for each in members if each.suffix.casefold() in _ZIPPED}
    found |= {each.parent for each in members if each.parent.suffix.casefold() == ".gdb"}
    if any(each.suffix.casefold() != ".json" for each in found):
        # Beside other GIS files, a .json is nearly always their description.
        found = {each for each in found if each.suffix.casefold() != ".json"}
    return [f"/vsizip/{path.resolve().as_posix()}/{each}" for each in sorted(found)] or [str(path)]


def _listed_layers(layers: pd.DataFrame, settings: RiverSettings) -> pd.DataFrame:
    keys, names = layers["name"].map(name_key), layers["name"].tolist()
    for wanted in settings.layers:
        if name_key(wanted) not in keys.tolist():
            raise StudyError(
                f'{settings.file} has no layer "{wanted}" (river.layer in study.toml).'
                + (suggestion(wanted, names) or f" It has {listing(names)}.")
            )
    if settings.layers:
        return layers[keys.isin([name_key(wanted) for wanted in settings.layers])]
    return layers[~layers["geometry_type"].astype("str").str.contains("Point")]


def has_lines(frame: Any) -> bool:
    shapes = frame.geometry.to_numpy()
    return bool((shapely.get_type_id(_single_parts(shapes)[0]) == shapely.GeometryType.LINESTRING).any())


def has_lakes(layer: str, frame: Any) -> bool:
    """Whether a layer with no lines is of lakes, by its name or its features'. Many are of land."""
    names = _names(frame, None)
    has_areas = (shapely.get_dimensions(frame.geometry.to_numpy()) == 2).any()
    return bool(has_areas and (re.search(_LAKE_NAME, layer) or names.str.contains(_LAKE_NAME).mean() >= 0.5))


def _water_layers(layers: list[tuple[str, Any]], settings: RiverSettings, problems: list[Problem]) -> list[Any]:
    """The layers that make the river. Unless river.layer says, their names tell water from flights and land."""
    of_lines = [has_lines(frame) for _, frame in layers]
    if not any(of_lines):
        raise StudyError(
            f"{settings.file} has no lines. Set river.file to the river's centre lines (not points or "
            "polygons), or to a table of waypoints."
        )
    if settings.layers or len(layers) == 1:
        return [frame for _, frame in layers]
    water = np.array([lines and not NOT_WATER.search(name) for (name, _), lines in zip(layers, of_lines, strict=True)])
    water = water if water.any() else np.array(of_lines)
    water |= [not lines and has_lakes(*layer) for layer, lines in zip(layers, of_lines, strict=True)]
    names = np.array([f'"{name}"' for name, _ in layers])
    message = f"Read the river from {listing(names[water].tolist(), 20)}"
    if not water.all():
        message += f", and not from {listing(names[~water].tolist(), 20)}"
    message += ". To choose other layers, list them as river.layer in study.toml."
    problems.append(Problem("note", "river_layers", message, settings.file))
    return [frame for (_, frame), is_water in zip(layers, water, strict=True) if is_water]


def _features(frames: list[Any], settings: RiverSettings, problems: list[Problem]) -> pd.DataFrame:
    """The name and geometry, in degrees, of every feature. Each layer has its own columns and projection."""
    columns = {key: column for frame in frames for key, column in _columns(frame).items()}
    if (wanted := settings.name_column) and _column_key(wanted) not in columns:
        raise StudyError(
            f'{settings.file} has no column "{wanted}" (river.name_column in study.toml).'
            + (suggestion(wanted, columns.values()) or f" It has {listing(columns.values(), 30) or 'none'}.")
        )
    tables, notes = [], list[Problem]()
    for frame in frames:
        shapes = frame.geometry.to_numpy().copy()
        with np.errstate(invalid="ignore"):
            shapes[~np.isfinite(shapely.length(shapes))] = None
        xy = shapely.get_coordinates(shapes)
        crs = _file_projection(frame.crs, xy, settings, notes)
        shapes = shapely.set_coordinates(shapes, _to_degrees(xy, crs, settings.file))
        tables.append(pd.DataFrame({"name": _names(frame, wanted).array, "geometry": shapes}))
    problems += {note.message: note for note in notes}.values()
    return pd.concat(tables, ignore_index=True)


def _columns(frame: Any) -> dict[str, str]:
    return {_column_key(column): column for column in frame.columns.drop(frame.geometry.name)}


def _names(frame: Any, wanted: str | None) -> pd.Series:
    """The names in the wanted column or, if the layer lacks it, in the first usual column that has any."""
    columns = _columns(frame)
    candidates = [columns[usual] for usual in _NAME_COLUMNS if usual in columns]
    if wanted and _column_key(wanted) in columns:
        candidates = [wanted if wanted in frame else columns[_column_key(wanted)]]
    for column in candidates:
        names = frame[column].convert_dtypes().astype("str").fillna("").str.strip()
        names = names.mask(names.str.casefold().isin(_NO_NAME), "")
        if (names != "").any():
            return names
    return pd.Series("", index=frame.index, dtype="str")


def _column_key(column: str) -> str:
    return name_key(column).replace("_", "").replace(" ", "")


def _number_names(names: pd.Series) -> tuple[Integers, list[str]]:
    """Numbers the names, so that spellings which differ only in case or spaces are one name."""
    spelling, spellings = pd.factorize(pd.concat([pd.Series([""]), names]))
    number = pd.factorize(spellings.map(name_key))[0]
    return number[spelling[1:]], pd.Series(spellings).groupby(number).first().tolist()


def _single_parts(shapes: Shapes) -> tuple[Shapes, Integers]:
    """The simple lines and polygons in any geometries, and the feature that each came from."""
    feature = np.arange(len(shapes))
    shapes = shapes.copy()  # Shapely 2.1 cannot take the parts of a read-only array
    while (shapely.get_type_id(shapes) >= shapely.GeometryType.MULTIPOINT).any():
        shapes, whole = shapely.get_parts(shapes, return_index=True)
        feature = feature[whole]
    with np.errstate(invalid="ignore"):
        length = shapely.length(shapes)
    usable = np.isfinite(length) & (length > 0)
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


def _file_projection(own: Any, xy: Floats, settings: RiverSettings, problems: list[Problem]) -> Any:
    """The projection to read a layer in: river.crs, or else the layer's `own`, or else longitude and latitude."""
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
