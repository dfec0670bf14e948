"""Whether a mark-recapture estimate's assumptions hold."""

from dataclasses import asdict

import pandas as pd

from telemetry.analysis.cohort import Cohort
from telemetry.analysis.experiment import Experiment, experiment
from telemetry.analysis.experiment_events import TRAITS, daily, lacking, selectivities, unsampled
from telemetry.analysis.stratification import in_time_strata, summed
from telemetry.analysis.table import Table
from telemetry.estimators import consistency
from telemetry.estimators.contingency import Independence
from telemetry.estimators.stratified import Events

_RADIO_ONLY = "Only radio-tagged fish are counted as marks, since the crews differed in how many other marks they saw."
_UNEQUAL_CREWS = "The crews differed in how many marks they saw, which alone can make test II reject."


def consistency_tests(cohort: Cohort) -> Table:
    """Tests of whether one pooled mark-recapture estimate will do."""
    title, found = "Tests of consistency for the pooled estimate of run size", experiment(cohort)
    if found.missing:
        return Table(title, missing=found.missing)
    events, notes = _tested_marks(found)
    if events.recaptured.empty:
        return Table(title, missing="No marked fish has been recaptured.")
    first_days = cohort.season.settings.mark_recapture.time_strata
    events, lag = in_time_strata(
        events, cohort.settings.model_copy(update={"strata": first_days} if first_days else {})
    )
    rows, conclusion = consistency.consistency_report(_consistency(events, cohort), len(events.recaptured))
    periods = ", ".join(events.marked["stratum"].cat.categories)
    notes.append(f"Counts are as observed. Periods of marking: {periods}. Those of recapture lag by {lag} d.")
    if undated := events.recaptured["mark_day"].isna().sum():
        notes.append(f"Tests I and III take recaptures with no known day of marking ({undated}) as never seen.")
    if cohort.season.moment.season_open:
        notes.append("Recent marks may not have reached the sites, which alone can make tests I and III reject.")
    return Table(title, rows, [conclusion, *notes, *found.notes], {"statistic": ("Chi-square", "0.00")})


def selectivity_tests(cohort: Cohort) -> Table:
    """Tests of whether marking or recapture favoured fish of some size or sex."""
    title = "Tests for size and sex selectivity among marked (M), examined (C) and recaptured (R) fish"
    found = experiment(cohort)
    if found.missing:
        return Table(title, missing=found.missing)
    results = selectivities(found)
    if not results:
        return Table(title, missing=lacking(found, "length"))
    rows = [
        {"trait": trait, "test": name, **asdict(test), "case": result.case}
        for trait, result in results.items()
        for name, test in result.tests.items()
    ]
    notes = [
        *(f"{trait.capitalize()}: {result.conclusion}" for trait, result in results.items()),
        *(f"Not tested by {trait}. {lacking(found, trait)}" for trait in TRAITS if trait not in results),
        "The statistic is Kolmogorov-Smirnov's D for length, and chi-square for sex. Each site's sample is weighted "
        "by its count, and the size of C is that of a simple sample as precise.",
        *unsampled(found, next(iter(results))),
        *found.notes,
    ]
    styles = {
        "n_first": ("First sample", "#,##0"),
        "n_second": ("Second sample", "#,##0"),
        "statistic": ("Statistic", "0.000"),
    }
    columns = ["trait", "test", "n_first", "n_second", "statistic", "p", "case", "note"]
    return Table(title, pd.DataFrame(rows, columns=columns), notes, styles)


def _tested_marks(found: Experiment) -> tuple[Events, list[str]]:
    """Telemetry misses no site's recaptures more than another's, but the crews may."""
    events = daily(found).observed()
    if found.sites["detection"].nunique() < 2 or events.marked["radio"].all():
        return events, []
    marks, recaptures = (fish[fish["radio"]] for fish in (events.marked, events.recaptured))
    if (found.sites["station"] == "").any() or len(recaptures) < consistency.FEW_RECAPTURES:
        return events, [_UNEQUAL_CREWS]
    return Events(marks, events.examined, recaptures), [_RADIO_ONLY]


def _consistency(events: Events, cohort: Cohort) -> dict[tuple[str, str], Independence]:
    def tested(totals: pd.Series, recaptured: pd.DataFrame | pd.Series) -> Independence:
        if not recaptured.to_numpy().any():
            return Independence("", note="no recapture has a known day of marking")
        counts = recaptured.reindex(totals.index, fill_value=0)
        return consistency.consistency_test(totals, counts, cohort.settings.replicates, cohort.settings.seed)

    marks, examined, recaptures = events
    marked = summed(marks, "stratum")
    # Across a single site or period, a test would be empty or would repeat test III.
    ways = {name: key for name, key in (("sites", "site"), ("periods", "stratum")) if examined[key].nunique() > 1}
    results = {}
    for name, key in ways.items():
        results[consistency.MIXING, name] = tested(
            marked, summed(recaptures, "mark_stratum", key).unstack(fill_value=0)
        )
    for name, key in ways.items():
        results[consistency.EQUAL_PROPORTIONS, name] = tested(summed(examined, key), summed(recaptures, key))
    results[consistency.COMPLETE_MIXING, "periods"] = tested(marked, summed(recaptures, "mark_stratum"))
    return results


TABLES = (consistency_tests, selectivity_tests)
