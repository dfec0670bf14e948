"""Every table of a season, in the order of a report. A table is named for the function that makes it."""

from collections.abc import Callable

from telemetry.analysis import (
    abundance,
    abundance_checks,
    abundance_strata,
    composition,
    distribution,
    exploitation,
    false_detections,
    fate_counts,
    migration,
    residence,
    sonar,
    sonar_comparison,
    stations,
    survival,
    tagging,
    timing,
)
from telemetry.analysis.cohort import Cohort
from telemetry.analysis.residents import fidelity, home_range, interval_survival, movement, occasions, shares, sightings
from telemetry.analysis.table import Table
from telemetry.errors import UsageError, choices
from telemetry.problems import Problem, worst_first

MAKERS: dict[str, Callable[[Cohort], Table]] = {
    maker.__name__: maker
    for maker in (
        *fate_counts.TABLES,
        *tagging.TABLES,
        *survival.TABLES,
        *exploitation.TABLES,
        *stations.TABLES,
        *migration.TABLES,
        *residence.TABLES,
        *sightings.TABLES,
        *interval_survival.TABLES,
        *shares.TABLES,
        *movement.TABLES,
        *home_range.TABLES,
        *fidelity.TABLES,
        *timing.TABLES,
        *distribution.TABLES,
        *composition.TABLES,
        *abundance.TABLES,
        *abundance_strata.TABLES,
        *abundance_checks.TABLES,
        *sonar.TABLES,
        *sonar_comparison.TABLES,
        *false_detections.TABLES,
    )
}


def make(name: str, cohort: Cohort) -> Table:
    if name not in MAKERS:
        raise UsageError(f'There is no table "{name}".{choices(name, MAKERS)}')
    if name not in cohort.tables:
        cohort.tables[name] = MAKERS[name](cohort)
    return cohort.tables[name]


def make_all(cohort: Cohort) -> dict[str, Table]:
    return {name: make(name, cohort) for name in MAKERS}


def all_problems(cohort: Cohort) -> list[Problem]:
    """The season's, and those in the settings and sheets that only the tables use."""
    parts = (tagging, survival, occasions, timing, abundance, sonar)
    of_tables = [problem for part in parts for problem in part.problems(cohort)]
    return worst_first([*cohort.season.problems, *cohort.problems, *of_tables])
