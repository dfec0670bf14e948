"""Detections typed by hand. All are constructed."""

import pandas as pd
import pytest

from telemetry.errors import FormatError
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
    assert (list(sheet.rows.fish), len(sheet.problems)) == (["8"], 1)
    assert sheet.problems[0].message.startswith('time "soon" is not a date, and the same on 1,499 more rows (lines 3, ')
