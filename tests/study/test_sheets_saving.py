"""A table gives the same rows however it is laid out and saved."""

import csv
import io
from contextlib import suppress
from datetime import date, datetime, time, timedelta

import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from telemetry import limits
from telemetry.errors import FormatError
from telemetry.study.settings import Settings
from telemetry.study.sheets import blank_template, empty_sheet, read_sheet

STUDY = Settings(timezone="America/Anchorage", date_order="day_first", river={"file": "river.csv"})
SHEETS = ["tags", "stations", "reaches", "returns", "surveys", "files", "waypoints", "points", "detections"]
HEADER = ["fish", "frequency", "code", "released", "rkm", "age", "comment"]


def read(data, name="tags"):
    return read_sheet(name, data.encode() if isinstance(data, str) else data, name, STUDY)


def workbook(change=None, **worksheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in worksheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    if change:
        change(sheet)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def as_text(rows, separator=",", mark=".", dates="%Y-%m-%d %H:%M", **dialect):
    def cell(value):
        if isinstance(value, datetime):
            return value.strftime(dates)
        return f"{value:.15g}".replace(".", mark) if isinstance(value, float) else value

    csv.writer(text := io.StringIO(), delimiter=separator, **dialect).writerows(map(cell, row) for row in rows)
    return text.getvalue()


fish = st.tuples(
    st.from_regex(r"0[0-9]{2}|[A-Z]-[0-9]", fullmatch=True),
    st.integers(148_001, 151_999).filter(lambda khz: khz % 1000).map(lambda khz: khz / 1000),
    st.integers(0, 999),
    # Never midnight, which a workbook does not tell from a date.
    st.integers(0, 30_000).map(lambda tens: datetime(2024, 4, 1, 0, 1) + timedelta(minutes=10 * tens)),
    st.integers(-200, 200_000).map(lambda tens: tens / 100),
    st.sampled_from([1.2, 1.3, ""]),
    st.sampled_from(["", "café", 'a 5" scar', "net, then; hook", "two\nlines", "1+1", "Total loss"]),
).map(list)


@given(st.lists(fish, min_size=1, max_size=5), st.data())
def test_a_table_gives_the_same_rows_however_it_is_saved(fishes, data):
    def draw(*options):
        return data.draw(st.sampled_from(options))

    header = [draw(str.lower, str.upper, str.title)(name) for name in HEADER[:-1]] + HEADER[-1:]
    order = data.draw(st.permutations(range(len(HEADER))))
    margin = draw([], [""])
    table = [margin + [row[i] for i in order] + margin for row in [header, *fishes]]
    rows = [
        *draw([], [["Kenai River tagging, 2024"], []], [["Date:", "1 Oct 2024"], ["Fish", 12]]),
        *table[:2],
        *draw([], [[]], table[:1]),
        *table[2:],
        *draw([], [[""] * 9], [["Total", len(fishes)]], [[], ["Entered by Kim on 1 October"]]),
    ]
    text = as_text(
        rows,
        *draw((",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ","), (",", ",")),
        draw("%Y-%m-%dT%H:%M:%S", "%d/%m/%Y %H:%M", "%d-%b-%y %I:%M %p"),
        quoting=draw(csv.QUOTE_MINIMAL, csv.QUOTE_ALL),
        lineterminator="\r\n",
    )
    saved = draw(workbook(Sheet1=rows), *(text.encode(e) for e in ["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    sheet, clean = read(saved), read(as_text([HEADER, *fishes]))
    pd.testing.assert_frame_equal(sheet.rows.drop(columns="line"), clean.rows.drop(columns="line"))
    assert list(sheet.rows.frequency_khz) == [round(row[1] * 1000) for row in fishes]
    assert {problem.severity for problem in sheet.problems} <= {"note"}


def check_is_sheet_or_refusal(name, data):
    with suppress(FormatError):
        rows, empty = read(data, name).rows, empty_sheet(name, STUDY).rows
        assert rows.dtypes[empty.columns].equals(empty.dtypes)


@given(
    st.sampled_from(SHEETS),
    st.sampled_from([b"", b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\xff\xfe"]),
    st.binary(),
)
def test_any_bytes_give_a_sheet_or_a_refusal(name, start, data):
    check_is_sheet_or_refusal(name, start + data)
    check_is_sheet_or_refusal(name, blank_template(name).encode() + data)


PIECES = [
    *"0179.,:-/ \"'°eNTZ\n²٣",
    "99999999999",
    "2024-07-25",
    "150.4",
    "1e99",
    "Jul",
    " days",
    "NA",
    "sport",
]
odd_cells = st.lists(st.sampled_from(PIECES), max_size=5).map("".join) | st.text(max_size=4)


@settings(max_examples=120)
@given(st.sampled_from(SHEETS), st.lists(st.lists(odd_cells, min_size=12, max_size=20), max_size=3))
def test_any_cells_give_a_sheet_or_a_refusal(name, rows):
    header = ["coordinates", "easting", "northing", "zone", *blank_template(name).strip().split(",")]
    check_is_sheet_or_refusal(name, "\n".join("\t".join(row) for row in [header, *rows]))


@given(st.integers(0, 4000), st.binary(min_size=1, max_size=8))
def test_a_damaged_workbook_gives_a_sheet_or_a_refusal(place, damage):
    data = workbook(tags=[HEADER, [1, 150.4, 1, date(2024, 7, 25), 3]])
    check_is_sheet_or_refusal("tags", data[:place] + damage + data[place + len(damage) :])


def test_lines_are_those_of_the_file():
    sheet = read('sep=;\nPlaces\n\nplace;rkm\n"Big\nEddy";1,5\n\nplace;rkm\nCamp;x\nPier;3\n', "places")
    assert (list(sheet.rows.line), list(sheet.rows.place)) == ([5, 10], ["Big\nEddy", "Pier"])
    assert [problem.line for problem in sheet.problems] == [9]


@pytest.mark.parametrize("cells", [['"open', "b", "c"], ['"', '"', "c"], ["a", '"open', 'shut"']])
def test_a_stray_quote_swallows_no_rows(cells):
    text = "place,kind,rkm\n" + "".join(f"P{n},{cell},{n}\n" for n, cell in enumerate(cells))
    assert list(read(text, "places").rows.rkm) == [0, 1, 2]


def test_a_header_may_wrap_within_its_cell():
    assert list(read('place,"River\nmile",kind\nCamp,10,landing\n', "places").rows.rkm) == [16.09344]


def test_an_unquoted_decimal_comma_does_not_shift_values_silently():
    sheet = read("place,latitude,longitude\nCamp,60,47,-150,98\nPier,60.5,-151\n", "places")
    assert list(sheet.rows.place) == ["Pier"]
    assert [(problem.line, problem.kind) for problem in sheet.problems] == [(2, "too_many_cells")]
    tags = read("fish,freq,code,released,rkm,length\n1,150.4,2,2024-07-25,31,5,800\n").rows
    assert (tags.code[0], tags.rkm.isna()[0], tags.length.isna()[0]) == (2, True, True)


def test_a_remark_is_left_out_but_a_fish_with_only_an_id_is_not():
    rows = [
        HEADER,
        [1, 150.4, 1, "2024-07-25", 3],
        ["crew changed at noon"],
        ["-"] * 7,
        [2, 150.4, 2, "2024-07-25", 3],
    ]
    sheet = read(as_text([*rows, [], ["F3"], ["Checked by", "Kim"]]))
    assert list(sheet.rows.fish) == ["1", "2", "F3"]
    assert str(sheet.problems[0]).startswith('tags line 3: "crew changed at noon" was taken for a remark')


def test_a_second_table_with_other_columns_is_not_read_under_the_first_header():
    with pytest.raises(FormatError, match="line 3 starts a second table"):
        read("place,lat,long\nCamp,60,-150\nplace,long,lat\nPier,-151,61\n", "places")


def test_excel_values_read_as_they_are_shown():
    header = ["fish", "freq", "code", "date", "time", "rkm", "age", "pit"]
    rows = [[], header, [12, 150.4, 7.0, date(2024, 7, 25), time(14, 30), 3, 1.3, 985121012345678]]
    row = read(workbook(Notes=[["About these fish"]], Data=rows)).rows.iloc[0]
    assert (row.line, row.fish, row.code, row.age, row.pit) == (3, "12", 7, "1.3", "985121012345678")
    assert row.released == pd.Timestamp("2024-07-25 14:30-08:00")
    files = read(workbook(files=[["file", "shift", "skip"], ["a", timedelta(hours=26), True]]), "files").rows
    assert (files["shift"][0], files.skip[0]) == (pd.Timedelta(hours=26), True)


def test_a_merged_cell_speaks_for_its_rows_and_an_error_cell_is_not_blank():
    rows = [["reach", "stream", "to_rkm"], ["A", "Kenai", 10], ["B", None, 20], ["C", "Funny", "#REF!"]]
    sheet = read(workbook(lambda sheet: sheet.merge_cells("B2:B3"), reaches=rows), "reaches")
    assert list(sheet.rows.stream) == ["Kenai", "Kenai"]
    assert 'to_rkm "#REF!" is not a number' in sheet.problems[0].message


def test_of_two_like_worksheets_the_one_not_read_is_named():
    first, second = [["place", "rkm"], ["Camp", 1]], [["place", "rkm"], ["Pier", 2]]
    assert 'not "July"' in read(workbook(June=first, July=second), "places").problems[0].message
    sheet = read(workbook(Old=first, Places=second), "places")
    assert (list(sheet.rows.place), sheet.problems) == (["Pier"], [])


def test_dates_that_excel_half_converted_are_pointed_out():
    rows = [["survey", "start"], [1, date(2024, 5, 7)], [2, "25/07/2024"]]
    assert [problem.kind for problem in read(workbook(a=rows), "surveys").problems] == ["mixed_date_order"]


def test_limits(monkeypatch):
    with pytest.raises(FormatError, match="spans more than"):
        read(workbook(lambda sheet: sheet.cell(1_000_000, 16_000, "stray"), tags=[HEADER]))
    with pytest.raises(FormatError, match="line 2 is longer than"):
        read(as_text([HEADER]) + "x" * 200_000)
    for limit, data in [
        ("SHEET_CELLS", as_text([HEADER] * 5)),
        ("FILE_BYTES", as_text([HEADER])),
        ("UNZIPPED_BYTES", workbook(tags=[HEADER])),
    ]:
        with monkeypatch.context() as patch, pytest.raises(FormatError, match=r"(more|larger) than"):
            patch.setattr(limits, limit, 20)
            read(data)


@pytest.mark.parametrize(
    ("cells", "passage"),
    [(["3.000", "250"], None), (["855.617", "1.010.829"], [855_617, 1_010_829]), (["3.000", "2.5"], [3, 2.5])],
)
def test_a_point_among_semicolons_is_never_guessed_to_be_decimal(cells, passage):
    text = "date;passage\n" + "".join(f"2020-07-1{day};{cell}\n" for day, cell in enumerate(cells, 3))
    sheet = read_sheet("passage", text.encode(), "passage.csv")
    if passage:
        assert (sheet.rows["passage"].tolist(), sheet.problems) == (passage, [])
    else:
        assert "Write 3000 or 3.0000" in sheet.problems[0].message
