"""Downloads that have been through a spreadsheet or a bad copy. The files here are constructed."""

import csv
from datetime import date, datetime

import pytest
from downloads import (
    ARES,
    ATS_DATED,
    MITAS,
    ORION,
    ORION_NO_TYPE,
    UNCODED,
    every_format,
    opened_in_excel,
    read,
    rows,
    saved_as_text,
    saved_as_workbook,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from telemetry.errors import FormatError
from telemetry.readers import DateHints


def assert_same(saved, text):
    again, native = read(saved), read(text)
    assert_frame_equal(again.records, native.records, check_exact=True)
    assert_frame_equal(again.scans, native.scans)
    assert len(native.records) >= 2
    assert {problem.severity for problem in again.problems} <= {"note"}


def values(text, *columns, **season):
    return rows(read(text, DateHints(**season)), *columns)


def test_a_download_resaved_by_a_european_excel():
    text = "Date;Time;Site;Ant;Freq;Type;Code;Power\r\n24.07.2024;00:03:08;4;1;149,5;LOTEK;21;-81\r\n"
    columns = ("clock", "site", "antenna", "frequency_khz", "code", "signal")
    assert values(text.encode("utf-16"), *columns) == values(ORION, *columns)[:1]


def test_a_resaved_date_that_could_be_either_is_settled_by_the_season_or_refused():
    text = "Date,Time,Site,Ant,Freq,Type,Code,Power\n03/08/2024,15:03:08,4,1,149.5,LOTEK,21,-81\n"
    assert values(text, "clock", start=date(2024, 7, 1), end=date(2024, 9, 1)) == [["2024-08-03 15:03:08"]]
    with pytest.raises(FormatError, match="date_order"):
        values(text, "clock")


@every_format
@settings(max_examples=25)
@given(
    delimiter=st.sampled_from(",;\t"),
    decimal=st.sampled_from(".,"),
    dates=st.sampled_from(["%m/%d/%Y", "%d/%m/%y", "%d.%m.%Y", "%Y-%m-%d", "%d-%b-%y", "%B %d, %Y", "%d %b %Y"]),
    times=st.sampled_from(["%H:%M:%S", "%I:%M:%S %p"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    encoding=st.sampled_from(["utf-8-sig", "utf-16", "cp1252"]),
)
def test_a_resaved_download_has_the_same_records(text, delimiter, decimal, dates, times, quoting, encoding):
    saved = saved_as_text(opened_in_excel(text), delimiter, decimal, dates, times, quoting)
    assert_same(saved.encode(encoding), text)


@every_format
def test_a_download_saved_as_a_workbook_has_the_same_records(text):
    assert_same(saved_as_workbook([["notes"]], opened_in_excel(text)), text)


@every_format
def test_a_download_that_excel_kept_in_one_column_has_the_same_records(text):
    rows = [[line] for line in text.splitlines()]
    assert_same(saved_as_workbook(rows), text)
    assert_same(saved_as_text(rows), text)


@pytest.mark.parametrize("text", [ATS_DATED.partition("\n")[2], UNCODED, ORION, ORION_NO_TYPE, ARES, MITAS])
def test_columns_are_read_by_their_headings_in_any_order(text):
    assert_same(saved_as_text([row[::-1] for row in opened_in_excel(text)]), text)


def test_a_lotek_export_with_its_columns_reordered():
    download = read(
        "Longitude,Latitude,Signal,Code,Freq,[uSec],Time,Date\n-146.1,63.1,107,60,150.4,4,19:15:29,6/23/22\n"
    )
    assert download.records[["code", "signal", "latitude"]].values.tolist() == [[60, 107, 63.1]]


def test_serial_dates_and_times():
    assert_same(ORION.replace("2024-07-24   00:03:08", "45497 0.002175926"), ORION)
    assert_same(ATS_DATED.replace("7/17/2024 0:00", "45490").replace("7/18/2024 12:47", "45491.532639"), ATS_DATED)


def test_a_second_download_in_a_workbook_is_not_passed_over_in_silence():
    download = read(saved_as_workbook(opened_in_excel(ORION), opened_in_excel(UNCODED)))
    assert (len(download.records), [problem.kind for problem in download.problems]) == (2, ["extra_worksheet"])


def test_lost_seconds_are_reported():
    download = read(saved_as_text(opened_in_excel(ORION), times="%H:%M"))
    assert download.records["clock"][0] == datetime(2024, 7, 24, 0, 3)
    assert [problem.kind for problem in download.problems] == ["no_seconds"]


@every_format
def test_a_file_cut_anywhere_gives_no_wrong_value(text):
    whole = read(text).records.set_index("line")
    above = len("".join(text.splitlines(keepends=True)[: whole.index[0] - 1]))
    for length in [*range(0, above, 5), *range(above, len(text))]:
        if download := read(text[:length]):
            records = download.records.set_index("line")
            assert records.equals(whole.loc[records.index]), text[:length]
            assert "error" not in {problem.severity for problem in download.problems}, text[:length]
            last_line = text.count("\n", 0, length) + 1
            if last_line in whole.index and last_line not in records.index and text[:length].split("\n")[-1].strip():
                assert "cut_off" in {problem.kind for problem in download.problems}, text[:length]


@every_format
def test_a_whole_last_line_needs_no_line_feed(text):
    assert_same(text.removesuffix("\n"), text)
