"""Telling quickly whether a study has changed."""

import time
from functools import lru_cache
from pathlib import Path

from sqlalchemy import Connection

from telemetry import limits
from telemetry.errors import StudyError
from telemetry.history.positions import river_hashes
from telemetry.store.downloads import withdrawn_downloads
from telemetry.store.meetings import snapshots
from telemetry.study.folder import SHEET_SUFFIXES, every_file, file_and_tab, file_digest, is_data_file, is_named_by
from telemetry.study.settings import SETTINGS_FILE, Settings

# The review page asks every few seconds, and hashing takes up to 2 ms a megabyte. So every call hashes the sheets
# beside study.toml and this much of the rest, smallest first. Any more are hashed when their size or dates change,
# and twice a minute besides. Loading a study always hashes them all.
_ALWAYS_HASHED_BYTES = 32 * limits.MEGABYTE
_REHASH_S = 30


def inputs_state(folder: Path, settings: Settings, connection: Connection) -> object:
    """Changes with any file, withdrawal or snapshot. The river's files may lie outside the folder."""
    try:
        files = _file_states(folder, settings)
    except OSError as fault:
        raise StudyError(f"{fault.filename} cannot be read ({fault.strerror}). Try again.") from None
    # That the river is missing is for the run to say, in its turn.
    river = (folder / settings.river.file.replace("\\", "/")).exists() and river_hashes(folder, settings)
    return files, river, sorted(withdrawn_downloads(connection)), len(snapshots(connection))


def _file_states(folder: Path, settings: Settings) -> list[tuple[str, object]]:
    """The digest of each file that results may rest on. Photos and the like have only their size and dates."""
    statuses = {file: file.path.stat() for file in every_file(folder)}
    states, hashed_bytes = dict[str, object](), 0
    for file, status in sorted(statuses.items(), key=lambda item: item[1].st_size):
        stamp = status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino
        if not _may_be_read(file.name, settings):
            states[file.name] = stamp
        elif "/" not in file.name or (hashed_bytes := hashed_bytes + status.st_size) <= _ALWAYS_HASHED_BYTES:
            states[file.name] = file_digest(file.path)
        else:
            # A file that another program had locked is tried again at once.
            states[file.name] = _recent_digest(file.path, stamp, time.time() // _REHASH_S) or file_digest(file.path)
    return sorted(states.items())


def _may_be_read(name: str, settings: Settings) -> bool:
    is_beside = "/" not in name and name.casefold().endswith((SETTINGS_FILE, *SHEET_SUFFIXES))
    stated = (file_and_tab(entry)[0] for entry, sheet in settings.sheets.items() if sheet)
    return is_beside or is_data_file(name) or any(is_named_by(entry, name) for entry in stated)


@lru_cache(maxsize=20_000)
def _recent_digest(path: Path, _stamp: object, _period: float) -> str:
    return file_digest(path)
