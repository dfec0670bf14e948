"""Reshaping of the tables that crews keep into the shape of a sheet.

A date may be spread over several columns, a grid may have a column for each survey, and one long table may hold both
the tagging and the fixes.
"""

import calendar
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from telemetry.arrays import Mask
from telemetry.parsing.cells import NOTHING, Cells, distinct, plain
from telemetry.parsing.names import key, listed_name, words
from telemetry.problems import Problem, fish_list, listing
from telemetry.study.columns import read_times
from telemetry.study.headers import CLOCK, Headers, Matched, choices_in, is_empty
from telemetry.study.schema import OTHER_COORDINATES, POSITION, load_schema
from telemetry.study.table import REMARK_OR_TOTAL, TextTable, matches_in_case

LONGEST_SURVEY_DAYS = 14  # a longer one is a season of outings
PLACE_COLUMNS = (*POSITION, *OTHER_COORDINATES)
IDENTITY = ("fish", "frequency", "code")
# Columns of a tag sheet that date a fish's end.
END_HEADERS = {
    "dead": "died|(mort|mortality|death) ?date|date (of )?(death|dead|died|mortality)",
    "harvested": "harvested|harvest ?date|date (of )?harvest(ed)?",
}
TAGGING_WORD = r"(?i)^(tag(ged|ging)?|released?|deploy(ed|ment)|capture)[ _\d]*$"

_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
# A date within a header, or within the name of a tab or a file.
_DATE = re.compile(
    r"(?<![\d.])(?:\d{4}[-/._]\d\d?[-/._]\d\d?|\d\d?[-/._]\d\d?[-/._](?:\d{4}|\d\d)|(?:19|20)\d\d[01]\d[0-3]\d"
    rf"|\d\d?[- _]?{_MONTH}(?:[-, _]*(?:\d{{4}}|\d\d))?|(?<![a-z]){_MONTH}[-. _]*\d\d?(?:[-, _]+(?:\d{{4}}|\d\d))?"
    r"|^\d\d?/\d\d?$|^4\d{4}$)(?!\d)(?: 00:00:00)?",
    re.IGNORECASE,
)
_LAST_DAY = re.compile(
    rf"(?<=\d) ?[-&\u2013] ?\d\d?(?=,? +\d{{4}}\b|/\d\d|,? +{_MONTH})",
    re.IGNORECASE,
)
_OTHER_DATE = re.compile(r"(?i)tag|releas|enter|edit|updat|print|check|revis")
_DATE_PARTS = {
    "year": "year|yr|yyyy|yy",
    "julian": "julian day|julian date|julian|day of year|doy|jday",
    "month": "month|mo|mon|mth",
    "day": "day of month|day|dy",
    "hour": "hour|hr|hh",
    "minute": "minute|min|mn",
    "second": "second|sec",
}
_SURVEY_WORDS = re.compile(r"\b(?:flight|survey|trip|flt|number|[fsx])\b")
_RKM_AND_STATE = re.compile(r"(?:r?km ?)?(-?\d+(?:[.,]\d+)?)?[ (/;,]*([^\d()]*)\)?")
_FIX_ONLY = ("survey", "signal", "decodes", "mortality", "alive", "found", "use", "ignore", "antenna", "station")


def date_in(name: str) -> str:
    """The text of the date in a header or a name, or "" if it has none. Of a run of days, it is the first."""
    found = _DATE.search(_LAST_DAY.sub("", name))
    return found[0].removesuffix(" 00:00:00").replace("_", "-") if found else ""


def date_in_titles(titles: Iterable[str]) -> str:
    """The day of a survey, if the lines above its header give just one that could be it."""
    phrases = [phrase for title in titles for phrase in re.split(r"[;|]", title)]
    kept = [
        now for before, now in pairwise(["", *phrases]) if not _OTHER_DATE.search(now + before * before.endswith(":"))
    ]
    days = {date_in(found[0]) for phrase in kept for found in _DATE.finditer(_LAST_DAY.sub("", phrase))}
    return days.pop() if len(days) == 1 else ""


def listed_survey(name: str, listed: Collection[str]) -> str:
    """A survey as its sheet names it, where "Flight 1" may be just 1 there. Any other name is returned as it is."""
    if (spelled := listed_name(name, listed)) in listed:
        return spelled

    def number(text: str) -> str:
        return "" if _SURVEY_WORDS.sub("", re.sub(r"\d+", " ", words(text))).strip() else _number(text)

    alike = [other for other in listed if number(other) == number(name) != ""]
    return alike[0] if len(alike) == 1 else name


def as_text(cells: Sequence[str] | np.ndarray | pd.Series) -> pa.Array:
    return pa.array(np.asarray(cells, dtype=object), pa.large_string())


def as_series(cells: pa.Array) -> pd.Series:
    return pd.Series(pd.array(cells, dtype="str"))


def with_joined_dates(table: TextTable, headers: Headers) -> TextTable:
    """The table with a date for each set of year, month and day columns, and a time for its hour and minute."""
    groups: dict[str, dict[str, int]] = {}
    for index, header in enumerate(table.header):
        for part, names in _DATE_PARTS.items():
            stated = headers.stated(header) or header
            # "Tag day" could pass for a tag, counted in days.
            is_ours = any(not meaning.unit for meaning in headers.meanings(header))
            if (found := re.search(rf"\b(?:{names})\b", words(stated))) and not is_ours:
                rest = words(stated).replace(found[0], " ").strip()
                groups.setdefault(rest, {}).setdefault(part, index)
                break
    for rest, places in groups.items():
        parts = {part: as_series(table.columns[index]).str.removesuffix(".0") for part, index in places.items()}
        day, clock = (f"{rest} {word}".strip() for word in ("date", "time"))
        if not headers.meanings(day):
            continue
        filled = [header for header, cells in zip(table.header, table.columns, strict=True) if not is_empty(cells)]
        taken = {headers.meanings(header)[0].name: header for header in filled if headers.meanings(header)}
        name = headers.meanings(day)[0].name
        if name not in taken and (dates := joined_date(parts)) is not None:
            table = table.with_column(day, as_text(dates), list(places.values()))
        elif name in taken and "year" in parts:
            table = _with_years(table, table.header.index(taken[name]), places["year"])
        timed = "hour" in parts and (name not in taken or "minute" in parts)
        if timed and name + CLOCK not in taken and headers.meanings(clock):
            table = table.with_column(
                clock, as_text(joined_time(parts)), [places[part] for part in places if part != "year"]
            )
    return table


def joined_date(parts: dict[str, pd.Series]) -> pd.Series | None:
    """Dates from a year, month and day, or a year and a day of it. None if there are not enough parts."""
    year, day = parts.get("year"), parts.get("day", parts.get("julian"))
    if day is None:
        return None
    if "month" in parts and "day" in parts:
        # With the month's name, no order is in doubt.
        names = {f"{number:0{width}}": calendar.month_abbr[number] for number in range(1, 13) for width in (1, 2)}
        dates = day + " " + parts["month"].replace(names) + (" " + year if year is not None else "")
        return dates.str.strip()
    if year is None:
        return None
    year = year.mask(year.str.fullmatch(r"[0-6]?\d"), "20" + year.str.zfill(2))
    return (year.mask(year.str.fullmatch(r"\d\d"), "19" + year) + "-" + day.str.zfill(3)).where(day != "", "")


def joined_time(parts: dict[str, pd.Series]) -> pd.Series:
    """Times from an hour, and a minute and second if there are any. A blank part is not taken for zero."""
    hour, rest = parts["hour"], [parts[part] for part in ("minute", "second") if part in parts]
    if not rest:
        return hour.mask(hour.str.fullmatch(r"\d\d?"), hour + ":00")
    times = sum((":" + part.str.replace(r"^(\d)$", r"0\1", regex=True) for part in rest), hour)
    return times.mask(times.str.fullmatch(":*"), "")


def _with_years(table: TextTable, index: int, year_index: int) -> TextTable:
    """Dates such as 7/25 take the year from its own column."""
    dates, years = (as_series(table.columns[place]) for place in (index, year_index))
    short = dates.str.fullmatch(rf"(?i)\d\d?[-/.]\d\d?|\d\d?[- ]{_MONTH}|{_MONTH}[-. ]+\d\d?") & (years != "")
    if not short.any():
        return table
    columns = list(table.columns)
    columns[index] = as_text(dates.mask(short, dates + "/" + years))
    return replace(table, columns=columns, explained=table.explained | {year_index})


@dataclass(frozen=True)
class _SurveyColumns:
    """The columns of a grid that belong to one survey. `fields` has each by our name, or "" if it is bare."""

    date: str
    survey: str
    fields: dict[str, int]


def split_grid(table: TextTable, fixes: Headers, surveys: Collection[str]) -> tuple[TextTable, TextTable | None]:
    """Split the fixes out of a grid that has a row for each fish and columns for each survey.

    Returns the table with the surveys' columns marked as explained, and a table with a row for each fix, which is None
    if the table is no such grid.
    """
    groups = _survey_columns(table, fixes, surveys)
    if not groups:
        return table, None
    table = replace(table, explained=table.explained.union(*(group.fields.values() for group in groups)))
    own = fixes.match(table)
    if not own.cells.keys() & {"fish", "frequency"}:
        return table, None
    # Under a grid, crews count the living and the dead.
    cells = [table.columns[index] for group in groups for index in group.fields.values()]
    is_count = np.all([matches_in_case(column, r"^[\d.,%]*$") for column in cells], axis=0)
    own, whole = own.without(is_count & ~own.filled(*IDENTITY), REMARK_OR_TOTAL), table
    table = own.table
    bare = [fixes.in_our_words(Cells("mortality", table.columns[g.fields[""]])).text for g in groups if "" in g.fields]
    meanings = _bare_meanings(distinct(pa.concat_arrays(bare))[0] if bare else [])
    parts = []
    for group in groups:
        rows = pd.DataFrame({name: as_series(table.columns[index]) for name, index in group.fields.items()})
        filled = ~rows.map(plain).isin(NOTHING).all(axis=1)
        if "" in rows:
            rows = meanings.reindex(as_series(bare.pop(0))).reset_index(drop=True).assign(**rows.drop(columns=""))
        rows = rows.assign(**{name: as_series(own.text(name)) for name in IDENTITY if name in own.cells})
        rows["date"] = rows["date"].where(rows["date"] != "", group.date) if "date" in rows else group.date
        parts.append(rows.assign(survey=group.survey, line=table.lines, overfull=table.overfull)[filled])
    rows = pd.concat(parts).sort_values("line", kind="stable").fillna("")
    rows = rows[[name for name in rows if name in ("date", "line", "overfull", *IDENTITY) or (rows[name] != "").any()]]
    problems = []
    if "rkm" in meanings and (meanings["rkm"] != "").any():
        message = "the numbers under the surveys' dates were read as river kilometres."
        problems.append(Problem("note", "column_assumed", message, fixes.file, table.header_line))
    return whole, _table_of(rows, table, problems)


def _survey_columns(table: TextTable, fixes: Headers, surveys: Collection[str]) -> list[_SurveyColumns]:
    """Group a grid's columns by the date or survey in their headers. The list is empty if the table is no grid."""
    listed = {key(name): name for name in surveys}
    by_number = {_number(name): name for name in surveys if _number(name)}
    groups: dict[tuple[str, str], dict[str, int]] = {}
    aside = fixes.set_aside(table.header) | table.explained
    for index, header in enumerate(_with_group_titles(table, listed)):
        if index in aside or fixes.stated(header):
            continue
        text = words(header)
        name = max((name for name in listed.values() if f" {words(name)} " in f" {text} "), key=len, default="")
        if day := date_in(header):
            label, rest = (day, ""), _DATE.sub(" ", header)
        elif name and not name.isdigit():
            label, rest = ("", name), text.replace(words(name), " ")
        elif number := _number(header):
            label, rest = ("", by_number.get(number, number)), re.sub(r"\d+", " ", header)
        else:
            continue
        is_survey = bool(label[0] or name or _SURVEY_WORDS.search(words(rest)))
        if (field := _field(_SURVEY_WORDS.sub(" ", words(rest)).strip(), fixes)) is not None and (field or is_survey):
            groups.setdefault(label, {}).setdefault(field, index)
    found = [_SurveyColumns(day, name, fields) for (day, name), fields in groups.items()]
    found = [group for group in found if group.fields.keys() - {"date", "time", "signal"}]
    # A number alone is weak evidence: "Lat 2" may be a second reading of the release.
    sure = [group for group in found if group.date or "date" in group.fields or key(group.survey) in listed]
    return found if sure and (len(found) > 1 or sure[0].date or key(sure[0].survey) in listed) else []


def _with_group_titles(table: TextTable, listed: Collection[str]) -> list[str]:
    """The header, with the date or survey that stands over each group of its columns in the row above."""
    titles, title = [], ""
    for index in range(len(table.header)):
        above = table.above[index] if index < len(table.above) else ""
        if above:
            title = above if date_in(above) or key(above) in listed or re.match(r"(?i)flight|survey", above) else ""
        titles.append(title)
    if len({*titles} - {""}) < 2:
        return table.header
    return [f"{title} {header}".strip() for title, header in zip(titles, table.header, strict=True)]


def _number(name: str) -> str:
    """The only number in a name, if it has one or two digits, or else ""."""
    numbers = re.findall(r"\d+", name)
    return str(int(numbers[0])) if len(numbers) == 1 and len(numbers[0]) <= 2 else ""


def _field(header: str, fixes: Headers) -> str | None:
    """Our name for a column of one survey, "" if it has none, and None if it is no part of a fix."""
    if not header:
        return ""
    meanings = fixes.meanings(header)
    if not meanings or meanings[0].name in (*IDENTITY, "found", "use", "ignore", "survey"):
        return None
    meaning = meanings[0]
    if meaning.name == "rkm":
        return header  # which may say that they are miles
    return {"time": "date", f"time{CLOCK}": "time"}.get(meaning.name, meaning.name)


def _bare_meanings(texts: list[str]) -> pd.DataFrame:
    """What each different cell under a bare date says: a state, a place, both, or that the fish was found."""
    states = load_schema("detections").fields["mortality"].choices
    known = {key(word) for choice, others in states.items() for word in [choice, *others]}
    counts_only = all(plain(text) in ("0", "1") for text in texts if re.search(r"\d", text))
    rows: list[dict[str, str]] = []
    for text in texts:
        simple = plain(text)
        parts = _RKM_AND_STATE.fullmatch(simple)
        if simple in NOTHING:
            rows.append({})
        elif simple in ("x", "y", "n", "found", "\N{CHECK MARK}") or (counts_only and simple in ("0", "1")):
            rows.append({"found": "no" if simple in ("n", "0") else "yes"})
        elif parts and parts[1]:
            rows.append({"rkm": parts[1], "mortality": parts[2].strip()})
        elif len(re.findall(r"\d[.,]\d|\d{6}", simple)) >= 2:
            rows.append({"coordinates": text})
        else:
            rows.append({"mortality" if key(text) in known or len(simple) <= 3 else "reach": text})
    return pd.DataFrame(rows, index=pd.Index(texts, dtype="str")).fillna("")


def split_ends(table: TextTable, fixes: Headers) -> tuple[TextTable, TextTable | None]:
    """Split the dates of death and of harvest out of a tag sheet.

    Returns the table with those columns marked as explained, and a table of states made from them, or None.
    """
    aside = fixes.set_aside(table.header) | table.explained
    said = {
        index: words(fixes.stated(header) or header) for index, header in enumerate(table.header) if index not in aside
    }
    states = {
        index: state
        for index, name in said.items()
        for state, names in END_HEADERS.items()
        if re.fullmatch(names, name) and any(map(date_in, distinct(table.columns[index])[0]))
    }
    if not states:
        return table, None
    table = replace(table, explained=table.explained.union(states))
    own = fixes.match(table)
    named = {name: as_series(own.text(name)) for name in IDENTITY if name in own.cells}
    rows = pd.concat(
        pd.DataFrame({**named, "date": as_series(table.columns[index]), "status": state, "line": table.lines})
        for index, state in states.items()
    )
    rows = rows[~rows["date"].map(plain).isin(NOTHING)].sort_values("line", kind="stable")
    return table, _table_of(rows.assign(overfull=False), table, []) if len(rows) else None


def _table_of(rows: pd.DataFrame, source: TextTable, problems: list[Problem]) -> TextTable:
    """Make a table of fixes under our own headers. Each row keeps the `line` of the source that it came from."""
    names = [name for name in rows if name not in ("line", "overfull")]
    return replace(
        source,
        header=names,
        columns=[as_text(rows[name]) for name in names],
        lines=rows["line"].to_numpy(np.int64),
        overfull=rows["overfull"].to_numpy(bool),
        problems=problems,
        left_out=dict.fromkeys(np.setdiff1d(source.lines, rows["line"]).tolist(), "never found") | source.left_out,
        above=(),
        explained=frozenset(),
        in_our_words=True,
    )


def tagging_rows(fixes: Matched) -> Mask:
    """The rows of a table of fixes that say, by their state, survey or date, that they are the fish's release."""
    marked = fixes.choices("mortality") == "tagged"
    return np.asarray(
        marked
        | matches_in_case(fixes.text("survey"), rf"{TAGGING_WORD}|^0(\.0)?$")
        | matches_in_case(fixes.text("time"), TAGGING_WORD)
    )


def split_long_table(tags: Matched, fixes: Headers) -> tuple[TextTable, TextTable] | None:
    """Split a tag sheet with several rows for each fish into releases and fixes. Returns None if it has no fixes."""
    table = tags.table
    heard = fixes.match(table)
    if "time" not in heard.cells or "released" not in tags.cells or not len(table.lines):
        return None
    named = tags.filled("fish", "frequency")
    identity = sum((as_series(tags.text(name)) + "\n" for name in IDENTITY), as_series(tags.text("")))
    if "fish" in tags.cells and tags.filled("fish")[named].all():
        identity = as_series(tags.text("fish"))
    marked = tagging_rows(heard) & named
    dates, two_dates = as_series(heard.text("time")), heard.places["time"] != tags.places["released"]
    if two_dates:
        identity += as_series(tags.text("released"))
        marked |= (dates == as_series(tags.text("released"))).to_numpy() & named
    visits = dates[named].groupby(identity[named]).nunique()
    later = identity[named & ~marked]
    if not (marked.any() and later.isin(identity[marked]).mean() >= 0.5):
        # A tag that went into a second fish makes a repeat too, so most must repeat.
        plainly = "fish" in tags.cells or heard.cells.keys() & set(_FIX_ONLY) or visits.max() > 2
        if not (plainly and (visits > 1).mean() >= 0.5):
            return None
    in_turn = pd.DataFrame({"unmarked": ~marked, "time": _seconds(heard), "identity": identity})[named]
    first = np.isin(np.arange(len(named)), in_turn.sort_values(["unmarked", "time"]).drop_duplicates("identity").index)
    releases = _release_columns(tags, heard, marked if two_dates else None)
    if (assumed := first & ~marked).any() and not two_dates:
        releases = replace(releases, problems=[*table.problems, _first_rows_problem(tags, assumed, bool(marked.any()))])
    explained = {index for name, index in tags.places.items() if name not in IDENTITY} - {*heard.places.values()}
    rest = replace(table, problems=[], explained=table.explained | explained)
    # A second tagging row is another fish if only the tag names it, and else the same fish handled again.
    again = in_turn.join(pd.DataFrame({name: as_series(tags.text(name)) for name in IDENTITY}))
    again = (
        again.sort_values(["unmarked", "time"])
        .duplicated(["identity", *IDENTITY])
        .reindex(dates.index, fill_value=False)
    )
    is_release = first | (marked & ~(again.to_numpy(bool) & tags.filled("fish")))
    return releases.without(~is_release & named, ""), rest.without((marked if two_dates else is_release) | ~named, "")


def _seconds(heard: Matched) -> np.ndarray:
    column = (heard.headers.schema.fields["time"], heard.cells["time"], heard.cells.get(f"time{CLOCK}"))
    return read_times([column], heard.headers.settings, workbook=False)[0]["time"].values


def _release_columns(tags: Matched, heard: Matched, at_release: Mask | None) -> TextTable:
    """The table without the columns that only a fix has.

    `at_release` marks the rows of releases, if the table dates releases and fixes in separate columns. A position may
    then be the fix's, so it is kept only on those rows, or dropped if the release has a position of its own.
    """
    table = tags.table
    dropped = {heard.places[name] for name in _FIX_ONLY if name in heard.places}
    if at_release is not None:
        dropped |= {index for name, index in heard.places.items() if name.startswith("time")}
        where = {heard.places[name] for name in PLACE_COLUMNS if name in heard.places}
        if tags.headers.match(replace(table, explained=table.explained | where | dropped)).has_position:
            dropped |= where
        else:
            blank = pa.scalar("", pa.large_string())
            columns = [pc.if_else(at_release, c, blank) if i in where else c for i, c in enumerate(table.columns)]
            table = replace(table, columns=columns)
    kept = [index for index in range(len(table.header)) if index not in dropped]
    return replace(
        table,
        header=[table.header[index] for index in kept],
        columns=[table.columns[index] for index in kept],
        explained=frozenset(kept.index(index) for index in table.explained - dropped),
    )


def _first_rows_problem(tags: Matched, assumed: Mask, others_marked: bool) -> Problem:
    """The note or warning that some fish's earliest rows were taken for their releases."""
    file, line = tags.headers.file, int(tags.table.lines[assumed][0])
    if not others_marked:
        message = (
            "this table has several rows a fish. The earliest of each was read as its release, and the rest as fixes."
        )
        return Problem("note", "long_table", message, file, tags.table.header_line)
    names = tags.text("fish").filter(assumed).to_pylist()
    message = (
        f"{assumed.sum():,} fish {'has' if assumed.sum() == 1 else 'have'} no tagging row, so the earliest fix is "
        f"taken for the release (line {listing(tags.table.lines[assumed])}). "
        "Check the ID and the tag on those rows."
    )
    return Problem("warning", "long_table", message, file, line, fish_list(names))


def holds_words(cells: pa.Array, known: dict[str, str], share: float) -> bool:
    """Whether at least this share of a column's filled cells are known words."""
    meant = choices_in(cells, known)
    meant = meant[meant != ""]
    return bool(len(meant) and meant.astype(bool).mean() >= share)
