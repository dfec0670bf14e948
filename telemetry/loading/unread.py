"""The files and tabs of a study that nothing reads, and a warning for those that look like data."""

import hashlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import PurePosixPath

import pandas as pd

from telemetry import limits
from telemetry.errors import FormatError
from telemetry.history.deployments import TAG, lengthen
from telemetry.history.fieldwork import Fieldwork
from telemetry.parsing.names import listed_name
from telemetry.parsing.workbooks.reading import is_workbook
from telemetry.problems import Problem, counted, fish_list, listing
from telemetry.readers import read_download, unpack
from telemetry.store.importer import ImportedFiles
from telemetry.study.contents import Contents, SheetTab
from telemetry.study.folder import SHEET_SUFFIXES, DataFile, may_hold_records, read_file
from telemetry.study.headers import Headers
from telemetry.study.schema import load_schema
from telemetry.study.settings import SETTINGS_FILE
from telemetry.study.sheets import fish_of_rows, table_in
from telemetry.study.tabs import (
    DETECTIONS,
    NAMED_AS_COPY,
    NOT_DATA,
    OUTRANKED,
    RIVER,
    SET_ASIDE,
    Tab,
    is_about_fish,
    is_named_for_returns,
    recognise,
    stated_sheet,
    tabs_of,
)
from telemetry.study.toml import lines_to_paste

DOWNLOAD, WORKBOOK, ABOUT_FISH = "download", "workbook", "about fish"

_NOT_IN_PLACE = "it is not named as a sheet, nor under stations/ or surveys/"
# Stray files are looked into on every run, so only the start of a large one is.
_START_BYTES, _LARGEST_PACKED_BYTES = limits.MEGABYTE, 20 * limits.MEGABYTE
_MOST_LINES = 8
_IN_WORDS = {
    DETECTIONS: "fixes or detections",
    DOWNLOAD: "a receiver's records",
    WORKBOOK: "a workbook of the study's",
    ABOUT_FISH: "rows about fish",
}


@dataclass(frozen=True)
class Unread:
    """A file or tab that is not read. It may `seem` to be a sheet or a download, about these `fish`."""

    file: str
    tab: str
    reason: str
    seems: str = ""
    rows: int | None = None
    fish: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return f"{self.file} [{self.tab}]" if self.tab else self.file


def unread_files(
    contents: Contents, imported: ImportedFiles, fieldwork: Fieldwork, river: dict[str, str]
) -> list[Unread]:
    """`river` has the SHA-256 of each of the river's files."""
    settings, entries = contents.settings, [*contents.entries, *imported.unread_tabs]
    unread = [_of_entry(entry, fieldwork) for entry in entries if not entry.sheet]
    read = {SETTINGS_FILE, *river, *(entry.tab.file for entry in entries), *(file.name for file in contents.data_files)}
    in_use = {use.file.sha256: use.name for use in imported.downloads}
    in_use |= {table.sha256: table.sheet.file for table in imported.typed}
    in_use |= {contents.digests[entry.tab.file]: entry.tab.file for entry in contents.entries if entry.sheet}
    for file in contents.files:
        if file.name in read or file.name == settings.rulebook.replace("\\", "/"):
            continue
        if file.name in contents.unopened:
            unread.append(Unread(file.name, "", contents.unopened[file.name], WORKBOOK))
        elif stated_sheet(settings, file.name) == "" or not may_hold_records(file.name):
            unread.append(Unread(file.name, "", SET_ASIDE if may_hold_records(file.name) else NOT_DATA))
        else:
            unread += list(_looked_into(file, in_use, fieldwork)) or [Unread(file.name, "", _NOT_IN_PLACE)]
    return unread


def no_fish(unread: list[Unread], fieldwork: Fieldwork) -> list[Problem]:
    """A blank tag sheet beside tables that are not read means that the true one was not recognised."""
    tables = [one.name for one in unread if one.reason != SET_ASIDE and one.file.casefold().endswith(SHEET_SUFFIXES)]
    if len(fieldwork.fish) or not tables:
        return []
    message = f"no fish is listed. If one of {listing(tables, 6)} lists them, say which in {SETTINGS_FILE}:"
    problem = Problem("warning", "no_fish", message, fieldwork.sheets["tags"].file)
    return [problem.cured_by(lines_to_paste(["sheets"], [(tables[0], "tags", "or another of them")]))]


def _looked_into(file: DataFile, in_use: dict[str, str], fieldwork: Fieldwork) -> Iterator[Unread]:
    with suppress(FormatError, OSError):
        if file.path.stat().st_size <= _LARGEST_PACKED_BYTES:
            members = unpack(read_file(file.path), file.name)
        else:
            with file.path.open("rb") as stream:
                members = iter([(file.name, stream.read(_START_BYTES + 1))])
        for name, data in members:
            if original := in_use.get(hashlib.sha256(data).hexdigest()):
                yield Unread(name, "", f"it is a copy of {original}")
            elif may_hold_records(name):
                yield from list(_seen_in(name, data, fieldwork)) or [Unread(name, "", _NOT_IN_PLACE)]


def _seen_in(name: str, data: bytes, fieldwork: Fieldwork) -> Iterator[Unread]:
    is_whole = is_workbook(data) or len(data) <= _START_BYTES
    data = data if is_whole else data[: data.rfind(b"\n", 0, _START_BYTES) + 1]
    with suppress(FormatError):
        if download := read_download(data, name):
            heard = download.records[TAG].drop_duplicates()
            heard = (
                heard.assign(frequency_khz=lengthen(heard, fieldwork.deployments))
                .explode("frequency_khz")
                .astype("int64")
            )
            fish = tuple(fieldwork.deployments.merge(heard)["fish"])
            yield Unread(name, "", _NOT_IN_PLACE, DOWNLOAD, len(download.records) if is_whole else None, fish)
            return
        for tab in tabs_of(data, name):
            found = _of_entry(SheetTab(tab, "", _NOT_IN_PLACE, recognise(tab, fieldwork.settings)), fieldwork)
            yield found if is_whole else Unread(name, "", found.reason, found.seems, None, found.fish)


def _of_entry(entry: SheetTab, fieldwork: Fieldwork) -> Unread:
    tab = entry.tab
    seems = entry.seems
    if not seems and entry.reason != SET_ASIDE and is_about_fish(tab, fieldwork.settings):
        seems = "returns" if is_named_for_returns(tab) else ABOUT_FISH
    seems = seems if seems != RIVER and tab.has_rows else ""
    rows, fish = _rows_and_fish(tab, seems.replace(ABOUT_FISH, "returns"), fieldwork) if seems else (None, ())
    return Unread(tab.file, tab.name, entry.reason, seems, rows, fish)


def _rows_and_fish(tab: Tab, sheet: str, fieldwork: Fieldwork) -> tuple[int | None, tuple[str, ...]]:
    headers = Headers(load_schema(sheet), fieldwork.settings, tab.full_name)
    try:
        matched = headers.match(table_in(tab.grids, headers))
    except FormatError:
        return None, ()
    # Another version of the tag sheet is about every fish, and so singles out none.
    said = fish_of_rows(matched, fieldwork.sheets["tags"]).tolist() if sheet in (DETECTIONS, "returns") else []
    known = set(fieldwork.fish["fish"])
    names = {name if name in known else listed_name(name, known) for each in set(said) for name in each.split("; ")}
    return len(matched.table.lines_read), tuple(sorted(names & known))


def unread_problems(unread: list[Unread]) -> list[Problem]:
    """One warning for all that seem to be the same kind of data and are unread for the same reason."""
    kinds: dict[tuple[str, str], list[Unread]] = {}
    for one in unread:
        if one.seems:
            kinds.setdefault((one.seems, one.reason), []).append(one)
    return [_warning(alike, seems, reason) for (seems, reason), alike in kinds.items()]


def _warning(alike: list[Unread], seems: str, reason: str) -> Problem:
    first, *others = alike
    rows = pd.Series([one.rows for one in alike], dtype=float).sum(skipna=False)
    size = "" if pd.isna(rows) else f" ({counted(rows, 'row')}{' in all' if others else ''})"
    message = f"this looks like {_IN_WORDS.get(seems, f'a {seems} sheet')}{size}, but is not read, because {reason}."
    if others:
        message += f" The same holds for {listing((one.name for one in others), 6)}."
    names = [one.name for one in alike]
    if len(names) > _MOST_LINES:
        names = list(dict.fromkeys(_pattern(one) for one in alike))
    # Reading a second version of a sheet, or a station's records as a survey's, would do harm.
    is_safe = seems not in (DOWNLOAD, WORKBOOK, ABOUT_FISH) and reason not in (OUTRANKED, NAMED_AS_COPY)
    if seems == DOWNLOAD:
        message += " To use it, put it in its station's folder under stations/, or under surveys/."
    elif seems == ABOUT_FISH:
        message += ' To read it, give it "detections" or "returns" in the line below.'
    elif not is_safe and seems != WORKBOOK:
        message += f' To read it as well, give it "{seems}" in the line below.'
    message += f" Say in {SETTINGS_FILE} {'what it is' if is_safe else 'if it is not to be read'}:"
    sheet, other = (seems, 'or "" if it is not to be read') if is_safe else ("", "")
    kind = "worksheet_not_read" if first.tab else "file_not_read"
    fish = fish_list(name for one in alike for name in one.fish)
    problem = Problem("warning", kind, message, first.name, None, fish, sets_aside=True)
    return problem.cured_by(lines_to_paste(["sheets"], [(name, sheet, other) for name in names]))


def _pattern(one: Unread) -> str:
    """What names a file together with the others of its kind in its folder."""
    path = PurePosixPath(one.file)
    return one.name if one.tab or "/" not in one.file else f"{path.parent}/*{path.suffix}"
