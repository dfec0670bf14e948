"""Applying a rulebook to histories. The first rule that holds wins."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from telemetry.arrays import Integers, Mask
from telemetry.fates.evidence import BUILT_IN_PARAMETERS, Evidence
from telemetry.fates.facts import FACTS
from telemetry.fates.kinds import written
from telemetry.fates.language import Term, Workings, fact_term
from telemetry.fates.moment import Moment
from telemetry.fates.rulebook import UNASSIGNED, Rule, Rulebook
from telemetry.history.fieldwork import Fieldwork
from telemetry.history.groups import Runs, changes, spans
from telemetry.history.screening import screen
from telemetry.parsing.times import DAY_S

PLACE = ("reach", "channel", "stream", "rkm", "latitude", "longitude")


@dataclass(frozen=True)
class Case:
    """Fish, their observations, and the rules by which to judge them. `who` is a position in `fish`.

    To ask "what if", take `only` the fish in question, change something, and compare the verdicts.
    """

    fish: pd.DataFrame
    observations: pd.DataFrame
    work: Fieldwork
    rulebook: Rulebook
    moment: Moment

    def only(self, fish: Integers) -> Self:
        """A fish may be listed many times. `origin` is each observation's row in this case."""
        runs = Runs(changes(self.observations["who"]))
        who, rows = spans(runs.first[fish], (runs.last - runs.first + 1)[fish])
        observations = self.observations.iloc[rows].assign(who=who, origin=rows).reset_index(drop=True)
        return replace(self, fish=self.fish.iloc[fish].reset_index(drop=True), observations=observations)

    def judged_by(self, rulebook: Rulebook) -> Self:
        """The same fish under other rules, without screening them again."""
        other = replace(self, rulebook=rulebook)
        other.__dict__["screened"] = self.screened
        # Facts turn only on the built-in parameters, and are the slow part.
        if all(rulebook.parameters[name] == self.rulebook.parameters[name] for name in BUILT_IN_PARAMETERS):
            other.__dict__["workings"] = Workings(self.workings.evidence)
        return other

    @cached_property
    def screened(self) -> pd.DataFrame:
        return screen(self.observations, self.work.river, self.work.settings.screening)

    @cached_property
    def workings(self) -> Workings:
        track = self.screened[self.screened["accepted"]]
        rules = self.rulebook
        return Workings(Evidence(track, self.fish, self.work, self.moment, rules.parameters, rules.direction))

    @cached_property
    def winners(self) -> Integers:
        """Each fish's rule by number, or one past the last if none holds."""
        holds = [self.workings.of(rule.when) for rule in self.rulebook.rules]
        return np.asarray(np.argmax([*holds, np.ones(len(self.fish), dtype=bool)], axis=0))

    @cached_property
    def verdicts(self) -> pd.DataFrame:
        """Each fish's fate, rule, time and place."""
        rules = self.rulebook.rules
        fate = np.array([*(rule.fate for rule in rules), UNASSIGNED], dtype=object)[self.winners]
        last_known = self.value("last_known")
        time = np.select(
            [self.winners == number for number in range(len(rules))],
            [self.workings.of(rule.time) for rule in rules],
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
        evidence, rows = self.workings.evidence, self.workings.evidence.last_row
        for attribute, preferred in (
            ("dead", evidence.body_row),
            ("placed_at_destination", evidence.destination_row),
            ("placed_at_farthest", evidence.farthest_row),
            ("at_highest", evidence.destination.highest_row),
        ):
            fates = [name for name, meaning in self.rulebook.fates.items() if getattr(meaning, attribute)]
            rows = np.where(np.isin(fate, fates) & (preferred >= 0), preferred, rows)
        return {name: evidence.place(rows, name) for name in PLACE}

    def differs_from(self, other: Self, who: Integers) -> Mask:
        """Whether each fish here has another fate or reach than the fish `who` of the other case."""
        mine, theirs = (case.verdicts[["fate", "reach"]].to_numpy() for case in (self, other))
        return np.asarray((mine != theirs[who]).any(axis=1))

    def value(self, name: str) -> np.ndarray:
        """A fact's value for each fish, whatever the rulebook may mean by the same name."""
        return self.workings.of(fact_term(name) if name in FACTS else self.rulebook.names[name])

    def reasons(self) -> np.ndarray:
        reasons = np.full(len(self.fish), "No rule holds. End the rulebook with a rule that has no condition.", object)
        for number, rule in enumerate(self.rulebook.rules):
            rows = np.flatnonzero(self.winners == number)
            if rows.size:
                reasons[rows] = self._sentences(rule, rows)
        return reasons

    def explain(self, who: int) -> pd.DataFrame:
        """Each rule, whether it held for this fish, and the values on which that turned."""
        rows = []
        for number, rule in enumerate(self.rulebook.rules):
            held = "holds, but an earlier rule won" if self.workings.of(rule.when)[who] else "does not hold"
            values = ", ".join(f"{name} = {self.spelled(term, who)}" for name, term in rule.when.uses)
            rows.append(
                (
                    rule.name,
                    rule.fate,
                    rule.condition,
                    "fired" if number == self.winners[who] else held,
                    values,
                )
            )
        return pd.DataFrame(rows, columns=["rule", "fate", "when", "outcome", "values"])

    def spelled(self, term: Term, who: int) -> str:
        values = np.array(term.fixed, dtype=object) if term.is_list else self.workings.of(term)[[who]]
        words = ", ".join(written(values, term.kind, self.work.settings.timezone))
        return f"[{words}]" if term.is_list else words

    def _sentences(self, rule: Rule, rows: Integers) -> np.ndarray:
        sentences = np.full(len(rows), "", dtype=object)
        for words, term, style in rule.reason:
            sentences += words
            if term:
                values = written(self.workings.of(term)[rows], term.kind, self.work.settings.timezone, style)
                sentences += np.array(values, dtype=object)
        return sentences
