"""A download's own line numbers, for the records that were first stored under another file."""

from collections.abc import Iterator


def statements() -> Iterator[str]:
    yield "ALTER TABLE file_contents ADD COLUMN lines BLOB"
