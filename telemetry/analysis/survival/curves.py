"""Survival through the season from every cause of death, and whether the risk differs between fish."""

from collections.abc import Callable
from dataclasses import asdict, replace

import pandas as pd
import pyarrow as pa

from telemetry.analysis.cohort import ALL, OUTCOME_GROUPINGS, UNKNOWN, Cohort
from telemetry.analysis.survival.exposure import DEATHS, HARVESTS, NONE_AT_RISK, Exposure, exposure, exposure_problems
from telemetry.analysis.table import Table
from telemetry.errors import UsageError
from telemetry.estimators.days import dates, day_numbers
from telemetry.estimators.survival import cox, daily_survival, final_survival, log_rank
from telemetry.fates.rulebook import FINISHED_ROLES
from telemetry.parsing.cells import Cells
from telemetry.parsing.names import key
from telemetry.parsing.numbers import Quantity, read_numbers
from telemetry.problems import Problem
from telemetry.study.settings import SETTINGS_FILE

_USUAL = ("species", "sex", "length", "tagging_day")
# A fish with a blank is lost to the whole model, so a usual covariate must be known for most.
_MOST = 0.8

_CHI_SQUARE = {"statistic": ("Chi-square", "0.00")}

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


def covariates(cohort: Cohort, fish_rows: pd.Index) -> pd.DataFrame:
    """A column of numbers or categories for each covariate. Raises UsageError for one that cannot be used."""
    given = cohort.settings.covariates
    found = dict(_covariate(cohort, name) for name in (_USUAL if given is None else given))
    table = pd.DataFrame(found, cohort.fish.index).loc[fish_rows]
    return table.loc[:, (table.nunique() > 1) & (table.notna().mean() >= _MOST)] if given is None else table


def _covariate_problems(cohort: Cohort) -> list[Problem]:
    """A problem for each covariate in the settings that cannot be used."""
    problems = []
    for name in cohort.settings.covariates or []:
        try:
            _covariate(cohort, name)
        except UsageError as fault:
            problems.append(Problem("error", "unusable_covariate", f"[tables] covariates: {fault}", SETTINGS_FILE))
    return problems


def numbers_in(texts: pd.Series) -> tuple[pd.Series | None, pd.Series]:
    """Read a column of text as numbers. Returns them, and which rows hold something else.

    If the column is mostly words, the numbers are None and no row is marked.
    """
    cells = Cells("", pa.array(texts.fillna("").tolist(), pa.string()))
    parsed = read_numbers(cells, Quantity(), set, "")
    is_numeric = parsed.filled.sum() > len(parsed.faults)
    strays = pd.Series(texts.index.isin(texts.index[list(parsed.faults)]) & is_numeric, texts.index)
    return pd.Series(parsed.values, texts.index) if is_numeric else None, strays


def _covariate(cohort: Cohort, name: str) -> tuple[str, pd.Series]:
    """A covariate's label, and its value for each fish. Raises UsageError if it cannot be used."""
    if key(name) == key("length"):
        return "length, per 100 mm", cohort.fish["length"] / 100
    if key(name) in (key("tagging_day"), key("released")):
        return "tagging day, per 7 days", day_numbers(cohort.fish["tagging_day"]) / 7
    tags = cohort.season.fish
    if key(name) == key("release_rkm"):
        return "release rkm, per 10 km", tags["rkm"] / 10
    *_, (name, groups) = cohort.grouped_by([name]).groupings().items()
    if name in OUTCOME_GROUPINGS:
        raise UsageError(f'"{name}" follows from survival, so it cannot explain it. Leave it out.')
    if name in cohort.season.sheets["tags"].extra:
        numbers, strays = numbers_in(tags[name])
        if strays.any():
            fish, text = tags.loc[strays.idxmax(), ["fish", name]]
            raise UsageError(
                f'"{name}" is mostly numbers, but fish {fish} has "{text}". Correct it, or leave it blank.'
            )
        if numbers is not None:
            return name, numbers
    return name, groups.where(groups != UNKNOWN)


def survival_tests(cohort: Cohort) -> Table:
    """Log-rank tests between groups, of death from any cause and of harvest."""
    return _log_ranks(exposure(cohort))


def survival_tests_since_entry(cohort: Cohort) -> Table:
    """Log-rank tests by days since entry, for a study whose survival_tests follow the calendar."""
    return _since_entry(_log_ranks, exposure(cohort))


def hazard_ratios(cohort: Cohort) -> Table:
    """Cox regression of death from any cause, and of harvest, on the covariates."""
    return _regressions(exposure(cohort))


def hazard_ratios_since_entry(cohort: Cohort) -> Table:
    """Cox regression by days since entry, for a study whose hazard_ratios follow the calendar."""
    return _since_entry(_regressions, exposure(cohort))


def _since_entry(make: Callable[[Exposure, bool], Table], exposed: Exposure) -> Table:
    """The table that `make` gives by days since entry; missing if the usual table already counts so."""
    if exposed.on_a_journey:
        return Table("Risk by days since entry", missing="For fish that run to spawn, the usual table counts so.")
    table = make(exposed, True)
    return replace(table, title=f"{table.title}, by days since entry")


def _log_ranks(exposed: Exposure, since_entry: bool = False) -> Table:
    title = "Log-rank tests of equal risk between groups"
    since_entry |= exposed.on_a_journey
    if exposed.fish.empty:
        return Table(title, missing=NONE_AT_RISK)
    rows = []
    for event, lifetimes in _events(exposed, since_entry).items():
        for by, groups in exposed.groups(lifetimes).items():
            known = [fish for group, fish in groups.items() if group != UNKNOWN]
            counts = {"n": sum(map(len, known)), "deaths": sum(fish["died"].sum() for fish in known)}
            if by != ALL:
                rows.append({"by": by, "event": event, **counts, **log_rank(known)})
    if not rows:
        return Table(title, missing="The fish form only one group. Set strata or groups under [tables].")
    notes = [_clock(since_entry), *exposed.notes]
    return Table(title, pd.DataFrame(rows).astype({"df": "Int64"}), notes, _CHI_SQUARE)


def _regressions(exposed: Exposure, since_entry: bool = False) -> Table:
    title = "Cox regression of risk on covariates"
    since_entry |= exposed.on_a_journey
    if exposed.fish.empty:
        return Table(title, missing=NONE_AT_RISK)
    try:
        traits = covariates(exposed.cohort, exposed.fish.index)
    except UsageError as fault:
        return Table(title, missing=f"[tables] covariates: {fault}")
    if traits.columns.empty:
        return Table(title, missing="There are no covariates. Name columns of the tag sheet in [tables] covariates.")
    fits = {event: cox(lifetimes, traits) for event, lifetimes in _events(exposed, since_entry).items()}
    rows = pd.concat(fits, names=["event"]).reset_index("event").reset_index(drop=True)
    method = (
        "A ratio above 1 is a higher daily risk. Each term has a 95% Wald interval and test; all covariates together "
        "have a likelihood ratio test. Ties follow Efron. Fish with a blank covariate are left out."
    )
    return Table(title, rows, [method, _clock(since_entry), *exposed.notes], _CHI_SQUARE)


def _events(exposed: Exposure, since_entry: bool) -> dict[str, pd.DataFrame]:
    """The lifetimes for death and for harvest, or just one where the other would add nothing."""
    deaths, harvests = (exposed.lifetimes(roles, since_entry=since_entry) for roles in (DEATHS, HARVESTS))
    if not harvests["died"].any():
        return {"any death": deaths}
    return (
        {"harvest": harvests} if deaths["died"].equals(harvests["died"]) else {"any death": deaths, "harvest": harvests}
    )


def _clock(since_entry: bool) -> str:
    """The footnote that says whether time is counted by date or by days since entry."""
    return f"Fish are compared with those at risk {'as many days after entry' if since_entry else 'on the same date'}."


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
    return [*exposure_problems(cohort), *_covariate_problems(cohort)]


def _survivals(exposed: Exposure, *, since_entry: bool) -> pd.DataFrame:
    """Each group's counts and final survival."""
    rows = [
        {"by": by, "group": group} | _survival(fish, exposed.cohort.course.say("[spawned|migrated]"))
        for by, groups in exposed.groups(exposed.lifetimes(DEATHS, since_entry=since_entry)).items()
        for group, fish in groups.items()
    ]
    return pd.DataFrame(rows).rename(columns={"value": "survival"})


def _survival(fish: pd.DataFrame, finished: str) -> dict[str, object]:
    """One group's counts and final survival. `finished` names the column of fish that spawned or migrated."""
    row = {"first": fish["entry"].min(), "last": fish["exit"].max(), "n": len(fish), "deaths": fish["died"].sum()}
    estimate = asdict(final_survival(fish))
    if "vanished" not in fish:
        return row | estimate
    done, vanished, note = fish["role"].isin(FINISHED_ROLES).sum(), fish["vanished"].sum(), estimate.pop("note")
    row |= {finished: done, "vanished": vanished, "withdrawn": len(fish) - row["deaths"] - done - vanished}
    return row | estimate | {"if_vanished_died": daily_survival(fish)["if_vanished_died"].iloc[-1], "note": note}


def _days(exposed: Exposure, *, since_entry: bool) -> pd.DataFrame:
    """Each group's daily table of fish at risk and survival."""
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
    so_far = ["The season is open, so this is survival so far."] if exposed.cohort.as_of.season_open else []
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
