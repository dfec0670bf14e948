"""Run size from counts of marked, examined and recaptured fish.

Published values are from the Alaska Department of Fish and Game's reports on Kuskokwim Chinook (2015) and Kenai
sockeye (2006-2008), and the U.S. Fish and Wildlife Service's on Togiak Chinook (2010).
"""

import io
from math import isnan

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from stories import telemetry, write

from telemetry.estimators.mark_recapture.chapman import (
    Marks,
    Weir,
    chapman,
    corrected_chapman,
    corrected_recaptures,
    kuskokwim_2015,
    total,
)

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

COUNTS = "stratum,marked,examined,recaptured"
# Tables 8 and 9.
KUSKOKWIM = """\
weir,crew_group,examined,tags_seen,radio_passed,radio_seen,radio_unwatched,marked,radio_tagged,radio_dropped
Kwethluk,video,8163,37,36,31,,1193,623,81
Tuluksak,video,711,3,2,1,,,,
Salmon (Aniak),experienced,2292,6,7,7,,,,
George,experienced,2282,4,13,12,,,,
Tatlawiksuk,experienced,2096,8,8,6,,,,
Kogrukluk,experienced,7522,34,21,19,,,,
Salmon (Pitka Fork),new,6736,29,36,19,12,,,
"""
# The weir rows of Tables 3, 5 and 6: the counts, then the estimate, its variance and its limits.
KENAI = {
    "2006 Russian": """
        370-469,232,18809,15,273701,4.1E+09,148195,399207
        470-519,600,23939,33,423337,4.8E+09,287205,559470
        520-569,2993,22657,77,869684,9.3E+09,680744,1058624
        570-629,2275,20519,31,1459275,6.4E+10,965280,1953270
        total,6100,85924,156,3025997,8.2E+10,2465629,3586366""",
    "2006 Hidden": """
        470-519,600,26018,112,138437,1.4E+08,115586,161288
        520-569,2993,10120,73,409473,2.2E+09,318288,500658
        total,3593,36138,185,547910,2.3E+09,453905,641915""",
    "2006 both": """
        470-519,600,49957,145,205728,2.2E+08,176831,234625
        520-569,2993,32777,150,649890,2.6E+09,549444,750336
        total,3593,82734,295,855617,2.8E+09,751097,960138""",
    "2007 Russian": """
        360-449,109,6558,8,80326,5.9E+08,32647,128004
        450-489,206,3886,29,26873,2.0E+07,18157,35588
        490-549,2060,31576,108,596974,3.1E+09,488591,705358
        550-579,2571,6315,71,225661,6.7E+08,174916,276407
        580-609,1772,7044,34,356790,3.4E+09,241681,471898
        total,6718,55379,250,1286624,7.8E+09,1113646,1459602""",
    "2007 Hidden": """
        450-489,206,926,25,7396,1.7E+06,4823,9968
        490-549,2060,10387,100,211937,4.1E+08,172023,251852
        550-579,2571,3918,26,373355,4.9E+09,236265,510446
        580-609,1772,1260,4,447178,3.3E+10,90574,803782
        total,6609,16491,155,1039867,3.8E+10,655731,1424002""",
    "2007 both": """
        450-489,206,4813,54,18150,4.3E+06,14098,22202
        490-549,2060,41962,208,413750,7.3E+08,360835,466665
        550-579,2571,10233,97,268629,6.9E+08,216979,320279
        580-609,1772,8304,38,377481,3.5E+09,262064,492898
        total,6609,65312,397,1078011,4.9E+09,940879,1215143""",
    "2008 Russian": """
        370-449,261,11536,18,159221,1.2E+09,92070,226373
        450-489,214,2307,39,12410,3.0E+06,9012,15808
        490-569,1846,21836,131,305543,6.5E+08,255657,355430
        570-669,1795,10959,34,562320,8.6E+09,380718,743921
        total,4116,46638,222,1039495,1.0E+10,839523,1239466""",
    "2008 Hidden": """
        450-489,214,1802,27,13850,5.7E+06,9185,18515
        490-569,1846,12068,83,265366,7.9E+08,210441,320291
        total,2060,13870,110,279216,7.9E+08,224093,334339""",
    "2008 both": """
        450-489,214,4109,66,13194,1.7E+06,10613,15775
        490-569,1846,33904,214,291259,3.4E+08,254863,327655
        total,2060,38013,280,304453,3.5E+08,267965,340940""",
}


@pytest.fixture
def estimate(tmp_path):
    def run(method, text):
        done = telemetry("estimate", method, write(tmp_path / "counts.csv", text))
        assert done.status == 0, done.err
        return pd.read_csv(io.StringIO(done.out), index_col=0)

    return run


def limits(size):
    return [size.lower, size.upper]


def width(size):
    return size.upper - size.lower


@pytest.mark.parametrize(
    ("counts", "expected"),
    [("1038,29802,267", 115_541), ("232,18809,15", 273_920), ("211,381,8", 8997), ("211,380,7", 10_095.5)],
)
def test_one_stratum_gives_the_published_estimate_and_a_total(estimate, counts, expected):
    table = estimate("chapman", f"{COUNTS}\nriver,{counts}\n")
    assert [table.index.name, *table] == ["stratum", "estimate", "se", "lower", "upper", "interval", "note"]
    assert table["estimate"].to_dict() == approx({"river": expected, "total": expected}, abs=0.5)


@pytest.mark.parametrize(
    ("level", "printed"),
    [("", [5237, 21_176]), ("90", [5709, 18_849]), ("90%", [5709, 18_849]), ("0.9", [5709, 18_849])],
)
def test_togiak_poisson_limits_are_one_fish_under_the_printed(estimate, level, printed):
    size = estimate("chapman", f"{COUNTS},level\nTogiak,211,380,7,{level}\n").loc["total"]
    assert [round(limit + 1) for limit in limits(size)] == printed
    assert size.interval == ("90% poisson" if level else "95% poisson")


def test_togiak_normal_limits_are_near_the_printed():
    size = chapman(211, 380, 7, "normal")
    assert limits(size) == approx([3686, 16_506], abs=10)
    assert "a normal interval lies too low" in size.note


@pytest.mark.parametrize("table", KENAI)
def test_kenai_weir_rows_are_reproduced_to_the_rounding_of_their_counts(estimate, table):
    names = [*COUNTS.split(","), "estimate", "variance", "lower", "upper"]
    printed = pd.read_csv(io.StringIO(KENAI[table].replace(" ", "")), names=names, index_col=0)
    counts = printed.drop("total")[["marked", "examined", "recaptured"]].assign(interval="normal")
    # The marks were discounted, and the weirs' counts shared out by length, before rounding.
    least, most = (
        estimate("chapman", counts.assign(marked=counts.marked + half, examined=counts.examined + half).to_csv())
        for half in (-0.5, 0.5)
    )
    for column in ("estimate", "lower", "upper"):
        assert printed[column].between(least[column] - 1, most[column] + 1).all(), column
    last_digit = 10.0 ** printed["variance"].map(lambda variance: int(f"{variance:e}".split("e")[1]) - 1)
    assert printed["variance"].between(least.se**2 - last_digit / 2, most.se**2 + last_digit / 2).all()


def test_kenai_first_row_has_the_variance_of_equation_2():
    assert chapman(232, 18_809, 15).se ** 2 == approx(4.11e9, abs=0.005e9)


@pytest.mark.parametrize(("radio", "dropped", "survival"), [(204, 23, 0.89), (207, 30, 0.86), (198, 32, 0.84)])
def test_kenai_marks_are_discounted_by_the_survival_of_table_2(radio, dropped, survival):
    assert Marks(1000, radio, dropped).valid == approx(1000 * survival, abs=5)


def test_kenai_tag_loss_divides_the_recaptures():
    hidden_creek = [Weir(26_018, 112)]
    # No loss was found among the 89 fin-clipped recaptures of 2006.
    assert corrected_chapman(Marks(600, checked=89), hidden_creek).value == approx(138_437, rel=0.5 / 600)
    assert corrected_recaptures(Marks(600, checked=80, lost=10), hidden_creek) == [128]


def test_kuskokwim_is_unrounded_by_default(estimate):
    table = estimate("chapman-weirs", KUSKOKWIM)
    size = table.loc["total"]
    assert table["detection"].round(2).tolist()[:-1] == [0.84, 0.84, 0.9, 0.9, 0.9, 0.9, 0.79]
    assert (round(size.marked), size.examined, round(size.recaptured, 2)) == (1038, 29_802, 265.04)
    assert round(size.estimate) == 116_380
    assert size.se > chapman(size.marked, size.examined, size.recaptured).se


def test_kuskokwim_as_printed_rounds_each_weir_up(estimate):
    table = estimate("chapman-kuskokwim-2015", KUSKOKWIM)
    assert table["recaptured"].tolist() == [80, 6, 14, 18, 17, 59, 73, 267]
    assert round(table.loc["total", "estimate"]) == 115_541
    assert limits(table.loc["total"]) == approx([105_370, 125_346], rel=0.005)


def test_a_crew_group_is_one_however_it_is_typed(estimate):
    table = estimate("chapman-weirs", KUSKOKWIM.replace("Tuluksak,video", "Tuluksak,Video."))
    assert table.loc["Tuluksak", "detection"] == approx(32 / 38)


def test_a_whole_corrected_count_is_not_rounded_up():
    assert kuskokwim_2015(Marks(500), [Weir(1000, 21, 10, 7)]).value == chapman(500, 1000, 40).value


@pytest.mark.parametrize(
    ("examined", "recaptured", "kind"),
    [(1000, 49, "poisson"), (1000, 50, "normal"), (1000, 100, "normal"), (1000, 101, "binomial"), (50, 8, "binomial")],
)
def test_the_usual_rule_chooses_the_interval(examined, recaptured, kind):
    assert chapman(500, examined, recaptured).interval == kind


def test_binomial_limits_are_the_marks_over_the_exact_limits_of_the_marked_fraction():
    assert limits(chapman(200, 100, 20)) == approx([200 / 0.29184, 200 / 0.12666], rel=1e-4)


def test_few_recaptures_do_not_cap_the_upper_limit():
    size = chapman(100, 200, 1)
    assert size.upper == approx(100 * 200 / 0.025318, rel=1e-4)
    assert "under 7 recaptures" in size.note


def test_no_recaptures_give_only_a_lower_limit(estimate):
    table = estimate("chapman", f"{COUNTS}\nsmall,100,200,0\nlarge,211,380,7\n")
    assert table.loc[["small", "total"], ["estimate", "se", "upper"]].isna().all(axis=None)
    assert table["lower"].tolist() == approx([4328, 5236, 4328 + 5236], abs=1)
    assert "no recaptures" in table.loc["total", "note"]


def test_a_stratum_with_no_marks_leaves_no_total():
    assert isnan(total([chapman(0, 200, 0), chapman(211, 380, 7)]).lower)


def test_a_total_keeps_the_skew_of_its_strata():
    one = chapman(211, 380, 7)
    four = total([one] * 4)
    assert (four.value, four.se, four.interval) == (4 * one.value, approx(2 * one.se), "combined")
    assert limits(four) == approx([2 * one.value + 2 * one.lower, 2 * one.value + 2 * one.upper])


def test_corrected_counts_need_not_be_whole(estimate):
    size = estimate("chapman", f"{COUNTS}\nriver,1037.89085,29802,265.04067\n").loc["total"]
    assert (round(size.estimate), size.note) == (116_380, "the interval takes corrected counts as exact")


def test_the_bootstrap_repeats_from_its_seed(estimate):
    first, again, other = (
        estimate("chapman-weirs", f"examined,tags_seen,radio_passed,radio_seen,marked,seed\n5000,80,20,17,900,{seed}\n")
        for seed in (5, 5, 6)
    )
    assert first.equals(again)
    assert not first.equals(other)


def test_with_many_recaptures_the_bootstrap_agrees_with_the_normal(estimate):
    size = estimate("chapman", f"{COUNTS},interval\nriver,3000,40000,1200,Bootstrap\n").loc["total"]
    assert size.interval == "95% bootstrap"
    assert limits(size) == approx(limits(chapman(3000, 40_000, 1200, "normal")), rel=0.005)


@pytest.mark.parametrize(
    "experiment",
    [
        lambda n: (Marks(5000, 20 * n, 4 * n), [Weir(20_000, 800)]),
        lambda n: (Marks(5000, checked=20 * n, lost=4 * n), [Weir(20_000, 800)]),
        lambda n: (Marks(5000), [Weir(20_000, 800, 400, 16 * n, 400 - 20 * n)]),
    ],
    ids=["drop-outs", "tag loss", "detection"],
)
def test_a_correction_from_few_fish_widens_the_interval(experiment):
    few, many = (corrected_chapman(*experiment(n)) for n in (1, 20))
    assert few.value == approx(many.value)
    assert width(few) > 2 * width(many)


def test_a_crew_that_saw_all_of_three_radio_tags_may_still_miss_tags():
    tested, trusted = (corrected_chapman(Marks(5000), [weir]) for weir in (Weir(9000, 400, 3, 3), Weir(9000, 403)))
    assert tested.value == trusted.value
    assert tested.lower < 0.8 * trusted.lower
    assert "no radio tag tested the crews" in trusted.note


def test_an_untested_crew_borrows_the_detection_of_the_others():
    weirs = [Weir(1000, 8, 10, 8, crew_group="old"), Weir(1000, 20, crew_group="new")]
    assert corrected_recaptures(Marks(500), weirs) == [20, 25]
    assert "detection of the others" in corrected_chapman(Marks(500), weirs).note


@pytest.mark.parametrize(
    ("marks", "weir", "why"),
    [
        (Marks(500), Weir(1000, 20, 3, 0), "saw no radio tag"),
        (Marks(500, checked=2, lost=2), Weir(1000, 20), "every tag checked was lost"),
        (Marks(500, 10, 10), Weir(1000, 20), "every radio-tagged fish dropped out"),
        (Marks(50), Weir(1000, 20, 10, 1), "more recaptures than fish marked"),
    ],
)
def test_a_correction_that_cannot_be_made_gives_a_reason_and_no_number(marks, weir, why):
    for size in (corrected_chapman(marks, [weir]), kuskokwim_2015(marks, [weir])):
        assert isnan(size.value)
        assert why in size.note


@pytest.mark.parametrize(
    ("method", "text", "message"),
    [
        ("chapman", f"{COUNTS}\na,10,100,11\n", "line 2: more fish were recaptured than marked"),
        ("chapman", f"{COUNTS}\na,100,10,11\n", "line 2: more fish were recaptured than examined"),
        ("chapman", f"{COUNTS}\na,90,90,9\na,80,80,8\n", "line 3: an earlier row has the same stratum"),
        ("chapman", f"{COUNTS}\na,90,90,9\nPooled,90,90,9\n", "line 3: a total would be counted twice"),
        ("chapman", f"{COUNTS},level\na,90,90,9,90\nb,80,80,8,95\n", "line 3: level is for the whole sheet"),
        ("chapman", f"{COUNTS},level\na,90,90,9,0.05\n", 'line 2: level "0.05"'),
        ("chapman", f"{COUNTS},interval\na,90,90,9,wald\n", 'line 2: interval "wald"'),
        ("chapman-weirs", "examined,tags_seen\n100,5\n", "marked is missing"),
        ("chapman-weirs", KUSKOKWIM.replace("623,81", "623,"), "radio_tagged and radio_dropped together"),
        ("chapman-weirs", KUSKOKWIM.replace("623,81", "623,542"), "passed the weirs than went on upriver"),
        ("chapman-weirs", KUSKOKWIM.replace("36,31", "36,"), "line 2: radio_seen is blank"),
        ("chapman-weirs", KUSKOKWIM.replace("19,12", "25,12"), "line 8: radio_seen and radio_unwatched"),
        ("chapman-weirs", KUSKOKWIM.replace("2,1,,", "2,1,,1200"), "line 3: marked is for the whole sheet"),
    ],
)
def test_impossible_counts_give_no_estimate(tmp_path, method, text, message):
    done = telemetry("estimate", method, write(tmp_path / "counts.csv", text))
    assert (done.status, done.out) == (1, "")
    assert message in done.err


def test_a_sheets_own_total_is_not_counted_again(estimate):
    table = estimate("chapman", f"{COUNTS}\na,211,380,7\nb,211,380,7\nTotal,422,760,14\n")
    assert table["estimate"].tolist() == [10_095.5, 10_095.5, 20_191]


@given(
    marked=st.floats(1, 1e6),
    examined=st.floats(1, 1e6),
    share=st.floats(0.001, 1),
    interval=st.sampled_from(["auto", "normal", "poisson", "binomial", "bootstrap"]),
)
def test_limits_hold_the_estimate_and_the_fish_that_were_seen(marked, examined, share, interval):
    recaptured = max(share * min(marked, examined), 0.5)
    wide, narrow = (chapman(marked, examined, recaptured, interval, level, replicates=200) for level in (0.95, 0.9))
    assert wide.lower <= narrow.lower <= narrow.value <= narrow.upper <= wide.upper
    assert wide.lower >= (marked + examined - recaptured) * (1 - 1e-9)


@given(st.lists(st.tuples(*[st.integers(0, 5)] * 4, st.sampled_from("ab")), max_size=3), st.integers(0, 40))
def test_any_small_weirs_give_ordered_limits_or_a_reason(counts, dropped):
    weirs = [Weir(60, tags, seen + missed + off, seen, off, crew) for tags, seen, missed, off, crew in counts]
    for method in (corrected_chapman, kuskokwim_2015):
        size = method(Marks(200, 90, dropped, 10, 1), weirs, replicates=100)
        assert size.note if isnan(size.value) else size.lower <= size.value <= size.upper
