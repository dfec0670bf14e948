"""Anyone's points, located on the study's river."""

from pathlib import Path

import pandas as pd

from telemetry.history.positions import load_river, place, position_faults, slip_problems
from telemetry.problems import Problem, counted
from telemetry.river import Reaches
from telemetry.study.contents import Contents
from telemetry.study.folder import read_sheet_at
from telemetry.study.settings import Settings
from telemetry.study.sheets import Sheet, read_sheet


def locate_file(folder: Path, settings: Settings, path: Path) -> pd.DataFrame:
    sheet = read_sheet_at(path, "points", path.name, settings)
    return _located(folder, settings, sheet, sheet.cells)


def locate_points(folder: Path, settings: Settings, points: pd.DataFrame) -> pd.DataFrame:
    """A table goes through the sheet reader, so that it may use the same names and units as a file."""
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
