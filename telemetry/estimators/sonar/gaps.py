"""Days without sonar, filled from indices of abundance whose errors are AR(1).

Equations 30-34 and Appendix N1 of the 2010 Kenai River sonar report. On the log scale an index is the day's
passage, plus log q, plus an AR(1) error, and the sonar is the passage plus its own sampling error. Given each
index's phi and sigma that is weighted least squares, so only those two are integrated numerically.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from telemetry.arrays import Floats
from telemetry.estimators.estimate import Z_95, Estimate

FEWEST_DAYS = 8  # with fish on both the sonar and an index, which has three parameters to fit

_EXACT = 1e-6  # the log variance of a count that has no error
_VAGUE = 0.001  # shape and rate of the report's gamma prior on 1 / sigma squared
_TRIAL_POINTS, _FINAL_POINTS, _SOLVED_POINTS = 100, 400, 200  # the first two for each index
_ROUNDS = 12
_PROPOSAL_DF = 5
_FEWEST_EFFECTIVE_POINTS = 30


@dataclass(frozen=True)
class Filled:
    """Daily passage with its missing days filled.

    `days` has passage, se, lower, upper, filled and note. `covariance` is of its passages, day by day.

    `indices` has a row for each index: index, days (shared with the sonar), q, phi, phi_se, sigma, sigma_se, note.
    """

    days: pd.DataFrame
    covariance: pd.DataFrame
    indices: pd.DataFrame

    def total(self, days: pd.Index | None = None) -> Estimate:
        """The sum over some days, or all. It is blank if any of them is."""
        days = self.days.index if days is None else days
        passage = self.days["passage"].reindex(days)
        if len(blank := days[passage.isna()]):
            return Estimate(note=f"no passage for {blank[0]:%Y-%m-%d} (days without: {len(blank)})")
        value, se = float(passage.sum()), float(np.sqrt(self.covariance.loc[days, days].to_numpy().sum()))
        lower, upper = _interval(value, se)
        exact = (self.days["se"].reindex(days).isna() & (passage > 0)).sum()
        note = f"days with no se ({exact}) are taken as exact" if exact else ""
        return Estimate(value, se, float(lower), float(upper), note)


def fill_gaps(days: pd.DataFrame, indices: pd.DataFrame, seed: int = 0) -> Filled:
    """Fills each row of `days` (passage, se) whose passage is blank, and leaves the others as they are.

    `indices` has a column for each index, blank where it was not measured. Both are indexed by day, each day
    once. A blank se is taken as exact.
    """
    days = days[["passage", "se"]].astype(float).sort_index()
    indices = indices.astype(float).reindex(days.index)
    fits = _shared_days(days, indices)
    usable = indices.loc[:, fits["days"] >= FEWEST_DAYS]
    filled = days["passage"].isna() & usable.notna().any(axis=1)
    # The report's lognormal likelihood has no place for a day on which the sonar saw nothing.
    modelled = filled | ((days["passage"] > 0) & usable.notna().any(axis=1))
    covariance = pd.DataFrame(np.diag(days["se"].fillna(0) ** 2), days.index, days.index)
    notes = _notes(days, indices, usable)
    if filled.any():
        model = _Model(days[modelled], usable[modelled])
        points, weights = _posterior(model, np.random.default_rng(seed))
        if _effective(weights) < _FEWEST_EFFECTIVE_POINTS:
            notes[filled], filled[:] = "the fit did not settle. Use fewer indices", False
        else:
            passage, among, log_q = _predict(model, points, weights)
            days.loc[modelled, "passage"], covariance.loc[modelled, modelled] = passage, among
            days.loc[filled, "se"] = np.sqrt(np.diag(covariance))[filled]
            fits.update(_parameters(points, weights, log_q).set_axis(usable.columns))
    lower, upper = _interval(days["passage"], days["se"])
    lower = np.where(filled & (usable.max(axis=1) == 0), 0, lower)
    days = days.assign(lower=lower, upper=upper, filled=filled, note=notes)
    return Filled(days, covariance, fits.rename_axis("index").reset_index())


def _shared_days(days: pd.DataFrame, indices: pd.DataFrame) -> pd.DataFrame:
    """A row for each index, with the `days` on which both it and the sonar had fish, and blanks for its fit."""
    shared = (indices[days["passage"] > 0] > 0).sum().astype(int)
    fits = pd.DataFrame({"days": shared, **dict.fromkeys(["q", "phi", "phi_se", "sigma", "sigma_se"], np.nan)})
    too_few = f"not used: it needs {FEWEST_DAYS} days with fish on both it and the sonar"
    return fits.assign(note=np.where(shared < FEWEST_DAYS, too_few, ""))


def _notes(days: pd.DataFrame, indices: pd.DataFrame, usable: pd.DataFrame) -> pd.Series:
    """For each day with no passage, why it cannot be filled, or what to beware of if it is."""
    reasons = {
        "": days["passage"].notna(),
        "no index was measured that day": indices.isna().all(axis=1),
        f"no index of that day shares {FEWEST_DAYS} days of fish with the sonar": usable.isna().all(axis=1),
        "an index of 0 was taken as half its least value above 0": (usable == 0).any(axis=1),
    }
    return pd.Series(np.select(list(reasons.values()), list(reasons), ""), days.index)


def _interval(value: Any, se: Any) -> tuple[Floats, Floats]:
    """The 95% limits of an unbiased estimate with lognormal error."""
    spread = np.sqrt(np.log1p((se / np.where(value > 0, value, np.inf)) ** 2))
    middle = value * np.exp(spread**2 / 2)
    return middle * np.exp(-Z_95 * spread), np.where(value > 0, middle * np.exp(Z_95 * spread), Z_95 * se)


class _Model:
    """The weighted least squares that joins the sonar to its indices.

    The unknowns are each day's log passage, then each index's log q. A point is each index's atanh(phi), then each
    one's log sigma.
    """

    def __init__(self, days: pd.DataFrame, indices: pd.DataFrame) -> None:
        self.passage = days["passage"].to_numpy()
        self.seen = np.flatnonzero(days["passage"].notna())
        self.sonar_variance = np.log1p((days["se"].fillna(0) / days["passage"]).to_numpy()[self.seen] ** 2)
        # The log of an unbiased estimate is low by half its variance.
        self.log_sonar = np.log(self.passage[self.seen]) + self.sonar_variance / 2
        self.sonar_weight = 1 / np.maximum(self.sonar_variance, _EXACT)
        self.index_count, self.size = indices.shape[1], sum(indices.shape)

        values = indices.clip(lower=indices[indices > 0].min() / 2, axis=1).to_numpy().T
        self.index, day = np.nonzero(~np.isnan(values))
        self.first = np.diff(self.index, prepend=-1) > 0
        number = (days.index - days.index[0]).days.to_numpy()[day]
        self.days_since = np.where(self.first, 1, np.diff(number, prepend=0))
        self.log_index = np.log(values[self.index, day])
        self.unknowns = np.column_stack([day, np.roll(day, 1), len(days) + self.index])
        self.cells = (self.unknowns[:, :, None] * self.size + self.unknowns[:, None, :]).ravel()
        self.triangle = np.tri(self.size, dtype=bool)
        self.diagonal = np.eye(self.size, dtype=bool)[self.triangle]
        self.rough_sigma = np.nanstd(np.log(values / self.passage), axis=1) + 0.05

    def solve(self, point: Floats) -> tuple[float, Floats, Floats]:
        """The point's log posterior density, and the unknowns' mean and Cholesky-factored precision there."""
        from scipy.linalg import lapack

        phi, log_sigma = np.tanh(point[: self.index_count]), point[self.index_count :]
        # Equation 31, carried over any days on which the index was not measured.
        carried = np.where(self.first, 0, phi[self.index] ** self.days_since)
        weight = ((1 - phi**2) * np.exp(-2 * log_sigma))[self.index] / (1 - carried**2)
        terms = np.column_stack([np.ones_like(carried), -carried, 1 - carried])
        target = self.log_index - carried * np.roll(self.log_index, 1)

        weighted = terms * weight[:, None]
        products = (weighted[:, :, None] * terms[:, None, :]).ravel()
        precision = np.bincount(self.cells, products, self.size**2).reshape(self.size, self.size)
        precision[self.seen, self.seen] += self.sonar_weight
        pull = np.bincount(self.unknowns.ravel(), (weighted * target[:, None]).ravel(), self.size)
        pull[self.seen] += self.sonar_weight * self.log_sonar
        # The packed routines use one thread. On a busy computer the usual ones, with many, are 20 times slower.
        factor, failed = lapack.dpptrf(self.size, precision[self.triangle])
        if failed:
            return -np.inf, pull.astype(float), factor
        mean = lapack.dpptrs(self.size, factor, pull[:, None])[0].ravel()

        misfit = weight @ (target - (terms * mean[self.unknowns]).sum(axis=1)) ** 2
        misfit += self.sonar_weight @ (self.log_sonar - mean[self.seen]) ** 2
        likelihood = (np.log(weight).sum() - misfit) / 2 - np.log(factor[self.diagonal]).sum()
        prior = np.log(1 - phi**2) - _VAGUE * (2 * log_sigma + np.exp(-2 * log_sigma))
        return likelihood + prior.sum(), mean, factor


def _posterior(model: _Model, random: np.random.Generator) -> tuple[Floats, Floats]:
    """The posterior as points and weights, by importance sampling from a t distribution that is first moved to fit."""
    count = model.index_count
    centre, spread = np.r_[np.full(count, 0.4), np.log(model.rough_sigma)], np.eye(2 * count) * 0.25
    for _ in range(_ROUNDS):
        points, weights = _weighted_points(model, centre, spread, _TRIAL_POINTS * count, random)
        # Capped, so that one lucky point cannot collapse the next round onto itself.
        capped = np.minimum(weights, np.sort(weights)[-10 * count]) + 1e-300
        centre, spread = np.average(points, 0, capped), np.cov(points.T, aweights=capped) + np.eye(2 * count) * 1e-3
        if _effective(weights) > len(weights) / 3:
            break
    return _weighted_points(model, centre, spread, _FINAL_POINTS * count, random)


def _weighted_points(
    model: _Model, centre: Floats, spread: Floats, count: int, random: np.random.Generator
) -> tuple[Floats, Floats]:
    """Draw `count` points from a t distribution, and return them with their importance weights."""
    steps = random.normal(size=(count, len(centre))) / np.sqrt(
        random.gamma(_PROPOSAL_DF / 2, 2 / _PROPOSAL_DF, (count, 1))
    )
    points = centre + steps @ np.linalg.cholesky(spread).T
    # Beyond these, phi rounds to 1 or sigma is absurd, and the prior leaves next to nothing there.
    density = [model.solve(point)[0] if np.abs(point).max() < 6 else -np.inf for point in points]
    log_weights = density + (_PROPOSAL_DF + len(centre)) / 2 * np.log1p((steps**2).sum(axis=1) / _PROPOSAL_DF)
    weights = np.exp(log_weights - log_weights.max())
    return points, weights / weights.sum()


def _effective(weights: Floats) -> float:
    """The effective number of points, from weights that add to 1."""
    return float(1 / (weights**2).sum())


def _predict(model: _Model, points: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """Each day's passage, the covariance of their errors, and each index's log q."""
    from scipy.linalg import lapack

    chosen = np.searchsorted(weights.cumsum(), (np.arange(_SOLVED_POINTS) + 0.5) / _SOLVED_POINTS)
    days, means, logs = len(model.passage), [], np.zeros((model.size, model.size))
    for point in points[chosen]:
        _, mean, factor = model.solve(point)
        means.append(mean)
        logs += lapack.dpptrs(model.size, factor, np.eye(model.size))[0] / _SOLVED_POINTS
    mean, logs, gap = np.mean(means, axis=0), logs[:days, :days], np.isnan(model.passage)
    logs += np.cov(np.transpose(means), bias=True)[:days, :days] * np.outer(gap, gap)
    # Days with sonar keep their own estimates, whose errors are independent but do reach the filled days.
    logs[np.ix_(model.seen, model.seen)] = np.diag(model.sonar_variance)
    # The report's posterior mean adds this half variance, and so runs high by a factor of 1 + CV squared.
    passage = np.where(gap, np.exp(mean[:days] - logs.diagonal() / 2), model.passage)
    return passage, np.outer(passage, passage) * np.expm1(logs), mean[days:]


def _parameters(points: Floats, weights: Floats, log_q: Floats) -> pd.DataFrame:
    """Each index's q, and the posterior mean and SD of its phi and sigma."""
    points, weights = points[weights > 0], weights[weights > 0]
    columns = {"q": np.exp(log_q)}
    for name, values in ("phi", np.tanh(points[:, : len(log_q)])), ("sigma", np.exp(points[:, len(log_q) :])):
        columns[name] = weights @ values
        columns[f"{name}_se"] = np.sqrt(weights @ (values - columns[name]) ** 2)
    return pd.DataFrame(columns)
