"""Tagging mortality to checkpoints, and delay and fallback after tagging."""

import pytest
from scipy.stats import binomtest
from stories import date_of, released, study_of, tables_in

from telemetry.analysis.survival import tagging

NO_STATIONS = "station,stream,rkm\n"


def overall(study, name="tagging_mortality", day=None):
    rows = study.table(name, None if day is None else date_of(day))
    return rows[rows["by"] == "all"]


def at_checkpoints(study, *columns, day=None):
    rows = overall(study, day=day)
    return dict(zip(rows["checkpoint"], rows[list(columns)].to_numpy().tolist(), strict=True))


def checkpoints(text):
    return f"[tables]\ncheckpoints = {text}\n"


def spawner(**tag):
    return released(**tag).passes("Sonar", 2).heard("Bridge", 4).passes("Outlet", 6).found(rkm=130, day=20)


def dead_at(rkm):
    return released().found(rkm=rkm, day=10, mortality=True).found(rkm=rkm, day=20, mortality=True)


# Kenai River sockeye, 2006-2008, Table 2: tagged; caught, stopped and with mortality codes below each checkpoint.
@pytest.mark.parametrize(
    ("tagged", "caught", "stopped", "dead", "survival"),
    [
        (215, (8, 11), (11, 23), (6, 11), [0.95, 0.89]),
        (234, (21, 27), (14, 30), (10, 18), [0.93, 0.86]),
        (232, (26, 34), (22, 32), (16, 22), [0.89, 0.84]),
    ],
)
def test_the_kenai_sockeye_rulebook_gives_table_2(tagged, caught, stopped, dead, survival):
    fish = [released().returned("sport", 3, stream="Main River", rkm=35) for _ in range(caught[0])]
    fish += [released().returned("sport", 3, stream="Main River", rkm=55) for _ in range(caught[1] - caught[0])]
    fish += [dead_at(33)] * dead[0] + [released()] * (stopped[0] - dead[0])
    fish += [dead_at(55)] * (dead[1] - dead[0])
    fish += [released().found(rkm=55, day=10)] * (stopped[1] - stopped[0] - dead[1] + dead[0])
    fish += [released().heard("Bridge", 4)] * (tagged - len(fish))
    rows = overall(study_of(*fish, rulebook="kenai-sockeye"))
    assert rows["checkpoint"].tolist() == ["rkm 45.1", "rkm 63.7"]
    counts = rows[["tagged", "caught", "stopped", "dead"]].T.to_numpy().tolist()
    assert counts == [[tagged, tagged], list(caught), list(stopped), list(dead)]
    assert rows["survival"].round(2).tolist() == survival
    exact = binomtest(tagged - caught[0] - stopped[0], tagged - caught[0]).proportion_ci()
    assert rows[["lower", "upper"]].iloc[0].tolist() == pytest.approx(exact)


def test_only_a_fish_that_stopped_short_is_a_tagging_death():
    study = study_of(
        spawner(),
        released().found(rkm=130, day=20),
        released().passes("Sonar", 2).heard("Bear", 9),
        released().passes("Sonar", 2).returned("sport", 5),
        released().returned("recapture", 1),
        released(),
        dead_at(33),
        released().passes("Sonar", 2),
        released(rkm=75).found(rkm=130, day=20),
    )
    assert at_checkpoints(study, "tagged", "caught", "left_out", "n", "turned_off", "stopped", "dead") == {
        "Sonar (rkm 40.0)": [8, 0, 2, 6, 0, 1, 1],
        "Bridge (rkm 70.0)": [8, 1, 2, 5, 0, 2, 1],
        "Outlet (rkm 100.0)": [9, 1, 2, 6, 1, 2, 1],
    }
    assert overall(study)["survival"].tolist() == pytest.approx([5 / 6, 3 / 5, 4 / 6])
    assert "survival to Sonar (rkm 40.0) 0.71" in " ".join(study.table("tagging_mortality").attrs["notes"])


def test_a_fish_still_migrating_has_not_stopped():
    study = study_of(spawner(), released(day=7).passes("Sonar", 8), released(day=9), settings=checkpoints('["bridge"]'))
    assert at_checkpoints(study, "migrating", "n", "stopped", day=10) == {"Bridge (rkm 70.0)": [2, 1, 0]}
    assert at_checkpoints(study, "migrating", "n", "stopped") == {"Bridge (rkm 70.0)": [0, 2, 1]}


def test_a_reviewers_spawner_passed_the_checkpoints_below_its_reach():
    study = study_of(released().passes("Sonar", 2), settings=checkpoints('["Outlet"]'))
    assert at_checkpoints(study, "stopped", "turned_off") == {"Outlet (rkm 100.0)": [1, 0]}
    study.decide("F1", "seen at the weir", "AB", fate="spawner", reach="Russian River")
    assert at_checkpoints(study, "stopped", "turned_off") == {"Outlet (rkm 100.0)": [0, 0]}


def test_a_checkpoint_may_be_a_spot_in_a_tributary():
    spots = checkpoints('[50, {stream = "Bear Creek", rkm = 85, name = "Falls"}]')
    study = study_of(spawner(), released().found("Bear Creek", day=9), dead_at(60), settings=spots)
    assert at_checkpoints(study, "turned_off", "stopped") == {"rkm 50": [0, 0], "Falls (Bear Creek rkm 85)": [1, 1]}


def test_with_no_stations_the_checkpoint_is_a_distance_above_release():
    study = study_of(released().found(rkm=130, day=20), dead_at(33), stations=NO_STATIONS)
    assert at_checkpoints(study, "n", "stopped") == {"5 km above release": [2, 1]}


@pytest.mark.parametrize(("entry", "cure"), [('"Sonnar"', 'Did you mean "Sonar"?'), ("900", "is not on Main River")])
def test_an_unknown_checkpoint_is_a_problem(entry, cure):
    study = study_of(spawner(), settings=checkpoints(f"[{entry}]"))
    assert cure in study.table("tagging_mortality").attrs["missing"]
    assert [cure in problem.message for problem in tagging.problems(study._cohort(None))] == [True]


def test_delay_is_the_time_not_spent_swimming():
    # 30 km in 2 days after the sonar, so the 9 km to it took 0.6 of a day.
    study = study_of(spawner(), released().heard("Bridge", 9).passes("Outlet", 11))
    fish = study.table("delay_and_fallback_by_fish")
    assert fish["heard_by"].tolist() == ["Sonar", "Bridge"]
    assert fish["upstream_days"].tolist() == pytest.approx([2, 9], abs=0.01)
    assert fish["delay_days"].tolist() == pytest.approx([1.4, float("nan")], abs=0.01, nan_ok=True)
    assert overall(study, "delay_and_fallback")[["n", "n_upstream", "n_delay"]].iloc[0].tolist() == [2, 1, 1]


def test_carcasses_and_spent_fish_do_not_fall_back():
    fish = [
        released().heard("Mouth", 1).passes("Sonar", 5),
        released().heard("Mouth", 1),
        spawner().heard("Mouth", 40),
        released().found(rkm=25, day=10, mortality=True).found(rkm=25, day=20, mortality=True),
        released(),
    ]
    study = study_of(*fish)
    assert study.table("delay_and_fallback_by_fish")["fallback_km"].tolist() == [11, 11, 0, 0]
    summary = overall(study, "delay_and_fallback").iloc[0]
    assert summary[["n", "fell_back", "came_back", "share"]].tolist() == [4, 2, 1, 0.5]
    farther = study_of(*fish, settings="[tables]\nfallback_km = 12\n").table("delay_and_fallback")
    assert farther["fell_back"].tolist() == [0]
    assert "Station Mouth heard 3 fish less than 12 km below" in " ".join(farther.attrs["notes"])


def test_resident_fish_have_no_tagging_tables():
    study = study_of(spawner(), rulebook="resident")
    assert all(
        "not taken to run upstream" in study.table(name).attrs["missing"]
        for name in tables_in("survival.tagging", "survival.fallback")
    )


def test_fish_that_fall_silent_while_the_checkpoint_is_out_are_not_tagging_mortality():
    stations = f"station,stream,rkm,end\nA,Main River,40,\nB,Main River,70,{date_of(20)}\n"
    early = [released().heard("A", 1).heard("B", 3)] * 3 + [released().heard("A", 1)]
    late = [released(day=30).heard("A", 31)]
    few, many = (overall(study_of(*early, *late * n, stations=stations)).iloc[-1] for n in (1, 6))
    assert few[["stopped", "perhaps_passed", "survival"]].tolist() == [2, 1, 0.6]
    assert few["upper"] == pytest.approx(binomtest(4, 5).proportion_ci().high)
    assert many[["survival", "se", "mortality"]].isna().all()
    assert many["note"].startswith("from 0.30 to 0.90")


def test_a_fish_that_left_for_the_sea_fell_back_and_did_not_spawn():
    emigrant = released().passes("Sonar", 1).drops_past("Sonar", 3).heard("Mouth", 4)
    study = study_of(emigrant, emigrant, spawner(), rulebook="kenai-chinook", reaches=None)
    assert at_checkpoints(study, "passed", "turned_off", "stopped")["Bridge (rkm 70.0)"] == [1, 0, 2]
    assert study.table("delay_and_fallback_by_fish")["fell_back"].tolist() == [True, True, False]


def test_a_tower_that_hears_the_release_shows_no_fallback():
    study = study_of(released(rkm=20.7).heard("Mouth", 0.1).passes("Sonar", 4), released(rkm=20.7).found(rkm=15, day=9))
    table = study.table("delay_and_fallback_by_fish")
    assert table["fell_back"].tolist() == [False, True]
    assert table["perhaps_fell_back"].tolist() == [True, False]
    assert overall(study, "delay_and_fallback")[["share", "upper"]].iloc[0].tolist() == [0.5, 1]
    assert overall(study, "delay_and_fallback", day=5)["share"].isna().all()
    assert "Station Mouth heard 1 fish that were released within its range" in " ".join(table.attrs["notes"])


def test_the_tables_say_so_when_most_fish_went_downstream():
    study = study_of(released().heard("Mouth", 2), released().heard("Mouth", 3), spawner())
    assert "Most fish (2 of 3) ended below their release" in " ".join(study.table("tagging_mortality").attrs["notes"])
