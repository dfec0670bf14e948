import subprocess
import sys

import networkx as nx
import pytest
from sketches import BARE, waypoints

from telemetry.errors import StudyError
from telemetry.river import River, river_from_waypoints
from telemetry.study.sheets import read_sheet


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


def test_streams_that_join_in_a_circle_are_named_once():
    with pytest.raises(StudyError) as refused:
        waypoints("stream,joins,rkm\nMain,,0\nMain,,100\nA,B,40\nB,C,40\nC,A,40\nD,B,40\n")
    assert str(refused.value).count("in a circle") == 1
    assert "line 4: A joins B joins C joins A, in a circle" in str(refused.value)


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


def typed_km(river, *places):
    placed = river.place(*zip(*places, strict=True))
    return river.distance(placed["channel"][0], placed["rkm"][0], placed["channel"][1], placed["rkm"][1])


def test_a_typed_side_channel_is_open_at_both_ends():
    river = waypoints(
        "stream,joins,leaves,rkm\nMain,,,0\nMain,,,50\nSlough,Main,,10\nSlough,,Main,20\nCreek,Slough,,18\nCreek,,,25\n"
    )
    assert typed_km(river, ("Creek", 21), ("Main", 30)) == 15
    assert typed_km(river, ("Slough", 12), ("Main", 13)) == 5
    assert river.is_tributary(river.channels.index).tolist() == [False, False, True]
    assert river.gates([0, 1], [15, 15]).tolist() == [0, 0]


@pytest.mark.parametrize(("sea", "count"), [("sea", 1), ("", 3)])
def test_a_table_may_hold_a_delta_and_a_second_river(sea, count):
    text = (
        "stream,joins,rkm,latitude,longitude\nMain,,0,60,-150\nMain,,50,60.4,-150\n"
        f"Pass,{sea},0,60,-150.1\nPass,Main,12,,\nBirch,{sea},0,60,-149.8\nBirch,,30,60.25,-149.8\n"
    )
    river = river_from_waypoints(read_sheet("waypoints", text.encode(), "river.csv").rows, "river.csv", count)
    assert river.problems == []
    assert typed_km(river, ("Pass", 2), ("Main", 20)) == 18
    assert typed_km(river, ("Main", 5), ("Birch", 7)) == pytest.approx(12 + 11.16, abs=0.01)
    assert not river.is_tributary(river.channels.index).any()
