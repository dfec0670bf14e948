"""Starting a study from a heap: a folder or zip of files in no particular order.

This package decides what each file is, where it goes, and the settings that the files imply.
"""

from telemetry.starting.plan import Plan
from telemetry.starting.start import REPORT_FILE, start_from, summary

__all__ = ["REPORT_FILE", "Plan", "start_from", "summary"]
