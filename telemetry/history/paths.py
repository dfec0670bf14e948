"""The path that a fish could have swum, and the weak observations that it bears out.

The path is the best-supported sequence of sound observations that keeps to the speed limits. Only sound ones make it,
so noise never corroborates noise.
"""

import numpy as np
import pandas as pd

from telemetry.arrays import Floats, Integers, Mask
from telemetry.history.fixes import search_numbers
from telemetry.history.groups import Runs, at, changes, group_numbers
from telemetry.history.noise import MOST_SUPPORT
from telemetry.parsing.times import DAY_S, HOUR_S
from telemetry.river import River
from telemetry.study.settings import Screening

SWIM = ["channel", "rkm", "start", "end", "slack_s", "pause_s", "range_km"]

# A path may step over this many observations in a row, which bounds the work on a very long history.
_LONGEST_SKIP = 400

# A fish that passed a receiver and left no pulse train is this many times likelier than most to leave a brief record.
_BRIEF_IF_MISSED = 3.0
# A false record on the path misleads little, so it needs this much less support. A visit may still date a passage.
_VISIT_LENIENCE, _FIX_LENIENCE = 1.0, 1.5
_FIX_SCATTER_KM, _LEAST_SEARCH_KM = 1.0, 100.0


class Swims:
    """Distances and times of the moves between rows of a table of observations."""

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
        """Whether a fish could make each move at the speed limits."""
        return np.asarray(~(self.days_needed(earlier, later, screening) > self.days(earlier, later)))


def best_paths(
    observations: pd.DataFrame, weight: Floats, moved_by: Floats, river: River, screening: Screening
) -> Mask:
    """Which rows are on their fish's heaviest possible path. Each fish's first row is its release.

    A fish that was carried need not have swum to a row from any that began by that row's `moved_by`.
    """
    swims, fish = Swims(observations, river), Runs(changes(observations["fish_row"]))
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


def corroborate(rows: pd.DataFrame, sound: Mask, weak: Mask, river: River, screening: Screening) -> tuple[Mask, Floats]:
    """Which of the weak rows to believe, and every row's support once its fish's path is allowed for."""
    way = _Way(rows, sound, np.flatnonzero(weak), river)
    is_fix = (rows["kind"] == "fix").to_numpy()
    odds = np.where(is_fix[way.own], way.odds_of_fix(), way.odds_of_visit(screening))
    odds = np.where(way.could_swim(screening), _BRIEF_IF_MISSED * odds, np.nan)
    on_path = np.full(len(rows), np.nan)
    on_path[way.own] = np.minimum(rows["support"].to_numpy()[way.own] + np.log10(odds), MOST_SUPPORT)

    needed = screening.min_support - np.where(is_fix, _FIX_LENIENCE, _VISIT_LENIENCE)
    believed = _best_of_each_occasion(rows, sound, on_path >= needed, on_path)
    believed = _without_clashes(rows, sound, believed, on_path, river, screening)
    return believed, np.where(np.isnan(on_path), rows["support"], on_path)


class _Way:
    """The rows numbered `own`, each between the sound observations `before` and `after` it, which may be -1."""

    def __init__(self, rows: pd.DataFrame, sound: Mask, own: Integers, river: River) -> None:
        self._rows, self._swims, self.own = rows, Swims(rows, river), own
        fish, placed = Runs(changes(rows["fish_row"])), sound & (rows["channel"] >= 0).to_numpy()
        self._before, self._after = fish.previous_row(placed)[own], fish.next_row(placed)[own]
        self._came_km, self._went_km = self._swims.km(self._before, own), self._swims.km(own, self._after)
        self._direct_km = self._swims.km(self._before, self._after)
        self._detour_km = (self._came_km + self._went_km - self._direct_km) / 2
        self._range_km = rows["range_km"].to_numpy()[own]

    def could_swim(self, screening: Screening) -> Mask:
        arrives = self._swims.possible(self._before, self.own, screening)
        return arrives & self._swims.possible(self.own, self._after, screening)

    def odds_of_visit(self, screening: Screening) -> Floats:
        """How many times likelier the fish was at the station then than at any time; NaN if nothing puts it there.

        A fish that must have passed in one week of a season of ten is ten times likelier to be what was heard then.
        """
        rows, ends = self._rows, (self._before, self._after)
        wait_s = at(rows["start"] + rows["slack_s"], self._after) - at(rows["end"], self._before)
        was_there, is_there = (at(rows["site_row"], end, -1) == rows["site_row"].to_numpy()[self.own] for end in ends)
        stayed = was_there & is_there & (wait_s <= screening.corroboration_hours * HOUR_S)
        scatter_km = np.fmax(*(at(rows["error_km"], end) for end in ends))
        passed = ~was_there & ~is_there & (self._detour_km <= self._range_km + scatter_km)
        return np.where(stayed | passed, rows["listened_s"].to_numpy()[self.own] / np.maximum(wait_s, HOUR_S), np.nan)

    def odds_of_fix(self) -> Floats:
        """How many times likelier the fish was in that stretch than in any other that the survey searched.

        The stretch is the shorter of two, each with half the chance: along the fish's way, or round one end of it.
        """
        rows, nearest_km = self._rows, np.fmin(self._came_km, self._went_km)
        along_km = self._direct_km + 2 * np.maximum(self._detour_km, _FIX_SCATTER_KM)
        stretch_km = np.fmin(along_km, 2 * np.maximum(nearest_km, _FIX_SCATTER_KM))
        # A survey that heard few tags searched more river than they show.
        within_range = np.fmin(self._detour_km, nearest_km) <= self._range_km
        # But a release alone is too little to presume on: it does not show that the tag ever worked.
        within_range &= (self._after >= 0) | (rows["kind"].to_numpy()[self._before] != "release")
        searched_km = np.maximum(rows["searched_km"].to_numpy()[self.own], _LEAST_SEARCH_KM * within_range)
        # The more surveys have missed a fish since it was last heard, the less it is expected on this one.
        begun = rows["surveys_begun"].to_numpy()
        missed = np.where(self._after >= 0, 0, begun[self.own] - begun[self._before] - 1).clip(0)
        return np.asarray(searched_km / stretch_km / 2 / (1 + missed) ** 2)


def _best_of_each_occasion(rows: pd.DataFrame, sound: Mask, likely: Mask, support: Floats) -> Mask:
    """The best of the likely rows for each passage of a station, and for each survey."""
    search = search_numbers(rows)
    own = np.flatnonzero(likely & ~np.isin(search, search[sound]))
    leg = np.where(rows["kind"] == "visit", np.cumsum(sound), -1 - rows["search_day"])
    occasion = group_numbers(rows["fish_row"], pd.factorize(rows["source"])[0], leg)[own]
    order = np.lexsort((-rows["signal"].to_numpy()[own], -support[own], occasion))
    return np.isin(rows.index, own[order[changes(occasion[order])]])


def _without_clashes(
    rows: pd.DataFrame, sound: Mask, believed: Mask, support: Floats, river: River, screening: Screening
) -> Mask:
    """The believed rows, less the weaker of any two that each fit the path but not each other."""
    swims, fish, believed = Swims(rows, river), Runs(changes(rows["fish_row"])), believed.copy()
    while True:
        later = np.flatnonzero(believed)
        earlier = fish.previous_row(believed | sound)[later]
        clash = believed[earlier] & ~swims.possible(earlier, later, screening)
        if not clash.any():
            return believed
        believed[np.where(support[earlier] < support[later], earlier, later)[clash]] = False
