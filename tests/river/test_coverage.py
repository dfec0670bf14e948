"""The river that shortest ways cover, and the density of fish along it."""

from itertools import pairwise

import networkx as nx
import numpy as np
import pytest
from sketches import BARE, MAIN, mouths, place, sketch, waypoints

from telemetry.river import covered_km, river_density

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture(scope="module")
def delta(tmp_path_factory):
    """Two mouths, two islands with a channel across one of them, and a creek that joins a side channel."""
    return sketch(
        tmp_path_factory.mktemp("delta"),
        MAIN,
        ("", [(6, 0), (0, 8)]),
        ("", [(0, 10), (3, 14), (0, 18)]),
        ("", [(3, 14), (0, 13)]),
        ("", [(0, 20), (-2, 23), (0, 27)]),
        ("Creek", [(3, 14), (13, 14)]),
        ("Brook", [(0, 28), (-9, 28)]),
        mouth=mouths((0, 0), (6, 0)),
    )


def covered(river, *points):
    channel, rkm = zip(*(place(river, *point) for point in points), strict=True)
    return covered_km(river, [0] * len(points), channel, rkm)[0]


def random_places(river, rng, count):
    channels = river.channels.sample(count, replace=True, random_state=rng)
    return channels.index.to_numpy(), rng.uniform(channels["mouth_rkm"], channels["top_rkm"])


def test_each_side_of_an_island_counts_as_far_as_the_fish_used_it(delta):
    assert covered(delta, (0, 19), (0, 29), (0, 19)) == pytest.approx(10, abs=0.02)
    assert covered(delta, (0, 19), (-2, 23), (0, 29), (0, 19)) == pytest.approx(10 + 13**0.5 + 20**0.5, abs=0.02)


def test_two_places_cover_the_distance_between_them(delta):
    channel, rkm = random_places(delta, np.random.default_rng(1), 400)
    distances = delta.distance(channel[::2], rkm[::2], channel[1::2], rkm[1::2])
    assert covered_km(delta, np.arange(400) // 2, channel, rkm) == pytest.approx(distances, abs=1e-5)


def test_a_series_covers_the_edges_of_the_shortest_paths_that_networkx_finds(delta):
    graph, rng = delta.graph, np.random.default_rng(2)
    nodes = list(graph)
    tracks = [[nodes[n] for n in rng.integers(len(nodes), size=4)] for _ in range(60)]
    paths = [[nx.shortest_path(graph, a, b, "length_km") for a, b in pairwise(track)] for track in tracks]
    steps = [{tuple(sorted(step)) for path in own for step in pairwise(path)} for own in paths]
    expected = [sum(min(edge["length_km"] for edge in graph[a][b].values()) for a, b in own) for own in steps]
    channel, rkm = np.reshape(tracks, (-1, 2)).T
    assert covered_km(delta, np.arange(240) // 4, channel.astype(int), rkm) == pytest.approx(expected, abs=1e-4)


def test_a_lone_place_covers_nothing_and_one_past_a_source_counts_in_full():
    assert covered_km(waypoints(BARE), [0, 1, 1, 2, 2], [0] * 5, [5, 30, 101, 7, 7]).tolist() == [0, 71, 0]


def density_at(density, channel, rkm):
    own = (density.cells["channel"] == channel).to_numpy()
    return np.interp(rkm, density.cells[["from_rkm", "to_rkm"]].mean(axis=1)[own], density.fish_km[own, 0])


def test_a_fish_on_a_plain_channel_spreads_as_a_normal_curve():
    density, rkm = river_density(waypoints(BARE), [0], [70.3], np.array([0]), 2), np.arange(60, 80)
    normal = np.exp(-(((rkm - 70.3) / 2) ** 2) / 2) / (2 * np.sqrt(2 * np.pi))
    assert density_at(density, 0, rkm) == pytest.approx(normal, abs=0.005)


def test_a_fish_divides_equally_at_a_fork():
    density = river_density(waypoints(BARE), [0], [38], np.array([0]), 2)
    assert density_at(density, 0, [41, 43]) == pytest.approx(density_at(density, 1, [41, 43]), rel=0.02)
    # Two thirds of the 15.9% that would lie beyond one bandwidth go up each branch.
    fish = density.fish_km[:, 0] * density.cells["length_km"]
    assert fish[density.cells["channel"] == 1].sum() == pytest.approx(0.159 * 2 / 3, abs=0.005)


def test_every_fish_adds_up_to_one_among_braids_mouths_and_sources(delta):
    channel, rkm = random_places(delta, np.random.default_rng(3), 30)
    cells, fish_km = river_density(delta, channel, rkm, (np.arange(30) >= 10).astype(int), 3)
    assert cells["length_km"].to_numpy() @ fish_km == pytest.approx([10, 20])
    assert fish_km.min() >= 0
