"""A study laid out on any GIS river."""

from itertools import pairwise
from pathlib import Path
from string import ascii_uppercase

import numpy as np
import pandas as pd

from telemetry.errors import StudyError
from telemetry.river import River, river_from_lines
from telemetry.simulate.basin import MAINSTEM, RELEASE_KM, RUN_KM, Basin
from telemetry.study.settings import RiverSettings

_LOWER_RIVER_KM = 17.0
_SHORTEST_RIVER_KM = 30.0
_SHORTEST_TRIBUTARY_KM = 5.0
_SECTION_KM = 12.0
_MOST_SECTIONS = 6
_MOST_TRIBUTARIES = 6
_TRIBUTARY_STATIONS = 3
_SHAPEFILE_PARTS = {".shp", ".shx", ".dbf", ".prj", ".cpg"}


def basin_on(river_file: Path, river_settings: RiverSettings) -> Basin:
    """Lays out a release site, stations, reaches and places on the lowest 150 km of a river."""
    river = river_from_lines(river_file, river_settings)
    mouth_rkm, top_rkm = river.channels.loc[MAINSTEM, ["mouth_rkm", "top_rkm"]]
    run_km = min(top_rkm - mouth_rkm, RUN_KM)
    if run_km < _SHORTEST_RIVER_KM:
        raise StudyError(
            f"{river_file.name}: the main stem is {run_km:.1f} km long, and a simulated season needs "
            f"{_SHORTEST_RIVER_KM:.0f} km. Check river.mouth and river.join_gaps_m, or use a longer river."
        )
    sections = min(_MOST_SECTIONS, int((run_km - _LOWER_RIVER_KM) / _SECTION_KM))
    bounds = (mouth_rkm + np.linspace(_LOWER_RIVER_KM, run_km, sections + 1)).round(1)
    tributaries = _tributaries(river, mouth_rkm + run_km)
    _, longitude = river.coordinates(np.array([MAINSTEM]), np.array([mouth_rkm]))
    return Basin(
        name=f"Simulated Chinook season on {river.channels.at[MAINSTEM, 'stream']}",
        timezone=f"Etc/GMT{-round(float(longitude[0]) / 15):+d}",
        river=river,
        river_settings=river_settings.model_copy(update={"file": f"river/{river_file.name}"}),
        river_files=_copies(river_file),
        stations=_stations(river, bounds.tolist(), tributaries),
        reaches=_reaches(river, bounds.tolist(), tributaries),
        places=_places(river, bounds.tolist()),
    )


def _copies(river_file: Path) -> dict[str, bytes]:
    """The river's file with those that belong to it: a shapefile's parts, or a geodatabase's contents."""
    paths = [river_file, *river_file.rglob("*")]
    if river_file.suffix.lower() == ".shp":
        beside = [path for path in river_file.parent.iterdir() if path.stem == river_file.stem]
        paths = [path for path in beside if path.suffix.lower() in _SHAPEFILE_PARTS]
    return {
        f"river/{path.relative_to(river_file.parent).as_posix()}": path.read_bytes() for path in paths if path.is_file()
    }


def _tributaries(river: River, top_rkm: float) -> pd.DataFrame:
    """The longest named streams that join the main stem above the lowest station, longest first."""
    channels = river.channels
    length_km = channels["top_rkm"].clip(upper=top_rkm + _SHORTEST_TRIBUTARY_KM) - channels["mouth_rkm"]
    usable = (
        channels["named"]
        & ~channels["stream"].duplicated(keep=False)
        & (channels["parent"] == MAINSTEM)
        & (channels["mouth_rkm"] > channels.at[MAINSTEM, "mouth_rkm"] + 2 * RELEASE_KM)
        & (channels["mouth_rkm"] < channels.at[MAINSTEM, "mouth_rkm"] + RUN_KM - _SHORTEST_TRIBUTARY_KM)
        & (length_km >= _SHORTEST_TRIBUTARY_KM)
    )
    return channels.loc[length_km[usable].nlargest(_MOST_TRIBUTARIES).index]


def _reaches(river: River, bounds: list[float], tributaries: pd.DataFrame) -> pd.DataFrame:
    stream = river.channels.at[MAINSTEM, "stream"]
    rows = [("Lower river", stream, np.nan, bounds[0], False, "Mainstem", 0)]
    for letter, (low, high) in zip(ascii_uppercase, pairwise([*bounds[:-1], np.nan]), strict=False):
        rows.append((f"Mainstem {letter}", stream, low, high, True, "Mainstem", 2))
    rows += [(name, name, np.nan, np.nan, True, "Tributary", 1) for name in tributaries["stream"]]
    return pd.DataFrame(rows, columns=["reach", "stream", "from_rkm", "to_rkm", "spawning", "area", "spawners"])


def _stations(river: River, bounds: list[float], tributaries: pd.DataFrame) -> pd.DataFrame:
    """One above the release, one low in every other section, and one up each of the longest tributaries."""
    entry_rkm = river.channels.at[MAINSTEM, "mouth_rkm"] + RELEASE_KM + 2.5
    rows = [(MAINSTEM, rkm, 2) for rkm in [entry_rkm, *(low + 2 for low in bounds[:-1:2])]]
    rows += [(channel, rkm + 2, 1) for channel, rkm in tributaries["mouth_rkm"].head(_TRIBUTARY_STATIONS).items()]
    stations = pd.DataFrame(rows, columns=["channel", "rkm", "antennas"])
    return stations.assign(station=[f"T{number:02d}" for number in stations.index + 1])


def _places(river: River, bounds: list[float]) -> pd.DataFrame:
    mouth_rkm = river.channels.at[MAINSTEM, "mouth_rkm"]
    return pd.DataFrame(
        {
            "place": ["Village", "Fish camp"],
            "kind": ["village", "fish camp"],
            "channel": MAINSTEM,
            "rkm": [mouth_rkm + 0.2, (bounds[0] + bounds[1]) / 2 + 1],
        }
    )
