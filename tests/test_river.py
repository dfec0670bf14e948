import gc
import subprocess
import sys

import geopandas
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyproj import Geod, Transformer
from shapely import LineString

from telemetry.errors import StudyError
from telemetry.river import Reaches, River, river_from_lines, river_from_waypoints
from telemetry.study.settings import RiverSettings
from telemetry.study.sheets import read_sheet

# Rivers are sketched in kilometres east and north of a mouth at 60 N, 150 W.
SKETCH = "+proj=aeqd +lat_0=60 +lon_0=-150 +datum=WGS84 +units=km"
TO_DEGREES = Transformer.from_crs(SKETCH, 4326, always_xy=True)
MAIN = ("Main", [(0, 0), (0, 30)])


def sketch(folder, *lines, projection=4326, **settings):
    frame = geopandas.GeoDataFrame(
        {"name": [n for n, _ in lines]}, geometry=[LineString(p) for _, p in lines], crs=SKETCH
    )
    frame.set_geometry(frame.segmentize(1)).to_crs(projection).to_file(folder / "river.gpkg")
    settings = {"file": "river.gpkg", "mouth": {"latitude": 60, "longitude": -150}, **settings}
    return river_from_lines(folder / "river.gpkg", RiverSettings(**settings))


def locate(river, east, north):
    longitude, latitude = TO_DEGREES.transform(east, north)
    return river.locate([latitude], [longitude]).iloc[0]


def where(river, east, north):
    found = locate(river, east, north)
    return found["stream"], round(found["rkm"], 1)


def said(river):
    return " ".join(problem.message for problem in river.problems)


def waypoints(text):
    return river_from_waypoints(read_sheet("waypoints", text.encode(), "river.csv").rows, "river.csv")


@pytest.mark.parametrize("projection", [4326, 3857, 3338, 32606])
def test_distances_are_true_in_any_projection_and_points_snap_between_vertices(tmp_path, projection):
    found = locate(sketch(tmp_path, MAIN, projection=projection, mouth_rkm=100), 0.3, 12.345)
    assert (found["rkm"], found["offset_m"]) == pytest.approx((112.345, 300), abs=0.5, rel=0)
    assert found["rkm"] == pytest.approx(112.345, abs=0.005)


@pytest.mark.parametrize(
    ("start", "repairs"),
    [((0, 10.5), []), ((0.03, 10.5), ["river_gaps_joined"]), ((-0.4, 10.5), ["river_crossings_joined"])],
    ids=["touching", "short", "overshooting"],
)
def test_a_tributary_drawn_downstream_meets_mid_line_and_goes_on_counting(tmp_path, start, repairs):
    river = sketch(tmp_path, MAIN, ("Creek", [(8, 10.5), start]))
    assert where(river, 5, 10.5) == ("Creek", 15.5)
    assert [problem.kind for problem in river.problems] == repairs


def test_a_gap_is_joined_or_the_piece_beyond_it_is_reported(tmp_path):
    lines = ("Main", [(0, 0), (0, 10)]), ("Main", [(0, 10.3), (0, 30)])
    assert where(sketch(tmp_path, *lines, join_gaps_m=400), 0, 20) == ("Main", 20)
    assert "Left out 1 piece not connected to the mouth, 19.7 km in all, with Main" in said(sketch(tmp_path, *lines))


@pytest.mark.parametrize("name", ["", "Short Slough"])
def test_rkm_follows_the_named_channel_and_a_side_channel_takes_its_share(tmp_path, name):
    main = ("Main", [(0, 0), (0, 10), (3, 14), (0, 18), (0, 60)])
    river = sketch(tmp_path, main, (name, [(0, 10), (0, 18)]), ("Creek", [(0, 16), (-5, 16)]))
    assert where(river, 0, 28) == ("Main", 30)
    assert where(river, 0, 12) == ("Main", 12.5)
    assert where(river, -2, 16) == ("Creek", 19.5)
    assert len(nx.cycle_basis(nx.Graph(river.graph))) == 1


def test_unnamed_lines_belong_to_the_stream_that_they_carry(tmp_path):
    main = ("Main", [(0, 0), (0, 10)]), ("", [(0, 10), (0, 15)]), ("Main", [(0, 15), (0, 20)])
    river = sketch(
        tmp_path, *main, ("", [(0, 12), (2, 12)]), ("Long Creek", [(2, 12), (40, 12)]), ("", [(0, 5), (-3, 5)])
    )
    assert [where(river, 0, 14), where(river, 1, 12)] == [("Main", 14), ("Long Creek", 13)]
    assert where(river, -2, 5) == ("Unnamed creek at Main rkm 5.0", 7)


def test_a_creeks_tip_near_another_stream_is_no_confluence(tmp_path):
    river = sketch(tmp_path, MAIN, ("Creek", [(0, 5), (3, 9), (0.03, 13)]))
    assert where(river, 0.6, 12.25)[0] == "Creek"
    assert nx.is_tree(nx.Graph(river.graph))


@pytest.mark.parametrize("bypass", ["", "Slough"])
def test_rkm_runs_through_an_unnamed_lake_and_not_round_it(tmp_path, bypass):
    main = ("Main", [(0, 0), (0, 10)]), ("", [(0, 10), (3, 14)]), ("MAIN ", [(3, 14), (0, 18), (0, 60)])
    river = sketch(tmp_path, *main, (bypass, [(0, 9), (-0.1, 14), (0, 19)]))
    assert where(river, 0, 28) == ("Main", 30)


@pytest.mark.parametrize("east", [0.03, -0.02], ids=["short", "overshooting"])
def test_a_side_channel_that_misses_at_both_ends_is_still_a_side_channel(tmp_path, east):
    river = sketch(tmp_path, MAIN, ("", [(east, 10), (1, 10), (1, 18), (east, 18)]))
    assert where(river, 1, 14) == ("Main", 14)


def test_creeks_whose_heads_touch_stay_two_creeks(tmp_path):
    river = sketch(tmp_path, MAIN, ("A", [(0, 5), (10, 5), (10, 6)]), ("B", [(0, 7), (10, 7), (10, 6)]))
    assert [where(river, 5, 5), where(river, 5, 7)] == [("A", 10), ("B", 12)]


def test_two_streams_of_one_name_are_told_apart(tmp_path):
    river = sketch(tmp_path, MAIN, ("Bear", [(0, 5), (20, 5)]), ("Bear", [(0, 10), (-8, 10)]))
    longitude, latitude = TO_DEGREES.transform(-4, 10)
    typed = {"stream": "bear", "rkm": 14, "latitude": [np.nan, latitude], "longitude": [np.nan, longitude]}
    placed = river.position(pd.DataFrame(typed))
    found = Reaches(river, pd.DataFrame(), "").at(placed["channel"], placed["rkm"])
    assert found.tolist() == ["Bear", "Bear at Main rkm 10.0"]
    assert river.place(found, [14, 14])["channel"].tolist() == placed["channel"].tolist()


def test_the_main_stream_goes_on_above_a_named_lake(tmp_path):
    lines = ("Main", [(0, 0), (0, 10)]), ("Lake", [(0, 10), (0, 15)]), ("Main", [(0, 15), (0, 30)])
    assert sketch(tmp_path, *lines).place([""], [25]).loc[0, ["stream", "fault"]].tolist() == ["Main", ""]


CORNERS = st.lists(st.tuples(st.integers(-3, 3), st.integers(0, 6)), min_size=2, max_size=4, unique=True)


@given(st.lists(st.tuples(st.sampled_from(["", "", "Main", "A", "B"]), CORNERS), max_size=12))
def test_any_tangle_of_lines_makes_a_tree_whose_routes_agree_with_the_graph(tmp_path_factory, tangle):
    river = sketch(tmp_path_factory.mktemp("tangle"), ("Main", [(0, 0), (0, 5)]), *tangle)
    channels, lines = river.channels, river.lines()
    own = channels.loc[lines["channel"]]
    assert (lines["from_rkm"].to_numpy() >= own["mouth_rkm"] - 1e-5).all()
    assert (lines["to_rkm"].to_numpy() <= own["top_rkm"] + 1e-5).all()
    tree = nx.Graph([(a, b, edge) for a, b, edge in river.graph.edges(data=True) if not edge["side_channel"]])
    assert nx.is_tree(tree)
    channel, rkm = map(np.array, zip(*tree, strict=True))
    down, up = river.route(channel[:, None], rkm[:, None], channel, rkm)
    assert np.allclose(down + up, nx.floyd_warshall_numpy(tree, weight="length_km"))
    assert (Reaches(river, pd.DataFrame(), "").at(channel, rkm) != "").all()


def test_lines_below_the_mouth_count_down(tmp_path):
    river = sketch(tmp_path, ("Main", [(0, -4.5), (0, 30)]))
    assert [where(river, 0, -3), where(river, 0, 3)] == [("Main", -3), ("Main", 3)]


@pytest.mark.parametrize(
    ("settings", "cure"),
    [
        ({"mouth": None}, "river.mouth is needed"),
        ({"mouth": {"latitude": 60, "longitude": 150}}, "west longitudes are negative"),
        ({"name_column": "nmae"}, 'Did you mean "name"'),
        ({"layer": "lakes"}, 'no layer "lakes".* It has '),
    ],
)
def test_a_river_that_cannot_be_built_says_why(tmp_path, settings, cure):
    with pytest.raises(StudyError, match=cure):
        sketch(tmp_path, MAIN, **settings)


@pytest.fixture(scope="module")
def kenai(shared_data):
    settings = RiverSettings(file="kenai.geojson", mouth={"latitude": 60.474403, "longitude": -150.98575})
    return river_from_lines(shared_data / "kenai-river/kenai.geojson", settings)


def test_the_kenai_has_its_tributaries_in_order_and_true_lengths(kenai):
    streams = kenai.channels[kenai.channels["named"] & (kenai.channels["parent"] == 0)].sort_values("mouth_rkm")
    assert kenai.channels["stream"][0] == "Kenai River"
    assert [name for name in streams["stream"] if "River" in name] == ["Funny River", "Moose River", "Killey River"]
    main = kenai.lines().query("not side_channel")
    lengths = [Geod(ellps="WGS84").geometry_length(line) / 1000 for line in main["geometry"]]
    assert (main["to_rkm"] - main["from_rkm"]).tolist() == pytest.approx(lengths, abs=1e-3)


@given(st.data())
def test_places_come_back_from_their_coordinates_and_routes_are_symmetric(kenai, data):
    river = River.from_tables(kenai.to_tables())
    channels = river.channels.loc[data.draw(st.lists(st.integers(0, len(river.channels) - 1), min_size=3, max_size=3))]
    rkm = (
        channels["mouth_rkm"] + data.draw(st.floats(0.1, 0.9)) * (channels["top_rkm"] - channels["mouth_rkm"])
    ).to_numpy()
    assert river.locate(*river.coordinates(channels.index, rkm))["rkm"].tolist() == pytest.approx(rkm, abs=0.002)
    down, up = river.route(channels.index.to_numpy()[:, None], rkm[:, None], channels.index.to_numpy(), rkm)
    assert np.allclose(down, up.T)
    assert (down + up)[0, 2] <= (down + up)[0, 1] + (down + up)[1, 2] + 1e-9


BARE = "stream,joins,rkm\nMain,,0\nMain,,100\nCreek,Main,40\nCreek,,70\nBrook,Creek,50\nBrook,,55\n"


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


def test_a_river_that_is_refused_leaves_the_garbage_collector_on(tmp_path):
    with pytest.raises(StudyError, match="from the nearest line"):
        sketch(tmp_path, MAIN, mouth={"latitude": 50, "longitude": -150})
    assert gc.isenabled()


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


def test_what_is_not_placed_passes_through(kenai):
    assert np.isnan(kenai.route([-1, np.nan, 0], [1, 1, np.nan], 0, 2)).all()
    assert np.isnan(kenai.coordinates([-1, np.nan, 0], [1, 1, np.nan])).all()
    assert kenai.locate([np.nan, 95], [-150, -150])["channel"].tolist() == [-1, -1]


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
