"""A study's daily passage by sonar: expanded, apportioned to its species, and with its missing days filled."""

from dataclasses import replace
from datetime import date
from functools import cached_property
from math import sqrt
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from telemetry.analysis.sonar.sheets import DOWN, UP, SonarSheets
from telemetry.errors import StudyError
from telemetry.estimators.estimate import Estimate
from telemetry.estimators.sonar.expansion import (
    PLACE,
    Expansion,
    MinimumRange,
    above_thresholds,
    apportion,
    clock_hours,
    expand,
    net_share,
    season_total,
)
from telemetry.estimators.sonar.gaps import Filled, fill_gaps
from telemetry.fates.season import Season
from telemetry.problems import Problem

if TYPE_CHECKING:
    from telemetry.analysis.sonar.fits import MixtureFits

_ESTIMATE = ["passage", "se", "lower", "upper"]


class SonarRun:
    """A study's passage by sonar, worked out when it is first asked for. Making one only reads the sheets.

    If `missing` says why there is no passage, ask for nothing but `problems`.
    """

    def __init__(self, season: Season, folder: Path) -> None:
        self.settings, self._seed = season.settings.sonar, season.settings.tables.seed
        self.sheets = sheets = SonarSheets(season)
        self.file = sheets.samples.file
        self.mixture: MixtureFits | None = None
        if self.settings.apportionment == "mixture" and len(sheets.samples.rows) and not sheets.faulty:
            self._prepare_mixture(folder)
        self.missing = ""
        if faults := [problem for problem in sheets.problems if problem.severity == "error"]:
            self.missing = f"There is no sonar passage until its errors are corrected. The first is {faults[0]}"
        elif sheets.samples.rows.empty:
            self.missing = f"{self.file} has no sample period up to {season.as_of.day}."

    @property
    def problems(self) -> list[Problem]:
        """The sonar's problems. This never runs the sampler: a mixture's warnings are those of days already fitted."""
        return [*self.sheets.problems, *(self.mixture.problems() if self.mixture and not self.missing else [])]

    @property
    def subject(self) -> str:
        """Which fish the upstream passage counts, in words."""
        species = self.settings.species or "fish"
        return {
            "none": "all fish counted",
            "threshold": f"{species} by threshold",
            "net_catch": f"{species} by net catch",
            "mixture": f"{species} by mixture model",
        }[self.settings.apportionment]

    @cached_property
    def fish(self) -> pd.DataFrame:
        """The sonar's fish, with `kept`: how many of a row's fish pass the thresholds, if that can be told."""
        settings, fish = self.settings, self.sheets.fish.rows
        ranges = [MinimumRange(each.min_m, each.bank, each.start or date.min) for each in settings.ranges]
        passing = above_thresholds(fish, settings.min_target_strength, settings.min_length, ranges)
        return fish.assign(kept=fish["count"] * passing)

    @cached_property
    def expansions(self) -> dict[str, Expansion]:
        """The daily passage of the fish that pass the thresholds, for each direction that was counted."""
        periods = self.sheets.samples.rows
        return {way: self._expanded(way) for way in (UP, DOWN) if way == UP or periods[way].notna().any()}

    @cached_property
    def shares(self) -> pd.DataFrame | None:
        """The species' `share` of each day's fish and its `se`. None unless apportioned by net catch or mixture."""
        if self.mixture:
            return self.mixture.days
        if self.settings.apportionment == "net_catch":
            return net_share(self.sheets.netting.rows, self.settings.species)
        return None

    @cached_property
    def filled(self) -> Filled:
        """The days, with those missing filled from indices, which may carry the season beyond the sonar's own days."""
        measured, rows = self._measured, self.sheets.indices.rows.dropna(subset="value")
        indices = rows.assign(index=rows["index"].replace("", "index")).pivot_table("value", "day", "index")
        days = measured.index.union(indices.index)
        return fill_gaps(measured.reindex(pd.date_range(days.min(), days.max())), indices, self._seed)

    @cached_property
    def days(self) -> pd.DataFrame:
        """Upstream passage on every day: passage, se, lower, upper, `filled` and note. Passage may be blank."""
        filled = self.filled.days
        reach = self._measured.index.union(filled.index[filled["filled"]])
        filled = filled.loc[reach.min() : reach.max()]
        days = self._measured.reindex(filled.index).fillna({"note": "not sampled"})
        days[_ESTIMATE] = days[_ESTIMATE].mask(filled["filled"], filled[_ESTIMATE], axis=0)
        both = (days["note"] + "; " + filled["note"]).str.strip("; ")
        return days.assign(filled=filled["filled"], note=both if len(self.filled.indices) else days["note"])

    def total(self, days: pd.Index) -> Estimate:
        """The sum of some days that have a passage, allowing for the errors that filled days share."""
        chosen = self.days.loc[days]
        if chosen.empty:
            return Estimate()
        total = self.filled.total(days) if chosen["filled"].any() else season_total(chosen.fillna({"se": 0}))
        if self.mixture and total.se > 0:
            total = self._with_shared_error(total, self.mixture, chosen.index[~chosen["filled"]])
        exact = chosen["se"].isna().sum()
        return replace(total, note=f"Sonar days with no SE ({exact}) are taken as exact." if exact else "")

    @property
    def downstream_total(self) -> Estimate:
        return season_total(self.expansions[DOWN].daily)

    @property
    def expanded_fish(self) -> pd.DataFrame:
        """Each row of `fish` that is kept, with its part of the `passage` of its hour, bank and stratum."""
        cell = ["direction", "hour", *PLACE]
        hourly = pd.concat({way: found.hourly for way, found in self.expansions.items()}, names=["direction"])
        fish = self.fish.assign(hour=clock_hours(self.fish["time"])).query("kept > 0")
        fish = fish.merge(hourly.reset_index("direction")[[*cell, "passage"]], on=cell)
        return fish.assign(passage=fish["passage"] * fish["kept"] / fish.groupby(cell)["kept"].transform("sum"))

    def _prepare_mixture(self, folder: Path) -> None:
        from telemetry.analysis.sonar.fits import MixtureFits

        try:
            self.mixture = MixtureFits(self.sheets, self.fish[self.fish["direction"] == UP], folder, self._seed)
        except StudyError as fault:
            self.sheets.of_settings.append(Problem("error", "faulty_priors", str(fault)))

    def _with_shared_error(self, total: Estimate, mixture: "MixtureFits", measured: pd.Index) -> Estimate:
        """The total, with its error and limits widened for what the `measured` days' mixtures share.

        Days have netted fish and priors in common, so that part of their errors adds up and does not cancel.
        """
        shared = (self.expansions[UP].daily["passage"] * mixture.days["shared_se"]).reindex(measured)
        se = sqrt(total.se**2 + shared.sum() ** 2 - (shared**2).sum())
        lower, upper = (total.value + (limit - total.value) * se / total.se for limit in (total.lower, total.upper))
        return Estimate(total.value, se, max(lower, 0), upper)

    @cached_property
    def _measured(self) -> pd.DataFrame:
        """The species' daily upstream passage, before any day is filled."""
        daily = self.expansions[UP].daily
        return (daily if self.shares is None else apportion(daily, self.shares))[[*_ESTIMATE, "note"]]

    def _expanded(self, way: str) -> Expansion:
        """One direction's counts, after any thresholds, expanded to daily passage."""
        periods, unmeasured = self.sheets.samples.rows, []
        counts = periods[way].astype(float)
        if self.sheets.thresholded:
            fish = self.fish[self.fish["direction"] == way]
            counts = fish.groupby("period")["kept"].sum().reindex(periods.index, fill_value=0)
            # Leaving out only the periods that had fish would leave a day of zeros.
            unmeasured = list(fish.loc[fish["kept"].isna() & (fish["count"] > 0), "day"].unique())
        found = expand(periods, counts.where(periods["used"] & ~periods["day"].isin(unmeasured)))
        notes = found.daily["note"].mask(found.daily.index.isin(unmeasured), "no fish was measured")
        left_out = found.daily.index.isin(pd.to_datetime(self.settings.missing_days))
        return replace(found, daily=found.daily.assign(note=notes.mask(left_out, "listed in missing_days")))
