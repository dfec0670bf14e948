"""Run size by mark-recapture within strata of length, sex and time."""

from telemetry.analysis import stratification
from telemetry.analysis.chosen_strata import in_strata, length_breaks, time_breaks
from telemetry.analysis.cohort import Cohort
from telemetry.analysis.experiment import experiment
from telemetry.analysis.experiment_events import daily, lacking, unsampled
from telemetry.analysis.run_composition import run_composition
from telemetry.analysis.table import WHOLE_FISH, Table
from telemetry.estimators.stratified import (
    chapman_in_strata,
    cv_of_corrections,
)

_STYLES = {
    "marked": ("Valid marks (M')", "#,##0.0"),
    "examined": ("Examined (C)", WHOLE_FISH),
    "recaptured": ("Recaptures (R')", "#,##0.0"),
    "estimate": ("Run size", WHOLE_FISH),
}
_CORRECTED = (
    "Counts are corrected as in the pooled estimate. The errors and 95% intervals include the corrections' own, "
    "but not the choice of strata."
)


def abundance_by_length(cohort: Cohort) -> Table:
    """The run by Chapman's estimator within strata of length, which the data choose unless the settings do."""
    return _by_trait(cohort, "length")


def abundance_by_sex(cohort: Cohort) -> Table:
    """The run by Chapman's estimator for each sex."""
    return _by_trait(cohort, "sex")


def abundance_by_time(cohort: Cohort) -> Table:
    """The run by Darroch's estimator over strata of time, which the data choose unless the settings do."""
    title, found = "Size of the run by Darroch's estimator, in strata of time", experiment(cohort)
    if found.missing or found.recaptures["mark_day"].isna().all():
        return Table(title, missing=found.missing or "No recaptured fish has a known day of marking.")
    first_days, how = time_breaks(cohort, found)
    rows, lag = stratification.by_time(daily(found), first_days, cv_of_corrections(found.tally, found.weirs))
    if len(rows) < 3:
        return Table(title, missing=f"{how} The marks are all in one stratum of time.")
    use = (
        "Use it if every test of consistency rejects; otherwise the pooled estimate is the more precise. It does not "
        "allow for selectivity by size or sex."
    )
    return Table(title, rows, [f"{how} {lag}", use, _CORRECTED, *found.notes], _STYLES)


def _by_trait(cohort: Cohort, trait: str) -> Table:
    title, found = f"Size of the run by mark-recapture, in strata of {trait}", experiment(cohort)
    if missing := found.missing or lacking(found, trait):
        return Table(title, missing=missing)
    rows = chapman_in_strata(in_strata(cohort, found, trait), cv_of_corrections(found.tally, found.weirs))
    how = [length_breaks(cohort, found)[1]] if trait == "length" else []
    if len(rows) < 3:
        return Table(title, missing=" ".join([*how, f"The fish are all in one stratum of {trait}."]))
    use = (
        f"Use it if both events were selective by {trait} (case IV). Fish of unknown {trait} are shared among the "
        "strata as the others are, and the errors allow for that. It does not allow for changes through the season."
    )
    return Table(title, rows, [*how, use, *unsampled(found, trait), _CORRECTED, *found.notes], _STYLES)


TABLES = (abundance_by_length, abundance_by_sex, abundance_by_time, run_composition)
