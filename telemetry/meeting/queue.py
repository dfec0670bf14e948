"""The review queue: the fish whose fate or reach could reasonably be otherwise, and what else it could be.

`Agenda` keeps the queue up to date through a meeting, where a decision recomputes its own fish and no other.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from telemetry.fates.decisions import DISPUTED, LAPSED, outcome
from telemetry.fates.flags import BELIEVED, DROPPED, FLAGS, OVERHEARD, changed_by
from telemetry.fates.rulebook import read_rulebook
from telemetry.fates.season import Season
from telemetry.history.support import in_words
from telemetry.parsing.times import day_names
from telemetry.store.meetings import DecisionLog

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
    """One reason to review a fish: its score, what else the fish could be, and a sentence that says why."""

    fish_row: int
    doubt: float
    could_be: str
    why_review: str


def review_queue(season: Season) -> pd.DataFrame:
    """The fish with something to doubt, most doubtful first.

    A decision takes a fish off the queue, unless it is contradicted, disputed or lapsed, or the fish has changed since
    the season was signed off.
    """
    fates = season.fates
    reopened = season.flags[["contradicted", "changed_since_final", DISPUTED, LAPSED]].any(axis=1)
    unsettled = (fates["decided_by"] == "rule") | reopened
    sources = (_troubled, _flagged, _doubtful_records, _thresholds, _never_found_alive, _unconfirmed, _dead_by_a_place)
    found = [doubt for source in sources for doubt in source(season)] if unsettled.any() else []
    doubts = pd.DataFrame(found, columns=_Doubt._fields)
    doubts = doubts.sort_values("doubt", ascending=False, kind="stable").drop_duplicates(["fish_row", "could_be"])
    # The worst doubt counts in full, so that many small ones do not outrank it.
    doubts["doubt"] /= 3.0 ** doubts.groupby("fish_row").cumcount()
    by_fish = doubts.groupby("fish_row").agg(
        doubt=("doubt", "sum"),
        why_review=("why_review", lambda why: " ".join(why[:3])),
        could_be=("could_be", lambda others: "; ".join(others[:3])),
    )
    queue = fates.loc[unsettled, ["fish", "fate", "reach", "reason", "flags"]].join(by_fish.round(2), how="inner")
    queue = queue.sort_values("doubt", ascending=False, kind="stable").reset_index(drop=True)
    return queue.assign(rank=queue.index + 1)[_COLUMNS]


def _troubled(season: Season) -> Iterator[_Doubt]:
    """Doubts about fish on which reviewers disagree, and those that a decision has ceased to fit."""
    for fault in season.decision_faults:
        why = f"{FLAGS[fault.flag]} By the {'other' if fault.flag == DISPUTED else 'decision'}, it would be "
        for fish_row in fault.fish:
            yield _Doubt(fish_row, _FLAG_DOUBT["contradicted"], fault.could_be, f"{why}{fault.could_be}.")


def _flagged(season: Season) -> Iterator[_Doubt]:
    """Doubts from a fish's flags. They lie in the sheets or in what people decided, so no trial can settle them."""
    fates, signed = season.fates, season.decision_log.final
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
        for fish_row in fates.index[season.flags[name]]:
            yield _Doubt(
                fish_row, doubt, others[name][fish_row], f"{FLAGS[name]} It could be {others[name][fish_row]}."
            )


def _doubtful_records(season: Season) -> Iterator[_Doubt]:
    """Doubts from observations that would change a fate or reach if screening had judged them otherwise.

    The likelier it is that screening judged wrongly, the greater the doubt.
    """
    found = season.alternatives
    rows = season.screened.loc[found["row"]]
    days, words = day_names(rows["start"], season.settings.timezone), in_words(rows)
    places = rows["kind"].map({"visit": "visit to ", "fix": "fix on "}).astype("str") + rows["source"]
    is_fish = 1 / (1 + 10 ** -rows["support"].to_numpy())
    doubts = np.interp(np.where(found["trial"] == DROPPED, 1 - is_fish, is_fish), [0, 0.5], _RECORD_DOUBT)
    found = found.assign(faint=(rows["from_afar"] & ~rows["weak"]).to_numpy())
    for one, place, day, basis, doubt in zip(found.itertuples(), places, days, words, doubts, strict=True):
        other, what = outcome(one.fate, one.reach), f"its {place} on {day} ({basis})".replace(f"{day} on {day}", day)
        if one.trial == BELIEVED and one.faint:
            why = f"The station heard {what} only faintly. If the fish did go that way, it would be {other}."
            yield _Doubt(one.fish_row, _CONFLICT_DOUBT, other, why)
        elif one.trial == BELIEVED:
            yield _Doubt(one.fish_row, doubt, other, f"If {what} is the fish, it would be {other}.")
        elif one.trial == DROPPED:
            yield _Doubt(one.fish_row, doubt, other, f"If {what} is noise, it would be {other}.")
        elif one.trial == OVERHEARD:
            why = f"The station heard {what} only faintly. If the fish was on the other stream, it would be {other}."
            yield _Doubt(one.fish_row, _CONFLICT_DOUBT, other, why)
        else:
            why = f"Other observations outweighed {what}. If they are the wrong ones, it would be {other}."
            yield _Doubt(one.fish_row, _CONFLICT_DOUBT, other, why)


def _thresholds(season: Season) -> Iterator[_Doubt]:
    """Doubts about fish whose fate or reach would change if a rule's threshold or a speed limit moved a little."""
    assessment, book, settings = season.assessment, season.rulebook, season.settings
    # A river kilometre is a place, not a threshold.
    numbers = {k: v for k, v in book.parameters.items() if type(v) in (int, float) and not k.endswith("_rkm")}
    limits = {name: getattr(settings.screening, name) for name in _SPEED_LIMITS}
    for name, value in (numbers | limits).items():
        for moved in (value * (1 - _NUDGE), value * (1 + _NUDGE)):
            if name in limits:
                screening = settings.screening.model_copy(update={name: moved})
                fieldwork = replace(assessment.fieldwork, settings=settings.model_copy(update={"screening": screening}))
                trial = replace(assessment, fieldwork=fieldwork)
            else:
                rules = read_rulebook(book.text, book.name, {**settings.rules, name: moved}, settings.timezone)
                trial = assessment.judged_by(rules)
            for one in changed_by(trial, assessment, np.arange(len(assessment.fish))).itertuples():
                other = outcome(one.fate, one.reach)
                why = f"With {name} at {moved:g}, not {value:g}, it would be {other}."
                yield _Doubt(one.fish_row, _THRESHOLD_DOUBT, other, why)


def _never_found_alive(season: Season) -> Iterator[_Doubt]:
    """Doubts about spawners that surveys found dead, but never alive in their reach.

    A carcass may have come from anywhere above.
    """
    assessment, fates = season.assessment, season.fates
    track = assessment.evidence
    there = track.column("reach") == track.spread(fates["reach"].to_numpy(dtype=object))
    found_alive = track.runs.sum(there & track.is_fix & track.column("live")) > 0
    settled = assessment.value("days_at_destination") >= season.rulebook.parameters["settling_days"]
    doubtful = (fates["role"] == "spawner") & assessment.value("sustained_mortality") & ~found_alive & ~settled
    spans, spawning = season.reaches.spans, season.reaches.table["spawning"]
    spans = spans[spans["reach"].map(spawning).astype(bool)].sort_values("from_rkm")
    for fish_row in fates.index[doubtful]:
        reach, last_reach = fates["reach"][fish_row], assessment.value("last_reach")[fish_row]
        higher = (spans["channel"] == season.verdicts["channel"][fish_row]) & (
            spans["from_rkm"] > fates["rkm"][fish_row]
        )
        other = next((name for name in [*spans["reach"][higher], last_reach] if name != reach), "")
        could_be = (
            outcome(fates["fate"][fish_row], other) if spawning.get(other, False) else "a fish that died unspawned"
        )
        why = f"No survey found it alive in {reach}, so it could be {could_be}."
        yield _Doubt(fish_row, _UNSEEN_DOUBT, could_be, why)


def _unconfirmed(season: Season) -> Iterator[_Doubt]:
    """Doubts about fish whose end the rules call unknown, but whose history suggests one."""
    value, fates = season.value, season.fates
    unknown = (fates["role"] == "censored") & (value("return_kind") == "")
    if any(fate.role == "spawner" for fate in season.rulebook.fates.values()):
        for fish_row in fates.index[unknown & value("in_spawning_reach") & season.meaning(fates["fate"], "dead")]:
            could_be = f"a spawner in {value('destination_reach')[fish_row]}"
            yield _Doubt(fish_row, _UNSEEN_DOUBT, could_be, f"It got to a spawning reach, so it could be {could_be}.")
        for fish_row in fates.index[unknown & value("turned_back")]:
            could_be = "a fish that left the river"
            yield _Doubt(
                fish_row, _THRESHOLD_DOUBT, could_be, f"It was last heard heading down, so it could be {could_be}."
            )


def _dead_by_a_place(season: Season) -> Iterator[_Doubt]:
    """Doubts about dead fish whose tags came to rest by a village or camp.

    Such a tag may have been taken there with its fish, whatever came before.
    """
    value, fates = season.value, season.fates
    died = fates["role"].isin(["tagging_loss", "death"]) & (value("return_kind") == "")
    near = value("km_to_place") <= season.rulebook.parameters.get("village_km", _BY_A_PLACE_KM)
    for fish_row in fates.index[died & near & (value("surveys_motionless") >= 2)]:
        why = f"Its tag lies by {value('nearest_place')[fish_row]}, so it could be an unreported harvest."
        yield _Doubt(fish_row, _THRESHOLD_DOUBT, "an unreported harvest", why)


@dataclass(frozen=True)
class _Part:
    """A season of all the fish or of just some, which works out their doubts once."""

    season: Season

    @cached_property
    def doubts(self) -> dict[str, tuple[float, str]]:
        """The `doubt` and `why_review` of each fish to review, by its ID."""
        queue = review_queue(self.season)
        return {row.fish: (row.doubt, row.why_review) for row in queue.itertuples()}


@dataclass(frozen=True)
class Agenda:
    """The season as a meeting has left it so far. It is never changed, so threads can share it.

    `log`, `decisions` and `fates` are those that a run with `decision_log` would give.
    """

    decision_log: DecisionLog
    log: pd.DataFrame
    decisions: pd.DataFrame
    fates: pd.DataFrame
    _first: _Part
    _revised: dict[str, _Part] = field(default_factory=dict)

    @classmethod
    def of(cls, season: Season) -> Self:
        """The agenda at the start of a meeting."""
        return cls(season.decision_log, season.log, season.decisions, season.fates, _Part(season))

    @property
    def opening(self) -> Season:
        """The whole season as the meeting began. It lacks later decisions, but has the river, settings and rulebook."""
        return self._first.season

    def after(self, decision_log: DecisionLog) -> Self:
        """The agenda with whatever has been decided or undone since. The sign-off must be the same."""
        if decision_log.state == self.decision_log.state:
            return self
        log = self.opening.log_of(decision_log)
        decisions = self.opening.in_force(log)
        differing = pd.concat([self.decisions, decisions]).drop_duplicates(["key", "fish_row"], keep=False)
        fish_row = np.setdiff1d(
            [*differing["fish_row"], *(fish_row for each in differing["suspects"] for fish_row in each)], [-1]
        )
        if not fish_row.size:
            return replace(self, decision_log=decision_log, log=log, decisions=decisions)
        part = _Part(self.opening.only(fish_row, decision_log))
        fates = pd.concat([self.fates.drop(index=fish_row), part.season.fates.set_axis(fish_row)]).sort_index()
        revised = self._revised | dict.fromkeys(part.season.fish["fish"], part)
        return replace(self, decision_log=decision_log, log=log, decisions=decisions, fates=fates, _revised=revised)

    def find(self, fish: str) -> tuple[Season, int]:
        """A season that is up to date for this fish, and its `fish_row` there."""
        name = self.opening.fish["fish"][self.opening.fish_row(fish)]
        season = self._revised.get(name, self._first).season
        return season, season.fish_row(name)

    @cached_property
    def queue(self) -> pd.DataFrame:
        """The fish to review, most doubtful first, with their `doubt` and `why_review`. Indexed like `fates`."""
        found = {
            fish_row: doubt
            for fish_row, name in enumerate(self.fates["fish"].tolist())
            if (doubt := self._revised.get(name, self._first).doubts.get(name))
        }
        queue = pd.DataFrame(list(found.values()), list(found), ["doubt", "why_review"])
        return queue.sort_values("doubt", ascending=False, kind="stable")
