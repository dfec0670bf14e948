"""The sheets of a study folder: which sheet each file and tab beside study.toml is, and the reading of them."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path

from telemetry import limits
from telemetry.errors import FormatError, StudyError, choices
from telemetry.parsing.workbooks.reading import is_workbook
from telemetry.problems import Problem, listing
from telemetry.study.date_orders import DateOrders
from telemetry.study.folder import (
    SHEET_NAMES,
    SHEET_SUFFIXES,
    DataFile,
    every_file,
    file_and_tab,
    is_data_file,
    is_named_by,
    may_hold_records,
    read_file,
    sheet_name_of,
)
from telemetry.study.headers import Headers
from telemetry.study.lookalikes import fates_on_tag_sheet
from telemetry.study.schema import Schema, load_schema
from telemetry.study.settings import SETTINGS_FILE, Settings
from telemetry.study.shapes import as_text, split_ends, split_grid, split_long_table
from telemetry.study.sheets import Sheet, empty_sheet, sheet_from, stacked, table_in, without_spare_tags
from telemetry.study.table import TextTable, find_header
from telemetry.study.tabs import (
    DETECTIONS,
    OUTRANKED,
    RIVER,
    SET_ASIDE,
    STUDY_SHEETS,
    Tab,
    by_content,
    by_title,
    check_own_words,
    header_names,
    kind_in_name,
    names_tab,
    recognise_tabs,
    stated_sheet,
    tabs_of,
)
from telemetry.study.toml import lines_to_paste

# How surely a tab is its sheet: study.toml says so, or its file's name does, or its own, or only what it holds.
_STATED, _NAMED, _TITLED, _BY_CONTENT = range(4)
# A workbook that is not named as a sheet is looked into on every run, so a huge one is not.
_LARGEST_UNNAMED_BYTES = 20 * limits.MEGABYTE


@dataclass(frozen=True)
class SheetTab:
    """A tab, and the `sheet` that it is read as.

    A tab that is not read has a `reason` instead, and `seems` may name the sheet that it looks like.
    """

    tab: Tab
    sheet: str = ""
    reason: str = ""
    seems: str = ""


@dataclass(frozen=True)
class FixTable:
    """A table of fixes beside study.toml: a whole tab, or a `table` taken from the tag sheet."""

    tab: Tab
    sha256: str
    table: TextTable | None = None


class Contents:
    """A study folder's sheets, wherever they are. Each is read when it is first asked for."""

    def __init__(self, folder: Path, settings: Settings) -> None:
        self.folder, self.settings = folder, settings
        self.files = every_file(folder)
        self.digests: dict[str, str] = {}  # the SHA-256 of each file that was opened
        self.unopened: dict[str, str] = {}  # workbooks that may hold sheets, and why they were not opened
        self._sheets: dict[str, Sheet] = {}
        self._fixes: dict[str, list[FixTable]] = {}
        self._rivals: dict[str, SheetTab] = {}
        self._unreadable: dict[str, str] = {}
        check_own_words(settings)

    @cached_property
    def data_files(self) -> list[DataFile]:
        """Downloads and typed tables, in name order."""
        return [
            file
            for file in self.files
            if (stated := stated_sheet(self.settings, file.name)) == DETECTIONS
            or (stated is None and is_data_file(file.name))
        ]

    @cached_property
    def date_orders(self) -> DateOrders:
        named = {entry.tab.file for entry in self._entries if entry.sheet}
        return DateOrders([file for file in self.files if file.name in named], self.data_files, self.settings)

    @property
    def entries(self) -> list[SheetTab]:
        """The tabs of the files that hold sheets, and of the other workbooks beside study.toml."""
        return [self._rivals.get(entry.tab.full_name, entry) for entry in self._entries]

    def has(self, name: str) -> bool:
        return bool(self.label(name))

    def label(self, name: str) -> str:
        """The file or tab that holds a sheet, even if it cannot be read."""
        labels = [entry.tab.label for entry in self._entries if entry.sheet == name]
        return labels[0] if labels else self._unreadable.get(name, "").partition(": ")[0]

    def sheet(self, name: str) -> Sheet:
        """The sheet of this name, which is empty if the study has none. Raises StudyError if it cannot be read."""
        if name not in self._sheets:
            self._sheets[name] = self._read(name, self.settings)
        return self._sheets[name]

    def sheets(self) -> dict[str, Sheet]:
        """The sheets that fates need, by name.

        Raises StudyError if there is no tag sheet, or if any sheet cannot be read: without it, wrong fates would look
        right.
        """
        sheets, faults = {}, []
        for name in SHEET_NAMES:
            try:
                sheets[name] = self.sheet(name)
            except StudyError as fault:
                faults.append(str(fault))
        if not self.has("tags"):
            faults.append(self._no_tags())
        if faults:
            raise StudyError("\n".join(dict.fromkeys(faults)))
        return sheets

    def read_tags_again(self, frequencies: dict[str, str]) -> Sheet:
        """The tag sheet, with some cells of its frequency column read as other text."""
        values = self.settings.values | {"frequency": frequencies | self.settings.values.get("frequency", {})}
        sheet = self._read("tags", self.settings.model_copy(update={"values": values}))
        read = listing(f'"{text}" as {tag}' for text, tag in frequencies.items())
        message = f"some cells were read as a frequency and a code, since just those tags were heard: {read}."
        note = Problem("note", "tag_run_together", message, sheet.file)
        self._sheets["tags"] = replace(sheet, problems=[*sheet.problems, note])
        return self._sheets["tags"]

    @property
    def fix_tables(self) -> list[FixTable]:
        """The tables of fixes that were split from the tag sheet, and then the tabs that hold only fixes."""
        self.sheet("tags")
        tabs = [entry.tab for entry in self._entries if entry.sheet == DETECTIONS]
        of_tags = [table for name, tables in self._fixes.items() if name not in self._rivals for table in tables]
        return of_tags + [FixTable(tab, self.digests[tab.file]) for tab in tabs]

    @cached_property
    def _entries(self) -> list[SheetTab]:
        """What each tab is read as, once those that another outranks have been set aside."""
        in_use = {file.name for file in self.data_files}
        entries = [entry for file in self.files for entry in self._entries_of(file, file.name in in_use)]
        outranked = [entry for entry in entries if any(self._outranks(other, entry) for other in entries)]
        with_tags = {entry.tab.file for entry in entries if entry.sheet == "tags" and entry not in outranked}
        copies = {entry.tab.file for entry in outranked if entry.sheet == "tags" and entry.tab.has_rows} - with_tags
        for number, entry in enumerate(entries):
            is_long = entry in outranked and entry.sheet == "tags" and self._rank(entry) == _BY_CONTENT
            if is_long and entry.tab.file in with_tags and header_names(entry.tab, DETECTIONS, self.settings)[0]:
                entries[number] = SheetTab(entry.tab, DETECTIONS)
            elif entry in outranked or (entry.sheet and entry.tab.file in copies and self._rank(entry) > _NAMED):
                seems = entry.sheet if entry.tab.has_rows else ""
                entries[number] = SheetTab(entry.tab, "", OUTRANKED, seems)
        return [_labelled(entry, entries) for entry in entries]

    def _outranks(self, one: SheetTab, other: SheetTab) -> bool:
        """Whether `one` is read in place of `other`.

        A file that is named as a sheet outranks a tab. What study.toml names is read beside the others.
        """
        if one is other or one.sheet != other.sheet or one.sheet in ("", DETECTIONS) or not one.tab.has_rows:
            return False
        if self._rank(one) == _STATED:
            # A stray workbook's tags may be last year's.
            return one.sheet == "tags" and one.tab.file != other.tab.file and self._rank(other) > _NAMED
        return self._rank(one) < self._rank(other)

    def _rank(self, entry: SheetTab) -> int:
        if stated_sheet(self.settings, entry.tab.file, entry.tab.name):
            return _STATED
        if sheet_name_of(entry.tab.file) == entry.sheet:
            return _NAMED
        return _TITLED if by_title(entry.tab, self.settings) else _BY_CONTENT

    def _entries_of(self, file: DataFile, is_data: bool) -> list[SheetTab]:
        """What each tab of one file would be read as. `is_data` says that the file is among `data_files`."""
        settings, beside = self.settings, "/" not in file.name
        stated = stated_sheet(settings, file.name)
        is_river = file.name.casefold() == settings.river.file.replace("\\", "/").casefold().removeprefix("./")
        named = stated or (sheet_name_of(file.name) if stated is None and not is_data else "")
        named = named if named in STUDY_SHEETS and named not in (DETECTIONS, RIVER) else ""
        has_stated_tab = any(
            is_named_by(file_and_tab(name)[0], file.name) for name in settings.sheets if file_and_tab(name)[1]
        )
        is_book = file.path.suffix.casefold() in (".xlsx", ".xlsm", ".xls") and may_hold_records(file.name)
        looked_into = beside and is_book and stated is None
        if not (named or has_stated_tab or looked_into):
            return []
        try:
            if not (named or has_stated_tab) and file.path.stat().st_size > _LARGEST_UNNAMED_BYTES:
                self.unopened |= {} if is_data else {file.name: "it is too large to look into on every run"}
                return []
            data = read_file(file.path)
            tabs = tabs_of(data, file.name)
        except FormatError as fault:
            self._unreadable |= {named: f"{file.name}: {fault}"} if named else {}
            self.unopened |= {} if named or is_data else {file.name: f"it cannot be opened ({str(fault).rstrip('.')})"}
            return []
        self.digests[file.name] = hashlib.sha256(data).hexdigest()
        if not is_workbook(data):
            return [SheetTab(tabs[0], named)] if named else []
        if is_data:
            sheets = [stated_sheet(settings, file.name, tab.name) for tab in tabs]
            sheets = [by_title(t, settings) if s is None and beside else s for t, s in zip(tabs, sheets, strict=True)]
            return [
                SheetTab(tab, sheet) for tab, sheet in zip(tabs, sheets, strict=True) if sheet and sheet != DETECTIONS
            ]
        entries = self._workbook_entries(tabs, named)
        # The river's table is read from the file that study.toml names, and from no other.
        return [
            SheetTab(e.tab, "", "another file is the river") if e.sheet == RIVER and not is_river else e
            for e in entries
        ]

    def _workbook_entries(self, tabs: list[Tab], named: str) -> list[SheetTab]:
        """What each tab of a workbook would be read as. `named` is the sheet that the file is named as, or ""."""
        settings = self.settings
        stated = {tab.name: stated_sheet(settings, tab.file, tab.name) for tab in tabs}
        stated = {name: None if sheet == named != "" else sheet for name, sheet in stated.items()}
        free = [tab for tab in tabs if stated[tab.name] is None and not tab.is_blank]
        titled = {tab.name: by_title(tab, settings) for tab in free}
        if named and named not in titled.values():
            titled |= dict.fromkeys(_tabs_for(named, [t for t in free if not titled[t.name]], settings), named)
        seems = {tab.name: titled[tab.name] or by_content(tab, settings) for tab in free}
        # What a tab holds is enough only in a workbook that is plainly the study's own.
        is_the_studys = bool(named or "tags" in (*seems.values(), *stated.values()))
        entries = []
        for tab in tabs:
            sheet, is_titled = seems.get(tab.name, ""), bool(titled.get(tab.name))
            if (said := stated[tab.name]) is not None:
                entries.append(SheetTab(tab, said, "" if said else SET_ASIDE))
            elif sheet and (sheet == named or not tab.passed_over) and (is_titled or is_the_studys):
                entries.append(SheetTab(tab, sheet))
            else:
                reason = "it is empty" if tab.is_blank else tab.passed_over
                entries.append(SheetTab(tab, "", reason or "it is not named as a sheet", sheet))
        if named and not any(entry.sheet == named for entry in entries) and tabs and not any(stated.values()):
            entries[0] = SheetTab(tabs[0], named)
        return entries

    def _read(self, name: str, settings: Settings) -> Sheet:
        """Read a sheet from all its tabs, and stack them. A tab that is another version of one is set aside."""
        entries = sorted((entry for entry in self._entries if entry.sheet == name), key=self._rank)
        if name in self._unreadable:
            raise StudyError(self._unreadable[name])
        read = [(entry, self._read_tab(entry, settings)) for entry in entries]
        # A blank template may lie beside the workbook that took its place.
        filled = [(entry, sheet) for entry, sheet in read if len(sheet.rows) or sheet.problems]
        if len({entry.tab.file for entry, _ in filled if self._rank(entry) == _NAMED}) > 1:
            raise StudyError(
                f"{' and '.join(sheet.file for _, sheet in filled)} are both the {name} sheet. Keep one in the study "
                "folder, and move or rename the other."
            )
        parts: list[Sheet] = []
        for entry, sheet in filled or read[:1]:
            if parts and self._rank(entry) != _STATED and (name not in SHEET_NAMES or _overlap(parts, sheet)):
                self._rivals[entry.tab.full_name] = SheetTab(entry.tab, "", OUTRANKED, name)
            else:
                parts.append(sheet)
        return stacked(parts) if parts else empty_sheet(name, settings)

    def _read_tab(self, entry: SheetTab, settings: Settings) -> Sheet:
        tab, tags = entry.tab, self._tags_if_readable() if entry.sheet == "returns" else None

        def read(settings: Settings) -> Sheet:
            if entry.sheet == "tags":
                return self._read_tags(tab, settings)
            headers = Headers(load_schema(entry.sheet), settings, tab.label)
            matched = headers.match(table_in(tab.grids, headers))
            if entry.sheet == "returns" and "kind" not in matched.cells and (kind := kind_in_name(tab)):
                matched = matched.with_text("kind", as_text([kind] * len(matched.table.lines)))
            return sheet_from(matched, tags)

        try:
            return self.date_orders.settle(read, settings, tab.label)
        except FormatError as fault:
            raise StudyError(f"{tab.label}: {fault}") from None

    def _tags_if_readable(self) -> Sheet | None:
        try:
            return self.sheet("tags")
        except StudyError:
            return None

    def _read_tags(self, tab: Tab, settings: Settings) -> Sheet:
        """Read a tab as the tag sheet, and keep any fixes that it also holds for `fix_tables`."""
        headers, fixes = (Headers(load_schema(name), settings, tab.label) for name in ("tags", DETECTIONS))
        table, grid = split_grid(table_in(tab.grids, headers), fixes, self.sheet("surveys").rows["survey"].tolist())
        table, ends = split_ends(table, fixes)
        matched, tables = headers.match(table), [grid, ends]
        if grid is None and (parts := split_long_table(matched, fixes)):
            matched, tables = headers.match(parts[0]), [parts[1], ends]
            # Which columns went unread is said once, of the fixes.
            matched = replace(matched, unknown=[])
        if "frequency" not in matched.cells and "fish" in matched.cells and not matched.seems_to_hold("frequency"):
            matched = replace(matched, headers=Headers(_without_frequency(), settings, tab.label))
        self._fixes[tab.full_name] = [FixTable(tab, self.digests[tab.file], table) for table in tables if table]
        sheet = sheet_from(without_spare_tags(matched))
        return replace(sheet, problems=sheet.problems + fates_on_tag_sheet(matched, sheet))

    def _no_tags(self) -> str:
        message = f"{self.folder} has no tags.csv. Add one with fish, frequency, code, released and a position."
        if found := list(self._could_be_tags()):
            paste = lines_to_paste(["sheets"], [(name, "tags", "") for name in found[:1]])
            message += f" If {found[0]} is the tag sheet, say so in {SETTINGS_FILE}:\n{paste}"
        return message

    def _could_be_tags(self) -> Iterator[str]:
        for file in self.files:
            if file.path.suffix.casefold() in SHEET_SUFFIXES and file.path.stat().st_size <= _LARGEST_UNNAMED_BYTES:
                for tab, sheet in recognise_tabs(read_file(file.path), file.name, self.settings).items():
                    if sheet == "tags":
                        yield f"{file.name} [{tab}]" if tab else file.name

    def problems(self) -> list[Problem]:
        """Warnings for the lines under `[sheets]` that name no file or tab of the study."""
        names = [file.name for file in self.files]
        tabs = [entry.tab for entry in self._entries]
        return [
            Problem(
                "warning",
                "unknown_file",
                f'[sheets] names "{name}", which is not in the study folder.{choices(name, names[:30])}',
                SETTINGS_FILE,
            )
            for name in self.settings.sheets
            if not any(is_named_by(file_and_tab(name)[0], file) for file in names)
            or (
                file_and_tab(name)[1]
                and self.settings.sheets[name] not in ("", DETECTIONS)
                and not _any_named(name, tabs)
            )
        ]


def _any_named(entry: str, tabs: list[Tab]) -> bool:
    return any(names_tab(entry, tab.file, tab.name) for tab in tabs)


def _tabs_for(sheet: str, tabs: list[Tab], settings: Settings) -> list[str]:
    """In a workbook named as a sheet, the tab that suits it best, and the others with the same header."""
    fit = Headers(load_schema(sheet), settings, tabs[0].file if tabs else "").fit
    tabs = [tab for tab in tabs if by_content(tab, settings) == sheet] or tabs
    best = find_header([tab.grids[0] for tab in tabs], fit, sheet)
    if best is None:
        return []
    alike = [
        tab.name
        for tab in tabs
        if not tab.passed_over and (own := find_header(tab.grids, fit, sheet)) and own.cells == best.cells
    ]
    return alike or [best.grid.worksheet]


def _labelled(entry: SheetTab, entries: list[SheetTab]) -> SheetTab:
    """The entry, with its tab labelled by the file's name alone where that is enough.

    It is enough if the tab is the only one read, or is the sheet that the file is named as.
    """
    tab, read = entry.tab, [other.sheet for other in entries if other.tab.file == entry.tab.file and other.sheet]
    alone = len(read) == 1 or (entry.sheet == sheet_name_of(tab.file) and read.count(entry.sheet) == 1)
    shared = is_data_file(tab.file)
    return replace(entry, tab=replace(tab, label=tab.file)) if entry.sheet and alone and not shared else entry


def _overlap(parts: list[Sheet], sheet: Sheet) -> bool:
    """Whether a tab lists some of the same things as earlier ones, and so is another version of them."""
    identities = {
        "tags": [["fish"], ["frequency_khz", "code", "released"]],
        "returns": [["fish", "frequency_khz", "code", "external_tag", "kind"]],
    }.get(sheet.name, [[sheet.rows.columns[1]]])
    return any(len(sheet.rows[names].merge(part.rows[names])) for part in parts for names in identities)


@cache
def _without_frequency() -> Schema:
    """The tag sheet's schema with the frequency optional, for a study whose fixes were all typed by fish ID."""
    schema = load_schema("tags")
    return replace(schema, columns=[replace(c, required=False) if c.name == "frequency" else c for c in schema.columns])
