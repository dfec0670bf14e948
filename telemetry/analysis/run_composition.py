"""The composition of a run whose size is known by mark-recapture."""

import pandas as pd

from telemetry.analysis.abundance import run_estimate
from telemetry.analysis.chosen_strata import in_strata
from telemetry.analysis.cohort import Cohort
from telemetry.analysis.experiment import experiment
from telemetry.analysis.experiment_events import TRAITS, lacking, sampled, selectivities, unsampled
from telemetry.analysis.strata import length_classes
from telemetry.analysis.table import WHOLE_FISH, Table
from telemetry.estimators.consistency import FEW_RECAPTURES
from telemetry.estimators.selectivity import effective_size, weighted_counts, with_trait
from telemetry.estimators.stratified import (
    chapman_in_strata,
    fish_in,
    stratified_composition,
)

_UNSELECTIVE = {"marked": ("I", "II"), "examined": ("I", "III")}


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
    """With a `class`, which has the same categories in each."""
    values = pd.concat([fish[trait] for fish in samples], keys=range(len(samples)))
    classes = length_classes(values, cohort.settings.length_classes) if trait == "length" else values.astype("category")
    return [fish.assign(**{"class": classes.loc[n]}) for n, fish in enumerate(samples) if len(fish)]


def _effective_counts(fish: pd.DataFrame) -> pd.DataFrame:
    """Strata by classes. Each stratum adds up to the size of a simple sample that is as precise."""
    strata = fish.groupby("stratum", observed=True)
    counts = {name: weighted_counts(part, "class") * effective_size(part) / fish_in(part) for name, part in strata}
    return pd.DataFrame(counts).T.reindex(columns=fish["class"].cat.categories).fillna(0)
