"""Whether stocks differ in their run timing."""

from collections.abc import Iterator

import pandas as pd

from telemetry.analysis.arrivals import Arrivals, at_stations, at_tag_site, known_spawners
from telemetry.analysis.cohort import ALL, Cohort
from telemetry.analysis.table import Table
from telemetry.estimators.contingency import both_tests

# These are timing itself.
_NOT_TESTED = (ALL, "stratum", "tagging_week", "tagging_year")
_STYLES = {"groups": ("Number of groups", ""), "n": ("Spawners", "#,##0"), "statistic": ("Chi-square", "0.000")}
_NOTE = "The tests are of unweighted counts. A small p means that the groups differ in their timing."


def run_timing_tests(cohort: Cohort) -> Table:
    """Chi-square and Fisher's tests of whether stocks were tagged in the same strata."""
    title = "Tests for differences in run timing at the tag site, by tagging stratum"
    return _tests(title, cohort, at_tag_site(cohort, weighted=False), "stratum")


def station_timing_tests(cohort: Cohort) -> Table:
    """Chi-square and Fisher's tests of whether stocks passed each station in the same weeks."""
    title = "Tests for differences in run timing at each station, by week"
    return _tests(title, cohort, at_stations(cohort, weighted=False), "week")


def _tests(title: str, cohort: Cohort, arrivals: Arrivals, period: str) -> Table:
    if arrivals.missing:
        return Table(title, missing=arrivals.missing)
    rows = known_spawners(cohort, arrivals.rows.join(cohort.fish["area"]))
    tests = []
    for labels, fish in _comparisons(rows[~rows["by"].isin(_NOT_TESTED)], arrivals.site):
        counts = fish.groupby(["place", period], observed=True).size().unstack(fill_value=0)
        sizes = {"groups": counts.shape[0], "periods": counts.shape[1], "n": len(fish)}
        results = both_tests(counts, cohort.settings.replicates, cohort.settings.seed)
        tests += [labels | sizes | result for result in results.to_dict("records")]
    if not tests:
        return Table(title, missing="There is nothing to compare: that needs spawners of at least two groups.")
    return Table(title, pd.DataFrame(tests).astype({"df": "Int64"}), [_NOTE, *arrivals.notes], _STYLES)


def _comparisons(rows: pd.DataFrame, site: list[str]) -> Iterator[tuple[dict[str, str], pd.DataFrame]]:
    """Each grouping at each site and, as in the Togiak report, the destinations within each area."""
    for (*station, by), fish in rows.groupby([*site, "by"], observed=True):
        parts = {"all spawners": fish}
        if by == "destination" and not site and fish["area"].nunique() > 1:
            parts |= {f"area {area}": part for area, part in fish.groupby("area") if area}
        for among, part in parts.items():
            if part["place"].nunique() > 1:
                yield {"by": by, **(dict(zip(site, station, strict=True)) or {"among": among})}, part
