"""Days without sonar, filled from indices."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from telemetry.analysis.counts import estimate
from telemetry.errors import StudyError
from telemetry.estimators.sonar.gaps import fill_gaps

# Kenai River sonar, 16 May to 10 August 2010: the mixture's passage and SE (Tables 12 and 13), the net-apportioned
# passage (Tables 8 and 9) and fish of 80 cm or more (Appendix M). The report's third index is not printed.
KENAI = {
    "passage": """
        - - - - - - - - - - - - - - - - - - - - - - - - - - 224 238 205 248 134 169 - - - - 186 210 99 132 248 101
        174 186 - 195 244 246 - 685 504 306 334 270 261 354 227 689 - 372 305 729 772 854 691 1544 645 788 392 607
        336 332 231 193 409 267 347 612 507 546 545 - - - - - -""",
    "se": """
        - - - - - - - - - - - - - - - - - - - - - - - - - - 50 66 68 66 40 54 - - - - 47 56 33 41 65 39 62 64 - 74
        76 83 - 226 131 88 95 83 70 91 61 119 - 83 74 138 191 160 109 228 124 124 80 99 61 54 53 45 69 53 73 114 79
        72 68 - - - - - -""",
    "index": """
        26 0 0 111 41 0 25 9 0 11 24 16 15 28 9 7 0 0 12 22 116 58 30 81 115 95 159 145 45 147 138 51 61 89 83 60 53
        118 36 32 106 50 52 84 150 136 192 364 78 175 253 426 262 212 76 65 207 262 145 219 184 693 387 388 179 808
        495 156 385 199 140 369 379 420 369 1201 358 994 327 492 411 - - - - - -""",
    "index_2": """
        - - - - - - - - - - - - - - - - - - - - - - - - - - 108 96 90 133 68 84 - - - - 133 127 66 78 104 48 72 57 -
        63 84 72 - 199 181 115 151 139 127 88 135 429 - 169 181 446 470 451 440 971 489 608 345 470 294 289 177 165
        323 223 354 435 459 519 490 586 290 252 205 121 158""",
}


def simulated(days=40, missing=(), phi=0.6, sigma=0.2, cv=0.05, seed=0):
    """The true run, the sonar's days and an index with a q of 0.01."""
    random, dates = np.random.default_rng(seed), pd.date_range("2010-06-01", periods=days)
    run = pd.Series(random.lognormal(6, 0.7, days), dates)
    errors = [random.normal(0, sigma / np.sqrt(1 - phi**2))]
    for shock in random.normal(0, sigma, days - 1):
        errors.append(phi * errors[-1] + shock)
    seen = (run * random.normal(1, cv, days)).mask(dates.isin(dates[list(missing)]))
    return run, pd.DataFrame({"passage": seen, "se": seen * cv}), pd.DataFrame({"nets": 0.01 * run * np.exp(errors)})


def sheet(tmp_path, text):
    (tmp_path / "days.csv").write_text(text, encoding="utf-8")
    return tmp_path / "days.csv"


@pytest.fixture(scope="module")
def kenai(tmp_path_factory):
    days = pd.DataFrame({name: text.split() for name, text in KENAI.items()}, pd.date_range("2010-05-16", "2010-08-10"))
    return sheet(tmp_path_factory.mktemp("kenai"), days.replace("-", "").to_csv(index_label="date"))


def test_two_of_kenais_three_indices_give_its_parameters_within_their_errors(kenai):
    # Appendix N2: the mean and SD for nasb, then for gt80.
    printed = {
        "q": ([0.5592, 0.6203], [0.077, 0.1506]),
        "phi": ([0.3863, 0.9355], [0.1386, 0.0545]),
        "sigma": ([0.5829, 0.1215], [0.0559, 0.0376]),
    }
    fits = estimate("sonar-indices", kenai)
    assert fits["days"].tolist() == [48, 48]
    for name, (mean, sd) in printed.items():
        assert ((fits[name] - mean).abs() / sd).max() < 1.5


def test_kenais_last_six_days_are_filled_much_as_printed(kenai):
    # Table 13. These days lean on the index of large fish, so they hardly miss the unprinted one.
    days = estimate("sonar-gaps", kenai).set_index("date")
    assert (days["filled"] == "yes").sum() == 39
    august = days.loc["2010-08-05":"2010-08-10"]
    assert august["passage"].tolist() == pytest.approx([623, 324, 283, 242, 149, 202], rel=0.1)
    assert august["se"].tolist() == pytest.approx([96, 60, 58, 54, 36, 53], rel=0.1)
    assert days.loc["2010-07-01":"2010-08-10", "passage"].sum() == pytest.approx(18_401, rel=0.01)
    assert days.loc["2010-07-01", ["passage", "se"]].tolist() == [244, 76]


def test_the_integration_agrees_with_kriging_on_a_grid():
    _, days, indices = simulated(20, missing=[0, 9, 10, 19], cv=0.1)
    indices.iloc[5] = np.nan
    gap, ratio = days["passage"].isna().to_numpy(), np.log(indices["nets"] / days["passage"]).to_numpy()
    both, noise = ~np.isnan(ratio), np.log(1.01)
    ratio, lags = ratio[both] - noise / 2, np.abs(np.subtract.outer(np.arange(20), np.arange(20)))
    weights, means, variances = [], [], []
    for phi in np.arange(-0.99, 1, 0.02):
        for sigma in np.geomspace(0.02, 1, 30):
            errors = 1e4 + sigma**2 / (1 - phi**2) * phi**lags  # a vague log q is a large shared variance
            inverse = np.linalg.inv(errors[both][:, both] + noise * np.eye(both.sum()))
            across = errors[gap][:, both]
            weights.append((np.linalg.slogdet(inverse)[1] - ratio @ inverse @ ratio) / 2 - 0.001 / sigma**2)
            means.append(across @ inverse @ ratio)
            variances.append(np.diag(errors[gap][:, gap] - across @ inverse @ across.T))
    mean = np.average(means, 0, np.exp(weights))
    variance = np.average(variances + (means - mean) ** 2, 0, np.exp(weights))
    passage = indices["nets"].to_numpy()[gap] * np.exp(-mean - variance / 2)

    filled = fill_gaps(days, indices).days[gap]
    assert filled["passage"].to_numpy() == pytest.approx(passage, rel=0.01)
    assert filled["se"].to_numpy() == pytest.approx(passage * np.sqrt(np.expm1(variance)), rel=0.04)


def test_gaps_at_the_start_middle_and_end_and_the_parameters_are_recovered():
    run, days, indices = simulated(120, missing=np.r_[:6, 50:58, 115:120])
    filled = fill_gaps(days, indices)
    fit, gaps = filled.indices.iloc[0], filled.days.query("filled")
    assert fit["q"] == pytest.approx(0.01, rel=0.1)
    assert fit["phi"] == pytest.approx(0.6, abs=2 * fit["phi_se"])
    assert fit["sigma"] == pytest.approx(0.2, abs=2 * fit["sigma_se"])
    assert len(gaps) == 19
    assert run[gaps.index].between(gaps["lower"], gaps["upper"]).sum() >= 17
    assert filled.total(gaps.index).lower < run[gaps.index].sum() < filled.total(gaps.index).upper


def test_a_poor_index_does_not_inflate_the_filled_days():
    # The posterior mean would be about 1.4 times the truth.
    ratios = []
    for seed in range(8):
        run, days, indices = simulated(100, missing=range(50), phi=0, sigma=0.6, seed=seed)
        ratios.append((fill_gaps(days, indices).days["passage"] / run).iloc[:50].mean())
    assert np.mean(ratios) == pytest.approx(1, abs=0.12)


def test_filled_days_err_together_and_most_in_the_middle_of_a_gap():
    _, days, indices = simulated(60, missing=range(25, 36), phi=0.9)
    filled = fill_gaps(days, indices)
    gap = filled.days.query("filled")
    cv = (gap["se"] / gap["passage"]).to_numpy()
    assert cv[5] > 1.3 * max(cv[0], cv[-1])
    assert filled.total(gap.index).se > 1.5 * np.hypot.reduce(gap["se"])


def test_a_second_index_narrows_the_error_and_covers_a_day_that_the_first_lacks():
    run, days, indices = simulated(missing=[10, 20], sigma=0.4)
    indices.iloc[20] = np.nan
    one = fill_gaps(days, indices)
    assert one.days["note"].iloc[20] == "no index was measured that day"
    assert np.isnan(one.total().value)
    assert one.total().note == "no passage for 2010-06-21 (days without: 1)"
    two = fill_gaps(days, indices.assign(tower=run * np.random.default_rng(1).lognormal(0, 0.1, 40))).days
    assert two["se"].iloc[10] < one.days["se"].iloc[10] / 2
    assert two["passage"].iloc[20] == pytest.approx(run.iloc[20], rel=0.25)


def test_a_count_of_zero_stays_and_an_index_of_zero_fills_a_day_with_few_fish():
    _, days, indices = simulated(missing=[10])
    days.iloc[3], indices.iloc[10] = 0, 0
    filled = fill_gaps(days, indices).days
    assert filled.iloc[3][["passage", "filled"]].tolist() == [0, False]
    assert filled["lower"].iloc[10] == 0 < filled["passage"].iloc[10] < days["passage"].drop(days.index[3]).min()
    assert "index of 0" in filled["note"].iloc[10]


def test_seven_shared_days_are_too_few_and_eight_are_enough():
    seven, eight = (fill_gaps(*simulated(10, missing=range(count, 10))[1:]) for count in (7, 8))
    assert seven.days["passage"].isna().sum() == 3
    assert seven.days["note"].iloc[-1] == "no index of that day shares 8 days of fish with the sonar"
    assert seven.indices["note"][0].startswith("not used")
    assert eight.days["filled"].sum() == 2


def test_an_index_in_exact_proportion_to_exact_counts_gives_the_missing_count():
    run, days, _ = simulated(missing=[7], cv=0)
    filled = fill_gaps(days.assign(se=np.nan), pd.DataFrame({"weir": run / 3}))
    assert filled.days["passage"].iloc[7] == pytest.approx(run.iloc[7], rel=0.001)
    assert filled.total().note == "days with no se (39) are taken as exact"


@settings(max_examples=8)
@given(seed=st.integers(0, 1000), missing=st.sets(st.integers(0, 19), max_size=20), unit=st.floats(1e-6, 1e6))
def test_counted_days_are_kept_and_the_unit_of_an_index_does_not_matter(seed, missing, unit):
    _, days, indices = simulated(20, missing, seed=seed)
    filled = fill_gaps(days, indices)
    assert filled.days.loc[days["passage"].notna(), ["passage", "se"]].equals(days.dropna())
    assert np.linalg.eigvalsh(filled.covariance).min() > -1e-6
    pd.testing.assert_frame_equal(fill_gaps(days, indices * unit).days, filled.days, rtol=1e-3)


def test_a_day_with_no_row_blanks_the_total(tmp_path):
    days = estimate("sonar-gaps", sheet(tmp_path, "date,passage,se,index\n2010-07-03,5,1,\n2010-07-01,7,1,\n"))
    assert days["passage"].fillna(-1).tolist() == [7, -1, 5, 0, -1]
    assert days["note"].iloc[-1] == "no passage for 2010-07-02 (days without: 1)"


@pytest.mark.parametrize(
    ("row", "message"),
    [("2010-07-01,5,1,2", "same date"), ("2001-07-03,5,1,2", "far from"), ("2010-07-03,,1,2", "se but no passage")],
)
def test_an_impossible_row_is_refused(tmp_path, row, message):
    path = sheet(tmp_path, f"date,passage,se,index\n2010-07-01,5,1,2\n2010-07-02,5,1,2\n{row}\n")
    with pytest.raises(StudyError, match=f"line 4: .*{message}"):
        estimate("sonar-gaps", path)
