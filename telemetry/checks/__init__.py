"""What a careful colleague would point out about a season's data. Checks change no result."""

from telemetry.checks import clocks, copies, receivers, sheets, tags
from telemetry.checks.subject import Subject
from telemetry.problems import Problem

__all__ = ["Subject", "check"]

_CHECKS = (
    tags.unlisted_tags,
    tags.heard_after_return,
    sheets.overlapping_deployments,
    sheets.dates_outside_season,
    sheets.lengths_in_cm,
    receivers.misfiled,
    receivers.station_outages,
    receivers.unscanned_frequencies,
    receivers.channel_numbers,
    receivers.unused_fixes,
    receivers.tags_aboard,
    receivers.divided_surveys,
    receivers.resaved_files,
    copies.overlapping_downloads,
    copies.copies_in_another_form,
    clocks.years_off,
    clocks.survey_hours_off,
    clocks.station_hours_off,
)


def check(subject: Subject) -> list[Problem]:
    return [problem for one in _CHECKS for problem in one(subject)]
