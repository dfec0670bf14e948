"""Run size from marked, examined and recaptured fish: Chapman's form of the Petersen estimator."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import hypot, isnan, nan, sqrt
from statistics import NormalDist
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from telemetry.estimators.estimate import Estimate
from telemetry.estimators.proportion import exact_limits

SEED, REPLICATES = 1, 10_000
# With fewer recaptures than this, Chapman's estimate may well be biased low.
_FEW_RECAPTURES = 7
_NORMAL_RECAPTURES, _BINOMIAL_FRACTION = 50, 0.1
_LARGEST_URN = 10**9  # NumPy's limit

Draws = NDArray[np.float64]
_Count = TypeVar("_Count", float, Draws)


@dataclass(frozen=True)
class Abundance(Estimate):
    """A number of fish. `interval` names the kind of its limits, which are at the level that was asked for."""

    interval: str = ""


def chapman(
    marked: float,
    examined: float,
    recaptured: float,
    interval: str = "auto",
    level: float = 0.95,
    seed: int = SEED,
    replicates: int = REPLICATES,
) -> Abundance:
    """`interval` is normal, poisson, binomial, bootstrap, or auto for the usual rule. Counts need not be whole."""
    if not (marked > 0 and examined > 0):
        return Abundance(note="no fish were examined" if marked > 0 else "no fish were marked")
    if not 0 <= recaptured <= min(marked, examined):
        return Abundance(note="more recaptures than fish marked or examined")
    if recaptured == 0:
        lower, _ = _poisson_limits(marked, examined, 0, level)
        note = "no recaptures, so there is only a lower limit"
        return Abundance(lower=max(lower, marked + examined), note=note, interval="poisson")
    value = point_estimate(marked, examined, recaptured)
    se = sqrt((value + 1) * (marked - recaptured) * (examined - recaptured) / (recaptured + 1) / (recaptured + 2))
    if interval == "auto":
        interval = _usual_interval(examined, recaptured)
    if interval == "normal":
        margin = NormalDist().inv_cdf((1 + level) / 2) * se
        limits = value - margin, value + margin
    elif interval == "bootstrap":
        draws = draw_recaptures(marked, examined, recaptured, np.random.default_rng(seed), replicates)
        limits = bootstrap_limits(marked, examined, draws, level)
    else:
        limits = {"poisson": _poisson_limits, "binomial": _binomial_limits}[interval](
            marked, examined, recaptured, level
        )
    # The run holds at least the different fish that were seen.
    lower = max(limits[0], marked + examined - recaptured)
    return Abundance(value, se, min(lower, value), max(limits[1], value), _caution(recaptured, interval), interval)


def total(strata: Sequence[Abundance]) -> Abundance:
    """The sum of independent strata. Their margins add in squares on each side, so that a skew is kept (MOVER)."""
    if len(strata) == 1:
        return strata[0]
    if not strata or any(isnan(stratum.lower) for stratum in strata):
        return Abundance(note="a stratum has no estimate: pool it with another")
    centres = [stratum.lower if isnan(stratum.value) else stratum.value for stratum in strata]
    lower = sum(centres) - hypot(*(centre - stratum.lower for centre, stratum in zip(centres, strata, strict=True)))
    value = sum(stratum.value for stratum in strata)
    interval = "normal" if all(stratum.interval == "normal" for stratum in strata) else "combined"
    if isnan(value):
        return Abundance(lower=lower, note="a stratum has no recaptures: pool it with another", interval=interval)
    upper = value + hypot(*(stratum.upper - stratum.value for stratum in strata))
    note = "see the strata's notes" if any(stratum.note for stratum in strata) else ""
    return Abundance(value, hypot(*(stratum.se for stratum in strata)), lower, upper, note, interval)


def point_estimate(marked: _Count | float, examined: float, recaptured: _Count) -> _Count:
    return (marked + 1) * (examined + 1) / (recaptured + 1) - 1


def draw_recaptures(
    marked: float, examined: float, recaptured: float, random: np.random.Generator, replicates: int
) -> Draws:
    """The recaptures in repeats of the second sample, from a run in which the marked fraction is as it was found."""
    marks, sample = max(round(marked), 1), max(round(examined), 1)
    run = max(round(marks * sample / recaptured), marks, sample)
    if run >= _LARGEST_URN:
        return random.binomial(marks, sample / run, replicates).astype(float)
    return random.hypergeometric(marks, run - marks, sample, replicates).astype(float)


def bootstrap_limits(marked: Draws | float, examined: float, recaptured: Draws, level: float) -> tuple[float, float]:
    """Percentiles of the replicates' estimates. Fish come whole, so each limit allows half a recapture more."""
    lower = np.quantile(point_estimate(marked, examined, recaptured + 0.5), (1 - level) / 2)
    upper = np.quantile(point_estimate(marked, examined, recaptured - 0.5), (1 + level) / 2)
    return float(lower), float(upper)


def _usual_interval(examined: float, recaptured: float) -> str:
    if recaptured / examined > _BINOMIAL_FRACTION:
        return "binomial"
    return "poisson" if recaptured < _NORMAL_RECAPTURES else "normal"


def _caution(recaptured: float, interval: str) -> str:
    if recaptured < _FEW_RECAPTURES:
        return f"under {_FEW_RECAPTURES} recaptures, so the estimate may be much too low"
    if interval == "normal" and recaptured < _NORMAL_RECAPTURES:
        return f"under {_NORMAL_RECAPTURES} recaptures, so a normal interval lies too low"
    return ""


def _poisson_limits(marked: float, examined: float, recaptured: float, level: float) -> tuple[float, float]:
    """Chapman's estimate at the exact limits of a Poisson count."""
    from scipy.special import gammaincinv

    most = float(gammaincinv(recaptured + 1, (1 + level) / 2))
    fewest = float(gammaincinv(recaptured, (1 - level) / 2))
    lower = point_estimate(marked, examined, most)
    if recaptured >= _FEW_RECAPTURES:
        return lower, point_estimate(marked, examined, fewest)
    # Beside so small a limit, Chapman's "+ 1" would rule out large runs that the data allow.
    return lower, marked * examined / fewest if fewest > 0 else nan


def _binomial_limits(marked: float, examined: float, recaptured: float, level: float) -> tuple[float, float]:
    """The marks, over the exact (Clopper-Pearson) limits of the marked fraction."""
    unmarked = examined - recaptured
    least, most = exact_limits(recaptured, unmarked, ((1 - level) / 2, (1 + level) / 2))
    return marked / (float(most) if unmarked else 1.0), marked / float(least)
