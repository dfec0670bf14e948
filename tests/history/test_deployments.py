"""A fish that is retagged, or carries two tags, is one fish. A tag that sleeps is not missed."""

import pytest
from crews import crew_study, fates, flagged, warnings

HEADER = "fish,frequency,code,released,rkm,ended,length,pit\n"


def heard(*rows):
    return "date,frequency,code,rkm,mortality\n" + "".join("2021-{},163.210,{},{},{}\n".format(*row) for row in rows)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    tags = HEADER + (
        "Retagged,163.210,2,2021-08-01,50,,,\nRetagged,163.210,1,2021-06-15,30,2021-08-01,,\n"
        "Recaptured,163.210,3,2021-06-15,30,,,\nRecaptured,163.210,4,2021-08-01,50,,,\n"
        "Double,163.210,5,2021-06-15,30,,400,\nDouble,163.210,6,2021-06-15,30,,400,\n"
        "Caught,163.210,7,2021-06-15,30,,,A1\nCaught,163.210,8,2021-08-01,50,,,A1\n"
        "Heir,163.210,3,2021-08-10,30,,,\n"
    )
    returns = (
        "date,kind,fish,frequency,code\n2021-08-01,recapture,Recaptured,,\n2021-08-05,found_tag,,163.210,5\n"
        "2021-09-01,sport,,163.210,8\n"
    )
    fixes = heard(
        *[("07-20", code, 35, "no") for code in (1, 3, 5, 6, 7)],
        *[("09-20", code, 60, "no") for code in (2, 3, 4, 6)],
        ("08-20", 7, 50, "yes"),
    )
    return crew_study(tmp_path_factory.mktemp("s"), {"tags.csv": tags, "returns.csv": returns, "fixes.csv": fixes})


def test_a_fish_with_several_tags_is_one_fish(study):
    alive = dict.fromkeys(["Retagged", "Recaptured", "Double", "Heir"], "alive")
    assert fates(study) == alive | {"Caught": "harvested"}
    assert [problem.kind for problem in warnings(study)] == []
    assert study.inputs().query("file == 'tags.csv' or file == 'returns.csv'")["set_aside"].tolist() == [0, 0]


def test_its_history_runs_from_its_first_release_through_its_new_tag(study):
    history = study.history("Retagged")
    assert history[["kind", "rkm"]].values.tolist() == [["release", 30], ["fix", 35], ["return", 50], ["fix", 60]]
    assert history["reason"][2] == "given the tag 163.210 code 2"
    assert len(study.history("Double").query("accepted and kind == 'fix'")) == 2


def test_a_replaced_tag_says_nothing_of_its_fish(study):
    assert study.history("Caught").query("~accepted")["reason"].tolist() == ["after the deployment ended"]


def test_the_pilot_listens_for_the_tags_that_are_out(study):
    assert study.at_large()["code"].tolist() == [2, 3, 4, 6]
    assert study.at_large("2021-07-25")["code"].tolist() == [1, 3, 5, 6, 7]


def test_an_id_used_again_is_two_fish_only_where_the_rows_disagree(tmp_path):
    tags = HEADER + (
        "A,163.210,1,2021-06-15,30,,400,\nA,163.210,2,2021-08-01,50,,410,\n"
        "B,163.210,3,2021-06-15,30,,400,\nB,163.210,4,2021-08-01,50,,300,\n"
        "C,163.210,5,2021-06-15,30,,400,\nC,163.210,6,2021-06-15,30,,450,\n"
    )
    study = crew_study(tmp_path, {"tags.csv": tags})
    assert list(fates(study)) == flagged(study, "faulty_row") == ["A", "B", "B (2)", "C", "C (2)"]


def test_ids_that_start_again_each_year_are_new_fish(tmp_path):
    rows = [f"{n},163.210,{n + year},{year}-06-15,30,,,\n" for year in (2021, 2022) for n in range(0, 10, 2)]
    assert len(fates(crew_study(tmp_path, {"tags.csv": HEADER + "".join(rows)}))) == 10


def test_a_sleeping_tag_is_not_missed(tmp_path):
    tags = "fish,frequency,code,released,rkm,asleep_from,asleep_until\n" + "".join(
        f"{name},163.210,{code},2021-06-15,30,{sleep}\n"
        for code, (name, sleep) in enumerate([("Sleeps", "2021-08-01,2021-12-01"), ("Silent", ","), ("Heard", ",")], 1)
    )
    fixes = heard(*[("07-20", code, 35, "no") for code in (1, 2, 3)], ("09-20", 3, 40, "no"), ("11-20", 3, 50, "no"))
    study = crew_study(tmp_path, {"tags.csv": tags, "fixes.csv": fixes})
    assert fates(study) == {"Sleeps": "alive", "Silent": "missing", "Heard": "alive"}
    days = study.facts()["days_since_heard"]
    assert days[1] - days[0] == pytest.approx(122, abs=0.1)


def test_a_decision_follows_a_later_tag_into_its_fish(tmp_path):
    tags = HEADER + "A,163.210,1,2021-06-15,30,2021-08-01,,\nB,163.210,2,2021-08-01,50,,,\n"
    crew_study(tmp_path, {"tags.csv": tags}).decide("B", "An angler showed us the tag", fate="harvested")
    assert fates(crew_study(tmp_path, {"tags.csv": tags.replace("B,", "A,")})) == {"A": "harvested"}
