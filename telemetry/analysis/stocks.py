"""The spawners, the stocks that they belong to, and the weights that make them stand for the run."""

import pandas as pd

from telemetry.analysis.cohort import Cohort
from telemetry.estimators.distribution import tag_weights


def spawners(cohort: Cohort) -> pd.DataFrame:
    """Those with a known reach. Each has a `weight`, which is 0 if nothing can be weighted."""
    fish = cohort.fish
    fish = fish[fish["tracked"] & (fish["role"] == "spawner") & (fish["reach"] != "")]
    if fish.empty or cohort.passage.missing:
        return fish.assign(weight=0.0)
    weights = pd.Series(tag_weights(_per_stratum(fish), cohort.passage.of_strata))
    return fish.assign(weight=weights.reindex(fish["stratum"].cat.codes, fill_value=0.0).to_numpy())


def stock_groupings(cohort: Cohort) -> list[str]:
    """Without areas in the reaches sheet, each reach is its own. Fish that run to the sea are known by their stream."""
    if cohort.course.to_sea and not cohort.expects_spawners:
        return ["release_stream"]
    areas = cohort.season.work.reaches.table["area"]
    return ["area", "destination"] if ((areas != "") & (areas != areas.index)).any() else ["destination"]


def why_no_spawners(cohort: Cohort, fish: pd.DataFrame, *, weighted: bool = False) -> str:
    """Why `fish`, the spawners, allow no table; empty if they do."""
    if cohort.course.to_sea and not cohort.expects_spawners:
        return "This table is of spawners, and the rulebook's fish run to the sea."
    if not cohort.expects_spawners:
        return 'The rulebook has no fate with the role "spawner".'
    if fish.empty:
        return "No fish is a spawner so far. The reaches sheet says where fish spawn."
    if weighted and not fish["weight"].any():
        return cohort.passage.missing or "No tagging stratum has both spawners and passage."
    return ""


def spawner_notes(cohort: Cohort, fish: pd.DataFrame, *, weighted: bool = False) -> list[str]:
    """Footnotes for a table made from `fish`, the spawners."""
    notes = []
    if cohort.season.moment.season_open:
        notes.append(
            "The season is open. Fish that are still on their way have no stock yet, and late ones are missed."
        )
    if unplaced := int((cohort.fish["tracked"] & (cohort.fish["role"] == "spawner")).sum()) - len(fish):
        notes.append(f"Spawners with no known reach ({unplaced}) are left out.")
    if fish["species"][fish["species"] != ""].str.casefold().nunique() > 1:
        notes.append("The spawners are of several species, which are pooled unless grouped by species.")
    return [*notes, *_weight_notes(cohort, fish)] if weighted else notes


def _weight_notes(cohort: Cohort, fish: pd.DataFrame) -> list[str]:
    passage, weights = cohort.passage.of_strata, fish["weight"]
    notes = [
        "Each spawner is weighted by its tagging stratum's share of the passage over its share of the spawners. "
        f"The spawners ({len(fish)}) are worth {weights.sum() ** 2 / (weights**2).sum():.0f} of equal weight.",
        *cohort.passage.notes,
    ]
    bare = passage[(_per_stratum(fish).to_numpy() == 0) & (passage > 0)]
    if not bare.empty:
        notes.append(
            f"No spawner was tagged in {', '.join(bare.index)}, so {bare.sum() / passage.sum():.1%} of the strata's "
            "passage is not represented. To include it, join strata under [tables] strata."
        )
    if weightless := int((weights == 0).sum()):
        notes.append(f"Spawners tagged in a stratum with no passage ({weightless}) have no weight.")
    return notes


def _per_stratum(fish: pd.DataFrame) -> pd.Series:
    return fish["stratum"].value_counts(sort=False)
