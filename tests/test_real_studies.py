"""Agreement with what the biologists concluded from the same downloads."""

import sqlite3
from contextlib import closing

import pandas as pd
import pytest
from pyproj import Geod
from stories import telemetry


@pytest.fixture(scope="module")
def bulkley(copy_study):
    folder = copy_study("bulkley-2024")
    assert telemetry("run", folder).status == 0
    return folder


@pytest.fixture(scope="module")
def tanana(copy_study):
    folder = copy_study("tanana-2019")
    assert telemetry("run", folder).status == 0
    return folder


def read(path):
    return pd.read_csv(path, dtype={"fish": str, "station": str}, encoding="utf-8")


def test_bulkley_fish_end_where_the_authors_put_them(bulkley, shared_data):
    both = read(bulkley / "out/fates.csv").merge(read(shared_data / "bulkley-2024/authors.csv"), on="fish")
    assert len(both) == 169
    assert (both["reach"].fillna("Bulkley River") == both["last_water"]).sum() >= 158


@pytest.mark.parametrize(("station", "at_least"), [("6", 80), ("4", 66), ("5", 25)])
def test_bulkley_arrival_dates(bulkley, shared_data, station, at_least):
    passages = read(bulkley / "out/passages.csv").query("station == @station")
    both = passages.merge(read(shared_data / "bulkley-2024/authors.csv"), on="fish")
    assert (both["first"].str[:10] == both[f"arrived_{station}"]).sum() >= at_least


def test_bulkley_records_are_stored_once(bulkley):
    query = "SELECT sum(records), sum(added) FROM files WHERE scope LIKE 'station%'"
    with closing(sqlite3.connect(bulkley / "study.sqlite")) as database:
        # 193,984 lines are distinct; 25 are in the files of two stations, and count at each.
        assert database.execute(query).fetchone() == (266_507, 194_009)


@pytest.fixture(scope="module")
def tanana_fixes(tanana, shared_data):
    theirs = read(shared_data / "tanana-2019/authors.csv")
    return read(tanana / "out/fixes.csv").merge(theirs, "outer", ["fish", "survey"], suffixes=("", "_theirs"))


def test_tanana_fixes_match_those_the_biologists_chose(tanana_fixes):
    chosen = tanana_fixes[tanana_fixes["in_raw_files"] == "yes"]
    *_, metres = Geod(ellps="WGS84").inv(
        *(chosen[c] for c in ("longitude", "latitude", "longitude_theirs", "latitude_theirs"))
    )
    assert len(chosen) == 801
    assert (metres <= 1000).mean() >= 0.96


def test_tanana_fixes_add_few_that_the_biologists_did_not_accept(tanana_fixes):
    assert tanana_fixes.loc[tanana_fixes["time"].notna(), "date"].isna().mean() <= 0.06


def test_tanana_alive_or_dead_beats_the_mortality_signal_alone(tanana_fixes):
    both = tanana_fixes.dropna(subset=["state", "state_theirs"])
    assert (both["state"] == both["state_theirs"]).sum() > 727
