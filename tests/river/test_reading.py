import zipfile

import geopandas
import pytest
from shapely import LineString, box
from sketches import MAIN, SKETCH, mouths, said, where

from telemetry.errors import StudyError
from telemetry.river import river_from_lines
from telemetry.study.settings import RiverSettings

CREEK = ("Creek", [(0, 10), (8, 10)])


def layer(name, shape, column="Name", crs=4326):
    shape = LineString(shape) if isinstance(shape, list) else shape
    return geopandas.GeoDataFrame({column: [name]}, geometry=[shape], crs=SKETCH).to_crs(crs)


def read(path, **settings):
    return river_from_lines(path, RiverSettings(file=path.name, mouth=mouths((0, 0))[0], **settings))


def test_shapefiles_are_found_in_a_zips_folders(tmp_path):
    layer(*MAIN).to_file(tmp_path / "main.shp")
    layer(*CREEK, column="GNIS_Name", crs=3338).to_file(tmp_path / "creeks.shp")
    parts = list(tmp_path.iterdir())
    with zipfile.ZipFile(tmp_path / "river.zip", "w") as archive:
        for part in parts:
            archive.write(part, f"GIS data/river/{part.name}")
            archive.writestr(f"__MACOSX/GIS data/river/._{part.name}", "")
    assert where(read(tmp_path / "river.zip"), 5, 10) == ("Creek", 15)


@pytest.mark.parametrize("file", ["river.kml", "river.kmz"])
def test_the_folders_of_a_kml_are_one_river(tmp_path, file):
    folders = "".join(
        f"<Folder><name>Lines</name><Placemark><name>{name}</name><LineString><coordinates>"
        + " ".join(f"{point['longitude']},{point['latitude']}" for point in mouths(*points))
        + "</coordinates></LineString></Placemark></Folder>"
        for name, points in (MAIN, CREEK)
    )
    text = f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{folders}</Document></kml>'
    (tmp_path / "river.kml").write_text(text, encoding="utf-8")
    with zipfile.ZipFile(tmp_path / "river.kmz", "w") as archive:
        archive.writestr("doc.kml", text)
    assert where(read(tmp_path / file), 5, 10) == ("Creek", 15)


def test_layers_of_water_are_read_and_those_of_flights_and_land_are_not(tmp_path):
    layers = {"main": MAIN, "creeks": CREEK, "flight_tracks": ("", [(8, 10), (0, 20)])}
    layers |= {"lakes": ("Round", box(-1, 2, 1, 4)), "closures": ("Zone 1", box(-1, 5, 1, 7))}
    for name, feature in layers.items():
        layer(*feature).to_file(tmp_path / "river.gpkg", layer=name)
    river = read(tmp_path / "river.gpkg")
    assert (river.channels["stream"].tolist(), river.lakes.table["lake"].tolist()) == (["Main", "Creek"], ["Round"])
    assert 'not from "flight_tracks"' in said(river)
    assert read(tmp_path / "river.gpkg", layer=["main", "lakes"]).channels["stream"].tolist() == ["Main"]


def test_a_riverdist_network_brings_its_mouth_projection_and_names(shared_data):
    path = shared_data / "beaver-2021/files/beaver_cr_rivernetwork_op.Rdata"
    river = river_from_lines(path, RiverSettings(file=path.name))
    assert river.channels["stream"][:2].tolist() == ["Beaver Creek", "Victoria Creek"]
    assert river.channels["mouth_rkm"][0] == 0
    assert river.graph.size("length_km") == pytest.approx(1050.2, abs=0.5)


def test_damaged_r_data_say_what_to_do(tmp_path):
    (tmp_path / "river.Rdata").write_bytes(b"RDX3\nX\nrivernetwork")
    with pytest.raises(StudyError, match="Save the network again"):
        read(tmp_path / "river.Rdata")
