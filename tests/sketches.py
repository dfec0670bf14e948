"""Rivers for tests, sketched in a few lines."""

import geopandas
from pyproj import Transformer
from shapely import LineString

from telemetry.river import river_from_lines, river_from_waypoints
from telemetry.study.settings import RiverSettings
from telemetry.study.sheets import read_sheet

# Rivers are sketched in kilometres east and north of a mouth at 60 N, 150 W.
SKETCH = "+proj=aeqd +lat_0=60 +lon_0=-150 +datum=WGS84 +units=km"
TO_DEGREES = Transformer.from_crs(SKETCH, 4326, always_xy=True)
MAIN = ("Main", [(0, 0), (0, 30)])


def sketch(folder, *lines, projection=4326, **settings):
    frame = geopandas.GeoDataFrame(
        {"name": [n for n, _ in lines]},
        geometry=[LineString(p) if isinstance(p, list) else p for _, p in lines],
        crs=SKETCH,
    )
    frame.set_geometry(frame.segmentize(1)).to_crs(projection).to_file(folder / "river.gpkg")
    settings = {"file": "river.gpkg", "mouth": {"latitude": 60, "longitude": -150}, **settings}
    return river_from_lines(folder / "river.gpkg", RiverSettings(**settings))


def locate(river, east, north):
    longitude, latitude = TO_DEGREES.transform(east, north)
    return river.locate([latitude], [longitude]).iloc[0]


def where(river, east, north):
    found = locate(river, east, north)
    return found["stream"], round(found["rkm"], 1)


def place(river, east, north):
    found = locate(river, east, north)
    return found["channel"], found["rkm"]


def km(river, start, end):
    return float(river.distance(*place(river, *start), *place(river, *end)))


def mouths(*points):
    return [dict(zip(("longitude", "latitude"), TO_DEGREES.transform(*point), strict=True)) for point in points]


def said(river):
    return " ".join(problem.message for problem in river.problems)


def waypoints(text):
    return river_from_waypoints(read_sheet("waypoints", text.encode(), "river.csv").rows, "river.csv")


BARE = "stream,joins,rkm\nMain,,0\nMain,,100\nCreek,Main,40\nCreek,,70\nBrook,Creek,50\nBrook,,55\n"
