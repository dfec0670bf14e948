import pandas as pd
from stories import released, study_of, when

from telemetry.history.passages import passages


def passage(fish, station):
    return study_of(fish).passages().set_index("station").loc[station]


def clock(time):
    return time.tz_localize(None)


def test_passage_is_the_first_record_on_the_upstream_antenna():
    row = passage(released().heard("Sonar", day=1, antenna=2).passes("Sonar", day=2), "Sonar")
    assert (clock(row["first"]), clock(row["passed"])) == (when(1), when(2.01).replace(second=0))
    assert (row["direction"], row["got_past"]) == ("upstream", True)


def test_with_one_antenna_passage_is_the_first_record_and_later_fixes_give_the_direction():
    fish = released().heard("Bridge", day=3)
    assert (clock(passage(fish, "Bridge")["passed"]), passage(fish, "Bridge")["direction"]) == (when(3), "")
    assert passage(fish.found(rkm=90, day=9), "Bridge")["direction"] == "upstream"


def test_all_antennas_together_tell_no_direction():
    assert passage(released().heard("Sonar", day=3, antenna=0), "Sonar")["direction"] == ""


def test_a_fish_that_turns_back_below_a_station_has_not_passed_it():
    row = passage(released().heard("Sonar", day=2, antenna=2).heard("Mouth", day=4), "Sonar")
    assert (row["got_past"], row["direction"], row["passed"]) == (False, "downstream", pd.NaT)


def test_direction_is_the_way_the_fish_last_left():
    row = passage(released().passes("Sonar", day=2).drops_past("Sonar", day=9), "Sonar")
    assert (row["got_past"], row["direction"]) == (True, "downstream")


def test_a_fish_that_skips_a_station_has_still_passed_it():
    table = study_of(released().found("Bear Creek", day=9)).passages()
    assert table[["station", "got_past", "detected", "direction"]].values.tolist() == [
        [station, True, False, "upstream"] for station in ("Sonar", "Bridge", "Bear")
    ]


def test_a_carcass_drifting_by_does_not_date_a_passage_that_was_missed():
    row = passage(released().found(rkm=90, day=9).heard("Bridge", day=30, mortality=True), "Bridge")
    assert (row["got_past"], row["passed"]) == (True, pd.NaT)


def bridge_passage(fish, weak_days):
    """The passage of the Bridge, had screening called the visits of these days weak."""
    season = study_of(fish)._cohort(None).season
    track = season.evidence.track
    weak = season.times(track["start"]).tz_localize(None).isin([when(day) for day in weak_days])
    assert weak.sum() == len(weak_days)
    row = passages(track.assign(weak=weak), season.fieldwork.gates, season.river).set_index("station").loc["Bridge"]
    return [clock(time) for time in season.times(row[["first", "passed", "last"]])], row["detected"], row["records"]


def test_a_weak_visit_dates_nothing_where_the_station_also_heard_the_fish_well():
    fish = released().heard("Bridge", day=4).heard("Bridge", day=5).heard("Bridge", day=6).heard("Bear", day=8)
    assert bridge_passage(fish, weak_days=[4, 6]) == ([when(5)] * 3, True, 3)


def test_a_weak_visit_gives_the_time_where_it_is_the_only_one():
    fish = released().passes("Sonar", day=1).heard("Bridge", day=4).heard("Bear", day=6)
    assert bridge_passage(fish, weak_days=[4]) == ([when(4)] * 3, True, 1)


def test_a_station_that_hears_a_release_does_not_show_that_the_fish_got_past():
    fish = released(rkm=70.7).heard("Bridge", day=0.1)
    assert passage(fish, "Bridge")[["detected", "got_past", "crossing"]].tolist() == [True, False, ""]
    row = passage(fish.heard("Mouth", day=3), "Bridge")
    assert row[["got_past", "crossing", "confirmed"]].tolist() == [True, "downstream", True]


def test_a_fish_first_found_dead_swam_up_past_a_station_but_may_have_drifted_down():
    above, below = (released().found(rkm=rkm, day=9, mortality=True) for rkm in (50, 10))
    table = study_of(above, below).passages()
    assert table[["station", "got_past", "alive"]].to_numpy().tolist() == [
        ["Sonar", True, True],
        ["Mouth", True, False],
    ]


def test_a_look_into_a_creek_is_a_passage_but_not_on_the_route():
    fish = released(rkm=75).heard("Bear", day=2).passes("Outlet", day=5).found(rkm=130, day=20)
    study = study_of(fish, released(rkm=75).heard("Bear", day=2).found("Bear Creek", day=20))
    rows = study.passages().query("fish == 'F1'").set_index("station")
    assert (rows["got_past"].all(), rows["on_route"].to_dict()) == (True, {"Outlet": True, "Bear": False})
    assert study.table("reach_survival").set_index("from").loc["Bear", ["n", "off_route"]].tolist() == [1, 1]


def test_a_reviewers_decision_adds_the_passages_that_it_implies_and_takes_none_away():
    study = study_of(released().heard("Sonar", day=2), released().heard("Sonar", day=2))
    study.decide("F1", "seen at the weir", "AB", fate="spawner", reach="Upper River")
    study.decide("F2", "an angler rang", "AB", fate="harvested")
    rows = study.passages()
    assert rows[["fish", "station", "detected"]].to_numpy().tolist() == [
        ["F1", "Sonar", True],
        ["F1", "Bridge", False],
        ["F1", "Outlet", False],
        ["F2", "Sonar", True],
    ]
    assert rows[["got_past", "alive", "on_route"]].all(axis=None)


def test_a_fish_heard_only_from_afar_that_turned_back_did_not_get_past():
    near, far = (released().heard("Bridge", day=3, signal=signal).found(rkm=50, day=9) for signal in (135, 65))
    went_on = released().heard("Bridge", day=3, signal=65).found(rkm=90, day=9)
    passages = study_of(near, far, went_on).passages().query("station == 'Bridge'")
    assert passages[["detected", "got_past"]].values.tolist() == [[True, True], [True, False], [True, True]]
