"""Expanding the paths on a command line, which Windows' shells leave to the program."""

import glob
import os
import re
import sys
from pathlib import Path

from telemetry.errors import UsageError
from telemetry.problems import listing


def expanded_path(typed: str) -> Path:
    """With ~ expanded and, on Windows, %NAME% and a wildcard that fits one path."""
    path = _expanded(str(typed))
    fitting = _fitting(path)
    if len(fitting) > 1:
        raise UsageError(f'"{typed}" could be any of {listing(fitting)}. Name one.')
    if not fitting:
        raise UsageError(f'Nothing fits "{typed}". Check the path, or write it out in full.')
    return Path(fitting[0])


def expanded_download(typed: str) -> str:
    """The same for a download. A pattern that fits no one file is left for the study to find among its downloads."""
    name = _expanded(typed)
    fitting = _fitting(name)
    return fitting[0] if len(fitting) == 1 else name


def _on_windows() -> bool:
    return sys.platform == "win32"


def _expanded(typed: str) -> str:
    # Only a ~ that stands alone is the home folder: Windows would make C:\Users\old of "~old".
    if re.match(r"~($|[/\\])", typed):
        typed = os.path.expanduser("~") + typed[1:]  # noqa: PTH111, as Path's raises where there is no home.
    if _on_windows():
        # Not `expandvars`, which also takes the $ of a share's name, and stops at the apostrophe of O'Brien.
        return re.sub(r"%([^%/\\]+)%", lambda name: os.environ.get(name[1], name[0]), typed)
    return typed


def _fitting(path: str) -> list[str]:
    """No name on Windows can hold * or ?, so they are wildcards. Brackets, and the ? of a long path, are not."""
    prefix = "\\\\?\\" if path.startswith("\\\\?\\") else ""
    if not _on_windows() or not re.search(r"[*?]", path.removeprefix(prefix)):
        return [path]
    return sorted(glob.glob(path.replace("[", "[[]")))  # noqa: PTH207, as Path's takes no absolute pattern.
