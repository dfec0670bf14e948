"""The run's results in the study's database, for QGIS and for people who write SQL."""

import pandas as pd
from sqlalchemy import Connection

from telemetry.fates.season import Season
from telemetry.history.tallies import typed_tallies
from telemetry.store.spatialite import replace_layer, replace_points
from telemetry.store.tables import replace_table

_TAG_HISTORY = """
CREATE VIEW tag_history AS
SELECT tags.frequency, tags.code, fish, kind, source, start, "end", history.stream, history.rkm, reach, records,
    mortality, accepted, reason, history.latitude, history.longitude, file, history.line
FROM history JOIN tags USING (fish)
ORDER BY tags.frequency, tags.code, tags.released, history.id
"""
_TYPED_COLUMNS = [
    "line",
    "fish",
    "frequency_khz",
    "code",
    "antenna",
    "signal",
    "stream",
    "rkm",
    "latitude",
    "longitude",
]


def publish(season: Season, connection: Connection) -> None:
    """Replace every derived table in one transaction."""
    river = season.work.river.lines()
    with connection.begin():
        connection.exec_driver_sql("DROP VIEW IF EXISTS tag_history")
        replace_layer(connection, "river", river.drop(columns="channel"), "LINESTRING")
        replace_points(connection, "stations", station_table(season))
        replace_points(connection, "fixes", season.fixes)
        replace_points(connection, "fates", season.fates)
        replace_table(connection, "tags", _tags(season))
        replace_table(connection, "history", season.history)
        replace_table(connection, "passages", season.passages)
        replace_table(connection, "typed_records", _typed_records(season))
        connection.exec_driver_sql(_TAG_HISTORY)


def station_table(season: Season) -> pd.DataFrame:
    sites = season.work.sites
    return sites[["station", "name", "stream", "rkm", "latitude", "longitude"]].assign(
        start=season.times(sites["start"]), end=season.times(sites["end"])
    )


def _tags(season: Season) -> pd.DataFrame:
    fish = season.fish
    described = fish[["stream", "rkm", "species", "sex", "length", "age", "external_tag", "pit", "line"]]
    return season.fates[["fish", "frequency", "code", "released"]].assign(ended=season.times(fish["ends"]), **described)


def _typed_records(season: Season) -> pd.DataFrame:
    parts = [typed_tallies(table).assign(file=table.sheet.file) for table in season.loaded.holdings.typed]
    rows = pd.concat(parts) if parts else pd.DataFrame(columns=["file", *_TYPED_COLUMNS, "first", "mortality_decodes"])
    return rows[["file", *_TYPED_COLUMNS]].assign(time=season.times(rows["first"]), mortality=rows["mortality_decodes"])
