"""The species and age mixture, on simulated fish. Priors: Alaska Department of Fish and Game, Kenai sonar, 2010."""

import io
from datetime import date

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from stories import telemetry

from telemetry.errors import StudyError
from telemetry.estimators.sonar.mixture import effective_draws, fit_day, netting_window, split_r_hat
from telemetry.estimators.sonar.mixture_model import kenai_species, priors_from

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

# Species, age, share of that species, mean length and SD.
KENAI = [("Chinook", "1.2", 0.3, 630, 78), ("Chinook", "1.3", 0.5, 815, 70), ("Chinook", "1.4", 0.2, 1010, 74)]
KENAI += [("sockeye", "1.2", 0.2, 505, 25), ("sockeye", "1.3", 0.8, 570, 25)]
CHUM_AND_PINK = [("chum", "0.3", 0.6, 600, 30), ("chum", "0.4", 0.4, 670, 30), ("pink", "", 1, 450, 25)]
EXACT_SONAR = {"intercept": {"mean": 750, "sd": 0}, "slope": {"mean": 1, "sd": 0}, "length_factor": 1}


def run_of(fish, share, river=KENAI, seed=1):
    """Fish of which `share` are of the first species, with their sizes on both kinds of sonar."""
    random, kinds = np.random.default_rng(seed), pd.DataFrame(river, columns=["species", "age", "p", "mean", "sd"])
    other = kinds["species"] != river[0][0]
    run = kinds.assign(other=other).iloc[random.choice(len(kinds), fish, p=kinds["p"] * abs(share - other))]
    length = random.normal(run["mean"], run["sd"]).round()
    return run[["species", "age"]].assign(
        length=length,
        sonar_length=random.normal(740 + 0.85 * (1.1 * length - 748), 45).round(),
        elsd=random.normal(2.9 + 0.0035 * (length - 750) - 0.35 * run["other"], 0.4).round(2),
    )


def tethered(column, fish, river=KENAI):
    run = run_of(fish, 0.5, river, seed=3)
    return run.assign(size=run[column])[["species", "length", "size"]].to_dict("records")


NETTED = run_of(200, 0.4, seed=2)
SIZES = run_of(1500, 0.1)["sonar_length"].to_numpy()


def fit(sizes=SIZES, netted=NETTED, target="Chinook", size="length", counts=None, **priors):
    return fit_day(sizes, netted, target, priors_from({"steps": 200, **priors}, size), 1, counts)


def test_sonar_lengths_give_the_true_species_and_age_shares():
    day = fit()
    assert day.share.lower < 0.1 < day.share.upper
    assert 0 < day.shared_se < day.share.se < 0.02
    assert list(day.ages) == ["3 and 4", "5", "6 and 7"]
    assert [age.value for age in day.ages.values()] == pytest.approx([0.3, 0.5, 0.2], abs=0.1)
    assert (day.doubtful, day.share.note) == (False, "")


def test_species_that_cannot_be_confused_have_the_beta_posterior_of_their_counts():
    species = {name: {"ages": {"all": {"mean": mm, "sd": 0, "spread": 20}}} for name, mm in [("a", 900), ("b", 400)]}
    sizes, counts = [880, 920, 380, 420], [3, 3, 17, 17]
    day = fit(sizes, NETTED[:0], "a", counts=counts, species=species)
    exact = stats.beta(0.1 + 6, 0.9 + 34)
    found = [day.share.value, day.share.se, day.share.lower, day.share.upper]
    assert found == pytest.approx([exact.mean(), exact.std(), *exact.interval(0.95)], rel=0.04)


def test_elsd_gives_the_true_share_and_fish_without_one_count_as_other_species():
    sizes = np.r_[run_of(800, 0.3)["elsd"], [np.nan] * 800]
    day = fit(sizes, size="elsd", tethered=tethered("elsd", 140))
    assert day.share.lower < 0.15 < day.share.upper < 0.2
    assert day.share.note == "fish with no ELSD (800 of 1600) count as other species"


def test_another_rivers_species_and_ages_are_learnt_from_its_nets():
    sizes, netted = run_of(1000, 0.35, CHUM_AND_PINK)["sonar_length"], run_of(200, 0.6, CHUM_AND_PINK, seed=2)
    day = fit(sizes, netted, "Chum salmon", tethered=tethered("sonar_length", 20, CHUM_AND_PINK))
    assert day.share.lower < 0.35 < day.share.upper < 0.45
    assert {age: share.value for age, share in day.ages.items()} == pytest.approx({"0.3": 0.6, "0.4": 0.4}, abs=0.1)


def test_a_net_that_favours_one_age_is_allowed_for():
    ages = {"young": {"mean": 900, "sd": 0, "spread": 20}, "old": {"mean": 900, "sd": 0, "spread": 20}}
    ages["old"]["catchability"] = 3
    species = {"a": {"ages": ages}, "b": {"ages": {"all": {"mean": 400, "sd": 0, "spread": 20}}}}
    netted = pd.DataFrame({"species": "a", "age": ["young", "old"], "length": 900, "count": [250, 750]})
    day = fit([880, 920, 380, 420] * 10, netted, "a", species=species)
    assert day.ages["old"].value == pytest.approx(0.5, abs=0.01)


def test_a_fit_repeats_exactly_whether_fish_are_listed_or_counted():
    sizes, counts = np.unique(SIZES, return_counts=True)
    assert fit(sizes, counts=counts, steps=8) == fit(np.sort(SIZES), steps=8)


def test_mistyped_lengths_do_not_move_the_answer():
    netted = pd.concat([NETTED, NETTED[:1].assign(length=8150)])
    day = fit(np.r_[SIZES, 65_000], netted)
    assert day.share.lower < 0.1 < day.share.upper < 0.15
    assert "were left out" in day.share.note


def test_a_species_that_was_caught_but_never_measured_is_named():
    netted = pd.concat([NETTED, pd.DataFrame({"species": ["Pink"], "count": [300]})])
    assert "pink is left out" in fit(netted=netted, steps=4).share.note


def test_a_chain_that_is_too_short_warns():
    day = fit(steps=4)
    assert day.doubtful and day.r_hat > 1.05
    assert "not converged" in day.share.note


def test_species_of_the_same_size_are_not_identified():
    twins = [("coho", "", 1, 570, 30), ("sockeye", "", 1, 570, 30)]
    day = fit(run_of(500, 0.4, twins)["sonar_length"], run_of(200, 0.5, twins, seed=2), "coho", steps=60)
    assert day.doubtful and "not identified" in day.share.note
    assert day.share.lower < 0.05 and day.share.upper > 0.5


def test_a_river_whose_fish_are_not_the_kenais_size_warns():
    small = [(species, age, p, mean - 170 * (age == "1.4"), sd) for species, age, p, mean, sd in KENAI]
    day = fit(run_of(500, 0.2, small)["sonar_length"], run_of(400, 0.7, small, seed=2), steps=60)
    assert "the data contradict the prior for the length of chinook of age 6 and 7" in day.share.note


def test_a_species_that_the_model_lacks_warns():
    whitefish = np.random.default_rng(1).normal(200, 15, 600)
    assert "does not fit" in fit(np.r_[SIZES, whitefish], steps=60, **EXACT_SONAR).share.note


@pytest.mark.parametrize(
    ("inputs", "reason"),
    [
        ({"sizes": []}, "fewer than 10 fish"),
        ({"sizes": [700] * 9 + [np.nan]}, "fewer than 10 fish"),
        ({"netted": NETTED[:0]}, "fewer than 5 netted fish"),
        ({"sizes": SIZES / 10}, "too small to be in mm"),
        ({"size": "elsd"}, "ELSD needs"),
        ({"target": "coho"}, "coho does not have priors"),
        ({"netted": NETTED.assign(species="coho"), "target": "coho"}, "no other species"),
    ],
)
def test_a_day_that_cannot_be_estimated_is_blank_with_its_reason(inputs, reason):
    share = fit(**inputs).share
    assert np.isnan(share.value) and reason in share.note


def test_diagnostics_know_good_chains_from_drifting_and_sticky_ones():
    good = np.random.default_rng(1).normal(size=(400, 100))
    assert split_r_hat(good) == pytest.approx(1, abs=0.005)
    assert split_r_hat(good + np.linspace(0, 3, 400)[:, None]) > 1.1
    assert effective_draws(good[:20].repeat(20, axis=0)) == pytest.approx(2000, rel=0.3)


def test_defaults_are_those_of_appendix_e3_and_the_methods():
    oldest = kenai_species("length")["chinook"].ages["6 and 7"]
    assert (oldest.mean, oldest.sd**-2, oldest.spread) == pytest.approx((1020, 0.0047, 74))
    assert netting_window(date(2010, 7, 10), "length") == (date(2010, 7, 7), date(2010, 7, 13))
    assert netting_window(date(2010, 7, 10), "elsd") == (date(2010, 7, 9), date(2010, 7, 10))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"slop": 1}, "sonar.priors.slop: there is no such setting"),
        ({"slope": {"mean": 1, "sd": -1}}, "sonar.priors.slope.sd"),
        ({"error": [50, 10]}, "least error first"),
        ({"species": {"Chinook": {}, "king": {}}}, "named twice"),
    ],
)
def test_a_mistaken_prior_is_named(settings, message):
    with pytest.raises(StudyError, match=message):
        priors_from(settings)


def sheet_of(folder, *parts):
    path = folder / "fish.csv"
    pd.concat(parts).to_csv(path, index=False)
    return path


def test_a_sheet_of_fish_gives_each_days_shares(tmp_path):
    sonar = pd.DataFrame({"date": "2020-07-10", "source": "sonar", "sonar_length": SIZES})
    netted = NETTED[["species", "age", "length"]].assign(date="2020-07-07", source="net")
    result = telemetry("estimate", "sonar-mixture", sheet_of(tmp_path, sonar, sonar.assign(date="2020-07-11"), netted))
    table = pd.read_csv(io.StringIO(result.out))
    assert table["age"].tolist() == ["all", "3 and 4", "5", "6 and 7", "all"]
    assert table["lower"][0] < 0.1 < table["upper"][0]
    assert "fewer than 5 netted fish" in table["note"][4]


def test_a_sheet_is_refused_if_it_is_unclear_what_to_estimate(tmp_path):
    netted = run_of(20, 0.5, CHUM_AND_PINK).assign(date="2020-07-07", source="net")
    sonar = netted[["date", "sonar_length"]].assign(source="sonar")
    assert "Say which species" in telemetry("estimate", "sonar-mixture", sheet_of(tmp_path, sonar, netted)).err
    misplaced = sheet_of(tmp_path, sonar.assign(length=700), netted)
    assert "line 2: a sonar fish has no true length" in telemetry("estimate", "sonar-mixture", misplaced).err
