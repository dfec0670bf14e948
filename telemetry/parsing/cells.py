"""The types that the parsers share: a column of text, its parsed values, and the faults of its cells."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from telemetry.arrays import Mask

NOTHING = frozenset(["", "na", "n/a", "n.a.", "#n/a", "nan", "null", "unkn", "unk", "?", "-", "--", "---"])
# As text, these words may be an answer.
_NO_VALUE = NOTHING | {"none", "unknown", "nd", "n.d.", "nat", "<na>", ".", "??", "missing"}
_DASHES = re.compile("[\u2010-\u2015\u2212]")


@dataclass(frozen=True)
class Cells:
    """One column of a file as text, with our `name` for it, the file's `header`, and any unit that the header gives."""

    name: str  # ours, for messages
    text: pa.Array
    header: str = ""
    unit: str = ""  # the words that follow the name in the header
    measure: str = ""  # the words of the header that may name a length: "river mile"


class UnreadableError(ValueError):
    """Raised for a cell that cannot be read. `reason` is worded to follow the cell's text: "is not a number"."""

    def __init__(self, reason: str, cure: str = "", kind: str = "unreadable_value") -> None:
        self.reason, self.cure, self.kind = reason, cure, kind


@dataclass(frozen=True)
class Fault:
    """What is wrong with a cell, how to cure it, and the kind of problem that it makes."""

    what: str
    cure: str = ""  # empty: the usual one for the column's type
    kind: str = "unreadable_value"


@dataclass
class Parsed:
    """A parsed column: a value for each row (NaN or None if there is none), and the fault of each unreadable row."""

    values: NDArray[Any]
    faults: dict[int, Fault] = field(default_factory=dict)

    @property
    def filled(self) -> Mask:
        return np.asarray(pd.notna(self.values))

    def reject(self, rows: Mask, fault: Callable[[int], Fault]) -> None:
        """Blank these rows, and give `fault(row)` to each that has no fault yet."""
        for row in np.flatnonzero(rows).tolist():
            self.faults.setdefault(row, fault(row))
        self.values[rows] = np.nan


def plain(text: str) -> str:
    """A text in lower case, with ordinary digits, dashes and spaces."""
    if not text.isascii():
        text = _DASHES.sub("-", unicodedata.normalize("NFKC", text.replace("º", "°").replace("˚", "°")))
    return " ".join(text.lower().split())


def quoted(name: str, text: str) -> str:
    text = " ".join(text.split())
    return f'{name} "{text if len(text) <= 60 else text[:57] + "..."}"'


def distinct(text: pa.Array) -> tuple[list[str], NDArray[np.int32]]:
    """The different texts, and which of them each row has."""
    encoded = text.dictionary_encode()
    return encoded.dictionary.to_pylist(), np.asarray(encoded.indices)


def parse_distinct(cells: Cells, parse: Callable[[str], Any], blank: Any = np.nan) -> Parsed:
    """Parse a column by calling `parse` once for each different text, in its `plain` form.

    An empty or unreadable cell gets `blank`. If `parse` returns tuples, `blank` must be a tuple too.
    """
    texts, which = distinct(cells.text)
    values, faults = [], {}
    for index, text in enumerate(texts):
        try:
            values.append(blank if (simple := plain(text)) in _NO_VALUE else parse(simple))
        except UnreadableError as error:
            values.append(blank)
            faults[index] = Fault(f"{quoted(cells.name, text)} {error.reason}", error.cure, error.kind)
    table = np.array([*values, blank], dtype=object if blank is None else float)
    faulty = np.flatnonzero(np.isin(which, list(faults))).tolist() if faults else []
    return Parsed(table[which], {row: faults[which[row]] for row in faulty})
