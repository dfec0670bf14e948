"""The wording that messages share."""

import pytest

from telemetry.errors import suggestion
from telemetry.problems import counted, listing

KNOWN = ["Bear Creek", "Sonar", "4", "stations/Sonar/2024/july.csv"]


@pytest.mark.parametrize(
    ("typed", "meant"),
    [("sonnar", "Sonar"), ("Bear", "Bear Creek"), ("Sonar at the bridge", "Sonar"), ("july.csv", KNOWN[-1])],
)
def test_a_near_word_or_a_part_of_one_is_suggested(typed, meant):
    assert suggestion(typed, KNOWN) == f' Did you mean "{meant}"?'


@pytest.mark.parametrize("typed", ["Nile", "Tower 41", "a", ""])
def test_a_word_that_is_like_none_gets_no_suggestion(typed):
    assert suggestion(typed, KNOWN) == ""


def test_only_one_of_a_thing_is_singular():
    assert [counted(count, "record") for count in (0, 1, 1200)] == ["0 records", "1 record", "1,200 records"]


def test_a_long_list_is_cut_short_and_names_nothing_twice():
    assert listing("aabcd", 2) == "a, b and 2 more"
