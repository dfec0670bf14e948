"""The review queue: the fish whose fate or reach could reasonably be otherwise, and what else it could be."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from telemetry.fates.alternatives import BELIEVED, DROPPED, OVERHEARD, changed_by
from telemetry.fates.flags import FLAGS
from telemetry.fates.rulebook import read_rulebook
from telemetry.fates.season import Season
from telemetry.history.support import in_words
from telemetry.study.times import day_names

_NUDGE = 0.25
_SPEED_LIMITS = ("upstream_km_day", "downstream_km_day")
# Doubt is a score for ordering, not a probability.
_FLAG_DOUBT = {
    "contradicted": 20.0,
    "changed_since_final": 20.0,
    "faulty_row": 8.0,
    "heard_after_return": 4.0,
    "below_release": 3.0,
}
_RECORD_DOUBT, _CONFLICT_DOUBT, _UNSEEN_DOUBT, _THRESHOLD_DOUBT = (2.5, 10.0), 4.0, 3.0, 2.0
_COLUMNS = ["rank", "fish", "fate", "reach", "doubt", "why_review", "reason", "flags", "could_be"]


class _Doubt(NamedTuple):
    who: int
    doubt: float
    could_be: str
    why_review: str


def review_queue(season: Season) -> pd.DataFrame:
    """Every fish with something to doubt, most doubtful first. A decision takes it off, until contradicted."""
    fates = season.fates
    unsettled = (fates["decided_by"] == "rule") | season.flags["contradicted"] | season.flags["changed_since_final"]
    sources = (_flagged, _doubtful_records, _thresholds, _passed_unheard) if unsettled.any() else ()
    doubts = pd.DataFrame([doubt for source in sources for doubt in source(season)], columns=_Doubt._fields)
    doubts = doubts.sort_values("doubt", ascending=False, kind="stable").drop_duplicates(["who", "could_be"])
    # The worst doubt counts in full, so that many small ones do not outrank it.
    doubts["doubt"] /= 3.0 ** doubts.groupby("who").cumcount()
    by_fish = doubts.groupby("who").agg(
        doubt=("doubt", "sum"),
        why_review=("why_review", lambda why: " ".join(why[:3])),
        could_be=("could_be", lambda others: "; ".join(others[:3])),
    )
    queue = fates.loc[unsettled, ["fish", "fate", "reach", "reason", "flags"]].join(by_fish.round(2), how="inner")
    queue = queue.sort_values("doubt", ascending=False, kind="stable").reset_index(drop=True)
    return queue.assign(rank=queue.index + 1)[_COLUMNS]


def _outcome(fate: str, reach: str) -> str:
    return f"{fate} in {reach}" if reach else fate


def _flagged(season: Season) -> Iterator[_Doubt]:
    """Doubts that no trial can settle, since they lie in the sheets or in what people decided."""
    fates, signed = season.fates, season.minutes.final
    signed = (fates.iloc[:0] if signed is None else signed).set_index("fish")[["fate", "reach"]]
    signed = signed.reindex(fates["fish"]).fillna({"fate": "not in the study", "reach": ""})
    others = {
        "contradicted": list(map(_outcome, fates["rule_fate"], fates["rule_reach"])),
        "changed_since_final": list(map(_outcome, signed["fate"], signed["reach"])),
        "faulty_row": ["anything, if its row is wrong"] * len(fates),
        "heard_after_return": ["still in the river"] * len(fates),
        "below_release": ["a fish that fell back and did not spawn"] * len(fates),
    }
    for name, doubt in _FLAG_DOUBT.items():
        for who in fates.index[season.flags[name]]:
            yield _Doubt(who, doubt, others[name][who], f"{FLAGS[name]} It could be {others[name][who]}.")


def _doubtful_records(season: Season) -> Iterator[_Doubt]:
    """The likelier it is that screening judged wrongly, the greater the doubt."""
    found = season.alternatives
    rows = season.case.screened.loc[found["row"]]
    days, words = day_names(rows["start"], season.settings.timezone), in_words(rows)
    places = rows["kind"].map({"visit": "visit to ", "fix": "fix on "}).astype("str") + rows["source"]
    is_fish = 1 / (1 + 10 ** -rows["support"].to_numpy())
    doubts = np.interp(np.where(found["trial"] == DROPPED, 1 - is_fish, is_fish), [0, 0.5], _RECORD_DOUBT)
    for one, place, day, basis, doubt in zip(found.itertuples(), places, days, words, doubts, strict=True):
        outcome, what = _outcome(one.fate, one.reach), f"its {place} on {day} ({basis})".replace(f"{day} on {day}", day)
        if one.trial == BELIEVED:
            yield _Doubt(one.who, doubt, outcome, f"If {what} is no noise, it would be {outcome}.")
        elif one.trial == DROPPED:
            yield _Doubt(one.who, doubt, outcome, f"If {what} is noise, it would be {outcome}.")
        elif one.trial == OVERHEARD:
            why = f"The station heard {what} only faintly. If the fish was on the other stream, it would be {outcome}."
            yield _Doubt(one.who, _CONFLICT_DOUBT, outcome, why)
        else:
            why = f"Other observations outweighed {what}. If they are the wrong ones, it would be {outcome}."
            yield _Doubt(one.who, _CONFLICT_DOUBT, outcome, why)


def _thresholds(season: Season) -> Iterator[_Doubt]:
    """Fish that lie so near a threshold of the rules, or a speed limit, that moving it a little would change them."""
    case, book, settings = season.case, season.rulebook, season.settings
    # A river kilometre is a place, not a threshold.
    numbers = {k: v for k, v in book.parameters.items() if type(v) in (int, float) and not k.endswith("_rkm")}
    limits = {name: getattr(settings.screening, name) for name in _SPEED_LIMITS}
    for name, value in (numbers | limits).items():
        for moved in (value * (1 - _NUDGE), value * (1 + _NUDGE)):
            if name in limits:
                screening = settings.screening.model_copy(update={name: moved})
                work = replace(case.work, settings=settings.model_copy(update={"screening": screening}))
                trial = replace(case, work=work)
            else:
                rules = read_rulebook(book.text, book.name, {**settings.rules, name: moved}, settings.timezone)
                trial = case.judged_by(rules)
            for one in changed_by(trial, case, np.arange(len(case.fish))).itertuples():
                outcome = _outcome(one.fate, one.reach)
                why = f"With {name} at {moved:g}, not {value:g}, it would be {outcome}."
                yield _Doubt(one.who, _THRESHOLD_DOUBT, outcome, why)


def _passed_unheard(season: Season) -> Iterator[_Doubt]:
    yield from ()
