"""The run's results in the study's database, for QGIS and for people who write SQL."""

import pandas as pd
from sqlalchemy import Connection

from telemetry.fates.season import Season
from telemetry.history.tallies import tally_table
from telemetry.store.layers import replace_lines, replace_points, replace_table

_TAG_HISTORY = """
CREATE VIEW tag_history AS
SELECT tags.frequency, tags.code, fish, kind, source, start, "end", history.stream, history.rkm, reach, records,
    mortality, accepted, reason, history.latitude, history.longitude, file, history.line
FROM history JOIN tags USING (fish)
ORDER BY tags.frequency, tags.code, tags.released, history.id
"""
_ROWS_A_FISH = 10_000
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
    river = season.river.lines()
    with connection.begin():
        connection.exec_driver_sql("DROP VIEW IF EXISTS tag_history")
        replace_lines(connection, "river", _numbered(river.drop(columns="channel")))
        replace_points(connection, "stations", _numbered(station_table(season)))
        replace_points(connection, "fixes", _by_fish(season.fixes, season))
        replace_points(connection, "fates", _numbered(season.fates))
        replace_table(connection, "tags", _numbered(_tags(season)))
        replace_table(connection, "history", _by_fish(season.history, season))
        replace_table(connection, "passages", _by_fish(season.passages, season))
        replace_table(connection, "typed_records", _numbered(_typed_records(season)))
        connection.exec_driver_sql(_TAG_HISTORY)


def station_table(season: Season) -> pd.DataFrame:
    sites = season.sites
    return sites[["station", "name", "stream", "rkm", "latitude", "longitude"]].assign(
        start=season.times(sites["start"]), end=season.times(sites["end"])
    )


def _numbered(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.set_axis(pd.RangeIndex(1, len(rows) + 1))


def _by_fish(rows: pd.DataFrame, season: Season) -> pd.DataFrame:
    """Ids in the rows' order, with room after each fish, so that a change to one renumbers no other."""
    which, names = pd.factorize(rows["fish"])
    turn = pd.Series(which).groupby(which).cumcount().to_numpy() + 1
    room = max(_ROWS_A_FISH, 10 ** len(str(turn.max(initial=0))))
    return rows.set_axis((pd.Index(season.fish["fish"]).get_indexer(names)[which] + 1) * room + turn)


def _tags(season: Season) -> pd.DataFrame:
    fish = season.fish
    described = fish[["stream", "rkm", "species", "sex", "length", "age", "external_tag", "pit", "line"]]
    return season.fates[["fish", "frequency", "code", "released"]].assign(ended=season.times(fish["ends"]), **described)


def _typed_records(season: Season) -> pd.DataFrame:
    parts = [
        tally_table(table, season.settings).assign(file=table.sheet.file) for table in season.loaded.imported.typed
    ]
    rows = pd.concat(parts) if parts else pd.DataFrame(columns=["file", *_TYPED_COLUMNS, "first", "mortality_decodes"])
    return rows[["file", *_TYPED_COLUMNS]].assign(time=season.times(rows["first"]), mortality=rows["mortality_decodes"])
