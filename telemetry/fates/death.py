"""The signs of death in a history: a sustained mortality signal, and a tag that has stopped moving.

A resting fish signals mortality too, so a brief signal yields to any sign of life. Once it has gone on for
`sure_death_days` the death is sure, and a tag that is rolled, dragged or carried once does not undo it.
"""

from functools import cached_property

import numpy as np
import pandas as pd

from telemetry.arrays import Floats, Integers, Mask
from telemetry.fates.track import Track
from telemetry.history.groups import Runs, at, changes
from telemetry.history.outages import was_out
from telemetry.parsing.times import DAY_S

# A ride in a boat, or a scavenger's meal, is over sooner than this.
_LEAST_LIFE_S = DAY_S
# A tag in a station's range is heard daily, give or take the hour at which a logger writes.
_STEADY_GAP_S = 1.5 * DAY_S


class Mortality:
    """Where each history's sustained mortality begins, and which rows come after the fish's death.

    `moved_dead` marks the rows to which a tag moved as only a live fish does, between two signs of death.
    """

    def __init__(self, track: Track) -> None:
        self._track = track
        self._caught_alive = track.is_return & track.column("live")
        heard = (track.is_radio & track.is_sound) | self._caught_alive
        self.stray = _strays(track, heard)
        self._telling = heard & ~self.stray
        self._dead = self._telling & track.column("mortality")
        self._before = track.runs.previous_row(self._telling)
        moved = self._telling & track.swam(self._before, track.rows)
        self.moved_dead = moved & self._dead & at(self._dead, self._before, False)
        # A crew that calls a fish dead again, having seen where its tag now is, has already weighed that move.
        self._swam_here = moved & ~(self.moved_dead & track.column("judged"))

    @cached_property
    def first_row(self) -> Integers:
        """The row on which each fish's sustained mortality begins, or -1."""
        track = self._track
        last = track.latest_row(self._telling)
        # A fish that has just swum while signalling mortality must be seen to stop.
        brief = ~track.column("live") & (track.column("end") - track.column("mortality_since") < DAY_S)
        unproven = self._swam_here & at(self._dead, self._before, False) & brief
        ending = np.where(at(self._dead & ~unproven, last, False), at(self._signal_began, last, -1), -1)
        return np.where(self.sure_row >= 0, at(self._signal_began, self.sure_row, -1), ending)

    @cached_property
    def sure_row(self) -> Integers:
        """The row by which each fish was surely dead, with no revival since, or -1."""
        track = self._track
        return track.runs.first_row(self._sure & (track.rows > track.spread(track.runs.last_row(self._revives()))))

    @cached_property
    def after(self) -> Mask:
        """The rows that follow the one on which the fish died."""
        first = self._track.spread(self.first_row)
        return np.asarray((first >= 0) & (self._track.rows > first))

    @cached_property
    def carried(self) -> Mask:
        """The rows that put a tag where its fish did not take it, and where it cannot have drifted."""
        track = self._track
        return self.stray | (self.after & track.swam(track.spread(self.first_row), track.rows))

    @cached_property
    def _signal_began(self) -> Integers:
        """For each row, the first of its unbroken mortality signals: those with no live signal or swim between."""
        track = self._track
        goes_on = self._dead & at(self._dead, self._before, False) & ~track.column("live") & ~self._swam_here
        return np.asarray(np.maximum.accumulate(np.where(self._telling & ~goes_on, track.rows, 0)))

    @cached_property
    def _dead_fixes(self) -> Integers:
        """For each row, how many fixes its unbroken mortality has had so far."""
        counted = self._dead & self._track.is_fix
        so_far = np.cumsum(counted)
        return np.asarray(so_far - (so_far - counted)[self._signal_began])

    @cached_property
    def _settled(self) -> Mask:
        return np.asarray(self._dead & (self._dead_fixes >= self._track.parameters["settled_fixes"]))

    @cached_property
    def _sure(self) -> Mask:
        track = self._track
        days = (track.heard_until - track.column("mortality_since")[self._signal_began]) / DAY_S
        return np.asarray(self._settled | (self._dead & (days >= track.parameters["sure_death_days"])))

    def _revives(self) -> Mask:
        """Rows by which a fish that seemed surely dead has shown life again, and more than once."""
        track = self._track
        grave = track.runs.previous_row(self._sure)
        later = self._telling & (grave >= 0)
        since_grave = Runs(changes(grave))
        away = later & track.swam(grave, track.rows)

        moves = away & self._swam_here & track.is_fix
        moved_twice = moves & (since_grave.previous_row(moves) >= 0)

        live = later & ~self._dead
        # Live signals where it lay may be the current rolling the tag, so they count only in an unbroken run.
        streak = Runs(changes(grave) | self._dead)
        lasting = self._span_s(streak, live & ~at(self._settled, grave, False)) >= _LEAST_LIFE_S
        # A carcass tumbles past station after station, but does not go on signalling life where it lodges.
        stays = (streak.sum(live & track.is_fix) >= 2)[streak.of_row]
        stays |= track.heard_until - track.heard_from >= _LEAST_LIFE_S
        swims = self._span_s(since_grave, live & away) >= _LEAST_LIFE_S
        # A rulebook sets `settled_fixes` for fish that often rest. A far, live fix outweighs that many, but no more.
        barely_settled = at(self._dead_fixes, grave, 0) == track.parameters["settled_fixes"]
        swims |= barely_settled & track.is_fix
        return np.asarray(self._caught_alive | moved_twice | (live & ((lasting & stays) | (swims & away))))

    def _span_s(self, runs: Runs, where: Mask) -> Floats:
        """For each row, the time from the first to the last of these observations in its run."""
        track = self._track
        return np.asarray((runs.max(track.heard_until, where) - runs.min(track.heard_from, where))[runs.of_row])


def _strays(track: Track, heard: Mask) -> Mask:
    """Single fixes far from a dead tag, which fixes put in one spot before and after."""
    before, after = track.runs.previous_row(heard), track.runs.next_row(heard)
    dead = track.column("mortality")
    # A fish may well swim up past a station, die, and drift down past it again.
    among_fixes = heard & track.is_fix & at(track.is_fix, before, False) & at(track.is_fix, after, False)
    rows = np.flatnonzero(among_fixes & at(dead, after, False) & (dead | at(dead, before, False)))
    before, after = before[rows], after[rows]
    far = track.swam(before, rows) | track.swam(rows, after)
    stray = np.zeros(len(heard), dtype=bool)
    stray[rows] = far & track.in_one_spot(before, after) & ~track.in_one_spot(before, rows)
    # Where a tag seems to go to and fro, nothing says which place is the false one.
    return np.asarray(stray & ~at(stray, track.runs.previous_row(heard), False))


def fixes_in_last_spot(track: Track, believed: Mask) -> Mask:
    """The fixes at the end of each history that are all in one spot with the last, among the `believed` rows."""
    # A fix with no position, or only a reach, cannot show that a tag lies still.
    fixes = believed & track.is_fix & track.is_placed & ~track.column("vague")
    last_fix = track.spread(track.runs.last_row(fixes))
    elsewhere = believed & track.is_radio & track.is_placed & ~track.in_one_spot(track.rows, last_fix)
    return np.asarray(fixes & (track.rows > track.spread(track.runs.last_row(elsewhere))))


def steady_visits(track: Track, outages: pd.DataFrame) -> Mask:
    """The visits that end each history, all to one station and with no day's silence while it was listening."""
    heard = track.is_radio & track.is_sound
    last_visit = track.spread(track.runs.last_row(heard & track.is_visit))
    site = track.column("site_row")
    here = heard & track.is_visit & (site == at(site, last_visit, -1))
    elsewhere = heard & ~here & (track.is_visit | ~track.in_one_spot(track.rows, last_visit))

    before = track.runs.previous_row(here)
    since, until = at(track.column("end"), before), track.column("start")
    broken = here & (until - since > _STEADY_GAP_S)
    rows = np.flatnonzero(broken)
    out_s = was_out(outages, track.on(rows, "source"), since[rows], until[rows])
    broken[rows] = until[rows] - since[rows] - out_s > _STEADY_GAP_S
    first = np.maximum(track.runs.last_row(elsewhere) + 1, track.runs.last_row(broken))
    return np.asarray(here & (track.rows >= track.spread(first)))
