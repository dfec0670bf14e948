"""Columns of text to checked values. A value that cannot be right costs its line."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from telemetry.arrays import Floats, Integers, Mask
from telemetry.readers.download import record_table
from telemetry.readers.lines import distinct, matches
from telemetry.readers.source import Source

NUMBER = r"[+-]?\d+(?:\.\d*)?(?:e[+-]?\d\d?)?"
NOTHING = r"#?n/?a|nan|null|-"
HIGHEST_CODE = 99_999
STRONGEST_SIGNAL = 255


def numbers_in(texts: pa.Array) -> Floats:
    """The numbers; NaN for a cell with nothing in it, and infinity for one that is not a number."""
    plain = _cast(texts, pa.float64())
    if plain is not None:
        return np.asarray(plain.to_numpy())
    spellings, which = distinct(texts)
    if (trimmed := _cast(spellings, pa.float64())) is not None:
        return np.asarray(trimmed.to_numpy()[which])
    spellings = pc.replace_substring(spellings, ",", ".")
    is_number = matches(spellings, f"^{NUMBER}$")
    values = np.where(matches(spellings, f"^(?:{NOTHING})?$"), np.nan, np.inf)
    values[is_number] = pc.ascii_ltrim(spellings.filter(pa.array(is_number)), "+").cast(pa.float64())
    return values[which]


def _cast(texts: pa.Array, kind: pa.DataType) -> pa.Array | None:
    try:
        texts[:100].cast(kind)  # A cast that fails is slow, so a few cells are tried first.
        return texts.cast(kind)
    except pa.ArrowInvalid:
        return None


def plain_label(text: str) -> str:
    """An antenna or site, the same whether or not a spreadsheet has made a number of it."""
    number = re.fullmatch(r"0*(\d+)(?:[.,]0*)?", text)
    return number[1] if number else text


def could_go_on(value: float, highest: float) -> bool:
    """Whether a whole number might be the first digits of another that is no more than `highest`."""
    return not (value == 0 or abs(value) * 10 > highest)


class Rows:
    """Lines that should each give a record, as named columns of text."""

    def __init__(self, source: Source, numbers: Integers, cells: dict[str, pa.Array]) -> None:
        self.source = source
        self.numbers = numbers
        self.cells = cells
        self.kept = np.ones(len(numbers), dtype=bool)

    def __len__(self) -> int:
        return len(self.numbers)

    def __contains__(self, name: str) -> bool:
        return name in self.cells

    def refuse(self, wrong: Mask, reason: str) -> None:
        if wrong.any():
            self.source.refuse(self.numbers[wrong & self.kept], reason)
            self.kept &= ~wrong

    def ends_unfinished(self) -> bool:
        return bool(len(self) and self.kept[-1] and self.source.is_unfinished(self.numbers[-1]))

    def drop_last_as_cut(self) -> None:
        self.source.drop_as_cut(self.numbers[-1])
        self.kept[-1] = False

    def whole(self, name: str, low: int, high: int) -> Integers:
        """A column that must hold whole numbers. A refused line gets `low`."""
        plain = _cast(self.cells[name], pa.int64())
        values = numbers_in(self.cells[name]) if plain is None else plain.to_numpy()
        right = (values >= low) & (values <= high)
        if plain is None:
            right &= values == np.floor(values)
        if not right.all():
            self.refuse(~right, f"needs a whole number from {low:,} to {high:,} as its {name.replace('_', ' ')}")
            values = np.where(right, values, low)
        return np.asarray(values, dtype=np.int64)

    def measure(self, name: str, low: float, high: float) -> Floats:
        """A column of numbers that may be missing, in some lines or in all."""
        if name not in self:
            return np.full(len(self), np.nan)
        values = numbers_in(self.cells[name])
        wrong = (values < low) | (values > high)
        self.refuse(wrong, f"needs a number from {low:,} to {high:,} as its {name.replace('_', ' ')}")
        return np.where(wrong, np.nan, values)

    def megahertz_as_khz(self) -> Integers:
        """The frequency column, in MHz as written or in kHz where a spreadsheet took the point away."""
        values = numbers_in(self.cells["frequency"]).clip(0, 1e7)
        khz = np.rint(np.where(values < 1000, values * 1000, values))
        right = (khz >= 20_000) & (khz < 1_000_000)
        self.refuse(~right, "needs a frequency such as 149.320")
        return np.where(right, khz, 0).astype(np.int64)

    def label(self, name: str, nothing: str = "") -> pa.Array | str:
        """A column of short names, in which `nothing` stands for none."""
        if name not in self:
            return ""
        spellings, which = distinct(self.cells[name])
        self.refuse(~matches(spellings, r"^[\w +.,/#-]{0,30}$")[which], f"has a garbled {name}")
        labels = [plain_label(text) for text in spellings.to_pylist()]
        labels = ["" if text in {nothing, "NA"} else text for text in labels]
        return pa.array(labels, pa.large_string()).take(which)

    def records(self, **columns: object) -> pd.DataFrame:
        """The record table of the lines that were not refused."""
        table = record_table(len(self), line=self.numbers, **columns)
        return table if self.kept.all() else table[self.kept].reset_index(drop=True)
