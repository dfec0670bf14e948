"""How often each 95% interval holds the truth, on simulated seasons.

python benchmarks/intervals.py [SEASONS] [PART ...]
"""

import importlib
import sys
from pathlib import Path

import pandas as pd

PARTS = sorted(path.stem.removeprefix("coverage_") for path in Path(__file__).parent.glob("coverage_*.py"))


def main(seasons="1000", *parts):
    found = [
        row for part in parts or PARTS for row in importlib.import_module(f"coverage_{part}").measure(int(seasons), 1)
    ]
    table = pd.DataFrame(found)
    chance = 2 * (table["nominal"] * (1 - table["nominal"]) / table["trials"]) ** 0.5
    table["verdict"] = (table["coverage"] < table["nominal"] - chance).map({True: "SHORT", False: ""})
    print(table.round(3).to_string(index=False))


if __name__ == "__main__":
    main(*sys.argv[1:])
