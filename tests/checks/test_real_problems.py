import pytest

from telemetry import Study


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        (
            "bulkley-2024",
            [
                "bulkley_station_1_08122024.txt: 93% of its records carry the site number of station 5",
                "downloads overlap",
                "dated 2022, 2023",
                "code 131, 132, 133, 134, 135, 136, 137, 138, 139, 140",
                "The frequency is probably 149.320",
                "lacks 149.340 on 2024-09-06, 2024-09-25, 2024-10-01, so this receiver did not search for 10 fish",
                "(no download covers it), from 2024-08-01 to",
                "station 6 seems to have been out for 23.1 days (no download covers it), from 2024-08-12 to 2024-09-04",
            ],
        ),
        (
            "tanana-2019",
            [
                "10 tags were redeployed",
                "149.340 is channel 34 or 35",
                "10-17-19-WING.TXT line 613: 3,736 records dated 2003",
                "10-7-19-WING.TXT, cannot be used. If the clock was wrong",
                "1 record dated 1980",
                "re-saved from Excel",
                "another project's",
                "Joined 12 gaps",
                "3 pieces",
            ],
        ),
    ],
)
def test_the_known_problems_of_the_real_studies_are_found(copy_study, name, expected):
    folder = copy_study(name)
    (folder / "files.csv").unlink()
    problems = Study(folder).check()
    assert [words for words in expected if not any(words in str(problem) for problem in problems)] == []
    assert len(problems) < 30


def test_the_lemhi_gets_no_advice_to_move_a_file(copy_study):
    problems = Study(copy_study("lemhi-2018")).check()
    # These are smolts, and the study names no rulebook.
    assert {problem.kind for problem in problems if problem.severity != "note"} == {"station_outage", "wrong_direction"}
