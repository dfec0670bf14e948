"""An experiment's marked, examined and recaptured fish, as the tests and the stratified estimators take them."""

from telemetry.analysis.experiment import Experiment
from telemetry.analysis.stratification import summed, unknown
from telemetry.estimators.selectivity import Selectivity, selectivity, with_trait
from telemetry.estimators.stratified import Events

TRAITS = ("length", "sex")


def selectivities(found: Experiment) -> dict[str, Selectivity]:
    """For each trait that is known at both events."""
    samples = {trait: sampled(found, trait).observed() for trait in TRAITS if not lacking(found, trait)}
    return {trait: selectivity(s.marked, s.examined, s.recaptured, trait) for trait, s in samples.items()}


def daily(found: Experiment) -> Events:
    examined = found.examined.assign(count=found.examined["examined"], weight=1.0)
    return Events(found.marks.assign(count=1), examined, found.recaptures.assign(count=1))


def sampled(found: Experiment, trait: str) -> Events:
    """The examined fish are the samples of known `trait`, weighted to stand for all of them.

    A site with no such sample is taken to be like the rest, so its recaptures must be too.
    """
    marks, examined, recaptures = daily(found)
    samples = with_trait(found.samples.assign(count=1), trait)
    counts, sizes = summed(examined, "site"), samples["site"].value_counts()
    weights = counts / sizes * counts.sum() / max(counts[sizes.index].sum(), 1)
    if trait in recaptures and len(samples):
        recaptures = recaptures.assign(**{trait: recaptures[trait].where(recaptures["site"].isin(sizes.index))})
    return Events(marks, samples.assign(weight=samples["site"].map(weights).astype(float)), recaptures)


def lacking(found: Experiment, trait: str) -> str:
    cure = "It comes from tags.csv and marks.csv for marked fish, and from lengths.csv for examined fish."
    if found.recaptures.empty:
        return "No marked fish has been recaptured."
    return (why := unknown(sampled(found, trait), trait)) and f"{why} {cure}"


def unsampled(found: Experiment, trait: str) -> list[str]:
    """A note, if some site has no sample."""
    sites = found.sites.index[found.sites["examined"] > 0].difference(sampled(found, trait).examined["site"].unique())
    note = f"With no sample of {trait}, the fish of {', '.join(sites)} are taken to be like the rest."
    return [note] if len(sites) else []
