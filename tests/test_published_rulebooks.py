"""A story for every fate of the published rulebooks, told on the made-up river."""

import pytest
from stories import date_of, released, study_of, telemetry, write, write_study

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


def test_a_rulebook_is_listed_copied_and_edited_but_never_overwritten():
    assert all(word in telemetry("rules").out for word in [*shipped_rulebooks(), "km_to_place", "passed_on"])
    folder = write_study(released(), rulebook="togiak.toml")
    assert telemetry("rules", "togiak", "--copy-to", folder).status == 0
    write(folder / "togiak.toml", (folder / "togiak.toml").read_text(encoding="utf-8").replace("unknown", "mystery"))
    assert telemetry("rules", "togiak", "--copy-to", folder).status == 2
    assert Study(folder).fates()["fate"][0] == "mystery"
