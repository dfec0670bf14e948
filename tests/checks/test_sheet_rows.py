from advice import said
from stories import edit, problems_of, released, study_of

from telemetry import Study


def test_deployments_and_returns_that_do_not_add_up():
    stories = [
        released(),
        released(code=1),
        released(fish="F1", code=9, day=1),
        released().returned("sport", 2).heard("Bridge", 9),
    ]
    study = study_of(*stories)
    assert "is in fish F1, F2 at once" in said(study, "overlapping_deployments")
    assert 'is called "F1 (2)"' in said(study, "duplicate_deployment")
    assert "fish F4 was returned on 2020-07-03, but its tag was heard at Bridge" in said(study, "heard_after_return")
    assert 'fish "F9" matches no fish' in said(
        study_of(released(), returns="date,kind,fish\n2020-07-05,sport,F9\n"), "unmatched_return"
    )


def test_a_repeated_id_is_not_given_the_name_of_another_fish():
    study = study_of(released(fish="A"), released(fish="A", day=1), released(fish="A (2)"))
    assert study.run(only_fates=True).fates["fish"].tolist() == ["A", "A (3)", "A (2)"]


def test_lengths_in_cm_get_the_line_that_says_so():
    study = study_of(released(**{"Fork Length": 62}), released(**{"Fork Length": 49}))
    paste = said(study, "length_unit").partition("\n")[2]
    edit(study.path / "study.toml", "[river]", f"{paste}\n[river]")
    assert (paste, said(Study(study.path), "length_unit")) == ('[columns]\n"Fork Length" = "length (cm)"', "")
    assert said(study_of(released(length=105)), "length_unit") == ""


def test_a_season_that_is_wrong_is_one_message_and_no_fishs_fault():
    study = study_of(*(released(day=-30 - n) for n in range(5)))
    (message,) = problems_of(study, "outside_season")["message"]
    assert "set start in study.toml to take in 2020-05-28" in message
    assert set(study.fates()["flags"]) == {""}
