"""Survival and exploitation of a study. Published values: Alaska Department of Fish and Game, Kenai Chinook, 1997."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from stories import date_of, released, study_of, tables_in, telemetry, write

from telemetry import Study
from telemetry.analysis.survival import curves
from telemetry.estimators.survival import daily_survival, final_survival
from telemetry.fates.rulebook import shipped_rulebooks

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

JULY_31 = date_of(30)
KENAI = """[tables]
strata = [2020-07-01, 2020-07-08, 2020-07-10, 2020-07-16, 2020-07-22]
harvest = { estimate = 9809, se = 704 }
independent_run = { estimate = 49933, se = 876 }
"""


def spawner(day=0, **cells):
    return released(day=day, **cells).passes("Sonar", day=day + 1).found("Bear Creek", day=day + 4)


def harvested(on, day=0, **cells):
    return released(day=day, **cells).returned("sport", day=on)


def survivor(day=0):
    return released(day=day).heard("Sonar", day=day + 0.2)


def overall(study, table, *columns, as_of=None):
    return study.table(table, as_of).iloc[0][list(columns)].tolist()


def fish_of(days):
    """Fish that give one group of Appendix A3, with those of 1997 moved to 2020."""
    waiting = []
    for row in days.itertuples():
        day = int(row.date[-2:]) - 1
        waiting += [day] * (row.at_risk - len(waiting))
        for _ in range(row.deaths):
            yield harvested(on=day, day=waiting.pop(0))
        for _ in range(row.censored):
            yield released(day=waiting.pop(0)).heard("Sonar", day=day + 0.2).returned("commercial", day=day + 1)
    yield from map(survivor, waiting)


@pytest.fixture(scope="module")
def appendix_a3(shared_data):
    return pd.read_csv(shared_data / "published/kenai-1997-at-risk.csv")


@pytest.fixture(scope="module")
def kenai(appendix_a3):
    fish = [fish for _, days in appendix_a3.groupby("group", sort=False) for fish in fish_of(days)]
    no_data = [released(day=3), released(day=3).drops_past("Mouth", day=3.3), released(day=3).returned("recapture", 3)]
    # Table 4's weights, as a catch rate that was measured on one day of each stratum.
    rates = {0: 0.323 / 7, 7: 0.138 / 2, 9: 0.282 / 6, 15: 0.155 / 6, 21: 0.103 / 10}
    passage = "date,cpue\n" + "".join(f"{date_of(day)},{rate}\n" for day, rate in rates.items())
    return study_of(*fish, *no_data, rulebook="kenai-chinook", settings=KENAI, passage=passage)


def test_kenai_appendix_a3(kenai, appendix_a3):
    counts = ["at_risk", "deaths", "censored"]
    for days in (kenai.table("harvest_at_risk", JULY_31), kenai.table("at_risk", JULY_31).query("by == 'stratum'")):
        assert days[counts].to_numpy().tolist() == appendix_a3[counts].to_numpy().tolist()
        assert [f"1997-{day:%m-%d}" for day in days["date"]] == appendix_a3["date"].tolist()


def test_kenai_tables_2_and_4(kenai):
    strata = kenai.table("survival", JULY_31)[1:]
    assert strata["survival"].round(4).tolist() == [0.8035, 0.8033, 0.7104, 0.8082, 0.6214]
    assert strata["se"].round(4).tolist() == [0.0572, 0.0626, 0.0682, 0.0547, 0.0911]
    plain, weighted = (kenai.table(name, JULY_31) for name in ("exploitation", "weighted_exploitation"))
    assert plain["n"].tolist() == [307, 62, 66, 63, 64, 52]
    assert plain["harvested"].tolist() == [53, 10, 9, 13, 10, 11]
    assert plain["exploitation"].round(3).tolist() == [0.251, 0.197, 0.197, 0.290, 0.192, 0.379]
    assert (round(plain["se"][0], 4), round(weighted["exploitation"][0], 3)) == (0.0304, 0.241)
    assert weighted["weight"].round(3).tolist() == [1, 0.323, 0.138, 0.282, 0.155, 0.103]


def test_kenai_table_5_with_greenwoods_error(kenai):
    size, se, z = overall(kenai, "run_size", "run_size", "se", "z", as_of=JULY_31)
    assert (round(size), round(se), round(z, 2)) == (39_134, 5_517, -1.93)


def test_the_daily_table_gives_the_errors_as_printed(kenai, tmp_path):
    days = write(tmp_path / "days.csv", kenai.table("harvest_at_risk", JULY_31).to_csv(index=False))
    printed = pd.read_csv(io.StringIO(telemetry("estimate", "exploitation-kenai-1997", days).out))
    assert printed["se"].round(3).tolist() == [0.037, 0.036, 0.058, 0.039, 0.052, 0.020]


def test_a_group_typed_in_two_cases_is_one_group(tmp_path):
    days = write(tmp_path / "days.csv", "group,date,at_risk,deaths\nEarly,2020-07-01,10,2\nearly,2020-07-02,8,2\n")
    rates = pd.read_csv(io.StringIO(telemetry("estimate", "exploitation", days).out))
    assert rates[["group", "exploitation"]].to_numpy().tolist() == [["Early", 0.4], ["mean of groups", 0.4]]


def test_a_fish_that_backs_out_joins_the_stratum_in_which_it_comes_back():
    back = released().drops_past("Mouth", day=0.5).heard("Mouth", day=8).heard("Sonar", day=9)
    study = study_of(survivor(), survivor(day=7), back, rulebook="kenai-chinook", settings=KENAI)
    assert study.table("survival")["n"].tolist() == [3, 1, 2]
    assert study.table("at_risk")["at_risk"][:10].tolist() == [1] * 7 + [2, 3, 3]


def test_a_harvest_that_was_never_at_risk_is_left_out_with_a_warning():
    unseen = released().drops_past("Mouth", day=0.5).returned("sport", day=5)
    study = study_of(survivor(), unseen, rulebook="kenai-chinook")
    assert overall(study, "survival", "n", "deaths") == [1, 0]
    assert [(p.kind, p.fish) for p in curves.problems(study._cohort(None))] == [("death_before_entry", "F2")]


def test_each_role_and_the_difference_between_survival_and_exploitation():
    died = released().passes("Sonar", day=1).found(rkm=60, day=3, mortality=True)
    lost, dropout, unheard = released().passes("Sonar", day=1), released().drops_past("Mouth", day=2), released()
    study = study_of(spawner(), spawner(), harvested(on=0), harvested(on=20), died, lost, dropout, unheard)
    assert overall(study, "survival", "n", "deaths", "survival") == pytest.approx([6, 3, 5 / 6 * 3 / 4 * 2 / 3])
    assert overall(study, "exploitation", "harvested", "exploitation") == pytest.approx([2, 1 - 5 / 6 * 2 / 3])
    assert overall(study, "survival", "deaths", as_of=date_of(10)) == [2]
    assert study.table("at_risk", date_of(10))["date"].max().isoformat() == date_of(10)


def test_survival_is_not_one_just_because_no_death_was_seen():
    lost, dropout = released().passes("Sonar", day=1), released().drops_past("Mouth", day=2)
    table = study_of(*[spawner()] * 8, lost, lost, dropout).table("survival_to_spawning")
    row = table.iloc[0]
    assert row[["n", "spawned", "deaths", "vanished", "upper"]].tolist() == [10, 8, 0, 2, 1]
    assert row[["survival", "se"]].isna().all()
    assert row["lower"] < row["if_vanished_died"] == pytest.approx(0.8)
    assert "(1 dropout): 1 of 11 fish" in " ".join(table.attrs["notes"])


def test_survival_of_one_has_an_exact_interval_and_no_error():
    fish = pd.DataFrame({"entry": 0, "exit": 9, "died": [False] * 20})
    estimate = final_survival(fish)
    assert (estimate.value, np.isnan(estimate.se), estimate.lower) == (1, True, pytest.approx(0.025 ** (1 / 20)))


def test_a_spawner_tagged_late_outlives_a_death_after_a_long_journey():
    study = study_of(spawner(), harvested(on=60), spawner(day=70), spawner(day=70))
    assert overall(study, "survival_to_spawning", "survival") == pytest.approx([3 / 4])


def test_migrants_are_followed_from_their_own_entry():
    study = study_of(*(fish for day in (0, 10, 20) for fish in (harvested(day + 2, day), spawner(day), spawner(day))))
    assert overall(study, "survival_to_spawning", "survival") == pytest.approx([2 / 3])
    assert overall(study, "exploitation", "exploitation") == pytest.approx([1 / 3])
    assert study.table("at_risk_since_entry")["at_risk"][:4].tolist() == [9, 9, 9, 6]
    assert overall(study, "survival", "survival") == pytest.approx([2 / 3 * 4 / 5 * 6 / 7])


def test_strata_with_the_same_story_differ_by_date_but_not_by_days_since_entry():
    fish = [fish for day in (0, 7) for fish in [harvested(day + 1, day), survivor(day)] * 6]
    study = study_of(*fish, rulebook="kenai-chinook", settings=KENAI)
    # On day 8, the late stratum has all 6 deaths and 12 of the 18 fish.
    assert overall(study, "survival_tests", "statistic") == pytest.approx([(6 - 4) ** 2 / (6 * 2 / 9 * 12 / 17)])
    assert overall(study, "survival_tests_since_entry", "statistic") == pytest.approx([0])


def test_a_reviewers_decision_counts():
    study = study_of(spawner(), spawner(), released().passes("Sonar", day=2))
    assert telemetry("decide", study.path, "F3", "--fate", "harvested", "--why", "An angler rang").status == 0
    assert overall(Study(study.path), "exploitation", "exploitation") == pytest.approx([1 / 3])


def test_a_fish_short_of_a_checkpoint_is_at_risk_while_the_season_is_open():
    study = study_of(survivor(), spawner(), rulebook="kenai-sockeye")
    assert [overall(study, "survival", "n", as_of=day) for day in (date_of(5), None)] == [[2], [1]]


def test_a_tag_returned_after_the_last_survey_does_not_bring_survival_to_zero():
    alive = [released().found(rkm=35, day=10) for _ in range(2)]
    study = study_of(*alive, harvested(on=5), harvested(on=40), rulebook="resident")
    table = study.table("survival")
    assert (table["survival"][0], table["last"][0].isoformat()) == (0.75, date_of(10))
    assert "Later deaths (1) do not count" in table.attrs["notes"][-1]


def surveyed(first, last):
    """One survey finds two fish alive and one dead on its first day, and one alive and one dead on its last."""
    days = [(first, False), (first, False), (first, True), (last, False), (last, True)]
    fish = [released().found(rkm=35, day=day, mortality=dead) for day, dead in days]
    return fish, {"rulebook": "resident", "surveys": f"survey,start,end\nautumn,{date_of(first)},{date_of(last)}\n"}


def test_fish_found_alive_on_a_survey_are_at_risk_for_all_its_deaths():
    fish, options = surveyed(40, 50)
    table = study_of(*fish, **options).table("survival")
    assert table["survival"][0] == pytest.approx(3 / 5)
    assert "(2) stay at risk for all the deaths that it found: autumn (11 days)" in table.attrs["notes"][-1]


def test_deaths_count_on_a_last_day_of_a_survey_that_found_none_alive():
    fish, options = surveyed(40, 42)
    assert overall(study_of(*fish[:3], fish[4], **options), "survival", "deaths", "survival") == pytest.approx([2, 0.5])


def test_a_fish_last_found_on_an_earlier_survey_is_not_kept_at_risk():
    fish, options = surveyed(40, 42)
    study = study_of(*fish, released().found(rkm=35, day=10), **options)
    assert overall(study, "survival", "n", "survival") == pytest.approx([6, 3 / 5])


@pytest.mark.parametrize(("first", "last"), [(40, 80), (2, 12)])
def test_tracking_through_a_season_or_most_of_a_study_is_not_one_survey(first, last):
    fish, options = surveyed(first, last)
    table = study_of(*fish, **options).table("survival")
    assert table["survival"][0] == pytest.approx(4 / 5 * 1 / 2)
    assert "Too long to be one search of the river: autumn" in table.attrs["notes"][-1]


def test_tanana_burbot_on_the_last_flight_are_one_risk_set(copy_study):
    days = Study(copy_study("tanana-2019")).table("at_risk").query("by == 'all'")
    curve = days.set_index(days["date"].astype(str))["survival"]
    assert curve["2019-10-17"] / curve["2019-10-06"] == pytest.approx(1 - 46 / 126)


def test_the_death_of_a_lone_first_fish_gives_a_blank_and_a_reason():
    study = study_of(harvested(on=1), survivor(day=3), survivor(day=3), rulebook="kenai-chinook")
    for name in ("survival", "exploitation"):
        value, note = overall(study, name, name, "note")
        assert (np.isnan(value), note) == (True, "too few fish: on one day all that were at risk (1) died")


def test_a_group_stands_for_its_part_of_each_stratum():
    early = [harvested(on=2, sex="F"), spawner(sex="F"), spawner(sex="M"), spawner(sex="M")]
    late = [spawner(day=7, sex="F"), spawner(day=7, sex="F")]
    passage = f"date,passage\n{date_of(0)},10\n{date_of(7)},210\n"
    table = study_of(*early, *late, settings=KENAI, passage=passage).table("weighted_exploitation", by="sex")
    assert table["weight"].tolist() == pytest.approx([1, 7 / 8, 1 / 8])
    assert table["exploitation"].tolist() == pytest.approx([1 / 16, 1 / 14, 0])


def with_covariates(*names, odd_kg="7"):
    cells = [{"kg": f"{5 + n % 7}.5", "crew": "AB"[n % 2], "sex": "FMM"[n % 3]} for n in range(40)]
    fish = [harvested(on=n % 9, **tag) if n % 5 < 2 else spawner(**tag) for n, tag in enumerate(cells)]
    settings = f"[tables]\ncovariates = {list(names)}\n" if names else ""
    return study_of(*fish, spawner(kg=odd_kg), settings=settings)


def test_covariates_are_what_the_tag_sheet_has_or_any_column_named():
    assert with_covariates().table("hazard_ratios")["term"].tolist() == ["sex: F against M", "all covariates"]
    study = with_covariates("KG", "crew")
    table = study.table("hazard_ratios")
    assert table["term"].tolist() == ["kg", "crew: B against A", "all covariates"]
    assert (table["n"][0], table["deaths"][0], table["p"].notna().all()) == (40, 16, True)
    assert overall(study, "survival_tests", "by", "n", "df") == ["sex", 40, 1]


@pytest.mark.parametrize(
    ("name", "words"), [("crews", "crew"), ("kg", 'fish F41 has "heavy"'), ("fate", "follows from survival")]
)
def test_a_covariate_that_cannot_be_used_is_a_problem(name, words):
    study = with_covariates(name, odd_kg="heavy")
    (problem,) = curves.problems(study._cohort(None))
    assert words in problem.message.replace('"crews"', "")
    assert study.table("hazard_ratios").attrs["missing"] == problem.message


@pytest.mark.parametrize("rulebook", shipped_rulebooks())
def test_a_tiny_study_gives_numbers_or_reasons(rulebook):
    nowhere = harvested(on=3, stream="", rkm="")
    studies = [
        study_of(rulebook=rulebook, tags="fish,frequency,code,released,stream,rkm\n"),
        study_of(harvested(on=0), rulebook=rulebook, settings=KENAI, stations=None),
        study_of(spawner(sex="F"), nowhere, released(day=9, sex="M"), rulebook=rulebook, settings=KENAI),
    ]
    for study, days in zip(studies, [[None], [None], [date_of(-3), date_of(2), None]], strict=True):
        for day in days:
            for name in tables_in("survival.curves", "survival.exploitation"):
                table = study.table(name, day)
                assert table.empty == bool(table.attrs["missing"])
                if "note" in table:
                    assert (table["note"][table.isna().any(axis=1)] != "").all()


@given(st.lists(st.tuples(st.integers(0, 6), st.integers(0, 6), st.booleans()), min_size=1, max_size=20))
def test_every_fish_is_accounted_for_and_the_curve_ends_at_the_estimate(lives):
    fish = pd.DataFrame([(entry, entry + days, died) for entry, days, died in lives], columns=["entry", "exit", "died"])
    days = daily_survival(fish)
    last = days.iloc[-1]
    assert days["deaths"].sum() + days["censored"].sum() + last["at_risk"] - last["deaths"] == len(fish)
    assert days["at_risk"].sum() == (fish["exit"] - fish["entry"] + 1).sum()
    assert last["survival"] == pytest.approx(final_survival(fish).value, nan_ok=True)
