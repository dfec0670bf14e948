"""The log that is also kept as text, where each station last stood, and the typed tables that have been read."""

from collections.abc import Iterator


def statements() -> Iterator[str]:
    yield (
        "CREATE TABLE log (key TEXT NOT NULL UNIQUE, kind TEXT NOT NULL, sequence INTEGER NOT NULL, "
        "number INTEGER, body TEXT NOT NULL, in_text INTEGER NOT NULL, news TEXT NOT NULL)"
    )
    for change in ("update OF key, kind, sequence, number, body", "delete"):
        yield (
            f"CREATE TRIGGER log_never_{change.split()[0]} BEFORE {change} ON log "
            "BEGIN SELECT RAISE(ABORT, 'rows of log are kept for good'); END"
        )
    yield "CREATE TABLE station_places (station TEXT PRIMARY KEY, place TEXT NOT NULL, shared INTEGER NOT NULL)"
    yield "CREATE TABLE typed_tables (sha256 TEXT PRIMARY KEY)"
