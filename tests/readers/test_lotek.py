"""Lotek receivers. The files written here are constructed."""

import re

import pytest
from downloads import SRX400, SRX600_EARLY, SRX1200_SERIAL, problems, read, rows

from telemetry.errors import FormatError
from telemetry.readers import read_download

ID_ONLY = "ID Only Records:\n\n Date   Time   Channel  Tag ID   Antenna   Power\n"
SRX1200_HEADER = "Index Date Time [uSec] TagID/BPM Freq [MHz] Codeset Antenna Gain RSSI Type Value Latitude Longitude\n"


def scan_table(changed, frequency):
    return (
        f"SRX600 Information:\nEnvironment History:\nchanged: {changed}\n\nActive scan_table:\n"
        f"CHANNEL  FREQUENCY   STATUS     TYPE\n  34      {frequency}    Enabled    ID Tag\n\n"
    )


LOTEK = (
    scan_table("01/24/19  16:16:59", "149.340")
    + scan_table("01/26/19  09:00:00", "148.100")
    + "ID + GPS Positions:\n  Date     Time    Channel  Tag ID  Antenna  Power  Latitude  Longitude\n"
    "01/25/19  10:00:00     34     12     AH0     99   +64.500000  -149.000000\n"
    "01/27/19  10:00:00     34     13     AH0     88   +64.600000  -149.100000\nEnd of Data\n"
)


def settings(changed, site="0000", **channels):
    table = "".join(f"  {name[2:]}   {mhz}   Enabled   ID Tag\n" for name, mhz in channels.items())
    return (
        f"SRX800 / 800D Information:\nEnvironment History:\nchanged: {changed}\nSite Code: {site}\n"
        f"Active scan_table:\nCHANNEL  FREQUENCY   STATUS     TYPE\n{table}\n"
    )


def battery(changed):
    return f"Battery Status:\nchanged: {changed}\nVoltage = 8.08V\n\n"


def heard(*stamps, channel=1):
    return ID_ONLY + "".join(f"{stamp}   {channel}   12   A0   99\n" for stamp in stamps) + "\nEnd of Data\n"


def frequencies(text):
    return read(text).records["frequency_khz"].tolist()


def test_a_lotek_channel_means_what_the_scan_table_then_said():
    assert rows(read(LOTEK), "frequency_khz", "code", "signal", "latitude") == [
        [149340, 12, 99, 64.5],
        [148100, 13, 88, 64.6],
    ]


def test_a_bad_lotek_line_is_reported_and_costs_only_itself():
    text = settings("07/24/19 10:00:00", ch1=149.5) + heard("07/24/19 10:01:00", "oops", "07/24/19 10:02:00")
    assert (rows(read(text), "line"), problems(read(text))) == ([[12], [14]], [("error", "bad_line", 13)])


def test_scans_list_what_was_enabled_and_the_site_follows_the_settings():
    first = settings("07/24/19 10:00:00", ch1=149.5, ch2=149.32).replace("149.32   Enabled", "149.32   Disabled")
    later = settings("07/25/19 10:00:00", site="0012", ch2=148.1)
    download = read(first + later + heard("07/24/19 11:00:00", "07/25/19 11:00:00", channel=2))
    assert download.scans.astype(str).values.tolist() == [
        ["2019-07-24 10:00:00", "1", "149500"],
        ["2019-07-25 10:00:00", "2", "148100"],
    ]
    assert rows(download, "frequency_khz", "channel", "site") == [[149320, -1, ""], [148100, -1, "12"]]


def test_channels_follow_a_clock_that_falls_back_to_2003_and_is_put_right():
    log = settings("08/05/19 10:00:00", ch1=149.5) + settings("04/10/03 08:00:00", ch1=148.1)
    stamps = ("08/05/19 11:00:00", "04/10/03 08:01:00", "10/07/19 08:55:00")
    assert frequencies(log + battery("10/07/19 09:00:00") + heard(*stamps)) == [149500, 148100, 148100]


def test_a_record_from_1980_goes_with_the_record_above_it():
    log = settings("07/24/19 10:00:00", ch1=149.5) + settings("07/25/19 10:00:00", ch1=148.1)
    download = read(log + heard("07/25/19 11:00:00", "01/05/80 15:00:48"))
    assert rows(download, "clock", "frequency_khz")[1] == ["1980-01-05 15:00:48", 148100]
    assert download.problems == []


def test_records_from_before_the_first_table_take_it_with_a_warning():
    download = read(settings("07/24/19 10:00:00", ch1=149.5) + heard("07/20/19 11:00:00"))
    assert (rows(download, "frequency_khz"), problems(download)) == ([[149500]], [("warning", "scan_table", 12)])


def test_a_time_that_the_clock_showed_twice_is_settled_by_order_or_left_open():
    log = settings("07/24/19 10:00:00", ch1=149.5) + battery("07/24/19 12:00:00")
    log += settings("07/24/19 11:00:00", ch1=148.1)
    assert frequencies(log + heard("07/24/19 11:50:00", "07/24/19 11:10:00")) == [149500, 148100]
    alone = read(log + heard("07/24/19 11:50:00"))
    assert (rows(alone, "frequency_khz", "channel"), alone.problems[0].kind) == ([[0, 1]], "scan_table")


def test_two_receivers_in_one_file_keep_their_own_channels():
    one = settings("07/24/19 10:00:00", ch1=149.5) + heard("07/24/19 12:00:00")
    other = settings("07/24/19 11:00:00", ch1=148.1) + heard("07/24/19 12:00:00")
    assert frequencies(one + other + heard("07/24/19 12:00:00")) == [149500, 148100, 0]


@pytest.mark.parametrize("header", [ID_ONLY, ""])
def test_without_its_settings_a_lotek_record_keeps_its_channel(header):
    download = read(header + "07/24/19  12:00:00   34   999   AH0   99\nEnd of Data\n")
    assert rows(download, "frequency_khz", "channel", "code", "antenna") == [[0, 34, 999, "AH0"]]


def test_a_lotek_file_that_stops_early_says_so():
    text = settings("07/24/19 10:00:00", ch1=149.5) + heard("07/24/19 12:00:00").removesuffix("End of Data\n")
    assert problems(read(text)) == [("warning", "cut_off", None)]


@pytest.mark.parametrize("header", [SRX1200_HEADER, ""])
def test_only_a_sensor_that_says_inactive_is_a_mortality_signal(header):
    ends = ("Motion Active", "Motion Inactive 62.85265 -145.65432", "Motion 0.0", "Temp 4.5 C", "")
    text = "".join(f"1 04/28/22 17:38:33 578 156 149.800 Lotek5 Main Panel 70 122 {end}\n" for end in ends)
    assert read(header + text).records["mortality_decodes"].tolist() == [0, 1, 0, 0, 0]


def test_the_pulse_rate_of_a_beeper_is_no_code():
    text = SRX1200_HEADER + "1 04/28/22 17:38:33 578 40.5 149.800 Beeper Antenna 2 70 122\n"
    assert rows(read(text), "code", "pulse_rate", "antenna", "signal") == [[-1, 40, "Antenna 2", 122]]


def test_real_lotek_files_agree_with_a_plain_reading(shared_data):
    paths = sorted(shared_data.glob("*/study/surveys/**/*.TXT"))
    assert len(paths) == 19
    for path in paths:
        text, expected = path.read_text(encoding="ascii"), []
        # No channel changes its meaning within one of these files.
        khz = {channel: round(float(mhz) * 1000) for channel, mhz in re.findall(r"(\d+)\s+([\d.]+)\s+Enabled", text)}
        for number, line in enumerate(text.splitlines(), start=1):
            if re.match(r"\d+/\d+/\d+\s", line):
                _, _, channel, code, antenna, power, *rest = line.split()
                longitude = float(rest[-1]) if rest and rest[-1] != "MOTION/ACT" else 0
                expected.append([number, khz[channel], int(code), antenna, int(power), longitude])
        download = read_download(path.read_bytes(), path.name)
        columns = ["line", "frequency_khz", "code", "antenna", "signal", "longitude"]
        assert download.records[columns].fillna(0).values.tolist() == expected
        assert {problem.kind for problem in download.problems} <= {"motion_level"}
        assert ("re-saved" in download.format) == ("\t" in text)


def test_a_real_srx1200_export_gives_its_detections_and_channel_settings(shared_data):
    download = read_download((shared_data / "formats/lotek-srx1200-boat.txt").read_bytes(), "boat")
    assert rows(download, "clock", "frequency_khz", "code", "antenna", "signal", "longitude")[0] == [
        *("2022-09-28 17:16:45", 149300, 28, "Main Panel", 129, -147.74092)
    ]
    assert download.scans.astype(str).values.tolist() == [["2022-09-28 17:16:33", "1", "149300"]]
    assert download.set_aside == {"battery readings and events": 29}


def test_an_srx400_dump_counts_its_events_and_sets_its_battery_lines_aside():
    download = read(SRX400 + SRX400.replace("149.320", "150.600"))
    assert rows(download, "clock", "frequency_khz", "code", "signal", "decodes", "site")[1:3] == [
        ["2024-07-25 12:03:13", 149340, 112, 88, 2, "3"],
        ["2024-07-24 00:03:08", 150600, 17, 131, 36, "3"],
    ]
    assert (download.format, download.problems) == ("Lotek SRX400", [])
    assert download.set_aside == {"battery readings and events": 2}


def test_an_srx400_record_may_lack_its_data_or_its_stop_time():
    text = SRX400.replace("N.A.   36", "36").replace("   45498 12:03:18", "")
    assert rows(read(text), "signal", "decodes") == [[131, 36], [88, 2]]


def test_an_early_scan_table_may_have_other_columns():
    text = SRX600_EARLY.replace("FREQUENCY", "FREQUENCY GAIN").replace(".320", ".320 50").replace(".340", ".340 50")
    assert frequencies(text) == [149320, 149340]


def test_an_early_srx600_puts_the_power_first_and_so_needs_its_header():
    assert rows(read(SRX600_EARLY), "frequency_khz", "code", "signal") == [[149320, 17, 131], [149340, 112, 88]]
    with pytest.raises(FormatError, match="lost the header"):
        read(SRX600_EARLY.partition("CODE\n")[2])
    assert problems(read(SRX600_EARLY.partition("CODE\n")[2].replace("  ", "\t"))) == [("warning", "no_header", 1)]


def test_an_srx1200_with_a_serial_number_writes_the_month_first():
    text = SRX1200_SERIAL.replace("07-24", "07-08").replace("07-25", "07-09")
    for part in text, text.partition("\n")[2], text.replace("D000", "1000"):
        assert rows(read(part), "clock", "code", "signal")[0] == ["2024-07-08 00:03:08", 156, 122]


@pytest.mark.parametrize("heading", ["Count", "Events", "No. of Detections", "CRTO Count"])
def test_a_crto_record_stands_for_its_count(heading):
    log = settings("07/24/19 10:00:00", ch1=149.5) + "CRTO: ENABLED\n"
    records = heard("07/24/19 12:00:00")
    download = read(log + records.replace("Power", f"Power  {heading}").replace("99\n", "99  17\n"))
    assert (rows(download, "signal", "decodes"), download.problems) == ([[99, 17]], [])
    assert problems(read(log + records)) == [("warning", "crto_counts", 9)]
