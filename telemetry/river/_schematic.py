"""Made-up lines for a river without coordinates: rkm runs from left to right, and each stream has a lane."""

from collections import defaultdict

import numpy as np
import pandas as pd

from telemetry.river._course import line_table

KM_PER_DEGREE = 111.32
_LEAST_KM = 0.001
_HEIGHT = 0.55  # of the width
_FEWEST_LANES = 6
_BEND = 0.06  # of the width


def schematic_lines(channels: pd.DataFrame) -> pd.DataFrame:
    """A `line_table` in which no two streams cross, and longitude is rkm / KM_PER_DEGREE."""
    parent, mouth_rkm = channels["parent"].to_numpy(), channels["mouth_rkm"].to_numpy()
    top_rkm = np.maximum(channels["top_rkm"].to_numpy(), mouth_rkm + 3 * _LEAST_KM)
    tributaries: defaultdict[int, list[int]] = defaultdict(list)
    for channel in np.argsort(mouth_rkm, kind="stable").tolist():
        tributaries[parent[channel]].append(channel)

    width_km = top_rkm.max() - mouth_rkm.min()
    lane = np.argsort(_lane_order(0, tributaries))
    y_km = (lane[0] - lane) * width_km * _HEIGHT / max(len(channels), _FEWEST_LANES)
    # A stream must reach its lane before its first tributary joins it, and before its neighbour sets out.
    bend_rkm = mouth_rkm + np.minimum(_BEND * width_km, (top_rkm - mouth_rkm) / 2)
    for channel in range(len(channels)):
        own = tributaries[channel]
        for lower, upper in [*zip([channel], own, strict=False), *zip(own, own[2:], strict=False)]:
            bend_rkm[lower] = min(bend_rkm[lower], max(mouth_rkm[upper], mouth_rkm[lower] + _LEAST_KM))

    rkm = np.column_stack([mouth_rkm, bend_rkm, top_rkm]).ravel()
    y = np.column_stack([y_km[parent.clip(0)], y_km, y_km]).ravel()
    vertices = np.column_stack([rkm / KM_PER_DEGREE, y / KM_PER_DEGREE, rkm])
    return line_table(channels.index.to_numpy(), False, vertices, np.repeat(np.arange(len(channels)), 3))


def _lane_order(channel: int, tributaries: defaultdict[int, list[int]]) -> list[int]:
    """Tributaries take alternate sides, with the lowest outermost."""
    own = [_lane_order(tributary, tributaries) for tributary in tributaries[channel]]
    return [member for group in (*own[::2], [channel], *own[1::2][::-1]) for member in group]
