"""A file's lines as one column, so that they are searched and split without a loop."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyarrow import csv

from telemetry.arrays import Integers, Mask
from telemetry.parsing.text import bytes_of, matches

_Layout = TypeVar("_Layout", bound=Hashable)

# No layout comes near this; it bounds the work on a line of nothing but delimiters.
_MOST_CELLS = 64


@dataclass(frozen=True)
class Lines:
    """Some lines of a file, each with its line feed and its number, counted from 1."""

    texts: pa.Array
    numbers: Integers

    @classmethod
    def of(cls, text: bytes | NDArray[np.uint8]) -> "Lines":
        """From UTF-8 that ends in a line feed."""
        ends = np.flatnonzero(np.frombuffer(text, dtype=np.uint8) == ord("\n"))
        starts = np.zeros(len(ends) + 1, dtype=np.int32)
        starts[1:] = ends + 1
        texts = pa.StringArray.from_buffers(len(ends), pa.py_buffer(starts), pa.py_buffer(text))
        return cls(texts, np.arange(1, len(ends) + 1, dtype=np.int64))

    def __len__(self) -> int:
        return len(self.numbers)

    def __iter__(self) -> Iterator[tuple[int, str]]:
        return zip(self.numbers.tolist(), self.texts.to_pylist(), strict=True)

    def __getitem__(self, wanted: Mask) -> "Lines":
        count = int(np.count_nonzero(wanted))
        first = int(wanted.argmax()) if count else 0
        if wanted[first : first + count].all():  # One run of lines needs no copy.
            return Lines(self.texts.slice(first, count), self.numbers[first : first + count])
        return Lines(self.texts.filter(pa.array(wanted)), self.numbers[wanted])

    def match(self, pattern: str, among: Mask | None = None) -> Mask:
        """Which lines hold the pattern, in any case. Only those `among` are tried."""
        if among is None:
            return matches(self.texts, pattern.replace("$", r"\n?$"))
        found = np.zeros(len(self), dtype=bool)
        found[among] = self[among].match(pattern)
        return found

    def start_with_digit(self) -> Mask:
        codes, starts = bytes_of(self.texts)
        first = codes[starts[:-1]]
        return np.asarray((first >= ord("0")) & (first <= ord("9")))

    def by_layout(self, starts: dict[int, _Layout], wanted: Mask) -> Iterator[tuple[_Layout, "Lines"]]:
        """The wanted lines of a whole file, by layout, given the line numbers at which layouts start."""
        firsts = sorted(starts)
        masks = {layout: np.zeros(len(self), dtype=bool) for layout in dict.fromkeys(starts.values())}
        for first, after in zip(firsts, [*firsts[1:], len(self) + 1], strict=True):
            masks[starts[first]][first - 1 : after - 1] = wanted[first - 1 : after - 1]
        return ((layout, self[mask]) for layout, mask in masks.items() if mask.any())

    def cells(self, delimiter: str) -> list[pa.Array]:
        """The lines as columns of text. A short line gets empty cells."""
        if not len(self):
            return []
        codes, _ = bytes_of(self.texts)
        names = [str(place) for place in range(self.texts[0].as_py().count(delimiter) + 1)]
        if len(names) > _MOST_CELLS:
            return self._ragged_cells(delimiter)
        try:
            table = csv.read_csv(
                pa.py_buffer(codes),
                csv.ReadOptions(column_names=names, use_threads=False, block_size=len(codes) + 1),
                csv.ParseOptions(delimiter=delimiter, quote_char=False, ignore_empty_lines=False),
                csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
            )
        except pa.ArrowInvalid:
            return self._ragged_cells(delimiter)
        return [column.chunk(0) if column.num_chunks == 1 else column.combine_chunks() for column in table]

    def _ragged_cells(self, delimiter: str) -> list[pa.Array]:
        rows = pc.split_pattern(pc.ascii_rtrim(self.texts, f"\n{delimiter}"), delimiter, max_splits=_MOST_CELLS)
        starts = rows.offsets.to_numpy()[:-1]
        widths = pc.list_value_length(rows).to_numpy()
        return [
            rows.values.take(pa.array(starts + place, mask=widths <= place)).fill_null("")
            for place in range(widths.max())
        ]


def filled_widths(cells: list[pa.Array], length: int) -> Integers:
    """How many cells each line has, not counting empty ones at its end."""
    widths = np.zeros(length, dtype=np.int64)
    for place, column in enumerate(cells, start=1):
        widths[pc.binary_length(pc.ascii_trim_whitespace(column)).to_numpy() > 0] = place
    return widths
