"""What each survey found, the shares by reach, and survival between surveys."""

import pytest
from stories import tables_in, undocumented

from telemetry.analysis.catalogue import MAKERS
from telemetry.analysis.density import season_density, survey_density
from telemetry.outputs.figures import season_figures

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")
STATES = ["alive", "dead", "not_found", "dead_before", "removed", "asleep", "not_searched"]


def test_every_tagged_fish_is_counted_once_on_each_survey(grayling):
    counts = grayling.survey_counts(by=[])
    assert counts[["survey", "tagged", "newly_dead", *STATES]].to_numpy().tolist() == [
        ["1", 7, 0, 5, 0, 2, 0, 0, 0, 0],
        ["2", 8, 1, 4, 1, 1, 1, 0, 1, 0],
        ["3", 8, 0, 4, 1, 2, 1, 0, 0, 0],
        ["4", 8, 0, 1, 0, 5, 2, 0, 0, 0],
    ]
    assert counts["share_found"].tolist() == pytest.approx([5 / 7, 5 / 6, 4 / 6, 1 / 6])


def test_a_fish_in_a_reach_that_was_not_searched_is_not_missed(grayling_with):
    study = grayling_with(surveys="survey,start,end,reaches\n4,2022-08-30,2022-08-30,Creek\n")
    assert study.survey_counts()[["not_found", "not_searched"]].iloc[3].tolist() == [0, 5]


def test_a_fix_with_only_a_reach_counts_there_and_one_with_only_a_state_does_not(grayling):
    shares = grayling.reach_by_survey().set_index(["survey", "reach"])
    assert shares["n"].unstack().loc[["release", "1", "2"], ["Lower", "Upper", "Creek"]].to_numpy().tolist() == [
        [6, 2, 0],
        [1, 3, 1],
        [1, 1, 1],
    ]
    row = shares.loc["1", "Upper"]
    assert row[["share", "se", "lower", "upper"]].tolist() == pytest.approx([0.6, 0.2191, 0.1466, 0.9473], abs=1e-4)
    assert row["printed"] == "60.0 (21.9)"


def test_a_fish_counts_once_in_a_season(grayling):
    summer = grayling.reach_by_season().query("season == 'Summer 2022'")
    assert dict(zip(summer["reach"], summer["n"], strict=True)) == {"Lower": 2, "Upper": 1, "Creek": 1}


def test_survival_counts_a_harvest_and_a_dead_fish_once_and_does_not_miss_a_sleeper(grayling):
    table = grayling.survival_by_interval()
    assert table["interval"].tolist() == ["release to 1", "1 to 2", "2 to 3", "3 to 4"]
    assert table[["alive", "deaths", "not_found"]].to_numpy().tolist() == [[5, 0, 2], [4, 2, 1], [4, 0, 2], [1, 0, 5]]
    assert table["survival"].round(3).tolist()[::2] == [1, 1]
    assert table["cumulative"].tolist() == pytest.approx(table["survival"].cumprod().tolist())
    assert 0.6 < table["survival"][1] < 0.75


def test_the_density_figure_has_a_row_for_each_season_and_leaves_out_a_fix_with_only_a_reach(grayling):
    cohort = grayling._cohort(None)
    density = survey_density(cohort)
    assert density.cells["length_km"].to_numpy() @ density.fish_km == pytest.approx([4, 3, 4, 1])
    svg = next(drawn.svg for drawn in season_figures(cohort) if drawn.name == "density")
    assert all(words in svg for words in ("Summer 2021 (n = 4)", "Creek (27%)", "Upper"))


def test_the_tables_of_seasons_have_the_documented_columns(grayling):
    for name in tables_in("residents.surveys", "residents.movement"):
        rows = grayling.table(name)
        # Each distance in `fidelity_km` has columns of its own.
        rows = rows.drop(columns=rows.filter(regex="^within_(1|15)_km").columns)
        assert not rows.empty
        assert undocumented(getattr(type(grayling), name), rows) == [], name


@pytest.mark.parametrize("day", ["2021-06-01", "2021-06-20", "2021-07-25"])
def test_before_any_release_before_any_survey_and_after_one_a_table_is_made_or_says_why_not(grayling, day):
    for name, maker in MAKERS.items():
        if ".residents." in maker.__module__:
            table = grayling.table(name, day)
            assert table.empty == bool(table.attrs["missing"]), name
    assert (season_density(grayling._cohort(day)) is None) == (day < "2021-07-20")
