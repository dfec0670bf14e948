"""The tables that test a mark-recapture estimate's assumptions, and those that divide it into strata."""

from dataclasses import asdict

import pandas as pd

from telemetry.analysis.cohort import Cohort
from telemetry.analysis.mark_recapture import stratification
from telemetry.analysis.mark_recapture.experiment import (
    TRAITS,
    Experiment,
    daily,
    experiment,
    in_strata,
    lacking,
    length_breaks,
    sampled,
    selectivities,
    time_breaks,
    unsampled,
)
from telemetry.analysis.mark_recapture.stratification import in_time_strata, summed
from telemetry.analysis.mark_recapture.tables import run_estimate
from telemetry.analysis.strata import length_classes
from telemetry.analysis.table import WHOLE_FISH, Table
from telemetry.estimators.comparisons import Independence
from telemetry.estimators.mark_recapture import assumptions
from telemetry.estimators.mark_recapture.assumptions import FEW_RECAPTURES, effective_size, weighted_counts, with_trait
from telemetry.estimators.mark_recapture.stratified import (
    Events,
    chapman_in_strata,
    cv_of_corrections,
    fish_in,
    stratified_composition,
)

_UNSELECTIVE = {"marked": ("I", "II"), "examined": ("I", "III")}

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

_RADIO_ONLY = "Only radio-tagged fish are counted as marks, since the crews differed in how many other marks they saw."
_UNEQUAL_CREWS = "The crews differed in how many marks they saw, which alone can make test II reject."


def run_composition(cohort: Cohort) -> Table:
    """The run by sex, age and length, from whichever event or strata the tests of selectivity allow."""
    title, found = "Composition of the run, allowing for selectivity", experiment(cohort)
    cases = {} if found.missing else {trait: result.case for trait, result in selectivities(found).items()}
    if not cases:
        return Table(title, missing=found.missing or lacking(found, "length"))
    sources, by, how = _source(cases)
    run = run_estimate(cohort)
    sizes = pd.DataFrame({"estimate": run.value, "se": run.se}, ["all"])
    if by:
        strata = in_strata(cohort, found, by)
        sizes = chapman_in_strata(strata).set_index("stratum").iloc[:-1]
    parts = {}
    for trait in ("sex", "age", "length"):
        events = strata if by else sampled(found, trait).divided(lambda fish: pd.Series("all", fish.index))
        samples = [with_trait(with_trait(getattr(events, event), trait), "stratum") for event in sources]
        if counts := [_effective_counts(fish) for fish in _classed(samples, trait, cohort)]:
            table = pd.concat(counts).groupby(level=0).sum().reindex(sizes.index, fill_value=0)
            parts[trait] = stratified_composition(table, sizes["estimate"], sizes["se"])
    rows = pd.concat(parts, names=["trait"]).reset_index("trait").reset_index(drop=True)
    notes = [how, *(f"Selectivity by {trait} could not be tested." for trait in TRAITS if trait not in cases)]
    if by and len(sizes) < 2:
        notes.append(f"There is only one stratum of {by}, so any selectivity remains in these shares.")
    if len(found.recaptures) < FEW_RECAPTURES:
        notes.append("With so few recaptures, the tests could have missed selectivity.")
    if "examined" in sources:
        notes += unsampled(found, next(iter(cases)))
    return Table(title, rows, [*notes, *found.notes], {"fish": ("Fish in the run", WHOLE_FISH)})


def _source(cases: dict[str, str]) -> tuple[list[str], str, str]:
    """The events whose fish give the composition, the trait to stratify by if any, and the same in words."""
    unsound = {event: [trait for trait in cases if cases[trait] not in sound] for event, sound in _UNSELECTIVE.items()}
    if sources := [event for event, traits in unsound.items() if not traits]:
        return sources, "", f"From the {' and the '.join(sources)} fish, among which no selectivity was found."
    by, *others = unsound["marked"]
    how = f"Neither event was shown to be unselective, so this is from the marked fish within strata of {by}."
    return ["marked"], by, how + "".join(f" It does not allow for selectivity by {trait}." for trait in others)


def _classed(samples: list[pd.DataFrame], trait: str, cohort: Cohort) -> list[pd.DataFrame]:
    """The samples that have fish, each with a `class` of the trait. The categories are the same in all."""
    values = pd.concat([fish[trait] for fish in samples], keys=range(len(samples)))
    classes = length_classes(values, cohort.settings.length_classes) if trait == "length" else values.astype("category")
    return [fish.assign(**{"class": classes.loc[n]}) for n, fish in enumerate(samples) if len(fish)]


def _effective_counts(fish: pd.DataFrame) -> pd.DataFrame:
    """The weighted fish by stratum (rows) and class (columns), scaled to each stratum's effective size.

    That is the size of a simple sample that is as precise.
    """
    strata = fish.groupby("stratum", observed=True)
    counts = {name: weighted_counts(part, "class") * effective_size(part) / fish_in(part) for name, part in strata}
    return pd.DataFrame(counts).T.reindex(columns=fish["class"].cat.categories).fillna(0)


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


def consistency_tests(cohort: Cohort) -> Table:
    """Tests of whether one pooled mark-recapture estimate will do."""
    title, found = "Tests of consistency for the pooled estimate of run size", experiment(cohort)
    if found.missing:
        return Table(title, missing=found.missing)
    events, notes = _tested_marks(found)
    if events.recaptured.empty:
        return Table(title, missing="No marked fish has been recaptured.")
    first_days = cohort.mark_recapture.time_strata
    events, lag = in_time_strata(
        events, cohort.settings.model_copy(update={"strata": first_days} if first_days else {})
    )
    rows, conclusion = assumptions.consistency_report(_consistency(events, cohort), len(events.recaptured))
    periods = ", ".join(events.marked["stratum"].cat.categories)
    notes.append(f"Counts are as observed. Periods of marking: {periods}. Those of recapture lag by {lag} d.")
    if undated := events.recaptured["mark_day"].isna().sum():
        notes.append(f"Tests I and III take recaptures with no known day of marking ({undated}) as never seen.")
    if cohort.as_of.season_open:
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
    """The events on which to test consistency, and any footnote about them.

    Crews may miss more recaptures at one site than at another, and telemetry does not. So where the crews differed,
    only radio-tagged marks are used, if every site has a station and enough of them were recaptured.
    """
    events = daily(found).observed()
    if found.sites["detection"].nunique() < 2 or events.marked["radio"].all():
        return events, []
    marks, recaptures = (fish[fish["radio"]] for fish in (events.marked, events.recaptured))
    if (found.sites["station"] == "").any() or len(recaptures) < assumptions.FEW_RECAPTURES:
        return events, [_UNEQUAL_CREWS]
    return Events(marks, events.examined, recaptures), [_RADIO_ONLY]


def _consistency(events: Events, cohort: Cohort) -> dict[tuple[str, str], Independence]:
    """The tests of consistency, keyed by each one's name and the strata that it is across."""

    def tested(totals: pd.Series, recaptured: pd.DataFrame | pd.Series) -> Independence:
        if not recaptured.to_numpy().any():
            return Independence("", note="no recapture has a known day of marking")
        counts = recaptured.reindex(totals.index, fill_value=0)
        return assumptions.consistency_test(totals, counts, cohort.settings.replicates, cohort.settings.seed)

    marks, examined, recaptures = events
    marked = summed(marks, "stratum")
    # Across a single site or period, a test would be empty or would repeat test III.
    ways = {name: key for name, key in (("sites", "site"), ("periods", "stratum")) if examined[key].nunique() > 1}
    results = {}
    for name, key in ways.items():
        results[assumptions.MIXING, name] = tested(
            marked, summed(recaptures, "mark_stratum", key).unstack(fill_value=0)
        )
    for name, key in ways.items():
        results[assumptions.EQUAL_PROPORTIONS, name] = tested(summed(examined, key), summed(recaptures, key))
    results[assumptions.COMPLETE_MIXING, "periods"] = tested(marked, summed(recaptures, "mark_stratum"))
    return results
