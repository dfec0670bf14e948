"""The library's front door."""

from telemetry.analysis.methods.base import Day
from telemetry.api.study import Run, Study

__all__ = ["Day", "Run", "Study"]
