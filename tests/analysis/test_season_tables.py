from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from stories import date_of, problems_of, released, rows_of, study_of, telemetry, undocumented, write, write_study

from telemetry import Study
from telemetry.analysis.catalogue import MAKERS
from telemetry.analysis.counts import METHODS
from telemetry.analysis.strata import in_periods, length_classes, tagging_strata
from telemetry.errors import UsageError
from telemetry.study.settings import TableSettings


def spawner(day=0, **cells):
    return released(day=day, **cells).passes("Sonar", day=day + 2).found("Bear Creek", day=day + 9)


def caught(day=0, **cells):
    return released(day=day, **cells).passes("Sonar", day=day + 2).returned("sport", day + 4)


def counts(table):
    return {(row.group, row.fate): row.n for row in table[(table["by"] != "all") & (table["n"] > 0)].itertuples()}


def cells(sheet):
    return [[cell for cell in row if cell not in (None, "")] for row in sheet.values]


def test_fates_are_counted_by_sex_with_no_setting():
    table = study_of(spawner(sex="F"), spawner(sex="F"), caught(sex="F"), caught(sex="M"), spawner()).fates_by_group()
    assert counts(table) == {
        ("F", "spawner"): 2,
        ("F", "harvested"): 1,
        ("M", "harvested"): 1,
        ("unknown", "spawner"): 1,
    }
    assert table.query("group == 'F'")["share"].tolist() == pytest.approx([2 / 3, 1 / 3])


def test_any_column_of_the_tag_sheet_groups_a_table_whatever_its_case():
    fish = [spawner(Gear="Net"), spawner(Gear="net"), spawner(Gear="Net"), caught(Gear="wheel")]
    expected = {("Net", "spawner"): 3, ("wheel", "harvested"): 1}
    assert counts(study_of(*fish, settings="[tables]\ngroups = ['gear']").fates_by_group()) == expected
    assert counts(study_of(*fish).fates_by_group(by="gear")) == expected


def test_a_mistyped_group_is_named_and_the_fates_are_still_written():
    folder = write_study(spawner(), settings="[tables]\ngroups = ['sexx']")
    result = telemetry("run", folder)
    assert (result.status, 'Did you mean "sex"?' in result.err) == (1, True)
    assert rows_of(folder / "out/fates.csv")[0]["fate"] == "spawner"
    with pytest.raises(UsageError, match="length_class"):
        Study(folder).fates_by_group(by="lenght_class")
    with pytest.raises(UsageError, match="has no groups"):
        Study(folder).fate_summary(by="sex")


def test_given_strata_hold_every_fish():
    study = study_of(
        spawner(0), spawner(5), caught(9), spawner(20), settings="[tables]\nstrata = [2020-07-04, 2020-07-11]"
    )
    assert counts(study.fates_by_stratum()) == {
        ("1 Jul to 3 Jul", "spawner"): 1,
        ("4 Jul to 10 Jul", "spawner"): 1,
        ("4 Jul to 10 Jul", "harvested"): 1,
        ("11 Jul to 21 Jul", "spawner"): 1,
    }


@given(st.lists(st.integers(0, 400), min_size=1, max_size=80), st.integers(1, 15))
def test_default_strata_leave_no_gap_and_hold_enough_fish(offsets, least):
    days = pd.Series(pd.Timestamp("2020-07-01") + pd.to_timedelta(offsets, "D"))
    strata = tagging_strata(days, TableSettings(stratum_fish=least))
    sizes = in_periods(days, strata).value_counts()
    assert sizes.sum() == len(days)
    assert sizes.min() >= min(least, len(days))
    assert (strata["first"][1:].to_numpy() - strata["last"][:-1].to_numpy() == pd.Timedelta(days=1)).all()


def test_a_length_on_a_break_is_in_the_class_above():
    assert length_classes(pd.Series([599, 600, 800.0]), [800, 600]).tolist() == [
        *("under 600 mm", "600 to under 800 mm", "800 mm and over"),
    ]


def test_tables_follow_decisions_and_the_day():
    study = study_of(spawner(), spawner(), caught(10))

    def met(*day):
        return study.fate_summary(*day).query("n > 0").set_index("fate")["n"].to_dict()

    assert met(date_of(4)) == {"migrating": 2, "total": 2}
    study.decide("F1", "Seen in a smokehouse", fate="harvested")
    assert met() == {"spawner": 1, "harvested": 2, "total": 3}
    assert study.fish_appendix()["decided_by"].tolist() == ["reviewer", "rule", "rule"]


def test_every_table_is_a_method_a_file_and_a_worksheet(demo):
    study, book = Study(demo), openpyxl.load_workbook(demo / "out/season.xlsx", read_only=True)
    made = study.tables()
    assert set(book.sheetnames) == {"Contents", *made}
    for name in MAKERS:
        rows = getattr(study, name)()
        assert bool(rows.attrs["missing"]) == rows.empty == (name not in made)
        if name in made:
            assert pd.read_csv(demo / f"out/tables/{name}.csv").shape == rows.shape
        assert undocumented(getattr(Study, name), rows) == [], name


def test_the_workbook_is_laid_out_as_a_report():
    folder = write_study(spawner(sex="F"), spawner(sex="F"), caught(sex="M"))
    assert telemetry("run", folder).status == 0
    book = openpyxl.load_workbook(folder / "out/season.xlsx")
    assert cells(book["fates_by_group"])[:6] == [
        ["Table 2.\N{EN DASH}Fates of radio-tagged fish, by group."],
        ["Spawner", "Harvested", "Total"],
        ["All", 2, 1, 3],
        ["Sex"],
        ["F", 2, 0, 2],
        ["M", 0, 1, 1],
    ]
    share = book["fate_summary"]["D3"]
    assert (share.value, share.number_format) == (pytest.approx(2 / 3), "0.0%")
    assert "Fates on 2020-09-30. Rulebook: standard." in cells(book["fate_summary"])[-1][0]


def test_no_name_becomes_a_formula_in_the_workbook():
    names = ["=1+1", "{=SUM(A1)}", "007"]
    folder = write_study(*(spawner(fish=name, crew=name) for name in names), settings="[tables]\ngroups = ['crew']")
    telemetry("run", folder)
    book = openpyxl.load_workbook(folder / "out/season.xlsx")
    assert {cell.data_type for sheet in book for row in sheet.rows for cell in row} <= {"s", "n", "d"}
    assert [row[0] for row in cells(book["fish_appendix"])[2:5]] == names


def test_a_table_that_can_no_longer_be_made_is_removed_and_the_workbook_says_why():
    folder = write_study(spawner(10))
    telemetry("run", folder)
    assert (folder / "out/tables/fate_summary.csv").exists()
    assert telemetry("run", folder, "--as-of", date_of(1)).status == 0
    assert not (folder / "out/tables/fate_summary.csv").exists()
    contents = cells(openpyxl.load_workbook(folder / "out/season.xlsx")["Contents"])
    assert ["Fates of radio-tagged fish. No fish have been released."] in contents


@pytest.mark.parametrize(
    ("rows", "kind", "weighted"),
    [
        ("2020-07-01,5\n2020-07-01,6\n", "duplicate_day", False),
        ("2020-07-01,5\n2020-07-02,many\n", "unreadable_value", False),
        ("2020-08-01,5\n", "passage_gap", False),
        ("2020-07-01,5\n2020-07-03,5\n", "passage_gap", True),
    ],
)
def test_a_faulty_passage_sheet_is_reported(rows, kind, weighted):
    study = study_of(spawner(0), spawner(2))
    write(study.path / "passage.csv", "date,catch rate\n" + rows)
    assert problems_of(study, kind)["file"].tolist() == ["passage.csv"]
    assert ("spawner_distribution_weighted" in study.tables()) == weighted


def test_the_docs_name_every_table_and_estimator():
    docs = "".join(page.read_text(encoding="utf-8") for page in (Path(__file__).parents[2] / "docs").glob("*.md"))
    assert [name for name in [*MAKERS, *METHODS] if f"`{name}`" not in docs] == []
    assert [line.split()[0] for line in telemetry("estimate").out.splitlines()[1:]] == list(METHODS)


def test_no_caption_ends_with_the_stop_that_the_layout_adds(demo):
    assert [name for name, rows in Study(demo).tables().items() if rows.attrs["title"].endswith(".")] == []


def test_a_passage_sheet_before_any_fish_is_harmless():
    folder = write_study(spawner(10), passage="date,passage\n2020-07-01,5\n")
    assert telemetry("run", folder, "--as-of", date_of(1)).status == 0


def test_a_fish_that_a_reviewer_revives_is_alive_in_its_fixes():
    still = released().found(rkm=50, day=5, mortality=True).found(rkm=50, day=30, mortality=True)
    study = study_of(still, rulebook="resident")
    assert study.fixes()["state"].tolist() == ["dead", "dead"]
    study.decide("F1", "Seen alive by divers", fate="alive")
    assert study.fixes()["state"].tolist() == ["alive", "alive"]


def test_a_method_unpacks_as_its_sheet_and_its_function():
    for method in METHODS.values():
        sheet, work_out = method
        assert (sheet, work_out) == (method.sheet, method.work_out)
