"""The handling of unreadable and missing values: which rows cannot be used, and one message for each cause."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches

import numpy as np

from telemetry.parsing.cells import Cells, Fault, Parsed, plain, quoted
from telemetry.parsing.names import key
from telemetry.problems import SLIPS, Problem, counted, fish_list, listing
from telemetry.study.columns import UNKNOWN_CODE, cure_for
from telemetry.study.headers import Matched, describe
from telemetry.study.schema import OTHER_COORDINATES, POSITION, Column, Schema
from telemetry.study.settings import SETTINGS_FILE
from telemetry.study.table import TextTable
from telemetry.study.toml import lines_to_paste

_MOST_CODES = 30
_NOT_KNOWN = ("unkn", "unk", "unknown", "?", "??", "missing")
_QUOTED = re.compile(r'".*"')
_OVERFULL = Fault(
    "the row has more cells than the header",
    "Put quotes round any value that holds the separator, or give the last column a header.",
    "too_many_cells",
)


@dataclass(frozen=True)
class UnknownCode:
    """A row with a word that its column does not know."""

    column: Column
    header: str
    text: str
    file: str
    line: int
    fish: str
    fatal: bool


@dataclass
class RowOutcome:
    """The rows of a sheet that faults make unusable, and the problems and unknown codes to report."""

    faults: dict[int, str]  # the rows that cannot be used, and why
    reasons: dict[int, str]  # the same, in words that many rows share
    problems: list[Problem]
    codes: list[UnknownCode]


def judge_rows(matched: Matched, parsed: dict[str, Parsed], fish: np.ndarray | None = None) -> RowOutcome:
    """Decide which rows cannot be used, and report every fault.

    It also changes `parsed`: it blanks what a fault puts in doubt, and names the fish that have no ID. `fish` gives the
    fish of each row, where the rows may name only a tag.
    """
    schema, table, found, file = matched.headers.schema, matched.table, matched.cells, matched.headers.file
    flags = schema.faulty_rows == "flag"
    if flags:
        _require_codes(parsed, found)
    elif "code" in parsed and "frequency" in parsed:
        # Without its code, the frequency would pass for an uncoded tag.
        parsed["frequency"].values[list(parsed["code"].faults)] = np.nan
    faults = _fatal_faults(schema, parsed, found, table)
    problems = _name_fish(parsed, found, table, file) if flags else []
    if fish is None:
        fish = parsed["fish"].values if "fish" in parsed else np.full(len(table.lines), "")
    entries = [(row, name, fault) for name, column in parsed.items() for row, fault in column.faults.items()]
    entries = [entry for entry in entries if not table.overfull[entry[0]]]
    entries += [(row, "", _OVERFULL) for row in np.flatnonzero(table.overfull).tolist()]
    causes: dict[tuple[str, Fault, bool], dict[int, str]] = {}
    codes = []
    for row, name, fault in sorted(entries, key=lambda entry: entry[0]):
        fatal = row in faults and (not name or fault in faults[row])
        if fault.kind == UNKNOWN_CODE and matched.headers.settings:
            text, line = found[name].text[row].as_py(), int(table.lines[row])
            codes.append(UnknownCode(schema.fields[name], found[name].header, text, file, line, fish[row] or "", fatal))
        else:
            cause = Fault(_QUOTED.sub("", fault.what), fault.cure or cure_for(schema.fields[name]), fault.kind)
            causes.setdefault((name, cause, fatal), {})[row] = fault.what
    for (name, cause, fatal), whats in causes.items():
        for rows in _by_cause(whats):
            names = [fish[row] or "" for row in rows]
            message = f"{_what(whats, rows, table)}, so {_consequence(schema, name, names, fatal)}. {cause.cure}"
            line, unused = int(table.lines[rows[0]]), schema.name == "detections"
            problems.append(Problem("error", cause.kind, message, file, line, fish_list(names), unused))
    return RowOutcome(
        {row: "; ".join(fault.what for fault in fatal) for row, fatal in faults.items()},
        {row: " ".join(_QUOTED.sub("", fatal[0].what).split()) for row, fatal in faults.items()},
        problems,
        codes,
    )


def _by_cause(whats: dict[int, str]) -> list[list[int]]:
    """Group faulty rows into messages: one for each wrong value if there are few, or else one for all."""
    by_value: dict[str, list[int]] = {}
    for row, what in whats.items():
        by_value.setdefault(what, []).append(row)
    return list(by_value.values()) if len(by_value) <= SLIPS else [list(whats)]


def _what(whats: dict[int, str], rows: list[int], table: TextTable) -> str:
    first, *others = rows
    if not others:
        return whats[first]
    alike = "likewise" if any(whats[row] != whats[first] for row in others) else "the same"
    lines = dict.fromkeys(table.lines[others].tolist())
    where = f"line{'s' * (len(lines) > 1)} {listing(lines)}"
    return f"{whats[first]}, and {alike} on {counted(len(others), 'more row')} ({where})"


def _consequence(schema: Schema, name: str, fish: Sequence[str], fatal: bool) -> str:
    one = len(fish) == 1
    if not fatal and name:
        return "it is left blank" if one else "they are left blank"
    if not fatal:
        return f"{'its' if one else 'their'} optional values are left blank"
    return {
        "drop": "this row is left out" if one else "these rows are left out",
        "flag": f"fish {listing(fish)} cannot be tracked",
        "keep": f"{'this row' if one else 'these rows'} cannot be used",
    }[schema.faulty_rows]


def code_problems(codes: Iterable[UnknownCode]) -> list[Problem]:
    """One message for each column, however many rows and files have codes that it does not know."""
    by_column: dict[str, list[UnknownCode]] = {}
    for code in codes:
        by_column.setdefault(code.column.name, []).append(code)
    problems = []
    for name, rows in by_column.items():
        first, spellings = rows[0], {plain(row.text): row.text for row in reversed(rows)}
        counts = Counter(plain(row.text) for row in rows)
        files = dict.fromkeys(row.file for row in rows)
        options = dict.fromkeys(choice for choice in first.column.words.values() if choice)
        message = (
            f'the column "{first.header}" has {counted(len(counts), "code")} that '
            f"{'is' if len(counts) == 1 else 'are'} not known, on {counted(len(rows), 'row')}"
            f"{f' of {len(files)} files' if len(files) > 1 else ''} from here on. "
            f"{'Those rows are left out' if first.fatal else 'Those cells are read as blank'}. "
            f"Say in {SETTINGS_FILE} what each means: {', '.join(options)}. These lines are only guesses:"
        )
        entries = [
            (spellings[text], _guess(first.column, text), counted(count, "row"))
            for text, count in counts.most_common(_MOST_CODES)
        ]
        sets_aside = first.fatal or name in ("mortality", "alive")
        problem = Problem(
            "error", UNKNOWN_CODE, message, first.file, first.line, fish_list(row.fish for row in rows), sets_aside
        )
        problems.append(problem.cured_by(lines_to_paste(["values", name], entries)))
    return problems


def _guess(column: Column, text: str) -> str:
    """What a code most likely means. Where nothing suggests a meaning, it is the one that assumes least."""
    known = column.words
    within = [word for word in known if len(word) > 3 and word in key(text)]
    if close := sorted(within, key=len, reverse=True) or get_close_matches(key(text), known, 1, 0.75):
        return known[close[0]]
    if "not found" in column.choices:
        if re.fullmatch(r"h\w?|fm", key(text)):  # fishing mortality
            return "harvested"
        return "yes" if re.fullmatch(r"nm|[^n]?[dm]\d?", key(text)) else "not found"
    return "harvest" if "harvest" in column.choices else ""


def _fatal_faults(
    schema: Schema, parsed: dict[str, Parsed], found: dict[str, Cells], table: TextTable
) -> dict[int, list[Fault]]:
    """The faults that make each row unusable, by row. It also blanks the optional values of overfull rows."""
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
    """Add a fault for each blank code that cannot mean an uncoded tag.

    That is so if the code is said to be unknown, or if its frequency has coded tags.
    """
    codes, frequencies = parsed["code"], parsed["frequency"].values
    shared = np.isin(frequencies, frequencies[codes.filled])
    for row in np.flatnonzero(~codes.filled).tolist():
        text = found["code"].text[row].as_py() if "code" in found else ""
        if plain(text) in _NOT_KNOWN:
            codes.faults.setdefault(row, Fault(f"{quoted('code', text)} is not a number", kind="missing_value"))
        elif shared[row]:
            what = "code is blank although other tags on the frequency have one"
            codes.faults.setdefault(row, Fault(what, "Fill it in.", "missing_value"))


def _name_fish(parsed: dict[str, Parsed], found: dict[str, Cells], table: TextTable, file: str) -> list[Problem]:
    """Name each fish that has no ID after its tag, or else its line, in place. Returns the problem that says so."""
    fish = parsed["fish"].values
    uses, unnamed = Counter(fish), np.flatnonzero(~parsed["fish"].filled)
    for row in unnamed.tolist():
        khz, code = parsed["frequency"].values[row], parsed["code"].values[row]
        name = f"{khz / 1000:.3f}" if khz >= 10_000 else f"{khz:03.0f}"
        name += "" if np.isnan(code) else f"-{code:.0f}"
        if np.isnan(khz) or row in parsed["code"].faults:
            name = f"line {table.lines[row]}"
        # A tag that is used again carries another fish.
        uses[name] += 1
        fish[row] = name if uses[name] == 1 else f"{name} ({uses[name]})"
    if not len(unnamed):
        return []
    names = fish[unnamed]
    if "fish" not in found:
        message = f'there is no column "fish", so fish are named after their tags, as "{names[0]}".'
        return [Problem("note", "no_fish_id", message, file)]
    message = f'the fish has no ID, so it is called "{names[0]}". Give it one.'
    if len(names) > 1:
        message = f"{len(names):,} fish have no ID, so they are called {listing(names)}. Give each one."
    return [Problem("warning", "no_fish_id", message, file, int(table.lines[unnamed[0]]), fish_list(names))]
