"""A download's own line numbers, for the records that were first stored under another file."""

from collections.abc import Iterator

revision = "0004"
down_revision = "0003"


def statements() -> Iterator[str]:
    yield "ALTER TABLE file_contents ADD COLUMN lines BLOB"


def upgrade() -> None:
    from alembic import op

    for statement in statements():
        op.execute(statement)
