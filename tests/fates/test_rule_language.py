import re
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from stories import released, study_of, telemetry, write, write_study

from telemetry import Study
from telemetry.errors import RulebookError
from telemetry.fates.facts import FACTS, FUNCTIONS
from telemetry.fates.flags import FLAGS
from telemetry.fates.language import HELPERS, Language, Mistake
from telemetry.fates.rulebook import read_rulebook
from telemetry.study.settings import (
    MarkRecapture,
    RiverSettings,
    Screening,
    Settings,
    Sonar,
    TableSettings,
    TagSettings,
)


def rulebook(when, reason="why"):
    return f"[[rule]]\nname = 'mine'\nfate = 'yes'\nwhen = '''{when}'''\nreason = '{reason}'\n"


@pytest.fixture(scope="module")
def evaluator():
    fish = released(sex="F", crew="north").passes("Sonar", day=2).found("Bear Creek", day=9)
    return study_of(fish, released(crew="south"))._season(None).assessment.evaluator


@pytest.mark.parametrize(
    ("condition", "holds"),
    [
        ('passed("Bridge") and not heard_at("Bridge")', [True, False]),
        ('passed(["Weir", "Bear"]) or entered("Upper River")', [True, False]),
        ('1.9 < passed_on("Sonar") - released < 2.1', [True, False]),
        ('last_heard > date("2020-07-09")', [True, False]),
        ("days_tracked != 3", [True, False]),
        ("not known(last_heard) and first_known(days_tracked, -1) == -1", [False, True]),
        ('column("crew") not in ["north"]', [False, True]),
        ('(1 if sex == "F" else 2) * rkm_of("Sonar") == 80', [False, True]),
    ],
)
def test_conditions(evaluator, condition, holds):
    assert evaluator.of(Language("UTC", {}).read(condition)).tolist() == holds


@pytest.mark.parametrize(
    ("when", "message"),
    [
        ("km_above_relase > 5", 'Did you mean "km_above_release"?'),
        ('pased("T01")', 'Did you mean "passed"?'),
        ("fixes = 3", "Write == to compare"),
        ("fixes", "is a number, where a yes/no is needed"),
        ("released > 5", "is a number, where a time is needed"),
        ("__import__('os').getcwd() == 1", "something that rules do not have"),
        ("not " * 40 + "harvested", "nested more than 30 deep"),
        ("(" * 2000 + "harvested" + ")" * 2000, "cannot be read"),
        ("harvested or " * 500, "over 5,000 characters"),
    ],
    ids=range(9),
)
def test_a_mistake_names_its_rule_and_the_cure(when, message):
    with pytest.raises(RulebookError, match=f'rule "mine": .*{re.escape(message)}'):
        read_rulebook(rulebook(when), "mine.toml")


def test_names_are_checked_against_the_study_and_all_mistakes_come_at_once():
    folder = write_study(released(), rulebook="mine.toml")
    write(folder / "mine.toml", rulebook('passed("Sonnar")') + rulebook('last_reach == "Bear Crek"'))
    result = telemetry("fates", folder)
    assert (result.status, re.findall('Did you mean "(.*)"', result.err)) == (1, ["Sonar", "Bear Creek"])


def test_a_fish_that_no_rule_fits_is_not_given_a_fate():
    folder = write_study(released().heard("Bridge", day=3), released(), rulebook="mine.toml")
    write(folder / "mine.toml", rulebook("visits > 0", "At rkm {last_rkm:.1f} on {last_heard}"))
    fates = Study(folder).fates()
    assert (fates["fate"].tolist(), fates["reason"][0]) == (["yes", "unassigned"], "At rkm 70.0 on 2020-07-04")


ATOMS = st.sampled_from([*FACTS, "0", "1e999", "''", "'Sonar'", "[]", "['Bear']", "[1, 2]", "true", "None", "1j"])
EXPRESSIONS = st.recursive(
    ATOMS,
    lambda inner: (
        st.builds(
            "({} {} {})".format,
            inner,
            st.sampled_from(["and", "or", "<", "==", "!=", "in", "+", "-", "/", "**"]),
            inner,
        )
        | st.builds("{}({})".format, st.sampled_from([*FUNCTIONS, *HELPERS, "not ", "-"]), inner)
        | st.builds("({} if {} else {})".format, inner, inner, inner)
    ),
    max_leaves=4,
)


@settings(max_examples=600)
@given(EXPRESSIONS | st.text(max_size=20))
def test_any_condition_is_refused_or_gives_a_value_for_every_fish(evaluator, text):
    with suppress(Mistake):
        term = Language("UTC", {"column of the tag sheet": ["crew"]}).read(text)
        assert evaluator.of(term).shape == (2,)


def test_the_manual_names_every_setting_fact_and_flag():
    manual = "".join(page.read_text(encoding="utf-8") for page in (Path(__file__).parents[2] / "docs").glob("*.md"))
    keys = [
        key
        for model in (Settings, RiverSettings, TagSettings, Screening, TableSettings, MarkRecapture, Sonar)
        for key in model.model_fields
    ]
    names = [*keys, *FACTS, *FUNCTIONS, *HELPERS, *FLAGS]
    assert [name for name in names if not re.search(rf"[`\[\n]{name}\b", manual)] == [], "Add these to the manual."


def test_a_rulebooks_own_name_hides_a_facts():
    own = """
[parameters]
has_sensor = 3
[definitions]
highest_rkm = "highest_rkm + has_sensor"
settling_days = "visits"
last_known = "released"
"""
    folder = write_study(released().heard("Bridge", day=3), rulebook="mine.toml")
    write(folder / "mine.toml", own + rulebook("settling_days == 1", "{highest_rkm} on {last_known}"))
    study = Study(folder)
    assert study.fates()["reason"][0] == "73 on 2020-07-01"
    assert study.facts()[["highest_rkm", "has_sensor"]].values.tolist() == [[70, False]]


def test_a_rulebook_cannot_use_one_name_twice():
    with pytest.raises(RulebookError, match='"far" is already the name of a parameter'):
        read_rulebook('[parameters]\nfar = 3\n[definitions]\nfar = "4"\n' + rulebook("far > 1"), "mine.toml")
