"""Detections typed by hand, and receiver exports that study.toml maps. All are constructed."""

from contextlib import suppress

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from telemetry.errors import FormatError, StudyError
from telemetry.readers.download import record_table
from telemetry.readers.layouts import read_layout
from telemetry.readers.typed import read_typed
from telemetry.study.settings import Settings

LOGGER = {"year": "Yr", "day": "Julian", "hour": "Hr", "minute": "Mn", "frequency": "Fr", "signal": "Pk"}


def study(**columns):
    layouts = [{"name": "logger", "columns": columns}] if columns else []
    return Settings(timezone="America/Anchorage", river={"file": "river.csv"}, layouts=layouts)


def typed(*lines):
    return read_typed("\n".join(lines).encode(), "fixes.csv", study())


def test_a_crews_table_of_fixes():
    sheet = typed(
        "Boat survey, lower river",
        "Date,Time,Freq-Code,RM,Status,Sig,,",
        "7/25/24,0930,149.320 101,10,M,120,,",
        "7/25/24,,320-007,unkn,alive,-,,",
        "7/25/24,10:15,lost,12,A,90,,",
    )
    rows = sheet.rows
    assert list(rows.time) == [pd.Timestamp("2024-07-25 09:30-08:00"), pd.Timestamp("2024-07-25 00:00-08:00")]
    assert list(rows.time_has_time) == [True, False]
    assert list(zip(rows.frequency_khz, rows.code, rows.mortality, strict=True)) == [
        (149320, 101, True),
        (320, 7, False),
    ]
    assert rows.rkm[0] == 16.09344
    assert [(problem.line, problem.severity) for problem in sheet.problems] == [(5, "error")]


def test_a_tag_column_is_the_code_beside_a_frequency_and_otherwise_the_fish():
    assert typed("date,freq,tag", "2024-07-25,150.4,12").rows.code[0] == 12
    assert typed("date,tag", "2024-07-25,12").rows.fish[0] == "12"
    assert typed("date,freq,code,tag", "2024-07-25,150.4,12,yellow").rows.fish[0] == ""


@pytest.mark.parametrize(
    "data",
    [
        b"",
        b"Read me\nThese are the flights, with the date and frequency of each fix.\n",
        b"time,latitude,longitude\n2024-07-25 10:00,60,-150\n",
        b"\xff\xd8\xff\xe0" + bytes(range(14, 256)) * 2000,
        b"PK\x05\x06" + bytes(18),
        b"\xd0\xcf\x11\xe0" + bytes(600),
    ],
    ids=["empty", "readme", "track", "photo", "zip", "thumbnails"],
)
def test_other_files_are_not_tables(data):
    assert read_typed(data, "file", study()) is None
    assert read_layout(data, "file", study(**LOGGER)) is None


def test_a_table_without_times_is_refused_not_ignored():
    with pytest.raises(FormatError, match="no column for time"):
        typed("When,Freq,Code", "2024-07-25,150.4,12")


def test_a_flood_of_bad_rows_is_counted_not_listed():
    sheet = typed("time,fish", *["soon,7"] * 1500, "2024-07-25,8")
    assert (list(sheet.rows.fish), len(sheet.problems)) == (["8"], 1001)
    assert sheet.problems[0].message.startswith("500 more rows")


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
