"""Receiver files and their records, in a file that SpatiaLite recognises."""

from collections.abc import Iterator

_RECORDS = """
CREATE TABLE files (
    id INTEGER PRIMARY KEY, sha256 TEXT NOT NULL, reading TEXT NOT NULL, name TEXT NOT NULL,
    format TEXT NOT NULL, scope TEXT NOT NULL, imported TEXT NOT NULL, first_clock INTEGER, last_clock INTEGER,
    records INTEGER NOT NULL, added INTEGER NOT NULL, first_record_id INTEGER NOT NULL,
    UNIQUE (sha256, reading));
CREATE TABLE file_contents (file_id INTEGER PRIMARY KEY REFERENCES files, fingerprints BLOB NOT NULL);
CREATE TABLE file_names (sha256 TEXT NOT NULL, name TEXT NOT NULL, PRIMARY KEY (sha256, name));
CREATE TABLE file_problems (
    file_id INTEGER NOT NULL REFERENCES files, severity TEXT NOT NULL, kind TEXT NOT NULL, line INTEGER,
    message TEXT NOT NULL);
CREATE TABLE scans (
    file_id INTEGER NOT NULL REFERENCES files, clock INTEGER, channel INTEGER NOT NULL,
    frequency_khz INTEGER NOT NULL);
CREATE TABLE records (
    id INTEGER PRIMARY KEY, file_id INTEGER NOT NULL REFERENCES files, line INTEGER NOT NULL,
    clock INTEGER NOT NULL, frequency_khz INTEGER NOT NULL, channel INTEGER NOT NULL DEFAULT -1,
    code INTEGER NOT NULL, antenna TEXT NOT NULL DEFAULT '', signal REAL, decodes INTEGER NOT NULL DEFAULT 1,
    mortality_decodes INTEGER NOT NULL DEFAULT 0, latitude REAL, longitude REAL, site TEXT NOT NULL DEFAULT '');
CREATE VIEW record_lines AS
    SELECT files.name AS file, line, datetime(clock, 'unixepoch') AS clock, frequency_khz, code, antenna, signal,
        decodes, mortality_decodes, latitude, longitude, site
    FROM records JOIN files ON files.id = file_id;
CREATE TABLE cache (kind TEXT NOT NULL, key TEXT NOT NULL, data BLOB NOT NULL, PRIMARY KEY (kind, key))
"""

_STATISTICS = """last_verified TIMESTAMP, row_count INTEGER, extent_min_x DOUBLE, extent_min_y DOUBLE,
    extent_max_x DOUBLE, extent_max_y DOUBLE"""
_FIELDS = """ordinal INTEGER, column_name TEXT, null_values INTEGER, integer_values INTEGER,
    double_values INTEGER, text_values INTEGER, blob_values INTEGER, max_size INTEGER, integer_min INTEGER,
    integer_max INTEGER, double_min DOUBLE, double_max DOUBLE"""
_SHAPE = "geometry_type INTEGER NOT NULL, coord_dimension INTEGER NOT NULL, srid INTEGER NOT NULL"
_TABLE_KEY = "f_table_name, f_geometry_column"

# SpatiaLite 4's catalogue: the same family of tables for each of tables, views and virtual tables.
_CATALOGUE = {
    ("geometry_columns", _TABLE_KEY): {
        "": f"{_SHAPE}, spatial_index_enabled INTEGER NOT NULL",
        "_auth": "read_only INTEGER NOT NULL, hidden INTEGER NOT NULL",
        "_time": "last_insert TIMESTAMP, last_update TIMESTAMP, last_delete TIMESTAMP",
    },
    ("views_geometry_columns", "view_name, view_geometry"): {
        "": "view_rowid TEXT, f_table_name TEXT, f_geometry_column TEXT, read_only INTEGER",
        "_auth": "hidden INTEGER NOT NULL",
    },
    ("virts_geometry_columns", "virt_name, virt_geometry"): {"": _SHAPE, "_auth": "hidden INTEGER NOT NULL"},
}

_WGS84 = (
    'GEOGCS["WGS 84",DATUM["WGS_1984",SPHEROID["WGS 84",6378137,298.257223563]],PRIMEM["Greenwich",0],'
    'UNIT["degree",0.0174532925199433],AUTHORITY["EPSG","4326"]]'
)


def statements() -> Iterator[str]:
    yield from _RECORDS.split(";")
    yield (
        "CREATE TABLE spatial_ref_sys (srid INTEGER NOT NULL PRIMARY KEY, auth_name TEXT NOT NULL, "
        "auth_srid INTEGER NOT NULL, ref_sys_name TEXT NOT NULL DEFAULT 'Unknown', proj4text TEXT NOT NULL, "
        "srtext TEXT NOT NULL DEFAULT 'Undefined')"
    )
    yield (
        "INSERT INTO spatial_ref_sys VALUES "
        f"(4326, 'epsg', 4326, 'WGS 84', '+proj=longlat +datum=WGS84 +no_defs', '{_WGS84}')"
    )
    for (family, key), tables in _CATALOGUE.items():
        key_columns = key.replace(",", " TEXT NOT NULL,") + " TEXT NOT NULL"
        for suffix, columns in {**tables, "_statistics": _STATISTICS, "_field_infos": _FIELDS}.items():
            unique = f"{key}, ordinal, column_name" if columns is _FIELDS else key
            yield (f"CREATE TABLE {family}{suffix} ({key_columns}, {columns}, PRIMARY KEY ({unique}))")
