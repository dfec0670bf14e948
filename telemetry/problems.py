"""Faults in the data that are reported without stopping the run, and the wording that messages share."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal, SupportsInt

Severity = Literal["error", "warning", "note"]
# Up to this many faults of a kind are separate slips. More have one cause.
SLIPS = 3
SEVERITIES: tuple[Severity, ...] = ("error", "warning", "note")


@dataclass(frozen=True)
class Problem:
    """One row of problems.csv.

    An error is something that could not be read, and makes the exit status 1. A warning may make a
    result wrong. A note says what was assumed or repaired. `kind` groups like problems, in snake_case.
    `message` says what is wrong and what to do, and leaves the place to `file` and `line`. `fish` names the fish
    that it is about, with "; " between them. `sets_aside` says that something which could change their fates was not
    used, and flags them. `paste` holds the lines for study.toml with which the message ends, if they are its cure.
    """

    severity: Severity
    kind: str
    message: str
    file: str = ""
    line: int | None = None
    fish: str = ""
    sets_aside: bool = False
    paste: str = ""

    def cured_by(self, paste: str) -> "Problem":
        """The same problem, ending with lines to paste into study.toml."""
        return replace(self, message=f"{self.message}\n{paste}", paste=paste)

    def __str__(self) -> str:
        where = f"{self.file} line {self.line}" if self.line else self.file
        return f"{where}: {self.message}" if where else self.message


def worst_first(problems: Iterable[Problem]) -> list[Problem]:
    """The problems, each once, with errors first and notes last."""
    return sorted(dict.fromkeys(problems), key=lambda p: (SEVERITIES.index(p.severity), p.file, p.line or 0, p.kind))


def across_files(problems: Iterable[Problem]) -> list[Problem]:
    """The problems, with one for all those that say the same of several files."""
    alike: dict[tuple[str, str, str], list[Problem]] = {}
    for problem in problems:
        alike.setdefault((problem.severity, problem.kind, problem.message), []).append(problem)
    merged = []
    for first, *others in alike.values():
        files = list(dict.fromkeys(other.file for other in others if other.file != first.file))
        if not files:
            merged += [first, *others]
            continue
        words, *lines = first.message.split("\n")
        words += f" The same holds for {counted(len(files), 'more file')}: {listing(files, 4)}."
        fish = fish_list(name for problem in (first, *others) for name in problem.fish.split("; "))
        merged.append(replace(first, message="\n".join([words, *lines]), fish=fish))
    return merged


def of_one_cause(problems: Iterable[Problem]) -> list[Problem]:
    """Merge like problems with rows of one sheet. A few are slips, and stay apart. More are said once, with a count."""
    alike = list(problems)
    if len(alike) <= SLIPS:
        return alike
    first, *others = alike
    names = [other.fish.partition("; ")[0] for other in others]
    which = f"fish {listing(names)}" if all(names) else f"line {listing(other.line for other in others)}"
    message = f"{first.message} The like holds for {counted(len(others), 'more row')}: {which}."
    fish = fish_list(name for problem in alike for name in problem.fish.split("; "))
    return [replace(first, message=message, fish=fish, sets_aside=any(problem.sets_aside for problem in alike))]


def fish_list(names: Iterable[str]) -> str:
    """Names as `Problem.fish` holds them."""
    return "; ".join(dict.fromkeys(filter(None, names)))


def counted(count: SupportsInt, noun: str) -> str:
    """Such as "1 record" or "1,200 records"."""
    return f"{int(count):,} {noun}{'' if count == 1 else 's'}"


def listing(items: Iterable[object], most: int = 12) -> str:
    """The first few different items, and how many more there are."""
    names = [str(item) for item in dict.fromkeys(items)]
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")
