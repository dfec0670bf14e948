"""Applying a rulebook to histories. The first rule that holds wins."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from telemetry.arrays import Integers, Mask
from telemetry.fates.as_of import AsOf
from telemetry.fates.evidence import BUILT_IN_PARAMETERS, Evidence
from telemetry.fates.facts import FACTS, written
from telemetry.fates.language import Evaluator, Term, fact_term
from telemetry.fates.rulebook import UNASSIGNED, Rule, Rulebook
from telemetry.fates.track import Course
from telemetry.history.fieldwork import Fieldwork
from telemetry.history.groups import Runs, changes, spans
from telemetry.history.screening import screen
from telemetry.parsing.times import DAY_S
from telemetry.study.settings import Settings

PLACE = ("reach", "channel", "stream", "rkm", "latitude", "longitude")


@dataclass(frozen=True)
class Assessment:
    """Some fish with their observations and a rulebook, from which their verdicts follow.

    The steps are properties, each worked out once: `screened` says which observations are believed, `evidence` what
    those show, and `verdicts` which rule holds first. A `fish_row` is a position in `fish`.

    To ask "what if", take `only` the fish in question, change something, and compare the verdicts.
    """

    fish: pd.DataFrame
    observations: pd.DataFrame
    fieldwork: Fieldwork
    rulebook: Rulebook
    as_of: AsOf

    def only(self, fish: Integers) -> Self:
        """An assessment of these fish alone, numbered from 0. A fish may be listed many times."""
        runs = Runs(changes(self.observations["fish_row"]))
        fish_row, rows = spans(runs.first[fish], (runs.last - runs.first + 1)[fish])
        observations = self.observations.iloc[rows].assign(fish_row=fish_row, origin=rows).reset_index(drop=True)
        return replace(self, fish=self.fish.iloc[fish].reset_index(drop=True), observations=observations)

    def judged_by(self, rulebook: Rulebook) -> Self:
        """The same fish under other rules, without screening them again."""
        other = replace(self, rulebook=rulebook)
        other.__dict__["screened"] = self.screened
        # Facts turn only on the built-in parameters, and are the slow part.
        if all(rulebook.parameters[name] == self.rulebook.parameters[name] for name in BUILT_IN_PARAMETERS):
            other.__dict__["evaluator"] = Evaluator(self.evidence)
        return other

    @cached_property
    def screened(self) -> pd.DataFrame:
        return screen(self.observations, self.fieldwork.river, self.settings.screening)

    @property
    def settings(self) -> Settings:
        return self.fieldwork.settings

    @property
    def course(self) -> Course:
        return self.evidence.course

    @property
    def evidence(self) -> Evidence:
        return self.evaluator.evidence

    @cached_property
    def evaluator(self) -> Evaluator:
        track = self.screened[self.screened["accepted"]]
        rules = self.rulebook
        return Evaluator(Evidence(track, self.fish, self.fieldwork, self.as_of, rules.parameters, rules.direction))

    @cached_property
    def winners(self) -> Integers:
        """Each fish's rule by number, or one past the last if none holds."""
        holds = [self.evaluator.of(rule.when) for rule in self.rulebook.rules]
        return np.asarray(np.argmax([*holds, np.ones(len(self.fish), dtype=bool)], axis=0))

    @cached_property
    def verdicts(self) -> pd.DataFrame:
        """What the rules say of each fish (see `columns.VERDICT`)."""
        rules = self.rulebook.rules
        fate = np.array([*(rule.fate for rule in rules), UNASSIGNED], dtype=object)[self.winners]
        last_known = self.value("last_known")
        time = np.select(
            [self.winners == number for number in range(len(rules))],
            [self.evaluator.of(rule.time) for rule in rules],
            np.nan,
        )
        return pd.DataFrame(
            {
                "fate": fate,
                "rule": np.array([*(rule.name for rule in rules), ""], dtype=object)[self.winners],
                "fate_time": np.where(np.isnan(time), last_known, time) * DAY_S,
                **self.places(fate),
            }
        )

    def places(self, fate: np.ndarray) -> dict[str, np.ndarray]:
        """Where each fish is put with this fate: at its destination, farthest or highest, or else as last known."""
        evidence, rows = self.evidence, self.evidence.last_row
        for attribute, preferred in (
            ("dead", evidence.body_row),
            ("placed_at_destination", evidence.destination_row),
            ("placed_at_farthest", evidence.farthest_row),
            ("at_highest", evidence.destination.highest_row),
        ):
            fates = [name for name, meaning in self.rulebook.fates.items() if getattr(meaning, attribute)]
            rows = np.where(np.isin(fate, fates) & (preferred >= 0), preferred, rows)
        return {name: evidence.place(rows, name) for name in PLACE}

    def differs_from(self, other: Self, fish_row: Integers) -> Mask:
        """Whether each fish here has another fate or reach than the fish on its `fish_row` of the other."""
        mine, theirs = (assessment.verdicts[["fate", "reach"]].to_numpy() for assessment in (self, other))
        return np.asarray((mine != theirs[fish_row]).any(axis=1))

    def value(self, name: str) -> np.ndarray:
        """A fact's value for each fish, whatever the rulebook may mean by the same name."""
        return self.evaluator.of(fact_term(name) if name in FACTS else self.rulebook.names[name])

    def reasons(self) -> np.ndarray:
        """Each fish's reason, as its rule words it."""
        reasons = np.full(len(self.fish), "No rule holds. End the rulebook with a rule that has no condition.", object)
        for number, rule in enumerate(self.rulebook.rules):
            rows = np.flatnonzero(self.winners == number)
            if rows.size:
                reasons[rows] = self._sentences(rule, rows)
        return reasons

    def explain(self, fish_row: int) -> pd.DataFrame:
        """Each rule, whether it held for this fish, and the values on which that turned."""
        rows = []
        for number, rule in enumerate(self.rulebook.rules):
            held = "holds, but an earlier rule won" if self.evaluator.of(rule.when)[fish_row] else "does not hold"
            values = ", ".join(f"{name} = {self.spelled(term, fish_row)}" for name, term in rule.when.uses)
            rows.append(
                (
                    rule.name,
                    rule.fate,
                    rule.condition,
                    "fired" if number == self.winners[fish_row] else held,
                    values,
                )
            )
        return pd.DataFrame(rows, columns=["rule", "fate", "when", "outcome", "values"])

    def spelled(self, term: Term, fish_row: int) -> str:
        """A term's value for one fish, in words."""
        values = np.array(term.fixed, dtype=object) if term.is_list else self.evaluator.of(term)[[fish_row]]
        words = ", ".join(written(values, term.kind, self.settings.timezone))
        return f"[{words}]" if term.is_list else words

    def _sentences(self, rule: Rule, rows: Integers) -> np.ndarray:
        sentences = np.full(len(rows), "", dtype=object)
        for words, term, style in rule.reason:
            sentences += words
            if term:
                values = written(self.evaluator.of(term)[rows], term.kind, self.settings.timezone, style)
                sentences += np.array(values, dtype=object)
        return sentences
