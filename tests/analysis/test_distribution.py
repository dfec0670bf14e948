import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.stats import binom
from spawning import TWO_STRATA, estimated, passage, refusal, spawner, togiak, unevenly_tagged
from stories import date_of, released, study_of

from telemetry.estimators.estimate import proportion
from telemetry.estimators.shares import tag_weights, weighted_shares

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def test_togiak_appendix_gives_table_11(shared_data):
    study = togiak(shared_data)
    assert study.fates()["fate"].value_counts().to_dict() == {
        "mainstem_spawner": 127,
        "tributary_spawner": 32,
        "harvested": 22,
        "suspected_harvest": 16,
        "unknown": 8,
        "dead_or_regurgitated": 6,
    }


def test_togiak_appendix_gives_table_12_with_25_in_section_c(shared_data):
    reaches, areas = map(togiak(shared_data).table, ("spawner_distribution", "area_distribution"))
    assert reaches["n"].tolist() == [15, 18, 25, 13, 28, 28, 9, 8, 6, 4, 3, 2]
    assert (100 * reaches["share"]).round().tolist() == [9, 11, 16, 8, 18, 18, 6, 5, 4, 3, 2, 1]
    assert (areas["n"].tolist(), areas["share"].round(2).tolist()) == ([127, 32], [0.8, 0.2])


def test_togiak_appendix_gives_table_13(shared_data):
    table = togiak(shared_data).table("distribution_by_group")
    # In print stratum 5 has 2 in section A, whose column then falls one short of its total.
    assert table[table["by"] == "stratum"]["n"].to_numpy().reshape(5, 12).tolist() == [
        [2, 0, 1, 2, 4, 6, 2, 1, 2, 3, 0, 0],
        [3, 3, 4, 3, 6, 4, 3, 3, 3, 1, 1, 0],
        [2, 4, 3, 3, 7, 10, 3, 2, 0, 0, 2, 0],
        [5, 7, 6, 5, 9, 5, 1, 2, 0, 0, 0, 1],
        [3, 4, 11, 0, 2, 3, 0, 0, 1, 0, 0, 1],
    ]


def test_a_spawning_reach_with_no_fish_is_listed_with_an_upper_limit():
    study = unevenly_tagged()
    plain, weighted = (study.table(f"spawner_distribution{end}").set_index("reach") for end in ("", "_weighted"))
    assert plain["share"].to_dict() == {"Upper River": 0.3, "Bear Creek": 0.7, "Russian River": 0}
    assert plain.loc["Russian River", "upper"] == approx(1 - 0.025 ** (1 / 10))
    assert weighted["share"].tolist() == approx([0.25 * 2 / 8 + 0.75 / 2, 0.25 * 6 / 8 + 0.75 / 2, 0])
    assert weighted.loc["Russian River", "lower"] == 0
    assert weighted.loc["Russian River", "upper"] > plain.loc["Russian River", "upper"]
    assert study.table("area_distribution_weighted")["share"].tolist() == approx([0.4375, 0.5625])


def test_plain_shares_have_the_limits_of_resampled_fish_too(shared_data, tmp_path):
    for name in ("spawner_distribution", "area_distribution"):
        table = togiak(shared_data).table(name)
        for limit, tail in (("bootstrap_lower", 0.025), ("bootstrap_upper", 0.975)):
            assert (159 * table[limit]).tolist() == approx(binom.ppf(tail, 159, table["share"]), abs=1.01)
    table = estimated(tmp_path, "distribution", "reach,count\nBear,5\nUpper,5\nWeir,0\n")
    assert table[["bootstrap_lower", "bootstrap_upper"]].to_numpy().tolist() == [[0.2, 0.8], [0.2, 0.8], [0, 0]]


def test_a_stratum_with_passage_but_no_spawners_is_owned_up_to():
    caught = released(day=12).returned("sport", 14)
    study = study_of(spawner("Bear Creek"), spawner("Upper River"), caught, settings=TWO_STRATA, passage=passage(1, 3))
    table = study.table("spawner_distribution_weighted")
    assert table["share"].tolist() == [0.5, 0.5, 0]
    assert "No spawner was tagged in 11 Jul to 20 Jul, so 75.0% of" in " ".join(table.attrs["notes"])


def test_without_passage_nothing_is_weighted():
    assert "passage.csv" in unevenly_tagged(passage=None).table("spawner_distribution_weighted").attrs["missing"]


def test_distribution_follows_the_day_and_reviewers():
    study = study_of(spawner("Bear Creek"), spawner("Bear Creek"))
    assert "No fish is a spawner" in study.table("spawner_distribution", date_of(20)).attrs["missing"]
    study.decide("F2", fate="spawner", reach="Russian River", why="seen on a redd")
    assert study.table("spawner_distribution")["n"].tolist() == [0, 1, 1]


def test_final_destinations_are_shares_of_all_tagged_fish():
    fish = [spawner("Bear Creek"), released().passes("Sonar", 2), released().returned("sport", 3), released()]
    table = study_of(*fish, released(frequency="unkn")).table("final_destinations").set_index("destination")
    ends = ["Lower River", "Bear Creek", "harvested", "never_detected"]
    assert table["share"][table["n"] > 0].to_dict() == dict.fromkeys(ends, 0.25)


def test_with_equal_weights_the_bootstrap_gives_the_exact_binomial_interval():
    shares = weighted_shares([[0, 1, 19], [0, 2, 38]], [100, 200], [0, 0], replicates=50_000)
    for share, n in zip(shares, (0, 3, 57), strict=True):
        exact = proportion(n, 60)
        assert (share.value, share.lower, share.upper) == approx((exact.value, exact.lower, exact.upper), abs=0.002)


def test_error_in_the_passage_widens_the_interval():
    sure, unsure = (weighted_shares([[90, 10], [10, 90]], [100, 100], [se, se])[0] for se in (0, 40))
    assert unsure.value == sure.value
    assert unsure.lower < sure.lower - 0.05


@given(st.lists(st.tuples(st.integers(0, 30), st.integers(1, 30), st.floats(0.01, 1e6)), min_size=1, max_size=5))
def test_weights_keep_the_number_of_fish_and_intervals_hold_their_share(strata):
    counts, run = np.array(strata)[:, :2], np.array(strata)[:, 2]
    assert tag_weights(counts.sum(axis=1), run) @ counts.sum(axis=1) == approx(counts.sum())
    shares = weighted_shares(counts, run, 0 * run, replicates=500)
    assert sum(share.value for share in shares) == approx(1)
    assert all(0 <= share.lower <= share.value <= share.upper <= 1 for share in shares)


def test_kenai_final_destinations_from_counts(tmp_path):
    # Table 8 of the Kenai sockeye report, 2006: 24 zones and three kinds of return.
    tags = [4, 7, 12, 44, 11, 1, 1, 0, 1, 2, 38, 2, 3, 0, 37, 8, 12, 0, 9, 0, 5, 0, 0, 1, 13, 2, 2]
    percents = [2, 3, 6, 20, 5, 0, 0, 0, 0, 1, 18, 1, 1, 0, 17, 4, 6, 0, 4, 0, 2, 0, 0, 0, 6, 1, 1]
    table = estimated(tmp_path, "distribution", "zone,tags\n" + "".join(f"{z},{n}\n" for z, n in enumerate(tags, 1)))
    assert (100 * table["share"]).round().tolist() == percents


def test_weighted_distribution_from_counts(tmp_path):
    sheet = "reach,stratum,count,passage\nBear,1,6,1000\nUpper,1,2,\nBear,2,1,3000\nUpper,2,1,\n"
    assert estimated(tmp_path, "distribution-weighted", sheet)["share"].tolist() == [0.5625, 0.4375]
    assert estimated(tmp_path, "stock-timing", sheet)["weighted_share_of_group"][0] == approx(1 / 3, abs=1e-6)
    bare = estimated(tmp_path, "distribution-weighted", sheet + "Bear,3,0,4000\n")
    assert bare["note"][0].startswith("50.0% of the passage is in strata with no fish")
    assert "line 6: this stratum has no passage" in refusal(tmp_path, "distribution-weighted", sheet + "Bear,3,2,\n")
    assert "several figures" in refusal(tmp_path, "distribution-weighted", sheet + "Weir,2,2,5\n")
