"""Everything that the noise level changes, and the false decodes that receivers make.

The rates and shapes are measured on real studies. docs/simulation.md sets them side by side.
"""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
import pandas as pd

from telemetry.arrays import Floats, Integers
from telemetry.simulate.calendar import MINUTE, SECOND
from telemetry.simulate.run import CODES

WEAKEST_SIGNAL = 40
STRONGEST_SIGNAL = 154
WORST_NOISE = 5

# A spread is the standard deviation of a logarithm.
_CODE_SPREAD = 1.0  # a code that noise favours on one frequency tends to be favoured on all
_TAG_SPREAD = 0.8
_RECEIVER_SPREAD = 1.2
_BURST_SPREAD = 0.9
_REPEAT_SPREAD = 1.6

_SMALLEST_BURST = 3
_FREQUENCIES_A_BURST = 3
_MOST_REPEATS = 8
_LOUD_SHARE = 0.4
_LOUD_SIGNAL = (107, 9)  # mean and standard deviation
_BURST_SIGNAL_SCATTER = 3
_MORTALITY_SHARE = 0.1


@dataclass(frozen=True)
class Interference:
    """How one kind of receiver makes false events. An event is a false decode, with its repeats."""

    events_per_frequency: float  # in a day at a tower, or in a flight
    burst_share: float  # of the events
    burst_growth: float  # the median number of events by which a burst exceeds the smallest
    burst_days: float  # the median
    repeat_share: float  # of the events
    repeat_days: float  # the median time from an event's first decode to a repeat


@dataclass(frozen=True)
class Noise:
    """How often each thing goes wrong in a season."""

    missed_passage_share: float
    lone_passage_share: float
    overheard_share: float  # of the fish that pass in a tower's view of another stream
    outages_per_station: float
    outage_days: float
    storm_outage: bool
    tested_tag_share: float
    stray_mortality_share: float
    missed_fix_share: float
    cancelled_flight_share: float
    at_towers: Interference
    on_flights: Interference
    faint_signal: float  # the mean of the false decodes that are not loud, above WEAKEST_SIGNAL
    signal_scatter: float
    gps_scatter_km: float


def noise_at(level: float) -> Noise:
    """The rates of faults at a noise level: 0 is a flawless season, 1 an ordinary one and 3 a bad one."""
    return Noise(
        missed_passage_share=0.03 * level,
        lone_passage_share=0.04 * level,
        overheard_share=0.3 * level**0.5,
        outages_per_station=0.7 * level**0.5,
        outage_days=3 * level,
        storm_outage=level > 0,
        tested_tag_share=0.15 * level**0.5,
        stray_mortality_share=0.02 * level,
        missed_fix_share=0.04 * level**1.5,
        cancelled_flight_share=0.08 * max(level - 1, 0),
        at_towers=Interference(
            events_per_frequency=0.5 * level**1.5,
            burst_share=0.55,
            burst_growth=3.5,
            burst_days=6 * MINUTE,
            repeat_share=0.2,
            repeat_days=MINUTE,
        ),
        on_flights=Interference(
            events_per_frequency=1.5 * level,
            burst_share=0.18,
            burst_growth=1,
            burst_days=MINUTE,
            repeat_share=0.27,
            repeat_days=15 * SECOND,
        ),
        faint_signal=10 * level**0.5,
        signal_scatter=2.5 * level**0.5,
        gps_scatter_km=0.03 * level,
    )


def code_weights(fish: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """How much noise favours each code, deployed or not: a row for each scanned frequency_khz, a column a code."""
    scanned = np.unique(fish["frequency_khz"])
    weights = rng.lognormal(0, _CODE_SPREAD, CODES) * rng.lognormal(0, _TAG_SPREAD, (len(scanned), CODES))
    return pd.DataFrame(weights, index=scanned)


def noisiness(receivers: int, rng: np.random.Generator) -> Floats:
    """Each receiver's noise as a multiple of the mean.

    The multiples are fixed quantiles, shuffled, so that every season has a quiet receiver and a noisy one.
    """
    scores = [NormalDist().inv_cdf((rank + 0.5) / receivers) for rank in range(receivers)]
    multiples = np.exp(_RECEIVER_SPREAD * rng.permutation(scores))
    return np.asarray(multiples * receivers / multiples.sum())


def false_decodes(
    weights: pd.DataFrame,
    interference: Interference,
    exposure: float,
    listening: tuple[float, float],
    noise: Noise,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Draw one receiver's false decodes: time, frequency_khz, code, signal, mortality, and event (a number).

    `weights` is from `code_weights`, and `listening` is the receiver's first and last time. `exposure` is its
    number of days or flights, times its `noisiness`.
    """
    expected = interference.events_per_frequency * exposure * len(weights)
    sizes = _cluster_sizes(expected, interference, rng)
    cluster = np.repeat(np.arange(len(sizes)), sizes)
    count = len(cluster)
    lasts_days = interference.burst_days * rng.lognormal(0, _BURST_SPREAD, len(sizes))
    frequency, code = _tags_struck(weights, sizes, rng)
    loud = rng.random(len(sizes)) < _LOUD_SHARE
    faint_signal = WEAKEST_SIGNAL + rng.gamma(2, noise.faint_signal / 2, len(sizes))
    events = pd.DataFrame(
        {
            "time": rng.uniform(*listening, len(sizes))[cluster] + lasts_days[cluster] * rng.random(count),
            "frequency_khz": weights.index[frequency],
            "code": code,
            "signal": np.where(loud, rng.normal(*_LOUD_SIGNAL, len(sizes)), faint_signal)[cluster],
            "mortality": rng.random(count) < _MORTALITY_SHARE,
            "event": np.arange(count),
        }
    )
    repeated = rng.random(count) < interference.repeat_share
    repeats = events.loc[events.index.repeat(repeated * rng.geometric(0.5, count).clip(max=_MOST_REPEATS))]
    later = repeats["time"] + interference.repeat_days * rng.lognormal(0, _REPEAT_SPREAD, len(repeats))
    decodes = pd.concat([events, repeats.assign(time=later)], ignore_index=True)
    decodes["signal"] += rng.normal(0, _BURST_SIGNAL_SCATTER, len(decodes))
    return decodes[decodes["time"] < listening[1]]


def _cluster_sizes(expected: float, interference: Interference, rng: np.random.Generator) -> Integers:
    """The number of events in each burst, and a 1 for each event that comes alone."""
    # Rounding down takes about a half from the lognormal's mean.
    mean_burst = _SMALLEST_BURST + interference.burst_growth * np.exp(_BURST_SPREAD**2 / 2) - 0.5
    bursts = rng.poisson(expected * interference.burst_share / mean_burst)
    growth = (interference.burst_growth * rng.lognormal(0, _BURST_SPREAD, bursts)).astype(np.int64)
    alone = np.ones(rng.poisson(expected * (1 - interference.burst_share)), dtype=np.int64)
    return np.concatenate([_SMALLEST_BURST + growth, alone])


def _tags_struck(weights: pd.DataFrame, sizes: Integers, rng: np.random.Generator) -> tuple[Integers, Integers]:
    """Each event's row and column in `weights`. The events of a burst fall on a few neighbouring frequencies."""
    width = min(_FREQUENCIES_A_BURST, len(weights))
    lowest = rng.integers(len(weights), size=len(sizes)).repeat(sizes)
    frequency = (lowest + rng.integers(width, size=len(lowest))) % len(weights)
    # Each row sums to 1, so the running total over all rows passes `frequency + share` within that frequency's row.
    totals = weights.div(weights.sum(axis=1), axis=0).to_numpy().ravel().cumsum()
    struck = np.searchsorted(totals[:-1], frequency + rng.random(len(frequency)))
    return struck // CODES, struck % CODES
