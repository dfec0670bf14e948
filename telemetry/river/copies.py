"""Finds the lines that are drawn twice, though a little apart or split at other places, and keeps one of each.

Left in, a copy would be a side channel, and two fixes a few metres apart could be measured round its end.
"""

from dataclasses import replace

import numpy as np

from telemetry.arrays import Floats, Integers, Mask
from telemetry.river.arrays import ranges
from telemetry.river.locating import Lines
from telemetry.river.reading import UNNAMED, Drawing

_STEP_M = 25.0
# A tributary may run beside its river for a while. Lines that stay together for longer than this are one.
_OVERLAP_M = 300.0
_FEWEST_STEPS = 3
_PARALLEL = 0.9  # the cosine of the angle between two lines


def without_copies(drawing: Drawing, lines: Lines, within_m: float) -> tuple[Drawing, float]:
    """The drawing less the stretches that repeat others, and the km that were left out."""
    start_at, end_at = lines.vertex_at[lines.first], lines.vertex_at[lines.last]
    length_m, suspects = end_at - start_at, _suspects(lines, within_m)
    if not len(suspects):
        return drawing, 0.0
    steps = np.maximum(length_m[suspects] // _STEP_M, _FEWEST_STEPS).astype(np.int64)
    step, owner = ranges(np.zeros_like(steps), steps - 1)
    line, step_m = suspects[owner], (length_m[suspects] / steps)[owner]
    at = start_at[line] + (step + 0.5) * step_m
    sample, other_at = lines.beside(at, within_m)
    # A short line is near whatever it joins, so it must also run alongside.
    alongside = np.abs((lines.heading(at[sample]) * lines.heading(other_at)).sum(axis=1)) > _PARALLEL
    counts = (length_m[line[sample]] >= _FEWEST_STEPS * within_m) | (alongside & ~np.isin(other_at, lines.ends))
    sample, other = sample[counts], lines.line(other_at[counts])

    is_copy = np.zeros(len(length_m), dtype=bool)
    is_copy[suspects] = np.bincount(owner[np.unique(sample)], minlength=len(suspects)) == steps
    # Named lines are kept first, then those that go somewhere of their own, and then the earlier in the file.
    rank = np.argsort(np.lexsort([is_copy, drawing.name == UNNAMED]))
    own_name, other_name = drawing.name[line[sample]], drawing.name[other]
    one_stream = (own_name == other_name) | (own_name == UNNAMED) | (other_name == UNNAMED) | is_copy[line[sample]]
    repeats = np.zeros(len(at), dtype=bool)
    repeats[sample[one_stream & (rank[other] < rank[line[sample]])]] = True
    run = _runs(line, repeats)
    repeats &= np.where(
        is_copy[line], np.bincount(run)[run] >= _FEWEST_STEPS, np.bincount(run, step_m)[run] > _OVERLAP_M
    )
    if not repeats.any():
        return drawing, 0.0

    # What is kept runs on to the first repeated sample, so that it ends near enough to be joined.
    first = np.flatnonzero(np.diff(_runs(line, repeats), prepend=-1))
    last = np.r_[first[1:], len(at)] - 1
    first, last = first[~repeats[first]], last[~repeats[first]]
    from_at = np.where(step[first] == 0, start_at[line[first]], at[first - 1])
    to_at = np.where(step[last] == steps[owner[last]] - 1, end_at[line[last]], at[(last + 1) % len(at)])
    others = np.setdiff1d(np.arange(len(length_m)), suspects)
    kept = _stretches(drawing, lines, np.r_[start_at[others], from_at], np.r_[end_at[others], to_at])
    return kept, float(step_m[repeats].sum() / 1000)


def _suspects(lines: Lines, within_m: float) -> Integers:
    """The lines whose middle, or a place just inside an end that meets no other, is beside another; and those."""
    start_at, end_at = lines.ends.reshape(2, -1)
    _, spot, count = np.unique(lines.xy(lines.ends) @ [1, 1j], return_inverse=True, return_counts=True)
    inside = np.r_[start_at + _OVERLAP_M / 2, end_at - _OVERLAP_M / 2]
    at = np.r_[(start_at + end_at) / 2, inside[(count[spot] == 1) & np.tile(end_at - start_at > _OVERLAP_M, 2)]]
    probe, other_at = lines.beside(at, within_m)
    return np.unique(lines.line(np.r_[at[probe], other_at]))


def _runs(line: Integers, repeats: Mask) -> Integers:
    return np.cumsum(np.r_[False, (np.diff(line) != 0) | (repeats[1:] != repeats[:-1])])


def _stretches(drawing: Drawing, lines: Lines, from_at: Floats, to_at: Floats) -> Drawing:
    from_at, to_at = np.sort(from_at), np.sort(to_at)
    first = np.searchsorted(lines.vertex_at, from_at, side="right") - 1
    vertex, line = ranges(first, np.searchsorted(lines.vertex_at, to_at))
    points = lines.points(np.clip(lines.vertex_at[vertex], from_at[line], to_at[line]))
    return replace(drawing, points=points, line=line, name=drawing.name[lines.line(from_at)])
