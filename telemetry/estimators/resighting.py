"""Survival between surveys that find tagged fish alive, find them dead, or miss them.

This is a hidden Markov model, fitted by maximum likelihood. In the interval before each survey a live fish may be
returned dead, or else may die in the river. Apart from that, its tag may vanish for good, by failing or by leaving the
water that is searched. The survey then finds each tag that remains with one probability, whether its fish lives or
not. A history ends when its fish is first known to be dead.
"""

from dataclasses import dataclass
from enum import IntEnum
from math import sqrt

import numpy as np

from telemetry.arrays import Floats, Integers, Mask
from telemetry.estimators.estimate import NO_SPREAD, Estimate, exact_limits

# The four probabilities of each interval, as rows of the parameters.
_LIVES, _UNRETURNED, _STAYS, _FOUND = range(4)
_EDGE = 1e-7
_AT_EDGE = 1e-5
_STEP = 1e-6
# Curvature below this is rounding: the data do not tell such a mixture of parameters.
_FLAT = 1e-3
_UNKNOWABLE = "too few fish were found to tell deaths from misses"
NO_DEATHS = "no survey found a fish dead, so death cannot be told from a tag that vanished; use apparent survival"


class SurveyResult(IntEnum):
    """What a survey learned of a fish. It learns NOTHING of one that is asleep, or out of the study."""

    NOTHING = 0
    ALIVE = 1
    DEAD = 2
    MISSED = 3
    RETURNED = 4  # dead, in the interval before the survey


@dataclass(frozen=True)
class Interval:
    """Estimates for the interval that ends with one survey.

    `cumulative` is survival from the start of the first interval. `apparent` is the chance of living and of still
    being there to find. `detection` is the chance that the survey found a tag that was there.
    """

    survival: Estimate
    cumulative: Estimate
    apparent: Estimate
    detection: Estimate


def resighting_survival(seen: Integers, exposed: Floats) -> list[Interval]:
    """Fit the model, and return the estimates for the interval before each survey.

    Both arrays have a row for each fish and a column for each survey.

    `seen` holds `SurveyResult`. `exposed` is the part of each interval that came after the fish's release, from 0 to 1.
    The last survey cannot tell a vanished tag from a missed one, so it has no apparent survival or detection.
    """
    model = _Model(seen, exposed)
    fit = model.fit()
    surveys = seen.shape[1]
    alive_later = np.cumsum((seen == SurveyResult.ALIVE)[:, ::-1], axis=1)[:, ::-1] > 0
    survivors = (exposed * alive_later).sum(axis=0)
    # Returns alone say nothing of deaths in the river, which a crew may have left out of its sheet.
    deaths_unknown = not (model.seen == SurveyResult.DEAD).any() and (model.seen == SurveyResult.MISSED).any()
    found = np.isin(seen, [SurveyResult.ALIVE, SurveyResult.DEAD]).sum(axis=0)

    def product(rows: list[int], first: int, last: int, fish: float) -> Estimate:
        chosen = np.zeros((4, surveys), dtype=bool)
        chosen[rows, first : last + 1] = True
        return fit.product(chosen, fish)

    intervals, lives = [], [_LIVES, _UNRETURNED]
    for turn in range(surveys):
        survival = product(lives, turn, turn, survivors[turn])
        cumulative = product(lives, 0, turn, survivors[: turn + 1].min())
        if deaths_unknown:
            survival = cumulative = Estimate(note=NO_DEATHS)
        apparent = product([*lives, _STAYS], turn, turn, survivors[turn])
        detection = product([_FOUND], turn, turn, found[turn])
        if turn == surveys - 1:
            apparent = detection = Estimate()
        intervals.append(Interval(survival, cumulative, apparent, detection))
    return intervals


@dataclass(frozen=True)
class _Fit:
    """The fitted probabilities, with their covariance.

    `free` marks the parameters that are inside their bounds, and the matrices have a row for each of those. The columns
    of `flat` are the directions in which the likelihood does not change.
    """

    values: Floats
    free: Mask
    covariance: Floats
    flat: Floats

    def product(self, chosen: Mask, fish: float) -> Estimate:
        """The product of some parameters, with its error by the delta method.

        The limits are exact binomial ones, for as many fish as would give that error. An estimate of 0 or 1 has no
        error, and is taken to rest on this many `fish`.
        """
        value = float(self.values[chosen].prod())
        slopes = np.where(chosen, value / self.values, 0)[self.free]
        if np.abs(slopes @ self.flat).max(initial=0) > 0.01:
            return Estimate(note=_UNKNOWABLE)
        if value < _AT_EDGE:
            return Estimate(0.0, note="all the fish that were found had died")
        if not slopes.any():
            if fish <= 0:
                return Estimate(note=_UNKNOWABLE)
            return Estimate(1.0, lower=float(exact_limits(fish, 0)[0]), upper=1.0, note=NO_SPREAD)
        variance = float(slopes @ self.covariance @ slopes)
        trials = value * (1 - value) / variance
        lower, upper = exact_limits(value * trials, (1 - value) * trials)
        return Estimate(value, sqrt(variance), float(lower), float(upper))


class _Model:
    """The likelihood of the fish's histories.

    Arrays have a row for each survey and a column for each distinct history, which `weight` fish share.
    """

    def __init__(self, seen: Integers, exposed: Floats) -> None:
        ends = np.isin(seen, [SurveyResult.DEAD, SurveyResult.RETURNED])
        over = ends.cumsum(axis=1) - ends > 0
        histories = np.hstack([np.where(over | (exposed == 0), SurveyResult.NOTHING, seen), np.where(over, 0, exposed)])
        histories, self.weight = np.unique(histories, axis=0, return_counts=True)
        self.seen, self.exposed = (np.ascontiguousarray(half) for half in np.split(histories.T, 2))
        self._is = {kind: (self.seen == kind).astype(float) for kind in SurveyResult}
        # A probability that nothing observed could lower is 1.
        self.fitted = np.ones((4, len(self.seen)), dtype=bool)
        self.fitted[_LIVES] = self._is[SurveyResult.DEAD].any()
        self.fitted[_UNRETURNED] = self._is[SurveyResult.RETURNED].any(axis=1)
        self.fitted[_STAYS, -1] = False

    def fit(self) -> _Fit:
        """Maximise the likelihood, and find the covariance of the parameters that the data can tell."""
        from scipy.optimize import minimize

        values = np.ones(self.fitted.shape)

        # As the sine of an angle, a probability can reach its bounds and is equally well known everywhere.
        def cost(angles: Floats) -> tuple[float, Floats]:
            values[self.fitted] = _EDGE + (1 - 2 * _EDGE) * np.sin(angles) ** 2
            log_likelihood, slopes = self.log_likelihood(values)
            return -log_likelihood, -slopes[self.fitted] * (1 - 2 * _EDGE) * np.sin(2 * angles)

        start = np.full(self.fitted.sum(), np.arcsin(sqrt(0.85)))
        options = {"ftol": 1e-14, "gtol": 1e-6, "maxiter": 2000, "maxcor": 30}
        cost(minimize(cost, start, jac=True, method="L-BFGS-B", options=options).x)
        free = (values > _AT_EDGE) & (values < 1 - _AT_EDGE)
        curvatures, directions = np.linalg.eigh(self._information(values, free))
        curved = curvatures > _FLAT
        covariance = (directions[:, curved] / curvatures[curved]) @ directions[:, curved].T
        return _Fit(np.where(values < 1 - _AT_EDGE, values, 1.0), free, covariance, directions[:, ~curved])

    def _information(self, values: Floats, free: Mask) -> Floats:
        """The observed information, from differences of the exact slopes."""
        slopes, columns = self.log_likelihood(values)[1][free], np.zeros((free.sum(), free.sum()))
        for column, cell in enumerate(np.flatnonzero(free)):
            moved = values.copy()
            step = _STEP * min(values.flat[cell], 1 - values.flat[cell])
            moved.flat[cell] += step
            columns[column] = (slopes - self.log_likelihood(moved)[1][free]) / step
        return np.asarray((columns + columns.T) / 2)

    def log_likelihood(self, values: Floats) -> tuple[float, Floats]:
        """The log likelihood and its slope by each parameter, from a pass forward through the surveys and one back.

        A fish is in one of four states: alive or dead, with its tag there to find or vanished.
        """
        kind, surveys = self._is, len(self.seen)
        lives, unreturned, stays = values[:_FOUND, :, None] ** self.exposed
        found = values[_FOUND, :, None]
        # The chance of what was seen, in each state. A fish that was returned is dealt with apart.
        silent = kind[SurveyResult.NOTHING] + kind[SurveyResult.MISSED]
        unseen = kind[SurveyResult.NOTHING] + kind[SurveyResult.MISSED] * (1 - found)
        if_alive, if_dead = unseen + kind[SurveyResult.ALIVE] * found, unseen + kind[SurveyResult.DEAD] * found
        returned = kind[SurveyResult.RETURNED] * (1 - unreturned)

        def fates(turn: int, state: Floats) -> tuple[Floats, Floats]:
            """The chances of being alive and dead after an interval, with the tag there or vanished before it."""
            left = state[:2] * unreturned[turn]
            return left * lives[turn], state[2:] + left * (1 - lives[turn])

        forward = np.zeros((surveys + 1, 4, len(self.weight)))
        forward[0, 0] = 1
        for turn in range(surveys):
            state, after, stay = forward[turn], forward[turn + 1], stays[turn]
            alive, dead = fates(turn, state)
            after[0], after[2] = alive[0] * stay * if_alive[turn], dead[0] * stay * if_dead[turn]
            after[1] = (alive[0] * (1 - stay) + alive[1]) * silent[turn]
            after[3] = (dead[0] * (1 - stay) + dead[1]) * silent[turn] + (state[0] + state[1]) * returned[turn]
        likelihood = np.maximum(forward[-1].sum(axis=0), 1e-300)

        slopes, back = np.zeros((4, *self.seen.shape)), np.tile(self.weight / likelihood, (4, 1))
        for turn in reversed(range(surveys)):
            state, stay = forward[turn], stays[turn]
            alive, dead = fates(turn, state)
            there, gone = (back[0] * if_alive[turn], back[2] * if_dead[turn]), back[1::2] * silent[turn]
            by_alive = np.array([stay * there[0] + (1 - stay) * gone[0], gone[0]])
            by_dead = np.array([stay * there[1] + (1 - stay) * gone[1], gone[1]])
            by_left = lives[turn] * by_alive + (1 - lives[turn]) * by_dead
            slopes[_LIVES, turn] = (state[:2] * (by_alive - by_dead)).sum(axis=0) * unreturned[turn]
            slopes[_UNRETURNED, turn] = (state[:2] * (by_left - kind[SurveyResult.RETURNED][turn] * back[3])).sum(
                axis=0
            )
            slopes[_STAYS, turn] = alive[0] * (there[0] - gone[0]) + dead[0] * (there[1] - gone[1])
            slopes[_FOUND, turn] = stay * (
                alive[0] * back[0] * (kind[SurveyResult.ALIVE][turn] - kind[SurveyResult.MISSED][turn])
                + dead[0] * back[2] * (kind[SurveyResult.DEAD][turn] - kind[SurveyResult.MISSED][turn])
            )
            back = np.vstack([by_left * unreturned[turn] + back[3] * returned[turn], by_dead])
        slopes[:_FOUND] *= self.exposed * np.array([lives, unreturned, stays]) / values[:_FOUND, :, None]
        return float(self.weight @ np.log(likelihood)), slopes.sum(axis=2)
