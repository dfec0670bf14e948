"""The layer of density that maps/density.js draws."""

from typing import Any

import numpy as np

from telemetry.analysis.density import FishDensity
from telemetry.outputs.colours import DENSITY_RAMP
from telemetry.outputs.maps.packing import packed_lines
from telemetry.outputs.plan import Plan
from telemetry.outputs.shading import density_breaks


def packed_density(density: FishDensity | None, plan: Plan) -> dict[str, Any] | None:
    """The cells that ever reach the lowest class, and for each set of fish a digit a cell: its class, or 0."""
    if density is None:
        return None
    breaks = density_breaks(density.fish_km.max())
    classes = np.digitize(density.fish_km, breaks)
    shown = classes.any(axis=1)
    digits = (classes[shown].T + ord("0")).astype(np.uint8)
    return {
        "breaks": [f"{value:g}" for value in breaks],
        "colours": DENSITY_RAMP,
        "lines": packed_lines(plan.cut(density.cells[shown])),
        "sets": [[name, row.tobytes().decode()] for name, row in zip(density.fish.index, digits, strict=True)],
    }
