"""Chapman's estimate with marks and recaptures corrected by radio tags, and the bootstrap that carries their errors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil, isnan, nan

import numpy as np

from telemetry.estimators.chapman import (
    REPLICATES,
    SEED,
    Abundance,
    Draws,
    bootstrap_limits,
    chapman,
    draw_recaptures,
    point_estimate,
)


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
    """R' at each weir. NaN where tags were seen that, by the corrections, could not have been."""
    chances = [chance * marks.retention for chance in detection(weirs)]
    return [
        weir.radio_passed + (weir.tags_seen / chance if chance else nan if weir.tags_seen else 0.0)
        for weir, chance in zip(weirs, chances, strict=True)
    ]


def corrected_chapman(
    marks: Marks, weirs: Sequence[Weir], level: float = 0.95, seed: int = SEED, replicates: int = REPLICATES
) -> Abundance:
    """The error and the limits are from a parametric bootstrap of the recaptures and of every correction."""
    examined, recaptured = sum(weir.examined for weir in weirs), sum(corrected_recaptures(marks, weirs))
    estimate = _before_bootstrap(marks, marks.valid, examined, recaptured, level)
    if isnan(estimate.value):
        return estimate
    random = np.random.default_rng(seed)
    passing = draw_recaptures(marks.valid, examined, recaptured, random, replicates)
    valid, recaptures = _draw_valid_marks(marks, random, replicates), _draw_corrected(marks, weirs, passing, random)
    return _bootstrapped(estimate, valid, examined, recaptures, level, _detection_note(weirs))


def kuskokwim_2015(
    marks: Marks, weirs: Sequence[Weir], level: float = 0.95, seed: int = SEED, replicates: int = REPLICATES
) -> Abundance:
    """As that report has it: recaptures rounded up at each weir, and no chance in the number of tags seen."""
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
    if isnan(recaptured):
        return Abundance(note="a crew group saw no radio tag, or every tag checked was lost: no correction is possible")
    if marks.tagged and not marks.valid:
        return Abundance(note="every radio-tagged fish dropped out")
    return chapman(valid, examined, recaptured, level=level)


def _bootstrapped(
    estimate: Abundance, valid: Draws, examined: float, recaptures: Draws, level: float, note: str
) -> Abundance:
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
    """A beta draw, where a count of none is half a fish: 7 seen of 7 is no certainty. An untested rate is 1."""
    return random.beta(max(successes, 0.5), max(trials - successes, 0.5), replicates) if trials else np.ones(replicates)


def _draw_valid_marks(marks: Marks, random: np.random.Generator, replicates: int) -> Draws:
    """What became of the radio-tagged fish is known; only the other marks are in doubt."""
    stayed = marks.radio_tagged - marks.radio_dropped
    rate = _draw_rate(stayed, marks.radio_tagged, random, replicates)
    if marks.radio_tagged > marks.tagged:
        return marks.tagged * rate
    return np.asarray(stayed + random.binomial(marks.tagged - marks.radio_tagged, rate), float)


def _draw_corrected(marks: Marks, weirs: Sequence[Weir], passing: Draws, random: np.random.Generator) -> Draws:
    """Each mark that passes is radio-tagged, or seen by one of the crew groups, or missed."""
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
