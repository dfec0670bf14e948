"""A file while it is being read, and what has been found wrong with it."""

import re
from functools import cached_property

import numpy as np
import pandas as pd

from telemetry.arrays import Integers
from telemetry.errors import FormatError
from telemetry.problems import Problem, Severity
from telemetry.readers.download import Download, Season, record_table
from telemetry.readers.lines import Lines

_HEAD_BYTES, _HEAD_LINES = 20_000, 100
_SAMPLE_BYTES = 3_000
_LISTED_LINES = 10
_QUOTED_CHARACTERS = 100
# No receiver quotes a line or puts a tab, semicolon or quote among its numbers. Its titles may hold anything.
_RESAVED = re.compile(rb'\n(?:"|[ \t,;]*\d[^\n\t;"]*[\t;"])')


class Source:
    def __init__(self, text: bytes, file: str, season: Season) -> None:
        self.file = file
        self.season = season
        self.ends_mid_line = not text.endswith(b"\n")
        self.text = text + b"\n" if self.ends_mid_line else text
        # The first lines, by which a format is recognised.
        self.head = self.text[:_HEAD_BYTES].decode(errors="replace").split("\n", _HEAD_LINES)[:-1]
        self.is_resaved = any(map(_RESAVED.search, (text[:_SAMPLE_BYTES], text[-_SAMPLE_BYTES:])))
        self._problems: list[Problem] = []
        self._refused: list[tuple[Integers, str]] = []
        self._cut_line: int | None = None

    @cached_property
    def lines(self) -> Lines:
        return Lines.of(self.text)

    def report(self, severity: Severity, kind: str, message: str, line: int | None = None) -> None:
        self._problems.append(Problem(severity, kind, message, self.file, line))

    def refuse(self, numbers: Integers, reason: str) -> None:
        """Notes lines, in rising order, that gave no record. `reason` completes "This line ..."."""
        if len(numbers) and self.is_unfinished(numbers[-1]):
            self.drop_as_cut(numbers[-1])
            numbers = numbers[:-1]
        if len(numbers):
            self._refused.append((numbers, reason))

    def is_unfinished(self, number: int) -> bool:
        """Whether this is the last line, and nothing shows that it was written to its end."""
        return bool(self.ends_mid_line and number == len(self.lines))

    def drop_as_cut(self, number: int) -> None:
        self._cut_line = int(number)

    def report_missing_end(self, ending: str) -> None:
        if self._cut_line is None:
            message = (
                f'The file does not end with "{ending}", so it may have been cut off. If records are missing, '
                "download the receiver again."
            )
            self.report("warning", "cut_off", message)

    def download(self, format_name: str, tables: list[pd.DataFrame]) -> Download:
        """The records of every part of the file in line order, with all that was reported."""
        tables = [table for table in tables if len(table)]
        errors = self._errors()
        if errors and not tables:
            raise FormatError(
                f"it looks like a download ({format_name}), but no line of it can be read. "
                f"Line {errors[0].line}: {errors[0].message}"
            )
        if len(tables) > 1:
            tables = [pd.concat(tables).sort_values("line", ignore_index=True)]
        problems = [*errors, *self._cut_warning(), *self._problems]
        format_name += ", re-saved" if self.is_resaved else ""
        return Download(format_name, tables[0] if tables else record_table(), problems=problems)

    def _errors(self) -> list[Problem]:
        first = sorted((int(n), reason) for numbers, reason in self._refused for n in numbers[: _LISTED_LINES + 1])
        cure = "Correct or delete it, or use the receiver's own download."
        errors = [
            Problem("error", "bad_line", f"This line {reason}: {self._quote(n)}. {cure}", self.file, n)
            for n, reason in first[:_LISTED_LINES]
        ]
        if len(first) > _LISTED_LINES:
            rest = sum(len(numbers) for numbers, _ in self._refused) - _LISTED_LINES
            last = np.max([numbers[-1] for numbers, _ in self._refused])
            message = f"{rest:,} more of the lines from here to line {last} cannot be read."
            errors.append(Problem("error", "bad_line", message, self.file, first[_LISTED_LINES][0]))
        return errors

    def _cut_warning(self) -> list[Problem]:
        if self._cut_line is None:
            return []
        message = (
            f"The last line may have been cut off, so it was left out: {self._quote(self._cut_line)}. "
            "Copy or download the file again."
        )
        return [Problem("warning", "cut_off", message, self.file, self._cut_line)]

    def _quote(self, number: int) -> str:
        text = " ".join(self.lines.texts[number - 1].as_py().split())
        shown = "".join(letter if letter.isprintable() else "?" for letter in text[:_QUOTED_CHARACTERS])
        return f'"{shown}..."' if len(text) > _QUOTED_CHARACTERS else f'"{shown}"'
