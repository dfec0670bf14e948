"""Starting a study from a heap of files: what each one is, where it goes, and the settings that they imply."""

from telemetry.starting.plan import Plan
from telemetry.starting.start import REPORT_FILE, start_from, summary

__all__ = ["REPORT_FILE", "Plan", "start_from", "summary"]
