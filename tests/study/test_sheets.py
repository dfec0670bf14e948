"""What each sheet means: its headers, its values, and what a bad row costs."""

import tomllib

import pandas as pd
import pytest

from telemetry.errors import FormatError
from telemetry.study.settings import Settings
from telemetry.study.sheets import blank_template, empty_sheet, read_sheet

KENAI = Settings(timezone="America/Anchorage", start="2024-06-01", end="2024-10-31", river={"file": "r.csv"})
SHEETS = ["tags", "stations", "reaches", "returns", "places", "surveys", "files", "waypoints", "points"]
TAGS = "fish,frequency,code,released,rkm"


def read(name, *lines):
    return read_sheet(name, "\n".join(lines).encode(), f"{name}.csv", KENAI)


def tags_with(header, *cells):
    """A tag sheet with more columns. Tabs separate them, so that a cell may hold commas and quotes."""
    rows = [f"{n}\t150.400\t{n}\t2024-07-25\t3\t{cell}" for n, cell in enumerate(cells, 1)]
    return read("tags", TAGS.replace(",", "\t") + f"\t{header}", *rows)


def kinds(sheet):
    return [(problem.severity, problem.kind) for problem in sheet.problems]


@pytest.mark.parametrize("study", ["bulkley-2024", "tanana-2019"])
def test_the_real_sheets_have_no_problems(shared_data, study):
    folder = shared_data / study / "study"
    settings = Settings(**tomllib.loads((folder / "study.toml").read_text(encoding="utf-8")))
    for path in folder.glob("*.csv"):
        data = path.read_bytes()
        sheet = read_sheet("waypoints" if path.stem == "river" else path.stem, data, path.name, settings)
        assert sheet.problems == []
        assert len(sheet.rows) == len(data.splitlines()) - 1


@pytest.mark.parametrize("name", [*SHEETS, "detections"])
def test_a_blank_template_reads_as_the_empty_sheet(name):
    sheet = read(name, blank_template(name))
    pd.testing.assert_frame_equal(sheet.rows, empty_sheet(name, KENAI).rows)
    assert sheet.problems == []


def test_a_tag_sheet_under_the_usual_names():
    sheet = read(
        "tags",
        "Tag Number,Freq (MHz),CODE,Date Tagged,Time,Lat,Long,Gender,Length (cm),Age,Floy #,Gear,Line",
        "007,150.4,012,7/25/2024,2:30 PM,60.47,150.98,female,85.1,1.3,0042,net,B",
    )
    assert sheet.rows.iloc[0].dropna().to_dict() == {
        **{"line": 2, "fish": "007", "frequency_khz": 150400, "code": 12, "fault": ""},
        **{"released": pd.Timestamp("2024-07-25 14:30-08:00"), "released_has_time": True},
        **{"stream": "", "latitude": 60.47, "longitude": 150.98, "ended_has_time": False},
        **{"asleep_from_has_time": False, "asleep_until_has_time": False},
        **{"species": "", "sex": "F", "length": 851, "age": "1.3", "external_tag": "0042", "pit": ""},
        **{"Gear": "net", "Line_2": "B"},
    }
    assert sheet.extra == ["Gear", "Line_2"]
    assert {"fish", "frequency_khz", "latitude"} < sheet.given
    assert "rkm" not in sheet.given


@pytest.mark.parametrize(
    ("lines", "fish", "code", "severity"),
    [
        (["Tag Number,Code,Freq", "5,12,150.4"], "5", 12, "note"),
        (["Tag Number,Fish,Freq", "5,A,150.4"], "A", 5, "note"),
        (["Tag Number,Freq", "5,150.4 12"], "5", 12, "note"),
        (["Tag Number,Freq", "5,150.4", "6,150.4"], "150.400-5", 5, "warning"),
        (["Tag Number,Freq", "5,150.4", "6,150.42"], "5", -1, "warning"),
        (["Tag,Fish", "150.400-12,A"], "A", 12, "note"),
        (["ID,Tag ID,Freq", "1,12,150.4", "2,13,150.4"], "1", 12, "warning"),
    ],
)
def test_the_other_columns_decide_what_a_tag_number_is(lines, fish, code, severity):
    sheet = read("tags", f"{lines[0]},released,rkm", *(f"{line},2024-07-25,3" for line in lines[1:]))
    assert (sheet.rows.fish[0], sheet.rows.code.fillna(-1)[0]) == (fish, code)
    assert (severity, "column_assumed") in kinds(sheet)


def test_two_columns_for_one_name_are_never_settled_silently():
    with pytest.raises(FormatError, match='"Date Tagged" and "Release Date" could both be released'):
        read("tags", "fish,freq,Date Tagged,Release Date", "1,150.4,2024-07-24,2024-07-25")
    sheet = tags_with("Fork length\tMEF", "900\t850")
    assert (sheet.rows.length[0], sheet.extra, kinds(sheet)) == (900, ["MEF"], [("warning", "column_twice")])


def test_a_mistyped_header_is_pointed_out():
    sheet = read("reaches", "reach,stream,spwaning,surveyor", "Upper,Kenai,yes,Kim")
    assert kinds(sheet) == [("warning", "unknown_column"), ("note", "column_not_read")]
    assert str(sheet.problems[0]) == (
        'reaches.csv line 1: the column "spwaning" was not read. Did you mean "spawning"? Say so in study.toml:\n'
        '[columns]\nspwaning = "spawning"  # or "" if it is not to be read'
    )
    assert 'Did you mean "code"?' in read("tags", "fish,freq,cdoe,date,rkm", "1,400,2,2024-07-25,3").problems[0].message
    with pytest.raises(FormatError, match=r'no column for frequency.*"Frequncy" meant to be "frequency"'):
        read("tags", "fish,Frequncy,released", "1,150.4,2024-07-25")
    with pytest.raises(FormatError, match="no header was found"):
        read("tags", "1,150.4,12,2024-07-25")


@pytest.mark.parametrize(
    ("text", "khz", "code"),
    [
        *[(text, 150400, -1) for text in ["150.4", "150.400", "150400", "150,4", "150,400", "150 400"]],
        *[(text, 150400, -1) for text in ["150.400 MHz", "150400.0", "1.504E+02", "150.39999"]],
        *[(text, 400, -1) for text in ["400", ".400", "400.0"]],
        *[(text, 149320, 101) for text in ["149.320 101", "149320-101", "149.32 (101)", "149.320.101"]],
        ("4305", 4305, -1),
        ("320-007", 320, 7),
        ("150.000", 150000, -1),
    ],
)
def test_frequencies(text, khz, code):
    sheet = read("tags", "fish\tfrequency\treleased\trkm", f"1\t{text}\t2024-07-25\t3")
    assert (sheet.rows.frequency_khz[0], sheet.rows.code.fillna(-1)[0], sheet.problems) == (khz, code, [])


def test_a_whole_number_of_mhz_is_told_from_a_short_form_by_its_column():
    def khz(*texts):
        return list(read("returns", "kind,frequency", *(f"sport,{text}" for text in texts)).rows.frequency_khz)

    assert khz("150", "150.42") == [150000, 150420]
    assert khz("150", "420") == [150, 420]


def test_a_faulty_fish_is_kept_and_every_problem_is_listed():
    sheet = read(
        "tags",
        f"{TAGS},length",
        "87,150.400,1,2024-07-25,3,abc",
        "88,unkn,2,2024-07-25,3,800",
        "89,150.400,x,2024-13-45,3,800",
        "90,150.400,,2024-07-25,upper,800",
        ",150.400,5,2024-07-25,3,800",
        "92,150.420,NA,2024-07-25,3,-",
        "93,149.320101,,2024-07-25,3,800",
        "94,150.400 7,8,2024-07-25,3,800",
    )
    assert list(sheet.rows.fish) == ["87", "88", "89", "90", "150.400-5", "92", "93", "94"]
    assert list(sheet.rows.fish[sheet.rows.fault != ""]) == ["88", "89", "90", "93", "94"]
    assert [problem.line for problem in sheet.problems] == [2, 3, 4, 4, 5, 5, 6, 8, 9]
    assert [problem.fish for problem in sheet.problems[:2]] == ["87", "88"]
    assert [str(problem) for problem in sheet.problems[:2]] == [
        'tags.csv line 2: length "abc" is not a number, so it is left blank. Write it like 850.',
        'tags.csv line 3: frequency "unkn" is not a number, so fish 88 cannot be tracked. Write it like 150.400.',
    ]


def test_fish_without_ids_are_named_after_their_tags():
    rows = ["150.4,1,2024-07-01,3", "150.4,1,2024-08-01,3", "?,2,2024-07-01,3"]
    sheet = read("tags", "frequency,code,released,rkm", *rows)
    assert list(sheet.rows.fish) == ["150.400-1", "150.400-1 (2)", "line 4"]
    assert kinds(sheet).count(("note", "no_fish_id")) == 1


def test_an_id_that_excel_changed_is_pointed_out():
    assert kinds(read("tags", TAGS, "1-Oct,150.4,1,2024-07-25,3")) == [("warning", "changed_by_excel")]
    assert kinds(tags_with("pit", "9.85121E+14")) == [("warning", "changed_by_excel")]


@pytest.mark.parametrize(
    ("cells", "lengths"),
    [
        (["1,045", "850.5"], [1045, 850.5]),
        (["1.045", "850,5"], [1045, 850.5]),
        (["1,045.5", "1 045", "1.045,5"], [1045.5, 1045, 1045.5]),
        (["850 mm", "85 cm", "10in", "8.5E+02"], [850, 850, 254, 850]),
    ],
)
def test_numbers(cells, lengths):
    assert list(tags_with("length", *cells).rows.length) == lengths


def test_a_comma_that_could_mean_either_is_not_guessed():
    sheet = tags_with("length", "1,045", "850")
    assert kinds(sheet) == [("error", "ambiguous_number")]
    assert sheet.rows.length.isna()[0]


def test_river_miles_become_kilometres():
    assert read("places", "place,RM", "Camp,10", "Bridge,20 km").rows.rkm.tolist() == [16.09344, 20]
    assert read("places", "place,rkm", ",(miles)", "Camp,10").rows.rkm[0] == 16.09344
    reach = read("reaches", "Reach,River,From (river mile),to_rm", "Lower,Kenai,1,10").rows.iloc[0]
    assert (reach.from_rkm, reach.to_rkm) == (1.609344, 16.09344)


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("lat\tlon", "60,475\t\u2212150,9875"),
        ("lat\tlon", "N60.475\t150.9875 W"),
        ("lat\tlon", "60 28.5\t-150 59.25"),
        ("lat\tlon", "60°28.500'N\tW 150° 59.250\u2032"),
        ("lat\tlon", "60°28'30\"N\t150°59'15\"W"),
        ("Lat (N)\tLong (W)", "60.475\t150.9875"),
        ("Lat deg\tLat min\tLong deg\tLong min\tLong sec", "60\t28.5\t-150\t59\t15"),
        ("Lat/Long", "60.475, -150.9875"),
        ("coordinates", "N60 28.5 W150 59.25"),
        ("lat_d\tlat_m\tlat_s\tlon_d\tlon_m\tlon_s", "60\t28\t30\t-150\t59\t15"),
        ("Lat (N)\tLat min\tLong (W)\tLong min", "60\t28.5\t150\t59.25"),
        ("Release Lat\tRelease Long", "60.475\t-150.9875"),
    ],
)
def test_degrees(header, cells):
    sheet = tags_with(header, cells)
    assert (sheet.rows.latitude[0], sheet.rows.longitude[0]) == pytest.approx((60.475, -150.9875))
    assert (sheet.problems, sheet.extra) == ([], [])


def test_a_blank_among_degrees_minutes_and_seconds_does_not_move_the_rest_up():
    rows = ["60\t30\t\t-150", "60\t\t30\t-150", "\t28\t30\t-150", "\t\t\t"]
    sheet = tags_with("lat deg\tlat min\tlat sec\tlon", *rows)
    assert sheet.rows.latitude.dropna().tolist() == [60.5]
    assert [problem.message.split('"')[1] for problem in sheet.problems] == ["60 ? 30", "? 28 30"]


@pytest.mark.parametrize(
    ("header", "cells", "position"),
    [
        # On a zone's central meridian, 4,982,950 m from the equator is 45 degrees.
        ("Easting\tNorthing\tZone", "500,000\t4,982,950\t10T", (45, -123)),
        ("UTM E\tUTM N\tUTM Zone", "500000\t5017050\t59 S", (-45, 171)),
        ("UTM", "10N 500000 4982950", (45, -123)),
        ("UTM", "10S 500000 3983948", (36, -123)),
    ],
)
def test_utm(header, cells, position):
    rows = tags_with(header, cells).rows
    assert (rows.latitude[0], rows.longitude[0]) == pytest.approx(position, abs=1e-4)


@pytest.mark.parametrize(
    ("header", "cells", "said"),
    [
        ("easting\tnorthing", "500000\t4982950", "has no zone"),
        ("lat\tlon", "60.4\t", "latitude is given without longitude"),
        ("lat\tlon", "60 75.2\t-150", "is not in degrees"),
        ("y\tx", "4982950\t-150", "more than 180 degrees"),
        ("coordinates", "60 28.5", "is not a latitude and a longitude"),
    ],
)
def test_a_bad_position_is_blanked_and_the_fish_is_still_tracked(header, cells, said):
    sheet = tags_with(header, cells)
    assert sheet.rows[["latitude", "longitude"]].isna().all(axis=None)
    assert sheet.rows.fault[0] == ""
    assert [said in problem.message for problem in sheet.problems] == [True]


def test_returns():
    sheet = read(
        "returns",
        "Date,Type,Fish ID,Freq,Code,Floy tag,Location,Date known?,Hook wounds",
        "2024-07-25,Personal Use,007,,,,Warren Ames,Y,",
        ",carcass,,150.4,12,,,no,yes",
        "2024-07-26,eaten,9,,,,,,",
        "2024-07-26,sport,,150.4,l2,,,,",
        "2024-07-26,sport,,,,,,,",
        "July,Found tag,,,,0042,,,",
    )
    assert list(sheet.rows.kind) == ["personal_use", "carcass", "found_tag"]
    assert list(sheet.rows.date.isna()) == [False, True, True]
    assert list(sheet.rows.hooked.fillna(False)) == [False, True, False]
    assert (list(sheet.rows.line), list(sheet.rows.index)) == ([2, 3, 7], [0, 1, 2])
    assert [(problem.line, problem.fish) for problem in sheet.problems] == [
        (4, "9"),
        (5, ""),
        (6, ""),
        (7, ""),
    ]


def test_a_reach_with_an_unreadable_end_does_not_become_the_whole_stream():
    assert list(read("reaches", "reach,stream,to_rkm", "A,Kenai,8O", "B,Funny,").rows.reach) == ["B"]


def test_surveys_list_their_reaches():
    sheet = read("surveys", "Survey,Type,Reaches searched", '1,Helicopter,"Upper, Lower"', "2,boat,A; B", "3,,")
    assert list(sheet.rows.reaches) == [("Upper", "Lower"), ("A", "B"), ()]
    assert list(sheet.rows.kind) == ["aerial", "boat", ""]


def test_stations_and_antennas_match_their_receivers():
    station = read("stations", "station,rkm,upstream antenna", "2.0,31,1.0").rows.iloc[0]
    assert (station.station, station.upstream_antenna) == ("2", "1")


@pytest.mark.parametrize(
    ("text", "hours"),
    [("6017 days", 6017 * 24), ("-8 hours", -8), ("1:30", 1.5), ("-1 day 2h", -26), ("+90 min", 1.5)],
)
def test_shifts(text, hours):
    rows = read("files", "file,shift,shift before", f"a.txt,{text},2004-01-01").rows
    assert (rows["shift"][0], rows.shift_before[0]) == (pd.Timedelta(hours=hours), pd.Timestamp("2004-01-01"))


def test_a_shift_needs_a_unit():
    sheet = read("files", "file,shift", "a.txt,8")
    assert sheet.rows.empty
    assert 'Write "8 hours" or "8 days"' in sheet.problems[0].message
    assert read("files", "file,shift (hours)", "a.txt,8").rows["shift"][0] == pd.Timedelta(hours=8)


def test_points_keep_every_row_and_their_own_text():
    sheet = read("points", "Site,LAT,Long,Site", "a,60 28.5,-150.50,NA", "Total,oops,,x")
    assert list(sheet.cells.columns) == ["Site", "LAT", "Long", "Site"]
    assert sheet.cells.to_numpy().tolist() == [["a", "60 28.5", "-150.50", "NA"], ["Total", "oops", "", "x"]]
    assert sheet.rows.latitude.fillna(0).tolist() == [60.475, 0]
