"""Draws from a posterior by emcee, and whether they can be trusted.

Every unknown has a standard normal prior. Chains are arrays of step by walker (by unknown).
"""

from collections.abc import Callable

import emcee
import numpy as np
from scipy import optimize, special, stats

_LogLikelihood = Callable[[np.ndarray], np.ndarray]
_SCOUTS, _WALKERS = 400, 100
_MOST_STAGES, _STEPS_A_STAGE = 60, 6
_TAIL_DF = 8


def sample(log_likelihood: _LogLikelihood, unknowns: int, steps: int, seed: int) -> np.ndarray:
    random = np.random.default_rng(seed)
    chains = _scouts(log_likelihood, unknowns, random)[None]
    walkers = chains[0, : max(_WALKERS, 2 * unknowns)]
    # Two rounds of burn-in, each of which shapes the next round's leaps. Only the last round is kept.
    for length in (steps // 4, steps // 4, steps):
        moves = [(_leap(chains.reshape(-1, unknowns)), 0.7), (emcee.moves.DEMove(), 0.3)]
        chains = _walk(log_likelihood, 1, walkers, moves, length, random)
        walkers = chains[-1]
    return chains


def split_r_hat(chains: np.ndarray) -> float:
    """Of one quantity, on the normal scores of its ranks (Vehtari and others 2021). Near 1 when the chains agree."""
    half = len(chains) // 2
    scores = _normal_scores(np.hstack([chains[:half], chains[-half:]]))
    within, between = scores.var(axis=0, ddof=1).mean(), scores.mean(axis=0).var(ddof=1)
    return float(np.sqrt((half - 1) / half + between / max(within, 1e-12)))


def effective_draws(chains: np.ndarray) -> float:
    """How many independent draws would be as good, from how far the walkers' means differ."""
    scores = _normal_scores(chains)
    return float(min(chains.size, chains.shape[1] * scores.var() / max(scores.mean(axis=0).var(ddof=1), 1e-12)))


def _normal_scores(chains: np.ndarray) -> np.ndarray:
    return np.asarray(special.ndtri((stats.rankdata(chains) - 0.5) / chains.size).reshape(chains.shape))


def _scouts(log_likelihood: _LogLikelihood, unknowns: int, random: np.random.Generator) -> np.ndarray:
    """Starting points. They begin all over the prior and meet the data by degrees, so as to find rival explanations."""
    points, power = random.standard_normal((max(_SCOUTS, 8 * unknowns), unknowns)), 0.0
    for _ in range(_MOST_STAGES):
        fits = log_likelihood(points)
        rise = _bearable_rise(fits, 1 - power)
        points = random.choice(points, len(points), p=special.softmax(rise * fits))
        power += rise
        moves = [(_leap(points), 0.5), (emcee.moves.DEMove(), 0.5)]
        points = _walk(log_likelihood, power, points, moves, _STEPS_A_STAGE, random)[-1]
        if power > 1 - 1e-9:
            break
    return points


def _bearable_rise(fits: np.ndarray, most: float) -> float:
    """The rise in the likelihood's power that leaves half of the points in play."""

    def spare(rise: float) -> float:
        return float(1 / (special.softmax(rise * fits) ** 2).sum() - len(fits) / 2)

    return most if spare(most) >= 0 else float(optimize.brentq(spare, 0, most, xtol=1e-30, rtol=1e-3, disp=False))


def _leap(points: np.ndarray) -> emcee.moves.MHMove:
    """Proposals from a t distribution like these points, wherever a walker stands."""
    centre, unknowns = points.mean(axis=0), points.shape[1]
    covariance = np.cov(points.T)
    root = np.linalg.cholesky(covariance + np.diag(1e-6 * covariance.diagonal() + 1e-20))
    inverse = np.linalg.inv(root)

    def log_density(at: np.ndarray) -> np.ndarray:
        distances = (((at - centre) @ inverse.T) ** 2).sum(axis=1)
        return np.asarray(-(_TAIL_DF + unknowns) / 2 * np.log1p(distances / _TAIL_DF))

    def propose(walkers: np.ndarray, random: np.random.RandomState) -> tuple[np.ndarray, np.ndarray]:
        stretch = np.sqrt(_TAIL_DF / random.chisquare(_TAIL_DF, (len(walkers), 1)))
        proposed = centre + stretch * random.standard_normal(walkers.shape) @ root.T
        return proposed, log_density(walkers) - log_density(proposed)

    return emcee.moves.MHMove(propose)


def _walk(
    log_likelihood: _LogLikelihood,
    power: float,
    walkers: np.ndarray,
    moves: list[tuple[emcee.moves.Move, float]],
    steps: int,
    random: np.random.Generator,
) -> np.ndarray:
    def log_posterior(points: np.ndarray) -> np.ndarray:
        return np.asarray(power * log_likelihood(points) - (points**2).sum(axis=1) / 2)

    sampler = emcee.EnsembleSampler(*walkers.shape, log_posterior, moves=moves, vectorize=True)
    start = emcee.State(walkers, random_state=np.random.RandomState(random.integers(2**32)).get_state())
    sampler.run_mcmc(start, steps, skip_initial_state_check=True)
    return np.asarray(sampler.get_chain())
