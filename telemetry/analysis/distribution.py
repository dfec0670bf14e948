"""Where fish spawned: the spawners, their stocks, and the weights that make them stand for the run."""

import pandas as pd

from telemetry.analysis.cohort import UNKNOWN, Cohort
from telemetry.analysis.strata import in_periods
from telemetry.analysis.table import Table
from telemetry.estimators.estimate import Estimate, proportion
from telemetry.estimators.shares import bootstrap_limits, tag_weights, weighted_shares

_EXACT = "Limits are exact 95% binomial limits."
_BOTH_LIMITS = (
    "Lower and upper are exact 95% binomial limits: report those. The bootstrap's are percentiles of {:,} resamples "
    "of the spawners, for comparison with other reports. They are too narrow where there are few fish."
)
_STYLES = {"bootstrap_lower": ("Bootstrap lower", "0.0%"), "bootstrap_upper": ("Bootstrap upper", "0.0%")}
_NO_AREAS = "No reach has an area. Fill in that column of the reaches sheet."


def spawners(cohort: Cohort) -> pd.DataFrame:
    """The spawners whose reach is known. Each has a `weight`, which is 0 if nothing can be weighted."""
    fish = cohort.fish
    fish = fish[fish["tracked"] & (fish["role"] == "spawner") & (fish["reach"] != "")]
    if fish.empty or cohort.passage.missing:
        return fish.assign(weight=0.0)
    weights = pd.Series(tag_weights(_per_stratum(fish), cohort.passage.of_strata))
    return fish.assign(weight=weights.reindex(fish["stratum"].cat.codes, fill_value=0.0).to_numpy())


def stock_groupings(cohort: Cohort) -> list[str]:
    """The groupings that tell stocks apart: reach, and area if there are any; on a run to the sea, the stream."""
    if cohort.course.to_sea and not cohort.expects_spawners:
        return ["release_stream"]
    areas = cohort.reaches.table["area"]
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
    if cohort.as_of.season_open:
        notes.append(
            "The season is open. Fish that are still on their way have no stock yet, and late ones are missed."
        )
    if unplaced := int((cohort.fish["tracked"] & (cohort.fish["role"] == "spawner")).sum()) - len(fish):
        notes.append(f"Spawners with no known reach ({unplaced}) are left out.")
    if fish["species"][fish["species"] != ""].str.casefold().nunique() > 1:
        notes.append("The spawners are of several species, which are pooled unless grouped by species.")
    return [*notes, *_weight_notes(cohort, fish)] if weighted else notes


def _weight_notes(cohort: Cohort, fish: pd.DataFrame) -> list[str]:
    """Footnotes on how the spawners are weighted, and on the passage and the fish that this leaves out."""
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


def spawner_distribution(cohort: Cohort) -> Table:
    """The number and share of spawners in each reach."""
    return _distribution("Distribution of spawners by reach", cohort, "reach", weighted=False)


def spawner_distribution_weighted(cohort: Cohort) -> Table:
    """The share of spawners in each reach, weighted by the passage in their tagging stratum."""
    return _distribution("Distribution of spawners by reach, weighted by passage", cohort, "reach", weighted=True)


def area_distribution(cohort: Cohort) -> Table:
    """The number and share of spawners in each area."""
    return _distribution("Distribution of spawners by area", cohort, "area", weighted=False)


def area_distribution_weighted(cohort: Cohort) -> Table:
    """The share of spawners in each area, weighted by the passage in their tagging stratum."""
    return _distribution("Distribution of spawners by area, weighted by passage", cohort, "area", weighted=True)


def distribution_by_group(cohort: Cohort) -> Table:
    """The number and share of each group's spawners in each reach."""
    title, fish = "Spawners in each reach, by tagging stratum and by group", spawners(cohort)
    if missing := why_no_spawners(cohort, fish):
        return Table(title, missing=missing)
    reaches = fish["reach"].astype(pd.CategoricalDtype(_areas_of_reaches(cohort, fish).index))
    rows = [
        labels | row
        for labels, part in cohort.groups(reaches.to_frame(), "stratum")
        for row in _plain_rows(part["reach"].value_counts(sort=False))
    ]
    return Table(title, pd.DataFrame(rows), [_EXACT, *spawner_notes(cohort, fish)], across=("reach", "n"))


def final_destinations(cohort: Cohort) -> Table:
    """The reach in which each tagged fish ended, spawner or not, with harvested and unheard fish apart."""
    title, fish = "Final destinations of all tagged fish", cohort.fish[cohort.fish["tracked"]]
    if fish.empty:
        return Table(title, missing="No fish that can be tracked has been released.")
    apart = fish["role"].isin(["harvest", "left_out"])
    placed = fish["reach"][~apart].replace("", UNKNOWN).value_counts()
    reaches = cohort.reaches.table.index.union(placed.index, sort=False)
    counts = pd.concat([placed.reindex(reaches, fill_value=0), fish["fate"][apart].value_counts().sort_index()])
    notes = [cohort.course.say("A fish that did not [spawn|migrate] is counted in its last known reach."), _EXACT]
    if cohort.as_of.season_open:
        notes.append("The season is open, and fish may move on.")
    return Table(title, pd.DataFrame(_plain_rows(counts.rename_axis("destination"))), notes)


def _distribution(title: str, cohort: Cohort, unit: str, *, weighted: bool) -> Table:
    """The table of the spawners' shares by `unit`, which is "reach" or "area"."""
    fish = spawners(cohort)
    no_areas = _NO_AREAS if unit == "area" and "area" not in stock_groupings(cohort) else ""
    if missing := why_no_spawners(cohort, fish, weighted=weighted) or no_areas:
        return Table(title, missing=missing)
    areas = _areas_of_reaches(cohort, fish)
    counts = pd.crosstab(fish["reach"], fish["stratum"]).reindex(areas.index, columns=cohort.strata.index, fill_value=0)
    totals = fish["reach"].value_counts().reindex(areas.index, fill_value=0)
    if unit == "area":
        names = areas.mask(areas == "", areas.index).rename("area")
        counts, totals = (table.groupby(names, sort=False).sum() for table in (counts, totals))
    replicates = cohort.settings.replicates
    if weighted:
        rows = pd.DataFrame(_rows(totals, _weighted(cohort, counts)))
        method = f"Errors and 95% limits are from {replicates:,} bootstrap replicates."
    else:
        rows = pd.DataFrame(_plain_rows(totals)).assign(**bootstrap_limits(totals, replicates, cohort.settings.seed))
        method = _BOTH_LIMITS.format(replicates)
    if unit == "reach":
        rows.insert(1, "area", areas.array)
    return Table(title, rows, [method, *spawner_notes(cohort, fish, weighted=weighted)], _STYLES)


def _weighted(cohort: Cohort, counts: pd.DataFrame) -> list[Estimate]:
    """Each place's weighted share, from `counts` by place and stratum. Days' errors are taken as independent."""
    passage, settings = cohort.passage, cohort.settings
    strata = in_periods(passage.days.index.to_series(), cohort.strata)
    se = (passage.days["se"] ** 2).groupby(strata, observed=False).sum() ** 0.5
    return weighted_shares(counts.T, passage.of_strata, se, settings.replicates, settings.seed)


def _areas_of_reaches(cohort: Cohort, fish: pd.DataFrame) -> pd.Series:
    """The area of every spawning reach, and of any other reach that holds a spawner."""
    reaches = cohort.reaches.table
    listed = reaches.index[reaches["spawning"].astype(bool) | reaches.index.isin(fish["reach"])]
    names = listed.union(pd.Index(fish["reach"].unique()), sort=False).rename("reach")
    return reaches["area"].reindex(names, fill_value="").astype("str")


def _plain_rows(counts: pd.Series) -> list[dict[str, object]]:
    """A row for each count, with its unweighted share and exact limits."""
    total = int(counts.sum())
    return _rows(counts, [proportion(n, total) for n in counts])


def _rows(counts: pd.Series, shares: list[Estimate]) -> list[dict[str, object]]:
    return [
        {
            counts.index.name: name,
            "n": n,
            "share": share.value,
            "se": share.se,
            "lower": share.lower,
            "upper": share.upper,
        }
        for (name, n), share in zip(counts.items(), shares, strict=True)
    ]
