"""Whether a study's fish plainly go the other way from its rulebook."""

from telemetry.fates.engine import Case
from telemetry.history.groups import at
from telemetry.problems import Problem
from telemetry.study.settings import SETTINGS_FILE

# A shorter move may be only a fish recovering from its tagging.
_MOVE_KM = 5.0
# Fallback is common, and early in a season it may be all that the stations have heard.
_LEAST_FISH, _LEAST_SHARE, _LEAST_RATIO = 5, 0.2, 4


def wrong_way(case: Case) -> str:
    """What shows that the fish run against the rulebook's direction, as part of a sentence; empty if nothing does."""
    evidence, course = case.workings.evidence, case.workings.evidence.course
    back, _ = evidence.run_from_release
    went_on = case.value("km_onward") >= _MOVE_KM
    went_back = (at(back, evidence.runs.last_row(evidence.shows_life)) >= _MOVE_KM) & ~went_on
    if went_back.sum() < max(_LEAST_FISH, _LEAST_SHARE * len(went_back), _LEAST_RATIO * went_on.sum()):
        return ""
    return (
        f"{went_back.sum():,} fish went {_MOVE_KM:g} km or more {course.opposite} from their release, and "
        f"{went_on.sum():,} went that far {course.direction}"
    )


def wrong_way_problems(case: Case) -> list[Problem]:
    rulebook, course = case.rulebook, case.workings.evidence.course
    if not rulebook.is_of_a_run or not (sign := wrong_way(case)):
        return []
    message = f'{sign}. The rulebook "{rulebook.name}" is for fish that run {course.direction}, ' + course.say(
        "so their fates and survival may mean nothing. If the river's mouth is at the right end, and these are "
        "[smolts or kelts|salmon on their way to spawn], put this at the top of the file, in place of any other "
        "rulebook:"
    )
    paste = course.say('rulebook = "[downstream|standard]"')
    return [Problem("warning", "wrong_direction", message, SETTINGS_FILE).cured_by(paste)]
