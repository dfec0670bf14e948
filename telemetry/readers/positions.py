"""Where the receiver was, if its GPS knew."""

import re

import numpy as np

from telemetry.arrays import Floats
from telemetry.readers.lines import distinct
from telemetry.readers.rows import Rows

# An aircraft covers two or three kilometres in this time.
_OLDEST_FIX_S = 60
# "S" after a UTM zone is the latitude band from 32 to 40 degrees north here, and means "south" elsewhere.
_BAND_S_NORTHINGS_M = (3_530_000, 4_440_000)


def read_positions(rows: Rows) -> dict[str, Floats]:
    """The latitude and longitude columns of the records; none for a layout without positions."""
    if "latitude" in rows and "longitude" in rows:
        latitude, longitude = rows.measure("latitude", -90, 90), rows.measure("longitude", -180, 180)
    elif "easting" in rows:
        latitude, longitude = _from_utm(rows)
    else:
        return {}
    unknown = ~np.isfinite(latitude) | ~np.isfinite(longitude) | ((latitude == 0) & (longitude == 0))
    stale = (rows.measure("fix_age", 0, 10**10) > _OLDEST_FIX_S) & ~unknown & rows.kept
    if stale.any():
        message = (
            f"The GPS fix of {stale.sum():,} of the records was more than {_OLDEST_FIX_S} seconds old, so they "
            "were kept without a position."
        )
        rows.source.report("note", "stale_position", message, int(rows.numbers[stale][0]))
    return {
        "latitude": np.where(unknown | stale, np.nan, latitude),
        "longitude": np.where(unknown | stale, np.nan, longitude),
    }


def has_all_decimals(rows: Rows, name: str) -> bool:
    """Whether the last line's latitude or longitude is as finely written as the positions before it."""
    texts = [text for axis in ("latitude", "longitude") if axis in rows for text in rows.cells[axis][-50:].to_pylist()]
    return _decimals(rows.cells[name][-1].as_py()) >= max(1, *map(_decimals, texts))


def _decimals(text: str) -> int:
    return len(text.strip().replace(",", ".").partition(".")[2])


def _from_utm(rows: Rows) -> tuple[Floats, Floats]:
    from pyproj import Proj  # Slow to import, and few files need it.

    easting, northing = rows.measure("easting", 0, 1_000_000), rows.measure("northing", 0, 10_000_000)
    located = (easting > 0) & (northing > 0)
    spellings, which = distinct(rows.cells["zone"])
    zones = [_zone(text) for text in spellings.to_pylist()]
    number = np.array([number for number, _ in zones], dtype=np.int64)[which]
    band = np.array([band for _, band in zones], dtype=str)[which]
    rows.refuse(located & (number == 0), "needs a UTM zone such as 5 or 5V")
    in_band_s = (northing > _BAND_S_NORTHINGS_M[0]) & (northing < _BAND_S_NORTHINGS_M[1])
    south = (band < "N") | ((band == "S") & ~in_band_s)
    northing = np.where(south, northing - 10_000_000, northing)
    latitude, longitude = np.full((2, len(rows)), np.nan)
    for zone in np.unique(number[located & (number > 0)]):
        here = located & (number == zone)
        projection = Proj(proj="utm", zone=int(zone), ellps="WGS84")
        longitude[here], latitude[here] = projection(easting[here], northing[here], inverse=True)
    return latitude.round(7), longitude.round(7)


def _zone(text: str) -> tuple[int, str]:
    """The zone's number, or 0 for what is no zone, and its band."""
    found = re.fullmatch(r"(-?)(\d\d?)(?:\.0+)? ?([C-X]?)", text.upper())
    if not found or int(found[2]) > 60:
        return 0, "N"
    return int(found[2]), "M" if found[1] else found[3] or "N"
