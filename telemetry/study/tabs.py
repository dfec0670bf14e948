"""Recognition of which sheet a file or a workbook's tab is: by study.toml, by its name, or by what it holds."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

from telemetry.errors import FormatError, StudyError, choices
from telemetry.parsing.grid import Grid
from telemetry.parsing.names import key, words
from telemetry.parsing.workbooks.reading import is_workbook
from telemetry.study.folder import SHEET_NAMES, file_and_tab, is_named_by
from telemetry.study.headers import Headers, Matched, stands_for
from telemetry.study.schema import load_schema, schema_names
from telemetry.study.settings import SETTINGS_FILE, Settings
from telemetry.study.shapes import PLACE_COLUMNS, date_in, date_in_titles, holds_words, split_grid, split_long_table
from telemetry.study.sheets import table_in
from telemetry.study.table import TextTable, find_header, grids_of

DETECTIONS, RIVER = "detections", "waypoints"
# The sheets that only the tables use, each with the sheet that it needs beside it.
TABLE_SHEETS = {
    "passage": "passage",
    **dict.fromkeys(("counts", "recaptures", "marks", "lengths"), "counts"),
    **dict.fromkeys(("sonar_samples", "sonar_fish", "netting", "indices"), "sonar_samples"),
}
STUDY_SHEETS = (*SHEET_NAMES, *TABLE_SHEETS, RIVER, DETECTIONS)

# Why a file or tab is not read.
SET_ASIDE, NOT_DATA = f"{SETTINGS_FILE} sets it aside", "it is not a table or a download"
OUTRANKED, NAMED_AS_COPY = "another file or tab is read in its place", "it is named as a copy or a summary"

_WITHOUT_FISH = ("stations", "reaches", "places", "surveys", "files", RIVER)
_TITLE_ROWS = 25  # each tab is tried as many sheets, so only so far down
_RETURNED = {"fish", "frequency", "external_tag"}
_OF_RETURNS = re.compile(r"\b(return|recover|recap|harvest|mort|dead|carcass|angler)")
_FILLER = re.compile(r"\b(?:\d+|sheet|data|table|list|info|log|all)\b")
_NOT_THE_RECORD = re.compile(r"\b(?:summary|pivot|old|copy|backup|template|example|results?|last|final|totals?)\b")


@dataclass(frozen=True)
class Tab:
    """One tab of a workbook, or a whole text file, whose `name` is then "". `label` names it in messages."""

    file: str
    name: str
    label: str
    grids: list[Grid]

    @property
    def full_name(self) -> str:
        return f"{self.file} [{self.name}]" if self.name else self.file

    @property
    def is_blank(self) -> bool:
        return not any(cell.strip() for row in self.grids[0].head for cell in row)

    @property
    def has_rows(self) -> bool:
        """Whether there is more to it than a header."""
        return sum(any(cell.strip() for cell in row) for row in self.grids[0].head) > 1

    @property
    def passed_over(self) -> str:
        """Why it is not read unless study.toml names it; "" if nothing speaks against it."""
        return NAMED_AS_COPY if _NOT_THE_RECORD.search(words(self.name)) else "it is hidden" * self.grids[0].hidden


def tabs_of(data: bytes, file: str) -> list[Tab]:
    grids = grids_of(data)
    if not is_workbook(data):
        return [Tab(file, "", file, grids)]
    return [Tab(file, grid.worksheet, f"{file} [{grid.worksheet}]", [grid]) for grid in grids]


def stated_sheet(settings: Settings | None, file: str, tab: str = "") -> str | None:
    """The sheet that `[sheets]` says a file or tab is: its name, "" if it is not to be read, or None if unlisted."""
    entries = {name: _sheet_called(sheet) for name, sheet in (settings.sheets if settings else {}).items()}
    of_tab = [sheet for name, sheet in entries.items() if tab and names_tab(name, file, tab)]
    return next(iter(of_tab + [sheet for name, sheet in entries.items() if is_named_by(name, file)]), None)


def names_tab(entry: str, file: str, tab: str) -> bool:
    path, name = file_and_tab(entry)
    return is_named_by(path, file) and name.casefold().strip() == tab.casefold().strip()


def _sheet_called(name: str) -> str:
    name = name.casefold().strip()
    return {"fixes": DETECTIONS, "river": RIVER}.get(name, name)


def recognise_tabs(data: bytes, file: str, settings: Settings | None) -> dict[str, str]:
    """The sheet that each tab seems to be, or "" for none, by the tab's name. A text file's one tab is named ""."""
    try:
        tabs = tabs_of(data, file)
    except FormatError:
        return {"": ""}
    return {tab.name: recognise(tab, settings) for tab in tabs}


def recognise(tab: Tab, settings: Settings | None) -> str:
    """The sheet that a tab or file seems to be, by its name if its header agrees, and else by what it holds."""
    return by_title(tab, settings) or by_content(tab, settings)


def header_names(tab: Tab, sheet: str, settings: Settings | None) -> tuple[bool, set[str]]:
    """Whether a tab has all the columns that a sheet needs, and which of that sheet's columns it may have."""
    headers = Headers(load_schema(sheet), settings, tab.full_name)
    header = find_header([replace(grid, head=grid.head[:_TITLE_ROWS]) for grid in tab.grids], headers.fit, sheet)
    return (header.fit.complete, set().union(*headers.names_in(header.cells))) if header else (False, set())


def by_title(tab: Tab, settings: Settings | None) -> str:
    """The sheet that a tab or file is named as, if it has that sheet's columns. Fixes are known only by content."""
    title = key(_FILLER.sub(" ", re.sub(r"\d+", " ", words(tab.name or Path(tab.file).stem)))).removesuffix("s")
    for sheet in STUDY_SHEETS:
        if title in {key(name).removesuffix("s") for name in (sheet, *load_schema(sheet).titles)}:
            complete, names = header_names(tab, sheet, settings)
            complete |= sheet == "tags" and {"fish", "released"} <= names
            complete |= sheet == "returns" and bool(kind_in_name(tab) and names & _RETURNED)
            if sheet == DETECTIONS or (sheet in _WITHOUT_FISH and _is_of_fish(tab, settings)):
                continue
            if complete:
                return sheet
    return ""


def kind_in_name(tab: Tab) -> str:
    """The kind of return that a tab is named for, such as "Harvest"."""
    return load_schema("returns").fields["kind"].words.get(key(_FILLER.sub(" ", words(tab.name))).removesuffix("s"), "")


def is_named_for_returns(tab: Tab) -> bool:
    """Whether a tab's name suggests returns. They have a fish, a date and a place, but must not pass for fixes."""
    return bool(_OF_RETURNS.search(words(tab.name or Path(tab.file).stem)))


def is_about_fish(tab: Tab, settings: Settings | None) -> bool:
    """Whether a table that is no known sheet names fish, and either is a tab with dates or is named for returns."""
    dated = any(date_in(cell) for row in tab.grids[0].head for cell in row)
    named = is_named_for_returns(tab)
    return bool(header_names(tab, "returns", settings)[1] & _RETURNED and (named or (dated and tab.name)))


def _is_of_fish(tab: Tab, settings: Settings | None) -> bool:
    return bool(header_names(tab, DETECTIONS, settings)[1] & {"fish", "frequency"})


def by_content(tab: Tab, settings: Settings | None) -> str:
    """The sheet that a tab seems to be by its columns alone, or ""."""
    if _is_of_fish(tab, settings) or header_names(tab, "returns", settings)[0]:
        try:
            return _sheet_of_fish(tab, settings)
        except FormatError:
            return DETECTIONS if header_names(tab, DETECTIONS, settings)[0] else ""
    telling = {
        "reaches": {"from_rkm", "to_rkm"},
        RIVER: {"joins"},
        "files": {"station", "shift", "timezone", "skip", "typed"},
        "surveys": {"start"},
    }
    for sheet, signs in telling.items():
        complete, names = header_names(tab, sheet, settings)
        if complete and names & signs and not (sheet == "surveys" and header_names(tab, "stations", settings)[0]):
            return sheet
    for sheet, sign in ("stations", "station|tower"), ("places", "place|village"):
        if header_names(tab, sheet, settings)[0] and re.search(sign, str(tab.grids[0].head[:5]), re.IGNORECASE):
            return sheet
    return RIVER if header_names(tab, RIVER, settings) == (True, {"stream", "rkm", "latitude", "longitude"}) else ""


def _sheet_of_fish(tab: Tab, settings: Settings | None) -> str:
    """Whether a table about fish is "tags", "returns", "detections" or none of them ("").

    All three have a fish and a date, so their values must tell them apart.
    """

    def matched(sheet: str) -> Matched:
        headers = Headers(load_schema(sheet), settings, tab.full_name)
        return headers.match(table_in(tab.grids, headers))

    returns, fixes = matched("returns"), Headers(load_schema(DETECTIONS), settings, tab.full_name)
    kinds = {word: kind for word, kind in load_schema("returns").fields["kind"].words.items() if kind != "released"}
    if "kind" in returns.places and holds_words(returns.text("kind"), kinds, 0.5):
        return "returns"
    if not _is_of_fish(tab, settings) or is_named_for_returns(tab):
        return ""
    tags = matched("tags")
    table, grid = split_grid(matched(DETECTIONS).table, fixes, ())
    heard = fixes.match(table)
    if "released" in tags.cells and tags.cells.keys() & {"fish", "frequency"}:
        own_date = not stands_for(fixes.schema, fixes.stated(header := tags.cells["released"].header) or header)
        once = len(set(zip(*(tags.text(n).to_pylist() for n in ("fish", "frequency", "code")), strict=True)))
        measured = bool(tags.cells.keys() & {"length", "sex"})
        if (once >= 0.9 * len(table.lines) and (own_date or measured or grid)) or _has_releases(tags, fixes, measured):
            return "tags"
    name, titles = tab.name or Path(tab.file).stem, titles_of(tab, table)
    in_names = date_in(name) or date_in_titles(titles) or re.search("flight|survey", words(name))
    dated = heard.cells.keys() & {"time", "survey"} or in_names
    said = heard.cells.keys() & {*PLACE_COLUMNS, "reach", "mortality", "alive", "station", "signal"}
    logged = "time" in heard.cells and "frequency" in heard.cells
    return DETECTIONS if grid or logged or (dated and said) else ""


def titles_of(tab: Tab, table: TextTable) -> list[str]:
    """What stands above a table's header."""
    grid = next((grid for grid in tab.grids if grid.separator == table.separator), tab.grids[0])
    rows = grid.head[: table.header_line - 1]
    # In text, a title's own commas have cut it into cells.
    return [cell for row in rows for cell in ([",".join(row)] if table.separator == "," else row) if cell.strip(" ,")]


def _has_releases(tags: Matched, fixes: Headers, measured: bool) -> bool:
    """Whether a table of fixes also says how each fish was tagged."""
    parts = split_long_table(tags, fixes)
    return parts is not None and (measured or not any(problem.kind == "long_table" for problem in parts[0].problems))


def check_own_words(settings: Settings) -> None:
    """Raises StudyError for a line of `[sheets]`, `[columns]` or `[values]` that means nothing to us."""
    faults = [
        f'[sheets] says that {name} is "{sheet}", which is not a sheet.{choices(sheet, STUDY_SHEETS)}'
        for name, sheet in settings.sheets.items()
        if sheet and _sheet_called(sheet) not in STUDY_SHEETS
    ]
    schemas = [load_schema(name) for name in schema_names()] if settings.columns or settings.values else []
    for name, stated in settings.columns.items():
        for header, ours in stated.items() if isinstance(stated, dict) else [(name, stated)]:
            is_date_part = words(ours).rpartition(" ")[2] in ("year", "month", "day", "hour", "minute", "second")
            if (
                ours
                and not is_date_part
                and words(ours) != "died"
                and not any(stands_for(schema, ours) for schema in schemas)
            ):
                known = [column for sheet in STUDY_SHEETS for column in load_schema(sheet).fields]
                faults.append(f'[columns] says that {header} is "{ours}", which no sheet has.{choices(ours, known)}')
    for name, codes in settings.values.items():
        columns = [schema.fields[name] for schema in schemas if name in schema.fields]
        known = [choice for column in columns for choice in dict.fromkeys(column.words.values()) if choice]
        for code, ours in codes.items():
            if ours and columns and all(column.words and key(ours) not in column.words for column in columns):
                faults.append(f'[values.{name}] says that {code} is "{ours}". Write one of: {", ".join(known)}.')
    if faults:
        raise StudyError("\n".join(f"{SETTINGS_FILE}: {fault}" for fault in faults))
