"""Whether the risk of death or of harvest differs between fish."""

from collections.abc import Callable
from dataclasses import replace

import pandas as pd

from telemetry.analysis.cohort import ALL, UNKNOWN, Cohort
from telemetry.analysis.covariates import covariates
from telemetry.analysis.exposure import DEATHS, HARVESTS, NONE_AT_RISK, Exposure, exposure
from telemetry.analysis.table import Table
from telemetry.errors import UsageError
from telemetry.estimators.cox import cox
from telemetry.estimators.lifetimes import log_rank

_CHI_SQUARE = {"statistic": ("Chi-square", "0.00")}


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
    return f"Fish are compared with those at risk {'as many days after entry' if since_entry else 'on the same date'}."


TABLES = (survival_tests, survival_tests_since_entry, hazard_ratios, hazard_ratios_since_entry)
