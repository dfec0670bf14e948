"""False decodes and overlapping towers, as the written files show them, and the same measures on real studies."""

import zipfile
from pathlib import Path

import pandas as pd
import pytest
from simulate.seasons import TAG

from telemetry.readers import read_download

TRAIN_DECODES = 10
BEACON_KHZ = 164_305
MANUAL = Path(__file__).resolve().parents[2] / "docs" / "simulation.md"


def events_of(records, tags):
    """Runs of one code at one receiver with no gap of half an hour: clock, decodes, signal, deployed."""
    records = records[records["frequency_khz"].isin(tags["frequency_khz"])].sort_values("clock")
    keys = ["source", *TAG]
    records = records.assign(starts=~(records.groupby(keys)["clock"].diff() < pd.Timedelta(minutes=30)))
    events = records.groupby([*keys, records.groupby(keys)["starts"].cumsum()]).agg(
        clock=("clock", "first"), decodes=("decodes", "sum"), signal=("signal", "max")
    )
    events = events.reset_index().sort_values("clock")
    return events.assign(deployed=events.set_index(TAG).index.isin(tags.set_index(TAG).index))


def noise_of(records, tags, *, burst_gap="5min", others_tags=False):
    """The measures of docs/simulation.md, on codes that were never deployed.

    Where `others_tags` are about, a code that ever left a train of decodes is taken for one of them.
    """
    events = events_of(records, tags)
    false = events[~events["deployed"]]
    if others_tags:
        false = false[false.groupby(TAG)["decodes"].transform("max") < TRAIN_DECODES]
    days = records.groupby("source")["clock"].agg(lambda clock: clock.dt.date.nunique())
    rates = false.groupby("source").size() / days
    starts = ~(false.groupby("source")["clock"].diff() < pd.Timedelta(burst_gap))
    clusters = false.groupby(["source", starts.groupby(false["source"]).cumsum()]).size()
    by_code = false.groupby(TAG).size()
    fish_signal = events.query("deployed and decodes >= @TRAIN_DECODES")["signal"]
    return {
        "rate": len(false) / days.sum() / tags["frequency_khz"].nunique(),
        "noisiest": rates.max() / rates.min(),
        "in_bursts": clusters[clusters >= 3].sum() / len(false),
        "burst": clusters[clusters >= 3].median(),
        "favoured": by_code.nlargest(len(by_code) // 10).sum() / len(false),
        "repeated": (false["decodes"] > 1).mean(),
        "loud": (false["signal"] >= fish_signal.median()).mean(),
    }


def real_tags(study):
    tags = pd.read_csv(study / "tags.csv")
    return tags.assign(frequency_khz=(tags["frequency"] * 1000).round().astype(int))


def real_records(paths, source_of):
    records = pd.concat(
        read_download(path.read_bytes(), path.name).records.assign(source=source_of(path)) for path in sorted(paths)
    )
    return records.drop_duplicates(["source", "clock", "antenna", "signal", *TAG]).query("0 <= code < 999")


def bulkley_noise(shared_data):
    study = shared_data / "bulkley-2024/study"
    misfiled = {"bulkley_station_1_08122024.txt": "5"}
    records = real_records(study.glob("stations/*/*"), lambda path: misfiled.get(path.name, path.parent.name))
    return noise_of(records.query("clock > '2024-07-01'"), real_tags(study), others_tags=True)


def lemhi_noise(shared_data):
    study = shared_data / "lemhi-2018/study"
    tables = []
    for path in study.glob("stations/*/downloads.zip"):
        with zipfile.ZipFile(path) as archive:
            tables += [pd.read_csv(archive.open(name)).assign(source=path.parent.name) for name in archive.namelist()]
    # 575 is the timer tag, and 995 the receiver's code for a failed decode.
    rows = pd.concat(tables).query("tag_code not in [575, 995]").drop_duplicates()
    records = rows.rename(columns={"tag_code": "code", "signal_strength": "signal"}).assign(
        clock=pd.to_datetime(rows["date"] + " " + rows["time"], format="%d/%m/%y %H:%M:%S"),
        frequency_khz=rows["frequency"] * 1000,
        decodes=1,
    )
    return noise_of(records.reset_index(drop=True), real_tags(study))


def tanana_noise(shared_data):
    study = shared_data / "tanana-2019/study"
    records = real_records(study.glob("surveys/*/*"), lambda path: path.name).reset_index(drop=True)
    return noise_of(records, real_tags(study), burst_gap="1min", others_tags=True)


def tower_noise(season):
    return noise_of(season.towers, season.tags)


def flight_noise(season):
    return noise_of(season.flights, season.tags, burst_gap="1min")


def assert_in_manual(label, noise):
    """The manual's table of noise has this row."""
    row = "| {label} | {rate:.1f} | {noisiest:.0f} | {in_bursts:.0%} | {burst:.0f} | {favoured:.0%} | {repeated:.0%} |"
    assert (row + " {loud:.0%} |").format(label=label, **noise) in MANUAL.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("label", "measure"),
    [("Bulkley towers", bulkley_noise), ("Lemhi towers", lemhi_noise), ("Tanana flights", tanana_noise)],
)
def test_the_manual_gives_the_noise_of_real_receivers(shared_data, label, measure):
    assert_in_manual(label, measure(shared_data))


def test_the_manual_gives_the_noise_of_simulated_receivers(ordinary, bad):
    for level, season in {1: ordinary, 3: bad}.items():
        assert_in_manual(f"Simulated towers, `noise={level}`", tower_noise(season))
        assert_in_manual(f"Simulated flights, `noise={level}`", flight_noise(season))


def test_an_ordinary_seasons_towers_are_like_the_bulkleys(shared_data, ordinary):
    simulated, real = tower_noise(ordinary), bulkley_noise(shared_data)
    for measure in ("rate", "in_bursts", "burst", "favoured", "repeated"):
        assert simulated[measure] == pytest.approx(real[measure], rel=0.25), measure
    assert simulated["noisiest"] > 15
    assert simulated["loud"] >= real["loud"]


def test_a_flawless_season_has_no_code_that_was_never_deployed(flawless):
    for records in (flawless.towers, flawless.flights):
        assert events_of(records, flawless.tags)["deployed"].all()


def test_a_burst_strikes_many_codes_within_minutes(ordinary):
    false = events_of(ordinary.towers, ordinary.tags).query("not deployed")
    codes = false.groupby(["source", false["clock"].dt.floor("15min")])["code"].nunique()
    assert codes.max() > 12


def test_noise_favours_the_same_codes_at_every_tower_whether_deployed_or_not(bad):
    # Before a tag is tested or released, all that is logged on its code is noise.
    first_use = bad.tags.groupby(TAG)["released"].min().rename("first_use") - pd.Timedelta(days=1)
    events = events_of(bad.towers, bad.tags).join(first_use, on=TAG)
    for false in (events[~events["deployed"]], events[events["clock"] < events["first_use"]]):
        counts = false.groupby(TAG).size()
        assert counts.max() > 6 * counts.median()
    by_tower = events[~events["deployed"]].groupby([*TAG, "source"]).size().unstack(fill_value=0)
    noisiest, second = by_tower.sum().nlargest(2).index
    assert by_tower[noisiest].corr(by_tower[second]) > 0.7


def test_a_row_sums_the_false_decodes_of_its_store_period(bad):
    false = bad.towers[~bad.towers.set_index(TAG).index.isin(bad.tags.set_index(TAG).index)]
    false = false[false["frequency_khz"] != BEACON_KHZ].assign(period=lambda rows: rows["clock"].dt.floor("15min"))
    # A decode in the last half second of a period is stamped with the next.
    assert false.duplicated(["source", "antenna", "period", *TAG]).mean() < 0.001
    assert false["decodes"].max() >= 5


def overheard(season, station, stream):
    """A tributary tower's records of live fish that never entered its stream."""
    truth = season.truth
    outside = truth.index[(truth["stream"] != stream) & ~truth["story"].str.contains("nosed|overshot|found tag")]
    records = season.towers[season.towers["fish"].isin(outside) & (season.towers["source"] == station)]
    return records[records["mortality_decodes"] == 0]


def test_a_tributarys_tower_faintly_hears_fish_that_pass_its_mouth(flawless, ordinary):
    assert overheard(flawless, "Gechiak", "Gechiak Creek").empty
    visits = overheard(ordinary, "Gechiak", "Gechiak Creek").groupby("fish").filter(lambda rows: len(rows) >= 3)
    assert visits["fish"].nunique() > 15
    entered = records_of_passages(ordinary, "Gechiak")
    assert visits.groupby("fish")["signal"].max().median() < entered.groupby("fish")["signal"].max().min() - 10
    assert visits["decodes"].mean() < entered["decodes"].mean() / 3


def records_of_passages(season, station):
    passed = season.passages[(season.passages["station"] == station) & (season.passages["decodes"] > 1)]
    return season.towers[(season.towers["source"] == station) & season.towers["fish"].isin(passed["fish"])]


def test_two_towers_hear_one_fish_at_once_and_the_nearer_hears_it_better(ordinary):
    faint = overheard(ordinary, "Nayorurun", "Nayorurun River")
    near = ordinary.towers.query("source == 'Forks'")
    both = faint.merge(near, on="fish", suffixes=("_faint", ""))
    peaks = both[(both["clock"] - both["clock_faint"]).abs() < pd.Timedelta(minutes=10)].groupby("fish")
    assert peaks.ngroups > 5
    assert (peaks["signal"].max() > peaks["signal_faint"].max()).mean() > 0.9
