from pathlib import Path

import pandas as pd
import pytest

from telemetry import Study
from telemetry.history import groups
from telemetry.simulate import basin_on, simulate, togiak
from telemetry.study.settings import RiverSettings


def share_right(basin, folder: Path):
    seasons = []
    for seed in (11, 12, 13):
        truth = simulate(folder / str(seed), basin, seed=seed)
        seasons.append(truth.merge(Study(folder / str(seed)).fates(), on="fish", suffixes=("_true", "")))
    fish = pd.concat(seasons)
    assert len(fish) == 3 * 211
    return ((fish["fate"] == fish["fate_true"]) & (fish["reach"] == fish["reach_true"])).mean()


def test_fates_and_reaches_on_the_schematic_togiak(tmp_path):
    assert share_right(togiak(), tmp_path) >= 0.99


@pytest.fixture
def kenai(shared_data):
    mouth = {"latitude": 60.474403, "longitude": -150.98575}
    return basin_on(shared_data / "kenai-river/kenai.geojson", RiverSettings(file="kenai.geojson", mouth=mouth))


def test_fates_and_reaches_on_the_braided_kenai(kenai, tmp_path):
    assert share_right(kenai, tmp_path) >= 0.99


def test_results_do_not_depend_on_the_size_of_a_batch(tmp_path, monkeypatch):
    simulate(tmp_path, togiak(), fish=40, noise=2)
    whole = Study(tmp_path)
    expected = whole.history(), whole.problems()
    monkeypatch.setattr(groups, "_BATCH_ROWS", 3000)
    batched = Study(tmp_path)
    assert batched.history().equals(expected[0])
    assert batched.problems().equals(expected[1])
