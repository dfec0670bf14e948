"""What noise looks like at each receiver, and so which observations look like noise."""

import numpy as np
import pandas as pd

from telemetry.study.settings import Screening

_ENOUGH_NOISE = 10
# Each maker's signal scale, from silence to a tag beside the antenna.
_SCALES = {"ats": (40, 154), "lotek": (0, 255), "orion": (-125, -40)}


def judge_strength(
    heard: pd.DataFrame, listed: pd.Series, formats: pd.Series, screening: Screening
) -> pd.DataFrame:
    """Adds `lone`, and `noise_signal`: the signal up to which a lone observation is weak for its receiver.

    Lone records of codes that were never deployed measure the noise. Where there are too few, weak means
    the lower half of the range between silence and a usual true signal.
    """
    lone = (heard["decodes"] <= screening.lone_decodes) & ~heard["typed"]
    maker = formats.str.casefold().str.extract(f"^({'|'.join(_SCALES)})", expand=False).fillna("")
    maker = pd.Series(maker.to_numpy()[heard["file"]], heard.index)
    receiver = heard.groupby([heard["kind"], heard["source"], maker]).ngroup()

    noise = heard["signal"].where(lone & ~listed).groupby(receiver)
    measured = noise.quantile(screening.noise_quantile).where(noise.count() >= _ENOUGH_NOISE)
    silence, loudest = (
        maker.map({name: ends[end] for name, ends in _SCALES.items()}).astype(float) for end in (0, 1)
    )
    silence = silence.fillna(heard["signal"].groupby(receiver).transform("min"))
    usual = heard["signal"].where(~lone & listed).groupby(receiver).transform("median")
    assumed = (silence + usual.fillna((silence + loudest) / 2)) / 2
    return heard.assign(lone=lone, noise_signal=np.where(np.isnan(m := receiver.map(measured)), assumed, m))
