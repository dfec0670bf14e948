"""Each column of a sheet, read as its type."""

import re
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from telemetry.parsing.cells import (
    NOTHING,
    Cells,
    Fault,
    Parsed,
    UnreadableError,
    distinct,
    parse_distinct,
    plain,
    quoted,
)
from telemetry.parsing.coordinates import merge_coordinates, read_coordinates, read_degrees, read_zones
from telemetry.parsing.frequencies import read_codes, read_frequencies
from telemetry.parsing.names import key
from telemetry.parsing.numbers import Quantity, decimal_marks, read_durations, read_numbers
from telemetry.problems import Problem
from telemetry.study.headers import CLOCK
from telemetry.study.schema import OTHER_COORDINATES, Column, Schema
from telemetry.study.settings import Settings
from telemetry.study.time_columns import Times, read_times

UNKNOWN_CODE = "unknown_code"

_EXAMPLES = {"time": "2024-07-25 or 2024-07-25 14:30", "duration": '"-8 hours", "30 days" or 1:30'}
_TEXT_TYPES = ("text", "id", "label", "choice", "list")
_NUMBER_TYPES = ("number", "integer", "degrees", "frequency")
_MONTH = "(?:Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)"
_SPOILED_ID = re.compile(rf"\d[.,]\d+[Ee]\+\d\d|\d\d?-{_MONTH}|{_MONTH}-\d\d|20\d\d-[01]\d-[0-3]\d")


def read_columns(
    schema: Schema, found: dict[str, Cells], length: int, separator: str, settings: Settings | None
) -> tuple[dict[str, Parsed], list[Problem]]:
    """Every column of the schema, blank where the file lacks it, with remarks on whole columns."""
    given = [column for name, column in schema.fields.items() if name in found]
    times = [(c, found[c.name], found.get(c.name + CLOCK)) for c in given if c.type == "time"]
    parsed, problems = read_times(times, settings, workbook=not separator)
    marks = cache(lambda: decimal_marks([found[c.name].text for c in given if c.type in _NUMBER_TYPES]))
    codes = None
    for column in given:
        cells = found[column.name]
        if column.type in ("number", "integer"):
            quantity = Quantity(column.type == "integer", column.unit, column.minimum, column.maximum)
            parsed[column.name] = read_numbers(cells, quantity, marks, separator)
        elif column.type == "frequency":
            parsed[column.name], codes = read_frequencies(cells)
        elif column.type != "time":
            parsed[column.name] = _read(column, cells)
        if column.type == "id":
            problems += _spoiled_ids(cells)
    for name, column in schema.fields.items():
        if name not in parsed and name not in OTHER_COORDINATES:
            blank = np.full(length, None if column.type in _TEXT_TYPES else np.nan)
            parsed[name] = Parsed(blank)
            if column.type == "time":
                parsed[name] = Times(blank, offsets=blank, has_time=np.zeros(length, dtype=bool))
    if codes and "code" in parsed:
        _merge_codes(parsed["code"], codes)
    if "coordinates" in schema.fields:
        merge_coordinates(parsed)
    return parsed, problems


def _read(column: Column, cells: Cells) -> Parsed:
    if column.type in ("choice", "yes/no"):
        return _read_choices(column, cells)
    return {
        "text": read_text,
        "id": _read_ids,
        "label": _read_labels,
        "list": read_text,
        "code": read_codes,
        "duration": read_durations,
        "degrees": read_degrees,
        "coordinates": read_coordinates,
        "zone": read_zones,
    }[column.type](cells)


def read_text(cells: Cells) -> Parsed:
    texts, which = distinct(cells.text)
    return Parsed(np.array([None if plain(text) in NOTHING else text for text in texts], dtype=object)[which])


def _read_ids(cells: Cells) -> Parsed:
    """Text. Excel saves the age 1.3 as 1,3 where that is the decimal mark."""
    return read_text(replace(cells, text=pc.replace_substring_regex(cells.text, r"^(\d+),(\d\d?)$", r"\1.\2")))


def _read_labels(cells: Cells) -> Parsed:
    """Text that must match a receiver's or a folder's own, so that antenna 1.0 is antenna 1."""
    return read_text(replace(cells, text=pc.replace_substring_regex(cells.text, r"^(\d+)[.,]0$", r"\1")))


def _spoiled_ids(cells: Cells) -> list[Problem]:
    spoiled = next(filter(_SPOILED_ID.fullmatch, distinct(cells.text)[0]), None)
    if not spoiled:
        return []
    message = (
        f"{quoted(cells.name, spoiled)} looks as if Excel turned it into a date or rounded it. If so, format "
        "the column as Text and type such values again."
    )
    return [Problem("warning", "changed_by_excel", message)]


def _read_choices(column: Column, cells: Cells) -> Parsed:
    yes_no, known = column.type == "yes/no", column.words

    def parse(text: str) -> Any:
        # "F?" is a doubt, not an answer.
        if key(text) not in known or "?" in text:
            raise UnreadableError("is neither yes nor no" if yes_no else "is not a known word", kind=UNKNOWN_CODE)
        return float(known[key(text)] == "yes") if yes_no else known[key(text)] or None

    return parse_distinct(cells, parse, np.nan if yes_no else None)


def _merge_codes(codes: Parsed, beside_frequency: Parsed) -> None:
    typed, beside = codes.values.copy(), beside_frequency.values
    blank = ~codes.filled
    blank[list(codes.faults)] = False
    codes.values[blank] = beside[blank]
    codes.reject(
        np.abs(typed - beside) > 0,
        lambda row: Fault(
            f"code is {typed[row]:.0f}, but {beside[row]:.0f} beside the frequency", "Correct one of them."
        ),
    )


def cure_for(column: Column) -> str:
    if column.type == "choice":
        return f"Write one of: {', '.join(filter(None, column.choices))}."
    if column.type == "yes/no":
        return "Write yes or no."
    example = column.example or _EXAMPLES.get(column.type)
    return f"Write it like {example}." if example else "Fill it in."


def output_name(column: Column) -> str:
    return f"{column.name}_khz" if column.type == "frequency" else column.name


def output_columns(column: Column, parsed: Parsed, zone: str) -> dict[str, Any]:
    """The column, and any companion, in the types of Sheet.rows."""
    name, values = output_name(column), parsed.values
    if isinstance(parsed, Times):
        times, has_time = parsed.series(zone, naive=column.naive)
        return {name: times.array, f"{name}_has_time": has_time}
    blank = ~parsed.filled
    if column.type == "list":
        return {name: pd.Series([_items(text or "") for text in values], dtype=object)}
    if column.type in _TEXT_TYPES:
        return {name: pd.array(np.where(blank, "", values), dtype="str")}
    if column.type in ("number", "degrees"):
        return {name: values}
    whole = np.nan_to_num(values).astype(np.int64)
    if column.type == "duration":
        return {name: np.where(blank, np.timedelta64("NaT", "s"), whole.astype("timedelta64[s]"))}
    if column.type == "yes/no":
        return {name: pd.arrays.BooleanArray(whole == 1, blank)}
    return {name: pd.arrays.IntegerArray(whole, blank)}


def _items(text: str) -> tuple[str, ...]:
    # With semicolons between them, the items may have commas of their own.
    items = re.split(r"[;|\n]" if re.search(r"[;|]", text) else r"[,\n]", text)
    return tuple(item.strip() for item in items if item.strip())
