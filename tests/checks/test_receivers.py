from advice import follow, said
from stories import ATS_HEADER, ats_row, date_of, problems_of, released, study_of, when, write

from telemetry import Study


def orion(site, days, code=1):
    rows = "".join(f"{when(day):%Y-%m-%d   %H:%M:%S}   {site}   1   150.400   LOTEK   {code}   -80\n" for day in days)
    return "Date   Time   Site   Ant   Freq   Type   Code   Power\n" + rows


def test_a_file_with_another_stations_site_number_or_records():
    files = {"Bridge/a": orion(3, [3]), "Bridge/b": orion(3, [4]), "Bridge/c": orion(7, [9]), "Bear/a": orion(7, [8])}
    study = study_of(released(), **{f"stations/{name}": text for name, text in files.items()})
    assert problems_of(study, "wrong_station")["file"].tolist() == ["stations/Bridge/c.csv"]
    rows = "".join(ats_row(when(day), 1) + "\n" for day in range(3, 20))
    study = study_of(
        released(), **{f"stations/{name}/a": f"{name}\n{ATS_HEADER}\n{rows}" for name in ("Bear", "Bridge")}
    )
    assert "are also in the files of station Bear" in said(study, "wrong_station")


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


def test_a_lotek_file_without_its_scan_table_borrows_a_channel_or_says_that_it_cannot(copy_study):
    folder = copy_study("tanana-2019")
    header = "ID + GPS Positions:\n\n Date   Time   Channel  Tag ID   Antenna   Power   Latitude   Longitude\n"
    rows = [
        f"07/25/19  15:26:5{n}   {channel}   1   A0   91   +64.8   -147.9\n" for n, channel in enumerate((22, 22, 99))
    ]
    write(folder / "surveys/flight-4/headless.txt", "".join([header, *rows]))
    assert "for channel 99, so 1 record cannot be used" in said(Study(folder), "unknown_channel")


def test_a_misfiled_download_is_cured_by_the_row_given():
    files = {"Bridge/a": orion(3, [3]), "Bridge/b": orion(3, [4]), "Bridge/c": orion(7, [9]), "Bear/a": orion(7, [8])}
    study = study_of(released(), **{f"stations/{name}": text for name, text in files.items()})
    assert said(follow(study, "wrong_station"), "wrong_station") == ""


def test_receivers_that_were_swapped_are_not_misfiled():
    files = {}
    for week, sites in enumerate([(3, 7), (3, 7), (7, 3)]):
        for code, (station, site) in enumerate(zip(("Bridge", "Bear"), sites, strict=True), 1):
            files[f"stations/{station}/{week}"] = orion(site, range(7 * week + 1, 7 * week + 8), code)
    assert said(study_of(released(), released(), **files), "wrong_station") == ""


def test_timer_tags_that_every_station_has_say_nothing_of_whose_a_file_is():
    files = {}
    for station, commoner in (("Bridge", [0, 0, 1]), ("Bear", [1, 1, 1])):
        for week, which in enumerate(commoner):
            day = 7 * week + (30 if station == "Bear" else 0)
            rows = [ats_row(when(day + n / 24), 75, frequency=150400 + 20 * ((n + which) % 2)) for n in range(9)]
            files[f"stations/{station}/{week}"] = "\n".join([ATS_HEADER, *rows, ""])
    assert said(study_of(released(), settings="[tags]\nreference = [75]", **files), "wrong_station") == ""
