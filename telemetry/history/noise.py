"""Each receiver's noise, measured in the study itself, and the support that it leaves each observation.

Support is log10 of the odds that an observation is the tag and not noise. The odds compare two expected numbers: how
often a tag leaves decodes of this form at a receiver, and how often noise leaves them there, with this code and at a
time like this.

The first comes from a stated prior and the rhythm of the study's own pulse trains. A real tag is decoded at multiples
of its pulse interval, and noise is not. The second comes from strays: brief decodes with no pulse train of their tag
near them. Decoys, which are codes that no fish has, show how noise repeats itself. No observation counts towards the
noise against which it is weighed.
"""

import numpy as np
import pandas as pd

from telemetry.arrays import Floats, Integers, Mask
from telemetry.history.columns import BEFORE_RELEASE, PULSES
from telemetry.history.groups import Runs, at, changes, group_numbers, group_time_key, sum_of_others
from telemetry.history.positions import straight_km
from telemetry.parsing.times import DAY_S, HOUR_S
from telemetry.readers.download import NO_CODE
from telemetry.study.settings import Screening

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

LEAST_SUPPORT, MOST_SUPPORT = -6.0, 9.0
# Between these an observation could reasonably be either the tag or noise.
UNLIKELY_SUPPORT, SURE_SUPPORT = -1.5, 3.0
BURST_CODES = 3  # this many other strays at once make a burst

# The prior, which is all that a study with no noise to measure has to go on.
_LONE_SHARE = 0.1  # a tag leaves one decode at a receiver this often, and k decodes 1/k as often
_BRIEF_FIX_SHARE = 0.04  # of the tags of which a survey hears no more
_PRIOR_STRAYS = 0.1  # for each code at each receiver, beyond those measured
_PRIOR_REPEAT = 0.15  # the chance that noise decodes as the same code again
_LEAST_CODES = 100
_LEAST_SEASON_S = 60 * DAY_S

_WINDOW_S = 1200  # strays within half of this of each other come at once
_CALM = 0.05  # noise decodes expected in a window, under which a repeat is no coincidence
_SLOW_WINDOW_S = 6 * HOUR_S
_SLOW_GAIN = np.log10(2)
_SIGNAL_ODDS = 4.0
_ENOUGH_SIGNALS = 10
_FAVOURED = 3.0  # times a code's even share of the noise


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
        row, fish_row = self._row, heard["fish_row"].to_numpy()[self._row]
        share = _NOISE_GAPS[self._bin]
        for place in (self._on_survey, heard["receiver"].to_numpy()[row]):
            alike = sum_of_others(of_noise[row], group_numbers(place, self._bin), fish_row)
            share = _smoothed(alike, sum_of_others(of_noise[row], place, fish_row), share)
        # A real tag that is misread, such as a beacon, makes noise with a tag's rhythm.
        misread = _smoothed(
            sum_of_others(of_noise[row] & self._keeps, place, fish_row),
            sum_of_others(of_noise[row], place, fish_row),
            0,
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
        return (_smoothed(alike, total, prior) + prior) / 2


def _smoothed(count: Floats | float, total: Floats | float, prior: Floats | float) -> Floats:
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
        regular = np.clip(_smoothed(phase[band] @ counts[band], counts[band].sum(), 0), 0, _MOST_REGULAR)
        comb = shares[:_TIMED_S][band] / (1 + regular**2 - 2 * regular * phase[band])
        shares[:_TIMED_S][band] = comb * shares[:_TIMED_S][band].sum() / comb.sum()
    return np.asarray(shares / shares.sum())


def weigh(heard: pd.DataFrame, fish: pd.DataFrame, screening: Screening) -> pd.DataFrame:
    """The support of unbroken visits and candidate fixes, and what it rests on.

    Beyond an observation's columns, `heard` has each row's `frequency_khz`, `code`, `PULSES` and
    `maker`, whether its tag is `listed`, and the `group` of rows that are left out of each other's noise.

    The result has the same index. Beside the columns that `columns.OBSERVATION` describes, it says which rows are a
    `stray`, and what each adds to a neighbour's support as a `slow_repeat`.
    """
    receiver = heard.groupby(["kind", "source"]).ngroup().to_numpy()
    rhythm, fish_row, listed = Rhythm(heard), heard["fish_row"].to_numpy(), heard["listed"].to_numpy()
    train = rhythm.is_train
    # Crews test tags beside towers, so what is heard before release is a poor sample of noise.
    sampled = (
        ~heard["typed"] & (heard["stage"] != BEFORE_RELEASE) & (heard["end"] >= fish["released"].min())
    ).to_numpy()
    ours = heard["frequency_khz"].isin(heard["frequency_khz"][listed]).to_numpy()
    of_decoy = sampled & ours & ~listed & ~np.isin(fish_row, fish_row[train])
    alone = sampled & ~_near_train(heard, receiver, train, screening) & ~train
    stray = of_decoy | (alone & (rhythm.decodes <= screening.lone_decodes))
    heard = heard.assign(receiver=receiver, train=train, listened_s=_listened_s(heard, receiver, sampled))
    brief_fix = (heard["kind"] == "fix").to_numpy() & (rhythm.decodes <= screening.lone_decodes)
    of_tags, false_share = _brief_fixes(heard, stray & brief_fix & ours, fish)
    heard["in_tags"] = np.where(brief_fix, of_tags / max(screening.lone_decodes, 1), _LONE_SHARE / rhythm.decodes)
    heard["false_share"] = np.where(heard["kind"] == "fix", false_share, 1)

    weights = _weigh_against(heard, rhythm, stray, of_decoy, screening)
    # Noise that repeats a fish's code is no brief record, and shows itself only once it has been weighed.
    more = alone & ~stray & (weights["support"].to_numpy() < 0)
    weights = _weigh_against(heard, rhythm, stray | more, of_decoy, screening) if more.any() else weights
    return weights.assign(
        **heard[["train", "listened_s"]],
        on_rhythm=np.where(rhythm.gaps == 0, 0, np.where(2 * rhythm.on_rhythm > rhythm.gaps, 1, -1)),
        searched_km=_searched_km(heard, receiver, screening),
    )


def decoy_count(logged: pd.DataFrame, real: pd.DataFrame, fish: pd.DataFrame) -> int:
    """How many decoys there are, given the frequencies and codes that were `logged` and those of `real` tags.

    Noise could as well have taken any code that is known on one of the study's frequencies, on any other of them.
    """
    known, real = (
        tags[tags["frequency_khz"].isin(fish["frequency_khz"]) & (tags["code"] != NO_CODE)].drop_duplicates()
        for tags in (pd.concat([logged, real]), real)
    )
    return int(known["frequency_khz"].nunique() * known["code"].nunique() - len(real))


def _weigh_against(
    heard: pd.DataFrame, rhythm: Rhythm, stray: Mask, of_decoy: Mask, screening: Screening
) -> pd.DataFrame:
    """The odds of each row, with the noise that these strays show."""
    receiver, windows = heard["receiver"].to_numpy(), heard["listened_s"].to_numpy() / _WINDOW_S
    share, code_strays = _share_of_noise(heard, stray)
    others, other_decodes = _at_once(heard, stray, _WINDOW_S)
    strays, clustering = sum_of_others(stray, receiver, heard["group"]), _clustering(receiver, stray, others)
    in_season = (1 - clustering) * strays + clustering * others * windows / _density_of_fish(heard, windows)
    expected = (share * in_season + _PRIOR_STRAYS) * heard["false_share"]

    crowding = share * other_decodes  # the decodes of this code that noise should make in the window
    calm = of_decoy & (crowding < _CALM) & (code_strays == 0)
    second, further = _repeat_chances(heard, rhythm.decodes, calm, stray & (code_strays > 0))
    again = [np.minimum(chance + crowding / (1 + crowding), 1) for chance in (second, further)]
    untimed = rhythm.decodes - 1 - rhythm.gaps
    second_untimed = (untimed > 0) & (rhythm.gaps == 0)
    slowly = share * (_at_once(heard, stray, _SLOW_WINDOW_S)[1] + strays / windows * _SLOW_WINDOW_S / _WINDOW_S)
    slow_gain = np.log10(0.5 / (second + slowly / (1 + slowly))).clip(-_SLOW_GAIN, _SLOW_GAIN)
    slow_decodes = np.maximum(heard["decodes"].to_numpy() - np.maximum(heard["densest"], rhythm.decodes), 0)
    faint, loud = _faint_and_loud(heard, stray, screening)
    support = (
        np.log10(heard["in_tags"] / expected)
        + rhythm.support(heard, calm, second, further, crowding / _WINDOW_S)
        - second_untimed * np.log10(again[0])
        - (untimed - second_untimed) * np.log10(again[1])
        + slow_decodes * slow_gain.clip(0)
        + np.log10(_SIGNAL_ODDS) * (loud.astype(int) - faint)
    )
    return pd.DataFrame(
        {
            "support": np.where(heard["typed"], MOST_SUPPORT, np.clip(support, LEAST_SUPPORT, MOST_SUPPORT)),
            "slow_repeat": heard["decodes"] * slow_gain,
            "stray": stray,
            "burst_codes": others,
            "code_strays": code_strays,
            "faint": faint,
        },
        heard.index,
    )


def _near_train(heard: pd.DataFrame, receiver: Integers, train: Mask, screening: Screening) -> Mask:
    """Whether the receiver had a pulse train of the same tag then, or on a survey there. Its edges are not noise."""
    stay = group_numbers(heard["fish_row"], receiver)
    order = np.lexsort((heard["start"], stay))
    runs, near = Runs(changes(stay[order])), np.zeros(len(heard), dtype=bool)
    start, end, north, east = (heard[name].to_numpy()[order] for name in ("start", "end", "latitude", "longitude"))
    for other in (runs.previous_row(train[order]), runs.next_row(train[order])):
        apart_s = np.maximum(start - at(end, other), at(start, other) - end)
        distant = straight_km(north, east, at(north, other), at(east, other)) > 3 * screening.survey_range_km
        near[order] |= (apart_s <= screening.corroboration_hours * HOUR_S) & ~distant
    return near


def _listened_s(heard: pd.DataFrame, receiver: Integers, sampled: Mask) -> Floats:
    """A station's season, or the time for which a survey was hearing anything."""
    times = heard["time"].where(sampled).groupby(receiver)
    season_s = np.fmax(times.transform("max") - times.transform("min"), _LEAST_SEASON_S)
    survey_s = (heard["time"] // _WINDOW_S).groupby(receiver).transform("nunique") * _WINDOW_S
    return np.asarray(np.where(heard["kind"] == "fix", survey_s, season_s), float)


def _searched_km(heard: pd.DataFrame, receiver: Integers, screening: Screening) -> Floats:
    """The length of river along which a survey heard anything."""
    length = 2 * screening.survey_range_km
    stretch = pd.Series(group_numbers(heard["channel"], heard["rkm"].fillna(0) // length))
    return np.asarray(stretch.groupby(receiver).transform("nunique") * length, float)


def _brief_fixes(heard: pd.DataFrame, brief: Mask, fish: pd.DataFrame) -> tuple[float, float]:
    """How often a survey truly finds a tag by a brief fix alone, and the share of such fixes that is false.

    The brief fixes of a decoy are noise, and so are those of a tag whose pulse train the survey heard somewhere else.
    Whatever the other tags have beyond that rate is real.
    """
    on_survey = ((heard["kind"] == "fix") & heard["listed"] & ~heard["typed"]).to_numpy()
    search = group_numbers(heard["fish_row"], heard["receiver"])
    found = np.unique(search[on_survey & heard["train"].to_numpy()])
    begun = heard["start"][on_survey].groupby(heard["receiver"]).min().to_numpy()[:, None]
    sought = ((fish["released"].to_numpy() <= begun) & (begun <= fish["ends"].to_numpy())).sum()
    heard_briefly = np.isin(np.unique(search[brief & on_survey]), found)
    tags = heard[["frequency_khz", "code"]]
    decoys = decoy_count(tags[brief], pd.concat([fish[tags.columns], tags[heard["train"]]]), fish) * len(begun)
    among_decoys = len(np.unique(search[brief & ~on_survey])) / (decoys + 1)
    missing, among_found, among_missing = max(sought - len(found), 0), heard_briefly.sum(), (~heard_briefly).sum()
    rate = (among_missing + 0.5) / max(missing, among_missing + 1)
    noise_rate = min(max(float(_smoothed(among_found, len(found), rate)), among_decoys), rate)
    measured = min(missing, len(found))
    true_rate = _smoothed((rate - noise_rate) * measured, measured, _BRIEF_FIX_SHARE)
    return float(true_rate), float(_smoothed(noise_rate / rate * measured, measured, 1.0))


def _share_of_noise(heard: pd.DataFrame, stray: Mask) -> tuple[Floats, Integers]:
    """The chance that a stray at this receiver takes this tag's frequency and code, and its strays if it is favoured.

    Noise favours the same codes on every frequency and receiver, so each narrower count is _smoothed by the wider.
    """
    group, receiver, frequency, code = (heard[n].to_numpy() for n in ("group", "receiver", "frequency_khz", "code"))
    codes, frequencies = max(len(np.unique(code)), _LEAST_CODES), max(len(np.unique(frequency)), 1)
    share = np.full(len(heard), 1 / codes)
    for among in (np.zeros(len(heard), np.int64), frequency, group_numbers(frequency, receiver)):
        of_code = sum_of_others(stray, group_numbers(among, code), group)
        share = (of_code + codes * share) / (sum_of_others(stray, among, group) + codes)
    on_frequency = sum_of_others(stray, group_numbers(frequency, receiver), group)
    of_frequency = _smoothed(on_frequency, sum_of_others(stray, receiver, group), np.full(len(heard), 1 / frequencies))
    favoured = np.where(share * codes >= _FAVOURED, sum_of_others(stray, code, group), 0)
    return np.where(code == NO_CODE, 1, share) * of_frequency, favoured.astype(np.int64)


def _at_once(heard: pd.DataFrame, counted: Mask, window_s: float) -> tuple[Integers, Floats]:
    """The counted rows of other tags in a window round each row's strongest record, and their decodes."""
    receiver, time = heard["receiver"].to_numpy(), heard["time"].to_numpy()
    # A fix may gather records of several passes, and only the one with its peak is looked at.
    start, end = np.maximum(heard["start"], time - _WINDOW_S), np.minimum(heard["end"], time + _WINDOW_S)
    weights = np.column_stack([counted, heard["densest"]])[counted]

    def overlapping(key: Integers) -> Integers:
        sums = []
        for edge, limit in ((start, time + window_s / 2 + 0.5), (end, time - window_s / 2)):
            edges = group_time_key(key, edge)[counted]
            order = np.argsort(edges)
            running = np.vstack([[0, 0], np.cumsum(weights[order], axis=0)])
            sums.append(running[np.searchsorted(edges[order], group_time_key(key, limit))])
        return np.asarray(sums[0] - sums[1])

    counts = overlapping(receiver) - overlapping(group_numbers(receiver, heard["fish_row"]))
    return counts[:, 0], counts[:, 1].astype(float)


def _density_of_fish(heard: pd.DataFrame, windows: Floats) -> Floats:
    """On a survey, how many times more tags than usual were in range; otherwise 1.

    Crowded tags collide and make noise, but any one fish is also likelier to be where the others are.
    """
    found = (heard["train"] & (heard["kind"] == "fix")).to_numpy()
    usual = np.bincount(heard["receiver"], found)[heard["receiver"]] / windows
    return np.asarray(np.maximum((_at_once(heard, found, _WINDOW_S)[0] + 1) / (usual + 1), 1))


def _clustering(receiver: Integers, stray: Mask, others: Integers) -> Floats:
    """From 0 where a receiver's strays come one by one, to nearly 1 where they come in bursts.

    It is the weight that the strays of the moment get, against the receiver's average. For counts that vary more than
    chance would have them, that weight is 1 - mean / variance, and the ratio is about 1 + the company of a stray.
    """
    company = np.bincount(receiver, others * stray) / np.maximum(np.bincount(receiver, stray), 1)
    return np.asarray((company / (1 + company))[receiver])


def _repeat_chances(heard: pd.DataFrame, decodes: Integers, calm: Mask, favoured: Mask) -> tuple[Floats, Floats]:
    """The chances, coincidence aside, that noise decodes a code a second time, and that it goes on after that."""
    fish_row, on_survey = heard["fish_row"].to_numpy(), (heard["kind"] == "fix").to_numpy()
    chances = []
    for repeats, tries in ((decodes > 1, decodes > 0), (np.maximum(decodes - 2, 0), decodes - 1)):
        chance = np.full(len(heard), _PRIOR_REPEAT)
        for place in (on_survey, heard["receiver"].to_numpy()):
            chance = _smoothed(
                sum_of_others(repeats * calm, place, fish_row), sum_of_others(tries * calm, place, fish_row), chance
            )
        here, anywhere = (
            [sum_of_others(count * favoured, among, heard["group"]) for count in (repeats, tries)]
            for among in (group_numbers(heard["code"], heard["receiver"]), heard["code"])
        )
        # A code that noise favours comes in runs of its own. One survey is too short to measure them.
        of_code = _smoothed(
            np.where(on_survey, anywhere[0], here[0]), np.where(on_survey, anywhere[1], here[1]), chance
        )
        chances.append(np.maximum(np.maximum(chance, of_code), _PRIOR_REPEAT))
    return chances[0], np.maximum(*chances)


def _faint_and_loud(heard: pd.DataFrame, stray: Mask, screening: Screening) -> tuple[Mask, Mask]:
    """Signals weaker than nearly all of a receiver's pulse trains, and those louder than nearly all of its noise."""
    signal, train, meter = heard["signal"], heard["train"], group_numbers(heard["receiver"], heard["maker"])
    of_noise, of_tags = signal.where(stray).groupby(meter), signal.where(train & heard["listed"]).groupby(meter)
    measured = of_noise.transform("count") >= _ENOUGH_SIGNALS
    loud = measured & (signal > of_noise.transform("quantile", screening.noise_quantile))
    faint = (signal < of_tags.transform("quantile", screening.weak_quantile)) & ~train
    faint &= ~(measured & (signal > of_noise.transform("median")))
    return faint.to_numpy(), loud.to_numpy()
