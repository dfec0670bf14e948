"""The tables agree with each other, with passages.csv and with fates.csv, on the demo and on every real study.

Each test is an identity, so it holds whatever screening and the rules make of the records.
"""

import io
import shutil
from functools import cache
from types import SimpleNamespace

import pandas as pd
import pytest
from stories import date_of, released, write_study

from telemetry import Study

REAL = ["bulkley-2024", "lemhi-2018", "tanana-2019"]
REBUILT = ["kenai-chinook-1997", "kenai-sockeye-2006-2008", "kuskokwim-2015", "togiak-2010"]
ESTIMATES = {
    "tagging_mortality": "survival",
    "reach_survival": "survival",
    "survival": "survival",
    "survival_to_spawning": "survival",
    "at_risk": "survival",
    "at_risk_since_entry": "survival",
    "exploitation": "exploitation",
}


def awkward_study():
    """Fish on which two definitions of passage, fallback or death would part."""
    fish = [
        released().passes("Sonar", 2).heard("Bridge", 4).passes("Outlet", 6).found(rkm=130, day=20),
        released().passes("Sonar", 2).passes("Outlet", 6).heard("Bear", 9).found("Bear Creek", day=20),
        released().heard("Sonar", 2, antenna=2),
        released().passes("Sonar", 2),
        released().heard("Mouth", 2),
        released().found(rkm=30.3, day=5),
        released().found(rkm=45, day=5, mortality=True).heard("Mouth", 9, mortality=True),
        released().heard("Bridge", 4).returned("sport", 9, stream="Main River", rkm=110),
        released(rkm=95).heard("Bear", 3).found("Bear Creek", day=20),
        released(rkm="", stream="").heard("Bridge", 4).passes("Outlet", 6),
        released(code="none").returned("sport", 9, stream="Main River", rkm=90),
        released(),
    ]
    study = Study(write_study(*fish))
    study.decide("F4", "seen at the weir", "AB", fate="spawner", reach="Russian River")
    return study


@pytest.fixture(scope="module", params=["awkward", "awkward in season", "demo", *REAL, *REBUILT])
def season(request, tmp_path_factory):
    """`fates`, the `passages` of fish that can be tracked, and `table`, which gives a table's rows for all fish."""
    name, day = request.param, date_of(8) if request.param.endswith("in season") else None
    if name.startswith("awkward"):
        study = awkward_study()
    elif name == "demo":
        study = Study(shutil.copytree(request.getfixturevalue("demo"), tmp_path_factory.mktemp("agree") / "demo"))
    else:
        study = Study(request.getfixturevalue("copy_study")(name if name in REAL else f"rebuilt/{name}"))

    @cache
    def table(table_name):
        rows = study.table(table_name, day)
        return rows[rows["by"] == "all"] if "by" in rows else rows

    fates, passages = study.fates(day).set_index("fish"), study.passages(day)
    tracked = fates.index[~fates["rule_reason"].str.startswith("Cannot be tracked")]
    return SimpleNamespace(fates=fates.loc[tracked], passages=passages[passages["fish"].isin(tracked)], table=table)


def count(passages, condition):
    return passages.query(condition)["station"].value_counts().to_dict()


def counts(table, key, column):
    """A column by its key, without the zeros."""
    values = table.set_index(key)[column] if len(table) else pd.Series()
    return values[values > 0].to_dict()


def test_efficiency_counts_the_rows_of_passages(season):
    table = season.table("station_efficiency")
    conditions = {
        "got_past": "got_past",
        "n": "confirmed",
        "heard": "confirmed and passed.notna()",
        "missed_out": "confirmed and station_out",
        "n_working": "station_working",
    }
    for column, condition in conditions.items():
        assert counts(table, "station", column) == count(season.passages, condition)


def test_station_timing_dates_every_live_passage_with_the_run(season):
    table = season.table("station_timing")
    way = "downstream" if "taken to go downstream" in " ".join(table.attrs["notes"]) else "upstream"
    passages = season.passages[season.passages["alive"] & (season.passages["crossing"] == way)]
    assert counts(table, "station", "n") == count(passages, "passed.notna()")
    if len(table):
        assert counts(table, "station", "unheard") == count(passages, "passed.isna()")
        days = passages.dropna(subset="passed").groupby("station")["passed"]
        dated = table[table["n"] > 0].set_index("station")
        assert dated["first"].to_dict() == days.min().dt.date.to_dict()
        assert dated["last"].to_dict() == days.max().dt.date.to_dict()


def test_every_journey_ends_at_a_live_passage_and_at_its_time(season):
    legs, passages = season.table("travel_times"), season.passages.query("alive and passed.notna()")
    if legs.empty:
        assert passages.empty
        return
    ends = legs.query("origin == 'release' and end.notna()")
    both = passages.merge(ends[["fish", "station", "end"]], on=["fish", "station"])
    assert len(ends) == len(passages) == len(both)
    # A detection with only a date is put at noon.
    assert ((both["end"] - both["passed"]).abs() <= pd.Timedelta(hours=12)).all()


def test_reaches_hold_every_live_passage_upstream_and_lose_no_fish(season):
    table = season.table("reach_survival")
    if table.empty:
        assert not count(season.passages, "on_route and passed.notna()")
        return
    at_release = table["from"].str.startswith("Release, ")
    stations = table[~at_release].assign(got_past=table["n"] + table["off_route"])
    passages = season.passages[season.passages["station"].isin(stations["from"])]
    assert counts(stations, "from", "n") == count(passages, "on_route")
    assert counts(stations, "from", "got_past") == count(passages, "alive and crossing == 'upstream'")
    ended = table[["turned_off", "caught", "left_out", "migrating", "lost"]].sum(axis=1)
    assert (table["n"] == table["went_on"] + ended).all()
    assert table["went_on"].sum() == stations["n"].sum()
    assert table["n"][at_release].sum() == ended.sum()
    placed = season.fates.loc[season.table("capture_histories")["fish"]]
    assert table["caught"].sum() >= (placed["role"] == "harvest").sum()
    assert table["turned_off"].sum() >= (placed["role"] == "spawner").sum()


def test_checkpoints_count_the_live_passages_and_the_losses_of_the_reaches_below(season):
    table, reaches = season.table("tagging_mortality"), season.table("reach_survival")
    for row in table.itertuples():
        assert row.tagged == row.caught + row.left_out + row.migrating + row.n
        assert row.n == row.passed + row.turned_off + row.stopped
        station = row.checkpoint.rpartition(" (rkm")[0]
        if len(reaches) and station in set(reaches["from"]):
            reach = reaches.set_index("from").loc[station]
            assert reach["n"] <= row.passed <= reach["n"] + reach["off_route"]
    first = reaches[reaches["from"].str.startswith("Release, ")] if len(reaches) else reaches
    if len(first) == 1:
        reach = first.iloc[0]
        for row in table[table["checkpoint"].str.startswith(f"{reach['to']} (rkm")].itertuples():
            # The two tables differ only over the fish that were never heard, and those that came back down.
            came_back = row.passed - reach["went_on"]
            assert 0 <= reach["lost"] - row.stopped - row.never_heard <= came_back
            assert reach["never_heard"] == row.never_heard


def test_capture_histories_are_the_passages_heard_on_route(season):
    table = season.table("capture_histories")
    if table.empty:
        assert season.table("reach_survival").empty
        return
    occasions = [part.partition(" = ")[2] for part in table.attrs["notes"][0].split("; ")]
    marks = pd.read_csv(io.StringIO("\n".join(table["history"])), sep=" ", header=None).set_axis(table["fish"])
    heard = season.passages.query("on_route and passed.notna()")
    for column, station in list(enumerate(occasions))[1:-1]:
        assert set(marks.index[marks[column] == 1]) == set(heard["fish"][heard["station"] == station])


def test_every_dropout_fell_back_and_the_summary_counts_the_fish(season):
    fish, summary = season.table("delay_and_fallback_by_fish"), season.table("delay_and_fallback")
    if fish.empty:
        assert summary.empty
        return
    assert fish["fell_back"][fish["fate"] == "dropout"].all()
    assert summary[["n", "fell_back", "came_back"]].iloc[0].tolist() == [
        len(fish),
        fish["fell_back"].sum(),
        fish["came_back"].sum(),
    ]
    went_down = season.passages.query("crossing == 'downstream'")
    uncounted = went_down[went_down["fish"].isin(fish["fish"][~fish["fell_back"]])]
    notes = " ".join(summary.attrs["notes"]).casefold()
    assert all(f"station {station}".casefold() in notes for station in uncounted["station"])


def test_survival_counts_the_fates(season):
    roles, survival = season.fates["role"].value_counts(), season.table("survival")
    if survival.empty:
        assert not roles.get("spawner")
        return
    row, notes = survival.iloc[0], " ".join(survival.attrs["notes"])
    deaths = roles.get("harvest", 0) + roles.get("death", 0)
    assert row["deaths"] == deaths or (row["deaths"] < deaths and ("Later deaths" in notes or "Left out" in notes))
    assert season.table("at_risk")["deaths"].sum() == row["deaths"]
    for journey in season.table("survival_to_spawning").itertuples():
        assert (journey.n, journey.deaths, journey.spawned) == (row["n"], row["deaths"], roles.get("spawner", 0))
        assert journey.n == journey.spawned + journey.deaths + journey.vanished + journey.withdrawn
        if not journey.withdrawn:
            assert journey.if_vanished_died == pytest.approx(journey.spawned / journey.n)
            assert not journey.lower > journey.spawned / journey.n


@pytest.mark.parametrize(("name", "daily"), [("survival", "at_risk"), ("survival_to_spawning", "at_risk_since_entry")])
def test_each_curve_ends_at_its_estimate(season, name, daily):
    assert season.table(name).empty == season.table(daily).empty
    for row in season.table(name).itertuples():
        last = season.table(daily).iloc[-1]
        assert [last["survival"], last["se"]] == pytest.approx([row.survival, row.se], nan_ok=True)


def test_no_estimate_looks_certain(season):
    for name, column in ESTIMATES.items():
        table = season.table(name)
        if len(table):
            assert not (table["se"] == 0).any(), name
            assert not ((table[column] < table["lower"]) | (table[column] > table["upper"])).any(), name
            assert "note" not in table or (table["note"][table["se"].isna()] != "").all(), name


def test_fate_counts_and_valid_marks_count_the_fates(season):
    summary = counts(season.table("fate_summary"), "fate", "n")
    untracked = summary.pop("total") - len(season.fates)
    assert sum(summary.values()) - untracked == len(season.fates)
    assert all(summary[fate] >= n for fate, n in season.fates["fate"].value_counts().items())
    spawners = season.fates.query("role == 'spawner' and reach != ''")
    assert counts(season.table("spawner_distribution"), "reach", "n") == spawners["reach"].value_counts().to_dict()
    valid_marks = season.table("valid_marks")
    for marks in valid_marks.itertuples():
        assert marks.entered + marks.dropped + marks.not_known == marks.radio_tagged == len(season.fates)
        assert marks.entered >= len(spawners)
        assert marks.dropped >= (season.fates["role"] == "tagging_loss").sum()
        discounted = "every mark is taken as valid" not in " ".join(valid_marks.attrs["notes"])
        assert marks.share == pytest.approx(marks.entered / (marks.entered + marks.dropped) if discounted else 1)
