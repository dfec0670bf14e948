"""When each fish was at risk, and how that ended, as the roles of the fates say."""

from dataclasses import dataclass

import pandas as pd

from telemetry.analysis.cohort import Cohort
from telemetry.analysis.strata import in_periods
from telemetry.analysis.survey_rounds import through_surveys
from telemetry.estimators.days import day_numbers, local_days
from telemetry.problems import Problem

DEATHS, HARVESTS = ("harvest", "death"), ("harvest",)
NONE_AT_RISK = "No fish has been at risk yet. A fish joins once it has been heard or returned."
# These are known only of fish that lived to show them.
OUTCOMES = ("fate", "destination", "area")


@dataclass(frozen=True)
class Exposure:
    """`fish` holds those that were ever at risk, by `who`: day numbers `entry` and `exit`, `role` and `stratum`.

    The stratum is that of entry, which is later than tagging for a fish that backed out. `notes` tell who is left out.
    """

    cohort: Cohort
    fish: pd.DataFrame
    notes: list[str]

    @property
    def runs_to_spawn(self) -> bool:
        """Such fish are at risk for the length of their journey, whatever the date on which they start it."""
        return self.cohort.expects_spawners

    def lifetimes(self, roles: tuple[str, ...], *, since_entry: bool) -> pd.DataFrame:
        """With these roles as the deaths, on the calendar or on each fish's own count of days."""
        fish = self.fish.assign(died=self.fish["role"].isin(roles))
        return fish.assign(entry=0, exit=fish["exit"] - fish["entry"]) if since_entry else fish

    def groups(self, rows: pd.DataFrame) -> dict[str, dict[str, pd.DataFrame]]:
        """Each grouping's groups, with their parts of `rows`."""
        groupings = {by: groups for by, groups in self.cohort.groupings("stratum").items() if by not in OUTCOMES}
        if "stratum" in groupings:
            groupings["stratum"] = self.fish["stratum"]
        return {by: dict(list(rows.groupby(groups, observed=True))) for by, groups in groupings.items()}


def exposure(cohort: Cohort) -> Exposure:
    stays = _stays(cohort)
    fish = stays[stays["counts"] & stays["entered"]]
    exit_day, survey_notes = through_surveys(cohort, fish["exit"], died=fish["role"].isin(DEATHS))
    fish = fish.assign(exit=exit_day)
    # A tag returned after the last survey would be the only fish at risk, and bring survival to zero.
    horizon = fish["exit"][~fish["role"].isin(DEATHS)].max()
    censored = fish["role"] == "censored"
    counts = {
        "Left out as tagging losses, never at risk, or by the rulebook": len(stays) - len(fish),
        "Censored before the end, and assumed to fare as the rest did": (censored & (fish["exit"] < horizon)).sum(),
        "Taken for dead, but censored as the rulebook says": (censored & cohort.fish["dead"][fish.index]).sum(),
    }
    notes = [f"{who}: {count} of {len(stays)} fish." for who, count in counts.items() if count] + survey_notes
    if (late := fish["exit"] > horizon).any():
        notes.append(f"No fish was followed alive after {horizon:%Y-%m-%d}. Later deaths ({late.sum()}) do not count.")
        fish = fish.assign(exit=fish["exit"].clip(upper=horizon), role=fish["role"].mask(late, "censored"))
        fish = fish[fish["entry"] <= horizon]
    if fish.empty:
        return Exposure(cohort, fish, notes)
    strata = cohort.strata
    stratum = in_periods(fish["entry"].clip(strata["first"].min(), strata["last"].max()), strata)
    days = {name: day_numbers(fish[name]) for name in ("entry", "exit")}
    return Exposure(cohort, fish[["role"]].assign(stratum=stratum, **days), notes)


def exposure_problems(cohort: Cohort) -> list[Problem]:
    stays = _stays(cohort)
    lost = cohort.fish[stays["counts"] & stays["role"].isin(DEATHS) & ~stays["entered"]]
    message = (
        "fish {} is {}, but was not at risk by then, so survival and exploitation leave it out. "
        "Check its dates, and the rulebook's at_risk_from."
    )
    return [
        Problem("warning", "death_before_entry", message.format(name, fate), fish=name)
        for name, fate in zip(lost["fish"], lost["fate"], strict=True)
    ]


def _stays(cohort: Cohort) -> pd.DataFrame:
    """Every fish's `role` and days of `entry` and `exit`; whether its role `counts`, and it ever `entered`."""
    fish, today = cohort.fish, pd.Timestamp(cohort.season.moment.day)
    # While the season is open, a live fish that is short of a checkpoint may yet pass it.
    on_its_way = (fish["role"] == "tagging_loss") & fish["provisional"] & ~fish["dead"]
    role = fish["role"].mask(on_its_way, "censored")
    entry = local_days(fish["at_risk_from"])
    # A spawner has survived. Censoring it would leave only the doomed and the lost at risk.
    exit_day = local_days(fish["fate_time"]).clip(upper=today).mask(role == "spawner", today)
    # A return has only a date, so a death counts on the day of entry whatever its hour.
    followed = (role != "censored") | (fish["fate_time"] > fish["at_risk_from"])
    return pd.DataFrame(
        {
            "role": role,
            "entry": entry,
            "exit": exit_day,
            "counts": fish["tracked"] & ~role.isin(["tagging_loss", "left_out"]),
            "entered": followed & (entry <= exit_day),
        }
    )
