"""Putting downloads and typed tables of fixes in their folders, and choosing which tables to use.

They are placed so that a files.csv in the heap still names them.
"""

import csv
import io
import zlib
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import PurePosixPath

import numpy as np
import pandas as pd

from telemetry.errors import FormatError, StudyError
from telemetry.parsing.names import listed_name
from telemetry.problems import listing
from telemetry.readers.typed import Context, with_dates
from telemetry.starting.heap import safe_name
from telemetry.starting.plan import HeapFile, Plan
from telemetry.starting.records import TAG, RecordFile, Shift, clock_shift, is_far_off, no_records
from telemetry.starting.sources import (
    STATIONS_FOLDER,
    SURVEYS_FOLDER,
    folder_under,
    is_named_as_survey,
    station_folders,
    station_in_path,
    survey_folders,
)
from telemetry.study.folder import matches_file, may_hold_records, read_file
from telemetry.study.headers import Headers
from telemetry.study.schema import load_schema
from telemetry.study.settings import Settings
from telemetry.study.shapes import split_grid
from telemetry.study.sheets import Sheet, sheet_from, table_in
from telemetry.study.table import TextTable
from telemetry.study.tabs import DETECTIONS, Tab, tabs_of

# A table with this share of its fixes in another is an earlier version of it, or an extract.
_SAME_FIXES = 0.9


@dataclass
class _Corrections:
    """What the files sheet says of a file. `paths` are those that it must answer to."""

    paths: list[str]
    station: str = ""
    shift: Shift | None = None
    skip: bool = False

    def folder_in(self, top: str) -> str:
        """Its folder under stations/ or surveys/, if one of the paths says."""
        parts = [_parts(path) for path in self.paths]
        return next((each[1] for each in parts if len(each) > 2 and each[0].casefold() == top), "")


def place_downloads(
    heard: dict[RecordFile, pd.DataFrame], sheets: dict[str, Sheet], start: pd.Timestamp | None, plan: Plan
) -> dict[RecordFile, pd.DataFrame]:
    """Plan each download's place. Returns the rows of released fish in each that is used, by its corrected clock."""
    said = _read_corrections(list(heard), sheets["files"], plan)
    files, twins = _without_copies(said, sheets["stations"].rows)
    mobile = [each for each in files if _is_of_survey(each, said[each])]
    at_stations = _station_folders([each for each in files if each not in mobile], said, sheets, plan)
    guessed = {}
    for each in (each for each in files if not (said[each].shift or said[each].skip or each.is_table)):
        if start is not None and is_far_off(heard[each], start).any():
            group = [heard[other] for other in files if at_stations.get(other) == at_stations.get(each)]
            if shift := clock_shift(heard[each], pd.concat(group), start):
                guessed[each] = shift
    has_sheet = bool(sheets["files"].file) or not plan.is_free("files.csv")
    at_large = {each: _at_large(heard[each], said[each].shift or guessed.get(each)) for each in files}

    surveys = sheets["surveys"].rows
    settled = {each: name for each in mobile if (name := _settled_survey(each, said[each], surveys))}
    on_surveys = survey_folders({each: at_large[each] for each in mobile}, settled, surveys, plan)
    on_surveys |= {each: [name] for each, name in settled.items()}
    places = {}
    for each in files:
        folders = [f"{SURVEYS_FOLDER}/{name}" for name in on_surveys.get(each, [])]
        folders = folders or [f"{STATIONS_FOLDER}/{at_stations[each]}"]
        places[each] = [plan.copy(each.file, _path(each, folder, said[each]), each.format) for folder in folders]
    for copy, kept in twins.items():
        plan.left[copy.file.name] = f"the same as {kept.file.name}"
    _note_rival_stations(twins, sheets["stations"].rows, at_stations, plan)
    _note_shifts({path: shift for each, shift in guessed.items() for path in places[each]}, has_sheet, plan)
    return {each: rows for each, rows in at_large.items() if not said[each].skip}


def _parts(path: str) -> list[str]:
    return [part for part in path.strip().replace("\\", "/").split("/") if part not in ("", ".", "..")]


def _read_corrections(files: list[RecordFile], sheet: Sheet, plan: Plan) -> dict[RecordFile, _Corrections]:
    """What the files sheet says of each file. A row that could mean several files is left for the user to confirm."""
    said = {each: _Corrections([]) for each in files}
    for row in sheet.rows.itertuples():
        named = [each for each in files if matches_file(row.file, each.file.name)] or _by_last_parts(row.file, files)
        is_pattern = "*" in row.file or "?" in row.file
        if not is_pattern and len(_parts(row.file)) > 1 and len({e.file.digest for e in named}) > 1:
            rivals = [each for each in named if not matches_file(row.file, each.file.name)]
            if rivals:
                plan.to_confirm.append(
                    f"{sheet.file} line {row.line} names {row.file}, which could be any of "
                    f"{listing(each.file.name for each in rivals)}. Move the right one there."
                )
                continue
        for each in named:
            said[each].paths.append(row.file)
            said[each].station = row.station or said[each].station
            said[each].skip = said[each].skip if pd.isna(row.skip) else bool(row.skip)
            if pd.notna(row.shift):
                before = None if pd.isna(row.shift_before) else row.shift_before.tz_localize(None)
                said[each].shift = Shift(row.shift, before)
    return said


def _by_last_parts(path: str, files: list[RecordFile]) -> list[RecordFile]:
    """The files that share the most of the end of a path, since the heap may have lost its folders."""
    parts = _parts(path)
    for first in range(1, len(parts)):
        end = "/".join(parts[first:])
        # "*.txt" would match every file, and not only those of one folder.
        if len(PurePosixPath(end).stem.strip("*?")) and (
            found := [
                each for each in files if matches_file(end, "/".join(_parts(each.file.name)[first - len(parts) :]))
            ]
        ):
            return found
    return []


def _path(download: RecordFile, folder: str, said: _Corrections) -> str:
    """A path in the folder, with as much of its old path as the files sheet needs to find it."""
    base = safe_name(download.file.base)
    # A study passes over a file that is named like a picture or a note.
    to = str(PurePosixPath(folder, base if may_hold_records(base) else f"download {base}.txt"))
    for path in said.paths:
        if not matches_file(path, to):
            parts = _parts(path)
            if not matches_file(parts[-1], base):
                parts.append(base)
            inside = [safe_name(part) for part in parts[:-1]]
            is_whole = bool(inside) and inside[0].casefold() in (STATIONS_FOLDER, SURVEYS_FOLDER)
            to = str(PurePosixPath("" if is_whole else folder, *inside, base))
    return to


def _without_copies(
    said: dict[RecordFile, _Corrections], stations: pd.DataFrame
) -> tuple[list[RecordFile], dict[RecordFile, RecordFile]]:
    """Drop identical files. Returns the files kept, and for each one dropped, the file that stands for it.

    The one whose path says the most is kept. So is any that the files sheet names, or that a study has in a survey.
    """

    def says(each: RecordFile) -> tuple[bool, bool, int]:
        return bool(said[each].paths), bool(station_in_path(each.file, stations)), -len(each.file.name)

    kept: dict[tuple[str, str], RecordFile] = {}
    twins = {}
    for each in sorted(said, key=says, reverse=True):
        if not said[each].skip:
            first = kept.setdefault((each.file.digest, folder_under(SURVEYS_FOLDER, each.file.folders)), each)
            if first is not each and not said[each].paths:
                twins[each] = first
    return [each for each in said if each not in twins], twins


def _note_rival_stations(
    twins: dict[RecordFile, RecordFile], stations: pd.DataFrame, folders: dict[RecordFile, str], plan: Plan
) -> None:
    for copy, kept in twins.items():
        if kept in folders and (station := station_in_path(copy.file, stations)) not in ("", folders[kept]):
            plan.to_confirm.append(
                f"{kept.file.name} and {copy.file.name} are the same download. It is in "
                f"{STATIONS_FOLDER}/{folders[kept]}/; move it if it is station {station}'s."
            )


def _is_of_survey(download: RecordFile, said: _Corrections) -> bool:
    if said.station or said.folder_in(STATIONS_FOLDER):
        return False
    if said.folder_in(SURVEYS_FOLDER) or download.is_mobile or download.names_source:
        return True
    in_stations = folder_under(STATIONS_FOLDER, download.file.folders)
    return not in_stations and is_named_as_survey(download)


def _station_folders(
    files: list[RecordFile], said: dict[RecordFile, _Corrections], sheets: dict[str, Sheet], plan: Plan
) -> dict[RecordFile, str]:
    settled = {each: name for each in files if (name := said[each].folder_in(STATIONS_FOLDER) or said[each].station)}
    others = station_folders([each for each in files if each not in settled], sheets["stations"].rows, plan)
    return others | {each: safe_name(name) for each, name in settled.items()}


def _settled_survey(download: RecordFile, said: _Corrections, surveys: pd.DataFrame) -> str:
    """The survey that the files sheet or an old study's folders give, or whose name on the sheet is its folder's."""
    listed = surveys["survey"].tolist()
    if name := said.folder_in(SURVEYS_FOLDER):
        return listed_name(name, listed)
    if name := next((n for folder in download.file.folders[::-1] if (n := listed_name(folder, listed)) in listed), ""):
        return safe_name(name)
    folders = download.file.folders
    is_in_study = len(folders) > 1 and folders[-2] == SURVEYS_FOLDER and not listed
    return safe_name(folders[-1]) if is_in_study and not folders[-1].casefold().endswith(".zip") else ""


def _at_large(rows: pd.DataFrame, shift: Shift | None) -> pd.DataFrame:
    """The rows from each fish's release onward, by the shifted clock, without those dated in the future."""
    if shift:
        rows = rows.assign(clock=shift.applied(rows["clock"]))
    return rows[(rows["clock"] >= rows["released"]) & (rows["clock"] < pd.Timestamp.now() + pd.Timedelta(days=1))]


def _note_shifts(shifts: dict[str, Shift], has_sheet: bool, plan: Plan) -> None:
    """Write the guessed clock shifts to files.csv or, if the study has a files sheet, ask the user to add them."""
    if not shifts:
        return
    # The name alone still finds a file after its folder is renamed, if no other file has it.
    names = [PurePosixPath(path).name for path in shifts]
    digests = {name: {copy.file.digest for copy in plan.copies if matches_file(name, copy.to)} for name in names}
    rows = {
        (name if len(digests[name]) == 1 else path, *shift.as_cells())
        for name, (path, shift) in zip(names, shifts.items(), strict=True)
    }
    because = "their records are years outside the season, and so shifted they match another receiver's"
    if has_sheet:
        typed = "; ".join(",".join(row) for row in sorted(rows))
        plan.to_confirm.append(
            f"Some clocks seem to be wrong: {because}. Add these rows to the files sheet, under "
            f"file,shift,shift_before: {typed}"
        )
        return
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [("file", "shift", "shift_before", "notes"), *((*row, "GUESS by telemetry init") for row in sorted(rows))]
    )
    plan.write("files.csv", text.getvalue())
    which = listing(f"{name} by {by}" for name, by, _ in sorted(rows))
    plan.to_confirm.append(f"files.csv is a guess. It shifts the clock of {which}: {because}.")


def source_folder(file: HeapFile) -> str:
    """The station or survey of a file that is already in a study's stations/ or surveys/, or else ""."""
    return folder_under(STATIONS_FOLDER, file.folders) or folder_under(SURVEYS_FOLDER, file.folders)


def read_fixes(
    file: HeapFile,
    tabs: list[Tab],
    settings: Settings,
    what: str = "a table of fixes",
    table: TextTable | None = None,
    sheets: dict[str, Sheet] | None = None,
) -> RecordFile:
    """Read the time and place of each row of a typed table, faulty or not.

    A fish that has a name gets a code made from it, so that it can be treated as a tag.
    """
    parts = [no_records()]
    given: set[str] = set()
    for tab in tabs:
        headers = Headers(replace(load_schema(DETECTIONS), faulty_rows="flag"), settings, tab.label)
        try:
            whole, grid = (table, None) if table else split_grid(table_in(tab.grids, headers), headers, ())
            matched = headers.match(grid or whole)
            with suppress(FormatError):
                matched = with_dates(matched, tab, Context(settings, sheets or {}))
            # A table with no dates still tells where the fish were.
            sheet = sheet_from(matched.with_text("time", matched.text("time")))
        except (FormatError, StudyError):
            continue
        rows, given = sheet.rows, given | sheet.given
        clock = rows["time"].dt.tz_localize(None)
        tag = rows[TAG].fillna(-1).astype("int64")
        named = (rows["fish"].fillna("") != "") & ("fish" in sheet.given)
        tag.loc[named, "frequency_khz"] = 0
        tag.loc[named, "code"] = np.array([zlib.crc32(name.encode()) for name in rows["fish"][named]], np.int64)
        parts.append(tag.assign(clock=clock, decodes=1, **rows[["signal", "latitude", "longitude"]].astype(float)))
    minutes = pd.concat(parts, ignore_index=True).astype(no_records().dtypes)
    names_source = bool(given & {"station", "survey", "rkm", "reach", "mortality", "alive"})
    states = bool(given & {"mortality", "alive"})
    return RecordFile(file, what, minutes, is_table=True, names_source=names_source, has_states=states)


def tables_of_fixes(
    files: list[HeapFile], unknown: list[HeapFile], stations: pd.DataFrame, settings: Settings, plan: Plan
) -> list[RecordFile]:
    """Read the tables of fixes, and set aside the files that are not.

    They are the `files` that have dates or positions, and those of the `unknown` that their folder or name explains.

    A bare list of fish and times could be many things, but in a station's folder it is that station's detections.
    """
    tables = []
    for file in (*files, *unknown):
        table = RecordFile(file, "")
        if file in files or source_folder(file) or station_in_path(file, stations):
            with suppress(FormatError):
                table = read_fixes(file, tabs_of(read_file(file.path), file.base), settings)
        of_tags = table.minutes[(table.minutes[TAG] >= 0).any(axis=1)]
        if of_tags[["clock", "latitude"]].notna().any(axis=None) or (file in files and table.names_source):
            tables.append(table)
        elif len(of_tags) and folder_under(SURVEYS_FOLDER, file.folders):
            tables.append(replace(table, names_source=True))
        elif file in files:
            plan.set_aside(file, "it seems to be about fish, but no date or position in it can be read")
        else:
            plan.set_aside(file, "it is not a receiver's download, and its header is not that of any sheet")
    return tables


def without_extracts(tables: list[RecordFile], on_sheets: list[RecordFile], plan: Plan) -> list[RecordFile]:
    """The tables to use. One whose fixes are nearly all in another is set aside.

    It is kept if only it says which fish were dead.
    """
    fixes = {each: _distinct_fixes(each) for each in (*on_sheets, *tables)}
    kept: list[RecordFile] = []
    for table in sorted(tables, key=lambda t: (t.has_states, len(fixes[t]), -len(t.file.name)), reverse=True):
        own = fixes[table] if not source_folder(table.file) else set()
        fuller = [
            other
            for other in (*on_sheets, *kept)
            if other.has_states >= table.has_states and len(own & fixes[other]) > _SAME_FIXES * len(own)
        ]
        if not fuller:
            kept.append(table)
            continue
        name, extra = fuller[0].file.name, len(own - fixes[fuller[0]])
        plan.set_aside(table.file, f"{name} has {'nearly ' if extra else ''}all of its fixes")
        plan.to_confirm.append(
            f"{name} has all {f'but {extra:,} ' if extra else ''}of the fixes in {table.file.name}, so the second is "
            "not used. Check that the first is the one to believe."
        )
    return kept


def _distinct_fixes(table: RecordFile) -> set[tuple[object, ...]]:
    """A table's fixes as a set of tag, day and rounded position. A row with no date or position matches no other."""
    rows = table.minutes.assign(clock=table.minutes["clock"].dt.floor("D")).round({"latitude": 2, "longitude": 2})
    rows = rows[[*TAG, "clock", "latitude", "longitude"]]
    whole = rows.notna().all(axis=1)
    return {*rows[whole].itertuples(index=False, name=None), *((table, row) for row in rows.index[~whole])}
