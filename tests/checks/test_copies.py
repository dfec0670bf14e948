import re

import pytest
from advice import follow, said
from stories import (
    ATS_HEADER,
    ats_row,
    date_of,
    problems_of,
    released,
    study_of,
    when,
    write,
)

from telemetry import Study

DAYS = [2, 2.01, 4.02, 4.05, 5.3, 6.4]


def download(days, hours=0, code=1):
    return "\n".join([ATS_HEADER, *(ats_row(when(day + hours / 24 + 1e-5), code) for day in days), ""])


def records_used(study):
    return study.history().query("kind in ('visit', 'fix')")["records"].sum()


@pytest.mark.parametrize("hours", [-1, 8])
def test_records_whole_hours_apart_count_once_and_the_row_given_cures_the_rest(hours):
    files = {"stations/Sonar/a": download(DAYS[:5]), "stations/Sonar/b": download(DAYS, hours)}
    study = study_of(released(), **files)
    assert study.run(only_fates=True).new_records == records_used(study) == 6
    assert "it repeats 5 records of stations/Sonar/a.csv" in said(study, "copied_records")
    cured = follow(study, "copied_records")
    assert (said(cured, "copied_records"), records_used(cured)) == ("", 6)
    assert f"{cured.history()['end'].max():%F %H:%M}" == f"{when(6.4):%F %H:%M}"


def test_an_hourly_beacon_in_one_download_after_another_is_no_copy():
    files = {f"stations/Sonar/{day}": download([day + hour / 24 for hour in range(24)]) for day in (2, 3)}
    study = study_of(released(), **files)
    assert (said(study, "copied_records"), records_used(study)) == ("", 48)


SRX800_HEADER = """SRX800 / 800D Information:
Environment History:
changed: 07/01/20  08:00:00
Site Code: 0001
Active scan_table:
CHANNEL    FREQUENCY    STATUS
   1       150.400      Enabled

"""
SRX800_RECORDS = (
    "ID + GPS Positions:\n\n Date   Time   Channel  Tag ID   Antenna   Power   Latitude   Longitude\n"
    + "".join(f"07/25/20  15:26:{n}0   1   1   A0   9{n}   +60.50000   -150.00000\n" for n in range(6))
    + "End of Data\n"
)


@pytest.mark.parametrize("folder", ["surveys/first", "stations/Sonar"])
@pytest.mark.parametrize("whole", ["a", "z"])
def test_a_copy_without_its_scan_table_counts_once_whichever_came_first(folder, whole):
    study = study_of(released(), **{f"{folder}/{whole}": SRX800_HEADER + SRX800_RECORDS, f"{folder}/m": SRX800_RECORDS})
    assert study.run(only_fates=True).new_records == records_used(study) == 6
    (note,) = problems_of(study, "copied_records").itertuples()
    assert (note.file, f"{folder}/{whole}.csv" in note.message) == (f"{folder}/m.csv", True)
    study.withdraw(f"{whole}.csv")
    assert said(study, "copied_records") == ""


def test_records_filed_under_two_stations_get_one_message_that_names_both_files():
    study = study_of(released(), **{f"stations/{name}/a": f"{name}\n{download(DAYS)}" for name in ("Bear", "Bridge")})
    assert re.search("stations/Bridge/a.csv, are also .* stations/Bear/a.csv", said(study, "wrong_station"))
    assert said(follow(study, "wrong_station"), "wrong_station") == ""


def test_a_receiver_moved_with_its_memory_uncleared_is_cured_by_a_start():
    study = study_of(released(), **{"stations/Sonar/a": download(DAYS), "stations/Bridge/a": download([*DAYS, 9, 10])})
    start = re.search("give station Bridge a start of (.*) on", said(study, "wrong_station"))[1]
    write(
        study.path / "stations.csv", f"station,stream,rkm,start\nSonar,Main River,40,\nBridge,Main River,70,{start}\n"
    )
    assert said(Study(study.path), "wrong_station") == said(Study(study.path), "outside_station") == ""


def test_typed_sheets_that_share_dates_are_not_copies():
    files = {
        f"stations/{station}/typed": "date,fish\n" + "".join(f"{date_of(day)},{fish}\n" for day in range(3, 20))
        for station, fish in (("Sonar", "F1"), ("Bridge", "F2"))
    }
    assert said(study_of(released(), released(), **files), "wrong_station") == ""
