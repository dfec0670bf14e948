"""A study on one day: every fish's history and fate, after reviewers' decisions."""

from copy import copy
from dataclasses import replace
from datetime import date
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from telemetry.arrays import Integers
from telemetry.checks import CheckInputs, check
from telemetry.errors import UsageError, suggestion
from telemetry.fates.as_of import default_day, known_as_of
from telemetry.fates.decisions import (
    DISPUTED,
    LAPSED,
    DecisionFault,
    decision_problems,
    evidence_digests,
    in_force,
    lost_animals,
    overrule,
    with_fish,
    with_rulings,
)
from telemetry.fates.engine import Assessment
from telemetry.fates.evidence import Evidence
from telemetry.fates.facts import AREA, COLUMN, FACTS, REACH, RETURN_KIND, STATION, STREAM, TIME
from telemetry.fates.flags import alternatives, flag_texts, flags, wrong_way_problems
from telemetry.fates.rulebook import UNASSIGNED, Fate, read_rulebook
from telemetry.fates.set_aside import set_aside, with_fish_of_unplaced_stations
from telemetry.fates.track import Course
from telemetry.history.decoys import Decoys, run_decoys
from telemetry.history.deployments import tag_columns
from telemetry.history.fieldwork import Fieldwork
from telemetry.history.passages import visit_directions
from telemetry.history.support import basis
from telemetry.loading.account import account, unused_sheets
from telemetry.loading.study import LoadedStudy
from telemetry.parsing.names import listed_name
from telemetry.parsing.times import DAY_S, end_of, from_seconds
from telemetry.problems import Problem, listing, worst_first
from telemetry.store.meetings import DecisionLog
from telemetry.study.schema import load_schema


class Season:
    """A loaded study, judged on one day by one rulebook and the decisions in force.

    It puts together an `assessment`, which applies the rules, and then lets the decisions overrule it. `fates`,
    `history`, `facts` and `outages` are the tables that users get, with true times. Every other time is in seconds.
    """

    def __init__(self, loaded: LoadedStudy, rulebook_text: str, day: date, decision_log: DecisionLog) -> None:
        self.loaded, self.fieldwork, self.settings = loaded, loaded.fieldwork, loaded.fieldwork.settings
        fieldwork, settings = self.fieldwork, self.settings
        self.river, self.reaches = fieldwork.river, fieldwork.reaches
        self.sheets, self.sites = fieldwork.sheets, fieldwork.sites
        self.rulebook = read_rulebook(
            rulebook_text, settings.rulebook, settings.rules, settings.timezone, _vocabularies(fieldwork)
        )
        self.course = Course(fieldwork.river, self.rulebook.direction)
        self.observed = loaded.observed(end_of(day, settings.timezone))
        self.as_of = known_as_of(day, loaded, self.observed.fish)
        # A fish released after the season, or in the future, has a wrong date and must not just vanish.
        released, latest = fieldwork.fish["released"], end_of(default_day(settings), settings.timezone)
        not_yet = (released > self.as_of.until) & (released <= latest)
        everyone = Assessment(
            fieldwork.fish.assign(row=fieldwork.fish.index), self.observed.fish, fieldwork, self.rulebook, self.as_of
        )
        assessment = everyone.only(np.flatnonzero(~not_yet))
        self.fish = assessment.fish
        self._is_past = day < default_day(settings)
        self._take_decisions(assessment, decision_log, self.log_of(decision_log))

    def _take_decisions(self, assessment: Assessment, decision_log: DecisionLog, log: pd.DataFrame) -> None:
        """Set the assessment, with the reviewers' rulings on observations applied. `log` has every decision."""
        self._undecided, self.fish, self.decision_log, self.log = assessment, assessment.fish, decision_log, log
        self.decisions = self.in_force(log)
        clocks = self.loaded.imported.clocks
        observations, self.ruled_rows, self._ruling_faults = with_rulings(assessment, self.decisions, clocks)
        self.assessment = replace(assessment, observations=observations)

    def log_of(self, decision_log: DecisionLog) -> pd.DataFrame:
        """The log's decisions, each with its `fish_row` here (see `columns.LOGGED_DECISION`)."""
        return with_fish(decision_log.decisions, self.fish, self.fieldwork)

    def in_force(self, log: pd.DataFrame) -> pd.DataFrame:
        return in_force(log, self.fieldwork, self.as_of.day if self._is_past else None)

    def only(self, fish_row: Integers, decision_log: DecisionLog) -> Self:
        """These fish alone, numbered from 0, as a whole season with this log of decisions would show them.

        The checks look across fish and are not run again, so take `problems` from a whole season.
        """
        part = copy(self)
        for name, member in vars(Season).items():
            if isinstance(member, cached_property):
                vars(part).pop(name, None)
        # The flags need only the problems in the sheets, which no decision changes.
        vars(part)["_problems"] = self._problems
        assessment = self._undecided.only(fish_row)
        part._take_decisions(
            assessment, decision_log, with_fish(decision_log.decisions, assessment.fish, self.fieldwork)
        )
        return part

    def fish_row(self, name: str) -> int:
        """The row of the fish with this ID. Raises UsageError if there is none."""
        names = self.fish["fish"].tolist()
        name = listed_name(name, names)
        if name not in names:
            raise UsageError(f'There is no fish "{name}" on {self.as_of.day}.{suggestion(name, names)}')
        return int(names.index(name))

    @property
    def screened(self) -> pd.DataFrame:
        """Every observation of these fish, accepted or not, with the columns of `columns.SCREENED`."""
        return self.assessment.screened

    @property
    def evidence(self) -> Evidence:
        """The accepted observations, and the rows among them on which facts turn."""
        return self.assessment.evidence

    def value(self, name: str) -> np.ndarray:
        """The value for each fish of a fact, or of a name that the rulebook defines. Times are in days since 1970."""
        return self.assessment.value(name)

    def names(self, rows: pd.DataFrame) -> pd.Series:
        """The ID of each row's fish."""
        return pd.Series(self.fish["fish"].array[rows["fish_row"].to_numpy()], rows.index)

    def times(self, seconds: object) -> pd.DatetimeIndex:
        """Seconds since 1970, as times in the study's zone."""
        return from_seconds(np.asarray(seconds, dtype=float), self.settings.timezone)

    def meaning(self, fates: pd.Series, attribute: str) -> pd.Series:
        """What the rulebook says of each fate: its role, say."""
        known = {name: getattr(fate, attribute) for name, fate in self.rulebook.fates.items()}
        usual = getattr(Fate(), attribute)
        return pd.Series([known.get(name, usual) for name in fates.tolist()], fates.index)

    @cached_property
    def digests(self) -> list[str]:
        """For each fish, a digest that changes when its accepted observations do."""
        return evidence_digests(self.assessment)

    @cached_property
    def _overruled(self) -> tuple[pd.DataFrame, list[DecisionFault]]:
        return overrule(self.assessment, self.decisions, self.digests)

    @property
    def verdicts(self) -> pd.DataFrame:
        """Each fish's verdict after the decisions (see `columns.VERDICT` and `columns.DECIDED`)."""
        return self._overruled[0]

    @cached_property
    def decision_faults(self) -> list[DecisionFault]:
        """The decisions that cannot be applied, and those on which reviewers disagree."""
        return [*lost_animals(self.assessment, self.decisions), *self._ruling_faults, *self._overruled[1]]

    @cached_property
    def alternatives(self) -> pd.DataFrame:
        return alternatives(self.assessment)

    @cached_property
    def decoys(self) -> Decoys:
        return run_decoys(self.observed, self.loaded.tags, self.fieldwork)

    @cached_property
    def flags(self) -> pd.DataFrame:
        """A column of yes or no for each of `flags.FLAGS`."""
        raised = flags(self.assessment, self.alternatives, [*self._problems, *self.decision_log.problems])
        for flag in (LAPSED, DISPUTED):
            raised[flag] = raised.index.isin(
                [fish_row for one in self.decision_faults if one.flag == flag for fish_row in one.fish]
            )
        changed = np.zeros(len(self.fish), dtype=bool)
        if self.decision_log.final is not None and self._signed_off:
            signed = self.decision_log.final.set_index("fish")[["fate", "reach"]].reindex(self.fish["fish"])
            changed = (signed.to_numpy() != self.verdicts[["fate", "reach"]].to_numpy()).any(axis=1)
        return raised.assign(contradicted=self.verdicts["contradicted"], changed_since_final=changed)

    @property
    def _signed_off(self) -> bool:
        return "" < self.decision_log.final_as_of <= self.as_of.day.isoformat()

    @cached_property
    def fates(self) -> pd.DataFrame:
        assessment, fish, verdicts = self.assessment, self.fish, self.verdicts
        untracked, reviewed = fish["fault"] != "", verdicts["decision"] > 0
        rule_reason = np.where(untracked, "Cannot be tracked: " + fish["fault"], assessment.reasons())
        settled = self.meaning(verdicts["fate"], "final").astype(bool) | (
            self._signed_off & ~self.flags["changed_since_final"]
        )
        table = verdicts[["fate", "reach", "stream", "rkm", "latitude", "longitude"]].assign(
            fate_time=self.times(verdicts["fate_time"]),
            last_heard=self.times(assessment.value("last_heard") * DAY_S),
            rule=verdicts["rule"],
            reason=verdicts["why"].where(reviewed, rule_reason),
            decided_by=np.where(reviewed, "reviewer", "rule"),
            flags=flag_texts(self.flags),
            provisional=self.as_of.season_open & ~settled,
            role=self.meaning(verdicts["fate"], "role").mask(untracked & ~reviewed, "left_out"),
            reviewer=verdicts["reviewer"],
            rule_fate=assessment.verdicts["fate"],
            rule_reach=assessment.verdicts["reach"],
            rule_reason=rule_reason,
            at_risk_from=self.times(assessment.evaluator.of(self.rulebook.at_risk_from) * DAY_S),
            **tag_columns(fish),
            released=self.times(fish["released"]),
        )
        table.insert(0, "fish", fish["fish"])
        return table

    @cached_property
    def mortality_since(self) -> np.ndarray:
        """When each fish's sustained mortality signal began, in seconds, unless a reviewer has disbelieved it."""
        fates = self.fates
        was_dead, is_dead = (self.meaning(fates[name], "dead").astype(bool) for name in ("rule_fate", "fate"))
        # A spawner goes on to die, but any other living fate says that the signal misled the rules.
        revived = was_dead & ~is_dead & (fates["role"] != "spawner")
        return np.where(revived, np.nan, self.value("mortality_since") * DAY_S)

    @cached_property
    def history(self) -> pd.DataFrame:
        rows = self.screened
        radio = rows["kind"].isin(["visit", "fix"])
        for sheet in self.sheets["tags"], self.sheets["returns"]:
            if sheet.parts:
                (file, line), own = (
                    sheet.origins(rows["line"]),
                    ~radio & (self.screened["file"] == sheet.file),
                )
                rows = rows.assign(file=rows["file"].mask(own, file), line=rows["line"].mask(own, line))
        return pd.DataFrame(
            {
                "fish": self.names(rows),
                **rows[["kind", "source"]],
                "start": self.times(rows["start"]),
                "end": self.times(rows["end"]),
                **rows[["stream", "rkm", "reach"]],
                "records": rows["records"].astype("Int64").where(radio),
                **rows[["mortality", "accepted"]],
                "reason": rows["reason"].mask(rows["accepted"], rows["remark"]),
                "direction": visit_directions(rows),
                "decodes": rows["decodes"].astype("Int64").where(radio),
                **rows[["signal", "latitude", "longitude", "file", "line"]],
                "observation": rows.groupby("fish_row").cumcount() + 1,
                "support": rows["support"].round(1) + 0.0,
                "basis": basis(rows),
            }
        )

    @cached_property
    def outages(self) -> pd.DataFrame:
        rows = self.as_of.outages
        days = ((rows["end"] - rows["start"]) / DAY_S).round(2)
        return rows.assign(start=self.times(rows["start"]), end=self.times(rows["end"]), days=days)

    @cached_property
    def facts(self) -> pd.DataFrame:
        values = {name: self.value(name) for name in FACTS}
        times = {name: self.times(values[name] * DAY_S) for name, fact in FACTS.items() if fact.kind == TIME}
        return pd.DataFrame({"fish": self.fish["fish"], **values, **times})

    @cached_property
    def problems(self) -> list[Problem]:
        """All that is wrong with the data or the decisions, worst first."""
        problems = [*self._problems, *self.decision_log.problems]
        problems += decision_problems(self.assessment, self.decisions, self.verdicts, self.decision_faults)
        problems += [*self.decoys.problems(self.fieldwork), *wrong_way_problems(self.assessment)]
        signed = (
            self.decision_log.final["fish"]
            if self.decision_log.final is not None and self._signed_off
            else self.fish["fish"]
        )
        if len(gone := signed[~signed.isin(self.fish["fish"])]):
            message = f"fish {listing(gone)} left the tag sheet, or got another ID, after the season was signed off."
            problems.append(Problem("warning", "changed_since_final", f"{message} See `telemetry changes`."))
        if count := int(self.flags["changed_since_final"].sum()):
            message = f"{count} fish have changed since the season was signed off. See `telemetry changes`."
            problems.append(Problem("warning", "changed_since_final", message))
        if count := int((self.assessment.verdicts["fate"] == UNASSIGNED).sum()):
            message = f"no rule holds for {count} fish. End the rulebook with a rule that has no condition."
            problems.append(Problem("warning", "no_rule", message, self.rulebook.name))
        for sheet in self.sheets.values():
            problems = [sheet.at_origin(problem) for problem in problems]
        return worst_first(problems + unused_sheets(self.loaded))

    @cached_property
    def inputs(self) -> pd.DataFrame:
        """The account of what was read, as in inputs.csv."""
        return account(self.loaded, self.screened, self.as_of.until)

    @cached_property
    def _problems(self) -> list[Problem]:
        screened = self.screened
        screened = screened.assign(fish_row=self.fish["row"].to_numpy()[screened["fish_row"]])
        inputs = CheckInputs(self.loaded, screened, self.observed.unlisted, self.as_of.outages, self.as_of.until)
        read = with_fish_of_unplaced_stations(
            [*self.loaded.problems, *self.observed.problems], self.assessment, self.loaded
        )
        return [*read, *self.rulebook.problems, *check(inputs), *set_aside(self.assessment, self.loaded)]


def _vocabularies(fieldwork: Fieldwork) -> dict[str, list[str]]:
    return {
        STATION.vocabulary: fieldwork.sites["station"].tolist(),
        REACH.vocabulary: fieldwork.reaches.table.index.tolist(),
        AREA.vocabulary: fieldwork.reaches.table["area"].tolist(),
        STREAM.vocabulary: fieldwork.river.channels["stream"].tolist(),
        RETURN_KIND.vocabulary: list(load_schema("returns").fields["kind"].choices),
        COLUMN.vocabulary: fieldwork.sheets["tags"].extra,
    }
