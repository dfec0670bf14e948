import shutil
import xml.etree.ElementTree as ET

import geopandas
import pyogrio
import pytest
from stories import coordinates, date_of, released, rows_of, study_of, telemetry, write, write_study


def spawner(**cells):
    return released(**cells).passes("Sonar", day=2).found("Bear Creek", day=9)


def opened(page, study, *day):
    study.run(*day)
    page.goto((study.path / "out/report.html").as_uri())
    return page


def rows(page, section):
    return [row.split() for row in page.locator(f"#{section} tbody tr").all_inner_texts()]


def test_the_report_is_one_file_with_every_part_in_order(page, demo, tmp_path):
    page.goto(shutil.copy(demo / "out/report.html", tmp_path / "mailed.html").as_uri())
    assert page.locator("h2").all_inner_texts() == [
        *("Summary", "What changed", "To review", "Data problems", "Map", "Figures", "Tables", "Rules"),
    ]
    spawners = sum(row["fate"] == "spawner" for row in rows_of(demo / "out/fates.csv"))
    assert rows(page, "summary")[0][:2] == ["Spawner", str(spawners)]
    assert rows(page, "table-fate_summary")[-1] == ["Total", "211", "100.0%"]
    assert page.frame_locator("iframe").locator(".leaflet-container").is_visible()
    assert (tmp_path / "mailed.html").read_text(encoding="utf-8").count("@font-face") == 0
    widths = page.evaluate("[...document.images].map((image) => image.naturalWidth)")
    assert len(widths) >= 5 and min(widths) > 0
    assert "Rulebook: standard. river-telemetry 0." in page.locator("header").inner_text()


def test_in_print_the_map_is_a_picture_and_nothing_runs_off_the_page(page, demo):
    page.set_viewport_size({"width": 672, "height": 900})  # A4, less its margins
    page.emulate_media(media="print")
    page.goto((demo / "out/report.html").as_uri())
    assert (page.locator("iframe").is_visible(), page.locator("#map img").is_visible()) == (False, True)
    assert page.evaluate("document.documentElement.scrollWidth") <= 672


def test_with_no_snapshot_changes_are_those_of_the_last_week(page):
    study = study_of(spawner(), released().passes("Sonar", day=1), released(day=8))
    opened(page, study, date_of(10))
    assert [row[:6] for row in rows(page, "changes")] == [
        ["F1", "Migrating", "Lower", "River", "Spawner", "Bear"],
        ["F3", "Not", "yet", "tagged", "Pending", "Lower"],
    ]
    assert page.locator(".tiles b").all_inner_texts() == ["1", "0", "1", "1", "0"]


def test_changes_since_a_snapshot_have_their_cause_and_errors_are_announced(page):
    study = study_of(spawner(), spawner())
    study.snapshot("week 3")
    study.decide("F2", "Seen in a smokehouse", fate="harvested")
    write(study.path / "returns.csv", "date,kind,fish\nsoon,sport,F1\n")
    opened(page, study)
    assert 'the snapshot "week 3"' in page.locator("#changes").inner_text()
    assert [(row[0], "reviewer" in row) for row in rows(page, "changes")][-1] == ("F2", True)
    assert "returns.csv line 2" in page.locator("#problems").inner_text()
    assert page.locator(".alert").is_visible()


@pytest.mark.parametrize("name", ["<script>throw 1</script>", '"></iframe>{{7*7}}'])
def test_a_name_stays_text_in_the_report_and_the_pilots_files(page, name):
    study = study_of(spawner(fish=name, crew=name), settings="[tables]\ngroups = ['crew']")
    opened(page, study, date_of(10))
    assert page.locator("#changes tbody th").inner_text() == name
    assert name in page.locator("#table-fates_by_group").inner_text()
    assert name in ET.parse(study.path / "out/last_positions.gpx").find(".//{*}wpt/{*}desc").text
    assert "<" not in ET.parse(study.path / "out/last_positions.kml").find(".//{*}Placemark/{*}description").text


def test_the_geopackage_has_the_seasons_layers(demo):
    path = demo / "out/season.gpkg"
    layers = dict(pyogrio.list_layers(path))
    assert {"river", "reaches", "stations", "fates", "fixes"} <= set(layers)
    fates = geopandas.read_file(path, layer="fates")
    assert (fates.crs, fates["fate"].tolist()) == (4326, [row["fate"] for row in rows_of(demo / "out/fates.csv")])
    assert geopandas.read_file(path, layer="reaches")["spawners"].sum() == (fates["fate"] == "spawner").sum()


def test_the_pilot_gets_the_last_position_of_each_tag_still_out():
    dead = released().found(rkm=50, day=5, mortality=True)
    folder = write_study(spawner(), spawner().returned("sport", 12), dead)
    assert telemetry("run", folder).status == 0
    gpx = geopandas.read_file(folder / "out/last_positions.gpx", layer="waypoints")
    kml = geopandas.read_file(folder / "out/last_positions.kml")
    assert gpx["name"].tolist() == kml["Name"].tolist() == ["150.400 1", "150.400 3 M"]
    for points in (gpx, kml):
        assert (points.geometry.y[0], points.geometry.x[0]) == pytest.approx(coordinates("Bear Creek", 90))
