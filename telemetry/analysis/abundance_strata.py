"""Run size by mark-recapture within strata of length, sex and time, and the composition of the run."""

from weakref import WeakKeyDictionary

import pandas as pd

from telemetry.analysis import stratification
from telemetry.analysis.abundance import run_estimate
from telemetry.analysis.abundance_checks import TRAITS, daily, lacking, sampled, selectivities, unsampled
from telemetry.analysis.cohort import Cohort
from telemetry.analysis.experiment import Experiment, experiment
from telemetry.analysis.strata import length_classes
from telemetry.analysis.table import Table
from telemetry.estimators.consistency import FEW_RECAPTURES
from telemetry.estimators.selectivity import effective_size, weighted_counts, with_trait
from telemetry.estimators.stratified import (
    Events,
    chapman_in_strata,
    cv_of_corrections,
    fish_in,
    stratified_composition,
)

_FISH = "#,##0"
_STYLES = {
    "marked": ("Valid marks (M')", "#,##0.0"),
    "examined": ("Examined (C)", _FISH),
    "recaptured": ("Recaptures (R')", "#,##0.0"),
    "estimate": ("Run size", _FISH),
}
_CORRECTED = (
    "Counts are corrected as in the pooled estimate. The errors and 95% intervals include the corrections' own, "
    "but not the choice of strata."
)
_UNSELECTIVE = {"marked": ("I", "II"), "examined": ("I", "III")}
_BREAKS: WeakKeyDictionary[Cohort, tuple[list[float], str]] = WeakKeyDictionary()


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
    events, first_days = daily(found), cohort.season.settings.mark_recapture.time_strata
    how = "The strata are from [mark_recapture] time_strata."
    if not first_days:
        first_days, how = stratification.find_first_days(events, cohort.settings)
    rows, lag = stratification.by_time(events, first_days, cv_of_corrections(found.tally, found.weirs))
    if len(rows) < 3:
        return Table(title, missing=f"{how} The marks are all in one stratum of time.")
    use = (
        "Use it if every test of consistency rejects; otherwise the pooled estimate is the more precise. It does not "
        "allow for selectivity by size or sex."
    )
    return Table(title, rows, [f"{how} {lag}", use, _CORRECTED, *found.notes], _STYLES)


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
        strata = _in_strata(cohort, found, by)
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
    return Table(title, rows, [*notes, *found.notes], {"fish": ("Fish in the run", _FISH)})


def _by_trait(cohort: Cohort, trait: str) -> Table:
    title, found = f"Size of the run by mark-recapture, in strata of {trait}", experiment(cohort)
    if missing := found.missing or lacking(found, trait):
        return Table(title, missing=missing)
    rows = chapman_in_strata(_in_strata(cohort, found, trait), cv_of_corrections(found.tally, found.weirs))
    how = [_length_breaks(cohort, found)[1]] if trait == "length" else []
    if len(rows) < 3:
        return Table(title, missing=" ".join([*how, f"The fish are all in one stratum of {trait}."]))
    use = (
        f"Use it if both events were selective by {trait} (case IV). Fish of unknown {trait} are shared among the "
        "strata as the others are, and the errors allow for that. It does not allow for changes through the season."
    )
    return Table(title, rows, [*how, use, *unsampled(found, trait), _CORRECTED, *found.notes], _STYLES)


def _in_strata(cohort: Cohort, found: Experiment, trait: str) -> Events:
    events = sampled(found, trait)
    if trait == "length":
        return stratification.by_length(events, _length_breaks(cohort, found)[0])
    return events.divided(lambda fish: fish[trait])


def _length_breaks(cohort: Cohort, found: Experiment) -> tuple[list[float], str]:
    if given := cohort.season.settings.mark_recapture.length_strata:
        return given, "The strata are from [mark_recapture] length_strata."
    if cohort not in _BREAKS:
        _BREAKS[cohort] = stratification.find_length_breaks(sampled(found, "length"), cohort.settings)
    return _BREAKS[cohort]


def _source(cases: dict[str, str]) -> tuple[list[str], str, str]:
    """The events whose fish give the composition, the trait to stratify by if any, and the same in words."""
    unsound = {event: [trait for trait in cases if cases[trait] not in sound] for event, sound in _UNSELECTIVE.items()}
    if sources := [event for event, traits in unsound.items() if not traits]:
        return sources, "", f"From the {' and the '.join(sources)} fish, among which no selectivity was found."
    by, *others = unsound["marked"]
    how = f"Neither event was shown to be unselective, so this is from the marked fish within strata of {by}."
    return ["marked"], by, how + "".join(f" It does not allow for selectivity by {trait}." for trait in others)


def _classed(samples: list[pd.DataFrame], trait: str, cohort: Cohort) -> list[pd.DataFrame]:
    """With a `class`, which has the same categories in each."""
    values = pd.concat([fish[trait] for fish in samples], keys=range(len(samples)))
    classes = length_classes(values, cohort.settings.length_classes) if trait == "length" else values.astype("category")
    return [fish.assign(**{"class": classes.loc[n]}) for n, fish in enumerate(samples) if len(fish)]


def _effective_counts(fish: pd.DataFrame) -> pd.DataFrame:
    """Strata by classes. Each stratum adds up to the size of a simple sample that is as precise."""
    strata = fish.groupby("stratum", observed=True)
    counts = {name: weighted_counts(part, "class") * effective_size(part) / fish_in(part) for name, part in strata}
    return pd.DataFrame(counts).T.reindex(columns=fish["class"].cat.categories).fillna(0)


TABLES = (abundance_by_length, abundance_by_sex, abundance_by_time, run_composition)
