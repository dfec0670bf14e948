import pytest
from advice import follow, said
from stories import ATS_HEADER, ats_row, problems_of, released, study_of, when


def flight(days_off):
    rows = [
        f"{ats_row(when(5 + days_off + code / 50), code, signal=100 + code + bool(days_off))},{60.3 + code / 20},-150\n"
        for code in range(1, 61)
    ]
    return f"{ATS_HEADER},Latitude,Longitude\n" + "".join(rows)


def test_a_survey_clock_that_is_years_or_hours_off():
    years = study_of(released(), **{"surveys/A/belly": flight(0), "surveys/A/wing": flight(-6017)})
    assert "suggest a shift of 6017 days" in said(years, "clock_years_off")
    hours = study_of(released(), **{"surveys/A/belly": flight(0), "surveys/A/wing": flight(8 / 24)})
    assert "8 hours ahead of that of surveys/A/belly.csv" in said(hours, "clock_hours_off")


def test_a_tower_set_to_utc_is_noticed_and_then_corrected():
    fish = [released(day=n).heard("Sonar", day=n + 1 + 8 / 24).heard("Bridge", day=n + 1.45) for n in range(4)]
    assert "station Sonar impossibly fast. Moving its clock by -" in said(study_of(*fish), "clock_hours_off")
    corrected = study_of(*fish, files="file,timezone\nstations/Sonar,UTC\n")
    assert said(corrected, "clock_hours_off") == ""
    assert corrected.history("F1")["start"][1].tz_localize(None) == when(1)


@pytest.mark.parametrize(("days_off", "kind"), [(-6017, "clock_years_off"), (8 / 24, "clock_hours_off")])
def test_a_survey_clock_is_cured_by_the_row_given(days_off, kind):
    study = study_of(released(), **{"surveys/A/belly": flight(0), "surveys/A/wing": flight(days_off)})
    assert said(follow(study, kind), kind) == ""


def test_a_towers_clock_is_cured_by_the_row_given():
    fish = [released(day=n).heard("Sonar", day=n + 1 + 8 / 24).heard("Bridge", day=n + 1.45) for n in range(4)]
    study = study_of(*fish)
    assert len(problems_of(study, "clock_hours_off")) == 1
    assert said(follow(study, "clock_hours_off"), "clock_hours_off") == ""


def test_one_typed_fix_with_the_wrong_year_is_a_warning():
    typed = "date,fish,stream,rkm\n2020-07-09,F1,Main River,50\n2002-07-19,F1,Main River,60\n"
    (problem,) = problems_of(study_of(released(), **{"surveys/typed": typed}), "clock_years_off").itertuples()
    assert (problem.severity, problem.line) == ("warning", 3)
