"""Whether the day or the month comes first in a download."""

import pytest
from downloads import SUMMER, read

from telemetry.errors import AmbiguousDateError, FormatError
from telemetry.readers import DateHints


def days(*dates, season=SUMMER, delimiter="\t"):
    """The days that Lotek records with these dates are given, and the severity of what is said of them."""
    text = "Date Time Channel Tag ID Antenna Power\n" + "".join(f"{day} 10:00:00 1 12 A0 99\n" for day in dates)
    download = read(text.replace(" ", delimiter), season)
    return download.records["clock"].dt.strftime("%d %b").tolist(), [p.severity for p in download.problems]


def test_a_receiver_writes_the_month_first_whatever_the_setting():
    assert days("07/08/24", season=DateHints(date_order="day_first"), delimiter=" ") == (["08 Jul"], [])


def test_day_and_month_are_told_by_the_dates_then_the_setting_then_the_season():
    day_first = DateHints(SUMMER.start, SUMMER.end, "day_first")
    assert days("7/8/2024", "7/25/2024", season=day_first) == (["08 Jul", "25 Jul"], [])
    assert days("7/8/2024", season=day_first) == (["07 Aug"], [])
    assert days("5/8/2024") == (["05 Aug"], ["note"])
    with pytest.raises(AmbiguousDateError, match="date_order"):
        days("7/8/2024")


def test_a_setting_that_puts_a_file_out_of_season_is_questioned():
    assert days("07/05/2024", season=DateHints(SUMMER.start, SUMMER.end, "day_first")) == (["07 May"], ["warning"])


def test_one_damaged_date_does_not_turn_the_others_round():
    assert days("07/08/24", "17/08/24", delimiter=" ") == (["08 Jul"], ["error"])
    with pytest.raises(FormatError, match="some dates have the month first"):
        days("7/25/2024", "7/26/2024", "27/7/2024", "28/7/2024")


def test_a_month_first_file_opened_in_a_day_first_excel():
    assert days("07/05/2024", "07/25/24") == (["05 Jul", "25 Jul"], [])
    assert days("2024-05-07", "07/25/24") == (["05 Jul", "25 Jul"], ["warning"])
    assert days("2024-07-05", "07/25/24") == (["05 Jul", "25 Jul"], [])


def test_a_date_just_outside_the_season_gives_way_to_one_inside():
    assert days("10/9/2024") == (["10 Sep"], ["note"])
