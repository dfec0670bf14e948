"""Planning a mark-recapture study, and comparing its result with sonar."""

from math import hypot, sqrt

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import hypergeom
from stories import date_of, released, study_of, write

from telemetry.analysis.counts import estimate
from telemetry.errors import StudyError
from telemetry.estimators.mark_recapture.chapman import chapman
from telemetry.estimators.mark_recapture.planning import tags_needed

PLAN = "scenario,first_day,last_day,tags,tag_rate,weir_run,other_run,weir_peak,other_peak,sd_days\n"
# Kenai sockeye 2006-2008, Tables 3, 5 and 6, the weirs combined: estimate, variance, DIDSON, variance, p, ratio.
KENAI = {
    ("2006", "470-519"): (205_728, 2.2e8, 168_860, 7.1e7, 0.029, 1.22),
    ("2006", "520-569"): (649_890, 2.6e9, 841_969, 1.8e9, 0.004, 0.77),
    ("2007", "450-489"): (18_150, 4.3e6, 34_259, 2.9e6, 0.000, 0.53),
    ("2007", "490-549"): (413_750, 7.3e8, 341_873, 2.9e8, 0.024, 1.21),
    ("2007", "550-579"): (268_629, 6.9e8, 426_806, 4.6e8, 0.000, 0.63),
    ("2007", "580-609"): (377_481, 3.5e9, 294_053, 2.2e8, 0.166, 1.28),
    ("2008", "450-489"): (13_194, 1.7e6, 46_789, 5.5e6, 0.000, 0.28),
    ("2008", "490-569"): (291_259, 3.4e8, 403_415, 4.1e8, 0.000, 0.72),
}


@pytest.fixture
def worked(tmp_path):
    return lambda method, text: estimate(method, write(tmp_path / "sheet.csv", text))


def kenai_sheet():
    rows = (
        f"{year},{lengths},{ours},{sqrt(variance)},{sonar},{sqrt(sonar_variance)}\n"
        for (year, lengths), (ours, variance, sonar, sonar_variance, *_) in KENAI.items()
    )
    return "year,stratum,estimate,se,sonar,sonar_se\n" + "".join(rows)


def togiak_plan(tagging):
    """Tanner and Sethi 2011, the notes to Table 14. Its axis of -4 to 3 has 21 strata, which are days here."""
    rows = (
        f"{name},{day},,{tags},400,10000,{3 * (peak + 4) + 0.5},12.05,2.25\n"
        for name, peak in (("early", -0.75), ("mixed", -0.15), ("late", 0.65))
        for day, tags in zip((6, 9, 12, 15, 18), tagging, strict=True)
    )
    return PLAN + "".join(rows)


def test_the_kenai_z_tests_by_length_stratum(worked):
    tests = worked("sonar-comparison", kenai_sheet()).set_index(["group", "stratum"])
    for stratum, (*_, p, ratio) in KENAI.items():
        assert tests.loc[stratum, "p"] == pytest.approx(p, rel=0.07, abs=0.0006)  # variances have two figures
        assert round(tests.loc[stratum, "ratio"], 2) == ratio
    totals = tests.xs("total", level="stratum")
    assert totals["ratio"].round(2).tolist() == [0.85, 0.98, 0.68]
    assert totals["p"][["2006", "2008"]].tolist() == pytest.approx([0.023, 0], abs=0.001)


def test_the_kenai_total_for_2007_takes_sonars_error_as_5_percent_of_the_sum(worked):
    test = worked("sonar-comparison", f"estimate,se,sonar,sonar_se\n1078011,70000,1096990,{0.05 * 1096990}\n")
    assert test["p"].item() == pytest.approx(0.814, abs=0.02)


def test_the_kenai_regression_over_years(worked):
    slope, intercept, through_origin = worked("sonar-regression", kenai_sheet()).itertuples()
    # The slope's error is 0.19 in print, but the printed p follows from 0.18.
    assert (round(slope.value, 2), round(slope.se, 2), round(slope.p, 3)) == (1.12, 0.18, 0.628)
    assert (intercept.value, intercept.se) == pytest.approx((-208_532, 162_522), abs=5)
    assert round(intercept.p, 3) == 0.421
    assert (through_origin.value, through_origin.se) == pytest.approx((0.90, 0.07), abs=0.005)
    assert round(through_origin.p, 3) == 0.269


@pytest.mark.parametrize(
    ("years", "why"),
    [
        ("1,90,100\n2,210,200", "needs 3 years"),
        ("1,90,100\n2,95,100\n3,120,100", "sonar is the same"),
        ("1,110,100\n2,210,200\n3,310,300", "exactly on a line"),
    ],
)
def test_years_that_cannot_test_an_intercept_say_why_and_still_test_a_ratio(worked, years, why):
    slope, _, through_origin = worked("sonar-regression", f"year,estimate,sonar\n{years}\n").itertuples()
    assert why in slope.note
    assert np.isnan(slope.p)
    assert 0 < through_origin.p < 1


@pytest.mark.parametrize(
    ("tagging", "printed"),
    [
        (
            ["45,", "45,", "45,", "45,", "30,"],
            [
                (6044, 3905, 9737, 0.0325, 0.0197),
                (8461, 5065, 14857, 0.0225, 0.0201),
                (6044, 3905, 9737, 0.0325, 0.0197),
            ],
        ),
        (
            [",0.06"] * 5,
            [
                (9268, 5404, 16746, 0.02, 0.0199),
                (9268, 5404, 16746, 0.02, 0.0199),
                (10376, 5867, 19370, 0.0175, 0.0199),
            ],
        ),
    ],
)
def test_the_togiak_simulation_of_table_14(worked, tagging, printed):
    for row, (size, lower, upper, *rates) in zip(
        worked("timing-bias", togiak_plan(tagging)).itertuples(), printed, strict=True
    ):
        limits = chapman(row.tags, 400, round(400 * row.weir_tag_rate), "poisson", level=0.9)
        # The report leaves out Chapman's "- 1".
        assert [row.estimate, limits.lower, limits.upper] == pytest.approx([size - 1, lower - 1, upper - 1], abs=1)
        assert [row.weir_tag_rate, row.other_tag_rate] == rates


def test_over_many_seasons_only_fixed_tagging_of_unequal_timing_is_biased(worked):
    fixed = worked("timing-bias", togiak_plan(["45,"] * 4 + ["30,"]))
    proportional = worked("timing-bias", togiak_plan([",0.06"] * 5))
    assert fixed["mean_bias"].tolist() == pytest.approx([-0.44, 0, -0.40], abs=0.02)
    assert proportional["mean_bias"].tolist() == pytest.approx([0, 0, 0], abs=0.02)
    assert fixed["coverage"][0] < 0.5 < 0.95 < proportional["coverage"].min()
    assert fixed.equals(worked("timing-bias", togiak_plan(["45,"] * 4 + ["30,"])))


def test_a_spell_cannot_tag_more_fish_than_pass(worked):
    row = worked("timing-bias", PLAN + "all,1,40,500,,50,100,20,20,3\nALL,90,99,10,,50,100,20,20,3\n").squeeze()
    assert (row["tags"], row["estimate"], row["coverage"]) == (150, 150, 1)
    assert "more tags than fish" in row["note"]


def test_tagging_that_misses_the_run_gives_no_estimate(worked):
    row = worked("timing-bias", PLAN + ",90,99,,0.5,50,100,20,20,3\n").iloc[0]
    assert row[["estimate", "bias", "mean_bias", "coverage"]].isna().all()
    assert row["note"] == "no fish were marked"


@pytest.mark.parametrize(
    ("run", "examined", "precision", "confidence"),
    [(10_000, 1000, 0.25, 0.95), (115_000, 30_000, 0.1, 0.95), (2000, 400, 0.25, 0.9), (50_000, 500, 0.5, 0.95)],
)
def test_the_tags_needed_give_the_precision_asked_for(run, examined, precision, confidence):
    marks = tags_needed(run, examined, precision, confidence).tags
    recaptures = np.arange(1, marks + 1)
    close = np.abs(marks * examined / recaptures / run - 1) <= precision
    assert hypergeom.pmf(recaptures[close], run, marks, examined).sum() == pytest.approx(confidence, abs=0.015)


def test_dropouts_need_more_tags_and_more_again_if_few_radio_tags_measure_them(worked):
    plans = "".join(f"100000,20000,0.1,{cells}\n" for cells in (",", "0.2,", "0.2,200", "0.2,50"))
    needed = worked("tags-needed", "run,examined,precision,dropout,radio_tags\n" + plans)
    none, known, measured, _ = needed["tags"]
    assert known == pytest.approx(none / 0.8, abs=1.5)
    assert "too few radio tags" in needed["note"][3]

    random = np.random.default_rng(1)
    radio, others = random.binomial(200, 0.8, 20_000), random.binomial(measured - 200, 0.8, 20_000)
    recaptured = random.hypergeometric(radio + others, 100_000 - radio - others, 20_000)
    estimates = measured * radio / 200 * 20_000 / recaptured
    assert (np.abs(estimates / 100_000 - 1) <= 0.1).mean() == pytest.approx(0.95, abs=0.007)


@given(st.integers(100, 10**7), st.floats(0.01, 0.99), st.floats(0.02, 0.9), st.floats(0, 0.9), st.integers(1, 2000))
def test_a_tighter_precision_never_needs_fewer_tags(run, share, precision, dropout, radio_tags):
    loose, tight = (tags_needed(run, run * share, p, 0.95, dropout, radio_tags) for p in (precision, precision / 2))
    assert np.isnan(tight.tags) or loose.tags <= tight.tags <= run
    assert not loose.recaptures < 7 - 1e-4


@pytest.mark.parametrize(
    ("method", "text", "cure"),
    [
        ("tags-needed", "run,examined,precision\n1000,100,25", "line 2"),
        ("tags-needed", "run,examined,precision\n1000,1000,0.25", "line 2: the fish examined are not fewer"),
        ("timing-bias", PLAN + ",1,7,45,0.1,400,9000,9,9,3", "line 2: give either"),
        ("timing-bias", PLAN + ",7,1,45,,400,9000,9,9,3", "line 2: last_day is before"),
        ("timing-bias", PLAN + ",1,7,45,,400,9000,9,9,3\n,7,9,45,,400,9000,9,9,3", "line 3: another spell"),
        ("timing-bias", PLAN + ",1,7,45,,400,9000,9,9,3\n,8,9,45,,401,9000,9,9,3", "line 3: weir_run differs"),
        ("timing-bias", PLAN + ",1,7,45,,400,9000,9,9,3\n,x,9,45,,,9000,9,9,3", "line 3"),
        ("sonar-comparison", "estimate,sonar\n90,100", "line 2: give se and sonar_se"),
        ("sonar-regression", "estimate,sonar\n90,100", "line 2: give the year"),
        ("sonar-regression", "year,stratum,estimate,sonar\n1,a,9,10\n1,Total,9,10", "line 3: this row would be added"),
    ],
)
def test_a_sheet_that_cannot_be_right_is_refused(worked, method, text, cure):
    with pytest.raises(StudyError, match=cure):
        worked(method, text + "\n")


def weir_study(settings="passage_counts_run = true", days=range(20)):
    """200 fish pass each day. In days 0-9 a fifth are marked, and in days 10-19 a tenth. A weir sees a quarter."""
    marks = {day: 40 if day < 10 else 20 for day in range(20)}
    tags = pd.DataFrame([(day, n) for day, count in marks.items() for n in range(count)], columns=["day", "n"])
    tags = tags.assign(date=tags["day"].map(date_of), external_tag=tags.index + 1)
    seen = tags[tags["n"] % 4 == 0].assign(date=(tags["day"] + 5).map(date_of), site="Weir")
    sheets = {
        "marks": tags[["date", "external_tag"]].to_csv(index=False),
        "recaptures": seen[["date", "site", "external_tag"]].to_csv(index=False),
        "counts": "site,date,examined\n" + "".join(f"Weir,{date_of(day + 5)},50\n" for day in range(20)),
        "passage": "date,passage,se\n" + "".join(f"{date_of(day)},200,10\n" for day in days),
    }
    radio = released(day=3).passes("Sonar", day=4).found("Bear Creek", day=8)
    design = f"radio_marks = false\ndiscount = false\ntime_strata = [{date_of(10)}]"
    return study_of(radio, settings=f"[mark_recapture]\n{design}\n[tables]\n{settings}\n", **sheets)


def why_no_comparison(study):
    return study.table("sonar_comparison").attrs["missing"]


def test_a_study_compares_its_estimate_with_a_passage_that_counts_the_run():
    study = weir_study()
    ours, row = study.table("abundance").iloc[0], study.table("sonar_comparison").iloc[0]
    assert (row["estimate"], row["sonar"]) == (ours["estimate"], 4000)
    assert row["sonar_se"] == pytest.approx(10 * sqrt(20))
    assert row["z"] == pytest.approx((ours["estimate"] - 4000) / hypot(ours["se"], row["sonar_se"]))
    assert (str(row["first"]), str(row["last"])) == (date_of(0), date_of(19))


def test_each_time_stratum_is_compared_with_the_passage_of_its_own_days():
    strata = weir_study().table("sonar_comparison").iloc[1:]
    assert [str(day) for day in strata["first"]] == [date_of(0), date_of(10)]
    assert strata["sonar"].tolist() == [2000, 2000]
    assert strata["estimate"].tolist() == pytest.approx([2000, 2000], rel=0.01)


def test_passage_beyond_the_days_of_marking_is_compared_both_with_and_without():
    rows = weir_study(days=range(-3, 22)).table("sonar_comparison")
    assert rows["period"][:2].tolist() == ["whole run", "days of marking"]
    assert rows["sonar"].tolist() == [5000, 4000, 2600, 2400]


def test_the_studys_own_figure_outranks_the_passage():
    row = weir_study("independent_run = { estimate = 5000, se = 100 }").table("sonar_comparison").squeeze()
    assert (row["sonar"], row["sonar_se"]) == (5000, 100)
    assert row["p"] < 0.01


def test_mid_season_both_estimates_stop_at_the_same_day():
    row = weir_study().table("sonar_comparison", date_of(9)).iloc[0]
    assert (str(row["last"]), row["sonar"]) == (date_of(9), 2000)
    assert row["estimate"] == pytest.approx(2000, rel=0.02)


def test_an_index_is_not_taken_for_a_count():
    assert "passage_counts_run" in why_no_comparison(weir_study(""))


@pytest.mark.parametrize(("days", "gap"), [(range(18), 18), (range(1, 20), 0), ([*range(7), *range(8, 20)], 7)])
def test_a_count_that_lacks_a_day_of_marking_is_not_compared(days, gap):
    assert f"no count for {date_of(gap)}" in why_no_comparison(weir_study(days=days))


def test_the_run_from_harvest_is_tested_against_the_same_count():
    fish = [released().returned("sport", day=2), *[released().found("Bear Creek", day=4)] * 3]
    settings = "[tables]\npassage_counts_run = true\nharvest = { estimate = 250, se = 20 }\n"
    passage = f"date,passage,se\n{date_of(0)},700,30\n{date_of(1)},500,40\n"
    row = study_of(*fish, settings=settings, passage=passage).table("run_size").iloc[0]
    assert row["z"] == pytest.approx((1000 - 1200) / hypot(row["se"], 50))
