"""Moves, cumulative distance, home range and fidelity."""

import numpy as np
import pandas as pd
import pytest
from stories import problems_of, released, telemetry, write_study

from telemetry import Study, TelemetryError

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")


def of(fish, table, *columns):
    return table.loc[table["fish"] == fish, list(columns)].round(6).to_numpy().tolist()


def test_moves_start_at_release_and_follow_the_river(grayling):
    assert of("Rover", grayling.movements(), "from_survey", "to_survey", "distance_km", "upstream_km", "signed_km") == [
        ["release", "1", 20, 20, 20],
        ["1", "2", 15, -5, -15],
        ["2", "3", 55, 45, 55],
    ]
    assert of("Rover", grayling.movements(), "days", "distance_km_day")[0] == pytest.approx([35, 20 / 35])


def test_a_carcass_and_a_fix_with_no_exact_place_give_no_distance(grayling):
    assert of("Dies", grayling.movements(), "distance_km") == [[6]]
    assert of("Vague", grayling.movements(), "from_survey", "to_survey", "distance_km") == [["release", "3", 3]]
    ranges = grayling.home_ranges().set_index("fish")["range_km"]
    assert ranges[["Dies", "Vague"]].tolist() == pytest.approx([6, 3])


def test_an_interval_holds_the_fish_found_at_both_its_ends_and_counts_them_up_and_down(grayling):
    table = grayling.movement_by_group()
    assert table[["interval", "n", "n_up", "n_down", "mean"]].round(6).to_numpy().tolist() == [
        ["release to 1", 4, 2, 1, 11],
        ["1 to 2", 2, 0, 2, -27.5],
        ["release to 2", 1, 0, 1, -5],
        ["2 to 3", 2, 2, 0, 47.75],
        ["3 to 4", 1, 1, 0, 4],
    ]


def test_moves_between_seasons_join_the_fixes_nearest_their_middles(grayling):
    assert of("Homer", grayling.seasonal_movements(), "from_season", "to_season", "upstream_km") == [
        ["release", "Summer 2021", 30],
        ["Summer 2021", "Winter 2021-22", -50],
        ["Winter 2021-22", "Summer 2022", 50.5],
    ]
    assert grayling.movement_by_season()["n"].tolist() == [4, 2, 1, 2]


def test_cumulative_distance_counts_a_stretch_each_time_and_home_range_once(grayling):
    assert of("Rover", grayling.cumulative_distances(), "positions", "cumulative_km") == [[4, 90]]
    assert of("Rover", grayling.home_ranges(), "range_km", "lowest_rkm", "highest_rkm") == [[65, 30, 90]]
    assert grayling.home_range_by_group()["n"].tolist() == grayling.cumulative_distance_by_group()["n"].tolist() == [6]


def test_a_seasonal_range_needs_two_positions_in_the_season(grayling):
    assert np.ravel(of("Homer", grayling.seasonal_home_ranges(), "range_km")) == pytest.approx(
        [np.nan, np.nan, 4], nan_ok=True
    )
    assert grayling.home_range_by_season()[["season", "n", "mean"]].to_numpy().tolist() == [["Summer 2022", 1, 4]]


def test_fidelity_compares_one_season_of_two_years(grayling):
    fish = grayling.site_fidelity_by_fish().set_index("fish")
    assert fish["distance_km"].to_dict() == pytest.approx({"Homer": 0.5, "Rover": 40, "Sleeper": 8})
    assert fish["share_of_range"]["Homer"] == pytest.approx(0.5 / 54.5)
    (row,) = grayling.site_fidelity().to_dict("records")
    assert row["seasons"] == "Summer 2021 to Summer 2022"
    assert [row["median_km"], row["within_1_km"], row["within_15_km"]] == pytest.approx([8, 1 / 3, 2 / 3])


def test_a_season_with_no_namesake_is_compared_with_its_time_of_year(grayling_with):
    study = grayling_with('[[seasons]]\nname = "Tagging"\nstart = 2021-06-15\nend = 2021-07-19\n')
    assert study.site_fidelity()["seasons"].tolist() == ["Tagging to Summer 2022", "Summer 2021 to Summer 2022"]


def test_a_lead_can_skip_surveys_and_measure_to_a_death(grayling_with):
    study = grayling_with('[tables]\nskip_surveys = [1, "Fall"]\nmeasure_to_death = true\n')
    assert of("Dies", study.movements(), "from_survey", "to_survey", "upstream_km") == [["release", "2", -12]]
    assert study.survey_counts()["survey"].tolist() == ["2", "3", "4"]
    assert 'no survey "Fall"' in problems_of(study, "unknown_survey")["message"].item()


@pytest.mark.parametrize(
    ("season", "fault"),
    [
        ('name = "Fall"\nstart = 2021-11-01\nend = 2021-09-01', "before it starts"),
        ('name = "Summer 2021"\nstart = 2023-07-01\nend = 2023-09-01', "two seasons are called"),
    ],
)
def test_a_faulty_season_is_refused(grayling_with, season, fault):
    with pytest.raises(TelemetryError, match=fault):
        grayling_with(f"[[seasons]]\n{season}\n").fates()


def test_a_reviewer_can_say_that_a_resting_fish_is_alive():
    fish = released(rkm=50).found(rkm=60, day=10)
    fish.found(rkm=62, day=20, mortality=True).found(rkm=63, day=30, mortality=True)
    folder = write_study(fish, rulebook="resident")
    assert len(Study(folder).movements()) == 1
    assert telemetry("decide", folder, "F1", "--fate", "alive", "--why", "Seen swimming").status == 0
    assert Study(folder).movements()["upstream_km"].tolist() == pytest.approx([10, 2, 1], abs=0.1)


def test_tanana_movements_agree_with_the_fixes_that_the_biologists_chose(copy_study, shared_data):
    study = Study(copy_study("tanana-2019"))
    theirs = pd.read_csv(shared_data / "tanana-2019/authors.csv").query("state == 'alive'")
    located = study._season(None).fieldwork.river.locate(theirs["latitude"], theirs["longitude"])
    rkm = located["rkm"].set_axis(pd.MultiIndex.from_frame(theirs[["fish", "survey"]]))
    ours = study.table("movements")
    start, end = (
        rkm.reindex(pd.MultiIndex.from_frame(ours[["fish", name]])).to_numpy() for name in ("from_survey", "to_survey")
    )
    apart_km = (ours["upstream_km"] - (end - start)).abs().dropna()
    assert len(apart_km) > 250
    assert (apart_km < 2).mean() > 0.9
