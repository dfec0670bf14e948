import pytest
from advice import said
from stories import ATS_HEADER, ats_row, coordinates, date_of, released, study_of, when


def typed(*fixes):
    rows = [f"{date_of(day)},{fish},Main River,{rkm}" for day, fish, rkm in fixes]
    return {"surveys/all/fixes": "\n".join(["date,fish,stream,rkm", *rows, ""])}


def logged(*fixes):
    rows = [
        "{},{},{}".format(ats_row(when(day), fish[1:]), *coordinates("Main River", rkm)) for day, fish, rkm in fixes
    ]
    return {"surveys/all/boat": "\n".join([f"{ATS_HEADER},Latitude,Longitude", *rows, ""])}


def test_typed_fixes_on_consecutive_days_are_both_kept_and_are_one_survey():
    study = study_of(released(), **typed((5, "F1", 50), (6, "F1", 50)))
    assert study.fixes()["survey"].tolist() == ["all", "all"]
    assert study.facts()["surveys_in_one_spot"].tolist() == [1]


@pytest.mark.parametrize("files", [typed, logged])
def test_a_season_in_one_folder_is_as_many_surveys_as_sought_the_same_fish(files):
    fixes = [(day, "F1", 40 + day) for day in (5, 12, 19, 26)] + [(day, "F2", 45) for day in (5, 12)]
    study = study_of(released(), released(), **files(*fixes))
    assert study.facts()[["fixes", "surveys_missed"]].to_numpy().tolist() == [[4, 0], [2, 2]]
    assert "all (2020-07-13)" in said(study, "divided_survey")


@pytest.mark.parametrize("files", [typed, logged])
def test_flights_nine_days_apart_over_other_fish_are_one_survey(files):
    study = study_of(
        released(), released(), released(), **files((5, "F1", 50), (5, "F2", 60), (14, "F2", 90), (14, "F3", 95))
    )
    assert set(study.fixes()["survey"]) == {"all"}
    assert study.facts()[["fixes", "surveys_missed"]].to_numpy().tolist() == [[1, 0], [2, 0], [1, 0]]


def test_a_typed_fix_still_outranks_what_was_logged_on_its_outing():
    study = study_of(released(), **typed((6, "F1", 70)), **logged((5, "F1", 50)))
    assert study.fixes()["rkm"].tolist() == [70]


def test_loose_records_either_side_of_midnight_are_one_survey_and_the_next_evenings_another():
    study = study_of(released().found(rkm=50, day=9.49), released().found(rkm=60, day=9.51).found(rkm=60, day=10.3))
    assert study.fixes()["survey"].tolist() == [date_of(9), date_of(9), date_of(10)]
