"""Which files of a study folder are read."""

import pytest
from stories import ATS_HEADER, ats_row, released, study_of, when, write


def link(path, target):
    try:
        path.symlink_to(target, target_is_directory=True)
    except OSError:
        pytest.skip("this account may not make links")


def test_downloads_in_a_linked_folder_are_read_as_they_arrive(tmp_path):
    study = study_of(released().passes("Sonar", day=2))
    link(study.path / "stations/Bear", tmp_path)
    assert study.fates()["fate"].tolist() == ["lost"]
    write(tmp_path / "download.csv", f"{ATS_HEADER}\n{ats_row(when(9), 1)}\n")
    assert study.fates()["fate"].tolist() == ["spawner"]


def test_a_link_that_leads_in_a_circle_is_not_followed(tmp_path):
    study = study_of(released().passes("Sonar", day=2))
    link(study.path / "stations/Bear", tmp_path)
    link(tmp_path / "back", study.path)
    link(study.path / "stations/Sonar/again", study.path / "stations/Sonar")
    assert study.files()["file"].tolist() == ["stations/Sonar/download.csv"]
