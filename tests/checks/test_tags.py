from advice import said
from stories import released, rows_of, study_of, telemetry, write_study


def travels(fish, **tag):
    return fish.heard("Sonar", day=2, **tag).heard("Bridge", day=4, **tag)


def test_a_clean_study_has_no_problems():
    stations = "station,stream,rkm\nSonar,Main River,40\nBridge,Main River,70\n"
    assert telemetry("check", write_study(travels(released()), stations=stations)).out == "No problems found.\n"


def test_a_wrong_frequency_or_digit_gets_its_likely_correction():
    study = study_of(travels(released(code=12), frequency=150420), travels(released(code=37), code=87))
    assert "The frequency is probably 150.420" in said(study, "likely_tag_error")
    assert "The code of fish F2 is probably 87" in said(study, "likely_tag_error")
    assert study.fates()["flags"].tolist() == ["faulty_row", "faulty_row"]


def test_a_fish_with_a_faulty_row_is_still_in_the_fates_with_a_hint():
    folder = write_study(travels(released(frequency="unkn", code=88)), travels(released()))
    result = telemetry("fates", folder)
    assert (result.status, "tags.csv line 2: frequency" in result.err, "probably 150.400" in result.err) == (
        1,
        True,
        True,
    )
    assert [(row["flags"], row["role"]) for row in rows_of(folder / "out/fates.csv")] == [
        ("faulty_row", "left_out"),
        ("", "censored"),
    ]


def test_any_other_tag_that_travels_like_a_fish():
    assert "150.400 code 55: not on the tag sheet" in said(
        study_of(travels(travels(released()), code=55)), "unlisted_tag"
    )


def test_a_code_heard_only_beside_its_neighbour_is_offered_to_no_other_fish():
    study = study_of(released(code=310), travels(travels(released(code=320)), code=319))
    assert said(study, "likely_tag_error") == said(study, "unlisted_tag") == ""
    assert "150.400 code 319 beside fish F2" in said(study, "misread_code")


def test_a_short_frequency_that_is_right_gets_no_advice_when_the_date_is_blank():
    study = study_of(travels(released(frequency="400")), travels(released(frequency="400", released="")))
    assert said(study, "likely_tag_error") == said(study, "unlisted_tag") == ""
