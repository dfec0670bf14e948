"""Smolts and kelts: their fates, and the tables that run toward the sea."""

import numpy as np
import pandas as pd
import pytest
from stories import date_of, edit, problems_of, released, study_of, telemetry, write, write_study

from telemetry import Study
from telemetry.errors import RulebookError
from telemetry.fates.rulebook import read_rulebook, shipped_rulebooks
from telemetry.study.settings import load_settings

DOWN_THE_MAIN = ("Outlet", "Bridge", "Sonar", "Mouth")


def smolt(history="", stream="Main River", rkm=110, **tag):
    """Heard or not at Outlet, Bridge, Sonar and Mouth, every second day."""
    fish = released(rkm=rkm, stream=stream, **tag)
    for number, (station, mark) in enumerate(zip(DOWN_THE_MAIN, history, strict=False), 1):
        fish = fish.heard(station, 2 * number) if mark == "1" else fish
    return fish


def test_the_fates_of_smolts():
    def found_dead(fish, rkm):
        return fish.found(rkm=rkm, day=20, mortality=True).found(rkm=rkm, day=30, mortality=True)

    stories = [
        (smolt("1111"), "migrated"),
        (smolt("1").found(rkm=10, day=20), "migrated"),
        (smolt(rkm=15).found(rkm=1, day=9), "migrated"),
        (smolt("11"), "lost"),
        (smolt(), "never_detected"),
        (found_dead(smolt(), 108), "tagging_mortality"),
        (found_dead(smolt(), 60), "died_en_route"),
        (found_dead(smolt("111"), 10), "died_en_route"),
        (smolt().found(rkm=130, day=20), "went_upstream"),
        (smolt("1").found(rkm=90, day=9).found(rkm=90, day=30).found(rkm=90, day=50), "stayed"),
        (smolt("11").returned("sport", 9), "harvested"),
        (smolt("1111").found(rkm=30, day=20), "migrated"),
    ]
    study = study_of(*(fish for fish, _ in stories), rulebook="downstream")
    assert study.fates()["fate"].tolist() == [fate for _, fate in stories]
    assert study.fates(date_of(5))["fate"][[0, 4]].tolist() == ["migrating", "pending"]
    assert study.fates()["rkm"].iloc[-1] == 20
    # A carcass may have drifted past a station.
    assert not study.passages().query("fish == 'F7'")["alive"].any()


def mirrored_season(*, to_sea):
    """The same random season on one channel, from rkm 0 up or from rkm 150 down."""
    random, stories = np.random.default_rng(5), []
    stations = {"Behind": 20, "First": 40, "Second": 70, "Third": 100}

    def place(km):
        return 150 - km if to_sea else km

    for _ in range(60):
        start, day = random.choice([31, 31, 55]), int(random.integers(10))
        fish, end = released(rkm=place(start), day=day, sex=random.choice(["F", "M"])), random.uniform(start, 190)
        if start == 31 and random.random() < 0.2:
            fish.heard("Behind", day := day + 1)
        for station, km in stations.items():
            day += random.uniform(2, 3)
            if start < km < end and random.random() < 0.75:
                fish.passes(station, day) if station == "First" else fish.heard(station, day)
        if end > 130:
            fish.found(rkm=place(130), day=40)
        elif end < 95 and random.random() < 0.2:
            fish.returned("sport", 30, stream="Main River", rkm=round(place(end), 1))
        stories.append(fish)
    antennas = {"First": "2,1" if to_sea else "1,2"}
    rows = [f"{name},Main River,{place(km)},{antennas.get(name, ',')}\n" for name, km in stations.items()]
    return study_of(
        *stories,
        rulebook="downstream" if to_sea else "standard",
        stations="".join(["station,stream,rkm,upstream_antenna,downstream_antenna\n", *rows]),
        reaches="reach,stream,from_rkm,to_rkm,spawning\nLower,Main River,0,99,no\nUpper,Main River,99,150,yes\n",
        settings='[tables]\ngroups = ["sex"]\nreplicates = 200\n',
    )


def test_a_season_mirrored_end_for_end_gives_the_same_tables():
    up, down = mirrored_season(to_sea=False), mirrored_season(to_sea=True)
    names = ["station_efficiency", "reach_survival", "reach_survival_by_group", "survival_from_release"]
    names += ["capture_histories", "tagging_mortality", "delay_and_fallback", "delay_and_fallback_by_fish"]
    names += ["travel_times", "migration_days", "migration_rates", "station_timing", "station_timing_daily"]
    for name in names:
        tables = up.table(name), down.table(name)
        places_and_words = ["rkm", "from", "checkpoint", "direction", "section", "fate", "note"]
        original, mirrored = (table.drop(columns=places_and_words, errors="ignore") for table in tables)
        assert len(original), name
        mirrored = mirrored.rename(columns=lambda column: column.replace("downstream", "upstream"))
        pd.testing.assert_frame_equal(original, mirrored, obj=name)


@pytest.fixture(scope="module")
def tributaries():
    """Fish from the Russian River and Bear Creek, whose routes merge, and more released on the way."""
    russian = [smolt(history, "Russian River", 135).heard("Weir", 1) for history in ["1111"] * 6 + ["1", ""]]
    bear = [smolt(history, "Bear Creek", 95).heard("Bear", 2) for history in ["0111"] * 3 + [""]]
    return study_of(*russian, *bear, smolt("0011", rkm=60), smolt(rkm=60), rulebook="downstream")


def test_routes_from_several_tributaries_merge(tributaries):
    table = tributaries.table("reach_survival")
    assert table[["from", "to", "n"]].to_numpy().tolist() == [
        ["Release, Russian River rkm 135.0", "Weir", 8],
        ["Release, Bear Creek rkm 95.0", "Bear", 4],
        ["Release, Main River rkm 60.0", "Sonar", 2],
        ["Weir", "Outlet", 8],
        ["Outlet", "Bridge", 7],
        ["Bear", "Bridge", 4],
        ["Bridge", "Sonar", 9],
        ["Sonar", "Mouth", 10],
        ["Mouth", "", 10],
    ]
    assert table["survival"][:8].tolist() == pytest.approx([1, 1, 1 / 2, 7 / 8, 6 / 7, 3 / 4, 1, 1])
    to_sonar = tributaries.table("survival_from_release").query("to == 'Sonar'")
    assert to_sonar["survival"].tolist() == pytest.approx([6 / 8, 3 / 4, 1 / 2])


def test_fish_from_another_tributary_join_the_capture_histories_below_its_mouth(tributaries):
    table = tributaries.table("capture_histories").set_index("fish")
    assert "2 = Weir; 3 = Outlet; 4 = Bridge; 5 = Sonar; 6 = Mouth" in table.attrs["notes"][0]
    assert table["history"][["F1", "F9", "F13"]].tolist() == ["1 1 1 1 1 1 0", "0 0 0 1 1 1 0", "0 0 0 0 1 1 0"]


def test_the_stock_of_a_smolt_is_the_stream_of_its_release(tributaries):
    timing = tributaries.table("station_timing").query("by == 'release_stream' and station == 'Sonar'")
    assert dict(zip(timing["group"], timing["n"], strict=True)) == {
        "Bear Creek": 3,
        "Main River": 1,
        "Russian River": 6,
    }


def test_tables_of_spawners_say_why_they_are_empty_and_no_other_speaks_of_spawning(tributaries):
    for name in ("run_timing", "spawner_distribution", "survival_to_spawning"):
        assert "run to the sea" in tributaries.table(name).attrs["missing"]
    for name, table in tributaries.tables().items():
        words = " ".join([table.attrs["title"], *table.attrs["notes"], *map(str, table.columns)])
        assert "spawn" not in words.casefold(), name
        assert "|" not in words, name


def test_a_reviewers_migrant_got_past_every_station_on_its_way():
    study = study_of(smolt("1"), rulebook="downstream")
    study.decide("F1", "its PIT tag was read at the dam", "AB", fate="migrated")
    passages = study.passages()
    assert set(passages["station"][passages["on_route"]]) == set(DOWN_THE_MAIN)
    assert set(passages["crossing"]) == {"downstream"}


def test_a_copy_of_the_rulebook_runs_to_the_sea_too():
    folder = write_study(smolt("1111"), rulebook="mine.toml")
    write(folder / "mine.toml", shipped_rulebooks()["downstream"])
    assert Study(folder).table("reach_survival")["to"].tolist() == [*DOWN_THE_MAIN, ""]
    with pytest.raises(RulebookError, match='direction: write "upstream" or "downstream"'):
        read_rulebook('direction = "down"\n[[rule]]\nname = "all"\nfate = "lost"', "mine.toml")


@pytest.mark.parametrize(
    ("fish", "wrong", "right"),
    [(smolt("11"), "standard", "downstream"), (released().heard("Bridge", 4), "downstream", "standard")],
)
def test_fish_that_go_the_other_way_get_one_warning_and_its_cure(fish, wrong, right):
    study = study_of(*[fish] * 6, rulebook=wrong)
    (message,) = problems_of(study, "wrong_direction")["message"]
    assert message.startswith("6 fish went 5 km or more")
    for rulebook in (message.splitlines()[-1], 'rulebook = "resident"'):
        edit(study.path / "study.toml", f'rulebook = "{load_settings(study.path).rulebook}"', rulebook)
        assert problems_of(study, "wrong_direction").empty
    assert message.endswith(f'rulebook = "{right}"')


def test_fallback_and_spent_fish_raise_no_alarm():
    spent = released().heard("Bridge", 4).heard("Mouth", 30)
    study = study_of(*[released().heard("Mouth", 2)] * 6, *[spent] * 6, *[released()] * 30)
    assert problems_of(study, "wrong_direction").empty


@pytest.mark.parametrize(("history", "species"), [("11", "Chinook"), ("", "Coho smolt")])
def test_a_new_study_of_smolts_starts_under_downstream(tmp_path, history, species):
    heap = write_study(*[smolt(history, species=species)] * 6)
    (heap / "study.toml").unlink()
    assert telemetry("init", tmp_path / "study", "--from", heap).status == 0
    assert load_settings(tmp_path / "study").rulebook == "downstream"
    assert (tmp_path / "study" / "study.toml").read_text(encoding="utf-8").count("\nrulebook =") == 1


def test_survival_on_the_lemhi_is_that_of_the_authors_detections(copy_study, shared_data):
    folder = copy_study("lemhi-2018")
    edit(folder / "study.toml", "[river]", 'rulebook = "downstream"\n[river]')
    study = Study(folder)
    tags = pd.read_csv(folder / "tags.csv").query("batch == 'batch_1' and site == 'LLRTP'")
    heard = pd.read_csv(shared_data / "lemhi-2018" / "authors.csv").merge(tags, on="fish")
    at_rr, below = (set(heard["fish"][heard["station"] == station]) for station in ("RR", "NF"))
    theirs = len(at_rr) * len(below) / len(at_rr & below) / len(tags)
    table = study.table("survival_from_release", by="batch").query("group == 'batch_1' and to == 'RR'")
    (ours,) = table["survival"][table["from"].str.contains("lemhi")]
    assert (theirs, ours) == pytest.approx((0.564, 0.552), abs=0.001)
    assert problems_of(study, "wrong_direction").empty
