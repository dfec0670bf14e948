"""The library's front door."""

from telemetry.api.study import Run, Study
from telemetry.api.tables import Day

__all__ = ["Day", "Run", "Study"]
