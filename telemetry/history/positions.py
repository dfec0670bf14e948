"""Loading the study's river, and placing on it the positions of sheets, fixes and users' own points."""

import hashlib
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from telemetry.arrays import Floats
from telemetry.errors import StudyError
from telemetry.parsing.names import listed_name
from telemetry.parsing.times import zone_named
from telemetry.problems import Problem, counted, of_one_cause
from telemetry.river import Reaches, River, river_from_lines, river_from_waypoints
from telemetry.study.contents import Contents
from telemetry.study.folder import SHEET_SUFFIXES, read_sheet_at
from telemetry.study.settings import SETTINGS_FILE, Settings
from telemetry.study.sheets import Sheet, read_sheet

POSITION = ["channel", "stream", "rkm", "latitude", "longitude"]

_ENDS = ("from_rkm", "to_rkm")
_EARTH_RADIUS_KM = 6371.0
# No slip of a digit or stray of a plane goes this far, and every lost sign or swapped pair does.
_ANOTHER_REGION_M = 200_000
# Each slip: its name, whether the pair is swapped, and the sign that the longitude needs.
_SLIPS = (("missing_minus", False, -1), ("swapped", True, 1), ("swapped", True, -1))


def load_river(folder: Path, settings: Settings) -> River:
    """Build the river from the file that the settings name: typed waypoints, or GIS lines."""
    file = _river_file(folder, settings)
    if Path(file).suffix.casefold() in SHEET_SUFFIXES:
        return _from_waypoints(read_sheet_at(folder / file, "waypoints", file, settings), settings)
    return river_from_lines(folder / file, settings.river)


def river_hashes(folder: Path, settings: Settings) -> dict[str, str]:
    """The SHA-256 of the river file and of its companions, such as a shapefile's .dbf and .prj."""
    file = Path(_river_file(folder, settings))
    path = folder / file
    parts = path.rglob("*") if path.is_dir() else (p for p in path.parent.iterdir() if p.stem == path.stem)
    try:
        return {
            (file.parent / part.relative_to(path.parent)).as_posix(): hashlib.sha256(part.read_bytes()).hexdigest()
            for part in sorted(parts)
            if part.is_file()
        }
    except OSError as fault:
        raise StudyError(f"{fault.filename} cannot be opened ({fault.strerror}). Close it in other programs.") from None


def _river_file(folder: Path, settings: Settings) -> str:
    file = settings.river.file.replace("\\", "/")
    if not (folder / file).exists():
        raise StudyError(f'{SETTINGS_FILE}: the river file "{file}" is not there. Correct `file` under [river].')
    return file


def _from_waypoints(sheet: Sheet, settings: Settings) -> River:
    if errors := [str(problem) for problem in sheet.problems if problem.severity == "error"]:
        raise StudyError("\n".join(errors))
    rows, problems = sheet.rows, list(sheet.problems)
    # With no river yet to compare with, the time zone tells which hemisphere was meant.
    offset = zone_named(settings.timezone).utcoffset(datetime(2020, 1, 1))
    meridian = offset.total_seconds() / 240 if offset else 0.0
    unsigned = (meridian < -30) & ((rows["longitude"] + meridian).abs() < 40) & rows["longitude"].between(30, 170)
    if unsigned.any():
        rows = rows.assign(longitude=rows["longitude"].mask(unsigned, -rows["longitude"]))
        problems += slip_problems(np.where(unsigned, "missing_minus", ""), sheet.file, rows["line"])
    river = river_from_waypoints(rows, sheet.file, max(len(settings.river.mouths), 1))
    river.problems[:0] = problems
    return river


def place(river: River, rows: pd.DataFrame) -> pd.DataFrame:
    """`River.position`, after mending lost minus signs and swapped pairs. `slip` names what was mended."""
    latitude, longitude = rows["latitude"].to_numpy(float).copy(), rows["longitude"].to_numpy(float).copy()
    slip = np.full(len(rows), "", dtype=object)

    def position() -> pd.DataFrame:
        possible = ~(np.abs(latitude) > 90)
        north, east = np.where(possible, latitude, np.nan), np.where(possible, longitude, np.nan)
        return river.position(rows.assign(latitude=north, longitude=east))

    placed = position()
    astray = np.flatnonzero(np.isfinite(latitude + longitude) & ~(placed["offset_m"] < _ANOTHER_REGION_M))
    if river.has_coordinates and len(astray):
        astray = astray[~_in_region(river, latitude[astray], longitude[astray])]
        for name, swapped, sign in _SLIPS if len(astray) else ():
            north, east = (longitude, latitude) if swapped else (latitude, longitude)
            mended = north[astray], sign * east[astray]
            fits = _in_region(river, *mended)
            latitude[astray[fits]], longitude[astray[fits]] = mended[0][fits], mended[1][fits]
            slip[astray[fits]], astray = name, astray[~fits]
        if (slip != "").any():
            placed = position()
    impossible = np.abs(latitude) > 90
    placed.loc[impossible & (placed["channel"] < 0), "fault"] = "the latitude is over 90. Correct it."
    return placed.assign(slip=slip)


def place_sheet(river: River, sheet: Sheet, max_offset_m: float) -> tuple[pd.DataFrame, list[Problem]]:
    """A sheet's rows with `channel` and the rest of their positions, and what was wrong with those."""
    rows = sheet.rows
    placed = place(river, rows)
    problems = slip_problems(placed["slip"], sheet.file, rows["line"])
    fish = rows.get("fish", pd.Series("", rows.index))
    problems += position_faults(placed["fault"], sheet.file, rows["line"], fish)
    far = placed["offset_m"].gt(max_offset_m) & rows["rkm"].isna()
    message = (
        "the position is {:,.1f} km from the river, so it is not placed on it. Correct it, give a stream and rkm, or "
        "raise river.max_offset_m."
    )
    problems += of_one_cause(
        Problem("warning", "far_from_river", message.format(metres / 1000), sheet.file, rows["line"][row], fish[row])
        for row, metres in placed["offset_m"][far].items()
    )
    placed = placed.assign(by_rkm=rows["rkm"].notna())
    placed.loc[far, ["channel", "stream", "rkm"]] = [-1, "", np.nan]
    return rows.assign(**placed[[*POSITION, "offset_m", "by_rkm"]]), problems


def position_faults(
    faults: pd.Series, file: str, lines: pd.Series, fish: pd.Series, *, of_fixes: bool = False
) -> list[Problem]:
    """An error for each cause of rows that cannot be placed. Faults that differ only in their numbers are one cause."""
    faults = faults[faults != ""]
    return [
        problem
        for _, alike in faults.groupby(faults.str.replace(r"-?[\d.,]+", "", regex=True), sort=False)
        for problem in of_one_cause(
            Problem("error", "bad_position", fault, file, int(lines[row]), fish[row], of_fixes)
            for row, fault in alike.items()
        )
    ]


def reach_middles(names: pd.Series, river: River, reaches: Reaches) -> pd.DataFrame:
    """The position in the middle of each named reach, and `extent_km` from there to its farthest end.

    A name that is no reach gets channel -1.
    """
    spans = reaches.spans[reaches.spans["listed"]]
    middles = spans.assign(km=spans["to_rkm"] - spans["from_rkm"], rkm=(spans["to_rkm"] + spans["from_rkm"]) / 2)
    middles = middles.sort_values("km", kind="stable").drop_duplicates("reach", keep="last").set_index("reach")
    centre = middles.loc[spans["reach"]]
    ends = [np.add(*river.route(centre["channel"], centre["rkm"], spans["channel"], spans[end])) for end in _ENDS]
    middles["extent_km"] = pd.Series(np.fmax(*ends), spans["reach"]).groupby(level=0).max()
    middles["stream"] = river.channels["stream"].to_numpy()[middles["channel"]]
    middles["latitude"], middles["longitude"] = river.coordinates(middles["channel"], middles["rkm"])
    spelled = names.map({name: listed_name(name, middles.index) for name in names.unique()})
    found = middles.reindex(spelled).set_axis(names.index).fillna({"channel": -1, "stream": ""})
    return found[[*POSITION, "extent_km"]].astype({"channel": "int64"})


def slip_problems(slips: ArrayLike, file: str, lines: ArrayLike) -> list[Problem]:
    """A problem for each kind of slip that `place` mended in a file."""
    problems = []
    if (unsigned := np.asarray(lines)[np.asarray(slips) == "missing_minus"]).size:
        message = (
            f"the longitude has no minus sign on {counted(len(unsigned), 'row')} from here on, and was read as west."
        )
        problems.append(Problem("note", "missing_minus", message, file, int(unsigned.min())))
    if (swapped := np.asarray(lines)[np.asarray(slips) == "swapped"]).size:
        message = (
            f"latitude and longitude are swapped on {counted(len(swapped), 'row')} from here on, and were read the "
            "other way round. Swap them in the file."
        )
        problems.append(Problem("warning", "swapped_coordinates", message, file, int(swapped.min())))
    return problems


def straight_km(latitude: ArrayLike, longitude: ArrayLike, to_latitude: ArrayLike, to_longitude: ArrayLike) -> Floats:
    """The great-circle distance between pairs of points, given in degrees."""
    north, east, to_north, to_east = (
        np.radians(np.asarray(a, float)) for a in (latitude, longitude, to_latitude, to_longitude)
    )
    haversine = (
        np.sin((to_north - north) / 2) ** 2 + np.cos(north) * np.cos(to_north) * np.sin((to_east - east) / 2) ** 2
    )
    return np.asarray(2 * _EARTH_RADIUS_KM * np.arcsin(np.sqrt(haversine.clip(0, 1))))


def _in_region(river: River, latitude: Floats, longitude: Floats) -> np.ndarray:
    possible = np.abs(latitude) <= 90
    offsets = river.locate(np.where(possible, latitude, np.nan), np.where(possible, longitude, np.nan))["offset_m"]
    return np.asarray(offsets < _ANOTHER_REGION_M)


def locate_file(folder: Path, settings: Settings, path: Path) -> pd.DataFrame:
    """The points of a file, with `stream`, `rkm`, `reach` and `offset_m` added."""
    sheet = read_sheet_at(path, "points", path.name, settings)
    return _located(folder, settings, sheet, sheet.cells)


def locate_points(folder: Path, settings: Settings, points: pd.DataFrame) -> pd.DataFrame:
    """The same for a table. It goes through the sheet reader, so that it may use the same headers as a file."""
    table = pd.DataFrame(points)
    if getattr(points, "crs", None):
        centres = points.geometry.to_crs(4326)
        table = pd.DataFrame({"latitude": centres.y, "longitude": centres.x})
    data = table.assign(point=range(len(table))).to_csv(index=False).encode()
    return _located(folder, settings, read_sheet("points", data, "points", settings), points)


def _located(folder: Path, settings: Settings, sheet: Sheet, original: pd.DataFrame) -> pd.DataFrame:
    river, reach_sheet = load_river(folder, settings), Contents(folder, settings).sheet("reaches")
    reaches = Reaches(river, reach_sheet.rows, reach_sheet.file)
    placed, lines = place(river, sheet.rows), sheet.rows["line"]
    placed["reach"] = reaches.at(placed["channel"], placed["rkm"])
    problems = [
        *reach_sheet.problems,
        *reaches.problems,
        *sheet.problems,
        *slip_problems(placed["slip"], sheet.file, lines),
    ]
    problems += position_faults(placed["fault"], sheet.file, lines, pd.Series("", lines.index))
    far = lines[placed["offset_m"] > settings.river.max_offset_m]
    if len(far):
        message = f"offset_m is over river.max_offset_m for {counted(len(far), 'point')} from here on. Check them."
        problems.append(Problem("warning", "far_from_river", message, sheet.file, int(far.min())))
    added = ["stream", "rkm", "reach", "offset_m"]
    located = original.rename(columns={name: f"{name}_given" for name in added})
    located = located.assign(**{name: placed[name].to_numpy() for name in added})
    located.attrs["problems"] = problems
    return located
