"""Residence in reaches, movement between surveys, and home range."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from stories import JUNCTIONS, date_of, released, study_of, telemetry, write_study

from telemetry import Study

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")
BETWEEN_STATIONS = """reach,stream,from_rkm,to_rkm,spawning
Tidewater,Main River,0,40,no
Canyon,Main River,40,100,no
Lake,Main River,100,150,yes
Bear Creek,Bear Creek,,,yes
"""


def stay_of(fish, reach, **options):
    row = study_of(fish, reaches=BETWEEN_STATIONS, **options).table("residence_times").set_index("reach").loc[reach]
    return row["basis"], pytest.approx(row["days"], abs=0.02), pytest.approx(row["days_at_most"], abs=0.02, nan_ok=True)


def resident(name, *stories):
    return study_of(*stories, rulebook="resident", stations=None).table(name)


def test_stations_on_both_boundaries_time_a_stay():
    fish = released().passes("Sonar", day=2).passes("Outlet", day=9).found(rkm=130, day=15)
    assert stay_of(fish, "Tidewater") == ("release to station", 2, 2)
    assert stay_of(fish, "Canyon") == ("stations", 7, 7)
    assert stay_of(fish, "Lake") == ("minimum", 6, np.nan)


def test_a_stay_is_timed_going_down_too():
    assert stay_of(released(rkm=120).drops_past("Outlet", day=1).drops_past("Sonar", day=4), "Canyon") == (
        "stations",
        3,
        3,
    )


def test_time_after_falling_back_is_not_spent_in_the_reach():
    fish = released().passes("Sonar", day=1).drops_past("Sonar", day=3).passes("Sonar", day=10).passes("Outlet", day=14)
    assert stay_of(fish, "Canyon") == ("stations", 6, 6)


def test_a_station_at_a_creek_mouth_times_the_way_in_and_out():
    fish = released(rkm=60).heard("Bear", day=3).found("Bear Creek", day=8).heard("Bear", day=20).found(rkm=60, day=25)
    assert stay_of(fish, "Bear Creek", stations="station,stream,rkm\nBear,Bear Creek,80.7\n") == ("stations", 17, 17)


def test_a_fish_that_leaves_unheard_has_only_bounds():
    fish = released().passes("Sonar", day=2).found(rkm=60, day=5).found(rkm=130, day=12)
    assert stay_of(fish, "Canyon") == ("minimum", 3, 10)


def test_time_after_death_is_not_residence():
    fish = released().found(rkm=120, day=10).found(rkm=125, day=16)
    fish.found(rkm=125, day=20, mortality=True).found(rkm=125, day=50, mortality=True)
    assert stay_of(fish, "Lake") == ("minimum", 6, 20)


def test_timed_stays_and_minimums_are_never_averaged_together():
    timed = [released().passes("Sonar", day=1).passes("Outlet", day=day) for day in (5, 7)]
    study = study_of(*timed, released().found(rkm=60, day=5).found(rkm=65, day=6), reaches=BETWEEN_STATIONS)
    rows = study.table("residence_by_group").query("by == 'all' and reach == 'Canyon'")
    assert rows[["basis", "n", "mean"]].round(2).to_numpy().tolist() == [["stations", 2, 5], ["minimum", 1, 1]]


def test_movement_is_signed_and_follows_the_river():
    moves = resident(
        "movements", released().found(rkm=100, day=10).found(rkm=90, day=20).found("Bear Creek", rkm=95, day=25)
    )
    columns = ["upstream_km", "upstream_km_day", "distance_km", "distance_km_day"]
    assert moves[columns].to_numpy() == pytest.approx(np.array([[-10, -1, 10, 1], [5, 1, 25, 5]]), abs=0.1)


def test_a_carcass_neither_moves_nor_widens_a_range():
    fish = released(rkm=50).found(rkm=60, day=10).found(rkm=70, day=20)
    fish.found(rkm=45, day=30, mortality=True).found(rkm=44, day=40, mortality=True)
    assert resident("movements", fish)["upstream_km"].tolist() == pytest.approx([10], abs=0.1)
    assert resident("home_ranges", fish)["range_km"].tolist() == pytest.approx([20], abs=0.1)


def test_a_reviewer_can_say_that_a_resting_fish_is_alive():
    fish = (
        released(rkm=50)
        .found(rkm=60, day=10)
        .found(rkm=62, day=20, mortality=True)
        .found(rkm=63, day=30, mortality=True)
    )
    folder = write_study(fish, rulebook="resident")
    assert Study(folder).table("movements").empty
    assert telemetry("decide", folder, "F1", "--fate", "alive", "--why", "Seen swimming").status == 0
    assert Study(folder).table("movements")["upstream_km"].tolist() == pytest.approx([2, 1], abs=0.1)


def test_a_fish_missed_on_a_survey_is_not_in_the_intervals_on_either_side():
    regulars = [released().found(rkm=50, day=10).found(rkm=50 + km, day=20).found(rkm=50, day=30) for km in (4, 8)]
    table = resident("movement_by_group", *regulars, released().found(rkm=50, day=10).found(rkm=90, day=30))
    assert table["interval"].tolist() == [f"{date_of(10)} to {date_of(20)}", f"{date_of(20)} to {date_of(30)}"]
    assert table[["n", "mean", "se"]].to_numpy() == pytest.approx(np.array([[2, 6, 2], [2, -6, 2]]), abs=0.1)


def test_home_range_takes_in_every_branch_once():
    fish = (
        released(rkm=70)
        .found("Bear Creek", rkm=100, day=10)
        .found("Russian River", rkm=130, day=20)
        .found(rkm=90, day=30)
    )
    assert resident("home_ranges", fish)["range_km"][0] == pytest.approx(50 + 20 + 10, abs=0.1)
    summary = resident("home_range_by_group", fish, released())
    assert summary[["n", "positions"]].to_numpy().tolist() == [[1, 4]]


PLACES = st.tuples(st.sampled_from(["Main River", *JUNCTIONS]), st.integers(5, 28))


@settings(max_examples=8)
@given(st.lists(PLACES, min_size=3, max_size=6))
def test_home_range_is_the_kilometres_that_lie_between_any_two_positions(picks):
    places = [(stream, JUNCTIONS[stream][0] + km if stream in JUNCTIONS else 5 * km + 2) for stream, km in picks]
    fish = released(stream=places[0][0], rkm=places[0][1])
    for turn, (stream, rkm) in enumerate(places[1:], 1):
        fish.found(stream, rkm=rkm, day=10 * turn)
    to_the_sea = [
        {(stream if km >= JUNCTIONS.get(stream, [0])[0] else "Main River", km) for km in range(rkm)}
        for stream, rkm in places
    ]
    between = set.union(*to_the_sea) - set.intersection(*to_the_sea)
    assert resident("home_ranges", fish)["range_km"][0] == pytest.approx(len(between), abs=0.3)


def test_tanana_movements_agree_with_the_fixes_that_the_biologists_chose(copy_study, shared_data):
    study = Study(copy_study("tanana-2019"))
    theirs = pd.read_csv(shared_data / "tanana-2019/authors.csv").query("state == 'alive'")
    located = study._season(None).work.river.locate(theirs["latitude"], theirs["longitude"])
    rkm = located["rkm"].set_axis(pd.MultiIndex.from_frame(theirs[["fish", "survey"]]))
    ours = study.table("movements")
    start, end = (
        rkm.reindex(pd.MultiIndex.from_frame(ours[["fish", name]])).to_numpy() for name in ("from_survey", "to_survey")
    )
    apart_km = (ours["upstream_km"] - (end - start)).abs().dropna()
    assert len(apart_km) > 250
    assert (apart_km < 2).mean() > 0.9
