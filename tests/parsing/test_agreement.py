"""A date, a time or a position means the same in a sheet and in a download."""

from datetime import date, datetime

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from telemetry.errors import AmbiguousDateError
from telemetry.parsing.dates import parse_clock, read_times_of_day
from telemetry.readers import DateHints, read_download
from telemetry.readers.typed import read_typed
from telemetry.study.settings import Settings

DATES = ["%Y-%m-%d", "%m/%d/%Y", "%d/%m/%Y", "%d.%m.%y", "%d-%b-%y", "%B %d %Y", "%Y%m%d", "%Y/%m/%d"]
TIMES = ["%H:%M:%S", "%H:%M", "%I:%M:%S %p", "%H:%M:%S.25", "%H%M", "%Hh%M"]
START, END = date(2024, 6, 1), date(2024, 9, 30)


def both(header, cells, date_order=None):
    """The same cells as the rows of a typed table, and as the records of an ATS download."""
    study = Settings(river={"file": "river.csv"}, start=START, end=END, date_order=date_order)
    typed = f"{header}\tfrequency\tcode\n" + "".join(f"{row}\t150400\t{n}\n" for n, row in enumerate(cells))
    logged = typed.replace("frequency\tcode", "Fr\tCode\tSig").replace("\t150400\t", "\t150400\t7\t")
    sheet = read_typed(typed.encode(), "fixes.tsv", study)
    try:
        return sheet, read_download(logged.encode(), "a.txt", DateHints(START, END, date_order)).records
    except AmbiguousDateError:
        return sheet, None


@given(
    st.lists(st.datetimes(datetime(2024, 6, 1), datetime(2024, 9, 30)), min_size=1, max_size=3),
    st.sampled_from(DATES),
    st.sampled_from(TIMES),
    st.sampled_from([None, "day_first", "month_first"]),
    st.booleans(),
)
def test_times_agree(moments, day, clock, date_order, apart):
    between = "\t" if apart or clock == "%H%M" else " "
    cells = [moment.strftime(day + between + clock) for moment in moments]
    sheet, records = both("Date\tTime" if between == "\t" else "Date", cells, date_order)
    if any(problem.kind == "ambiguous_date" for problem in sheet.problems):
        assert records is None
    else:
        assert list(records["clock"]) == list(sheet.rows["time"].dt.tz_localize(None))


@given(st.integers(1, 60), st.sampled_from(["", "N", "S", "V", "G", " south"]), st.integers(1_200_000, 8_800_000))
def test_utm_agrees(zone, band, northing):
    sheet, records = both("Date\tEasting\tNorthing\tZone", [f"2024-07-25 10:00\t500000\t{northing}\t{zone}{band}"])
    assert np.allclose(records[["latitude", "longitude"]], sheet.rows[["latitude", "longitude"]], atol=1e-6)


@pytest.mark.parametrize(
    ("header", "cells", "position"),
    [
        ("Easting\tNorthing\tZone", "500000\t4000000\t19S", (-54.148, -69)),
        ("Easting\tNorthing\tZone", "500000\t4000000\t10S", (36.145, -123)),
        ("Easting\tNorthing\tZone", "500000\t4000000\t-10", (-54.148, -123)),
        ("Lat\tLong", "+60.5\t-150,25", (60.5, -150.25)),
        ("Lat\tLong", "60 30.0 N\tW 150 15", (60.5, -150.25)),
    ],
)
def test_positions(header, cells, position):
    sheet, records = both(f"Date\t{header}", [f"2024-07-25 10:00\t{cells}"])
    for table in sheet.rows, records:
        assert table[["latitude", "longitude"]].to_numpy().tolist() == [pytest.approx(position, abs=1e-3)]


def test_spare_utm_columns_beside_degrees_are_no_fault():
    text = b"Date,GPS E (10U),GPS N (UTM),Lat,Long,Frequency\n2024-07-25,714000,x,50.2,-120.0,150.1\n"
    sheet = read_typed(text, "fixes.csv", None)
    assert (list(sheet.rows["latitude"]), sheet.problems) == ([50.2], [])


@given(st.lists(st.from_regex(r"[012]?[0-9]:[0-6][0-9](:[0-6][0-9])?( ?[AP]M)?", fullmatch=True), max_size=3))
def test_the_quick_ways_to_read_times_of_day_agree_with_the_plain_one(texts):
    parsed = read_times_of_day(pa.array(texts, pa.large_string()), "", {})
    for row, text in enumerate(texts):
        try:
            assert parsed.values[row, 0] == parse_clock(text.lower(), {})[0]
        except ValueError:
            assert row in parsed.faults
