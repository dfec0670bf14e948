"""Estimators for sheets of counts."""

from telemetry.analysis.count_sheets import Method

METHODS: dict[str, Method] = {}
