import subprocess
import sys

import networkx as nx
import pytest
from sketches import BARE, waypoints

from telemetry.errors import StudyError
from telemetry.river import River


def test_a_waypoint_river_needs_no_coordinates():
    river = waypoints(BARE)
    placed = river.place(["brook", "", "Crek", "Creek"], [54, 60, 45, 10])
    assert river.route(placed["channel"][0], 54, placed["channel"][1], 60) == (14, 20)
    assert 'Did you mean "Creek"' in placed["fault"][2]
    assert "runs from rkm 40.0 to 70.0" in placed["fault"][3]
    assert nx.is_tree(nx.Graph(river.graph))


def test_a_river_with_no_coordinates_loads_no_gis_library():
    script = f"""
import sys
from telemetry.river import river_from_waypoints
from telemetry.study.sheets import read_sheet

river = river_from_waypoints(read_sheet("waypoints", {BARE.encode()}, "river.csv").rows, "river.csv")
print(river.place("Brook", 54)["channel"][0], *{{"pyproj", "scipy", "pyogrio", "geopandas"}} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == ["2"]


def test_every_fault_in_the_waypoints_is_listed():
    with pytest.raises(StudyError, match=r'(?s)line 4: Creek joins "Mian".*line 5: Brook joins no stream'):
        waypoints("stream,joins,rkm\nMain,,0\nMain,,100\nCreek,Mian,40\nBrook,,55\n")


def test_a_tributary_counted_from_its_own_mouth_is_refused():
    with pytest.raises(StudyError, match="line 5: rkm 5 of Creek is below its confluence at rkm 20"):
        waypoints("stream,joins,rkm\nMain,,0\nMain,,50\nCreek,Main,20\nCreek,,5\n")


@pytest.mark.parametrize(
    ("rows", "kind"),
    [
        ("Main,,60,61.5,-150", "river_waypoints_apart"),
        ("Creek,Main,20,,", "river_lone_waypoint"),
        ("Creek,Main,20,,\nCreek,,40,,", "river_not_drawn"),
        ("Creek,Main,60,60.45,-150\nCreek,,70,60.45,-149.9", "river_stream_extended"),
    ],
)
def test_doubtful_waypoints_are_reported(rows, kind):
    river = waypoints(f"stream,joins,rkm,latitude,longitude\nMain,,0,60,-150\nMain,,50,60.4,-150\n{rows}\n")
    assert [(problem.kind, problem.line) for problem in river.problems] == [(kind, 4)]
    assert River.from_tables(river.to_tables()).problems == river.problems
