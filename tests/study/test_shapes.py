"""One season gives the same histories in every shape that a crew may keep it in."""

import pytest
from crews import FIXES, TAGS, crew_study, fates, flagged, paste, warnings, workbook

from telemetry.study.shapes import date_in_titles

NO_TAGS = {"tags.csv": None}
DAYS = {"2021-07-20": (32, "A", 35), "2021-09-20": (33, "D", 50), "2021-11-20": (33, "D", 60)}
UNDATED = [f"fish,rkm,status\nP1,{one},{state}\nP2,{other},A\n" for one, state, other in DAYS.values()]
SURVEYS = "survey,date\nFlight 1,2021-07-20\nFlight 2,2021-09-20\nFlight 3,2021-11-20\n"
ON_TAGS = "fish,frequency,code,released,rkm,{}\nP1,163.210,21,2021-06-15,30,{}\nP2,163.210,22,2021-06-15,30,{}\n"
PAIRS = ("32,A,33,D,33,D", "35,A,50,A,60,A")
LONG = [("P1,163.210,21", day, rkm, state) for day, (rkm, state, _) in DAYS.items()]
LONG += [("P2,163.210,22", day, rkm, "A") for day, (_, _, rkm) in DAYS.items()]


def long_table(header, release, fix):
    releases = [release.format(tag) for tag in ("P1,163.210,21", "P2,163.210,22") if release]
    return "\n".join([header, *(fix.format(*row) for row in reversed(LONG)), *releases, ""])


SHAPES = {
    "one workbook": NO_TAGS | {"Otter 2021.xlsx": workbook(Tagging=TAGS, Fixes=FIXES, Notes="Cold year")},
    "tabs with no telling names": NO_TAGS | {"data.xlsx": workbook(Sheet1=FIXES, Sheet2=TAGS)},
    "a tab for each year's tags": NO_TAGS
    | {
        "tags.xlsx": workbook(
            **{name: f"{TAGS.splitlines()[0]}\n{TAGS.splitlines()[row]}" for name, row in (("May", 1), ("June", 2))},
            Flights=FIXES,
        )
    },
    "tabs named by date": {
        "surveys/a.xlsx": workbook(**dict(zip(["7.20.21", "9.20.21", "11.20.21"], UNDATED, strict=True)))
    },
    "tabs named by survey": {
        "surveys.csv": SURVEYS,
        "fixes.xlsx": workbook(**{f"Flight_{n}": text for n, text in enumerate(UNDATED, 1)}),
    },
    "dates in the titles": {
        f"surveys/{n}.csv": f"Flown {day}; entered 1/5/2022\n\n{UNDATED[n]}" for n, day in enumerate(DAYS)
    },
    "flights numbered on the surveys sheet": {
        "surveys.csv": SURVEYS.replace("Flight ", ""),
        "tags.csv": None,
        "a.xlsx": workbook(Tags=TAGS, **{f"Flight_{n}": text for n, text in enumerate(UNDATED, 1)}),
    },
    "states in place of positions": {"fixes.csv": FIXES + "2021-10-20,P2,not found,\n"},
    "files named by date": {f"surveys/flown {day}.csv": text for day, text in zip(DAYS, UNDATED, strict=True)},
    "folders named by survey": {"surveys.csv": SURVEYS}
    | {f"surveys/Flight {n}/a.csv": text for n, text in enumerate(UNDATED, 1)},
    "long, with tagging rows": {
        "tags.csv": long_table("ID,Freq,Code,Date,rkm,Status", "{},2021-06-15,30,Tagged", "{},{},{},{}")
    },
    "long, with a survey 0": {
        "tags.csv": long_table("fish,freq,code,date,rkm,fate,survey", "{},2021-06-15,30,A,0", "{0},{1},{2},{3},{1}")
    },
    "long, with nothing marked": {
        "tags.csv": long_table("fish,freq,code,date,rkm,status", "{},2021-06-15,30,A", "{},{},{},{}")
    },
    "long, with the release on every row": {
        "tags.csv": long_table("fish,freq,code,date,rkm,status,tag date,release rkm", "", "{},{},{},{},2021-06-15,30")
    },
    "a grid on the tag sheet": {
        "tags.csv": ON_TAGS.format("7/20/2021,9/20/2021,11/20/2021", "32,33 D,33 (dead)", "35,50,60")
        + ",,,,,,,\n,,,,,2,1,1\n"
    },
    "a grid with two columns a date": {
        "tags.csv": ON_TAGS.format(",".join(f"rkm {day},{day} status" for day in DAYS), *PAIRS)
    },
    "a grid with dates over its columns": {
        "fixes.csv": "," + ",,".join(DAYS) + ",\nfish" + ",rkm,status" * 3 + "\nP1,{}\nP2,{}\n".format(*PAIRS)
    },
    "a grid of numbered flights": {
        "surveys.csv": SURVEYS,
        "tags.csv": ON_TAGS.format("rkm_1,fate_1,rkm_2,fate_2,rkm_3,fate_3", *PAIRS),
    },
    "year, month and day": {
        "tags.csv": TAGS.replace("released", "tag year,tag month,tag day").replace("2021-06-15", "2021,June,15"),
        "fixes.csv": FIXES.replace("date", "Year,Month,Day").replace("-", ","),
    },
    "a year beside the date": {"fixes.csv": FIXES.replace("date", "year,date").replace("2021-", "2021,")},
    "rows repeated and totalled": {
        "tags.csv": TAGS + "Total,,2,,\n",
        "fixes.csv": FIXES + FIXES.split("\n", 1)[1] + "2021-11-20,Total,2,\n",
    },
    "rows that repeat the release": {"fixes.csv": FIXES + "Tagging,P1,30,\n2021-06-15,P2,30,alive\n"},
    "rows not found": {"fixes.csv": FIXES + "2021-10-20,P2,90,not found\n2021-10-20,P1,,NF\n"},
    "found and use columns": {
        "fixes.csv": FIXES.replace("status", "status,Found?,Valid")
        .replace("e\n", "e,y,1\n")
        .replace("d\n2", "d,y,1\n2")
        .replace("Valid,y,1", "Valid")
        + "2021-10-20,P2,90,,n,1\n2021-10-21,P2,90,alive,y,0\n"
    },
    "an alive column": {"fixes.csv": FIXES.replace("status", "Alive").replace("alive", "1").replace("dead", "0")},
    "fish named by their tags": {"fixes.csv": FIXES.replace("P1", "210-21").replace("P2", "163.210_22")},
    "no frequencies": {"tags.csv": "fish,released,rkm\nP1,2021-06-15,30\nP2,2021-06-15,30\n", "fixes.csv": FIXES},
}


@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_gives_the_same_fixes_and_fates(tmp_path, shape):
    study = crew_study(tmp_path, SHAPES[shape])
    assert warnings(study) == []
    assert fates(study) == {"P1": "dead", "P2": "alive"}
    fixes = study.fixes().sort_values(["fish", "time"])
    found = [(row.fish, f"{row.time:%Y-%m-%d}", row.rkm, "AD"[row.mortality]) for row in fixes.itertuples()]
    assert found == [(tag[:2], day, rkm, state) for tag, day, rkm, state in LONG]
    releases = study.history().query("kind == 'release'")
    assert [(f"{row.start:%Y-%m-%d}", row.rkm) for row in releases.itertuples()] == [("2021-06-15", 30)] * 2
    assert not study.inputs()["reasons"].str.contains("no reason").any()


def test_a_tag_used_again_is_not_a_long_table(tmp_path):
    tags = "freq,code,date,rkm\n163.21,21,2021-06-15,30\n163.21,21,2021-08-15,30\n"
    assert list(fates(crew_study(tmp_path, {"tags.csv": tags}))) == ["163.210-21", "163.210-21 (2)"]


def test_a_fish_with_no_tagging_row_is_flagged(tmp_path):
    table = SHAPES["long, with tagging rows"]["tags.csv"].replace("P2,163.210,22,2021-06-15,30,Tagged\n", "")
    study = crew_study(tmp_path, {"tags.csv": table})
    assert [(problem.kind, problem.fish) for problem in warnings(study)] == [("long_table", "P2")]
    assert flagged(study, "faulty_row") == ["P2"]


def test_a_fish_that_is_released_again_was_found_alive(tmp_path):
    table = SHAPES["long, with tagging rows"]["tags.csv"] + "P2,163.210,22,2021-12-01,70,Released\n"
    study = crew_study(tmp_path, {"tags.csv": table})
    assert study.fates()[["fish", "fate", "rkm"]].values.tolist() == [["P1", "dead", 33], ["P2", "alive", 70]]


def test_a_row_with_only_a_tag_is_no_fish(tmp_path):
    study = crew_study(tmp_path, {"tags.csv": TAGS + ",163.210,23,,\n", "fixes.csv": FIXES})
    assert (list(fates(study)), warnings(study)) == (["P1", "P2"], [])


def test_a_state_with_no_position_holds_where_the_fish_was_last_known(tmp_path):
    fixes = FIXES.replace("P1,33", "P1,").replace("P2,50", "P2,").replace("P2,60", "P2,")
    study = crew_study(tmp_path, {"fixes.csv": fixes})
    table = study.fates()
    assert table[["fate", "rkm"]].values.tolist() == [["dead", 32], ["alive", 35]]
    assert f"{table['fate_time'][0]:%m-%d}" == "09-20"
    assert study.facts("P2")["surveys_missed"][0] == 0


def test_a_fish_found_dead_far_from_the_river_is_dead(tmp_path):
    fixes = "date,fish,lat,long,status\n2021-07-20,P1,61.3,-155,A\n2021-09-20,P1,61.3,-155.2,D\n"
    fate = crew_study(tmp_path, {"fixes.csv": fixes}).fates().iloc[0]
    assert (fate.fate, round(fate.rkm)) == ("dead", 33)


@pytest.mark.parametrize(("header", "fate", "moved"), [("status", "dead", ["P1"]), ("mortality", "alive", [])])
def test_a_crews_verdict_outlasts_a_move_and_a_signal_does_not(tmp_path, header, fate, moved):
    study = crew_study(tmp_path, {"fixes.csv": FIXES.replace("11-20,P1,33", "11-20,P1,90").replace("status", header)})
    assert (fates(study)["P1"], flagged(study, "dead_but_moved")) == (fate, moved)


def test_a_reach_alone_places_a_fish_and_does_not_show_that_it_lies_still(tmp_path):
    days = ("07-20", "08-20", "09-20", "10-20")
    fixes = "date,fish,section\n" + "".join(f"2021-{day},P1,upper\n" for day in days) + "2021-07-20,P2,Midle\n"
    tags = TAGS.replace("rkm", "reach").replace(",30", ",Lower")
    study = crew_study(tmp_path, {"fixes.csv": fixes, "tags.csv": tags})
    assert study.history("P1")[["reach", "rkm"]].values.tolist() == [["Lower", 20], *[["Upper", 75]] * 4]
    assert study.facts("P1")["days_motionless"][0] == 0
    assert '"Midle" is not a reach' in warnings(study)[0].message
    assert flagged(study) == ["P2"]


def test_a_harvest_among_the_fixes_is_a_return(tmp_path):
    fixes = FIXES.replace("50,alive", "50,harvested").replace("60,alive", ",harvested")
    study = crew_study(tmp_path, {"fixes.csv": fixes, "returns.csv": "date,kind,fish\n2021-12-01,carcass,P1\n"})
    assert (fates(study), warnings(study)) == ({"P1": "dead", "P2": "harvested"}, [])
    assert study.history().query("kind == 'return'")[["file", "line"]].values.tolist() == [
        ["returns.csv", 2],
        ["fixes.csv", 6],
    ]


def test_dead_fish_left_out_of_the_distances_are_still_dead(tmp_path):
    fixes = "date,fish,rkm,status,use\n2021-07-20,P1,32,A,1\n2021-07-20,P2,35,A,1\n2021-08-20,P2,99,A,0\n"
    fixes += "".join(f"2021-{month}-20,P1,33,D,0\n" for month in (9, 10, 11, 12))
    study = crew_study(tmp_path, {"fixes.csv": fixes})
    assert study.fates()[["fate", "rkm"]].values.tolist() == [["dead", 32], ["missing", 35]]


def test_a_death_on_a_row_not_to_be_used_is_flagged(tmp_path):
    study = crew_study(
        tmp_path, {"fixes.csv": "date,fish,rkm,status,use\n2021-07-20,P1,32,A,1\n2021-09-20,P1,33,D,0\n"}
    )
    (warning,) = warnings(study)
    assert (fates(study)["P1"], flagged(study)) == ("alive", ["P1"])
    paste(study, warning.paste)
    assert (fates(study)["P1"], warnings(study)) == ("dead", [])


def test_a_frequency_and_code_run_together_are_parted_by_what_was_heard(tmp_path):
    tags = "fish,freq/code,released,rkm\nP1,163.21021,2021-06-15,30\nP2,210.2,2021-06-15,30\n"
    fixes = "date,frequency,code,rkm\n2021-07-20,163.210,21,32\n2021-07-20,163.210,20,35\n"
    study = crew_study(tmp_path, {"tags.csv": tags, "fixes.csv": fixes})
    assert (study.fates()["code"].tolist(), fates(study), warnings(study)) == (
        [21, 20],
        {"P1": "alive", "P2": "alive"},
        [],
    )


def test_among_timed_records_a_bare_date_is_midnight(tmp_path):
    records = "time,fish\n2021-06-23 23:10,P1\n2021-06-24,P1\n2021-06-24 00:50,P1\n"
    study = crew_study(tmp_path, {"stations.csv": "Tower Name,rkm\nWeir,35\n", "stations/Weir/a.csv": records})
    assert f"{study.history('P1')['end'].max():%d %H:%M}" == "24 00:50"


@pytest.mark.parametrize(
    ("titles", "day"),
    [
        (["Flight 5: May 24-25, 2022"], "May 24, 2022"),
        (["24-25 May 2022"], "24 May 2022"),
        (["Flown 5/24-25/2022"], "5/24/2022"),
        (["Flown 2022-05-24"], "2022-05-24"),
        (["Fish tagged 6/15/2021; flown 22 Sept"], "22 Sept"),
        (["Flight 3", "Entered:", "1/5/2022"], ""),
        (["5/24/2022 and 6/2/2022"], ""),
    ],
)
def test_a_title_dates_a_survey_only_if_it_leaves_no_doubt(titles, day):
    assert date_in_titles(titles) == day


def test_dates_of_death_and_harvest_on_the_tag_sheet_count(tmp_path):
    header, one, other = TAGS.splitlines()
    study = crew_study(
        tmp_path, {"tags.csv": f"{header},Mort.Date,Recovered\n{one},2021-09-20,NA\n{other},,2021-10-01\n"}
    )
    assert (fates(study), flagged(study)) == ({"P1": "dead", "P2": "never_detected"}, ["P2"])
    paste(study, warnings(study)[0].paste)
    assert (fates(study), warnings(study)) == ({"P1": "dead", "P2": "harvested"}, [])


def test_what_rows_that_are_no_fix_say_of_a_harvest_is_not_lost(tmp_path):
    fixes = "date,fish,rkm,status,use,notes\n2021-07-20,P1,32,A,1,\n2021-07-20,P2,35,A,1,\n"
    study = crew_study(tmp_path, {"fixes.csv": fixes + "2021-09-20,P1,,H,0,\n2021-09-20,P2,,NF,0,kept by angler\n"})
    assert ([problem.kind for problem in warnings(study)], flagged(study)) == (
        ["unknown_code", "unread_column"],
        ["P1", "P2"],
    )
    paste(study, warnings(study)[0].paste)
    assert fates(study)["P1"] == "harvested"


def test_a_status_of_one_and_zero_is_asked_about(tmp_path):
    study = crew_study(tmp_path, {"fixes.csv": FIXES.replace("alive", "1").replace("dead", "0")})
    assert flagged(study) == ["P1", "P2"]
    paste(study, warnings(study)[0].paste)
    assert (fates(study), warnings(study)) == ({"P1": "dead", "P2": "alive"}, [])
