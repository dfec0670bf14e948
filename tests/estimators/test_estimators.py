"""Published values: the Alaska Department of Fish and Game's Kenai Chinook (1997) and sockeye (2006-2008) reports."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import CensoredData, binomtest, ecdf
from stories import telemetry, write

from telemetry.estimators.survival import kaplan_meier


def estimate(method, path):
    result = telemetry("estimate", method, path)
    assert (result.status, result.err) == (0, "")
    return pd.read_csv(io.StringIO(result.out), index_col="group")


@pytest.fixture
def at_risk(shared_data):
    return shared_data / "published/kenai-1997-at-risk.csv"


def test_kenai_survival_to_31_july(at_risk):
    table = estimate("survival", at_risk)
    assert list(table)[:4] == ["survival", "se", "lower", "upper"]
    assert table["survival"].round(4).tolist() == [0.8035, 0.8033, 0.7104, 0.8082, 0.6214]
    assert table["se"].round(4).tolist() == [0.0572, 0.0626, 0.0682, 0.0547, 0.0911]


def test_kenai_exploitation_plain_weighted_and_as_printed(at_risk, tmp_path):
    days = pd.read_csv(at_risk)
    table_4 = dict(zip(days["group"].unique(), [0.323, 0.138, 0.282, 0.155, 0.103], strict=True))
    table = estimate(
        "exploitation", write(tmp_path / "days.csv", days.assign(weight=days["group"].map(table_4)).to_csv(index=False))
    )
    assert table["exploitation"][-2:].round(3).tolist() == [0.251, 0.241]
    assert round(table["se"]["mean of groups"], 4) == 0.0304
    assert estimate("exploitation-kenai-1997", at_risk)["se"].round(3).tolist() == [
        0.037,
        0.036,
        0.058,
        0.039,
        0.052,
        0.020,
    ]


def test_kenai_run_size_against_sonar(at_risk, tmp_path):
    rate, se = estimate("exploitation", at_risk).loc["mean of groups", ["exploitation", "se"]]
    rows = f"printed,9809,704,0.251,0.020,49933,876\nright,9809,704,{rate},{se},49933,876\n"
    header = "group,harvest,harvest_se,exploitation,exploitation_se,independent,independent_se\n"
    table = estimate("run-size", write(tmp_path / "harvest.csv", header + rows))
    assert table[["run_size", "se"]].to_numpy().ravel() == pytest.approx([39_080, 4_191, 39_134, 5_517], abs=1)
    assert table["z"].tolist() == pytest.approx([-2.53, -1.93], abs=0.01)


def test_kenai_sockeye_table_2(tmp_path):
    counts = [(215, 8, 11), (215, 11, 23), (234, 21, 14), (234, 27, 30), (232, 26, 22), (232, 34, 32)]
    text = pd.DataFrame(counts, columns=["tagged", "caught", "stopped"]).to_csv(index_label="group")
    table = estimate("tagging-survival", write(tmp_path / "counts.csv", text))
    assert table["survival"].round(2).tolist() == [0.95, 0.89, 0.93, 0.86, 0.89, 0.84]


@given(st.lists(st.tuples(st.integers(1, 9), st.booleans()), max_size=30))
def test_kaplan_meier_agrees_with_scipys(fish):
    day, died = map(np.array, zip(*fish, (5, True), (10, False), strict=True))
    ours = kaplan_meier([(day >= d).sum() for d in range(1, 11)], [(died & (day == d)).sum() for d in range(1, 11)])
    theirs = ecdf(CensoredData.right_censored(day, ~died)).sf
    with warnings.catch_warnings(action="ignore"):
        interval = theirs.confidence_interval(method="log-log")
    assert (ours.value, ours.lower, ours.upper) == pytest.approx(
        [float(part.evaluate(10)) for part in (theirs, interval.low, interval.high)]
    )


def test_too_few_fish_give_a_blank_and_a_reason_and_a_faulty_row_gives_nothing(tmp_path):
    header = "group,date,at_risk,deaths\n"
    row = estimate("survival", write(tmp_path / "a.csv", header + "A,2020-07-01,0,0\n")).loc["A"]
    assert (np.isnan(row["survival"]), row["note"]) == (True, "no fish were at risk")
    result = telemetry(
        "estimate", "survival", write(tmp_path / "b.csv", header + "A,2020-07-01,2,3\nA,2020-07-02,x,0\n")
    )
    assert (result.status, result.out, "b.csv line 2" in result.err, "b.csv line 3" in result.err) == (
        1,
        "",
        True,
        True,
    )


def test_run_size_has_a_log_normal_interval_and_no_harvest_has_none(tmp_path):
    text = "harvest,harvest_se,exploitation,exploitation_se\n100,30,0.1,0.04\n"
    row = estimate("run-size", write(tmp_path / "a.csv", text)).loc["all"]
    assert row[["lower", "upper"]].tolist() == pytest.approx(1000 * np.exp([-0.98, 0.98]), rel=1e-4)
    table = estimate("exploitation", write(tmp_path / "b.csv", "date,at_risk,deaths\n2020-07-01,20,0\n"))
    assert (table["exploitation"].tolist(), table["upper"].isna().all()) == ([0, 0], True)


def test_exploitation_with_no_censoring_has_the_exact_binomial_interval(tmp_path):
    table = estimate("exploitation", write(tmp_path / "a.csv", "date,at_risk,deaths\n2020-07-01,20,3\n"))
    exact = binomtest(3, 20).proportion_ci()
    assert table.loc["mean of groups", ["lower", "upper"]].tolist() == pytest.approx(exact, abs=1e-6)


def test_a_faulty_row_of_lifetimes_gives_no_regression(tmp_path):
    rows = ["A,2020-07-02,2020-07-01,no,4", "B,2020-07-01,2020-07-05,yes,5", "B,2020-07-01,2020-07-09,no,heavy"]
    result = telemetry("estimate", "cox", write(tmp_path / "a.csv", "\n".join(["fish,entry,exit,died,kg", *rows])))
    assert (result.status, result.out) == (1, "")
    for fault in ("line 2: the exit is before", "line 4: an earlier row", "line 4: kg is a number on most rows"):
        assert fault in result.err
