"""Checks of a season's data for likely mistakes. They report problems, and change no result."""

from telemetry.checks import clocks, receivers, tags
from telemetry.checks.inputs import CheckInputs
from telemetry.problems import Problem

__all__ = ["CheckInputs", "Subject", "check"]

Subject = CheckInputs  # the name that earlier releases used

_CHECKS = (
    tags.unlisted_tags,
    tags.heard_after_return,
    tags.overlapping_deployments,
    tags.dates_outside_season,
    tags.lengths_in_cm,
    receivers.misfiled,
    receivers.station_outages,
    receivers.unscanned_frequencies,
    receivers.channel_numbers,
    receivers.unused_fixes,
    receivers.tags_aboard,
    receivers.divided_surveys,
    receivers.resaved_files,
    receivers.overlapping_downloads,
    receivers.copies_in_another_form,
    clocks.years_off,
    clocks.survey_hours_off,
    clocks.station_hours_off,
)


def check(subject: CheckInputs) -> list[Problem]:
    """Make every check, and return the problems found."""
    return [problem for one in _CHECKS for problem in one(subject)]
