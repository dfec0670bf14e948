"""Faults in the data that are reported without stopping the run."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

Severity = Literal["error", "warning", "note"]
SEVERITIES: tuple[Severity, ...] = ("error", "warning", "note")


@dataclass(frozen=True)
class Problem:
    """One row of problems.csv.

    An error is something that could not be read, and makes the exit status 1. A warning may make a
    result wrong. A note says what was assumed or repaired. `kind` groups like problems, in snake_case.
    `message` says what is wrong and what to do, and leaves the place to `file` and `line`.
    """

    severity: Severity
    kind: str
    message: str
    file: str = ""
    line: int | None = None
    fish: str = ""

    def __str__(self) -> str:
        where = f"{self.file} line {self.line}" if self.line else self.file
        return f"{where}: {self.message}" if where else self.message


def worst_first(problems: Iterable[Problem]) -> list[Problem]:
    """Each problem once."""
    return sorted(dict.fromkeys(problems), key=lambda p: (SEVERITIES.index(p.severity), p.file, p.line or 0, p.kind))
