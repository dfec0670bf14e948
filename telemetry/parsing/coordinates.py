"""Latitude and longitude, from degrees in any notation or from UTM, for sheets and downloads alike."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from telemetry.parsing.cells import Cells, Fault, Parsed, UnreadableError, parse_distinct, quoted
from telemetry.parsing.text import matches

_PART = r"\d{1,3}(?:[.,]\d+)?(?:e[-+]\d\d?)?"
_DEGREES = re.compile(rf"([nsew]?) ?([-+]?) ?({_PART})(?:[ :-]+({_PART})(?:[ :-]+({_PART}))?)? ?([nsew]?)", re.ASCII)
_SYMBOLS = re.compile(r" ?(?:[°*'\"`\u2018\u2019\u201c\u201d\u2032]+|deg(?:rees)?|min|sec|d(?= ?\d)) ?")
_ZONE = re.compile(r"(?:utm|zone| )*(-?\d\d?)(?:[.,]0+)? ?(north|south|[c-hj-np-x])?", re.ASCII)
_UTM = re.compile(r"(.+?)[ ,]+(0?\d{6}(?:\.\d+)?) ?m?e?[ ,]+(\d{7}(?:\.\d+)?) ?m?n?", re.ASCII)
# Where a cell with both coordinates may be parted, the surest first.
_BETWEEN = [r" ?[;/] ?|, ", r"(?<=[\d'\"°\u2032 ][ns]),? ?(?=[-\d])", r",? (?=[ew] ?\d)|[ ,](?=-)", ",", " "]
_BAND_S_NORTHINGS = (3_540_000, 4_440_000)
_NORTH, _SOUTH, _BAND_S = 1, -1, 0


def read_degrees(cells: Cells) -> Parsed:
    """Read a column in any notation as signed decimal degrees. Cells that are already so are converted at once."""
    text = pc.ascii_trim_whitespace(cells.text)
    decimal = matches(text, r"^[-+]?\d{1,15}(?:\.\d{1,20})?$")
    values = np.full(len(text), np.nan)
    values[decimal] = pc.ascii_ltrim(text.filter(pa.array(decimal)), "+").cast(pa.float64())
    rest = np.flatnonzero(~decimal)
    others = parse_distinct(replace(cells, text=text.take(rest)), _degrees)
    values[rest] = others.values
    parsed = Parsed(values, {int(rest[index]): fault for index, fault in others.faults.items()})
    parsed.reject(
        np.abs(parsed.values) > 180,
        lambda row: Fault(
            f"{quoted(cells.name, cells.text[row].as_py())} is more than 180 degrees",
            "Write degrees, or put UTM under easting, northing and zone.",
        ),
    )
    if cells.unit in ("w", "s", "west", "south") or cells.measure == "west":
        parsed.values = -np.abs(parsed.values)
    return parsed


def _degrees(text: str) -> float:
    found = _DEGREES.fullmatch(_SYMBOLS.sub(" ", text).strip())
    if not found or (found[1] and found[6]):
        raise UnreadableError("is not in degrees")
    parts = [float(part.replace(",", ".")) for part in found.group(3, 4, 5) if part]
    if any(part >= 60 for part in parts[1:]) or not all(part.is_integer() for part in parts[:-1]):
        raise UnreadableError("is not in degrees, minutes and seconds")
    size: float = sum(part / 60**place for place, part in enumerate(parts))
    return -size if found[2] == "-" or (found[1] or found[6]) in ("s", "w") else size


def read_zones(cells: Cells) -> Parsed:
    """Read a column of UTM zones, as each zone's number and hemisphere.

    The hemisphere is 1 for north, -1 for south, and 0 for the letter S, which could be either.
    """
    return parse_distinct(cells, _zone, (np.nan, np.nan))


def _zone(text: str) -> tuple[int, int]:
    found = _ZONE.fullmatch(text)
    if not found or not 1 <= abs(int(found[1])) <= 60:
        raise UnreadableError("is not a UTM zone")
    band = "south" if int(found[1]) < 0 else found[2] or "north"
    return abs(int(found[1])), _BAND_S if band == "s" else _SOUTH if band == "south" or band < "n" else _NORTH


def read_coordinates(cells: Cells) -> Parsed:
    """Read a column that has a whole position in each cell.

    Each row gets latitude, longitude, easting, northing, zone and hemisphere, with NaN for those that it does not give.
    """
    return parse_distinct(cells, _coordinates, (np.nan,) * 6)


def _coordinates(text: str) -> tuple[float, ...]:
    if utm := _UTM.fullmatch(text[:100]):
        return np.nan, np.nan, float(utm[2]), float(utm[3]), *_zone(utm[1])
    for between in _BETWEEN:
        halves = re.split(between, text.strip("()[] "))
        # "60 28.46" is one coordinate, not two.
        if len(halves) == 2 and not any(half.isdigit() for half in halves):
            pair = [_degrees(half) for half in halves]
            if max(map(abs, pair)) <= 180:
                return *pair, *(np.nan,) * 4
    raise UnreadableError("is not a latitude and a longitude")


def merge_coordinates(parsed: dict[str, Parsed]) -> None:
    """Fills latitude and longitude from the other ways to give them, and refuses half a position."""
    latitude, longitude = parsed["latitude"], parsed["longitude"]
    # A GPS with no fix writes zeros.
    no_fix = (latitude.values == 0) & (longitude.values == 0)
    latitude.values[no_fix] = longitude.values[no_fix] = np.nan
    _refuse_part(parsed, ["latitude", "longitude"])
    given = np.flatnonzero(latitude.filled).tolist()
    if "coordinates" in parsed:
        both = parsed["coordinates"].values
        _fill(latitude, longitude, both[:, :2])
        _fill(latitude, longitude, from_utm(both[:, 2:]))
    if "easting" in parsed or "northing" in parsed:
        count = len(latitude.values)
        for name, shape in ("easting", count), ("northing", count), ("utm_zone", (count, 2)):
            parsed.setdefault(name, Parsed(np.full(shape, np.nan)))
        utm = np.column_stack([parsed[name].values for name in ("easting", "northing", "utm_zone")])
        _refuse_part(parsed, ["easting", "northing"])
        parsed["utm_zone"].reject(
            parsed["easting"].filled & np.isnan(utm[:, 2]) & ~latitude.filled,
            lambda _: Fault("the UTM position has no zone", 'Give it in a column "zone".', "missing_value"),
        )
        _fill(latitude, longitude, from_utm(utm))
    # Beside a latitude and a longitude the other columns are spare, so nothing is lost by a fault in them.
    for name in parsed.keys() & {"coordinates", "easting", "northing", "utm_zone"}:
        for row in parsed[name].faults.keys() & given:
            del parsed[name].faults[row]


def _refuse_part(parsed: dict[str, Parsed], pair: list[str]) -> None:
    """Blank the rows that give only one of a pair of columns, and add a fault for the other."""
    halves = parsed[pair[0]].filled != parsed[pair[1]].filled
    for name, other in pair, pair[::-1]:
        fault = Fault(f"{other} is given without {name}", "Give both.", "missing_value")
        for row in np.flatnonzero(halves & ~parsed[name].filled).tolist():
            parsed[name].faults.setdefault(row, fault)
    for name in pair:
        parsed[name].values[halves] = np.nan


def _fill(latitude: Parsed, longitude: Parsed, degrees: np.ndarray) -> None:
    blank = ~latitude.filled
    latitude.values[blank], longitude.values[blank] = degrees[blank].T


def from_utm(utm: np.ndarray) -> np.ndarray:
    """Latitude and longitude, from rows of easting, northing, zone and hemisphere."""
    easting, northing, zone, hemisphere = utm.T
    # "10S" is a band of the northern hemisphere as well as the southern half of the zone. Where the
    # northing suits both, only zones 19 to 21 have their land in the south.
    in_band = (northing > _BAND_S_NORTHINGS[0]) & (northing < _BAND_S_NORTHINGS[1])
    south = (hemisphere == _SOUTH) | ((hemisphere == _BAND_S) & (~in_band | np.isin(zone, (19, 20, 21))))
    epsg = np.where(np.isnan(utm).any(axis=1), 0, np.where(south, 32700, 32600) + zone).astype(int)
    degrees = np.full((len(utm), 2), np.nan)
    for code in np.unique(epsg[epsg > 0]).tolist():
        from pyproj import Transformer

        rows = epsg == code
        degrees[rows] = np.column_stack(Transformer.from_crs(code, 4326).transform(easting[rows], northing[rows]))
    return degrees
