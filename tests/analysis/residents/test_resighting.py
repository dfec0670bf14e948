"""The likelihood of live and dead resightings, against known answers and a simulation."""

import numpy as np
import pytest

from telemetry.estimators.resighting import NO_DEATHS, SurveyResult, resighting_survival

LETTERS = {
    ".": SurveyResult.NOTHING,
    "A": SurveyResult.ALIVE,
    "D": SurveyResult.DEAD,
    "0": SurveyResult.MISSED,
    "R": SurveyResult.RETURNED,
}


def fitted(histories):
    seen = np.array([[LETTERS[letter] for letter in text] for text, count in histories.items() for _ in range(count)])
    return resighting_survival(seen, np.ones(seen.shape))


def simulated(rng, fish, survival, detection, stays=0.9, returned=0.05):
    """Three fish in ten are released halfway through the second interval."""
    seen, exposed = np.zeros((fish, len(survival)), int), np.ones((fish, len(survival)))
    exposed[rng.random(fish) < 0.3, :2] = 0, 0.5
    alive, there = np.ones((2, fish), dtype=bool)
    for turn, part in enumerate(exposed.T):
        caught = alive & (rng.random(fish) > (1 - returned) ** part)
        alive &= ~caught & (rng.random(fish) < (survival[turn] / (1 - returned)) ** part)
        there &= rng.random(fish) < stays**part
        found = there & (rng.random(fish) < detection[turn])
        kinds = [SurveyResult.NOTHING, SurveyResult.RETURNED, SurveyResult.ALIVE, SurveyResult.DEAD]
        seen[:, turn] = np.select([part == 0, caught, found & alive, found], kinds, SurveyResult.MISSED)
    return seen, exposed


def test_with_every_fish_found_it_is_kaplan_meier_with_greenwoods_error():
    first, second = fitted({"AA": 60, "AD": 15, "RR": 5, "DD": 20})
    assert (first.survival.value, first.survival.se) == pytest.approx((0.75, (0.75 * 0.25 / 100) ** 0.5), abs=1e-4)
    assert (first.survival.lower, first.survival.upper) == pytest.approx((0.6534, 0.8312), abs=1e-3)
    assert (second.survival.value, second.cumulative.value) == pytest.approx((0.8, 0.6), abs=1e-4)
    assert second.cumulative.se == pytest.approx((0.6 * 0.4 / 100) ** 0.5, abs=1e-4)


def test_with_no_dead_fish_it_is_cormack_jolly_seber_and_gives_no_true_survival():
    first, last = fitted({"AA": 30, "A0": 20, "0A": 10, "00": 40})
    assert (first.detection.value, first.apparent.value) == pytest.approx((30 / 40, 0.5 / 0.75), abs=1e-4)
    assert first.detection.se == pytest.approx((0.75 * 0.25 / 40) ** 0.5, abs=1e-4)
    assert (np.isnan(first.survival.value), first.survival.note) == (True, NO_DEATHS)
    assert np.isnan(last.apparent.value)


def test_returns_alone_give_no_true_survival():
    first, _ = fitted({"AA": 30, "A0": 20, "0A": 10, "00": 40, "RR": 25})
    assert (first.survival.note, first.apparent.value) == (NO_DEATHS, pytest.approx(0.8 * 0.5 / 0.75, abs=1e-4))


def test_a_death_found_late_may_have_happened_early():
    # The expected counts of 1,000 fish, with survivals of 0.8 and 0.9 and half of the tags found each time.
    first, second = fitted({"AA": 180, "AD": 20, "A0": 200, "DD": 100, "0A": 180, "0D": 70, "00": 250})
    assert (first.survival.value, second.survival.value) == pytest.approx((0.8, 0.9), abs=1e-3)


def test_an_interval_with_no_death_has_limits_and_no_error():
    first, _ = fitted({"AA": 15, "AD": 5})
    assert (first.survival.value, first.survival.lower) == pytest.approx((1, 0.025 ** (1 / 20)))
    assert np.isnan(first.survival.se)


def test_simulated_studies_give_back_their_survival_within_its_limits():
    rng, truth = np.random.default_rng(1), np.array([0.8, 0.9, 0.7, 0.75])
    studies = [resighting_survival(*simulated(rng, 200, truth, [0.7, 0.5, 0.8, 0.6])) for _ in range(25)]
    value, se, lower, upper = (
        np.array([[getattr(interval.survival, name) for interval in study] for study in studies])
        for name in ("value", "se", "lower", "upper")
    )
    assert value.mean(axis=0) == pytest.approx(truth, abs=0.03)
    assert ((value - truth) / se).std() == pytest.approx(1, abs=0.25)
    assert ((lower <= truth) & (truth <= upper)).mean() >= 0.9
