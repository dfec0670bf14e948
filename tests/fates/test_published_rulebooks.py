"""A story for every fate of the published rulebooks, told on the made-up river."""

import pandas as pd
import pytest
from stories import date_of, edit, released, study_of, telemetry, write, write_study

from telemetry import Study
from telemetry.fates.rulebook import read_rulebook, shipped_rulebooks


def up():
    return released().passes("Sonar", day=2)


def at(rkm):
    return {"stream": "Main River", "rkm": rkm}


SETTINGS = {
    "togiak": "",
    "kenai-chinook": "zone_from_rkm = 25\nzone_to_rkm = 70",
    "kenai-sockeye": "",
    "kuskokwim": f'first_tower_rkm = 40\nweirs = ["Weir"]\nweir_outages = ["Weir {date_of(20)} {date_of(22)}"]',
}
STORIES = {
    "togiak": {
        "mainstem_spawner": up().found(rkm=110, day=20).found(rkm=110, day=30),
        "tributary_spawner": up().found("Bear Creek", day=40).found(rkm=60, day=50, mortality=True),
        "suspected_harvest": up().heard("Bridge", day=8).found(rkm=105, day=20),
        "harvested": up().returned("subsistence", day=5),
        "dead_or_regurgitated": released().found(rkm=32, day=20, mortality=True),
        "unknown": released(),
    },
    "kenai-chinook": {
        "survivor": up().heard("Bridge", day=6),
        "mortality": up().returned("sport", day=12, date_known="no", **at(50)),
        "harvested_elsewhere": up().returned("sport", day=12, **at(90)),
        "handling_mortality": released().found(rkm=30, day=3, mortality=True),
        "hook_and_release_mortality": up().returned("carcass", day=9, hooked="yes"),
        "personal_use_mortality": released().heard("Mouth", day=2).returned("personal_use", day=6),
        "educational_mortality": released().heard("Mouth", day=2).returned("educational", day=6),
        "commercial_mortality": released().heard("Mouth", day=2).returned("commercial", day=6),
        "emigrant": released().heard("Mouth", day=0.2),
        "recapture": released()
        .heard("Mouth", day=0.2)
        .heard("Mouth", day=4)
        .found(rkm=30, day=5)
        .returned("recapture", 6),
        "unknown": released(),
    },
    "kenai-sockeye": {
        "harvested_below_first": up().returned("sport", day=4, **at(42)),
        "harvested_below_second": up().returned("sport", day=4, **at(50)),
        "harvested_above": up().heard("Bridge", day=4).returned("sport", day=6),
        "dropout_below_first": up().heard("Mouth", day=5),
        "dropout_below_second": up().found(rkm=60, day=6).found(rkm=35, day=12, mortality=True),
        "migrant": up().found("Russian River", day=20).found(rkm=90, day=30, mortality=True),
    },
    "kuskokwim": {
        "failed_to_migrate": released().heard("Mouth", day=1),
        "harvested_below_tag_site": released().returned("subsistence", day=2, **at(10)),
        "harvested_below_first_tower": released().returned("subsistence", day=2, **at(35)),
        "harvested_above_first_tower": up().returned("subsistence", day=4, place="Old Village"),
        "passed_weir": up().passes("Weir", day=15),
        "passed_weir_out_of_operation": up().passes("Weir", day=21),
        "unmonitored_tributary": up().heard("Bridge", day=5),
        "mainstem": up().heard("Bridge", day=5).found(rkm=90, day=30),
    },
}


def fates_under(book):
    study = study_of(*STORIES[book].values(), rulebook=book, settings=f"[rules]\n{SETTINGS[book]}")
    return study.fates().set_axis(list(STORIES[book]))


@pytest.mark.parametrize("book", STORIES)
def test_every_fate_has_a_story_that_earns_it(book):
    assert set(STORIES[book]) == set(read_rulebook(shipped_rulebooks()[book], book).fates)
    assert fates_under(book)["fate"].tolist() == list(STORIES[book])


def test_kenai_chinook_dates():
    fates = fates_under("kenai-chinook")
    days = {name: fates[name].dt.strftime("%F") for name in ("fate_time", "at_risk_from")}
    assert days["fate_time"]["mortality"] == date_of(8), "60% of the way from day 2 to day 12"
    assert days["fate_time"]["commercial_mortality"] == date_of(2), "censored at the lowest station"
    assert days["at_risk_from"][["survivor", "recapture"]].tolist() == [date_of(0), date_of(4)]
    assert fates["at_risk_from"].isna()["emigrant"]


def test_a_kenai_sockeyes_zone_is_its_highest():
    assert fates_under("kenai-sockeye")["reach"]["migrant"] == "Russian River"


def test_a_kuskokwim_fish_is_in_a_tributary_only_if_its_subarea_was_searched():
    surveys = f"survey,start,end,reaches searched\nA,{date_of(30)},{date_of(30)},Upper River\n"
    assert study_of(up().heard("Bridge", day=5), rulebook="kuskokwim", surveys=surveys).fates()["fate"][0] == "mainstem"


def fates_of(book, *fish, **sheets):
    return study_of(*fish, rulebook=book, settings=f"[rules]\n{SETTINGS[book]}", **sheets).fates()


def test_a_kenai_sockeye_that_falls_back_alive_keeps_its_highest_zone():
    fish = up().found(rkm=110, day=10).found(rkm=60, day=14).found(rkm=60, day=21).found(rkm=60, day=28)
    verdict = fates_of("kenai-sockeye", fish).iloc[0]
    assert (verdict["fate"], verdict["reach"], f"{verdict['fate_time']:%F}") == ("migrant", "Upper River", date_of(10))


def test_an_earlier_copy_that_took_the_destination_for_the_highest_place_still_does():
    folder = write_study(up().heard("Bridge", day=4).drops_past("Sonar", day=5), rulebook="mine.toml")
    text = shipped_rulebooks()["kenai-sockeye"].replace("max(highest_rkm,", "max(destination_rkm,")
    write(folder / "mine.toml", text.replace("top_rkm", "highest_rkm"))
    assert Study(folder).fates()["fate"][0] == "migrant"


def test_kuskokwim_fish_that_do_not_remain_upriver_failed_to_migrate():
    stories = [
        (up().found(rkm=25, day=30), "failed_to_migrate"),
        (up().found(rkm=60, day=10).found(rkm=60, day=20).heard("Mouth", day=25), "failed_to_migrate"),
        (up().drops_past("Sonar", day=5), "failed_to_migrate"),
        (up().found(rkm=60, day=10, mortality=True).found(rkm=25, day=30, mortality=True), "mainstem"),
        (up().found("Bear Creek", day=10).found("Bear Creek", day=20).found(rkm=25, day=30), "unmonitored_tributary"),
    ]
    assert fates_of("kuskokwim", *(fish for fish, _ in stories))["fate"].tolist() == [fate for _, fate in stories]


def test_a_kuskokwim_tag_by_a_village_on_three_flights_was_harvested():
    twice, thrice = (up().found(rkm=55.5, day=10).found(rkm=55.5, day=20) for _ in range(2))
    fates = fates_of("kuskokwim", twice, thrice.found(rkm=55.5, day=30))
    assert fates["fate"].tolist() == ["mainstem", "harvested_above_first_tower"]
    assert f"{fates['fate_time'][1]:%F}" == date_of(10)


def test_a_kuskokwim_fish_is_in_a_tributary_only_if_one_joins_its_subarea():
    """Bear Creek joins between the Bridge and the Outlet, and nothing joins between the Sonar and the Bridge."""
    came_down = up().heard("Outlet", day=6).heard("Bridge", day=7)
    fish = [
        up(),
        up().heard("Bridge", day=5),
        came_down,
        up().heard("Outlet", day=6, antenna=2),
        up().found(rkm=45, day=30),
    ]
    fates = fates_of("kuskokwim", *fish)["fate"].tolist()
    assert fates[:4] == ["mainstem", "unmonitored_tributary", "mainstem", "unmonitored_tributary"]


def test_a_togiak_fish_is_a_spawner_by_how_long_it_lived_as_well_as_how_far_it_got():
    early = released(rkm=101).found(rkm=108, day=2, mortality=True).found(rkm=108, day=20, mortality=True)
    late = released(rkm=101).found(rkm=104, day=2).found(rkm=104, day=30).found(rkm=104, day=50, mortality=True)
    never_alive = released(rkm=101).found(rkm=104, day=30, mortality=True)
    fates = fates_of("togiak", early, late, never_alive)["fate"].tolist()
    assert fates == ["dead_or_regurgitated", "mainstem_spawner", "dead_or_regurgitated"]


def test_a_kenai_chinook_that_is_missed_survived_only_if_it_is_found_alive_later():
    def above_the_bridge():
        return up().heard("Bridge", day=4).found(rkm=75, day=5)

    stories = [
        (above_the_bridge(), "unknown"),
        (above_the_bridge().found(rkm=90, day=36), "survivor"),
        (above_the_bridge().found(rkm=90, day=36, mortality=True), "unknown"),
        (above_the_bridge().returned("sport", day=40, **at(60)), "survivor"),
        (above_the_bridge().returned("sport", day=40, date_known="no", **at(60)), "unknown"),
        (released().heard("Mouth", day=1).passes("Sonar", day=35), "survivor"),
        (released().heard("Mouth", day=1).heard("Mouth", day=35), "emigrant"),
        (up().found(rkm=50, day=15).found(rkm=50, day=29), "survivor"),
    ]
    settings = f"[rules]\n{SETTINGS['kenai-chinook']}"
    folder = write_study(*(fish for fish, _ in stories), rulebook="kenai-chinook", settings=settings)
    edit(folder / "study.toml", "end = 2020-09-30", "end = 2020-07-31")
    study = Study(folder)
    assert study.fates()["fate"].tolist() == [fate for _, fate in stories]
    assert study.fates(date_of(20))["fate"][1] == "unknown", "a day within the season knows nothing of what came later"


@pytest.fixture(scope="module")
def rebuilt(shared_data, copy_study):
    """Opens one of the reports, rebuilt as a study, with its fates beside the authors'."""

    def open_study(name):
        study = Study(copy_study(f"rebuilt/{name}"))
        theirs = pd.read_csv(shared_data / "rebuilt" / name / "authors.csv", dtype=str)
        return study, theirs.merge(study.fates(), on="fish", suffixes=("_theirs", ""))

    return open_study


@pytest.mark.parametrize(
    ("name", "fish", "disagreements"),
    [
        ("kenai-chinook-1997", 352, {("unknown", "survivor"): 3}),
        ("kenai-sockeye-2006-2008", 681, {}),
        ("togiak-2010", 211, {("dead_or_regurgitated", "unknown"): 4, ("suspected_harvest", "unknown"): 2}),
    ],
)
def test_fates_agree_with_the_report(rebuilt, name, fish, disagreements):
    _, both = rebuilt(name)
    differing = both[both["fate"] != both["fate_theirs"]]
    assert (len(both), differing.value_counts(["fate_theirs", "fate"]).to_dict()) == (fish, disagreements)


def test_kuskokwim_fates_and_run_agree_with_the_report(rebuilt):
    """The 2015 report gives 1,038 valid marks (Table 8), and a run of 115,541."""
    study, both = rebuilt("kuskokwim-2015")
    assert (len(both), (both["fate"] == both["fate_theirs"]).sum()) == (623, 623)
    run = study.table("abundance").iloc[0]
    assert (round(run["marked"]), round(run["estimate"])) == (1_038, 116_380)


def test_a_rulebook_is_listed_copied_and_edited_but_never_overwritten():
    assert all(word in telemetry("rules").out for word in [*shipped_rulebooks(), "km_to_place", "passed_on"])
    folder = write_study(released(), rulebook="togiak.toml")
    assert telemetry("rules", "togiak", "--copy-to", folder).status == 0
    write(folder / "togiak.toml", (folder / "togiak.toml").read_text(encoding="utf-8").replace("unknown", "mystery"))
    assert telemetry("rules", "togiak", "--copy-to", folder).status == 2
    assert Study(folder).fates()["fate"][0] == "mystery"
