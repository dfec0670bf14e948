"""Faults in the data that are reported without stopping the run, and the wording that messages share."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, SupportsInt

Severity = Literal["error", "warning", "note"]
SEVERITIES: tuple[Severity, ...] = ("error", "warning", "note")


@dataclass(frozen=True)
class Problem:
    """One row of problems.csv.

    An error is something that could not be read, and makes the exit status 1. A warning may make a
    result wrong. A note says what was assumed or repaired. `kind` groups like problems, in snake_case.
    `message` says what is wrong and what to do, and leaves the place to `file` and `line`. `fish` names the fish
    that it is about, with "; " between them. `sets_aside` says that something which could change their fates was not
    used, and flags them.
    """

    severity: Severity
    kind: str
    message: str
    file: str = ""
    line: int | None = None
    fish: str = ""
    sets_aside: bool = False

    def __str__(self) -> str:
        where = f"{self.file} line {self.line}" if self.line else self.file
        return f"{where}: {self.message}" if where else self.message


def worst_first(problems: Iterable[Problem]) -> list[Problem]:
    """Each problem once."""
    return sorted(dict.fromkeys(problems), key=lambda p: (SEVERITIES.index(p.severity), p.file, p.line or 0, p.kind))


def counted(count: SupportsInt, noun: str) -> str:
    """Such as "1 record" or "1,200 records"."""
    return f"{int(count):,} {noun}{'' if count == 1 else 's'}"


def listing(items: Iterable[object], most: int = 12) -> str:
    """The first few different items, and how many more there are."""
    names = [str(item) for item in dict.fromkeys(items)]
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")
