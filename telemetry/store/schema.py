"""The tables of a study's database in its current format, in SQLAlchemy Core.

Queries are built from these descriptions, but the tables are made and changed only by the migrations in
schemas/migrations/. The tables of results take their columns from the frames that fill them (see `layers`).

A `clock` is a time as the receiver stamped it, in seconds since 1970 with no zone. Yes and no are 1 and 0.
"""

from sqlalchemy import (
    BLOB,
    INTEGER,
    REAL,
    TEXT,
    VARCHAR,
    Column,
    ForeignKey,
    MetaData,
    Table,
    UniqueConstraint,
    column,
    table,
    text,
)

METADATA = MetaData()

# Downloads and their records

# One row for each reading of a download. `records.StoredFile` explains the columns.
FILES = Table(
    "files",
    METADATA,
    Column("id", INTEGER, primary_key=True),
    Column("sha256", TEXT, nullable=False),
    Column("reading", TEXT, nullable=False),
    Column("name", TEXT, nullable=False),
    Column("format", TEXT, nullable=False),
    Column("scope", TEXT, nullable=False),
    Column("imported", TEXT, nullable=False),
    Column("first_clock", INTEGER),
    Column("last_clock", INTEGER),
    Column("records", INTEGER, nullable=False),
    Column("added", INTEGER, nullable=False),
    Column("first_record_id", INTEGER, nullable=False),
    Column("zone", TEXT, nullable=False, server_default=""),
    UniqueConstraint("sha256", "reading"),
)

# Every record of a file in its own order, those that another file stored first included.
FILE_CONTENTS = Table(
    "file_contents",
    METADATA,
    Column("file_id", INTEGER, ForeignKey(FILES.c.id), primary_key=True),
    Column("fingerprints", BLOB, nullable=False),  # little-endian, 64 bits each
    Column("lines", BLOB),  # compressed steps from one line number to the next; NULL if the file added every record
)

# The paths by which each download goes.
FILE_NAMES = Table(
    "file_names",
    METADATA,
    Column("sha256", TEXT, primary_key=True),
    Column("name", TEXT, primary_key=True),
)

# What the reader found wrong with each file.
FILE_PROBLEMS = Table(
    "file_problems",
    METADATA,
    Column("file_id", INTEGER, ForeignKey(FILES.c.id), nullable=False),
    Column("severity", TEXT, nullable=False),
    Column("kind", TEXT, nullable=False),
    Column("line", INTEGER),
    Column("message", TEXT, nullable=False),
)

# How many lines of each file gave no record, by reason.
FILE_SET_ASIDE = Table(
    "file_set_aside",
    METADATA,
    Column("file_id", INTEGER, ForeignKey(FILES.c.id), primary_key=True),
    Column("reason", TEXT, primary_key=True),
    Column("lines", INTEGER, nullable=False),
)

# The frequency of each channel, as a file's scan tables give it.
SCANS = Table(
    "scans",
    METADATA,
    Column("file_id", INTEGER, ForeignKey(FILES.c.id), nullable=False),
    Column("clock", INTEGER),
    Column("channel", INTEGER, nullable=False),
    Column("frequency_khz", INTEGER, nullable=False),
)

# Each record once, under the first file that held it. `readers.download.RECORD_COLUMNS` explains the columns.
RECORDS = Table(
    "records",
    METADATA,
    Column("id", INTEGER, primary_key=True),
    Column("file_id", INTEGER, ForeignKey(FILES.c.id), nullable=False),
    Column("line", INTEGER, nullable=False),
    Column("clock", INTEGER, nullable=False),
    Column("frequency_khz", INTEGER, nullable=False),
    Column("channel", INTEGER, nullable=False, server_default=text("-1")),
    Column("code", INTEGER, nullable=False),
    Column("antenna", TEXT, nullable=False, server_default=""),
    Column("signal", REAL),
    Column("decodes", INTEGER, nullable=False, server_default=text("1")),
    Column("mortality_decodes", INTEGER, nullable=False, server_default=text("0")),
    Column("latitude", REAL),
    Column("longitude", REAL),
    Column("site", TEXT, nullable=False, server_default=""),
    Column("pulse_rate", INTEGER, nullable=False, server_default=text("0")),
)

# Where each station last stood, by which one that is renamed is known.
STATION_PLACES = Table(
    "station_places",
    METADATA,
    Column("station", TEXT, primary_key=True),
    Column("place", TEXT, nullable=False),
    Column("shared", INTEGER, nullable=False),  # whether another station stood there too
)

# Every typed table that this copy of the study has read.
TYPED_TABLES = Table("typed_tables", METADATA, Column("sha256", TEXT, primary_key=True))

# The log, and its entries as rows. In all but `withdrawals`, triggers refuse to change or delete what was logged.

LOG = Table(
    "log",
    METADATA,
    Column("key", TEXT, nullable=False, unique=True),
    Column("kind", TEXT, nullable=False),
    Column("sequence", INTEGER, nullable=False),
    Column("number", INTEGER),  # its `id` in the table of its kind, if there is one
    Column("body", TEXT, nullable=False),
    Column("in_text", INTEGER, nullable=False),  # whether decisions/ has it
    Column("news", TEXT, nullable=False),  # how it was restored or copied, until a run has said so
)

DECISIONS = Table(
    "decisions",
    METADATA,
    Column("id", INTEGER, primary_key=True),
    Column("made", TEXT, nullable=False),
    Column("reviewer", TEXT, nullable=False),
    Column("why", TEXT, nullable=False),
    Column("as_of", TEXT, nullable=False),
    Column("fish", TEXT, nullable=False),
    Column("deployment", TEXT, nullable=False),
    Column("action", TEXT, nullable=False),
    Column("fate", TEXT, nullable=False, server_default=""),
    Column("reach", TEXT, nullable=False, server_default=""),
    Column("kind", TEXT, nullable=False, server_default=""),
    Column("source", TEXT, nullable=False, server_default=""),
    Column("start", REAL),
    Column("until", REAL),
    Column("rkm", REAL),
    Column("undoes", INTEGER, ForeignKey("decisions.id")),
    Column("rule_fate", TEXT, nullable=False),
    Column("rule_reach", TEXT, nullable=False),
    Column("evidence", TEXT, nullable=False),  # a digest of what the reviewer saw
    Column("last_heard", REAL),
)

SNAPSHOTS = Table(
    "snapshots",
    METADATA,
    Column("id", INTEGER, primary_key=True),
    Column("name", TEXT, nullable=False, unique=True),
    Column("made", TEXT, nullable=False),
    Column("reviewer", TEXT, nullable=False),
    Column("as_of", TEXT, nullable=False),
    Column("final", INTEGER, nullable=False),
    Column("version", TEXT, nullable=False),
    Column("rulebook", TEXT, nullable=False),
    Column("settings", TEXT, nullable=False),  # JSON
    Column("inputs", TEXT, nullable=False),  # JSON
    Column("last_decision", INTEGER, nullable=False),
)

SNAPSHOT_FATES = Table(
    "snapshot_fates",
    METADATA,
    Column("snapshot_id", INTEGER, ForeignKey(SNAPSHOTS.c.id), nullable=False),
    Column("fish", TEXT, nullable=False),
    Column("fate", TEXT, nullable=False),
    Column("reach", TEXT, nullable=False),
    Column("rule", TEXT, nullable=False),
    Column("reason", TEXT, nullable=False),
    Column("decided_by", TEXT, nullable=False),
    Column("evidence", TEXT, nullable=False),
)

WITHDRAWALS = Table(
    "withdrawals",
    METADATA,
    Column("id", INTEGER, primary_key=True),
    Column("sha256", TEXT, nullable=False),
    Column("withdrawn", INTEGER, nullable=False),  # 0 if the download was restored
    Column("made", TEXT, nullable=False),
    Column("why", TEXT, nullable=False),
)

# Housekeeping

# Results that can be worked out again. Emptying it loses nothing.
CACHE = Table(
    "cache",
    METADATA,
    Column("kind", TEXT, primary_key=True),
    Column("key", TEXT, primary_key=True),
    Column("data", BLOB, nullable=False),
)

# The database's format, as the number of its last migration. Every release looks for it under this name.
FORMAT = Table("alembic_version", METADATA, Column("version_num", VARCHAR(32), primary_key=True))

# SQLite's own list of tables, views, indexes and triggers.
SQLITE_MASTER = table("sqlite_master", column("type"), column("name"), column("sql"))


def column_names(of: Table, sql_type: type) -> list[str]:
    """The names of a table's columns of one type, in their order."""
    return [str(each.name) for each in of.columns if isinstance(each.type, sql_type)]
