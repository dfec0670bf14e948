"""Reviewers' decisions and snapshots. Rows can be added, and never changed or removed."""

from collections.abc import Iterator

_TABLES = {
    "decisions": """id INTEGER PRIMARY KEY, made TEXT NOT NULL, reviewer TEXT NOT NULL, why TEXT NOT NULL,
        as_of TEXT NOT NULL, fish TEXT NOT NULL, deployment TEXT NOT NULL, action TEXT NOT NULL,
        fate TEXT NOT NULL DEFAULT '', reach TEXT NOT NULL DEFAULT '', kind TEXT NOT NULL DEFAULT '',
        source TEXT NOT NULL DEFAULT '', start REAL, until REAL, rkm REAL, undoes INTEGER REFERENCES decisions,
        rule_fate TEXT NOT NULL, rule_reach TEXT NOT NULL, evidence TEXT NOT NULL, last_heard REAL""",
    "snapshots": """id INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE, made TEXT NOT NULL, reviewer TEXT NOT NULL,
        as_of TEXT NOT NULL, final INTEGER NOT NULL, version TEXT NOT NULL, rulebook TEXT NOT NULL,
        settings TEXT NOT NULL, inputs TEXT NOT NULL, last_decision INTEGER NOT NULL""",
    "snapshot_fates": """snapshot_id INTEGER NOT NULL REFERENCES snapshots, fish TEXT NOT NULL, fate TEXT NOT NULL,
        reach TEXT NOT NULL, rule TEXT NOT NULL, reason TEXT NOT NULL, decided_by TEXT NOT NULL,
        evidence TEXT NOT NULL""",
}


def statements() -> Iterator[str]:
    for table, columns in _TABLES.items():
        yield (f"CREATE TABLE {table} ({columns})")
        for change in ("update", "delete"):
            yield (
                f"CREATE TRIGGER {table}_never_{change} BEFORE {change} ON {table} "
                f"BEGIN SELECT RAISE(ABORT, 'rows of {table} are kept for good'); END"
            )
