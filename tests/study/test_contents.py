"""Which files and tabs are read, what study.toml can say of them, and that the lines a message prints cure it."""

import pytest
from crews import FIXES, TAGS, crew_study, fates, flagged, paste, warnings, workbook
from stories import ATS_HEADER, telemetry

from telemetry import TelemetryError
from telemetry.study.tabs import recognise_tabs

RETURNS = "Date,Kind,Fish\n2021-12-01,sport,P2\n"
RIGHT = {"P1": "dead", "P2": "alive"}
DOWNLOAD = f"{ATS_HEADER},Latitude,Longitude\n21,{{}},10,0,0,163210,120,22,20,0,61.5,-155\n"


def cured(study, kind):
    """Pastes the lines of the study's one warning, and returns that warning."""
    (warning,) = warnings(study)
    assert warning.kind == kind
    assert warning.message.endswith(warning.paste)
    paste(study, warning.paste)
    assert warnings(study) == []
    return warning


def test_every_tab_that_is_a_sheet_is_read_and_named(tmp_path):
    book = workbook(Tags=TAGS, Recoveries=RETURNS + "soon,sport,P1\n", Towers="station,rkm\nWeir,35\n")
    study = crew_study(tmp_path, {"tags.csv": None, "tags.xlsx": book})
    assert (fates(study)["P2"], study.stations()["station"].tolist()) == ("harvested", ["Weir"])
    assert [(problem.file, problem.line) for problem in warnings(study)] == [("tags.xlsx [Recoveries]", 3)]
    study.snapshot("kept")


def test_a_fault_on_a_second_tab_of_tags_gives_that_tab_and_its_line(tmp_path):
    later = "fish,frequency,code,released,rkm\nP3,163.210,23,2022-06-15,300\n"
    study = crew_study(tmp_path, {"tags.csv": None, "a.xlsx": workbook(Tags_2021=TAGS, Tags_2022=later)})
    assert [(p.file, p.line, p.fish) for p in warnings(study)] == [("a.xlsx [Tags 2022]", 2, "P3")]
    assert flagged(study, "faulty_row") == ["P3"]


@pytest.mark.parametrize(
    "files",
    [
        {"tags.csv": None, "tags.xlsx": workbook(Sorted=TAGS, Unsorted=TAGS.replace(",21,", ",29,"))},
        {"last year.xlsx": workbook(Tags=TAGS.replace("P1", "P9"))},
    ],
)
def test_another_version_of_a_sheet_is_not_read_as_well(tmp_path, files):
    study = crew_study(tmp_path, {"fixes.csv": FIXES} | files)
    assert cured(study, "worksheet_not_read").paste.endswith('= ""')
    assert (fates(study), study.fates()["code"].tolist()) == (RIGHT, [21, 22])


@pytest.mark.parametrize(
    ("name", "content", "kind"),
    [
        ("flights.csv", FIXES, "file_not_read"),
        ("from Kim/flights.csv", FIXES, "file_not_read"),
        ("flights.xlsx", workbook(Sheet1=FIXES), "worksheet_not_read"),
        ("surveys/a.xlsx", workbook(July="date,fish,rkm\n", Later=FIXES, hidden=["Later"]), "worksheet_not_read"),
    ],
)
def test_fixes_that_lie_unread_flag_their_fish_until_they_are_named(tmp_path, name, content, kind):
    study = crew_study(tmp_path, {name: content})
    assert flagged(study) == ["P1", "P2"]
    assert "6 rows" in cured(study, kind).message
    assert (fates(study), flagged(study)) == (RIGHT, [])


def test_returns_among_the_flights_are_not_taken_for_fixes(tmp_path):
    study = crew_study(tmp_path, {"surveys/a.xlsx": workbook(Flights=FIXES, Returns=RETURNS)})
    assert (fates(study), flagged(study)) == (RIGHT, ["P2"])
    cured(study, "worksheet_not_read")
    assert fates(study)["P2"] == "harvested"


def test_a_stray_download_flags_its_fish_and_a_copy_does_not(tmp_path):
    files = {"surveys/a.csv": DOWNLOAD.format(200), "backup/a.csv": DOWNLOAD.format(200), "b.csv": DOWNLOAD.format(230)}
    study = crew_study(tmp_path, files | {"photo.jpg": b"\xff\xd8", "budget.csv": "item,cost\nfuel,12\n"})
    assert flagged(study) == ["P2"]
    assert cured(study, "file_not_read").file == "b.csv"
    reasons = study.inputs().set_index("file")["reasons"]
    assert (reasons["backup/a.csv"], reasons["b.csv"]) == ("it is a copy of surveys/a.csv", "study.toml sets it aside")
    assert {"photo.jpg", "budget.csv"} <= set(reasons.index)


def test_each_download_in_a_workbook_is_read_once(tmp_path):
    book = workbook(Notes="Flown by Kim", July=DOWNLOAD.format(200), August=DOWNLOAD.format(230))
    study = crew_study(tmp_path, {"surveys/a.xlsx": book})
    assert [study.run(only_fates=True).new_records for _ in range(2)] == [2, 0]
    assert (len(study.fixes()), warnings(study)) == (2, [])


def test_a_tag_sheet_with_another_name_is_pointed_out(tmp_path):
    study = crew_study(tmp_path, {"tags.csv": None, "Otter fish.csv": TAGS, "fixes.csv": FIXES})
    with pytest.raises(TelemetryError) as fault:
        study.fates()
    paste(study, str(fault.value).partition("\n")[2])
    assert fates(study) == RIGHT


def test_an_unknown_code_in_many_files_gets_one_message(tmp_path):
    header, *rows = FIXES.replace("dead", "XD").splitlines()
    study = crew_study(tmp_path, {f"surveys/{n}.csv": f"{header}\n{row}\n" for n, row in enumerate(rows)})
    assert flagged(study) == ["P1"]
    assert "1 code that is not known, on 2 rows of 2 files" in cured(study, "unknown_code").message
    assert fates(study) == RIGHT


@pytest.mark.parametrize(
    "fixes",
    [
        FIXES.replace("status", "Outcome"),
        FIXES.replace("status", "Mort flag").replace("alive", "0").replace("dead", "1"),
        FIXES.replace("date,", "Date,Date flown,").replace("\n2021", "\n2021-07-01,2021"),
    ],
)
def test_an_unread_column_that_could_change_a_fate_is_flagged(tmp_path, fixes):
    study = crew_study(tmp_path, {"fixes.csv": fixes})
    assert "P1" in flagged(study)
    cured(study, "unread_column")
    assert (fates(study), f"{study.fates()['fate_time'][0]:%m-%d}") == (RIGHT, "09-20")


@pytest.mark.parametrize(
    "files",
    [
        {"fixes.csv": "date,fish,rkm,notes\n2021-07-20,P1,32,carcass on bar\n2021-07-20,P2,35,no mort signal\n"},
        {"tags.csv": TAGS.replace("rkm", "rkm,Final fate").replace("30\nP2", "30,Dead\nP2")},
    ],
)
def test_a_death_that_is_only_remarked_on_is_flagged(tmp_path, files):
    study = crew_study(tmp_path, files)
    assert flagged(study) == ["P1"]
    cured(study, "unread_column")


def test_setting_a_header_aside_spares_the_sheets_that_need_it(tmp_path):
    fixes = FIXES.replace("date,", "Date,True day,").replace("\n2021", "\n2021-07-01,2021")
    files = {"fixes.csv": fixes, "returns.csv": RETURNS, "surveys/more.csv": "Date,fish,rkm\n2021-08-01,P2,40\n"}
    study = crew_study(tmp_path, files, '[columns]\n"True day" = "date"\nDate = ""\n')
    assert (warnings(study), len(study.fixes())) == ([], 7)
    assert [f"{time:%m-%d}" for time in study.fates()["fate_time"]] == ["09-20", "12-01"]
    assert study.inputs().set_index("file").loc["fixes.csv", "columns_not_read"] == "Date"


def test_columns_and_values_explain_any_sheet(tmp_path):
    tags = "Nr,Tx,Day out,Mile,L\nP1,163.210 21,2021-06-15,10,62\nP2,163.210 22,2021-06-15,10,55\n"
    settings = (
        '[columns]\nNr = "fish"\nTx = "frequency"\n"Day out" = "released"\n[columns.tags]\nL = "length (cm)"\n'
        '[values.kind]\nSF = "sport"\n[columns]\nHow = "kind"\n'
    )
    study = crew_study(tmp_path, {"tags.csv": tags, "returns.csv": "date,How,Nr\n2021-12-01,sf,P2\n"}, settings)
    assert (fates(study), warnings(study)) == ({"P1": "never_detected", "P2": "harvested"}, [])
    assert study.fates()["rkm"][0] == pytest.approx(16.09, abs=0.01)


def test_a_missing_column_is_found_by_its_values(tmp_path):
    study = crew_study(tmp_path, {"tags.csv": TAGS.replace("frequency", "Tx").replace("released", "Out")})
    with pytest.raises(TelemetryError) as fault:
        study.fates()
    paste(study, str(fault.value).partition("\n")[2])
    assert study.fates()["frequency"].tolist() == ["163.210"] * 2


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ('[columns]\nA = "latitud"', 'Did you mean "latitude"'),
        ('[values.mortality]\nXD = "maybe"', "Write one of: yes, no, not found"),
        ('[sheets]\n"a.csv" = "retruns"', 'Did you mean "returns"'),
        ('[columns]\nA = "date"\n[columns]\nA = "fish"', '"A" is given twice'),
    ],
)
def test_a_mistake_in_those_settings_says_so(tmp_path, settings, said):
    with pytest.raises(TelemetryError, match=said):
        crew_study(tmp_path, {}, settings).fates()


def test_a_suffix_on_a_fish_is_pointed_out(tmp_path):
    study = crew_study(tmp_path, {"fixes.csv": FIXES.replace("09-20,P1", "09-20,P1rc")})
    assert cured(study, "fish_suffix").fish == "P1"
    assert len(study.fixes()) == 6


def test_one_cause_in_many_rows_gets_one_message(tmp_path):
    tags = "fish,frequency,code,released,stream,rkm\n"
    tags += "".join(f"P{n},163.210,{n},2021-06-15,Oter,{n}\n" for n in range(1, 41))
    fixes = "date,fish,rkm\n" + "".join(f"2021-13-{n + 20},P{n},30\n2021-07-20,Q{n},30\n" for n in range(1, 41))
    study = crew_study(tmp_path, {"tags.csv": tags, "fixes.csv": fixes})
    found = warnings(study)
    assert [problem.kind for problem in found] == ["unreadable_value", "bad_position", "unknown_fish"]
    assert all("39 more rows" in problem.message for problem in found)
    assert len(flagged(study)) == 40


def test_a_sheet_in_doubt_takes_the_order_of_the_others(tmp_path):
    files = {"surveys/a.csv": "date,fish,rkm\n08.09.2021,P1,32\n", "surveys/b.csv": "day,month,year,fish,rkm\n"}
    study = crew_study(tmp_path, files)
    assert [problem.kind for problem in warnings(study)] == ["ambiguous_date"]
    study = crew_study(tmp_path, {"tags.csv": TAGS.replace("2021-06-15", "15.06.2021")})
    assert (warnings(study), f"{study.fixes()['time'][0]:%B}") == ([], "September")


def test_a_download_in_doubt_is_read_again_when_a_later_one_tells(tmp_path):
    layout = '[[layouts]]\nname = "log"\ncolumns = { time = "When", frequency = "F", code = "C" }\n'
    log = "When,F,C\n" + "".join(f"{{0}} 01:00:{second}0,163.210,21\n" for second in range(6))
    files = {"stations.csv": "station,rkm\nA,35\n", "stations/A/1.csv": log.format("09/08/21")}
    assert "date_order" in warnings(crew_study(tmp_path, files, layout))[0].message
    study = crew_study(tmp_path, {"stations/A/2.csv": log.format("25/08/21")}, layout)
    assert [f"{time:%m-%d}" for time in study.history("P1")["start"]] == ["06-15", "08-09", "08-25"]
    assert study.run(only_fates=True).new_files == 0


def test_the_summary_counts_typed_rows(tmp_path):
    crew_study(tmp_path, {"fixes.csv": FIXES})
    assert "Read 6 typed rows." in telemetry("fates", tmp_path).out
    assert (tmp_path / "out" / "inputs.csv").is_file()


@pytest.mark.parametrize(
    ("text", "sheet"),
    [
        (TAGS, "tags"),
        ("Date,Freq,Code,Length,Lat,Long\n2021-06-15,163.21,21,400,61,-155\n", "tags"),
        ("Date,Freq,Code,Lat,Long\n2021-06-15,163.21,21,61,-155\n", "detections"),
        (FIXES, "detections"),
        (RETURNS, "returns"),
        ("Station,Lat,Long,Start\nA,61,-155,2021-06-01\n", "stations"),
        ("survey,start,end\n1,2021-07-20,2021-07-21\n", "surveys"),
        ("reach,stream,from,to\nLower,Otter,0,40\n", "reaches"),
        ("stream,rkm,lat,long\nOtter,0,61,-155\n", "waypoints"),
        ("fish,fate,reach\nP1,dead,Lower\n", ""),
        ("item,cost\nfuel,12\n", ""),
    ],
)
def test_a_table_is_recognised_by_what_it_holds(text, sheet):
    assert recognise_tabs(text.encode(), "a.csv", None) == {"": sheet}


@pytest.mark.parametrize("tab", ["Harvest", "Mortalities"])
def test_returns_with_no_kind_are_not_taken_for_fixes(tmp_path, tab):
    book = workbook(Tags=TAGS, Fixes=FIXES, **{tab: "Date,Fish,rkm\n2021-12-01,P2,70\n"})
    study = crew_study(tmp_path, {"tags.csv": None, "a.xlsx": book})
    if tab == "Mortalities":
        assert (fates(study), flagged(study)) == (RIGHT, ["P2"])
        paste(study, warnings(study)[0].paste)
        with pytest.raises(TelemetryError) as fault:
            study.fates()
        paste(study, str(fault.value).partition("\n")[2].replace("?", "sport"))
    assert (fates(study)["P2"], warnings(study)) == ("harvested", [])


def test_a_sheet_that_study_toml_names_is_read_beside_the_others_and_its_copy_is_not(tmp_path):
    files = {"returns.csv": RETURNS, "more.csv": RETURNS.replace("P2", "P1"), "old/more.csv": "date,kind,fish\nx,y,z\n"}
    study = crew_study(tmp_path, files, '[sheets]\n"more.csv" = "returns"\n')
    assert set(fates(study).values()) == {"harvested"}
    assert study.inputs().set_index("file").loc["old/more.csv", "read_as"] == "not read"


def test_a_workbook_that_cannot_be_opened_is_not_passed_over(tmp_path):
    study = crew_study(tmp_path, {"Field data.xlsx": workbook(Returns=RETURNS)[:-200]})
    assert "cannot be opened" in cured(study, "file_not_read").message
