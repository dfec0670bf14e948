"""The best-supported sequence of observations that a fish could have swum."""

import numpy as np
import pandas as pd

from telemetry.arrays import Floats, Integers, Mask
from telemetry.history.groups import Runs, changes
from telemetry.parsing.times import DAY_S
from telemetry.river import River
from telemetry.study.settings import Screening

SWIM = ["channel", "rkm", "start", "end", "slack_s", "pause_s", "range_km"]

# A path may step over this many observations in a row, which bounds the work on a very long history.
_LONGEST_SKIP = 400


class Swims:
    """Moves between rows of a table of observations."""

    def __init__(self, observations: pd.DataFrame, river: River) -> None:
        self._river = river
        self._column = {name: observations[name].to_numpy() for name in SWIM}
        self._channel = np.append(self._column["channel"], -1)

    def route(self, earlier: Integers, later: Integers) -> tuple[Floats, Floats]:
        """Kilometres down and then up; NaN where a row is -1 or is not on the river."""
        rkm = self._column["rkm"]
        return self._river.route(self._channel[earlier], rkm[earlier], self._channel[later], rkm[later])

    def km(self, earlier: Integers, later: Integers) -> Floats:
        return np.asarray(np.add(*self.route(earlier, later)))

    def days(self, earlier: Integers, later: Integers) -> Floats:
        """The most time that the fish can have had. Within a visit, it had that visit's longest silence."""
        column = self._column
        between = column["start"][later] - column["end"][earlier]
        seconds = np.where(between < 0, column["pause_s"][earlier], between)
        return np.asarray((seconds + column["slack_s"][earlier] + column["slack_s"][later]) / DAY_S)

    def days_needed(self, earlier: Integers, later: Integers, screening: Screening) -> Floats:
        """The least time that the move takes at the speed limits, from the edge of one range to the other's."""
        down, up = self.route(earlier, later)
        slack = self._column["range_km"][earlier] + self._column["range_km"][later]
        up_days = np.maximum(up - slack, 0) / screening.upstream_km_day
        down_days = np.maximum(down - np.maximum(slack - up, 0), 0) / screening.downstream_km_day
        return np.asarray(up_days + down_days)

    def possible(self, earlier: Integers, later: Integers, screening: Screening) -> Mask:
        return np.asarray(~(self.days_needed(earlier, later, screening) > self.days(earlier, later)))


def best_paths(
    observations: pd.DataFrame, weight: Floats, moved_by: Floats, river: River, screening: Screening
) -> Mask:
    """Which rows are on their fish's heaviest possible path. Each fish's first row is its release.

    A fish that was carried need not have swum to a row from any that began by that row's `moved_by`.
    """
    swims, fish = Swims(observations, river), Runs(changes(observations["who"]))
    rows, start = np.arange(len(observations)), observations["start"].to_numpy()

    def possible(earlier: Integers, later: Integers) -> Mask:
        return np.asarray(swims.possible(earlier, later, screening) | (start[earlier] <= moved_by[later]))

    turn = rows - fish.first[fish.of_row]
    blocked = (turn > 0) & ~possible(np.maximum(rows - 1, 0), rows)
    troubled = (fish.sum(blocked) > 0)[fish.of_row]

    # All troubled fish advance together, one observation a step.
    score, before = np.where(turn == 0, 0.0, -np.inf), np.full(len(rows), -1)
    for step, now in pd.Series(rows[troubled]).groupby(turn[troubled]):
        if step:
            later = now.to_numpy()[:, None]
            earlier = later - np.append(np.arange(1, min(step, _LONGEST_SKIP + 1)), step)
            options = np.where(possible(earlier, later), score[earlier], -np.inf)
            best = (np.arange(len(now)), options.argmax(axis=1))
            score[later[:, 0]], before[later[:, 0]] = options[best] + weight[later[:, 0]], earlier[best]

    on_path = ~troubled
    ends = fish.first_row(troubled & (score == fish.max(score)[fish.of_row]))
    while (ends := ends[ends >= 0]).size:
        on_path[ends], ends = True, before[ends]
    return np.asarray(on_path)
