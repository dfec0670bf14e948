"""A log of the downloads that were withdrawn and restored."""

from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.execute(
        "CREATE TABLE withdrawals (id INTEGER PRIMARY KEY, sha256 TEXT NOT NULL, withdrawn INTEGER NOT NULL, "
        "made TEXT NOT NULL, why TEXT NOT NULL)"
    )
