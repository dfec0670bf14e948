"""Where a fish settled alive. Every story is told in one study, whose tags have a mortality sensor."""

import numpy as np
import pytest
from stories import STATIONS, date_of, fate_of, released, study_of

# The Fork station has two antennas and stands 2 km up Bear Creek. Falls is far up the Russian.
MORE_STATIONS = STATIONS + "Fork,Bear Creek,82,1,2\nFalls,Russian River,140,1,2\n"


def migrant():
    return released().passes("Sonar", day=2).heard("Bridge", day=4)


def weekly(fish, stream="Main River", *, rkm, days, **record):
    for day in days:
        fish.found(stream, rkm=rkm, day=day, **record)
    return fish


def hourly(fish, station, first_day, last_day, **record):
    for day in np.arange(first_day, last_day, 2 / 24):
        fish.heard(station, float(day), **record)
    return fish


def leaves(fish, day):
    return fish.heard("Bridge", day=day).drops_past("Sonar", day=day + 1).heard("Mouth", day=day + 2)


def on_the_redd(stream="Main River", rkm=130, days=(14, 21, 28, 35)):
    return weekly(migrant(), stream, rkm=rkm, days=days)


BEAR, RUSSIAN, UPPER = (("spawner", reach) for reach in ("Bear Creek", "Russian River", "Upper River"))
LOST, DIED, DROPOUT = ((fate, "Lower River") for fate in ("lost", "died_en_route", "dropout"))

STORIES = {
    # Minutes at a tower, or only its downstream antenna, are not entry.
    "touches a tributary's tower and dies below it": (
        weekly(migrant().heard("Bear", day=6), rkm=65, days=(10, 14), mortality=True),
        DIED,
    ),
    "passes a tower far up a tributary, drops back past it and dies below": (
        weekly(migrant().passes("Falls", 8).drops_past("Falls", 8.5), rkm=90, days=(10, 14), mortality=True),
        DIED,
    ),
    "is last heard on a tributary's downstream antenna": (migrant().heard("Fork", day=6, antenna=2), LOST),
    "is last heard below the weir, having reached the upper river": (migrant().heard("Weir", day=9, antenna=2), UPPER),
    "is last heard below a tower far up a tributary": (migrant().heard("Falls", day=9, antenna=2), RUSSIAN),
    "goes in past a tower and straight out again": (migrant().passes("Fork", 6).drops_past("Fork", 6.3), LOST),
    "crosses into the upper river for a day": (migrant().passes("Outlet", 7).drops_past("Outlet", 8), LOST),
    "spawns just below a tributary's tower": (hourly(migrant(), "Fork", 6, 26, antenna=2), BEAR),
    "is heard below a tower twice, a month apart": (
        migrant().heard("Fork", day=6, antenna=2).heard("Fork", day=36, antenna=2),
        LOST,
    ),
    # A proving run or an overshoot yields to later residence.
    "overshoots into the Russian for two days": (
        weekly(migrant().passes("Weir", 9).drops_past("Weir", 11), rkm=110, days=(14, 21, 28)),
        UPPER,
    ),
    "is found once in the Russian, then for weeks below it": (
        weekly(migrant().found("Russian River", day=14), rkm=110, days=(21, 28, 35, 42)),
        UPPER,
    ),
    "proves the upper river, then spawns in Bear Creek": (
        weekly(migrant().found(rkm=140, day=14), "Bear Creek", rkm=90, days=(21, 28)),
        BEAR,
    ),
    "leaves its redd for a day and comes back": (
        on_the_redd(rkm=110).passes("Weir", 37).drops_past("Weir", 38).found(rkm=110, day=42),
        UPPER,
    ),
    "proves Bear Creek, then holds in the lower river until it dies": (
        weekly(migrant().passes("Fork", 6).drops_past("Fork", 8), rkm=75, days=(14, 21, 28)).found(
            rkm=75, day=35, mortality=True
        ),
        DIED,
    ),
    "ranges over its ground after an overshoot": (
        migrant()
        .found("Russian River", day=14)
        .found(rkm=112, day=21)
        .found(rkm=109, day=28)
        .found(rkm=113, day=35)
        .found(rkm=107, day=42),
        UPPER,
    ),
    # Weeks of residence outweigh what comes after.
    "spawns, then is found once in another stream": (on_the_redd("Bear Creek", 95).found(rkm=110, day=42), BEAR),
    "spawns, then sinks alive into the reach below": (
        weekly(on_the_redd("Russian River", 135), rkm=110, days=(42, 49)),
        RUSSIAN,
    ),
    "spawns, then touches another stream's tower on its way down": (on_the_redd().heard("Bear", day=40), UPPER),
    "spawns, and leaves as a kelt": (leaves(on_the_redd(), 40), UPPER),
    "spawns, and rests in the lower river for longer still": (
        weekly(on_the_redd(days=(14, 21, 28)), rkm=60, days=(35, 42, 49, 56, 63, 70)),
        UPPER,
    ),
    "is above a tower for weeks, and leaves as a kelt": (
        leaves(migrant().passes("Fork", 6).drops_past("Fork", 30), 31),
        BEAR,
    ),
    "is above a one-antenna tower for weeks": (leaves(migrant().heard("Bear", 6).heard("Bear", 30), 31), BEAR),
    "is missed on its way out, weeks later": (leaves(migrant().passes("Fork", 6), 35), BEAR),
    "is missed on its way in, weeks earlier": (leaves(migrant().drops_past("Fork", 30), 31), BEAR),
    # A fish that turns straight round and leaves alive did not spawn.
    "noses into Bear Creek and goes to sea": (leaves(migrant().passes("Fork", 6).drops_past("Fork", 6.3), 7), DROPOUT),
    "touches a one-antenna tower and goes to sea": (leaves(migrant().heard("Bear", 6), 7), DROPOUT),
    "is seen in the upper river as it turns round": (
        leaves(migrant().passes("Outlet", 8).found(rkm=115, day=10).drops_past("Outlet", 11), 12),
        DROPOUT,
    ),
    "noses into the Russian and is last heard coming out": (
        migrant().passes("Weir", 9).drops_past("Weir", 10),
        ("lost", "Upper River"),
    ),
    "turns at the falls and is last heard dropping past the weir": (
        migrant().heard("Falls", 9).drops_past("Weir", 10),
        ("lost", "Upper River"),
    ),
    "is above the weir for weeks and is last heard coming out": (
        migrant().passes("Weir", 9).drops_past("Weir", 30),
        RUSSIAN,
    ),
    # One last heard going up a tributary is in it.
    "is last heard going up Bear Creek": (migrant().passes("Fork", day=6), BEAR),
    "is last heard at a one-antenna tower": (migrant().heard("Bear", day=6), BEAR),
    "holds for weeks below the Russian, then goes up it": (on_the_redd(rkm=115).passes("Weir", day=38), RUSSIAN),
    "holds for weeks above Bear Creek, then goes up it": (on_the_redd(rkm=105).passes("Fork", day=38), BEAR),
    "holds below a reach's tower, then passes it": (on_the_redd(rkm=99.2).passes("Outlet", day=38), UPPER),
    "creeps over a boundary": (
        on_the_redd(rkm=98.5).found(rkm=99.4, day=42).found(rkm=100.3, day=49).found(rkm=101.2, day=56),
        UPPER,
    ),
    # A carcass sets no destination.
    "drifts dead past a tributary's tower": (on_the_redd().heard("Bear", day=40, mortality=True), UPPER),
    "is found once, and drifts dead past a tributary's tower": (
        migrant().found(rkm=130, day=14).heard("Bear", day=18, mortality=True),
        UPPER,
    ),
    "dies on its redd and is carried up another stream": (
        weekly(
            weekly(on_the_redd(), rkm=130, days=(42, 49), mortality=True),
            "Russian River",
            rkm=140,
            days=(56, 63),
            mortality=True,
        ),
        UPPER,
    ),
    "is dragged from its redd into a side stream": (
        on_the_redd(rkm=119).found("Russian River", rkm=122, day=42, mortality=True),
        UPPER,
    ),
    "is found dead above a tower, and drifts back past it": (
        migrant()
        .passes("Outlet", 8)
        .found("Russian River", day=28, mortality=True)
        .drops_past("Outlet", 30, mortality=True),
        RUSSIAN,
    ),
    "is only ever found dead, far up a tributary": (migrant().found("Russian River", day=35, mortality=True), RUSSIAN),
    "proves one tributary and is found dead in another": (
        migrant().found("Bear Creek", day=14).found("Russian River", day=35, mortality=True),
        RUSSIAN,
    ),
    "rests, and its carcass is picked up in a tributary": (
        migrant().found(rkm=75, day=7, mortality=True).returned("carcass", 30, stream="Bear Creek", rkm=95),
        BEAR,
    ),
    # Scatter decides nothing.
    "spawns just below a boundary, which one fix crosses": (
        on_the_redd(rkm=99.7).found(rkm=100.2, day=42).found(rkm=99.7, day=49, mortality=True),
        DIED,
    ),
    "spawns just above it": (on_the_redd(rkm=100.3).found(rkm=99.8, day=42), UPPER),
}


@pytest.fixture(scope="module")
def study():
    return study_of(*(story for story, _ in STORIES.values()), stations=MORE_STATIONS)


@pytest.fixture(scope="module")
def fates(study):
    return study.fates().set_axis(list(STORIES))


@pytest.mark.parametrize("story", STORIES)
def test_a_fish_that(fates, story):
    assert (fates["fate"][story], fates["reach"][story]) == STORIES[story][1]


def test_a_fish_has_the_same_facts_alone_as_among_others(study):
    assessment = study._season(None).assessment
    for fish_row in range(0, len(STORIES), 3):
        alone = assessment.only(np.array([fish_row]))
        assert alone.verdicts.iloc[0].equals(assessment.verdicts.iloc[fish_row]), list(STORIES)[fish_row]


def test_the_highest_place_is_kept_beside_the_destination(study):
    facts = study.facts().set_axis(list(STORIES)).loc["overshoots into the Russian for two days"]
    assert (facts["highest_reach"], facts["highest_rkm"]) == ("Russian River", 125)
    assert (facts["destination_reach"], facts["destination_rkm"].round()) == ("Upper River", 110)


def test_arrival_is_dated_to_the_first_fix_within_scatter():
    fish = migrant()
    for day, rkm in ((14, 130.0), (21, 129.8), (28, 130.1), (35, 130.4)):
        fish.found(rkm=rkm, day=day)
    assert f"{study_of(fish).fates()['fate_time'][0]:%F}" == date_of(14)


def test_no_one_of_many_fixes_decides_the_stream():
    """One fix of ten is put in the wrong stream, whichever it is and whichever other is lost."""
    days = range(10, 80, 7)
    fish = []
    for wrong in days[1:]:
        for lost in (days[0], days[4], days[-1]):
            story = weekly(migrant(), "Russian River", rkm=121, days=[day for day in days if day not in (wrong, lost)])
            fish.append(story.found(rkm=121, day=wrong))
    assert set(study_of(*fish).fates()["reach"]) == {"Russian River"}


def test_with_no_sensor_a_tag_that_comes_down_and_stays_may_be_a_carcass():
    still = (28, 35, 42, 49, 56, 63)
    fish = [
        weekly(on_the_redd("Russian River", days=(14, 21)), rkm=110, days=still),
        weekly(migrant().found("Bear Creek", day=21), rkm=60, days=still),
        weekly(migrant().passes("Weir", 24).drops_past("Weir", 26), rkm=110, days=still),
    ]
    assert study_of(*fish).fates()["reach"].tolist() == ["Russian River", "Bear Creek", "Upper River"]


def test_a_fish_that_has_turned_round_is_migrating_again():
    fish = migrant().passes("Weir", 9).drops_past("Weir", 10).drops_past("Outlet", 11).found(rkm=90, day=12)
    assert fate_of(fish, on_day=9) == RUSSIAN
    assert fate_of(fish, on_day=13) == ("migrating", "Lower River")
