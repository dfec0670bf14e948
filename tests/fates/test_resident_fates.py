import pytest
from stories import fate_of, released, study_of


def other_fish():
    """Found on every survey, which shows that each was flown."""
    return released().found(rkm=10, day=10).found(rkm=12, day=30).found(rkm=10, day=50)


@pytest.mark.parametrize(
    ("fish", "fate"),
    [
        (released().found(rkm=35, day=30), "alive"),
        (released().found(rkm=35, day=10), "missing"),
        (released(), "never_detected"),
        (released().found(rkm=35, day=10).returned("subsistence", day=20), "harvested"),
        (released().returned("recapture", day=20), "recaptured"),
        (released().returned("carcass", day=20), "dead"),
        (released().found(rkm=35, day=10, mortality=True).found(rkm=35.3, day=30, mortality=True), "dead"),
        (released().found(rkm=35, day=30, mortality=True).found(rkm=25, day=50, mortality=True), "alive"),
    ],
)
def test_fates(fish, fate):
    assert fate_of(fish, other_fish(), rulebook="resident")[0] == fate


def test_a_survey_that_searched_elsewhere_misses_no_fish():
    surveys = "survey,start,end,reaches searched\nA,2020-07-31,2020-07-31,Bear Creek\nB,2020-08-20,2020-08-20,\n"
    assert fate_of(released().found(rkm=35, day=10), rulebook="resident", surveys=surveys)[0] == "alive"


def test_the_state_on_each_survey_is_judged_with_hindsight():
    fish = released().found(rkm=35, day=10, mortality=True).found(rkm=45, day=20)
    fish.found(rkm=50, day=30, mortality=True).found(rkm=50, day=40, mortality=True)
    assert study_of(fish, rulebook="resident").fixes()["state"].tolist() == ["alive", "alive", "dead", "dead"]
