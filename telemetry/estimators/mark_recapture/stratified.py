"""Run size within strata of length, sex or time, and composition over strata.

Strata of time need Darroch's estimator, since fish move between the strata in which they are marked and recaptured. It
is fitted by maximum likelihood, with every count taken as Poisson. A stratum of marking has some `odds` of unmarked
fish to marked ones, which holds wherever its fish go. With more strata of marking than of recapture those odds cannot
be told apart, and the two events change places.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from math import exp, hypot, isnan, log, log1p, nan, sqrt

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from telemetry.arrays import Floats
from telemetry.estimators.estimate import Z_95, Estimate, proportion
from telemetry.estimators.mark_recapture.assumptions import effective_size, weighted_counts, with_trait
from telemetry.estimators.mark_recapture.chapman import (
    LEAST_RECAPTURES,
    Abundance,
    Marks,
    Weir,
    chapman,
    corrected_recaptures,
    sightings,
    total,
)

TOTAL = "total"

_MOST_STEPS = 500
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Events:
    """The fish of an experiment. A row is a `count` of like fish, each of which stands for `weight` fish."""

    marked: pd.DataFrame
    examined: pd.DataFrame
    recaptured: pd.DataFrame

    def __iter__(self) -> Iterator[pd.DataFrame]:
        return iter((self.marked, self.examined, self.recaptured))

    def divided(self, stratum: Callable[[pd.DataFrame], pd.Series]) -> "Events":
        """The events, with each fish's `stratum` as the function gives it."""
        return Events(*(fish.assign(stratum=stratum(fish)) for fish in self))

    def observed(self) -> "Events":
        """The events with no corrections, for tests. The examined fish keep their weights, which come from sampling."""
        marked, recaptured = (fish[fish["weight"] > 0].assign(weight=1.0) for fish in (self.marked, self.recaptured))
        return Events(marked, self.examined, recaptured)


def fish_in(sample: pd.DataFrame) -> float:
    """The number of fish that a sample stands for."""
    return float((sample["count"] * sample["weight"]).sum())


def cv_of_corrections(marks: Marks, weirs: Sequence[Weir]) -> float:
    """The relative error that the rates of dropout, detection and tag loss give to a run size: the delta method."""
    recaptures = corrected_recaptures(marks, weirs)
    if not sum(recaptures) > 0 or not marks.valid:
        return 0.0
    raised = pd.Series(recaptures) - [weir.radio_passed for weir in weirs]
    shares = raised.groupby([weir.crew_group for weir in weirs]).sum() / sum(recaptures)
    parts = [share * _cv_of_rate(*sightings(weirs, str(group))) for group, share in shares.items()]
    parts.append(shares.sum() * _cv_of_rate(marks.checked - marks.lost, marks.checked))
    # What became of the radio-tagged marks is known.
    in_doubt = 1 - marks.radio_tagged / marks.tagged if marks.radio_tagged <= marks.tagged else 1
    return hypot(*parts, sqrt(in_doubt) * _cv_of_rate(marks.radio_tagged - marks.radio_dropped, marks.radio_tagged))


def chapman_in_strata(events: Events, correction_cv: float = 0) -> pd.DataFrame:
    """Chapman's estimate for each `stratum`, and their TOTAL.

    Fish with no stratum are shared out as the rest of their event are. The errors include that of the sharing, the
    chance in which marks were missed, and `correction_cv`.
    """
    known = [weighted_counts(with_trait(fish, "stratum"), "stratum") for fish in events]
    shares = pd.concat(known, axis=1, keys=["marked", "examined", "recaptured"]).fillna(0).sort_index()
    shares /= shares.sum()
    counts = shares * [fish_in(fish) for fish in events]
    strata = [chapman(*row) for row in counts.to_numpy().tolist()]
    sizes, sampling = np.array([stratum.value for stratum in strata]), np.array(list(map(_sampling, events)))
    found = events.recaptured
    missed = fish_in(found.assign(weight=found["weight"] * (found["weight"] - 1).clip(lower=0))) / fish_in(found) ** 2
    common = correction_cv**2 + missed
    # A stratum's size changes in proportion to its share of each event.
    inverse = (1 / shares.where(shares > 0)).to_numpy()
    own = np.sqrt((inverse - 1) @ sampling + common)
    shared = ((sizes / sizes.sum()) ** 2 @ inverse - 1) @ sampling
    estimates = [*map(_widened, strata, own), _widened(total(strata), sqrt(max(shared, 0) + common))]
    table = pd.concat([counts.set_axis(counts.index.astype("str")), counts.sum().to_frame(TOTAL).T])
    table = table.rename_axis("stratum").reset_index().join(pd.DataFrame(estimates))
    return table.drop(columns="interval").rename(columns={"value": "estimate"})


def skewed_estimate(value: float, se: float, least: float, note: str = "") -> Estimate:
    """An estimate with a lognormal interval for what lies above the `least` that it could be."""
    unseen = max(value - least, 0)
    factor = exp(Z_95 * sqrt(log1p((se / unseen) ** 2))) if unseen else 1
    return Estimate(
        float(value), se, float(value - unseen + unseen / factor), float(value + unseen * (factor - 1)), note
    )


def stratified_composition(counts: pd.DataFrame, sizes: pd.Series, errors: pd.Series) -> pd.DataFrame:
    """Each class's share of the run: equations 1 and 2 of the Kuskokwim report's Appendix A2.

    `counts` has a row for each stratum and a column for each class. The interval is the exact binomial one for a
    simple sample that would be as precise (Korn and Graubard's).
    """
    sampled, run = counts.sum(axis=1), sizes.sum(skipna=False)
    within = counts.div(sampled, axis=0)
    rows = []
    for name, shares in within.items():
        if (sampled < 2).any() or not run > 0:
            why = f'stratum "{sampled.idxmin()}" has under 2 fish sampled' if run > 0 else "a stratum has no run size"
            rows.append({"class": name, "share": nan, "se": nan, "lower": nan, "upper": nan, "fish": nan, "note": why})
            continue
        share = min(float(sizes @ shares / run), 1.0)
        variance = (sizes**2 * shares * (1 - shares) / (sampled - 1) + (shares - share) ** 2 * errors**2).sum() / run**2
        simple = share * (1 - share) / variance if variance > 1e-15 else run**2 / (sizes**2 / sampled).sum()
        limits = proportion(share * simple, simple)
        spread = {"se": sqrt(variance), "lower": limits.lower, "upper": limits.upper}
        rows.append({"class": name, "share": share, **spread, "fish": share * run, "note": ""})
    return pd.DataFrame(rows)


def _cv_of_rate(successes: int, trials: int) -> float:
    """The coefficient of variation of a binomial rate. An untested rate is taken as exact.

    Half a fish on each side keeps 7 of 7 from being certain.
    """
    return sqrt((trials - successes + 0.5) / (successes + 0.5) / trials) if trials else 0.0


def _sampling(sample: pd.DataFrame) -> float:
    """The variance of a stratum's share of an event, over share * (1 - share). It is 0 for a census."""
    size = effective_size(with_trait(sample, "stratum"))
    return max(1 / size - 1 / fish_in(sample), 0) if size else 0.0


def _widened(size: Abundance, cv: float) -> Abundance:
    """The estimate with a further relative error, `cv`, which is independent of its own."""
    if isnan(size.value) or not cv > 1e-6:
        return size
    below, above = (exp(hypot(log(limit / size.value), Z_95 * cv)) for limit in (size.lower, size.upper))
    return replace(size, se=hypot(size.se, cv * size.value), lower=size.value / below, upper=size.value * above)


@dataclass(frozen=True)
class Darroch:
    """Darroch's estimate of the whole run, and of each stratum.

    `strata` are those of the event with fewer, and of marking if they are as many. It is empty without a solution.
    """

    total: Estimate
    strata: dict[str, Estimate] = field(default_factory=dict)


class _InadmissibleError(Exception):
    """Darroch's estimator has no admissible solution. The message says why, and which strata to pool."""

    pass


def darroch(
    marked: pd.Series,
    examined: pd.Series,
    recaptured: pd.DataFrame,
    added_variance: ArrayLike = 0,
    correction_cv: float = 0,
) -> Darroch:
    """Darroch's estimate of the run, from the fish marked and examined in each stratum.

    `recaptured` has a row for each stratum of `marked`, and a column for each of `examined`.

    For corrected counts, `added_variance` is that of each cell given the true recaptures, and `correction_cv` is the
    relative error that the corrections give to the run size.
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


def _solve(first: pd.Series, second: pd.Series, cells: Floats, added: Floats) -> tuple[Floats, Floats]:
    """The size of each stratum of `first`, and their covariance. `first` has no more strata than `second`."""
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


def _check_recaptures(first: pd.Series, second: pd.Series, cells: Floats) -> None:
    """Raise _InadmissibleError if a stratum has no recaptures or too many, or they do not tell the strata apart."""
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


def _check_chances(totals: pd.Series, table: Floats, expansions: Floats) -> None:
    """Raise _InadmissibleError if a stratum's chance of capture, 1 / its expansion, is not between 0 and 1."""
    if expansions.min() < 1 - _ROUNDING:
        chance = "above 1" if expansions.min() >= 0 else "below 0"
        raise _InadmissibleError(_pool(totals, table, int(expansions.argmin()), f"gets a chance of capture {chance}"))


def _pool(totals: pd.Series, table: Floats, row: int, fault: str) -> str:
    """The message for a stratum's `fault`, which advises pooling it with a neighbour.

    That is the neighbour whose recaptures are spread most alike.
    """
    said = f'{totals.index.name} stratum "{totals.index[row]}" {fault}.'
    if len(totals) < 2:
        return f"{said} Use the pooled estimate."
    spread = table / np.maximum(table.sum(axis=1, keepdims=True), _ROUNDING)
    neighbours = [other for other in (row - 1, row + 1) if 0 <= other < len(totals)]
    nearest = min(neighbours, key=lambda other: np.abs(spread[other] - spread[row]).sum())
    return f'{said} Pool it with "{totals.index[nearest]}"' + (
        ", as the pooled estimate does." * (len(totals) == 2) or "."
    )


def _expected(cells: Floats, odds: Floats) -> tuple[Floats, Floats]:
    """The expected counts, and their slopes by each parameter.

    The counts are the occupied cells, then each column's unmarked fish. The parameters are those cells, then the odds.
    """
    row, column = np.nonzero(cells)
    by_cell = np.eye(cells.shape[1])[:, column] * odds[row]
    slopes = np.block([[np.eye(len(row), len(row) + len(odds))], [by_cell, cells.T]])
    return np.r_[cells[row, column], odds @ cells], slopes


def _fit(cells: Floats, unmarked: Floats) -> tuple[Floats, Floats]:
    """The fitted cells and each row's odds, by Fisher scoring.

    An empty cell stays empty, as it must if it is earlier than its marks.
    """
    occupied = cells > 0
    counts = np.r_[cells[occupied], unmarked]

    def unpacked(values: Floats) -> tuple[Floats, Floats]:
        fitted = np.zeros_like(cells)
        fitted[occupied] = values[: -len(cells)]
        return fitted, values[-len(cells) :]

    def likelihood(values: Floats) -> float:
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


def _covariance(fitted: Floats, odds: Floats, unseen: Floats, added: Floats) -> Floats:
    """The covariance of the strata's sizes.

    It is by the delta method, from how far one more fish in each count would move each stratum's size.
    """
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
