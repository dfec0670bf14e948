"""Simulated seasons against their truth. The figures are those of docs/measurements.md. Change both together."""

import pandas as pd
import pytest

from telemetry import Study
from telemetry.history import groups
from telemetry.simulate import basin_on, simulate, togiak
from telemetry.study.settings import RiverSettings

BRIEF_DECODES = 2
SEEDS = range(200, 205)


def season_counts(folder, basin, seed, noise):
    truth, study = simulate(folder, basin, seed=seed, noise=noise), Study(folder)
    fish = truth.merge(study.fates(), on="fish", suffixes=("_true", ""))
    wrong = fish["fish"][(fish["fate"] != fish["fate_true"]) | (fish["reach"] != fish["reach_true"])]
    queue, decoys = study.queue(), study.false_detections().iloc[-1]

    true = pd.read_csv(folder / "truth_passages.csv", encoding="utf-8").query("decodes > 0")
    visits = study.history().query("kind == 'visit' and accepted").rename(columns={"source": "station"})
    pairs = true.merge(visits[["fish", "station", "start", "end"]])
    heard, slack = pd.to_datetime(pairs["heard"], utc=True), pd.Timedelta(hours=1)
    kept = pairs[heard.between(pairs["start"] - slack, pairs["end"] + slack)].drop_duplicates(["fish", "station"])
    return {
        "fish": len(fish),
        "wrong": len(wrong),
        "wrong and queued": wrong.isin(queue["fish"]).sum(),
        "queued": len(queue),
        "decoys": decoys["decoys"],
        "decoys believed": decoys["decoys_believed"],
        "brief passages": (true["decodes"] <= BRIEF_DECODES).sum(),
        "brief passages kept": (kept["decodes"] <= BRIEF_DECODES).sum(),
        "other passages": (true["decodes"] > BRIEF_DECODES).sum(),
        "other passages kept": (kept["decodes"] > BRIEF_DECODES).sum(),
    }


def counts(folder, basin, noise):
    return pd.DataFrame(season_counts(folder / str(seed), basin, seed, noise) for seed in SEEDS).sum().tolist()


@pytest.mark.parametrize(
    ("noise", "expected"),
    [(1, [1055, 0, 0, 122, 4039, 30, 150, 147, 2495, 2495]), (3, [1055, 24, 22, 280, 4633, 55, 322, 270, 1961, 1955])],
)
def test_seasons_on_the_schematic_togiak(tmp_path, noise, expected):
    assert counts(tmp_path, togiak(), noise) == expected


@pytest.mark.parametrize(
    ("noise", "expected"),
    [(1, [1055, 4, 4, 95, 4080, 44, 85, 83, 1720, 1717]), (3, [1055, 35, 34, 234, 4647, 83, 211, 160, 1347, 1333])],
)
def test_seasons_on_the_braided_kenai(shared_data, tmp_path, noise, expected):
    mouth = {"latitude": 60.474403, "longitude": -150.98575}
    kenai = basin_on(shared_data / "kenai-river/kenai.geojson", RiverSettings(file="kenai.geojson", mouth=mouth))
    assert counts(tmp_path, kenai, noise) == expected


def test_results_do_not_depend_on_the_size_of_a_batch(tmp_path, monkeypatch):
    simulate(tmp_path, togiak(), fish=40, noise=2)
    whole = Study(tmp_path)
    expected = whole.history(), whole.problems()
    monkeypatch.setattr(groups, "_BATCH_ROWS", 3000)
    batched = Study(tmp_path)
    assert batched.history().equals(expected[0])
    assert batched.problems().equals(expected[1])
