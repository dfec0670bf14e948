"""A run says what its results rest on that the folder does not show."""

import shutil

import pytest
from office import lost, rename_station, sql
from stories import ATS_HEADER, ats_row, edit, problems_of, released, study_of, telemetry, when, write

ABSENT = ("removed_download", "edited_download", "overwritten_download", "lost_records")


def download(study, name, *days):
    rows = "".join(f"{ats_row(when(day), 1)}\n" for day in days)
    write(study.path / f"stations/{name}.csv", f"{ATS_HEADER}\n{rows}")
    study.fates()
    return study


def said(study):
    return study.problems().query("kind in @ABSENT")[["severity", "kind"]].to_numpy().tolist()


def visits(study):
    rows = study.history().query("kind == 'visit'")
    return list(zip(rows["source"], rows["start"].dt.day - 1, strict=True))


def test_a_removed_download_is_named_with_its_fish_until_it_is_withdrawn():
    study = download(study_of(released(), released()), "Bear/oops", 9)
    (study.path / "stations/Bear/oops.csv").unlink()
    [problem] = problems_of(study, "removed_download").itertuples()
    assert (problem.severity, problem.file, problem.fish) == ("warning", "stations/Bear/oops.csv", "F1")
    assert study.inputs().set_index("file")["read_as"][problem.file].endswith("no longer in the folder")
    assert study.files()["in_folder"].tolist() == [False]
    study.withdraw(problem.message.rstrip(".").split()[-1])
    assert (said(study), visits(study)) == ([], [])


@pytest.mark.parametrize(
    ("then", "expected"),
    [
        ((3, 5, 7, 9), []),
        ((9, 11), [["note", "overwritten_download"]]),
        ((5, 7, 9), [["note", "overwritten_download"]]),
        ((3, 7), [["warning", "edited_download"]]),
        ((5, 7), [["warning", "edited_download"]]),
        ((3, 7, 9), [["warning", "edited_download"]]),
    ],
)
def test_an_edit_is_told_from_the_receivers_next_download(then, expected):
    study = download(download(study_of(released()), "Bridge/a", 3, 5, 7), "Bridge/a", *then)
    assert said(study) == expected


def test_a_removed_download_that_another_repeats_goes_unmentioned():
    study = download(download(study_of(released()), "Bridge/a", 3), "Bridge/b", 3, 5)
    (study.path / "stations/Bridge/a.csv").unlink()
    assert said(study) == []


def test_a_lost_database_names_the_overwritten_download_until_it_is_given_up():
    study = download(download(study_of(released()), "Bridge/a", 3), "Bridge/a", 9)
    (study.path / "study.sqlite").unlink()
    assert "fewer records" in telemetry("fates", study.path).err
    [message] = problems_of(study, "lost_records")["message"]
    study.withdraw(message.partition("(ID ")[2][:12])
    assert said(study) == []


def test_one_whose_times_a_later_download_covers_is_only_a_note():
    study = download(download(study_of(released()), "Bridge/a", 3), "Bridge/a", 3, 9)
    (study.path / "study.sqlite").unlink()
    assert said(study) == [["note", "lost_records"]]


def test_records_deleted_from_the_database_are_missed_and_never_replaced_by_others():
    study = download(study_of(released()), "Bridge/a", 3, 5)
    sql(study, "DELETE FROM records WHERE id = 1")
    assert "1 record fewer" in telemetry("fates", study.path).err
    sql(study, "DELETE FROM cache")
    result = telemetry("fates", study.path)
    assert (result.status, "deleted from the database" in result.err) == (1, True)


def overwritten():
    return download(download(study_of(released()), "Bridge/a", 3), "Bridge/a", 5)


@pytest.mark.parametrize("new", ["Ferry", "Sonar"])
def test_overwritten_downloads_follow_a_renamed_station(new):
    study = download(overwritten(), "Sonar/b", 1)
    rename_station(study, "Bridge", new)
    assert visits(study)[1:] == [(new, 3), (new, 5)]


def test_they_follow_when_sheet_and_folder_are_renamed_apart_or_no_file_is_left():
    study = overwritten()
    edit(study.path / "stations.csv", "Bridge,", "Ferry,")
    study.fates()
    (study.path / "stations/Bridge").rename(study.path / "stations/Ferry")
    download(study, "Ferry/a", 7)
    assert visits(study) == [("Ferry", 3), ("Ferry", 5), ("Ferry", 7)]
    shutil.rmtree(study.path / "stations")
    edit(study.path / "stations.csv", "Ferry,", "Ford,")
    assert visits(study) == [("Ford", 3), ("Ford", 5), ("Ford", 7)]


def test_when_nothing_shows_the_new_name_the_message_gives_a_cure_that_works():
    study = overwritten()
    shutil.rmtree(study.path / "stations")
    edit(study.path / "stations.csv", "Bridge,Main River,70", "Ferry,Main River,71")
    header, row = problems_of(study, "removed_download")["message"][0].partition(" under file")[2].split(": ")
    write(study.path / "files.csv", f"file{header}\n{row.replace('NAME', 'Ferry')}\n")
    assert visits(study) == [("Ferry", 3), ("Ferry", 5)]


def test_they_do_not_follow_a_misfiled_download_that_is_moved():
    study = overwritten()
    (study.path / "stations/Bridge").rename(study.path / "stations/Bear")
    assert visits(study) == [("Bridge", 3), ("Bear", 5)]


@pytest.mark.parametrize(
    "name",
    [
        "returns (Ann's conflicted copy 2020-08-01).csv",
        "returns.sync-conflict-20200801-101010-ABCDEFG.csv",
        "returns-DESKTOP-4K2J9QX.csv",
        "returns-Bobs-laptop-2.csv",
        "returns (1).csv",
        "returns (Copie en conflit de Anne 2020-08-01).csv",
    ],
)
def test_a_conflicted_sheet_gets_one_warning_that_flags_its_fish(name):
    study = study_of(lost(), lost(), returns="fish,date,kind\n")
    write(study.path / name, "fish,date,kind\nF2,2020-08-01,sport\n")
    about = study.problems().query("file == @name")
    assert about[["severity", "kind"]].to_numpy().tolist() == [["warning", "conflicted_copy"]]
    assert study.fates()["flags"].tolist() == ["", "set_aside"]
    edit(
        study.path / "study.toml",
        "[river]",
        "[sheets]" + about["message"].iloc[0].partition("[sheets]")[2] + "\n[river]",
    )
    assert study.problems().query("file == @name").empty


def test_so_does_a_conflicted_copy_of_any_other_file():
    study = study_of(lost(), **{"surveys/boat": "date,fish,stream,rkm\n2020-07-20,F1,Bear Creek,90\n"})
    study.run(only_fates=True)
    copies = {
        "study.toml": "study-FIELDBOOK.toml",
        "surveys/boat.csv": "surveys/boat (conflicted copy).csv",
        "out/fates.csv": "out/fates (conflicted copy).csv",
    }
    for original, copy in copies.items():
        (study.path / copy).write_bytes((study.path / original).read_bytes() + b"\n")
    shutil.copy(study.path / "river.csv", study.path / "river 2.csv")
    shutil.copy(study.path / "stations/Bridge/download.csv", study.path / "stations/Bridge/download (1).csv")
    assert problems_of(study, "conflicted_copy")[["severity", "file"]].to_numpy().tolist() == [
        ["warning", "study-FIELDBOOK.toml"],
        ["warning", "surveys/boat (conflicted copy).csv"],
        ["note", "out"],
        ["note", "river 2.csv"],
    ]
