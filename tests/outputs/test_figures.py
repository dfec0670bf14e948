import io
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from pathlib import PureWindowsPath
from xml.etree import ElementTree

import matplotlib
import matplotlib.image
import pytest
from hypothesis import given
from hypothesis import strategies as st
from stories import REACHES, STATIONS, date_of, released, study_of, telemetry, write, write_study

from telemetry import Study
from telemetry.analysis.catalogue import make
from telemetry.outputs.figures import figure_writers, fish_svg, season_figures
from telemetry.outputs.figures.fish_files import file_stems
from telemetry.outputs.figures.paper import house_style
from telemetry.outputs.figures.season import migration_rates, run_timing, survival
from telemetry.outputs.figures.tracks import tracks
from telemetry.outputs.results import write_all
from telemetry.progress import Progress

ALL_FIGURES = ["survival", "run_timing", "sonar_passage", "migration_rates", "station_uptime", "density", "map"]
DAY_ZERO = (date(2020, 7, 1) - date(1970, 1, 1)).days + 0.5


def spawner(stream="Bear Creek", **tag):
    return released(**tag).passes("Sonar", 2).heard("Bridge", 5).found(stream, day=20).found(stream, day=27)


def words_of(svg):
    return [text.text for text in ElementTree.fromstring(svg).iter("{http://www.w3.org/2000/svg}text")]


def figures_of(study, day=None):
    return {drawn.name: drawn for drawn in season_figures(study._cohort(day and date_of(day)))}


class Counted(Progress):
    drawn = ()

    def each(self, doing, items):
        self.drawn = list(items)
        return items


def draw(folder, day=None, progress=None):
    """The fish that were drawn, and the problems."""
    progress, cohort = progress or Counted(), Study(folder)._cohort(day and date_of(day))
    problems = write_all(folder / "out", figure_writers(cohort, folder / "out", progress))
    return list(progress.drawn), [problem.message for problem in problems]


@pytest.fixture(scope="module")
def demo_cohort(demo, tmp_path_factory):
    folder = shutil.copytree(demo, tmp_path_factory.mktemp("figures") / "demo", ignore=shutil.ignore_patterns("out"))
    return Study(folder)._cohort(None)


def test_a_fish_is_drawn_with_its_evidence_and_its_fate():
    fish = spawner().heard("Weir", -3).found("Bear Creek", day=34, mortality=True)
    season = study_of(fish)._cohort(None).season
    words = words_of(fish_svg(season, 0))
    assert words[:2] == ["Fish F1: spawner, Bear Creek", season.fates["reason"][0]]
    assert {"Release", "Station visit", "Survey fix", "Mortality signal", "Rejected", "Fate"} <= set(words)
    assert {"Sonar", "Bridge", "Main River", "Bear Creek", "Bear Creek mouth", "Weir (off route)"} <= set(words)
    assert not {"Outlet", "Tag return"} & set(words)


def test_a_fish_goes_from_one_tributary_to_another_by_their_mouths():
    fish = released().found("Bear Creek", rkm=90, day=10).found("Russian River", rkm=130, day=22)
    (track,) = tracks(study_of(fish)._cohort(None).season, [0])
    streams, days, rkms = zip(*track.course[2:], strict=True)
    assert streams == ("Bear Creek", "Bear Creek", "Main River", "Russian River")
    assert rkms == pytest.approx([90, 80, 120, 130], abs=0.1)
    assert [day - DAY_ZERO for day in days] == pytest.approx([10, 12, 20, 22], abs=0.05)


def test_a_return_with_no_position_is_still_drawn():
    season = study_of(released().passes("Sonar", 2).returned("sport", 6))._cohort(None).season
    assert {"Tag return", "No position"} <= set(words_of(fish_svg(season, 0)))
    assert tracks(season, [0])[0].fate[0] == DAY_ZERO + 6


def test_a_record_from_long_before_does_not_squash_the_plot():
    season = study_of(spawner().heard("Sonar", -150))._cohort(None).season
    assert tracks(season, [0])[0].days[0] > DAY_ZERO - 3
    assert "Rejected, off the dates" in words_of(fish_svg(season, 0))


def test_only_what_changed_is_redrawn():
    folder = write_study(spawner(), released().passes("Sonar", 2).found(rkm=110, day=33), released().passes("Sonar", 3))
    pictures = folder / "out/figures/fish"
    assert draw(folder, 30) == (["F1", "F2", "F3"], [])
    assert draw(folder, 31) == ([], [])
    assert "F1" not in (drawn := draw(folder, 37)[0]) and "F2" in drawn

    before = (pictures / "F1.png").read_bytes()
    (pictures / "F1.png").unlink()
    assert draw(folder, 37)[0] == ["F1"]
    assert (pictures / "F1.png").read_bytes() == before
    assert matplotlib.image.imread(io.BytesIO(before)).shape[:2] == (540, 900)


def test_a_decision_redraws_its_fish():
    folder = write_study(spawner(), spawner())
    draw(folder)
    assert telemetry("decide", folder, "F2", "--fate", "lost", "--why", "A shed tag", "--by", "AB").status == 0
    assert draw(folder)[0] == ["F2"]
    assert "Decided by AB: A shed tag" in words_of((folder / "out/figures/fish/F2.svg").read_text(encoding="utf-8"))


def test_what_can_no_longer_be_drawn_is_removed_and_the_users_files_stay():
    folder = write_study(spawner(), released(day=10))
    figures = folder / "out/figures"
    draw(folder)
    wanted = {f"{name}.{kind}" for name in ALL_FIGURES if name != "sonar_passage" for kind in ("png", "svg")}
    assert {path.name for path in figures.glob("*.*")} == wanted
    mine = [write(figures / name, "mine") for name in ("fish/F9.png", "fish/F2 marked.svg", "poster.png")]
    draw(folder, -5)
    assert {path for path in figures.rglob("*.*") if path.suffix != ".json"} == set(mine)


def test_a_picture_that_cannot_be_written_holds_back_no_other_and_is_tried_again():
    folder = write_study(released(), released())
    (blocked := folder / "out/figures/fish/F1.svg").mkdir(parents=True)
    (problem,) = draw(folder)[1]
    assert "F1.svg could not be written" in problem
    blocked.rmdir()
    assert draw(folder) == (["F1"], [])


def test_an_interrupted_run_is_taken_up_where_it_stopped():
    class Interrupted(Counted):
        def each(self, doing, items):
            yield items[0]
            raise KeyboardInterrupt

    folder = write_study(released(), released())
    with pytest.raises(KeyboardInterrupt):
        draw(folder, progress=Interrupted())
    assert draw(folder)[0] == ["F2"]
    write(folder / "out/figures/fish/fingerprints.json", "[1,")
    assert draw(folder) == (["F1", "F2"], [])


def test_a_damaged_picture_is_drawn_again_and_a_damaged_name_removes_nothing():
    folder = write_study(released())
    draw(folder)
    pictures = folder / "out/figures/fish"
    write(pictures / "F1.svg", "<svg")
    assert draw(folder) == (["F1"], [])
    mine, ledger = write(pictures / "F9.png", "mine"), pictures / "fingerprints.json"
    ledger.write_bytes(ledger.read_bytes().replace(b"F1", b"F9"))
    assert (draw(folder), mine.exists()) == ((["F1"], []), True)


@given(st.sets(st.text("aA.:/ ~_ßé", min_size=1, max_size=3) | st.text(min_size=1) | st.sampled_from(["CON", "nul.1"])))
def test_file_names_are_safe_and_distinct(names):
    stems = file_stems(list(names))
    assert len({stem.casefold() for stem in stems}) == len(names)
    for stem in stems:
        assert not set(stem) & set('<>:"/\\|?*') and stem.isprintable() and len(stem.encode()) < 240
        assert stem.split(".")[0].upper() not in ("CON", "NUL", "")
        assert PureWindowsPath(f"{stem}.png").stem == stem


def test_ordinary_names_are_kept():
    assert file_stems(["K001", "150.400-12", "Щука 7"]) == ["K001", "150.400-12", "Щука 7"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["</script><script>", r"_$\frac$ {{7*7}}", "Щука 鮭"])
def test_names_stay_text(name):
    study = study_of(
        spawner(fish=name, species=name),
        released(species="coho").passes("Sonar", 2).returned("sport", 6),
        reaches=REACHES.replace("Bear Creek,Bear", f"{name},Bear"),
        stations=STATIONS.replace("antenna\n", "antenna,name\n").replace("40,1,2", f"40,1,2,{name}"),
    )
    study.decide(name, fate="spawner", reach=name, why=f"{name}\x0b\x01!", by="AB")
    words = words_of(fish_svg(study._cohort(None).season, 0))
    assert {f"Fish {name}: spawner, {name}", f"Decided by AB: {name} !"} <= set(words)
    figures = figures_of(study)
    assert f"{name} (n = 1)" in words_of(figures["survival"].svg)
    assert f"{name}: 1 (100.0%)" in words_of(figures["map"].svg)
    assert any(word.startswith(name) for word in words_of(figures["station_uptime"].svg))
    assert not any("<script" in drawn.svg for drawn in figures.values())


def test_the_callers_settings_neither_count_nor_change_even_in_threads():
    season = study_of(spawner(), released())._cohort(None).season
    expected = [fish_svg(season, fish_row) for fish_row in (0, 1)]
    with matplotlib.rc_context({"font.size": 30, "text.usetex": True, "figure.facecolor": "red"}):
        before = matplotlib.rcParams.copy()
        with ThreadPoolExecutor(4) as threads:
            assert list(threads.map(lambda fish_row: fish_svg(season, fish_row), [0, 1] * 6)) == expected * 6
        assert dict.items(matplotlib.rcParams) == dict.items(before)


def test_another_process_draws_the_same_bytes(tmp_path):
    folder = write_study(spawner(), spawner("Russian River", day=1), released().passes("Sonar", 2).returned("sport", 6))
    draw(folder)
    script = """
import pathlib, sys
from telemetry import Study
from telemetry.outputs.figures import figure_writers
from telemetry.outputs.results import write_all
from telemetry.progress import Progress
out = pathlib.Path(sys.argv[2])
write_all(out, figure_writers(Study(sys.argv[1])._cohort(None), out, Progress()))
assert "matplotlib.pyplot" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script, folder, tmp_path], check=True)
    ours, theirs = (
        {path.name: path.read_bytes() for path in (out / "figures").rglob("*.*")} for out in (folder / "out", tmp_path)
    )
    assert len(ours) == 19
    assert [name for name in ours if ours[name] != theirs[name]] == []


def test_the_figures_show_the_values_of_the_tables(demo_cohort):
    def overall(name):
        return make(name, demo_cohort).rows.query("by == 'all'")

    with house_style():
        curves, timing, rates = (draw(demo_cohort).figure.axes[0] for draw in (survival, run_timing, migration_rates))
    assert curves.lines[0].get_ydata()[-1] == pytest.approx(overall("survival_to_spawning")["survival"].item())
    daily = overall("run_timing_daily")
    assert list(timing.lines[0].get_ydata()[1:-1]) == list(daily.get("weighted_cumulative", daily["cumulative"]))
    sections = overall("migration_rates").set_index("section")
    boxed = [(name.get_text().replace("Release", "release").split(" (n")[0]) for name in rates.get_yticklabels()]
    boxed = sections.loc[boxed].query("n >= 5")
    assert len(boxed) > 2
    assert [box.get_x() for box in rates.patches] == pytest.approx(list(boxed["q1"]))
    assert [line.get_xdata()[0] for line in rates.lines[1::2]] == pytest.approx(list(boxed["median"]))

    figures = {drawn.name: words_of(drawn.svg) for drawn in season_figures(demo_cohort)}
    assert list(figures) == ALL_FIGURES
    for uptime in make("station_efficiency", demo_cohort).rows["uptime"]:
        assert f"{uptime:.1%}" in figures["station_uptime"]
    for reach in make("spawner_distribution", demo_cohort).rows.query("n > 0").itertuples():
        assert f"{reach.reach}: {reach.n} ({reach.share:.1%})" in figures["map"]


def test_the_map_counts_fish_in_one_place_and_has_a_scale():
    words = words_of(figures_of(study_of(spawner(), spawner(), spawner(), spawner("Russian River")))["map"].svg)
    assert {"3", "Bear Creek: 3 (75.0%)", "Russian River: 1 (25.0%)", "N"} <= set(words)
    assert any(word.endswith(" km") for word in words)


def test_with_no_spawners_the_map_is_of_fates_and_says_who_is_not_on_it():
    figures = figures_of(study_of(released(), released(rkm="", stream=""), stations=None))
    assert list(figures) == ["map"]
    assert "never detected (n = 2)" in words_of(figures["map"].svg)
    assert "no position (1)" in figures["map"].caption


def test_a_river_with_no_coordinates_has_no_scale():
    river = "stream,joins,rkm\nMain River,,0\nMain River,,150\n" + "".join(
        f"{stream},Main River,{rkm}\n{stream},,{rkm + 30}\n"
        for stream, rkm in [("Bear Creek", 80), ("Russian River", 120)]
    )
    words = words_of(figures_of(study_of(released().passes("Sonar", 2).passes("Weir", 12), river=river))["map"].svg)
    assert "Russian River: 1 (100.0%)" in words
    assert "N" not in words and any(word.startswith("Schematic") for word in words)


def test_a_fish_with_a_faulty_row_still_has_a_figure():
    season = study_of(released(released="soon", rkm="", stream=""), released())._cohort(None).season
    assert any(word.startswith("Cannot be tracked") for word in words_of(fish_svg(season, 0)))


def test_an_open_season_says_so():
    words = words_of(figures_of(study_of(spawner()), day=10)["survival"].svg)
    assert any(word.endswith("as of 2020-07-11, provisional") for word in words)
