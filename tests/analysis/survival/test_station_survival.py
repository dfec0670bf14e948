"""Station efficiency, Cormack-Jolly-Seber survival and capture histories."""

import re
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from stories import date_of, released, study_of, tables_in, when, write

from telemetry import Study
from telemetry.analysis.counts import estimate
from telemetry.analysis.stations import capture_histories, mark_file
from telemetry.errors import StudyError
from telemetry.estimators import cjs
from telemetry.estimators.estimate import proportion


def swims(history, **tag):
    """Heard or not at Sonar, Bridge and Outlet, and found or not above."""
    fish = released(**tag)
    for station, day, mark in zip(("Sonar", "Bridge", "Outlet"), (2, 4, 6), history, strict=False):
        fish = fish.heard(station, day) if mark == "1" else fish
    return fish.found(rkm=130, day=20) if history[3:] == "1" else fish


def most_likely(counts):
    """Survival, then detection, and their errors, by maximising the textbook likelihood. The last is a product."""
    n = len(next(iter(counts))[0]) - 1

    def deviance(x):
        phi, p, unseen, total = x[:n], [*x[n:], 1], [1.0] * (n + 1), 0
        for i in reversed(range(n)):
            unseen[i] = 1 - phi[i] + phi[i] * (1 - p[i]) * unseen[i + 1]
        for (history, removed), count in counts.items():
            first, last = history.index("1"), history.rindex("1")
            steps = [phi[i] * (p[i] if history[i + 1] == "1" else 1 - p[i]) for i in range(first, last)]
            total -= count * np.log(np.prod(steps) * (1 if removed else unseen[last]))
        return total

    size = 2 * n - 1
    best = minimize(deviance, np.full(size, 0.7), bounds=[(0.01, 0.9999)] * size, tol=1e-14).x
    h = 1e-4 * np.eye(size)
    curve = [
        [sum(i * j * deviance(best + i * a + j * b) for i, j in product((1, -1), repeat=2)) / 4e-8 for a in h]
        for b in h
    ]
    return best, np.sqrt(np.diag(np.linalg.inv(curve)))


def test_cjs_from_histories_maximises_the_likelihood(tmp_path):
    random, counts = np.random.default_rng(3), {}
    for first in random.choice(3, 600, p=[0.7, 0.2, 0.1]):
        history, alive, removed = "0" * first + "1", True, False
        while len(history) < 5:
            alive = alive and not removed and random.random() < 0.8
            history += "01"[int(alive and random.random() < 0.7)]
            removed = removed or (history[-1] == "1" and random.random() < 0.05)
        counts[history, removed] = counts.get((history, removed), 0) + 1
    text = "ch,freq\n" + "".join(f"{h},{-n if removed else n}\n" for (h, removed), n in counts.items())
    table = estimate("cjs", write(tmp_path / "histories.csv", text))
    values, errors = most_likely(counts)
    wanted = [0, 1, 2, 4, 5, 6]
    assert [*table["survival"][:3], *table["detection"][:3]] == pytest.approx(values[wanted], abs=1e-4)
    assert [*table["se"][:3], *table["detection_se"][:3]] == pytest.approx(errors[wanted], rel=1e-2)
    assert table[["survival", "detection"]].iloc[3].isna().all()
    assert "cannot be told from a miss" in table["note"][3]


def test_a_studys_reach_survival_maximises_the_likelihood():
    counts = {"1111": 30, "0111": 6, "1011": 8, "1101": 5, "1110": 6, "1100": 9, "0100": 2, "1000": 10, "0000": 9}
    reaches = "reach,stream,spawning\nRiver,Main River,no\n"
    study = study_of(*(swims(h) for h, n in counts.items() for _ in range(n)), reaches=reaches)
    values, errors = most_likely({("1" + history, False): n for history, n in counts.items()})
    table = study.table("reach_survival")
    assert table["to"].tolist() == ["Sonar", "Bridge", "Outlet", ""]
    assert table["survival"][:3].tolist() == pytest.approx(values[:3], abs=1e-4)
    assert table["se"][:3].tolist() == pytest.approx(errors[:3], rel=1e-2)
    assert np.isnan(table["survival"][3])


def test_turning_off_spawning_and_harvest_are_no_deaths():
    study = study_of(
        *[swims("1111")] * 4,
        swims("11").heard("Bear", 8).found("Bear Creek", day=20),
        swims("11").found("Bear Creek", day=20),
        swims("11").returned("sport", 9, stream="Main River", rkm=90),
        swims("11"),
    )
    reach = study.table("reach_survival").set_index("from").loc["Bridge"]
    assert reach[["to", "n", "went_on", "caught", "lost"]].tolist() == ["Bear, Outlet", 8, 6, 1, 1]
    assert reach["survival"] == pytest.approx(6 / 7)


def test_a_fish_lost_in_a_tributary_with_no_station_did_not_die_in_the_reach():
    reaches = "reach,stream,spawning\nRiver,Main River,no\n"
    study = study_of(swims("1111"), swims("11").found("Bear Creek", day=20), reaches=reaches)
    reach = study.table("reach_survival").set_index("from").loc["Bridge"]
    assert reach[["to", "turned_off", "lost", "survival"]].tolist() == ["Outlet", 1, 0, 1]
    assert study.table("capture_histories")["frequency"].tolist() == [1, -1]


def test_each_release_site_has_its_own_first_reach():
    study = study_of(swims("1111"), swims("1111"), swims("0111", rkm=50), released(rkm=50))
    table = study.table("reach_survival")
    assert table[["from", "to", "n", "survival"]].to_numpy().tolist()[:3] == [
        ["Release, Main River rkm 31.0", "Sonar", 2, 1],
        ["Release, Main River rkm 50.0", "Bridge", 2, 0.5],
        ["Sonar", "Bridge", 2, 1],
    ]
    assert study.table("capture_histories")["history"].tolist() == ["1 1 1 1 1", "1 1 1 1 1", "0 0 1 1 1"]


def test_survival_of_one_has_an_interval():
    reach = study_of(*[swims("1111")] * 20).table("reach_survival").iloc[0]
    assert reach[["survival", "lower", "upper"]].tolist() == pytest.approx([1, proportion(20, 20).lower, 1], abs=0.015)


@given(st.lists(st.tuples(st.lists(st.booleans(), min_size=4, max_size=4), st.integers(0, 3)), min_size=1, max_size=25))
def test_survival_is_a_share_within_its_interval_or_says_why_not(fish):
    heard = np.array([[True, *marks] for marks, _ in fish])
    later = heard[:, ::-1].cumsum(axis=1)[:, ::-1] > heard
    legs = cjs.legs_of(heard, later, [ending for _, ending in fish])
    for found in (cjs.survival(legs, start, 200, 1) for start in range(4)):
        assert 0 <= found.lower <= found.value <= found.upper <= 1 or (np.isnan(found.value) and found.note)


def test_efficiency_counts_only_fish_found_beyond_by_other_evidence():
    drifted_back = swims("0111").heard("Sonar", 40, mortality=True)
    unplaced = released(rkm="", stream="").heard("Bridge", 4)
    fish = [swims("1111"), swims("1111"), swims("0111"), drifted_back, swims("1"), swims("0111", rkm=50), unplaced]
    table = study_of(*fish).table("station_efficiency").set_index("station")
    assert table.loc["Sonar", ["n", "heard", "efficiency"]].tolist() == [4, 2, 0.5]
    assert table.loc["Weir", "note"] == "no fish was found beyond it by other evidence"


def test_efficiency_while_working_sets_aside_heard_and_missed_fish_alike():
    def passing(day, heard):
        fish = released(day=day).heard("Bridge", day + 3)
        return fish.heard("Sonar", day + 1) if heard else fish

    # The station's beacon is silent from day 10 to day 14.
    beacon = released(code=99)
    for hour in [*range(10 * 24 + 1), *range(14 * 24, 20 * 24 + 1)]:
        beacon.heard("Sonar", hour / 24)
    fish = [passing(0, True), passing(1, True), passing(2, False), passing(8, True), passing(11, False)]
    fish[0].at_stations += [(station, time, {"code": 99}) for station, time, _ in beacon.at_stations]
    study = study_of(*fish, settings="[tags]\nreference = [99]\n")
    sonar = study.table("station_efficiency").set_index("station").loc["Sonar"]
    assert sonar[["n", "heard", "missed_out", "n_working"]].tolist() == [5, 3, 1, 3]
    assert sonar[["efficiency_working", "uptime"]].tolist() == pytest.approx([2 / 3, 0.8], abs=0.005)


def test_a_fish_that_passed_before_the_station_was_set_up_does_not_count_as_working():
    sheet = f"station,stream,rkm,start\nSonar,Main River,40,{when(10):%Y-%m-%d}\nBridge,Main River,70,\n"
    study = study_of(swims("01"), released(day=12).heard("Sonar", 13).heard("Bridge", 15), stations=sheet)
    sonar = study.table("station_efficiency").iloc[0]
    assert sonar[["efficiency", "efficiency_working", "uptime"]].tolist() == [0.5, 1, 1]


def test_the_mark_file_is_valid_whatever_fish_are_called():
    fish = [swims("1011", fish="a*/ 1;\u00e9\u9b5a"), swims("11").returned("sport", 9), swims("1110"), swims("0")]
    text = mark_file(capture_histories(study_of(*fish)._cohort(None)))
    assert text.isascii()
    assert re.sub(r"/\*.*?\*/", "", text).split() == ["11011", "1;", "11100", "-1;", "11110", "1;", "10000", "1;"]
    assert mark_file(capture_histories(study_of(released())._cohort(None))) == ""


def test_exported_histories_can_be_estimated_from(tmp_path):
    study = study_of(swims("1111"), swims("1111"), swims("1011"), swims("0"))
    study.table("capture_histories").to_csv(tmp_path / "histories.csv", index=False)
    assert estimate("cjs", tmp_path / "histories.csv")["survival"].tolist()[:3] == [0.75, 1, 1]


@pytest.mark.parametrize(
    ("history", "cure"), [("110", "leading zeros"), ("1.1E+15", "each 0 or 1"), ("0000", "has no 1")]
)
def test_a_spoiled_history_gives_no_estimate(tmp_path, history, cure):
    with pytest.raises(StudyError, match=f"line 3: .*{cure}"):
        estimate("cjs", write(tmp_path / "histories.csv", f"history\n1101\n{history}\n"))


def test_a_blank_among_counts_is_not_taken_for_one_fish(tmp_path):
    with pytest.raises(StudyError, match="line 3: the count is blank"):
        estimate("cjs", write(tmp_path / "histories.csv", "history,count\n111,30\n101,\n"))


def test_efficiency_from_counts(tmp_path):
    table = estimate("efficiency", write(tmp_path / "counts.csv", "station,passed,heard\nA,20,20\nB,0,0\n"))
    assert table.loc[0, ["efficiency", "lower"]].tolist() == pytest.approx([1, 0.025 ** (1 / 20)], abs=1e-6)
    assert pd.isna(table["efficiency"][1])
    with pytest.raises(StudyError, match="more fish were heard than passed"):
        estimate("efficiency", write(tmp_path / "counts.csv", "passed,heard\n3,4\n"))


@pytest.mark.parametrize(
    "rulebook", ["standard", "togiak", "kuskokwim", "kenai-chinook", "kenai-sockeye", "resident", "downstream"]
)
def test_every_table_has_rows_or_a_reason(rulebook):
    study = study_of(swims("1111"), released(rkm="", stream=""), rulebook=rulebook)
    for day, name in product(
        [-5, 0, 3, 60], tables_in("survival.tagging", "survival.fallback", "survival.by_reach", "stations")
    ):
        table = study.table(name, date_of(day))
        assert table.empty == bool(table.attrs["missing"])


def test_bulkleys_outages_explain_most_misses_at_station_2(copy_study):
    study = Study(copy_study("bulkley-2024"))
    station = study.table("station_efficiency").set_index("station").loc["2"]
    assert station["efficiency"] < 0.75 < 0.9 < station["efficiency_working"]
    first = study.table("reach_survival").iloc[0]
    assert first["n"] == 169
    assert first["lower"] < first["known_share"] < first["survival"] < first["upper"]


def test_a_fish_that_noses_into_a_creek_and_dies_in_the_main_river_did_not_turn_off():
    fish = swims("11").heard("Bear", 6).found(rkm=75, day=12, mortality=True).found(rkm=75, day=22, mortality=True)
    study = study_of(fish, swims("1111"), swims("11").heard("Bear", 8).found("Bear Creek", day=20))
    assert study.fates()["fate"][0] == "died_en_route"
    reaches = study.table("reach_survival").set_index("from")
    assert (reaches.loc["Bridge", "lost"], reaches.loc["Bear", "off_route"]) == (1, 1)
    assert study.table("tagging_mortality").query("by == 'all'")["stopped"].tolist() == [0, 0, 1]
