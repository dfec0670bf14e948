"""The rhythm of decodes: a real tag is decoded at multiples of its pulse interval, and noise is not."""

import numpy as np
import pandas as pd

from telemetry.arrays import Floats, Integers, Mask
from telemetry.history.columns import PULSES
from telemetry.history.groups import group_numbers, sum_of_others

_PRIOR_WEIGHT = 20  # what a prior is worth, in things counted
_TRAIN_DECODES, _SUMMED_TRAIN_DECODES, _LONG_TRAIN_DECODES = 4, 8, 30
_ON_RHYTHM_ODDS, _ODD_GAP_ODDS = 2.0, 0.5

# Gaps between decodes are counted by the second for five minutes, and then more coarsely.
_TIMED_S = 300
_EDGES = np.array([*range(1, _TIMED_S + 2), 600, 1800, 3600])
_SECONDS, _WIDTHS = _EDGES[:-1], np.diff(_EDGES)
# The priors: tags are mostly decoded again within a minute or two, and noise within many minutes.
_TAG_GAPS = np.diff(np.log(_EDGES)) / (1 + _SECONDS / 60)
_NOISE_GAPS = np.diff(np.log(_EDGES + 30)) / np.log((_EDGES[-1] + 30) / (_EDGES[0] + 30))
_INTERVALS_S = np.arange(2.5, 30, 0.01)
_SHORT_GAP_S, _MOST_REGULAR = 60, 0.85


class Rhythm:
    """The seconds between the first few decodes of each observation, and how usual they are in the study's tags.

    For each observation, `decodes` is the number that came close together. `gaps` is the number of gaps known, which
    is none where records sum several decodes, and `on_rhythm` is the number of those that tags keep. `is_train` says
    that only a real tag leaves the like, judged by form alone.
    """

    def __init__(self, heard: pd.DataFrame) -> None:
        decodes, densest, records = (heard[name].to_numpy() for name in ("decodes", "densest", "records"))
        timed = (decodes == records) & ~heard["typed"].to_numpy()
        seconds = np.where(timed[:, None], np.diff(heard[PULSES].to_numpy(float), axis=1), np.nan)
        self._row, self._turn = np.nonzero(np.isfinite(seconds))
        self._bin = np.searchsorted(_SECONDS, seconds[self._row, self._turn], "right") - 1
        self._on_survey = (heard["kind"] == "fix").to_numpy()[self._row]
        self.gaps = np.bincount(self._row, minlength=len(heard))
        # Two antennas, or two receivers in one plane, can log one pulse twice.
        distinct = np.where(timed & (self.gaps < len(PULSES) - 1), (densest + 1) // 2, densest)
        self.decodes = np.maximum(distinct, self.gaps + 1)

        self._in_tags = self._share_in_tags(heard, (heard["listed"].to_numpy() & (densest > _TRAIN_DECODES))[self._row])
        self._keeps = self._in_tags >= _ON_RHYTHM_ODDS * _NOISE_GAPS[self._bin]
        self.on_rhythm = np.bincount(self._row, self._keeps, len(heard))
        rhythmic = (self.decodes >= _TRAIN_DECODES) & (2 * self.on_rhythm > self.gaps)
        summed = (decodes > records) & (self.decodes >= _SUMMED_TRAIN_DECODES)
        self.is_train: Mask = rhythmic | summed | (self.decodes >= _LONG_TRAIN_DECODES)

    def support(
        self, heard: pd.DataFrame, of_noise: Mask, second: Floats, further: Floats, noise_per_s: Floats
    ) -> Floats:
        """log10 of how much likelier each observation's gaps are in a tag than in noise.

        Noise decodes a code a `second` time, and `further` times, with those chances and after gaps like those of the
        rows `of_noise`. It also does so by coincidence, at the rate `noise_per_s`.
        """
        row, who = self._row, heard["who"].to_numpy()[self._row]
        share = _NOISE_GAPS[self._bin]
        for place in (self._on_survey, heard["receiver"].to_numpy()[row]):
            alike = sum_of_others(of_noise[row], group_numbers(place, self._bin), who)
            share = smoothed(alike, sum_of_others(of_noise[row], place, who), share)
        # A real tag that is misread, such as a beacon, makes noise with a tag's rhythm.
        misread = smoothed(
            sum_of_others(of_noise[row] & self._keeps, place, who), sum_of_others(of_noise[row], place, who), 0
        )
        repeat = np.where(self._turn == 0, second[row], further[row])
        in_noise = repeat * np.maximum(share, misread * self._in_tags) + np.minimum(
            noise_per_s[row] * _WIDTHS[self._bin], 1
        )
        # A stray just before a true train makes a gap that says nothing against the train.
        odds = np.maximum(self._in_tags / in_noise, _ODD_GAP_ODDS * (self.on_rhythm[row] >= 2))
        return np.asarray(np.bincount(row, np.log10(odds), len(heard)))

    def _share_in_tags(self, heard: pd.DataFrame, of_tag: Mask) -> Floats:
        """For each gap, the share of the other pulse trains' gaps that are as long. Surveys are counted apart."""
        prior = np.zeros(len(of_tag))
        for kind in (self._on_survey, ~self._on_survey):
            prior[kind] = _with_pulse_interval(np.bincount(self._bin[kind & of_tag], minlength=len(_SECONDS)))[
                self._bin[kind]
            ]
        own = heard["group"].to_numpy()[self._row]
        alike = sum_of_others(of_tag, group_numbers(self._on_survey, self._bin), own)
        total = sum_of_others(of_tag, self._on_survey, own)
        # However many are counted, a long gap is too rare to have a share of its own.
        return (smoothed(alike, total, prior) + prior) / 2


def smoothed(count: Floats | float, total: Floats | float, prior: Floats | float) -> Floats:
    """A share that stays near its prior until there is enough to measure it by."""
    return np.asarray((count + _PRIOR_WEIGHT * prior) / (total + _PRIOR_WEIGHT))


def _with_pulse_interval(counts: Integers) -> Floats:
    """The prior for tags' gaps, gathered at the multiples of whichever interval the counted gaps keep best."""
    seconds, counts = _SECONDS[:_TIMED_S], counts[:_TIMED_S]
    keeping = np.cos(2 * np.pi * seconds / _INTERVALS_S[:, None])
    # Gaps of 10 s also keep 5 s and 2.5 s, so the longest interval that does nearly as well is taken.
    fit = keeping @ counts
    near = np.flatnonzero(fit >= fit.max() - 0.1 * abs(fit.max()))
    near = near[_INTERVALS_S[near] > 0.8 * _INTERVALS_S[near[-1]]]
    phase = keeping[near[fit[near].argmax()]]
    shares = _TAG_GAPS.copy()
    for band in (seconds <= _SHORT_GAP_S, seconds > _SHORT_GAP_S):
        regular = np.clip(smoothed(phase[band] @ counts[band], counts[band].sum(), 0), 0, _MOST_REGULAR)
        comb = shares[:_TIMED_S][band] / (1 + regular**2 - 2 * regular * phase[band])
        shares[:_TIMED_S][band] = comb * shares[:_TIMED_S][band].sum() / comb.sum()
    return np.asarray(shares / shares.sum())
