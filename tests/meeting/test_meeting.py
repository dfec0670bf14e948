import hashlib
import json
import sqlite3
from contextlib import closing

import openpyxl
import pytest
from stories import ATS_HEADER, ats_row, date_of, edit, released, rows_of, study_of, telemetry, when, write


def lost():
    return released().passes("Sonar", day=2).heard("Bridge", day=4)


def hear(study, station, day, code=1):
    write(study.path / f"stations/{station}/day-{day}.csv", f"{ATS_HEADER}\n{ats_row(when(day), code)}\n")


def first(study, *columns, as_of=None):
    return study.fates(as_of).loc[0, list(columns)].tolist()


def test_a_decision_outranks_the_rule_which_stays_in_view():
    study = study_of(lost())
    result = telemetry(
        "decide",
        study.path,
        "F1",
        "--fate",
        "spawner",
        "--reach",
        "bear creek",
        "--why",
        "Seen on a redd",
        "--by",
        "lead",
    )
    assert result.status == 0
    row = rows_of(study.path / "out/fates.csv")[0]
    columns = ("fate", "reach", "rkm", "reason", "decided_by", "reviewer", "rule_fate", "role")
    assert [row[name] for name in columns] == [
        "spawner",
        "Bear Creek",
        "",
        "Seen on a redd",
        "reviewer",
        "lead",
        "lost",
        "spawner",
    ]
    assert "The rules say lost" in telemetry("show", study.path, "F1").out
    assert first(study, "fate", as_of=date_of(50)) == ["lost"]


def test_an_undo_is_a_new_entry_and_the_log_cannot_be_edited():
    study = study_of(lost())
    study.decide("F1", "first thought", "lead", fate="dropout")
    second = study.decide("F1", "second thought", "lead", fate="died_en_route")
    study.decide("F1", "mistaken", "lead", undo=second)
    assert first(study, "fate") == ["dropout"]
    assert [row["in_force"] for row in rows_of(telemetry("decisions", study.path).out)] == ["yes", "no", "no"]
    with closing(sqlite3.connect(study.path / "study.sqlite")) as database, pytest.raises(sqlite3.IntegrityError):
        database.execute("DELETE FROM decisions")


def test_decisions_that_cannot_be_made_are_refused():
    study = study_of(lost())
    for options in (["--fate", "spawnr"], ["--reach", "Nile"], ["--reject", 1], ["--reject", 9], ["--undo", 1], []):
        assert telemetry("decide", study.path, "F1", "--why", "because", *options).status == 2
    assert study.decisions().empty


def test_an_observation_stays_rejected_as_its_visit_grows_and_can_be_restored():
    study = study_of(lost().heard("Bear", day=9).heard("Weir", day=30, decodes=1, signal=45))
    study.decide("F1", "test tag in the truck", "lead", reject=4)
    hear(study, "Bear", 8.95)
    assert first(study, "fate", "decided_by") == ["lost", "rule"]
    assert study.history()["reason"][3] == "rejected by lead: test tag in the truck"
    study.decide("F1", "the crew saw it", "lead", restore=5)
    assert first(study, "fate", "reach") == ["spawner", "Russian River"]


def test_a_decision_survives_a_corrected_id_and_new_rules_and_is_flagged_by_later_data():
    study = study_of(lost())
    study.decide("F1", "agreed", "lead", confirm=True)
    edit(study.path / "tags.csv", "F1", "Fish 1")
    edit(study.path / "study.toml", "standard", "resident")
    assert first(study, "fish", "fate", "rule_fate", "flags") == ["Fish 1", "lost", "alive", ""]
    assert study.queue().empty
    edit(study.path / "study.toml", "resident", "standard")
    hear(study, "Bear", 9)
    assert first(study, "fate", "rule_fate", "flags") == ["lost", "spawner", "contradicted"]
    assert study.queue()["fish"].tolist() == ["Fish 1"]


def test_changes_say_whether_data_time_a_rule_or_a_reviewer_caused_them():
    study = study_of(
        lost(),
        released().found(rkm=38, day=3, mortality=True),
        released().heard("Mouth", day=1),
        released(),
        lost().heard("Bear", 4.9),
    )
    assert telemetry("snapshot", study.path, "week 1", "--as-of", date_of(5), "--by", "lead").status == 0
    hear(study, "Bear", 9)
    edit(study.path / "study.toml", "[river]", "[rules]\ntagging_km = 10\n[river]")
    study.decide("F3", "found at sea", "lead", fate="harvested")
    assert [
        (row["fish"], row["from_fate"], row["to_fate"], row["cause"])
        for row in rows_of(telemetry("changes", study.path).out)
    ] == [
        ("F1", "migrating", "spawner", "new data"),
        ("F2", "died_en_route", "tagging_mortality", "rule"),
        ("F3", "dropout", "harvested", "reviewer"),
        ("F4", "pending", "never_detected", "time passed"),
    ]
    saved = study.snapshots().iloc[0]
    tags = {"file": "tags.csv", "sha256": hashlib.sha256((study.path / "tags.csv").read_bytes()).hexdigest()}
    assert tags in json.loads(saved["inputs"])
    assert "parked by a village" in saved["rulebook"]
    assert telemetry("snapshot", study.path, "week 1", "--by", "lead").status == 2


def test_signing_off_ends_provisional_fates_and_flags_later_changes():
    study = study_of(lost(), lost())
    edit(study.path / "study.toml", "end = 2020-09-30\n", "")
    assert study.fates()["provisional"].all()
    study.snapshot("2020", final=True, by="lead")
    hear(study, "Bear", 9)
    assert study.fates()[["provisional", "flags"]].values.tolist() == [[True, "changed_since_final"], [False, ""]]
    edit(study.path / "tags.csv", "F2,", "X2,")
    assert "fish F2 left the tag sheet" in " ".join(study.problems()["message"])


def test_the_queue_says_which_observation_or_threshold_a_fate_rests_on():
    sure = lost().found("Bear Creek", day=9).found("Bear Creek", day=16)
    study = study_of(
        sure,
        released().found(rkm=35.5, day=9, mortality=True).found(rkm=35.5, day=16, mortality=True),
        lost().heard("Bear", day=20, decodes=3),
    )
    assert study.queue()["fish"].tolist() == ["F3", "F2"]
    assert study.queue()[["why_review", "could_be"]].iloc[0].tolist() == [
        "If its visit to Bear on 2020-07-21 (3 decodes) is the fish, it would be spawner in Bear Creek.",
        "spawner in Bear Creek",
    ]
    assert study.queue()["why_review"][1] == "With tagging_km at 3.75, not 5, it would be died_en_route in Lower River."


def test_a_fish_is_queued_only_if_its_fate_or_reach_could_reasonably_be_otherwise():
    many_fixes = lost()
    for week in range(10):
        many_fixes.found("Bear Creek", day=9 + 7 * week)
    by_village = released().found(rkm=70, day=5, mortality=True)
    for day in (12, 19, 26):
        by_village.found(rkm=55, day=day, mortality=True)
    stories = {
        "one sound visit": lost().heard("Weir", day=9),
        "ten fixes": many_fixes,
        "a stray that changes nothing": released().found("Bear Creek", day=9).heard("Mouth", day=2, decodes=1),
        "barely sound": lost().heard("Weir", day=9, decodes=4),
        "found only dead": released().found(rkm=110, day=30, mortality=True).found(rkm=110, day=37, mortality=True),
        "dead by a village": by_village,
        "heard from afar": lost().heard("Bear", day=9, signal=60),
        "passed close by": lost().heard("Bear", day=9, signal=140),
    }
    for name, story in stories.items():
        story.tag["fish"] = name
    assert dict(study_of(*stories.values()).queue()[["fish", "could_be"]].values.tolist()) == {
        "barely sound": "lost in Lower River",
        "found only dead": "a fish that died unspawned",
        "dead by a village": "an unreported harvest",
        "heard from afar": "lost in Lower River",
    }


def test_a_workbook_records_its_decisions_once_and_refuses_a_fish_that_has_changed(tmp_path):
    study, path = (
        study_of(*(released(fish=name).heard("Bear", day=9, decodes=4) for name in ("007", "=1+1", "F3"))),
        tmp_path / "week.xlsx",
    )
    assert telemetry("queue", study.path, "--workbook", path).status == 0
    book = openpyxl.load_workbook(path)
    sheet = book["Review"]
    assert [(cell.value, cell.data_type) for cell in sheet["B"][1:]] == [("007", "s"), ("=1+1", "s"), ("F3", "s")]
    sheet["G2"], sheet["H3"], sheet["G4"] = "Yes", "lost", "yes"
    for row in (2, 3, 4):
        sheet[f"J{row}"] = "looked at the plot"
    book.save(path)
    hear(study, "Weir", 20, code=3)
    for recorded in (2, 0):
        result = telemetry("read-review", study.path, path, "--by", "lead")
        assert (result.status, result.out) == (1, f"Recorded {recorded} decisions, and refused 1.\n")
    assert "week.xlsx line 4: fish F3 was not decided. This fish has changed" in result.err
    assert study.fates()[["fate", "decided_by"]].values.tolist() == [
        ["spawner", "reviewer"],
        ["lost", "reviewer"],
        ["spawner", "rule"],
    ]
    assert telemetry("queue", study.path, "--workbook", path).status == 2
    assert "is not a review workbook" in telemetry("read-review", study.path, study.path / "tags.csv").err


def fill_in(study, path, **cells):
    """Reads back a new workbook with these cells filled in for its first fish."""
    study.write_review(path)
    book = openpyxl.load_workbook(path)
    for heading, cell in zip(*book["Review"][1:2], strict=True):
        cell.value = cells.get(heading.value, cell.value)
    book.save(path)
    return study.read_review(path, "lead")


def contradicted():
    study = study_of(lost())
    study.decide("F1", "agreed", "lead", fate="dropout")
    hear(study, "Bear", 9)
    assert first(study, "fate", "rule_fate", "flags") == ["dropout", "spawner", "contradicted"]
    return study


def test_confirming_in_a_workbook_keeps_the_fate_that_it_shows(tmp_path):
    study = contradicted()
    assert fill_in(study, tmp_path / "week.xlsx", confirm="yes", why="a stray signal") == ([2], [])
    assert first(study, "fate", "flags") == ["dropout", ""]
    assert study.read_review(tmp_path / "week.xlsx", "lead") == ([], [])


def test_a_decision_can_be_made_again_in_the_same_words_in_a_new_workbook(tmp_path):
    study = contradicted()
    assert fill_in(study, tmp_path / "week.xlsx", new_fate="dropout", why="agreed") == ([2], [])
    assert first(study, "fate", "flags") == ["dropout", ""]


def test_no_name_becomes_an_array_formula_in_the_workbook(tmp_path):
    study_of(released(fish="{=1+1}").heard("Bear", day=9, decodes=4)).write_review(tmp_path / "week.xlsx")
    cell = openpyxl.load_workbook(tmp_path / "week.xlsx")["Review"]["B2"]
    assert (cell.value, cell.data_type) == ("{=1+1}", "s")


def test_tags_at_large_are_listed_by_frequency_with_their_last_position():
    study = study_of(lost(), lost().returned("sport", 5), released(frequency="149.32"), released(ended=date_of(3)))
    rows = rows_of(telemetry("at-large", study.path).out)
    assert [(row["frequency"], row["fish"], row["rkm"]) for row in rows] == [
        ("149.320", "F3", "31"),
        ("150.400", "F1", "70"),
    ]


def test_a_setting_that_changes_what_makes_a_fix_counts_as_a_change_of_rule():
    fish = released().passes("Sonar", 2).found("Bear Creek", rkm=81.5, day=20).found("Bear Creek", rkm=81.5, day=27)
    study = study_of(fish, settings="[screening]\naerial_error_km = 0.5")
    study.snapshot("before")
    edit(study.path / "study.toml", "aerial_error_km = 0.5", "aerial_error_km = 2")
    assert study.changes()[["from_reach", "to_reach", "cause"]].to_numpy().tolist() == [
        ["Bear Creek", "Lower River", "rule"]
    ]
