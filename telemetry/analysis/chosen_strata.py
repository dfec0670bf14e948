"""A study's strata for mark-recapture: those of its settings, or else those that one search of its data finds."""

from datetime import date

from telemetry.analysis import stratification
from telemetry.analysis.cohort import Cohort
from telemetry.analysis.experiment import Experiment
from telemetry.analysis.experiment_events import daily, sampled
from telemetry.estimators.stratified import Events
from telemetry.once import once


def in_strata(cohort: Cohort, found: Experiment, trait: str) -> Events:
    events = sampled(found, trait)
    if trait == "length":
        return stratification.by_length(events, length_breaks(cohort, found)[0])
    return events.divided(lambda fish: fish[trait])


@once
def length_breaks(cohort: Cohort, found: Experiment) -> tuple[list[float], str]:
    if given := cohort.season.settings.mark_recapture.length_strata:
        return given, "The strata are from [mark_recapture] length_strata."
    return stratification.find_length_breaks(sampled(found, "length"), cohort.settings)


@once
def time_breaks(cohort: Cohort, found: Experiment) -> tuple[list[date], str]:
    """The first day of each stratum of marking but the earliest, and how they were chosen."""
    if given := cohort.season.settings.mark_recapture.time_strata:
        return given, "The strata are from [mark_recapture] time_strata."
    return stratification.find_first_days(daily(found), cohort.settings)
