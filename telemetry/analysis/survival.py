"""Survival through the season, from every cause of death."""

from dataclasses import asdict

import pandas as pd

from telemetry.analysis import hazards
from telemetry.analysis.cohort import Cohort
from telemetry.analysis.covariates import covariate_problems
from telemetry.analysis.exposure import DEATHS, NONE_AT_RISK, Exposure, exposure, exposure_problems
from telemetry.analysis.table import Table
from telemetry.estimators.days import dates
from telemetry.estimators.lifetimes import daily_survival, final_survival
from telemetry.fates.rulebook import FINISHED_ROLES
from telemetry.problems import Problem

_STYLES = {
    "spawned": ("Spawned", "0"),
    "vanished": ("Lost, or taken for dead", "0"),
    "withdrawn": ("Recaptured or on their way", "0"),
    "survival": ("Survival", "0.000"),
    "if_vanished_died": ("Survival if the lost died", "0.000"),
}
_METHOD = "Kaplan-Meier, with Greenwood's standard error and a 95% log-log interval. Harvests count as deaths."
_SPAWNERS = "Spawners count as alive to the end."
_VANISHED = (
    "Survival assumes that fish which vanished fared as the rest did. They may all have died, as reach_survival takes "
    "lost fish to have done, and the lower limit allows for that. With no death seen, survival itself is blank."
)
_BLANKS = "There is no error or interval before the first death, and no survival after a day on which all at risk died."


def survival_to_spawning(cohort: Cohort) -> Table:
    """Kaplan-Meier survival to the spawning grounds, with each fish's days counted from its own entry."""
    title, exposed = "Survival to spawning of the fish that survived tagging", exposure(cohort)
    if missing := _why_no_journey(exposed):
        return Table(title, missing=missing)
    rows = _survivals(exposed, since_entry=True).drop(columns=["first", "last"])
    return Table(title, rows, _journey_notes(exposed), _STYLES)


def survival(cohort: Cohort) -> Table:
    """Staggered-entry Kaplan-Meier survival from each group's first day at risk to its last."""
    title, exposed = "Survival of a fish at risk from the first date to the last", exposure(cohort)
    if exposed.fish.empty:
        return Table(title, missing=NONE_AT_RISK)
    rows = _survivals(exposed, since_entry=False)
    rows = rows.assign(first=dates(rows["first"]), last=dates(rows["last"]))
    return Table(title, rows, _calendar_notes(exposed), _STYLES)


def at_risk(cohort: Cohort) -> Table:
    """For each group and date: fish at risk, deaths, fish censored, and survival so far."""
    title, exposed = "Tagged fish at risk, deaths and survival, by date", exposure(cohort)
    if exposed.fish.empty:
        return Table(title, missing=NONE_AT_RISK)
    rows = _days(exposed, since_entry=False).rename(columns={"day": "date"})
    return Table(
        title, rows.assign(date=dates(rows["date"])), [*_calendar_notes(exposed), _BLANKS], _STYLES, appendix=True
    )


def at_risk_since_entry(cohort: Cohort) -> Table:
    """The daily table behind survival_to_spawning. A fish enters on its day 0."""
    title, exposed = "Tagged fish at risk, deaths and survival, by days since entry", exposure(cohort)
    if missing := _why_no_journey(exposed):
        return Table(title, missing=missing)
    return Table(title, _days(exposed, since_entry=True), [*_journey_notes(exposed), _BLANKS], _STYLES, appendix=True)


def problems(cohort: Cohort) -> list[Problem]:
    return [*exposure_problems(cohort), *covariate_problems(cohort)]


def _survivals(exposed: Exposure, *, since_entry: bool) -> pd.DataFrame:
    rows = [
        {"by": by, "group": group} | _survival(fish, exposed.cohort.course.say("[spawned|migrated]"))
        for by, groups in exposed.groups(exposed.lifetimes(DEATHS, since_entry=since_entry)).items()
        for group, fish in groups.items()
    ]
    return pd.DataFrame(rows).rename(columns={"value": "survival"})


def _survival(fish: pd.DataFrame, finished: str) -> dict[str, object]:
    row = {"first": fish["entry"].min(), "last": fish["exit"].max(), "n": len(fish), "deaths": fish["died"].sum()}
    estimate = asdict(final_survival(fish))
    if "vanished" not in fish:
        return row | estimate
    done, vanished, note = fish["role"].isin(FINISHED_ROLES).sum(), fish["vanished"].sum(), estimate.pop("note")
    row |= {finished: done, "vanished": vanished, "withdrawn": len(fish) - row["deaths"] - done - vanished}
    return row | estimate | {"if_vanished_died": daily_survival(fish)["if_vanished_died"].iloc[-1], "note": note}


def _days(exposed: Exposure, *, since_entry: bool) -> pd.DataFrame:
    groupings = exposed.groups(exposed.lifetimes(DEATHS, since_entry=since_entry))
    days = {(by, group): daily_survival(fish) for by, groups in groupings.items() for group, fish in groups.items()}
    return pd.concat(days, names=["by", "group", "day"]).reset_index()


def _why_no_journey(exposed: Exposure) -> str:
    if exposed.cohort.course.to_sea:
        return "The rulebook's fish run to the sea. See reach_survival and survival_from_release."
    if not exposed.on_a_journey:
        return "No fate of the rulebook has the role of a spawner."
    return NONE_AT_RISK if exposed.fish.empty else ""


def _journey_notes(exposed: Exposure) -> list[str]:
    so_far = ["The season is open, so this is survival so far."] if exposed.cohort.season.moment.season_open else []
    spawned, tagged = (exposed.fish["role"] == "spawner").sum(), len(exposed.cohort.fish)
    of_all = f"Of all {tagged} tagged fish, {spawned} ({spawned / tagged:.0%}) are known to have spawned."
    days = f"Days count from each fish's entry. {_SPAWNERS}"
    return [_METHOD, days, *so_far, *_vanished_notes(exposed), *exposed.notes, of_all]


def _vanished_notes(exposed: Exposure) -> list[str]:
    return [_VANISHED] if exposed.fish["vanished"].any() else []


def _calendar_notes(exposed: Exposure) -> list[str]:
    caution = exposed.cohort.course.say(
        f"[{_SPAWNERS}|Fish that migrated count as alive to the end.] This is not the share of the run that survived, "
        "and may be far [below|from] it: a migrant is at risk only on its journey. See "
        "[survival_to_spawning|survival_from_release]."
    )
    return [_METHOD, *([caution, *_vanished_notes(exposed)] if exposed.on_a_journey else []), *exposed.notes]


TABLES = (survival_to_spawning, survival, at_risk, at_risk_since_entry, *hazards.TABLES)
