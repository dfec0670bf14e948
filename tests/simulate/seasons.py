"""Reads a simulated season back with the real readers."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
from pyproj import Geod

from telemetry.readers import read_download
from telemetry.simulate import simulate

TAG = ["frequency_khz", "code"]
RELEASE_RKM = 4.5


def read_records(folder, kind):
    tables = []
    for path in sorted((folder / kind).glob("*/*")):
        download = read_download(path.read_bytes(), path.name)
        assert [problem for problem in download.problems if problem.severity != "note"] == []
        tables.append(download.records.assign(source=path.parent.name, file=path.name))
    return pd.concat(tables, ignore_index=True)


def with_fish(records, tags):
    """Each record with the fish that was last released with its tag, if any."""
    deployments = tags[[*TAG, "released", "fish"]].sort_values("released")
    return pd.merge_asof(records.sort_values("clock"), deployments, left_on="clock", right_on="released", by=TAG)


def season_in(folder, basin, **options):
    truth = simulate(folder, basin, **options).set_index("fish")
    tags = pd.read_csv(folder / "tags.csv")
    tags["frequency_khz"] = (tags["frequency"] * 1000).round().astype(int)
    tags["released"] = pd.to_datetime(tags["released"]).astype("datetime64[s]")
    logged = read_records(folder, "stations")
    towers = logged.assign(frequency_khz=160_000 + logged["frequency_khz"] % 10_000)
    towers = towers.drop_duplicates(["source", "clock", "antenna", "signal", "decodes", *TAG])
    flights = read_records(folder, "surveys").query("code >= 0")
    flights = with_fish(flights.assign(mortality=flights["code"] >= 100, code=flights["code"] % 100), tags)
    fixes = flights.sort_values("signal").drop_duplicates(["fish", "source"], keep="last").dropna(subset="fish")
    located = basin.river.locate(fixes["latitude"].to_numpy(), fixes["longitude"].to_numpy())
    fixes = fixes.assign(stream=located["stream"].to_numpy(), rkm=located["rkm"].to_numpy())
    passages = pd.read_csv(folder / "truth_passages.csv")
    for column in ("passed", "heard"):
        passages[column] = pd.to_datetime(passages[column]).dt.tz_localize(None)
    return SimpleNamespace(
        folder=folder,
        truth=truth,
        tags=tags,
        logged=logged,
        towers=with_fish(towers, tags),
        flights=flights,
        fixes=fixes.sort_values("clock"),
        passages=passages,
        sheet=lambda name: pd.read_csv(folder / f"{name}.csv"),
        fish_of=lambda *fates: truth.index[truth["fate"].isin(fates)],
        told=lambda words: truth[truth["story"].str.contains(words)],
    )


def distance_km(latitude, longitude, to_latitude, to_longitude):
    ends = np.broadcast_arrays(longitude, latitude, to_longitude, to_latitude)
    return Geod(ellps="WGS84").inv(*ends)[2] / 1000


def records_near_passages(season):
    paired = season.passages[["fish", "station", "passed"]].merge(
        season.towers, left_on=["fish", "station"], right_on=["fish", "source"]
    )
    return paired[(paired["clock"] - paired["passed"]).abs() < pd.Timedelta(days=1)]
