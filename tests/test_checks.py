import pytest
from stories import (
    ATS_HEADER,
    ats_row,
    date_of,
    problems_of,
    released,
    rows_of,
    study_of,
    telemetry,
    when,
    write,
    write_study,
)

from telemetry import Study


def said(study, kind):
    return " ".join(problems_of(study, kind)["message"])


def travels(fish, **tag):
    return fish.heard("Sonar", day=2, **tag).heard("Bridge", day=4, **tag)


def orion(site, days, code=1):
    rows = "".join(f"{when(day):%Y-%m-%d   %H:%M:%S}   {site}   1   150.400   LOTEK   {code}   -80\n" for day in days)
    return "Date   Time   Site   Ant   Freq   Type   Code   Power\n" + rows


def test_a_clean_study_has_no_problems():
    stations = "station,stream,rkm\nSonar,Main River,40\nBridge,Main River,70\n"
    assert telemetry("check", write_study(travels(released()), stations=stations)).out == "No problems found.\n"


def test_a_wrong_frequency_or_digit_gets_its_likely_correction():
    study = study_of(travels(released(code=12), frequency=150420), travels(released(code=37), code=87))
    assert "The frequency is probably 150.420" in said(study, "likely_tag_error")
    assert "The code of fish F2 is probably 87" in said(study, "likely_tag_error")
    assert study.fates()["flags"].tolist() == ["faulty_row", "faulty_row"]


def test_a_fish_with_a_faulty_row_is_still_in_the_fates_with_a_hint():
    folder = write_study(travels(released(frequency="unkn", code=88)), travels(released()))
    result = telemetry("fates", folder)
    assert (result.status, "tags.csv line 2: frequency" in result.err, "probably 150.400" in result.err) == (
        1,
        True,
        True,
    )
    assert [(row["flags"], row["role"]) for row in rows_of(folder / "out/fates.csv")] == [
        ("faulty_row", "left_out"),
        ("", "censored"),
    ]


def test_any_other_tag_that_travels_like_a_fish():
    assert "150.400 code 55: not on the tag sheet" in said(
        study_of(travels(travels(released()), code=55)), "unlisted_tag"
    )


def test_a_file_with_another_stations_site_number_or_records():
    files = {"Bridge/a": orion(3, [3]), "Bridge/b": orion(3, [4]), "Bridge/c": orion(7, [9]), "Bear/a": orion(7, [8])}
    study = study_of(released(), **{f"stations/{name}": text for name, text in files.items()})
    assert problems_of(study, "wrong_station")["file"].tolist() == ["stations/Bridge/c.csv"]
    rows = "".join(ats_row(when(day), 1) + "\n" for day in range(3, 20))
    study = study_of(
        released(), **{f"stations/{name}/a": f"{name}\n{ATS_HEADER}\n{rows}" for name in ("Bear", "Bridge")}
    )
    assert "are also in the files of station Bear" in said(study, "wrong_station")


def flight(days_off):
    rows = [
        f"{ats_row(when(5 + days_off + code / 50), code, signal=100 + code + bool(days_off))},{60.3 + code / 20},-150\n"
        for code in range(1, 61)
    ]
    return f"{ATS_HEADER},Latitude,Longitude\n" + "".join(rows)


def test_a_survey_clock_that_is_years_or_hours_off():
    years = study_of(released(), **{"surveys/A/belly": flight(0), "surveys/A/wing": flight(-6017)})
    assert "suggest a shift of 6017 days" in said(years, "clock_years_off")
    hours = study_of(released(), **{"surveys/A/belly": flight(0), "surveys/A/wing": flight(8 / 24)})
    assert "8 hours ahead of that of surveys/A/belly.csv" in said(hours, "clock_hours_off")


def test_a_tower_set_to_utc_is_noticed_and_then_corrected():
    fish = [released(day=n).heard("Sonar", day=n + 1 + 8 / 24).heard("Bridge", day=n + 1.45) for n in range(4)]
    assert "station Sonar impossibly fast. Moving its clock by -" in said(study_of(*fish), "clock_hours_off")
    corrected = study_of(*fish, files="file,timezone\nstations/Sonar,UTC\n")
    assert said(corrected, "clock_hours_off") == ""
    assert corrected.history("F1")["start"][1].tz_localize(None) == when(1)


def test_fixes_far_from_the_river_or_swapped():
    assert "fish F1 was heard only" in said(study_of(released().found(rkm=50, east_km=9, day=5)), "far_from_river")
    study = study_of(
        released(), **{"surveys/typed": "date,fish,lat,long\n2020-07-09,F1,-150,60.5\n2020-07-19,F1,60.6,150\n"}
    )
    assert problems_of(study, "swapped_coordinates")["line"].tolist() == [2]
    assert study.fixes()["longitude"].tolist() == [-150, -150]


def test_a_silent_beacon_is_an_outage_that_rules_and_passages_know_of():
    silent, unheard = released().heard("Sonar", day=2), released().heard("Sonar", day=2).found(rkm=90, day=8)
    for hour in [*range(72), *range(144, 240)]:
        silent.heard("Bridge", day=hour / 24, code=75, mortality=True)
    study = study_of(silent, unheard, settings="[tags]\nreference = [[150.4, 75]]")
    outage = study.outages().set_index("station").loc["Bridge"]
    assert (f"{outage['start']:%F}", outage["days"], outage["evidence"]) == (date_of(3), 3.04, "reference tag silent")
    assert study.fates()["rule"][0] == "fell silent during an outage"
    assert study.passages().set_index(["fish", "station"])["station_out"]["F2", "Bridge"]


def test_deployments_and_returns_that_do_not_add_up():
    stories = [
        released(),
        released(code=1),
        released(fish="F1", code=9),
        released().returned("sport", 2).heard("Bridge", 9),
    ]
    study = study_of(*stories)
    assert "is in fish F1, F2 at once" in said(study, "overlapping_deployments")
    assert 'is called "F1 (2)"' in said(study, "duplicate_deployment")
    assert "fish F4 was returned on 2020-07-03, but its tag was heard at Bridge" in said(study, "heard_after_return")
    assert 'fish "F9" matches no fish' in said(
        study_of(released(), returns="date,kind,fish\n2020-07-05,sport,F9\n"), "unmatched_return"
    )


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        (
            "bulkley-2024",
            [
                "bulkley_station_1_08122024.txt: 93% of its records carry the site number of station 5",
                "downloads overlap",
                "dated 2022, 2023",
                "code 131, 132, 133, 134, 135, 136, 137, 138, 139, 140",
                "The frequency is probably 149.320",
                "lacks 149.340 on 2024-09-06, 2024-09-25, 2024-10-01, so this receiver did not search for 10 fish",
                "(no download covers it), from 2024-08-01 to",
                "station 6 seems to have been out for 23.1 days (no download covers it), from 2024-08-12 to 2024-09-04",
            ],
        ),
        (
            "tanana-2019",
            [
                "10 tags were redeployed",
                "149.340 is channel 34 or 35",
                "10-17-19-WING.TXT line 613: 1,628 records date from 2003",
                "10-7-19-WING.TXT line 706: 2,108 records date from 2003",
                "1 record dated 1980",
                "re-saved from Excel",
                "another project's",
                "Joined 12 gaps",
                "3 pieces",
            ],
        ),
    ],
)
def test_the_known_problems_of_the_real_studies_are_found(copy_study, name, expected):
    folder = copy_study(name)
    (folder / "files.csv").unlink()
    problems = Study(folder).check()
    assert [words for words in expected if not any(words in str(problem) for problem in problems)] == []
    assert len(problems) < 30


def test_a_repeated_id_is_not_given_the_name_of_another_fish():
    study = study_of(released(fish="A"), released(fish="A", day=1), released(fish="A (2)"))
    assert study.run(only_fates=True).fates["fish"].tolist() == ["A", "A (3)", "A (2)"]


def test_a_lotek_file_without_its_scan_table_borrows_a_channel_or_says_that_it_cannot(copy_study):
    folder = copy_study("tanana-2019")
    header = "ID + GPS Positions:\n\n Date   Time   Channel  Tag ID   Antenna   Power   Latitude   Longitude\n"
    rows = [
        f"07/25/19  15:26:5{n}   {channel}   1   A0   91   +64.8   -147.9\n" for n, channel in enumerate((22, 22, 99))
    ]
    write(folder / "surveys/flight-4/headless.txt", "".join([header, *rows]))
    assert "for channel 99, so 1 record cannot be used" in said(Study(folder), "unknown_channel")
