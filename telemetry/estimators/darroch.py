"""Darroch's estimator: run size when fish move between the strata in which they are marked and recaptured.

It is fitted by maximum likelihood, with every count taken as Poisson. A stratum of marking has some `odds` of
unmarked fish to marked ones, which holds wherever its fish go. With more strata of marking than of recapture those
odds cannot be told apart, and the two events change places.
"""

from dataclasses import dataclass, field
from math import sqrt

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from telemetry.arrays import Floats
from telemetry.estimators.cut_points import LEAST_RECAPTURES
from telemetry.estimators.estimate import Estimate
from telemetry.estimators.stratified import skewed_estimate

_Floats = Floats
_MOST_STEPS = 500
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Darroch:
    """`strata` are those of the event with fewer, and of marking if they are as many. None without a solution."""

    total: Estimate
    strata: dict[str, Estimate] = field(default_factory=dict)


class _InadmissibleError(Exception):
    pass


def darroch(
    marked: pd.Series,
    examined: pd.Series,
    recaptured: pd.DataFrame,
    added_variance: ArrayLike = 0,
    correction_cv: float = 0,
) -> Darroch:
    """`recaptured` has a row for each stratum of `marked`, and a column for each of `examined`.

    For corrected counts, `added_variance` is that of each cell given the true recaptures, and `correction_cv` is
    the relative error that the corrections give to the run size.
    """
    added = np.broadcast_to(np.asarray(added_variance, dtype=float), recaptured.shape)
    rows, columns = marked.to_numpy() > 0, examined.to_numpy() > 0
    marked, examined = marked[rows].rename_axis("marking"), examined[columns].rename_axis("recapture")
    cells, added = recaptured.to_numpy(float)[np.ix_(rows, columns)], added[np.ix_(rows, columns)]
    if cells.sum() < recaptured.to_numpy().sum() - _ROUNDING:
        return Darroch(Estimate(note="no estimate: there are recaptures in a stratum with no fish"))
    if len(marked) > len(examined):
        marked, examined, cells, added = examined, marked, cells.T, added.T
    try:
        sizes, covariance = _solve(marked, examined, cells, added)
    except _InadmissibleError as why:
        return Darroch(Estimate(note=f"no admissible solution: {why}"))
    covariance += np.outer(sizes, sizes) * correction_cv**2
    seen = marked.sum() + examined.sum() - cells.sum()
    few = min(cells.sum(axis=0).min(), cells.sum(axis=1).min()) < LEAST_RECAPTURES
    note = f"a stratum has under {LEAST_RECAPTURES} recaptures: consider pooling it" if few else ""
    each = zip(marked.index, sizes, np.diag(covariance), marked, strict=True)
    return Darroch(
        skewed_estimate(sizes.sum(), sqrt(max(covariance.sum(), 0)), seen, note),
        {name: skewed_estimate(size, sqrt(max(variance, 0)), least) for name, size, variance, least in each},
    )


def _solve(first: pd.Series, second: pd.Series, cells: _Floats, added: _Floats) -> tuple[_Floats, _Floats]:
    """The size of each stratum of `first`, which has no more than `second`, and their covariance."""
    _check_recaptures(first, second, cells)
    totals = first.to_numpy(float)
    unmarked = np.maximum(second.to_numpy(float) - cells.sum(axis=0), 0)
    if len(first) == len(second):
        fitted, odds = cells, np.linalg.solve(cells.T, unmarked)
        _check_chances(second, cells.T, np.linalg.solve(cells, totals))
    else:
        fitted, odds = _fit(cells, unmarked)
    _check_chances(first, cells, 1 + odds)
    unseen = np.maximum(totals - cells.sum(axis=1), 0)
    return (1 + odds) * (unseen + fitted.sum(axis=1)), _covariance(fitted, np.maximum(odds, 0), unseen, added)


def _check_recaptures(first: pd.Series, second: pd.Series, cells: _Floats) -> None:
    if not cells.any():
        raise _InadmissibleError("there are no recaptures")
    for totals, table in ((first, cells), (second, cells.T)):
        found = table.sum(axis=1)
        if not found.all():
            raise _InadmissibleError(_pool(totals, table, int(found.argmin()), "has no recaptures"))
        if (spare := totals.to_numpy(float) - found).min() < -_ROUNDING:
            raise _InadmissibleError(_pool(totals, table, int(spare.argmin()), "has more recaptures than fish"))
    if np.linalg.matrix_rank(cells) < len(first):
        echo = int(np.abs(np.linalg.svd(cells)[0][:, -1]).argmax())
        raise _InadmissibleError(_pool(first, cells, echo, "cannot be told from the others by its recaptures"))


def _check_chances(totals: pd.Series, table: _Floats, expansions: _Floats) -> None:
    """An expansion is the inverse of a stratum's chance of capture."""
    if expansions.min() < 1 - _ROUNDING:
        chance = "above 1" if expansions.min() >= 0 else "below 0"
        raise _InadmissibleError(_pool(totals, table, int(expansions.argmin()), f"gets a chance of capture {chance}"))


def _pool(totals: pd.Series, table: _Floats, row: int, fault: str) -> str:
    """Names the neighbour whose recaptures are spread most alike."""
    said = f'{totals.index.name} stratum "{totals.index[row]}" {fault}.'
    if len(totals) < 2:
        return f"{said} Use the pooled estimate."
    spread = table / np.maximum(table.sum(axis=1, keepdims=True), _ROUNDING)
    neighbours = [other for other in (row - 1, row + 1) if 0 <= other < len(totals)]
    nearest = min(neighbours, key=lambda other: np.abs(spread[other] - spread[row]).sum())
    return f'{said} Pool it with "{totals.index[nearest]}"' + (
        ", as the pooled estimate does." * (len(totals) == 2) or "."
    )


def _expected(cells: _Floats, odds: _Floats) -> tuple[_Floats, _Floats]:
    """The occupied cells, then each column's unmarked fish; and their slopes in those cells, then in the odds."""
    row, column = np.nonzero(cells)
    by_cell = np.eye(cells.shape[1])[:, column] * odds[row]
    slopes = np.block([[np.eye(len(row), len(row) + len(odds))], [by_cell, cells.T]])
    return np.r_[cells[row, column], odds @ cells], slopes


def _fit(cells: _Floats, unmarked: _Floats) -> tuple[_Floats, _Floats]:
    """Fisher scoring. An empty cell stays empty, as it must if it is earlier than its marks."""
    occupied = cells > 0
    counts = np.r_[cells[occupied], unmarked]

    def unpacked(values: _Floats) -> tuple[_Floats, _Floats]:
        fitted = np.zeros_like(cells)
        fitted[occupied] = values[: -len(cells)]
        return fitted, values[-len(cells) :]

    def likelihood(values: _Floats) -> float:
        fitted, odds = unpacked(values)
        means = np.r_[fitted[occupied], odds @ fitted]
        return float(counts @ np.log(means) - means.sum()) if means.min() > 0 else -np.inf

    if not unmarked.any():
        return cells, np.zeros(len(cells))
    values = np.r_[cells[occupied], np.full(len(cells), unmarked.sum() / cells.sum())]
    for _ in range(_MOST_STEPS):
        means, slopes = _expected(*unpacked(values))
        step = np.linalg.lstsq(slopes / np.sqrt(means)[:, np.newaxis], (counts - means) / np.sqrt(means))[0]
        if ((slopes @ step) ** 2 / means).sum() < _ROUNDING:
            return unpacked(values)
        reached = likelihood(values)
        values = next((new for half in range(40) if likelihood(new := values + step / 2**half) > reached), values)
        if likelihood(values) <= reached:
            break
    raise _InadmissibleError("the fit does not settle. Pool the strata that have the fewest recaptures.")


def _covariance(fitted: _Floats, odds: _Floats, unseen: _Floats, added: _Floats) -> _Floats:
    """By the delta method, from how far one more fish in each count would move each stratum's size."""
    row, column = np.nonzero(fitted)
    means, slopes = _expected(fitted, odds)
    totals, scale = unseen + fitted.sum(axis=1), np.sqrt(np.maximum(means, _ROUNDING))
    by_value = np.hstack([np.diag(1 + odds)[:, row], np.diag(totals)])
    by_count = by_value @ np.linalg.pinv(slopes / scale[:, np.newaxis]) / scale
    # A recapture that was missed is counted as an unmarked fish, and as a mark not seen again.
    by_miss = by_count[:, : len(row)] - by_count[:, len(row) + column] - np.diag(1 + odds)[:, row]
    poisson = (by_count * means) @ by_count.T + np.diag((1 + odds) ** 2 * unseen)
    # Poisson counts make the run itself vary, by its own size.
    return np.asarray(poisson - np.diag((1 + odds) * totals) + (by_miss * added[row, column]) @ by_miss.T)
