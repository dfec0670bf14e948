"""What noise looks like at each receiver, and so which observations look like noise."""

import numpy as np
import pandas as pd

from telemetry.history.groups import at
from telemetry.study.settings import Screening

_ENOUGH_TO_MEASURE = 10
_MOST_NOISE_DECODES = 3
# Each maker's signal scale, from silence to a tag beside the antenna.
_SCALES = {"ats": (40, 154), "lotek": (0, 255), "orion": (-125, -40)}


def judge_strength(heard: pd.DataFrame, listed: pd.Series, formats: pd.Series, screening: Screening) -> pd.DataFrame:
    """Adds `lone`, `noise_like` (no stronger than noise there) and `faint` (weak for that receiver).

    Brief records of codes that were never deployed measure each receiver's noise. Noise also covers the
    lower half of the range between silence and a usual true signal. But weakness is no evidence against a
    record where real fish are heard as weakly: on a survey, at a quiet station, or at one that hears most
    fish no better than its noise.
    """
    signal, at_station = heard["signal"], heard["kind"] == "visit"
    makers = formats.str.casefold().str.extract(f"({'|'.join(_SCALES)})", expand=False)
    maker = pd.Index(_SCALES).get_indexer(makers)[heard["file"]]
    receiver = heard.groupby([heard["kind"], heard["source"], maker]).ngroup()

    def quantile(values: pd.Series, share: float, at_least: int = _ENOUGH_TO_MEASURE) -> pd.Series:
        groups = values.groupby(receiver)
        return receiver.map(groups.quantile(share).where(groups.count() >= at_least)).astype(float)

    single = (heard["records"] == 1) & (heard["decodes"] <= screening.lone_decodes) & ~heard["typed"]
    brief = heard["decodes"].where(~listed & at_station & (heard["decodes"] <= _MOST_NOISE_DECODES))
    lone = single | ((heard["decodes"] <= quantile(brief, screening.noise_quantile)) & ~heard["typed"])

    silence, loudest = (pd.Series(at(ends, maker), heard.index) for ends in np.transpose(list(_SCALES.values())))
    silence = silence.fillna(signal.groupby(receiver).transform("min"))
    true_signals = signal.where(~single & ~heard["scattered"] & listed)
    usual = quantile(true_signals.where(~lone), 0.5, 1).fillna((silence + loudest) / 2)
    measured = quantile(signal.where(single & ~listed), screening.noise_quantile)
    noise_like = signal <= np.fmax(measured, (silence + usual) / 2)
    # From the air, colliding tags make loud false records, which says nothing against a loud true one.
    noise_like &= at_station | (signal < usual)
    as_real_fish = signal >= quantile(true_signals, screening.weak_quantile)
    # One vote a fish, or a dead tag at the edge of range would speak for them all.
    by_fish = signal.where(~lone & listed & (heard["densest"] > _MOST_NOISE_DECODES)).groupby([receiver, heard["who"]])
    hears_most_so = quantile(by_fish.transform("median").where(by_fish.cumcount() == 0), 0.5) <= measured
    excused = np.where(at_station, (as_real_fish & measured.isna()) | hears_most_so, as_real_fish & ~heard["scattered"])
    return heard.assign(lone=lone, noise_like=noise_like, faint=noise_like & ~excused)
