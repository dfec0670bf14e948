"""Run size by Chapman's form of the Petersen estimator, plain or corrected by radio tags.

The corrected estimate's error is from a bootstrap that carries the error of every correction.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil, hypot, isnan, nan, sqrt
from statistics import NormalDist
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from telemetry.estimators.estimate import Estimate, exact_limits

SEED, REPLICATES = 1, 10_000
# With fewer recaptures than this, Chapman's estimate may well be biased low.
LEAST_RECAPTURES = 7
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
    """Chapman's estimate. Counts need not be whole.

    `interval` is normal, poisson, binomial, bootstrap, or auto for the usual rule.
    """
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
        draws = _draw_recaptures(marked, examined, recaptured, np.random.default_rng(seed), replicates)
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
    """Chapman's formula, (M + 1)(C + 1) / (R + 1) - 1, for numbers or for arrays of replicates."""
    return (marked + 1) * (examined + 1) / (recaptured + 1) - 1


def _draw_recaptures(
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
    """The kind of interval that "auto" means, by the marked fraction and the number of recaptures."""
    if recaptured / examined > _BINOMIAL_FRACTION:
        return "binomial"
    return "poisson" if recaptured < _NORMAL_RECAPTURES else "normal"


def _caution(recaptured: float, interval: str) -> str:
    if recaptured < LEAST_RECAPTURES:
        return f"under {LEAST_RECAPTURES} recaptures, so the estimate may be much too low"
    if interval == "normal" and recaptured < _NORMAL_RECAPTURES:
        return f"under {_NORMAL_RECAPTURES} recaptures, so a normal interval lies too low"
    return ""


def _poisson_limits(marked: float, examined: float, recaptured: float, level: float) -> tuple[float, float]:
    """Chapman's estimate at the exact limits of a Poisson count."""
    from scipy.special import gammaincinv

    most = float(gammaincinv(recaptured + 1, (1 + level) / 2))
    fewest = float(gammaincinv(recaptured, (1 - level) / 2))
    lower = point_estimate(marked, examined, most)
    if recaptured >= LEAST_RECAPTURES:
        return lower, point_estimate(marked, examined, fewest)
    # Beside so small a limit, Chapman's "+ 1" would rule out large runs that the data allow.
    return lower, marked * examined / fewest if fewest > 0 else nan


def _binomial_limits(marked: float, examined: float, recaptured: float, level: float) -> tuple[float, float]:
    """Limits of the run: the marks, divided by the exact (Clopper-Pearson) limits of the marked fraction."""
    unmarked = examined - recaptured
    least, most = exact_limits(recaptured, unmarked, ((1 - level) / 2, (1 + level) / 2))
    return marked / (float(most) if unmarked else 1.0), marked / float(least)


@dataclass(frozen=True)
class Marks:
    """The fish marked. `radio_tagged` are those of them whose fate shows whether a mark stayed in the run.

    `checked` fish were known by a second mark to have been tagged, and `lost` of those had no tag.
    """

    tagged: int
    radio_tagged: int = 0
    radio_dropped: int = 0
    checked: int = 0
    lost: int = 0

    @property
    def valid(self) -> float:
        """M': the marks, less the share that dropped out."""
        return self.tagged * (1 - self.radio_dropped / self.radio_tagged if self.radio_tagged else 1.0)

    @property
    def retention(self) -> float:
        """The share of the checked fish that kept their tag; 1 if none was checked."""
        return 1 - self.lost / self.checked if self.checked else 1.0


@dataclass(frozen=True)
class Weir:
    """A recapture site on its operating days. Weirs of one `crew_group` share a chance of seeing a tag.

    `tags_seen` are marked fish with no radio tag. `radio_passed` are known from telemetry, and all count as
    recaptures: the crew saw `radio_seen` of them, and `radio_unwatched` passed while it was not recording tags.
    """

    examined: float
    tags_seen: int
    radio_passed: int = 0
    radio_seen: int = 0
    radio_unwatched: int = 0
    crew_group: str = ""


def detection(weirs: Sequence[Weir]) -> list[float]:
    """Each weir's chance of seeing a tag: its crew group's, or else that of all crews, or else 1."""
    return [seen / passed if passed else 1.0 for seen, passed in (sightings(weirs, w.crew_group) for w in weirs)]


def corrected_recaptures(marks: Marks, weirs: Sequence[Weir]) -> list[float]:
    """The recaptures at each weir, R', raised for the tags that were missed or lost.

    It is NaN where tags were seen that, by the corrections, could not have been.
    """
    chances = [chance * marks.retention for chance in detection(weirs)]
    return [
        weir.radio_passed + (weir.tags_seen / chance if chance else nan if weir.tags_seen else 0.0)
        for weir, chance in zip(weirs, chances, strict=True)
    ]


def corrected_chapman(
    marks: Marks, weirs: Sequence[Weir], level: float = 0.95, seed: int = SEED, replicates: int = REPLICATES
) -> Abundance:
    """Chapman's estimate from corrected counts, with a parametric bootstrap of the recaptures and every correction."""
    examined, recaptured = sum(weir.examined for weir in weirs), sum(corrected_recaptures(marks, weirs))
    estimate = _before_bootstrap(marks, marks.valid, examined, recaptured, level)
    if isnan(estimate.value):
        return estimate
    random = np.random.default_rng(seed)
    passing = _draw_recaptures(marks.valid, examined, recaptured, random, replicates)
    valid, recaptures = _draw_valid_marks(marks, random, replicates), _draw_corrected(marks, weirs, passing, random)
    return _bootstrapped(estimate, valid, examined, recaptures, level, _detection_note(weirs))


def kuskokwim_2015(
    marks: Marks, weirs: Sequence[Weir], level: float = 0.95, seed: int = SEED, replicates: int = REPLICATES
) -> Abundance:
    """The corrected estimate as the 2015 Kuskokwim report has it.

    Recaptures are rounded up at each weir, and the bootstrap takes the tags seen as fixed.
    """
    recaptured = sum(rounded_up(corrected_recaptures(marks, weirs)))
    examined = sum(weir.examined for weir in weirs)
    printed = _before_bootstrap(marks, round(marks.valid), examined, recaptured, level)
    if isnan(printed.value):
        return printed
    random = np.random.default_rng(seed)
    valid = random.binomial(marks.tagged, marks.valid / marks.tagged, replicates).astype(float)
    radio = sum(weir.radio_passed for weir in weirs)
    released = max(marks.radio_tagged, radio, 1)
    recaptures = random.binomial(released, radio / released, replicates).astype(float)
    for group in dict.fromkeys(weir.crew_group for weir in weirs):
        seen, passed = sightings(weirs, group)
        chance = np.maximum(random.binomial(passed, seen / passed, replicates), 1) / passed if passed else 1.0
        tags = np.array([[weir.tags_seen] for weir in weirs if weir.crew_group == group])
        if tags.any():
            recaptures += np.ceil((tags / chance / marks.retention).round(9)).sum(axis=0)
    note = "as printed in 2015: recaptures rounded up, and an interval that is too narrow"
    return _bootstrapped(printed, valid, examined, recaptures, level, note)


def rounded_up(recaptures: Sequence[float]) -> list[float]:
    # Rounding first keeps 21 / 0.7 from becoming 31.
    return [count if isnan(count) else ceil(round(count, 9)) for count in recaptures]


def sightings(weirs: Sequence[Weir], crew_group: str) -> tuple[int, int]:
    """The radio-tagged fish that a crew group saw, and could have seen. An untested group borrows from all."""
    watched = [weir for weir in weirs if weir.radio_passed > weir.radio_unwatched]
    tested = [weir for weir in watched if weir.crew_group == crew_group] or watched
    return sum(w.radio_seen for w in tested), sum(w.radio_passed - w.radio_unwatched for w in tested)


def _detection_note(weirs: Sequence[Weir]) -> str:
    tested = {weir.crew_group for weir in weirs if weir.radio_passed > weir.radio_unwatched}
    if not any(weir.tags_seen and weir.crew_group not in tested for weir in weirs):
        return ""
    if tested:
        return "a crew group that no radio tag passed was given the detection of the others"
    return "no radio tag tested the crews, so they are taken to have seen every tag"


def _before_bootstrap(marks: Marks, valid: float, examined: float, recaptured: float, level: float) -> Abundance:
    """Chapman's estimate from the corrected counts, or a blank that says why they allow none."""
    if isnan(recaptured):
        return Abundance(note="a crew group saw no radio tag, or every tag checked was lost: no correction is possible")
    if marks.tagged and not marks.valid:
        return Abundance(note="every radio-tagged fish dropped out")
    return chapman(valid, examined, recaptured, level=level)


def _bootstrapped(
    estimate: Abundance, valid: Draws, examined: float, recaptures: Draws, level: float, note: str
) -> Abundance:
    """The estimate with its error and limits taken from replicates of the valid marks and the recaptures."""
    lower, upper = bootstrap_limits(valid, examined, recaptures, level)
    return replace(
        estimate,
        se=float(point_estimate(valid, examined, recaptures).std(ddof=1)),
        lower=min(max(lower, examined), estimate.value),
        upper=max(upper, estimate.value),
        note="; ".join(filter(None, [estimate.note, note])),
        interval="bootstrap",
    )


def _draw_rate(successes: int, trials: int, random: np.random.Generator, replicates: int) -> Draws:
    """Replicates of a rate, drawn from a beta distribution. An untested rate is 1.

    A count of none is taken as half a fish, since 7 seen of 7 is no certainty.
    """
    return random.beta(max(successes, 0.5), max(trials - successes, 0.5), replicates) if trials else np.ones(replicates)


def _draw_valid_marks(marks: Marks, random: np.random.Generator, replicates: int) -> Draws:
    """Replicates of the valid marks. What became of the radio-tagged fish is known, so only the others vary."""
    stayed = marks.radio_tagged - marks.radio_dropped
    rate = _draw_rate(stayed, marks.radio_tagged, random, replicates)
    if marks.radio_tagged > marks.tagged:
        return marks.tagged * rate
    return np.asarray(stayed + random.binomial(marks.tagged - marks.radio_tagged, rate), float)


def _draw_corrected(marks: Marks, weirs: Sequence[Weir], passing: Draws, random: np.random.Generator) -> Draws:
    """Replicates of the corrected recaptures, from replicates of the marks `passing` the weirs.

    Each mark that passes is radio-tagged, or seen by one of the crew groups, or missed.
    """
    groups = list(dict.fromkeys(weir.crew_group for weir in weirs))
    known = [sum(weir.radio_passed for weir in weirs)]
    known += [sum(weir.tags_seen for weir in weirs if weir.crew_group == group) for group in groups]
    missed = max(sum(corrected_recaptures(marks, weirs)) - sum(known), 0)
    kinds = np.array([*known, missed])
    radio, *seen, _ = random.multinomial(passing.astype(int), kinds / kinds.sum()).T
    retention = _draw_rate(marks.checked - marks.lost, marks.checked, random, len(passing))
    corrected: Draws = radio.astype(float)
    for group, tags in zip(groups, seen, strict=True):
        corrected += tags / (_draw_rate(*sightings(weirs, group), random, len(passing)) * retention)
    return corrected
