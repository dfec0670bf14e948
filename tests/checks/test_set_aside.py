import re

from advice import said
from stories import (
    ATS_HEADER,
    ats_row,
    coordinates,
    date_of,
    edit,
    problems_of,
    released,
    study_of,
    when,
)

from telemetry import Study


def spawns(fish, **record):
    return fish.heard("Sonar", 2, **record).heard("Bridge", 5, **record).found("Bear Creek", day=12, **record)


def flags_of(study):
    return study.fates()["flags"].tolist()


def test_a_track_before_release_flags_its_fish():
    study = study_of(spawns(released(day=30)), spawns(released()))
    assert flags_of(study) == ["set_aside", ""]
    assert "F1 (released 2020-07-31, heard from 2020-07-03)" in said(study, "heard_before_release")


def test_a_track_before_release_that_changes_no_fate_is_a_note():
    study = study_of(spawns(released(day=8)))
    assert (problems_of(study, "heard_before_release")["severity"].tolist(), flags_of(study)) == (["note"], [""])


def test_tags_tested_beside_towers_are_no_track():
    box = [released(day=9).heard("Sonar", 2).heard("Bridge", 5) for _ in range(3)]
    study = study_of(
        *box, released(day=9).heard("Bear", 1).heard("Bear", 6), released(40, 9).heard("Bridge", 1).heard("Sonar", 7)
    )
    assert (set(flags_of(study)), said(study, "heard_before_release")) == ({""}, "")


def test_a_track_after_ended_flags_its_fish():
    study = study_of(spawns(released(ended=date_of(3))))
    assert (flags_of(study), problems_of(study, "heard_after_end")["line"].tolist()) == (["set_aside"], [2])


def test_a_returned_tag_in_the_office_is_not_flagged_but_one_that_swims_on_is():
    office = released().heard("Sonar", 2).returned("sport", 4).heard("Mouth", 6).heard("Mouth", 9)
    carried_back = released().heard("Sonar", 3).returned("sport", 5).heard("Sonar", 8)
    study = study_of(office, carried_back, spawns(released().returned("sport", 3)))
    assert flags_of(study) == ["", "", "heard_after_return"]


def test_a_stations_dates_flag_only_the_fish_whose_fates_turn_on_them():
    stations = f"station,stream,rkm,start\nSonar,Main River,40,\nBear,Bear Creek,83,{date_of(40)}\n"
    only_there, found_later = (released().heard("Sonar", 2).heard("Bear", day) for day in (6, 7))
    study = study_of(only_there, found_later.found("Bear Creek", day=20), stations=stations)
    assert (flags_of(study), problems_of(study, "outside_station")["line"].tolist()) == (["set_aside", ""], [3])


def test_a_station_off_the_river_flags_its_fish_in_the_one_message():
    stations = "station,latitude,longitude\nSonar,60.4,-149\n"
    study = study_of(released().heard("Sonar", 2), released(), stations=stations)
    assert (flags_of(study), len(problems_of(study, "far_from_river"))) == (["set_aside", ""], 1)


def flight(*finds):
    rows = [
        "{},{},{}".format(ats_row(when(day), 1, signal=signal), *coordinates(*place)) for day, place, signal in finds
    ]
    return "\n".join([f"{ATS_HEADER},Latitude,Longitude", *rows, ""])


def test_a_surveys_dates_or_name_flag_the_fish_whose_later_fix_they_hide():
    files = {"surveys/first/a": flight((10, ("Main River", 60), 140), (19, ("Bear Creek", 95), 100))}
    for end, kind in ((11, "outside_survey"), (20, "two_days_one_survey")):
        study = study_of(released(), surveys=f"survey,start,end\nfirst,{date_of(9)},{date_of(end)}\n", **files)
        assert (flags_of(study), problems_of(study, kind)["fish"].tolist()) == (["set_aside"], ["F1"])


def test_a_last_fix_far_from_the_river_flags_its_fish_until_the_setting_given_is_made():
    study = study_of(released().heard("Sonar", 2).found(rkm=110, east_km=3, day=20))
    assert flags_of(study) == ["set_aside"]
    line = re.search(r"max_offset_m = \d+", said(study, "far_from_river"))[0]
    edit(study.path / "study.toml", "[river]", f"[river]\n{line}")
    assert said(Study(study.path), "far_from_river") == ""


def test_a_track_after_the_seasons_end_flags_its_fish_but_not_on_an_earlier_day():
    study = study_of(
        released().heard("Sonar", 80).found("Bear Creek", day=100), spawns(released()).found("Bear Creek", day=100)
    )
    assert flags_of(study) == ["set_aside", ""]
    assert "set end = 2020-10-09" in said(study, "heard_after_season")
    assert set(study.fates(date_of(85))["flags"]) == {""}
