"""The list of a season's tables: one documented method each, which `Study` inherits.

To add a table, write a function from a `Cohort` to a `Table` in a module of `telemetry.analysis`. Then add a method of
the same name here, at its place in the report. `@made_in` says which module has the function. Nothing here imports
those modules, so commands that make no table do not wait for SciPy.

The methods call their first parameter `study`, and not `self`, since that is its released name.
"""

from telemetry.analysis.methods.abundance import AbundanceTables, NoiseTables
from telemetry.analysis.methods.base import MODULE_OF
from telemetry.analysis.methods.fates import FateTables
from telemetry.analysis.methods.movement import MovementTables
from telemetry.analysis.methods.survival import SurvivalTables
from telemetry.analysis.methods.timing import TimingTables


class TableMethods(FateTables, SurvivalTables, MovementTables, TimingTables, AbundanceTables, NoiseTables):
    """A method for every table. The subjects, and the methods within each, are in the order of a report."""


# Each table's name, with the module that makes it, in the order of a report.
TABLES = {name: MODULE_OF[name] for subject in TableMethods.__bases__ for name in vars(subject) if name in MODULE_OF}
