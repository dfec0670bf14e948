from itertools import pairwise, product

import networkx as nx
import numpy as np
import pytest
from pyproj import Geod
from sketches import MAIN, TO_DEGREES, km, mouths, place, sketch, where

from telemetry.river import River, distances

ISLAND = ("", [(0, 10), (3, 14), (0, 18)])
WEST_PASS = [(0, 8), (-6, 0)]


def braided(random):
    """Lines between neighbours on a shaken grid: a spanning tree, and any number of others. They meet at their ends."""
    grid = nx.grid_2d_graph(int(random.integers(2, 6)), int(random.integers(3, 9)))
    xy = {node: np.array(node) * 2 + random.uniform(-0.3, 0.3, 2) * (node != (0, 0)) for node in grid}
    nx.set_edge_attributes(grid, {edge: random.random() for edge in grid.edges}, "weight")
    tree, share = nx.minimum_spanning_tree(grid), random.random()
    lines = []
    for a, b in grid.edges:
        if tree.has_edge(a, b) or random.random() < share:
            across = (xy[b] - xy[a])[::-1] * [1, -1]
            for bend in [random.uniform(0.08, 0.15), -0.12][: 1 + (random.random() < 0.15)]:
                points = [tuple(xy[a]), tuple((xy[a] + xy[b]) / 2 + bend * across), tuple(xy[b])]
                lines.append((random.choice(["", "", "", "Main", "Creek"]), points[:: random.choice([1, -1])]))
    return lines


def graph_of(lines):
    """The same lines as a graph made with no help from the product, with a node at every vertex."""
    graph = nx.Graph()
    for _, points in lines:
        for a, b in pairwise(points):
            graph.add_edge(
                a, b, km=Geod(ellps="WGS84").inv(*TO_DEGREES.transform(*a), *TO_DEGREES.transform(*b))[2] / 1e3
            )
    return graph


def places_of(river, points):
    longitude, latitude = TO_DEGREES.transform(*np.array(points).T)
    found = river.locate(latitude, longitude)
    return found["channel"].to_numpy(), found["rkm"].to_numpy()


@pytest.mark.parametrize("seed", range(25))
def test_distances_on_a_random_braided_river_are_networkx_shortest_paths(tmp_path, seed):
    lines = braided(np.random.default_rng(seed))
    river, graph = River.from_tables(sketch(tmp_path, *lines).to_tables()), graph_of(lines)
    channel, rkm = places_of(river, list(graph))
    down, up = river.route(channel[:, None], rkm[:, None], channel, rkm)
    assert np.abs(down + up - nx.floyd_warshall_numpy(graph, weight="km")).max() < 0.002
    assert np.minimum(down, up).min() >= 0
    assert np.allclose(down, up.T)
    xy = np.array(list(graph)) @ [1, 1j]
    assert (down + up >= np.abs(xy[:, None] - xy) - 0.002).all()


@pytest.mark.parametrize("seed", range(8))
def test_a_place_must_be_passed_only_if_the_river_falls_apart_without_it(tmp_path, seed):
    lines = braided(np.random.default_rng(seed))
    river, graph = sketch(tmp_path, *lines), graph_of(lines)
    channel, rkm = places_of(river, list(graph))
    for number, node in enumerate(graph):
        pieces = nx.connected_components(nx.restricted_view(graph, [node], []))
        piece_of = {member: piece for piece, members in enumerate(pieces) for member in members}
        piece = np.array([piece_of.get(each, np.nan) for each in graph])
        must = river.must_pass(channel[:, None], rkm[:, None], channel, rkm, channel[number], rkm[number])
        assert (must == (piece[:, None] != piece)).all()


def test_distances_are_the_same_when_few_can_be_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(distances, "_MOST_KEPT", 50)
    monkeypatch.setattr(distances, "_SMALL_BLOCK", 3)
    lines = braided(np.random.default_rng(1))
    river, graph = sketch(tmp_path, *lines), graph_of(lines)
    channel, rkm = places_of(river, list(graph))
    found = river.distance(channel[:, None], rkm[:, None], channel, rkm)
    assert np.abs(found - nx.floyd_warshall_numpy(graph, weight="km")).max() < 0.002


def test_a_swim_along_a_side_channel_is_measured_along_it(tmp_path):
    river = sketch(tmp_path, MAIN, ISLAND)
    assert where(river, 3, 14) == ("Main", 14)
    assert river.route(*place(river, 0, 5), *place(river, 3, 14)) == pytest.approx((0, 10), abs=0.01)
    assert river.route(*place(river, 0, 25), *place(river, 3, 14)) == pytest.approx((12, 0), abs=0.01)
    assert river.route(*place(river, 0, 12), *place(river, 3, 14)) == pytest.approx((2.5, 4.5), abs=0.01)


def test_a_swim_into_a_backwater_is_measured_though_its_rkm_hardly_changes(tmp_path):
    river = sketch(tmp_path, MAIN, ("Main", [(0, 10), (0.8, 10)]))
    assert where(river, 0.7, 10) == ("Main", 10)
    assert km(river, (0.1, 10), (0.7, 10)) == pytest.approx(0.6, abs=0.002)


def test_a_fish_may_cross_between_two_creeks_that_a_line_links(tmp_path):
    river = sketch(tmp_path, MAIN, ("A", [(0, 5), (10, 5), (10, 6)]), ("B", [(0, 7), (10, 7), (10, 6)]))
    assert km(river, (9, 5), (9, 7)) == pytest.approx(4, abs=0.01)


def test_stations_that_span_the_river_between_them_are_one_gate(tmp_path):
    river = sketch(tmp_path, MAIN, ISLAND, ("Creek", [(0, 20), (5, 20)]))
    stations = [(0, 5), (0, 11), (0, 15), (3, 14), (0, 21), (1, 20), (0, 5)]
    channel, rkm = places_of(river, stations)
    assert river.gates([*channel, -1], [*rkm, np.nan]).tolist() == [0, 1, 2, 2, 3, 4, 0, -1]


def test_two_channels_of_three_are_no_gate(tmp_path):
    river = sketch(tmp_path, MAIN, ISLAND, ("", [(0, 10), (-3, 14), (0, 18)]))
    assert river.gates(*places_of(river, [(0, 14), (3, 14)])).tolist() == [0, 1]
    assert river.gates(*places_of(river, [(0, 14), (3, 14), (-3, 14)])).tolist() == [0, 0, 0]


@pytest.mark.parametrize(("main", "name"), list(product(["Main", ""], ["West Pass", "Main", ""])))
def test_a_deltas_second_mouth_is_a_side_channel_that_counts_up_from_the_sea(tmp_path, main, name):
    river = sketch(tmp_path, (main, MAIN[1]), (name, WEST_PASS), mouth=mouths((0, 0), (-6, 0)))
    assert where(river, -3, 4)[1] == 4
    assert not river.is_tributary(river.channels.index).any()
    assert river.route(*place(river, 0, 20), *place(river, -3, 4)) == pytest.approx((17, 0), abs=0.01)
    assert km(river, (0, 1), (-6, 0)) == pytest.approx(7, abs=0.01)
    assert river.gates(*places_of(river, [(0, 2), (-3, 4), (0, 9)])).tolist() == [0, 0, 1]


def test_a_fish_may_go_by_sea_from_one_river_to_another(tmp_path):
    river = sketch(tmp_path, MAIN, ("Birch", [(10, 0), (10, 20)]), mouth=mouths((0, 0), (10, 0)))
    assert where(river, 10, 12) == ("Birch", 12)
    assert river.route(*place(river, 0, 5), *place(river, 10, 12)) == pytest.approx((10, 17), abs=0.01)
    assert river.must_pass(*place(river, 0, 5), *place(river, 10, 12), *place(river, 10, 3))
    assert river.gates(*places_of(river, [(0, 2), (10, 2)])).tolist() == [0, 1]


def test_two_rivers_that_a_slough_links_each_count_from_their_own_mouth(tmp_path):
    lines = MAIN, ("Birch", [(10, 0), (10, 20)]), ("", [(0, 15), (10, 15)])
    river = sketch(tmp_path, *lines, mouth=mouths((0, 0), (10, 0)))
    assert where(river, 10, 18) == ("Birch", 18)
    assert km(river, (0, 16), (10, 16)) == pytest.approx(12, abs=0.01)
