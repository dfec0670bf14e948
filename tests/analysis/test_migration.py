"""Travel times. Published values: the Alaska Department of Fish and Game's Kenai sockeye (2006-2008), Kenai Chinook
(1997) and Kuskokwim Chinook (2015) reports."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from stories import STATIONS, date_of, released, study_of, tables_in, telemetry, write

from telemetry import Study
from telemetry.estimators.comparisons import anova, compare, summarise

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")
PLAIN = "station,stream,rkm,start,end\n"


def legs_of(*stories, **options):
    """The first fish's legs, by origin and station."""
    rows = study_of(*stories, **options).table("travel_times")
    return rows[rows["fish"] == "F1"].set_index(["origin", "station"])


def measured(leg):
    return pytest.approx((leg["km"], leg["days"], leg["km_day"]), abs=0.02, nan_ok=True)


def estimate(method, tmp_path, text):
    result = telemetry("estimate", method, write(tmp_path / "sheet.csv", text))
    assert (result.status, result.err) == (0, "")
    return pd.read_csv(io.StringIO(result.out))


def test_a_fish_is_timed_between_stations_and_from_its_release():
    legs = legs_of(released(rkm=31).passes("Sonar", day=0.99).heard("Bridge", day=3).heard("Bear", day=5))
    assert measured(legs.loc["release", "Sonar"]) == (9, 1, 9)
    assert measured(legs.loc["Sonar", "Bridge"]) == (30, 2, 15)
    assert measured(legs.loc["Bridge", "Bear"]) == (13, 2, 6.5)
    assert measured(legs.loc["release", "Bear"]) == (52, 5, 10.4)
    assert legs.index[legs["successive"]].tolist() == [("release", "Sonar"), ("Sonar", "Bridge"), ("Bridge", "Bear")]


def test_a_look_into_a_creek_does_not_put_its_station_on_the_main_river():
    legs = legs_of(released(rkm=60).heard("Bridge", day=1).heard("Bear", day=2).passes("Outlet", day=3.99))
    assert measured(legs.loc["Bridge", "Outlet"]) == (30, 3, 10)
    assert ("Bear", "Outlet") not in legs.index


def test_a_fish_that_slips_by_a_station_has_no_time_on_either_side_of_it():
    legs = legs_of(released().passes("Sonar", day=1).passes("Outlet", day=4.99))
    either_side = legs.loc[[("Sonar", "Bridge"), ("Bridge", "Outlet")]]
    assert either_side[["days", "km_day"]].isna().all(axis=None)
    assert set(either_side["note"]) == {"passed Bridge unheard"}
    assert ("Sonar", "Outlet") not in legs.index
    assert measured(legs.loc["release", "Outlet"]) == (69, 5, 13.8)


def test_a_moved_station_is_as_far_as_it_stood_that_day():
    stations = f"{PLAIN}A,Main River,40,,\nB,Main River,60,,{date_of(9)}\nB,Main River,70,{date_of(10)},\n"
    early, late = (released(day=day).heard("A", day + 1).heard("B", day + 3) for day in (0, 20))
    study = study_of(early, late, stations=stations)
    assert study.table("travel_times").query("origin == 'A'")["km_day"].tolist() == pytest.approx([10, 15])
    sections = study.table("migration_days").set_index("section")["km"]
    assert [sections[f"A to B (Main River rkm {rkm}.0)"].max() for rkm in (60, 70)] == [20, 30]


def test_a_station_not_yet_built_does_not_divide_a_section():
    stations = f"{PLAIN}A,Main River,40,,\nB,Main River,60,{date_of(30)},\nC,Main River,70,,\n"
    legs = legs_of(released().heard("A", day=1).heard("C", day=4), stations=stations)
    assert measured(legs.loc["A", "C"]) == (30, 3, 10)


def test_smolts_are_timed_going_down():
    smolt = released(rkm=110).drops_past("Outlet", day=0.99).heard("Bridge", day=2).drops_past("Sonar", day=3.99)
    rates = study_of(smolt).table("migration_rates").set_index("section")["mean"]
    assert rates[:3].round(1).to_dict() == {
        "release to Outlet (downstream)": 10,
        "Outlet to Bridge (downstream)": 30,
        "Bridge to Sonar (downstream)": 15,
    }


def test_distance_runs_down_one_branch_and_up_another():
    leg = legs_of(released(rkm=95).heard("Bear", day=2)).loc["release", "Bear"]
    assert (measured(leg), leg["direction"]) == ((18, 2, 9), "down, then up")


def test_a_drifting_carcass_is_not_travelling():
    fish = released().passes("Sonar", day=1).found(rkm=45, day=5, mortality=True).heard("Mouth", day=9, mortality=True)
    assert legs_of(fish).index.tolist() == [("release", "Sonar")]


def test_a_fish_caught_on_the_day_that_it_passed_keeps_its_time():
    legs = legs_of(released().passes("Sonar", day=0.99).returned("sport", day=1))
    assert measured(legs.loc["release", "Sonar"]) == (9, 1, 9)


def test_a_release_with_only_a_date_counts_from_noon_and_gives_no_rate_that_day():
    fish = [released(released=date_of(0)).passes("Sonar", day=day - 0.01) for day in (2, 0.25, -0.1)]
    rows = study_of(*fish).table("travel_times")
    assert rows["days"].tolist() == pytest.approx([2, 0.25, 0], abs=0.02)
    assert rows["km_day"].tolist() == pytest.approx([4.5, np.nan, np.nan], abs=0.01, nan_ok=True)


def test_a_date_with_no_time_gives_no_rate_that_could_be_under_half_the_truth():
    fish = [released(released=date_of(0)).heard("Sonar", day=day) for day in (0.55, 0.95, 1.5)]
    study = study_of(*fish, released().heard("Sonar", day=0.5))
    rows = study.table("travel_times")
    assert rows["km_day"].tolist() == pytest.approx([np.nan, np.nan, 6, 18], nan_ok=True)
    assert rows["note"][0] == "no rate: too short a time to measure from a date with no time"
    assert "(2) are the quickest" in " ".join(study.table("migration_rates").attrs["notes"])


def test_two_dates_a_day_apart_give_no_rate():
    typed = {f"stations/{name}/seen": f"date,fish\n{date_of(day)},F1\n" for name, day in (("Bridge", 3), ("Bear", 4))}
    assert measured(legs_of(released(rkm=55), **typed).loc["Bridge", "Bear"]) == (13, 1, np.nan)


def test_days_to_move_upstream_count_from_noon_of_a_date_with_no_time():
    study = study_of(released(released=date_of(0)).heard("Sonar", day=2))
    assert study.table("delay_and_fallback_by_fish")["upstream_days"].tolist() == pytest.approx([2])


def test_typed_detections_with_only_dates_give_whole_days():
    typed = {
        "stations/Bridge/seen": f"date,fish\n{date_of(3)},F1\n",
        "stations/Bear/seen": f"date,fish\n{date_of(5)},F1\n",
    }
    legs = legs_of(released(rkm=55), **typed)
    assert measured(legs.loc["release", "Bridge"]) == (15, 3, 5)
    assert measured(legs.loc["Bridge", "Bear"]) == (13, 2, 6.5)


def test_stations_whose_ranges_overlap_give_no_rate_and_no_negative_time():
    stations = f"{PLAIN}A,Main River,40,,\nB,Main River,41,,\n"
    fish = [released().heard("A", day=1).heard("B", day=day) for day in (1.5, 1, 0.99)]
    rows = study_of(*fish, stations=stations).table("travel_times").query("origin == 'A'")
    assert rows["days"].tolist() == pytest.approx([0.5, np.nan, np.nan], nan_ok=True)
    assert rows["km_day"].isna().all()


def test_a_release_within_range_of_a_station_gives_no_time_to_it():
    legs = legs_of(released(rkm=69.5).heard("Bridge", day=0.01).heard("Bear", day=2))
    assert np.isnan(legs.loc[("release", "Bridge"), "days"])


def test_a_fish_with_no_release_position_is_timed_but_has_no_rate_from_release():
    legs = legs_of(released(rkm="", stream="").passes("Sonar", day=0.99).heard("Bridge", day=3))
    assert measured(legs.loc["release", "Bridge"]) == (np.nan, 3, np.nan)
    assert measured(legs.loc["Sonar", "Bridge"]) == (30, 2, 15)


def test_groups_are_summarised_and_tested_without_the_fish_of_unknown_group():
    days = {"F": [1, 2, 3, 6], "M": [4, 5, 9], "": [20]}
    fish = [released(rkm=58, sex=sex).heard("Bridge", day=day) for sex, own in days.items() for day in own]
    study = study_of(*fish)
    females = study.table("migration_days", by="sex").set_index("group").loc["F"]
    assert females[["n", "mean", "min", "q1", "median", "q3", "max"]].tolist() == [4, 3, 1, 1.75, 2.5, 3.75, 6]
    assert females["se"] == pytest.approx(stats.sem(days["F"]))
    assert study.table("migration_rates", by="sex").set_index("group").loc["F", "mean"] == pytest.approx(6)
    tests = study.table("migration_tests", by="sex").query("measure == 'days'")
    assert tests["p"].tolist() == pytest.approx(
        [t(days["F"], days["M"]).pvalue for t in (stats.f_oneway, stats.kruskal)]
    )
    assert study.table("migration_days", date_of(3))["n"][0] == 3


def test_kuskokwim_rate_is_distance_over_time():
    """Table 16: a median of 3.18 days over the 45 km to the first tower is 14 km a day."""
    study = study_of(released(rkm=25).heard("T01", day=3.18), stations=f"{PLAIN}T01,Main River,70,,\n")
    assert round(study.table("migration_rates")["median"][0]) == 14


@pytest.mark.parametrize("rulebook", ["standard", "resident"])
@pytest.mark.parametrize("stations", [STATIONS, None])
@pytest.mark.parametrize("day", [-5, 0, 3, 60])
def test_a_thin_study_gives_each_table_or_a_reason(rulebook, stations, day):
    fish = released().passes("Sonar", day=1).found(rkm=50, day=5).found(rkm=60, day=9)
    study = study_of(fish, released(rkm="", stream=""), released(code="none"), rulebook=rulebook, stations=stations)
    for name in tables_in("migration"):
        table = study.table(name, date_of(day))
        assert table.empty == bool(table.attrs["missing"])
        assert table.empty or day > 0
        assert "F3" not in set(table.get("fish", ()))


def test_simulated_travel_times_are_close_to_the_truth(demo):
    legs = Study(demo).table("travel_times").query("origin != 'release'").dropna(subset="days")
    passed = pd.read_csv(demo / "truth_passages.csv").drop_duplicates(["fish", "station"])
    passed = pd.to_datetime(passed.set_index(["fish", "station"])["passed"], utc=True)
    start, end = (
        passed.reindex(pd.MultiIndex.from_frame(legs[["fish", name]])).array for name in ("origin", "station")
    )
    error_hours = (legs["days"] * 24 - (end - start).total_seconds() / 3600).abs()
    assert len(legs) > 200
    assert (error_hours < 1).mean() > 0.95


def test_bulkley_sockeye_take_about_ten_days_from_the_bulkley_tower_to_the_lake(copy_study):
    study = Study(copy_study("bulkley-2024"))
    rates = study.table("migration_days").query("by == 'all'").set_index("section")
    assert rates.loc["2 to 6", ["km", "median"]].tolist() == pytest.approx([159, 10], abs=0.5)
    assert {"6 to 4", "6 to 5"} < set(rates.index)
    assert "4 to 5" not in rates.index


@given(st.lists(st.lists(st.integers(0, 30), min_size=2, max_size=12, unique=True), min_size=2, max_size=5))
def test_anova_agrees_with_scipy(samples):
    found, expected = compare(samples)[0], stats.f_oneway(*samples)
    assert (found.statistic, found.p) == pytest.approx(tuple(expected), abs=1e-6)


@pytest.mark.parametrize("samples", [[], [[1, 2]], [[1], [2]], [[0.1] * 3, [0.1] * 7], [[1, 2], [np.nan]]])
def test_samples_that_cannot_be_compared_get_a_reason(samples):
    assert all(np.isnan(test.p) and test.note for test in compare(samples))


def test_one_value_has_no_error():
    summary = summarise([4, np.nan])
    assert (summary.n, summary.mean, np.isnan(summary.se), bool(summary.note)) == (1, 4, True, True)


def test_a_sheet_of_values_is_summarised_and_tested(tmp_path):
    sheet = "group,days\n" + "".join(f"{group},{day}\n" for group, day in zip("aaAbbb", range(1, 7), strict=True))
    summary = estimate("summary", tmp_path, sheet)
    assert summary[["group", "n", "median"]].to_numpy().tolist() == [["a", 3, 2], ["b", 3, 5], ["all", 6, 3.5]]
    assert estimate("compare-groups", tmp_path, sheet)["statistic"].tolist() == pytest.approx([13.5, 27 / 7])


def test_kenai_2006_anova_from_printed_means_and_errors(tmp_path):
    """Table 7, days from rkm 80.5 to 104.6."""
    rows = "b,2,1.2,6.7\nc,11,11.9,2.9\nd,42,16.0,1.5\ne,27,13.3,1.8\nf,10,8.9,3.0\ng,19,6.0,2.2\nh,3,3.5,5.5\n"
    test = estimate("anova", tmp_path, f"week,n,mean,se\n{rows}").iloc[0]
    assert (test["n"], test["df"], test["df_within"], round(test["p"], 3)) == (114, 6, 107, 0.003)


@pytest.mark.parametrize(
    ("n", "means", "spreads", "printed_p"),
    [
        (
            [3, 1, 17, 21, 18, 22, 8, 1],
            [7.7, 40, 21.4, 27.9, 12.5, 12.9, 12.3, 17],
            [6.1, 0, 16.9, 15.6, 12.4, 15.6, 12.2, 0],
            0.010,
        ),
        ([31, 8, 50, 13, 15], [13.4, 12.1, 13.7, 11.2, 6.1], [11.2, 9.9, 11.1, 4.5, 3.5], 0.119),
    ],
)
def test_kenai_2007_and_2008_print_deviations_under_the_heading_se(n, means, spreads, printed_p):
    """Tables 9 and 10, days from rkm 80.5 to 104.6."""
    assert anova(n, means, spreads).p == pytest.approx(printed_p, rel=0.06)
    assert anova(n, means, np.multiply(spreads, np.sqrt(n))).p > 0.9


@pytest.mark.parametrize(
    ("method", "sheet", "cure"),
    [
        ("anova", "group,n,mean,se\na,5,2,\nb,5,3,1\n", "line 2: there is neither an se nor an sd"),
        ("anova", "group,n,mean,se\na,5,2,1\nb,5,3,1\nAll,10,2.5,1\n", "line 4: this looks like the total"),
        ("summary", "group,value\na,1\n,2\n", "line 3: this row has no group"),
    ],
)
def test_a_sheet_that_would_mislead_is_refused(method, sheet, cure, tmp_path):
    result = telemetry("estimate", method, write(tmp_path / "sheet.csv", sheet))
    assert (result.status, result.out) == (1, "")
    assert cure in " ".join(result.err.split())
