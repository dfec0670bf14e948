"""Reader of tables of fixes or detections typed by hand. It decides which rows are fixes, and on what day."""

import re
from dataclasses import dataclass, replace
from pathlib import PurePosixPath

import numpy as np
import pandas as pd

from telemetry.arrays import Mask
from telemetry.errors import FormatError
from telemetry.parsing.cells import Cells
from telemetry.parsing.grid import NoTableError
from telemetry.parsing.names import listed_name, words
from telemetry.parsing.numbers import read_frequencies
from telemetry.problems import Problem, counted, fish_list, listing
from telemetry.study.headers import CLOCK, Headers, Matched, choices_in
from telemetry.study.lookalikes import unread_fix_columns
from telemetry.study.schema import load_schema
from telemetry.study.settings import SETTINGS_FILE, Settings
from telemetry.study.shapes import (
    LONGEST_SURVEY_DAYS,
    PLACE_COLUMNS,
    TAGGING_WORD,
    as_series,
    as_text,
    date_in,
    date_in_titles,
    listed_survey,
    split_grid,
    tagging_rows,
    with_joined_dates,
)
from telemetry.study.sheets import REPEATED, Sheet, empty_sheet, fish_of_rows, holders_of, sheet_from, without_totals
from telemetry.study.table import TextTable, find_header, matches_in_case, read_table
from telemetry.study.tabs import DETECTIONS, Tab, tabs_of, titles_of
from telemetry.study.toml import lines_to_paste

NOT_FOUND, NOT_FOR_USE, TAGGING = "marked not found", "marked not to be used", "the release, which the tag sheet gives"

_TIME_OF_DAY = r"(?i)(?:\d\d?:\d\d(?::\d\d)?(?: ?[ap]\.?m\.?)?)?"
_LONGEST_SURVEY, _NEAR_MIDNIGHT = pd.Timedelta(days=LONGEST_SURVEY_DAYS), pd.Timedelta(hours=1)
_VERDICT = re.compile(r"\b(status|state|fate|dead|a?live|condition)\b")
_SUFFIX = re.compile(r"(?<=\d)[ _-]?(?:[A-Za-z]{1,2}|[*?]+)$")
# With this many dead rows, and this share of them marked, a column of use is about distances and not about deaths.
_DEAD_ROWS, _MOST_OF_THEM = 4, 0.75


@dataclass(frozen=True)
class Context:
    """What the rest of the study says of a table: its sheets, and the station or survey of its folder."""

    settings: Settings | None
    sheets: dict[str, Sheet]
    kind: str = "survey"
    source: str = ""

    def listed(self, kind: str) -> list[str]:
        return self.sheets[f"{kind}s"].rows[kind].tolist() if self.sheets else []


def read_typed(data: bytes, file: str, settings: Settings | None) -> Sheet | None:
    """The first table of detections in a file that stands alone, or None if it has none."""
    try:
        tabs = [replace(tab, label=file) for tab in tabs_of(data, file)]
    except NoTableError:
        return None
    context = Context(settings, {})
    return next((read_fixes(table, tab, context) for tab in tabs if (table := table_of_fixes(tab, context))), None)


def table_of_fixes(tab: Tab, context: Context) -> TextTable | None:
    """The tab with a row for each detection, or None if it has no header like such a table's."""
    headers = Headers(load_schema(DETECTIONS), context.settings, tab.label)
    header = find_header(tab.grids, headers.fit, DETECTIONS)
    names = headers.names_in(header.cells) if header else []
    if not header or not {"frequency", "fish"} & set().union(*names):
        return None
    table = with_joined_dates(read_table(header, headers.fit, tab.label, keep_notes=False), headers)
    table, grid = split_grid(table, headers, context.listed("survey"))
    if grid:
        return replace(grid, problems=[*table.problems, *grid.problems])
    is_on_a_day = _days(pd.Series([context.source]), tab, context)[0] != ""
    return table if len(headers.names_in(table.header)) > 1 or is_on_a_day else None


def read_fixes(table: TextTable, tab: Tab, context: Context) -> Sheet:
    """A sheet of detections, with three columns added.

    `stated` is true where a row says that its fish was alive, dead or found, which holds even with no position.
    `tagging` is true where a row is marked as a release.
    `judged` is true where the state is under a header such as "status", which gives the crew's verdict on the fish.
    """
    tags = context.sheets.get("tags")
    matched = Headers(load_schema(DETECTIONS), context.settings, tab.label).match(table)
    matched = _with_states_from_places(without_totals(matched))
    matched = matched.without(matches_in_case(matched.text("time"), TAGGING_WORD), TAGGING)
    matched = _with_listed_fish(matched, tags) if tags else matched
    if context.kind != "station":
        matched = unread_fix_columns(matched, tags)
    matched = with_dates(_only_fixes(matched, tags), tab, context)
    tagging, state = matched.table.lines[tagging_rows(matched)], matched.choices("mortality")
    for name, word, answer in (
        ("mortality", "tagged", "no"),
        ("mortality", "harvested", "yes"),
        ("harvested", "harvested", "yes"),
    ):
        if (state == word).any():
            matched = matched.with_text(name, as_text(as_series(matched.text(name)).mask(state == word, answer)))
    sheet = sheet_from(matched, tags)
    # Such a row was read only so that its code would be reported.
    no_fix = sheet.rows["use"].eq(False).fillna(False)
    left_out = dict.fromkeys(sheet.rows["line"][no_fix].tolist(), "its code is not known") | sheet.left_out
    sheet = replace(sheet, rows=sheet.rows[~no_fix].reset_index(drop=True), left_out=left_out)
    rows = sheet.rows.assign(mortality=sheet.rows["mortality"].fillna(~sheet.rows["alive"]))
    rows["tagging"] = rows["line"].isin(tagging) & ~rows["line"].duplicated(keep=False)
    rows["stated"] = rows["mortality"].notna() | rows["found"].fillna(False).astype(bool)
    header = sheet.headers.get("mortality", sheet.headers.get("alive", ""))
    rows["judged"] = rows["mortality"].notna() & bool(_VERDICT.search(words(header)) and "tag" not in words(header))
    if f"time{CLOCK}" not in matched.cells:
        rows["time_has_time"] |= _at_midnight(rows, context)
    return replace(sheet, rows=rows, problems=sheet.problems + _fates_not_states(matched, rows))


def split_harvests(sheet: Sheet, settings: Settings, returns: Sheet) -> tuple[Sheet, Sheet]:
    """A sheet of detections less its rows of harvested fish, and those rows as a sheet of returns.

    Such a row is dated by when the crew knew of the harvest. Only a fish's earliest is used, and none if the fish is
    on the returns sheet.
    """
    blank, harvested = empty_sheet("returns", settings), sheet.rows["harvested"].fillna(False).astype(bool)
    if not harvested.any():
        return sheet, blank
    rows, tag = sheet.rows[harvested].sort_values("time", kind="stable"), ["frequency_khz", "code"]
    known = rows["fish"].isin(returns.rows["fish"]) & (rows["fish"] != "")
    known |= pd.MultiIndex.from_frame(rows[tag]).isin(pd.MultiIndex.from_frame(returns.rows[tag].dropna(subset=tag[0])))
    new = rows[~known & ~rows.duplicated(["fish", *tag])].rename(columns=lambda name: name.replace("time", "date", 1))
    new = new.assign(date_has_time=False, kind="harvest", place=new["reach"], external_tag="", note="")
    new = new.assign(date_known=False, hooked=pd.NA)[blank.rows.columns].astype(blank.rows.dtypes.drop("date"))
    left_out = dict.fromkeys(rows["line"].tolist(), REPEATED) | sheet.left_out
    return (
        replace(sheet, rows=sheet.rows[~harvested].reset_index(drop=True), left_out=left_out),
        replace(
            blank, file=sheet.file if len(new) else "", rows=new.reset_index(drop=True), lines_read=sheet.lines_read
        ),
    )


def _with_sources(matched: Matched, tab: Tab, context: Context) -> Matched:
    """Fill in the station or survey of every row, if the tab is named for one."""
    if not tab.name or context.source or matched.cells.keys() & {"survey", "station"}:
        return matched
    for kind in ("station", "survey"):
        name = (listed_survey if kind == "survey" else listed_name)(tab.name, context.listed(kind))
        numbered = kind == "survey" and re.fullmatch(r"(flight|survey|trip) ?\d\d?", words(tab.name))
        if name in context.listed(kind) or numbered or kind == context.kind == "station":
            return matched.with_text(kind, as_text([name] * len(matched.table.lines)))
    return matched


def _with_states_from_places(matched: Matched) -> Matched:
    """Move states such as "not found" or "harvested" out of the columns of position, into `mortality`.

    Crews write them there when they have no position to give.
    """
    known = {word: state for word, state in matched.headers.schema.fields["mortality"].words.items() if len(word) > 1}
    for name in (name for name in PLACE_COLUMNS if name in matched.cells and name != "stream"):
        said = choices_in(matched.text(name), known)
        if (rows := said.astype(bool) & ~matches_in_case(matched.text(name), r"\d")).any():
            states = as_series(matched.text("mortality")).mask(rows & ~matched.filled("mortality"), said)
            matched = matched.with_text("mortality", as_text(states))
            matched = matched.with_text(name, as_text(as_series(matched.text(name)).mask(rows, "")))
    return matched


def _only_fixes(matched: Matched, tags: Sheet | None) -> Matched:
    """Leave out the rows that are marked as not found or not to be used.

    A death that only such rows give is either kept without its position, or reported.
    """
    state, found = matched.choices("mortality"), matched.choices("found")
    placed = matched.filled(*PLACE_COLUMNS, "reach", "station", "signal")
    not_found = (state == "not found") | (found == "no")
    if (found == "yes").any():
        not_found |= (found == "") & (state == "") & ~placed
    unused = ((matched.choices("use") == "no") | (matched.choices("ignore") == "yes")) & ~not_found
    # A harvest needs no fix to be true.
    is_harvest = (state == "harvested") | (matched.choices("harvested") == "yes")
    unused, not_found, unknown = unused & ~is_harvest, not_found & ~is_harvest, pd.isna(state)
    no_fix = unknown & (unused | not_found | ~placed)
    dead = (state == "yes") | (matched.choices("alive") == "no")
    # A code that is not known may well mean dead.
    maybe_dead = dead | unknown
    if maybe_dead.sum() >= _DEAD_ROWS and unused[maybe_dead].mean() >= _MOST_OF_THEM > unused[~maybe_dead].mean():
        matched, unused = _with_deaths_kept(matched, unused & maybe_dead), unused & ~maybe_dead
    if (unseen := dead & (unused | not_found)).any():
        fish = fish_of_rows(matched, tags)
        unseen &= ~np.isin(fish, fish[dead & ~unseen])
        problems = [_lost_deaths(matched, unseen & rows, fish) for rows in (unused, not_found) if (unseen & rows).any()]
        matched = replace(matched, problems=[*matched.problems, *problems])
    if "use" in matched.cells or no_fix.any():
        answers = as_series(matched.text("use"))
        answers = answers.mask(matched.choices("use") == "no", "").mask(no_fix, "no")
        matched = matched.with_text("use", as_text(answers))
    not_found, unused = not_found & ~unknown, unused & ~unknown
    return matched.without(not_found, NOT_FOUND).without(unused[~not_found], NOT_FOR_USE)


def _marking_header(matched: Matched, rows: Mask) -> str:
    """The header of the column that marks some of these rows as no fix."""
    marks = {"use": "no", "ignore": "yes", "found": "no"}
    return next(
        matched.cells[name].header for name, mark in marks.items() if (matched.choices(name) == mark)[rows].any()
    )


def _with_deaths_kept(matched: Matched, rows: Mask) -> Matched:
    """Keep the state of these rows of dead fish, blank their positions, and add a note that says so.

    Crews mark such rows as not to be used in order to leave dead fish out of their distances.
    """
    header = _marking_header(matched, rows)
    message = (
        f'"{header}" marks most rows of dead fish as not to be used ({rows.sum():,}). Their states count and their '
        f"positions do not, so each such fish is dead where it was last known. To use every row in full, set the "
        f"column aside in {SETTINGS_FILE}:"
    )
    note = matched.problem("note", "dead_rows_unused", message)
    for name in matched.cells.keys() & {*PLACE_COLUMNS, "reach"}:
        matched = matched.with_text(name, as_text(as_series(matched.text(name)).mask(rows, "")))
    paste = lines_to_paste(["columns", DETECTIONS], [(header, "", "")])
    return replace(matched, problems=[*matched.problems, note.cured_by(paste)])


def _lost_deaths(matched: Matched, rows: Mask, fish: np.ndarray) -> Problem:
    """The warning about fish that are dead only on rows that are marked as no fix."""
    header = _marking_header(matched, rows)
    message = (
        f'fish {listing(fish[rows])} is dead only on rows that "{header}" marks as no fix ({rows.sum():,}), so that '
        f"does not count. Decide the fish by hand, or use every row by setting the column aside in {SETTINGS_FILE}:"
    )
    line = int(matched.table.lines[rows][0])
    problem = Problem("warning", "dead_rows_unused", message, matched.headers.file, line, fish_list(fish[rows]), True)
    return problem.cured_by(lines_to_paste(["columns", DETECTIONS], [(header, "", "")]))


def _with_listed_fish(matched: Matched, tags: Sheet) -> Matched:
    """Resolve names of fish that are not on the tag sheet.

    Such a name may be a listed tag's frequency and code, or a listed fish with a letter or two after it.
    """
    names, listed = as_series(matched.text("fish")), set(tags.rows["fish"])
    strangers = [
        n for n in names[matched.filled("fish")].unique() if n not in listed and listed_name(n, listed) not in listed
    ]
    if not strangers:
        return matched
    khz, codes = read_frequencies(Cells("frequency", as_text(strangers)))
    is_tag = codes.filled & (holders_of(khz.values, codes.values, tags) != "")
    holders = set(np.array(strangers, dtype=object)[is_tag])
    if holders and "frequency" not in matched.cells:
        matched = matched.with_text("frequency", as_text(names.where(names.isin(holders), "")))
        names = names.mask(names.isin(holders), "")
    stems = {name: listed_name(_SUFFIX.sub("", name), listed) for name in strangers if name not in holders}
    stems = {name: stem for name, stem in stems.items() if stem in listed}
    if stems:
        rows = names.isin(stems).to_numpy()
        message = (
            f"{counted(rows.sum(), 'row')} from here on {'names' if rows.sum() == 1 else 'name'} a fish with a suffix "
            f"that the tag sheet lacks, and went to that fish. Confirm each in {SETTINGS_FILE}, or rename it "
            "there if it is another fish:"
        )
        line = int(matched.table.lines[rows][0])
        problem = Problem("warning", "fish_suffix", message, matched.headers.file, line, fish_list(stems.values()))
        paste = lines_to_paste(["values", "fish"], [(name, stem, "") for name, stem in stems.items()])
        matched = replace(matched, problems=[*matched.problems, problem.cured_by(paste)])
    return matched.with_text("fish", as_text(names.replace(stems)))


def _at_midnight(rows: pd.DataFrame, context: Context) -> Mask:
    """Which rows, if they have a bare date, are taken to be at midnight.

    Among timed records, a spreadsheet writes midnight as a bare date. On a survey, a row counts only if the timed row
    before or after it is within an hour.
    """
    timed = rows["time_has_time"].to_numpy(bool)
    if timed.sum() * 2 <= len(timed):
        return np.zeros(len(timed), dtype=bool)
    times = rows["time"].where(timed)
    near = ((rows["time"] - times.ffill()).abs() <= _NEAR_MIDNIGHT) | (
        (times.bfill() - rows["time"]).abs() <= _NEAR_MIDNIGHT
    )
    return np.asarray(near | (rows["station"] != "") | (context.kind == "station"))


def with_dates(matched: Matched, tab: Tab, context: Context) -> Matched:
    """Give each row with no date that of its survey, or the one in the name of its tab, folder or file."""
    matched = _with_sources(matched, tab, context)
    own = as_series(matched.text("time"))
    undated = own.str.fullmatch(_TIME_OF_DAY)
    if "time" in matched.cells and words(matched.cells["time"].header).endswith("time"):
        undated |= own.str.fullmatch(r"\d{3,4}")
    if f"time{CLOCK}" in matched.cells:
        undated &= ~as_series(matched.text(f"time{CLOCK}")).str.contains(r"\d[-/.]\w+[-/.]\d")
    if not undated.any():
        return matched
    surveys = as_series(matched.text("survey")).replace("", context.source if context.kind == "survey" else "")
    # A name gives the date only of a table that has none, since a download is named for its last day.
    days = _days(surveys, tab, context, by_name=bool(undated.all()))
    if undated.all() and context.kind != "station":
        days = days.replace("", date_in_titles(titles_of(tab, matched.table)))
    if not (filled := undated & (days != "")).any():
        if (
            "time" not in matched.cells
            and context.sheets
            and (surveys != "").any()
            and not matched.seems_to_hold("time")
        ):
            raise FormatError(
                f"there is no column for the date, and survey {listing(surveys[surveys != ''], 6)} has none. Give each "
                "a row on the surveys sheet, with its date."
            )
        return matched
    taken = f"{counted(filled.sum(), 'row')} with no date took that of the survey: {listing(days[filled], 4)}."
    note = matched.problem("note", "date_of_survey", taken)
    matched = matched.with_text("time", as_text(own.mask(filled, (days + " " + own).str.strip())))
    return replace(matched, problems=[*matched.problems, note])


def _days(surveys: pd.Series, tab: Tab, context: Context, *, by_name: bool = True) -> pd.Series:
    """For each survey, its first day as text, or "" if that is not known or the survey is long."""
    listed = context.sheets["surveys"].rows.dropna(subset="start") if context.sheets else pd.DataFrame()
    starts = {
        row.survey: f"{row.start:%Y-%m-%d}" if not row.end - row.start > _LONGEST_SURVEY else ""
        for row in listed.itertuples()
    }

    def day(survey: str) -> str:
        names = (tab.name, survey, PurePosixPath(tab.file).stem) if by_name and context.kind != "station" else ()
        named = next(filter(None, map(date_in, names)), "")
        return named or starts.get(listed_survey(survey, starts), "")

    return surveys.map({survey: day(survey) for survey in surveys.unique()}).astype("str")


def _fates_not_states(matched: Matched, rows: pd.DataFrame) -> list[Problem]:
    """Warn if a column of fates seems to give each fish's last fate on all of its rows.

    Read as the state on the day, it would date every death too early.
    """
    if "mortality" not in matched.cells or "fate" not in words(header := matched.cells["mortality"].header):
        return []
    states = rows.groupby(["fish", "frequency_khz", "code"], dropna=False)["mortality"].agg(["min", "max", "count"])
    dead = states[states["max"].fillna(False) & (states["count"] > 1)]
    if len(dead) < _DEAD_ROWS or not dead["min"].all():
        return []
    message = (
        f'under "{header}", each of {len(dead):,} dead fish is dead on every one of its rows. If that is its last '
        "fate, and not its state on the day, the deaths are dated too early. Is it?"
    )
    return [matched.problem("warning", "unread_column", message, (header, ""))]
