import gc

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from pyproj import Geod
from sketches import MAIN, TO_DEGREES, said, sketch, where

from telemetry.errors import StudyError
from telemetry.river import Reaches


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
    assert where(river, 0, 12) == (name or "Main", 12.5)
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


@settings(phases=[Phase.generate], deadline=None)
@given(st.lists(st.tuples(st.sampled_from(["", "", "Main", "A", "B"]), CORNERS), max_size=12))
def test_any_tangle_of_lines_makes_a_river_whose_routes_agree_with_the_graph(tmp_path_factory, tangle):
    river = sketch(tmp_path_factory.mktemp("tangle"), ("Main", [(0, 0), (0, 5)]), *tangle)
    channels, lines = river.channels, river.lines()
    assert lines["from_rkm"].tolist() == pytest.approx(channels["mouth_rkm"].tolist())
    assert lines["to_rkm"].tolist() == pytest.approx(channels["top_rkm"].tolist())
    channel, rkm = map(np.array, zip(*river.graph, strict=True))
    down, up = river.route(channel[:, None], rkm[:, None], channel, rkm)
    assert np.allclose(down + up, nx.floyd_warshall_numpy(river.graph, weight="length_km"), atol=1e-3)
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


def test_the_kenai_has_its_tributaries_in_order_and_true_lengths(kenai):
    streams = kenai.channels[kenai.channels["named"] & (kenai.channels["parent"] == 0)].sort_values("mouth_rkm")
    assert kenai.channels["stream"][0] == "Kenai River"
    assert [name for name in streams["stream"] if "River" in name] == ["Funny River", "Moose River", "Killey River"]
    main = kenai.lines().query("not side_channel")
    lengths = [Geod(ellps="WGS84").geometry_length(line) / 1000 for line in main["geometry"]]
    assert (main["to_rkm"] - main["from_rkm"]).tolist() == pytest.approx(lengths, abs=1e-3)


def test_a_river_that_is_refused_leaves_the_garbage_collector_on(tmp_path):
    with pytest.raises(StudyError, match="from the nearest line"):
        sketch(tmp_path, MAIN, mouth={"latitude": 50, "longitude": -150})
    assert gc.isenabled()
