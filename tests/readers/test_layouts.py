"""Receiver exports that study.toml maps. All are constructed."""

from contextlib import suppress

import pandas as pd
import pytest
from downloads import ORION, opened_in_excel, rows, saved_as_workbook
from hypothesis import given
from hypothesis import strategies as st

from telemetry.errors import AmbiguousDateError, FormatError, StudyError
from telemetry.readers.download import record_table
from telemetry.readers.layouts import read_layout
from telemetry.study.settings import Settings

LOGGER = {"year": "Yr", "day": "Julian", "hour": "Hr", "minute": "Mn", "frequency": "Fr", "signal": "Pk"}
NUMBERED = {"date": 1, "time": 2, "frequency": 3, "code": 4, "signal": 5}
LOG = "2024-07-24 01:00:00 150.100 7 -76\n2024-07-25 13:00:10 150.120 8 -80\n"
HEARD = [["2024-07-24 01:00:00", 150100, 7, -76], ["2024-07-25 13:00:10", 150120, 8, -80]]


def study(**columns):
    layouts = [{"name": "logger", "columns": columns}] if columns else []
    return Settings(timezone="America/Anchorage", river={"file": "river.csv"}, layouts=layouts)


def heard(download):
    return rows(download, "clock", "frequency_khz", "code", "signal")


def test_a_mapped_export():
    data = b"Logger 7\nYr,Julian,Hr,Mn,Fr,Pk,N,Dead,Code\n23,365,23,5,4305,99,40,2,x\n24,60,0,0,150400,80,1,0,x\n"
    data += b"23,366,0,0,4305,1,1,0,x\n24,61,,5,4305,1,1,0,x\n24,61,1,5,43"
    download = read_layout(data, "a.csv", study(**LOGGER, decodes="N", mortality_decodes="Dead"))
    expected = record_table(
        2,
        line=[3, 4],
        clock=pd.to_datetime(["2023-12-31 23:05", "2024-02-29 00:00"]),
        frequency_khz=[4305, 150400],
        signal=[99, 80],
        decodes=[40, 1],
        mortality_decodes=[2, 0],
    )
    pd.testing.assert_frame_equal(download.records, expected)
    assert download.format == "logger"
    assert [problem.line for problem in download.problems] == [5, 6, 7]
    assert download.set_aside == {"unreadable": 2, "cut off": 1}


def test_a_mapped_export_with_a_date_a_time_and_a_position():
    columns = {"date": "D", "time": "T", "frequency": "F", "code": "ID", "mortality": "S"}
    settings = study(**columns, latitude="Y", longitude="X")
    data = b"D;T;F;ID;S;Y;X\n25.07.2024;14:30:05;150,4;012;dead;60,5;-150,5\n"
    record = read_layout(data, "a.csv", settings).records.iloc[0]
    assert (record.clock, record.code) == (pd.Timestamp("2024-07-25 14:30:05"), 12)
    assert (record.mortality_decodes, record.latitude, record.longitude) == (1, 60.5, -150.5)
    assert read_layout(data.replace(b"ID", b"Nr"), "a.csv", settings) is None


def test_a_layout_with_a_mistake_says_so():
    with pytest.raises(StudyError, match='Did you mean "antenna"'):
        read_layout(b"", "a.csv", study(**LOGGER, antena="A"))
    with pytest.raises(StudyError, match="needs frequency"):
        read_layout(b"", "a.csv", study(time="T"))


@given(st.binary() | st.text("0123456789,,,.-\n").map(str.encode))
def test_any_bytes_under_a_mapped_header_give_records_or_a_refusal(data):
    with suppress(FormatError):
        download = read_layout(b"Yr,Julian,Hr,Mn,Fr,Pk\n" + data, "a.csv", study(**LOGGER))
        assert download.records.clock.notna().all()


@pytest.mark.parametrize(
    ("header", "clock"), [("Day  Clock", {"date": "Day", "time": "Clock"}), ("Heard at", {"time": "Heard at"})]
)
def test_columns_may_be_set_apart_by_spaces(header, clock):
    log = LOG.replace("13:00:10", "1:00:10 PM").replace(" ", "   ")
    text = f"Logger 7, left bank\n  {header} Chan Tag ID Db\n{log}2024-07-25 13:00:20 150.120 -80\n"
    download = read_layout(text.encode(), "a.txt", study(**clock, frequency="Chan", code="Tag ID", signal="Db"))
    assert (heard(download), download.set_aside) == (HEARD, {"unreadable": 1})
    assert [problem.line for problem in download.problems] == [5]
    assert "receiver's own download" in download.problems[0].message


@pytest.mark.parametrize("separator", [" ", ",", "\t", ";"])
@pytest.mark.parametrize("title", ["", "Logger on the left bank\n\n"])
def test_a_file_with_no_header_is_mapped_by_number(separator, title):
    download = read_layout((title + LOG.replace(" ", separator)).encode(), "a.txt", study(**NUMBERED))
    assert (heard(download), download.problems) == (HEARD, [])
    assert download.records["line"][0] == title.count("\n") + 1


def test_a_last_value_that_may_be_cut_is_left_out():
    assert heard(read_layout(LOG[:-1].encode(), "a.txt", study(**NUMBERED))) == HEARD
    download = read_layout(LOG[:-2].encode(), "a.txt", study(**NUMBERED))
    assert (heard(download), download.set_aside) == (HEARD[:1], {"cut off": 1})


def test_the_studys_own_names_for_columns_do_not_touch_a_layout():
    settings = Settings(river={"file": "r"}, columns={"Code": ""}, layouts=[{"name": "log", "columns": NUMBERED}])
    assert heard(read_layout(LOG.encode(), "a.txt", settings)) == HEARD


def test_a_total_is_counted_as_set_aside():
    download = read_layout(f"{LOG}Total 2\n".encode(), "a.txt", study(**NUMBERED))
    assert (heard(download), download.set_aside) == (HEARD, {"a remark or a total": 1})


def test_a_workbook_with_no_header():
    assert heard(read_layout(saved_as_workbook(opened_in_excel(LOG)), "a.xlsx", study(**NUMBERED))) == HEARD


@pytest.mark.parametrize(
    "text",
    ["date,time,frequency,signal,code\n" + LOG.replace(" ", ","), ORION, "1 2 3 4 5\n6 7 8 9 10\n"],
    ids=["typed", "orion", "numbers"],
)
def test_numbers_claim_no_file_that_is_something_else(text):
    assert read_layout(text.encode(), "a.txt", study(**NUMBERED)) is None


def test_two_numbered_layouts_that_both_fit_must_name_their_files():
    other = NUMBERED | {"signal": 4, "code": 5}
    layouts = [{"name": "old", "columns": other}, {"name": "new", "columns": NUMBERED}]
    log = LOG.replace(" -", " ").encode()
    with pytest.raises(FormatError, match="fits both"):
        read_layout(log, "stations/Weir/a.txt", Settings(river={"file": "r"}, layouts=layouts))
    layouts[1]["files"] = "stations/Weir"
    settings = Settings(river={"file": "r"}, layouts=layouts)
    assert [read_layout(log, f"stations/{name}/a.txt", settings).format for name in ("Weir", "Bear")] == ["new", "old"]


def test_dates_that_could_be_either_are_left_for_the_study_to_settle():
    with pytest.raises(AmbiguousDateError):
        read_layout(b"7/8/2024 01:00:00 150.100 7 -76\n", "a.txt", study(**NUMBERED))
