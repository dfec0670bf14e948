"""Making a season's tables by name. `methods` lists them."""

from collections.abc import Callable
from importlib import import_module

from telemetry.analysis import timing
from telemetry.analysis.cohort import Cohort
from telemetry.analysis.mark_recapture import tables as mark_recapture_tables
from telemetry.analysis.methods import TABLES
from telemetry.analysis.residents import positions
from telemetry.analysis.sonar import tables as sonar_tables
from telemetry.analysis.survival import curves, tagging
from telemetry.analysis.table import Table
from telemetry.errors import UsageError, choices
from telemetry.problems import Problem, worst_first

MAKERS: dict[str, Callable[[Cohort], Table]] = {
    name: getattr(import_module(module), name) for name, module in TABLES.items()
}


def make(name: str, cohort: Cohort) -> Table:
    """One table of a cohort, which is worked out only once."""
    if name not in MAKERS:
        raise UsageError(f'There is no table "{name}".{choices(name, MAKERS)}')
    if name not in cohort.tables:
        cohort.tables[name] = MAKERS[name](cohort)
    return cohort.tables[name]


def make_all(cohort: Cohort) -> dict[str, Table]:
    """Every table of a cohort, by name, those that its data do not allow included."""
    return {name: make(name, cohort) for name in MAKERS}


def all_problems(cohort: Cohort) -> list[Problem]:
    """The season's problems, and those in the settings and sheets that only the tables use."""
    parts = (tagging, curves, positions, timing, mark_recapture_tables, sonar_tables)
    of_tables = [problem for part in parts for problem in part.problems(cohort)]
    return worst_first([*cohort.season.problems, *cohort.problems, *of_tables])
