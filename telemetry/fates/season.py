"""A study on one day: every fish's history and fate, as tables with true times."""

from copy import copy
from dataclasses import replace
from datetime import date
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from telemetry.arrays import Integers
from telemetry.checks import Subject, check
from telemetry.errors import UsageError, suggestion
from telemetry.fates.alternatives import alternatives
from telemetry.fates.course import Course
from telemetry.fates.decisions import (
    DISPUTED,
    LAPSED,
    Trouble,
    decision_problems,
    evidence_marks,
    in_force,
    lost_animals,
    overrule,
    with_fish,
    with_rulings,
)
from telemetry.fates.engine import Case
from telemetry.fates.facts import FACTS
from telemetry.fates.flags import flag_texts, flags
from telemetry.fates.journeys import death_times, judged_passages
from telemetry.fates.kinds import AREA, COLUMN, REACH, RETURN_KIND, STATION, STREAM, TIME
from telemetry.fates.moment import default_day, moment_of
from telemetry.fates.rulebook import UNASSIGNED, Fate, read_rulebook
from telemetry.fates.set_aside import set_aside, with_fish_of_unplaced_stations
from telemetry.fates.wrong_way import wrong_way_problems
from telemetry.history.decoys import Decoys, run_decoys
from telemetry.history.fieldwork import Fieldwork
from telemetry.history.frequencies import tag_columns
from telemetry.history.passages import visit_directions
from telemetry.history.support import basis
from telemetry.loading.account import account, unused_sheets
from telemetry.loading.study import Loaded
from telemetry.parsing.names import listed_name
from telemetry.parsing.times import DAY_S, end_of, from_seconds
from telemetry.problems import Problem, listing, worst_first
from telemetry.store.meetings import Minutes
from telemetry.study.schema import load_schema


class Season:
    def __init__(self, loaded: Loaded, rulebook_text: str, as_of: date, minutes: Minutes) -> None:
        self.loaded, self.work, self.settings = loaded, loaded.work, loaded.work.settings
        work, settings = self.work, self.settings
        self.rulebook = read_rulebook(
            rulebook_text, settings.rulebook, settings.rules, settings.timezone, _vocabularies(work)
        )
        self.course = Course(work.river, self.rulebook.direction)
        day = as_of
        self.observed = loaded.observed(end_of(day, settings.timezone))
        self.moment = moment_of(day, loaded, self.observed.fish)
        # A fish released after the season, or in the future, has a wrong date and must not just vanish.
        released, latest = work.fish["released"], end_of(default_day(settings), settings.timezone)
        not_yet = (released > self.moment.until) & (released <= latest)
        everyone = Case(work.fish.assign(row=work.fish.index), self.observed.fish, work, self.rulebook, self.moment)
        case = everyone.only(np.flatnonzero(~not_yet))
        self.fish = case.fish
        self._is_past = day < default_day(settings)
        self._hear(case, minutes, self.log_of(minutes))

    def _hear(self, case: Case, minutes: Minutes, log: pd.DataFrame) -> None:
        """`log` has every decision about these fish, and `decisions` those in force."""
        self._undecided, self.fish, self.minutes, self.log = case, case.fish, minutes, log
        self.decisions = self.in_force(log)
        clocks = self.loaded.holdings.clocks
        observations, self.ruled_rows, self._ruling_troubles = with_rulings(case, self.decisions, clocks)
        self.case = replace(case, observations=observations)

    def log_of(self, minutes: Minutes) -> pd.DataFrame:
        """Their decisions, each with the `who` of its fish."""
        return with_fish(minutes.decisions, self.fish, self.work)

    def in_force(self, log: pd.DataFrame) -> pd.DataFrame:
        return in_force(log, self.work, self.moment.day if self._is_past else None)

    def only(self, who: Integers, minutes: Minutes) -> Self:
        """These fish alone, numbered from 0, as a whole season under these minutes would show them.

        The checks look across fish and are not run again, so take `problems` from a whole season.
        """
        part = copy(self)
        for name, member in vars(Season).items():
            if isinstance(member, cached_property):
                vars(part).pop(name, None)
        # The flags need only the problems in the sheets, which no decision changes.
        vars(part)["_problems"] = self._problems
        case = self._undecided.only(who)
        part._hear(case, minutes, with_fish(minutes.decisions, case.fish, self.work))
        return part

    def who(self, name: str) -> int:
        names = self.fish["fish"].tolist()
        name = listed_name(name, names)
        if name not in names:
            raise UsageError(f'There is no fish "{name}" on {self.moment.day}.{suggestion(name, names)}')
        return int(names.index(name))

    def times(self, seconds: object) -> pd.DatetimeIndex:
        return from_seconds(np.asarray(seconds, dtype=float), self.settings.timezone)

    def meaning(self, fates: pd.Series, attribute: str) -> pd.Series:
        """What the rulebook says of each fate: its role, say."""
        known = {name: getattr(fate, attribute) for name, fate in self.rulebook.fates.items()}
        usual = getattr(Fate(), attribute)
        return pd.Series([known.get(name, usual) for name in fates.tolist()], fates.index)

    @cached_property
    def evidence(self) -> list[str]:
        return evidence_marks(self.case)

    @cached_property
    def _overruled(self) -> tuple[pd.DataFrame, list[Trouble]]:
        return overrule(self.case, self.decisions, self.evidence)

    @property
    def verdicts(self) -> pd.DataFrame:
        return self._overruled[0]

    @cached_property
    def troubles(self) -> list[Trouble]:
        """The decisions that cannot be applied, and those on which reviewers disagree."""
        return [*lost_animals(self.case, self.decisions), *self._ruling_troubles, *self._overruled[1]]

    @cached_property
    def alternatives(self) -> pd.DataFrame:
        return alternatives(self.case)

    @cached_property
    def decoys(self) -> Decoys:
        return run_decoys(self.observed, self.loaded.tags, self.work)

    @cached_property
    def flags(self) -> pd.DataFrame:
        raised = flags(self.case, self.alternatives, [*self._problems, *self.minutes.problems])
        for flag in (LAPSED, DISPUTED):
            raised[flag] = raised.index.isin([who for one in self.troubles if one.flag == flag for who in one.fish])
        changed = np.zeros(len(self.fish), dtype=bool)
        if self.minutes.final is not None and self._signed_off:
            signed = self.minutes.final.set_index("fish")[["fate", "reach"]].reindex(self.fish["fish"])
            changed = (signed.to_numpy() != self.verdicts[["fate", "reach"]].to_numpy()).any(axis=1)
        return raised.assign(contradicted=self.verdicts["contradicted"], changed_since_final=changed)

    @property
    def _signed_off(self) -> bool:
        return "" < self.minutes.final_as_of <= self.moment.day.isoformat()

    @cached_property
    def fates(self) -> pd.DataFrame:
        case, fish, verdicts = self.case, self.fish, self.verdicts
        untracked, reviewed = fish["fault"] != "", verdicts["decision"] > 0
        rule_reason = np.where(untracked, "Cannot be tracked: " + fish["fault"], case.reasons())
        settled = self.meaning(verdicts["fate"], "final").astype(bool) | (
            self._signed_off & ~self.flags["changed_since_final"]
        )
        table = verdicts[["fate", "reach", "stream", "rkm", "latitude", "longitude"]].assign(
            fate_time=self.times(verdicts["fate_time"]),
            last_heard=self.times(case.value("last_heard") * DAY_S),
            rule=verdicts["rule"],
            reason=verdicts["why"].where(reviewed, rule_reason),
            decided_by=np.where(reviewed, "reviewer", "rule"),
            flags=flag_texts(self.flags),
            provisional=self.moment.season_open & ~settled,
            role=self.meaning(verdicts["fate"], "role").mask(untracked & ~reviewed, "left_out"),
            reviewer=verdicts["reviewer"],
            rule_fate=case.verdicts["fate"],
            rule_reach=case.verdicts["reach"],
            rule_reason=rule_reason,
            at_risk_from=self.times(case.workings.of(self.rulebook.at_risk_from) * DAY_S),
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
        return np.where(revived, np.nan, self.case.value("mortality_since") * DAY_S)

    @cached_property
    def history(self) -> pd.DataFrame:
        rows = self.case.screened
        radio = rows["kind"].isin(["visit", "fix"])
        for sheet in self.work.sheets["tags"], self.work.sheets["returns"]:
            if sheet.parts:
                (file, line), own = sheet.origins(rows["line"]), ~radio & (self.case.screened["file"] == sheet.file)
                rows = rows.assign(file=rows["file"].mask(own, file), line=rows["line"].mask(own, line))
        return pd.DataFrame(
            {
                "fish": self._names(rows),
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
                "observation": rows.groupby("who").cumcount() + 1,
                "support": rows["support"].round(1) + 0.0,
                "basis": basis(rows),
            }
        )

    @cached_property
    def fixes(self) -> pd.DataFrame:
        """`state` is judged with hindsight: a fish that signalled mortality and later swam on was alive."""
        rows = self.case.screened
        rows = rows[rows["accepted"] & (rows["kind"] == "fix")].reset_index(drop=True)
        dead = rows["time"] >= death_times(self)[rows["who"]] - 1
        return pd.DataFrame(
            {
                "fish": self._names(rows),
                "survey": rows["source"],
                "time": self.times(rows["time"]),
                **rows[
                    [
                        "latitude",
                        "longitude",
                        "stream",
                        "rkm",
                        "reach",
                        "offset_m",
                        "signal",
                        "records",
                        "mortality",
                    ]
                ],
                "state": np.where(dead, "dead", "alive"),
            }
        )

    @cached_property
    def passages(self) -> pd.DataFrame:
        rows = judged_passages(self)
        times = {name: self.times(rows[name]) for name in ("first", "last", "passed")}
        return pd.DataFrame(
            {
                "fish": self._names(rows),
                "station": rows["station"],
                **times,
                **rows[["direction", "got_past", "detected", "station_out", "records"]],
                **rows[["crossing", "alive", "confirmed", "station_working", "on_route", "site", "asleep"]],
            }
        )

    @cached_property
    def outages(self) -> pd.DataFrame:
        rows = self.moment.outages
        days = ((rows["end"] - rows["start"]) / DAY_S).round(2)
        return rows.assign(start=self.times(rows["start"]), end=self.times(rows["end"]), days=days)

    @cached_property
    def facts(self) -> pd.DataFrame:
        values = {name: self.case.value(name) for name in FACTS}
        times = {name: self.times(values[name] * DAY_S) for name, fact in FACTS.items() if fact.kind == TIME}
        return pd.DataFrame({"fish": self.fish["fish"], **values, **times})

    @cached_property
    def problems(self) -> list[Problem]:
        problems = [*self._problems, *self.minutes.problems]
        problems += decision_problems(self.case, self.decisions, self.verdicts, self.troubles)
        problems += [*self.decoys.problems(self.work), *wrong_way_problems(self.case)]
        signed = (
            self.minutes.final["fish"] if self.minutes.final is not None and self._signed_off else self.fish["fish"]
        )
        if len(gone := signed[~signed.isin(self.fish["fish"])]):
            message = f"fish {listing(gone)} left the tag sheet, or got another ID, after the season was signed off."
            problems.append(Problem("warning", "changed_since_final", f"{message} See `telemetry changes`."))
        if count := int(self.flags["changed_since_final"].sum()):
            message = f"{count} fish have changed since the season was signed off. See `telemetry changes`."
            problems.append(Problem("warning", "changed_since_final", message))
        if count := int((self.case.verdicts["fate"] == UNASSIGNED).sum()):
            message = f"no rule holds for {count} fish. End the rulebook with a rule that has no condition."
            problems.append(Problem("warning", "no_rule", message, self.rulebook.name))
        for sheet in self.work.sheets.values():
            problems = [sheet.at_origin(problem) for problem in problems]
        return worst_first(problems + unused_sheets(self.loaded))

    @cached_property
    def inputs(self) -> pd.DataFrame:
        return account(self.loaded, self.case.screened, self.moment.until)

    @cached_property
    def _problems(self) -> list[Problem]:
        screened = self.case.screened
        screened = screened.assign(who=self.fish["row"].to_numpy()[screened["who"]])
        subject = Subject(self.loaded, screened, self.observed.unlisted, self.moment.outages, self.moment.until)
        read = with_fish_of_unplaced_stations([*self.loaded.problems, *self.observed.problems], self.case, self.loaded)
        return [*read, *self.rulebook.problems, *check(subject), *set_aside(self.case, self.loaded)]

    def _names(self, rows: pd.DataFrame) -> pd.Series:
        return pd.Series(self.fish["fish"].array[rows["who"].to_numpy()], rows.index)


def _vocabularies(work: Fieldwork) -> dict[str, list[str]]:
    return {
        STATION.vocabulary: work.sites["station"].tolist(),
        REACH.vocabulary: work.reaches.table.index.tolist(),
        AREA.vocabulary: work.reaches.table["area"].tolist(),
        STREAM.vocabulary: work.river.channels["stream"].tolist(),
        RETURN_KIND.vocabulary: list(load_schema("returns").fields["kind"].choices),
        COLUMN.vocabulary: work.sheets["tags"].extra,
    }
