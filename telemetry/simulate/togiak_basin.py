"""A schematic river laid out like the Togiak, Alaska.

The stations (Table 2), the length of the main stem, the names of the reaches and their numbers of spawners
(Table 12) are from Tanner and Sethi 2011, Alaska Fisheries Data Series 2011-9. The lines, the section
boundaries and the places are invented.
"""

from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from telemetry.river import River, river_from_waypoints
from telemetry.simulate.basin import Basin, Chart
from telemetry.study.settings import RiverSettings

Position = tuple[float, float]

_RIVER_FILE = "river.csv"
_TOGIAK = "Togiak River"
_MAINSTEM_KM = 93.0
_LOWER_RIVER_KM = 17.0
_CHART = Chart(59.3, -160.1)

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

_SECTION_SPAWNERS = {"A": 15, "B": 18, "C": 26, "D": 13, "E": 28, "F": 28}
_TRIBUTARY_SPAWNERS = dict(zip(_TRIBUTARIES, [2, 9, 8, 6, 4, 3], strict=True))
_PLACES = [
    ("Togiak", "village", _TOGIAK, 0.2),
    ("Twin Hills", "village", "Twin Hills Channel", 17.0),
    ("Lower fish camp", "fish camp", _TOGIAK, 23.0),
    ("Upper fish camp", "fish camp", _TOGIAK, 44.0),
]


def togiak() -> Basin:
    """The demo's basin: six stations, six mainstem sections and six tributaries, on a schematic river."""
    waypoints = _waypoints()
    river = river_from_waypoints(waypoints.assign(line=waypoints.index + 2), _RIVER_FILE)
    places = pd.DataFrame(_PLACES, columns=["place", "kind", "stream", "rkm"])
    places["channel"] = river.place(places["stream"], places["rkm"])["channel"].to_numpy()
    return Basin(
        name="Simulated Chinook season on a schematic Togiak River",
        timezone="America/Anchorage",
        river=river,
        river_settings=RiverSettings(file=_RIVER_FILE),
        river_files={_RIVER_FILE: waypoints.to_csv(index=False, lineterminator="\n").encode()},
        stations=_stations(river),
        reaches=_reaches(waypoints.groupby("stream")["rkm"].min()),
        places=places.drop(columns="stream"),
    )


def _stations(river: River) -> pd.DataFrame:
    latitude, longitude = np.array(list(_AT.values())).T
    return river.locate(latitude, longitude)[["channel", "rkm"]].assign(
        station=list(_STATIONS), antennas=[antennas for _, antennas in _STATIONS.values()]
    )


def _reaches(mouth_rkm: pd.Series) -> pd.DataFrame:
    """Sections A to E each end where a tributary comes in."""
    bounds = [_LOWER_RIVER_KM, *mouth_rkm[list(_TRIBUTARIES)[1:]], _MAINSTEM_KM]
    rows = [("Lower river", _TOGIAK, 0.0, _LOWER_RIVER_KM, False, "Mainstem", 0)]
    for (section, spawners), (low, high) in zip(_SECTION_SPAWNERS.items(), pairwise(bounds), strict=True):
        rows.append((f"Mainstem {section}", _TOGIAK, low, high, True, "Mainstem", spawners))
    for stream, spawners in _TRIBUTARY_SPAWNERS.items():
        rows.append((stream, stream, np.nan, np.nan, True, "Tributary", spawners))
    return pd.DataFrame(rows, columns=["reach", "stream", "from_rkm", "to_rkm", "spawning", "area", "spawners"])


def _waypoints() -> pd.DataFrame:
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
