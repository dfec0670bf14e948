"""When each fish was at risk, and how that ended, as the roles of the fates say."""

from dataclasses import dataclass

import pandas as pd

from telemetry.analysis.cohort import OUTCOME_GROUPINGS, Cohort
from telemetry.analysis.runs import STOPPED, outcomes
from telemetry.analysis.strata import in_periods
from telemetry.estimators.days import DAY, day_numbers, local_days
from telemetry.fates.rulebook import FINISHED_ROLES
from telemetry.parsing.times import DAY_S, to_seconds
from telemetry.problems import Problem

DEATHS, HARVESTS = ("harvest", "death"), ("harvest",)
NONE_AT_RISK = "No fish has been at risk yet. A fish joins once it has been heard or returned."
# Weather can stretch one search of a river over a fortnight. Anything longer is taken for tracking through time.
_MOST_DAYS = 14


@dataclass(frozen=True)
class Exposure:
    """The period for which each fish was at risk, and how it ended.

    `fish` holds those that were ever at risk, by `fish_row`: day numbers `entry` and `exit`, `role` and `stratum`.
    A censored fish has `vanished` if it was lost or taken for dead, and not merely recaptured or still on its way.

    The stratum is that of entry, which is later than tagging for a fish that backed out. `notes` tell who is left out.
    """

    cohort: Cohort
    fish: pd.DataFrame
    notes: list[str]

    @property
    def on_a_journey(self) -> bool:
        """Whether the fish are at risk for the length of a journey, whatever the date on which they start it."""
        return any(fate.role in FINISHED_ROLES for fate in self.cohort.rulebook.fates.values())

    def lifetimes(self, roles: tuple[str, ...], *, since_entry: bool) -> pd.DataFrame:
        """The lifetimes with these roles as the deaths, on the calendar or on each fish's own count of days."""
        fish = self.fish.assign(died=self.fish["role"].isin(roles))
        if not (self.on_a_journey and roles == DEATHS):
            fish = fish.drop(columns="vanished")
        if not since_entry:
            return fish
        days = fish["exit"] - fish["entry"]
        # A spawner has survived the longest journey too, however late in the season it was tagged.
        return fish.assign(entry=0, exit=days.mask(fish["role"].isin(FINISHED_ROLES), days.max()))

    def groups(self, rows: pd.DataFrame) -> dict[str, dict[str, pd.DataFrame]]:
        """The parts of `rows`, by grouping and then by group. Groupings that follow from survival are left out."""
        groupings = {
            by: groups for by, groups in self.cohort.groupings("stratum").items() if by not in OUTCOME_GROUPINGS
        }
        if "stratum" in groupings:
            groupings["stratum"] = self.fish["stratum"]
        return {by: dict(list(rows.groupby(groups, observed=True))) for by, groups in groupings.items()}


def exposure(cohort: Cohort) -> Exposure:
    """Work out when each fish of a cohort was at risk."""
    stays = _stays(cohort)
    fish = stays[stays["counts"] & stays["entered"]]
    exit_day, survey_notes = _through_surveys(cohort, fish["exit"], died=fish["role"].isin(DEATHS))
    fish = fish.assign(exit=exit_day)
    # A tag returned after the last survey would be the only fish at risk, and bring survival to zero.
    horizon = fish["exit"][~fish["role"].isin(DEATHS)].max()
    censored = fish["role"] == "censored"
    left_out = cohort.fish["fate"].drop(fish.index).value_counts().sort_index()
    by_fate = ", ".join(f"{count} {fate}" for fate, count in left_out.items())
    counts = {
        f"Left out as tagging losses, never at risk, or by the rulebook ({by_fate})": left_out.sum(),
        "Censored before the end, and assumed to fare as the rest did": (censored & (fish["exit"] < horizon)).sum(),
        "Taken for dead, but censored as the rulebook says": (censored & cohort.fish["dead"][fish.index]).sum(),
    }
    notes = [f"{which}: {count} of {len(stays)} fish." for which, count in counts.items() if count] + survey_notes
    if (late := fish["exit"] > horizon).any():
        notes.append(f"No fish was followed alive after {horizon:%Y-%m-%d}. Later deaths ({late.sum()}) do not count.")
        fish = fish.assign(exit=fish["exit"].clip(upper=horizon), role=fish["role"].mask(late, "censored"))
        fish = fish[fish["entry"] <= horizon]
    if fish.empty:
        return Exposure(cohort, fish, notes)
    strata = cohort.strata
    stratum = in_periods(fish["entry"].clip(strata["first"].min(), strata["last"].max()), strata)
    days = {name: day_numbers(fish[name]) for name in ("entry", "exit")}
    lost = (outcomes(cohort) == STOPPED) | cohort.fish["dead"]
    vanished = (fish["role"] == "censored") & lost[fish.index]
    return Exposure(cohort, fish[["role"]].assign(stratum=stratum, vanished=vanished, **days), notes)


def exposure_problems(cohort: Cohort) -> list[Problem]:
    """A warning for each fish that died before it was at risk."""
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
    """Every fish's `role`, its days of `entry` and `exit`, whether its role `counts`, and whether it ever `entered`."""
    fish, today = cohort.fish, pd.Timestamp(cohort.as_of.day)
    # While the season is open, a live fish that is short of a checkpoint may yet pass it.
    on_its_way = (fish["role"] == "tagging_loss") & fish["provisional"] & ~fish["dead"]
    role = fish["role"].mask(on_its_way, "censored")
    entry = local_days(fish["at_risk_from"])
    # A spawner has survived. Censoring it would leave only the doomed and the lost at risk.
    until = _followed_until(cohort)
    exit_day = local_days(until).clip(upper=today).mask(role.isin(FINISHED_ROLES), today)
    # A return has only a date, so a death counts on the day of entry whatever its hour.
    followed = (role != "censored") | (until > fish["at_risk_from"])
    return pd.DataFrame(
        {
            "role": role,
            "entry": entry,
            "exit": exit_day,
            "counts": fish["tracked"] & ~role.isin(["tagging_loss", "left_out"]),
            "entered": followed & (entry <= exit_day),
        }
    )


def _followed_until(cohort: Cohort) -> pd.Series:
    """The time of each fish's fate or, if it was censored when last known, of any later fix with a live signal.

    Such a fix is accepted, but too weak to date a fate. A dead tag's weak fix does count, since it gains support by
    lying where the last one did. To drop only those of fish that swam on would make survival too low.
    """
    fish, evidence = cohort.fish, cohort.season.evidence
    last_live = evidence.runs.max(evidence.column("time"), evidence.is_fix & evidence.column("live"))
    when_last_known = abs(to_seconds(fish["fate_time"]) - evidence.last_known) <= 1
    goes_on = (fish["role"] == "censored") & ~fish["dead"] & when_last_known & (last_live > evidence.last_known)
    return fish["fate_time"].mask(goes_on, pd.Series(cohort.season.times(last_live), fish.index))


def _through_surveys(cohort: Cohort, exit_day: pd.Series, died: pd.Series) -> tuple[pd.Series, list[str]]:
    """Each fish's last day at risk, and footnotes.

    A fish last known alive during a survey of several days stays at risk for all the deaths that the survey found.
    """
    fixes = _fixes(cohort)
    surveys = _surveys(fixes)
    fish = pd.DataFrame({"exit": exit_day, "died": died, "dead": cohort.fish["dead"][exit_day.index]})
    fixes = fixes.join(fish, on="fish_row", how="inner")
    fate_time = to_seconds(_followed_until(cohort))[fixes["fish_row"].to_numpy()]
    # A fate's time is rounded to the second.
    begun, ended = fixes["start"] <= fate_time + 1, fixes["end"] < fate_time - 1
    last_death = fixes[fixes["died"] & begun & ~ended].groupby("source")["exit"].max()
    alive = fixes[begun & ~fixes["died"] & ~fixes["dead"]].join(last_death.rename("until"), on="source")
    early = alive[alive["exit"] < alive["until"]]
    is_round = early["source"].isin(surveys.index[surveys["is_round"]])
    kept, notes = early[is_round], []
    if not kept.empty:
        notes.append(
            f"Fish last known alive during a survey of several days ({kept['fish_row'].nunique()}) stay at risk "
            f"for all the deaths that it found: {_listed(kept, surveys)}."
        )
    if not is_round.all():
        notes.append(
            f"Too long to be one search of the river: {_listed(early[~is_round], surveys)}. Each fish leaves on the "
            "day that it was found, which makes survival too low if those days only follow the route."
        )
    until = kept.groupby("fish_row")["until"].max().reindex(exit_day.index)
    return exit_day.mask(until.notna(), until), notes


def _fixes(cohort: Cohort) -> pd.DataFrame:
    """Accepted fixes, each with its `day`, and the `unseen_days` since its fish was last observed."""
    track = cohort.season.evidence.track
    unseen_days = (track["start"] - track.groupby("fish_row")["start"].shift()) / DAY_S
    fixes = track[["fish_row", "source", "start", "end", "time"]].assign(unseen_days=unseen_days)[
        track["kind"] == "fix"
    ]
    day = local_days(pd.Series(cohort.season.times(fixes["time"]), fixes.index))
    return fixes.assign(day=day, source=fixes["source"].astype("str"))


def _surveys(fixes: pd.DataFrame) -> pd.DataFrame:
    """The `days` that each survey's fixes span, and whether it `is_round`: short enough to count as one moment.

    The deaths that such a survey finds happened before it, so it must also be short beside the time since its fish were
    last observed.
    """
    each = fixes.groupby("source")
    apart = (each["day"].max() - each["day"].min()) / DAY
    return pd.DataFrame({"days": apart + 1, "is_round": (apart < _MOST_DAYS) & (apart < each["unseen_days"].median())})


def _listed(fixes: pd.DataFrame, surveys: pd.DataFrame) -> str:
    names = fixes.sort_values("day")["source"].unique()
    return ", ".join(f"{name} ({days:.0f} days)" for name, days in surveys["days"][names].items())
