"""The basin of a simulated season: any GIS river, or a schematic one laid out like the Togiak, Alaska.

The Togiak's stations (Table 2), the length of its main stem, the names of its reaches and their numbers of spawners
(Table 12) are from Tanner and Sethi 2011, Alaska Fisheries Data Series 2011-9. The lines, the section boundaries,
the places and the station called Forks are invented.
"""

from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from string import ascii_uppercase

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from telemetry.arrays import Floats, Integers
from telemetry.errors import StudyError
from telemetry.river import River, river_from_lines, river_from_waypoints
from telemetry.river.locating import KM_PER_DEGREE
from telemetry.study.settings import RiverSettings

RELEASE_KM = 4.5  # above the mouth, on the main stem
RUN_KM = 150.0  # on a longer river, fish could not spawn and be flown over before the season ends
MAINSTEM = 0
DOWNSTREAM_ANTENNA = 1
UPSTREAM_ANTENNA = 2
TOWER_RANGE_KM = 0.4  # each way along its own stream
VIEW_KM = 1.0  # how much of another stream a tower can hear, from their confluence up

_NEAR_CONFLUENCE_KM = 3.0

_LOWER_RIVER_KM = 17.0
_SHORTEST_RIVER_KM = 30.0
_SHORTEST_TRIBUTARY_KM = 5.0
_SECTION_KM = 12.0
_MOST_SECTIONS = 6
_MOST_TRIBUTARIES = 6
_TRIBUTARY_STATIONS = 3
_SHAPEFILE_PARTS = {".shp", ".shx", ".dbf", ".prj", ".cpg"}

Position = tuple[float, float]

_RIVER_FILE = "river.csv"
_TOGIAK = "Togiak River"
_MAINSTEM_KM = 93.0

# Each station's position, and its number of antennas.
_STATIONS: dict[str, tuple[Position, int]] = {
    "Entry": ((59.11683, -160.35385), 2),
    "Second": ((59.18333, -160.27858), 2),
    "Gechiak": ((59.22188, -160.25049), 1),
    "Ranger": ((59.26767, -160.20892), 2),
    "Nayorurun": ((59.37212, -160.09810), 1),
    "Kemuk": ((59.36909, -159.98770), 1),
}
_AT = {station: position for station, (position, _) in _STATIONS.items()}

# Positions that each stream passes through, from its mouth up.
_TRIBUTARIES: dict[str, list[Position]] = {
    "Twin Hills Channel": [(59.128, -160.338), (59.112, -160.305), (59.095, -160.275), (59.078, -160.262)],
    "Gechiak Creek": [(59.212, -160.222), _AT["Gechiak"], (59.262, -160.325), (59.345, -160.375)],
    "Pungokepuk Creek": [(59.292, -160.178), (59.280, -160.115), (59.272, -160.020), (59.292, -159.925)],
    "Nayorurun River": [(59.356, -160.078), _AT["Nayorurun"], (59.425, -160.135), (59.510, -160.120)],
    "Kemuk River": [(59.386, -160.002), _AT["Kemuk"], (59.345, -159.915), (59.340, -159.790)],
    "Ongivinuk River": [(59.452, -159.850), (59.438, -159.790), (59.442, -159.680), (59.478, -159.560)],
}
_MOUTH_OF = {stream: course[0] for stream, course in _TRIBUTARIES.items()}
_MAINSTEM: list[Position] = [
    (59.066, -160.350),
    _AT["Entry"],
    _MOUTH_OF["Twin Hills Channel"],
    _AT["Second"],
    _MOUTH_OF["Gechiak Creek"],
    _AT["Ranger"],
    _MOUTH_OF["Pungokepuk Creek"],
    _MOUTH_OF["Nayorurun River"],
    _MOUTH_OF["Kemuk River"],
    _MOUTH_OF["Ongivinuk River"],
    (59.520, -159.775),
    (59.570, -159.665),
]

# No two of the published stations could hear one fish at once, so another stands just above the Nayorurun's mouth.
_FORKS_ABOVE_NAYORURUN_KM = 0.5

_SECTION_SPAWNERS = {"A": 15, "B": 18, "C": 26, "D": 13, "E": 28, "F": 28}
_TRIBUTARY_SPAWNERS = dict(zip(_TRIBUTARIES, [2, 9, 8, 6, 4, 3], strict=True))
_PLACES = [
    ("Togiak", "village", _TOGIAK, 0.2),
    ("Twin Hills", "village", "Twin Hills Channel", 17.0),
    ("Lower fish camp", "fish camp", _TOGIAK, 23.0),
    ("Upper fish camp", "fish camp", _TOGIAK, 44.0),
]


@dataclass(frozen=True, eq=False)
class Basin:
    """A river with a study laid out on it. Make one with `togiak` or `basin_on`."""

    name: str
    timezone: str
    river: River
    river_settings: RiverSettings
    river_files: dict[str, bytes]  # by name in the study folder
    stations: pd.DataFrame  # station, channel, rkm, antennas (1 or 2)
    reaches: pd.DataFrame  # reach, stream, from_rkm, to_rkm, spawning, area, spawners (a weight)
    places: pd.DataFrame  # place, kind, channel, rkm

    @property
    def mouth_rkm(self) -> float:
        return float(self.river.channels.at[MAINSTEM, "mouth_rkm"])

    @property
    def release_rkm(self) -> float:
        return self.mouth_rkm + RELEASE_KM

    @property
    def mainstem_stations(self) -> pd.DataFrame:
        """The stations on the main stem above the release, lowest first."""
        above = (self.stations["channel"] == MAINSTEM) & (self.stations["rkm"] > self.release_rkm)
        return self.stations[above].sort_values("rkm")


def tower_views(basin: Basin) -> pd.DataFrame:
    """The stretches of other streams that towers near a confluence can hear.

    Columns: station, antennas, upstream (whether the confluence is above the tower), and the channel and rkm of
    the stretch's middle.
    """
    channels = basin.river.channels
    tributaries = channels[channels["stream"].isin(basin.reaches["stream"]) & basin.river.is_tributary(channels.index)]
    pairs = basin.stations.merge(tributaries[["parent", "mouth_rkm"]].reset_index(names="tributary"), how="cross")
    in_tributary = pairs["channel"] == pairs["tributary"]
    near = (pairs["rkm"] - pairs["mouth_rkm"]).abs() <= _NEAR_CONFLUENCE_KM
    views = pairs[["station", "antennas"]].assign(
        upstream=pairs["mouth_rkm"] > pairs["rkm"],
        channel=pairs["parent"].where(in_tributary, pairs["tributary"]),
        rkm=pairs["mouth_rkm"] + VIEW_KM / 2,
    )
    return views[near & (in_tributary | (pairs["channel"] == pairs["parent"]))]


def with_position(river: River, table: pd.DataFrame) -> pd.DataFrame:
    """Adds stream, latitude and longitude to a table of channel and rkm."""
    channel = table["channel"].to_numpy()
    latitude, longitude = river.coordinates(channel, table["rkm"].to_numpy())
    stream = river.channels["stream"].loc[channel].to_numpy()
    return table.assign(stream=stream, latitude=latitude, longitude=longitude)


def channel_below(river: River, channel: ArrayLike, rkm: ArrayLike) -> Integers:
    """The channel that holds `rkm` on the way from the mouth up into `channel`."""
    parent = river.channels["parent"].to_numpy()
    mouth_rkm = river.channels["mouth_rkm"].to_numpy()
    found = np.array(channel, dtype=np.int64)
    while (below := (found != MAINSTEM) & (np.asarray(rkm) < mouth_rkm[found])).any():
        found[below] = parent[found[below]]
    return found


@dataclass(frozen=True)
class FlatProjection:
    """A flat map about an origin. A point on it is the complex number east_km + 1j * north_km."""

    latitude: float
    longitude: float

    def points(self, latitude: ArrayLike, longitude: ArrayLike) -> NDArray[np.complex128]:
        east_km = (np.asarray(longitude) - self.longitude) * self._km_per_degree_east
        return np.asarray(east_km + 1j * (np.asarray(latitude) - self.latitude) * KM_PER_DEGREE)

    def degrees(self, points: NDArray[np.complex128]) -> tuple[Floats, Floats]:
        """The latitudes and longitudes of points on the map."""
        return (
            self.latitude + points.imag / KM_PER_DEGREE,
            self.longitude + points.real / self._km_per_degree_east,
        )

    @property
    def _km_per_degree_east(self) -> float:
        return float(KM_PER_DEGREE * np.cos(np.radians(self.latitude)))


def projection_of(basin: Basin) -> FlatProjection:
    latitude, longitude = basin.river.coordinates(np.array([MAINSTEM]), np.array([basin.release_rkm]))
    return FlatProjection(float(latitude[0]), float(longitude[0]))


def basin_on(river_file: Path, river_settings: RiverSettings) -> Basin:
    """Lay out a release site, stations, reaches and places on the lowest 150 km of a GIS river.

    Parameters
    ----------
    river_file : pathlib.Path
        The river's lines. Its main stem must be 30 km or longer.
    river_settings : RiverSettings
        Its mouth, and how to read it.

    Returns
    -------
    Basin
        For `simulate`.

    Examples
    --------
    >>> settings = RiverSettings(file="kenai.geojson", mouth={"latitude": 60.4744, "longitude": -150.9857})
    >>> basin = basin_on(Path("kenai.geojson"), settings)
    """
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
    channels = river.channels[~river.channels["side_channel"]]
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
    """The table of reaches: the lower river, a section of main stem between each two `bounds`, and the tributaries."""
    stream = river.channels.at[MAINSTEM, "stream"]
    rows = [("Lower river", stream, np.nan, bounds[0], False, "Mainstem", 0)]
    for letter, (low, high) in zip(ascii_uppercase, pairwise([*bounds[:-1], np.nan]), strict=False):
        rows.append((f"Mainstem {letter}", stream, low, high, True, "Mainstem", 2))
    rows += [(name, name, np.nan, np.nan, True, "Tributary", 1) for name in tributaries["stream"]]
    return pd.DataFrame(rows, columns=["reach", "stream", "from_rkm", "to_rkm", "spawning", "area", "spawners"])


def _stations(river: River, bounds: list[float], tributaries: pd.DataFrame) -> pd.DataFrame:
    """Place the stations: one above the release, one low in every other section, and one up each longest tributary."""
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


_CHART = FlatProjection(59.3, -160.1)


def togiak() -> Basin:
    """The demo's basin: seven stations, six mainstem sections and six tributaries, on a schematic river.

    Returns
    -------
    Basin
        For `simulate`.

    Examples
    --------
    >>> stations = togiak().stations
    """
    waypoints = _togiak_waypoints()
    river = river_from_waypoints(waypoints.assign(line=waypoints.index + 2), _RIVER_FILE)
    places = pd.DataFrame(_PLACES, columns=["place", "kind", "stream", "rkm"])
    places["channel"] = river.place(places["stream"], places["rkm"])["channel"].to_numpy()
    return Basin(
        name="Simulated Chinook season on a schematic Togiak River",
        timezone="America/Anchorage",
        river=river,
        river_settings=RiverSettings(file=_RIVER_FILE),
        river_files={_RIVER_FILE: waypoints.to_csv(index=False, lineterminator="\n").encode()},
        stations=_togiak_stations(river),
        reaches=_togiak_reaches(waypoints.groupby("stream")["rkm"].min()),
        places=places.drop(columns="stream"),
    )


def _togiak_stations(river: River) -> pd.DataFrame:
    latitude, longitude = np.array(list(_AT.values())).T
    published = river.locate(latitude, longitude)[["channel", "rkm"]].assign(
        station=list(_STATIONS), antennas=[antennas for _, antennas in _STATIONS.values()]
    )
    forks_rkm = (
        river.channels.query("not side_channel").set_index("stream").at["Nayorurun River", "mouth_rkm"]
        + _FORKS_ABOVE_NAYORURUN_KM
    )
    forks = pd.DataFrame({"channel": [MAINSTEM], "rkm": forks_rkm, "station": "Forks", "antennas": 2})
    return pd.concat([published, forks], ignore_index=True)


def _togiak_reaches(mouth_rkm: pd.Series) -> pd.DataFrame:
    """The Togiak's table of reaches. Sections A to E each end where a tributary comes in."""
    bounds = [_LOWER_RIVER_KM, *mouth_rkm[list(_TRIBUTARIES)[1:]], _MAINSTEM_KM]
    rows = [("Lower river", _TOGIAK, 0.0, _LOWER_RIVER_KM, False, "Mainstem", 0)]
    for (section, spawners), (low, high) in zip(_SECTION_SPAWNERS.items(), pairwise(bounds), strict=True):
        rows.append((f"Mainstem {section}", _TOGIAK, low, high, True, "Mainstem", spawners))
    for stream, spawners in _TRIBUTARY_SPAWNERS.items():
        rows.append((stream, stream, np.nan, np.nan, True, "Tributary", spawners))
    return pd.DataFrame(rows, columns=["reach", "stream", "from_rkm", "to_rkm", "spawning", "area", "spawners"])


def _togiak_waypoints() -> pd.DataFrame:
    """The waypoints of the schematic Togiak, with meanders that bring the main stem to its published length."""
    swings = np.linspace(0, 1, 41)
    lengths_km = [np.abs(np.diff(_meanders(_MAINSTEM, 1.5, swing))).sum() for swing in swings]
    line = _meanders(_MAINSTEM, 1.5, float(np.interp(_MAINSTEM_KM, lengths_km, swings)))
    mainstem = _stream(_TOGIAK, line, 0.0)
    mainstem["rkm"] *= _MAINSTEM_KM / mainstem["rkm"].max()
    streams = [mainstem]
    for name, course in _TRIBUTARIES.items():
        confluence = np.abs(line - _CHART.points(*course[0])).argmin()
        # The first bend goes to whichever side leads away from the main stem.
        either_way = [_meanders(course, 1.0, swing) for swing in (0.22, -0.22)]
        tributary = max(either_way, key=lambda points: np.abs(points[3] - line).min())
        stream = _stream(name, tributary, mainstem.at[confluence, "rkm"])
        stream.loc[0, "joins"] = _TOGIAK
        streams.append(stream)
    return pd.concat(streams, ignore_index=True).round({"rkm": 2, "latitude": 5, "longitude": 5})


def _stream(name: str, line: NDArray[np.complex128], mouth_rkm: float) -> pd.DataFrame:
    latitude, longitude = _CHART.degrees(line)
    rkm = mouth_rkm + np.abs(np.diff(line, prepend=line[0])).cumsum()
    return pd.DataFrame({"stream": name, "joins": "", "rkm": rkm, "latitude": latitude, "longitude": longitude})


def _meanders(course: list[Position], bend_km: float, swing: float) -> NDArray[np.complex128]:
    """A line through every position of `course`, in bends that stand out by `swing` times their length."""
    corners = _CHART.points(*np.array(course).T)
    ends = [corners[0]]
    for start, end in pairwise(corners):
        bends = max(1, round(abs(end - start) / bend_km))
        uneven = (1 + 0.4 * np.sin(2.4 * (len(ends) + np.arange(bends)))).cumsum()
        ends.extend(start + (end - start) * uneven / uneven[-1])
    chords = np.diff(ends)[:, None]
    bend = np.arange(len(chords))[:, None]
    along = np.linspace(0, 1, 9)[1:]
    across = swing * (-1) ** bend * (1 + 0.35 * np.sin(0.9 * bend)) * np.sin(np.pi * along) ** 0.8
    return np.append(ends[0], np.array(ends)[:-1, None] + chords * (along + 1j * across))
