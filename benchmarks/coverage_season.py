"""How often the run size of a whole simulated study holds the true run: receiver files, fates, sheets and all."""

import tempfile
from pathlib import Path

import pandas as pd

from telemetry import Study
from telemetry.simulate import simulate, togiak

# A study takes seconds to write and read, so one stands for this many seasons of the other benchmarks.
SEASONS_A_STUDY = 100
ALPHA = 0.05


def _season(basin, seed: int) -> dict:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        simulate(folder, basin, seed=seed)
        run = pd.read_csv(folder / "truth_run.csv")["fish"].sum()
        rows = Study(folder).table("abundance").set_index("method")
    return {"run": run, **rows.loc["corrected"], "uncorrected": rows.at["uncorrected", "estimate"]}


def measure(seasons: int, seed: int) -> list[dict]:
    basin, trials = togiak(), max(seasons // SEASONS_A_STUDY, 1)
    found = pd.DataFrame([_season(basin, seed * 100_000 + trial) for trial in range(trials)])
    bias = found[["estimate", "uncorrected"]].div(found["run"], axis=0).mean() - 1
    return [
        {
            "interval": "corrected run size",
            "case": f"whole studies; bias {bias['estimate']:+.1%}, uncorrected {bias['uncorrected']:+.1%}",
            "nominal": 1 - ALPHA,
            "coverage": float(found["run"].between(found["lower"], found["upper"]).mean()),
            "trials": trials,
        }
    ]
