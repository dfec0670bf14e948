"""Fates, the graph and the maps of a study whose river has a delta, a slough, a lake and a gap."""

import networkx as nx
import pytest
from shapely import box
from sketches import MAIN, mouths, sketch

from telemetry import Study

LINES = (
    MAIN,
    ("West Pass", [(0, 8), (-6, 0)]),
    ("Slough", [(0, 10), (3, 14), (0, 18)]),
    ("Long Lake", box(-4, 22, 4, 26)),
    ("Creek", [(0.4, 20), (6, 20)]),
)
FOUND = {"to sea": (-5.7, 0.4), "in slough": (3, 14), "by slough": (0.06, 10.08), "in lake": (3.5, 24)}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("delta")
    sketch(folder, *LINES)
    listed = ", ".join(
        "{{ latitude = {latitude}, longitude = {longitude} }}".format(**m) for m in mouths((0, 0), (-6, 0))
    )
    fixes = [
        f"2023-08-02 10:00,{fish},{at['latitude']},{at['longitude']}"
        for fish, at in zip(FOUND, mouths(*FOUND.values()), strict=True)
    ]
    files = {
        "study.toml": [
            'timezone = "America/Anchorage"',
            "start = 2023-06-01",
            "end = 2023-09-30",
            "[river]",
            'file = "river.gpkg"',
            f"mouth = [{listed}]",
        ],
        "tags.csv": [
            "fish,frequency,code,released,rkm",
            *(f"{fish},151.220,{code},2023-06-20 09:00,4" for code, fish in enumerate(FOUND, 1)),
        ],
        "fixes.csv": ["time,fish,latitude,longitude", *fixes],
    }
    for name, lines in files.items():
        (folder / name).write_text("\n".join(lines), encoding="utf-8")
    return Study(folder)


def test_a_fish_that_leaves_by_the_other_mouth_is_a_dropout(study):
    assert study.fates().set_index("fish")["fate"]["to sea"] == "dropout"


def test_a_slough_and_a_lake_are_reaches_and_no_tributaries(study):
    reach = study.fates().set_index("fish")["reach"]
    assert reach[["in slough", "by slough", "in lake"]].tolist() == ["Slough", "Main", "Long Lake"]
    assert not study.facts()["in_tributary"].any()


def test_the_graph_has_the_real_lines(study):
    graph = study.graph()
    assert len(nx.cycle_basis(nx.Graph(graph))) >= 1
    assert graph.size("length_km") == pytest.approx(30 + 10 + 10 + 6, abs=0.01)
    assert sorted({kind for *_, kind in graph.edges(data="kind")}) == ["channel", "sea"]
