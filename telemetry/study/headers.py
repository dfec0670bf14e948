"""Matching of a file's headers to a sheet's columns, by the schema's names and by `[columns]` in study.toml."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from functools import cache, lru_cache
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from telemetry.arrays import Mask
from telemetry.errors import FormatError
from telemetry.parsing.cells import NOTHING, Cells, distinct, plain
from telemetry.parsing.names import DURATIONS, LENGTHS, key, readings, unit_in, words
from telemetry.parsing.numbers import read_codes, read_frequencies
from telemetry.problems import Problem, Severity, listing
from telemetry.study.schema import Schema
from telemetry.study.settings import SETTINGS_FILE, Settings
from telemetry.study.table import Fit, TextTable, matches_in_case
from telemetry.study.toml import lines_to_paste

CLOCK = " time"  # added to a time column's name, for its time of day

# How surely a header means a column. A unit after the name adds one.
_STATED, _OWN_NAME, _ALIAS, _MAYBE, _HINTED = -2, 0, 2, 4, 6
_POSITIONS = ({"rkm"}, {"latitude", "longitude"}, {"coordinates"}, {"easting", "northing"})
_LOOKS = {"frequency": r"^1[4-7]\d([.,]\d{1,3}|\d{3})\b", "time": r"^\d+[-/.]\w+[-/.]\d\d"}


class _Meaning(NamedTuple):
    """A column that a header may mean. The lower the `rank`, the surer it is."""

    rank: int
    name: str
    alias: str
    unit: str = ""


@cache
def _vocabulary(schema: Schema) -> dict[str, list[_Meaning]]:
    """The key of every header that a schema knows, with the columns that it may mean."""
    known: dict[str, list[_Meaning]] = defaultdict(list)
    for name, column in schema.fields.items():
        clock = [(_ALIAS if " " in alias else _MAYBE, name + CLOCK, alias) for alias in column.clock]
        own = [] if name in (*column.clock, *column.hinted) else [(_OWN_NAME, name, name)]
        ranked = ((_ALIAS, column.aliases), (_MAYBE, column.maybe), (_HINTED, column.hinted))
        for rank, role, alias in own + clock + [(rank, name, alias) for rank, names in ranked for alias in names]:
            if all(role != meaning.name for meaning in known[key(alias)]):
                known[key(alias)].append(_Meaning(rank, role, words(alias)))
    return dict(known)


@lru_cache(maxsize=4096)
def _meanings(schema: Schema, header: str) -> list[_Meaning]:
    for name, unit in readings(header):
        if found := _vocabulary(schema).get(name):
            return [meaning._replace(rank=meaning.rank + bool(unit), unit=unit) for meaning in found]
    return []


def _names(meanings: list[_Meaning]) -> set[str]:
    return {meaning.name.removesuffix(CLOCK) for meaning in meanings}


def stands_for(schema: Schema, header: str) -> set[str]:
    """The columns of a sheet that a header could be, going by our own words alone."""
    return _names(_meanings(schema, header))


class Headers:
    """The meanings of headers on one sheet of one file.

    A line of `[columns]` applies everywhere, unless it stands under the name of a sheet or a file.
    """

    def __init__(self, schema: Schema, settings: Settings | None = None, file: str = "") -> None:
        self.schema, self.settings, self.file = schema, settings, file
        stated = settings.columns if settings else {}
        self._everywhere = {key(header): ours for header, ours in stated.items() if isinstance(ours, str)}
        scopes = [schema.name, *(name for path in (file.partition(" [")[0], file) for name in (_last(path), path))]
        self._here = {
            key(header): ours
            for scope in scopes
            for name, entries in stated.items()
            if isinstance(entries, dict) and key(name) == key(scope)
            for header, ours in entries.items()
        }

    def stated(self, header: str) -> str | None:
        """What study.toml says that a header means."""
        return self._here.get(key(header), self._everywhere.get(key(header)))

    def meanings(self, header: str) -> list[_Meaning]:
        """The columns that a header may mean. What study.toml says comes before the schema's names."""
        ours = self.stated(header)
        if ours and (found := _meanings(self.schema, ours)):
            unit = next((unit for _, unit in readings(header) if unit), "")
            return [meaning._replace(rank=_STATED, unit=meaning.unit or unit) for meaning in found]
        return [] if header[:1].isdigit() else _meanings(self.schema, header)

    def set_aside(self, row: list[str]) -> set[int]:
        """The indices of the columns that study.toml says not to read.

        A line for every sheet, such as `Date = ""`, was written for one table. So it is not applied to a table that
        needs the column, or to one that lacks the column which the same lines put in its place.
        """
        aside = {index for index, header in enumerate(row) if self._here.get(key(header)) == ""}
        replaced = set().union(*(stands_for(self.schema, ours) for ours in self._everywhere.values() if ours))
        needed = {name for group in self.schema.needs for name in group}
        needed |= {column.name for column in self.schema.columns if column.expected}
        for index, header in enumerate(row):
            if self._everywhere.get(key(header)) == "" and key(header) not in self._here:
                others = set().union(*(_names(self.meanings(other)) for other in row if key(other) != key(header)))
                if not (stands_for(self.schema, header) - others) & (replaced | needed):
                    aside.add(index)
        return aside

    def names_in(self, row: list[str]) -> list[set[str]]:
        """For each cell of a row that is a known header, the columns that it could stand for."""
        return [_names(found) for cell in row if cell and (found := self.meanings(cell))]

    def fit(self, row: list[str]) -> Fit:
        """How well a row would do as this sheet's header."""
        names = self.names_in(row)
        if {"day", "julian", "doy"} & (parts := {word for cell in row for word in words(cell).split()}) and {
            "month",
            "year",
        } & parts:
            names += [stands_for(self.schema, "date")] if names else []
        return Fit(bool(names) and not _unmet(self.schema, set().union(*names)), len(names))

    def match(self, table: TextTable) -> "Matched":
        """Match a table's columns to the sheet's. Raises FormatError if a needed column could be either of two."""
        if table.in_our_words and self.settings:
            plainly = Headers(self.schema, self.settings.model_copy(update={"columns": {}}), self.file)
            return _Matcher(plainly, table).match()
        return _Matcher(self, table).match()

    def in_our_words(self, cells: Cells) -> Cells:
        """The cells, with the crew's codes replaced as `[values]` says under our name for the column, or theirs."""
        stated = {
            plain(code): ours
            for name, codes in (self.settings.values if self.settings else {}).items()
            if key(name) in (key(cells.name), key(cells.header))
            for code, ours in codes.items()
        }
        if not stated:
            return cells
        texts, which = distinct(cells.text)
        return replace(cells, text=pa.array([stated.get(plain(t), t) for t in texts], cells.text.type).take(which))


def _last(path: str) -> str:
    return path.rpartition("/")[2]


def _has(name: str, found: Collection[str]) -> bool:
    return any(parts <= set(found) for parts in _POSITIONS) if name == "position" else name in found


def _unmet(schema: Schema, found: Collection[str]) -> list[Collection[str]]:
    """The groups in `schema.needs` of which no column was found."""
    found = {*found, *(name for name, column in schema.fields.items() if column.or_else in found)}
    return [group for group in schema.needs if not any(_has(name, found) for name in group)]


def describe(group: Collection[str]) -> str:
    """A group of columns of which one is needed, in words."""
    return " or ".join("position (latitude and longitude, or rkm)" if n == "position" else n for n in group)


def is_empty(cells: pa.Array) -> bool:
    return not pc.max(pc.binary_length(cells)).as_py()


def choices_in(cells: pa.Array, known: dict[str, str]) -> np.ndarray:
    """The choice that each cell means: "" for a blank, and None for a word that is not known."""
    texts, which = distinct(cells)
    meant = [None if "?" in text else known.get(key(text)) for text in texts]
    blank = ["" if plain(text) in NOTHING else None for text in texts]
    return np.array([one or other for one, other in zip(meant, blank, strict=True)], dtype=object)[which]


@dataclass
class Matched:
    """A table, with its columns under our names. `places` are their positions in the table."""

    headers: Headers
    table: TextTable
    cells: dict[str, Cells] = field(default_factory=dict)
    places: dict[str, int] = field(default_factory=dict)
    others: list[int] = field(default_factory=list)  # columns that are not ours
    unknown: list[int] = field(default_factory=list)  # those of them that hold something, and that nothing explains
    warned_of: list[int] = field(default_factory=list)  # those of them that already have a warning
    problems: list[Problem] = field(default_factory=list)

    @property
    def has_position(self) -> bool:
        return _has("position", self.cells)

    def text(self, name: str) -> pa.Array:
        """A column's cells, which are blank if the table lacks it."""
        blank = pa.scalar("", pa.large_string())
        return self.cells[name].text if name in self.cells else pa.repeat(blank, len(self.table.lines))

    def choices(self, name: str) -> np.ndarray:
        return choices_in(self.text(name), self.headers.schema.fields[name].words)

    def filled(self, *names: str) -> Mask:
        """The rows with something in any of these columns."""
        found = np.zeros(len(self.table.lines), dtype=bool)
        for name in set(names) & self.cells.keys():
            texts, which = distinct(self.cells[name].text)
            found |= np.array([plain(text) not in NOTHING for text in texts], dtype=bool)[which]
        return found

    def without(self, rows: Mask, reason: str) -> Self:
        if not rows.any():
            return self
        cells = {name: replace(column, text=column.text.filter(~rows)) for name, column in self.cells.items()}
        return replace(self, table=self.table.without(rows, reason), cells=cells)

    def with_text(self, name: str, text: pa.Array) -> Self:
        cells = replace(self.cells[name], text=text) if name in self.cells else Cells(name, text, name)
        return replace(self, cells=self.cells | {name: cells})

    def nearest(self, index: int, cutoff: float) -> str:
        """The column of ours, not yet found, that a header most looks like."""
        schema, header = self.headers.schema, self.table.header[index]
        free = {
            alias: meanings[0].name.removesuffix(CLOCK)
            for alias, meanings in _vocabulary(schema).items()
            if meanings[0].name not in self.cells and meanings[0].rank < _MAYBE and len(alias) > 2
        }
        names = [name for name, _ in readings(header)]
        if not schema.keeps_extras:
            names += words(header).split()
        for name in names:
            swapped = [alias for alias in free if len(name) > 3 and sorted(alias) == sorted(name)]
            if close := swapped or get_close_matches(name, free, 1, cutoff):
                return free[close[0]]
        return ""

    def seems_to_hold(self, name: str) -> str:
        """The header of an unknown column that may be one of ours, by its look or by its values; or ""."""
        column = self.headers.schema.fields.get(name)
        for index in self.unknown:
            header, cells = self.table.header[index], self.table.columns[index]
            if self.nearest(index, 0.6) == name:
                return header
            pattern = _LOOKS.get(column.type if column else "")
            if pattern and matches_in_case(cells, pattern).mean() > 0.5:
                return header
        return ""

    def require(self) -> None:
        """Raises FormatError if a needed column is missing."""
        if not (missing := _unmet(self.headers.schema, self.cells)):
            return
        lacking = ", nor for ".join(map(describe, missing))
        names = [name for name in self.headers.schema.fields if name in re.findall(r"\w+", lacking)]
        near = {name: header for name in names if (header := self.seems_to_hold(name))}
        hints = "".join(f' Is "{header}" meant to be "{name}"?' for name, header in near.items())
        message = f"the header on line {self.table.header_line} has no column for {lacking}."
        column = self.headers.schema.fields.get(next(iter(missing[0])))
        if self.headers.settings and column and column.type == "choice" and not near:
            paste = lines_to_paste(["values", column.name], [("", "?", f"one of {listing(column.choices)}")])
            raise FormatError(
                f"{message} Add it, or name it under [columns] in {SETTINGS_FILE}, or say there what holds for every "
                f"row:\n{paste}"
            )
        if not self.headers.settings or not (spare := [h for i in self.unknown if (h := self.table.header[i])]):
            raise FormatError(f"{message} Add it, or rename the column that holds it.{hints}")
        entries = [(header, name, "") for name, header in near.items()]
        for group in missing:
            if not any(name in describe(group) for name in near):
                name = next(iter(group)).replace("position", "rkm")
                entries.append((f"your header for {name}", name, f"one of {listing(spare)}"))
        paste = lines_to_paste(["columns"], entries)
        raise FormatError(f"{message}{hints} Add it, or say in {SETTINGS_FILE} which column holds it:\n{paste}")

    def remarks(self) -> list[Problem]:
        """The problems with the header: what was assumed, which expected columns are missing, and which are unread."""
        schema, header = self.headers.schema, self.table.header
        problems = list(self.problems)
        for column in schema.columns:
            if column.expected and not _has(column.name, self.cells):
                message = f"there is no column for {describe([column.name])}. Add it, or rename the one meant."
                problems.append(self.problem("warning", "column_missing", message))
        unread = []
        for index in (index for index in self.unknown if index not in self.warned_of):
            if header[index] and (nearest := self.nearest(index, 0.85 if schema.keeps_extras else 0.75)):
                what = "was kept as an extra column" if schema.keeps_extras else "was not read"
                message = f'the column "{header[index]}" {what}. Did you mean "{nearest}"?'
                problems.append(self.problem("warning", "unknown_column", message, (header[index], nearest)))
            elif not header[index] or not schema.keeps_extras:
                unread.append(f'"{header[index]}"' if header[index] else f"{index + 1}, which has no header,")
        if unread:
            message = f"the column {unread[0]} was" if len(unread) == 1 else f"the columns {listing(unread, 30)} were"
            problems.append(self.problem("note", "column_not_read", f"{message} not read.".replace(",,", ",")))
        return problems

    def problem(self, severity: Severity, kind: str, message: str, cure: tuple[str, str] | None = None) -> Problem:
        """A problem with the header. `cure` is one of its cells, and what it may mean."""
        problem = Problem(severity, kind, message, self.headers.file, self.table.header_line)
        if cure is None or self.headers.settings is None:
            return problem
        paste = lines_to_paste(["columns"], [(*cure, 'or "" if it is not to be read' if cure[1] else "")])
        if not cure[1]:
            paste = lines_to_paste(["columns", self.headers.schema.name], [(*cure, "")])
        return replace(problem, message=f"{message} Say so in {SETTINGS_FILE}:").cured_by(paste)


def _sixtieths(cells: Cells) -> int:
    """0 for a column of degrees, 1 for the minutes beside it, and 2 for the seconds."""
    return {60: 1, 1: 2}.get(DURATIONS.get(cells.unit, 0), 0)


def _with_sixtieths(degrees: pa.Array, sixtieths: pa.Array) -> pa.Array:
    """Append a column of minutes or seconds to the text of a column of degrees.

    A blank before a filled part becomes "?", so that seconds are not read as minutes, or minutes as degrees.
    """
    text = pc.binary_join_element_wise(degrees, sixtieths, pa.scalar(" ", degrees.type))
    return pc.replace_substring_regex(text, r"(^| ) (\S)", r"\1? \2")


class _Matcher:
    """Works out which column of one table is which column of a sheet, for `Headers.match`."""

    def __init__(self, headers: Headers, table: TextTable) -> None:
        self.headers, self.schema, self.table = headers, headers.schema, table
        self.matched = Matched(headers, table)
        self.cells = self.matched.cells
        self.chosen: dict[str, tuple[int, _Meaning]] = {}
        self.explained = {*table.explained, *headers.set_aside(table.header)}
        self.joined: Counter[str] = Counter()  # the columns of minutes and seconds added to one of degrees

    def match(self) -> Matched:
        """Assign the headers that have one meaning, the surest first, and then those that have several."""
        meanings = {
            index: [meaning for meaning in self.headers.meanings(name) if self._values_agree(index, meaning)]
            for index, name in enumerate(self.table.header)
            if index not in self.explained
        }
        sure = [(found[0], index) for index, found in meanings.items() if len(found) == 1]
        # An empty column gives way to one with values.
        for meaning, index in sorted(sure, key=lambda p: (self._is_empty(p[1]), p[0].rank, p[1])):
            self._claim(index, meaning)
        # "ID" is the vaguest, and the shortest, so it gets what is left.
        for index in sorted(meanings, key=lambda index: -len(self.table.header[index])):
            if len(meanings[index]) > 1:
                self._settle(index, meanings[index])
        places = {name: index for name, (index, _) in self.chosen.items()}
        for name in [name for name in self.cells if name.endswith(CLOCK)]:
            if (day := name.removesuffix(CLOCK)) not in self.cells:
                self.cells[day], places[day] = replace(self.cells.pop(name), name=day), places.pop(name)
        for name, column in self.schema.fields.items():
            if name not in self.cells and column.or_else in self.cells:
                self.cells[name] = replace(self.cells[column.or_else], name=name)
            elif name not in self.cells and column.required and column.type == "choice":
                # What `[values]` says of a blank holds too where the whole column is lacking.
                stated = self.headers.in_our_words(Cells(name, self.matched.text(name)))
                self.cells.update({} if is_empty(stated.text) else {name: stated})
        others = [index for index in range(len(self.table.header)) if index not in places.values()]
        unknown = [index for index in others if index not in self.explained and not self._is_empty(index)]
        return replace(self.matched, places=places, others=others, unknown=unknown)

    def _say(self, severity: Severity, kind: str, message: str, cure: tuple[str, str] | None = None) -> None:
        self.matched.problems.append(self.matched.problem(severity, kind, message, cure))

    def _is_empty(self, index: int) -> bool:
        return is_empty(self.table.columns[index])

    def _cells(self, index: int, meaning: _Meaning) -> Cells:
        unit = meaning.unit if unit_in(meaning.unit, LENGTHS) else f"{meaning.alias} {meaning.unit}".strip()
        name = "time of day" if meaning.name.endswith(CLOCK) else meaning.name
        cells = Cells(name, self.table.columns[index], self.table.header[index], meaning.unit, unit)
        return self.headers.in_our_words(cells)

    def _values_agree(self, index: int, meaning: _Meaning) -> bool:
        """Whether a header that only hints at a column has that column's words under it."""
        if meaning.rank < _HINTED:
            return True
        meant = choices_in(self._cells(index, meaning).text, self.schema.fields[meaning.name].words)
        meant = meant[meant != ""]
        # A 1 under "Fate" or "Condition" is a class, and no answer to whether the fish is dead.
        counts = meaning.name == "mortality" and pc.any(pc.ascii_is_decimal(self.table.columns[index])).as_py()
        stated = self._cells(index, meaning).text != self.table.columns[index]
        return bool(meant.astype(bool).sum() * 3 >= len(meant) and (stated or not counts))

    def _claim(self, index: int, meaning: _Meaning) -> None:
        """Give a column this meaning, unless another column already has it.

        A second column is joined to the first if it holds its minutes or seconds, ignored if it adds nothing, and
        otherwise reported. Raises FormatError if the two are equally likely to be a needed column.
        """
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
        if self._is_empty(index) or held.text.equals(rival.text) or other_unit or rank == _STATED < meaning.rank:
            return
        both = f'the columns "{held.header}" and "{rival.header}" could both be {held.name}'
        if rank == meaning.rank and any(name in group for group in self.schema.needs):
            if self.headers.settings is None or key(held.header) == key(rival.header):
                raise FormatError(f"{both}. Rename or delete the one that is not.")
            paste = lines_to_paste(["columns", self.schema.name], [(rival.header, "", "")])
            raise FormatError(f"{both}. In {SETTINGS_FILE}, set aside the one that is not:\n{paste}")
        both += f', and "{held.header}" was used.'
        # Two accounts of life and death must not differ unseen.
        severity: Severity = "note" if rank < _MAYBE <= meaning.rank and name != "mortality" else "warning"
        if severity == "note":
            self._say(severity, "column_twice", both)
        elif key(held.header) == key(rival.header) or self.headers.settings is None:
            self._say(severity, "column_twice", f"{both} Rename the one that is not.")
        else:
            self._say(severity, "column_twice", f"{both} Is the other one meant?", (rival.header, meaning.alias))

    def _settle(self, index: int, meanings: list[_Meaning]) -> None:
        """Decides what a header such as "Tag Number" means, by the other columns and by its values."""
        free = {m.name: m for m in meanings if m.name not in self.chosen and self._suits(index, m)}
        if "frequency" in free:
            free = {"frequency": free["frequency"]}
        if not free:
            return
        # Uncoded tags each have a frequency of their own, so there the column names the fish.
        uncoded = self.schema.faulty_rows == "flag" and "fish" in free and not self._frequencies_repeat()
        name, header = "code" if "code" in free and not uncoded else next(iter(free)), self.table.header[index]
        self._claim(index, free.pop(name))
        message = f'the column "{header}" was read as {name}.'
        if free:
            message += f" Is it the {' or the '.join(free)}?"
            self._say("warning", "column_assumed", message, (header, next(iter(free))))
        else:
            self._say("note", "column_assumed", message)

    def _suits(self, index: int, meaning: _Meaning) -> bool:
        """Whether a column's values, and the columns already found, allow this meaning."""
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
