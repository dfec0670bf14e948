"""Templates for a new study: its folder, its blank sheets, and the help on their columns."""

from collections.abc import Sequence
from importlib import resources
from pathlib import Path

import pandas as pd

from telemetry.errors import StoreError, UsageError, suggestion
from telemetry.study.folder import SHEET_NAMES, sheet_paths
from telemetry.study.schema import Column, Schema, load_schema, schema_names
from telemetry.study.settings import SETTINGS_FILE
from telemetry.study.sheets import blank_template

FIRST_SHEETS = (*SHEET_NAMES, "passage", "river")
MARK_RECAPTURE_SHEETS = ("counts", "recaptures", "marks", "lengths")
SONAR_SHEETS = ("sonar_samples", "sonar_fish", "netting", "indices")

_EXAMPLES = {"time": "2024-07-25", "duration": "-8 hours", "yes/no": "yes"}


def start_study(folder: Path) -> list[str]:
    """Write the settings and blank sheets that the folder lacks, and return their names. Nothing is replaced."""
    settings = (resources.files("telemetry.schemas") / SETTINGS_FILE).read_text(encoding="utf-8")
    return _write_missing(folder, {SETTINGS_FILE: settings}) + add_sheets(folder, FIRST_SHEETS)


def add_sheets(folder: Path, names: Sequence[str]) -> list[str]:
    """Write those blank sheets that the study lacks in any format, and return their file names."""
    texts = {name: blank_template(sheet_schema(name).name) for name in names}
    return _write_missing(
        folder, {f"{name}.csv": text for name, text in texts.items() if not sheet_paths(folder, name)}
    )


def sheet_schema(name: str) -> Schema:
    """The description of a sheet, by the name of its file."""
    known = ["river", *schema_names()]
    if name not in known:
        raise UsageError(f'There is no sheet "{name}".{suggestion(name, known)} `telemetry sheets` lists them.')
    return load_schema("waypoints" if name == "river" else name)


def column_list(schema: Schema) -> pd.DataFrame:
    """A table of the blank sheet's columns, each with an example and its meaning."""
    headers = blank_template(schema.name).strip().split(",")
    return pd.DataFrame(
        {
            "column": column.name,
            "example": column.example or _EXAMPLES.get(column.type, ""),
            "meaning": _meaning(column),
        }
        for column in (schema.fields[header] for header in headers)
    )


def needed_columns(schema: Schema) -> list[str]:
    """The columns that a sheet needs or expects, in words."""
    needs = [" or ".join(group) for group in schema.needs]
    needs += [column.name for column in schema.columns if column.expected]
    if "position" in needs and any(column.required_parts for column in schema.columns):
        needs.remove("position")
    return [need.replace("position", "a position (stream and rkm, or latitude and longitude)") for need in needs]


def _meaning(column: Column) -> str:
    return f"{column.help} ({', '.join(filter(None, column.choices))})" if column.type == "choice" else column.help


def _write_missing(folder: Path, texts: dict[str, str]) -> list[str]:
    try:
        for name in ("stations", "surveys"):
            (folder / name).mkdir(parents=True, exist_ok=True)
        new = {name: text for name, text in texts.items() if not (folder / name).exists()}
        for name, text in new.items():
            (folder / name).write_text(text, encoding="utf-8")
    except OSError as fault:
        raise StoreError(f"{folder} cannot be written to ({fault.strerror}). Choose another folder.") from None
    return list(new)
