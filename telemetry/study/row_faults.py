"""What an unreadable or missing value costs its row."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from telemetry.parsing.cells import Cells, Fault, Parsed, plain, quoted
from telemetry.problems import Problem, counted
from telemetry.study.columns import cure_for
from telemetry.study.headers import describe
from telemetry.study.schema import OTHER_COORDINATES, POSITION, Schema
from telemetry.study.table import Table

_LISTED_PER_COLUMN = 1000
_NOT_KNOWN = ("unkn", "unk", "unknown", "?", "??", "missing")
_OVERFULL = Fault(
    "the row has more cells than the header",
    "Put quotes round any value that holds the separator, or give the last column a header.",
    "too_many_cells",
)


@dataclass
class Verdict:
    faults: dict[int, str]  # the rows that cannot be used, and why
    problems: list[Problem]


def judge_rows(schema: Schema, parsed: dict[str, Parsed], found: dict[str, Cells], table: Table, file: str) -> Verdict:
    """Lists every fault. It also blanks what a fault puts in doubt, and names the fish that have no ID."""
    flags = schema.faulty_rows == "flag"
    if flags:
        _require_codes(parsed, found)
    elif "code" in parsed and "frequency" in parsed:
        # Without its code, the frequency would pass for an uncoded tag.
        parsed["frequency"].values[list(parsed["code"].faults)] = np.nan
    faults = _fatal_faults(schema, parsed, found, table)
    problems = _name_fish(parsed, "fish" in found, table, file) if flags else []
    entries = [(row, name, fault) for name, column in parsed.items() for row, fault in column.faults.items()]
    entries = [entry for entry in entries if not table.overfull[entry[0]]]
    entries += [(row, "", _OVERFULL) for row in np.flatnonzero(table.overfull).tolist()]
    listed: Counter[str] = Counter()
    for row, name, fault in sorted(entries, key=lambda entry: entry[0]):
        listed[name] += 1
        if flags or listed[name] <= _LISTED_PER_COLUMN:
            fish = (parsed["fish"].values[row] if "fish" in parsed else "") or ""
            fatal = row in faults and (not name or fault in faults[row])
            cure = fault.cure or cure_for(schema.fields[name])
            message = f"{fault.what}, so {_consequence(schema, name, fish, fatal)}. {cure}"
            problems.append(Problem("error", fault.kind, message, file, int(table.lines[row]), fish))
    for name, count in listed.items():
        if count > _LISTED_PER_COLUMN and not flags:
            more = count - _LISTED_PER_COLUMN
            message = f"{counted(more, 'more row')} {'has' if more == 1 else 'have'} a faulty {name or 'length'}."
            problems.append(Problem("error", "more_faults", f"{message} Correct those above first.", file))
    return Verdict({row: "; ".join(fault.what for fault in fatal) for row, fatal in faults.items()}, problems)


def _consequence(schema: Schema, name: str, fish: str, fatal: bool) -> str:
    if not fatal:
        return "it is left blank" if name else "its optional values are left blank"
    return {
        "drop": "this row is left out",
        "flag": f"fish {fish} cannot be tracked",
        "keep": "this row cannot be used",
    }[schema.faulty_rows]


def _fatal_faults(
    schema: Schema, parsed: dict[str, Parsed], found: dict[str, Cells], table: Table
) -> dict[int, list[Fault]]:
    fatal: dict[int, list[Fault]] = {}
    for group in schema.needs:
        names = [part for name in group for part in _carriers(name) if part in parsed]
        filled = [parsed[name].filled for name in names if name not in OTHER_COORDINATES and name != "code"]
        for row in np.flatnonzero(~np.any(filled, axis=0)).tolist():
            causes = [parsed[name].faults[row] for name in names if row in parsed[name].faults]
            if not causes:
                causes = [parsed[names[0]].faults.setdefault(row, _missing(schema, group, found, row))]
            fatal.setdefault(row, []).extend(causes)
    for name, column in schema.fields.items():
        if column.essential:
            for row, fault in parsed[name].faults.items():
                fatal.setdefault(row, []).append(fault)
    if schema.faulty_rows != "flag":
        fatal |= {row: [_OVERFULL] for row in np.flatnonzero(table.overfull).tolist()}
    for name, values in parsed.items():
        column = schema.fields[name]
        if not (column.required or column.essential or name == "fish"):
            values.values[table.overfull] = None if values.values.dtype == object else np.nan
    return fatal


def _carriers(name: str) -> Sequence[str]:
    """The columns whose faults can leave a needed one blank."""
    return {"position": (*POSITION[1:], *OTHER_COORDINATES), "frequency": ("frequency", "code")}.get(name, [name])


def _missing(schema: Schema, group: Sequence[str], found: dict[str, Cells], row: int) -> Fault:
    name = group[0]
    if len(group) > 1 or name == "position":
        return Fault(f"there is no {describe(group)}", "Fill it in.", "missing_value")
    if not (text := found[name].text[row].as_py()):
        return Fault(f"{name} is blank", "Fill it in.", "missing_value")
    kinds = {"time": "a date", "frequency": "a number", "number": "a number", "integer": "a number"}
    wanted = kinds.get(schema.fields[name].type, "a value")
    return Fault(f"{quoted(name, text)} is not {wanted}", kind="missing_value")


def _require_codes(parsed: dict[str, Parsed], found: dict[str, Cells]) -> None:
    """A blank code means an uncoded tag, unless it is said to be unknown or its frequency has coded tags."""
    codes, frequencies = parsed["code"], parsed["frequency"].values
    shared = np.isin(frequencies, frequencies[codes.filled])
    for row in np.flatnonzero(~codes.filled).tolist():
        text = found["code"].text[row].as_py() if "code" in found else ""
        if plain(text) in _NOT_KNOWN:
            codes.faults.setdefault(row, Fault(f"{quoted('code', text)} is not a number", kind="missing_value"))
        elif shared[row]:
            what = "code is blank although other tags on the frequency have one"
            codes.faults.setdefault(row, Fault(what, "Fill it in.", "missing_value"))


def _name_fish(parsed: dict[str, Parsed], has_column: bool, table: Table, file: str) -> list[Problem]:
    fish, problems = parsed["fish"].values, []
    uses = Counter(fish)
    for row in np.flatnonzero(~parsed["fish"].filled).tolist():
        khz, code, line = parsed["frequency"].values[row], parsed["code"].values[row], int(table.lines[row])
        name = f"{khz / 1000:.3f}" if khz >= 10_000 else f"{khz:03.0f}"
        name += "" if np.isnan(code) else f"-{code:.0f}"
        if np.isnan(khz) or row in parsed["code"].faults:
            name = f"line {line}"
        # A tag that is used again carries another fish.
        uses[name] += 1
        fish[row] = name if uses[name] == 1 else f"{name} ({uses[name]})"
        if has_column:
            message = f'the fish has no ID, so it is called "{fish[row]}". Give it one.'
            problems.append(Problem("warning", "no_fish_id", message, file, line, fish[row]))
    if len(fish) and not has_column:
        message = f'there is no column "fish", so fish are named after their tags, as "{fish[0]}". Add one.'
        problems.append(Problem("warning", "no_fish_id", message, file))
    return problems
