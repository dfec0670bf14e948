"""Errors that stop a command. Each message says where, what, and what to do."""

from collections.abc import Iterable
from difflib import get_close_matches

from telemetry.problems import listing


class TelemetryError(Exception):
    """Anything that the user can put right. The command line prints it without a traceback."""


class StudyError(TelemetryError):
    """The settings, the river or a required sheet cannot be used."""


class FormatError(TelemetryError):
    """A whole file cannot be read."""


class AmbiguousDateError(FormatError):
    """Nothing in a download tells whether its dates have the day or the month first."""


class RulebookError(TelemetryError):
    """A rulebook has mistakes."""


class StoreError(TelemetryError):
    """The database or an output file cannot be opened or written."""


class UsageError(TelemetryError):
    """A call names something that the study does not have."""


def nearest(word: str, known: Iterable[str]) -> str:
    """The known word nearest to a mistyped one; empty if none is near."""
    typed, by_case = word.casefold()[:100], {name.casefold(): name for name in known}
    close = get_close_matches(typed, by_case, n=1)
    if not close:
        # "Bear" is too short to be like "Bear Creek", but is plainly meant for it.
        parts = [name for name in by_case if min(len(name), len(typed)) > 2 and (typed in name or name in typed)]
        close = get_close_matches(typed, parts, n=1, cutoff=0)
    return by_case[close[0]] if close else ""


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers that word; empty if there is none."""
    return f' Did you mean "{meant}"?' if (meant := nearest(word, known)) else ""


def choices(word: str, known: Iterable[str]) -> str:
    """The same, or else a sentence that lists the known words."""
    names = list(known)
    return suggestion(word, names) or (f" Choose from {listing(names, 30)}." if names else "")
