"""A study's own sonar sheets, from sample periods to weights and z-tests. Every fish here is simulated."""

import subprocess
import sys
from datetime import date

import numpy as np
import pandas as pd
import pytest
from stories import date_of, released, study_of, tables_in, write, write_study

from telemetry import Study
from telemetry.analysis.catalogue import MAKERS
from telemetry.analysis.sonar import tables as sonar_tables
from telemetry.outputs.figures.paper import house_style
from telemetry.outputs.figures.season import sonar_passage
from telemetry.outputs.layout import lay_out

BANKS = ("left", "right")
THRESHOLD = 'species = "Chinook"\napportionment = "threshold"\n'
MIXTURE = '[sonar]\nspecies = "Chinook"\napportionment = "mixture"\npriors = { steps = 8 }\n'


def periods(days=1):
    """Twenty minutes an hour on each bank. The tide falls for the first six hours."""
    hours = pd.date_range("2020-07-01", periods=24 * days, freq="h")
    rows = pd.MultiIndex.from_product([hours, BANKS], names=["time", "bank"]).to_frame(index=False)
    return rows.assign(minutes=20, tide=np.where(rows["time"].dt.hour < 6, "falling", "rising"))


def counted(per_period):
    """That many fish in every period of each day, so 144 times as many pass."""
    return periods(len(per_period)).assign(upstream=np.repeat(per_period, 48))


def tracked(samples, **columns):
    """One fish in each period."""
    return pd.DataFrame({"time": samples["time"] + pd.Timedelta(minutes=5), "bank": samples["bank"], **columns})


def sonar_study(samples, settings="", fish=(), **sheets):
    sheets = {"sonar_samples": samples, **sheets}
    texts = {name: rows if isinstance(rows, str) else rows.to_csv(index=False) for name, rows in sheets.items()}
    return study_of(*(fish or [released()]), settings=settings, **texts)


def rows_of(table, study, as_of=None):
    return table(study._cohort(as_of)).rows


def faults(study):
    return [(problem.kind, problem.file, problem.line) for problem in sonar_tables.problems(study._cohort(None))]


def every_table(study, as_of=None):
    return {name: MAKERS[name](study._cohort(as_of)) for name in tables_in("sonar.tables")}


def test_counts_are_expanded_to_days_and_divided_by_tide_and_bank():
    samples = counted([1, 2]).assign(downstream=lambda rows: (rows["bank"] == "left").astype(int))
    study = sonar_study(samples)
    daily = rows_of(sonar_tables.sonar_daily, study)
    assert daily[["date", "upstream", "downstream", "source"]].to_numpy().tolist() == [
        [date(2020, 7, 1), 144, 72, "measured"],
        [date(2020, 7, 2), 288, 72, "measured"],
    ]
    assert rows_of(sonar_tables.sonar_total, study)["passage"].tolist() == [432, 144]
    assert rows_of(sonar_tables.sonar_by_tide, study)["upstream_share"].tolist() == [0.25, 0.75]
    assert rows_of(sonar_tables.sonar_by_bank, study)["downstream_share"].tolist() == [1, 0]
    assert rows_of(sonar_tables.sonar_total, study, "2020-07-01")["passage"].tolist() == [144, 72]
    assert "no sample period up to 2020-06-30" in sonar_tables.sonar_total(study._cohort("2020-06-30")).missing
    assert faults(study) == []
    assert len(lay_out(every_table(study))) == 4


def test_thresholds_keep_the_large_fish_that_are_far_enough_out():
    samples = periods(2)
    fish = pd.concat([tracked(samples, length=length, range_m=17) for length in (500, 900)])
    ranges = 'ranges = [{ min_m = 10 }, { min_m = 20, bank = "Right", start = 2020-07-02 }]'
    study = sonar_study(samples, f"[sonar]\n{THRESHOLD}min_length = 750\n{ranges}", sonar_fish=fish)
    assert rows_of(sonar_tables.sonar_daily, study)["upstream"].tolist() == [144, 72]
    assert rows_of(sonar_tables.sonar_by_range, study)[["bank", "range_m", "upstream"]].to_numpy().tolist() == [
        ["left", "15 to under 20", 144],
        ["right", "15 to under 20", 72],
    ]


def test_a_day_with_no_measured_fish_has_no_passage_and_not_a_passage_of_zero():
    samples = periods(2)
    fish = tracked(samples, length=[900] * 48 + [None] * 48).iloc[:60]
    study = sonar_study(samples, f"[sonar]\n{THRESHOLD}min_length = 750", sonar_fish=fish)
    assert rows_of(sonar_tables.sonar_daily, study)["source"].tolist() == ["measured", "missing"]
    assert "too low: no estimate on 1 of 2 days" in rows_of(sonar_tables.sonar_total, study)["note"][0]
    assert faults(study) == [("unmeasured_fish", "sonar_fish.csv", 50)]


def test_the_net_catch_apportions_the_day():
    netting = "date,species,count\n2020-07-01,chinook,5\n2020-07-01,Sockeye,15\n"
    study = sonar_study(counted([1, 1]), '[sonar]\nspecies = "Chinook"\napportionment = "net_catch"', netting=netting)
    first, second = rows_of(sonar_tables.sonar_daily, study).itertuples()
    assert (first.upstream, first.se) == pytest.approx((36, 144 * (0.25 * 0.75 / 19) ** 0.5))
    assert (second.source, second.note) == ("missing", "no species share")


def changed(rows, row, **cells):
    rows = rows.astype(object)
    rows.loc[row, list(cells)] = list(cells.values())
    return rows


@pytest.mark.parametrize(
    ("samples", "fish", "settings", "fault"),
    [
        (changed(counted([1]), 2, time="2020-07-01 00:00"), None, "", ("overlapping_periods", "sonar_samples.csv", 4)),
        (changed(counted([1]), 2, time="2020-07-01 00:10"), None, "", ("overlapping_periods", "sonar_samples.csv", 4)),
        (changed(counted([1]), 2, minutes=70), None, "", ("unreadable_value", "sonar_samples.csv", 4)),
        (changed(counted([1]), 2, bank="lfet"), None, "", ("unknown_place", "sonar_samples.csv", 4)),
        (changed(counted([1]), 2, upstream=""), None, "", ("impossible_sample", "sonar_samples.csv", 4)),
        (changed(counted([1]), 2, time="2019-07-01 01:00"), None, "", ("outside_season", "sonar_samples.csv", 4)),
        (periods(), None, "", ("no_counts", "sonar_samples.csv", 2)),
        ("what,is\nthis,sheet\n", None, "", ("unreadable_sheet", "", None)),
        (periods(), "time,bank\n2020-07-01 03:30,left\n", "", ("fish_outside_samples", "sonar_fish.csv", 2)),
        (periods(), "time,bank\n2020-07-01 03:10,middle\n", "", ("unknown_bank", "sonar_fish.csv", 2)),
        (periods(), "time,bank\n2020-07-01,left\n", "", ("no_time_of_day", "sonar_fish.csv", 2)),
        (periods(), "time,count\n2020-07-01 03:10,1\n", "", ("fish_in_two_samples", "sonar_fish.csv", 2)),
        (counted([1]), tracked(periods(), count=2).head(1), "", ("counts_differ", "sonar_samples.csv", 2)),
        (periods(), tracked(periods()), f"[sonar]\n{THRESHOLD}min_length = 750", ("no_sizes", "study.toml", None)),
        (periods(), tracked(periods(), length=700), MIXTURE, ("no_netting", "study.toml", None)),
    ],
)
def test_a_faulty_sheet_gives_no_passage(samples, fish, settings, fault):
    study = sonar_study(samples, settings, **({} if fish is None else {"sonar_fish": fish}))
    assert set(faults(study)) == {fault}
    assert "until its errors are corrected" in study._cohort(None).passage.missing
    assert all(table.missing for table in every_table(study).values())


def test_days_without_sonar_are_filled_drawn_and_summed_with_their_shared_error():
    per_period = np.array([1, 2, 3, 5, 8, 9, 7, 8, 6, 5, 4, 3, 2, 2])
    index = per_period * np.random.default_rng(1).lognormal(0, 0.1, 14)
    indices = pd.DataFrame({"date": map(date_of, range(14)), "value": index})
    study = sonar_study(counted(per_period[:13]), "[sonar]\nmissing_days = [2020-07-05, 2020-07-06]", indices=indices)
    filled = rows_of(sonar_tables.sonar_daily, study).query("source == 'filled'")
    assert filled.index.tolist() == [4, 5, 13]
    assert filled["upstream"].tolist() == pytest.approx(144 * per_period[[4, 5, 13]], rel=0.25)
    cohort = study._cohort(None)
    both = cohort.passage.count(pd.Timestamp("2020-07-05"), pd.Timestamp("2020-07-06"))
    assert both.se**2 == pytest.approx(cohort.sonar.filled.covariance.iloc[4:6, 4:6].sum().sum())
    assert both.se != pytest.approx(np.hypot(*filled["se"][:2]))
    assert rows_of(sonar_tables.sonar_total, study)["days"].tolist() == [14, 11, 3]
    with house_style():
        measured, hatched = sonar_passage(cohort).figure.axes[0].containers
    assert (len(measured), [bar.get_height() for bar in hatched]) == (11, filled["upstream"].tolist())


def tagged_run():
    """Ten fish a day for two days. The first day's go to Bear Creek, and the second's to the Russian, but for two."""
    streams = ["Bear Creek", "Russian River"]
    fish = [
        released(day=day).passes("Sonar", 3).found(streams[day], day=20).found(streams[day], day=27)
        for day in (0, 1)
        for _ in range(9)
    ]
    return fish + [
        released(day=day).passes("Sonar", 3).returned("sport", 5, rkm=55, stream="Main River") for day in (0, 1)
    ]


def test_weights_and_z_tests_follow_from_the_sonar_sheets_alone():
    settings = "[tables]\nstrata = [2020-07-01, 2020-07-02]\nharvest = { estimate = 60, se = 5 }\n"
    settings += "[mark_recapture]\ndiscount = false\n"
    counts = "site,date,examined,marked\nWeir,2020-07-20,300,10\n"
    study = sonar_study(counted([1, 3]), settings, tagged_run(), counts=counts)
    shares = study.spawner_distribution_weighted().set_index("reach")["share"]
    assert shares[["Bear Creek", "Russian River"]].tolist() == pytest.approx([0.25, 0.75])
    size = study.run_size().iloc[-1]
    assert size["z"] == pytest.approx((600 - 576) / size["se"])
    compared = study.sonar_comparison().iloc[0]
    assert (compared["sonar"], compared["z"]) == pytest.approx((576, (compared["estimate"] - 576) / compared["se"]))


def test_the_lag_moves_the_days_and_a_passage_sheet_gives_way():
    study = sonar_study(
        counted([1, 3]), "[sonar]\nlag_days = 2", [released(day=2)], passage="date,passage\n2020-07-03,9"
    )
    passage = study._cohort(None).passage
    assert passage.of_strata.tolist() == [144]
    assert passage.count(pd.Timestamp("2020-07-04"), pd.Timestamp("2020-07-04")).value == 432
    assert "The sonar has no count for 2020-07-02" in passage.count(*pd.to_datetime(["2020-07-02", "2020-07-04"])).note
    assert len(study._cohort("2020-07-03").passage.days) == 1
    assert faults(study) == [("unused_sheet", "passage.csv", None)]


def test_the_mixture_is_fitted_only_for_tables_and_only_once_for_a_day():
    random, samples = np.random.default_rng(1), periods()
    fish = pd.concat([tracked(samples, length=random.normal(mean, 45, 48).round()) for mean in (560, 560, 560, 950)])
    netted = {"species": ["Chinook"] * 20 + ["sockeye"] * 20, "length": random.normal([860] * 20 + [510] * 20, 30)}
    study = sonar_study(samples, MIXTURE, sonar_fish=fish, netting=pd.DataFrame({"date": "2020-07-01", **netted}))
    study.run(only_fates=True)
    cache = study.path / "out" / ".sonar_fits.json"
    assert faults(study) == []
    assert not cache.exists()

    tables = every_table(study)
    assert tables["sonar_daily"].rows["upstream"][0] == pytest.approx(144, rel=0.2)
    assert tables["sonar_ages"].rows["share"].sum() == pytest.approx(1)
    assert "doubtful on 1 of the days" in tables["sonar_total"].notes[-1]  # eight steps cannot converge
    assert "sonar_mixture" in [layout.name for layout in lay_out(tables)]

    again, saved = Study(study.path), cache.stat().st_mtime_ns
    assert faults(again) == [("doubtful_mixture", "sonar_fish.csv", None)]
    pd.testing.assert_frame_equal(rows_of(sonar_tables.sonar_mixture, again), tables["sonar_mixture"].rows)
    assert cache.stat().st_mtime_ns == saved

    sound = cache.read_bytes()
    cache.write_bytes(sound.replace(b'"value":0.', b'"value":0.0'))
    assert cache.read_bytes() != sound
    pd.testing.assert_frame_equal(rows_of(sonar_tables.sonar_mixture, Study(study.path)), tables["sonar_mixture"].rows)
    assert cache.read_bytes() == sound
    write(study.path / "sonar_fish.csv", fish.iloc[1:].to_csv(index=False))
    assert faults(again) == []


def test_a_mistaken_prior_is_a_problem_of_the_sonar_alone():
    netting = "date,species,length\n2020-07-01,Chinook,800\n"
    fish = tracked(periods(), length=700)
    study = sonar_study(periods(), MIXTURE.replace("steps", "stesp"), sonar_fish=fish, netting=netting)
    assert "sonar.priors.stesp" in sonar_tables.sonar_total(study._cohort(None)).missing


def test_a_study_with_no_sonar_imports_none_of_its_estimators():
    script = (
        "import sys; from telemetry import Study; from telemetry.analysis.sonar.tables import problems\n"
        "study = Study(sys.argv[1]); study.run()\n"
        "assert not problems(study._cohort(None))\n"
        f"assert all(study.table(name).attrs['missing'] for name in {tables_in('sonar.tables')})\n"
        "print(*sys.modules)"
    )
    command = [sys.executable, "-c", script, str(write_study(released()))]
    modules = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert "telemetry.analysis.sonar.tables" in modules
    heavy = ("telemetry.estimators.sonar.", "telemetry.analysis.sonar.run", "telemetry.analysis.sonar.fits", "emcee")
    assert [name for name in modules if name.startswith(heavy)] == []
