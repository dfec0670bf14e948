"""Real studies of resident fish, against the tables that their biologists printed.

The figures are those of docs/measurements.md. Change both together.
"""

import numpy as np
import pandas as pd
import pytest
from stories import write

from telemetry import Study

BEAVER = """timezone = "America/Anchorage"
end = 2023-08-31
rulebook = "resident"
[river]
file = "beaver_cr_rivernetwork_op.Rdata"
max_offset_m = 5000
[sheets]
"tagging_data.csv" = "tags"
"all_locations.csv" = "detections"
[tables]
fidelity_km = [0.5, 3, 15]
"""
BEAVER_SEASONS = {
    "Summer 2021": ("2021-07-01", "2021-08-31"),
    "Winter 2022": ("2021-10-01", "2022-04-30"),
    "Spring 2022": ("2022-05-01", "2022-06-10"),
    "Summer 2022": ("2022-06-11", "2022-08-31"),
    "Winter 2023": ("2022-10-01", "2023-04-30"),
    "Spring 2023": ("2023-05-01", "2023-06-10"),
    "Summer 2023": ("2023-06-11", "2023-08-31"),
}
# The authors give no bounds for their sections. These are the mouths of Willow, Wickersham and Nome creeks.
BEAVER_REACHES = """reach,stream,from_rkm,to_rkm
Lower,Beaver Creek,0,320.3
Middle,Beaver Creek,320.3,408.2
Upper,Beaver Creek,408.2,451.0
Headwaters,Beaver Creek,451.0,
"""
COLVILLE = """timezone = "America/Anchorage"
end = 2022-08-31
rulebook = "resident"
[river]
file = "Colville.shp"
mouth = { latitude = 70.49513, longitude = -150.39456 }
join_gaps_m = 500
[sheets]
"Colville_data.csv" = "tags"
[values.mortality]
DD = "yes"
TM = "yes"
[columns]
Date_Original = "date"
[tables]
skip_surveys = [1, 5]
measure_to_death = true
"""
COLVILLE_SURVEYS = "survey,start,end\n3,2020-06-03,2020-06-12\n4,2020-07-30,2020-08-11\n"


def study_of_files(files, folder, settings, **sheets):
    for path in files.iterdir():
        (folder / path.name).write_bytes(path.read_bytes())
    write(folder / "study.toml", settings)
    for name, text in sheets.items():
        write(folder / f"{name}.csv", text)
    return Study(folder)


@pytest.fixture(scope="module")
def beaver(shared_data, tmp_path_factory):
    seasons = "".join(f'[[seasons]]\nname = "{n}"\nstart = {a}\nend = {b}\n' for n, (a, b) in BEAVER_SEASONS.items())
    files, folder = shared_data / "beaver-2021/files", tmp_path_factory.mktemp("beaver")
    return study_of_files(files, folder, BEAVER + seasons, reaches=BEAVER_REACHES)


@pytest.fixture(scope="module")
def beaver_authors(shared_data):
    return lambda name: pd.read_csv(shared_data / f"beaver-2021/authors/{name}.csv", index_col=0)


def test_beaver_home_ranges_and_cumulative_distances(beaver, beaver_authors):
    theirs = beaver_authors("ByIndividual").dropna(subset="homerange_km").rename("034-{}".format)
    range_km = beaver.home_ranges().set_index("fish")["range_km"].reindex(theirs.index)
    assert (len(theirs), ((range_km - theirs["homerange_km"]).abs() <= 1).sum()) == (135, 135)
    cumulative_km = beaver.cumulative_distances().set_index("fish")["cumulative_km"].reindex(theirs.index)
    allowed_km = np.maximum(1, 0.02 * theirs["cumuldist_km"])
    assert ((cumulative_km - theirs["cumuldist_km"]).abs() <= allowed_km).sum() == 133


def test_beaver_directional_moves(beaver, beaver_authors):
    theirs = beaver_authors("directional_dist_bysurvey").rename(lambda name: name.replace("2021-07-14", "release"))
    ours = beaver.movement_by_group(by=[]).set_index("interval").loc[theirs.index]
    assert ours["n"].tolist() == theirs["n"].tolist()
    assert ours["signed_km"].tolist() == pytest.approx(theirs["Mean"].tolist(), abs=0.08)
    counts = ["n_up", "n_down"]
    assert (ours[counts].sum().tolist(), theirs[counts].sum().tolist()) == ([464, 494], [446, 469])


def test_beaver_shares_by_section(beaver, beaver_authors):
    def counts(table, unit):
        ours = table.pivot(index=unit, columns="reach", values="n").loc[table[unit].unique()].add_prefix("n_")
        return ours.to_numpy(), beaver_authors(f"Section_by{unit.title()}")[ours.columns].to_numpy()

    np.testing.assert_array_equal(*counts(beaver.reach_by_survey(by=[]), "survey"))
    ours, theirs = (n / n.sum(axis=1, keepdims=True) for n in counts(beaver.reach_by_season(by=[]), "season"))
    assert ((np.abs(ours - theirs) <= 0.03).sum(), np.abs(ours - theirs).max().round(2)) == (24, 0.09)


def test_beaver_fidelity(beaver, beaver_authors):
    theirs = beaver_authors("Fidelity_tab").rename(lambda name: name.replace(" - ", " to "))
    ours = beaver.site_fidelity(by=[]).set_index("seasons").loc[theirs.index]
    assert ours["median_km"].round(1).tolist() == [1.8, 2.4, 1.0, 0.3, 1.0]
    within = ours[["within_0.5_km", "within_3_km", "within_15_km"]].to_numpy()
    assert within == pytest.approx(theirs.iloc[:, 1:4].to_numpy(), abs=0.14)
    assert within[1:] == pytest.approx(theirs.iloc[1:, 1:4].to_numpy(), abs=0.06)


@pytest.mark.parametrize(("max_offset_m", "moves_agree", "ranges_agree"), [(2000, 271, 124), (10_000, 275, 127)])
def test_colville_moves_and_home_ranges(shared_data, tmp_path, max_offset_m, moves_agree, ranges_agree):
    data = shared_data / "colville-2019"
    settings = COLVILLE.replace("[sheets]", f"max_offset_m = {max_offset_m}\n[sheets]")
    study = study_of_files(data / "files", tmp_path, settings, surveys=COLVILLE_SURVEYS)
    rows = pd.read_csv(data / "files/Colville_data.csv", dtype=str, encoding="cp1252")
    tag_of = rows.groupby("Unique #")["Freq_Code"].first()
    sheets = pd.read_excel(
        data / "authors.xlsx", ["sequential_surveys", "all_homeranges"], index_col=0, engine="calamine"
    )

    theirs, moves = sheets["sequential_surveys"].stack().dropna(), study.movements()
    interval = moves["from_survey"].replace("release", "0") + " to " + moves["to_survey"]
    ours = moves.set_index([moves["fish"].map(tag_of), interval])["signed_km"].reindex(theirs.index)
    assert (len(theirs), ((ours - theirs).abs() <= 1).sum()) == (275, moves_agree)

    theirs = sheets["all_homeranges"].set_index("ID")["range"] / 1000
    ours = study.home_ranges().set_index("fish")["range_km"].rename(tag_of).reindex(theirs.index)
    assert (len(theirs), ((ours - theirs).abs() <= 1).sum()) == (127, ranges_agree)


def test_tanana_survival_beside_that_from_the_biologists_states(copy_study, shared_data, tmp_path):
    ours = Study(folder := copy_study("tanana-2019"))
    assert ours.survival_by_interval(by=[])["survival"].round(2).tolist() == [0.78, 0.98, 0.86, 0.74, 0.66]
    assert ours.survival(by=[])["survival"].round(2).item() == 0.36

    for name in ("river", "tags.csv", "study.toml"):
        (folder / name).rename(tmp_path / name)
    states = pd.read_csv(shared_data / "tanana-2019/authors.csv").rename(columns={"state": "status"})
    write(tmp_path / "surveys/fixes.csv", states.drop(columns=["mortality_signal", "in_raw_files"]).to_csv(index=False))
    theirs = Study(tmp_path)
    assert theirs.survival_by_interval(by=[])["survival"].round(2).tolist() == [0.82, 0.98, 0.85, 0.78, 0.72]
    assert theirs.survival(by=[])["survival"].round(2).item() == 0.42
