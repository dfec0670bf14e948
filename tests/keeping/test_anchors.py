"""A decision keeps to its animal, place and observation, or is flagged. It never goes to another."""

from zoneinfo import ZoneInfo

import pytest
from office import decided, first_release_study, lost, rename_station, spawner, swap
from stories import (
    ATS_HEADER,
    REACHES,
    ats_row,
    edit,
    problems_of,
    released,
    rows_of,
    study_of,
    telemetry,
    when,
    write,
)

TAGS = "fish,frequency,code,released,stream,rkm,pit\n"
ROWS = {"F1": "150.400,1,2020-07-01 12:00,Main River,31,A", "F2": "150.400,2,2020-07-01 13:00,Main River,31,B"}


def with_tags(study, rows):
    write(study.path / "tags.csv", TAGS + "".join(f"{fish},{row}\n" for fish, row in rows.items()))
    return study


def harvested_f1():
    study = with_tags(study_of(lost(), lost()), ROWS)
    study.decide("F1", "Angler phoned", "lead", fate="harvested")
    return study


def flagged(study, flag="stale_decision"):
    fates = study.fates()
    return fates["fish"][fates["flags"].str.contains(flag)].tolist()


@pytest.mark.parametrize(
    ("rows", "fish"),
    [
        pytest.param({"F2": ROWS["F1"], "F1": ROWS["F2"]}, "F2", id="IDs swapped"),
        pytest.param({"F0": ROWS["F1"], "F1": ROWS["F2"]}, "F0", id="IDs renumbered"),
        pytest.param(ROWS | {"F1": ROWS["F1"].replace("07-01", "06-30")}, "F1", id="date corrected"),
        pytest.param(ROWS | {"F1": ROWS["F1"].replace(",1,", ",7,")}, "F1", id="code corrected"),
        pytest.param({"X": ROWS["F1"].replace("07-01", "06-30"), "F2": ROWS["F2"]}, "X", id="ID and date, by its PIT"),
    ],
)
def test_a_decision_follows_its_animal(rows, fish):
    study = with_tags(harvested_f1(), rows)
    assert (decided(study), flagged(study)) == ({fish: "harvested"}, [])
    assert study.decisions()[["fish", "fish_now"]].to_numpy().tolist() == [["F1", fish]]
    assert len(problems_of(study, "decision_followed")) == (fish != "F1")


@pytest.mark.parametrize(
    ("rows", "suspects"),
    [
        pytest.param({"F2": ROWS["F2"]}, [], id="removed"),
        pytest.param({"F1": ROWS["F2"]}, ["F1"], id="removed, and its ID given to the next"),
        pytest.param({"F1": "150.400,9,2020-07-20 12:00,Main River,31,C"}, ["F1"], id="its ID given to a new fish"),
        pytest.param({"F1": "150.400,1,2021-07-01 12:00,Main River,31,C"}, ["F1"], id="next year's sheet"),
        pytest.param(
            {"F1": ROWS["F1"].replace(",1,", ",2,"), "F2": ROWS["F2"].replace(",2,", ",1,")},
            ["F1", "F2"],
            id="codes swapped, so the animal is one fish and its track the other's",
        ),
        pytest.param(
            {"F1": "150.400,2,2020-07-01 14:00,Main River,31,A", "F2": "150.400,1,2020-07-01 12:00,Main River,31,B"},
            ["F1", "F2"],
            id="only its PIT says that the codes were swapped",
        ),
    ],
)
def test_a_decision_that_has_lost_its_animal_goes_to_no_other_and_can_be_undone(rows, suspects):
    study = with_tags(harvested_f1(), rows)
    assert (decided(study), flagged(study), study.queue()["fish"].tolist()) == ({}, suspects, suspects)
    assert "--undo 1" in problems_of(study, "stale_decision")["message"][0]
    assert study.decisions()["standing"].tolist() == ["cannot be applied"]
    assert telemetry("decide", study.path, "F1", "--undo", 1, "--why", "Gone").status == 0
    assert problems_of(study, "stale_decision").empty


def test_a_decision_follows_one_correction_after_another():
    study, row = harvested_f1(), ROWS["F1"]
    for fish, old, new in (("K1", "", ""), ("K1", ",1,", ",7,"), ("K1", "31,A", "31,"), ("K9", "", "")):
        assert decided(with_tags(study, {fish: (row := row.replace(old, new)), "F2": ROWS["F2"]})) == {
            fish: "harvested"
        }


def test_a_decision_does_not_pass_to_the_next_fish_that_carried_its_tag():
    later = "150.400,1,2020-08-01 12:00,Main River,31,"
    study = with_tags(study_of(lost()), {"F1": ROWS["F1"], "F9": later})
    study.decide("F1", "Angler phoned", "lead", fate="harvested")
    assert decided(with_tags(study, {"F1": later})) == {}


def test_of_two_fish_typed_with_one_code_the_decision_stays_with_the_one_corrected():
    study = with_tags(study_of(lost(), lost()), ROWS | {"F1": ROWS["F1"].replace(",1,", ",2,")})
    study.decide("F1", "Angler phoned", "lead", fate="harvested")
    assert decided(with_tags(study, ROWS)) == {"F1": "harvested"}


def test_an_undo_takes_either_id_and_can_itself_be_undone():
    study = with_tags(harvested_f1(), {"F2": ROWS["F1"], "F1": ROWS["F2"], "F3": ROWS["F2"].replace(",2,", ",3,")})
    assert telemetry("decide", study.path, "F3", "--undo", 1, "--why", "Slip").status == 2
    assert "fish F2 is lost" in telemetry("decide", study.path, "F1", "--undo", 1, "--why", "Slip").out
    study.decide("F2", "No slip after all", undo=2)
    assert decided(study) == {"F2": "harvested"}


def places(study):
    return study.fates()[["reach", "rkm", "flags"]].fillna(0).to_numpy().tolist()


def confirmed_and_set():
    study = study_of(spawner(), lost())
    study.decide("F1", "On a redd", "lead", confirm=True)
    study.decide("F2", "Seen by the crew", "lead", fate="spawner", reach="Bear Creek")
    return study


def test_decisions_follow_a_renamed_reach_and_reaches_that_exchange_names():
    study = confirmed_and_set()
    rkm = pytest.approx(90, abs=0.1)
    edit(study.path / "reaches.csv", "Bear Creek,Bear", "Bear Cr,Bear")
    assert places(study) == [["Bear Cr", rkm, ""], ["Bear Cr", 0, ""]]
    swap(study.path / "reaches.csv", "\nBear Cr,", "\nUpper River,")
    assert places(study) == [["Upper River", rkm, ""], ["Upper River", 0, ""]]
    assert "from Bear Creek to Upper River" in problems_of(study, "decision_followed")["message"][0]


def test_they_follow_a_reach_whose_stream_is_renamed_too():
    study = confirmed_and_set()
    for sheet in ("reaches.csv", "river.csv", "stations.csv"):
        edit(study.path / sheet, "Bear Creek", "Ours Creek")
    assert [row[::2] for row in places(study)] == [["Ours Creek", ""], ["Ours Creek", ""]]


def test_when_a_reach_is_split_a_fish_that_has_no_place_in_it_is_flagged():
    study = confirmed_and_set()
    halves = "Low Bear,Bear Creek,80,95,yes,\nHigh Bear,Bear Creek,95,110,yes,\n"
    write(study.path / "reaches.csv", REACHES.replace("Bear Creek,Bear Creek,,,yes,Tributary\n", halves))
    assert [row[::2] for row in places(study)] == [["Low Bear", ""], ["Lower River", "stale_decision"]]
    assert decided(study) == {"F1": "spawner", "F2": "spawner"}


def test_a_spawner_that_a_moved_boundary_takes_out_of_spawning_water_is_flagged():
    study = study_of(lost().heard("Outlet", day=9))
    study.decide("F1", "Seen spawning", "lead", fate="spawner", reach="Upper River")
    write(study.path / "reaches.csv", REACHES.replace(",100,", ",105,"))
    assert places(study) == [["Lower River", 100, "stale_decision"]]
    assert study.decisions()["standing"].tolist() == ["stands, but is in doubt"]


def test_a_corrected_clock_and_a_renamed_reach_contradict_no_decision():
    study = study_of(spawner())
    study.decide("F1", "Netted on the redd", "lead", fate="harvested")
    write(study.path / "files.csv", "file,shift\n*,3 hours\n")
    edit(study.path / "reaches.csv", "Bear Creek,Bear", "Bear Cr,Bear")
    assert study.fates()[["fate", "flags"]].to_numpy().tolist() == [["harvested", ""]]


def rejected(study):
    rows = study.history().query("reason.str.startswith('rejected by')")
    return list(zip(rows["source"], rows["start"].dt.strftime("%d %H"), strict=True))


def daily_visits():
    study = study_of(lost().heard("Bear", day=9).heard("Bear", day=10).heard("Bear", day=11))
    study.decide("F1", "Test tag in the truck", "lead", reject=5)
    assert rejected(study) == [("Bear", "11 12")]
    return study


def test_a_rejection_follows_its_visit_through_corrected_clocks_and_renamed_stations():
    study = daily_visits()
    write(study.path / "files.csv", "file,shift\ndownload.csv,1 day\n")
    assert rejected(study) == [("Bear", "12 12")]
    write(study.path / "files.csv", "file,timezone\ndownload.csv,UTC\n")
    assert rejected(study) == [("Bear", "11 04")]
    rename_station(study, "Bear", "Bear tower")
    assert rejected(study) == [("Bear tower", "11 04")]
    rename_station(study, "Bear tower", "Bridge")
    assert (rejected(study), flagged(study)) == ([("Bridge", "11 04")], [])


def test_a_rejection_made_under_a_wrong_correction_outlasts_it():
    study = study_of(lost().heard("Bear", day=9).heard("Bear", day=10), files="file,shift\nstations/Bear,1 day\n")
    study.decide("F1", "Noise", "lead", reject=4)
    (study.path / "files.csv").unlink()
    assert rejected(study) == [("Bear", "10 12")]


def test_a_rejection_does_not_spread_to_visits_that_were_believed():
    study = daily_visits()
    edit(study.path / "study.toml", "[river]", "[screening]\nvisit_gap_hours = 30\n[river]")
    assert (rejected(study), flagged(study)) == ([], ["F1"])
    assert "part of a longer one" in problems_of(study, "stale_decision")["message"][0]


def test_a_rejected_stray_does_not_reject_the_stay_that_a_later_download_shows():
    study = study_of(lost().heard("Bear", day=9, decodes=1))
    study.decide("F1", "One decode", "lead", reject=4)
    write(study.path / "stations/Bear/late.csv", f"{ATS_HEADER}\n{ats_row(when(9.01), 1, decodes=60)}\n")
    assert (study.fates()["fate"][0], flagged(study)) == ("spawner", ["F1"])


def test_a_rejection_does_not_follow_a_misfiled_download_to_another_place():
    study = daily_visits()
    (study.path / "stations/Bear").rename(study.path / "stations/Weir")
    assert (rejected(study), flagged(study)) == ([], ["F1"])


def test_a_rejected_fix_follows_its_clock_and_its_surveys_name():
    study = study_of(spawner())
    study.decide("F1", "Over the next valley", "lead", reject=5)
    (study.path / "surveys/July").mkdir()
    (study.path / "surveys/flights.csv").rename(study.path / "surveys/July/plane.csv")
    write(study.path / "files.csv", "file,shift\nplane.csv,-2 hours\n")
    assert (rejected(study), flagged(study)) == ([("July", "21 10")], [])


@pytest.mark.parametrize(
    ("old", "new", "still"),
    [
        ("2020-07-20,F1", "2020-07-21,F1", [("2020-07-21", "21 00")]),
        ("2020-07-20,F1,Bear Creek,90", "2020-07-20,F1,Bear Creek,99", []),
        ("2020-07-20,F1,Bear Creek,90\n", "", []),
    ],
)
def test_a_rejected_typed_fix_follows_a_corrected_date_but_is_not_taken_for_another_row(old, new, still):
    rows = "date,fish,stream,rkm\n2020-07-20,F1,Bear Creek,90\n2020-07-30,F1,Bear Creek,90\n"
    study = study_of(released(), fixes=rows)
    study.decide("F1", "Another fish", "lead", reject=2)
    edit(study.path / "fixes.csv", old, new)
    assert (rejected(study), flagged(study)) == (still, [] if still else ["F1"])


def released_decisions(verdict="'set', 'spawner', 'Russian River'"):
    start = when(9).replace(tzinfo=ZoneInfo("America/Anchorage")).timestamp()
    columns = "made, reviewer, why, as_of, fish, deployment, rule_fate, rule_reach, evidence, action"
    shared = "'2020-10-01T00:00:00+00:00', 'lead', 'why', '2020-09-30', 'F1', '150400 1 2020-07-01', "
    shared += "'spawner', 'Bear Creek', ''"
    return first_release_study(
        f"INSERT INTO decisions ({columns}, fate, reach) VALUES ({shared}, {verdict})",
        f"INSERT INTO decisions ({columns}, kind, source, start, until, rkm) "
        f"VALUES ({shared}, 'reject', 'visit', 'Bear', {start}, {start}, 83)",
    )


def test_a_released_decision_is_anchored_on_first_use():
    study = released_decisions()
    assert rejected(study) == [("Bear", "10 12")]
    edit(study.path / "reaches.csv", "Russian River,Russian", "Russian,Russian")
    write(study.path / "files.csv", "file,shift\nb.csv,1 hour\n")
    rename_station(study, "Bear", "Bear tower")
    assert (rejected(study), study.fates()["reach"][0]) == ([("Bear tower", "10 13")], "Russian")
    assert len(rows_of(telemetry("decisions", study.path).out)) == 3


def test_one_whose_names_changed_before_that_follows_what_it_can():
    study = released_decisions()
    edit(study.path / "reaches.csv", "Russian River,Russian", "Russian,Russian")
    write(study.path / "files.csv", "file,shift\nb.csv,1 hour\n")
    swap(study.path / "tags.csv", "F1", "F2")
    assert rejected(study) == [("Bear", "10 13")]
    assert (decided(study), flagged(study)) == ({"F2": "spawner", "F1": "harvested"}, ["F2"])


def test_a_released_confirmation_is_not_anchored_to_another_reach_that_has_taken_its_name():
    study = released_decisions("'confirm', 'spawner', 'Bear Creek'")
    swap(study.path / "reaches.csv", "\nBear Creek,", "\nUpper River,")
    assert study.fates()["reach"][0] != "Bear Creek"
    assert flagged(study) == ["F1"]
