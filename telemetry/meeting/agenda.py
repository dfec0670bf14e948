"""The season as a meeting goes on. A decision recomputes its own fish and no other."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from telemetry.fates.season import Season
from telemetry.meeting.doubt import review_queue
from telemetry.store.meetings import Minutes


@dataclass(frozen=True)
class _Part:
    """Some fish, worked out together."""

    season: Season

    @cached_property
    def doubts(self) -> dict[str, tuple[float, str]]:
        queue = review_queue(self.season)
        return {row.fish: (row.doubt, row.why_review) for row in queue.itertuples()}


@dataclass(frozen=True)
class Agenda:
    """Never changed, so threads can share it. `log`, `decisions` and `fates` are those of a run under `minutes`."""

    minutes: Minutes
    log: pd.DataFrame
    decisions: pd.DataFrame
    fates: pd.DataFrame
    _first: _Part
    _revised: dict[str, _Part] = field(default_factory=dict)

    @classmethod
    def of(cls, season: Season) -> Self:
        return cls(season.minutes, season.log, season.decisions, season.fates, _Part(season))

    @property
    def opening(self) -> Season:
        """The whole season, without the decisions made since. Good for the river, the settings and the rulebook."""
        return self._first.season

    def after(self, minutes: Minutes) -> Self:
        """With whatever has been decided or undone since. The sign-off must be the same."""
        if minutes.state == self.minutes.state:
            return self
        log = self.opening.log_of(minutes)
        decisions = self.opening.in_force(log)
        differing = pd.concat([self.decisions, decisions]).drop_duplicates(["key", "who"], keep=False)
        who = np.setdiff1d([*differing["who"], *(who for each in differing["suspects"] for who in each)], [-1])
        if not who.size:
            return replace(self, minutes=minutes, log=log, decisions=decisions)
        part = _Part(self.opening.only(who, minutes))
        fates = pd.concat([self.fates.drop(index=who), part.season.fates.set_axis(who)]).sort_index()
        revised = self._revised | dict.fromkeys(part.season.fish["fish"], part)
        return replace(self, minutes=minutes, log=log, decisions=decisions, fates=fates, _revised=revised)

    def find(self, fish: str) -> tuple[Season, int]:
        """A season that is up to date for this fish, and its `who` there."""
        name = self.opening.fish["fish"][self.opening.who(fish)]
        season = self._revised.get(name, self._first).season
        return season, season.who(name)

    @cached_property
    def queue(self) -> pd.DataFrame:
        """`doubt` and `why_review` of the fish to review, most doubtful first, indexed like `fates`."""
        found = {
            who: doubt
            for who, name in enumerate(self.fates["fish"].tolist())
            if (doubt := self._revised.get(name, self._first).doubts.get(name))
        }
        queue = pd.DataFrame(list(found.values()), list(found), ["doubt", "why_review"])
        return queue.sort_values("doubt", ascending=False, kind="stable")
