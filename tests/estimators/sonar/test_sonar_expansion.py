"""Published values: the Alaska Department of Fish and Game's report on the Kenai River Chinook sonar (2010)."""

import io
import re
from datetime import date
from math import hypot, nan, sqrt

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from stories import telemetry

from telemetry.estimators.sonar.expansion import (
    MinimumRange,
    above_thresholds,
    apportion,
    expand,
    net_share,
    season_total,
)

pytestmark = pytest.mark.filterwarnings("error")


def sampled(days=1, start="2010-07-01", zone=None, minutes=20, **banks):
    """Every hour of each bank, with that bank's counts repeated. None is an hour that was not sampled."""
    end = pd.Timestamp(start) + pd.Timedelta(days=days)
    times = pd.date_range(start, end, freq="h", tz=zone, inclusive="left")
    rows = [
        pd.DataFrame({"time": times, "bank": bank, "upstream": np.resize(np.array(counts, float), len(times))})
        for bank, counts in banks.items()
    ]
    return pd.concat(rows, ignore_index=True).assign(minutes=minutes)


def daily_of(samples):
    return expand(samples, samples["upstream"]).daily


def last_day(samples):
    return daily_of(samples).iloc[-1]


def by_day(**columns):
    rows = pd.DataFrame(columns)
    return rows.set_axis(pd.date_range("2010-07-01", periods=len(rows)))


def estimate(tmp_path, method, text):
    (tmp_path / "counts.csv").write_text(text, encoding="utf-8")
    return telemetry("estimate", method, tmp_path / "counts.csv")


def printed(result):
    assert result.status == 0, result.err
    return pd.read_csv(io.StringIO(result.out))


def test_twenty_minutes_an_hour_are_expanded_with_the_variance_of_successive_differences():
    day = last_day(sampled(left=[1, 3], right=[2]))
    assert (day["passage"], day["counted"], day["hours"], day["note"]) == (288, 96, 24, "")
    assert day["se"] == approx(sqrt(24**2 * (2 / 3) * 23 * 6**2 / (2 * 24 * 23)))


def test_strata_add_up_each_with_its_own_minutes():
    near, far = sampled(left=[2], minutes=10), sampled(left=[1], minutes=5)
    samples = pd.concat([near.assign(stratum="near"), far.assign(stratum="far")], ignore_index=True)
    hourly = expand(samples, samples["upstream"]).hourly
    assert hourly.groupby("stratum")["passage"].sum().to_dict() == {"near": 288, "far": 288}


def test_a_period_with_no_fish_is_a_zero_and_an_unsampled_one_is_not():
    assert last_day(sampled(left=[4, 0]))["passage"] == 144
    day = last_day(sampled(left=[4, None]))
    assert (day["passage"], day["note"]) == (288, "12 of 24 hours sampled")


def test_no_fish_in_a_third_of_the_day_does_not_prove_that_none_passed():
    day = last_day(sampled(left=[0]))
    assert (day["passage"], day["lower"], day["upper"]) == (0, 0, approx(2 * -np.log(0.025)))


def test_a_whole_count_has_no_error():
    assert list(last_day(sampled(left=[1, 9], minutes=60))[["passage", "se", "lower", "upper"]]) == [120, 0, 120, 120]


def test_differences_do_not_span_a_gap_unless_the_day_has_no_others():
    assert last_day(sampled(left=[1, 1, None, 5, 5, None]))["se"] == 0
    assert last_day(sampled(left=[1, None, 3, None]))["se"] == approx(sqrt(24**2 * (5 / 6) * 6**2 / (2 * 12)))
    lone = last_day(sampled(left=[2] + [None] * 23))
    assert lone["passage"] == 144 and np.isnan(lone["se"]) and "no SE" in lone["note"]


@pytest.mark.parametrize(("start", "hours"), [("2010-03-14", 23), ("2010-11-07", 25)])
def test_the_day_that_the_clocks_change(start, hours):
    day = last_day(sampled(start=start, zone="America/Anchorage", left=[1]))
    assert (day["passage"], day["hours"], day["note"]) == (3 * hours, hours, "")


def test_a_missing_bank_is_filled_from_the_two_days_before_at_the_same_tide():
    samples = sampled(days=4, left=[2], right=[90] * 24 + [2, 8] * 12 + [6, 8] * 12 + [None] + [1] * 23)
    samples["tide"] = np.resize(["rising", "falling"], len(samples))
    by_tide, no_tides = last_day(samples), last_day(samples.drop(columns="tide"))
    assert by_tide["passage"] == approx(3 * (48 + 23 + 2 * 2))
    assert no_tides["passage"] == approx(3 * (48 + 23 + 2 * 3))
    assert (by_tide["note"], by_tide["filled"]) == ("bank right filled for 1 h", approx(4 / 75))


def test_with_no_days_before_the_seasons_ratio_fills_and_its_error_counts():
    day = daily_of(sampled(days=2, left=[2], right=[None] * 24 + [2, 6] * 12)).iloc[0]
    assert day["passage"] == approx(3 * 24 * (2 + 4))
    assert day["se"] == approx(3 * 24 * np.std([2, 6] * 12, ddof=1) / sqrt(24))


def test_a_censored_period_is_filled_from_the_other_bank_and_a_censored_hour_is_dropped():
    samples = sampled(left=[500, 500] + [1] * 22, right=[500] + [2] * 23)
    day = last_day(samples.assign(censored=samples["upstream"] == 500))
    assert (day["passage"], day["note"]) == (approx(216), "23 of 24 hours sampled; bank left filled for 1 h")


def test_banks_sampled_in_turn_are_expanded_apart():
    day = last_day(sampled(left=[1, None, 3, None], right=[None, 5]))
    assert day["passage"] == 3 * 24 * (2 + 5)
    assert day["se"] == approx(last_day(sampled(left=[1, None, 3, None]))["se"])
    assert "bank left expanded from its own 12 h" in day["note"]


def test_a_day_or_a_bank_with_no_sample_is_never_zero():
    samples = sampled(days=3, left=[1])
    daily = daily_of(samples[samples["time"].dt.day != 2])
    assert list(daily["passage"]) == approx([72, nan, 72], nan_ok=True)
    assert season_total(daily).note == "too low: no estimate on 1 of 3 days"
    day = last_day(sampled(left=[1], right=[None]))
    assert np.isnan(day["passage"]) and day["note"] == "bank right has too few samples, and no ratio to fill it"


def test_a_bank_is_one_bank_in_any_case():
    assert last_day(sampled(left=[1]).assign(bank=["Left", "left"] * 12))["passage"] == 72


def test_a_misspelt_bank_is_not_counted_as_another():
    day = last_day(sampled(left=[1]).assign(bank=["lfet"] + ["left"] * 23))
    assert np.isnan(day["passage"]) and "bank lfet has too few samples" in day["note"]


_COUNTS = st.lists(st.none() | st.integers(0, 50), min_size=1, max_size=72)


@given(_COUNTS, _COUNTS, _COUNTS)
def test_hours_add_up_to_days_and_no_limit_is_below_the_fish_seen(left, right, middle):
    samples = sampled(days=3, left=left, right=right, middle=middle)
    expansion = expand(samples, samples["upstream"])
    daily = expansion.daily.dropna(subset="passage")
    assert list(expansion.hourly.groupby("date")["passage"].sum()) == approx(list(daily["passage"]))
    limits = daily[["counted", "lower", "passage", "upper"]].dropna().to_numpy()
    assert (np.diff(limits) > -1e-9).all()
    assert (expansion.daily["note"] != "")[expansion.daily["se"].isna()].all()


def test_a_simulated_run_is_recovered_through_outages():
    random, hours = np.random.default_rng(1), np.arange(60 * 24)
    fish = random.poisson(
        (20 + 12 * np.sin(hours / 2))[:, None] * np.array([1, 0.4])[:, None, None], (2, len(hours), 3)
    )
    samples = sampled(days=60, left=fish[0, :, 0], right=fish[1, :, 0])
    daily = daily_of(samples[random.random(len(samples)) > 0.1])
    total = season_total(daily)
    assert total.value == approx(fish.sum(), rel=0.01) and total.lower < fish.sum() < total.upper
    assert (
        pd.Series(fish.reshape(2, 60, -1).sum(axis=(0, 2)), daily.index).between(daily["lower"], daily["upper"]).mean()
        > 0.9
    )


def tracked(days, **columns):
    return pd.DataFrame({"time": pd.to_datetime([f"2010-07-{day}" for day in days]), **columns})


def test_the_range_threshold_differs_by_bank_and_moves_on_13_july():
    fish = tracked(
        [12, 13, 13, 13, 13],
        bank=["right", "Right", "left", "left", "left"],
        range_m=[18, 18, 18, 18, 10],
        target_strength=[-25, -25, -25, -28, -25],
    )
    ranges = [MinimumRange(20, "right", date(2010, 7, 13)), MinimumRange(15, "right"), MinimumRange(10, "left")]
    assert list(above_thresholds(fish, target_strength_db=-28, ranges=ranges)) == [1, 0, 1, 0, 0]


def test_unmeasured_fish_are_like_the_days_measured_ones():
    fish = tracked([10, 10, 10, 11], length=[750, 600, nan, nan], count=[1, 3, 40, 1])
    assert list(above_thresholds(fish, length=750)) == approx([1, 0, 0.25, nan], nan_ok=True)


def test_a_nets_share_is_less_sure_when_drifts_differ():
    netting = tracked([10, 10, 11, 12], species=["Chinook", "sockeye", "sockeye", ""], count=[5, 15, 10, 0])
    netting = netting.rename(columns={"time": "date"})
    pooled, by_drift = net_share(netting, "chinook"), net_share(netting.assign(drift=[1, 2, 1, 1]), "chinook")
    assert list(pooled["share"]) == approx([0.25, 0, nan], nan_ok=True)
    assert (pooled["se"].iloc[0], by_drift["se"].iloc[0]) == approx((sqrt(0.25 * 0.75 / 19), 0.375))
    assert pooled["upper"].iloc[1] == approx(1 - 0.025**0.1)


def test_a_day_with_no_share_is_blank_unless_no_fish_passed():
    daily = apportion(by_day(passage=[100, 0, nan], se=[10, 0, nan]), by_day(share=[nan], se=[nan]))
    assert list(daily["passage"]) == approx([nan, 0, nan], nan_ok=True)
    assert list(daily["note"]) == ["no species share", "", "no passage"]


def test_goodmans_variance_is_not_let_fall_below_zero():
    daily = apportion(by_day(passage=[10], se=[20]), by_day(share=[0.1], se=[0.2]))
    assert daily["se"].iloc[0] == approx(hypot(2, 2))


def test_1_july_from_the_command_line(tmp_path):
    sheet = "date,passage,se,share,share_se\n2010-07-03,104,42,1,0\n2010-07-01,2870,204,0.085,0.026\n"
    table = printed(estimate(tmp_path, "sonar-apportion", sheet))
    assert list(table["date"]) == ["2010-07-01", "2010-07-03", "total"]
    assert table[["passage", "se"]].round().to_numpy().tolist() == [[244, 76], [104, 42], [348, 87]]
    assert table["note"].iloc[-1] == "too low: no estimate on 1 of 3 days"


def test_both_directions_from_the_command_line(tmp_path):
    samples = sampled(days=2, left=[3], right=[1]).assign(downstream=[1] * 48 + [0] * 48)
    table = printed(estimate(tmp_path, "sonar-passage", samples.to_csv(index=False))).set_index(["direction", "date"])
    assert table.loc[("upstream", "total"), "passage"] == 576
    assert list(table.loc["downstream", "passage"]) == list(table.loc["downstream", "by_ratio"]) == [72, 72, 144]


@pytest.mark.parametrize(
    ("row", "cure"),
    [
        ("2010-07-01 00:00,Left,20,3", "Keep one"),
        ("2010-07-01 00:20,left,50,3", "more than 60 minutes"),
        ("2010-07-01 01:00,left,20,", "Give 0 if no fish passed"),
        ("2010-07-01 01:00,left,0,3", "in 0 minutes"),
        ("2010-07-01 01:00,,20,3", "the bank is blank"),
    ],
)
def test_a_period_that_cannot_be_right_is_refused(tmp_path, row, cure):
    result = estimate(tmp_path, "sonar-passage", f"time,bank,minutes,upstream\n2010-07-01 00:00,left,20,3\n{row}\n")
    assert result.status == 1 and re.search(f"line 3: .*{cure}", result.err)


@pytest.fixture(scope="module")
def kenai_table(shared_data):
    report = (shared_data.parent / "reports" / "kenai-sonar-2010.txt").read_text(encoding="utf-8")

    def read(number):
        text = re.search(rf"\n\w+ {number}\.—(.*?)\n(Table|Appendix) \w+\.—", report, re.DOTALL)[1]
        days = dict(re.findall(r"^\| (\d+ \w{3})[^|]*\|(.*)\|", text.replace(",", ""), re.MULTILINE))
        cells = [[float(cell.strip() or nan) for cell in row.split("|")] for row in days.values()]
        return pd.DataFrame(cells, pd.to_datetime([f"{day} 2010" for day in days], format="%d %b %Y"))

    return read


def columns_at(table, first, name="passage"):
    return pd.DataFrame({name: table[first], "se": table[first + 1], "upper": nan})


@pytest.mark.parametrize(
    ("number", "totals"),
    [
        (8, [(20577, 375), (13248, 235), (8497, 428), (2644, 196)]),
        (9, [(158073, 2869), (48343, 726), (32941, 2401), (12269, 768)]),
    ],
)
def test_the_totals_of_tables_8_and_9(kenai_table, number, totals):
    for column, (passage, se) in enumerate(totals):
        total = season_total(columns_at(kenai_table(number), 2 * column))
        assert (total.value, total.se, total.note) == (approx(passage, abs=2), approx(se, abs=1), "")


@pytest.mark.parametrize(("number", "days"), [(12, 15), (13, 33)])
def test_the_daily_products_of_tables_12_and_13_are_within_the_rounding_of_their_inputs(kenai_table, number, days):
    table = kenai_table(number).dropna(subset=0)
    passage, share = columns_at(table, 0), columns_at(table, 2, "share")
    least, most = (apportion(passage + half, share + half / 1000) for half in (-0.5, 0.5))
    assert len(table) == days
    for name, column in (("passage", 4), ("se", 5)):
        assert table[column].between(least[name] - 0.5, most[name] + 0.5).all()


@pytest.mark.parametrize(
    ("number", "run", "modelled"), [(12, (5874, 645), (5824, 639.5)), (13, (18401, 698), (18250, 692.1))]
)
def test_the_runs_of_tables_12_and_13(kenai_table, number, run, modelled):
    """The printed SE is no sum of daily variances: it is the run times the CV of the model in Appendix N2."""
    table = kenai_table(number)
    total = season_total(columns_at(table, 4).fillna(columns_at(table, 7)))
    assert (total.value, total.note) == (approx(run[0], abs=2), "")
    assert round(total.value * modelled[1] / modelled[0]) == run[1]
    assert total.se < run[1]


@pytest.mark.parametrize(("appendix", "number", "percent"), [("M1", 12, 7.4), ("M2", 13, 3.7)])
def test_the_large_fish_of_appendix_m_are_the_share_of_all_salmon_in_table_11(kenai_table, appendix, number, percent):
    salmon = kenai_table(number).dropna(subset=0)
    large = season_total(columns_at(kenai_table(appendix).loc[salmon.index], 0))
    assert round(100 * large.value / season_total(columns_at(salmon, 0)).value, 1) == percent
