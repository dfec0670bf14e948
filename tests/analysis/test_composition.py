import numpy as np
import pytest
from pytest import approx
from spawning import estimated, refusal, spawner, togiak
from stories import released, study_of

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def classes(table, group="all"):
    return table[table["group"] == group].set_index(["sex", "age"])


@pytest.fixture(scope="module")
def sampled():
    return study_of(
        spawner("Bear Creek", sex="F", age="1.3", length=800),
        spawner("Bear Creek", sex="F", age="1.3", length=840),
        spawner("Upper River", sex="M", age="1.2", length=600),
        spawner("Upper River", sex="M", length=0),
        released(age="1.3", length=760),
        released(sex="M", age="1.4", length=990, frequency="unkn"),
    )


def test_a_share_is_of_the_fish_for_which_it_could_be_told(sampled):
    shares = classes(sampled.table("age_sex_composition"))
    assert shares.loc[("F", "all"), ["n", "sampled", "share"]].tolist() == [2, 4, 0.5]
    assert shares.loc[("all", "1.3"), ["n", "sampled", "se"]].tolist() == [3, 4, approx(0.25)]
    assert shares.loc[("F", "1.3"), "share"] == approx(2 / 3)
    assert shares.loc[("F", "1.2"), "n"] == 0


def test_a_group_too_small_for_an_error_says_so(sampled):
    lone = classes(sampled.table("age_sex_composition", by="area"), "Mainstem").loc[("all", "1.2")]
    assert (lone["share"], np.isnan(lone["se"]), lone["note"]) == (1, True, "one fish gives no error")


def test_length_by_sex_and_age_leaves_out_the_unmeasured_and_the_untracked(sampled):
    lengths = classes(sampled.table("length_composition"))[["n", "mean", "se", "min", "max"]]
    assert lengths.loc[("F", "1.3")].tolist() == approx([2, 820, 20, 800, 840])
    assert lengths.loc[("all", "all"), ["n", "mean"]].tolist() == [4, 750]
    assert np.isnan(lengths.loc[("M", "all"), "se"])


def test_a_tag_sheet_with_no_traits_says_what_to_add():
    study = study_of(released())
    assert "sex or an age" in study.table("age_sex_composition").attrs["missing"]
    assert "has a length" in study.table("length_composition").attrs["missing"]


def test_togiak_appendix_gives_table_6(shared_data):
    # Table 6 has a fish more than the appendix at ages 1.2 and 1.3. It prints 14 for an error of 14.54.
    lengths = classes(togiak(shared_data).table("length_composition")).loc["all"].loc[["1.4", "2.2", "2.3"]]
    assert lengths[["n", "mean", "se", "min", "max"]].round().to_numpy().tolist() == [
        [22, 862, 15, 750, 991],
        [3, 758, 49, 670, 840],
        [6, 819, 31, 734, 940],
    ]


def test_togiak_weir_ages_and_sexes_from_counts(tmp_path):
    # Tanner and Sethi 2011, Tables 7 and 8.
    ages = estimated(tmp_path, "composition", "age,n\n1.1,5\n1.2,13\n1.3,46\n1.4,12\n2.1,4\n2.2,1\n2.3,3\n,9\n")
    assert (100 * ages["share"]).round().tolist() == [6, 15, 55, 14, 5, 1, 4]
    assert (100 * ages["se"]).round(1).tolist() == [2.6, 4.0, 5.5, 3.8, 2.3, 1.2, 2.0]
    sexes = estimated(tmp_path, "composition", "sex,n\nFemale,41\nMale,50\nU,2\n")
    assert (100 * sexes[["share", "se"]]).round(1).to_numpy().tolist() == [[45.1, 5.2], [54.9, 5.2]]


def test_counts_with_neither_sex_nor_age_are_refused(tmp_path):
    assert "no row has a sex or an age" in refusal(tmp_path, "composition", "group,count\nWeir,5\n")
