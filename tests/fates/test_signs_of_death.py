"""Death, stillness, silence and returns, as a history shows them."""

import numpy as np
import pytest
from fates.test_destination import hourly, migrant, weekly
from stories import ATS_HEADER, ats_row, date_of, fate_of, released, study_of, when, write, write_study

from telemetry import Study
from telemetry.errors import RulebookError
from telemetry.fates.evidence import Evidence

PLACES = "place,stream,rkm\nOld Village,Main River,55\nFish Camp,Main River,135\n"


def dead_at(fish, rkm, days):
    return weekly(fish, rkm=rkm, days=days, mortality=True)


def died():
    """Dead at rkm 75 from day 7."""
    return dead_at(migrant(), 75, (7, 14, 21))


def heard_daily(fish, station, days):
    for day in days:
        fish.heard(station, day)
    return fish


def outcomes(stories, **options):
    """Each story's fate, reach and day of its fate, by name."""
    fates = study_of(*(story for story, _ in stories.values()), places=PLACES, **options).fates()
    days = (fates["fate_time"].dt.tz_localize(None).dt.normalize() - when(-0.5)).dt.days
    return dict(zip(stories, zip(fates["fate"], fates["reach"], days, strict=True), strict=True))


DIED_ON_DAY_7 = ("died_en_route", "Lower River", 7)
WITH_A_SENSOR = {
    # A dead tag does not swim.
    "has one far fix": (died().found("Russian River", day=28, mortality=True), DIED_ON_DAY_7),
    "has one far fix that is live": (died().found("Russian River", day=28), DIED_ON_DAY_7),
    "has one far fix between two where it lies": (
        dead_at(dead_at(migrant(), 75, [7]).found(rkm=130, day=14, mortality=True), 75, [21]),
        DIED_ON_DAY_7,
    ),
    "is rolled by the current": (died().found(rkm=75, day=28).found(rkm=75, day=35, mortality=True), DIED_ON_DAY_7),
    "tumbles past two towers": (died().heard("Bridge", day=24).drops_past("Sonar", day=27), DIED_ON_DAY_7),
    "is carried off by an eagle": (
        weekly(died(), "Bear Creek", rkm=88, days=(28, 35, 42), mortality=True),
        DIED_ON_DAY_7,
    ),
    "is taken by boat past a tower to a camp": (
        dead_at(died().passes("Outlet", day=25), 135, (28, 35, 42)),
        DIED_ON_DAY_7,
    ),
    "is shed at the release and carried upriver": (
        dead_at(dead_at(released(), 32, (7, 14)), 110, (21, 28)),
        ("tagging_mortality", "Lower River", 7),
    ),
    # A long rest is not death.
    "rests for two weeks and swims on": (
        died().passes("Outlet", day=25).found(rkm=130, day=28),
        ("spawner", "Upper River", 28),
    ),
    "rests, and is then live on two flights": (weekly(died(), rkm=75, days=(28, 35)), ("lost", "Lower River", 35)),
    "rests, and is then caught and let go": (died().returned("released", day=25), ("lost", "Lower River", 21)),
    "rests, swims on and dies": (
        dead_at(died().found(rkm=85, day=28).found(rkm=90, day=35), 90, [42]),
        ("died_en_route", "Lower River", 42),
    ),
    # A live signal is life.
    "holds in one spot": (weekly(migrant(), rkm=75, days=(7, 14, 21, 28)), ("lost", "Lower River", 28)),
    "holds by its release": (weekly(released(), rkm=32, days=(7, 14, 21, 28)), ("lost", "Lower River", 28)),
    "holds by a village": (weekly(released(), rkm=55, days=(7, 14, 21, 28)), ("lost", "Lower River", 28)),
    "holds by a tower": (hourly(released(), "Bridge", 4, 30), ("lost", "Lower River", 30)),
    "is rocked under a tower for two months": (
        heard_daily(released(), "Bridge", range(4, 64)),
        ("died_en_route", "Lower River", 4),
    ),
    "spawns by a tower near its release for two months": (
        heard_daily(released(rkm=122), "Weir", range(4, 64)),
        ("spawner", "Russian River", 4),
    ),
    "holds, and then dies": (
        dead_at(weekly(migrant(), rkm=75, days=(7, 14, 21)), 75, [28]),
        ("died_en_route", "Lower River", 28),
    ),
    "spawns by a camp and dies there": (
        dead_at(weekly(migrant(), rkm=135, days=(14, 21)), 135, (28, 35, 42)),
        ("spawner", "Upper River", 14),
    ),
    "spawns, and its carcass lodges by a village": (
        dead_at(weekly(migrant(), rkm=120, days=(14, 21, 28)), 55, (35, 42, 49)),
        ("spawner", "Upper River", 14),
    ),
    "is dead as soon as it is by the camp": (
        dead_at(migrant(), 135, (14, 21, 28)),
        ("suspected_harvest", "Upper River", 14),
    ),
    "is live once by the village, and then dead there": (
        dead_at(released().found(rkm=55, day=7), 55, (14, 21, 28)),
        ("suspected_harvest", "Lower River", 14),
    ),
    "spawns within sight of its release": (
        dead_at(weekly(released(rkm=110), rkm=112, days=(7, 14, 21)), 112, [28]),
        ("spawner", "Upper River", 7),
    ),
    "dies at once, in the spawning reach of its release": (
        dead_at(released(rkm=110), 112, (7, 14)),
        ("tagging_mortality", "Upper River", 7),
    ),
    # A return with no true date.
    "is reported long after its tag lay in the village": (
        dead_at(migrant(), 55, (14, 21)).returned("subsistence", 40, place="Old Village", date_known="no"),
        ("harvested", "Lower River", 14),
    ),
    "is reported with no date at all": (
        dead_at(migrant(), 55, (14, 21)).returned("subsistence", 40, place="Old Village", date=""),
        ("harvested", "Lower River", 14),
    ),
    "is reported late, having rested and swum on": (
        dead_at(migrant(), 72, [7]).found(rkm=90, day=14).returned("sport", 40, date_known="no"),
        ("harvested", "Lower River", 40),
    ),
    "is caught on a known day after resting": (
        dead_at(migrant(), 72, [7]).returned("sport", 9),
        ("harvested", "Lower River", 9),
    ),
}


WITH_NO_SENSOR = {
    "lies under a tower": (hourly(released(), "Bridge", 4, 30), ("died_en_route", "Lower River", 4)),
    "lies under one antenna, having passed the other": (
        hourly(released().passes("Sonar", 2), "Sonar", 3, 30, antenna=1),
        ("died_en_route", "Lower River", 2),
    ),
    "is logged there once a day": (
        heard_daily(released(), "Bridge", range(4, 30)),
        ("died_en_route", "Lower River", 4),
    ),
    "lies under the tower by its release": (
        hourly(released(rkm=39), "Sonar", 1, 30, antenna=2),
        ("tagging_mortality", "Lower River", 1),
    ),
    "comes and goes at a tower": (heard_daily(released(), "Bridge", range(4, 30, 5)), ("lost", "Lower River", 29)),
    "holds at a tower for ten days": (hourly(released(), "Bridge", 4, 14), ("lost", "Lower River", 14)),
    "holds at a tower for weeks and swims on": (
        hourly(released(), "Bridge", 4, 30).found(rkm=90, day=35),
        ("lost", "Lower River", 35),
    ),
    "spawns by a tower": (hourly(migrant(), "Bear", 6, 40), ("spawner", "Bear Creek", 6)),
    "scatters about one spot": (
        migrant().found(rkm=75, day=7).found(rkm=75.7, day=14).found(rkm=74.9, day=21),
        DIED_ON_DAY_7,
    ),
    "is reported long after its tag lay in the village": (
        weekly(migrant(), rkm=55, days=(14, 21)).returned("subsistence", 40, date_known="no"),
        ("harvested", "Lower River", 14),
    ),
    "is reported late, having held far from any place": (
        weekly(migrant(), rkm=90, days=(14, 21)).returned("sport", 40, date_known="no"),
        ("harvested", "Lower River", 40),
    ),
}


@pytest.fixture(scope="module")
def with_a_sensor():
    return outcomes(WITH_A_SENSOR)


@pytest.fixture(scope="module")
def with_no_sensor():
    return outcomes(WITH_NO_SENSOR)


@pytest.mark.parametrize("story", WITH_A_SENSOR)
def test_a_tag_with_a_sensor_that(with_a_sensor, story):
    assert with_a_sensor[story] == WITH_A_SENSOR[story][1]


@pytest.mark.parametrize("story", WITH_NO_SENSOR)
def test_a_tag_with_no_sensor_that(with_no_sensor, story):
    assert with_no_sensor[story] == WITH_NO_SENSOR[story][1]


@pytest.mark.parametrize(
    ("settings", "fates"),
    [
        ("", ["died_en_route", "died_en_route"]),
        ("[tags]\nmortality_code_offset = 100", ["lost", "died_en_route"]),
        ('[rules]\nmortality_sensor = "yes"', ["lost", "lost"]),
    ],
)
def test_a_sensor_that_has_never_been_heard(settings, fates):
    fish = weekly(migrant(), rkm=75, days=(7, 14, 21)), hourly(released(), "Bridge", 4, 30)
    assert study_of(*fish, settings=settings).fates()["fate"].tolist() == fates


def test_a_study_can_say_that_its_tags_have_no_sensor():
    fish = weekly(migrant(), rkm=75, days=(7, 14, 21))
    assert fate_of(fish, died(), settings='[rules]\nmortality_sensor = "no"')[0] == "died_en_route"
    with pytest.raises(RulebookError, match='write "auto", "yes" or "no"'):
        fate_of(fish, settings='[rules]\nmortality_sensor = "maybe"')


def test_scatter_across_the_neck_of_a_meander_is_no_move():
    """Six kilometres of river lie between two points that are 600 m apart."""
    points = [(0, 60, -150), (50, 60.45, -150), (53, 60.453, -149.95), (56, 60.4554, -150), (100, 60.85, -150)]
    river = "stream,joins,rkm,latitude,longitude\n" + "".join("Main River,,{},{},{}\n".format(*p) for p in points)
    folder = write_study(released(), river=river, reaches=None, stations=None, places=None)
    rows = [f"{ats_row(when(day), 1, mortality=True)},{north},-150\n" for day, north in ((7, 60.45), (9, 60.4554))]
    write(folder / "surveys/flights.csv", f"{ATS_HEADER},Latitude,Longitude\n" + "".join(rows))
    facts = Study(folder).facts().iloc[0]
    assert (round(facts["last_rkm"]), f"{facts['mortality_since']:%F}") == (56, date_of(7))


def test_a_resident_that_has_long_lain_still_needs_more_than_one_far_fix():
    def resting(fixes):
        return dead_at(released(), 35, range(7, 7 + 7 * fixes, 7))

    fish = [
        resting(2).found(rkm=60, day=49),
        resting(4).found(rkm=60, day=49),
        resting(2).found(rkm=60, day=49, mortality=True),
        resting(4).found(rkm=60, day=42).found(rkm=61, day=49),
    ]
    assert study_of(*fish, rulebook="resident").fates()["fate"].tolist() == ["alive", "dead", "dead", "alive"]


def test_a_weak_observation_shows_nothing():
    assessment = (
        study_of(migrant().found(rkm=75, day=7, mortality=True).found("Bear Creek", day=14))._season(None).assessment
    )
    track = assessment.evidence.track
    is_last = np.arange(len(track)) == len(track) - 1
    last_is_weak = track.assign(weak=is_last, support=track["support"].mask(is_last, 0.0))
    evidence = Evidence(
        last_is_weak,
        assessment.fish,
        assessment.fieldwork,
        assessment.as_of,
        assessment.rulebook.parameters,
        "upstream",
    )
    assert [evidence.destination_row[0], evidence.last_row[0], evidence.mortality_row[0]] == [len(track) - 2] * 3
    assert evidence.last_heard[0] == track["end"].iloc[-2]


class TestSilence:
    """A station that has no records at all was out all season."""

    STATIONS = "station,stream,rkm,upstream_antenna,downstream_antenna\nMouth,Main River,20,,\n"

    def fates(self, stations, *fish):
        return study_of(*fish, released().heard("Mouth", day=60), stations=self.STATIONS + stations).fates()

    def test_a_move_within_a_stations_range_is_no_move(self):
        heard, went_past = released().heard("Camp", day=1, antenna=2), released().drops_past("Camp", day=1)
        fates = self.fates("Camp,Main River,30.3,1,2\n", heard, went_past)
        assert fates["fate"].tolist()[:2] == ["lost", "dropout"]

    def test_being_heard_from_the_release_makes_no_spawner(self):
        fish = released(rkm=110).heard("Camp", day=0.1)
        assert self.fates("Camp,Main River,110.6,,\n", fish)["fate"][0] == "lost"

    def test_a_fish_that_fell_back_may_have_come_up_again_during_an_outage(self):
        fell_back, left = released().found(rkm=27, day=2), released().heard("Mouth", day=2)
        fates = self.fates("Sonar,Main River,40,,\n", fell_back, left)
        assert fates["fate"].tolist()[:2] == ["lost", "dropout"]
        assert fates["rule"][0] == "fell silent during an outage"
        assert self.fates("", fell_back)["fate"][0] == "dropout"

    def test_each_branch_has_its_next_station(self):
        stations = "Bear,Bear Creek,83,,\nOutlet,Main River,100,,\n"
        fates = self.fates(stations, released().found(rkm=75, day=5), released().heard("Bear", day=6))
        assert fates["rule"][0] == "fell silent during an outage"

    def test_an_outage_behind_a_listening_station_hides_nothing(self):
        stations = "Bridge,Main River,70,,\nOutlet,Main River,100,,\n"
        fates = self.fates(stations, released().found(rkm=60, day=5), released().heard("Bridge", day=6))
        assert fates["rule"].tolist()[:2] == ["fell silent", "fell silent during an outage"]
