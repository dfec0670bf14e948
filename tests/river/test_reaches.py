import pandas as pd
import pytest
from pyproj import Geod
from sketches import BARE, waypoints

from telemetry.river import Reaches
from telemetry.study.sheets import read_sheet


def test_the_lines_of_the_reaches_cover_the_river_once(kenai):
    sheet = b"reach,stream,from_rkm,to_rkm\nLower,Kenai River,,25\nUpper,Kenai River,25,\n"
    lines = Reaches(kenai, read_sheet("reaches", sheet, "reaches.csv").rows, "reaches.csv").lines()
    length_m = Geod(ellps="WGS84").geometry_length
    assert set(lines["reach"]) == {"Lower", "Upper"}
    assert sum(map(length_m, lines["geometry"])) == pytest.approx(sum(map(length_m, kenai.lines()["geometry"])))


def reaches(text):
    return Reaches(waypoints(BARE), read_sheet("reaches", text.encode(), "reaches.csv").rows, "reaches.csv")


def test_a_reach_holds_its_lower_bound_and_the_unlisted_creeks_that_join_it():
    table = reaches("reach,stream,from_rkm,to_rkm\nA,Main,0,30\nB,Main,30,60\nA,Main,80,100\n")
    assert table.at([0, 0, 0, 0, 0, 2, -1], [-1, 30, 70, 90, 100, 54, 5]).tolist() == ["A", "B", "", "A", "A", "B", ""]
    assert table.table["length_km"].to_dict() == {"A": 50, "B": 30}


def test_faulty_reaches_are_reported():
    table = reaches("reach,stream,from_rkm,to_rkm\nA,Main,0,100\nB,Main,30,60\nC,Crek,,\n")
    assert [(problem.line, problem.severity) for problem in table.problems] == [(4, "error"), (2, "warning")]
    assert table.at([0], [45]).tolist() == ["B"]


@pytest.mark.parametrize(("marks", "spawning"), [("yes,", [True, False]), ("no,", [False, True]), (",", [True, True])])
def test_a_blank_under_spawning_means_the_opposite_of_the_marks(marks, spawning):
    rows = pd.DataFrame({"reach": ["A", "B"], "stream": ["Main", "Creek"], "spawning": marks.split(",")})
    assert reaches(rows.to_csv(index=False)).table["spawning"].tolist() == spawning
