"""A rerun works out only what changed, and must give what a first run would."""

import random
import shutil
import sqlite3
from contextlib import closing

import pandas as pd
import pytest
from stories import ATS_HEADER, ats_row, coordinates, date_of, edit, released, when, write, write_study

from telemetry import Study
from telemetry.fates.journeys import fix_table, passage_table
from telemetry.fates.season import Season
from telemetry.history import groups
from telemetry.loading.cached import TallyCache
from telemetry.simulate import simulate, togiak

SETTINGS = "[tags]\nmortality_code_offset = 100\nreference = [[150.4, 70]]\n"
CODES = [1, 1, 2, 3, 4, 9, 101, 102, 109, 70, 999]
RESULTS = ("fates.csv", "history.csv", "fixes.csv", "passages.csv", "problems.csv")
STORED = ("fates", "history", "fixes", "passages", "tags", "stations", "river", "typed_records")


def noisy_records(chance, first_day, days, count):
    """Tags come and go in bursts, which cross midnight, releases and the ends of files."""
    rows = []
    while len(rows) < count:
        day, code = first_day + chance.random() * days, chance.choice(CODES)
        for _ in range(chance.randint(1, 25)):
            day += chance.choice([1, 7, 25, 70, 170]) / 1440
            decodes = chance.choice([1, 2, 6])
            heard = (chance.choice([code, code, code % 100]), chance.randint(0, 2), chance.randint(60, 64) * 2, decodes)
            rows.append((day, ats_row(when(day), *heard, mortality=chance.choice([0, 0, 1, decodes]))))
    return [row for _, row in sorted(rows)]


def edits(chance):
    """Changes to a study, as the names and texts of files."""

    def download(number):
        station, rows = chance.choice(["Sonar", "Bridge"]), noisy_records(chance, chance.randint(-1, 4), 2, 400)
        cut = chance.randrange(len(rows))
        parts = {f"{number}a": rows[: cut + 9], f"{number}b": rows[cut:]}
        return {
            f"stations/{station}/{name}.csv": "\n".join([station, ATS_HEADER, *some, ""])
            for name, some in parts.items()
        }

    def flight(number):
        rows = noisy_records(chance, chance.choice([3, 8, 13, 18]), chance.choice([0.1, 2]), 80)
        rows = ["{},{},{}".format(row, *coordinates("Main River", chance.choice([45, 46, 60, 75]))) for row in rows]
        text = "\n".join([f"{ATS_HEADER},Latitude,Longitude", *rows, ""])
        folders = chance.sample(["", "first/", "second/", f"{date_of(8)}/"], chance.choice([1, 1, 2]))
        return {f"surveys/{folder}{number}.csv": text for folder in folders}

    def tags(_):
        fish = chance.sample("ABCDEF", 5)
        rows = [
            f"{name},150.400,{chance.randint(1, 4)},{when(chance.random() * 4):%F %H:%M},Main River,38" for name in fish
        ]
        return {"tags.csv": "\n".join(["fish,frequency,code,released,stream,rkm", *rows, ""])}

    def returns(_):
        row = f"{date_of(chance.randint(4, 9))},sport,150.400,{chance.randint(1, 4)}"
        return {"returns.csv": f"date,kind,frequency,code\n{row}\n"}

    def notebook(_):
        times = [chance.choice([date_of(day), f"{when(day):%F %H:%M}"]) for day in (chance.random() * 5 for _ in "abc")]
        rows = [f"Sonar,{time},150.400,{chance.randint(1, 4)},{chance.choice(['yes', 'no'])}" for time in times]
        return {"detections.csv": "\n".join(["station,time,frequency,code,mortality", *rows, ""])}

    def typed_fixes(_):
        survey = chance.choice(["first", "boat", ""])
        return {"fixes.csv": f"survey,date,frequency,code,stream,rkm\n{survey},{date_of(8)},150.400,1,Main River,61\n"}

    def moved_station(_):
        moved = f"{when(chance.random() * 5):%F %H:%M}"
        header = "station,stream,rkm,upstream_antenna,downstream_antenna,start,end"
        rows = [f"Sonar,Main River,40,1,2,,{moved}", f"Sonar,Main River,43,2,1,{moved},", "Bridge,Main River,50,,,,"]
        return {"stations.csv": "\n".join([header, *rows, ""])}

    def listed_survey(_):
        return {"surveys.csv": f"survey,start,end\nfirst,{date_of(chance.choice([3, 8]))},{date_of(9)}\n"}

    def wrong_clock(_):
        return {"files.csv": f"file,shift\nstations/Sonar/*a.csv,{chance.randint(1, 9)} hours\n"}

    kinds = [
        download,
        download,
        flight,
        flight,
        tags,
        returns,
        notebook,
        typed_fixes,
        moved_station,
        listed_survey,
        wrong_clock,
    ]
    return [kind(number) for number, kind in enumerate([tags, download, *chance.sample(kinds, len(kinds))])]


def results(folder, as_of=None):
    Study(folder).run(as_of, only_fates=True)
    with closing(sqlite3.connect(folder / "study.sqlite")) as database:
        stored = {name: database.execute(f"SELECT * FROM {name}").fetchall() for name in STORED}
    return stored | {name: (folder / "out" / name).read_text(encoding="utf-8") for name in RESULTS}


def afresh(folder, scratch, as_of=None):
    copy = shutil.copytree(folder, scratch)
    with closing(sqlite3.connect(copy / "study.sqlite")) as database, database:
        database.execute("DELETE FROM cache")
    return results(copy, as_of)


@pytest.mark.parametrize("seed", range(2))
def test_reruns_give_what_a_first_run_would(seed, tmp_path, monkeypatch):
    chance, folder = random.Random(seed), write_study(released(), settings=SETTINGS)
    for turn, files in enumerate(edits(chance)):
        for name, text in files.items():
            write(folder / name, text)
        as_of = chance.choice([None, None, date_of(chance.randint(2, 9))])
        rerun = results(folder, as_of)
        if turn % 3 == 0:
            with monkeypatch.context() as patch:
                patch.setattr(groups, "_BATCH_ROWS", 100)
                assert rerun == afresh(folder, tmp_path / str(turn), as_of)


def assert_the_cache_gives_what_the_plain_path_does(folder, as_of=None):
    study = Study(folder)
    with study._database() as connection:
        cached = study._season(as_of, connection)
        loaded = cached.loaded.from_records(cached.settings.screening, connection)
    plain = Season(loaded, cached.rulebook.text, cached.as_of.day, cached.decision_log)
    assert len(plain.history) > len(plain.fates)
    for name in ("history", "fates", "outages"):
        pd.testing.assert_frame_equal(getattr(cached, name), getattr(plain, name))
    for table in (fix_table, passage_table):
        pd.testing.assert_frame_equal(table(cached), table(plain))


@pytest.mark.parametrize("fixed_rule", ["", "[screening]\nmin_decodes = 8\nwithin_minutes = 10\n"])
def test_the_cache_gives_what_the_plain_path_does_after_any_edits(fixed_rule):
    chance, folder = random.Random(len(fixed_rule)), write_study(released(), settings=SETTINGS + fixed_rule)
    for turn, files in enumerate(edits(chance)):
        for name, text in files.items():
            write(folder / name, text)
        if turn % 4 == 0 and turn:
            assert_the_cache_gives_what_the_plain_path_does(folder, chance.choice([None, date_of(6)]))


def test_the_cache_gives_what_the_plain_path_does_with_copies_long_surveys_and_nights():
    def flight(*days, hours=0):
        place = "{},{}".format(*coordinates("Main River", 60))
        rows = [f"{ats_row(when(day + hours / 24 + 1e-5), code)},{place}" for code, day in days]
        return "\n".join([f"{ATS_HEADER},Latitude,Longitude", *rows, ""])

    night, season = [(1, 4.48), (2, 4.52), (3, 4.53)], [(1, 10), (2, 10), (1, 20), (3, 20), (1, 40)]
    files = {"surveys/a": flight(*night), "surveys/b": flight(*night, hours=2), "surveys/boat/a": flight(*season)}
    folder = write_study(released(), released(), released(), **files)
    for as_of in (None, date_of(4), date_of(20)):
        assert_the_cache_gives_what_the_plain_path_does(folder, as_of)


def test_the_cache_gives_what_the_plain_path_does_on_a_simulated_season(tmp_path):
    simulate(tmp_path, togiak(), fish=40, noise=2)
    assert_the_cache_gives_what_the_plain_path_does(tmp_path)


def test_the_cache_gives_what_the_plain_path_does_on_the_bulkley(copy_study):
    assert_the_cache_gives_what_the_plain_path_does(copy_study("bulkley-2024"))


def test_a_stay_of_many_days_is_one_visit_that_died_when_its_last_live_signal_ended():
    fish = released()
    for hour in range(0, 120, 2):
        fish.heard(
            "Bridge", 3 + hour / 24, antenna=0, mortality=hour > 50 or hour == 10, signal=130 if hour == 70 else 99
        )
    study = Study(write_study(fish))
    (visit,) = study.history().query("kind == 'visit'").itertuples()
    assert (visit.records, visit.decodes, visit.signal, visit.mortality) == (60, 1200, 130, True)
    assert [time.replace(tzinfo=None) for time in (visit.start, visit.end)] == [when(3), when(3 + 118 / 24)]
    assert study.facts()["mortality_since"][0].replace(tzinfo=None) == when(3 + 52 / 24)


def test_only_the_files_that_an_edit_touches_are_read_back(monkeypatch):
    stories = released().passes("Sonar", 2).found(rkm=90, day=9), released().heard("Bridge", 5)
    folder, read = write_study(*stories), []
    results(folder)
    tables = TallyCache.tables

    def noting_tallies(self, download, *names):
        if "tallies" in names:
            read.append(download.use.name)
        return tables(self, download, *names)

    monkeypatch.setattr(TallyCache, "tables", noting_tallies)

    def read_after(name, old, new):
        read.clear()
        edit(folder / name, old, new)
        results(folder)
        return set(read)

    assert read_after("study.toml", "[river]", "[rules]\ntagging_km = 4\n[river]") == set()
    assert read_after("tags.csv", "150.400,2,", "150.400,7,") == {"stations/Bridge/download.csv"}
    write(folder / "stations/Sonar/later.csv", f"Sonar\n{ATS_HEADER}\n{ats_row(when(20), 1)}\n")
    assert read_after("tags.csv", "F1", "F9") == {"stations/Sonar/later.csv"}


def test_a_quiet_download_covers_its_days_though_it_begins_in_the_last_ones_half_hour():
    fish = released().heard("Sonar", 30)
    for day in range(1, 8):
        fish.heard("Bridge", day)
    folder = write_study(fish)
    rows = [ats_row(when(7 + 5 / 1440), 1, signal=90), ats_row(when(30), 1)]
    write(folder / "stations/Bridge/later.csv", "\n".join(["Bridge", ATS_HEADER, *rows, ""]))
    assert "Bridge" not in set(Study(folder).outages()["station"])


def test_an_earlier_day_sees_only_the_start_of_a_long_visit_and_of_a_long_survey():
    fish = released()
    for hour in range(0, 60, 2):
        fish.heard("Bridge", 3 + hour / 24)
    place = "{},{}".format(*coordinates("Main River", 90))
    rows = [f"{ats_row(when(day), 1, signal=signal)},{place}" for day, signal in ((9, 110), (10, 140))]
    flight = "\n".join([f"{ATS_HEADER},Latitude,Longitude", *rows, ""])
    study = Study(write_study(fish, **{"surveys/first/plane": flight}))
    assert study.fixes()[["signal", "records"]].to_numpy().tolist() == [[140, 2]]
    assert study.fixes(date_of(9))[["signal", "records"]].to_numpy().tolist() == [[110, 1]]
    assert study.history(as_of=date_of(3))["records"].sum() == 6


def visits_of(folder, *columns):
    rows = Study(folder).history().query("kind == 'visit'")
    return rows.assign(start=rows["start"].dt.strftime("%m-%d %H:%M"))[list(columns)].to_numpy().tolist()


def test_a_layouts_file_follows_the_time_zone_and_counts_once_when_the_layout_goes():
    layout = '[[layouts]]\nname = "mine"\ncolumns = { time = "Time", frequency = "Frequency", code = "Code" }\n'
    download = {"stations/Sonar/a": "Time,Frequency,Code\n2020-07-05T03:00:00Z,150.400,1\n"}
    folder = write_study(released(), settings=layout, **download)
    assert visits_of(folder, "start", "records") == [["07-04 19:00", 1]]
    edit(folder / "study.toml", "America/Anchorage", "UTC")
    assert visits_of(folder, "start", "records") == [["07-05 03:00", 1]]
    edit(folder / "study.toml", layout, "")
    assert visits_of(folder, "start", "records") == [["07-05 03:00", 1]]


def test_a_date_that_the_season_settled_is_read_again_when_the_season_changes():
    folder = write_study(released().heard("Bridge", 90))
    rows = [f"{n}\t7/8/2020\t19:15:2{n}\t4592\t150.4\t1\t107\n" for n in range(1, 7)]
    write(folder / "stations/Sonar/a.txt", "".join(["Index\tDate\tTime\t[uSec]\tFreq\tCode\tSignal\n", *rows]))
    edit(folder / "study.toml", "2020-06-15", "2020-07-20")
    assert visits_of(folder, "start", "records")[0] == ["08-07 19:15", 6]
    edit(folder / "study.toml", "2020-07-20\nend = 2020-09-30", "2020-06-15\nend = 2020-07-31")
    assert Study(folder).run(only_fates=True).new_files == 1
    assert visits_of(folder, "start", "records") == [["07-08 19:15", 6]]


def test_a_download_cites_its_own_lines_when_the_one_that_it_repeats_is_withdrawn():
    rows = [ats_row(when(2 + day), 1) for day in range(6)]
    files = {
        f"stations/Sonar/{name}": "\n".join([ATS_HEADER, *some, ""])
        for name, some in (("a", rows[:5]), ("b", rows[3:]))
    }
    folder = write_study(released(), **files)
    Study(folder).withdraw("a.csv")
    assert visits_of(folder, "file", "line") == [["stations/Sonar/b.csv", line] for line in (2, 3, 4)]


def test_a_search_over_midnight_is_cut_by_the_day_asked_for_in_a_zone_that_is_off_the_half_hour():
    folder = write_study(released().found(rkm=90, day=9.49).found(rkm=90, day=9.505).found(rkm=90, day=9.6))
    edit(folder / "study.toml", "America/Anchorage", "Asia/Kathmandu")
    assert Study(folder).fixes(date_of(9))["records"].tolist() == [1]
    assert Study(folder).fixes()["records"].tolist() == [3]


@pytest.mark.parametrize(
    "damage", ["UPDATE cache SET data = substr(data, 1, 201) WHERE length(data)", "ALTER TABLE fates RENAME TO july"]
)
def test_a_damaged_cache_or_a_renamed_layer_does_not_stop_a_run(damage):
    folder = write_study(released().passes("Sonar", 2).found(rkm=90, day=9))
    before = results(folder)
    with closing(sqlite3.connect(folder / "study.sqlite")) as database, database:
        database.execute(damage)
    assert results(folder) == before
