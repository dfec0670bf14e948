"""The Orion, the Ares and MITAS. The files written here are constructed."""

import pandas as pd
import pytest
from downloads import ARES, MITAS, ORION, ORION_NO_TYPE, problems, read, rows

from telemetry.errors import FormatError
from telemetry.readers import DateHints, read_download

ORION_HEADER = "Date         Time       Site   Ant   Freq     Type     Code  Power\n"
ORION_ROW = "2024-07-24   15:03:08     4     1   149.500   LOTEK     21    -81\n"


@pytest.mark.parametrize(
    "bad",
    [
        "battery changed",
        ORION_ROW.replace("07-24", "02-30"),
        ORION_ROW.replace("15:03", "25:03"),
        ORION_ROW.replace("21 ", ""),
        ORION_ROW.replace("149.500", "1.5"),
        ORION_ROW[:-2] + ORION_ROW,
    ],
)
def test_a_bad_orion_line_is_reported_and_costs_only_itself(bad):
    download = read(f"{ORION_HEADER}{ORION_ROW}{bad.strip()}\n\n{ORION_HEADER}{ORION_ROW}")
    assert (rows(download, "line"), problems(download)) == ([[2], [6]], [("error", "bad_line", 3)])


def test_orion_without_its_header():
    assert rows(read("1    -99\n" + ORION_ROW), "line", "code", "signal", "site") == [[2, 21, -81, "4"]]


def test_real_orion_files_agree_with_a_plain_reading(shared_data):
    total = 0
    for path in shared_data.glob("bulkley-2024/study/stations/*/*.txt"):
        download, plain = read_download(path.read_bytes(), path.name), pd.read_csv(path, sep=r"\s+")
        records = download.records
        assert (records["clock"] == pd.to_datetime(plain["Date"] + " " + plain["Time"])).all()
        assert (records["frequency_khz"] == (plain["Freq"] * 1000).round()).all()
        numbers = records[["site", "antenna", "code", "signal"]].astype(int).to_numpy()
        assert (numbers == plain[["Site", "Ant", "Code", "Power"]].to_numpy()).all()
        assert download.problems == []
        total += len(records)
    assert total == 266_507


@pytest.mark.parametrize("text", [ORION, ORION_NO_TYPE, ARES], ids=["orion", "no-type", "ares"])
def test_each_receiver_gives_the_same_records_with_or_without_its_header(text):
    for part in text, text.partition("\n")[2]:
        assert rows(read(part), "clock", "site", "antenna", "frequency_khz", "code", "signal") == [
            ["2024-07-24 00:03:08", "4", "1", 149500, 21, -81],
            ["2024-07-25 12:03:13", "4", "2", 149000, 123, -102],
        ]


def test_both_orion_firmwares_in_one_file():
    download = read(ORION + ORION_NO_TYPE + ORION)
    assert (rows(download, "code"), download.problems) == ([[21], [123]] * 3, [])


@pytest.mark.parametrize(
    "text",
    [
        ORION + "2024-07-25 13:00:00 4 0 0.000 STATUS 0 0\n2024-07-25 14:00:00 4 1 149.500 STATUS 21 -90\n",
        ORION_NO_TYPE + "2024-07-25 13:00:00 4 0 0.000 STATUS 0 0\n" * 2,
        ARES + "2024-07-25,13:00:00,4,0,0,STATUS,0,0,0,0,0,0,0,0,0,0\n" * 2,
    ],
    ids=["orion", "no-type", "ares"],
)
def test_status_rows_are_neither_decodes_nor_errors(text):
    download = read(text)
    assert (len(download.records), download.set_aside, download.problems) == (2, {"status rows": 2}, [])


@pytest.mark.parametrize(
    ("zone", "clock"), [("America/Anchorage", "2024-07-23 20:03:08"), ("Europe/Oslo", "2024-07-24 06:03:08")]
)
def test_mitas_times_are_converted_from_the_zone_in_their_heading(zone, clock):
    download = read(MITAS, DateHints(zone=zone))
    assert (download.format, download.zone, rows(download, "clock")[0]) == ("MITAS", zone, [clock])


def test_joined_mitas_exports_keep_their_own_zones():
    text = MITAS + MITAS.replace("UTC-04:00", "UTC+05:30") + MITAS.replace("-04:00", "").replace(":08,", ":08-01:00,")
    assert rows(read(text), "clock")[::2] == [["2024-07-24 04:03:08"], ["2024-07-23 18:33:08"], ["2024-07-24 01:03:08"]]


def test_mitas_times_in_no_known_zone_are_not_guessed():
    with pytest.raises(FormatError, match="zone"):
        read(MITAS.replace("UTC-04:00", ""))


def test_an_ares_column_that_is_not_known_is_named():
    (note,) = read(ARES.replace("Squelch", "Sensor")).problems
    assert '"Sensor"' in note.message


def test_a_typed_table_with_an_orions_headings_is_not_a_download():
    assert read("Date,Time,Site,Antenna,Frequency,Code,Power\n2024-07-24,15:03,4,1,149.5,21,120\n") is None
