"""One species' share of the fish that passed a sonar in a day, from their sizes and those of netted fish.

These are equations 16-23 and 28 of the Alaska Department of Fish and Game's report on Kenai River Chinook salmon sonar
in 2010. The posterior is drawn by emcee. Every unknown has a standard normal prior, and chains are arrays of step by
walker (by unknown).
"""

from collections.abc import Callable
from dataclasses import astuple, dataclass, field, replace
from datetime import date, timedelta
from math import nan

import emcee
import numpy as np
import pandas as pd
from scipy import optimize, special, stats

from telemetry.estimators.estimate import Estimate
from telemetry.estimators.sonar.mixture_model import Age, Model, Priors, Size, Species, kenai_species, species_key

_LogLikelihood = Callable[[np.ndarray], np.ndarray]
_TEMPERED_POINTS, _WALKERS = 400, 100
_MOST_STAGES, _STEPS_A_STAGE = 60, 6
_TAIL_DF = 8

_FEWEST_ON_SONAR, _FEWEST_NETTED = 10, 5
_MOST_R_HAT, _FEWEST_DRAWS = 1.05, 400
_SMALLEST_MEDIAN_MM = 150


def sample(log_likelihood: _LogLikelihood, unknowns: int, steps: int, seed: int) -> np.ndarray:
    """Chains of draws from the posterior."""
    random = np.random.default_rng(seed)
    chains = _tempered_sample(log_likelihood, unknowns, random)[None]
    walkers = chains[0, : max(_WALKERS, 2 * unknowns)]
    # Two rounds of burn-in, each of which shapes the next round's proposals. Only the last round is kept.
    for length in (steps // 4, steps // 4, steps):
        moves = [(_independence_proposal(chains.reshape(-1, unknowns)), 0.7), (emcee.moves.DEMove(), 0.3)]
        chains = _walk(log_likelihood, 1, walkers, moves, length, random)
        walkers = chains[-1]
    return chains


def split_r_hat(chains: np.ndarray) -> float:
    """Split R-hat of one quantity, on the normal scores of its ranks (Vehtari and others 2021). It should be near 1."""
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


def _tempered_sample(log_likelihood: _LogLikelihood, unknowns: int, random: np.random.Generator) -> np.ndarray:
    """Starting points, by tempered sampling from the prior to the posterior, so as to find rival explanations."""
    points, power = random.standard_normal((max(_TEMPERED_POINTS, 8 * unknowns), unknowns)), 0.0
    for _ in range(_MOST_STAGES):
        fits = log_likelihood(points)
        rise = _next_rise(fits, 1 - power)
        points = random.choice(points, len(points), p=special.softmax(rise * fits))
        power += rise
        moves = [(_independence_proposal(points), 0.5), (emcee.moves.DEMove(), 0.5)]
        points = _walk(log_likelihood, power, points, moves, _STEPS_A_STAGE, random)[-1]
        if power > 1 - 1e-9:
            break
    return points


def _next_rise(fits: np.ndarray, most: float) -> float:
    """The next rise in the likelihood's power, up to `most`: the one that leaves half of the points effective."""

    def spare(rise: float) -> float:
        return float(1 / (special.softmax(rise * fits) ** 2).sum() - len(fits) / 2)

    return most if spare(most) >= 0 else float(optimize.brentq(spare, 0, most, xtol=1e-30, rtol=1e-3, disp=False))


def _independence_proposal(points: np.ndarray) -> emcee.moves.MHMove:
    """A Metropolis-Hastings move that proposes from a t distribution like these points, wherever a walker stands."""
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
    """The chains of a run of emcee from these walkers, with the likelihood raised to `power`."""

    def log_posterior(points: np.ndarray) -> np.ndarray:
        return np.asarray(power * log_likelihood(points) - (points**2).sum(axis=1) / 2)

    sampler = emcee.EnsembleSampler(*walkers.shape, log_posterior, moves=moves, vectorize=True)
    start = emcee.State(walkers, random_state=np.random.RandomState(random.integers(2**32)).get_state())
    sampler.run_mcmc(start, steps, skip_initial_state_check=True)
    return np.asarray(sampler.get_chain())


@dataclass(frozen=True)
class Mixture:
    """One day's fit of the mixture.

    `share` and `ages` are posterior means, SDs and 95% intervals. `share.note` holds the reason for a blank, and every
    warning.

    `shared_se` is the part of the share's SE that comes from unknowns which other days have too. `doubtful` means that
    a diagnostic failed. `r_hat` and `effective_draws` are the worst among the share and the age shares.
    """

    share: Estimate
    ages: dict[str, Estimate] = field(default_factory=dict)
    shared_se: float = nan
    r_hat: float = nan
    effective_draws: float = nan
    doubtful: bool = False


def netting_window(day: date, size: Size, days: int | None = None) -> tuple[date, date]:
    """The first and last days whose netted fish go with a day's sonar: `days` either side, or as in the report."""
    before, after = (days, days) if days is not None else (3, 3) if size == "length" else (1, 0)
    return day - timedelta(before), day + timedelta(after)


def fit_day(
    sizes: np.ndarray, netted: pd.DataFrame, species: str, priors: Priors, seed: int, counts: np.ndarray | None = None
) -> Mixture:
    """Fit the mixture to one day.

    `sizes` are the day's upstream fish, each standing for `counts` of them; `netted` has species, length and
    perhaps age and count. The answer depends on the arguments alone.

    A fish with no length is taken to be like the others. One with no ELSD is taken not to be of the species (eq. 22).
    """
    sizes = np.asarray(sizes, float)
    counts = np.ones(len(sizes)) if counts is None else np.nan_to_num(np.asarray(counts, float), nan=1)
    measured, passed = np.isfinite(sizes) & (counts > 0), counts.sum()
    sizes, counts, target = sizes[measured], counts[measured], species_key(species)
    netted, caught, notes = _measured(netted)
    kinds = _species(netted, caught, target, priors, notes)
    if reason := _obstacle(sizes, counts, netted, kinds, target, priors):
        return Mixture(Estimate(note=reason))
    model = Model(sizes, counts, _classed(netted, kinds, notes), kinds, priors)
    fit, doubts = _fitted(model, list(kinds[target].ages), priors.steps, seed)
    eligible = counts.sum() / passed if priors.size == "elsd" else 1
    if eligible < 1:
        notes.append(f"fish with no ELSD ({passed - counts.sum():.0f} of {passed:.0f}) count as other species")
    value, se, lower, upper = (float(eligible * part) for part in astuple(fit.share)[:4])
    share = Estimate(value, se, lower, upper, "; ".join(doubts + notes))
    return replace(fit, share=share, shared_se=eligible * fit.shared_se, doubtful=bool(doubts))


def _measured(netted: pd.DataFrame) -> tuple[pd.DataFrame, list[str], list[str]]:
    """The fish with usable lengths, every species caught, and notes."""
    fish = netted.reindex(columns=["species", "age", "length", "count"]).astype({"length": float, "count": float})
    names = {name: fish[name].astype("string").fillna("").str.strip() for name in ("species", "age")}
    fish = fish.assign(species=names["species"].map(species_key), age=names["age"], count=fish["count"].fillna(1))
    fish = fish[(fish["count"] > 0) & (fish["species"] != "")]
    caught, fish = sorted(set(fish["species"])), fish[fish["length"] > 0]
    likely = (fish["length"] / fish.groupby("species")["length"].transform("median")).between(0.25, 4)
    note = f"netted lengths far from the rest of their species ({(~likely).sum()}) were left out"
    return fish[likely], caught, [] if likely.all() else [note]


def _species(
    netted: pd.DataFrame, caught: list[str], target: str, priors: Priors, notes: list[str]
) -> dict[str, Species]:
    """The species to model, the target first: those with priors, and those netted often enough to do without.

    Each one that is left out adds to `notes`.
    """
    given = {species_key(name): one for name, one in (priors.species or {}).items()}
    if priors.species is None and target in (kenai := kenai_species(priors.size)):
        given = kenai
    kinds = {}
    for name in dict.fromkeys([target, *given, *caught]):
        one, fish = given.get(name, Species()), netted[netted["species"] == name]
        if one.ages:
            kinds[name] = one
        elif fish["count"].sum() >= _FEWEST_NETTED:
            kinds[name] = Species(ages=_netted_ages(fish), weight=one.weight)
        else:
            notes.append(f"{name} is left out: it has no priors, and fewer than {_FEWEST_NETTED} were measured")
    return kinds


def _netted_ages(fish: pd.DataFrame) -> dict[str, Age]:
    """Age classes for a species that has no priors, with priors so wide that the netted fish decide."""
    classes = {age: rows for age, rows in fish.groupby("age") if age and rows["count"].sum() >= _FEWEST_NETTED}
    if len(classes) < 2:
        return {"all": Age(mean=fish["length"].median(), sd=100, includes=sorted(set(fish["age"]) - {""}))}
    return {age: Age(mean=rows["length"].median(), sd=100) for age, rows in classes.items()}


def _classed(netted: pd.DataFrame, kinds: dict[str, Species], notes: list[str]) -> pd.DataFrame:
    """The netted fish with their age classes in place of their ages."""
    netted = netted[netted["species"].isin(list(kinds))].copy()
    for name, one in kinds.items():
        ages = netted.loc[netted["species"] == name, "age"]
        class_of = {"": ""} | {label: key for key, age in one.ages.items() for label in [key, *age.includes]}
        if strange := sorted(set(ages) - set(class_of)):
            notes.append(f"{name} of age {', '.join(strange)} are in no age class, and count as not aged")
        netted["age"] = netted["age"].mask(netted["species"] == name, netted["age"].map(class_of).fillna(""))
    return netted


def _obstacle(
    sizes: np.ndarray, counts: np.ndarray, netted: pd.DataFrame, kinds: dict[str, Species], target: str, priors: Priors
) -> str:
    """Why the day cannot be fitted; empty if it can."""
    if not priors.calibrated:
        return "ELSD needs 5 or more tethered fish, or priors for the intercept, slope and offset"
    if counts.sum() < _FEWEST_ON_SONAR:
        return f"fewer than {_FEWEST_ON_SONAR} fish were measured on the sonar"
    if netted["count"].sum() < _FEWEST_NETTED and priors.species is None:
        return f"fewer than {_FEWEST_NETTED} netted fish were measured near this day; widen netting_days"
    if target not in kinds or len(kinds) < 2:
        lacking = "no other species has" if target in kinds else f"{target} does not have"
        return f"{lacking} priors, or {_FEWEST_NETTED} netted fish measured near this day"
    sonar_is_small = priors.size == "length" and np.median(sizes) < _SMALLEST_MEDIAN_MM
    if sonar_is_small or (len(netted) and netted["length"].median() < _SMALLEST_MEDIAN_MM):
        return "the lengths are too small to be in mm; name their unit in the header, as in length_cm"
    return ""


def _fitted(model: Model, ages: list[str], steps: int, seed: int) -> tuple[Mixture, list[str]]:
    """Sample the model, and return its fit with any doubts about it.

    Chains that have not converged are run once more, three times as long.
    """
    for length in (steps, 3 * steps):
        chains = sample(model.log_likelihood, model.unknowns, length, seed)
        scores = chains.reshape(-1, model.unknowns)
        values = model.values(scores)
        share, by_age = values.species[:, 0], dict(zip(ages, values.ages.T, strict=False)) if len(ages) > 1 else {}
        watched = [draws.reshape(chains.shape[:2]) for draws in [share, *by_age.values()]]
        r_hat, draws = max(map(split_r_hat, watched)), min(map(effective_draws, watched))
        if converged := r_hat <= _MOST_R_HAT and draws >= _FEWEST_DRAWS:
            break
    slow = f"not converged (R-hat {r_hat:.2f}, {draws:.0f} effective draws): raise steps, or give firmer priors"
    doubts = ([] if converged else [slow]) + _doubts(model, scores, share)
    age_shares = {age: _summary(shares) for age, shares in by_age.items()}
    return Mixture(_summary(share), age_shares, _explained_sd(share, scores[:, 1:]), r_hat, draws), doubts


def _doubts(model: Model, scores: np.ndarray, share: np.ndarray) -> list[str]:
    """Signs that chains which agree have still not found the truth."""
    doubts = []
    a, b = model.betas[0][0]
    if share.var() > a * b / (a + b) ** 2 / (a + b + 1) / 4:
        doubts.append("not identified: these sizes say little more about the share than its prior did")
    if strained := [name for name, column in model.normal_columns.items() if abs(scores[:, column].mean()) > 3]:
        doubts.append(f"the data contradict the prior for {' and '.join(strained)}: give this river's own")
    if model.misfits(scores[:: max(1, len(scores) // 200)]):
        doubts.append("the model does not fit the sonar's sizes: a species or an age may be missing")
    return doubts


def _explained_sd(share: np.ndarray, others: np.ndarray) -> float:
    """The SD of the part of the share's draws that the `others` explain, by linear regression."""
    others = others - others.mean(axis=0)
    return float((others @ np.linalg.lstsq(others, share - share.mean())[0]).std())


def _summary(draws: np.ndarray) -> Estimate:
    lower, upper = np.quantile(draws, [0.025, 0.975])
    return Estimate(float(draws.mean()), float(draws.std()), float(lower), float(upper))
