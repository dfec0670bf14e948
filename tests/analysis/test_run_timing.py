from datetime import date
from itertools import product
from math import comb, prod

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.stats import fisher_exact
from spawning import TWO_STRATA, estimated, passage, refusal, settles, spawner, togiak, unevenly_tagged
from stories import date_of, released, study_of, tables_in

from telemetry.estimators.comparisons import chi_square, fisher

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

DAYS = ["first", "p10", "q1", "median", "q3", "p90", "last"]
# Tanner and Sethi 2011, Appendix 3: spawners by tagging stratum.
POOLED = [[15, 23, 29, 37, 23], [8, 11, 7, 4, 2]]
TRIBUTARIES = [[2, 3, 3, 1, 0], [1, 3, 2, 2, 0], [2, 3, 0, 0, 1], [3, 1, 0, 0, 4], [0, 1, 2, 0, 0]]
MAINSTEM = [[2, 3, 2, 5, 3], [0, 3, 4, 7, 4], [1, 4, 3, 6, 11], [2, 3, 3, 5, 0], [4, 6, 7, 9, 2], [6, 4, 10, 5, 3]]
GECHIAK_AND_REST = [TRIBUTARIES[0], np.sum([*MAINSTEM, *TRIBUTARIES[1:], [0, 0, 0, 1, 1]], axis=0)]


def july(*days):
    return [date(2020, 7, day) for day in days]


def of_group(table, group):
    return table[table["group"] == group]


@pytest.fixture(scope="module")
def uneven():
    return unevenly_tagged()


@pytest.mark.parametrize(
    ("counts", "chi_square_p", "fisher_p"),
    [(POOLED, 0.0236, 0.024), (TRIBUTARIES, 0.087, 0.118), (GECHIAK_AND_REST, 0.387, 0.336)],
)
def test_togiak_tests_of_run_timing(counts, chi_square_p, fisher_p):
    assert chi_square(counts).p == approx(chi_square_p, abs=0.001)
    assert (fisher(counts).test, fisher(counts).p) == ("Fisher, exact", approx(fisher_p, abs=0.001))


def test_a_table_too_large_to_list_gets_a_seeded_monte_carlo_p_and_says_so():
    result = fisher(MAINSTEM)
    assert (result.test, result.note) == ("Fisher, Monte Carlo", "from 20,000 random tables")
    # In print it is 0.118, the figure of the test before.
    assert result.p == approx(0.135, abs=0.007)
    assert result.p == fisher(MAINSTEM).p != fisher(MAINSTEM, seed=2).p
    assert chi_square(MAINSTEM).p == approx(0.116, abs=0.001)


def test_monte_carlo_agrees_with_the_exact_p():
    drawn = fisher(TRIBUTARIES, replicates=300)
    assert (drawn.test, drawn.p) == ("Fisher, Monte Carlo", approx(0.118, abs=0.05))


def test_chi_square_says_when_expected_counts_are_too_small():
    assert chi_square([[30, 20], [20, 30]]).note == ""
    assert chi_square(TRIBUTARIES).note == "25 of 25 expected counts are under 5: use Fisher's test"


@pytest.mark.parametrize("test", [chi_square, fisher])
def test_empty_rows_and_columns_are_no_part_of_a_test(test):
    assert test([[3, 0, 9], [0, 0, 0], [8, 0, 2]]) == test([[3, 9], [8, 2]])
    assert np.isnan(test([[3, 9], [0, 0]]).p)
    assert "two rows" in test([[0, 0], [0, 0]]).note


@given(st.lists(st.integers(1, 400), min_size=4, max_size=4))
def test_fisher_agrees_with_scipy_on_two_by_two(cells):
    table = np.reshape(cells, (2, 2))
    assert fisher(table).p == approx(fisher_exact(table).pvalue, rel=1e-6)


@given(st.lists(st.tuples(st.integers(1, 4), st.integers(1, 4)), min_size=3, max_size=4))
def test_fisher_agrees_with_listing_every_table(columns):
    top, totals = [a for a, _ in columns], [a + b for a, b in columns]
    rows = (row for row in product(*(range(total + 1) for total in totals)) if sum(row) == sum(top))
    ways, observed = [prod(map(comb, totals, row)) for row in rows], prod(map(comb, totals, top))
    assert fisher(columns).p == approx(sum(way for way in ways if way <= observed) / sum(ways))


def test_togiak_appendix_gives_the_published_tests(shared_data):
    tests = togiak(shared_data).table("run_timing_tests")
    chi, exact = tests[tests["by"] == "area"].itertuples()
    assert (chi.n, chi.df, chi.statistic, chi.p) == (159, 4, approx(11.275, abs=5e-4), approx(0.0236, abs=5e-5))
    assert (exact.test, exact.p) == ("Fisher, exact", approx(0.024, abs=5e-4))
    assert tests[tests["among"] == "area Mainstem"]["p"].iloc[0] == approx(0.116, abs=0.001)


def test_each_date_is_the_first_by_which_that_share_had_passed(uneven):
    table = uneven.table("run_timing")
    assert of_group(table, "all")[["n", *DAYS]].iloc[0].tolist() == [10, *july(1, 1, 3, 5, 8, 13, 15)]
    few = of_group(table, "Upper River").iloc[0]
    assert few[DAYS].tolist() == [*july(7), None, None, *july(8), None, None, *july(15)]
    assert few["note"] == "the central ranges need 5 fish"


def test_weighting_moves_the_timing_towards_the_under_tagged_peak(uneven):
    # Each early fish is 1/32 of the run, and each late one 3/8.
    assert of_group(uneven.table("run_timing_weighted"), "all")[DAYS].iloc[0].tolist() == july(1, 4, 8, 13, 15, 15, 15)
    curve = of_group(uneven.table("run_timing_daily"), "Bear Creek")
    assert curve["day"].tolist() == july(1, 2, 3, 4, 5, 6, 13)
    assert curve["cumulative"].tolist() == approx(np.arange(1, 8) / 7)
    assert curve["weighted_cumulative"].tolist() == approx([*np.arange(1, 7) / 18, 1])


def test_stock_composition_follows_equations_5_to_7_of_the_kenai_report(uneven):
    bear = of_group(uneven.table("stratum_composition"), "Bear Creek")
    assert bear["share_of_group"].tolist() == approx([6 / 7, 1 / 7])
    assert bear["weighted_share_of_group"].tolist() == approx([1 / 3, 2 / 3])
    weekly = of_group(uneven.table("weekly_composition"), "Bear Creek")
    assert weekly["week"].tolist() == ["28 Jun to 4 Jul", "5 Jul to 11 Jul", "12 Jul to 18 Jul"]
    assert weekly["share_of_period"].tolist() == approx([1, 0.5, 0.5])


def test_station_timing_counts_apart_the_fish_that_passed_unheard():
    heard = [settles(released().passes("Sonar", day), "Bear Creek") for day in range(1, 6)]
    study = study_of(*heard, spawner("Bear Creek"), settings='[tables]\nstations = ["sonar"]')
    (row,) = study.table("station_timing").itertuples()
    assert (row.station, row.n, row.unheard, row.median) == ("Sonar", 5, 1, date(2020, 7, 4))
    assert "may be biased" in row.note


def test_fallback_and_a_harvested_tag_in_a_boat_are_not_part_of_the_run():
    swimmers = [released().passes("Sonar", day) for day in (1, 2)]
    fell_back, caught = released(rkm=45).drops_past("Sonar", 9), released().returned("sport", 3).passes("Sonar", 8)
    table = study_of(*swimmers, fell_back, caught).table("station_timing")
    assert table[["station", "n", "last"]].to_numpy().tolist() == [["Sonar", 2, date(2020, 7, 3)]]


def test_salmon_that_have_only_fallen_back_so_far_make_no_run():
    table = study_of(released(rkm=45).drops_past("Sonar", 1)).table("station_timing")
    assert "Passages the other way (1) are left out" in table.attrs["missing"]


def test_a_run_of_smolts_goes_downstream():
    smolts = [released(rkm=45).drops_past("Sonar", day) for day in (1, 2, 6)]
    table = study_of(*smolts, rulebook="resident").table("station_timing")
    assert table[["station", "n", "median"]].to_numpy().tolist() == [["Sonar", 3, date(2020, 7, 3)]]


def test_a_fish_carries_its_weight_to_each_station():
    days = [(0, "Bear Creek"), (1, "Bear Creek"), (2, "Bear Creek"), (12, "Upper River")]
    fish = [settles(released(day=day).passes("Sonar", day + 1), stream) for day, stream in days]
    study = study_of(*fish, settings=TWO_STRATA + 'stations = ["Sonar"]', passage=passage(100, 300))
    assert study.table("station_timing")["median"][0] == date(2020, 7, 3)
    assert study.table("station_timing_weighted")["median"][0] == date(2020, 7, 14)
    assert of_group(study.table("station_weekly_composition"), "Bear Creek")["n"].tolist() == [3, 0]
    assert study.table("station_timing_tests")["p"][1] == approx(0.25)
    assert of_group(study.table("station_timing_daily", date_of(2)), "all")["day"].tolist() == july(2, 3)


def test_a_mistyped_station_gets_a_suggestion():
    table = study_of(spawner("Bear Creek"), settings='[tables]\nstations = ["Snoar"]').table("station_timing")
    assert 'Did you mean "Sonar"?' in table.attrs["missing"]


@pytest.mark.parametrize("rulebook", ["standard", "resident", "togiak", "kenai-chinook", "kenai-sockeye", "kuskokwim"])
def test_sparse_studies_give_rows_or_a_reason(rulebook):
    lone = settles(released(sex="F", age="1.3", length=800).passes("Sonar", 1), "Bear Creek")
    study = study_of(
        lone, released(rkm="", stream="", day=12).passes("Sonar", 14), rulebook=rulebook, passage=passage(5, 0)
    )
    for day, name in product(
        (-5, 3, 80), [*tables_in("timing", "distribution"), "age_sex_composition", "length_composition"]
    ):
        table = study.table(name, date_of(day))
        assert table.empty == bool(table.attrs["missing"]), (day, name)
        assert table.empty or day > 0


def test_contingency_from_a_sheet(tmp_path):
    cells = [
        f"{stock},{stratum},{n}\n" for stock, row in zip("MT", POOLED, strict=True) for stratum, n in enumerate(row)
    ]
    table = estimated(tmp_path, "contingency", "stock,stratum,n\n" + "".join(cells))
    assert table["test"].tolist() == ["chi-square", "Fisher, exact"]
    assert table["p"].tolist() == approx([0.0236, 0.024], abs=5e-4)
    assert "line 3: an earlier row" in refusal(tmp_path, "contingency", "row,column,count\na,b,1\na,b,2\n")
    assert "spells this row" in refusal(tmp_path, "contingency", "row,column,count\nMain,1,1\nMAIN,2,2\n")


def test_run_timing_from_daily_counts_in_any_order(tmp_path):
    counts = {5: 10, 1: 0, 2: 10, 3: 40, 4: 40, 6: 0}
    lines = "".join(f"Weir,2020-07-0{day},{n}\n" for day, n in counts.items())
    weir, dry = estimated(tmp_path, "run-timing", f"group,date,count\n{lines}Dry,2020-07-01,0\n").to_dict("records")
    assert [weir[name] for name in DAYS] == [str(day) for day in july(2, 2, 3, 3, 4, 4, 5)]
    assert (weir["total"], dry["note"]) == (100, "no dated passage")


def test_kuskokwim_weekly_composition_from_counts(tmp_path):
    # Table 15 of the 2015 Kuskokwim report, weeks 1 and 2: its percentages of 42 and 92 tags.
    sheet = "stock,week,n\nLower,1,4\nMiddle,1,10\nUpper,1,28\nLower,2,16\nMiddle,2,46\nUpper,2,30\n"
    table = estimated(tmp_path, "stock-timing", sheet)
    assert (100 * table["share_of_period"]).round().tolist() == [10, 17, 24, 50, 67, 33]
