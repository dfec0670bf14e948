"""Choosing the river among a heap's GIS files, and guessing its settings."""

import re
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any

import geopandas
import numpy as np
import pandas as pd
import shapely

from telemetry.arrays import Floats
from telemetry.errors import StudyError
from telemetry.problems import counted
from telemetry.river.building.from_lines import graph_of_lines
from telemetry.river.building.reading import NOT_WATER, Riverdist, has_lakes, has_lines, read_layers, read_riverdist
from telemetry.starting.heap import r_data_head
from telemetry.starting.mouth import GAP_STEPS_M, NEAR_M, JoinedLines
from telemetry.starting.plan import HeapFile, Plan
from telemetry.study.settings import RiverSettings

RIVER_FOLDER = "river"

_SHAPEFILE = b"\x00\x00\x27\x0a"
_COMPANIONS = (".shx", ".dbf", ".prj", ".cpg", ".sbn", ".sbx", ".qix", ".qpj", ".qmd", ".shp.xml", ".xml")
_R_BYTES = 200 * 1024 * 1024
_STREAM_WORD = r"(?i)(?<![a-z])(?:river|creek|fork|slough|brook|stream|lake|rivi.re|r.o|cr|ck)(?![a-z])"
_RIVER_NAME = re.compile(r"(?i)river|creek|stream|flowline|hydro|nhd|network|center|centre")
_TRACK_NAME = re.compile(r"(?i)track|flight|route|road|trail")
_ENOUGH_NEAR = 0.5


@dataclass(eq=False)
class GisFile:
    """A GIS file, or a network that R's riverdist saved. `parts` are its files, by their paths from its folder."""

    name: str
    path: Path
    parts: dict[str, HeapFile]
    is_riverdist: bool = False

    @property
    def base(self) -> str:
        return PurePosixPath(self.name).name


@dataclass
class _Layer:
    """A file's lines that could be the river. `lowest` is the (longitude, latitude) of its lowest end."""

    map: GisFile
    drawing: JoinedLines
    lowest: Floats | None
    settings: dict[str, tuple[Any, str]] = field(default_factory=dict)  # each value, with what it rests on
    saved: Riverdist | None = None

    @property
    def merit(self) -> tuple[float, ...]:
        """A sort key for how likely the lines are to be the river.

        Nearness to the fish is not enough: a flight's track follows them too, but has no names of streams.
        """
        name = f"{self.map.base} {self.settings.get('layer', ('',))[0]}"
        named = bool(_RIVER_NAME.search(name)) - bool(_TRACK_NAME.search(name))
        near = self.drawing.share_near
        is_of_streams = "name_column" in self.settings or self.saved is not None
        return near >= _ENOUGH_NEAR, is_of_streams, named >= 0, round(near, 1), named, self.drawing.km


def find_maps(files: list[HeapFile]) -> list[GisFile]:
    """The GIS files, each with its companions, and the riverdist networks."""
    maps, by_name = [], {file.name.casefold(): file for file in files}
    geodatabases: dict[str, GisFile] = {}
    for file in files:
        with file.path.open("rb") as stream:
            head = stream.read(4000)
        parts = {file.base: file}
        if file.folders and file.folders[-1].casefold().endswith(".gdb"):
            name = "/".join(file.folders)
            whole = geodatabases.setdefault(name, GisFile(name, file.path.parent, {}))
            whole.parts[f"{whole.base}/{file.base}"] = file
        elif head.startswith(_SHAPEFILE) and file.suffix == ".shp":
            companions = (by_name.get(file.name[:-4].casefold() + suffix) for suffix in _COMPANIONS)
            maps.append(GisFile(file.name, file.path, parts | {each.base: each for each in companions if each}))
        elif _is_gis(head):
            maps.append(GisFile(file.name, file.path, parts))
        elif r_data_head(file.path) and b"rivernetwork" in r_data_head(file.path, _R_BYTES):
            maps.append(GisFile(file.name, file.path, parts, is_riverdist=True))
    return [*maps, *geodatabases.values()]


def _is_gis(head: bytes) -> bool:
    is_geopackage = head.startswith(b"SQLite format 3") and head[68:70] == b"GP"
    text = head.lstrip(b"\xef\xbb\xbf \t\r\n")
    is_geojson = text.startswith(b"{") and re.search(rb'"(Feature|FeatureCollection|geometry|coordinates)"', text)
    is_xml = text.startswith(b"<") and re.search(rb"<(kml|gpx)\b|/gml\b", text)
    return bool(is_geopackage or is_geojson or is_xml or head.startswith(b"fgb\x03"))


def _copy_map(plan: Plan, chosen: GisFile, to: str = "") -> str:
    """Plan to copy a GIS file and its parts, by default into river/. Returns the path that river.file needs."""
    path = PurePosixPath(to or f"{RIVER_FOLDER}/{chosen.base}")
    folder, number = path.parent, 1
    while not all(plan.is_free(str(folder / part)) for part in chosen.parts):
        number += 1
        folder = path.parent / str(number)
    for part, file in chosen.parts.items():
        plan.copy(file, str(folder / part), "the river")
    return str(folder / chosen.base)


def place_river(plan: Plan, maps: list[GisFile], positions: pd.DataFrame, given: RiverSettings | None) -> Floats | None:
    """Copies the likeliest map, guesses its settings, and sets the others aside. Returns points on the river.

    `given` are the settings of an old study.toml whose river is the first map.
    """
    layers, faults = [], dict.fromkeys(maps, "another file is the river")
    for candidate in maps[:1] if given else maps:
        try:
            layers.append(_layer(candidate, positions, given))
        except StudyError as fault:
            faults[candidate] = str(fault).rstrip(".")
    best = max(layers, key=lambda layer: layer.merit, default=None)
    # A network that cannot be read is plainly meant for the river, and running the study says what is wrong with it.
    networks = [each for each in maps if each.is_riverdist and not any(layer.map is each for layer in layers)]
    chosen = best.map if best else None
    if given:
        chosen = maps[0]
    elif networks and not best:
        chosen = networks[0]
    if chosen:
        file = _copy_map(plan, chosen, given.file if given else "")
        if not given or file != given.file:
            plan.guess("river.file", file, _why_chosen(best, len(positions), len(layers) + len(networks)))
    for other in maps:
        for part in other.parts.values() if other is not chosen else []:
            plan.set_aside(part, faults[other])
    if not best:
        return None
    if len(positions) and best.drawing.share_near < _ENOUGH_NEAR:
        plan.to_confirm.append(
            f"Only {best.drawing.share_near:.0%} of the positions are near {best.map.base}. Check that it is the river."
        )
    for key, (value, because) in best.settings.items():
        plan.guess(f"river.{key}", value, because)
    _guess_mouth(plan, best)
    return best.drawing.points()


def _why_chosen(layer: _Layer | None, positions: int, candidates: int) -> str:
    which = "the only" if candidates == 1 else "the likeliest"
    if not layer:
        return f"{which} river network, as R's riverdist saves it."
    near = f" {layer.drawing.share_near:.0%} of the study's positions are within {NEAR_M / 1000:g} km of it."
    return f"{which} {'riverdist network' if layer.saved else 'file of lines'}.{near if positions else ''}"


def _guess_mouth(plan: Plan, layer: _Layer) -> None:
    """Add guesses of river.mouth and river.join_gaps_m to the plan, where the file needs them."""
    mouth = layer.drawing.mouth(layer.lowest)
    because = f"the lower end of the lines, going by {' and '.join(mouth.signs) or 'very little'}."
    if mouth.rival:
        because += f" This is doubtful: it could be {mouth.rival[0]}, {mouth.rival[1]}. Look at a map."
    if not (layer.saved and layer.saved.mouth):
        plan.guess("river.mouth", {"latitude": mouth.latitude, "longitude": mouth.longitude}, because)
    if mouth.join_gaps_m > max(GAP_STEPS_M[0], layer.saved.tolerance_m if layer.saved else 0):
        cut_off = counted(mouth.stranded, "position") + " would be on lines that stop" if mouth.stranded else ""
        because = f"with less, {cut_off or 'the river would stop'} short of the way to the mouth."
        plan.guess("river.join_gaps_m", mouth.join_gaps_m, because)


def _layer(candidate: GisFile, positions: pd.DataFrame, given: RiverSettings | None) -> _Layer:
    """Read a GIS file as a candidate for the river, guessing its layers, column of names and projection.

    Raises StudyError, with the reason, if the file has nothing that could be the river.
    """
    saved = read_riverdist(candidate.path, candidate.base) if candidate.is_riverdist else None
    frames = [("", saved.lines)] if saved else _frames(candidate, given)
    of_lines = [(name, frame) for name, frame in frames if has_lines(frame)]
    if not of_lines:
        raise StudyError("a GIS file of points or areas, with no lines. If it holds data, save its table as .csv")
    chosen = of_lines if given and given.layers else _of_streams(of_lines)
    frame = max((frame for _, frame in chosen), key=len)
    guesses: dict[str, tuple[Any, str]] = dict(_name_column(frame))
    layers = given.layers if given else []
    if len(chosen) < len(of_lines):
        lakes = [name for name, each in frames if not has_lines(each) and has_lakes(name, each)]
        layers = list(dict.fromkeys([*(name for name, _ in chosen), *lakes]))
        because = f"the likeliest of the file's {len(of_lines)} layers of lines{', and its lakes' if lakes else ''}."
        guesses["layer"] = layers if len(layers) > 1 else layers[0], because
    crs = given.crs if given else None
    if not crs and frame.crs is None and np.abs(frame.total_bounds).max() > 360:
        crs = _projection(frame, positions)
        guesses["crs"] = crs, "the file has no .prj, and in this projection its lines pass the study's positions."
    column = (given and given.name_column) or guesses.get("name_column", (None,))[0]
    settings = RiverSettings(
        file=candidate.base, layer=layers, crs=crs, name_column=column, join_gaps_m=GAP_STEPS_M[-1]
    )
    graph = graph_of_lines(candidate.path, settings)
    if not graph.number_of_edges():
        raise StudyError("its lines are less than a metre long")
    lowest = _lowest_end(frame, crs or frame.crs or "EPSG:4326") if len(chosen) == 1 else None
    return _Layer(candidate, JoinedLines(graph, positions), lowest, guesses, saved)


def _frames(candidate: GisFile, given: RiverSettings | None) -> list[tuple[str, Any]]:
    try:
        frames = read_layers(candidate.path, RiverSettings(file=candidate.base, layer=given.layer if given else None))
    except StudyError:
        raise StudyError("it cannot be read as a GIS file; a shapefile needs its .shx and .dbf") from None
    if {"routes", "tracks"} <= {name for name, _ in frames}:
        raise StudyError("a GPS's tracks or waypoints")
    return frames


def _of_streams(layers: list[tuple[str, Any]]) -> list[tuple[str, Any]]:
    """The layers of lines that are likeliest to be streams.

    Those named as roads or flights are dropped, and then those with no names of streams, unless none would be left.
    """
    layers = [layer for layer in layers if not NOT_WATER.search(layer[0])] or layers
    return [layer for layer in layers if _name_column(layer[1])] or layers


def _name_column(frame: Any) -> dict[str, tuple[str, str]]:
    """Guess river.name_column, with the reason: a column whose values mostly read like the names of streams.

    One with "nam" in its header is preferred, and then the one with the most such names.
    """
    merits = {}
    for column in frame.columns.drop(frame.geometry.name):
        names = frame[column].dropna().astype("str").str.strip()
        names = names[names != ""].drop_duplicates()
        streams = names[names.str.contains(_STREAM_WORD) & (names.str.len() < 60)]
        if len(streams) * 2 > len(names):
            merits[column] = "nam" in column.casefold(), len(streams), streams.iloc[0]
    if not merits:
        return {}
    column = max(merits, key=merits.__getitem__)
    return {"name_column": (column, f'it holds names such as "{merits[column][-1]}".')}


def _projection(frame: Any, positions: pd.DataFrame) -> str:
    """Guess a projection in which the lines pass the study's positions. Raises StudyError if none fits.

    It tries three Albers projections of North America, Web Mercator, and the UTM zones at and beside the positions.
    """
    if len(positions):
        spots = geopandas.GeoSeries.from_xy(positions["longitude"], positions["latitude"], crs="EPSG:4326")
        spots = spots.iloc[:: 1 + len(spots) // 100]
        zone = int((positions["longitude"].median() + 180) // 6)
        utm = 32601 if positions["latitude"].median() > 0 else 32701
        lines = shapely.geometrycollections(frame.geometry.dropna().to_numpy())
        for code in (3338, 3005, 5070, 3857, *(utm + (zone + step) % 60 for step in (0, -1, 1))):
            if np.median(shapely.distance(spots.to_crs(code).to_numpy(), lines)) < NEAR_M / 4:
                return f"EPSG:{code}"
    raise StudyError("it does not say what projection it is in. Find its .prj file")


def _lowest_end(frame: Any, crs: Any) -> Floats | None:
    """The (longitude, latitude) of the lowest end of any line, or None if the lines have no usable elevations."""
    lines = frame.geometry.explode().to_numpy()
    ends = np.concatenate([shapely.get_point(lines, 0), shapely.get_point(lines, -1)])
    ends = ends[~shapely.is_missing(ends)]
    height = shapely.get_z(ends)
    # Many files have a third coordinate that is zero, or is filled in only here and there.
    if not len(ends) or not np.isfinite(height).all() or np.ptp(height) < 1 or (height == 0).sum() > 1:
        return None
    lowest = geopandas.GeoSeries([ends[height.argmin()]], crs=crs).to_crs("EPSG:4326")
    return np.asarray(shapely.get_coordinates(lowest.to_numpy())[0])
