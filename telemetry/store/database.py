"""Opening and copying a study's database.

Only one run has it open at a time. It is made or migrated on opening, and SQLite's errors become plain messages.
"""

import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from fnmatch import fnmatchcase
from functools import lru_cache
from importlib import import_module, resources
from itertools import count
from pathlib import Path

import filelock
from sqlalchemy import URL, Connection, Engine, create_engine, delete, event, insert, select
from sqlalchemy.exc import DBAPIError
from sqlalchemy.pool import NullPool

from telemetry.errors import StoreError
from telemetry.store.schema import FORMAT, SQLITE_MASTER

_LOCK_WAIT_S = 900
_BUSY_WAIT_S = 20

_CURES = {
    "SQLITE_FULL": "The disk is full. Free some space and run again; nothing stored earlier is lost.",
    "SQLITE_IOERR": "The disk may be full or unplugged. Check it and run again; nothing stored earlier is lost.",
    "SQLITE_BUSY": "Another program is using it. Close it in QGIS or your SQL tool, and run again.",
    "SQLITE_READONLY": "It is read-only. Copy the study to a folder that you can write to.",
    "SQLITE_CANTOPEN": "Check that you can write to the study folder, and that the disk is not full.",
}
_DAMAGED = (
    "It is damaged, or is not a study's database. Put back a backup, or rename it and run again to build a new "
    "one. Decisions come back from decisions/, and the run names any download that only the old one had."
)


@contextmanager
def open_database(path: Path, waiting: Callable[[], None] = lambda: None) -> Iterator[Connection]:
    """Open a database in the current format, and yield a connection that no other run shares.

    Use `with connection.begin()` for each transaction. `waiting` is called if another run must finish first.
    """
    try:
        with _locked(path, waiting), _engine(path.absolute()).connect() as connection:
            _bring_up_to_date(connection, path)
            yield connection
    except (DBAPIError, sqlite3.Error) as fault:
        cause = getattr(fault, "orig", fault)
        code = "_".join(getattr(cause, "sqlite_errorname", "").split("_")[:2])
        raise StoreError(f"{path.name} cannot be used ({cause}). {_CURES.get(code, _DAMAGED)}") from None


def copy_database(path: Path, target: Path) -> None:
    """Copy a database as it is at one moment, whatever else is writing to it. Raises sqlite3.Error."""
    with closing(sqlite3.connect(path, timeout=_BUSY_WAIT_S)) as source, closing(sqlite3.connect(target)) as copy:
        source.backup(copy)


def is_format_backup(name: str) -> bool:
    """Whether a file is the copy that was taken of a database before its format was changed."""
    return fnmatchcase(name, "*-format-????-backup*.sqlite")


def known_formats() -> list[str]:
    """The numbers of the migrations, oldest first."""
    return list(_migrations())


def migrate(connection: Connection, to_format: str) -> None:
    """Bring a database, which may be empty, up to this format in one transaction."""
    with connection.begin():
        FORMAT.create(connection, checkfirst=True)
        stored = connection.scalar(select(FORMAT)) or ""
        for number, module in _migrations().items():
            if stored < number <= to_format:
                for statement in import_module(module).statements():
                    connection.exec_driver_sql(statement)
        connection.execute(delete(FORMAT))
        connection.execute(insert(FORMAT).values(version_num=to_format))


@lru_cache(maxsize=8)
def _engine(path: Path) -> Engine:
    """The engine of a database. It holds no file open, and is kept because it keeps the compiled queries."""
    engine = create_engine(
        URL.create("sqlite", database=str(path)),
        poolclass=NullPool,
        # Left alone, Python's driver would commit before every CREATE and DROP.
        connect_args={"isolation_level": None, "timeout": _BUSY_WAIT_S},
    )
    # The driver then begins no transaction of its own.
    event.listen(engine, "begin", lambda connection: connection.exec_driver_sql("BEGIN"))
    return engine


@contextmanager
def _locked(path: Path, waiting: Callable[[], None]) -> Iterator[None]:
    # The operating system drops this lock when a run is killed, so it never goes stale.
    lock = filelock.FileLock(path.with_name(f".{path.name}.lock"))
    try:
        try:
            lock.acquire(timeout=0)
        except filelock.Timeout:
            waiting()
            lock.acquire(timeout=_LOCK_WAIT_S)
    except filelock.Timeout:
        raise StoreError("Another run is still working on this study. Run again when it has finished.") from None
    except OSError as fault:
        raise StoreError(
            f"{path.parent} cannot be written to ({fault.strerror}). {_CURES['SQLITE_CANTOPEN']}"
        ) from None
    try:
        yield
    finally:
        lock.release()


def _bring_up_to_date(connection: Connection, path: Path) -> None:
    with connection.begin():
        tables = connection.scalars(select(SQLITE_MASTER.c.name)).all()
        stored = connection.scalar(select(FORMAT)) if FORMAT.name in tables else None
    formats = known_formats()
    if stored == formats[-1]:
        return
    if not tables:
        migrate(connection, formats[-1])
        return
    if stored is None:
        raise StoreError(f"{path.name} was not made by this program. Rename it, and run again.")
    if stored not in formats:
        raise StoreError(
            f"{path.name} was written by a newer release of river-telemetry (format {stored}; this release "
            f"reads up to {formats[-1]}). Please upgrade to open it. Nothing has been changed."
        )
    _back_up(path, stored)
    migrate(connection, formats[-1])


def _back_up(path: Path, stored: str) -> None:
    """Copy a database that is in the format `stored` to a new file beside it."""
    names = (f"{path.stem}-format-{stored}-backup{f'-{n}' if n > 1 else ''}.sqlite" for n in count(1))
    backup = next(path.with_name(name) for name in names if not path.with_name(name).exists())
    partial = path.with_name(f".{backup.name}.part")
    try:
        partial.unlink(missing_ok=True)
        copy_database(path, partial)
        partial.replace(backup)
    finally:
        partial.unlink(missing_ok=True)


def _migrations() -> dict[str, str]:
    """The name of each migration's module, by its number, oldest first."""
    files = sorted(entry.name for entry in (resources.files("telemetry.schemas") / "migrations").iterdir())
    names = [name.removesuffix(".py") for name in files if name.endswith(".py")]
    return {name.split("_")[0]: f"telemetry.schemas.migrations.{name}" for name in names}
