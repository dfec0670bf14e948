"""Tables of fixes or detections typed by hand."""

from functools import partial

from telemetry.parsing.grid import Grid, NoTableError
from telemetry.study.headers import fit, names_in
from telemetry.study.schema import load_schema
from telemetry.study.settings import Settings
from telemetry.study.sheets import Sheet, sheet_from_table
from telemetry.study.table import find_header, grids_of, read_table


def read_typed(data: bytes, file: str, settings: Settings | None) -> Sheet | None:
    """The file as a sheet of detections, or None if it has no header like one."""
    schema = load_schema("detections")
    header = find_header(_grids(data), partial(fit, schema), schema.name)
    names = names_in(schema, header.cells) if header else []
    if not header or len(names) < 2 or not {"frequency", "fish"} & set().union(*names):
        return None
    table = read_table(header, partial(fit, schema), file, keep_notes=False)
    return sheet_from_table(schema, table, file, settings)


def _grids(data: bytes) -> list[Grid]:
    try:
        return grids_of(data)
    except NoTableError:
        return []
