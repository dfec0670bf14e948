"""Where fish spawned."""

import pandas as pd

from telemetry.analysis.cohort import UNKNOWN, Cohort
from telemetry.analysis.stocks import spawner_notes, spawners, stock_groupings, why_no_spawners
from telemetry.analysis.strata import in_periods
from telemetry.analysis.table import Table
from telemetry.estimators.distribution import bootstrap_limits, weighted_shares
from telemetry.estimators.estimate import Estimate
from telemetry.estimators.proportion import proportion

_EXACT = "Limits are exact 95% binomial limits."
_BOTH_LIMITS = (
    "Lower and upper are exact 95% binomial limits: report those. The bootstrap's are percentiles of {:,} resamples "
    "of the spawners, for comparison with other reports. They are too narrow where there are few fish."
)
_STYLES = {"bootstrap_lower": ("Bootstrap lower", "0.0%"), "bootstrap_upper": ("Bootstrap upper", "0.0%")}
_NO_AREAS = "No reach has an area. Fill in that column of the reaches sheet."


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
    reaches = cohort.season.work.reaches.table.index.union(placed.index, sort=False)
    counts = pd.concat([placed.reindex(reaches, fill_value=0), fish["fate"][apart].value_counts().sort_index()])
    notes = [cohort.course.say("A fish that did not [spawn|migrate] is counted in its last known reach."), _EXACT]
    if cohort.season.moment.season_open:
        notes.append("The season is open, and fish may move on.")
    return Table(title, pd.DataFrame(_plain_rows(counts.rename_axis("destination"))), notes)


def _distribution(title: str, cohort: Cohort, unit: str, *, weighted: bool) -> Table:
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
    """The errors of different days' passage are taken as independent."""
    passage, settings = cohort.passage, cohort.settings
    strata = in_periods(passage.days.index.to_series(), cohort.strata)
    se = (passage.days["se"] ** 2).groupby(strata, observed=False).sum() ** 0.5
    return weighted_shares(counts.T, passage.of_strata, se, settings.replicates, settings.seed)


def _areas_of_reaches(cohort: Cohort, fish: pd.DataFrame) -> pd.Series:
    """Indexed by every spawning reach, and any other that holds a spawner."""
    reaches = cohort.season.work.reaches.table
    listed = reaches.index[reaches["spawning"].astype(bool) | reaches.index.isin(fish["reach"])]
    names = listed.union(pd.Index(fish["reach"].unique()), sort=False).rename("reach")
    return reaches["area"].reindex(names, fill_value="").astype("str")


def _plain_rows(counts: pd.Series) -> list[dict[str, object]]:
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


TABLES = (
    spawner_distribution,
    spawner_distribution_weighted,
    area_distribution,
    area_distribution_weighted,
    distribution_by_group,
    final_destinations,
)
