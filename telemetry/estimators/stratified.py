"""Run size within strata of length or sex, and composition over strata."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from math import exp, hypot, isnan, log, log1p, nan, sqrt

import numpy as np
import pandas as pd

from telemetry.estimators.chapman import Abundance, chapman, total
from telemetry.estimators.corrections import Marks, Weir, corrected_recaptures, sightings
from telemetry.estimators.estimate import Z_95, Estimate
from telemetry.estimators.proportion import proportion
from telemetry.estimators.selectivity import effective_size, weighted_counts, with_trait

TOTAL = "total"


@dataclass(frozen=True)
class Events:
    """The fish of an experiment. A row is a `count` of like fish, each of which stands for `weight` fish."""

    marked: pd.DataFrame
    examined: pd.DataFrame
    recaptured: pd.DataFrame

    def __iter__(self) -> Iterator[pd.DataFrame]:
        return iter((self.marked, self.examined, self.recaptured))

    def divided(self, stratum: Callable[[pd.DataFrame], pd.Series]) -> "Events":
        return Events(*(fish.assign(stratum=stratum(fish)) for fish in self))

    def observed(self) -> "Events":
        """With no corrections, for tests. The examined fish keep their weights, which come from sampling."""
        marked, recaptured = (fish[fish["weight"] > 0].assign(weight=1.0) for fish in (self.marked, self.recaptured))
        return Events(marked, self.examined, recaptured)


def fish_in(sample: pd.DataFrame) -> float:
    return float((sample["count"] * sample["weight"]).sum())


def cv_of_corrections(marks: Marks, weirs: Sequence[Weir]) -> float:
    """The relative error that the rates of dropout, detection and tag loss give to a run size: the delta method."""
    recaptures = corrected_recaptures(marks, weirs)
    if not sum(recaptures) > 0 or not marks.valid:
        return 0.0
    raised = pd.Series(recaptures) - [weir.radio_passed for weir in weirs]
    shares = raised.groupby([weir.crew_group for weir in weirs]).sum() / sum(recaptures)
    parts = [share * _cv_of_rate(*sightings(weirs, str(group))) for group, share in shares.items()]
    parts.append(shares.sum() * _cv_of_rate(marks.checked - marks.lost, marks.checked))
    # What became of the radio-tagged marks is known.
    in_doubt = 1 - marks.radio_tagged / marks.tagged if marks.radio_tagged <= marks.tagged else 1
    return hypot(*parts, sqrt(in_doubt) * _cv_of_rate(marks.radio_tagged - marks.radio_dropped, marks.radio_tagged))


def chapman_in_strata(events: Events, correction_cv: float = 0) -> pd.DataFrame:
    """A row for each `stratum`, and TOTAL. Fish with no stratum are shared out as the rest of their event are.

    The errors hold that of the sharing, the chance in which marks were missed, and `correction_cv`.
    """
    known = [weighted_counts(with_trait(fish, "stratum"), "stratum") for fish in events]
    shares = pd.concat(known, axis=1, keys=["marked", "examined", "recaptured"]).fillna(0).sort_index()
    shares /= shares.sum()
    counts = shares * [fish_in(fish) for fish in events]
    strata = [chapman(*row) for row in counts.to_numpy().tolist()]
    sizes, sampling = np.array([stratum.value for stratum in strata]), np.array(list(map(_sampling, events)))
    found = events.recaptured
    missed = fish_in(found.assign(weight=found["weight"] * (found["weight"] - 1).clip(lower=0))) / fish_in(found) ** 2
    common = correction_cv**2 + missed
    # A stratum's size changes in proportion to its share of each event.
    inverse = (1 / shares.where(shares > 0)).to_numpy()
    own = np.sqrt((inverse - 1) @ sampling + common)
    shared = ((sizes / sizes.sum()) ** 2 @ inverse - 1) @ sampling
    estimates = [*map(_widened, strata, own), _widened(total(strata), sqrt(max(shared, 0) + common))]
    table = pd.concat([counts.set_axis(counts.index.astype("str")), counts.sum().to_frame(TOTAL).T])
    table = table.rename_axis("stratum").reset_index().join(pd.DataFrame(estimates))
    return table.drop(columns="interval").rename(columns={"value": "estimate"})


def skewed_estimate(value: float, se: float, least: float, note: str = "") -> Estimate:
    """With a lognormal interval for what lies above the `least` that it could be."""
    unseen = max(value - least, 0)
    factor = exp(Z_95 * sqrt(log1p((se / unseen) ** 2))) if unseen else 1
    return Estimate(
        float(value), se, float(value - unseen + unseen / factor), float(value + unseen * (factor - 1)), note
    )


def stratified_composition(counts: pd.DataFrame, sizes: pd.Series, errors: pd.Series) -> pd.DataFrame:
    """Each class's share of the run: equations 1 and 2 of the Kuskokwim report's Appendix A2.

    `counts` has a row for each stratum and a column for each class. The interval is the exact binomial one for a
    simple sample that would be as precise (Korn and Graubard's).
    """
    sampled, run = counts.sum(axis=1), sizes.sum(skipna=False)
    within = counts.div(sampled, axis=0)
    rows = []
    for name, shares in within.items():
        if (sampled < 2).any() or not run > 0:
            why = f'stratum "{sampled.idxmin()}" has under 2 fish sampled' if run > 0 else "a stratum has no run size"
            rows.append({"class": name, "share": nan, "se": nan, "lower": nan, "upper": nan, "fish": nan, "note": why})
            continue
        share = min(float(sizes @ shares / run), 1.0)
        variance = (sizes**2 * shares * (1 - shares) / (sampled - 1) + (shares - share) ** 2 * errors**2).sum() / run**2
        simple = share * (1 - share) / variance if variance > 1e-15 else run**2 / (sizes**2 / sampled).sum()
        limits = proportion(share * simple, simple)
        spread = {"se": sqrt(variance), "lower": limits.lower, "upper": limits.upper}
        rows.append({"class": name, "share": share, **spread, "fish": share * run, "note": ""})
    return pd.DataFrame(rows)


def _cv_of_rate(successes: int, trials: int) -> float:
    """Half a fish on each side keeps 7 of 7 from being certain. An untested rate is taken as exact."""
    return sqrt((trials - successes + 0.5) / (successes + 0.5) / trials) if trials else 0.0


def _sampling(sample: pd.DataFrame) -> float:
    """The variance of a stratum's share of an event, over share * (1 - share). It is 0 for a census."""
    size = effective_size(with_trait(sample, "stratum"))
    return max(1 / size - 1 / fish_in(sample), 0) if size else 0.0


def _widened(size: Abundance, cv: float) -> Abundance:
    """With a further relative error, which is independent of its own."""
    if isnan(size.value) or not cv > 1e-6:
        return size
    below, above = (exp(hypot(log(limit / size.value), Z_95 * cv)) for limit in (size.lower, size.upper))
    return replace(size, se=hypot(size.se, cv * size.value), lower=size.value / below, upper=size.value * above)
