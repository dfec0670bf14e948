"""Dates and times, as people and spreadsheets spell them."""

import pytest

from telemetry.study.settings import Settings
from telemetry.study.sheets import read_sheet

SUMMER = {"start": "2024-06-01", "end": "2024-09-30"}


def surveys(*cells, header="start", **settings):
    study = Settings(timezone="America/Anchorage", river={"file": "river.csv"}, **settings)
    lines = [f"survey\t{header}", *(f"{number}\t{cell}" for number, cell in enumerate(cells))]
    return read_sheet("surveys", "\n".join(lines).encode(), "surveys.tsv", study)


def starts(sheet):
    return list(sheet.rows.start.dt.strftime("%Y-%m-%d %H:%M").str.removesuffix(" 00:00").fillna(""))


def kinds(sheet):
    return [problem.kind for problem in sheet.problems]


@pytest.mark.parametrize(
    "text",
    [
        "2024-07-25",
        "2024/7/25",
        "20240725",
        "7/25/2024",
        "7/25/24",
        "25.07.2024",
        "25-Jul-24",
        "25JUL2024",
        "July 25, 2024",
        "Thursday, July 25th, 2024",
        "2024-Jul-25",
        "45498",
        "45498.0",
        "2024-207",
        "25-Jul",
        "7/25",
        "2024-07-25 00:00:00",
    ],
)
def test_dates_alone(text):
    sheet = surveys(text, **SUMMER)
    assert (starts(sheet), sheet.rows.start_has_time[0], sheet.problems) == (["2024-07-25"], False, [])


@pytest.mark.parametrize(
    "text",
    [
        "2024-07-25 14:30",
        "2024-07-25T14:30:00.250",
        "7/25/24 2:30 PM",
        "25 Jul 2024, 2:30p.m.",
        "25.07.2024 14h30",
        "45498.6041666667",
        "45498,6041666667",
        "20240725T143000",
        "7/25/2024 1430",
        "2024-07-25T22:30:00Z",
        "2024-07-25 22:30 UTC",
        "2024-07-26T04:00+05:30",
        "2024-07-25 15:30 -0700",
        "2024-07-25 13:30 AKST",
        "July 25, 2024 at 2:30 pm",
    ],
)
def test_dates_with_times(text):
    sheet = surveys(text, **SUMMER)
    assert (starts(sheet), sheet.rows.start_has_time[0], sheet.problems) == (["2024-07-25 14:30"], True, [])


@pytest.mark.parametrize(
    "clock", ["14:30", "2:30 PM", "1430", "0.6041666667", "1899-12-30 14:30:00", "7/25/2024 14:30"]
)
def test_the_time_in_a_column_of_its_own(clock):
    sheet = surveys(f"7/25/2024\t{clock}", "7/26/2024\tNA", header="Start date\tStart time")
    assert starts(sheet) == ["2024-07-25 14:30", "2024-07-26"]
    assert list(sheet.rows.start_has_time) == [True, False]


@pytest.mark.parametrize(
    "text",
    [
        "2024-02-30",
        "31/31/2024",
        "July 2024",
        "2024",
        "12",
        "14:30",
        "2024-07-25 25:00",
        "2024-07-25 14:30 EST",
        "7/25/0224",
        "7/25",
    ],
)
def test_what_is_no_date_is_reported(text):
    sheet = surveys(text)
    assert starts(sheet) == [""]
    assert [f'start "{text}"' in problem.message for problem in sheet.problems] == [True]


def test_midnight_is_a_time_among_other_times():
    sheet = surveys("2024-07-25 12:00 AM", "2024-07-25 12:00 PM", "2024-07-25 24:00")
    assert starts(sheet) == ["2024-07-25", "2024-07-25 12:00", "2024-07-26"]
    assert sheet.rows.start_has_time.all()


def test_a_zone_in_the_header_holds_for_times_but_not_for_dates():
    sheet = surveys("2024-07-25 22:30", "2024-12-25 22:30", "2024-07-25", header="Start (UTC)")
    assert starts(sheet) == ["2024-07-25 14:30", "2024-12-25 13:30", "2024-07-25"]


def test_the_columns_own_values_tell_day_from_month():
    assert starts(surveys("7/8/2024", "7/25/2024", date_order="day_first"))[0] == "2024-07-08"
    assert starts(surveys("7/8/2024", "25/7/2024"))[0] == "2024-08-07"


def test_then_the_sheets_other_dates_the_header_and_the_setting():
    assert starts(surveys("7/8/2024\t25/8/2024", header="start\tend")) == ["2024-08-07"]
    assert starts(surveys("7/8/2024", header="Start (dd/mm/yyyy)")) == ["2024-08-07"]
    assert starts(surveys("7/8/2024", date_order="day_first", **SUMMER)) == ["2024-08-07"]


def test_then_the_season():
    sheet = surveys("7/8/2024", "7/2/2024", **SUMMER)
    assert (starts(sheet), kinds(sheet)) == (["2024-07-08", "2024-07-02"], ["date_order_assumed"])
    assert starts(surveys("24-07-25", "24-08-02", **SUMMER)) == ["2024-07-25", "2024-08-02"]


def test_otherwise_nothing_is_guessed():
    sheet = surveys("7/8/2024", "7/7/2024", **SUMMER)
    assert (starts(sheet), kinds(sheet)) == (["", "2024-07-07"], ["ambiguous_date"])
    assert "could be 8 July or 7 August" in sheet.problems[0].message
    assert "date_order" in sheet.problems[0].message


def test_mixed_orders_are_pointed_out():
    sheet = surveys("7/25/2024", "26/7/2024", "7/8/2024")
    assert starts(sheet) == ["2024-07-25", "2024-07-26", ""]
    assert kinds(sheet) == ["mixed_date_order", "ambiguous_date"]


def test_the_season_says_nothing_about_a_receivers_own_clock():
    study = Settings(river={"file": "river.csv"}, **SUMMER)
    sheet = read_sheet("files", b"file,shift,shift_before\na,1 day,7/2/2024", "files.csv", study)
    assert kinds(sheet) == ["ambiguous_date"]


def test_with_no_study_an_evening_with_an_offset_keeps_its_day():
    rows = read_sheet("passage", b"date,passage\n2010-07-01T20:00-08:00,5\n", "counts.csv").rows
    assert f"{rows['date'][0]:%d %H}" == "01 20"
