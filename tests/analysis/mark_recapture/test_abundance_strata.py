"""Run size within strata of length, sex and time, and composition over strata."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from analysis.mark_recapture.test_abundance_checks import RECOVERIES, estimate_from, simulated_sheets, simulated_study
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.optimize import minimize
from scipy.special import xlogy
from scipy.stats import chi2_contingency
from stories import date_of, released, study_of, tables_in

from telemetry.estimators.mark_recapture.assumptions import length_cuts, time_cut
from telemetry.estimators.mark_recapture.stratified import darroch

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::FutureWarning")

NAMES = tables_in("mark_recapture.strata_tables")


def darroch_of(marked, examined, recaptured, **corrections):
    return darroch(pd.Series(marked), pd.Series(examined), pd.DataFrame(recaptured), **corrections)


def most_likely_run(marked, examined, recaptured):
    """By a general optimiser, from chances of capture and movement, with the marks multinomial."""
    marked, recaptured = np.array(marked), np.array(recaptured, dtype=float)
    unmarked, occupied, strata = examined - recaptured.sum(axis=0), recaptured > 0, len(marked)

    def cost(values):
        odds = np.zeros_like(recaptured)
        odds[occupied] = np.exp(values[strata:])
        found = odds / (1 + odds.sum(axis=1, keepdims=True))
        expected = np.exp(values[:strata]) @ found
        marks = xlogy(recaptured, found).sum() + (marked - recaptured.sum(axis=1)) @ np.log(1 - found.sum(axis=1))
        return -(marks + unmarked @ np.log(expected / unmarked) - (expected - unmarked).sum())

    start = np.r_[np.log(marked * unmarked.sum() / recaptured.sum()), np.log((recaptured / marked[:, None])[occupied])]
    return marked.sum() + np.exp(minimize(cost, start, jac="3-point", tol=1e-9).x[:strata]).sum()


@pytest.mark.parametrize(
    "counts",
    [
        ([200, 600], [3000, 2000], [[50, 10], [5, 70]]),
        ([240, 400], [1800, 900, 700], [[36, 11, 3], [0, 17, 29]]),
        ([300, 500, 400], [2000, 2600, 1500, 900], [[40, 15, 4, 1], [3, 45, 20, 6], [0, 4, 25, 30]]),
    ],
)
def test_darroch_is_the_most_likely_run(counts):
    assert darroch_of(*counts).total.value == pytest.approx(most_likely_run(*counts), rel=1e-4)


def test_darroch_recovers_a_run_from_its_expected_counts_with_more_strata_of_marking():
    fish, movement = np.array([8000, 6000, 6000]), np.array([[0.9, 0.1], [0.5, 0.5], [0, 1]])
    marked, found = fish * [0.02, 0.05, 0.03], movement * [0.25, 0.12]
    result = darroch_of(marked, fish @ found, marked[:, None] * found)
    assert [size.value for size in result.strata.values()] == pytest.approx(fish @ movement, rel=1e-4)


def test_darroch_has_petersens_variance_when_no_fish_changes_stratum():
    marked, examined, found = np.array([200, 600]), np.array([3000, 2000]), np.array([50, 70])
    variance = marked * examined * (marked - found) * (examined - found) / found**3
    total = darroch_of(marked, examined, np.diag(found)).total
    assert (total.value, total.se**2) == pytest.approx(((marked * examined / found).sum(), variance.sum()))
    corrected = darroch_of(marked, examined, np.diag(found), added_variance=np.diag([9, 0]), correction_cv=0.1).total
    assert corrected.se**2 == pytest.approx(total.se**2 + 9 * (200 * 3000 / 50**2) ** 2 + (0.1 * total.value) ** 2)


@settings(derandomize=True, deadline=None, max_examples=150)
@given(arrays(int, st.tuples(st.integers(1, 4), st.integers(1, 4)), elements=st.integers(0, 40)), st.data())
def test_darroch_gives_a_possible_run_or_a_reason(recaptured, data):
    marked, examined = (
        found + data.draw(arrays(int, len(found), elements=st.integers(0, 3000)))
        for found in (recaptured.sum(axis=1), recaptured.sum(axis=0))
    )
    total = darroch_of(marked, examined, recaptured).total
    if np.isnan(total.value):
        assert total.note.startswith("no admissible solution")
    else:
        assert max(marked.sum(), examined.sum()) - 0.1 <= total.lower <= total.value + 0.1 <= total.upper + 0.2


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        ("a,x,200,500,20\na,y,,4000,20\nb,x,600,,10\nb,y,,,30\n", "gets a chance of capture below 0. Pool it with"),
        ("a,x,200,3000,20\na,y,,2000,10\nb,x,600,,40\nb,y,,,20\n", "cannot be told from the others"),
        ("a,x,200,3000,20\nb,y,600,2000,30\nc,y,50,,0\n", 'marking stratum "c" has no recaptures. Pool it with "b".'),
    ],
)
def test_without_an_admissible_solution_there_is_advice_and_no_number(tmp_path, rows, said):
    table = estimate_from(tmp_path, "darroch", RECOVERIES + rows)
    assert table["estimate"].isna().all() and said in table["note"].iloc[-1]


def test_groups_of_darroch_estimates_add_up(tmp_path):
    rows = ["a,x,200,3000,50", "a,y,,2000,10", "b,x,600,,5", "b,y,,,70"]
    sheet = f"group,{RECOVERIES}" + "".join(f"{size},{row}\n" for size in ("small", "large") for row in rows)
    table = estimate_from(tmp_path, "darroch", sheet)
    run = [3000, 2000] @ np.linalg.solve([[50, 10], [5, 70]], [200, 600])
    assert table["estimate"][table["stratum"] == "total"].tolist() == pytest.approx([run, run, 2 * run])


def test_the_p_of_a_length_cut_is_that_of_the_whole_search():
    """Every way to choose the 2 unmarked fish among 22 is listed."""

    def greatest(unmarked):
        fish = ~np.isin(np.arange(22), unmarked)
        tables = [[[side.sum(), (~side).sum()] for side in np.split(fish, [cut])] for cut in range(1, 22)]
        return max(chi2_contingency(t, correction=False).statistic for t in tables if min(t[0][0], t[1][0]) >= 7)

    every = np.array([greatest(pair) for pair in combinations(range(22), 2)])
    unmarked = pd.Series(np.isin(np.arange(22), [3, 9]).astype(int))
    (cut,) = length_cuts(1 - unmarked, unmarked, replicates=20_000)
    assert (cut.at, cut.statistic) == (10, pytest.approx(greatest([3, 9])))
    assert cut.p == pytest.approx((every >= cut.statistic - 1e-9).mean(), abs=0.015)


def test_the_time_cut_has_the_chi_square_of_the_kenai_table():
    marked_on, seen_on = [0] * 30 + [1] * 12, [4] * 25 + [5] * 5 + [4] * 2 + [5] * 10
    plain = chi2_contingency([[30, 70], [12, 188]], correction=False).statistic
    assert time_cut([100, 200], [0, 0, 0, 0, 900, 700], (marked_on, seen_on)).statistic == pytest.approx(plain)
    cut = time_cut([100, 200], [0, 0, 0, 0, 900, 700], (marked_on, seen_on), as_kenai=True)
    assert (cut.at, cut.statistic) == (1, pytest.approx(chi2_contingency([[25, 5, 70], [2, 10, 188]]).statistic))


def test_length_strata_of_the_kenai_sockeye_are_found_from_their_counts(tmp_path):
    """Table 6, Russian River weir, with each class at its least length. The report's counts were rounded."""
    classes = {370: (261, 11536, 18), 450: (214, 2307, 39), 490: (1846, 21836, 131), 570: (1795, 10959, 34)}
    rows = [f"{event},{mm},{n}\n" for mm, counts in classes.items() for event, n in zip("MCR", counts, strict=True)]
    table = estimate_from(tmp_path, "length-strata", "event,length,count\n" + "".join(rows))
    assert table["stratum"][[0, 3]].tolist() == ["under 450 mm", "570 mm and over"]
    assert table["estimate"].tolist() == pytest.approx([159_221, 12_410, 305_543, 562_320, 1_039_495], rel=0.003)
    assert table["se"].iloc[-1] ** 2 == pytest.approx(1.0e10, rel=0.05)


def test_time_strata_from_a_sheet_of_dates(tmp_path):
    sheet = """event,date,mark_date,count
M,2020-07-01,,200\nM,2020-07-02,,600\nC,2020-07-05,,3000\nC,2020-07-06,,2000
R,2020-07-05,2020-07-01,50\nR,2020-07-06,2020-07-01,10\nR,2020-07-05,2020-07-02,5\nR,2020-07-06,2020-07-02,70\n"""
    total = estimate_from(tmp_path, "time-strata", sheet).iloc[-1]
    assert total["estimate"] == pytest.approx(darroch_of([200, 600], [3000, 2000], [[50, 10], [5, 70]]).total.value)
    assert "Cut at 2 Jul" in total["note"] and "4 days later" in total["note"]
    assert "line 10: more fish" in estimate_from(tmp_path, "time-strata", sheet + "R,2020-07-06,2020-07-03,1\n")


def test_composition_follows_the_kuskokwim_equations(tmp_path):
    sheet = (
        "stratum,age,count,abundance,se\nsmall,1.2,80,3000,300\nsmall,1.3,20,,\nlarge,1.2,5,1000,200\nlarge,1.3,45,,\n"
    )
    young = estimate_from(tmp_path, "composition-stratified", sheet).iloc[0]
    variance = 3000**2 * 0.16 / 99 + 1000**2 * 0.09 / 49 + 0.175**2 * 300**2 + 0.525**2 * 200**2
    assert young[["share", "se", "fish"]].tolist() == pytest.approx([0.625, variance**0.5 / 4000, 2500], abs=1e-6)
    assert "less than" in estimate_from(tmp_path, "composition-stratified", sheet.replace("3000", "3.000"))
    assert "needs one abundance" in estimate_from(tmp_path, "composition-stratified", sheet + "huge,1.3,2,,\n")


def test_a_study_finds_its_strata_and_they_lessen_the_bias():
    study = simulated_study(selective=True)
    pooled = study.table("abundance").iloc[0]
    by_length, by_time = study.table("abundance_by_length"), study.table("abundance_by_time")
    assert len(by_length) == 3 and abs(int(by_length["stratum"][1].split()[0]) - 700) <= 20
    assert abs(int(by_time["stratum"][1].split()[0]) - 15) <= 1
    for total in (by_length.iloc[-1], by_time.iloc[-1]):
        counts = ["marked", "examined", "recaptured"]
        assert total[counts].tolist() == pytest.approx(pooled[counts].tolist())
        assert abs(total["estimate"] - 20_000) < abs(pooled["estimate"] - 20_000)


def test_settings_override_the_searches():
    study = simulated_study(False, "length_strata = [600, 800]\ntime_strata = [2020-07-10, 2020-07-20]")
    by_length, by_time = study.table("abundance_by_length"), study.table("abundance_by_time")
    assert by_length["stratum"][1] == "600 to under 800 mm" and by_time["stratum"][1] == "10 Jul to 19 Jul"
    for table in (by_length, by_time, study.table("abundance_by_sex")):
        assert table["lower"].iloc[-1] < 20_000 < table["upper"].iloc[-1]


def test_a_fair_experiment_needs_no_length_strata():
    assert "is not significant" in simulated_study(False).table("abundance_by_length").attrs["missing"]


@pytest.mark.parametrize("table", ["abundance_by_length", "abundance_by_time"])
def test_a_doubtful_correction_widens_a_stratified_interval(table):
    def total(seen, passed):
        return simulated_study(True, f"detection.weirs = {{ seen = {seen}, passed = {passed} }}").table(table).iloc[-1]

    sure, doubtful = total(8000, 10_000), total(8, 10)
    assert doubtful["estimate"] == pytest.approx(sure["estimate"])
    assert doubtful["lower"] < 0.95 * sure["lower"] and doubtful["upper"] > 1.05 * sure["upper"]


@pytest.mark.parametrize(("selective", "source"), [(False, "the marked and the examined"), (True, "strata of length")])
def test_the_runs_composition_allows_for_selectivity(selective, source):
    table = simulated_study(selective).table("run_composition")
    shares = table.set_index("class")
    assert source in table.attrs["notes"][0]
    assert table.groupby("trait")["share"].sum().tolist() == pytest.approx([1, 1, 1])
    assert shares["lower"]["1.4"] < 0.4 < shares["upper"]["1.4"] and shares["lower"]["F"] < 0.6 < shares["upper"]["F"]


def test_every_table_has_rows_or_a_reason_all_season():
    study = simulated_study(
        True, "length_strata = [520, 700, 2000]\ntime_strata = [2020-06-01, 2020-07-06, 2021-01-01]"
    )
    for day in (1, 4, 9):
        for name in NAMES:
            table = study.table(name, date_of(day))
            assert bool(table.attrs["missing"]) == table.empty


def test_recaptures_with_no_number_still_allow_one_test():
    recaptures = simulated_sheets(False)["recaptures"].replace("external_tag", "comment")
    study = simulated_study(False, recaptures=recaptures)
    tests = study.table("consistency_tests")
    assert set(tests["test"][tests["p"].notna()]) == {"II. equal proportions"}
    assert "day of marking" in study.table("abundance_by_time").attrs["missing"]


def test_a_study_with_no_experiment_says_how_to_start():
    study = study_of(released())
    assert all("counts.csv" in study.table(name).attrs["missing"] for name in NAMES)
