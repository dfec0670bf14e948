"""The simulator's files are read back with the real readers and checked against its truth."""

import shutil

import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from pyproj import Geod
from simulate.seasons import RELEASE_RKM, TAG, distance_km, records_near_passages, season_in, with_fish

from telemetry import Study
from telemetry.errors import StudyError, UsageError
from telemetry.river import river_from_lines
from telemetry.simulate import basin_on, simulate, togiak
from telemetry.study.settings import RiverSettings, load_settings

KENAI = RiverSettings(
    file="kenai.geojson", name_column="GNIS_Name", mouth={"latitude": 60.474403, "longitude": -150.98575}
)


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def with_sonar(basin, tmp_path_factory):
    folder = tmp_path_factory.mktemp("sonar")
    simulate(folder, basin, sonar=True)
    return folder


def test_the_demo_says_that_it_is_simulated_and_has_every_final_fate(ordinary):
    study = load_settings(ordinary.folder)
    assert "Simulated" in study.name
    assert study.timezone == "America/Anchorage"
    assert len(ordinary.truth) == 211
    assert set(ordinary.truth["fate"]) == {
        "spawner",
        "harvested",
        "recaptured",
        "suspected_harvest",
        "tagging_mortality",
        "died_en_route",
        "dropout",
        "lost",
        "never_detected",
    }
    assert ordinary.tags["released"].dt.strftime("%d %B").iloc[[0, -1]].tolist() == ["22 June", "05 August"]


def test_the_stations_stand_where_the_togiak_report_puts_them(ordinary):
    # Tanner and Sethi 2011, Table 2.
    published = {
        "Entry": (59.11683, -160.35385),
        "Second": (59.18333, -160.27858),
        "Gechiak": (59.22188, -160.25049),
        "Ranger": (59.26767, -160.20892),
        "Nayorurun": (59.37212, -160.09810),
        "Kemuk": (59.36909, -159.98770),
    }
    stations = ordinary.sheet("stations").set_index("station")[["latitude", "longitude"]]
    assert stations.loc[list(published)].to_numpy() == pytest.approx(np.array([*published.values()]), abs=2e-5)


def test_rkm_is_the_length_of_the_drawn_lines_and_no_two_of_them_cross(ordinary):
    river = ordinary.sheet("river")
    assert river.query("stream == 'Togiak River'")["rkm"].max() == 93
    lines = []
    for _, stream in river.groupby("stream"):
        drawn_km = Geod(ellps="WGS84").line_length(stream["longitude"], stream["latitude"]) / 1000
        assert np.ptp(stream["rkm"]) == pytest.approx(drawn_km, rel=0.01)
        lines.append(shapely.LineString(stream[["longitude", "latitude"]][1:]))
    assert shapely.MultiLineString(lines).is_simple


def test_tributary_fish_run_earlier(basin, tmp_path):
    truth = simulate(tmp_path, basin, fish=600, noise=0)
    spawners = truth.assign(day=pd.to_datetime(pd.read_csv(tmp_path / "tags.csv")["released"]).dt.day_of_year)
    day = spawners.query("fate == 'spawner'").groupby(truth["stream"] == "Togiak River")["day"].mean()
    assert 2 < day[True] - day[False] < 8


def test_the_same_seed_gives_the_same_bytes_and_another_seed_does_not(basin, ordinary, tmp_path):
    simulate(tmp_path / "same", togiak())
    assert contents(tmp_path / "same") == contents(ordinary.folder)
    assert not simulate(tmp_path / "other", basin, seed=1).set_index("fish").equals(ordinary.truth)


def test_noise_changes_the_records_but_not_the_stories(flawless, ordinary, bad):
    assert flawless.truth.equals(ordinary.truth)
    assert flawless.truth.equals(bad.truth)
    for measure in (
        lambda season: (season.passages["detected"] == "no").sum(),
        lambda season: season.towers["fish"].isin(season.fish_of("never_detected")).sum(),
        lambda season: season.flights["fish"].isna().sum(),
    ):
        assert 0 == measure(flawless) < measure(ordinary) < measure(bad)


def assert_spawners_are_found_alive_on_their_redds_and_never_higher(season):
    spawners = season.truth.loc[season.fish_of("spawner")]
    fixes = season.fixes.merge(spawners, on="fish", suffixes=("", "_true"))
    # A fix may snap to the mouth of a creek beside the redd.
    fixes = fixes[(fixes["stream"] == fixes["stream_true"]) | ~fixes["stream"].isin(season.sheet("reaches")["stream"])]
    above_km = fixes["rkm"] - fixes["rkm_true"]
    on_redd = fixes[(above_km.abs() < 0.5) & ~fixes["mortality"]]
    assert on_redd["fish"].value_counts().reindex(spawners.index, fill_value=0).min() >= 2
    assert above_km[~fixes["story"].str.contains("overshot|dead tag")].max() < 0.5


def test_spawners_are_flown_over_twice_on_their_redds(flawless):
    assert_spawners_are_found_alive_on_their_redds_and_never_higher(flawless)


def test_carcasses_drift_out_of_tributaries_and_past_towers_in_mortality_mode(flawless):
    truth = flawless.truth.loc[flawless.fish_of("spawner")]
    last = flawless.fixes.groupby("fish").last().loc[truth.index]
    assert last["mortality"].all()
    assert ((truth["stream"] != "Togiak River") & (last["stream"] == "Togiak River")).any()
    # A fish that overshoots, or makes a proving run, may come back past a tower alive.
    direct = truth.index[~truth["story"].str.contains("overshot|nosed")]
    ranger = flawless.towers[flawless.towers["fish"].isin(direct)].query("source == 'Ranger'").groupby("fish").last()
    drifted_past = ranger[ranger.index.isin(last.index[last["rkm"] < 30])]
    assert len(drifted_past) > 0
    assert (drifted_past["mortality_decodes"] == drifted_past["decodes"]).all()


def test_only_unreported_harvests_and_fish_that_spawned_there_come_to_rest_by_a_place(flawless):
    places = flawless.sheet("places")
    fixes = flawless.fixes[~flawless.fixes["fish"].isin(flawless.fish_of("harvested"))]
    to_places = distance_km(
        fixes[["latitude"]].to_numpy(),
        fixes[["longitude"]].to_numpy(),
        places["latitude"],
        places["longitude"],
    )
    farthest_km = fixes.assign(km=to_places.min(axis=1)).groupby("fish").tail(3).groupby("fish")["km"].max()
    by_a_place = set(farthest_km.index[farthest_km < 1.3]) - set(flawless.told("spawned beside").index)
    assert by_a_place == set(flawless.fish_of("suspected_harvest"))


def test_fish_that_never_spawn_end_as_their_fates_say(flawless):
    last = flawless.fixes.groupby("fish").last()
    highest_rkm = flawless.fixes.groupby("fish")["rkm"].max().drop(flawless.told("found tag").index)
    dead = flawless.fish_of("tagging_mortality", "died_en_route").difference(flawless.told("regurgitated|found").index)
    assert last.loc[dead, "mortality"].all()
    assert not last.loc[flawless.fish_of("lost", "dropout"), "mortality"].any()
    assert highest_rkm.reindex(flawless.fish_of("tagging_mortality")).max() < RELEASE_RKM + 4
    assert highest_rkm[flawless.fish_of("died_en_route")].min() > RELEASE_RKM + 6
    assert last.loc[flawless.fish_of("dropout"), "rkm"].max() < RELEASE_RKM - 1
    assert last.loc[flawless.fish_of("lost").difference(flawless.told("waited").index), "rkm"].min() > RELEASE_RKM + 1


def test_resting_fish_signal_mortality_and_then_swim_on(flawless):
    spawners = flawless.fixes[flawless.fixes["fish"].isin(flawless.fish_of("spawner"))]
    revived = spawners[~spawners["mortality"] & spawners.groupby("fish")["mortality"].cummax()]["fish"]
    assert len(revived) > 0
    assert flawless.truth.loc[revived, "story"].str.contains("rested").all()


def test_some_fish_pass_a_tower_in_one_tributary_and_spawn_in_another(flawless):
    stations = flawless.sheet("stations").query("stream != 'Togiak River'")
    entered = flawless.passages.merge(stations, on="station").merge(flawless.truth, on="fish", suffixes=("", "_true"))
    strays = entered[entered["stream"] != entered["stream_true"]]
    assert (strays["stream_true"] != "Togiak River").any()
    assert all(f" into {fish.stream}" in fish.story for fish in strays.itertuples())


def test_a_passage_gives_the_records_and_decodes_that_the_tower_logged(flawless):
    by_passage = records_near_passages(flawless).groupby(["fish", "station"])
    passages = flawless.passages.set_index(["fish", "station"])
    logged = by_passage["decodes"].agg(records="size", decodes="sum").loc[passages.index]
    # Now and then two true rows are alike in every field, and read back as one.
    assert (passages[["records", "decodes"]] == logged).all(axis=1).mean() > 0.99
    assert passages["decodes"].min() > 10


def test_a_lone_passage_is_one_decode_at_the_minute_that_the_truth_gives(ordinary):
    passages = ordinary.passages
    assert ((passages["detected"] == "yes") == (passages["decodes"] > 0)).all()
    assert passages["heard"].isna().equals(passages["detected"] == "no")
    assert 0.8 < (passages["detected"] == "yes").mean() < 0.98
    lone = passages.query("decodes == 1")
    logged = lone.merge(ordinary.towers, left_on=["fish", "station", "heard"], right_on=["fish", "source", "clock"])
    assert len(logged) == len(lone) > 10
    assert (logged["decodes_y"] == 1).all()


def test_a_fish_going_up_is_heard_on_the_downstream_antenna_first(flawless):
    station = flawless.sheet("stations").set_index("station").loc["Second"]
    near = records_near_passages(flawless).query("station == 'Second'").sort_values("clock")
    antennas = near["antenna"].astype(int).groupby(near["fish"])
    assert (antennas.first() == station["downstream_antenna"]).mean() > 0.98
    assert (antennas.last() == station["upstream_antenna"]).mean() > 0.95


def test_downloads_overlap_are_out_of_order_and_may_have_short_frequencies(ordinary):
    assert len(ordinary.logged) > 1.02 * len(ordinary.towers)
    assert not ordinary.logged.groupby("file")["clock"].is_monotonic_increasing.all()
    assert set((ordinary.logged["frequency_khz"] < 10_000).groupby(ordinary.logged["source"]).mean()) == {
        0,
        1,
    }


def test_beacons_are_hourly_in_mortality_mode_and_fall_silent_with_their_station(bad):
    reference = pd.DataFrame(load_settings(bad.folder).tags.reference)
    beacons = bad.towers.merge(reference, on=TAG)
    assert (beacons["mortality_decodes"] == beacons["decodes"]).all()
    gaps = beacons.assign(gap=beacons.groupby("source")["clock"].diff())
    assert gaps["gap"].median().round("10min") == pd.Timedelta(hours=1)
    outages = gaps[gaps["gap"] > pd.Timedelta(days=1)]
    assert len(outages) > 0
    for outage in outages.itertuples():
        before = outage.clock - bad.towers.loc[bad.towers["source"] == outage.source, "clock"]
        assert not before.between(pd.Timedelta(hours=1), outage.gap - pd.Timedelta(hours=1)).any()


def test_tags_are_tested_beside_the_first_tower_before_release(ordinary):
    unclaimed = ordinary.towers.query("fish.isna() and decodes >= 10").merge(ordinary.tags[TAG])
    assert set(unclaimed["source"]) == {"Entry"}
    assert unclaimed["signal"].min() > 135


def test_a_plane_hears_a_tag_from_over_a_kilometre_but_more_faintly(flawless):
    heard = flawless.flights.merge(flawless.fixes, on=["fish", "source"], suffixes=("", "_peak"))
    km = distance_km(heard["latitude"], heard["longitude"], heard["latitude_peak"], heard["longitude_peak"])
    assert (km > 1).mean() > 0.02
    assert heard["signal"][km > 1].mean() < heard["signal"][km < 0.3].mean() - 30


def test_returns_name_their_fish_in_three_ways_and_some_tags_go_out_again(ordinary):
    returns, tags = ordinary.sheet("returns"), ordinary.tags
    dated = returns.dropna(subset="code").assign(
        clock=lambda rows: (pd.to_datetime(rows["date"].str[:10]) + pd.Timedelta(days=1)).astype("datetime64[s]"),
        frequency_khz=lambda rows: (rows["frequency"] * 1000).round().astype(int),
        code=lambda rows: rows["code"].astype(int),
    )
    named = [
        set(returns["fish"].dropna()),
        set(with_fish(dated.drop(columns="fish"), tags)["fish"]),
        set(tags.loc[tags["external_tag"].isin(returns["external_tag"]), "fish"]),
    ]
    assert all(named)
    returned = set(ordinary.fish_of("harvested", "recaptured"))
    returned |= set(ordinary.told("found tag").index)
    assert set.union(*named) == returned | set(ordinary.told("trucked").index)
    earlier_holders = set(tags.loc[tags.duplicated(TAG, keep="last"), "fish"])
    assert set() < earlier_holders <= returned


def test_the_true_run_is_the_passage_and_holds_every_tagged_fish(ordinary):
    run = ordinary.sheet("truth_run").set_index("date")
    assert run["fish"].to_dict() == ordinary.sheet("passage").set_index("date")["passage"].to_dict()
    for column, days in (
        ("radio_tagged", ordinary.tags["released"].dt.strftime("%Y-%m-%d")),
        ("external_tag_only", ordinary.sheet("marks")["date"]),
    ):
        assert run[column][run[column] > 0].to_dict() == days.value_counts().to_dict()


def test_crews_see_most_radio_tagged_fish_on_the_day_they_pass_a_working_weir(ordinary):
    counts = ordinary.sheet("counts")
    out = counts[counts["operating"] == "no"]
    assert set(out["station"]) == {"Gechiak", "Nayorurun", "Kemuk"}
    assert out["examined"].isna().all()
    passed = ordinary.passages.assign(date=ordinary.passages["passed"].dt.strftime("%Y-%m-%d"))
    passed = passed.merge(counts.query("operating == 'yes'")).merge(ordinary.tags, on="fish")
    seen = ordinary.sheet("recaptures").query("external_tag in @ordinary.tags.external_tag")
    assert 0.5 * len(passed) < len(seen.merge(passed)) == len(seen) < len(passed)


def test_the_weirs_marks_and_true_fates_give_an_unbiased_estimate_of_the_run(basin, tmp_path):
    """Petersen's estimate, with losses and the crews' eyesight taken from the truth and not from the rules."""
    truth = simulate(tmp_path, basin, fish=3000, noise=0)
    marks, counts, seen, tags, passages, run = (
        pd.read_csv(tmp_path / f"{name}.csv")
        for name in ["marks", "counts", "recaptures", "tags", "truth_passages", "truth_run"]
    )
    followed = truth[~truth["fate"].isin(["recaptured", "never_detected"])]
    at_large = len(marks) * (1 - followed["fate"].isin(["dropout", "tagging_mortality"]).mean())
    at_weirs = passages.assign(date=passages["passed"].str[:10]).merge(counts.query("operating == 'yes'"))
    radio = seen["external_tag"].isin(tags["external_tag"])
    recaptured = (~radio).sum() * len(at_weirs) / radio.sum()
    assert at_large * counts["examined"].sum() / recaptured == pytest.approx(run["fish"].sum(), rel=0.1)
    assert not at_weirs["fish"].isin(truth.loc[truth["fate"] != "spawner", "fish"]).any()


def test_the_demos_estimate_holds_its_true_run_and_agrees_with_its_passage(ordinary, tmp_path):
    run, study = ordinary.sheet("truth_run")["fish"].sum(), Study(shutil.copytree(ordinary.folder, tmp_path / "demo"))
    corrected, uncorrected = study.table("abundance").itertuples()
    assert corrected.lower < run < corrected.upper
    assert run < uncorrected.lower
    whole, *strata = study.table("sonar_comparison").itertuples()
    assert whole.sonar == sum(stratum.sonar for stratum in strata) == run
    assert min(row.p for row in (whole, *strata)) > 0.05


def test_a_sonar_takes_the_place_of_the_passage_sheet_and_changes_nothing_else(ordinary, with_sonar):
    changed = {path.name for path, _ in contents(with_sonar).items() ^ contents(ordinary.folder).items()}
    assert changed == {"study.toml", "passage.csv", "sonar_samples.csv", "sonar_fish.csv", "netting.csv", "indices.csv"}
    assert not (with_sonar / "passage.csv").exists()


def test_the_studys_sonar_passage_recovers_the_simulated_run(with_sonar, tmp_path):
    run = pd.read_csv(with_sonar / "truth_run.csv")["fish"].sum()
    whole, *strata = Study(shutil.copytree(with_sonar, tmp_path / "demo")).table("sonar_comparison").itertuples()
    assert whole.sonar == pytest.approx(run, abs=2 * whole.sonar_se)
    assert 0.02 < whole.sonar_se / run < 0.08
    assert sum(stratum.sonar for stratum in strata) == pytest.approx(whole.sonar)
    assert whole.p > 0.05


def test_a_braided_gis_river_gets_a_study_with_fish_in_its_side_channels(shared_data, tmp_path):
    basin = basin_on(shared_data / "kenai-river" / "kenai.geojson", KENAI)
    season = season_in(tmp_path, basin, noise=0)
    study = load_settings(tmp_path)
    assert river_from_lines(tmp_path / study.river.file, study.river).channels.equals(basin.river.channels)
    assert season.truth["fate"].nunique() == 9
    assert_spawners_are_found_alive_on_their_redds_and_never_higher(season)

    lines = basin.river.lines()
    points = shapely.points(season.fixes[["longitude", "latitude"]])
    _, nearest = shapely.STRtree(lines["geometry"].to_numpy()).query_nearest(points, all_matches=False)
    assert lines["side_channel"].to_numpy()[nearest].sum() > 20


def test_a_river_too_short_for_a_season_is_refused(tmp_path):
    creek = tmp_path / "creek.geojson"
    creek.write_text('{"type": "LineString", "coordinates": [[-150, 60], [-150, 60.1]]}', encoding="utf-8")
    with pytest.raises(StudyError, match=r"creek.geojson: the main stem is 11.1 km long"):
        basin_on(creek, RiverSettings(file=creek.name, mouth={"latitude": 60, "longitude": -150}))


@pytest.mark.parametrize(("fish", "records"), [(100, 300_000), (2, 1_200_000)])
def test_a_season_is_padded_to_about_the_records_asked_for(basin, tmp_path, fish, records):
    simulate(tmp_path, basin, fish=fish, records=records)
    rows = sum(len(set(b"".join(contents(station).values()).split())) for station in tmp_path.glob("stations/*"))
    assert rows == pytest.approx(records, rel=0.03)


@settings(max_examples=5)
@given(fish=st.integers(1, 30), seed=st.integers(0, 10**6), noise=st.floats(0, 5))
def test_only_spawners_and_harvests_end_beyond_the_lower_river(basin, tmp_path_factory, fish, seed, noise):
    truth = simulate(tmp_path_factory.mktemp("any"), basin, fish=fish, seed=seed, noise=noise)
    assert truth["fish"].nunique() == fish
    judged = truth[~truth["fate"].str.contains("harvest")]
    assert ((judged["reach"] != "Lower river") == (judged["fate"] == "spawner")).all()


def test_a_folder_with_files_in_it_is_left_alone(basin, tmp_path):
    (tmp_path / "tags.csv").write_bytes(b"a real study")
    with pytest.raises(UsageError, match="is not empty"):
        simulate(tmp_path, basin, fish=5)
    assert list(contents(tmp_path).values()) == [b"a real study"]


@pytest.mark.parametrize("option", [{"fish": 0}, {"seed": -1}, {"noise": -1}, {"noise": float("nan")}])
def test_an_impossible_option_is_refused(basin, tmp_path, option):
    with pytest.raises(UsageError, match=f"{next(iter(option))} is .* Give a number"):
        simulate(tmp_path, basin, **option)
