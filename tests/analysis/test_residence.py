"""Residence in reaches."""

import numpy as np
import pytest
from stories import released, study_of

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
