"""Backing a study up as one zip file, which unzips to a working study."""

import re
import sqlite3
import tempfile
import tomllib
import zipfile
from contextlib import closing, suppress
from pathlib import Path, PurePosixPath

from telemetry.errors import StoreError, StudyError, UsageError
from telemetry.fates.rulebook import shipped_rulebooks
from telemetry.history.positions import river_hashes
from telemetry.outputs.files import replacing
from telemetry.parsing.text import to_utf8
from telemetry.progress import Progress
from telemetry.store.database import copy_database, is_format_backup
from telemetry.study.folder import BACKUP_COMMENT, DATABASE_FILE, DECISIONS_FOLDER, every_file, is_backup
from telemetry.study.settings import SETTINGS_FILE, Settings

_FROM_OUTSIDE = "from-outside"
_TOML_TEXT = re.compile(r""""(?:[^"\\\n]|\\.)*"|'[^'\n]*'""")


def write_backup(folder: Path, settings: Settings, target: Path, progress: Progress) -> None:
    """Zip a study, less out/, to `target`, which may be an earlier backup but no other file.

    The caller must have the study's database open, so that no run changes it meanwhile.
    """
    if target.exists() and not is_backup(target):
        raise UsageError(
            f"{target} is already there, and is not an earlier backup. Choose another name, such as x.zip."
        )
    files = {file.name: file.path for file in every_file(folder) if not is_format_backup(file.name)}
    logs = (path for path in (folder / DECISIONS_FOLDER).rglob("*") if path.is_file())
    files |= {path.relative_to(folder).as_posix(): path for path in logs}
    moved = _bring_inside(folder, settings, files)
    with tempfile.TemporaryDirectory() as scratch, replacing(target) as part:
        files[DATABASE_FILE] = _sound_copy(folder / DATABASE_FILE, Path(scratch) / DATABASE_FILE)
        with zipfile.ZipFile(part, "w", zipfile.ZIP_DEFLATED, compresslevel=1, strict_timestamps=False) as archive:
            archive.comment = BACKUP_COMMENT
            for name in progress.each("Backing up", sorted(files)):
                _check_readable(files[name])
                if name == SETTINGS_FILE and moved:
                    archive.writestr(name, _with_paths(to_utf8(files[name].read_bytes()).decode(), moved))
                else:
                    archive.write(files[name], name)


def _check_readable(path: Path) -> None:
    try:
        path.open("rb").close()
    except OSError as fault:
        raise StoreError(
            f"{path} cannot be opened ({fault.strerror}), so no backup was made. Close it in other programs."
        ) from None


def _sound_copy(database: Path, target: Path) -> Path:
    """Copy a database and check the copy, since a damaged one must not take the place of a good backup."""
    copy_database(database, target)
    with closing(sqlite3.connect(target)) as copy:
        if (verdict := copy.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
            raise sqlite3.DatabaseError(verdict)
    return target


def _bring_inside(folder: Path, settings: Settings, files: dict[str, Path]) -> dict[str, str]:
    """Add to `files` a river or a rulebook that lies outside the study. Returns the new path for each old one."""
    needed = {} if settings.rulebook in shipped_rulebooks() else {settings.rulebook: [settings.rulebook]}
    with suppress(StudyError):  # A study that has no river yet is still worth keeping.
        needed[settings.river.file] = list(river_hashes(folder, settings))
    moved = {}
    for setting, parts in needed.items():
        main, *paths = (PurePosixPath(name.replace("\\", "/")) for name in (setting, *parts))
        if all((folder / path).is_file() for path in paths) and not all(str(path) in files for path in paths):
            files |= {f"{_FROM_OUTSIDE}/{path.relative_to(main.parent)}": folder / path for path in paths}
            moved[setting] = f"{_FROM_OUTSIDE}/{main.name}"
    return moved


def _with_paths(settings: str, moved: dict[str, str]) -> str:
    """The text of study.toml with each path in `moved` replaced, and all else as it was."""

    def replaced(found: re.Match[str]) -> str:
        with suppress(tomllib.TOMLDecodeError, KeyError):
            return '"{}"'.format(moved[tomllib.loads(f"text = {found[0]}")["text"]])
        return found[0]

    return "".join(
        line if line.lstrip().startswith("#") else _TOML_TEXT.sub(replaced, line) for line in settings.splitlines(True)
    )
