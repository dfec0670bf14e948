"""The description of a sheet, from schemas/sheets/<name>.toml."""

import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from importlib.resources import files
from typing import Literal

from telemetry.parsing.names import key

POSITION = ("stream", "rkm", "latitude", "longitude")
# Other ways to give latitude and longitude, which are converted and not returned.
OTHER_COORDINATES = ("coordinates", "easting", "northing", "utm_zone")

_YES_NO = {"yes": ["y", "true", "t", "1", "1.0", "x"], "no": ["n", "false", "f", "0", "0.0"]}


@dataclass(frozen=True)
class Column:
    """The description of one column of a sheet: its type, its other headers, and what it may hold."""

    name: str
    type: str
    help: str
    example: str = ""
    aliases: Sequence[str] = ()
    maybe: Sequence[str] = ()  # headers that mean this column only when no plainer one does
    hinted: Sequence[str] = ()  # headers that mean this column only when their values are its words
    or_else: str = ""  # the column that stands in for this one where the file lacks it
    required: bool = False  # the sheet needs the column, and each row a value
    expected: bool = False  # a sheet without the column gets a warning
    essential: bool = False  # may be blank, but a row with an unreadable value cannot be used
    unit: str = ""  # number: what other units are converted to
    minimum: float = float("-inf")
    maximum: float = float("inf")
    choices: Mapping[str, Sequence[str]] = field(default_factory=dict)  # each value, with other words for it
    clock: Sequence[str] = ()  # time: headers of a separate column for the time of day
    naive: bool = False  # time: returned with no zone
    in_season: bool = True  # time: the season can tell the day from the month
    prefixes: Sequence[str] = ()  # position: words that may join its headers, the best first
    required_parts: Sequence[str] = ()  # position

    @property
    def words(self) -> dict[str, str]:
        """The choice that each known word means, by the word's key. It is empty but for choices and yes/no columns."""
        choices = [*(_YES_NO.items() if self.type == "yes/no" else ()), *self.choices.items()]
        return {key(word): choice for choice, others in choices for word in [choice, *others] if word}


@dataclass(frozen=True, eq=False)
class Schema:
    """The description of one sheet: its columns, and which of them a row needs."""

    name: str
    help: str
    columns: Sequence[Column]
    one_of: Sequence[Sequence[str]] = ()  # each row needs a value in one column of each group
    titles: Sequence[str] = ()  # other names of a workbook's tab that holds the sheet
    keeps_extras: bool = False
    rows_once: bool = False  # a row that repeats an earlier one says nothing new
    faulty_rows: Literal["drop", "flag", "keep"] = "drop"

    @cached_property
    def fields(self) -> dict[str, Column]:
        """The columns as a file has them, with a position spread into its parts."""
        spread = (_parts(column) if column.type == "position" else [column] for column in self.columns)
        return {part.name: part for parts in spread for part in parts}

    @cached_property
    def needs(self) -> list[Sequence[str]]:
        """The groups of columns that are needed. A row must fill at least one column of each group."""
        required = [column.name for column in self.columns if column.required]
        required += [part for column in self.columns for part in column.required_parts]
        return [*([name] for name in required), *self.one_of]


def schema_names() -> list[str]:
    """Every sheet that has a description."""
    names = (file.name.removesuffix(".toml") for file in (files("telemetry.schemas") / "sheets").iterdir())
    return sorted(name for name in names if not name.startswith("_"))


@cache
def load_schema(name: str) -> Schema:
    source = files("telemetry.schemas") / "sheets" / f"{name}.toml"
    description = tomllib.loads(source.read_text(encoding="utf-8"))
    columns = [Column(name=column, **keys) for column, keys in description.pop("columns").items()]
    return Schema(name=name, columns=columns, **description)


def _parts(position: Column) -> list[Column]:
    return [_with_prefixes(part, position.prefixes) for part in load_schema("_position").columns]


def _with_prefixes(part: Column, prefixes: Sequence[str]) -> Column:
    def joined(words: Sequence[str]) -> list[str]:
        names = [part.name, *part.aliases]
        return [both for word in words for name in names for both in (f"{word} {name}", f"{name} {word}")]

    return replace(part, aliases=[*part.aliases, *joined(prefixes[:1])], maybe=[*part.maybe, *joined(prefixes[1:])])
