"""Publishing a run's results in the study's database, for QGIS and for people who write SQL."""

from typing import Any

import pandas as pd
from sqlalchemy import Connection, Select, Table, select

from telemetry.fates.journeys import fix_table, passage_table
from telemetry.fates.season import Season
from telemetry.history.tallies import tally_table
from telemetry.store.layers import remove_row_digests, replace_lines, replace_points, replace_table, replace_view

_IDS_A_FISH = 10_000
_TAG_HISTORY_COLUMNS = [
    "fish",
    "kind",
    "source",
    "start",
    "end",
    "stream",
    "rkm",
    "reach",
    "records",
    "mortality",
    "accepted",
    "reason",
    "latitude",
    "longitude",
    "file",
    "line",
]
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
    """Write every layer and table of results afresh, in one transaction."""
    river = season.river.lines()
    with connection.begin():
        remove_row_digests(connection)
        replace_lines(connection, "river", _numbered(river.drop(columns="channel")))
        replace_points(connection, "stations", _numbered(station_table(season)))
        replace_points(connection, "fixes", _numbered_by_fish(fix_table(season), season))
        replace_points(connection, "fates", _numbered(season.fates))
        tags = replace_table(connection, "tags", _numbered(_tags(season)))
        history = replace_table(connection, "history", _numbered_by_fish(season.history, season))
        replace_table(connection, "passages", _numbered_by_fish(passage_table(season), season))
        replace_table(connection, "typed_records", _numbered(_typed_records(season)))
        replace_view(connection, "tag_history", _tag_history(tags, history))


def station_table(season: Season) -> pd.DataFrame:
    """One row for each position of a station, with the times at which it started and ended there."""
    sites = season.sites
    return sites[["station", "name", "stream", "rkm", "latitude", "longitude"]].assign(
        start=season.times(sites["start"]), end=season.times(sites["end"])
    )


def _numbered(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows with ids from 1 as their index."""
    return rows.set_axis(pd.RangeIndex(1, len(rows) + 1))


def _numbered_by_fish(rows: pd.DataFrame, season: Season) -> pd.DataFrame:
    """The rows with ids as their index. Each fish has its own range, so that a change to one renumbers no other."""
    which, names = pd.factorize(rows["fish"])
    within_fish = pd.Series(which).groupby(which).cumcount().to_numpy() + 1
    room = max(_IDS_A_FISH, 10 ** len(str(within_fish.max(initial=0))))
    return rows.set_axis((pd.Index(season.fish["fish"]).get_indexer(names)[which] + 1) * room + within_fish)


def _tags(season: Season) -> pd.DataFrame:
    fish = season.fish
    described = fish[["stream", "rkm", "species", "sex", "length", "age", "external_tag", "pit", "line"]]
    return season.fates[["fish", "frequency", "code", "released"]].assign(ended=season.times(fish["ends"]), **described)


def _tag_history(tags: Table, history: Table) -> Select[Any]:
    """Each tag's observations in order, through all the fish that carried it."""
    tag = tags.c.frequency, tags.c.code
    return (
        select(*tag, *(history.c[name] for name in _TAG_HISTORY_COLUMNS))
        .join_from(history, tags, history.c.fish == tags.c.fish)
        .order_by(*tag, tags.c.released, history.c.id)
    )


def _typed_records(season: Season) -> pd.DataFrame:
    tables = season.loaded.imported.typed
    parts = [tally_table(table, season.settings).assign(file=table.sheet.file) for table in tables]
    rows = pd.concat(parts) if parts else pd.DataFrame(columns=["file", *_TYPED_COLUMNS, "first", "mortality_decodes"])
    return rows[["file", *_TYPED_COLUMNS]].assign(time=season.times(rows["first"]), mortality=rows["mortality_decodes"])
