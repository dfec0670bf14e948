"""Telling cheaply whether a study has changed."""

from pathlib import Path

from sqlalchemy import Connection

from telemetry.errors import StudyError
from telemetry.store.meetings import snapshots
from telemetry.store.withdrawals import downloads
from telemetry.study.folder import folder_state
from telemetry.study.settings import Settings


def inputs_state(folder: Path, settings: Settings, connection: Connection) -> object:
    """Changes with any file, withdrawal or snapshot. The river file may lie outside the folder."""
    river = folder / settings.river.file.replace("\\", "/")
    try:
        files = folder_state(folder), river.exists() and river.stat().st_mtime_ns
    except OSError as fault:
        raise StudyError(f"{fault.filename} cannot be read ({fault.strerror}). Try again.") from None
    return files, downloads(connection).query("withdrawn")["id"].tolist(), len(snapshots(connection))
