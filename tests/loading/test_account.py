"""Every row that is read is used, or set aside for a reason."""

import tempfile
from pathlib import Path

from crews import FIXES, TAGS, crew_study, workbook
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from stories import ATS_HEADER

from telemetry.loading.account import UNEXPLAINED


def reasons_of(row):
    return {
        reason: int(count) for reason, _, count in (part.rpartition(": ") for part in row.reasons.split("; ") if part)
    }


def rows_from(*cells):
    return st.lists(st.tuples(*map(st.sampled_from, cells)).map(",".join), min_size=1, max_size=12)


FISH, DATES = ["P1", "P2", "P3", "Total", "Q9", ""], ["2021-07-20", "2021-06-15", "2020-01-01", "soon", "Tagging", ""]
TAG_ROWS = rows_from(FISH, ["163.210", "?", ""], ["21", "23", "x"], DATES, ["30", "900", ""])
FIX_ROWS = rows_from(DATES, FISH, ["30", "35", "x", ""], ["A", "D", "XD", "NF", "harvested", ""], ["1", "0", ""])
RETURN_ROWS = rows_from(DATES, ["sport", "carcass", "lost", ""], FISH)
RECORDS = rows_from(
    ["21", "20"],
    ["200", "230", "400"],
    ["10"],
    ["0", "5"],
    ["1"],
    ["163210"],
    ["120"],
    ["21", "77", "999"],
    ["20"],
    ["0"],
)


@settings(max_examples=10, deadline=None, derandomize=True, database=None, phases=[Phase.generate])
@given(TAG_ROWS, FIX_ROWS, RETURN_ROWS, RECORDS, st.booleans())
def test_rows_read_equal_rows_used_plus_rows_set_aside(tags, fixes, returns, records, in_workbook):
    tables = {
        "tags": [*TAGS.splitlines(), *tags],
        "fixes": ["date,fish,rkm,status,use", *fixes],
        "returns": ["date,kind,fish", "2022-01-01,sport,P2", *returns],
    }
    texts = {name: "\n".join(lines) + "\n" for name, lines in tables.items()}
    files = {f"{name}.csv": text for name, text in texts.items()}
    files = {"tags.csv": None, "book.xlsx": workbook(**texts)} if in_workbook else files
    records = ["21,200,9,0,1,163210,120,22,20,0", *records]
    files |= {"stations.csv": "station,rkm\nA,35\n", "stations/A/a.csv": "\n".join([ATS_HEADER, *records, ""])}
    with tempfile.TemporaryDirectory() as folder:
        inputs = crew_study(Path(folder), files).inputs()
    written = {name: sum(bool(line.strip(",")) for line in lines[1:]) for name, lines in tables.items()}
    written["a"] = len(records)
    for row in inputs.itertuples():
        if (name := row.tab or Path(row.file).stem) in written:
            assert row.rows == written.pop(name) == row.used + row.set_aside
            assert row.set_aside == sum(reasons_of(row).values())
            assert min(reasons_of(row).values(), default=1) > 0
            assert UNEXPLAINED not in row.reasons
    assert not written


def test_the_account_gives_each_reason(tmp_path):
    fixes = FIXES + "2021-07-20,P1,32,alive\n2020-07-20,P1,32,alive\n2021-07-21,P7,32,alive\nsoon,P1,32,\nTotal,6,,\n"
    download = f"{ATS_HEADER}\n" + "21,200,9,0,1,163210,120,22,20,0\n" * 2 + "21,200,9,0,1,163210,120,77,20,0\n"
    files = {"fixes.csv": fixes, "stations.csv": "station,rkm\nA,35\n", "stations/A/a.csv": download}
    inputs = crew_study(tmp_path, files).inputs().set_index("file", drop=False)
    assert inputs["read_as"].to_dict() == {
        "fixes.csv": "detections",
        "reaches.csv": "reaches",
        "river.csv": "river",
        "stations.csv": "stations",
        "stations/A/a.csv": "ATS",
        "study.toml": "settings",
        "tags.csv": "tags",
    }
    assert inputs.loc[["fixes.csv", "stations/A/a.csv"], ["rows", "used"]].values.tolist() == [[11, 6], [3, 1]]
    assert reasons_of(inputs.loc["fixes.csv"]) == {
        "repeats an earlier row": 1,
        "before its fish's release": 1,
        "a test tag, a failed decode or an unknown fish": 1,
        "time is not a date": 1,
        "a remark or a total": 1,
    }
    assert reasons_of(inputs.loc["stations/A/a.csv"]) == {
        "repeats a record of this or another download": 1,
        "its tag is not on the tag sheet": 1,
    }
