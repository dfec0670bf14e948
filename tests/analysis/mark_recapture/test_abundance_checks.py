"""Tests of a mark-recapture estimate's assumptions: consistency, and selectivity by size and sex."""

import io
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2_contingency, ks_2samp
from stories import released, study_of, telemetry, write

from telemetry.estimators.mark_recapture.assumptions import Difference, selectivity_case

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::FutureWarning")

RECOVERIES = "mark_stratum,recapture_stratum,marked,examined,recaptured\n"


@pytest.fixture
def estimated(tmp_path):
    return lambda method, text: estimate_from(tmp_path, method, text)


def estimate_from(folder, method, text):
    """The table that is printed, or else the refusal."""
    done = telemetry("estimate", method, write(folder / "sheet.csv", text))
    return done.err if done.status else pd.read_csv(io.StringIO(done.out), dtype={"note": "str"}).fillna({"note": ""})


@cache
def simulated_sheets(selective):
    """A run of 20,000, of which 60% are female. If `selective`, large fish and late fish are marked more often."""
    random, run = np.random.default_rng(3), 20_000
    day, large = random.integers(0, 28, run), random.random(run) < 0.4
    fish = pd.DataFrame(
        {
            "external_tag": [f"T{n}" for n in range(run)],
            "length": np.where(large, random.integers(70, 90, run), random.integers(50, 70, run)) * 10,
            "sex": random.choice(["F", "M"], run, p=[0.6, 0.4]),
            "age": np.where(large, "1.4", "1.2"),
            "site": random.choice(["Russian", "Bear"], run),
            "date": pd.Timestamp("2020-07-01") + pd.to_timedelta(day, "D"),
        }
    )
    marking = 0.02 * np.where(large, 3, 1) * np.where(day >= 14, 3, 1) if selective else 0.04
    examining = 0.4 * np.where(large, 0.4, 1) * np.where(day >= 14, 0.4, 1) if selective else 0.25
    marked, examined = random.random(run) < marking, random.random(run) < examining
    later = fish.assign(date=fish["date"] + pd.to_timedelta(random.integers(3, 8, run), "D"))
    sheets = {
        "marks": fish[marked].drop(columns="site"),
        "counts": later[examined].groupby(["site", "date"]).size().rename("examined").reset_index(),
        "recaptures": later.loc[marked & examined, ["date", "site", "external_tag"]],
        "lengths": later[examined].head(1500).drop(columns="external_tag"),
    }
    return {name: rows.to_csv(index=False) for name, rows in sheets.items()}


@cache
def simulated_study(selective, settings="", **sheets):
    settings = f"[tables]\nreplicates = 300\n[mark_recapture]\ndiscount = false\nradio_marks = false\n{settings}"
    return study_of(released(), settings=settings, **simulated_sheets(selective) | sheets)


def test_the_kuskokwim_weirs_had_equal_proportions_marked(estimated):
    """Table 10, with Tuluksak pooled with Kwethluk."""
    weirs = {"Kwethluk": (38, 8836), "Aniak": (7, 2285), "George": (13, 2269), "Tatlawiksuk": (8, 2088)}
    weirs |= {"Kogrukluk": (21, 7501), "Pitka": (36, 6700)}
    rows = "".join(f"{weir},{tags + others},{tags}\n" for weir, (tags, others) in weirs.items())
    tests = estimated("consistency", f"site,examined,recaptured\n{rows}")
    assert tests.loc[1, ["statistic", "df", "p"]].tolist() == pytest.approx([7.80254, 5, 0.1675], abs=5e-5)
    assert tests["result"][:3].tolist() == ["not tested", "not rejected", "not tested"]
    assert "may be used" in tests["note"][3] and "same chance of being marked" in tests["note"][3]


def test_the_kuskokwim_weeks_had_equal_chances_of_recapture(estimated):
    """Table 11."""
    weeks = [(76, 8), (122, 30), (143, 40), (69, 18), (37, 14), (27, 3), (26, 10)]
    rows = "".join(f"week {n},{lost + found},{found}\n" for n, (lost, found) in enumerate(weeks))
    tests = estimated("consistency", f"mark_stratum,marked,recaptured\n{rows}")
    assert tests.loc[2, ["statistic", "df", "p"]].tolist() == pytest.approx([11.27828, 6, 0.08010], abs=5e-5)


def test_when_all_three_reject_the_advice_is_to_stratify(estimated):
    tests = estimated("consistency", RECOVERIES + "a,x,200,3000,50\na,y,,2000,10\nb,x,600,,5\nb,y,,,70\n")
    mixing = chi2_contingency([[50, 10, 140], [5, 70, 525]])
    assert (tests["statistic"][0], tests["df"][0]) == (pytest.approx(mixing.statistic), 2)
    assert tests["note"][3].startswith("All three tests reject")


def test_a_sparse_table_gets_an_exact_p_and_a_warning_of_its_weakness(estimated):
    tests = estimated("consistency", "mark_stratum,marked,recaptured\na,4,3\nb,4,1\n")
    assert tests["p"][2] == pytest.approx(34 / 70, abs=1e-6)
    assert "with so few recaptures (4) the tests could miss" in tests["note"][3]


def test_a_test_that_cannot_be_made_is_no_pass(estimated):
    assert estimated("consistency", RECOVERIES + "a,x,200,3000,50\n")["note"][3].startswith("No test could be made")


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        ("a,x,200,3000,5\na,Total,200,3000,5\n", "line 3: a total would be counted twice"),
        ("a,x,200,3000,50.4\n", "line 2: a count is not whole"),
        ("a,x,20,3000,50\n", "line 2: its mark_stratum has more recaptured than marked"),
        ("a,x,200,3000,5\na,y,210,100,5\n", "line 3: its mark_stratum has another figure"),
        ("a,x,200,3000,5\nb,x,,,5\n", "line 3: its mark_stratum has no figure"),
        ("a,x,200,3000,5\nA,y,200,100,5\n", "line 3: an earlier row spells"),
    ],
)
def test_impossible_recoveries_are_refused(estimated, rows, said):
    assert said in estimated("consistency", RECOVERIES + rows)


def test_unweighted_lengths_give_the_usual_kolmogorov_smirnov(estimated):
    random = np.random.default_rng(1)
    lengths = {
        event: random.normal(mean, 90, n).round()
        for event, mean, n in [("M", 760, 400), ("C", 660, 900), ("R", 760, 90)]
    }
    rows = "".join(f"{event},{length}\n" for event, sample in lengths.items() for length in sample)
    tests = estimated("selectivity", f"event,length\n{rows}")
    usual = [ks_2samp(lengths[one], lengths[other]).statistic for one, other in ("MR", "CR", "MC")]
    assert tests["statistic"][:3].tolist() == pytest.approx(usual, abs=1e-6)
    assert tests["case"][3] == "III" and "from the examined fish" in tests["note"][3]


def test_the_kuskokwim_marks_and_recaptures_were_of_one_size(estimated):
    """Table 13 has D = 0.0425 and p = 0.9186 for 1,192 and 198 fish. These lengths are made up to give that D."""
    rows = "M,700,671\nM,800,521\nR,700,103\nR,800,95\nC,700,2235\n"
    test = estimated("selectivity", f"event,length,count\n{rows}").iloc[0]
    assert (test["statistic"], test["p"]) == (pytest.approx(0.0425, abs=3e-4), pytest.approx(0.9186, abs=3e-3))


def test_weights_shift_the_distribution_but_add_no_evidence(estimated):
    sheet = "event,length,sex,count,weight\nM,600,F,50,\nM,800,M,50,\nR,600,F,20,3\nR,800,M,20,\n"
    sheet += "C,600,F,100,{}\nC,800,M,100,{}\n"
    tests = estimated("selectivity", sheet.format(3, 1))
    pd.testing.assert_frame_equal(tests, estimated("selectivity", sheet.format(300, 100)))
    assert tests.loc[1, ["n_first", "n_second", "statistic"]].tolist() == [160, 40, 0.25]
    by_sex = chi2_contingency([[120, 40], [20, 20]], correction=False)
    assert tests.loc[5, ["statistic", "p"]].tolist() == pytest.approx([by_sex.statistic, by_sex.pvalue], abs=1e-6)


@pytest.mark.parametrize(
    ("p", "sizes", "case", "why"),
    [
        ((0.5, 0.5, 0.5), (500, 500, 50), "I", ""),
        ((0.5, 0.5, 0.5), (500, 500, 10), "I", "small"),
        ((0.01, 0.5, 0.01), (500, 500, 50), "II", ""),
        ((0.01, 0.5, 0.5), (500, 500, 50), "II", "one test"),
        ((0.5, 0.01, 0.01), (500, 500, 50), "III", ""),
        ((0.01, 0.01, 0.5), (500, 500, 50), "IV", ""),
        ((0.1, 0.1, 0.01), (500, 500, 50), "I", "(A)"),
        ((0.1, 0.4, 0.01), (500, 500, 20), "II", "(B)"),
        ((0.1, 0.1, 0.01), (80, 500, 50), "II", "(B)"),
        ((0.4, 0.1, 0.01), (500, 500, 20), "III", "(C)"),
        ((0.1, 0.1, 0.01), (500, 500, 20), "IV", "(D)"),
        ((0.6, 0.6, 0.01), (500, 500, 20), "undecided", "which event"),
        ((np.nan, np.nan, 0.5), (500, 500, 0), "undecided", "Not every test"),
    ],
)
def test_the_cases_of_the_kuskokwim_appendix(p, sizes, case, why):
    m, c, r = sizes
    found = selectivity_case(Difference(m, r, p=p[0]), Difference(c, r, p=p[1]), Difference(m, c, p=p[2]))
    assert found[0] == case and (why in found[1] if why else not found[1])


def test_a_sheet_with_nothing_to_test_is_refused(estimated):
    assert "no recaptured fish" in estimated("selectivity", "event,length\nM,600\nC,700\n")
    assert "no row has a length or a sex" in estimated("selectivity", "event,count\nM,6\nC,7\nR,2\n")


def test_a_fair_experiment_passes():
    study = simulated_study(selective=False)
    assert study.table("consistency_tests").attrs["notes"][0].startswith("The pooled estimate may be used")
    assert set(study.table("selectivity_tests")["case"]) == {"I"}


def test_a_selective_experiment_is_found_out():
    study = simulated_study(selective=True)
    tests = study.table("consistency_tests")
    assert set(tests["result"][tests["across"] == "periods"]) == {"rejected"}
    assert tests.attrs["notes"][0].startswith("All three tests reject")
    assert study.table("selectivity_tests").groupby("trait")["case"].first().to_dict() == {"length": "IV", "sex": "I"}


@pytest.mark.parametrize("table", ["consistency_tests", "selectivity_tests"])
def test_corrections_do_not_change_a_test(table):
    plain, corrected = (simulated_study(True, settings).table(table) for settings in ("", "tag_loss = 0.3"))
    pd.testing.assert_frame_equal(plain, corrected)


def test_a_site_with_no_sample_is_left_out_of_both_sides():
    lengths = "".join(line for line in simulated_sheets(False)["lengths"].splitlines(True) if "Bear" not in line)
    tests = simulated_study(False, lengths=lengths).table("selectivity_tests")
    assert tests["n_second"][1] == simulated_sheets(False)["recaptures"].count("Russian")
    assert any("the fish of Bear are taken" in note for note in tests.attrs["notes"])


def test_without_samples_the_table_says_what_to_add():
    assert "lengths.csv" in simulated_study(False, lengths=None).table("selectivity_tests").attrs["missing"]
