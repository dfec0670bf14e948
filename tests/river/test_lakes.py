import pandas as pd
import pytest
from shapely import Polygon, box
from sketches import MAIN, TO_DEGREES, km, locate, place, said, sketch

from telemetry.river import Reaches, River
from telemetry.study.sheets import read_sheet

LAKE = ("Long Lake", box(-4, 10, 4, 20))
BELOW, ABOVE = ("Main", [(0, 0), (0, 10)]), ("Main", [(0, 20), (0, 30)])


def reach(river, east, north, sheet=""):
    rows = read_sheet("reaches", sheet.encode(), "reaches.csv").rows if sheet else pd.DataFrame()
    reaches = Reaches(river, rows, "reaches.csv")
    assert reaches.problems == []
    return reaches.at(*place(river, east, north))


def test_a_fix_inside_a_lake_is_in_it_though_a_creek_outside_is_nearer(tmp_path):
    river = sketch(tmp_path, MAIN, LAKE, ("Creek", [(0, 5), (4.5, 5), (4.5, 19)]))
    river = River.from_tables(river.to_tables())
    assert locate(river, 3.9, 15)[["rkm", "offset_m"]].tolist() == pytest.approx([15, 0], abs=0.01)
    assert [reach(river, *point) for point in [(3.9, 15), (3, 19.999), (0, 9), (0, 21)]] == ["Long Lake"] * 2 + [
        "Main"
    ] * 2


def test_a_lake_is_a_reach_only_if_the_sheet_lists_it(tmp_path):
    river = sketch(tmp_path, MAIN, LAKE)
    assert reach(river, 3, 15, "reach,stream\nAll,Main\n") == "All"
    sheet = "reach,stream,from_rkm,to_rkm\nLow,Main,0,12\nHigh,Main,12,\nBeaches,long lake,,\n"
    assert [reach(river, 0, north, sheet) for north in (9, 11, 19, 21)] == ["Low", "Beaches", "Beaches", "High"]


def test_a_sheet_may_name_a_lake_for_the_stream(tmp_path):
    longitude, latitude = TO_DEGREES.transform(3, 15)
    typed = pd.DataFrame(
        {"stream": "Long Lake", "rkm": [None, 12], "latitude": [latitude, None], "longitude": [longitude, None]}
    )
    assert sketch(tmp_path, MAIN, LAKE).position(typed)["rkm"].tolist() == pytest.approx([15, 12], abs=0.01)


@pytest.mark.parametrize("short_km", [0, 0.03, -0.1])
def test_lines_that_stop_at_a_lakes_shore_are_joined_across_it(tmp_path, short_km):
    lines = ("Main", [(0, 0), (0, 10 - short_km)]), ("Main", [(0, 20 + short_km), (0, 30)])
    river = sketch(tmp_path, *lines, LAKE, ("Creek", [(4, 13), (9, 13)]))
    assert km(river, (0, 5), (0, 25)) == pytest.approx(20, abs=0.01)
    assert km(river, (0, 5), (6, 13)) == pytest.approx(12, abs=0.05)
    assert locate(river, 0, 25)[["stream", "rkm"]].tolist() == ["Main", pytest.approx(25, abs=0.01)]
    assert [reach(river, 3, 13), reach(river, 6, 13)] == ["Long Lake", "Creek"]


def test_the_way_across_a_bent_lake_keeps_to_the_water(tmp_path):
    bent = Polygon([(-1, 10), (1, 10), (1, 19), (10, 19), (10, 21), (-1, 21)])
    river = sketch(tmp_path, BELOW, ("Main", [(10, 20), (15, 20)]), ("", bent))
    assert km(river, (0, 10), (10, 20)) == pytest.approx(2 * 82**0.5, abs=0.02)


def test_a_lake_at_the_head_of_a_river_has_a_length(tmp_path):
    river = sketch(tmp_path, BELOW, ("Top Lake", Polygon([(0, 10), (2, 14), (0, 20), (-2, 14)])))
    assert km(river, (0, 5), (0.5, 17)) == pytest.approx(12, abs=0.02)
    assert reach(river, 0.5, 17) == "Top Lake"


def test_a_watershed_and_a_pond_off_the_river_are_no_lakes_of_it(tmp_path):
    creeks = [(f"Creek {north}", [(0, north), (5, north)]) for north in (5, 10, 15)]
    river = sketch(tmp_path, MAIN, *creeks, ("Basin", box(-9, -1, 9, 31)), ("Pond", box(-3, 3, -2, 4)))
    assert "Left out 2 polygons" in said(river)
    assert km(river, (5, 5), (5, 10)) == pytest.approx(15, abs=0.01)
