"""Support and decoys, on constructed downloads with one row a decode."""

import random
from datetime import timedelta

import pandas as pd
import pytest
from stories import date_of, problems_of, released, rows_of, telemetry, when, write, write_study

from telemetry import Study, TelemetryError
from telemetry.history.columns import OBSERVATION, SCREENED, TALLY
from telemetry.history.tallies import tally_records
from telemetry.store.records import file_records

ORION_HEADER = "Date         Time       Site   Ant   Freq     Type     Code  Power\n"
PULSE_S = 5
REAL_CODES = range(2, 12)


def decodes(code, day, *gaps, power=-100):
    """One decode, and another after each gap in seconds."""
    return [(when(day) + timedelta(seconds=sum(gaps[:n])), code, power) for n in range(len(gaps) + 1)]


def real_fish():
    return [row for code in REAL_CODES for row in decodes(code, 5 + code / 3, *[PULSE_S, PULSE_S, 2 * PULSE_S] * 5)]


def burst(day, codes=range(100, 113)):
    return [row for turn, code in enumerate(codes) for row in decodes(code, day + turn / 8000)]


def background(count, codes=range(100, 160)):
    chance = random.Random(count)
    return [row for _ in range(count) for row in decodes(chance.choice(codes), chance.uniform(20, 80))]


def orion(rows):
    lines = (
        f"{time:%Y-%m-%d   %H:%M:%S}  1  1  150.400  LOTEK  {code}  {power}\n" for time, code, power in sorted(rows)
    )
    return ORION_HEADER + "".join(lines)


def bear_heard(*parts, settings="", fish=None):
    """A study in which ten real fish pass the Bear station, which also logs these rows. F1 has code 1."""
    rows = [row for part in (real_fish(), *parts) for row in part]
    stories = [fish or released(), *(released() for _ in REAL_CODES)]
    return Study(write_study(*stories, settings=settings, **{"stations/Bear/orion": orion(rows)}))


def visit(study):
    (row,) = study.history("F1").query("source == 'Bear'").itertuples()
    return row


def test_a_pulse_train_is_believed_even_in_a_burst():
    row = visit(bear_heard(burst(12), decodes(1, 12, *[PULSE_S] * 7)))
    assert (row.accepted, row.support > 3) == (True, True)
    assert row.basis.startswith("8 decodes at the tags' pulse rhythm")


def test_a_decode_in_a_burst_has_less_support_than_one_alone_and_says_so():
    alone, crowded = (visit(bear_heard(burst(12), decodes(1, day))) for day in (14, 12))
    assert crowded.support < alone.support - 2
    assert crowded.reason == "possible noise: one decode, in a burst of 13 other codes"


def test_a_burst_on_the_studys_own_codes_is_noise_though_the_receiver_logs_no_others():
    study = bear_heard(burst(30, range(1, 12)), decodes(1, 30 + 40 / 86400))
    assert not visit(study).accepted
    assert study.fates()["last_heard"].max().date().isoformat() < date_of(10)


def test_three_decodes_count_on_the_tags_rhythm_and_not_off_it():
    on, off = (visit(bear_heard(background(40), decodes(1, 12, *gaps))) for gaps in ((10, 15), (47, 128)))
    assert (on.accepted, off.accepted) == (True, False)
    assert off.reason == "possible noise: 3 decodes off the tags' pulse rhythm"


def test_noise_favours_some_codes():
    plain = visit(bear_heard(background(60), decodes(1, 12, PULSE_S)))
    study = bear_heard(background(60), decodes(1, 12, PULSE_S), background(25, [1]))
    favoured = study.history("F1").query("source == 'Bear'").iloc[0]
    assert favoured["support"] < plain.support - 1
    assert "of a code that noise favours" in favoured["basis"]
    assert study.fates()["fate"][0] == "never_detected"


def test_a_noisy_receiver_needs_more_than_a_quiet_one():
    studies = (bear_heard(background(count, range(1, 150)), decodes(1, 12, PULSE_S)) for count in (0, 900))
    quiet, noisy = (study.history("F1")["support"][1] for study in studies)
    assert noisy < quiet - 1


def test_noise_may_be_as_loud_as_a_fish():
    loud = [(time, code, -60) for time, code, _ in background(80)]
    assert not visit(bear_heard(loud, decodes(1, 12, power=-60))).accepted


def test_two_strays_hours_apart_are_two_strays_but_a_tag_heard_hourly_all_day_is_a_tag():
    assert not visit(bear_heard(decodes(1, 12, 7200))).accepted
    assert visit(bear_heard(decodes(1, 12, *[3600] * 23))).accepted


def test_a_typed_fix_is_believed_and_a_loggers_export_is_screened_whatever_its_headers():
    def fate(rows, **sheets):
        lines = "".join(f"{time},150.400,{code},{power}\n" for time, code, power in rows)
        table = {"stations/Bear/log": f"timestamp,frequency,tag_code,signal_strength\n{lines}"}
        study = Study(write_study(released(), released(), **table, **sheets))
        return study.fates()["fate"][0], len(problems_of(study, "logger_export"))

    stray, train = decodes(1, 12), decodes(2, 9, *[PULSE_S] * 5)
    assert fate(stray + decodes(2, 9)) == ("spawner", 0)
    assert fate(stray + train) == fate(stray + background(12)) == ("never_detected", 1)
    assert fate(stray + train, files="file,typed\nlog.csv,yes\n") == ("spawner", 0)
    assert fate(stray, files="file,typed\nlog.csv,no\n") == ("never_detected", 0)


def test_a_table_that_counts_decodes_is_weighed_by_them():
    table = f"time,frequency,code,NumDet\n{when(9)},150.400,1,40\n{when(9)},150.400,2,1\n"
    study = Study(write_study(released(), released(), **{"stations/Bear/log": table}))
    assert study.fates()["fate"].tolist() == ["spawner", "never_detected"]


FIXED_RULE = "[screening]\nmin_decodes = 3\nwithin_minutes = 5\n"


@pytest.mark.parametrize(
    ("gaps", "believed"), [((131, 169), True), ((131, 170), False), ((1000, 3, 4, 5000), True), ((5,), False)]
)
def test_a_fixed_rule_counts_decodes_within_its_minutes_and_nothing_else(gaps, believed):
    # The decodes straddle the half hour, fall in a burst, and lie on the way to a later fix.
    day = 12 + 28 / 1440
    study = bear_heard(
        burst(day), decodes(1, day, *gaps), settings=FIXED_RULE, fish=released().found("Bear Creek", day=13)
    )
    row = visit(study)
    assert row.accepted == believed
    assert row.reason == ("" if believed else "the fixed rule needs 3 decodes within 5 minutes, and it has 2")


def test_under_a_fixed_rule_what_it_rejects_is_doubted_and_what_it_passes_is_not():
    noise = burst(12), burst(40, range(113, 130))
    rejected = bear_heard(*noise, decodes(1, 12), settings=FIXED_RULE)
    assert (visit(rejected).support < -1.5, rejected.fates()["flags"][0]) == (True, "lone_record")
    passed = bear_heard(*noise, decodes(1, 12), settings="[screening]\nmin_decodes = 1\n")
    assert (visit(passed).accepted, passed.fates()["flags"][0]) == (True, "")


def test_half_a_fixed_rule_is_refused():
    with pytest.raises(TelemetryError, match="Add min_decodes"):
        bear_heard(settings="[screening]\nwithin_minutes = 5\n")


def test_decoys_are_counted_at_each_receiver_and_in_the_summary():
    others_tag = decodes(200, 30, *[PULSE_S] * 9)
    study = bear_heard(burst(12), burst(40, range(113, 130)), others_tag)
    result = telemetry("run", study.path)
    assert "screening believed 0 of 30 codes that no fish has (0.0%)" in result.out
    assert "screening believed 0 of 30 codes" in (study.path / "out/report.html").read_text(encoding="utf-8")
    columns = ("receiver", "strays", "in_bursts", "decoys", "decoys_logged", "decoys_believed", "believed")
    assert [[row[name] for name in columns] for row in rows_of(study.path / "out/tables/false_detections.csv")] == [
        [receiver, "30", "30", "30", "30", "0", "10"] for receiver in ("Bear", "all")
    ]
    assert problems_of(study, "false_detections").empty


def test_too_many_decoys_believed_is_a_warning():
    study = bear_heard(burst(12), burst(40, range(113, 130)), settings="[screening]\nmin_decodes = 1\n")
    (message,) = problems_of(study, "false_detections")["message"]
    assert message.startswith("screening believed 30 of 30 codes that no fish has, most often at Bear")
    assert study.false_detections()["share"].tolist() == [1, 1]


def test_a_study_with_no_stray_code_says_that_it_cannot_measure():
    assert "cannot be measured" in bear_heard().run(only_fates=True).false_detections


def test_show_says_why_each_observation_was_believed_or_not():
    fish = released().heard("Bridge", day=3, decodes=1).heard("Outlet", day=5)
    said = telemetry("show", bear_heard(burst(12), decodes(1, 12), fish=fish).path, "F1").out
    assert "one decode; sound observations put the fish there" in said
    assert said.count("one decode, in a burst of 13 other codes") == 1


def test_how_a_train_is_cut_between_downloads_changes_nothing():
    whole = bear_heard(background(40), train := decodes(1, 12, 5, 10, 5, 15))
    cut = bear_heard(background(40), train[:2])
    write(cut.path / "stations/Bear/rest.txt", orion(train[2:]))
    pd.testing.assert_frame_equal(*(study.history().drop(columns=["file", "line"]) for study in (whole, cut)))


def test_the_columns_are_as_described():
    study = bear_heard(burst(12))
    with study._database() as connection:
        season = study._season(None, connection)
        (use,) = season.loaded.imported.downloads
        records = file_records(connection, use.file)
    assert set(tally_records(records, records["line"].to_numpy() > 0, use.source, season.settings)) == set(TALLY)
    assert set(season.screened) == {*OBSERVATION, *SCREENED, "origin"}
