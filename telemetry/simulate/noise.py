"""Everything that the noise level changes, in one place."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from telemetry.simulate.run import CODES

WEAKEST_SIGNAL = 40
STRONGEST_SIGNAL = 154
WORST_NOISE = 5


@dataclass(frozen=True)
class Noise:
    missed_passage_share: float
    lone_passage_share: float
    outages_per_station: float
    outage_days: float
    tested_tag_share: float
    stray_mortality_share: float
    missed_fix_share: float
    cancelled_flight_share: float
    false_per_frequency_day: float  # at each station
    false_per_frequency_flight: float
    false_signal: float  # the mean, above WEAKEST_SIGNAL
    false_repeat_share: float
    signal_scatter: float
    gps_scatter_km: float


def noise_at(level: float) -> Noise:
    """0 is a flawless season, 1 an ordinary one and 3 a bad one."""
    return Noise(
        missed_passage_share=0.03 * level,
        lone_passage_share=0.04 * level,
        outages_per_station=0.7 * level**0.5,
        outage_days=3 * level,
        tested_tag_share=0.15 * level**0.5,
        stray_mortality_share=0.02 * level,
        missed_fix_share=0.04 * level**1.5,
        cancelled_flight_share=0.08 * max(level - 1, 0),
        false_per_frequency_day=0.2 * level,
        false_per_frequency_flight=1.5 * level,
        false_signal=7 * level**0.7,
        false_repeat_share=0.05 * level,
        signal_scatter=2.5 * level**0.5,
        gps_scatter_km=0.03 * level,
    )


def false_decodes(fish: pd.DataFrame, per_frequency: float, noise: Noise, rng: np.random.Generator) -> pd.DataFrame:
    """Decodes of nothing, with any code on a scanned frequency.

    Columns: frequency_khz, code, signal, mortality, when (from 0 to 1 over the time of listening), and
    again (1 on the second of a pair, as a few come twice).
    """
    scanned = fish["frequency_khz"].unique()
    count = rng.poisson(per_frequency * len(scanned))
    decodes = pd.DataFrame(
        {
            "frequency_khz": rng.choice(scanned, count),
            "code": rng.integers(CODES, size=count),
            "signal": WEAKEST_SIGNAL + rng.gamma(2, noise.false_signal / 2, count),
            "mortality": rng.random(count) < 0.1,
            "when": rng.random(count),
            "again": 0,
        }
    )
    repeats = decodes[rng.random(count) < noise.false_repeat_share].assign(again=1)
    return pd.concat([decodes, repeats], ignore_index=True)
