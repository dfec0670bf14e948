"""Real downloads, against what their biologists concluded and against codes that were never deployed.

The figures are those of docs/measurements.md. Change both together.
"""

import shutil
import sqlite3
from contextlib import closing

import pandas as pd
import pytest
from pyproj import Geod
from stories import telemetry

from telemetry import Study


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


@pytest.fixture(scope="module")
def lemhi(copy_study):
    return Study(copy_study("lemhi-2018"))


def read(path):
    return pd.read_csv(path, dtype={"fish": str, "station": str, "source": str}, encoding="utf-8")


def fates_as_fish(folder, decoys):
    """The fates of codes that were never deployed, when they are added to the tag sheet."""
    own = pd.read_csv(folder / "tags.csv", dtype=str)
    pd.concat([own[~own["fish"].str.startswith("decoy")], decoys]).to_csv(folder / "tags.csv", index=False)
    fates = Study(folder).fates()
    return fates.loc[fates["fish"].str.startswith("decoy"), "fate"].tolist()


def decoys_believed(table):
    return table.iloc[-1][["decoys_believed", "decoys"]].tolist()


def test_lemhi_detections_match_the_authors(lemhi, shared_data):
    ours = set(lemhi.passages().query("detected")[["fish", "station"]].itertuples(index=False, name=None))
    theirs = set(read(shared_data / "lemhi-2018/authors.csv")[["fish", "station"]].itertuples(index=False, name=None))
    assert (len(theirs), len(theirs - ours), len(ours - theirs)) == (106, 2, 9)
    most = lemhi.history().query("accepted").groupby(["fish", "source"])["decodes"].max()
    assert (most[sorted(ours - theirs)] > 10).sum() == 6
    assert decoys_believed(lemhi.false_detections()) == [0, 138]


def test_lemhi_decoys_listed_as_fish_are_never_heard(lemhi, shared_data, tmp_path):
    lemhi.files()
    folder = shutil.copytree(lemhi.path, tmp_path / "study")
    assert (
        fates_as_fish(folder, pd.read_csv(shared_data / "lemhi-2018/decoys.csv", dtype=str)) == ["never_detected"] * 20
    )


def test_bulkley_decoys_listed_as_fish_are_never_heard(bulkley, shared_data, tmp_path):
    folder = shutil.copytree(bulkley, tmp_path / "study", ignore=shutil.ignore_patterns("out"))
    decoys = pd.read_csv(shared_data / "bulkley-2024/decoys.csv", dtype=str)
    fates = [fate for quarter in range(4) for fate in fates_as_fish(folder, decoys[quarter::4])]
    assert fates == ["never_detected"] * 147
    assert decoys_believed(read(bulkley / "out/tables/false_detections.csv")) == [0, 398]


@pytest.fixture(scope="module")
def bulkley_disagreements(bulkley, shared_data):
    both = read(bulkley / "out/fates.csv").merge(read(shared_data / "bulkley-2024/authors.csv"), on="fish")
    assert len(both) == 169
    return both[both["reach"].fillna("Bulkley River") != both["last_water"]].set_index("fish")


def test_each_bulkley_disagreement_is_accounted_for_by_its_records(bulkley, bulkley_disagreements):
    history = read(bulkley / "out/history.csv").query("kind != 'release' and reason != 'before release'")
    history = history.join(bulkley_disagreements["last_water"], on="fish", how="inner")
    there = history[history["reach"] == history["last_water"]]
    believed = set(there["fish"][there["accepted"] == "yes"])
    strays = there[~there["fish"].isin(believed)].groupby("fish")["decodes"]
    assert len(bulkley_disagreements) == 27
    assert set(bulkley_disagreements.index) - set(there["fish"]) == {"320-130", "320-144"}
    assert believed == {"500-092"}
    # No pulse train was rejected in the water where the authors put any of the rest.
    assert (strays.ngroups, strays.max().max(), strays.sum().max()) == (24, 3, 6)


def test_bulkley_queue_fits_one_meeting_and_says_what_else_each_fish_could_be(bulkley, bulkley_disagreements):
    queue = read(bulkley / "out/tables/review_queue.csv")
    assert queue["could_be"].notna().all()
    assert (len(queue), queue["fish"].isin(bulkley_disagreements.index).sum()) == (38, 16)


def test_bulkley_arrival_dates(bulkley, shared_data):
    passages, theirs = read(bulkley / "out/passages.csv"), read(shared_data / "bulkley-2024/authors.csv")
    agreed = {}
    for station in "645":
        both = passages.query("station == @station and detected == 'yes'").merge(theirs, on="fish")
        agreed[station] = (
            (both["first"].str[:10] == both[f"arrived_{station}"]).sum(),
            theirs[f"arrived_{station}"].count(),
        )
    assert agreed == {"6": (77, 98), "4": (41, 78), "5": (18, 29)}


def test_no_bulkley_fish_is_timed_by_noise(bulkley):
    passages = read(bulkley / "out/passages.csv").merge(read(bulkley / "out/fates.csv")[["fish", "released"]])
    waited = pd.to_datetime(passages["passed"], utc=True) - pd.to_datetime(passages["released"], utc=True)
    soonest = waited.groupby(passages["station"]).min() / pd.Timedelta(days=1)
    assert (soonest["2"] > 1, soonest["4"] > 5) == (True, True)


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
    assert ((metres <= 1000).sum(), len(chosen)) == (772, 801)


def test_tanana_fixes_add_few_that_the_biologists_did_not_accept(tanana_fixes):
    ours = tanana_fixes[tanana_fixes["time"].notna()]
    assert (ours["date"].isna().sum(), len(ours)) == (42, 834)


def test_tanana_alive_or_dead_beats_the_mortality_signal_alone(tanana_fixes):
    both = tanana_fixes.dropna(subset=["state", "state_theirs"])
    by_signal = ((both["mortality"] == "yes") == (both["state_theirs"] == "dead")).sum()
    assert ((both["state"] == both["state_theirs"]).sum(), by_signal, len(both)) == (745, 709, 792)
