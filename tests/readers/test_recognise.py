"""What holds for every format: telling it from a typed table, and accounting for its lines."""

import re
import subprocess
import sys

import pytest
from downloads import every_format, read, zipped

from telemetry import limits
from telemetry.errors import FormatError
from telemetry.readers import read_download, unpack

ATS_TITLE = "Advanced Telemetry Systems' R4500C Series Receiver-Data Logger\nCsv Data File: C:\\freq\\a.csv\n\n"
ATS_HEADER = "Yr,Day,Hr,Mn,Ant,Fr,Sig,Code,NumDet,NumMort\n"
ATS_ROW = "24,200,10,5,1,150123,99,12,20,0\n"
ATS = "Yr,Day,Hr,Mn,Ant,Fr,Sig,Code,NumDet,NumMort\n23,365,23,59,1,4305,106,30,21,2\n24,60,0,1,0,983,66,7,5,0\n"


@pytest.mark.parametrize(
    "text",
    [
        "date,time,frequency,code,latitude,longitude\n2024-07-24,15:03,149.5,21,61.5,-160.2\n",
        "Date,Freq,Code,Signal,Lat,Long\n7/24/2024,149.5,21,99,61.5,-160.2\n",
        "year,day,hour,minute,frequency,code\n2024,200,10,5,149.5,21\n",
        "Date,Time,Site,Antenna,Frequency,Code,Signal\n2024-07-24,15:03:08,4,1,149.5,21,-81\n",
        ATS_TITLE + "When,Fr,Tag,Strength\n7/24/2024 10:00,150123,12,99\n",
        ATS_ROW * 3,  # with no header, the code cannot be told from the signal
        "",
    ],
)
def test_typed_tables_and_unknown_layouts_are_left_to_the_typed_reader(text):
    assert read(text) is None


def test_reading_needs_no_gis_library():
    script = "import sys, telemetry.readers; print(sorted({'geopandas', 'pyproj'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.strip() == "[]"


@pytest.mark.parametrize(
    ("name", "records"),
    [
        ("ats-r4500c.csv", 52),
        ("ats-r4500s.csv", 51),
        ("lotek-srx1200-boat.txt", 66),  # its other 29 rows are battery readings and events
        ("lotek-srx1200-no-header.txt", 424),
        ("lotek-resaved-from-excel.txt", 769),
    ],
)
def test_real_files_are_read_whole(shared_data, name, records):
    download = read_download((shared_data / "formats" / name).read_bytes(), name)
    assert (len(download.records), [p for p in download.problems if p.severity == "error"]) == (records, [])


def test_a_bad_line_costs_only_that_line():
    download = read_download(ATS.replace("\n24", "\n24,61,x,1,0,983,66,7,5,0\n24").encode(), "x")
    assert (download.records["line"].tolist(), [(p.severity, p.line) for p in download.problems]) == (
        [2, 4],
        [("error", 3)],
    )


def test_limits_are_refused(monkeypatch):
    monkeypatch.setattr(limits, "UNZIPPED_BYTES", limits.MEGABYTE)
    with pytest.raises(FormatError, match="MB"):
        list(unpack(zipped({"a": "0" * 2 * limits.MEGABYTE}), "week.zip"))
    with pytest.raises(FormatError, match="line 4 is longer"):
        read_download((ATS + "9" * 200_000).encode(), "x")


@every_format
def test_each_line_of_data_is_a_record_or_is_set_aside(text):
    lines, whole = text.splitlines(keepends=True), read(text)
    last = whole.records["line"].iloc[-1] - 1
    good = lines[last]
    bad = re.sub(r"1[456]\d\.?\d{3}|:0\d|:1\d", "x", good)
    download = read("".join([*lines[:last], bad, bad, good, good[:12]]))
    assert len(download.records) == len(whole.records)
    assert download.set_aside == {**whole.set_aside, "unreadable": 2, "cut off": 1}
    (error,) = (problem for problem in download.problems if problem.severity == "error")
    assert f"2 lines have this fault, and were left out: {last + 1}, {last + 2}." in error.message
