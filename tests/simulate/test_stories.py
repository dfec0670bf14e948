"""Each rare story, as the files of a flawless season show it."""

import pandas as pd
import pytest
from simulate.seasons import RELEASE_RKM, distance_km

from telemetry.simulate import Basin, simulate

DAY = pd.Timedelta(days=1)
STORM = pd.Timestamp("2010-08-03"), pd.Timestamp("2010-08-05")


def each(season, words):
    """The truth, tower records and fixes of every fish whose story has these words. There must be one."""
    told = season.told(words)
    assert len(told) > 0
    for fish in told.itertuples():
        yield fish, *(rows[rows["fish"] == fish.Index] for rows in (season.towers, season.fixes))


def named_tower(fish):
    return fish.story.rpartition(" tower")[0].split()[-1]


def on_redd(fish, fixes):
    return fixes[(fixes["stream"] == fish.stream) & ((fixes["rkm"] - fish.rkm).abs() < 0.5)]


def span(records):
    return records["clock"].max() - records["clock"].min()


def return_of(season, fish):
    tag = season.tags.set_index("fish").loc[fish.Index]
    returns = season.sheet("returns")
    by_code = (returns["frequency"] == tag["frequency"]) & (returns["code"] == tag["code"])
    named = (returns["fish"] == fish.Index) | (returns["external_tag"] == tag["external_tag"]) | by_code
    return returns[named & (returns["date"] >= f"{tag['released']:%Y-%m-%d}")].iloc[0]


@pytest.mark.parametrize(("words", "lodged"), [("carcass drifted past", False), ("carcass lodged by", True)])
def test_a_tributarys_tower_hears_a_carcass_that_never_entered(flawless, words, lodged):
    for fish, records, fixes in each(flawless, words):
        heard = records[records["source"] == named_tower(fish)]
        assert fish.fate == "spawner"
        assert named_tower(fish) not in fish.stream
        assert (heard["mortality_decodes"] == heard["decodes"]).all()
        assert heard["signal"].max() <= 80
        assert (span(heard) > 7 * DAY) == lodged
        assert (on_redd(fish, fixes)["clock"] < heard["clock"].min()).sum() >= 2


def test_a_fish_that_overshoots_then_lives_for_weeks_lower_down(flawless):
    seen_higher = 0
    for fish, records, fixes in each(flawless, "overshot into"):
        resident = on_redd(fish, fixes).query("not mortality")
        assert len(resident) >= 3
        assert f"overshot into {fish.reach}" not in fish.story
        towers = flawless.sheet("stations").set_index("station")["rkm"]
        higher = pd.concat([fixes[fixes["rkm"] > fish.rkm + 1], records[records["source"].map(towers) > fish.rkm + 1]])
        assert (higher["clock"] < resident["clock"].min()).all()
        seen_higher += len(higher) > 0
    assert seen_higher >= 2


@pytest.mark.parametrize(("fate", "dies"), [("died_en_route", True), ("dropout", False)])
def test_a_fish_noses_a_tower_for_minutes_and_ends_in_the_lower_river(flawless, fate, dies):
    ((fish, records, fixes), *_) = [told for told in each(flawless, "tower for minutes") if told[0].fate == fate]
    nosed = records[records["source"] == "Gechiak"]
    assert span(nosed) < pd.Timedelta(minutes=45)
    assert flawless.passages.query("fish == @fish.Index and station == 'Gechiak'").empty
    leaving = records[(records["source"] == "Second") & (records["clock"] > nosed["clock"].max())]
    assert len(leaving) > 0 == leaving["mortality_decodes"].sum()
    assert (fish.reach, fixes["mortality"].iloc[-1]) == ("Lower river", dies)


def test_a_fish_turns_straight_round_in_a_spawning_reach(flawless):
    for fish, records, fixes in each(flawless, "turned round in Mainstem A"):
        second = records[records["source"] == "Second"]
        assert fish.fate == "dropout"
        assert second["antenna"].astype(int).iloc[[0, -1]].tolist() == [1, 1]
        assert pd.Timedelta(hours=1) < span(second) < 3 * DAY
        assert (fixes["rkm"].tail(2) < RELEASE_RKM - 1).all()


def test_a_spawner_beside_a_camp_is_alive_there_on_four_flights(flawless):
    places = flawless.sheet("places")
    for fish, _, fixes in each(flawless, "spawned beside"):
        alive = on_redd(fish, fixes).query("not mortality")
        fix = alive.iloc[-1]
        assert (fish.fate, len(alive) >= 4) == ("spawner", True)
        assert distance_km(fix["latitude"], fix["longitude"], places["latitude"], places["longitude"]).min() < 1


def test_a_regurgitated_tag_sends_its_live_code_to_one_antenna_for_weeks(flawless):
    for fish, records, fixes in each(flawless, "regurgitated"):
        assert fish.fate == "tagging_mortality"
        assert records[["source", "antenna"]].value_counts().size == 1
        assert span(records) > 50 * DAY
        assert records["clock"].diff().max() < pd.Timedelta(hours=1)
        assert records["mortality_decodes"].sum() == fixes["mortality"].sum() == 0


def test_fish_pass_the_lowest_tower_unheard_in_the_storm_unless_the_season_is_flawless(flawless, ordinary):
    assert not ordinary.towers.query("source == 'Entry'")["clock"].between(*STORM, inclusive="left").any()
    for fish, records, _ in each(flawless, "passed Entry in the storm"):
        assert records.query("source == 'Entry'")["clock"].between(*STORM).any(), fish
    for fish, records, fixes in each(ordinary, "not heard after the storm"):
        assert (fish.fate, "passed Entry in the storm" in fish.story) == ("lost", True)
        assert (records["decodes"] < 10).all()
        assert ((fixes["rkm"] - RELEASE_RKM).abs() < 0.5).any()


def test_a_tag_in_the_aircraft_is_heard_evenly_all_along_one_flight(flawless):
    for fish, records, fixes in each(flawless, "aircraft"):
        heard = flawless.flights[flawless.flights["fish"] == fish.Index]
        assert (fish.fate, len(records), len(fixes)) == ("never_detected", 0, 1)
        assert heard["latitude"].max() - heard["latitude"].min() > 0.45
        assert heard["signal"].std() < 5


@pytest.mark.parametrize(
    ("words", "fate", "least_km", "comes_back"),
    [("scavenger", "spawner", 1, False), ("by a boat", "died_en_route", 4, False), ("stray fix", "spawner", 9, True)],
)
def test_a_tag_is_found_upstream_only_after_two_flights_found_it_dead(flawless, words, fate, least_km, comes_back):
    for fish, _, fixes in each(flawless, words):
        moved = fixes[fixes["rkm"] > fish.rkm + least_km]
        dead = on_redd(fish, fixes).query("mortality")
        assert (fish.fate, len(moved) > 0, moved["mortality"].all()) == (fate, True, True)
        assert (dead["clock"] < moved["clock"].min()).sum() >= 2
        assert (dead["clock"] > moved["clock"].max()).any() == comes_back
        assert (len(moved) == 1) == comes_back


def test_a_carried_tag_makes_no_passage(flawless):
    towers = flawless.sheet("stations").set_index("station")["rkm"]
    for fish, records, _ in each(flawless, "by a boat|found tag"):
        passed = flawless.passages.loc[flawless.passages["fish"] == fish.Index, "station"]
        assert records["source"].map(towers).max() > fish.rkm or "boat" in fish.story
        assert (passed.map(towers) < fish.rkm).all()


def test_a_found_tag_is_heard_at_a_far_tower_on_the_day_of_its_return(flawless):
    for fish, records, fixes in each(flawless, "found tag driven"):
        returned = return_of(flawless, fish)
        heard = records[records["source"] == named_tower(fish)]
        assert (fish.fate, returned["kind"]) == ("tagging_mortality", "found_tag")
        assert set(heard["clock"].dt.strftime("%Y-%m-%d")) == {returned["date"]}
        assert fixes["mortality"].sum() >= 2


def test_a_harvest_reported_late_lay_dead_at_its_place_for_weeks_before(flawless):
    for fish, _, fixes in each(flawless, "reported late"):
        returned = return_of(flawless, fish)
        assert (fish.fate, returned["date_known"]) == ("harvested", "no")
        assert f"caught at {returned['place']}" in fish.story
        assert pd.Timestamp(returned["date"]) - on_redd(fish, fixes).query("mortality")["clock"].min() > 12 * DAY
    assert (flawless.sheet("returns")["date_known"] == "no").sum() == len(flawless.told("reported late"))


def test_a_trucked_fish_is_released_again_and_keeps_its_tag(flawless):
    for fish, records, fixes in each(flawless, "trucked"):
        returned = return_of(flawless, fish)
        later = records[records["clock"] > pd.Timestamp(returned["date"])]
        assert (fish.fate, returned["kind"]) == ("spawner", "released")
        assert later["clock"].min() - records.drop(later.index)["clock"].max() < 2 * DAY
        assert later["source"].iloc[0] != "Entry"
        assert len(on_redd(fish, fixes)) >= 2


def test_a_basin_with_one_tower_and_no_camp_goes_without_the_stories_that_need_more(basin, tmp_path):
    stations = basin.stations.query("station == 'Ranger'")
    bare = Basin(**vars(basin) | {"stations": stations, "places": basin.places.head(1)})
    stories = simulate(tmp_path, bare)["story"]
    assert not stories.str.contains("carcass|nosed the|regurgitated|trucked|spawned beside").any()
    assert stories.str.contains("overshot").any()
