"""Every table of a season, in the order of a report. A table is named for the function that makes it."""

from collections.abc import Callable

from telemetry.analysis import distribution, migration, stations, summaries, timing
from telemetry.analysis.cohort import Cohort
from telemetry.analysis.mark_recapture import tables as mark_recapture_tables
from telemetry.analysis.residents import movement, positions, surveys
from telemetry.analysis.sonar import tables as sonar_tables
from telemetry.analysis.survival import curves, exploitation, tagging
from telemetry.analysis.table import Table
from telemetry.errors import UsageError, choices
from telemetry.problems import Problem, worst_first

MAKERS: dict[str, Callable[[Cohort], Table]] = {
    maker.__name__: maker
    for maker in (
        *summaries.FATE_COUNTS_TABLES,
        *tagging.TABLES,
        *curves.SURVIVAL_TABLES,
        *exploitation.TABLES,
        *stations.STATIONS_TABLES,
        *migration.MIGRATION_TABLES,
        *migration.RESIDENCE_TABLES,
        *surveys.SIGHTINGS_TABLES,
        *surveys.INTERVAL_SURVIVAL_TABLES,
        *surveys.SHARES_TABLES,
        *movement.MOVEMENT_TABLES,
        *movement.HOME_RANGE_TABLES,
        *movement.FIDELITY_TABLES,
        *timing.TABLES,
        *distribution.TABLES,
        *summaries.COMPOSITION_TABLES,
        *mark_recapture_tables.ABUNDANCE_TABLES,
        *mark_recapture_tables.ABUNDANCE_STRATA_TABLES,
        *mark_recapture_tables.ABUNDANCE_CHECKS_TABLES,
        *sonar_tables.TABLES,
        *mark_recapture_tables.SONAR_COMPARISON_TABLES,
        *stations.FALSE_DETECTIONS_TABLES,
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
    parts = (tagging, curves, positions, timing, mark_recapture_tables, sonar_tables)
    of_tables = [problem for part in parts for problem in part.problems(cohort)]
    return worst_first([*cohort.season.problems, *cohort.problems, *of_tables])
