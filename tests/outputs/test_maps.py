import json
import shutil
from itertools import combinations
from urllib.parse import quote

import folium
import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from stories import REACHES, STATIONS, coordinates, date_of, edit, released, rows_of, study_of

from telemetry import Study
from telemetry.errors import UsageError
from telemetry.fates.journeys import fix_table
from telemetry.outputs.colours import SHARE_CLASSES
from telemetry.outputs.figures import season_figures
from telemetry.outputs.maps import map_writers, summary_map, track_data, track_page
from telemetry.outputs.river_plan import river_plan
from telemetry.river.drawing import schematic_lines

MAPS = ["fates", "spawners", "stations", "surveys", "tracks"]
UNDRAWN = """stream,joins,rkm,latitude,longitude
Main River,,0,{}
Main River,,150,{}
Bear Creek,Main River,80,,
Bear Creek,,110,,
Russian River,Main River,120,,
Russian River,,150,,
"""


def write_maps(study, day=None):
    """The address of each map that there is."""
    for name, write in map_writers(study._cohort(None if day is None else date_of(day))).items():
        write(study.path / "out" / name)
    return {path.stem: path.as_uri() for path in sorted(study.path.glob("out/maps/*.html"))}


def saved(drawn, study):
    drawn.save(study.path / "mine.html")
    return (study.path / "mine.html").as_uri()


def spawner(stream="Bear Creek", **tag):
    return released(**tag).passes("Sonar", day=2).found(stream, day=9).found(stream, day=16)


def counts_on(page):
    return sorted(int(text or 1) for text in page.locator("#map .dot").all_inner_texts())


def station_on(page, name):
    return page.get_by_role("img", name=name, exact=True)


def words(page, selector):
    return " ".join(page.locator(selector).inner_text().split())


def track_on(page):
    """The vertices of the track, as longitude and latitude."""
    return page.evaluate(
        """() => { let track; map.eachLayer((layer) => { if (layer.options.weight === 4) track = layer; });
        return track.getLatLngs().flat().map((at) => [at.lng, at.lat]); }"""
    )


@pytest.fixture(scope="module")
def study():
    return study_of(
        spawner(),
        spawner(),
        spawner().found("Bear Creek", day=23, mortality=True).found("Bear Creek", day=30, mortality=True),
        spawner("Russian River"),
        released(),
    )


@pytest.fixture(scope="module")
def season(study):
    return write_maps(study)


@pytest.fixture(scope="module")
def demo_maps(demo, tmp_path_factory):
    return write_maps(Study(shutil.copytree(demo, tmp_path_factory.mktemp("maps") / "demo")))


def test_reaches_show_their_share_and_spawners_in_one_spot_are_counted(page, season):
    page.goto(season["spawners"])
    assert words(page, "table") == "Reach Fish Share Bear Creek 3 75.0% Russian River 1 25.0% Upper River 0 0.0%"
    assert counts_on(page) == [1, 3]
    page.get_by_role("button", name="Bear Creek").click()
    assert "3 of 4 spawners: 75.0% 95% limits 19.4% to 99.4%" in words(page, ".leaflet-popup-content")
    page.evaluate("place => void map.closePopup().setView(place, 18, {animate: false})", coordinates("Bear Creek", 90))
    assert counts_on(page) == [3]


def test_a_reach_is_shaded_in_the_classes_of_the_printed_map(page):
    study = study_of(*(spawner() for _ in range(4)), spawner("Russian River"))
    page.goto(write_maps(study)["spawners"])
    colours = dict(page.locator("#legend .key:has(.band)").evaluate_all(KEYS))
    assert (colours["Bear Creek"], colours["Russian River"]) == (colours["40% or more"], colours["20 to 40%"])
    printed = next(drawn.svg for drawn in season_figures(study._cohort(None)) if drawn.name == "map")
    assert all(name in printed and name in colours for name in SHARE_CLASSES)


KEYS = "all => all.map((key) => [key.innerText.trim(), key.firstChild.style.background])"


def test_each_fate_is_a_layer_and_every_fish_in_a_heap_can_be_reached(page, season):
    page.goto(season["fates"])
    assert words(page, "#fates") == "spawner 4 never_detected 1"
    page.get_by_label("never_detected").uncheck()
    assert counts_on(page) == [1, 3]
    page.get_by_title("3 fish").click()
    assert page.locator(".heap summary").all_inner_texts() == ["F1: spawner", "F2: spawner", "F3: spawner"]
    page.get_by_text("F2: spawner").click()
    page.get_by_role("link", name="Show its track").click()
    assert words(page, "#chosen").startswith("F2 spawner in Bear Creek")


def test_the_slider_steps_through_the_surveys(page, season):
    page.goto(season["surveys"])
    assert words(page, "#survey").endswith("(4 of 4) 1 fish found Alive 0 Mortality 1")
    page.get_by_role("slider").fill("0")
    assert words(page, "#survey") == "10 Jul 2020 2020-07-10 (1 of 4) 4 fish found Alive 4 Mortality 0"
    assert counts_on(page) == [1, 3]


def test_a_survey_that_found_nothing_is_shown_too(page):
    surveys = f"survey,start,end,reaches\nEmpty,{date_of(5)},{date_of(5)},bear creek\n"
    page.goto(write_maps(study_of(released(), surveys=surveys))["surveys"])
    assert words(page, "#survey") == "6 Jul 2020 Empty (1 of 1) 0 fish found Alive 0 Mortality 0 Reaches searched"


def test_a_station_shows_the_figures_and_outages_of_the_tables(page, demo, demo_maps):
    stations, outages = (rows_of(demo / f"out/tables/{name}.csv") for name in ("station_efficiency", "outages"))
    ranger = next(row for row in stations if row["station"] == "Ranger")
    page.goto(demo_maps["stations"])
    station_on(page, "Ranger").click()
    popup = words(page, ".leaflet-popup-content")
    assert f"Uptime {float(ranger['uptime']):.1%} Efficiency {float(ranger['efficiency']):.1%}" in popup
    starts = [pd.Timestamp(row["start"]) for row in outages if row["station"] == "Ranger"]
    assert starts and all(f"{start.day} {start:%b %Y, %H:%M} to" in popup for start in starts)


def test_no_dot_or_name_hides_another_and_no_fish_is_lost(page, demo, demo_maps):
    page.goto(demo_maps["fates"])
    assert sum(counts_on(page)) == len(rows_of(demo / "out/fates.csv"))
    for _ in range(3):
        dots, names = (
            [shapely.box(*box) for box in page.locator(selector).evaluate_all(BOXES)]
            for selector in ("#map .dot", "#map .label")
        )
        discs = [dot.centroid.buffer(dot.length / 8) for dot in dots]
        assert dots and names
        assert max(a.intersection(b).area for a, b in combinations([*discs, *names], 2)) < 10
        page.evaluate("void map.zoomIn(0.5, {animate: false})")


BOXES = "all => all.map((one) => one.getBoundingClientRect()).map((box) => [box.left, box.top, box.right, box.bottom])"


def test_a_track_follows_the_river_and_passes_by_what_was_rejected(page):
    strayed = released().found("Bear Creek", day=9).found(rkm=140, east_km=-40, day=14).found("Russian River", day=20)
    page.goto(write_maps(study_of(released(), strayed))["tracks"] + "#fish=F2")
    corners = [("", 31), ("", 80), ("Bear Creek", 90), ("", 80), ("", 120), ("Russian River", 130)]
    expected = shapely.LineString([coordinates(*corner)[::-1] for corner in corners])
    track = shapely.LineString(track_on(page))
    assert track.hausdorff_distance(expected) < 1e-3
    assert track.length == pytest.approx(expected.length, rel=1e-3)
    assert page.locator("#map .crossed").count() == 1
    page.get_by_title("15 Jul 2020").click()
    assert "from the river" in words(page, ".leaflet-popup-content").split("Rejected:")[1]


def test_a_fish_is_chosen_by_search_or_by_address(page, season):
    page.goto(season["tracks"])
    page.get_by_role("searchbox").fill("russian")
    assert page.locator("option").all_inner_texts() == ["F4 \N{EN DASH} spawner"]
    page.keyboard.press("Enter")
    page.locator("#chosen h3", has_text="F4").wait_for()
    assert page.url.endswith("#fish=F4")
    page.goto(season["tracks"] + "#fish=100%")
    page.get_by_text("There is no such fish.").wait_for()
    assert (counts_on(page), track_on(page)) == ([], [])


def test_another_page_can_show_one_track_after_another(page):
    season = study_of(spawner(), released())._cohort(None).season
    page.set_content(track_page(season))
    for fish_row, observations in (0, 4), (1, 1):
        page.evaluate("data => showTrack(data)", json.loads(json.dumps(track_data(season, fish_row), allow_nan=False)))
        assert sum(counts_on(page)) == observations


def test_online_tiles_are_offered_but_off(page, season):
    page.goto(season["fates"])
    assert not page.get_by_label("needs internet").is_checked()
    assert page.locator("img").count() == 0
    assert words(page, ".leaflet-control-scale").endswith("km")


@pytest.mark.parametrize(
    "name",
    ["</script><script>alert(1)</script><!--", "{{7*7}} {% x {# `${y}` \\ {% endraw %}}}", "<img src=x> #Лосось%"],
)
def test_names_stay_text(page, name):
    study = study_of(
        spawner(fish=name),
        reaches=REACHES.replace("Bear Creek,Bear", f"{name},Bear"),
        stations=STATIONS.replace("Bridge", name),
        surveys=f"survey,start,end\n{name},{date_of(40)},{date_of(40)}\n",
    )
    settings = study.path / "study.toml"
    settings.write_text(f"name = '{name}'\n{settings.read_text(encoding='utf-8')}", encoding="utf-8")
    study = Study(study.path)
    study.decide(name, fate="spawner", why=name)
    maps = write_maps(study)
    assert list(maps) == MAPS
    for address in maps.values():
        page.goto(f"{address}#fish={quote(name)}")
        assert page.title().endswith(name)
        assert name in page.locator("#map .label").all_inner_texts()
        assert page.locator("img").count() == 0
    assert words(page, "#chosen").startswith(f"{name} spawner in {name} By a reviewer: {name}")

    for address in maps["stations"], saved(study.map(), study):
        page.goto(address)
        station_on(page, name).hover()
        assert words(page, ".leaflet-tooltip") == name
        station_on(page, name).click()
        assert words(page, ".leaflet-popup h3") == name
    page.goto(maps["spawners"])
    page.locator("#legend").get_by_role("button", name=name).click()
    assert words(page, ".leaflet-popup h3") == name
    page.goto(saved(study.map(fish=name), study))
    assert words(page, "#chosen").startswith(f"{name} spawner in {name} By a reviewer: {name}")


def test_lakes_and_gaps_are_drawn_with_their_names_as_text(page):
    name = "{{7*7}} `${x}` <img src=x></script>"
    study = study_of(released(rkm=1, stream=name), river=None, reaches=None, stations=None, places=None)
    shapes = [
        shapely.LineString([(-150, 60), (-150, 60.2)]),
        shapely.LineString([(-150, 60.21), (-150, 60.3)]),
        shapely.box(-150.05, 60.05, -149.95, 60.08),
    ]
    river = geopandas.GeoDataFrame({"name": [name, name, f"Lake {name}"]}, geometry=shapes, crs=4326)
    river.to_file(study.path / "river.gpkg")
    edit(study.path / "study.toml", '"river.csv"', '"river.gpkg"\nmouth = { latitude = 60, longitude = -150 }')
    page.goto(write_maps(study)["fates"])
    page.evaluate("void map.setView([60.12, -150], 10, {animate: false})")
    assert sorted(page.locator("#map .label").all_inner_texts()) == [f"Lake {name}", name]
    page.locator("#map .gap").click()
    assert words(page, ".leaflet-popup-content").startswith(f"Gap of 1114 m in {name} 10.0 km of lines beyond it")
    assert page.locator("img").count() == 0
    page.get_by_label("Gaps in the river").uncheck()
    assert page.locator("#map .gap").count() == 0


def test_the_same_data_give_the_same_pages(study, season):
    first = [path.read_bytes() for path in sorted(study.path.glob("out/maps/*"))]
    write_maps(study)
    assert [path.read_bytes() for path in sorted(study.path.glob("out/maps/*"))] == first


def test_a_map_from_python_takes_the_users_own_layers_with_no_network(page, study):
    drawn = study.map()
    assert isinstance(drawn, folium.Map)
    folium.Marker(coordinates("", 60), popup="Our <b>camp</b>", alt="Camp").add_to(drawn)
    folium.Marker(coordinates("", 50), icon=folium.Icon(color="red"), title="Weir site").add_to(drawn)
    closure = folium.GeoJson(shapely.box(-150.2, 60.2, -149.8, 60.3), name="Closure").add_to(drawn)
    drawn.keep_in_front(closure)
    folium.LayerControl(collapsed=False).add_to(drawn)
    saved(drawn, study)
    page.goto(saved(drawn, study))

    control = page.locator("#map .leaflet-control-layers")
    assert control.inner_text().split()[-4:] == ["River", "Stations", "Fish", "Closure"]
    assert page.get_by_alt_text("Camp").evaluate("image => image.naturalWidth") == 25
    page.get_by_alt_text("Camp").click()
    assert words(page, ".leaflet-popup-content") == "Our camp"
    assert page.get_by_title("Weir site").evaluate("pin => pin.style.color") == "red"
    page.get_by_title("F4: spawner").click()
    page.get_by_text("spawner in Russian River").wait_for()
    assert page.get_by_text("Show its track").count() == 0

    assert counts_on(page) == [1, 1, 3]
    control.get_by_label("Fish").uncheck()
    assert counts_on(page) == []
    control.get_by_label("Stations").uncheck()
    assert page.locator("#map .station, #map .label.site").count() == 0
    assert not page.locator("#layers").get_by_label("Stations").is_checked()
    control.get_by_label("Fish").check()
    assert counts_on(page) == [1, 1, 3]


def test_a_notebook_shows_the_spawners_or_one_fish(page, study):
    sized = folium.Figure(width=1000, height=700).add_child(study.map("spawners"))
    page.set_content(sized._repr_html_())
    frame = page.frame_locator("iframe")
    assert (words(frame, "h1"), counts_on(frame)) == ("Spawner distribution", [1, 3])
    page.set_content(study.map(fish="F4", as_of=date_of(10))._repr_html_())
    frame.get_by_text("Last 10 Jul 2020").wait_for()
    assert counts_on(frame) == [1, 1, 1]
    assert track_on(page.frames[1])[-1] == pytest.approx(coordinates("Russian River", 130)[::-1], abs=1e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"kind": "fate"}, 'no map of "fate". Choose "fates" or "spawners"'),
        ({"fish": "F9"}, 'no fish "F9"'),
        ({"kind": "spawners", "as_of": date_of(3)}, "no map of spawners on 2020-07-04"),
    ],
)
def test_a_map_that_cannot_be_drawn_is_refused_with_the_reason(study, arguments, message):
    with pytest.raises(UsageError, match=message):
        study.map(**arguments)


def test_a_fish_with_no_position_is_named_and_not_drawn(page):
    maps = write_maps(study_of(spawner(), released(rkm="", stream="")))
    page.goto(maps["fates"])
    page.get_by_text("1 not drawn").click()
    assert (words(page, "#legend details").split()[-1], counts_on(page)) == ("F2", [1])
    page.goto(maps["tracks"] + "#fish=F2")
    assert words(page, "#history") == "1 Jul 2020: Released, no position"


def test_maps_that_the_data_do_not_allow_are_removed(page):
    study = study_of(spawner())
    assert list(write_maps(study)) == MAPS
    assert list(write_maps(study, day=3)) == ["fates", "stations", "tracks"]
    before_any_release = write_maps(study, day=-5)
    assert list(before_any_release) == ["fates"]
    page.goto(before_any_release["fates"])
    assert "No fish has been released." in words(page, "aside")


def test_a_study_with_no_fish_has_a_map_of_its_river(page):
    maps = write_maps(study_of(tags="fish,frequency,code,released,stream,rkm\n"))
    assert list(maps) == ["fates"]
    page.goto(maps["fates"])
    assert "Bear Creek" in page.locator("#map .label").all_inner_texts()


def test_a_map_in_a_hidden_frame_finds_its_fish_when_shown(page):
    page.set_content("<iframe hidden width=900 height=600></iframe>")
    text = summary_map(study_of(spawner(), spawner("Russian River"))._cohort(None))
    page.evaluate(
        "srcdoc => new Promise((onload) => Object.assign(document.querySelector('iframe'), {onload, srcdoc}))", text
    )
    page.locator("iframe").evaluate("frame => frame.hidden = false")
    frame = page.frame_locator("iframe")
    frame.get_by_title("F2: Russian River").click()
    assert counts_on(frame) == [1, 1]
    assert frame.get_by_text("Show its track").count() == 0


def test_the_summary_is_of_fates_until_there_are_spawners():
    study = study_of(released().found("Bear Creek", day=9), stations=None)
    assert "<h1>Spawner distribution</h1>" in summary_map(study._cohort(None))
    assert "<h1>Fates</h1>" in summary_map(study._cohort(date_of(3)))


@pytest.mark.parametrize("ends", [(",", ","), ("60,-150", "61.346,-150")], ids=["no stream", "one stream"])
def test_a_river_that_lacks_coordinates_is_a_schematic_with_an_rkm_axis(page, ends):
    study = study_of(released().passes("Sonar", day=2).passes("Bear", day=6), river=UNDRAWN.format(*ends))
    maps = write_maps(study)
    for address in *maps.values(), saved(study.map(), study):
        page.goto(address)
        assert "Schematic, not a map." in words(page, "aside")
        assert page.locator(".leaflet-control-scale").count() + page.get_by_label("needs internet").count() == 0
    page.goto(maps["stations"])
    sonar, tick = station_on(page, "Sonar").bounding_box(), page.get_by_text("rkm 40", exact=True).bounding_box()
    assert sonar["x"] + sonar["width"] / 2 == pytest.approx(tick["x"], abs=2)


@given(st.lists(st.tuples(st.integers(0, 99), st.integers(1, 99), st.integers(1, 80)), max_size=12))
def test_no_two_streams_of_a_schematic_cross(tributaries):
    rows = [(-1, 0.0, 100.0)]
    for number, (choice, percent, length_km) in enumerate(tributaries):
        _, low, high = rows[parent := choice % len(rows)]
        mouth_rkm = low + (high - low) * (percent + number / 20) / 100
        rows.append((parent, mouth_rkm, mouth_rkm + length_km))
    channels = pd.DataFrame(rows, columns=["parent", "mouth_rkm", "top_rkm"]).assign(side_channel=False)
    lines = schematic_lines(channels)["geometry"]
    touching = {(a, b) for a, b in combinations(range(len(rows)), 2) if lines[a].distance(lines[b]) < 1e-10}
    assert touching == {(parent, channel) for channel, (parent, _, _) in enumerate(rows) if channel}


def test_a_river_across_the_180th_meridian_stays_in_one_piece():
    river = "stream,joins,rkm,latitude,longitude\nMain River,,0,65,179.5\nMain River,,50,65,-179.5\n"
    season = study_of(released(rkm=40), river=river, reaches=None, stations=None, places=None)._cohort(None).season
    plan = river_plan(season.fieldwork)
    assert shapely.total_bounds(plan.lines["geometry"])[::2] == pytest.approx([179.5, 180.5])
    assert np.ravel(plan.points(season.fates)) == pytest.approx([180.3, 65], abs=1e-3)


def test_the_simplified_tanana_keeps_its_fixes_on_the_river(copy_study):
    season = Study(copy_study("tanana-2019"))._cohort(None).season
    plan, fixes = river_plan(season.fieldwork), fix_table(season)
    places = shapely.points(*plan.points(fixes.assign(latitude=np.nan, longitude=np.nan)))
    drawn = shapely.multilinestrings(plan.lines["geometry"].to_numpy())
    assert shapely.distance(places, drawn).max() < 0.002
    assert shapely.get_num_coordinates(drawn) < shapely.get_num_coordinates(season.river.lines()["geometry"]).sum() / 4


def test_the_density_layer_lies_where_the_fish_are_and_can_be_turned_off(page):
    fish = [released().passes("Sonar", 2).found("Bear Creek", day=day) for day in (9, 9, 9)]
    maps = write_maps(study_of(*fish))
    drawn = """() => Object.values(map._layers).filter((layer) => layer.feature?.properties.classes)
        .flatMap((layer) => layer.getLatLngs().flat()).map((place) => place.lng)"""
    for name in ("spawners", "surveys"):
        page.goto(maps[name])
        east_km = [(longitude + 150) * 54.6 for longitude in page.evaluate(drawn)]
        assert 8 < min(east_km) < 10 < max(east_km) < 12
        page.locator("#density input").uncheck()
        assert page.evaluate(drawn) == []
