"""The sheets that people type, each read by its description in schemas/sheets/."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from telemetry.parsing.cells import Cells, Parsed
from telemetry.parsing.grid import NoTableError
from telemetry.problems import Problem
from telemetry.study.columns import output_columns, output_name, read_columns, read_text
from telemetry.study.headers import describe, fit, match_columns
from telemetry.study.row_faults import judge_rows
from telemetry.study.schema import OTHER_COORDINATES, Column, Schema, load_schema
from telemetry.study.settings import Settings
from telemetry.study.table import Table, find_header, grids_of, read_table


@dataclass
class Sheet:
    """One sheet, read.

    `rows` has `line` and every column of the schema, whichever of them the file has: those are `given`.
    A sheet that keeps other columns names them in `extra`, and has in `cells` the text of the same rows
    under the file's own headers.
    """

    name: str
    file: str
    rows: pd.DataFrame
    problems: list[Problem] = field(default_factory=list)
    extra: list[str] = field(default_factory=list)
    given: set[str] = field(default_factory=set)
    cells: pd.DataFrame = field(default_factory=pd.DataFrame)


def read_sheet(name: str, data: bytes, file: str, settings: Settings | None = None) -> Sheet:
    """Raises FormatError if the file as a whole cannot be used. A bad row only adds to `problems`."""
    schema = load_schema(name)
    header = find_header(grids_of(data), partial(fit, schema), name)
    if header is None:
        needs = "; ".join(describe(group) for group in schema.needs)
        raise NoTableError(f"no header was found. Above the data, put a row that names the columns: {needs}.")
    table = read_table(header, partial(fit, schema), file, keep_notes=schema.faulty_rows == "keep")
    return sheet_from_table(schema, table, file, settings)


def empty_sheet(name: str, settings: Settings | None = None) -> Sheet:
    """The sheet of a study that has no such file."""
    schema = load_schema(name)
    parsed, _ = read_columns(schema, {}, 0, ",", settings)
    return Sheet(name, "", pd.DataFrame(_rows(schema, parsed, np.zeros(0, np.int64), {}, settings)))


def blank_template(name: str) -> str:
    """The header line of a new CSV file."""
    return ",".join(column.name for column in _returned(load_schema(name))) + "\n"


def sheet_from_table(schema: Schema, table: Table, file: str, settings: Settings | None) -> Sheet:
    matched = match_columns(schema, table, file)
    parsed, remarks = read_columns(schema, matched.cells, len(table.lines), table.separator, settings)
    verdict = judge_rows(schema, parsed, matched.cells, table, file)
    columns = _rows(schema, parsed, table.lines, verdict.faults, settings)
    extras = _extras(table, matched.others, [*columns, *schema.fields]) if schema.keeps_extras else {}
    rows = pd.DataFrame(columns | extras)
    cells = _cells(table) if schema.keeps_extras else pd.DataFrame()
    if verdict.faults and schema.faulty_rows == "drop":
        rows, cells = (
            t.drop(index=list(verdict.faults), errors="ignore").reset_index(drop=True) for t in (rows, cells)
        )
    problems = [
        *table.problems,
        *matched.problems,
        *(replace(p, file=file) for p in remarks),
        *verdict.problems,
    ]
    problems.sort(key=lambda problem: problem.line or 0)
    given = {output_name(c) for c in _returned(schema) if c.name in matched.cells or _derived(c, parsed)}
    return Sheet(schema.name, file, rows, problems, list(extras), given, cells)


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


def _extras(table: Table, others: list[int], ours: list[str]) -> dict[str, Any]:
    taken = {name.casefold() for name in ours}
    extras = {}
    for index in others:
        name = header = " ".join(table.header[index].split())
        count = 1
        while name.casefold() in taken:
            count += 1
            name = f"{header}_{count}"
        taken.add(name.casefold())
        extras[name] = pd.array(read_text(Cells(name, table.columns[index])).values, dtype="str").fillna("")
    return extras


def _cells(table: Table) -> pd.DataFrame:
    columns = {index: pd.array(text, dtype="str") for index, text in enumerate(table.columns)}
    kept = [index for index, text in columns.items() if table.header[index] or (text != "").any()]
    return pd.DataFrame(columns)[kept].set_axis([table.header[index] for index in kept], axis=1)
