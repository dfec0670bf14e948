"""Where, in each history, sustained mortality begins."""

from typing import TYPE_CHECKING

import numpy as np

from telemetry.arrays import Integers, Mask
from telemetry.history.groups import Runs, at, changes
from telemetry.study.times import DAY_S

if TYPE_CHECKING:
    from telemetry.fates.evidence import Evidence


def mortality_rows(e: "Evidence") -> Integers:
    """The first row of the unbroken mortality in which each history ends, or -1."""
    # A weak lone record says nothing either way.
    telling = (e.is_radio & ~e.column("weak")) | (e.is_return & e.column("live"))
    last, before = e.latest_row(telling), e.runs.previous_row(telling)
    dead = telling & e.column("mortality")
    moved_here = telling & _moved(e, before, e.rows)
    moves_later = telling & _moved(e, e.rows, e.spread(last)) & (e.rows < e.spread(last))
    at_rest = telling & (e.rows > e.spread(np.maximum(e.runs.last_row(moves_later), e.runs.last_row(moved_here) - 1)))

    alive_until = np.maximum(e.runs.last_row(telling & ~dead), e.runs.last_row(dead & e.column("live")) - 1)
    first = e.runs.first_row(at_rest & dead & (e.rows > e.spread(alive_until)))
    # A fish that has just swum while signalling mortality must be seen to stop.
    brief = ~e.column("live") & (e.column("end") - e.column("mortality_since") < DAY_S)
    unproven = at(moved_here & at(dead, before, False) & brief, last, False)
    ending = np.where(at(dead, last, False) & ~unproven, np.where(first < 0, last, first), -1)
    settled = _settled(e, at_rest, dead)
    return np.where(settled >= 0, settled, ending)


def _settled(e: "Evidence", at_rest: Mask, dead: Mask) -> Integers:
    """The start of `settled_fixes` mortality fixes in a row, after which only movement shows life."""
    rows = np.flatnonzero(at_rest)
    streaks = Runs(changes(e.column("who")[rows], dead[rows]))
    long_enough = streaks.sum((dead & e.is_fix)[rows]) >= e.parameters["settled_fixes"]
    begins = np.isin(e.rows, rows[streaks.first[long_enough]])
    seen_alive = e.spread(e.runs.last_row(e.is_return & e.column("live")))
    return e.runs.first_row(begins & dead & (e.rows > seen_alive))


def _moved(e: "Evidence", earlier: Integers, later: Integers) -> Mask:
    down, up = e.swims.route(earlier, later)
    reach_km = np.where(e.is_visit, e.column("range_km"), 0)
    slack = reach_km[earlier] + reach_km[later]
    return np.asarray((up - slack > e.parameters["upstream_move_km"]) | (down - slack > e.parameters["drift_km"]))
