"""The ground on which a season is played."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from telemetry.arrays import Floats, Integers
from telemetry.river import River
from telemetry.study.settings import RiverSettings

KM_PER_DEGREE = 111.2
RELEASE_KM = 4.5  # above the mouth, on the main stem
RUN_KM = 150.0  # on a longer river, fish could not spawn and be flown over before the season ends
MAINSTEM = 0
DOWNSTREAM_ANTENNA = 1
UPSTREAM_ANTENNA = 2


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
class Chart:
    """A flat map about an origin. A point on it is the complex number east_km + 1j * north_km."""

    latitude: float
    longitude: float

    def points(self, latitude: ArrayLike, longitude: ArrayLike) -> NDArray[np.complex128]:
        east_km = (np.asarray(longitude) - self.longitude) * self._km_per_degree_east
        return np.asarray(east_km + 1j * (np.asarray(latitude) - self.latitude) * KM_PER_DEGREE)

    def degrees(self, points: NDArray[np.complex128]) -> tuple[Floats, Floats]:
        """Latitudes and longitudes."""
        return (
            self.latitude + points.imag / KM_PER_DEGREE,
            self.longitude + points.real / self._km_per_degree_east,
        )

    @property
    def _km_per_degree_east(self) -> float:
        return float(KM_PER_DEGREE * np.cos(np.radians(self.latitude)))


def chart_of(basin: Basin) -> Chart:
    latitude, longitude = basin.river.coordinates(np.array([MAINSTEM]), np.array([basin.release_rkm]))
    return Chart(float(latitude[0]), float(longitude[0]))
