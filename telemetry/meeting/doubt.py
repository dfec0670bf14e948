"""The review queue: the fish whose fate or reach could reasonably be otherwise, and what else it could be."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from telemetry.fates.alternatives import BELIEVED, DROPPED, OVERHEARD, changed_by
from telemetry.fates.decisions import DISPUTED, LAPSED, outcome
from telemetry.fates.flags import FLAGS
from telemetry.fates.rulebook import read_rulebook
from telemetry.fates.season import Season
from telemetry.history.support import in_words
from telemetry.parsing.times import day_names

_NUDGE = 0.25
_BY_A_PLACE_KM = 1.0
_SPEED_LIMITS = ("upstream_km_day", "downstream_km_day")
# Doubt is a score for ordering, not a probability.
_FLAG_DOUBT = {
    "contradicted": 20.0,
    "changed_since_final": 20.0,
    "faulty_row": 8.0,
    "set_aside": 6.0,
    "dead_but_moved": 5.0,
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
    reopened = season.flags[["contradicted", "changed_since_final", DISPUTED, LAPSED]].any(axis=1)
    unsettled = (fates["decided_by"] == "rule") | reopened
    sources = (_troubled, _flagged, _doubtful_records, _thresholds, _never_found_alive, _unconfirmed, _dead_by_a_place)
    found = [doubt for source in sources for doubt in source(season)] if unsettled.any() else []
    doubts = pd.DataFrame(found, columns=_Doubt._fields)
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


def _troubled(season: Season) -> Iterator[_Doubt]:
    """Fish on which reviewers disagree, and those that a decision no longer fits."""
    for trouble in season.troubles:
        why = f"{FLAGS[trouble.flag]} By the {'other' if trouble.flag == DISPUTED else 'decision'}, it would be "
        for who in trouble.fish:
            yield _Doubt(who, _FLAG_DOUBT["contradicted"], trouble.could_be, f"{why}{trouble.could_be}.")


def _flagged(season: Season) -> Iterator[_Doubt]:
    """Doubts that no trial can settle, since they lie in the sheets or in what people decided."""
    fates, signed = season.fates, season.minutes.final
    signed = (fates.iloc[:0] if signed is None else signed).set_index("fish")[["fate", "reach"]]
    signed = signed.reindex(fates["fish"]).fillna({"fate": "not in the study", "reach": ""})
    others = {
        "contradicted": list(map(outcome, fates["rule_fate"], fates["rule_reach"])),
        "changed_since_final": list(map(outcome, signed["fate"], signed["reach"])),
        "faulty_row": ["anything, if its row is wrong"] * len(fates),
        "set_aside": ["something else, if that were used"] * len(fates),
        "dead_but_moved": ["alive"] * len(fates),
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
    found = found.assign(faint=(rows["from_afar"] & ~rows["weak"]).to_numpy())
    for one, place, day, basis, doubt in zip(found.itertuples(), places, days, words, doubts, strict=True):
        other, what = outcome(one.fate, one.reach), f"its {place} on {day} ({basis})".replace(f"{day} on {day}", day)
        if one.trial == BELIEVED and one.faint:
            why = f"The station heard {what} only faintly. If the fish did go that way, it would be {other}."
            yield _Doubt(one.who, _CONFLICT_DOUBT, other, why)
        elif one.trial == BELIEVED:
            yield _Doubt(one.who, doubt, other, f"If {what} is the fish, it would be {other}.")
        elif one.trial == DROPPED:
            yield _Doubt(one.who, doubt, other, f"If {what} is noise, it would be {other}.")
        elif one.trial == OVERHEARD:
            why = f"The station heard {what} only faintly. If the fish was on the other stream, it would be {other}."
            yield _Doubt(one.who, _CONFLICT_DOUBT, other, why)
        else:
            why = f"Other observations outweighed {what}. If they are the wrong ones, it would be {other}."
            yield _Doubt(one.who, _CONFLICT_DOUBT, other, why)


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
                other = outcome(one.fate, one.reach)
                why = f"With {name} at {moved:g}, not {value:g}, it would be {other}."
                yield _Doubt(one.who, _THRESHOLD_DOUBT, other, why)


def _never_found_alive(season: Season) -> Iterator[_Doubt]:
    """Spawners that surveys found dead, but never alive in their reach. A carcass may have come from anywhere above."""
    case, fates = season.case, season.fates
    track = case.workings.evidence
    there = track.column("reach") == track.spread(fates["reach"].to_numpy(dtype=object))
    found_alive = track.runs.sum(there & track.is_fix & track.column("live")) > 0
    settled = case.value("days_at_destination") >= season.rulebook.parameters["settling_days"]
    doubtful = (fates["role"] == "spawner") & case.value("sustained_mortality") & ~found_alive & ~settled
    spans, spawning = season.work.reaches.spans, season.work.reaches.table["spawning"]
    spans = spans[spans["reach"].map(spawning).astype(bool)].sort_values("from_rkm")
    for who in fates.index[doubtful]:
        reach, last_reach = fates["reach"][who], case.value("last_reach")[who]
        higher = (spans["channel"] == season.verdicts["channel"][who]) & (spans["from_rkm"] > fates["rkm"][who])
        other = next((name for name in [*spans["reach"][higher], last_reach] if name != reach), "")
        could_be = outcome(fates["fate"][who], other) if spawning.get(other, False) else "a fish that died unspawned"
        why = f"No survey found it alive in {reach}, so it could be {could_be}."
        yield _Doubt(who, _UNSEEN_DOUBT, could_be, why)


def _unconfirmed(season: Season) -> Iterator[_Doubt]:
    """Fish of which the rules say only that their end is not known, where the history suggests one."""
    value, fates = season.case.value, season.fates
    unknown = (fates["role"] == "censored") & (value("return_kind") == "")
    if any(fate.role == "spawner" for fate in season.rulebook.fates.values()):
        for who in fates.index[unknown & value("in_spawning_reach") & season.meaning(fates["fate"], "dead")]:
            could_be = f"a spawner in {value('destination_reach')[who]}"
            yield _Doubt(who, _UNSEEN_DOUBT, could_be, f"It got to a spawning reach, so it could be {could_be}.")
        for who in fates.index[unknown & value("turned_back")]:
            could_be = "a fish that left the river"
            yield _Doubt(who, _THRESHOLD_DOUBT, could_be, f"It was last heard heading down, so it could be {could_be}.")


def _dead_by_a_place(season: Season) -> Iterator[_Doubt]:
    """A tag that came to rest by a village or camp may have been taken there, whatever came before."""
    value, fates = season.case.value, season.fates
    died = fates["role"].isin(["tagging_loss", "death"]) & (value("return_kind") == "")
    near = value("km_to_place") <= season.rulebook.parameters.get("village_km", _BY_A_PLACE_KM)
    for who in fates.index[died & near & (value("surveys_motionless") >= 2)]:
        why = f"Its tag lies by {value('nearest_place')[who]}, so it could be an unreported harvest."
        yield _Doubt(who, _THRESHOLD_DOUBT, "an unreported harvest", why)
