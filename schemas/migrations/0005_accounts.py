"""The lines of a download that gave no record, the zone of a download that states one, and pulse rates."""

from collections.abc import Iterator


def statements() -> Iterator[str]:
    yield (
        "CREATE TABLE file_set_aside (file_id INTEGER NOT NULL REFERENCES files, reason TEXT NOT NULL, "
        "lines INTEGER NOT NULL, PRIMARY KEY (file_id, reason))"
    )
    yield "ALTER TABLE files ADD COLUMN zone TEXT NOT NULL DEFAULT ''"
    yield "ALTER TABLE records ADD COLUMN pulse_rate INTEGER NOT NULL DEFAULT 0"
    yield "DROP VIEW record_lines"
    yield (
        "CREATE VIEW record_lines AS SELECT files.name AS file, line, datetime(clock, 'unixepoch') AS clock, "
        "frequency_khz, code, antenna, signal, decodes, mortality_decodes, latitude, longitude, site, pulse_rate "
        "FROM records JOIN files ON files.id = file_id"
    )
