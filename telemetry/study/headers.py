"""Which column of a file is which column of a sheet."""

from collections import Counter, defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from functools import cache
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from telemetry.errors import FormatError
from telemetry.parsing.cells import Cells
from telemetry.parsing.frequencies import read_codes, read_frequencies
from telemetry.parsing.names import DURATIONS, LENGTHS, key, readings, unit_in, words
from telemetry.problems import Problem, Severity
from telemetry.study.schema import Schema
from telemetry.study.table import Fit, Table

CLOCK = " time"  # added to a time column's name, for its time of day
_OWN_NAME, _ALIAS, _MAYBE = 0, 2, 4
_POSITIONS = ({"rkm"}, {"latitude", "longitude"}, {"coordinates"}, {"easting", "northing"})


class _Meaning(NamedTuple):
    rank: int
    name: str
    alias: str
    unit: str = ""


@dataclass
class Matched:
    cells: dict[str, Cells] = field(default_factory=dict)
    others: list[int] = field(default_factory=list)  # named columns that are not ours
    problems: list[Problem] = field(default_factory=list)


@cache
def _vocabulary(schema: Schema) -> dict[str, list[_Meaning]]:
    known: dict[str, list[_Meaning]] = defaultdict(list)
    for name, column in schema.fields.items():
        clock = [(_ALIAS if " " in alias else _MAYBE, name + CLOCK, alias) for alias in column.clock]
        own = [] if name in column.clock else [(_OWN_NAME, name, name)]
        aliases = [(_ALIAS, name, alias) for alias in column.aliases]
        for rank, role, alias in own + clock + aliases + [(_MAYBE, name, alias) for alias in column.maybe]:
            if all(role != meaning.name for meaning in known[key(alias)]):
                known[key(alias)].append(_Meaning(rank, role, words(alias)))
    return dict(known)


def _meanings(schema: Schema, header: str) -> list[_Meaning]:
    for name, unit in readings(header):
        if found := _vocabulary(schema).get(name):
            return [meaning._replace(rank=meaning.rank + bool(unit), unit=unit) for meaning in found]
    return []


def names_in(schema: Schema, row: list[str]) -> list[set[str]]:
    """What each cell that could be a header could stand for."""
    found = (_meanings(schema, cell) for cell in row if cell and not cell[0].isdigit())
    return [{meaning.name.removesuffix(CLOCK) for meaning in meanings} for meanings in found if meanings]


def fit(schema: Schema, row: list[str]) -> Fit:
    names = names_in(schema, row)
    return Fit(bool(names) and not _unmet(schema, set().union(*names)), len(names))


def _has(name: str, found: Collection[str]) -> bool:
    return any(parts <= set(found) for parts in _POSITIONS) if name == "position" else name in found


def _unmet(schema: Schema, found: Collection[str]) -> list[str]:
    return [describe(group) for group in schema.needs if not any(_has(name, found) for name in group)]


def describe(group: Collection[str]) -> str:
    """A group of columns of which one is needed, in words."""
    return " or ".join("position (latitude and longitude, or rkm)" if n == "position" else n for n in group)


def match_columns(schema: Schema, table: Table, file: str) -> Matched:
    """Raises FormatError if a needed column is missing, or could be either of two."""
    return _Matcher(schema, table, file).match()


def _sixtieths(cells: Cells) -> int:
    """0 for a column of degrees, 1 for the minutes beside it, and 2 for the seconds."""
    return {60: 1, 1: 2}.get(DURATIONS.get(cells.unit, 0), 0)


def _with_sixtieths(degrees: pa.Array, sixtieths: pa.Array) -> pa.Array:
    """A blank before a filled part becomes "?", lest seconds be read as minutes, or minutes as degrees."""
    text = pc.binary_join_element_wise(degrees, sixtieths, pa.scalar(" ", degrees.type))
    return pc.replace_substring_regex(text, r"(^| ) (\S)", r"\1? \2")


class _Matcher:
    def __init__(self, schema: Schema, table: Table, file: str) -> None:
        self.schema, self.table, self.file, self.line = schema, table, file, table.header_line
        self.cells: dict[str, Cells] = {}
        self.chosen: dict[str, tuple[int, _Meaning]] = {}
        self.explained: set[int] = set()
        self.joined: Counter[str] = Counter()  # the columns of minutes and seconds added to one of degrees
        self.problems: list[Problem] = []

    def match(self) -> Matched:
        meanings = {index: _meanings(self.schema, name) for index, name in enumerate(self.table.header)}
        plain = [(found[0], index) for index, found in meanings.items() if len(found) == 1]
        # An empty column gives way to one with values.
        for meaning, index in sorted(plain, key=lambda p: (self._is_empty(p[1]), p[0].rank, p[1])):
            self._claim(index, meaning)
        # "ID" is the vaguest, and the shortest, so it gets what is left.
        for index in sorted(meanings, key=lambda index: -len(self.table.header[index])):
            if len(meanings[index]) > 1:
                self._settle(index, meanings[index])
        for name in [name for name in self.cells if name.endswith(CLOCK)]:
            if name.removesuffix(CLOCK) not in self.cells:
                self.cells[name.removesuffix(CLOCK)] = self.cells.pop(name)
        used = {index for index, _ in self.chosen.values()}
        others = [index for index in meanings if index not in used]
        self._require(others)
        for index in others:
            self._report_unused(index)
        return Matched(self.cells, [index for index in others if self.table.header[index]], self.problems)

    def _say(self, severity: Severity, kind: str, message: str) -> None:
        self.problems.append(Problem(severity, kind, message, self.file, self.line))

    def _is_empty(self, index: int) -> bool:
        return not pc.max(pc.binary_length(self.table.columns[index])).as_py()

    def _cells(self, index: int, meaning: _Meaning) -> Cells:
        unit = meaning.unit if unit_in(meaning.unit, LENGTHS) else f"{meaning.alias} {meaning.unit}".strip()
        name = "time of day" if meaning.name.endswith(CLOCK) else meaning.name
        return Cells(name, self.table.columns[index], self.table.header[index], meaning.unit, unit)

    def _claim(self, index: int, meaning: _Meaning) -> None:
        name = meaning.name
        if name not in self.chosen:
            self.chosen[name], self.cells[name] = (index, meaning), self._cells(index, meaning)
            return
        held, rival, rank = self.cells[name], self._cells(index, meaning), self.chosen[name][1].rank
        self.explained.add(index)
        if name in ("latitude", "longitude") and _sixtieths(rival) == self.joined[name] + 1:
            # Only the header of the degrees can name a hemisphere: the s of "lat_s" is for seconds.
            self.cells[name] = replace(held, text=_with_sixtieths(held.text, rival.text))
            self.joined[name] += 1
            self.chosen[f"{name} {rival.unit}"] = index, meaning
            return
        sizes = {unit_in(cells.measure, LENGTHS) for cells in (held, rival)}
        other_unit = len(sizes) > 1 and None not in sizes
        if self._is_empty(index) or held.text.equals(rival.text) or other_unit:
            return
        both = f'the columns "{held.header}" and "{rival.header}" could both be {held.name}'
        if rank == meaning.rank and any(name in group for group in self.schema.needs):
            raise FormatError(f"{both}. Rename or delete the one that is not.")
        self._say(
            "note" if rank < _MAYBE <= meaning.rank else "warning",
            "column_twice",
            f'{both}, and "{held.header}" was used. Rename the one that is not.',
        )

    def _settle(self, index: int, meanings: list[_Meaning]) -> None:
        """Decides what a header such as "Tag Number" means, by the other columns and by its values."""
        free = {m.name: m for m in meanings if m.name not in self.chosen and self._suits(index, m)}
        if "frequency" in free:
            free = {"frequency": free["frequency"]}
        if not free:
            return
        # Uncoded tags each have a frequency of their own, so there the column names the fish.
        uncoded = self.schema.faulty_rows == "flag" and "fish" in free and not self._frequencies_repeat()
        name = "code" if "code" in free and not uncoded else next(iter(free))
        self._claim(index, free.pop(name))
        others = f" If it is the {' or the '.join(free)}, give it that name." if free else ""
        message = f'the column "{self.table.header[index]}" was read as {name}.{others}'
        self._say("warning" if free else "note", "column_assumed", message)

    def _suits(self, index: int, meaning: _Meaning) -> bool:
        cells, frequency = self._cells(index, meaning), self.cells.get("frequency")
        if meaning.name == "frequency":
            return bool((read_frequencies(cells)[0].values > 100_000).sum() * 2 > len(cells.text))
        if meaning.name == "code":
            if frequency is None or read_frequencies(frequency)[1].filled.any():
                return False
            return len(read_codes(cells).faults) * 2 <= len(cells.text)
        # A fish that a row names by its tag needs no second, doubtful name.
        return self.schema.faulty_rows == "flag" or frequency is None or meaning.name != "fish"

    def _frequencies_repeat(self) -> bool:
        cells = self.cells.get("frequency")
        return cells is not None and len(cells.text.unique()) < len(cells.text)

    def _require(self, others: list[int]) -> None:
        if missing := _unmet(self.schema, self.cells):
            near = [(self.table.header[index], self._nearest(index, 0.6)) for index in others]
            hints = [f' Is "{was}" meant to be "{name}"?' for was, name in near if name and name in str(missing)]
            raise FormatError(
                f"the header on line {self.line} has no column for {', nor for '.join(missing)}. "
                f"Add it, or rename the column that holds it.{''.join(hints)}"
            )
        for column in self.schema.columns:
            if column.expected and not _has(column.name, self.cells):
                message = f"there is no column for {describe([column.name])}. Add it, or rename the one meant."
                self._say("warning", "column_missing", message)

    def _nearest(self, index: int, cutoff: float) -> str:
        """The column of ours, not yet found, that a header most looks like."""
        free = {
            alias: meanings[0].name.removesuffix(CLOCK)
            for alias, meanings in _vocabulary(self.schema).items()
            if meanings[0].name not in self.cells and meanings[0].rank < _MAYBE and len(alias) > 2
        }
        header = self.table.header[index]
        names = [name for name, _ in readings(header)]
        if not self.schema.keeps_extras:
            names += words(header).split()
        for name in names:
            swapped = [alias for alias in free if len(name) > 3 and sorted(alias) == sorted(name)]
            if close := swapped or get_close_matches(name, free, 1, cutoff):
                return free[close[0]]
        return ""

    def _report_unused(self, index: int) -> None:
        header, keeps = self.table.header[index], self.schema.keeps_extras
        if index in self.explained or self._is_empty(index):
            return
        if not header:
            self._say("note", "column_not_read", f"column {index + 1} has no header, so it was not read.")
        elif nearest := self._nearest(index, 0.85 if keeps else 0.75):
            fate = "was kept as an extra column" if keeps else "was not read"
            self._say("warning", "unknown_column", f'the column "{header}" {fate}. Did you mean "{nearest}"?')
        elif not keeps:
            self._say("note", "column_not_read", f'the column "{header}" is not one of ours, so was not read.')
