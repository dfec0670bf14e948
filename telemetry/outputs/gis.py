"""Results for a GIS, in WGS 84: GeoDataFrames, the season's GeoPackage, and the last positions for a pilot's GPS."""

import io
import sqlite3
import warnings
from contextlib import closing
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from telemetry.analysis.catalogue import make
from telemetry.analysis.cohort import Cohort
from telemetry.errors import StoreError
from telemetry.fates.journeys import fix_table
from telemetry.fates.season import Season
from telemetry.meeting.at_large import at_large
from telemetry.outputs.database import station_table
from telemetry.outputs.files import remove, replacing, write_bytes

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

_NOT_IN_XML = r"[\x00-\x08\x0b\x0c\x0e-\x1f]"
# SQLite would apply a journal that a GIS left beside the old file to the new one.
_JOURNALS = ("-wal", "-shm", "-journal")


def as_points(table: pd.DataFrame) -> "GeoDataFrame":
    """A table that has latitude and longitude as a GeoDataFrame. A row with no position has no geometry."""
    from geopandas import GeoDataFrame, points_from_xy

    points = points_from_xy(table["longitude"], table["latitude"], crs=4326)
    points[table["latitude"].isna().to_numpy()] = None
    return GeoDataFrame(table.copy(), geometry=points)


def as_lines(table: pd.DataFrame) -> "GeoDataFrame":
    """A table that has a `geometry` column as a GeoDataFrame."""
    from geopandas import GeoDataFrame

    return GeoDataFrame(table, geometry="geometry", crs=4326)


def write_geopackage(path: Path, cohort: Cohort) -> None:
    """Write the season's layers for ArcGIS and QGIS to one file, whole or not at all."""
    from pyogrio.errors import DataLayerError, DataSourceError

    season = cohort.season
    traits = cohort.fish[["area", "species", "sex", "length", "age"]]
    layers = {
        "river": (as_lines(season.river.lines().drop(columns="channel")), "LineString"),
        "reaches": (_reaches(cohort), "MultiLineString"),
        "stations": (as_points(_stations(cohort)), "Point"),
        "places": (
            as_points(season.fieldwork.places[["place", "kind", "stream", "rkm", "latitude", "longitude"]]),
            "Point",
        ),
        "fates": (as_points(season.fates.join(traits)), "Point"),
        "fixes": (as_points(fix_table(season)), "Point"),
        "history": (as_points(season.history), "Point"),
        "at_large": (as_points(at_large(season)), "Point"),
    }
    with replacing(path, _JOURNALS) as scratch:
        said = ""
        try:
            for name, (layer, shape) in layers.items():
                _add_layer(scratch, name, layer, shape)
        except (DataLayerError, DataSourceError) as fault:
            # GDAL quotes whole statements, and gives the cause last.
            said = f" GDAL says: {str(fault)[-80:].strip()}"
        if said or not _is_whole(scratch, {name: len(layer) for name, (layer, _) in layers.items()}):
            raise StoreError(
                f"{path} could not be written, and is as it was. The disk may be full. Check it and run again.{said}"
            )


def write_last_positions(path: Path, season: Season) -> None:
    """Write where each tag at large was last found, as KML or GPX by the path's suffix.

    A tag in mortality mode has an M after its name. If no tag has a position, the file is removed.
    """
    tags = at_large(season).dropna(subset="latitude")
    if tags.empty:
        remove(path)
        return
    name = tags["frequency"] + " " + tags["code"].astype("str") + tags["mortality"].map({True: " M", False: ""})
    heard = ("last heard " + tags["last_heard"].dt.strftime("%Y-%m-%d")).fillna("not heard since its release here")
    place = tags["stream"] + tags["rkm"].map(" rkm {:.1f}".format, na_action="ignore").astype("str").fillna("")
    about = ("Fish " + tags["fish"] + ": " + tags["fate"] + "; " + place + "; " + heard).str.replace(
        _NOT_IN_XML, " ", regex=True
    )
    is_kml = path.suffix == ".kml"
    # Google Earth reads a description as HTML.
    fields = {"Name": name, "Description": about.map(escape)} if is_kml else {"name": name, "desc": about}
    points = as_points(tags.assign(**fields))[[*fields, "geometry"]]
    # In memory, since GDAL would leave a stump on a full disk and say nothing.
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        points.to_file(made := io.BytesIO(), driver="KML" if is_kml else "GPX", layer="last_positions", index=False)
    write_bytes(path, made.getvalue())


def _add_layer(path: Path, name: str, layer: "GeoDataFrame", shape: str) -> None:
    # The format's times are in UTC, and older ArcGIS reads no version after 1.2.
    times = {column: layer[column].dt.tz_convert("UTC") for column in layer if layer[column].dtype.kind == "M"}
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        layer.assign(**times).to_file(
            path,
            driver="GPKG",
            layer=name,
            index=False,
            geometry_type=shape,
            promote_to_multi=shape.startswith("Multi"),
            dataset_options={"VERSION": "1.2"},
        )


def _is_whole(path: Path, rows: dict[str, int]) -> bool:
    """Whether each layer has all its rows and its spatial index. GDAL does not report every failed write."""
    try:
        with closing(sqlite3.connect(path)) as database:
            found = dict(database.execute("SELECT table_name, feature_count FROM gpkg_ogr_contents"))
            counted = {name: database.execute(f'SELECT count(*) FROM "{name}"').fetchone()[0] for name in rows}
            indexed = database.execute(
                "SELECT table_name FROM gpkg_extensions WHERE extension_name = 'gpkg_rtree_index'"
            )
            return found == counted == rows and {name for (name,) in indexed} == set(rows)
    except sqlite3.Error:
        return False


def _reaches(cohort: Cohort) -> "GeoDataFrame":
    reaches = cohort.reaches
    lines = as_lines(reaches.lines()).dissolve("reach", sort=False).join(reaches.table)
    spawners = make("spawner_distribution", cohort)
    if not spawners.missing:
        lines = lines.join(spawners.rows.set_index("reach")[["n", "share"]].rename(columns={"n": "spawners"}))
    return lines.reset_index()


def _stations(cohort: Cohort) -> pd.DataFrame:
    stations, efficiency = station_table(cohort.season), make("station_efficiency", cohort)
    if efficiency.missing:
        return stations
    return stations.join(efficiency.rows.set_index("station")[["uptime", "efficiency"]], on="station")
