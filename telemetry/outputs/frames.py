"""Tables as GeoDataFrames in WGS 84."""

from typing import TYPE_CHECKING

import pandas as pd

if TYPE_CHECKING:
    from geopandas import GeoDataFrame


def as_points(table: pd.DataFrame) -> "GeoDataFrame":
    from geopandas import GeoDataFrame, points_from_xy

    points = points_from_xy(table["longitude"], table["latitude"], crs=4326)
    points[table["latitude"].isna().to_numpy()] = None
    return GeoDataFrame(table.copy(), geometry=points)


def as_lines(table: pd.DataFrame) -> "GeoDataFrame":
    from geopandas import GeoDataFrame

    return GeoDataFrame(table, geometry="geometry", crs=4326)
