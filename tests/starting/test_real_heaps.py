"""Real studies' files, as their leads might hand them over. The figures are those of docs/starting.md."""

import re
import shutil
import tomllib

import pandas as pd
import pytest
from pyproj import Geod
from stories import telemetry

from telemetry import Study

OWN_FILES = ("study.toml", "files.csv", "surveys.csv")


def started(heap, folder):
    result = telemetry("init", folder, "--from", heap)
    assert result.status == 0, result.err
    return tomllib.loads((folder / "study.toml").read_text(encoding="utf-8")), result.out


def poured(study, heap, without=()):
    heap.mkdir()
    for path in study.rglob("*"):
        if path.is_file() and path.name not in without:
            shutil.copyfile(path, heap / path.name)
    return heap


def read(path):
    return pd.read_csv(path, dtype={"fish": str, "station": str}, encoding="utf-8")


@pytest.mark.parametrize(("without", "at_nanika"), [((), 41), (OWN_FILES, 42)], ids=["whole", "bare"])
def test_bulkley_in_one_folder_does_as_well_as_its_study(shared_data, tmp_path, without, at_nanika):
    folder = tmp_path / "study"
    settings, _ = started(poured(shared_data / "bulkley-2024/study", tmp_path / "heap", without), folder)
    assert (settings["timezone"], settings["rulebook"]) == ("America/Vancouver", "standard")
    assert (str(settings["start"]), str(settings["end"])) == ("2024-07-01", "2024-10-31")
    assert "mortality_code_offset" not in settings["tags"]
    assert sorted(path.name for path in (folder / "stations").iterdir()) == ["1", "2", "4", "5", "6"]
    study, theirs = Study(folder), read(shared_data / "bulkley-2024/authors.csv")
    both = study.fates().merge(theirs, on="fish")
    assert (len(both), (both["reach"].replace("", None).fillna("Bulkley River") != both["last_water"]).sum()) == (
        169,
        27,
    )
    passages, agreed = study.passages().query("detected").merge(theirs, on="fish"), {}
    for station, rows in passages[passages["station"].isin(["4", "5", "6"])].groupby("station"):
        agreed[station] = (rows["first"].dt.strftime("%Y-%m-%d") == rows[f"arrived_{station}"]).sum()
    assert agreed == {"6": 77, "4": at_nanika, "5": 18}
    assert not {"wrong_station", "unknown_file"} & set(study.problems()["kind"])


@pytest.mark.parametrize(
    ("without", "figures"), [((), (772, 42, 745, 792, 0)), (OWN_FILES, (774, 45, 744, 794, 1))], ids=["whole", "bare"]
)
def test_tanana_in_one_folder_does_as_well_as_its_study(shared_data, tmp_path, without, figures):
    folder = tmp_path / "study"
    settings, _ = started(poured(shared_data / "tanana-2019/study", tmp_path / "heap", without), folder)
    assert (settings["timezone"], settings["rulebook"]) == ("America/Anchorage", "resident")
    assert settings["river"]["mouth"] == pytest.approx({"latitude": 62.5981, "longitude": -164.7958}, abs=1e-3)
    assert (settings["river"]["join_gaps_m"], settings["tags"]["mortality_code_offset"]) == (500, 100)
    assert (folder / "files.csv").read_text(encoding="utf-8").count("6017 days") == 2

    # Surveys that were guessed have other names, so each fix goes by the authors' survey of its date.
    flights, ours = read(shared_data / "tanana-2019/study/surveys.csv"), pd.DataFrame(Study(folder).fixes())
    day = ours["time"].dt.strftime("%Y-%m-%d")
    ours["survey"] = None
    for flight in flights.itertuples():
        ours.loc[day.between(flight.start, flight.end), "survey"] = flight.survey
    elsewhen = ours["survey"].isna().sum()
    ours = ours.dropna(subset="survey").sort_values("signal").drop_duplicates(["fish", "survey"], keep="last")
    theirs = read(shared_data / "tanana-2019/authors.csv")
    both = ours.merge(theirs, "outer", ["fish", "survey"], suffixes=("", "_theirs"))
    chosen, judged = both[both["in_raw_files"] == "yes"], both.dropna(subset=["state", "state_theirs"])
    ends = (chosen[name] for name in ("longitude", "latitude", "longitude_theirs", "latitude_theirs"))
    close = (Geod(ellps="WGS84").inv(*ends)[2] <= 1000).sum()
    added = (both["time"].notna() & both["date"].isna()).sum()
    assert (close, added, (judged["state"] == judged["state_theirs"]).sum(), len(judged), elsewhen) == figures


def test_colville_reaches_fates_with_a_few_lines_changed(shared_data, tmp_path):
    folder = tmp_path / "study"
    settings, _ = started(shared_data / "colville-2019/files", folder)
    assert settings["river"]["mouth"] == {"latitude": 70.49513, "longitude": -150.39456}
    assert (settings["river"]["join_gaps_m"], settings["rulebook"]) == (500, "resident")
    written = (folder / "study.toml").read_text(encoding="utf-8")
    confirmed, changes = re.subn(r"(?m)^# ((?:DD|TM|Date_Original) = )(?=.*  #)", r"\1", written)
    (folder / "study.toml").write_text(confirmed, encoding="utf-8")
    assert changes == 3
    rows = pd.read_csv(shared_data / "colville-2019/files/Colville_data.csv", dtype=str, encoding="cp1252")
    dead = set(rows["Unique #"][rows["Status"].str.strip().isin(["D", "DD", "TM"])])
    fates = Study(folder).fates()
    theirs = fates[fates["fish"].isin(dead)]
    assert (len(fates), len(theirs), (theirs["fate"] == "dead").sum(), (fates["fate"] == "dead").sum()) == (
        167,
        139,
        139,
        139,
    )


def test_a_riverdist_network_is_taken_for_the_river(shared_data, tmp_path):
    settings, _ = started(shared_data / "beaver-2021/files", tmp_path / "study")
    assert settings["river"]["file"] == "river/beaver_cr_rivernetwork_op.Rdata"
    assert (settings["timezone"], settings["rulebook"]) == ("America/Anchorage", "resident")
    assert not (tmp_path / "study/unplaced").exists()


def test_a_study_of_typed_tables_comes_through_as_it_was(shared_data, tmp_path):
    def files(folder):
        return sorted(path.relative_to(folder) for path in folder.rglob("*.*") if path.name != "init-report.md")

    old = shared_data / "rebuilt/kenai-chinook-1997/study"
    started(old, tmp_path / "study")
    assert files(tmp_path / "study") == files(old)
