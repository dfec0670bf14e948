"""The sheets that people type, each read by its description in schemas/sheets/."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from telemetry.arrays import Integers
from telemetry.parsing.cells import Cells, Parsed
from telemetry.parsing.grid import Grid, NoTableError
from telemetry.problems import Problem, counted, listing
from telemetry.study.columns import output_columns, output_name, read_columns, read_text
from telemetry.study.headers import Headers, Matched, describe, is_empty
from telemetry.study.row_faults import UnknownCode, code_problems, judge_rows
from telemetry.study.schema import OTHER_COORDINATES, Column, Schema, load_schema
from telemetry.study.settings import Settings
from telemetry.study.shapes import PLACE_COLUMNS, as_series, with_joined_dates
from telemetry.study.table import REMARK_OR_TOTAL, TOTAL, TextTable, find_header, grids_of, matches_in_case, read_table

REPEATED = "repeats an earlier row"


@dataclass
class Sheet:
    """The parsed rows of one sheet, with its problems and an account of its lines.

    `rows` has `line` and every column of the schema, whichever of them the file has: those are `given`.
    A sheet that keeps other columns names them in `extra`, and has in `cells` the text of the same rows
    under the file's own headers. `headers` gives the file's header for each of our columns.

    `lines_read` are the filled lines below the header, and `left_out` says why some of them are not in `rows`.

    A sheet may be put together from several `parts`, such as a tab for each year. Its lines then run on from one part
    to the next, and `origins` tells where each is.
    """

    name: str
    file: str
    rows: pd.DataFrame
    problems: list[Problem] = field(default_factory=list)
    extra: list[str] = field(default_factory=list)
    given: set[str] = field(default_factory=set)
    cells: pd.DataFrame = field(default_factory=pd.DataFrame)
    headers: dict[str, str] = field(default_factory=dict)
    unread_columns: list[str] = field(default_factory=list)
    lines_read: Integers = field(default_factory=lambda: np.zeros(0, np.int64))
    left_out: dict[int, str] = field(default_factory=dict)
    codes: list[UnknownCode] = field(default_factory=list)
    parts: list["Sheet"] = field(default_factory=list)

    @property
    def last_line(self) -> int:
        return int(self.lines_read.max(initial=0))

    def origins(self, lines: ArrayLike) -> tuple[np.ndarray, Integers]:
        """The file or tab that holds each of the sheet's lines, and its line there."""
        parts, numbers = self.parts or [self], np.asarray(lines, dtype=np.int64)
        above = np.cumsum([0, *(part.last_line for part in parts[:-1])])
        which = (np.searchsorted(above, numbers) - 1).clip(0)
        return np.array([part.file for part in parts], dtype=object)[which], numbers - above[which]

    def at_origin(self, problem: Problem) -> Problem:
        """The problem, moved from a line of the stacked sheet to the file and line that it came from."""
        if not self.parts or problem.file != self.file or not problem.line:
            return problem
        (file,), (line,) = self.origins([problem.line])
        return replace(problem, file=file, line=int(line))


def stacked(sheets: Sequence[Sheet]) -> Sheet:
    """One sheet with the rows of all of these."""
    parts = [part for sheet in sheets for part in sheet.parts or [sheet] if part.file]
    if len(parts) < 2:
        return (parts or sheets)[0]
    first, rows, problems, above = parts[0], [], [], 0
    for part in parts:
        rows.append(part.rows.assign(line=part.rows["line"] + above))
        problems += [replace(p, file=first.file, line=p.line + above) if p.line else p for p in part.problems]
        above += part.last_line
    extra = list(dict.fromkeys(name for part in parts for name in part.extra))
    table = pd.concat(rows, ignore_index=True).fillna(dict.fromkeys(extra, ""))
    given = set().union(*(part.given for part in parts))
    return Sheet(first.name, first.file, table, problems, extra, given, parts=parts)


def read_sheet(name: str, data: bytes, file: str, settings: Settings | None = None) -> Sheet:
    """Read a file as a sheet. A bad row adds to its `problems`, and a file that cannot be used raises FormatError."""
    headers = Headers(load_schema(name), settings, file)
    return sheet_from(headers.match(table_in(grids_of(data), headers)))


def table_in(grids: list[Grid], headers: Headers) -> TextTable:
    """A sheet's table, from whichever of the grids suits it best."""
    schema = headers.schema
    header = find_header(grids, headers.fit, schema.name)
    if header is None:
        needs = "; ".join(describe(group) for group in schema.needs)
        raise NoTableError(f"no header was found. Above the data, put a row that names the columns: {needs}.")
    table = read_table(header, headers.fit, headers.file, keep_notes=schema.faulty_rows == "keep")
    return with_joined_dates(table, headers)


def empty_sheet(name: str, settings: Settings | None = None) -> Sheet:
    """The sheet of a study that has no such file."""
    schema = load_schema(name)
    parsed, _ = read_columns(schema, {}, 0, ",", settings)
    return Sheet(name, "", pd.DataFrame(_rows(schema, parsed, np.zeros(0, np.int64), {}, settings)))


def blank_template(name: str) -> str:
    """The header line of a new CSV file."""
    return ",".join(column.name for column in _returned(load_schema(name))) + "\n"


def sheet_from_table(schema: Schema, table: TextTable, file: str, settings: Settings | None) -> Sheet:
    return sheet_from(Headers(schema, settings, file).match(table))


def sheet_from(matched: Matched, tags: Sheet | None = None) -> Sheet:
    """Read a matched table as a sheet. With `tags`, a problem names its fish even where a row gives only the tag."""
    matched.require()
    matched = without_totals(matched)
    schema, settings, file = matched.headers.schema, matched.headers.settings, matched.headers.file
    matched = _without_repeats(matched) if schema.rows_once else matched
    table = matched.table
    parsed, remarks = read_columns(schema, matched.cells, len(table.lines), table.separator, settings)
    faulty = tags and (table.overfull.any() or any(column.faults for column in parsed.values()) or _lacks(matched))
    verdict = judge_rows(matched, parsed, fish_of_rows(matched, tags) if tags and faulty else None)
    columns = _rows(schema, parsed, table.lines, verdict.faults, settings)
    extras = _extras(table, matched.others, [*columns, *schema.fields]) if schema.keeps_extras else {}
    rows = pd.DataFrame(columns | extras)
    cells, left_out = _cells(table) if schema.keeps_extras else pd.DataFrame(), table.left_out
    if verdict.faults and schema.faulty_rows == "drop":
        rows, cells = (
            t.drop(index=list(verdict.faults), errors="ignore").reset_index(drop=True) for t in (rows, cells)
        )
        left_out = left_out | {int(table.lines[row]): reason for row, reason in verdict.reasons.items()}
    problems = [
        *table.problems,
        *matched.remarks(),
        *(replace(p, file=file) for p in remarks),
        *verdict.problems,
        *code_problems(verdict.codes),
    ]
    unread = [] if schema.keeps_extras else sorted({*matched.unknown, *matched.headers.set_aside(table.header)})
    return Sheet(
        name=schema.name,
        file=file,
        rows=rows,
        problems=sorted(problems, key=lambda problem: problem.line or 0),
        extra=list(extras),
        given={output_name(c) for c in _returned(schema) if c.name in matched.cells or _derived(c, parsed)},
        cells=cells,
        headers={name: column.header for name, column in matched.cells.items()},
        unread_columns=[table.header[index] or f"column {index + 1}" for index in unread],
        lines_read=table.lines_read,
        left_out=left_out,
        codes=verdict.codes,
    )


def fish_of_rows(matched: Matched, tags: Sheet | None) -> np.ndarray:
    """The fish of each row: the one that it names, or else every fish that has had its tag."""
    names = as_series(matched.text("fish")).where(matched.filled("fish"), "")
    if tags is not None and "frequency" in matched.cells:
        found = {name: cells for name, cells in matched.cells.items() if name in ("frequency", "code")}
        parsed, _ = read_columns(matched.headers.schema, found, len(names), ",", None)
        names = names.where(names != "", holders_of(parsed["frequency"].values, parsed["code"].values, tags))
    return np.asarray(names, dtype=object)


def holders_of(khz: ArrayLike, code: ArrayLike, tags: Sheet) -> np.ndarray:
    """For each tag, the fish that have had it, with "; " between them."""
    rows = tags.rows[tags.rows["frequency_khz"].notna()]
    holders = rows["fish"].groupby(_tag_keys(rows["frequency_khz"], rows["code"])).agg("; ".join)
    return np.asarray(holders.reindex(_tag_keys(khz, code)).fillna(""), dtype=object)


def _tag_keys(khz: ArrayLike, code: ArrayLike) -> np.ndarray:
    """A number for each tag, from its code and the last three digits of its frequency.

    Those digits are all that some people write.
    """
    frequencies, codes = (pd.Series(values).astype(float).to_numpy() for values in (khz, code))
    return np.asarray(np.nan_to_num(frequencies % 1000 + 1000 * np.nan_to_num(codes, nan=-1), nan=-np.inf))


def _lacks(matched: Matched) -> bool:
    return not all(matched.filled(*group).all() for group in matched.headers.schema.needs)


def without_totals(matched: Matched) -> Matched:
    """The table less the rows that count or label the others, and fill no column that a row must have."""
    schema = matched.headers.schema
    if schema.faulty_rows == "keep":
        return matched
    telling = {name for group in schema.needs for name in group} | {"fish", "code", *PLACE_COLUMNS}
    telling |= {name for name, column in schema.fields.items() if column.expected or column.type == "time"}
    tallies = ~matched.filled(*telling) & ~matched.table.overfull if schema.needs else np.zeros(0, bool)
    for name in matched.cells.keys() & {"fish", "frequency"}:
        tallies |= matches_in_case(matched.text(name), TOTAL)
    return _less(matched, tallies, REMARK_OR_TOTAL, "row_not_data", "taken for a remark or a total")


def without_spare_tags(matched: Matched) -> Matched:
    """A tag sheet's table, less the rows that list a tag and say nothing of any fish."""
    spare = matched.filled("frequency") & ~matched.filled(*matched.cells.keys() - {"frequency", "code"})
    what = "taken for a tag that was never deployed, having no fish, release or place"
    return matched if spare.all() else _less(matched, spare, "a tag that was never deployed", "spare_tag", what)


def _without_repeats(matched: Matched) -> Matched:
    # A stray cell far to the right brings thousands of empty columns.
    columns = [column for column in matched.table.columns if not is_empty(column)] or matched.table.columns[:1]
    repeats = pd.DataFrame(dict(enumerate(map(as_series, columns)))).duplicated().to_numpy()
    return _less(matched, repeats, REPEATED, "repeated_row", "the same as an earlier one")


def _less(matched: Matched, rows: np.ndarray, reason: str, kind: str, what: str) -> Matched:
    """The table without these rows, and with a note that says `what` they were taken for."""
    if not rows.any():
        return matched
    lines = matched.table.lines[rows]
    message = f"{counted(len(lines), 'row')} {'was' if len(lines) == 1 else 'were'} {what}, and left out"
    note = Problem("note", kind, f"{message}: line {listing(lines)}.", matched.headers.file, int(lines[0]))
    return replace(matched.without(rows, reason), problems=[*matched.problems, note])


def _returned(schema: Schema) -> list[Column]:
    return [column for name, column in schema.fields.items() if name not in OTHER_COORDINATES]


def _derived(column: Column, parsed: dict[str, Parsed]) -> bool:
    """Whether the file gives a column within another, as a code beside its frequency."""
    return column.type in ("code", "degrees") and bool(parsed[column.name].filled.any())


def _rows(
    schema: Schema,
    parsed: dict[str, Parsed],
    lines: np.ndarray,
    faults: dict[int, str],
    settings: Settings | None,
) -> dict[str, Any]:
    columns: dict[str, Any] = {"line": lines}
    for column in _returned(schema):
        columns |= output_columns(column, parsed[column.name], settings.timezone if settings else "UTC")
    if schema.faulty_rows == "flag":
        columns["fault"] = pd.array([faults.get(row, "") for row in range(len(lines))], dtype="str")
    return columns


def _extras(table: TextTable, others: list[int], ours: list[str]) -> dict[str, Any]:
    """The text of the columns that are not ours, under their headers. A name that is taken gets a number."""
    taken = {name.casefold() for name in ours}
    extras = {}
    for index in (index for index in others if table.header[index]):
        name = header = " ".join(table.header[index].split())
        count = 1
        while name.casefold() in taken:
            count += 1
            name = f"{header}_{count}"
        taken.add(name.casefold())
        extras[name] = pd.array(read_text(Cells(name, table.columns[index])).values, dtype="str").fillna("")
    return extras


def _cells(table: TextTable) -> pd.DataFrame:
    columns = {index: pd.array(text, dtype="str") for index, text in enumerate(table.columns)}
    kept = [index for index, text in columns.items() if table.header[index] or (text != "").any()]
    return pd.DataFrame(columns)[kept].set_axis([table.header[index] for index in kept], axis=1)
