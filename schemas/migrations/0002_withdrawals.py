"""A log of the downloads that were withdrawn and restored."""

from collections.abc import Iterator


def statements() -> Iterator[str]:
    yield (
        "CREATE TABLE withdrawals (id INTEGER PRIMARY KEY, sha256 TEXT NOT NULL, withdrawn INTEGER NOT NULL, "
        "made TEXT NOT NULL, why TEXT NOT NULL)"
    )
